/* RFC 9260 sections 3.3.2, 3.3.3 and 5.1: setting up an association. */
#include "steps.h"

SCENARIO(four_packets_set_up_an_association)
{
    static const uint8_t order[] = {INIT, INIT_ACK, COOKIE_ECHO, COOKIE_ACK};
    pair_new(t, A1, B1);
    assert_ok(sim_connect(t->a, t->b));
    const plait_event *up_a = expect_event(t->a, PLAIT_EVENT_UP);
    const plait_event *up_b = expect_event(t->b, PLAIT_EVENT_UP);
    assert_false(up_a->as.up.accepted);
    assert_true(up_b->as.up.accepted);
    assert_int_equal(up_a->as.up.extensions, settings_of(t->a).extensions);
    for (size_t i = 0; i < COUNT(order); i++)
        assert_int_equal(chunk_first(t->net->sent[i]).type, order[i]);
    assert_int_equal(status_of(t->a).local_tag, status_of(t->b).peer_tag);
    assert_int_equal(status_of(t->a).peer_tag, status_of(t->b).local_tag);
}

SCENARIO(the_initiator_offers_its_settings_and_echoes_the_cookie)
{
    script_new(t, A1, B1);
    SET(t->a, streams_out, 7);
    SET(t->a, max_streams_in, 9);
    SET(t->a, initial_tsn, 77);
    assert_ok(sim_connect(t->a, t->peer->host));
    tlv init = peer_expect(t->peer, INIT);
    assert_int_equal(init.flags, 0);
    assert_int_equal(init_of(init).streams_out, 7);
    assert_int_equal(init_of(init).streams_in, 9);
    assert_int_equal(init_of(init).tsn, 77);
    assert_true(init_of(init).window >= 1500);
    peer_send_init_ack(t->peer);
    tlv echo = chunk_first(peer_expect(t->peer, COOKIE_ECHO).packet);
    assert_int_equal(packet_tag(echo.packet), t->peer->init.tag);
    assert_int_equal(echo.size, strlen(PEER_COOKIE));
    assert_memory_equal(echo.value, PEER_COOKIE, echo.size);
    expect_no_event(t->a, PLAIT_EVENT_UP);
}

SCENARIO(an_init_leaves_no_state)
{
    script_new(t, A1, B1);
    peer_send_init(t->peer);
    size_t bytes = t->a->memory.bytes;
    for (t->peer->init.tag = 1; t->peer->init.tag <= 100; t->peer->init.tag++) {
        peer_drain(t->peer, INIT_ACK);
        peer_send_init(t->peer);
        assert_int_equal(packet_tag(peer_expect(t->peer, INIT_ACK).packet), t->peer->init.tag);
    }
    assert_int_equal(t->a->memory.bytes, bytes);
    assert_int_equal(endpoint_of(t->a).associations, 0);
}

SCENARIO(tags_and_first_tsns_differ_each_time)
{
    init_fields seen[20];
    script_new(t, A1, B1);
    for (size_t i = 0; i < COUNT(seen); i++) {
        peer_send_init(t->peer);
        seen[i] = init_of(peer_expect(t->peer, INIT_ACK));
        assert_int_not_equal(seen[i].tag, 0);
        for (size_t j = 0; j < i; j++)
            assert_true(seen[i].tag != seen[j].tag && seen[i].tsn != seen[j].tsn);
    }
}

static void expect_backoff_then_timeout(scenario *t, uint8_t type)
{
    static const unsigned waits[] = {1, 2, 4, 8, 16, 32, 60, 60};
    tlv first = nth_sent(t->a, type, 0);
    for (size_t i = 0; i < COUNT(waits); i++) {
        tlv again = expect_after(t, type, SECONDS(waits[i]));
        assert_int_equal(again.size, first.size);
        assert_memory_equal(again.value, first.value, first.size);
    }
    plait_time last = t->net->now;
    assert_time(sim_event_time(expect_closed(t->a, PLAIT_ERR_TIMEOUT)) - last, SECONDS(60));
    assert_int_equal(count_sent(t->a, type), 9);
}

SCENARIO(init_is_retransmitted_with_backoff_until_the_limit)
{
    script_in(t, PLAIT_STATE_COOKIE_WAIT);
    expect_backoff_then_timeout(t, INIT);
}

SCENARIO(cookie_echo_is_retransmitted_with_backoff_until_the_limit)
{
    script_in(t, PLAIT_STATE_COOKIE_ECHOED);
    expect_backoff_then_timeout(t, COOKIE_ECHO);
}

SCENARIO(the_handshake_has_its_own_limits)
{
    script_new(t, A1, B1);
    SET(t->a, rto_initial_ms, 3000);
    SET(t->a, init_rto_max_ms, 4000);
    SET(t->a, max_init_retransmits, 2);
    assert_ok(sim_connect(t->a, t->peer->host));
    peer_expect(t->peer, INIT);
    expect_after(t, INIT, SECONDS(3));
    expect_after(t, INIT, SECONDS(4));
    expect_closed(t->a, PLAIT_ERR_TIMEOUT);
    assert_int_equal(count_sent(t->a, INIT), 3);
}

SCENARIO(the_handshake_survives_the_loss_of_each_packet)
{
    static const uint8_t types[] = {INIT, INIT_ACK, COOKIE_ECHO, COOKIE_ACK};
    for (size_t i = 0; i < COUNT(types); i++) {
        scenario_reset(t, i);
        pair_new(t, A1, B1);
        lose_next(i % 2 ? t->b : t->a, types[i], 2);
        assert_ok(sim_connect(t->a, t->b));
        send_message(t->a, 0, 100);
        expect_message(t->b, 0, 100);
        expect_idle(t->a);
        assert_int_equal(sim_count_events(t->a, PLAIT_EVENT_UP), 1);
        assert_int_equal(sim_count_events(t->b, PLAIT_EVENT_UP), 1);
        assert_int_equal(sim_count_events(t->b, PLAIT_EVENT_MESSAGE), 1);
    }
}

SCENARIO(init_tries_each_address_that_the_user_gave)
{
    pair_new(t, A1 " " A2, B1 " " B2);
    sim_set_down(t->net, B1, true);
    assert_ok(plait_connect(t->a->endpoint, t->b->addresses, 2, &t->a->assoc));
    send_message(t->a, 0, 100);
    expect_message(t->b, 0, 100);
    assert_address(nth_sent(t->a, INIT, 0).packet->destination, B1);
    assert_address(nth_sent(t->a, INIT, 1).packet->destination, B2);
}

SCENARIO(nothing_follows_the_cookie_echo_until_it_is_acknowledged)
{
    script_in(t, PLAIT_STATE_COOKIE_WAIT);
    for (int i = 0; i < 4; i++)
        send_message(t->a, 0, 1000);
    peer_expect_silence(t->peer, MS(100));
    peer_send_init_ack(t->peer);
    const sim_packet *echo = peer_take(t->peer);
    assert_int_equal(chunk_first(echo).type, COOKIE_ECHO);
    peer_expect_silence(t->peer, MS(100));
    peer_chunk(t->peer, COOKIE_ACK, 0, NULL, 0);
    assert_int_equal(chunk_count(echo, DATA) + peer_drain(t->peer, DATA), 4);
}

SCENARIO(data_behind_a_cookie_echo_is_acknowledged_at_once)
{
    script_new(t, A1, B1);
    peer_send_init(t->peer);
    tlv cookie = param_find(peer_expect(t->peer, INIT_ACK), PARAM_COOKIE);
    pkt *p = peer_begin(t->peer);
    pkt_chunk(p, COOKIE_ECHO, 0);
    pkt_bytes(p, cookie.value, cookie.size);
    pkt_data(p, (data_fields){.flags = FLAG_WHOLE, .tsn = tsn_b(t, 0), .size = 10});
    peer_send(t->peer);
    const sim_packet *reply = peer_take(t->peer);
    assert_int_equal(chunk_first(reply).type, COOKIE_ACK);
    assert_int_equal(sack_of(chunk_find(reply, SACK)).cumulative, tsn_b(t, 0));
    assert_int_equal(t->a->log[0]->event.type, PLAIT_EVENT_UP);
    expect_message(t->a, 0, 10);
}

SCENARIO(data_behind_a_cookie_ack_is_delivered)
{
    script_in(t, PLAIT_STATE_COOKIE_ECHOED);
    pkt_chunk(peer_begin(t->peer), COOKIE_ACK, 0);
    pkt_data(&t->peer->out, (data_fields){.flags = FLAG_WHOLE, .tsn = tsn_b(t, 0), .size = 10});
    peer_send(t->peer);
    expect_sack(t, 0);
    expect_message(t->a, 0, 10);
}

SCENARIO(stream_counts_are_the_lesser_of_both_offers)
{
    script_new(t, A1, B1);
    SET(t->a, max_streams_in, 5);
    t->peer->init.streams_in = 3;
    peer_connect(t->peer);
    assert_int_equal(t->peer->theirs.streams_out, 3);
    assert_int_equal(status_of(t->a).streams_out, 3);
    assert_int_equal(status_of(t->a).streams_in, 5);
    send_message(t->a, 2, 1);
    assert_int_equal(try_send(t->a, (plait_send_options){.stream = 3}, 1), PLAIT_ERR_STREAM);
}

SCENARIO(an_early_message_on_a_stream_that_the_peer_lacks_comes_back)
{
    script_in(t, PLAIT_STATE_COOKIE_WAIT);
    send_message(t->a, 100, 10);
    send_message(t->a, 1, 20);
    peer_send_init_ack(t->peer);
    peer_chunk(t->peer, COOKIE_ACK, 0, NULL, 0);
    const plait_event *failed = expect_event(t->a, PLAIT_EVENT_SEND_FAILED);
    assert_int_equal(failed->error, PLAIT_ERR_STREAM);
    assert_int_equal(failed->as.message.stream, 100);
    assert_int_equal(count_sent(t->a, DATA), 1);
    assert_int_equal(data_of(nth_sent(t->a, DATA, 0)).stream, 1);
}

static const init_fields invalid_offers[] = {
    {7, 1499, 1, 1, 1}, {7, 1500, 0, 1, 1}, {7, 1500, 1, 0, 1}};

SCENARIO(an_init_with_an_invalid_field_is_aborted_and_changes_nothing)
{
    script_up(t);
    for (size_t i = 0; i < COUNT(invalid_offers); i++) {
        pkt_init(peer_begin_tagged(t->peer, 0), INIT, invalid_offers[i]);
        peer_send(t->peer);
        const sim_packet *reply = peer_expect_cause(t->peer, ABORT, CAUSE_INVALID_PARAMETER).packet;
        assert_int_equal(packet_tag(reply), 7);
        assert_int_equal(chunk_first(reply).flags, 0);
    }
    expect_alive(t);
}

SCENARIO(an_init_with_a_zero_initiate_tag_is_ignored)
{
    script_new(t, A1, B1);
    t->peer->init.tag = 0;
    peer_send_init(t->peer);
    peer_expect_silence(t->peer, 0);
}

SCENARIO(an_init_ack_with_an_invalid_field_ends_the_attempt)
{
    for (size_t i = 0; i < COUNT(invalid_offers); i++) {
        script_in(t, PLAIT_STATE_COOKIE_WAIT);
        t->peer->init = invalid_offers[i];
        peer_send_init_ack(t->peer);
        assert_int_equal(
            packet_tag(peer_expect_cause(t->peer, ABORT, CAUSE_INVALID_PARAMETER).packet), 7);
        expect_closed(t->a, PLAIT_ERR_PROTOCOL);
    }
}

SCENARIO(an_init_ack_with_a_zero_initiate_tag_is_aborted_with_the_t_bit)
{
    script_in(t, PLAIT_STATE_COOKIE_WAIT);
    t->peer->init.tag = 0;
    peer_send_init_ack(t->peer);
    tlv abort = peer_expect(t->peer, ABORT);
    assert_int_equal(abort.flags, FLAG_T);
    assert_int_equal(packet_tag(abort.packet), t->peer->theirs.tag);
    expect_closed(t->a, PLAIT_ERR_PROTOCOL);
}

SCENARIO(an_init_ack_without_a_cookie_is_aborted)
{
    script_in(t, PLAIT_STATE_COOKIE_WAIT);
    pkt_init(peer_begin(t->peer), INIT_ACK, t->peer->init);
    peer_send(t->peer);
    tlv cause = peer_expect_cause(t->peer, ABORT, CAUSE_MISSING_PARAMETER);
    assert_int_equal(cause.size, 6);
    assert_int_equal(get32(cause.value), 1);
    assert_int_equal(get16(cause.value + 4), PARAM_COOKIE);
    assert_int_equal(packet_tag(cause.packet), t->peer->init.tag);
    expect_closed(t->a, PLAIT_ERR_PROTOCOL);
}

SCENARIO(a_cookie_larger_than_the_mtu_is_echoed_in_ip_fragments)
{
    static uint8_t cookie[8000];
    script_in(t, PLAIT_STATE_COOKIE_WAIT);
    sim_pattern(cookie, sizeof cookie, 1, 0);
    pkt_init(peer_begin(t->peer), INIT_ACK, t->peer->init);
    pkt_param(&t->peer->out, PARAM_COOKIE, cookie, sizeof cookie);
    peer_send(t->peer);
    tlv echo = peer_expect(t->peer, COOKIE_ECHO);
    assert_int_equal(echo.size, sizeof cookie);
    assert_memory_equal(echo.value, cookie, sizeof cookie);
    assert_true(echo.packet->may_fragment);
}

SCENARIO(an_endpoint_that_does_not_listen_refuses)
{
    pair_new(t, A1, B1);
    plait_listen(t->b->endpoint, false);
    assert_ok(sim_connect(t->a, t->b));
    expect_closed(t->a, PLAIT_ERR_REFUSED);
    tlv abort = nth_sent(t->b, ABORT, 0);
    assert_int_equal(abort.flags, 0);
    assert_int_equal(packet_tag(abort.packet), init_of(nth_sent(t->a, INIT, 0)).tag);
}

SCENARIO(a_cookie_is_refused_if_listening_has_stopped_meanwhile)
{
    script_new(t, A1, B1);
    peer_send_init(t->peer);
    plait_listen(t->a->endpoint, false);
    peer_send_cookie_echo(t->peer, peer_expect(t->peer, INIT_ACK));
    assert_int_equal(packet_tag(peer_expect(t->peer, ABORT).packet), t->peer->init.tag);
    assert_int_equal(endpoint_of(t->a).associations, 0);
}

SCENARIO(a_full_endpoint_refuses_with_out_of_resource)
{
    t->b = sim_add_host(t->net, B1, PORT_B, &(plait_config){.max_associations = 1});
    t->a = sim_add_host(t->net, A1, PORT_A, NULL);
    sim_host *late = sim_add_host(t->net, A2, PORT_A, NULL);
    pair_connect(t);
    assert_ok(sim_connect(late, t->b));
    assert_int_equal(expect_closed(late, PLAIT_ERR_REFUSED)->as.cause.code, CAUSE_OUT_OF_RESOURCE);
}

/* ---- Section 5.1.2: addresses ---- */

static size_t peer_address_count(sim_host *host)
{
    plait_address addresses[16];
    size_t count = COUNT(addresses);
    assert_ok(plait_get_peer_addresses(host->endpoint, host->assoc, addresses, &count));
    return count;
}

static void add_host_name(peer *self, pkt *p)
{
    (void)self;
    pkt_param(p, PARAM_HOST_NAME, "b.example", 10);
}

SCENARIO(a_host_name_is_aborted_in_init_and_init_ack)
{
    script_new(t, A1, B1);
    t->peer->add_params = add_host_name;
    peer_send_init(t->peer);
    tlv cause = peer_expect_cause(t->peer, ABORT, CAUSE_UNRESOLVABLE_ADDRESS);
    assert_int_equal(param_first(cause, 0).type, PARAM_HOST_NAME);

    script_in(t, PLAIT_STATE_COOKIE_WAIT);
    t->peer->add_params = add_host_name;
    peer_send_init_ack(t->peer);
    peer_expect_cause(t->peer, ABORT, CAUSE_UNRESOLVABLE_ADDRESS);
    expect_closed(t->a, PLAIT_ERR_PROTOCOL);
}

static void add_listed(peer *self, pkt *p)
{
    for (const char *const *ip = self->context; *ip; ip++)
        pkt_address(p, *ip);
}

static void connect_listing(scenario *t, const char **ips)
{
    script_new(t, A1, B1);
    t->peer->add_params = add_listed;
    t->peer->context = (void *)ips;
    peer_connect(t->peer);
}

SCENARIO(the_source_address_counts_beside_those_listed)
{
    connect_listing(t, (const char *[]){B2, B3, B2, NULL});
    assert_int_equal(peer_address_count(t->a), 3);
    assert_int_equal(path_of(t->a, B1).state, PLAIT_PATH_STATE_ACTIVE);
    assert_true(path_of(t->a, B1).primary);
    assert_int_equal(path_of(t->a, B2).state, PLAIT_PATH_STATE_UNCONFIRMED);
}

SCENARIO(listed_addresses_that_are_not_unicast_are_never_used)
{
    connect_listing(t,
                    (const char *[]){"224.0.0.1", "255.255.255.255", "0.0.0.0", "ff02::1", NULL});
    assert_int_equal(peer_address_count(t->a), 1);
}

SCENARIO(addresses_of_a_family_that_we_lack_cause_no_error)
{
    connect_listing(t, (const char *[]){B6, B2, NULL});
    sim_run(t->net, SECONDS(10));
    assert_int_equal(path_of(t->a, B2).address.port, PORT_B);
    assert_int_equal(count_sent(t->a, ERROR) + count_sent(t->a, ABORT), 0);
    assert_state(t->a, PLAIT_STATE_ESTABLISHED);
}

static void support_only_ipv6(peer *self, pkt *p)
{
    (void)self;
    pkt_param(p, PARAM_ADDRESS_TYPES, (uint8_t[]){0, PARAM_IPV6, 0, PARAM_HOST_NAME}, 4);
}

static void support_only_ipv4(peer *self, pkt *p)
{
    (void)self;
    pkt_param(p, PARAM_ADDRESS_TYPES, (uint8_t[]){0, PARAM_IPV4}, 2);
}

SCENARIO(supported_address_types_narrow_the_list_but_not_the_family_in_use)
{
    script_new(t, A1 " " A2 " " A6, B1);
    t->peer->add_params = support_only_ipv4;
    peer_send_init(t->peer);
    tlv ack = peer_expect(t->peer, INIT_ACK);
    assert_int_equal(param_count(ack, PARAM_IPV4), 2);
    assert_int_equal(param_count(ack, PARAM_IPV6), 0);

    t->peer->add_params = support_only_ipv6;
    peer_send_init(t->peer);
    ack = peer_expect(t->peer, INIT_ACK);
    assert_int_equal(param_count(ack, PARAM_IPV4), 2);
    assert_int_equal(param_count(ack, PARAM_IPV6), 1);
}

SCENARIO(an_init_ack_may_come_from_another_address_that_it_lists)
{
    script_new(t, A1, B1 " " B2);
    assert_ok(sim_connect(t->a, t->peer->host));
    peer_expect(t->peer, INIT);
    t->peer->from = t->peer->host->addresses[1];
    peer_send_init_ack(t->peer);
    const sim_packet *echo = peer_expect(t->peer, COOKIE_ECHO).packet;
    assert_true(sim_address_is(&echo->destination, B1) || packet_has(echo, HEARTBEAT));
}

SCENARIO(an_init_ack_that_names_no_address_of_the_association_gets_no_cookie_echo)
{
    script_in(t, PLAIT_STATE_COOKIE_WAIT);
    t->peer->from = sim_address(B2, PORT_B);
    peer_send_init_ack(t->peer);
    assert_int_equal(count_sent(t->a, COOKIE_ECHO), 0);
    assert_state(t->a, PLAIT_STATE_COOKIE_WAIT);
}

SCENARIO(handshake_replies_come_from_the_address_that_the_client_used)
{
    script_new(t, A1 " " A2, B1);
    t->peer->to = t->a->addresses[1];
    peer_connect(t->peer);
    assert_address(nth_sent(t->a, INIT_ACK, 0).packet->source, A2);
    assert_address(nth_sent(t->a, COOKIE_ACK, 0).packet->source, A2);
}

SCENARIO(a_client_that_uses_another_port_gets_another_association)
{
    script_up(t);
    plait_assoc first = t->a->assoc;
    t->peer->host->port++;
    peer_connect(t->peer);
    assert_int_not_equal(t->a->assoc, first);
    assert_int_equal(endpoint_of(t->a).associations, 2);
    expect_no_event(t->a, PLAIT_EVENT_RESTARTED);
}

SCENARIO(endpoints_without_addresses_list_none)
{
    pair_new(t, "", "");
    pair_connect(t);
    assert_int_equal(param_count(nth_sent(t->a, INIT, 0), PARAM_IPV4), 0);
    assert_false(status_of(t->a).extensions & PLAIT_EXT_ASCONF);
    send_message(t->a, 0, 10000);
    expect_message(t->b, 0, 10000);
    for (size_t i = 0; i < t->net->sent_count; i++)
        assert_true(t->net->sent[i]->size <= 1200);
}

static size_t addresses_learnt(scenario *t, const char *ips_a, const char *ips_b, unsigned scopes_a,
                               unsigned scopes_b)
{
    scenario_reset(t, 1);
    pair_new(t, ips_a, ips_b);
    SET(t->a, scopes, (uint8_t)scopes_a);
    SET(t->b, scopes, (uint8_t)scopes_b);
    pair_connect(t);
    plait_address first;
    size_t count = 1;
    assert_ok(plait_get_peer_addresses(t->b->endpoint, t->b->assoc, &first, &count));
    return count;
}

SCENARIO(scopes_keep_narrow_addresses_from_wider_peers)
{
    enum { USUAL = PLAIT_SCOPE_LOOPBACK, ALL = USUAL | PLAIT_SCOPE_LINK | PLAIT_SCOPE_PRIVATE };
    const char *global = "192.0.2.1 172.16.0.1 192.168.0.1 169.254.0.1 127.0.0.1";
    assert_int_equal(addresses_learnt(t, global, "192.0.2.2", 0, 0), 5);
    assert_int_equal(addresses_learnt(t, global, "192.0.2.2", USUAL, 0), 4);
    assert_int_equal(addresses_learnt(t, global, "192.0.2.2", USUAL | PLAIT_SCOPE_LINK, 0), 3);
    assert_int_equal(addresses_learnt(t, global, "192.0.2.2", ALL, 0), 1);
    assert_int_equal(addresses_learnt(t, global, "192.0.2.2", 0, ALL), 1);
    assert_int_equal(addresses_learnt(t, A1 " " A2 " 169.254.0.1", B1, ALL, ALL), 2);
    assert_int_equal(addresses_learnt(t, A1 " " A2, "192.0.2.2", ALL, ALL), 2);
}

SCENARIO(lone_asconf_is_refused_by_its_like_and_never_negotiated)
{
    for (int both = 0; both < 2; both++) {
        scenario_reset(t, 1);
        pair_new(t, A1, B1);
        SET(t->a, extensions, PLAIT_EXT_ASCONF);
        SET(t->b, extensions, PLAIT_EXT_ASCONF);
        SET(t->a, lone_asconf, true);
        SET(t->b, lone_asconf, both);
        assert_ok(sim_connect(t->a, t->b));
        if (both)
            expect_closed(t->a, PLAIT_ERR_REFUSED);
        else
            assert_int_equal(expect_event(t->a, PLAIT_EVENT_UP)->as.up.extensions, 0);
    }
}
