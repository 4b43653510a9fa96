/* What a peer can make an association hold with control chunks. */
#include "limit.h"
#include "signer.h"

/* Of a type that is to be skipped and reported. */
static void add_unknown_chunks(pkt *p, size_t count)
{
    for (size_t i = 0; i < count; i++)
        pkt_chunk(p, 0xF0, 0);
}

SCENARIO(control_replies_queue_up_to_the_limit)
{
    script_up(t);
    SET(t->a, max_control_chunks, 10);
    static const size_t bursts[] = {9, 10, 11, 50000};
    for (size_t i = 0; i < COUNT(bursts); i++) {
        for (size_t n = 0; n < bursts[i]; n++) {
            add_unknown_chunks(peer_begin(t->peer), 1);
            feed(t->peer);
        }
        assert_int_equal(peer_drain(t->peer, ERROR), i == 0 ? 9 : 10);
    }
    assert_memory_within(t->a, 64 * KIB);
}

SCENARIO(huge_chunks_that_ask_for_a_reply_are_not_hoarded)
{
    script_up(t);
    static const uint8_t body[60000];
    for (int n = 0; n < 500; n++) {
        pkt *p = peer_begin(t->peer);
        pkt_chunk(p, n % 2 ? HEARTBEAT : 0xF0, 0);
        pkt_param(p, PARAM_HEARTBEAT_INFO, body, sizeof body);
        feed(t->peer);
    }
    sim_settle(t->net);
    assert_int_equal(status_of(t->a).state, PLAIT_STATE_ESTABLISHED);
    assert_memory_within(t->a, 256 * KIB);
}

SCENARIO(a_packet_full_of_heartbeats_gets_one_answer)
{
    script_up(t);
    pkt *p = peer_begin(t->peer);
    for (uint32_t i = 0; i < 1000; i++) {
        pkt_chunk(p, HEARTBEAT, 0);
        pkt_param_u32(p, PARAM_HEARTBEAT_INFO, i);
    }
    peer_send(t->peer);
    assert_int_equal(peer_drain(t->peer, HEARTBEAT_ACK), 1);
}

SCENARIO(chunks_past_the_limit_of_a_packet_are_ignored)
{
    script_up(t);
    SET(t->a, max_chunks_per_packet, 5);
    static const size_t counts[] = {4, 5, 6, 5000};
    for (size_t i = 0; i < COUNT(counts); i++) {
        add_unknown_chunks(peer_begin(t->peer), counts[i]);
        peer_send(t->peer);
        assert_int_equal(peer_drain(t->peer, ERROR), i == 0 ? 4 : 5);
    }
}

SCENARIO(unread_events_stop_at_the_limit_and_the_end_is_still_told)
{
    static const size_t counts[] = {7, 8, 9, 50000};
    for (size_t i = 0; i < COUNT(counts); i++) {
        scenario_reset(t, i);
        script_up(t);
        SET(t->a, max_events, 8);
        for (size_t n = 0; n < counts[i]; n++) {
            pkt_chunk(peer_begin(t->peer), ERROR, 0);
            pkt_param_u32(&t->peer->out, CAUSE_INVALID_STREAM, 0);
            feed(t->peer);
        }
        size_t kept = i == 0 ? 7 : 8;
        assert_int_equal(counters_of(t->a).dropped_events, counts[i] - kept);
        pkt_chunk(peer_begin(t->peer), ABORT, 0);
        feed(t->peer);
        expect_closed(t->a, PLAIT_ERR_PEER_ABORT);
        assert_int_equal(sim_count_events(t->a, PLAIT_EVENT_PEER_ERROR), kept);
        assert_memory_within(t->a, 64 * KIB);
    }
}

SCENARIO(unread_errors_with_huge_causes_are_not_hoarded)
{
    script_up(t);
    static const uint8_t body[60000];
    for (int n = 0; n < 1500; n++) {
        pkt_chunk(peer_begin(t->peer), ERROR, 0);
        pkt_param(&t->peer->out, CAUSE_PROTOCOL_VIOLATION, body, sizeof body);
        feed(t->peer);
    }
    expect_event(t->a, PLAIT_EVENT_PEER_ERROR);
    assert_memory_within(t->a, (size_t)2 * MIB);
}

/* A makes thousands of requests of B, which pulls no events. */
static void pester(scenario *t, void (*request)(sim_host *from, int n))
{
    pair_new(t, A1 " " A2, B1);
    t->net->record = false;
    SET(t->b, allow, 127);
    SET(t->b, max_events, 16);
    pair_links(t, (sim_link_config){.delay = 10});
    pair_connect(t);
    t->b->deaf = true;
    for (int n = 0; n < 5000; n++) {
        request(t->a, n);
        sim_run(t->net, 100);
    }
    assert_memory_within(t->b, 64 * KIB);
}

static void ask_for_primary(sim_host *from, int n)
{
    assert_ok(plait_set_peer_primary(from->endpoint, from->assoc, &from->addresses[n % 2]));
}

SCENARIO(answers_to_address_requests_are_not_hoarded)
{
    pester(t, ask_for_primary);
    assert_int_equal(sim_count_events(t->a, PLAIT_EVENT_ADDRESS_RESULT), 5000);
}

SCENARIO(address_requests_of_one_packet_are_answered_up_to_the_limit)
{
    static const struct {
        uint16_t limit;
        uint32_t sent, answered;
    } cases[] = {{3, 2, 2}, {3, 3, 3}, {3, 4, 3}, {64, 8, 8}, {64, 9, 8}, {64, 1000, 8}};
    for (size_t i = 0; i < COUNT(cases); i++) {
        scenario_reset(t, i);
        const signer *s = signer_up(t, A1, B1);
        SET(t->a, max_control_chunks, cases[i].limit);
        signed_begin(t);
        for (uint32_t n = 0; n < cases[i].sent; n++) {
            add_asconf(t, s->serial + n, B1);
            add_request(t, SET_PRIMARY, n, B1);
        }
        for (int repeat = 0; repeat < 2; repeat++)
            assert_int_equal(chunk_count(asconf_send(t).packet, ASCONF_ACK), cases[i].answered);
        signed_begin(t);
        add_asconf(t, s->serial + cases[i].answered, B1);
        assert_int_equal(serial_of(asconf_send(t)), s->serial + cases[i].answered);
        assert_memory_within(t->a, 64 * KIB);
    }
}

static void ask_for_reset(sim_host *from, int n)
{
    uint16_t stream = (uint16_t)(n % 2);
    assert_ok(plait_reset_streams(from->endpoint, from->assoc, PLAIT_RESET_OUTGOING, &stream, 1));
}

SCENARIO(stream_resets_that_nobody_reads_are_not_hoarded)
{
    pester(t, ask_for_reset);
    size_t done = sim_count_events(t->a, PLAIT_EVENT_STREAM_RESET);
    assert_in_range(done, 1, 16);
    t->b->deaf = false;
    sim_run(t->net, SECONDS(5));
    assert_true(sim_count_events(t->a, PLAIT_EVENT_STREAM_RESET) > done);
}

SCENARIO(restarts_that_nobody_reads_are_not_hoarded)
{
    script_up(t);
    t->net->record = false;
    SET(t->a, max_events, 16);
    t->a->deaf = true;
    for (int n = 0; n < 3000 && status_of(t->a).state != PLAIT_STATE_CLOSED; n++) {
        t->peer->init.tag++;
        peer_send_init(t->peer);
        tlv init_ack = peer_poll(t->peer, INIT_ACK, 0);
        if (init_ack.value)
            peer_send_cookie_echo(t->peer, init_ack);
    }
    t->a->deaf = false;
    expect_closed(t->a, PLAIT_ERR_LIMIT);
    assert_in_range(sim_count_events(t->a, PLAIT_EVENT_RESTARTED), 16, 64 * 16);
    assert_memory_within(t->a, 256 * KIB);
}
