/* RFC 9260 sections 8.4 and 8.5: packets out of the blue, and verification tags. */
#include "steps.h"

enum { STRAY_TAG = 0x12345678, NO_REPLY = 255 };

typedef struct stray_case {
    uint8_t first, second; /* chunk types; NO_REPLY for no second chunk */
    uint16_t cause;        /* of an ERROR */
    uint8_t reply;
} stray_case;

static const stray_case stray_cases[] = {
    {ABORT, NO_REPLY, 0, NO_REPLY},
    {SACK, ABORT, 0, NO_REPLY},
    {SHUTDOWN_ACK, ABORT, 0, NO_REPLY},
    {SHUTDOWN_ACK, NO_REPLY, 0, SHUTDOWN_COMPLETE},
    {SACK, SHUTDOWN_ACK, 0, SHUTDOWN_COMPLETE},
    {COOKIE_ACK, SHUTDOWN_ACK, 0, SHUTDOWN_COMPLETE},
    {SHUTDOWN_COMPLETE, NO_REPLY, 0, NO_REPLY},
    {COOKIE_ACK, NO_REPLY, 0, NO_REPLY},
    {SACK, COOKIE_ACK, 0, NO_REPLY},
    {ERROR, NO_REPLY, CAUSE_STALE_COOKIE, NO_REPLY},
    {ERROR, NO_REPLY, CAUSE_INVALID_STREAM, ABORT},
    {DATA, NO_REPLY, 0, ABORT},
    {SACK, NO_REPLY, 0, ABORT},
    {HEARTBEAT, NO_REPLY, 0, ABORT},
    {SHUTDOWN, NO_REPLY, 0, ABORT},
    {INIT_ACK, NO_REPLY, 0, ABORT},
    {0xFD, NO_REPLY, 0, ABORT},
};

static void add_sample(scenario *t, uint8_t type, uint16_t cause)
{
    pkt *p = &t->peer->out;
    if (type == DATA)
        pkt_data(p, (data_fields){.flags = FLAG_WHOLE, .tsn = tsn_b(t, 0), .size = 4});
    else if (type == SACK)
        pkt_sack(p, (sack_fields){.cumulative = tsn_a(t, 0), .window = 9999});
    else if (type == INIT_ACK)
        pkt_init(p, type, t->peer->init);
    else
        pkt_chunk(p, type, 0);
    if (type == SHUTDOWN)
        pkt_u32(p, tsn_a(t, 0));
    if (type == ERROR)
        pkt_param_u32(p, cause, 0);
    if (type == HEARTBEAT || type == INIT_ACK)
        pkt_param_u32(p, type == HEARTBEAT ? PARAM_HEARTBEAT_INFO : PARAM_COOKIE, 0);
}

static pkt *build_stray(scenario *t, const stray_case *c)
{
    pkt *p = peer_begin_tagged(t->peer, STRAY_TAG);
    add_sample(t, c->first, c->cause);
    if (c->second != NO_REPLY)
        add_sample(t, c->second, c->cause);
    pkt_finish(p);
    return p;
}

static void assert_reflects(const sim_packet *reply, uint8_t type, uint32_t tag)
{
    assert_int_equal(reply ? chunk_first(reply).type : NO_REPLY, type);
    if (!reply)
        return;
    assert_int_equal(chunk_first(reply).flags, FLAG_T);
    assert_int_equal(packet_tag(reply), tag);
    assert_int_equal(get16(reply->data), PORT_A);
    assert_int_equal(get16(reply->data + 2), PORT_B);
    assert_true(packet_checksum_ok(reply));
}

SCENARIO(each_kind_of_stray_packet_gets_its_answer)
{
    script_new(t, A1, B1);
    for (size_t i = 0; i < COUNT(stray_cases); i++) {
        build_stray(t, &stray_cases[i]);
        peer_send(t->peer);
        assert_reflects(peer_take(t->peer), stray_cases[i].reply, STRAY_TAG);
    }
    assert_int_equal(endpoint_of(t->a).stray_packets, COUNT(stray_cases));
}

static plait_packet as_input(scenario *t)
{
    return (plait_packet){.data = t->peer->out.data,
                          .size = t->peer->out.size,
                          .source = t->peer->from,
                          .destination = t->peer->to};
}

SCENARIO(a_port_without_an_endpoint_gives_the_same_answers)
{
    uint8_t bytes[PLAIT_STRAY_REPLY_SIZE];
    sim_packet reply = {.data = bytes};
    script_new(t, A1, B1);
    for (size_t i = 0; i < COUNT(stray_cases); i++) {
        build_stray(t, &stray_cases[i]);
        plait_packet input = as_input(t);
        reply.size = plait_answer_stray(&input, bytes);
        assert_reflects(reply.size ? &reply : NULL, stray_cases[i].reply, STRAY_TAG);
    }
    pkt_init(peer_begin_tagged(t->peer, 0), INIT, t->peer->init);
    pkt_finish(&t->peer->out);
    plait_packet init = as_input(t);
    reply.size = plait_answer_stray(&init, bytes);
    assert_true(packet_has(&reply, ABORT) && chunk_first(&reply).flags == 0);
    assert_int_equal(packet_tag(&reply), t->peer->init.tag);
    t->peer->out.data[8] ^= 1;
    assert_int_equal(plait_answer_stray(&init, bytes), 0);
}

SCENARIO(packets_from_or_to_a_group_address_are_ignored)
{
    static const char *const groups[] = {"224.0.0.9", "255.255.255.255"};
    script_new(t, A1, B1);
    for (size_t i = 0; i < COUNT(groups); i++) {
        t->peer->from = sim_address(groups[i], PORT_B);
        t->peer->to = t->a->addresses[0];
        peer_send_init(t->peer);
        send_heartbeat(t);
        t->peer->from = t->peer->host->addresses[0];
        t->peer->to = sim_plug(t->a, groups[i]);
        peer_send_init(t->peer);
    }
    assert_int_equal(count_sent(t->a, INIT_ACK) + count_sent(t->a, ABORT), 0);
}

SCENARIO(a_packet_for_another_port_or_address_is_left_alone)
{
    script_new(t, A1, B1);
    pkt_begin(&t->peer->out, PORT_B, PORT_A + 1, 0);
    pkt_init(&t->peer->out, INIT, t->peer->init);
    pkt_finish(&t->peer->out);
    plait_packet input = as_input(t);
    assert_int_equal(plait_input(t->a->endpoint, t->net->now, &input), PLAIT_ERR_ADDRESS);
    put16(t->peer->out.data + 2, PORT_A);
    pkt_finish(&t->peer->out);
    input.destination = sim_address(A2, 0);
    assert_int_equal(plait_input(t->a->endpoint, t->net->now, &input), PLAIT_ERR_ADDRESS);
    peer_expect_silence(t->peer, 0);
}

SCENARIO(the_right_tag_from_a_foreign_address_is_out_of_the_blue)
{
    script_up(t);
    t->peer->from = sim_plug(t->peer->host, B2);
    send_nth(t, 0, 10);
    assert_reflects(peer_take(t->peer), ABORT, t->peer->theirs.tag);
    expect_no_event(t->a, PLAIT_EVENT_MESSAGE);
    assert_state(t->a, PLAIT_STATE_ESTABLISHED);
}

SCENARIO(a_wrong_tag_is_dropped_and_counted)
{
    static const uint8_t types[] = {DATA, SACK, HEARTBEAT, SHUTDOWN, SHUTDOWN_ACK, ERROR, 0xFD};
    script_up(t);
    send_message(t->a, 0, 10);
    expect_data(t, 0);
    const uint32_t tags[] = {t->peer->theirs.tag + 1, t->peer->init.tag, 0};
    for (size_t i = 0; i < COUNT(types) * COUNT(tags); i++) {
        peer_begin_tagged(t->peer, tags[i / COUNT(types)]);
        add_sample(t, types[i % COUNT(types)], CAUSE_INVALID_STREAM);
        peer_send(t->peer);
    }
    peer_expect_silence(t->peer, MS(500));
    expect_no_event(t->a, PLAIT_EVENT_MESSAGE);
    expect_no_event(t->a, PLAIT_EVENT_PEER_ERROR);
    assert_state(t->a, PLAIT_STATE_ESTABLISHED);
    assert_int_equal(status_of(t->a).buffered, 10);
    assert_true(endpoint_of(t->a).bad_tags >= 2 * COUNT(types));
}

static bool closes(scenario *t, plait_state state, uint8_t type, bool own_tag, uint8_t flags)
{
    script_in(t, state);
    pkt_chunk(peer_begin_tagged(t->peer, own_tag ? t->peer->theirs.tag : t->peer->init.tag), type,
              flags);
    peer_send(t->peer);
    peer_expect_silence(t->peer, 0);
    return sim_take_event(t->a, PLAIT_EVENT_CLOSED) != NULL;
}

SCENARIO(an_abort_needs_the_tag_that_its_t_bit_names)
{
    for (plait_state s = PLAIT_STATE_COOKIE_WAIT; s <= PLAIT_STATE_SHUTDOWN_ACK_SENT; s++) {
        assert_true(closes(t, s, ABORT, true, 0));
        assert_int_equal(closes(t, s, ABORT, false, FLAG_T), s != PLAIT_STATE_COOKIE_WAIT);
        assert_false(closes(t, s, ABORT, true, FLAG_T));
        assert_false(closes(t, s, ABORT, false, 0));
    }
}

SCENARIO(a_reflected_abort_with_tag_zero_does_not_match_an_unknown_tag)
{
    script_in(t, PLAIT_STATE_COOKIE_WAIT);
    pkt_chunk(peer_begin_tagged(t->peer, 0), ABORT, FLAG_T);
    peer_send(t->peer);
    assert_state(t->a, PLAIT_STATE_COOKIE_WAIT);
}

SCENARIO(a_reflected_tag_lets_in_nothing_but_the_abort)
{
    script_up(t);
    pkt_chunk(peer_begin_tagged(t->peer, t->peer->init.tag), ABORT, FLAG_T);
    add_sample(t, DATA, 0);
    peer_send(t->peer);
    expect_closed(t->a, PLAIT_ERR_PEER_ABORT);
    expect_no_event(t->a, PLAIT_EVENT_MESSAGE);
}

SCENARIO(a_shutdown_complete_needs_its_state_and_the_tag_that_its_t_bit_names)
{
    for (plait_state s = PLAIT_STATE_COOKIE_WAIT; s <= PLAIT_STATE_SHUTDOWN_ACK_SENT; s++) {
        bool expected = s == PLAIT_STATE_SHUTDOWN_ACK_SENT;
        assert_int_equal(closes(t, s, SHUTDOWN_COMPLETE, true, 0), expected);
        assert_int_equal(closes(t, s, SHUTDOWN_COMPLETE, false, FLAG_T), expected);
        assert_false(closes(t, s, SHUTDOWN_COMPLETE, true, FLAG_T));
        assert_false(closes(t, s, SHUTDOWN_COMPLETE, false, 0));
    }
}

SCENARIO(a_shutdown_ack_during_the_handshake_is_out_of_the_blue)
{
    for (plait_state s = PLAIT_STATE_COOKIE_WAIT; s <= PLAIT_STATE_COOKIE_ECHOED; s++) {
        script_in(t, s);
        const uint32_t tags[] = {STRAY_TAG, t->peer->theirs.tag};
        for (size_t i = 0; i < COUNT(tags); i++) {
            pkt_chunk(peer_begin_tagged(t->peer, tags[i]), SHUTDOWN_ACK, 0);
            peer_send(t->peer);
            assert_reflects(peer_take(t->peer), SHUTDOWN_COMPLETE, tags[i]);
        }
        expect_after(t, s == PLAIT_STATE_COOKIE_WAIT ? INIT : COOKIE_ECHO, RTO);
    }
}

SCENARIO(an_association_that_the_peer_forgot_is_aborted_by_the_next_packet)
{
    pair_up(t);
    sim_run(t->net, SECONDS(5));
    assert_ok(sim_start(t->b));
    send_message(t->a, 0, 10);
    expect_closed(t->a, PLAIT_ERR_PEER_ABORT);
    assert_int_equal(nth_sent(t->b, ABORT, 0).flags, FLAG_T);
}

SCENARIO(the_t_bit_is_checked_on_an_abort_behind_other_chunks)
{
    script_up(t);
    pkt_chunk(peer_begin(t->peer), COOKIE_ACK, 0);
    pkt_chunk(&t->peer->out, ABORT, FLAG_T);
    peer_send(t->peer);
    expect_alive(t);
}
