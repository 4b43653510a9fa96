/* RFC 9260 section 7.3 and RFC 8899: the path MTU. */
#include "steps.h"

static void pair_through(scenario *t, uint32_t interface_mtu, sim_link_config link)
{
    pair_new(t, A1, B1);
    t->a->mtu = t->b->mtu = interface_mtu;
    link.delay = MS(10);
    pair_links(t, link);
    pair_connect(t);
}

static void transfer(scenario *t, uint16_t stream)
{
    assert_true(sim_finish_flow(sim_add_flow(t->a, t->b, stream, 20000, 20), SECONDS(120)));
    expect_idle(t->a);
}

static void assert_mtu_near(scenario *t, uint32_t mtu)
{
    assert_in_range(path_of(t->a, NULL).mtu, mtu - 32, mtu);
}

SCENARIO(probing_finds_the_mtu_with_or_without_icmp)
{
    static const uint32_t mtus[] = {1280, 1400, 1492, 1500, 4000, 9000};
    for (size_t i = 0; i < 2 * COUNT(mtus); i++) {
        scenario_reset(t, i);
        pair_through(t, 9000, (sim_link_config){.mtu = mtus[i / 2], .icmp = i % 2});
        transfer(t, 0);
        sim_run(t->net, SECONDS(300));
        transfer(t, 1);
        assert_mtu_near(t, mtus[i / 2]);
    }
}

SCENARIO(a_probe_is_a_padded_heartbeat_whose_loss_counts_for_nothing)
{
    pair_through(t, 9000, (sim_link_config){.mtu = 1400});
    transfer(t, 0);
    sim_run(t->net, SECONDS(300));
    const sim_packet *probe = nth_sent(t->a, PAD, 0).packet;
    assert_non_null(probe);
    assert_true(packet_has(probe, HEARTBEAT) && !packet_has(probe, DATA) && !probe->may_fragment);
    assert_true(t->a->uplink->too_big > 0);
    assert_int_equal(path_of(t->a, NULL).errors, 0);
    for (const plait_event *event; (event = sim_take_event(t->a, PLAIT_EVENT_PATH));)
        assert_int_equal(event->as.path.change, PLAIT_PATH_MTU_CHANGED);
}

SCENARIO(a_probe_waits_a_second_however_short_the_rto)
{
    pair_new(t, A1, B1);
    SET(t->a, rto_min_ms, 10);
    t->a->uplink->config.mtu = 1400;
    pair_connect(t);
    sim_run(t->net, MS(900));
    assert_int_equal(count_sent(t->a, PAD), 1);
}

SCENARIO(no_packet_exceeds_what_the_route_allows)
{
    pair_through(t, 1400, (sim_link_config){0});
    transfer(t, 0);
    sim_run(t->net, SECONDS(1500));
    for (size_t i = 0; i < t->net->sent_count; i++)
        assert_true(sim_wire_size(t->net->sent[i]) <= 1400);
    assert_int_equal(path_of(t->a, NULL).mtu, 1400);
}

SCENARIO(a_larger_mtu_is_found_at_the_next_search)
{
    pair_through(t, 1500, (sim_link_config){.mtu = 1300});
    sim_add_flow(t->a, t->b, 0, 3000, UINT64_MAX)->interval = SECONDS(1);
    sim_run(t->net, SECONDS(200));
    assert_mtu_near(t, 1300);
    t->a->uplink->config.mtu = 1500;
    sim_run(t->net, SECONDS(700));
    assert_int_equal(path_of(t->a, NULL).mtu, 1500);
}

static sim_flow *shrink_under_a_transfer(scenario *t, sim_link_config link)
{
    pair_through(t, 1500, (sim_link_config){.rate = MBIT(10), .queue = 30000});
    sim_flow *flow = sim_add_flow(t->a, t->b, 0, 20000, 300);
    sim_run(t->net, SECONDS(2));
    assert_int_equal(path_of(t->a, NULL).mtu, 1500);
    link.delay = MS(10);
    t->a->uplink->config = link;
    return flow;
}

SCENARIO(a_transfer_survives_an_mtu_that_shrinks_with_icmp)
{
    sim_flow *flow = shrink_under_a_transfer(t, (sim_link_config){.mtu = 1300, .icmp = true});
    assert_true(sim_finish_flow(flow, SECONDS(10)));
    assert_true(t->a->uplink->fragmented > 0);
    assert_mtu_near(t, 1300);
    assert_int_equal(counters_of(t->a).timeouts, 0);
}

SCENARIO(a_transfer_survives_a_black_hole)
{
    static const uint32_t mtus[] = {1300, 576};
    for (size_t i = 0; i < COUNT(mtus); i++) {
        scenario_reset(t, 1);
        sim_flow *flow = shrink_under_a_transfer(t, (sim_link_config){.mtu = mtus[i]});
        assert_true(sim_finish_flow(flow, SECONDS(120)));
        assert_true(t->a->uplink->fragmented > 0);
        assert_true(path_of(t->a, NULL).mtu <= mtus[i]);
    }
}

SCENARIO(chunks_that_can_no_longer_cross_are_reported)
{
    for (int icmp = 0; icmp < 2; icmp++) {
        scenario_reset(t, 1);
        shrink_under_a_transfer(t,
                                (sim_link_config){.mtu = 1300, .icmp = icmp, .no_fragments = true});
        expect_closed(t->a, PLAIT_ERR_MTU);
        assert_int_equal(expect_event(t->a, PLAIT_EVENT_SEND_FAILED)->error, PLAIT_ERR_MTU);
    }
}

SCENARIO(the_mtu_comes_back_after_an_outage_that_looked_like_a_black_hole)
{
    sim_flow *flow = shrink_under_a_transfer(t, (sim_link_config){.down = true});
    sim_run(t->net, SECONDS(20));
    t->a->uplink->config.down = false;
    assert_true(sim_finish_flow(flow, SECONDS(60)));
    sim_run(t->net, SECONDS(60));
    assert_int_equal(path_of(t->a, NULL).mtu, 1500);
}

SCENARIO(an_mtu_set_before_connecting_holds_for_every_later_path)
{
    pair_new(t, A1 " " A2, B1 " " B2);
    SET_PATHS(t->a, mtu, 700);
    pair_connect_dual(t);
    plait_address added = sim_plug(t->b, B3);
    sim_plug(t->a, A3);
    assert_ok(plait_add_address(t->b->endpoint, PLAIT_ENDPOINT, &added));
    expect_path_event(t->a, PLAIT_PATH_ADDED, B3);
    transfer(t, 0);
    assert_int_equal(path_of(t->a, B2).mtu, 700);
    assert_int_equal(path_of(t->a, B3).mtu, 700);
    for (size_t i = 0; i < t->net->sent_count; i++)
        assert_true(t->net->sent[i]->sender != t->a || sim_wire_size(t->net->sent[i]) <= 700);
    assert_int_equal(count_sent(t->a, PAD), 0);
}

SCENARIO(fragments_fit_the_narrowest_path)
{
    script_up_dual(t);
    plait_path_settings narrow = path_settings_of(t->a);
    narrow.mtu = 1000;
    assert_ok(plait_set_path_settings(t->a->endpoint, t->a->assoc, &t->peer->host->addresses[1],
                                      &narrow));
    assert_int_equal(path_of(t->a, B1).mtu, 1500);
    send_message(t->a, 0, 3000);
    assert_int_equal(data_of(expect_data(t, 0)).size, 1000 - 48);
    peer_drain(t->peer, DATA);
    const sim_packet *again = expect_after(t, DATA, RTO).packet;
    assert_true(sim_wire_size(again) <= 1000 && !again->may_fragment);
}

SCENARIO(an_odd_mtu_is_never_exceeded)
{
    for (uint32_t mtu = 513; mtu < 516; mtu++) {
        scenario_reset(t, mtu);
        pair_new(t, A1, B1);
        SET_PATHS(t->a, mtu, mtu);
        pair_connect(t);
        t->a->uplink->config.mtu = mtu;
        sim_add_flow(t->b, t->a, 0, 333, 500);
        transfer(t, 0);
        assert_int_equal(t->a->uplink->too_big + t->a->uplink->fragmented, 0);
    }
}

SCENARIO(the_largest_mtu_is_the_last_whole_word_of_an_ip_packet)
{
    pair_through(t, 65536, (sim_link_config){.mtu = 65536});
    assert_true(sim_finish_flow(sim_add_flow(t->a, t->b, 0, 200000, 10), SECONDS(120)));
    sim_run(t->net, SECONDS(5));
    assert_int_equal(path_of(t->a, NULL).mtu, 65532);
    send_message(t->a, 1, 200000);
    expect_idle(t->a);
    assert_int_equal(counters_of(t->a).retransmitted_chunks, 0);
}
