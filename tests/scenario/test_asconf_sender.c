/* RFC 5061 with plait as the sender of requests. Names begin with the rule that they check. */
#include "signer.h"

#define A4 "10.0.4.1"

static tlv start_add(scenario *t, const char *ip)
{
    assert_ok(try_add(t->a, ip));
    return await_asconf(t, 0);
}

static tlv start_delete(scenario *t, const char *ip)
{
    assert_ok(try_delete(t->a, ip));
    return await_asconf(t, 0);
}

static const sim_packet *next_data(scenario *t)
{
    send_message(t->a, 0, 10);
    tlv data = peer_await(t->peer, DATA, 0);
    peer_ack(t->peer, data_of(data).tsn);
    return data.packet;
}

static void expect_no_asconf(scenario *t)
{
    assert_null(peer_poll(t->peer, ASCONF, SECONDS(200)).value);
}

SCENARIO(a1_requests_share_a_chunk_in_order_with_distinct_ids)
{
    signer_up(t, A1 " " A2, B1);
    assert_ok(try_add(t->a, A3));
    assert_ok(try_peer_primary(t->a, A3));
    assert_ok(try_delete(t->a, A2));
    tlv asconf = await_asconf(t, 0);
    assert_true(param_is_address(param_first(asconf, 4), A1));
    assert_request(asconf, 0, ADD_IP, A3);
    assert_request(asconf, 1, SET_PRIMARY, A3);
    assert_request(asconf, 2, DELETE_IP, A2);
    for (size_t i = 0; i < 3; i++)
        assert_int_not_equal(get32(request_of(asconf, i).value),
                             get32(request_of(asconf, (i + 1) % 3).value));
    grant(t, asconf); /* A8: silence is success */
    expect_result(t->a, PLAIT_REQUEST_ADD, A3, PLAIT_OK);
    expect_result(t->a, PLAIT_REQUEST_PRIMARY, A3, PLAIT_OK);
    expect_result(t->a, PLAIT_REQUEST_DELETE, A2, PLAIT_OK);
    assert_local_addresses(t->a, A1 " " A3);
}

SCENARIO(a2_serial_numbers_start_at_the_initial_tsn_and_wrap)
{
    signer_new(t, A1, B1);
    SET(t->a, initial_tsn, UINT32_MAX - 1);
    signer_connect(t);
    next_data(t);
    for (uint32_t serial = UINT32_MAX - 1; serial != 2; serial++) {
        assert_ok(try_peer_primary(t->a, A1));
        tlv asconf = await_asconf(t, 0);
        assert_int_equal(serial_of(asconf), serial);
        grant(t, asconf);
        expect_result(t->a, PLAIT_REQUEST_PRIMARY, A1, PLAIT_OK);
    }
}

SCENARIO(a3_c1_a_second_request_leaves_as_soon_as_the_first_is_acknowledged)
{
    signer_up(t, A1, B1);
    tlv first = start_add(t, A2);
    assert_ok(try_add(t->a, A3));
    peer_expect_silence(t->peer, MS(900));
    grant(t, first);
    tlv second = await_asconf(t, 0);
    assert_int_equal(serial_of(second), serial_of(first) + 1);
    assert_request(second, 0, ADD_IP, A3);
}

SCENARIO(a4_b3_b4_b5_the_same_chunk_is_repeated_with_a_doubling_timeout)
{
    signer_up(t, A1, B1);
    plait_time rto = path_of(t->a, NULL).rto;
    t->peer->answer_heartbeats = false;
    SET_PATHS(t->a, heartbeats, false);
    tlv first = start_add(t, A2);
    assert_ok(try_add(t->a, A3));
    for (int i = 0; i < 4; i++, rto *= 2) {
        plait_time sent = t->net->now;
        tlv again = await_asconf(t, rto);
        assert_int_equal(t->net->now - sent, rto);
        assert_int_equal(again.size, first.size);
        assert_memory_equal(again.value, first.value, first.size);
    }
}

SCENARIO(a5_b1_the_answer_stops_the_timer_and_clears_the_errors)
{
    signer_up(t, A1, B1);
    t->peer->answer_heartbeats = false;
    SET_PATHS(t->a, heartbeats, false);
    SET(t->a, max_retransmits, 3);
    for (int round = 0; round < 3; round++) {
        assert_ok(try_peer_primary(t->a, A1));
        tlv asconf = await_asconf(t, 0);
        for (uint32_t errors = 1; errors <= 2; errors++) {
            await_asconf(t, SECONDS(60));
            assert_int_equal(path_of(t->a, B1).errors, errors);
        }
        grant(t, asconf);
        assert_int_equal(path_of(t->a, B1).errors, 0);
        expect_no_asconf(t);
    }
    assert_int_equal(status_of(t->a).state, PLAIT_STATE_ESTABLISHED);
}

SCENARIO(b2_unanswered_requests_end_the_association_and_are_reported)
{
    signer_up(t, A1, B1);
    t->peer->answer_heartbeats = false;
    SET_PATHS(t->a, heartbeats, false);
    SET(t->a, max_retransmits, 3);
    start_add(t, A2);
    assert_ok(try_add(t->a, A3));
    expect_closed(t->a, PLAIT_ERR_TIMEOUT);
    assert_int_equal(count_sent(t->a, AUTH), 1 + 3);
    for (int i = 0; i < 2; i++)
        assert_int_not_equal(expect_event(t->a, PLAIT_EVENT_ADDRESS_RESULT)->error, PLAIT_OK);
}

SCENARIO(a8_a_malformed_refusal_is_no_success)
{
    signer_up(t, A1, B1);
    ack_begin(t, serial_of(start_add(t, A2)));
    pkt_u32(&t->peer->out, (uint32_t)ERROR_INDICATION << 16 | 100);
    signed_send(t);
    expect_no_event(t->a, PLAIT_EVENT_ADDRESS_RESULT);
    grant(t, await_asconf(t, SECONDS(2)));
    expect_result(t->a, PLAIT_REQUEST_ADD, A2, PLAIT_OK);
}

static void fall_silent(scenario *t)
{
    t->peer->answer_heartbeats = false;
    SET_PATHS(t->a, heartbeats, false);
    SET(t->a, max_retransmits, 3);
}

static void start_data(scenario *t)
{
    send_message(t->a, 0, 10);
}

static void start_reset(scenario *t)
{
    assert_ok(plait_reset_streams(t->a->endpoint, t->a->assoc, PLAIT_RESET_OUTGOING, NULL, 0));
}

static void start_shutdown(scenario *t)
{
    assert_ok(plait_shutdown(t->a->endpoint, t->a->assoc));
}

SCENARIO(b2_a_silence_that_two_timers_see_counts_once)
{
    void (*const starts[])(scenario *) = {start_data, start_reset, start_shutdown};
    for (size_t i = 0; i < COUNT(starts); i++) {
        scenario_reset(t, 1);
        signer_new(t, A1, B1)->extensions = OFFER(AUTH, ASCONF, ASCONF_ACK, RE_CONFIG);
        signer_connect(t);
        fall_silent(t);
        plait_time began = t->net->now, rto = path_of(t->a, NULL).rto;
        start_add(t, A2);
        starts[i](t);
        expect_closed(t->a, PLAIT_ERR_TIMEOUT);
        assert_in_range(t->net->now - began, (1 + 2 + 4 + 8) * rto, 16 * rto);
    }
}

SCENARIO(b1_a_path_that_t3_has_left_is_not_blamed_again)
{
    signer_up(t, A1, B1 " " B2);
    fall_silent(t);
    start_data(t);
    sim_run(t->net, MS(100));
    start_add(t, A3);
    assert_true(sim_address_is(&await_asconf(t, SECONDS(2)).packet->destination, B2));
    assert_int_equal(path_of(t->a, B1).errors, 1);
}

SCENARIO(b4_the_retransmission_takes_another_path)
{
    signer_up(t, A1, B1 " " B2);
    assert_true(sim_address_is(&start_add(t, A3).packet->destination, B1));
    assert_true(sim_address_is(&await_asconf(t, SECONDS(2)).packet->destination, B2));
}

/* Section 5.5, and rules C2 and C3. */
SCENARIO(a_retransmission_bundles_a_waiting_addition)
{
    signer_up(t, A1, B1);
    tlv first = start_add(t, A2);
    assert_ok(try_add(t->a, A3));
    tlv again = await_asconf(t, SECONDS(2)), second = chunk_next(again);
    assert_int_equal(again.size, first.size);
    assert_memory_equal(again.value, first.value, first.size);
    assert_int_equal(second.type, ASCONF);
    assert_int_equal(serial_of(second), serial_of(first) + 1);
    assert_request(second, 0, ADD_IP, A3);

    ack_begin(t, serial_of(first));
    pkt_chunk(&t->peer->out, ASCONF_ACK, 0);
    pkt_u32(&t->peer->out, serial_of(second));
    signed_send(t);
    assert_local_addresses(t->a, A1 " " A2 " " A3);
    expect_no_asconf(t);
}

SCENARIO(a6_a7_requests_before_a_failure_succeed_and_later_ones_need_a_word)
{
    const char *ips[] = {A2, A3, A4, "10.0.5.1"};
    signer_up(t, A1, B1);
    for (size_t i = 0; i < COUNT(ips); i++)
        assert_ok(try_add(t->a, ips[i]));
    tlv asconf = await_asconf(t, 0);
    ack_begin(t, serial_of(asconf));
    add_success(t, request_of(asconf, 3)); /* only the id says which request is meant */
    add_refusal(t, request_of(asconf, 1), NO_AUTHORIZATION);
    signed_send(t);
    expect_result(t->a, PLAIT_REQUEST_ADD, ips[0], PLAIT_OK);
    assert_int_equal(
        expect_result(t->a, PLAIT_REQUEST_ADD, ips[1], PLAIT_ERR_DENIED)->as.request.cause,
        NO_AUTHORIZATION);
    expect_result(t->a, PLAIT_REQUEST_ADD, ips[2], PLAIT_ERR_DENIED);
    expect_result(t->a, PLAIT_REQUEST_ADD, ips[3], PLAIT_OK);
    assert_local_addresses(t->a, A1 " " A2 " 10.0.5.1");
}

SCENARIO(each_cause_of_a_refused_delete_is_reported_and_the_address_stays)
{
    const uint16_t causes[] = {LAST_ADDRESS, RESOURCE_SHORTAGE, SOURCE_ADDRESS, NO_AUTHORIZATION};
    signer_up(t, A1 " " A2, B1);
    for (size_t i = 0; i < COUNT(causes); i++) {
        refuse(t, start_delete(t, A1), causes[i]);
        const plait_event *event = expect_result(t->a, PLAIT_REQUEST_DELETE, A1, PLAIT_ERR_DENIED);
        assert_int_equal(event->as.request.cause, causes[i]);
        assert_local_addresses(t->a, A1 " " A2);
        assert_true(signed_data_arrives(t));
    }
}

SCENARIO(a9_an_unrecognized_chunk_error_ends_all_requests)
{
    signer_up(t, A1, B1);
    tlv asconf = start_add(t, A2);
    assert_ok(try_add(t->a, A3));
    pkt_chunk(peer_begin(t->peer), ERROR, 0);
    pkt_param(&t->peer->out, CAUSE_UNRECOGNIZED_CHUNK, asconf.value - 4, asconf.size + 4);
    peer_send(t->peer);
    expect_result(t->a, PLAIT_REQUEST_ADD, A2, PLAIT_ERR_NOT_SUPPORTED);
    expect_result(t->a, PLAIT_REQUEST_ADD, A3, PLAIT_ERR_NOT_SUPPORTED);
    assert_int_equal(try_peer_primary(t->a, A1), PLAIT_ERR_NOT_SUPPORTED);
    expect_no_asconf(t);
    assert_local_addresses(t->a, A1);
    next_data(t);
}

SCENARIO(c4_no_asconf_leaves_in_shutdown_ack_sent)
{
    signer_up(t, A1, B1);
    start_add(t, A2);
    peer_chunk_u32(t->peer, SHUTDOWN, t->peer->theirs.tsn - 1);
    peer_expect(t->peer, SHUTDOWN_ACK);
    assert_null(peer_poll(t->peer, ASCONF, SECONDS(20)).value);
}

SCENARIO(c5_many_requests_on_a_small_mtu_fit_with_their_auth_chunk)
{
    enum { REQUESTS = 60 };
    char ip[32];
    signer_new(t, A6, B6)->hmacs = OFFER(0, PLAIT_HMAC_SHA256, 0, PLAIT_HMAC_SHA1);
    sim_use_udp(t->a, 9899);
    sim_use_udp(t->peer->host, 9899);
    SET(t->a, max_addresses, 64);
    SET_PATHS(t->a, mtu, 576);
    signer_connect(t);
    for (int i = 0; i < REQUESTS; i++) {
        snprintf(ip, sizeof ip, "fd00:2::%x", i + 1);
        assert_ok(try_add(t->a, ip));
    }
    for (int seen = 0; seen < REQUESTS;) {
        tlv asconf = await_asconf(t, 0);
        assert_true(sim_wire_size(asconf.packet) <= 576);
        for (size_t n = 0; n == 0 || request_of(asconf, n).value; n++) {
            snprintf(ip, sizeof ip, "fd00:2::%x", ++seen);
            assert_request(asconf, n, ADD_IP, ip);
        }
        grant(t, asconf);
    }
    assert_int_equal(sim_count_events(t->a, PLAIT_EVENT_ADDRESS_RESULT), REQUESTS);
}

SCENARIO(f0_an_answer_to_a_request_that_was_never_made_aborts)
{
    const uint32_t leaps[] = {0, 1, 0x7FFFFFF0};
    for (size_t i = 0; i < COUNT(leaps); i++) {
        scenario_reset(t, i);
        signer_up(t, A1, B1);
        ack_begin(t, t->peer->theirs.tsn + leaps[i]);
        signed_send(t);
        assert_int_equal(peer_expect_cause(t->peer, ABORT, ILLEGAL_ASCONF_ACK).size, 0);
        expect_closed(t->a, PLAIT_ERR_PROTOCOL);
    }
}

SCENARIO(f0_an_old_answer_is_ignored)
{
    signer_up(t, A1, B1);
    tlv first = start_add(t, A2);
    grant(t, first);
    grant(t, first);
    start_add(t, A3);
    refuse(t, first, NO_AUTHORIZATION);
    grant(t, first);
    expect_result(t->a, PLAIT_REQUEST_ADD, A2, PLAIT_OK);
    expect_no_event(t->a, PLAIT_EVENT_ADDRESS_RESULT);
    assert_request(await_asconf(t, SECONDS(2)), 0, ADD_IP, A3);
}

SCENARIO(an_unauthenticated_or_wrongly_keyed_answer_is_ignored)
{
    signer *s = signer_up(t, A1, B1);
    peer_chunk_u32(t->peer, ASCONF_ACK, t->peer->theirs.tsn);
    tlv asconf = start_add(t, A2);
    peer_chunk_u32(t->peer, ASCONF_ACK, serial_of(asconf));
    s->key = "guess";
    grant(t, asconf);
    assert_int_equal(t->a->log_size, 0);
    s->key = "";
    grant(t, await_asconf(t, SECONDS(2)));
    expect_result(t->a, PLAIT_REQUEST_ADD, A2, PLAIT_OK);
}

SCENARIO(asconf_is_signed_even_if_the_peer_forgot_to_list_it)
{
    signer_new(t, A1, B1)->chunks.size = 0;
    signer_connect(t);
    grant(t, start_add(t, A2));
    assert_int_equal(ask(t, SET_PRIMARY, B1), GRANTED);
}

/* The peer is on A2's network, so routing alone would pick the new address at once. */
SCENARIO(f1_f2_an_added_address_is_a_source_only_after_the_answer)
{
    signer_up(t, A1, B2 " " B1);
    tlv asconf = start_add(t, A2);
    next_data(t);
    t->peer->to = sim_address(A2, PORT_A);
    peer_chunk(t->peer, HEARTBEAT, 0, "\0\1\0\5x", 5);
    signed_data_arrives(t);
    assert_int_equal(sent_from(t, 0, A2, ASCONF), 0);
    assert_int_equal(count_sent(t->a, ABORT), 0);
    grant(t, asconf);
    assert_true(sim_address_is(&next_data(t)->source, A2));
    assert_true(signed_data_arrives(t));
}

SCENARIO(f3a_adds_and_deletes_stop_when_one_is_not_understood)
{
    signer_up(t, A1 " " A2, B1);
    tlv asconf = start_add(t, A3);
    assert_ok(try_delete(t->a, A2));
    refuse(t, asconf, CAUSE_UNRECOGNIZED_PARAMETERS);
    expect_result(t->a, PLAIT_REQUEST_ADD, A3, PLAIT_ERR_NOT_SUPPORTED);
    expect_result(t->a, PLAIT_REQUEST_DELETE, A2, PLAIT_ERR_NOT_SUPPORTED);
    assert_int_equal(try_add(t->a, A4), PLAIT_ERR_NOT_SUPPORTED);
    assert_int_equal(try_delete(t->a, A2), PLAIT_ERR_NOT_SUPPORTED);
    expect_no_asconf(t);
    assert_ok(try_peer_primary(t->a, A2));
    assert_request(await_asconf(t, 0), 0, SET_PRIMARY, A2);
}

SCENARIO(f3b_set_primary_stops_when_it_is_not_understood)
{
    signer_up(t, A1 " " A2, B1);
    assert_ok(try_peer_primary(t->a, A2));
    refuse(t, await_asconf(t, 0), CAUSE_UNRECOGNIZED_PARAMETERS);
    expect_result(t->a, PLAIT_REQUEST_PRIMARY, A2, PLAIT_ERR_NOT_SUPPORTED);
    assert_int_equal(try_peer_primary(t->a, A2), PLAIT_ERR_NOT_SUPPORTED);
    assert_request(start_add(t, A3), 0, ADD_IP, A3);
}

SCENARIO(f4_f6_an_address_that_is_being_deleted_receives_but_does_not_send)
{
    signer_up(t, A1 " " A2, B1);
    size_t first = t->net->sent_count;
    tlv asconf = start_delete(t, A1);
    assert_true(signed_data_arrives(t));
    peer_chunk(t->peer, HEARTBEAT, 0, "\0\1\0\5x", 5);
    next_data(t);
    await_asconf(t, SECONDS(2));
    t->peer->to = sim_address(A2, PORT_A);
    grant(t, asconf);
    sim_run(t->net, SECONDS(100));
    assert_int_equal(sent_from(t, first, A1, NO_EXCEPTION), 0);
    assert_local_addresses(t->a, A2);
}

SCENARIO(f4_an_abort_to_an_address_that_is_being_deleted_is_ignored)
{
    signer_up(t, A1 " " A2, B1);
    tlv asconf = start_delete(t, A1);
    for (int answered = 0; answered < 2; answered++) {
        peer_chunk(t->peer, ABORT, 0, NULL, 0);
        pkt_chunk(peer_begin_tagged(t->peer, t->peer->init.tag), ABORT, FLAG_T);
        peer_send(t->peer);
        expect_no_event(t->a, PLAIT_EVENT_CLOSED);
        grant(t, asconf);
    }
    t->peer->to = sim_address(A2, PORT_A);
    peer_chunk(t->peer, ABORT, 0, NULL, 0);
    expect_closed(t->a, PLAIT_ERR_PEER_ABORT);
}

/* It answers a late packet from the time before the deletion. */
SCENARIO(an_abort_to_an_address_that_is_being_added_again_is_ignored)
{
    signer_up(t, A2 " " A1, B1);
    grant(t, start_delete(t, A1));
    start_add(t, A1);
    t->peer->to = sim_address(A1, PORT_A);
    pkt_chunk(peer_begin_tagged(t->peer, t->peer->init.tag), ABORT, FLAG_T);
    peer_send(t->peer);
    expect_no_event(t->a, PLAIT_EVENT_CLOSED);
}

SCENARIO(a_deleted_address_takes_no_data_after_two_rtos)
{
    signer_up(t, A1 " " A2, B1);
    grant(t, start_delete(t, A1));
    sim_run(t->net, 2 * path_of(t->a, NULL).rto + 1);
    assert_false(signed_data_arrives(t));
}

SCENARIO(f5_the_last_address_cannot_be_deleted)
{
    signer_up(t, A1 " " A2, B1);
    assert_ok(try_delete(t->a, A2));
    assert_int_equal(try_delete(t->a, A1), PLAIT_ERR_LAST_ADDRESS);
    grant(t, await_asconf(t, 0));
    assert_int_equal(try_delete(t->a, A1), PLAIT_ERR_LAST_ADDRESS);
    expect_no_asconf(t);
}

SCENARIO(f5_a_waiting_delete_fails_if_the_add_before_it_was_refused)
{
    signer_up(t, A1, B1);
    tlv asconf = start_add(t, A2);
    assert_ok(try_peer_primary(t->a, A2));
    assert_ok(try_delete(t->a, A1));
    refuse(t, asconf, RESOURCE_SHORTAGE);
    expect_result(t->a, PLAIT_REQUEST_ADD, A2, PLAIT_ERR_DENIED);
    expect_result(t->a, PLAIT_REQUEST_PRIMARY, A2, PLAIT_ERR_ADDRESS);
    expect_result(t->a, PLAIT_REQUEST_DELETE, A1, PLAIT_ERR_LAST_ADDRESS);
    expect_no_asconf(t);
    assert_true(sim_address_is(&next_data(t)->source, A1));
}

/* Section 5.3.2. */
SCENARIO(f5_f6_renumbering_comes_from_the_new_address_and_names_the_old)
{
    signer_up(t, A1, B1);
    plait_address old = sim_address(A1, 0), new = sim_plug(t->a, A2);
    assert_ok(plait_delete_address(t->a->endpoint, PLAIT_ENDPOINT, &old));
    assert_ok(plait_add_address(t->a->endpoint, PLAIT_ENDPOINT, &new));
    size_t first = t->net->sent_count;
    tlv asconf = await_asconf(t, 0);
    assert_true(sim_address_is(&asconf.packet->source, A2));
    assert_true(param_is_address(param_first(asconf, 4), A1));
    assert_request(asconf, 0, ADD_IP, A2);
    assert_request(asconf, 1, DELETE_IP, A1);

    send_message(t->a, 0, 10);
    sim_run(t->net, MS(500));
    assert_int_equal(sent_from(t, first, A1, NO_EXCEPTION) + sent_from(t, first, A2, ASCONF), 0);
    t->peer->to = sim_address(A2, PORT_A);
    grant(t, asconf);
    assert_true(sim_address_is(&peer_await(t->peer, DATA, 0).packet->source, A2));
}

SCENARIO(f10_an_address_that_was_refused_is_never_used)
{
    signer_up(t, A1, B2 " " B1);
    refuse(t, start_add(t, A2), RESOURCE_SHORTAGE);
    expect_result(t->a, PLAIT_REQUEST_ADD, A2, PLAIT_ERR_DENIED);
    size_t first = t->net->sent_count;
    next_data(t);
    sim_run(t->net, SECONDS(100));
    assert_int_equal(sent_from(t, first, A2, NO_EXCEPTION), 0);
    assert_local_addresses(t->a, A1);
}

SCENARIO(bad_requests_are_refused_at_the_call)
{
    signer_new(t, A1 " " A2, B1);
    SET(t->a, max_addresses, 2);
    signer_connect(t);
    assert_int_equal(try_add(t->a, A2), PLAIT_ERR_EXISTS);
    assert_int_equal(try_add(t->a, A3), PLAIT_ERR_LIMIT);
    assert_int_equal(try_add(t->a, "224.0.0.1"), PLAIT_ERR_ADDRESS);
    assert_int_equal(try_delete(t->a, A4), PLAIT_ERR_ADDRESS);
    assert_int_equal(try_peer_primary(t->a, A4), PLAIT_ERR_ADDRESS); /* section 5.4 */
    expect_no_asconf(t);
    assert_int_equal(t->a->log_size, 0);
}

SCENARIO(wildcards_travel_as_zero_addresses)
{
    signer_up(t, A1 " " A2, B1);
    assert_ok(try_add(t->a, ANY4));
    assert_ok(try_peer_primary(t->a, ANY4));
    assert_ok(try_delete(t->a, ANY4));
    tlv asconf = await_asconf(t, 0);
    assert_request(asconf, 0, ADD_IP, ANY4);
    assert_request(asconf, 1, SET_PRIMARY, ANY4);
    assert_request(asconf, 2, DELETE_IP, ANY4);
    grant(t, asconf);
    assert_true(sim_address_is(&asconf.packet->source, A1));
    assert_local_addresses(t->a, A1);
}
