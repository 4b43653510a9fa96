/* Whole transfers between two endpoints over bad networks. */
#include "steps.h"

static void finish(sim_flow *flow)
{
    assert_true(sim_finish_flow(flow, SECONDS(3600)));
    expect_idle(flow->from);
    assert_int_equal(status_of(flow->to).unread, 0);
}

SCENARIO(messages_of_every_awkward_size_arrive_whole)
{
    static const size_t sizes[] = {1,        2,        3,     4,     FULL - 1, FULL,
                                   FULL + 1, 2 * FULL, 65535, 65536, 100001};
    for (int v6 = 0; v6 < 2; v6++) {
        scenario_reset(t, 1);
        pair_new(t, v6 ? A6 : A1, v6 ? B6 : B1);
        pair_connect(t);
        for (size_t i = 0; i < COUNT(sizes); i++) {
            send_message(t->a, 0, sizes[i]);
            expect_message(t->b, 0, sizes[i]);
        }
    }
}

SCENARIO(a_message_far_larger_than_both_buffers_arrives)
{
    pair_new(t, A1, B1);
    t->net->record = false;
    SET(t->a, send_buffer_max, 256 << 10);
    SET(t->b, receive_buffer_max, 256 << 10);
    t->a->uplink->config.loss = 0.01;
    pair_connect(t);
    finish(sim_add_flow(t->a, t->b, 0, 8 << 20, 2));
    assert_true(t->a->memory.peak_bytes < 1 << 20 && t->b->memory.peak_bytes < 1 << 20);
}

SCENARIO(the_smallest_receive_buffer_still_works)
{
    pair_new(t, A1, B1);
    SET(t->b, receive_buffer, 1500);
    SET(t->b, receive_buffer_max, 1500);
    pair_connect(t);
    finish(sim_add_flow(t->a, t->b, 0, 10000, 10));
}

SCENARIO(tsns_and_ssns_wrap_under_loss)
{
    pair_new(t, A1, B1);
    t->net->record = false;
    SET(t->a, initial_tsn, UINT32_MAX - 65000);
    pair_connect(t);
    t->a->uplink->config.loss = 0.02;
    finish(sim_add_flow(t->a, t->b, 0, 8, 140000));
}

SCENARIO(streams_in_both_directions_survive_every_fault_at_once)
{
    for (uint64_t seed = 0; seed < 24; seed++) {
        sim_flow *flows[6];
        scenario_reset(t, seed);
        pair_new(t, A1, B1);
        SET(t->a, plain_rfc9260, seed & 1);
        t->b->batch = seed & 2;
        t->a->output_capacity = seed & 4 ? 1500 : PLAIT_MAX_RUN_SIZE;
        pair_connect(t);
        pair_links(t, (sim_link_config){.rate = MBIT(10),
                                        .queue = 30000,
                                        .delay = MS(10),
                                        .loss = 0.05,
                                        .duplicate = 0.05,
                                        .corrupt = 0.02,
                                        .reorder = 0.1,
                                        .reorder_delay = MS(30),
                                        .mark = 0.01});
        for (size_t i = 0; i < COUNT(flows); i++) {
            size_t size = 1 + sim_random_below(t->net, i < 2 ? 100 : 6000);
            flows[i] =
                sim_add_flow(i % 2 ? t->b : t->a, i % 2 ? t->a : t->b, (uint16_t)i, size, 40);
            flows[i]->options.flags = i >= 4 ? PLAIT_SEND_UNORDERED : 0;
        }
        for (size_t i = 0; i < COUNT(flows); i++)
            assert_true(sim_finish_flow(flows[i], SECONDS(3600)));
        expect_idle(t->a);
        expect_idle(t->b);
    }
}

static void upset_something(scenario *t)
{
    uint32_t choice = sim_random_below(t->net, 4);
    bool on = sim_chance(t->net, 0.4);
    if (choice < 2)
        sim_set_down(t->net, choice ? B2 : B1, on);
    else if (choice == 2)
        assert_ok((on ? plait_pause : plait_resume)(t->b->endpoint, t->b->assoc));
    else
        t->a->uplink->config.loss = t->b->uplink->config.loss = on ? 0.2 : 0;
}

/* With heartbeats off, only the timers of the data can restart a stalled transfer. */
SCENARIO(loss_failover_and_a_closing_window_never_stall_a_transfer)
{
    for (uint64_t seed = 0; seed < 40; seed++) {
        scenario_reset(t, seed);
        pair_new(t, A1 " " A2, B1 " " B2);
        pair_links(t, (sim_link_config){.rate = MBIT(2), .queue = 20000, .delay = MS(10)});
        SET(t->a, plain_rfc9260, seed & 1);
        SET(t->a, max_retransmits, 1000);
        SET(t->b, receive_buffer, 20000);
        SET(t->b, receive_buffer_max, 20000);
        pair_connect_dual(t);
        SET_PATHS(t->a, heartbeats, false);
        SET_PATHS(t->b, heartbeats, false);
        t->net->record = false;
        sim_flow *flow = sim_add_flow(t->a, t->b, 0, 3000, 400);
        for (int i = 0; i < 40; i++) {
            upset_something(t);
            sim_run(t->net, MS(sim_random_below(t->net, 700)));
            if (status_of(t->a).buffered)
                assert_true(plait_deadline(t->a->endpoint) <= t->net->now + SECONDS(61));
        }
        sim_set_down(t->net, B1, false);
        sim_set_down(t->net, B2, false);
        assert_ok(plait_resume(t->b->endpoint, t->b->assoc));
        finish(flow);
    }
}

SCENARIO(an_outage_shorter_than_the_limits_loses_nothing)
{
    pair_up(t);
    sim_flow *flow = sim_add_flow(t->a, t->b, 0, 5000, 200);
    sim_run(t->net, MS(50));
    sim_set_down(t->net, B1, true);
    sim_run(t->net, SECONDS(200));
    sim_set_down(t->net, B1, false);
    finish(flow);
}

SCENARIO(a_steady_flow_allocates_nothing_for_each_packet)
{
    static const size_t sizes[] = {100, 1024};
    for (size_t i = 0; i < COUNT(sizes); i++) {
        scenario_reset(t, 1);
        t->net->record = false;
        pair_new(t, A1, B1);
        pair_links(t, (sim_link_config){.rate = MBIT(200), .delay = 100, .queue = 20000});
        pair_connect(t);
        sim_flow *flow = sim_add_flow(t->a, t->b, 0, sizes[i], UINT64_MAX);
        sim_run(t->net, SECONDS(2));
        uint64_t calls = t->a->memory.calls + t->b->memory.calls;
        uint64_t packets = t->a->uplink->packets;
        assert_true(goodput(flow, SECONDS(2)) > MBIT(120));
        assert_in_range(t->a->memory.calls + t->b->memory.calls - calls, 0,
                        (t->a->uplink->packets - packets) / 20);
    }
}
