/* RFC 9260 section 6.4 and RFC 7829: choosing among paths, and failing over. */
#include "steps.h"

static void send_to(scenario *t, int n, const char *ip)
{
    send_message(t->a, 0, 100);
    tlv data = peer_await(t->peer, DATA, 0);
    assert_int_equal(data_of(data).tsn, tsn_a(t, n));
    assert_address(data.packet->destination, ip);
}

/* Times out one chunk on the primary, and acknowledges its retransmission. */
static void fail_primary_once(scenario *t, int n)
{
    send_to(t, n, B1);
    assert_address(peer_await(t->peer, DATA, SECONDS(61)).packet->destination, B2);
    ack_through(t, n);
}

static tlv await_heartbeat_to(scenario *t, const char *ip)
{
    for (;;) {
        tlv heartbeat = peer_await(t->peer, HEARTBEAT, SECONDS(200));
        if (sim_address_is(&heartbeat.packet->destination, ip))
            return heartbeat;
        peer_answer_heartbeat(t->peer, heartbeat);
    }
}

SCENARIO(data_takes_the_primary_unless_the_user_names_a_path)
{
    script_up_dual(t);
    const plait_address *second = &t->peer->host->addresses[1];
    send_to(t, 0, B1);
    assert_ok(try_send(t->a, (plait_send_options){.path = second}, 100));
    assert_address(expect_data(t, 1).packet->destination, B2);
    send_to(t, 2, B1);
    assert_ok(plait_set_primary(t->a->endpoint, t->a->assoc, second));
    send_to(t, 3, B2);
    assert_true(path_of(t->a, B2).primary);

    plait_address foreign = sim_address(B3, PORT_B);
    assert_int_equal(plait_set_primary(t->a->endpoint, t->a->assoc, &foreign), PLAIT_ERR_ADDRESS);
    assert_int_equal(try_send(t->a, (plait_send_options){.path = &foreign}, 1), PLAIT_ERR_ADDRESS);
}

SCENARIO(a_sack_goes_where_the_data_came_from)
{
    script_up_dual(t);
    t->peer->from = t->peer->host->addresses[1];
    t->peer->to = t->a->addresses[1];
    send_nth(t, 0, 10);
    assert_address(peer_expect(t->peer, SACK).packet->destination, B2);
    send_nth(t, 1, 10);
    assert_address(expect_after(t, SACK, MS(200)).packet->destination, B2);
}

SCENARIO(a_timeout_moves_the_chunk_and_its_bytes_to_another_path)
{
    script_up_dual(t);
    send_to(t, 0, B1);
    const sim_packet *again = expect_after(t, DATA, RTO).packet;
    assert_address(again->destination, B2);
    assert_address(again->source, A2);
    assert_int_equal(path_of(t->a, B1).in_flight, 0);
    assert_int_equal(path_of(t->a, B2).in_flight, 116);
    assert_int_equal(path_of(t->a, B1).cwnd, PMDCS);
    assert_int_equal(path_of(t->a, B2).cwnd, 4404);
    assert_int_equal(path_of(t->a, B1).rto, 2 * RTO);
    assert_int_equal(path_of(t->a, B2).rto, RTO);
}

SCENARIO(a_fast_retransmission_stays_on_its_path)
{
    script_up_dual(t);
    for (int n = 0; n < 4; n++)
        send_to(t, n, B1);
    for (int last = 1; last < 4; last++)
        ack_with_gap(t, -1, 1, last);
    assert_address(expect_data(t, 0).packet->destination, B1);
}

SCENARIO(one_timeout_suspends_a_path_and_a_heartbeat_brings_it_back)
{
    script_up_dual(t);
    fail_primary_once(t, 0);
    expect_path_event(t->a, PLAIT_PATH_SUSPECTED, B1);
    assert_int_equal(path_of(t->a, B1).state, PLAIT_PATH_STATE_POTENTIALLY_FAILED);
    assert_ok(try_send(t->a, (plait_send_options){.path = &t->peer->from}, 100));
    assert_address(peer_await(t->peer, DATA, 0).packet->destination, B2);
    send_to(t, 2, B2);
    ack_through(t, 2);
    peer_answer_heartbeat(t->peer, await_heartbeat_to(t, B1));
    expect_path_event(t->a, PLAIT_PATH_RECOVERED, B1);
    send_to(t, 3, B1);
}

SCENARIO(a_suspected_path_is_probed_each_rto_until_it_is_lost)
{
    script_up_dual(t);
    size_t before = count_sent(t->a, HEARTBEAT);
    fail_primary_once(t, 0);
    peer_drain(t->peer, HEARTBEAT);
    assert_int_equal(count_sent(t->a, HEARTBEAT), before + 1);
    for (plait_time wait = 2 * RTO; wait <= 16 * RTO; wait *= 2) {
        plait_time start = t->net->now;
        await_heartbeat_to(t, B1);
        assert_time(t->net->now - start, wait);
    }
    t->peer->answer_heartbeats = true;
    sim_set_down(t->net, B1, true);
    plait_time start = t->net->now;
    assert_time(sim_event_time(expect_path_event(t->a, PLAIT_PATH_LOST, B1)) - start, 32 * RTO);
    uint64_t packets = path_of(t->a, B1).packets_sent;
    sim_run(t->net, SECONDS(29));
    assert_int_equal(path_of(t->a, B1).packets_sent, packets);
}

SCENARIO(a_suspected_path_is_not_probed_if_heartbeats_are_off)
{
    script_up_dual(t);
    SET_PATHS(t->a, heartbeats, false);
    fail_primary_once(t, 0);
    peer_expect_silence(t->peer, SECONDS(100));
}

SCENARIO(without_quick_failover_new_data_stays_until_the_path_is_lost)
{
    script_up_dual(t);
    SET_PATHS(t->a, max_retransmits, 2);
    SET_PATHS(t->a, suspect_threshold, 2);
    for (int n = 0; n < 3; n++)
        fail_primary_once(t, n);
    expect_path_event(t->a, PLAIT_PATH_LOST, B1);
    send_to(t, 3, B2);
}

SCENARIO(an_ack_for_a_chunk_sent_on_two_paths_revives_neither)
{
    script_up_dual(t);
    SET_PATHS(t->a, heartbeats, false);
    send_to(t, 0, B1);
    peer_await(t->peer, DATA, SECONDS(61));
    peer_await(t->peer, DATA, SECONDS(61));
    ack_through(t, 0);
    assert_int_equal(path_of(t->a, B1).state, PLAIT_PATH_STATE_POTENTIALLY_FAILED);
    assert_int_equal(path_of(t->a, B2).state, PLAIT_PATH_STATE_POTENTIALLY_FAILED);
    send_message(t->a, 0, 100);
    bool first = sim_address_is(&expect_data(t, 1).packet->destination, B1);
    ack_through(t, 1);
    assert_int_equal(path_of(t->a, first ? B1 : B2).state, PLAIT_PATH_STATE_ACTIVE);
}

SCENARIO(late_news_of_a_timed_out_chunk_revives_its_path_only_if_it_comes_that_way)
{
    for (size_t via = 0; via < 2; via++) {
        scenario_reset(t, 1);
        script_up_dual(t);
        SET_PATHS(t->a, heartbeats, false);
        grow_window(t, 20000);
        SET(t->a, max_burst, 0);
        queue_full(t, 10);
        sim_run(t->net, RTO + MS(1));
        t->peer->from = t->peer->host->addresses[via];
        peer_ack(t->peer, status_of(t->a).next_tsn - 1);
        assert_int_equal(path_of(t->a, B1).state,
                         via ? PLAIT_PATH_STATE_POTENTIALLY_FAILED : PLAIT_PATH_STATE_ACTIVE);
    }
}

SCENARIO(with_no_good_path_retransmissions_take_turns_until_the_limit)
{
    script_up_dual(t);
    SET_PATHS(t->a, heartbeats, false);
    SET_PATHS(t->a, max_retransmits, 1);
    send_to(t, 0, B1);
    expect_closed(t->a, PLAIT_ERR_TIMEOUT);
    assert_int_equal(count_sent(t->a, DATA), 11);
    for (size_t i = 0; i < 11; i++)
        assert_address(nth_sent(t->a, DATA, i).packet->destination, i % 2 ? B2 : B1);
}

SCENARIO(switchover_makes_the_working_path_the_primary_for_good)
{
    script_up_dual(t);
    SET_PATHS(t->a, switchover_threshold, 0);
    fail_primary_once(t, 0);
    expect_path_event(t->a, PLAIT_PATH_MADE_PRIMARY, B2);
    peer_answer_heartbeat(t->peer, await_heartbeat_to(t, B1));
    send_to(t, 1, B2);

    plait_path_settings settings = path_settings_of(t->a);
    settings.suspect_threshold = 1;
    assert_int_equal(plait_set_path_settings(t->a->endpoint, t->a->assoc, NULL, &settings),
                     PLAIT_ERR_ARGUMENT);
}

/* ---- Two endpoints ---- */

SCENARIO(each_destination_gets_a_source_on_its_network)
{
    for (int routed = 0; routed < 2; routed++) {
        scenario_reset(t, 1);
        pair_new(t, A1 " " A2, B1 " " B2);
        if (!routed)
            plait_set_router(t->a->endpoint, NULL, NULL);
        pair_connect_dual(t);
        sim_run(t->net, SECONDS(100));
        for (size_t i = 0; i < t->net->sent_count; i++)
            assert_int_equal(t->net->sent[i]->source.ip[2], t->net->sent[i]->destination.ip[2]);
    }
}

static void cut_primary_in_mid_transfer(scenario *t, plait_time rtt)
{
    t->net->record = false;
    pair_links(t, (sim_link_config){.rate = MBIT(20), .delay = rtt / 2, .queue = 20000});
    sim_flow *flow = sim_add_flow(t->a, t->b, 0, 4000, UINT64_MAX);
    sim_run(t->net, SECONDS(5));
    plait_time rto = path_of(t->a, B1).rto;
    flow->longest_pause = 0;
    sim_set_down(t->net, B1, true);
    sim_run(t->net, SECONDS(5));
    assert_in_range(flow->longest_pause, rtt, rto + 3 * rtt);
    assert_true(goodput(flow, SECONDS(5)) > MBIT(12));
}

SCENARIO(a_dead_primary_pauses_delivery_for_one_rto_and_three_round_trips_at_most)
{
    pair_new(t, A1 " " A2, B1 " " B2);
    pair_connect_dual(t);
    cut_primary_in_mid_transfer(t, MS(20));
}

SCENARIO(an_association_fails_over_from_ipv4_to_ipv6)
{
    pair_new(t, A1 " " A6, B1 " " B6);
    pair_connect(t);
    cut_primary_in_mid_transfer(t, MS(20));
    assert_true(path_of(t->a, B6).bytes_sent > 5000000);
}

SCENARIO(traffic_returns_to_a_primary_that_heals)
{
    pair_new(t, A1 " " A2, B1 " " B2);
    pair_connect_dual(t);
    sim_flow *flow = sim_add_flow(t->a, t->b, 0, 500, UINT64_MAX);
    flow->interval = MS(100);
    sim_set_down(t->net, B1, true);
    expect_path_event(t->a, PLAIT_PATH_LOST, B1);
    sim_set_down(t->net, B1, false);
    expect_path_event(t->a, PLAIT_PATH_RECOVERED, B1);
    uint64_t before = path_of(t->a, B1).bytes_sent;
    assert_true(goodput(flow, SECONDS(10)) > 39000);
    assert_true(path_of(t->a, B1).bytes_sent - before > 49000);
}

SCENARIO(a_transfer_survives_the_death_of_the_return_path_alone)
{
    pair_new(t, A1 " " A2, B1 " " B2);
    pair_connect_dual(t);
    sim_route(t->net, NULL, A1, sim_add_link(t->net, (sim_link_config){.down = true}));
    assert_true(sim_finish_flow(sim_add_flow(t->a, t->b, 0, 4000, 200), SECONDS(10)));
}

SCENARIO(a_single_homed_client_reaches_the_servers_other_address)
{
    pair_new(t, A1, B1 " " B2);
    pair_connect(t);
    expect_path_event(t->a, PLAIT_PATH_CONFIRMED, B2);
    sim_set_down(t->net, B1, true);
    assert_true(sim_finish_flow(sim_add_flow(t->a, t->b, 0, 4000, 200), SECONDS(30)));
}
