/* RFC 5061 with plait as the receiver of requests. Names begin with the rule that they check. */
#include "signer.h"

static void move_peer(scenario *t, const char *ip)
{
    t->peer->from = sim_plug(t->peer->host, ip);
}

static void assert_ignored(scenario *t, const char *addresses)
{
    peer_expect_silence(t->peer, SECONDS(1));
    assert_peer_addresses(t->a, addresses);
    assert_int_equal(t->a->log_size, 0);
}

SCENARIO(add_set_primary_and_delete_in_both_families)
{
    const char *added[] = {B2, B6};
    for (size_t i = 0; i < COUNT(added); i++) {
        scenario_reset(t, i);
        signer_up(t, A1 " " A6, B1);
        sim_plug(t->peer->host, added[i]);
        assert_int_equal(ask(t, ADD_IP, added[i]), GRANTED);
        expect_path_event(t->a, PLAIT_PATH_ADDED, added[i]);
        expect_path_event(t->a, PLAIT_PATH_CONFIRMED, added[i]);
        assert_int_equal(ask(t, SET_PRIMARY, added[i]), GRANTED);
        expect_path_event(t->a, PLAIT_PATH_MADE_PRIMARY, added[i]);
        send_message(t->a, 0, 10);
        assert_true(sim_address_is(&peer_expect(t->peer, DATA).packet->destination, added[i]));
        assert_int_equal(ask(t, DELETE_IP, added[i]), GRANTED);
        expect_path_event(t->a, PLAIT_PATH_REMOVED, added[i]);
        assert_peer_addresses(t->a, B1);
    }
}

SCENARIO(d1_the_source_address_finds_the_association_first)
{
    signer_up(t, A1, B1);
    const char *lookups[] = {B3, ANY4};
    for (size_t i = 0; i < COUNT(lookups); i++) {
        asconf_begin(t, lookups[i]);
        add_request(t, SET_PRIMARY, 1, B1);
        assert_int_equal(verdict_on(asconf_send(t), 1), GRANTED);
    }
}

SCENARIO(d2_the_address_parameter_finds_it_for_a_new_source)
{
    signer_up(t, A1, B1);
    move_peer(t, B2);
    assert_int_equal(ask(t, ADD_IP, B2), GRANTED);
    assert_peer_addresses(t->a, B1 " " B2);
}

SCENARIO(d2_ext_a_later_asconf_of_the_packet_finds_it)
{
    signer *s = signer_up(t, A1, B1 " " B2);
    t->peer->from = t->peer->host->addresses[1];
    assert_int_equal(ask(t, DELETE_IP, B1), GRANTED);
    move_peer(t, B3);
    signed_begin(t);
    add_asconf(t, s->serial - 1, B1);
    add_request(t, DELETE_IP, 1, B1);
    add_asconf(t, s->serial, B2);
    add_request(t, ADD_IP, 2, B3);
    assert_int_equal(chunk_count(asconf_send(t).packet, ASCONF_ACK), 2);
    assert_peer_addresses(t->a, B2 " " B3);
}

/* RFC 6951 section 5.7: behind a NAT the peer cannot name an address that we know. */
SCENARIO(failing_both_the_tag_finds_it)
{
    signer_up(t, A1, B1);
    move_peer(t, B2);
    asconf_begin(t, "192.168.1.5");
    add_request(t, ADD_IP, 1, ANY4);
    assert_int_equal(verdict_on(asconf_send(t), 1), GRANTED);
    assert_peer_addresses(t->a, B1 " " B2);
}

SCENARIO(d3_an_asconf_that_finds_nothing_is_out_of_the_blue)
{
    signer_up(t, A1, B1);
    t->peer->theirs.tag++;
    move_peer(t, B2);
    asconf_begin(t, B3);
    add_request(t, ADD_IP, 1, B2);
    signed_send(t);
    assert_int_equal(peer_expect(t->peer, ABORT).flags, FLAG_T);
    assert_ignored(t, B1);
}

SCENARIO(d4_a_wrong_tag_changes_nothing)
{
    signer_up(t, A1, B1);
    t->peer->theirs.tag++;
    asconf_begin(t, B1);
    add_request(t, ADD_IP, 1, B2);
    signed_send(t);
    assert_ignored(t, B1);
}

SCENARIO(d5_an_unauthenticated_asconf_changes_nothing)
{
    signer *s = signer_up(t, A1, B1 " " B2);
    peer_begin(t->peer);
    add_asconf(t, s->serial, B1);
    add_request(t, ADD_IP, 1, B3);
    add_request(t, DELETE_IP, 2, B2);
    add_data(t, 100); /* the rest of the packet goes with it */
    peer_send(t->peer);
    assert_ignored(t, B1 " " B2);

    peer_begin(t->peer);
    add_asconf(t, s->serial, B1);
    add_request(t, DELETE_IP, 2, B2);
    add_auth(t);
    signed_send(t);
    assert_ignored(t, B1 " " B2);
    assert_int_equal(ask(t, DELETE_IP, B2), GRANTED);
}

SCENARIO(d5_a_wrongly_keyed_asconf_changes_nothing)
{
    signer *s = signer_up(t, A1, B1);
    s->key = "guess";
    for (int from_new_source = 0; from_new_source < 2; from_new_source++) {
        signed_begin(t);
        add_asconf(t, s->serial, B1);
        add_request(t, ADD_IP, 1, B2);
        signed_send(t);
        assert_ignored(t, B1);
        if (!from_new_source)
            move_peer(t, B2);
    }
    s->key = "";
    assert_int_equal(ask(t, ADD_IP, B2), GRANTED);
}

/* The address parameter is a way in for the ASCONF, not for whatever travels before its AUTH. */
SCENARIO(d5_unsigned_chunks_from_an_unknown_source_do_not_ride_on_an_asconf)
{
    signer *s = signer_up(t, A1, B1);
    move_peer(t, B2);
    s->key = "guess";
    pkt_chunk(peer_begin(t->peer), SHUTDOWN, 0);
    pkt_u32(&t->peer->out, t->peer->theirs.tsn - 1);
    add_auth(t);
    add_asconf(t, s->serial, B1);
    signed_send(t);
    assert_int_equal(status_of(t->a).state, PLAIT_STATE_ESTABLISHED);
}

SCENARIO(e1_serial_numbers_start_at_the_initial_tsn_and_wrap)
{
    signer *s = signer_new(t, A1, B1);
    t->peer->init.tsn = UINT32_MAX - 1;
    signer_connect(t);
    for (int i = 0; i < 4; i++)
        assert_int_equal(ask(t, i % 2 ? DELETE_IP : ADD_IP, B2), GRANTED);
    assert_int_equal(s->serial, 2);
}

SCENARIO(e2_a_repeated_asconf_gets_the_same_answer_and_is_not_run_again)
{
    signer_up(t, A1, B1 " " B2);
    asconf_begin(t, B1);
    add_request(t, DELETE_IP, 1, B2);
    add_request(t, DELETE_IP, 2, B1);
    tlv first = asconf_send(t), second = asconf_send(t);
    assert_int_equal(verdict_on(first, 1), GRANTED);
    assert_int_equal(verdict_on(first, 2), LAST_ADDRESS);
    assert_int_equal(second.size, first.size);
    assert_memory_equal(second.value, first.value, first.size);
    assert_int_equal(sim_count_events(t->a, PLAIT_EVENT_PATH), 1);
}

SCENARIO(e2_a_replayed_asconf_changes_nothing)
{
    static pkt recorded;
    signer_up(t, A1, B1);
    assert_int_equal(ask(t, ADD_IP, B2), GRANTED);
    recorded = t->peer->out;
    assert_int_equal(ask(t, DELETE_IP, B2), GRANTED);
    sim_clear_log(t->a);
    t->peer->out = recorded;
    peer_send(t->peer);
    move_peer(t, B2);
    peer_send(t->peer);
    assert_peer_addresses(t->a, B1);
    assert_int_equal(t->a->log_size, 0);
}

/* The source is not covered by AUTH, so whoever recorded the packet could pick it. */
SCENARIO(e2_a_replayed_wildcard_adds_no_other_source)
{
    signer_up(t, A1, B1);
    move_peer(t, B2);
    assert_int_equal(ask(t, ADD_IP, ANY4), GRANTED);
    move_peer(t, B3);
    peer_send(t->peer);
    assert_peer_addresses(t->a, B1 " " B2);
}

SCENARIO(e3_bundled_asconfs_are_answered_in_order_in_one_packet)
{
    signer *s = signer_up(t, A1, B1);
    uint32_t first = s->serial;
    assert_int_equal(ask(t, DELETE_IP, B1), LAST_ADDRESS);
    signed_begin(t);
    add_asconf(t, first, B1);
    add_request(t, DELETE_IP, 0x01023474, B1);
    add_asconf(t, first + 1, B1);
    add_request(t, ADD_IP, 1, B2);
    add_asconf(t, first + 2, B1);
    add_request(t, ADD_IP, 2, B3);
    /* E1-ext: the second time shows that no answer was dropped from the cache. */
    for (int repeat = 0; repeat < 2; repeat++) {
        tlv ack = asconf_send(t);
        assert_int_equal(verdict_on(ack, 0x01023474), LAST_ADDRESS);
        for (uint32_t n = 0; n < 3; n++, ack = chunk_next(ack)) {
            assert_int_equal(ack.type, ASCONF_ACK);
            assert_int_equal(serial_of(ack), first + n);
        }
    }
    assert_peer_addresses(t->a, B1 " " B2 " " B3);
}

SCENARIO(v1_requests_are_run_in_order)
{
    signer_up(t, A1, B1);
    asconf_begin(t, B1);
    add_request(t, ADD_IP, 1, B2);
    add_request(t, DELETE_IP, 2, B2);
    add_request(t, ADD_IP, 3, B3);
    assert_int_equal(verdict_on(asconf_send(t), 3), GRANTED);
    assert_peer_addresses(t->a, B1 " " B3);
}

SCENARIO(v2_unknown_parameters_are_handled_as_their_type_bits_say)
{
    for (uint16_t bits = 0; bits < 4; bits++) {
        scenario_reset(t, bits);
        signer_up(t, A1, B1);
        asconf_begin(t, B1);
        pkt_param_u32(&t->peer->out, (uint16_t)(bits << 14 | 0x123), 1);
        add_request(t, ADD_IP, 2, B2);
        tlv ack = asconf_send(t);
        bool skip = bits & 2, report = bits & 1;
        assert_peer_addresses(t->a, skip ? B1 " " B2 : B1);
        assert_int_equal(verdict_on(ack, 1) == CAUSE_UNRECOGNIZED_PARAMETERS, report);
        if (report || skip)
            assert_int_equal(verdict_on(ack, 2) == GRANTED, skip);
    }
}

/* Sections 4.1.1, 4.2 and 4.2.6 */
SCENARIO(a_parameter_that_has_no_place_in_an_asconf_is_ignored)
{
    const uint16_t types[] = {PARAM_HOST_NAME, PARAM_IPV4, PARAM_ADAPTATION, SUCCESS_INDICATION};
    for (size_t i = 0; i < COUNT(types); i++) {
        scenario_reset(t, 1);
        signer_up(t, A1, B1);
        asconf_begin(t, B1);
        pkt_param_u32(&t->peer->out, types[i], 1);
        add_request(t, ADD_IP, 2, B2);
        assert_null(param_first(asconf_send(t), 4).value);
        assert_peer_addresses(t->a, B1 " " B2);
    }
}

SCENARIO(v3_a_refusal_has_the_layout_of_the_rfcs_example)
{
    static const uint8_t expected[] = {0xC0, 3,  0,    28, 1,  2,  0x34, 0x76, 0,    0xA0,
                                       0,    20, 0xC0, 2,  0,  16, 1,    2,    0x34, 0x76,
                                       0,    5,  0,    8,  10, 0,  1,    2};
    signer_up(t, A1, B1);
    asconf_begin(t, B1);
    add_request(t, DELETE_IP, 0x01023476, B1);
    tlv ack = asconf_send(t);
    assert_int_equal(ack.size, 4 + sizeof expected);
    assert_memory_equal(ack.value + 4, expected, sizeof expected);
}

SCENARIO(v4_chunks_after_the_asconf_are_processed)
{
    signer_up(t, A1, B1);
    asconf_begin(t, B1);
    add_request(t, ADD_IP, 1, B2);
    add_data(t, 100);
    assert_int_equal(verdict_on(asconf_send(t), 1), GRANTED);
    assert_true(data_arrived(t));
}

SCENARIO(a7_a_success_after_a_failure_is_stated)
{
    signer_up(t, A1, B1 " " B2);
    asconf_begin(t, B1);
    add_request(t, SET_PRIMARY, 1, B3);
    add_request(t, SET_PRIMARY, 2, B2);
    tlv ack = asconf_send(t);
    assert_int_equal(verdict_on(ack, 1), CAUSE_UNRESOLVABLE_ADDRESS);
    assert_int_equal(verdict_on(ack, 2), GRANTED);
    assert_primary(t->a, B2);
}

SCENARIO(e5_an_asconf_from_the_future_is_discarded)
{
    const uint32_t leaps[] = {1, 2, 0x7FFFFFFF};
    signer *s = signer_up(t, A1, B1);
    for (size_t i = 0; i < COUNT(leaps); i++) {
        signed_begin(t);
        add_asconf(t, s->serial + leaps[i], B1);
        add_request(t, ADD_IP, 1, B2);
        signed_send(t);
        assert_ignored(t, B1);
    }
    assert_int_equal(ask(t, ADD_IP, B2), GRANTED);
}

SCENARIO(e6_the_answer_goes_to_the_source_not_to_the_primary)
{
    signer_up(t, A1, B1 " " B2);
    t->peer->from = t->peer->host->addresses[1];
    asconf_begin(t, B1);
    add_request(t, SET_PRIMARY, 1, B1);
    assert_true(sim_address_is(&asconf_send(t).packet->destination, B2));
    move_peer(t, B3);
    assert_true(sim_address_is(&asconf_send(t).packet->destination, B3));
}

static void send_noisy_asconfs(scenario *t, uint32_t first, uint32_t end)
{
    signed_begin(t);
    for (uint32_t serial = first; serial != end; serial++) {
        add_asconf(t, serial, B1);
        add_request(t, SET_PRIMARY, 1, serial + 1 == end ? B2 : B1);
        for (uint32_t id = 2; id < 7; id++)
            add_request(t, DELETE_IP, id, B3);
    }
    signed_send(t);
}

SCENARIO(e7_answers_that_do_not_fit_wait_for_the_retransmission)
{
    signer *s = signer_new(t, A1, B1 " " B2);
    SET_PATHS(t->a, mtu, 576);
    signer_connect(t);
    uint32_t next = s->serial, end = next + 4;
    size_t rounds = 0;
    for (; next != end && rounds < 4; rounds++) {
        send_noisy_asconfs(t, next, end);
        assert_primary(t->a, B2);
        tlv ack = peer_expect(t->peer, ASCONF_ACK);
        assert_true(sim_wire_size(ack.packet) <= 576);
        for (; ack.value && ack.type == ASCONF_ACK; ack = chunk_next(ack)) {
            assert_int_equal(serial_of(ack), next++);
            assert_int_equal(verdict_on(ack, 2), CAUSE_UNRESOLVABLE_ADDRESS);
        }
        peer_expect_silence(t->peer, 0);
    }
    assert_int_equal(next, end);
}

SCENARIO(e2_a_cached_answer_is_repeated_although_the_mtu_has_shrunk)
{
    signer_up(t, A1, B1);
    asconf_begin(t, B1);
    for (uint32_t id = 1; id <= 30; id++)
        add_request(t, SET_PRIMARY, id, B3);
    tlv first = asconf_send(t);
    SET_PATHS(t->a, mtu, 576);
    tlv again = asconf_send(t);
    assert_int_equal(again.size, first.size);
    assert_true(sim_wire_size(again.packet) > 576 && again.packet->may_fragment);
}

SCENARIO(c5_the_answer_to_many_bad_requests_fits_the_mtu_and_stays_truthful)
{
    signer_up(t, A1, B1 " " B2);
    asconf_begin(t, B1);
    for (uint32_t id = 1; id < 80; id++)
        add_request(t, SET_PRIMARY, id, B3);
    add_request(t, SET_PRIMARY, 80, B2);
    tlv ack = asconf_send(t);
    assert_true(sim_wire_size(ack.packet) <= 1500);
    for (uint32_t id = 1; id < 80; id++)
        assert_int_not_equal(verdict_on(ack, id), GRANTED);
    assert_primary(t->a, verdict_on(ack, 80) == GRANTED ? B2 : B1);
}

SCENARIO(c4_asconf_is_answered_in_shutdown_sent)
{
    signer_up(t, A1, B1);
    assert_ok(plait_shutdown(t->a->endpoint, t->a->assoc));
    peer_expect(t->peer, SHUTDOWN);
    assert_int_equal(ask(t, ADD_IP, B2), GRANTED);
}

SCENARIO(c4_but_not_in_shutdown_ack_sent)
{
    signer_up(t, A1, B1);
    peer_chunk_u32(t->peer, SHUTDOWN, t->peer->theirs.tsn - 1);
    peer_expect(t->peer, SHUTDOWN_ACK);
    asconf_begin(t, B1);
    add_request(t, ADD_IP, 1, B2);
    signed_send(t);
    assert_int_equal(count_sent(t->a, ASCONF_ACK), 0);
}

SCENARIO(f7_the_last_address_stays)
{
    signer_up(t, A1, B1);
    assert_int_equal(ask(t, DELETE_IP, B1), LAST_ADDRESS);
    move_peer(t, B2);
    assert_int_equal(ask(t, DELETE_IP, B1), LAST_ADDRESS);
    assert_int_not_equal(ask(t, DELETE_IP, ANY4), GRANTED);
    assert_peer_addresses(t->a, B1);
}

SCENARIO(f8_the_source_address_stays)
{
    signer_up(t, A1, B1 " " B2);
    assert_int_equal(ask(t, DELETE_IP, B1), SOURCE_ADDRESS);
    assert_peer_addresses(t->a, B1 " " B2);
}

SCENARIO(f9_f11_after_a_shortage_later_adds_and_deletes_fail_too)
{
    signer_new(t, A1, B1 " " B2);
    SET(t->a, max_addresses, 2);
    signer_connect(t);
    asconf_begin(t, B1);
    add_request(t, ADD_IP, 1, B3);
    add_request(t, DELETE_IP, 2, B2);
    add_request(t, ADD_IP, 3, "10.0.4.2");
    tlv ack = asconf_send(t);
    assert_int_equal(verdict_on(ack, 1), RESOURCE_SHORTAGE);
    assert_int_not_equal(verdict_on(ack, 2), GRANTED);
    assert_int_not_equal(verdict_on(ack, 3), GRANTED);
    assert_peer_addresses(t->a, B1 " " B2);
    assert_int_equal(ask(t, DELETE_IP, B2), GRANTED);
    assert_int_equal(ask(t, ADD_IP, B3), GRANTED);
}

SCENARIO(f11_a_delete_does_not_follow_any_refused_add)
{
    signer_up(t, A1, B1 " " B2);
    asconf_begin(t, B1);
    add_request(t, ADD_IP, 1, "224.0.0.1");
    add_request(t, DELETE_IP, 2, B2);
    assert_int_not_equal(verdict_on(asconf_send(t), 2), GRANTED);
    assert_peer_addresses(t->a, B1 " " B2);
}

SCENARIO(f12_f13_a_deleted_primary_gets_nothing_more_and_its_data_moves)
{
    signer_up(t, A1, B1 " " B2);
    send_message(t->a, 0, 100);
    uint32_t tsn = data_of(peer_expect(t->peer, DATA)).tsn;
    size_t first = t->net->sent_count;
    t->peer->from = t->peer->host->addresses[1];
    assert_int_equal(ask(t, DELETE_IP, B1), GRANTED);
    assert_primary(t->a, B2);
    sim_run(t->net, SECONDS(2));
    assert_true(sim_address_is(&nth_sent(t->a, DATA, 1).packet->destination, B2));
    peer_ack(t->peer, tsn);
    expect_idle(t->a);
    sim_run(t->net, SECONDS(100));
    assert_int_equal(sent_to(t, first, B1, NO_EXCEPTION), 0);
}

/* No ABORT answers them: it could arrive when the address has been added again. */
SCENARIO(f13_packets_from_a_deleted_address_are_discarded)
{
    signer_up(t, A1, B1 " " B2);
    assert_int_equal(ask(t, DELETE_IP, B2), GRANTED);
    t->peer->from = t->peer->host->addresses[1];
    peer_data(t->peer, 0, 100);
    peer_expect_silence(t->peer, SECONDS(1));
    peer_chunk(t->peer, ABORT, 0, NULL, 0);
    expect_no_event(t->a, PLAIT_EVENT_MESSAGE);
    expect_no_event(t->a, PLAIT_EVENT_CLOSED);
}

SCENARIO(f1_f14_an_added_address_gets_only_heartbeats_until_it_answers)
{
    signer_up(t, A1, B1);
    t->peer->answer_heartbeats = false;
    sim_plug(t->peer->host, B2);
    assert_int_equal(ask(t, ADD_IP, B2), GRANTED);
    assert_int_equal(ask(t, SET_PRIMARY, B2), GRANTED);
    assert_int_equal(path_of(t->a, B2).state, PLAIT_PATH_STATE_UNCONFIRMED);
    send_message(t->a, 0, 100);
    sim_run(t->net, SECONDS(4));
    assert_int_equal(sent_to(t, 0, B2, HEARTBEAT), 0);
    assert_true(sent_to(t, 0, B2, NO_EXCEPTION) > 0);
    peer_ack(t->peer, t->peer->theirs.tsn);

    t->peer->answer_heartbeats = true;
    expect_path_event(t->a, PLAIT_PATH_CONFIRMED, B2);
    peer_drain(t->peer, DATA);
    send_message(t->a, 0, 100);
    assert_true(sim_address_is(&peer_expect(t->peer, DATA).packet->destination, B2));
}

SCENARIO(f14_renumbering_sends_no_data_before_the_new_address_is_verified)
{
    signer_up(t, A1, B1);
    t->peer->answer_heartbeats = false;
    move_peer(t, B2);
    asconf_begin(t, B1);
    add_request(t, ADD_IP, 1, B2);
    add_request(t, DELETE_IP, 2, B1);
    assert_int_equal(verdict_on(asconf_send(t), 2), GRANTED);
    assert_peer_addresses(t->a, B2);
    send_message(t->a, 0, 100);
    sim_run(t->net, SECONDS(2));
    assert_int_equal(count_sent(t->a, DATA), 0);
    t->peer->answer_heartbeats = true;
    assert_true(sim_address_is(&peer_await(t->peer, DATA, SECONDS(10)).packet->destination, B2));
}

SCENARIO(a_repeated_renumbering_is_answered_though_its_address_parameter_is_gone)
{
    signer_up(t, A1, B1);
    move_peer(t, B2);
    asconf_begin(t, B1);
    add_request(t, ADD_IP, 1, B2);
    add_request(t, DELETE_IP, 2, B1);
    asconf_send(t);
    assert_int_equal(verdict_on(asconf_send(t), 2), GRANTED);
}

SCENARIO(wildcards_stand_for_the_source_address)
{
    const char *sources[] = {B3, B6}, *wildcards[] = {ANY4, "::"};
    for (size_t i = 0; i < 4; i++) {
        const char *source = sources[i / 2], *any = wildcards[i % 2];
        scenario_reset(t, i);
        signer_up(t, A1 " " A6, B1 " " B2);
        move_peer(t, source);
        t->peer->to = t->a->addresses[i / 2];
        assert_int_equal(ask(t, ADD_IP, any), GRANTED);
        expect_path_event(t->a, PLAIT_PATH_CONFIRMED, source);
        assert_int_equal(ask(t, SET_PRIMARY, any), GRANTED);
        assert_primary(t->a, source);
        assert_int_equal(ask(t, DELETE_IP, any), GRANTED);
        assert_peer_addresses(t->a, source);
    }
}

SCENARIO(deleting_an_address_that_was_never_there_is_unresolvable)
{
    signer_up(t, A1, B1 " " B2);
    assert_int_equal(ask(t, DELETE_IP, B3), CAUSE_UNRESOLVABLE_ADDRESS);
    assert_int_equal(ask(t, DELETE_IP, B2), GRANTED);
    assert_int_equal(ask(t, DELETE_IP, B2), CAUSE_UNRESOLVABLE_ADDRESS);
    assert_peer_addresses(t->a, B1);
}

SCENARIO(adding_an_address_twice_leaves_one_path)
{
    signer_up(t, A1, B1 " " B2);
    assert_int_equal(ask(t, ADD_IP, B2), GRANTED);
    assert_peer_addresses(t->a, B1 " " B2);
    assert_int_equal(path_of(t->a, B2).state, PLAIT_PATH_STATE_ACTIVE);
}

SCENARIO(broadcast_multicast_and_loopback_addresses_are_refused)
{
    const char *unusable[] = {"255.255.255.255", "224.0.0.1", "ff02::1", "127.0.0.1", "::1"};
    signer_up(t, A1 " " A6, B1);
    for (size_t i = 0; i < COUNT(unusable); i++)
        assert_int_not_equal(ask(t, ADD_IP, unusable[i]), GRANTED);
    assert_peer_addresses(t->a, B1);
}

SCENARIO(an_address_of_another_association_cannot_be_taken)
{
    signer_up(t, A1, B1);
    plait_assoc first = t->a->assoc, found = 0;
    sim_host *other = sim_add_host(t->net, B2, PORT_B, NULL);
    assert_ok(sim_connect(other, t->a));
    plait_assoc second = expect_event(t->a, PLAIT_EVENT_UP)->assoc;
    t->a->assoc = first;
    assert_int_not_equal(ask(t, ADD_IP, B2), GRANTED);
    assert_peer_addresses(t->a, B1);
    assert_ok(plait_find_assoc(t->a->endpoint, &other->addresses[0], &found));
    assert_int_equal(found, second);
}

SCENARIO(set_primary_before_its_add_is_not_honoured)
{
    signer_up(t, A1, B1);
    sim_plug(t->peer->host, B2);
    asconf_begin(t, B1);
    add_request(t, SET_PRIMARY, 1, B2);
    add_request(t, ADD_IP, 2, B2);
    assert_int_not_equal(verdict_on(asconf_send(t), 1), GRANTED);
    sim_run(t->net, SECONDS(5));
    assert_primary(t->a, B1);
}

SCENARIO(the_policy_refuses_each_kind_of_request_alone)
{
    const struct {
        uint32_t permission;
        uint16_t type;
        const char *ip;
    } kinds[] = {{PLAIT_ALLOW_ADD_ADDRESS, ADD_IP, B3},
                 {PLAIT_ALLOW_SET_PRIMARY, SET_PRIMARY, B2},
                 {PLAIT_ALLOW_DELETE_ADDRESS, DELETE_IP, B2}};

    for (size_t i = 0; i < COUNT(kinds); i++) {
        scenario_reset(t, i);
        signer_up(t, A1, B1 " " B2);
        SET(t->a, allow, ~kinds[i].permission & settings_of(t->a).allow);
        assert_int_equal(ask(t, kinds[i].type, kinds[i].ip), NO_AUTHORIZATION);
        assert_ignored(t, B1 " " B2);
        SET(t->a, allow, kinds[i].permission);
        assert_int_equal(ask(t, kinds[i].type, kinds[i].ip), GRANTED);
    }
}

SCENARIO(an_adaptation_indication_in_an_asconf_is_ignored)
{
    signer_up(t, A1, B1);
    asconf_begin(t, B1);
    pkt_param_u32(&t->peer->out, PARAM_ADAPTATION, 1);
    add_request(t, ADD_IP, 2, B2);
    assert_int_equal(verdict_on(asconf_send(t), 2), GRANTED);
    expect_no_event(t->a, PLAIT_EVENT_ADAPTATION);
}

SCENARIO(a_request_that_is_cut_short_is_not_granted)
{
    static const uint8_t body[] = {0, 0, 0, 1, 0, PARAM_IPV4, 0, 8, 10, 0, 2, 2};
    for (size_t size = 0; size < sizeof body; size++) {
        scenario_reset(t, size);
        signer_up(t, A1, B1);
        asconf_begin(t, B1);
        pkt_param(&t->peer->out, ADD_IP, body, size);
        signed_send(t);
        tlv ack = nth_sent(t->a, ASCONF_ACK, 0);
        assert_true(!ack.value || param_find(ack, ERROR_INDICATION).value);
        expect_no_event(t->a, PLAIT_EVENT_PATH);
    }
}

SCENARIO(over_udp_an_added_address_starts_with_the_associations_port)
{
    signer_new(t, A1, B1);
    sim_use_udp(t->a, 9899);
    sim_use_udp(t->peer->host, 40000);
    signer_connect(t);
    sim_plug(t->peer->host, B2);
    assert_int_equal(ask(t, ADD_IP, B2), GRANTED);
    expect_path_event(t->a, PLAIT_PATH_CONFIRMED, B2);
    assert_int_equal(path_of(t->a, B2).address.udp_port, 40000);
}

SCENARIO(asconf_that_was_not_negotiated_changes_nothing)
{
    signer *s = signer_new(t, A1, B1);
    SET(t->a, extensions, PLAIT_EXT_AUTH);
    signer_connect(t);
    for (int with_auth = 0; with_auth < 2; with_auth++) {
        with_auth ? signed_begin(t) : peer_begin(t->peer);
        add_asconf(t, s->serial, B1);
        add_request(t, ADD_IP, 1, B2);
        with_auth ? signed_send(t) : peer_send(t->peer);
    }
    assert_peer_addresses(t->a, B1);
    assert_int_equal(count_sent(t->a, ASCONF_ACK), 0);
}
