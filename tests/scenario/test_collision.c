/* RFC 9260 section 5.2: handshake chunks that meet an existing association. */
#include "steps.h"

static tlv answer_to_init(scenario *t)
{
    init_fields theirs = t->peer->theirs;
    peer_send_init(t->peer);
    tlv ack = peer_expect(t->peer, INIT_ACK);
    assert_int_equal(packet_tag(ack.packet), t->peer->init.tag);
    t->peer->theirs = theirs;
    return ack;
}

/* Begins a restart of the peer; the script still speaks for the old association. */
static tlv offer_restart(scenario *t)
{
    init_fields old = t->peer->init;
    t->peer->init.tag += 1;
    t->peer->init.tsn += 5000;
    tlv ack = answer_to_init(t);
    t->peer->init = old;
    return ack;
}

static void finish_restart(scenario *t, tlv ack)
{
    t->peer->init.tag += 1;
    t->peer->init.tsn += 5000;
    t->peer->theirs = init_of(ack);
    peer_send_cookie_echo(t->peer, ack);
    assert_int_equal(packet_tag(peer_expect(t->peer, COOKIE_ACK).packet), t->peer->init.tag);
}

static void expect_traffic_both_ways(scenario *t)
{
    send_nth(t, 0, 10);
    expect_sack(t, 0);
    expect_message(t->a, 0, 10);
    send_message(t->a, 0, 20);
    tlv data = expect_data(t, 0);
    assert_int_equal(data_of(data).sequence, 0);
    assert_int_equal(packet_tag(data.packet), t->peer->init.tag);
    ack_through(t, 0);
    peer_expect_silence(t->peer, SECONDS(10));
}

/* ---- Sections 5.2.1 to 5.2.3 and 5.2.5 ---- */

SCENARIO(an_init_during_our_handshake_is_answered_with_our_original_offer)
{
    for (plait_state s = PLAIT_STATE_COOKIE_WAIT; s <= PLAIT_STATE_COOKIE_ECHOED; s++) {
        script_in(t, s);
        sim_run(t->net, MS(400));
        init_fields answer = init_of(answer_to_init(t));
        assert_int_equal(answer.tag, t->peer->theirs.tag);
        assert_int_equal(answer.tsn, t->peer->theirs.tsn);
        assert_state(t->a, s);
        expect_after(t, s == PLAIT_STATE_COOKIE_WAIT ? INIT : COOKIE_ECHO, MS(600));
    }
}

SCENARIO(in_cookie_wait_the_init_ack_goes_only_to_an_address_that_the_user_gave)
{
    script_in(t, PLAIT_STATE_COOKIE_WAIT);
    t->peer->from = sim_plug(t->peer->host, B2);
    assert_address(answer_to_init(t).packet->destination, B1);
}

SCENARIO(an_init_on_a_live_association_gets_a_new_tag_and_changes_nothing)
{
    for (plait_state s = PLAIT_STATE_ESTABLISHED; s <= PLAIT_STATE_SHUTDOWN_RECEIVED; s++) {
        script_in(t, s);
        plait_status before = status_of(t->a);
        assert_int_not_equal(init_of(offer_restart(t)).tag, before.local_tag);
        plait_status after = status_of(t->a);
        assert_int_equal(after.state, s);
        assert_true(after.local_tag == before.local_tag && after.peer_tag == before.peer_tag);
    }
}

SCENARIO(a_cookie_does_not_reveal_the_tags_of_the_live_association)
{
    script_up(t);
    tlv cookie = param_find(offer_restart(t), PARAM_COOKIE);
    for (size_t i = 0; i + 4 <= cookie.size; i++) {
        uint32_t word = get32(cookie.value + i);
        assert_int_not_equal(word, t->peer->theirs.tag);
        assert_int_not_equal(__builtin_bswap32(word), t->peer->theirs.tag);
    }
}

SCENARIO(an_init_that_adds_an_address_is_aborted)
{
    static const plait_state states[] = {PLAIT_STATE_COOKIE_ECHOED, PLAIT_STATE_ESTABLISHED};
    for (size_t i = 0; i < 2 * COUNT(states); i++) {
        script_in(t, states[i / 2]);
        plait_address added = sim_plug(t->peer->host, B2);
        if (i % 2)
            t->peer->from = added;
        t->peer->init.tag++;
        peer_send_init(t->peer);
        tlv cause = peer_expect_cause(t->peer, ABORT, CAUSE_RESTART_NEW_ADDRESSES);
        assert_int_equal(packet_tag(cause.packet), t->peer->init.tag);
        assert_int_equal(cause.size, 8);
        assert_memory_equal(param_first(cause, 0).value, added.ip, 4);
        assert_state(t->a, states[i / 2]);
    }
}

SCENARIO(an_unexpected_init_ack_or_cookie_ack_is_ignored)
{
    for (plait_state s = PLAIT_STATE_COOKIE_WAIT; s <= PLAIT_STATE_SHUTDOWN_ACK_SENT; s++) {
        script_in(t, s);
        uint32_t tag = status_of(t->a).peer_tag;
        t->peer->init.tag = 0;
        if (s != PLAIT_STATE_COOKIE_WAIT)
            peer_send_init_ack(t->peer);
        if (s != PLAIT_STATE_COOKIE_ECHOED)
            peer_chunk(t->peer, COOKIE_ACK, 0, NULL, 0);
        peer_expect_silence(t->peer, 0);
        expect_no_event(t->a, PLAIT_EVENT_UP);
        assert_state(t->a, s);
        assert_int_equal(status_of(t->a).peer_tag, tag);
    }
}

/* ---- Section 5.2.4: the rows of table 12 ---- */

SCENARIO(row_a_restarts_the_association)
{
    script_up(t);
    uint32_t first_cwnd = path_of(t->a, NULL).cwnd;
    grow_window(t, 20000);
    send_nth(t, 0, 33);
    send_fragment(t, 1, FLAG_B, 1, 0, 100);
    send_message(t->a, 0, 44);
    peer_drain(t->peer, DATA);
    finish_restart(t, offer_restart(t));
    expect_message(t->a, 0, 33);
    assert_int_equal(expect_event(t->a, PLAIT_EVENT_RESTARTED)->assoc, t->a->assoc);
    const plait_event *failed = expect_event(t->a, PLAIT_EVENT_SEND_FAILED);
    assert_int_equal(failed->error, PLAIT_ERR_RESTARTED);
    assert_int_equal(failed->as.message.size, 44);
    assert_int_equal(path_of(t->a, NULL).cwnd, first_cwnd);
    expect_traffic_both_ways(t);
    expect_no_event(t->a, PLAIT_EVENT_CLOSED);
}

SCENARIO(row_a_takes_either_cookie_of_a_repeated_init)
{
    script_up(t);
    tlv first = offer_restart(t);
    offer_restart(t);
    finish_restart(t, first);
    expect_traffic_both_ways(t);
}

SCENARIO(row_a_does_not_take_a_cookie_twice)
{
    script_up(t);
    tlv first = offer_restart(t);
    finish_restart(t, first);
    finish_restart(t, offer_restart(t));
    peer_send_cookie_echo(t->peer, first);
    peer_expect_silence(t->peer, 0);
    assert_int_equal(sim_count_events(t->a, PLAIT_EVENT_RESTARTED), 2);
    expect_traffic_both_ways(t);
}

SCENARIO(row_a_in_shutdown_ack_sent_reports_an_error)
{
    script_up(t);
    tlv ack = offer_restart(t);
    peer_chunk_u32(t->peer, SHUTDOWN, tsn_a(t, -1));
    peer_expect(t->peer, SHUTDOWN_ACK);
    peer_send_cookie_echo(t->peer, ack);
    assert_int_equal(count_sent(t->a, SHUTDOWN_ACK), 2);
    assert_non_null(param_find(nth_sent(t->a, ERROR, 0), CAUSE_COOKIE_IN_SHUTDOWN).value);
    assert_int_equal(count_sent(t->a, COOKIE_ACK), 1);
    assert_state(t->a, PLAIT_STATE_SHUTDOWN_ACK_SENT);
}

SCENARIO(row_a_with_a_stale_cookie_changes_nothing)
{
    script_up(t);
    t->peer->answer_heartbeats = true;
    tlv ack = offer_restart(t);
    sim_run(t->net, SECONDS(61));
    peer_send_cookie_echo(t->peer, ack);
    peer_expect_cause(t->peer, ERROR, CAUSE_STALE_COOKIE);
    expect_traffic_both_ways(t);
}

SCENARIO(row_b_learns_the_peers_tag_in_cookie_wait)
{
    script_in(t, PLAIT_STATE_COOKIE_WAIT);
    send_message(t->a, 1, 50);
    peer_send_cookie_echo(t->peer, answer_to_init(t));
    assert_int_equal(packet_tag(peer_expect(t->peer, COOKIE_ACK).packet), t->peer->init.tag);
    assert_int_equal(expect_event(t->a, PLAIT_EVENT_UP)->assoc, t->a->assoc);
    assert_int_equal(data_of(nth_sent(t->a, DATA, 0)).tsn, tsn_a(t, 0));
    peer_drain(t->peer, DATA);
    ack_through(t, 0);
    peer_expect_silence(t->peer, SECONDS(10));
}

SCENARIO(row_b_replaces_the_peers_tag_in_cookie_echoed)
{
    script_in(t, PLAIT_STATE_COOKIE_ECHOED);
    finish_restart(t, offer_restart(t));
    expect_event(t->a, PLAIT_EVENT_UP);
    expect_traffic_both_ways(t);
}

SCENARIO(row_b_replaces_the_peers_tag_when_established)
{
    script_in(t, PLAIT_STATE_COOKIE_ECHOED);
    tlv ack = offer_restart(t);
    peer_chunk(t->peer, COOKIE_ACK, 0, NULL, 0);
    finish_restart(t, ack);
    assert_int_equal(sim_count_events(t->a, PLAIT_EVENT_UP), 1);
    expect_traffic_both_ways(t);
}

SCENARIO(row_c_ignores_our_own_late_cookie)
{
    script_new(t, A1, B1);
    tlv late = answer_to_init(t);
    assert_ok(sim_connect(t->a, t->peer->host));
    peer_expect(t->peer, INIT);
    peer_send_init_ack(t->peer);
    peer_expect(t->peer, COOKIE_ECHO);
    peer_send_cookie_echo(t->peer, late);
    peer_expect_silence(t->peer, 0);
    assert_state(t->a, PLAIT_STATE_COOKIE_ECHOED);
    expect_after(t, COOKIE_ECHO, RTO);
}

SCENARIO(row_d_completes_a_crossed_handshake)
{
    script_in(t, PLAIT_STATE_COOKIE_ECHOED);
    peer_send_cookie_echo(t->peer, answer_to_init(t));
    peer_expect(t->peer, COOKIE_ACK);
    expect_event(t->a, PLAIT_EVENT_UP);
    expect_traffic_both_ways(t);
}

SCENARIO(row_d_acknowledges_a_repeated_cookie_even_past_its_life)
{
    script_up(t);
    t->peer->answer_heartbeats = true;
    sim_run(t->net, SECONDS(90));
    peer_send_cookie_echo(t->peer, t->peer->their_init);
    peer_expect(t->peer, COOKIE_ACK);
    expect_no_event(t->a, PLAIT_EVENT_UP);
    expect_traffic_both_ways(t);
}

SCENARIO(a_cookie_that_fits_no_row_is_ignored)
{
    script_new(t, A1, B1);
    tlv without_tie_tags = offer_restart(t);
    peer_connect(t->peer);
    peer_send_cookie_echo(t->peer, without_tie_tags);
    peer_expect_silence(t->peer, 0);
    expect_traffic_both_ways(t);
}

/* ---- Two endpoints ---- */

SCENARIO(simultaneous_connects_give_one_association_whatever_is_lost)
{
    for (uint64_t seed = 0; seed < 200; seed++) {
        scenario_reset(t, seed);
        pair_new(t, A1, B1);
        pair_links(t, (sim_link_config){.delay = MS(10),
                                        .loss = 0.1,
                                        .duplicate = 0.2,
                                        .reorder = 0.5,
                                        .reorder_delay = MS(40)});
        assert_ok(sim_connect(t->a, t->b));
        send_message(t->a, 0, 100);
        sim_run(t->net, MS(sim_random_below(t->net, 25)));
        assert_ok(sim_connect(t->b, t->a));
        send_message(t->b, 0, 200);
        expect_message(t->b, 0, 100);
        expect_message(t->a, 0, 200);
        expect_idle(t->a);
        expect_idle(t->b);
        assert_int_equal(sim_count_events(t->a, PLAIT_EVENT_UP), 1);
        assert_int_equal(sim_count_events(t->b, PLAIT_EVENT_UP), 1);
    }
}

SCENARIO(a_crashed_endpoint_restarts_its_association)
{
    pair_new(t, A1 " " A2, B1 " " B2);
    pair_connect_dual(t);
    send_message(t->a, 0, 100);
    expect_message(t->b, 0, 100);
    sim_run(t->net, SECONDS(1));
    assert_ok(sim_start(t->a));
    assert_ok(sim_connect(t->a, t->b));
    send_message(t->a, 0, 200);
    expect_event(t->b, PLAIT_EVENT_RESTARTED);
    assert_int_equal(expect_message(t->b, 0, 200)->sequence, 0);
    assert_int_equal(endpoint_of(t->b).associations, 1);
}
