/* RFC 4895 on the wire: negotiation, and sending and receiving authenticated chunks. */
#include "signer.h"

static void require_auth(sim_host *host, uint8_t type)
{
    SET(host, auth_chunks[type / 8],
        (uint8_t)(settings_of(host).auth_chunks[type / 8] | 1U << (type % 8)));
}

static signer *up_with_signed_data(scenario *t)
{
    signer *s = signer_new(t, A1, B1);
    require_auth(t->a, DATA);
    signer_connect(t);
    return s;
}

static bool lists(tlv param, uint8_t type)
{
    return param.value && memchr(param.value, type, param.size);
}

static void assert_offers_auth(tlv init)
{
    static const uint8_t both_hmacs[] = {0, PLAIT_HMAC_SHA256, 0, PLAIT_HMAC_SHA1};
    const uint16_t once[] = {PARAM_RANDOM, PARAM_CHUNKS, PARAM_HMACS, PARAM_EXTENSIONS};

    for (size_t i = 0; i < COUNT(once); i++)
        assert_int_equal(param_count(init, once[i]), 1);
    assert_int_equal(param_find(init, PARAM_RANDOM).size, 32);
    assert_int_equal(param_find(init, PARAM_HMACS).size, sizeof both_hmacs);
    assert_memory_equal(param_find(init, PARAM_HMACS).value, both_hmacs, sizeof both_hmacs);
    tlv chunks = param_find(init, PARAM_CHUNKS), extensions = param_find(init, PARAM_EXTENSIONS);
    assert_true(lists(chunks, ASCONF) && lists(chunks, ASCONF_ACK));
    assert_true(lists(extensions, ASCONF) && lists(extensions, ASCONF_ACK));
    assert_true(lists(extensions, AUTH));
}

SCENARIO(both_sides_offer_auth_with_their_own_random_numbers)
{
    pair_up(t);
    tlv init = nth_sent(t->a, INIT, 0), init_ack = nth_sent(t->b, INIT_ACK, 0);
    assert_offers_auth(init);
    assert_offers_auth(init_ack);
    assert_memory_not_equal(param_find(init, PARAM_RANDOM).value,
                            param_find(init_ack, PARAM_RANDOM).value, 32);
    assert_int_equal(status_of(t->a).hmac, PLAIT_HMAC_SHA256);
}

SCENARIO(each_init_ack_has_a_fresh_random_number)
{
    signer_new(t, A1, B1);
    peer_send_init(t->peer);
    tlv first = param_find(peer_expect(t->peer, INIT_ACK), PARAM_RANDOM);
    t->peer->init.tag++;
    peer_send_init(t->peer);
    assert_memory_not_equal(first.value,
                            param_find(peer_expect(t->peer, INIT_ACK), PARAM_RANDOM).value, 32);
}

SCENARIO(four_chunk_types_are_never_listed)
{
    const uint8_t types[] = {INIT, INIT_ACK, SHUTDOWN_COMPLETE, AUTH};
    for (size_t i = 0; i < COUNT(types); i++) {
        scenario_reset(t, i);
        signer_new(t, A1, B1);
        plait_settings settings = settings_of(t->a);
        settings.auth_chunks[types[i] / 8] |= (uint8_t)(1U << (types[i] % 8));
        plait_error error = plait_set_settings(t->a->endpoint, PLAIT_ENDPOINT, &settings);
        assert_true(error == PLAIT_OK || error == PLAIT_ERR_ARGUMENT);
        peer_connect(t->peer);
        assert_false(lists(param_find(t->peer->their_init, PARAM_CHUNKS), types[i]));
    }
}

SCENARIO(those_four_are_ignored_in_the_peers_list)
{
    signer *s = signer_new(t, A1, B1);
    s->chunks = OFFER(INIT, INIT_ACK, SHUTDOWN_COMPLETE, AUTH, ASCONF, ASCONF_ACK, SHUTDOWN);
    signer_connect(t);
    assert_ok(plait_shutdown(t->a->endpoint, t->a->assoc));
    assert_signed(t, peer_expect(t->peer, SHUTDOWN));
    peer_chunk(t->peer, SHUTDOWN_ACK, 0, NULL, 0);
    assert_false(packet_has(peer_expect(t->peer, SHUTDOWN_COMPLETE).packet, AUTH));
}

SCENARIO(sha1_cannot_be_left_out)
{
    signer_new(t, A1, B1);
    plait_settings settings = settings_of(t->a);
    settings.hmacs[1] = 0;
    assert_int_equal(plait_set_settings(t->a->endpoint, PLAIT_ENDPOINT, &settings),
                     PLAIT_ERR_ARGUMENT);
}

SCENARIO(an_init_with_a_random_number_of_the_wrong_size_is_aborted)
{
    const size_t sizes[] = {1, 31, 33, 36};
    signer *s = signer_new(t, A1, B1);
    for (size_t i = 0; i < COUNT(sizes); i++) {
        s->random.size = sizes[i];
        peer_send_init(t->peer);
        peer_expect_cause(t->peer, ABORT, CAUSE_PROTOCOL_VIOLATION);
    }
}

SCENARIO(an_init_ack_with_a_random_number_of_the_wrong_size_is_aborted)
{
    signer_new(t, A1, B1)->random.size = 16;
    assert_ok(sim_connect(t->a, t->peer->host));
    peer_expect(t->peer, INIT);
    peer_send_init_ack(t->peer);
    peer_expect_cause(t->peer, ABORT, CAUSE_PROTOCOL_VIOLATION);
    expect_closed(t->a, PLAIT_ERR_PROTOCOL);
}

SCENARIO(the_first_supported_hmac_of_the_peer_is_used)
{
    const struct {
        offer list;
        uint16_t chosen;
    } cases[] = {{OFFER(0, 1), 1},
                 {OFFER(0, 1, 0, 3), 1},
                 {OFFER(0, 3, 0, 1), 3},
                 {OFFER(0, 2, 1, 1, 0, 3, 0, 1), 3}};

    for (size_t i = 0; i < COUNT(cases); i++) {
        scenario_reset(t, i);
        signer *s = signer_new(t, A1, B1);
        s->hmacs = cases[i].list;
        s->chunks = OFFER(DATA, ASCONF, ASCONF_ACK);
        signer_connect(t);
        send_message(t->a, 0, 101);
        tlv auth = assert_signed(t, peer_expect(t->peer, DATA));
        assert_int_equal(get16(auth.value), 0);
        assert_int_equal(get16(auth.value + 2), cases[i].chosen);
    }
}

/* A's vector has 50 bytes. The peer's is shorter, longer, or as long with either number larger. */
SCENARIO(the_key_vectors_are_ordered_as_numbers)
{
    const offer lists[] = {{0}, OFFER(SACK), OFFER(SACK, 70, 71, 72), OFFER(SACK, 70, 71, 72, 73)};
    for (size_t i = 0; i < 4 * COUNT(lists); i++) {
        scenario_reset(t, i);
        signer *s = signer_new(t, A1, B1);
        s->extensions = OFFER(AUTH);
        s->chunks = lists[i / 4];
        memset(s->random.bytes, i & 1 ? 0xFF : 0, 32);
        (i & 2 ? peer_accept : peer_connect)(t->peer);
        assert_true(signed_data_arrives(t));
    }
}

SCENARIO(every_chunk_that_the_peer_lists_is_signed)
{
    signer *s = signer_new(t, A1, B1);
    s->chunks =
        OFFER(DATA, SACK, HEARTBEAT, HEARTBEAT_ACK, ERROR, ABORT, COOKIE_ACK, ASCONF, ASCONF_ACK);
    t->peer->answer_heartbeats = false;
    peer_connect(t->peer);
    assert_signed(t, nth_sent(t->a, COOKIE_ACK, 0));

    send_message(t->a, 0, 10);
    assert_signed(t, peer_expect(t->peer, DATA));
    assert_signed(t, peer_await(t->peer, DATA, SECONDS(3)));
    peer_ack(t->peer, t->peer->theirs.tsn);
    assert_true(signed_data_arrives(t));
    assert_signed(t, peer_await(t->peer, SACK, 0));
    peer_chunk(t->peer, HEARTBEAT, 0, "\0\1\0\5x", 5);
    assert_signed(t, peer_await(t->peer, HEARTBEAT_ACK, 0));
    peer_chunk(t->peer, 0xFE, 0, "x", 1);
    assert_signed(t, peer_await(t->peer, ERROR, 0));
    assert_signed(t, peer_await(t->peer, HEARTBEAT, SECONDS(60)));
    assert_ok(plait_abort(t->a->endpoint, t->a->assoc, "x", 1));
    assert_signed(t, peer_await(t->peer, ABORT, 0));
}

SCENARIO(signed_data_fits_the_mtu)
{
    pair_new(t, A1, B1);
    require_auth(t->b, DATA);
    pair_links(t, (sim_link_config){.delay = MS(10), .mtu = 1500, .no_fragments = true});
    pair_connect(t);
    assert_true(sim_finish_flow(sim_add_flow(t->a, t->b, 0, 20011, 20), SECONDS(10)));
    assert_int_equal(t->a->uplink->too_big, 0);
    assert_int_equal(counters_of(t->a).retransmitted_chunks, 0);
    assert_int_equal(counters_of(t->b).auth_failures, 0);
}

SCENARIO(signed_traffic_survives_loss)
{
    pair_new(t, A1, B1);
    require_auth(t->b, DATA);
    require_auth(t->a, SACK);
    pair_connect(t);
    pair_links(t, (sim_link_config){.delay = MS(10), .loss = 0.05, .duplicate = 0.05});
    assert_true(sim_finish_flow(sim_add_flow(t->a, t->b, 0, 3001, 200), SECONDS(600)));
    assert_int_equal(counters_of(t->a).auth_failures + counters_of(t->b).auth_failures, 0);
}

SCENARIO(either_offered_hmac_is_accepted)
{
    signer *s = up_with_signed_data(t);
    assert_true(signed_data_arrives(t));
    s->hmac = PLAIT_HMAC_SHA256;
    assert_true(signed_data_arrives(t));
}

SCENARIO(a_listed_chunk_without_auth_is_silently_discarded)
{
    up_with_signed_data(t);
    peer_begin(t->peer);
    add_data(t, 100);
    peer_send(t->peer);
    assert_false(data_arrived(t));
    peer_expect_silence(t->peer, SECONDS(1));
    assert_true(signed_data_arrives(t));
}

/* The short path for in-order DATA must check too. */
SCENARIO(unsigned_data_is_discarded_in_a_steady_flow)
{
    up_with_signed_data(t);
    for (int i = 0; i < 50; i++)
        assert_true(signed_data_arrives(t));
    peer_data(t->peer, 0, 1000);
    expect_no_event(t->a, PLAIT_EVENT_MESSAGE);
}

SCENARIO(an_unsigned_sack_acknowledges_nothing)
{
    signer_new(t, A1, B1);
    require_auth(t->a, SACK);
    signer_connect(t);
    send_message(t->a, 0, 100);
    uint32_t tsn = data_of(peer_expect(t->peer, DATA)).tsn;
    peer_ack(t->peer, tsn);
    assert_int_equal(status_of(t->a).buffered, 100);
    pkt_sack(signed_begin(t), (sack_fields){.cumulative = tsn, .window = 1 << 20});
    signed_send(t);
    assert_int_equal(status_of(t->a).buffered, 0);
}

SCENARIO(auth_does_not_cover_what_comes_before_it)
{
    signer_new(t, A1, B1);
    require_auth(t->a, HEARTBEAT);
    signer_connect(t);
    pkt_chunk(peer_begin(t->peer), HEARTBEAT, 0);
    pkt_param_u32(&t->peer->out, PARAM_HEARTBEAT_INFO, 1);
    add_auth(t);
    pkt_chunk(&t->peer->out, HEARTBEAT, 0);
    pkt_param_u32(&t->peer->out, PARAM_HEARTBEAT_INFO, 2);
    signed_send(t);
    assert_int_equal(count_sent(t->a, HEARTBEAT_ACK), 1);
    assert_int_equal(get32(nth_sent(t->a, HEARTBEAT_ACK, 0).value + 4), 2);
}

SCENARIO(any_changed_bit_from_the_auth_chunk_on_is_noticed)
{
    up_with_signed_data(t);
    /* The HMAC, the DATA chunk's flags, its TSN, its payload and its padding. */
    const size_t offsets[] = {20, 39, 41, 47, 56, 156, 159};
    for (size_t i = 0; i < COUNT(offsets); i++) {
        signed_begin(t);
        add_data(t, 101);
        sign(t);
        t->peer->out.data[offsets[i]] ^= 4;
        peer_send(t->peer);
        assert_false(data_arrived(t));
    }
    peer_expect_silence(t->peer, SECONDS(1));
    assert_int_equal(counters_of(t->a).auth_failures, COUNT(offsets));
    assert_true(signed_data_arrives(t));
}

SCENARIO(a_bad_hmac_discards_even_chunks_that_need_none)
{
    signer_up(t, A1, B1)->key = "wrong";
    assert_false(signed_data_arrives(t));
    peer_expect_silence(t->peer, SECONDS(1));
}

SCENARIO(an_hmac_of_the_wrong_length_is_not_accepted)
{
    const size_t sizes[] = {0, 4, 16, 24};
    static const uint8_t zeros[24];
    up_with_signed_data(t);
    for (size_t i = 0; i < COUNT(sizes); i++) {
        pkt *p = peer_begin(t->peer);
        pkt_chunk(p, AUTH, 0);
        pkt_u32(p, PLAIT_HMAC_SHA1);
        pkt_bytes(p, zeros, sizes[i]);
        add_data(t, 100);
        signed_send(t);
        assert_false(data_arrived(t));
    }
    assert_true(signed_data_arrives(t));
}

SCENARIO(the_flags_of_auth_are_ignored)
{
    up_with_signed_data(t);
    signed_begin(t)->data[13] = 0xFF;
    add_data(t, 100);
    signed_send(t);
    assert_true(data_arrived(t));
}

SCENARIO(an_hmac_that_was_not_offered_gets_an_error)
{
    const uint16_t ids[] = {PLAIT_HMAC_SHA256, 0, 2, 0x101};
    signer *s = signer_new(t, A1, B1);
    plait_settings settings = settings_of(t->a);
    settings.hmacs[0] = PLAIT_HMAC_SHA1;
    settings.hmacs[1] = 0;
    assert_ok(plait_set_settings(t->a->endpoint, PLAIT_ENDPOINT, &settings));
    signer_connect(t);
    for (size_t i = 0; i < COUNT(ids); i++) {
        s->hmac = ids[i];
        assert_false(signed_data_arrives(t));
        tlv cause = peer_expect_cause(t->peer, ERROR, UNSUPPORTED_HMAC);
        assert_int_equal(cause.size, 2);
        assert_int_equal(get16(cause.value), ids[i]);
    }
}

SCENARIO(only_a_signed_abort_ends_an_association_that_lists_it)
{
    signer_new(t, A1, B1);
    require_auth(t->a, ABORT);
    signer_connect(t);
    peer_chunk(t->peer, ABORT, 0, NULL, 0);
    pkt_chunk(peer_begin_tagged(t->peer, t->peer->init.tag), ABORT, FLAG_T);
    peer_send(t->peer);
    expect_no_event(t->a, PLAIT_EVENT_CLOSED);
    pkt_chunk(signed_begin(t), ABORT, 0);
    signed_send(t);
    expect_closed(t->a, PLAIT_ERR_PEER_ABORT);
}

/* Section 6.3: or anyone who knows the tag could tear the association down all the same. */
SCENARIO(malformed_chunks_do_not_end_an_association_that_lists_abort)
{
    signer_new(t, A1, B1);
    require_auth(t->a, ABORT);
    signer_connect(t);
    peer_chunk(t->peer, DATA, FLAG_WHOLE, "four", 4);
    peer_chunk(t->peer, SACK, 0, "four", 4);
    peer_chunk(t->peer, AUTH, 0, NULL, 0);
    peer_begin(t->peer);
    add_data(t, 0);
    peer_send(t->peer);
    peer_ack(t->peer, t->peer->theirs.tsn + 100);
    expect_no_event(t->a, PLAIT_EVENT_CLOSED);
    assert_int_equal(status_of(t->a).state, PLAIT_STATE_ESTABLISHED);
}

SCENARIO(icmp_does_not_end_an_association_that_lists_abort)
{
    signer_new(t, A1, B1);
    require_auth(t->a, ABORT);
    signer_connect(t);
    send_message(t->a, 0, 10);
    const sim_packet *sent = peer_await(t->peer, DATA, 0).packet;
    plait_packet quote = {
        .data = sent->data, .size = 8, .source = sent->source, .destination = sent->destination};
    assert_ok(plait_input_icmp(t->a->endpoint, t->net->now, PLAIT_ICMP_NO_SCTP, 0, &quote));
    assert_int_equal(status_of(t->a).state, PLAIT_STATE_ESTABLISHED);
}

static void echo_cookie_signed(scenario *t, tlv init_ack)
{
    tlv cookie = param_find(init_ack, PARAM_COOKIE);
    pkt *p = peer_begin_tagged(t->peer, init_of(init_ack).tag);
    add_auth(t);
    pkt_chunk(p, COOKIE_ECHO, 0);
    pkt_bytes(p, cookie.value, cookie.size);
    add_data(t, 100);
    signed_send(t);
}

static signer *server_with_key(scenario *t)
{
    signer *s = signer_new(t, A1, B1);
    require_auth(t->a, COOKIE_ECHO);
    require_auth(t->a, DATA);
    s->key = "a secret that the cookie must not hold";
    s->key_id = 7;
    assert_ok(plait_set_key(t->a->endpoint, PLAIT_ENDPOINT, 7, s->key, strlen(s->key)));
    assert_ok(plait_activate_key(t->a->endpoint, PLAIT_ENDPOINT, 7));
    assert_ok(plait_delete_key(t->a->endpoint, PLAIT_ENDPOINT, 0));
    return s;
}

SCENARIO(a_signed_cookie_echo_admits_only_a_client_with_the_key)
{
    signer *s = server_with_key(t);
    const signer right = *s;
    peer_send_init(t->peer);
    tlv init_ack = peer_expect(t->peer, INIT_ACK);

    peer_send_cookie_echo(t->peer, init_ack);
    s->key = "";
    echo_cookie_signed(t, init_ack);
    s->key_id = 0;
    echo_cookie_signed(t, init_ack);
    peer_expect_silence(t->peer, SECONDS(1));
    assert_int_equal(endpoint_of(t->a).associations, 0);
    assert_int_equal(t->a->log_size, 0);

    *s = right;
    echo_cookie_signed(t, init_ack);
    peer_expect(t->peer, COOKIE_ACK);
    expect_event(t->a, PLAIT_EVENT_UP);
    assert_true(data_arrived(t));

    peer_drain(t->peer, SACK);
    peer_send_cookie_echo(t->peer, init_ack);
    peer_expect_silence(t->peer, 0);
    echo_cookie_signed(t, init_ack);
    peer_expect(t->peer, COOKIE_ACK);
}

SCENARIO(the_cookie_does_not_hold_the_shared_key)
{
    const char *key = server_with_key(t)->key;
    peer_send_init(t->peer);
    tlv init_ack = peer_expect(t->peer, INIT_ACK);
    for (size_t at = 0; at + 8 <= init_ack.size; at++)
        assert_memory_not_equal(init_ack.value + at, key, 8);
}

SCENARIO(a_stranger_cannot_restart_an_association_that_lists_cookie_echo)
{
    signer *s = server_with_key(t);
    peer_send_init(t->peer);
    echo_cookie_signed(t, peer_expect(t->peer, INIT_ACK));
    peer_drain(t->peer, COOKIE_ACK);

    t->peer->init.tag++;
    peer_send_init(t->peer);
    tlv init_ack = peer_expect(t->peer, INIT_ACK);
    peer_send_cookie_echo(t->peer, init_ack);
    s->key = "a guess";
    echo_cookie_signed(t, init_ack);
    peer_expect_silence(t->peer, 0);
    expect_no_event(t->a, PLAIT_EVENT_RESTARTED);
}

SCENARIO(a_peer_with_the_shared_key_can_restart_it)
{
    server_with_key(t);
    for (int life = 0; life < 2; life++, t->peer->init.tag++) {
        peer_drain(t->peer, COOKIE_ACK);
        peer_send_init(t->peer);
        echo_cookie_signed(t, peer_expect(t->peer, INIT_ACK));
    }
    expect_event(t->a, PLAIT_EVENT_RESTARTED);
}

SCENARIO(without_a_shared_key_a_restart_needs_the_old_association_key)
{
    signer_new(t, A1, B1);
    require_auth(t->a, COOKIE_ECHO);
    peer_send_init(t->peer);
    tlv old = peer_expect(t->peer, INIT_ACK);
    echo_cookie_signed(t, old);
    peer_drain(t->peer, COOKIE_ACK);
    sim_clear_log(t->a);

    t->peer->init.tag++;
    peer_send_init(t->peer);
    tlv new = peer_expect(t->peer, INIT_ACK);
    echo_cookie_signed(t, new);
    expect_no_event(t->a, PLAIT_EVENT_RESTARTED);
    t->peer->their_init = old;
    echo_cookie_signed(t, new);
    expect_event(t->a, PLAIT_EVENT_RESTARTED);

    assert_true(data_arrived(t));
    t->peer->their_init = new;
    assert_true(signed_data_arrives(t));
}

SCENARIO(the_client_signs_its_cookie_echo_when_asked)
{
    signer_new(t, A1, B1)->chunks = OFFER(COOKIE_ECHO, DATA, ASCONF, ASCONF_ACK);
    assert_ok(sim_connect(t->a, t->peer->host));
    send_message(t->a, 0, 100);
    peer_expect(t->peer, INIT);
    peer_send_init_ack(t->peer);
    for (int attempt = 0; attempt < 2; attempt++) {
        tlv echo = peer_await(t->peer, COOKIE_ECHO, SECONDS(2));
        assert_ptr_equal(chunk_next(assert_signed(t, echo)).value, echo.value);
    }
}

SCENARIO(signed_data_may_follow_a_plain_cookie_echo)
{
    signer_new(t, A1, B1);
    require_auth(t->a, DATA);
    peer_send_init(t->peer);
    tlv cookie = param_find(peer_expect(t->peer, INIT_ACK), PARAM_COOKIE);
    pkt_chunk(peer_begin(t->peer), COOKIE_ECHO, 0);
    pkt_bytes(&t->peer->out, cookie.value, cookie.size);
    add_auth(t);
    add_data(t, 100);
    signed_send(t);
    assert_true(data_arrived(t));
}

SCENARIO(a_stray_packet_is_judged_without_its_auth_chunk)
{
    signer_up(t, A1, B1);
    sim_stop(t->a);
    assert_ok(sim_start(t->a));
    pkt_chunk(signed_begin(t), SHUTDOWN_ACK, 0);
    signed_send(t);
    assert_int_equal(peer_expect(t->peer, SHUTDOWN_COMPLETE).flags, FLAG_T);
    pkt_chunk(signed_begin(t), ABORT, 0);
    signed_send(t);
    peer_expect_silence(t->peer, 0);
    assert_false(signed_data_arrives(t));
    assert_int_equal(peer_expect(t->peer, ABORT).flags, FLAG_T);
}

SCENARIO(a_peer_without_auth_is_reported)
{
    script_up(t);
    assert_int_equal(expect_event(t->a, PLAIT_EVENT_KEY)->as.key.change, PLAIT_KEY_NO_AUTH);
    assert_int_equal(status_of(t->a).extensions & (PLAIT_EXT_AUTH | PLAIT_EXT_ASCONF), 0);
    assert_int_equal(status_of(t->a).hmac, 0);
}

/* Or leaving AUTH out of the handshake would be a way round the key. */
SCENARIO(a_peer_without_auth_cannot_send_listed_chunks)
{
    script_new(t, A1, B1);
    require_auth(t->a, DATA);
    peer_send_init(t->peer);
    tlv init_ack = chunk_find(peer_take(t->peer), INIT_ACK);
    if (init_ack.value)
        peer_send_cookie_echo(t->peer, init_ack);
    peer_data(t->peer, 0, 100);
    expect_no_event(t->a, PLAIT_EVENT_MESSAGE);
}

SCENARIO(a_peer_without_auth_cannot_pass_a_listed_cookie_echo)
{
    server_with_key(t);
    t->peer->add_params = NULL;
    peer_send_init(t->peer);
    tlv init_ack = chunk_find(peer_take(t->peer), INIT_ACK);
    if (init_ack.value)
        peer_send_cookie_echo(t->peer, init_ack);
    expect_no_event(t->a, PLAIT_EVENT_UP);
}

SCENARIO(both_sides_agree_on_the_key_after_an_init_collision)
{
    for (unsigned lag = 0; lag < 40; lag += 5) {
        scenario_reset(t, lag);
        pair_new(t, A1, B1);
        require_auth(t->a, DATA);
        require_auth(t->b, DATA);
        if (lag % 10)
            lose_next(t->b, INIT_ACK, 1);
        assert_ok(sim_connect(t->a, t->b));
        sim_run(t->net, MS(lag));
        plait_error error = sim_connect(t->b, t->a);
        assert_true(error == PLAIT_OK || error == PLAIT_ERR_EXISTS);
        sim_run(t->net, SECONDS(10));
        send_message(t->a, 0, 100);
        send_message(t->b, 0, 200);
        expect_message(t->b, 0, 100);
        expect_message(t->a, 0, 200);
    }
}

SCENARIO(a_restart_brings_a_new_association_key)
{
    signer *s = up_with_signed_data(t);
    assert_true(signed_data_arrives(t));
    peer_drain(t->peer, SACK);
    s->random.bytes[0]++;
    t->peer->init.tag++;
    peer_send_init(t->peer);
    peer_send_cookie_echo(t->peer, peer_expect(t->peer, INIT_ACK));
    expect_event(t->a, PLAIT_EVENT_RESTARTED);
    assert_true(signed_data_arrives(t));
    s->random.bytes[0]--;
    assert_false(signed_data_arrives(t));
}
