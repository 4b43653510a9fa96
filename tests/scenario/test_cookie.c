/* RFC 9260 sections 5.1.3 to 5.1.5 and 5.2.6: the State Cookie. */
#include "steps.h"

static tlv fetch_cookie(scenario *t)
{
    peer_send_init(t->peer);
    return peer_expect(t->peer, INIT_ACK);
}

static pkt *begin_echo(scenario *t, tlv init_ack, uint32_t tag)
{
    tlv cookie = param_find(init_ack, PARAM_COOKIE);
    pkt *p = peer_begin_tagged(t->peer, tag);
    pkt_chunk(p, COOKIE_ECHO, 0);
    pkt_bytes(p, cookie.value, cookie.size);
    return p;
}

static void expect_no_association(scenario *t)
{
    peer_expect_silence(t->peer, 0);
    assert_int_equal(endpoint_of(t->a).associations, 0);
}

SCENARIO(a_cookie_with_any_byte_changed_is_ignored)
{
    script_new(t, A1, B1);
    tlv ack = fetch_cookie(t);
    size_t size = param_find(ack, PARAM_COOKIE).size;
    for (size_t i = 0; i < size; i++) {
        begin_echo(t, ack, init_of(ack).tag)->data[16 + i] ^= 1;
        peer_send(t->peer);
        expect_no_association(t);
    }
    assert_int_equal(endpoint_of(t->a).bad_cookies, size);
    peer_send_cookie_echo(t->peer, ack);
    peer_expect(t->peer, COOKIE_ACK);
}

SCENARIO(a_cookie_that_is_cut_short_is_ignored)
{
    script_new(t, A1, B1);
    tlv ack = fetch_cookie(t);
    for (size_t size = 0; size < param_find(ack, PARAM_COOKIE).size; size++) {
        begin_echo(t, ack, init_of(ack).tag)->size = 16 + size;
        peer_send(t->peer);
        expect_no_association(t);
    }
}

SCENARIO(a_cookie_under_another_tag_or_port_is_ignored)
{
    script_new(t, A1, B1);
    tlv ack = fetch_cookie(t);
    begin_echo(t, ack, init_of(ack).tag + 1);
    peer_send(t->peer);
    expect_no_association(t);
    t->peer->host->port++;
    peer_send_cookie_echo(t->peer, ack);
    expect_no_association(t);
}

SCENARIO(a_cookie_of_an_earlier_endpoint_is_ignored)
{
    script_new(t, A1, B1);
    tlv ack = fetch_cookie(t);
    assert_ok(sim_start(t->a));
    peer_send_cookie_echo(t->peer, ack);
    expect_no_association(t);
}

SCENARIO(a_stale_cookie_is_reported_with_its_staleness)
{
    script_new(t, A1, B1);
    tlv ack = fetch_cookie(t);
    sim_run(t->net, SECONDS(62));
    pkt_data(begin_echo(t, ack, init_of(ack).tag),
             (data_fields){.flags = FLAG_WHOLE, .tsn = tsn_b(t, 0), .size = 10});
    peer_send(t->peer);
    tlv cause = peer_expect_cause(t->peer, ERROR, CAUSE_STALE_COOKIE);
    assert_time(get32(cause.value), SECONDS(2));
    assert_int_equal(packet_tag(cause.packet), t->peer->init.tag);
    assert_int_equal(endpoint_of(t->a).stale_cookies, 1);
    expect_no_association(t);
}

/* Each round hands out a cookie just before the last is echoed, so some straddle a new secret. */
SCENARIO(a_cookie_lasts_its_life_across_changes_of_secret)
{
    script_new(t, A1, B1);
    for (int round = 0; round < 200; round++) {
        tlv ack = fetch_cookie(t);
        sim_run(t->net, SECONDS(59));
        fetch_cookie(t);
        peer_send_cookie_echo(t->peer, ack);
        peer_expect(t->peer, COOKIE_ACK);
        pkt_chunk(peer_begin_tagged(t->peer, init_of(ack).tag), ABORT, 0);
        peer_send(t->peer);
        expect_closed(t->a, PLAIT_ERR_PEER_ABORT);
    }
}

SCENARIO(a_cookie_of_a_forgotten_secret_is_ignored)
{
    script_new(t, A1, B1);
    tlv ack = fetch_cookie(t);
    for (int hour = 0; hour < 24; hour++) {
        sim_run(t->net, SECONDS(3600));
        fetch_cookie(t);
    }
    peer_send_cookie_echo(t->peer, ack);
    expect_no_association(t);
}

static void ask_for_more_life(peer *self, pkt *p)
{
    pkt_param_u32(p, PARAM_COOKIE_PRESERVATIVE, *(uint32_t *)self->context);
}

static uint8_t answer_after(scenario *t, uint32_t more_ms, plait_time wait)
{
    scenario_reset(t, 1);
    script_new(t, A1, B1);
    t->peer->add_params = ask_for_more_life;
    t->peer->context = &more_ms;
    tlv ack = fetch_cookie(t);
    sim_run(t->net, wait);
    peer_send_cookie_echo(t->peer, ack);
    return (uint8_t)chunk_first(peer_take(t->peer)).type;
}

SCENARIO(a_cookie_preservative_extends_the_life_within_bounds)
{
    assert_int_equal(answer_after(t, 5000, SECONDS(64)), COOKIE_ACK);
    assert_int_equal(answer_after(t, 5000, SECONDS(66)), ERROR);
    assert_int_not_equal(answer_after(t, UINT32_MAX, SECONDS(1800)), COOKIE_ACK);
}

SCENARIO(a_cookie_preservative_can_be_declined)
{
    uint32_t more_ms = 5000;
    script_new(t, A1, B1);
    SET(t->a, fixed_cookie_life, true);
    t->peer->add_params = ask_for_more_life;
    t->peer->context = &more_ms;
    tlv ack = fetch_cookie(t);
    sim_run(t->net, SECONDS(61));
    peer_send_cookie_echo(t->peer, ack);
    peer_expect_cause(t->peer, ERROR, CAUSE_STALE_COOKIE);
}

SCENARIO(a_cookie_can_be_signed_with_sha1)
{
    static const uint8_t padding[32 - 20];
    script_new(t, A1, B1);
    SET(t->a, cookie_hmac, PLAIT_HMAC_SHA1);
    tlv ack = fetch_cookie(t);
    tlv cookie = param_find(ack, PARAM_COOKIE);
    assert_memory_equal(cookie.value + cookie.size - sizeof padding, padding, sizeof padding);
    pkt *forged = begin_echo(t, ack, t->peer->theirs.tag);
    forged->data[forged->size - sizeof padding - 1] ^= 1;
    peer_send(t->peer);
    expect_no_association(t);
    peer_send_cookie_echo(t->peer, ack);
    peer_expect(t->peer, COOKIE_ACK);
}

static void report_stale(scenario *t, uint32_t staleness)
{
    pkt_chunk(peer_begin(t->peer), ERROR, 0);
    pkt_param_u32(&t->peer->out, CAUSE_STALE_COOKIE, staleness);
    peer_send(t->peer);
}

SCENARIO(a_stale_cookie_error_brings_a_new_init_with_a_preservative)
{
    script_in(t, PLAIT_STATE_COOKIE_ECHOED);
    sim_run(t->net, MS(300));
    report_stale(t, 100000);
    tlv preservative = param_find(peer_expect(t->peer, INIT), PARAM_COOKIE_PRESERVATIVE);
    assert_int_equal(preservative.size, 4);
    assert_in_range(get32(preservative.value), 100, 1300);
    assert_state(t->a, PLAIT_STATE_COOKIE_WAIT);
    t->peer->init.tag++;
    peer_send_init_ack(t->peer);
    assert_int_equal(packet_tag(peer_expect(t->peer, COOKIE_ECHO).packet), t->peer->init.tag);
}

SCENARIO(endless_stale_cookie_errors_end_the_attempt)
{
    script_in(t, PLAIT_STATE_COOKIE_ECHOED);
    for (int i = 0; i < 30 && endpoint_of(t->a).associations; i++) {
        report_stale(t, 1000);
        if (peer_poll(t->peer, INIT, 0).value)
            peer_send_init_ack(t->peer);
    }
    assert_non_null(sim_await(t->a, PLAIT_EVENT_CLOSED, 0));
}

SCENARIO(a_stale_cookie_error_is_ignored_once_established)
{
    script_up(t);
    report_stale(t, 1000);
    peer_expect_silence(t->peer, 0);
    assert_state(t->a, PLAIT_STATE_ESTABLISHED);
}

SCENARIO(a_short_cookie_life_still_lets_a_slow_client_in_with_its_data)
{
    pair_new(t, A1, B1);
    pair_links(t, (sim_link_config){.delay = MS(200)});
    SET(t->b, cookie_life_ms, 300);
    assert_ok(sim_connect(t->a, t->b));
    send_message(t->a, 0, 100);
    expect_message(t->b, 0, 100);
    expect_idle(t->a);
    assert_true(endpoint_of(t->b).stale_cookies > 0);
}
