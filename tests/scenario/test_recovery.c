/* Time-based loss detection and tail-loss probes (after RFC 8985), and `plain_rfc9260`. */
#include "steps.h"

#define RTT MS(20)

static void pair_warm(scenario *t, bool plain)
{
    scenario_reset(t, 1);
    pair_new(t, A1, B1);
    SET_PATHS(t->a, mtu, 1500);
    SET(t->a, plain_rfc9260, plain);
    pair_connect(t);
    send_message(t->a, 0, 60000);
    expect_message(t->b, 0, 60000);
    expect_idle(t->a);
}

static plait_time time_to_deliver(scenario *t, size_t size)
{
    plait_time start = t->net->now;
    send_message(t->a, 0, size);
    expect_message(t->b, 0, size);
    return t->net->now - start;
}

typedef struct victim {
    uint32_t first, last; /* TSNs */
    int times;            /* packets to lose */
} victim;

static bool lose_victim(sim *net, sim_packet *packet)
{
    victim *v = net->context;
    tlv data = chunk_find(packet, DATA);
    return !data.value || data_of(data).tsn - v->first > v->last - v->first || v->times-- <= 0;
}

/* Sends ten full chunks, and loses `times` packets of those from `first` to `last`. */
static plait_time time_with_loss(scenario *t, bool plain, uint32_t first, uint32_t last, int times)
{
    pair_warm(t, plain);
    uint32_t next = status_of(t->a).next_tsn;
    victim v = {next + first, next + last, times};
    t->net->context = &v;
    t->net->filter = lose_victim;
    plait_time taken = time_to_deliver(t, 10 * FULL);
    t->net->filter = NULL;
    assert_true(v.times <= 0);
    return taken;
}

SCENARIO(a_lost_last_packet_costs_a_probe_and_not_a_timeout)
{
    assert_true(time_with_loss(t, false, 9, 9, 1) < MS(200) + 6 * RTT);
    assert_int_equal(counters_of(t->a).tail_probes, 1);
    assert_int_equal(counters_of(t->a).timeouts, 0);

    assert_true(time_with_loss(t, true, 9, 9, 1) >= RTO);
    assert_int_equal(counters_of(t->a).tail_probes, 0);
}

SCENARIO(one_probe_repairs_a_whole_lost_tail)
{
    assert_true(time_with_loss(t, false, 4, 9, 6) < 10 * RTT);
    assert_int_equal(counters_of(t->a).timeouts, 0);
}

SCENARIO(a_loss_with_too_few_packets_behind_it_is_found_by_time)
{
    assert_true(time_with_loss(t, false, 8, 8, 1) < 5 * RTT);
    assert_true(time_with_loss(t, true, 8, 8, 1) >= RTO);
}

SCENARIO(a_lost_retransmission_does_not_cost_a_timeout)
{
    assert_true(time_with_loss(t, false, 1, 1, 2) < MS(200) + 8 * RTT);
    assert_int_equal(counters_of(t->a).timeouts, 0);
    assert_true(time_with_loss(t, true, 1, 1, 2) >= RTO);
}

SCENARIO(each_retransmission_of_the_earliest_chunk_restarts_the_timer)
{
    pair_warm(t, false);
    pair_links(t, (sim_link_config){.delay = MS(300)});
    sim_flow *flow = sim_add_flow(t->a, t->b, 0, 500, 1200);
    flow->interval = MS(50);
    sim_run(t->net, SECONDS(20));
    assert_int_equal(path_of(t->a, NULL).rto, RTO);
    uint32_t next = status_of(t->a).next_tsn;
    uint64_t timeouts = counters_of(t->a).timeouts;
    victim v = {next, next, 2};
    t->net->context = &v;
    t->net->filter = lose_victim;
    assert_true(sim_finish_flow(flow, SECONDS(60)));
    assert_true(v.times < 0);
    assert_int_equal(counters_of(t->a).timeouts, timeouts);
}

SCENARIO(a_loss_that_a_probe_repaired_still_reduces_the_window)
{
    pair_warm(t, false);
    uint32_t before = path_of(t->a, NULL).cwnd;
    lose_next(t->a, DATA, 1);
    time_to_deliver(t, 100);
    time_to_deliver(t, 100);
    expect_idle(t->a);
    assert_int_equal(counters_of(t->a).tail_probes, 1);
    assert_true(path_of(t->a, NULL).cwnd < before);
}

SCENARIO(a_delayed_sack_draws_no_probe)
{
    pair_warm(t, false);
    for (size_t size = 100; size < 8000; size += 700) {
        time_to_deliver(t, size);
        sim_run(t->net, MS(500));
    }
    assert_int_equal(counters_of(t->a).retransmitted_chunks, 0);
}

SCENARIO(probes_do_not_hide_a_longer_round_trip)
{
    pair_warm(t, false);
    SET_PATHS(t->a, heartbeats, false);
    pair_links(t, (sim_link_config){.delay = MS(200)});
    for (int i = 0; i < 30; i++) {
        time_to_deliver(t, 100);
        sim_run(t->net, SECONDS(1));
    }
    assert_true(path_of(t->a, NULL).srtt > MS(300));
    assert_in_range(counters_of(t->a).tail_probes, 1, 6);
}

SCENARIO(probes_do_not_put_off_the_timeout)
{
    pair_warm(t, false);
    t->a->uplink->config.down = true;
    send_message(t->a, 0, 5 * FULL);
    sim_run(t->net, RTO + 4 * RTT);
    assert_in_range(counters_of(t->a).tail_probes, 1, 2);
    assert_int_equal(counters_of(t->a).timeouts, 1);
}

SCENARIO(mild_reordering_causes_few_retransmissions)
{
    pair_new(t, A1, B1);
    t->net->record = false;
    pair_links(t, (sim_link_config){
                      .rate = MBIT(50), .delay = MS(20), .reorder = 0.05, .reorder_delay = MS(4)});
    pair_connect(t);
    assert_true(sim_finish_flow(sim_add_flow(t->a, t->b, 0, 16384, 2000), SECONDS(12)));
    plait_counters counters = counters_of(t->a);
    assert_true(counters.retransmitted_chunks < counters.data_chunks_sent / 200);
}
