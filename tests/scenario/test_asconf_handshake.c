/* What RFC 5061 adds to the handshake: sections 4.2.4, 4.2.6, 4.2.7 and 6. */
#include "signer.h"

/* Each of these leaves a peer that lists ASCONF without working AUTH. */
enum { WAYS_TO_LACK_AUTH = 3 };
static void lack_auth(signer *s, int way)
{
    if (way != 0)
        s->random.size = 0;
    if (way != 1)
        s->hmacs.size = 0;
    if (way == 2) {
        s->chunks.size = 0;
        s->extensions = OFFER(ASCONF, ASCONF_ACK);
    }
}

SCENARIO(an_init_with_asconf_but_no_auth_is_aborted)
{
    for (int way = 0; way < WAYS_TO_LACK_AUTH; way++) {
        scenario_reset(t, 1);
        lack_auth(signer_new(t, A1, B1), way);
        peer_send_init(t->peer);
        peer_expect(t->peer, ABORT);
        peer_expect_silence(t->peer, SECONDS(1));
    }
}

SCENARIO(an_init_ack_with_asconf_but_no_auth_gets_no_cookie_echo)
{
    for (int way = 0; way < WAYS_TO_LACK_AUTH; way++) {
        scenario_reset(t, 1);
        lack_auth(signer_new(t, A1, B1), way);
        assert_ok(sim_connect(t->a, t->peer->host));
        peer_expect(t->peer, INIT);
        peer_send_init_ack(t->peer);
        expect_closed(t->a, PLAIT_ERR_PROTOCOL);
        assert_int_equal(count_sent(t->a, COOKIE_ECHO), 0);
    }
}

SCENARIO(a_peer_without_asconf_connects_and_is_never_asked)
{
    for (int way = 0; way < 4; way++) {
        scenario_reset(t, 1);
        signer_new(t, A1 " " A2, B1)->extensions = OFFER(AUTH);
        if (way & 1)
            t->peer->add_params = NULL;
        (way & 2 ? peer_accept : peer_connect)(t->peer);
        assert_int_equal(try_add(t->a, A3), PLAIT_ERR_NOT_SUPPORTED);
        assert_int_equal(try_delete(t->a, A2), PLAIT_ERR_NOT_SUPPORTED);
        assert_int_equal(try_peer_primary(t->a, A2), PLAIT_ERR_NOT_SUPPORTED);
        plait_address bound = sim_address(A3, 0);
        assert_ok(plait_add_address(t->a->endpoint, PLAIT_ENDPOINT, &bound));
        assert_null(peer_poll(t->peer, ASCONF, SECONDS(100)).value);
        assert_local_addresses(t->a, A1 " " A2);
    }
}

SCENARIO(the_peers_handshake_sets_the_primary)
{
    for (int way = 0; way < 4; way++) {
        scenario_reset(t, 1);
        signer_new(t, A1, B1 " " B2)->primary = way & 1 ? B2 : B3;
        (way & 2 ? peer_accept : peer_connect)(t->peer);
        sim_run(t->net, SECONDS(5));
        assert_primary(t->a, way & 1 ? B2 : B1);
        assert_peer_addresses(t->a, B1 " " B2);
    }
}

SCENARIO(the_policy_covers_set_primary_in_the_handshake)
{
    signer_new(t, A1, B1 " " B2)->primary = B2;
    SET(t->a, allow, 0);
    signer_connect(t);
    assert_primary(t->a, B1);
}

SCENARIO(our_wish_for_a_primary_travels_in_init_and_init_ack)
{
    pair_new(t, A1 " " A2, B1 " " B2);
    assert_ok(try_peer_primary(t->b, B2));
    assert_ok(sim_connect(t->a, t->b));
    assert_ok(try_peer_primary(t->a, A2));
    sim_run(t->net, SECONDS(5));
    tlv wish = param_find(nth_sent(t->a, INIT, 0), SET_PRIMARY);
    assert_true(param_is_address(param_first(wish, 4), A2));
    assert_primary(t->a, B2);
    assert_primary(t->b, A2);
    assert_int_equal(count_sent(t->a, ASCONF) + count_sent(t->b, ASCONF), 0);
    expect_no_event(t->a, PLAIT_EVENT_ADDRESS_RESULT);
}

SCENARIO(the_adaptation_indication_is_passed_up_unexamined)
{
    pair_new(t, A1, B1);
    SET(t->a, send_adaptation, true);
    SET(t->b, send_adaptation, true);
    SET(t->b, adaptation, 0xFEDCBA98);
    pair_connect(t);
    assert_int_equal(get32(param_find(nth_sent(t->b, INIT_ACK, 0), PARAM_ADAPTATION).value),
                     0xFEDCBA98);
    assert_int_equal(expect_event(t->a, PLAIT_EVENT_ADAPTATION)->as.adaptation, 0xFEDCBA98);
    assert_int_equal(expect_event(t->b, PLAIT_EVENT_ADAPTATION)->as.adaptation, 0);
}

SCENARIO(no_adaptation_indication_is_sent_unasked)
{
    pair_up(t);
    assert_null(param_find(nth_sent(t->a, INIT, 0), PARAM_ADAPTATION).value);
    expect_no_event(t->b, PLAIT_EVENT_ADAPTATION);
}

static void add_misplaced_requests(peer *self, pkt *p)
{
    const uint16_t types[] = {ADD_IP, DELETE_IP};
    (void)self;
    for (size_t i = 0; i < COUNT(types); i++) {
        pkt_open(p, types[i]);
        pkt_u32(p, 1);
        pkt_address(p, i ? B2 : B3);
        pkt_end(p);
    }
}

SCENARIO(add_and_delete_in_an_init_are_ignored)
{
    script_new(t, A1, B1 " " B2);
    t->peer->add_params = add_misplaced_requests;
    peer_connect(t->peer);
    assert_peer_addresses(t->a, B1 " " B2);
}

SCENARIO(an_address_bound_during_the_handshake_reaches_the_peer)
{
    for (int side = 0; side < 2; side++) {
        scenario_reset(t, 1);
        pair_new(t, A1, B1);
        assert_ok(sim_connect(t->a, t->b));
        sim_run(t->net, MS(15));
        sim_host *host = side ? t->b : t->a;
        plait_address bound = sim_plug(host, side ? B2 : A2);
        assert_ok(plait_add_address(host->endpoint, PLAIT_ENDPOINT, &bound));
        sim_run(t->net, SECONDS(10));
        assert_agreement(t);
        assert_local_addresses(host, side ? B1 " " B2 : A1 " " A2);
    }
}

SCENARIO(a_restart_fails_open_requests_and_starts_the_serial_numbers_afresh)
{
    signer *s = signer_up(t, A1, B1);
    assert_int_equal(ask(t, SET_PRIMARY, B1), GRANTED);
    assert_ok(try_add(t->a, A2));
    await_asconf(t, 0);
    t->peer->init.tag++;
    s->serial = t->peer->init.tsn = 77;
    peer_send_init(t->peer);
    peer_send_cookie_echo(t->peer, peer_expect(t->peer, INIT_ACK));
    expect_event(t->a, PLAIT_EVENT_RESTARTED);
    expect_result(t->a, PLAIT_REQUEST_ADD, A2, PLAIT_ERR_RESTARTED);
    assert_int_equal(ask(t, ADD_IP, B2), GRANTED);
    assert_ok(try_add(t->a, A3));
    assert_int_equal(serial_of(await_asconf(t, 0)), t->peer->theirs.tsn);
}
