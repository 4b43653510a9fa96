/* What strangers can cost an endpoint: associations, INITs, replies, addresses and streams. */
#include "limit.h"

static sim_host *limited_server(scenario *t, plait_config config)
{
    t->a = sim_add_host(t->net, A1, PORT_A, &config);
    t->peer = peer_new(t->a, B1, PORT_B);
    return t->a;
}

static void feed_init(peer *from, uint16_t port)
{
    pkt_begin(&from->out, port, PORT_A, 0);
    pkt_init(&from->out, INIT, from->init);
    feed(from);
}

SCENARIO(associations_stop_at_the_limit_and_resume_below_it)
{
    sim_host *server = limited_server(t, (plait_config){.max_associations = 3});
    sim_host *clients[4];
    for (uint16_t i = 0; i < 4; i++) {
        clients[i] = sim_add_host(t->net, B2, (uint16_t)(6000 + i), NULL);
        assert_ok(sim_connect(clients[i], server));
        expect_event(clients[i], i < 3 ? PLAIT_EVENT_UP : PLAIT_EVENT_CLOSED);
    }
    assert_int_equal(endpoint_of(server).associations, 3);
    plait_assoc unused;
    assert_int_equal(plait_connect(server->endpoint, clients[3]->addresses, 1, &unused),
                     PLAIT_ERR_LIMIT);

    assert_ok(plait_shutdown(clients[0]->endpoint, clients[0]->assoc));
    expect_closed(server, PLAIT_OK);
    assert_ok(sim_connect(clients[3], server));
    expect_event(clients[3], PLAIT_EVENT_UP);
    assert_memory_within(server, 128 * KIB);
}

SCENARIO(an_init_flood_keeps_no_state)
{
    sim_host *server = limited_server(t, (plait_config){0});
    t->net->record = false;
    feed_init(t->peer, PORT_B);
    assert_int_equal(peer_drain(t->peer, INIT_ACK), 1);
    size_t resting = server->memory.bytes;
    for (uint16_t port = 1; port <= 20000; port++) {
        feed_init(t->peer, port);
        sim_settle(t->net);
    }
    assert_int_equal(server->uplink->packets, 20001);
    assert_int_equal(server->memory.bytes, resting);
    assert_int_equal(endpoint_of(server).associations, 0);
    assert_memory_within(server, resting + 8 * KIB);
}

SCENARIO(replies_queue_up_to_the_limit)
{
    sim_host *server = limited_server(t, (plait_config){.max_queued_replies = 8});
    static const size_t bursts[] = {8, 9, 5000};
    uint64_t dropped = 0;
    for (size_t i = 0; i < COUNT(bursts); i++) {
        for (size_t n = 0; n < bursts[i]; n++)
            feed_init(t->peer, PORT_B);
        assert_int_equal(peer_drain(t->peer, INIT_ACK), 8);
        dropped += bursts[i] - 8;
        assert_int_equal(endpoint_of(server).dropped_replies, dropped);
    }
    assert_memory_within(server, 64 * KIB);
}

/* `context` points to how many. */
static void add_unknown_parameters(peer *self, pkt *p)
{
    for (size_t i = 0; i < *(size_t *)self->context; i++)
        pkt_param(p, 0xC123, NULL, 0);
}

SCENARIO(an_init_draws_one_packet_however_much_it_asks_to_have_reported)
{
    script_new(t, A1, B1);
    t->peer->add_params = add_unknown_parameters;
    static size_t counts[] = {0, 300, 16000};
    for (size_t i = 0; i < COUNT(counts); i++) {
        t->peer->context = &counts[i];
        peer_send_init(t->peer);
        assert_in_range(peer_expect(t->peer, INIT_ACK).packet->size, 1, counts[i] ? 1480 : 512);
        peer_expect_silence(t->peer, SECONDS(100));
    }
    assert_memory_within(t->a, 160 * KIB);
}

static void add_addresses(peer *self, pkt *p)
{
    for (uint32_t i = 0; i < *(size_t *)self->context; i++)
        pkt_param_u32(p, PARAM_IPV4, 0x0A800001 + i);
}

static size_t peer_address_count(sim_host *host)
{
    size_t count = 0;
    assert_ok(plait_get_peer_addresses(host->endpoint, host->assoc, NULL, &count));
    return count;
}

SCENARIO(a_handshake_brings_no_more_addresses_than_the_limit)
{
    static size_t listed[] = {2, 3, 4, 5000};
    for (size_t i = 0; i < 2 * COUNT(listed); i++) {
        scenario_reset(t, i);
        script_new(t, A1, B1);
        SET(t->a, max_addresses, 4);
        t->peer->add_params = add_addresses;
        t->peer->context = &listed[i / 2];
        (i % 2 ? peer_accept : peer_connect)(t->peer);
        assert_int_equal(peer_address_count(t->a), i < 2 ? 3 : 4);
        assert_memory_within(t->a, 64 * KIB);
    }
}

SCENARIO(addresses_that_are_added_later_stop_at_the_limit)
{
    pair_new(t, A1, B1);
    SET(t->a, max_addresses, 4);
    SET(t->b, max_addresses, 3);
    pair_connect(t);
    static const char *const ips[] = {A2, A3, "10.0.4.1"};
    for (size_t i = 0; i < COUNT(ips); i++) {
        plait_address address = sim_plug(t->a, ips[i]);
        assert_ok(plait_add_address(t->a->endpoint, t->a->assoc, &address));
        assert_int_equal(expect_event(t->a, PLAIT_EVENT_ADDRESS_RESULT)->error,
                         i < 2 ? PLAIT_OK : PLAIT_ERR_DENIED);
    }
    assert_int_equal(peer_address_count(t->b), 3);

    for (size_t i = 0; i < COUNT(ips); i++) {
        plait_address address = sim_plug(t->b, (const char *[]){B2, B3, "10.0.4.2"}[i]);
        assert_int_equal(plait_add_address(t->b->endpoint, t->b->assoc, &address),
                         i < 2 ? PLAIT_OK : PLAIT_ERR_LIMIT);
    }
}

/* RFC 5062 section 4: a peer lists a victim's addresses as its own. */
SCENARIO(unverified_addresses_get_only_a_few_heartbeats)
{
    script_new(t, A1, B1);
    t->peer->add_params = add_addresses;
    t->peer->context = &(size_t){15};
    t->peer->answer_heartbeats = true;
    peer_connect(t->peer);
    send_message(t->a, 0, 100000);
    sim_run(t->net, SECONDS(10));
    size_t probes = 0;
    for (size_t i = 0; i < t->net->sent_count; i++) {
        const sim_packet *packet = t->net->sent[i];
        if (packet->destination.ip[1] != 0x80)
            continue;
        assert_int_equal(chunk_first(packet).type, HEARTBEAT);
        assert_in_range(packet->size, 1, 128);
        probes++;
    }
    assert_in_range(probes, 1, 11); /* one for each RTO: RFC 9260 section 5.4 */
}

SCENARIO(streams_stop_at_the_limit_in_the_handshake)
{
    static const uint16_t offered[] = {9, 10, 11, 65535};
    for (size_t i = 0; i < COUNT(offered); i++) {
        scenario_reset(t, i);
        script_new(t, A1, B1);
        SET(t->a, max_streams_in, 10);
        t->peer->init.streams_out = offered[i];
        peer_connect(t->peer);
        uint16_t streams = status_of(t->a).streams_in;
        assert_int_equal(streams, i == 0 ? 9 : 10);
        peer_data(t->peer, (uint16_t)(streams - 1), 10);
        expect_message(t->a, (uint16_t)(streams - 1), 10);
        peer_data(t->peer, streams, 10);
        assert_int_equal(count_sent(t->a, ERROR), 1);
        expect_no_event(t->a, PLAIT_EVENT_MESSAGE);
    }
}

static void ask_for_streams(scenario *t, uint16_t more_out, uint16_t more_in)
{
    assert_ok(plait_add_streams(t->a->endpoint, t->a->assoc, more_out, more_in));
    sim_run(t->net, SECONDS(1));
}

SCENARIO(streams_that_are_added_later_stop_at_the_limits)
{
    pair_new(t, A1, B1);
    SET(t->a, streams_out, 4);
    SET(t->a, allow, PLAIT_ALLOW_ADD_STREAMS);
    SET(t->b, streams_out, 4);
    SET(t->b, max_streams_in, 6);
    SET(t->b, max_streams_out, 7);
    SET(t->b, allow, PLAIT_ALLOW_ADD_STREAMS);
    pair_connect(t);
    for (int round = 0; round < 2; round++) {
        ask_for_streams(t, round ? 1 : 2, 0);
        ask_for_streams(t, 0, round ? 1 : 3);
        assert_int_equal(status_of(t->b).streams_in, 6);
        assert_int_equal(status_of(t->b).streams_out, 7);
    }
}
