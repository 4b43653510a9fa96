/* RFC 9260 section 10 and RFC 6951: ICMP, and SCTP over UDP. */
#include "steps.h"

static plait_error report(scenario *t, plait_icmp kind, uint32_t mtu, const sim_packet *packet,
                          size_t quoted)
{
    plait_packet quote = {.data = packet->data,
                          .size = quoted < packet->size ? quoted : packet->size,
                          .source = packet->source,
                          .destination = packet->destination};
    return plait_input_icmp(t->a->endpoint, t->net->now, kind, mtu, &quote);
}

static const sim_packet *first_data_packet(scenario *t)
{
    queue_full(t, 1);
    return peer_await(t->peer, DATA, 0).packet;
}

static void script_trusting_icmp(scenario *t, const char *a, const char *b)
{
    script_new(t, a, b);
    SET_PATHS(t->a, mtu, 0);
    SET_PATHS(t->a, mtu_probe_interval_ms, 0);
    peer_connect(t->peer);
}

SCENARIO(protocol_unreachable_aborts_even_with_only_eight_bytes_quoted)
{
    script_up(t);
    assert_ok(report(t, PLAIT_ICMP_NO_SCTP, 0, first_data_packet(t), 8));
    assert_int_not_equal(expect_event(t->a, PLAIT_EVENT_CLOSED)->error, PLAIT_OK);
    peer_expect_silence(t->peer, SECONDS(10));
}

SCENARIO(a_quote_with_the_wrong_tag_port_or_length_is_ignored)
{
    script_up(t);
    const sim_packet *packet = first_data_packet(t);
    for (size_t i = 0; i < 8; i++) {
        packet->data[i] ^= 1;
        assert_int_equal(report(t, PLAIT_ICMP_NO_SCTP, 0, packet, 100), PLAIT_ERR_ADDRESS);
        packet->data[i] ^= 1;
        assert_int_not_equal(report(t, PLAIT_ICMP_NO_SCTP, 0, packet, i), PLAIT_OK);
    }
    expect_alive(t);
}

SCENARIO(a_quoted_init_counts_only_with_its_initiate_tag)
{
    script_in(t, PLAIT_STATE_COOKIE_WAIT);
    const sim_packet *init = t->peer->their_init.packet;
    assert_int_equal(report(t, PLAIT_ICMP_NO_SCTP, 0, init, 19), PLAIT_ERR_ADDRESS);
    for (size_t i = 12; i <= 16; i += 4) {
        init->data[i] ^= 2;
        assert_int_equal(report(t, PLAIT_ICMP_NO_SCTP, 0, init, 100), PLAIT_ERR_ADDRESS);
        init->data[i] ^= 2;
    }
    assert_ok(report(t, PLAIT_ICMP_NO_SCTP, 0, init, 20));
    expect_closed(t->a, PLAIT_ERR_REFUSED);
}

SCENARIO(a_quoted_init_does_not_abort_after_cookie_wait)
{
    script_in(t, PLAIT_STATE_ESTABLISHED);
    (void)report(t, PLAIT_ICMP_NO_SCTP, 0, t->peer->their_init.packet, 100);
    expect_alive(t);
}

SCENARIO(protocol_unreachable_from_an_unconfirmed_address_is_ignored)
{
    script_new(t, A1, B1 " " B2);
    peer_connect(t->peer);
    (void)report(t, PLAIT_ICMP_NO_SCTP, 0, peer_expect(t->peer, HEARTBEAT).packet, 100);
    expect_alive(t);
}

SCENARIO(protocol_unreachable_after_our_shutdown_ack_is_a_graceful_end)
{
    script_in(t, PLAIT_STATE_SHUTDOWN_ACK_SENT);
    assert_ok(report(t, PLAIT_ICMP_NO_SCTP, 0, nth_sent(t->a, SHUTDOWN_ACK, 0).packet, 100));
    expect_closed(t->a, PLAIT_OK);
}

/* The peer is silent about `packet`, and the report is believed after the second timeout. */
static void expect_abort_after_two_tries(scenario *t, const sim_packet *packet)
{
    t->peer->answer_heartbeats = false;
    for (int tries = 0; tries < 2; tries++) {
        assert_ok(report(t, PLAIT_ICMP_NO_SCTP, 0, packet, 8));
        assert_state(t->a, PLAIT_STATE_ESTABLISHED);
        peer_await(t->peer, DATA, 2 * RTO);
    }
    assert_ok(report(t, PLAIT_ICMP_NO_SCTP, 0, packet, 8));
    expect_closed(t->a, PLAIT_ERR_PEER_ABORT);
}

static void send_enough_to_fill_a_socket(scenario *t)
{
    for (int n = 0; n < 33; n++)
        peer_ack(t->peer, data_of(chunk_find(first_data_packet(t), DATA)).tsn);
}

SCENARIO(protocol_unreachable_after_many_packets_needs_silence_too)
{
    script_up(t);
    send_enough_to_fill_a_socket(t);
    expect_abort_after_two_tries(t, first_data_packet(t));
}

SCENARIO(an_answer_renews_the_doubt_about_protocol_unreachable)
{
    script_up(t);
    send_enough_to_fill_a_socket(t);
    first_data_packet(t);
    peer_await(t->peer, DATA, 2 * RTO);
    peer_ack(t->peer, data_of(peer_await(t->peer, DATA, 2 * RTO)).tsn);
    assert_ok(report(t, PLAIT_ICMP_NO_SCTP, 0, first_data_packet(t), 8));
    expect_alive(t);
}

SCENARIO(host_unreachable_counts_against_the_path_alone)
{
    script_up_dual(t);
    const sim_packet *packet = first_data_packet(t);
    for (int i = 0; i < 50; i++)
        assert_ok(report(t, PLAIT_ICMP_UNREACHABLE, 0, packet, 8));
    assert_int_not_equal(path_of(t->a, B1).state, PLAIT_PATH_STATE_ACTIVE);
    assert_int_equal(path_of(t->a, B2).state, PLAIT_PATH_STATE_ACTIVE);
    assert_state(t->a, PLAIT_STATE_ESTABLISHED);
}

SCENARIO(too_big_lowers_the_mtu_and_old_chunks_go_in_ip_fragments)
{
    script_trusting_icmp(t, A1, B1);
    const sim_packet *packet = first_data_packet(t);
    assert_false(packet->may_fragment);
    assert_ok(report(t, PLAIT_ICMP_TOO_BIG, 1300, packet, 8));
    assert_int_equal(expect_path_event(t->a, PLAIT_PATH_MTU_CHANGED, B1)->as.path.mtu, 1300);
    tlv again = peer_await(t->peer, DATA, 2 * RTO);
    assert_int_equal(data_of(again).size, FULL);
    assert_true(again.packet->may_fragment);
    ack_through(t, 0);
    packet = first_data_packet(t);
    assert_int_equal(sim_wire_size(packet), 1300);
    assert_false(packet->may_fragment);
}

SCENARIO(an_mtu_from_icmp_is_forgotten_after_ten_minutes)
{
    script_trusting_icmp(t, A1, B1);
    t->peer->answer_heartbeats = true;
    assert_ok(report(t, PLAIT_ICMP_TOO_BIG, 1300, first_data_packet(t), 8));
    ack_through(t, 0);
    sim_run(t->net, SECONDS(599));
    assert_int_equal(path_of(t->a, NULL).mtu, 1300);
    sim_run(t->net, SECONDS(2));
    assert_int_equal(path_of(t->a, NULL).mtu, 1500);
}

SCENARIO(too_big_never_raises_the_mtu_or_takes_it_below_the_minimum)
{
    for (int v6 = 0; v6 < 2; v6++) {
        scenario_reset(t, 1);
        script_trusting_icmp(t, v6 ? A6 : A1, v6 ? B6 : B1);
        const sim_packet *packet = first_data_packet(t);
        (void)report(t, PLAIT_ICMP_TOO_BIG, 9000, packet, 100);
        assert_int_equal(path_of(t->a, NULL).mtu, 1500);
        (void)report(t, PLAIT_ICMP_TOO_BIG, 40, packet, 100);
        assert_true(path_of(t->a, NULL).mtu >= (v6 ? 1280U : 512U));
    }
}

/* ---- RFC 6951 ---- */

static void script_over_udp(scenario *t, const char *ips)
{
    script_new(t, A1, ips);
    sim_use_udp(t->a, 9899);
    sim_use_udp(t->peer->host, 7000);
    t->peer->answer_heartbeats = true;
    peer_connect(t->peer);
}

SCENARIO(the_udp_header_comes_out_of_the_mtu)
{
    script_over_udp(t, B1);
    assert_int_equal(status_of(t->a).fragment_size, FULL - 8);
    const sim_packet *packet = first_data_packet(t);
    assert_int_equal(sim_wire_size(packet), 1500);
    assert_int_equal(packet->destination.udp_port, 7000);
}

SCENARIO(port_unreachable_from_a_peer_that_came_to_us_needs_silence_too)
{
    script_over_udp(t, B1);
    expect_abort_after_two_tries(t, first_data_packet(t));
}

SCENARIO(port_unreachable_from_a_peer_that_we_called_aborts_at_once)
{
    script_new(t, A1, B1);
    sim_use_udp(t->a, 9899);
    sim_use_udp(t->peer->host, 7000);
    peer_accept(t->peer);
    send_enough_to_fill_a_socket(t);
    sim_packet quoted = *first_data_packet(t);
    quoted.destination.udp_port++;
    assert_int_equal(report(t, PLAIT_ICMP_NO_SCTP, 0, &quoted, 8), PLAIT_ERR_ADDRESS);
    quoted.destination.udp_port--;
    assert_ok(report(t, PLAIT_ICMP_NO_SCTP, 0, &quoted, 8));
    expect_closed(t->a, PLAIT_ERR_PEER_ABORT);
}

SCENARIO(a_verified_packet_changes_the_udp_port_of_its_path_alone)
{
    script_over_udp(t, B1 " " B2);
    assert_int_equal(path_of(t->a, B2).address.udp_port, 7000);
    sim_use_udp(t->peer->host, 7001);
    expect_alive(t);
    assert_int_equal(path_of(t->a, B1).address.udp_port, 7001);
    assert_int_equal(path_of(t->a, B2).address.udp_port, 7000);
}

SCENARIO(an_unverified_packet_does_not_change_the_udp_port)
{
    script_over_udp(t, B1);
    sim_use_udp(t->peer->host, 7001);
    t->peer->theirs.tag++;
    send_heartbeat(t);
    peer_send_init(t->peer);
    assert_int_equal(path_of(t->a, B1).address.udp_port, 7000);
}

SCENARIO(a_bare_packet_turns_encapsulation_off)
{
    script_over_udp(t, B1);
    sim_use_udp(t->a, 0);
    sim_use_udp(t->peer->host, 0);
    expect_alive(t);
    assert_int_equal(status_of(t->a).fragment_size, FULL);
}

SCENARIO(the_user_can_change_the_udp_port)
{
    script_over_udp(t, B1);
    sim_use_udp(t->peer->host, 7001);
    SET_PATHS(t->a, udp_port, 7001);
    assert_int_equal(first_data_packet(t)->destination.udp_port, 7001);
}

SCENARIO(a_transfer_survives_a_nat_that_changes_its_port)
{
    t->a = sim_add_host(t->net, A1, PORT_A, &(plait_config){.hide_addresses = true});
    t->b = sim_add_host(t->net, B2, PORT_B, NULL);
    pair_links(t, (sim_link_config){.rate = MBIT(10), .delay = MS(10)});
    sim_use_udp(t->a, 9899);
    sim_use_udp(t->b, 9899);
    sim_nat(t->net, A1, A2, 40000);
    pair_connect(t);
    assert_int_equal(param_count(nth_sent(t->a, INIT, 0), PARAM_IPV4), 0);
    sim_flow *up = sim_add_flow(t->a, t->b, 0, 5000, 300);
    sim_flow *down = sim_add_flow(t->b, t->a, 0, 5000, 300);
    sim_run(t->net, MS(500));
    sim_nat(t->net, A1, A2, 40001);
    assert_true(sim_finish_flow(up, SECONDS(30)) && sim_finish_flow(down, SECONDS(30)));
    assert_int_equal(path_of(t->b, A2).address.udp_port, 40001);
}
