/* RFC 9260 section 7.2, to the letter, and ECN (RFC 4960 appendix A). */
#include "steps.h"

static uint32_t cwnd_of(scenario *t)
{
    return path_of(t->a, NULL).cwnd;
}

/* Keeps the sender's window full, and returns how many chunks left. */
static int fill(scenario *t)
{
    while (status_of(t->a).unsent < 100 * FULL)
        queue_full(t, 1);
    return (int)peer_drain(t->peer, DATA);
}

static int script_with_wide_window(scenario *t)
{
    script_up(t);
    SET_PATHS(t->a, heartbeats, false);
    int next = grow_window(t, 40000);
    SET(t->a, max_burst, 0);
    return next;
}

/* Loses chunk `n`, up to its fast retransmission. */
static void lose(scenario *t, int n)
{
    for (int last = n + 1; last <= n + 3; last++) {
        peer_drain(t->peer, DATA);
        ack_with_gap(t, n - 1, n + 1, last);
    }
    expect_data(t, n);
}

SCENARIO(the_initial_window_depends_on_family_and_mtu)
{
    static const struct {
        const char *a, *b;
        uint32_t mtu, cwnd;
    } cases[] = {{A1, B1, 1500, 4404},
                 {A6, B6, 1500, 4344},
                 {A1, B1, 600, 4 * 568},
                 {A1, B1, 9000, 2 * 8968}};
    for (size_t i = 0; i < COUNT(cases); i++) {
        scenario_reset(t, 1);
        script_new(t, cases[i].a, cases[i].b);
        t->a->mtu = 9000;
        SET_PATHS(t->a, mtu, cases[i].mtu);
        peer_connect(t->peer);
        assert_int_equal(cwnd_of(t), cases[i].cwnd);
        assert_true(path_of(t->a, NULL).ssthresh >= t->peer->init.window);
    }
}

SCENARIO(one_packet_may_overrun_the_window)
{
    script_up(t);
    SET(t->a, max_burst, 0);
    send_message(t->a, 0, 4);
    expect_data(t, 0);
    assert_int_equal(fill(t), 3);
    assert_in_range(path_of(t->a, NULL).in_flight, 4404 + 1, 4404 + PMDCS - 1);
}

SCENARIO(slow_start_adds_what_was_acknowledged_up_to_one_packet)
{
    script_up(t);
    send_message(t->a, 0, 84);
    expect_data(t, 0);
    fill(t);
    ack_through(t, 0);
    assert_int_equal(cwnd_of(t), 4404 + 100);
    fill(t);
    ack_through(t, 3);
    assert_int_equal(cwnd_of(t), 4404 + 100 + PMDCS);
}

SCENARIO(a_window_that_is_not_full_does_not_grow)
{
    for (int plain = 0; plain < 2; plain++) {
        script_in(t, PLAIT_STATE_ESTABLISHED);
        SET(t->a, plain_rfc9260, plain);
        uint32_t before = cwnd_of(t);
        for (int n = 0; n < 50; n++) {
            queue_full(t, 1);
            sim_run(t->net, MS(10));
            ack_through(t, n);
        }
        assert_int_equal(cwnd_of(t), before);
    }
}

SCENARIO(max_burst_limits_what_one_sack_releases)
{
    int n = script_with_wide_window(t);
    n += fill(t);
    SET(t->a, max_burst, 4);
    ack_through(t, n - 1);
    assert_int_equal(peer_drain(t->peer, DATA), 4);
    assert_true(cwnd_of(t) > 40000);
}

SCENARIO(a_loss_halves_the_window_once_for_each_recovery)
{
    int n = script_with_wide_window(t);
    int sent = fill(t);
    lose(t, n);
    uint32_t halved = cwnd_of(t);
    assert_int_equal(path_of(t->a, NULL).ssthresh, halved);
    assert_in_range(halved, (uint32_t)(sent - 1) * PMDCS / 2, (uint32_t)(sent + 3) * PMDCS / 2);
    assert_true(path_of(t->a, NULL).in_flight > halved);
    for (int last = n + 6; last < n + 12; last++)
        ack_with_gap(t, n + 4, n + 6, last);
    assert_int_equal(cwnd_of(t), halved);

    peer_drain(t->peer, DATA);
    n = (int)(status_of(t->a).next_tsn - tsn_a(t, 0));
    ack_through(t, n - 1);
    fill(t);
    lose(t, n);
    assert_true(cwnd_of(t) < halved * 2 / 3);
}

SCENARIO(a_loss_leaves_at_least_four_packets)
{
    script_up(t);
    for (int i = 0; i < 4; i++)
        send_message(t->a, 0, 100);
    lose(t, 0);
    assert_int_equal(cwnd_of(t), 4 * PMDCS);
}

SCENARIO(a_timeout_leaves_one_packet)
{
    script_with_wide_window(t);
    fill(t);
    uint32_t before = cwnd_of(t);
    expect_after(t, DATA, RTO);
    peer_expect_silence(t->peer, MS(500));
    assert_int_equal(cwnd_of(t), PMDCS);
    assert_int_equal(path_of(t->a, NULL).ssthresh, before / 2);
}

/* Acknowledges one chunk at a time from `*n` until cwnd grows; returns the bytes that it took. */
static uint32_t bytes_until_growth(scenario *t, int *n)
{
    uint32_t before = cwnd_of(t);
    uint32_t bytes = 0;
    for (; cwnd_of(t) == before; bytes += PMDCS) {
        assert_true(bytes < 4 * before);
        fill(t);
        ack_through(t, (*n)++);
    }
    assert_int_equal(cwnd_of(t), before + PMDCS);
    return bytes;
}

/* Loses chunk `n`, recovers with data still in flight, and takes the one step of slow start that
 * section 7.2.1 allows at ssthresh. Returns the first chunk that is unacknowledged. */
static int recover_into_avoidance(scenario *t, int n)
{
    fill(t);
    lose(t, n);
    int exit_point = (int)(status_of(t->a).next_tsn - tsn_a(t, 1));
    ack_with_gap(t, n - 1, n + 1, exit_point);
    fill(t);
    ack_through(t, exit_point);
    n = exit_point + 1;
    if (cwnd_of(t) == path_of(t->a, NULL).ssthresh)
        bytes_until_growth(t, &n);
    return n;
}

SCENARIO(congestion_avoidance_adds_one_packet_for_each_window)
{
    int n = recover_into_avoidance(t, script_with_wide_window(t));
    for (int round = 0; round < 5; round++) {
        uint32_t cwnd = cwnd_of(t);
        assert_in_range(bytes_until_growth(t, &n), cwnd - PMDCS, cwnd + PMDCS);
    }
}

SCENARIO(a_loss_clears_partial_bytes_acked)
{
    int n = recover_into_avoidance(t, script_with_wide_window(t));
    for (uint32_t bytes = 6 * PMDCS; bytes < cwnd_of(t); bytes += PMDCS) {
        fill(t);
        ack_through(t, n++);
    }
    n = recover_into_avoidance(t, n);
    uint32_t cwnd = cwnd_of(t);
    assert_true(bytes_until_growth(t, &n) >= cwnd - PMDCS);
}

SCENARIO(an_idle_window_halves_once_for_each_rto)
{
    for (int rtos = 1; rtos <= 8; rtos *= 8) {
        scenario_reset(t, 1);
        script_with_wide_window(t);
        uint32_t before = cwnd_of(t);
        sim_run(t->net, (plait_time)rtos * RTO + MS(10));
        fill(t);
        assert_int_equal(cwnd_of(t), rtos == 1 ? before / 2 : 4 * PMDCS);
        assert_int_equal(path_of(t->a, NULL).ssthresh, before);
    }
}

SCENARIO(a_new_dscp_marks_packets_and_resets_the_window)
{
    int n = script_with_wide_window(t);
    SET_PATHS(t->a, dscp, 46);
    assert_int_equal(cwnd_of(t), 4404);
    queue_full(t, 1);
    assert_int_equal(expect_data(t, n).packet->dscp, 46);
}

SCENARIO(a_new_source_address_resets_the_window)
{
    script_new(t, A1 " " A2, B1);
    peer_connect(t->peer);
    grow_window(t, 40000);
    assert_ok(plait_delete_address(t->a->endpoint, PLAIT_ENDPOINT, &t->a->addresses[0]));
    queue_full(t, 1);
    assert_address(peer_expect(t->peer, DATA).packet->source, A2);
    assert_int_equal(cwnd_of(t), 4404);
}

/* ---- ECN ---- */

static void offer_ecn(peer *self, pkt *p)
{
    (void)self;
    pkt_param(p, PARAM_ECN, NULL, 0);
}

static void script_with_ecn(scenario *t)
{
    script_new(t, A1, B1);
    t->peer->add_params = offer_ecn;
    peer_connect(t->peer);
    SET_PATHS(t->a, heartbeats, false);
}

SCENARIO(ecn_marks_only_first_transmissions_of_data)
{
    script_with_ecn(t);
    assert_int_equal(param_count(t->peer->their_init, PARAM_ECN), 1);
    assert_int_equal(t->peer->their_init.packet->ecn, PLAIT_ECN_NONE);
    send_nth(t, 0, 10);
    assert_int_equal(peer_expect(t->peer, SACK).packet->ecn, PLAIT_ECN_NONE);
    queue_full(t, 1);
    assert_int_equal(expect_data(t, 0).packet->ecn, PLAIT_ECN_ECT0);
    assert_int_equal(expect_after(t, DATA, RTO).packet->ecn, PLAIT_ECN_NONE);
}

SCENARIO(ecn_is_not_used_unless_both_offer_it)
{
    script_up(t);
    queue_full(t, 1);
    assert_int_equal(expect_data(t, 0).packet->ecn, PLAIT_ECN_NONE);
    t->peer->ecn = PLAIT_ECN_CE;
    send_nth(t, 0, 10);
    assert_int_equal(count_sent(t->a, ECNE), 0);
}

static tlv echo_for(scenario *t, int n, uint8_t ecn)
{
    size_t before = count_sent(t->a, ECNE);
    t->peer->ecn = ecn;
    send_fragment(t, n, FLAG_WHOLE | FLAG_I, (uint16_t)n, 0, 10);
    t->peer->ecn = PLAIT_ECN_NONE;
    return nth_sent(t->a, ECNE, before);
}

SCENARIO(a_mark_is_echoed_until_a_cwr_covers_it)
{
    script_with_ecn(t);
    assert_null(echo_for(t, 0, PLAIT_ECN_ECT0).value);
    assert_int_equal(get32(echo_for(t, 1, PLAIT_ECN_CE).value), tsn_b(t, 1));
    assert_non_null(echo_for(t, 2, PLAIT_ECN_ECT0).value);
    peer_chunk_u32(t->peer, CWR, tsn_b(t, 0));
    assert_non_null(echo_for(t, 3, PLAIT_ECN_ECT0).value);
    peer_chunk_u32(t->peer, CWR, tsn_b(t, 1));
    assert_null(echo_for(t, 4, PLAIT_ECN_ECT0).value);
}

SCENARIO(an_echo_halves_the_window_once_for_each_flight_and_is_answered)
{
    script_with_ecn(t);
    int n = grow_window(t, 40000);
    queue_full(t, 4);
    peer_drain(t->peer, DATA);
    uint32_t before = cwnd_of(t);
    for (int i = 0; i < 3; i++) {
        peer_chunk_u32(t->peer, ECNE, tsn_a(t, n + i));
        assert_true(get32(peer_expect(t->peer, CWR).value) - tsn_a(t, n + i) < 4);
        assert_int_equal(cwnd_of(t), before / 2);
    }
    ack_through(t, n + 3);
    queue_full(t, 1);
    peer_chunk_u32(t->peer, ECNE, tsn_a(t, n + 4));
    assert_int_equal(cwnd_of(t), before / 4);
    assert_int_equal(counters_of(t->a).ecn_reductions, 2);
    assert_int_equal(counters_of(t->a).retransmitted_chunks, 0);
}

SCENARIO(marks_keep_a_queue_short_without_loss)
{
    pair_new(t, A1, B1);
    t->net->record = false;
    pair_links(t, (sim_link_config){
                      .rate = MBIT(20), .delay = MS(10), .queue = 1000000, .mark_queue = 40000});
    pair_connect(t);
    sim_flow *flow = sim_add_flow(t->a, t->b, 0, 16384, UINT64_MAX);
    sim_run(t->net, SECONDS(2));
    t->a->uplink->peak_queue = 0;
    assert_true(goodput(flow, SECONDS(10)) > MBIT(17));
    assert_true(t->a->uplink->peak_queue < 80000);
    assert_int_equal(counters_of(t->a).retransmitted_chunks, 0);
}
