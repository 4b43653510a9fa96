/* RFC 9260 section 9: ending an association. */
#include "steps.h"

static void shut_down(sim_host *host)
{
    assert_ok(plait_shutdown(host->endpoint, host->assoc));
}

SCENARIO(shutdown_delivers_what_both_sides_have_queued)
{
    pair_up(t);
    for (int i = 0; i < 20; i++) {
        send_message(t->a, 0, 1000);
        send_message(t->b, 0, 9000);
    }
    shut_down(t->a);
    expect_closed(t->a, PLAIT_OK);
    const plait_event *closed = expect_closed(t->b, PLAIT_OK);
    for (int i = 0; i < 20; i++) {
        expect_message(t->a, 0, 9000);
        expect_message(t->b, 0, 1000);
    }
    assert_int_equal(sim_count_events(t->b, PLAIT_EVENT_PEER_SHUTDOWN), 1);
    assert_ptr_equal(&t->b->log[t->b->log_size - 1]->event, closed);
    assert_int_equal(endpoint_of(t->a).associations + endpoint_of(t->b).associations, 0);
}

SCENARIO(shutdown_waits_until_all_is_acknowledged)
{
    script_in(t, PLAIT_STATE_SHUTDOWN_PENDING);
    send_nth(t, 0, 10);
    expect_sack(t, 0);
    expect_after(t, DATA, RTO);
    ack_through(t, 0);
    assert_int_equal(get32(peer_expect(t->peer, SHUTDOWN).value), tsn_b(t, 0));
    peer_chunk(t->peer, SHUTDOWN_ACK, 0, NULL, 0);
    tlv complete = peer_expect(t->peer, SHUTDOWN_COMPLETE);
    assert_int_equal(complete.flags, 0);
    assert_int_equal(packet_tag(complete.packet), t->peer->init.tag);
    expect_closed(t->a, PLAIT_OK);
}

SCENARIO(the_receiver_of_a_shutdown_finishes_sending_first)
{
    script_in(t, PLAIT_STATE_SHUTDOWN_RECEIVED);
    expect_event(t->a, PLAIT_EVENT_PEER_SHUTDOWN);
    expect_after(t, DATA, RTO);
    peer_chunk_u32(t->peer, SHUTDOWN, tsn_a(t, 0));
    peer_expect(t->peer, SHUTDOWN_ACK);
    peer_chunk(t->peer, SHUTDOWN_COMPLETE, 0, NULL, 0);
    expect_closed(t->a, PLAIT_OK);
    expect_no_event(t->a, PLAIT_EVENT_PEER_SHUTDOWN);
}

SCENARIO(shutdown_chunks_alone_keep_a_long_transfer_going)
{
    script_new(t, A1, B1);
    t->peer->init.window = 8000;
    peer_connect(t->peer);
    queue_full(t, 50);
    plait_time start = t->net->now;
    while (!count_sent(t->a, SHUTDOWN_ACK)) {
        assert_true(peer_drain(t->peer, DATA) > 0);
        peer_chunk_u32(t->peer, SHUTDOWN, status_of(t->a).next_tsn - 1);
    }
    assert_int_equal(count_sent(t->a, DATA), 50);
    assert_int_equal(t->net->now, start);
}

SCENARIO(no_message_is_accepted_once_shutdown_has_begun)
{
    for (plait_state s = PLAIT_STATE_SHUTDOWN_PENDING; s <= PLAIT_STATE_SHUTDOWN_ACK_SENT; s++) {
        script_in(t, s);
        assert_int_equal(try_send(t->a, (plait_send_options){0}, 1), PLAIT_ERR_STATE);
        shut_down(t->a);
        peer_expect_silence(t->peer, 0);
        assert_state(t->a, s);
    }
}

SCENARIO(shutdown_during_the_handshake_waits_for_it)
{
    pair_new(t, A1, B1);
    assert_ok(sim_connect(t->a, t->b));
    send_message(t->a, 0, 5000);
    shut_down(t->a);
    expect_message(t->b, 0, 5000);
    expect_closed(t->a, PLAIT_OK);
    expect_closed(t->b, PLAIT_OK);
}

SCENARIO(shutdown_and_shutdown_ack_are_retransmitted_until_the_limit)
{
    for (int acking = 0; acking < 2; acking++) {
        uint8_t type = acking ? SHUTDOWN_ACK : SHUTDOWN;
        script_in(t, acking ? PLAIT_STATE_SHUTDOWN_ACK_SENT : PLAIT_STATE_SHUTDOWN_SENT);
        SET(t->a, max_retransmits, 4);
        for (int i = 0; i < 4; i++)
            expect_after(t, type, RTO << i);
        expect_closed(t->a, PLAIT_ERR_TIMEOUT);
        assert_int_equal(count_sent(t->a, type), 5);
    }
}

SCENARIO(no_heartbeat_follows_a_shutdown_or_a_shutdown_ack)
{
    for (int acking = 0; acking < 2; acking++) {
        script_in(t, acking ? PLAIT_STATE_SHUTDOWN_ACK_SENT : PLAIT_STATE_SHUTDOWN_SENT);
        expect_closed(t->a, PLAIT_ERR_TIMEOUT);
        assert_int_equal(count_sent(t->a, HEARTBEAT), 0);
    }
}

SCENARIO(data_in_shutdown_sent_is_answered_with_shutdown_and_restarts_t2)
{
    script_in(t, PLAIT_STATE_SHUTDOWN_SENT);
    for (int n = 0; n < 30; n++) {
        peer_expect_silence(t->peer, MS(900));
        send_nth(t, n, 10);
        assert_int_equal(get32(peer_expect(t->peer, SHUTDOWN).value), tsn_b(t, n));
        expect_message(t->a, 0, 10);
    }
    expect_after(t, SHUTDOWN, RTO);
}

SCENARIO(gaps_and_duplicates_in_shutdown_sent_add_a_sack)
{
    script_in(t, PLAIT_STATE_SHUTDOWN_SENT);
    send_nth(t, 1, 10);
    assert_int_equal(sack_of(nth_sent(t->a, SACK, 0)).gap_count, 1);
    assert_int_equal(count_sent(t->a, SHUTDOWN), 2);
    send_nth(t, 0, 10);
    size_t sacks = count_sent(t->a, SACK);
    send_nth(t, 0, 10);
    assert_int_equal(sack_of(nth_sent(t->a, SACK, sacks)).duplicate_count, 1);
    assert_int_equal(count_sent(t->a, SHUTDOWN), 4);
}

SCENARIO(a_packet_from_the_peer_clears_the_shutdown_count)
{
    script_in(t, PLAIT_STATE_SHUTDOWN_SENT);
    SET(t->a, max_retransmits, 2);
    for (int n = 0; n < 3; n++) {
        peer_await(t->peer, SHUTDOWN, SECONDS(60));
        peer_await(t->peer, SHUTDOWN, SECONDS(60));
        send_nth(t, n, 10);
        peer_expect(t->peer, SHUTDOWN);
    }
}

SCENARIO(the_t5_guard_aborts_a_shutdown_that_never_ends)
{
    script_in(t, PLAIT_STATE_SHUTDOWN_SENT);
    plait_time start = t->net->now;
    for (int n = 0; n < 1000 && !peer_poll(t->peer, ABORT, MS(700)).value; n++)
        send_nth(t, n, 10);
    assert_time(sim_event_time(expect_closed(t->a, PLAIT_ERR_TIMEOUT)) - start, SECONDS(300));
    assert_int_equal(count_sent(t->a, ABORT), 1);
}

SCENARIO(a_slow_transfer_before_the_shutdown_chunk_is_not_cut_off)
{
    pair_up(t);
    assert_ok(plait_pause(t->b->endpoint, t->b->assoc));
    sim_flow *flow = sim_add_flow(t->a, t->b, 0, 10000, 40);
    sim_run(t->net, SECONDS(20));
    assert_int_equal(flow->sent, 40);
    shut_down(t->a);
    sim_run(t->net, SECONDS(600));
    assert_ok(plait_resume(t->b->endpoint, t->b->assoc));
    assert_true(sim_finish_flow(flow, SECONDS(120)));
    expect_closed(t->a, PLAIT_OK);
}

SCENARIO(a_shutdown_is_no_renege)
{
    script_up(t);
    queue_full(t, 3);
    peer_drain(t->peer, DATA);
    ack_with_gap(t, -1, 1, 2);
    peer_chunk_u32(t->peer, SHUTDOWN, tsn_a(t, -1));
    assert_int_equal(status_of(t->a).in_flight, PMDCS);
}

SCENARIO(crossing_shutdowns_end_gracefully)
{
    script_in(t, PLAIT_STATE_SHUTDOWN_SENT);
    sim_run(t->net, MS(600));
    peer_chunk_u32(t->peer, SHUTDOWN, tsn_a(t, -1));
    peer_expect(t->peer, SHUTDOWN_ACK);
    expect_after(t, SHUTDOWN_ACK, RTO);
    peer_chunk(t->peer, SHUTDOWN_ACK, 0, NULL, 0);
    peer_expect(t->peer, SHUTDOWN_COMPLETE);
    expect_closed(t->a, PLAIT_OK);
}

SCENARIO(an_init_in_shutdown_ack_sent_brings_the_shutdown_ack_again)
{
    script_in(t, PLAIT_STATE_SHUTDOWN_ACK_SENT);
    uint32_t old_tag = t->peer->init.tag++;
    peer_send_init(t->peer);
    assert_int_equal(packet_tag(peer_expect(t->peer, SHUTDOWN_ACK).packet), old_tag);
    peer_expect_silence(t->peer, 0);
}

SCENARIO(shutdown_chunks_in_the_wrong_state_are_ignored)
{
    for (plait_state s = PLAIT_STATE_COOKIE_WAIT; s <= PLAIT_STATE_SHUTDOWN_PENDING; s++) {
        script_in(t, s);
        if (s < PLAIT_STATE_ESTABLISHED)
            peer_chunk_u32(t->peer, SHUTDOWN, tsn_a(t, -1));
        else
            peer_chunk(t->peer, SHUTDOWN_ACK, 0, NULL, 0);
        peer_expect_silence(t->peer, 0);
        assert_state(t->a, s);
    }
}

SCENARIO(a_shutdown_that_acknowledges_what_was_never_sent_is_aborted)
{
    script_up(t);
    peer_chunk_u32(t->peer, SHUTDOWN, tsn_a(t, 5));
    peer_expect_cause(t->peer, ABORT, CAUSE_PROTOCOL_VIOLATION);
    expect_closed(t->a, PLAIT_ERR_PROTOCOL);
}

SCENARIO(shutdown_survives_the_loss_of_each_packet)
{
    static const uint8_t types[] = {SHUTDOWN, SHUTDOWN_ACK, SHUTDOWN_COMPLETE};
    for (size_t i = 0; i < COUNT(types); i++) {
        scenario_reset(t, i);
        pair_up(t);
        sim_run(t->net, SECONDS(1));
        lose_next(i == 1 ? t->b : t->a, types[i], 2);
        shut_down(t->a);
        expect_closed(t->a, PLAIT_OK);
        expect_closed(t->b, PLAIT_OK);
    }
}

SCENARIO(shutdown_moves_to_another_path)
{
    pair_new(t, A1 " " A2, B1 " " B2);
    pair_connect_dual(t);
    sim_set_down(t->net, B1, true);
    shut_down(t->a);
    expect_closed(t->a, PLAIT_OK);
    expect_closed(t->b, PLAIT_OK);
}

SCENARIO(an_idle_association_closes_by_itself_if_asked)
{
    pair_new(t, A1, B1);
    SET(t->a, autoclose_ms, 50000);
    pair_connect(t);
    sim_run(t->net, SECONDS(40));
    send_message(t->b, 0, 10);
    plait_time last = t->net->now;
    assert_in_range(sim_event_time(expect_closed(t->a, PLAIT_OK)) - last, SECONDS(50), SECONDS(51));
}

/* ---- Section 9.1 ---- */

SCENARIO(abort_gives_the_peer_its_reason)
{
    pair_up(t);
    send_message(t->a, 0, 100);
    assert_ok(plait_abort(t->a->endpoint, t->a->assoc, "enough", 6));
    expect_closed(t->a, PLAIT_ERR_LOCAL_ABORT);
    const plait_event *closed = expect_closed(t->b, PLAIT_ERR_PEER_ABORT);
    assert_int_equal(closed->as.cause.code, CAUSE_USER_ABORT);
    assert_int_equal(closed->as.cause.size, 6);
    assert_memory_equal(closed->as.cause.data, "enough", 6);
    assert_int_equal(count_sent(t->a, DATA), 0);
}

SCENARIO(a_long_reason_is_cut_to_fit)
{
    static const uint8_t reason[70000];
    script_up(t);
    assert_ok(plait_abort(t->a->endpoint, t->a->assoc, reason, sizeof reason));
    tlv cause = peer_expect_cause(t->peer, ABORT, CAUSE_USER_ABORT);
    assert_in_range(sim_wire_size(cause.packet), 400, 1500);
}

SCENARIO(abort_works_in_every_state)
{
    for (plait_state s = PLAIT_STATE_COOKIE_WAIT; s <= PLAIT_STATE_SHUTDOWN_ACK_SENT; s++) {
        script_in(t, s);
        assert_ok(plait_abort(t->a->endpoint, t->a->assoc, NULL, 0));
        if (s != PLAIT_STATE_COOKIE_WAIT)
            assert_int_equal(packet_tag(peer_expect(t->peer, ABORT).packet), t->peer->init.tag);
        expect_closed(t->a, PLAIT_ERR_LOCAL_ABORT);
        peer_expect_silence(t->peer, SECONDS(100));
    }
}

SCENARIO(an_abort_with_a_format_error_is_ignored)
{
    script_up(t);
    peer_chunk(t->peer, ABORT, 0, (uint8_t[]){0, CAUSE_USER_ABORT, 0, 99}, 4);
    expect_alive(t);
    assert_int_equal(endpoint_of(t->a).malformed_packets, 1);
}

SCENARIO(a_packet_with_an_abort_gets_no_reply)
{
    script_up(t);
    pkt *p = peer_begin(t->peer);
    pkt_chunk(p, HEARTBEAT, 0);
    pkt_param_u32(p, PARAM_HEARTBEAT_INFO, 1);
    pkt_chunk(p, ABORT, 0);
    peer_send(t->peer);
    assert_int_equal(expect_closed(t->a, PLAIT_ERR_PEER_ABORT)->as.cause.code, 0);
    peer_expect_silence(t->peer, SECONDS(100));
}
