/* RFC 9260 sections 5.4 and 8.1 to 8.3: heartbeats, and verifying addresses. */
#include "steps.h"

SCENARIO(a_heartbeat_is_echoed_whole_to_its_source)
{
    script_up_dual(t);
    t->peer->from = t->peer->host->addresses[1];
    t->peer->to = t->a->addresses[1];
    pkt *p = peer_begin(t->peer);
    pkt_chunk(p, HEARTBEAT, 0);
    pkt_param(p, PARAM_HEARTBEAT_INFO, "odd", 3);
    pkt_param(p, 0x0123, "other", 5);
    peer_send(t->peer);
    tlv ack = peer_expect(t->peer, HEARTBEAT_ACK);
    assert_int_equal(ack.size, 17);
    assert_memory_equal(ack.value, p->data + 16, 17);
    assert_address(ack.packet->destination, B2);
    assert_address(ack.packet->source, A2);
}

SCENARIO(heartbeats_are_answered_from_cookie_echoed_on)
{
    static const plait_state states[] = {PLAIT_STATE_COOKIE_ECHOED, PLAIT_STATE_ESTABLISHED,
                                         PLAIT_STATE_SHUTDOWN_PENDING,
                                         PLAIT_STATE_SHUTDOWN_RECEIVED};
    for (size_t i = 0; i < COUNT(states); i++) {
        script_in(t, states[i]);
        expect_alive(t);
    }
    script_in(t, PLAIT_STATE_COOKIE_WAIT);
    send_heartbeat(t);
    peer_expect_silence(t->peer, 0);
}

SCENARIO(an_idle_path_is_probed_each_interval_plus_a_jittered_rto)
{
    plait_time shortest = PLAIT_NEVER;
    plait_time longest = 0;
    script_up(t);
    for (int i = 0; i < 40; i++) {
        plait_time start = t->net->now;
        peer_answer_heartbeat(t->peer, peer_await(t->peer, HEARTBEAT, SECONDS(40)));
        plait_time wait = t->net->now - start;
        assert_in_range(wait, MS(30499), MS(31501));
        shortest = wait < shortest ? wait : shortest;
        longest = wait > longest ? wait : longest;
    }
    assert_true(longest - shortest > MS(500));
}

SCENARIO(a_path_that_carries_data_gets_no_heartbeat)
{
    script_up(t);
    for (int n = 0; n < 20; n++) {
        send_message(t->a, 0, 10);
        ack_through(t, n);
        sim_run(t->net, SECONDS(10));
    }
    assert_int_equal(count_sent(t->a, HEARTBEAT), 0);
}

SCENARIO(heartbeats_can_be_stopped_retimed_and_asked_for)
{
    script_up(t);
    SET_PATHS(t->a, heartbeats, false);
    peer_expect_silence(t->peer, SECONDS(300));
    assert_ok(plait_request_heartbeat(t->a->endpoint, t->a->assoc, &t->peer->from));
    tlv heartbeat = peer_expect(t->peer, HEARTBEAT);
    sim_run(t->net, MS(70));
    peer_answer_heartbeat(t->peer, heartbeat);
    assert_time(path_of(t->a, NULL).srtt, MS(70));
    SET_PATHS(t->a, heartbeat_interval_ms, 2000);
    SET_PATHS(t->a, heartbeats, true);
    peer_await(t->peer, HEARTBEAT, MS(3501));
}

SCENARIO(unanswered_heartbeats_lose_the_path_and_then_the_association)
{
    script_up(t);
    expect_path_event(t->a, PLAIT_PATH_LOST, B1);
    assert_int_equal(count_sent(t->a, HEARTBEAT), 6);
    expect_closed(t->a, PLAIT_ERR_TIMEOUT);
    assert_int_equal(count_sent(t->a, HEARTBEAT), 11);
}

SCENARIO(one_answer_revives_the_path_and_clears_the_counts)
{
    script_up(t);
    for (int round = 0; round < 3; round++) {
        expect_path_event(t->a, PLAIT_PATH_LOST, B1);
        peer_drain(t->peer, HEARTBEAT);
        peer_answer_heartbeat(t->peer, peer_await(t->peer, HEARTBEAT, SECONDS(200)));
        expect_path_event(t->a, PLAIT_PATH_RECOVERED, B1);
        assert_int_equal(path_of(t->a, B1).errors, 0);
    }
}

SCENARIO(a_dead_spare_path_does_not_end_an_idle_association)
{
    script_up_dual(t);
    SET(t->a, max_retransmits, 1);
    t->peer->answer_heartbeats = true;
    sim_set_down(t->net, B2, true);
    sim_run(t->net, SECONDS(3600));
    assert_state(t->a, PLAIT_STATE_ESTABLISHED);
    assert_int_equal(path_of(t->a, B2).state, PLAIT_PATH_STATE_INACTIVE);
}

/* ---- Section 5.4 ---- */

static tlv script_until_verification(scenario *t)
{
    script_new(t, A1 " " A2, B1 " " B2);
    peer_connect(t->peer);
    tlv heartbeat = peer_await(t->peer, HEARTBEAT, RTO);
    assert_address(heartbeat.packet->destination, B2);
    assert_true(param_find(heartbeat, PARAM_HEARTBEAT_INFO).size >= 8);
    return heartbeat;
}

SCENARIO(only_the_right_nonce_confirms_an_address)
{
    tlv heartbeat = script_until_verification(t);
    for (size_t at = 4; at + 8 <= heartbeat.size; at++) {
        pkt *p = peer_begin(t->peer);
        pkt_chunk(p, HEARTBEAT_ACK, 0);
        pkt_bytes(p, heartbeat.value, heartbeat.size);
        for (size_t i = 4; i < heartbeat.size; i++)
            p->data[16 + i] ^= i >= at && i < at + 8 ? 0 : 0x55;
        peer_send(t->peer);
    }
    assert_int_equal(path_of(t->a, B2).state, PLAIT_PATH_STATE_UNCONFIRMED);
    peer_answer_heartbeat(t->peer, heartbeat);
    expect_path_event(t->a, PLAIT_PATH_CONFIRMED, B2);
    assert_int_equal(path_of(t->a, B2).state, PLAIT_PATH_STATE_ACTIVE);
}

SCENARIO(an_unconfirmed_address_gets_nothing_but_heartbeats)
{
    script_until_verification(t);
    plait_address unconfirmed = t->peer->host->addresses[1];
    (void)plait_set_primary(t->a->endpoint, t->a->assoc, &unconfirmed);
    (void)try_send(t->a, (plait_send_options){.path = &unconfirmed}, 10);
    send_message(t->a, 0, 10);
    t->peer->from = unconfirmed;
    send_nth(t, 0, 10);
    peer_chunk(t->peer, 0xFD, 0, NULL, 0);
    peer_send_cookie_echo(t->peer, t->peer->their_init);
    expect_closed(t->a, PLAIT_ERR_TIMEOUT);
    for (size_t i = 0; i < t->peer->inbox_size; i++) {
        const sim_packet *packet = t->peer->inbox[i];
        if (!sim_address_is(&packet->destination, B2))
            continue;
        assert_true(packet_has(packet, HEARTBEAT));
        assert_false(packet_has(packet, DATA) || packet_has(packet, SACK));
    }
}

SCENARIO(a_shutdown_complete_does_not_go_to_an_unconfirmed_address)
{
    script_until_verification(t);
    assert_ok(plait_shutdown(t->a->endpoint, t->a->assoc));
    peer_expect(t->peer, SHUTDOWN);
    t->peer->from = t->peer->host->addresses[1];
    peer_chunk(t->peer, SHUTDOWN_ACK, 0, NULL, 0);
    assert_address(peer_expect(t->peer, SHUTDOWN_COMPLETE).packet->destination, B1);
}

SCENARIO(a_false_address_is_probed_ever_more_slowly_and_harms_nothing)
{
    script_new(t, A1 " " A2, B1 " " B2);
    SET(t->a, max_retransmits, 1);
    sim_set_down(t->net, B2, true);
    t->peer->answer_heartbeats = true;
    peer_connect(t->peer);
    sim_run(t->net, SECONDS(600));
    assert_state(t->a, PLAIT_STATE_ESTABLISHED);
    assert_in_range(path_of(t->a, B2).packets_sent, 6, 6 + 600 / 30);
}

SCENARIO(many_addresses_are_verified_one_for_each_rto)
{
    script_new(t, A1, B1 " 10.0.1.3 10.0.1.4 10.0.1.5 10.0.1.6 10.0.1.7 10.0.1.8");
    peer_connect(t->peer);
    sim_run(t->net, MS(3500));
    assert_in_range(count_sent(t->a, HEARTBEAT), 1, 4);
    t->peer->answer_heartbeats = true;
    sim_run(t->net, SECONDS(30));
    for (size_t i = 0; i < t->peer->host->address_count; i++) {
        plait_path_status path = {0};
        assert_ok(plait_get_path_status(t->a->endpoint, t->a->assoc, &t->peer->host->addresses[i],
                                        &path));
        assert_int_equal(path.state, PLAIT_PATH_STATE_ACTIVE);
    }
}

SCENARIO(addresses_that_the_user_gave_are_confirmed)
{
    script_new(t, A1, B1 " " B2 " " B3);
    assert_ok(plait_connect(t->a->endpoint, t->peer->host->addresses, 2, &t->a->assoc));
    peer_expect(t->peer, INIT);
    peer_send_init_ack(t->peer);
    peer_chunk(t->peer, COOKIE_ACK, 0, NULL, 0);
    assert_int_equal(path_of(t->a, B2).state, PLAIT_PATH_STATE_ACTIVE);
    assert_int_equal(path_of(t->a, B3).state, PLAIT_PATH_STATE_UNCONFIRMED);
}

SCENARIO(a_cookie_confirms_the_address_that_it_was_sent_to)
{
    script_new(t, A1, B1 " " B2);
    peer_send_init(t->peer);
    t->peer->from = t->peer->host->addresses[1];
    peer_send_cookie_echo(t->peer, peer_expect(t->peer, INIT_ACK));
    const sim_packet *ack = peer_expect(t->peer, COOKIE_ACK).packet;
    assert_true(sim_address_is(&ack->destination, B1) || packet_has(ack, HEARTBEAT));
    assert_int_equal(path_of(t->a, B1).state, PLAIT_PATH_STATE_ACTIVE);
    assert_int_equal(path_of(t->a, B2).state, PLAIT_PATH_STATE_UNCONFIRMED);
}
