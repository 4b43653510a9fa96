/* RFC 9260 sections 6.3 and 7.2.4: the retransmission timer and fast retransmit. */
#include "steps.h"

static void measure(scenario *t, int n, plait_time rtt)
{
    send_message(t->a, 0, 10);
    expect_data(t, n);
    sim_run(t->net, rtt);
    ack_through(t, n);
}

static void script_without_heartbeats(scenario *t)
{
    script_up(t);
    SET_PATHS(t->a, heartbeats, false);
}

SCENARIO(the_rto_follows_rules_c1_to_c7)
{
    script_new(t, A1, B1);
    SET(t->a, rto_min_ms, 100);
    SET(t->a, rto_initial_ms, 3000);
    peer_connect(t->peer);
    assert_int_equal(path_of(t->a, NULL).rto, SECONDS(3));
    measure(t, 0, MS(400));
    assert_time(path_of(t->a, NULL).srtt, MS(400));
    assert_time(path_of(t->a, NULL).rto, MS(400 + 4 * 200));
    measure(t, 1, MS(80));
    assert_time(path_of(t->a, NULL).rttvar, MS(230));
    assert_time(path_of(t->a, NULL).srtt, MS(360));
    assert_time(path_of(t->a, NULL).rto, MS(360 + 4 * 230));
    assert_time(path_of(t->a, NULL).min_rtt, MS(80));
    for (int n = 2; n < 100; n++)
        measure(t, n, MS(5));
    assert_int_equal(path_of(t->a, NULL).rto, MS(100));
}

SCENARIO(a_retransmitted_chunk_gives_no_rtt_and_the_backoff_stays)
{
    script_without_heartbeats(t);
    measure(t, 0, MS(100));
    send_message(t->a, 0, 10);
    expect_data(t, 1);
    expect_after(t, DATA, RTO);
    sim_run(t->net, MS(10));
    ack_through(t, 1);
    assert_time(path_of(t->a, NULL).srtt, MS(100));
    assert_int_equal(path_of(t->a, NULL).rto, 2 * RTO);
    measure(t, 2, MS(100));
    assert_int_equal(path_of(t->a, NULL).rto, RTO);
}

SCENARIO(the_timer_doubles_up_to_its_cap_and_the_association_fails)
{
    static const unsigned waits[] = {1, 2, 4, 8, 16, 32, 60, 60, 60, 60};
    script_without_heartbeats(t);
    send_message(t->a, 0, 10);
    expect_data(t, 0);
    for (size_t i = 0; i < COUNT(waits); i++)
        expect_after(t, DATA, SECONDS(waits[i]));
    expect_closed(t->a, PLAIT_ERR_TIMEOUT);
    assert_int_equal(count_sent(t->a, DATA), 11);
}

SCENARIO(an_acknowledgement_clears_the_error_count)
{
    script_without_heartbeats(t);
    SET(t->a, max_retransmits, 2);
    for (int n = 0; n < 4; n++) {
        send_message(t->a, 0, 10);
        for (int i = 0; i < 3; i++)
            peer_await(t->peer, DATA, SECONDS(61));
        ack_through(t, n);
        assert_int_equal(path_of(t->a, NULL).errors, 0);
    }
}

SCENARIO(later_data_does_not_restart_the_timer)
{
    script_up(t);
    send_message(t->a, 0, 10);
    sim_run(t->net, MS(600));
    send_message(t->a, 0, 10);
    peer_drain(t->peer, DATA);
    expect_after(t, DATA, MS(400));
}

SCENARIO(acknowledging_the_earliest_chunk_restarts_the_timer_and_the_last_stops_it)
{
    script_without_heartbeats(t);
    queue_full(t, 2);
    peer_drain(t->peer, DATA);
    sim_run(t->net, MS(200));
    ack_through(t, 0);
    assert_int_equal(data_of(expect_after(t, DATA, RTO)).tsn, tsn_a(t, 1));
    ack_through(t, 1);
    peer_expect_silence(t->peer, SECONDS(100));
}

SCENARIO(a_gap_report_does_not_restart_the_timer)
{
    script_up(t);
    queue_full(t, 2);
    peer_drain(t->peer, DATA);
    sim_run(t->net, MS(200));
    ack_with_gap(t, -1, 1, 1);
    assert_int_equal(data_of(expect_after(t, DATA, MS(800))).tsn, tsn_a(t, 0));
}

SCENARIO(a_timeout_sends_one_packet_and_the_rest_precede_new_data)
{
    script_without_heartbeats(t);
    for (int i = 0; i < 6; i++)
        send_message(t->a, 0, 600);
    assert_int_equal(peer_drain(t->peer, DATA), 6);
    tlv first = expect_after(t, DATA, RTO);
    assert_int_equal(data_of(first).tsn, tsn_a(t, 0));
    assert_int_equal(chunk_count(first.packet, DATA), 2);
    send_message(t->a, 0, 600);
    peer_expect_silence(t->peer, MS(500));
    ack_through(t, 1);
    expect_data(t, 2);
}

SCENARIO(chunks_in_a_gap_block_are_not_retransmitted)
{
    script_without_heartbeats(t);
    for (int i = 0; i < 4; i++)
        send_message(t->a, 0, 100);
    peer_drain(t->peer, DATA);
    ack_with_gap(t, -1, 1, 2);
    tlv first = expect_after(t, DATA, RTO);
    assert_int_equal(chunk_count(first.packet, DATA), 2);
    assert_int_equal(data_of(chunk_next(first)).tsn, tsn_a(t, 3));
}

SCENARIO(a_sack_between_the_timeout_and_the_output_cancels_the_retransmission)
{
    script_without_heartbeats(t);
    queue_full(t, 2);
    peer_drain(t->peer, DATA);
    t->net->now += RTO + MS(1);
    plait_advance(t->a->endpoint, t->net->now);
    assert_int_equal(counters_of(t->a).timeouts, 1);
    pkt *p = peer_begin(t->peer);
    pkt_sack(p, (sack_fields){.cumulative = tsn_a(t, 0), .window = 99999});
    pkt_finish(p);
    plait_packet sack = {
        .data = p->data, .size = p->size, .source = t->peer->from, .destination = t->peer->to};
    assert_ok(plait_input(t->a->endpoint, t->net->now, &sack));
    expect_data(t, 1);
    peer_expect_silence(t->peer, MS(500));
}

SCENARIO(chunks_that_the_peer_takes_back_are_sent_again)
{
    script_without_heartbeats(t);
    queue_full(t, 3);
    peer_drain(t->peer, DATA);
    ack_with_gap(t, -1, 1, 2);
    ack_through(t, 0);
    assert_int_equal(status_of(t->a).buffered, 2 * FULL);
    tlv again = peer_await(t->peer, DATA, 2 * RTO);
    assert_int_equal(data_of(again).tsn, tsn_a(t, 1));
    assert_true(sim_is_pattern(data_of(again).payload, FULL, 0, 0));
    ack_through(t, 1);
    assert_int_equal(data_of(peer_await(t->peer, DATA, 4 * RTO)).tsn, tsn_a(t, 2));
    ack_through(t, 2);
    expect_idle(t->a);
}

SCENARIO(a_chunk_taken_back_below_a_gap_block_that_stays_is_sent_again)
{
    script_without_heartbeats(t);
    for (int i = 0; i < 6; i++)
        send_message(t->a, 0, 100);
    peer_drain(t->peer, DATA);
    ack_with_gap(t, -1, 1, 5);
    ack_with_gap(t, -1, 3, 4);
    tlv again = peer_await(t->peer, DATA, 2 * RTO);
    assert_int_equal(chunk_count(again.packet, DATA), 4);
    assert_int_equal(data_of(chunk_next(again)).tsn, tsn_a(t, 1));
}

SCENARIO(gap_blocks_out_of_order_or_overlapping_lose_nothing)
{
    script_without_heartbeats(t);
    for (int i = 0; i < 8; i++)
        send_message(t->a, 0, 10);
    peer_drain(t->peer, DATA);
    pkt_sack(peer_begin(t->peer), (sack_fields){.cumulative = tsn_a(t, -1),
                                                .window = 99999,
                                                .gap_count = 3,
                                                .gaps = {{6, 8}, {2, 3}, {3, 4}}});
    peer_send(t->peer);
    assert_int_equal(data_of(peer_await(t->peer, DATA, 2 * RTO)).tsn, tsn_a(t, 0));
    ack_through(t, 7);
    expect_idle(t->a);
}

/* ---- Fast retransmit ---- */

static void send_singly(scenario *t, int count)
{
    for (int n = 0; n < count; n++) {
        send_message(t->a, 0, 100);
        expect_data(t, n);
    }
}

SCENARIO(the_third_miss_retransmits_once_and_restarts_the_timer)
{
    script_up(t);
    send_singly(t, 10);
    sim_run(t->net, MS(100));
    ack_with_gap(t, -1, 1, 1);
    ack_with_gap(t, -1, 1, 2);
    peer_expect_silence(t->peer, 0);
    ack_with_gap(t, -1, 1, 3);
    assert_int_equal(chunk_count(expect_data(t, 0).packet, DATA), 1);
    for (int last = 4; last < 10; last++)
        ack_with_gap(t, -1, 1, last);
    expect_after(t, DATA, RTO);
    assert_int_equal(counters_of(t->a).fast_recoveries, 1);
}

SCENARIO(only_newly_acknowledged_chunks_count_as_misses)
{
    script_up(t);
    send_singly(t, 5);
    for (int i = 0; i < 5; i++)
        ack_with_gap(t, -1, 1, 4);
    peer_expect_silence(t->peer, MS(500));
}

SCENARIO(chunks_above_the_highest_newly_acknowledged_get_no_miss)
{
    script_up(t);
    send_singly(t, 7);
    for (uint16_t end = 2; end <= 4; end++) {
        pkt_sack(peer_begin(t->peer), (sack_fields){.cumulative = tsn_a(t, -1),
                                                    .window = 99999,
                                                    .gap_count = 2,
                                                    .gaps = {{2, end}, {7, 7}}});
        peer_send(t->peer);
    }
    assert_int_equal(chunk_count(expect_data(t, 0).packet, DATA), 1);
    peer_expect_silence(t->peer, 0);
}

SCENARIO(in_fast_recovery_an_advancing_sack_counts_a_miss_for_every_hole)
{
    script_up(t);
    send_singly(t, 8);
    for (int last = 1; last <= 3; last++)
        ack_with_gap(t, -1, 1, last);
    expect_data(t, 0);
    for (uint16_t end = 6; end <= 7; end++) {
        pkt_sack(peer_begin(t->peer), (sack_fields){.cumulative = tsn_a(t, -1),
                                                    .window = 99999,
                                                    .gap_count = 2,
                                                    .gaps = {{2, 4}, {6, end}}});
        peer_send(t->peer);
    }
    peer_expect_silence(t->peer, 0);
    ack_with_gap(t, 3, 5, 6);
    expect_data(t, 4);
}
