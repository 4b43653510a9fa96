/* Goodput in virtual time: CUBIC (RFC 9438), pacing, growing buffers, and fairness. */
#include "steps.h"

/* A link with one bandwidth-delay product of queue. */
static sim_link_config bottleneck(uint64_t rate, plait_time rtt)
{
    return (sim_link_config){
        .rate = rate, .delay = rtt / 2, .queue = (size_t)(rate / 8 * rtt / SECONDS(1))};
}

static void pair_over(scenario *t, uint64_t rate, plait_time rtt)
{
    scenario_reset(t, 1);
    t->net->record = false;
    pair_new(t, A1, B1);
    pair_links(t, bottleneck(rate, rtt));
}

static sim_flow *start_bulk(scenario *t)
{
    pair_connect(t);
    return sim_add_flow(t->a, t->b, 0, 65536, UINT64_MAX);
}

SCENARIO(a_long_path_is_filled)
{
    pair_over(t, MBIT(100), MS(100));
    assert_in_range(goodput(start_bulk(t), SECONDS(30)), MBIT(88), MBIT(100));
}

SCENARIO(a_fast_path_is_filled)
{
    pair_over(t, MBIT(1000), MS(50));
    sim_flow *flow = start_bulk(t);
    sim_run(t->net, SECONDS(2));
    assert_in_range(goodput(flow, SECONDS(2)), MBIT(850), MBIT(1000));
}

SCENARIO(a_slow_path_is_filled)
{
    pair_over(t, 256000, MS(400));
    assert_in_range(goodput(start_bulk(t), SECONDS(300)), 215000, 256000);
}

SCENARIO(both_directions_flow_at_once)
{
    pair_over(t, MBIT(20), MS(40));
    sim_flow *forth = start_bulk(t);
    sim_flow *back = sim_add_flow(t->b, t->a, 0, 65536, UINT64_MAX);
    assert_true(goodput(forth, SECONDS(15)) > MBIT(14));
    assert_true(goodput(back, SECONDS(15)) > MBIT(14));
}

SCENARIO(the_rfcs_own_algorithm_fills_a_short_path)
{
    for (int plain = 0; plain < 2; plain++) {
        pair_over(t, MBIT(20), MS(40));
        SET(t->a, congestion, PLAIT_CONGESTION_RENO);
        SET(t->a, plain_rfc9260, plain);
        assert_true(goodput(start_bulk(t), SECONDS(30)) > MBIT(16));
    }
}

/* ---- CUBIC ---- */

/* Loses one packet, and returns cwnd as it was when the loss was noticed. */
static uint32_t lose_one(scenario *t)
{
    uint64_t recoveries = counters_of(t->a).fast_recoveries;
    plait_time limit = t->net->now + SECONDS(5);
    uint32_t cwnd = 0;
    lose_next(t->a, DATA, 1);
    while (counters_of(t->a).fast_recoveries == recoveries) {
        cwnd = path_of(t->a, NULL).cwnd;
        assert_true(sim_step(t->net, limit));
    }
    return cwnd;
}

/* Reaches 300 packets of window on a long path without a bottleneck, and loses one. */
static uint32_t cubic_after_loss(scenario *t)
{
    pair_over(t, 0, MS(200));
    SET(t->a, send_buffer, 8 << 20);
    SET(t->b, receive_buffer, 8 << 20);
    start_bulk(t);
    plait_time limit = t->net->now + SECONDS(30);
    while (path_of(t->a, NULL).cwnd < 150 * PMDCS)
        assert_true(sim_step(t->net, limit));
    return lose_one(t);
}

static uint64_t percent_after(scenario *t, plait_time duration, uint32_t of)
{
    sim_run(t->net, duration);
    return (uint64_t)path_of(t->a, NULL).cwnd * 100 / of;
}

static plait_time cube_root_seconds(double x)
{
    plait_time k = 0;
    while ((double)k * (double)k * (double)k < x * 1e18)
        k += MS(10);
    return k;
}

SCENARIO(cubic_cuts_to_seven_tenths_levels_off_at_the_old_window_and_then_probes)
{
    uint32_t peak = cubic_after_loss(t);
    assert_in_range((uint64_t)path_of(t->a, NULL).ssthresh * 100 / peak, 65, 71);
    plait_time k = cube_root_seconds(0.3 * peak / PMDCS / 0.4);
    assert_in_range(percent_after(t, k / 2, peak), 90, 99);
    assert_in_range(percent_after(t, k / 2, peak), 96, 102);
    assert_in_range(percent_after(t, k, peak), 118, 138);
}

SCENARIO(cubic_does_not_count_idle_time_as_growth)
{
    pair_over(t, 0, MS(100));
    sim_flow *flow = start_bulk(t);
    sim_run(t->net, MS(500));
    lose_one(t);
    sim_run(t->net, SECONDS(1));
    flow->interval = MS(900);
    sim_run(t->net, SECONDS(5));
    uint32_t before = path_of(t->a, NULL).cwnd;
    sim_run(t->net, SECONDS(60));
    flow->interval = 0;
    assert_true(percent_after(t, SECONDS(2), before) < 200);
}

SCENARIO(cubic_beats_the_rfcs_algorithm_on_a_long_path_with_rare_loss)
{
    uint64_t rates[2];
    for (int reno = 0; reno < 2; reno++) {
        pair_over(t, MBIT(100), MS(200));
        t->a->uplink->config.loss = 0.0001;
        SET(t->a, congestion, reno ? PLAIT_CONGESTION_RENO : PLAIT_CONGESTION_CUBIC);
        sim_flow *flow = start_bulk(t);
        sim_run(t->net, SECONDS(40));
        rates[reno] = goodput(flow, SECONDS(40));
    }
    assert_true(rates[0] > rates[1] * 5 / 4);
}

/* ---- Pacing ---- */

static size_t longest_burst(scenario *t)
{
    size_t longest = 0;
    size_t burst = 0;
    plait_time time = 0;
    for (size_t i = 0; i < t->net->sent_count; i++) {
        const sim_packet *packet = t->net->sent[i];
        if (packet->sender != t->a)
            continue;
        burst = packet->time == time ? burst + 1 : 1;
        time = packet->time;
        longest = burst > longest ? burst : longest;
    }
    return longest;
}

SCENARIO(an_open_window_is_spread_over_the_round_trip)
{
    pair_over(t, MBIT(20), MS(100));
    pair_connect(t);
    assert_true(sim_finish_flow(sim_add_flow(t->a, t->b, 0, 65536, 100), SECONDS(30)));
    expect_idle(t->a);
    assert_true(path_of(t->a, NULL).cwnd > 100 * PMDCS);
    t->net->record = true;
    assert_true(sim_finish_flow(sim_add_flow(t->a, t->b, 1, 65536, 3), SECONDS(1)));
    assert_in_range(longest_burst(t), 1, 16);
}

SCENARIO(pacing_keeps_batches_large_on_a_fast_path)
{
    pair_over(t, 0, 100);
    t->a->batch = t->b->batch = true;
    pair_connect(t);
    assert_true(sim_finish_flow(sim_add_flow(t->a, t->b, 0, 65536, 100), SECONDS(1)));
    t->net->record = true;
    assert_true(sim_finish_flow(sim_add_flow(t->a, t->b, 1, 65536, 20), SECONDS(1)));
    assert_true(longest_burst(t) >= 40);
}

/* ---- Buffers ---- */

SCENARIO(buffers_grow_for_a_long_path_up_to_their_caps)
{
    pair_over(t, MBIT(100), MS(100));
    SET(t->a, send_buffer_max, 1 << 20);
    SET(t->b, receive_buffer_max, 600000);
    assert_in_range(goodput(start_bulk(t), SECONDS(10)), MBIT(30), MBIT(50));
    assert_in_range(status_of(t->a).send_buffer, 500000, 1 << 20);
    assert_int_equal(status_of(t->b).receive_buffer, 600000);
}

SCENARIO(buffers_stay_small_on_a_short_path)
{
    pair_over(t, MBIT(10), MS(10));
    goodput(start_bulk(t), SECONDS(10));
    assert_int_equal(status_of(t->a).send_buffer, 256 << 10);
    assert_int_equal(status_of(t->b).receive_buffer, 256 << 10);
}

SCENARIO(a_reader_that_does_not_read_gets_no_larger_buffer)
{
    pair_over(t, MBIT(100), MS(100));
    start_bulk(t);
    assert_ok(plait_pause(t->b->endpoint, t->b->assoc));
    sim_run(t->net, SECONDS(10));
    assert_int_equal(status_of(t->b).receive_buffer, 256 << 10);
}

SCENARIO(growth_stays_within_the_budget_and_is_given_back)
{
    enum { BUDGET = 1 << 20 };
    sim_host *clients[3];
    sim_flow *flows[3];
    t->net->record = false;
    t->b = sim_add_host(t->net, B1, PORT_B, &(plait_config){.memory_budget = BUDGET});
    t->b->uplink->config.delay = MS(100);
    for (uint16_t i = 0; i < 3; i++) {
        clients[i] = sim_add_host(t->net, A1, (uint16_t)(6000 + i), NULL);
        assert_ok(sim_connect(clients[i], t->b));
        flows[i] = sim_add_flow(clients[i], t->b, i, 65536, 200);
    }
    sim_run(t->net, SECONDS(2));
    assert_in_range(endpoint_of(t->b).budget_used, BUDGET / 2, BUDGET);
    for (size_t i = 0; i < 3; i++) {
        assert_true(sim_finish_flow(flows[i], SECONDS(30)));
        assert_ok(plait_shutdown(clients[i]->endpoint, clients[i]->assoc));
    }
    sim_run(t->net, SECONDS(5));
    assert_int_equal(endpoint_of(t->b).budget_used, 0);
}

SCENARIO(an_idle_association_gives_its_memory_back)
{
    pair_over(t, MBIT(100), MS(100));
    pair_connect(t);
    sim_run(t->net, SECONDS(5));
    size_t before = t->a->memory.bytes + t->b->memory.bytes;
    assert_true(sim_finish_flow(sim_add_flow(t->a, t->b, 0, 65536, 300), SECONDS(30)));
    sim_run(t->net, SECONDS(120));
    assert_true(t->a->memory.peak_bytes > 1 << 20);
    assert_in_range(t->a->memory.bytes + t->b->memory.bytes, 0, before + (64 << 10));
    assert_int_equal(endpoint_of(t->a).budget_used + endpoint_of(t->b).budget_used, 0);
}

/* ---- Fairness ---- */

static sim_flow *join_bottleneck(scenario *t, sim_link *shared, uint16_t port,
                                 plait_congestion kind)
{
    sim_host *from = sim_add_host(t->net, A1, port, NULL);
    sim_host *to = sim_add_host(t->net, B1, port, NULL);
    /* A little jitter, since drop-tail queues lock exactly periodic flows into one phase. */
    from->uplink->next = shared;
    to->uplink->config = (sim_link_config){.delay = MS(20), .reorder = 1, .reorder_delay = 500};
    SET(from, congestion, kind);
    assert_ok(sim_connect(from, to));
    return sim_add_flow(from, to, 0, 16384, UINT64_MAX);
}

SCENARIO(a_late_flow_gets_its_share_of_a_bottleneck)
{
    static const plait_congestion kinds[] = {PLAIT_CONGESTION_CUBIC, PLAIT_CONGESTION_RENO};
    for (size_t i = 0; i < COUNT(kinds); i++) {
        scenario_reset(t, 1);
        t->net->record = false;
        sim_link *shared = sim_add_link(t->net, bottleneck(MBIT(20), MS(40)));
        sim_flow *early = join_bottleneck(t, shared, 6000, PLAIT_CONGESTION_CUBIC);
        sim_run(t->net, SECONDS(5));
        sim_flow *late = join_bottleneck(t, shared, 6001, kinds[i]);
        sim_run(t->net, SECONDS(15));
        uint64_t before = early->bytes;
        uint64_t late_rate = goodput(late, SECONDS(40));
        uint64_t total = late_rate + (early->bytes - before) * 8 / 40;
        assert_true(total > MBIT(18));
        assert_in_range(late_rate * 100 / total, i ? 30 : 40, i ? 70 : 60);
    }
}
