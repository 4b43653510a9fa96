/* Stream flow limits: rules S1 to S4 of draft-ietf-tsvwg-addip-sctp-00, in plait's wire format. */
#include "signer.h"

static void offer_limits(sim_host *host)
{
    SET(host, extensions, settings_of(host).extensions | PLAIT_EXT_FLOW_LIMITS);
}

static signer *limits_up(scenario *t)
{
    signer *s = signer_new(t, A1, B1);
    s->flow_limits = true;
    offer_limits(t->a);
    signer_connect(t);
    return s;
}

static void add_entry(scenario *t, uint16_t stream, uint32_t bytes)
{
    pkt_u16(&t->peer->out, stream);
    pkt_u16(&t->peer->out, 0xABCD); /* reserved */
    pkt_u32(&t->peer->out, bytes);
}

static void limit_begin(scenario *t)
{
    asconf_begin(t, B1);
    pkt_open(&t->peer->out, FLOW_LIMIT);
    pkt_u32(&t->peer->out, 1);
}

static uint32_t ask_limit(scenario *t, uint16_t stream, uint32_t bytes)
{
    limit_begin(t);
    add_entry(t, stream, bytes);
    return verdict_on(asconf_send(t), 1);
}

static plait_stream_status stream_of(sim_host *host, uint16_t stream)
{
    plait_stream_status status = {0};
    assert_ok(plait_get_stream_status(host->endpoint, host->assoc, stream, &status));
    return status;
}

static plait_error offer_bytes(scenario *t, uint16_t stream, size_t size)
{
    return try_send(t->a, (plait_send_options){.stream = stream}, size);
}

static plait_error set_limit(sim_host *host, uint16_t stream, uint32_t bytes)
{
    return plait_set_flow_limit(host->endpoint, host->assoc, stream, bytes);
}

static void expect_limit(sim_host *host, uint16_t stream, uint32_t bytes, bool by_peer,
                         plait_error error)
{
    const plait_event *event = expect_event(host, PLAIT_EVENT_FLOW_LIMIT);
    assert_int_equal(event->as.flow_limit.stream, stream);
    assert_int_equal(event->as.flow_limit.bytes, bytes);
    assert_int_equal(event->as.flow_limit.by_peer, by_peer);
    assert_int_equal(event->error, error);
}

SCENARIO(limits_are_off_unless_both_sides_offer_them)
{
    for (int offers = 0; offers < 3; offers++) {
        scenario_reset(t, 1);
        signer_new(t, A1, B1)->flow_limits = offers == 1;
        if (offers == 2)
            offer_limits(t->a);
        peer_accept(t->peer);
        assert_int_equal(param_count(t->peer->their_init, FLOW_LIMITS_OFFER), offers == 2);
        assert_int_equal(set_limit(t->a, 0, 1000), PLAIT_ERR_NOT_SUPPORTED);
        assert_null(peer_poll(t->peer, ASCONF, SECONDS(5)).value);
        assert_int_equal(ask_limit(t, 0, 1000), CAUSE_UNRECOGNIZED_PARAMETERS);
        assert_int_equal(stream_of(t->a, 0).flow_limit, 0);
    }
}

SCENARIO(a_request_has_the_documented_layout)
{
    static const uint8_t entry[] = {0, 3, 0, 0, 0x12, 0x34, 0x56, 0x78};
    limits_up(t);
    assert_int_equal(param_count(t->peer->their_init, FLOW_LIMITS_OFFER), 1);
    assert_int_equal(param_find(t->peer->their_init, FLOW_LIMITS_OFFER).size, 0);
    assert_int_equal(set_limit(t->a, 16, 1000), PLAIT_ERR_STREAM);
    assert_ok(set_limit(t->a, 3, 0x12345678));
    tlv asconf = await_asconf(t, 0), request = request_of(asconf, 0);
    assert_int_equal(request.type, FLOW_LIMIT);
    assert_int_equal(request.size, 4 + sizeof entry);
    assert_memory_equal(request.value + 4, entry, sizeof entry);
    expect_no_event(t->a, PLAIT_EVENT_FLOW_LIMIT);
    grant(t, asconf);
    expect_limit(t->a, 3, 0x12345678, false, PLAIT_OK);
}

SCENARIO(a_refusal_is_reported_and_requests_stop_if_they_are_not_understood)
{
    limits_up(t);
    assert_ok(set_limit(t->a, 1, 1000));
    refuse(t, await_asconf(t, 0), NO_AUTHORIZATION);
    expect_limit(t->a, 1, 1000, false, PLAIT_ERR_DENIED);
    assert_ok(set_limit(t->a, 1, 2000));
    tlv asconf = await_asconf(t, 0);
    assert_ok(set_limit(t->a, 2, 2000));
    refuse(t, asconf, CAUSE_UNRECOGNIZED_PARAMETERS);
    assert_null(peer_poll(t->peer, ASCONF, SECONDS(5)).value);
    expect_limit(t->a, 1, 2000, false, PLAIT_ERR_NOT_SUPPORTED);
    expect_limit(t->a, 2, 2000, false, PLAIT_ERR_NOT_SUPPORTED);
    assert_int_equal(set_limit(t->a, 1, 3000), PLAIT_ERR_NOT_SUPPORTED);
}

SCENARIO(each_entry_of_a_request_is_recorded)
{
    limits_up(t);
    limit_begin(t);
    add_entry(t, 1, 1000);
    add_entry(t, 15, UINT32_MAX);
    assert_int_equal(verdict_on(asconf_send(t), 1), GRANTED);
    expect_limit(t->a, 1, 1000, true, PLAIT_OK);
    expect_limit(t->a, 15, UINT32_MAX, true, PLAIT_OK);
    assert_int_equal(stream_of(t->a, 1).flow_limit, 1000);
    assert_int_equal(stream_of(t->a, 15).flow_limit, UINT32_MAX);
}

SCENARIO(a_faulty_or_forbidden_request_sets_no_limit)
{
    limits_up(t);
    limit_begin(t);
    add_entry(t, 1, 1000);
    add_entry(t, 16, 1000);
    assert_int_not_equal(verdict_on(asconf_send(t), 1), GRANTED);
    limit_begin(t);
    add_entry(t, 1, 1000);
    pkt_u32(&t->peer->out, 0);
    assert_int_not_equal(verdict_on(asconf_send(t), 1), GRANTED);
    SET(t->a, allow, 0);
    assert_int_equal(ask_limit(t, 1, 1000), NO_AUTHORIZATION);
    assert_int_equal(stream_of(t->a, 1).flow_limit, 0);
    expect_no_event(t->a, PLAIT_EVENT_FLOW_LIMIT);
}

SCENARIO(s1_bytes_count_until_the_cumulative_ack_passes_them)
{
    limits_up(t);
    assert_int_equal(ask_limit(t, 1, 1000), GRANTED);
    uint32_t tsn = t->peer->theirs.tsn;
    assert_ok(offer_bytes(t, 0, 100));
    assert_ok(offer_bytes(t, 1, 1000));
    assert_int_equal(offer_bytes(t, 1, 1), PLAIT_ERR_AGAIN); /* still queued */
    sim_settle(t->net);
    pkt_sack(peer_begin(t->peer),
             (sack_fields){tsn - 1, 1 << 20, .gap_count = 1, .gaps = {{2, 2}}});
    peer_send(t->peer);
    assert_int_equal(offer_bytes(t, 1, 1), PLAIT_ERR_AGAIN);
    peer_ack(t->peer, tsn + 1);
    expect_event(t->a, PLAIT_EVENT_WRITABLE);
    assert_ok(offer_bytes(t, 1, 1000));
}

SCENARIO(s2_a_limit_below_what_is_outstanding_stops_the_stream_and_drops_nothing)
{
    limits_up(t);
    assert_ok(offer_bytes(t, 1, 1200));
    assert_int_equal(ask_limit(t, 1, 500), GRANTED);
    assert_int_equal(offer_bytes(t, 1, 1), PLAIT_ERR_AGAIN);
    assert_int_equal(stream_of(t->a, 1).buffered, 1200);
    assert_ok(offer_bytes(t, 2, 5000));
}

SCENARIO(s3_a_message_fits_exactly_waits_or_can_never_fit)
{
    limits_up(t);
    assert_int_equal(ask_limit(t, 1, 1000), GRANTED);
    assert_int_equal(offer_bytes(t, 1, 1001), PLAIT_ERR_TOO_LARGE);
    assert_ok(offer_bytes(t, 1, 600));
    assert_int_equal(offer_bytes(t, 1, 1001), PLAIT_ERR_TOO_LARGE);
    assert_int_equal(offer_bytes(t, 1, 401), PLAIT_ERR_AGAIN);
    assert_int_equal(stream_of(t->a, 1).buffered, 600);
    assert_ok(offer_bytes(t, 1, 400));
}

SCENARIO(s3_holds_for_messages_in_pieces)
{
    limits_up(t);
    assert_int_equal(ask_limit(t, 1, 1000), GRANTED);
    assert_int_equal(try_send(t->a, (plait_send_options){.stream = 1, .total_size = 1001}, 10),
                     PLAIT_ERR_TOO_LARGE);
    plait_send_options more = {.stream = 1, .flags = PLAIT_SEND_MORE};
    assert_ok(try_send(t->a, more, 600));
    assert_int_not_equal(try_send(t->a, more, 600), PLAIT_OK);
    assert_int_equal(stream_of(t->a, 1).buffered, 600);
}

SCENARIO(s4_zero_lifts_the_limit_and_wakes_the_sender)
{
    limits_up(t);
    assert_int_equal(ask_limit(t, 1, 1000), GRANTED);
    assert_ok(offer_bytes(t, 1, 1000));
    assert_int_equal(offer_bytes(t, 1, 1000), PLAIT_ERR_AGAIN);
    expect_no_event(t->a, PLAIT_EVENT_WRITABLE);
    assert_int_equal(ask_limit(t, 1, 0), GRANTED);
    assert_non_null(sim_take_event(t->a, PLAIT_EVENT_WRITABLE));
    assert_ok(offer_bytes(t, 1, 50000));
}

/* The waiting message can now never fit, and the sender has to hear of that. */
SCENARIO(a_lowered_limit_does_not_leave_the_sender_waiting)
{
    limits_up(t);
    assert_int_equal(ask_limit(t, 1, 1000), GRANTED);
    assert_ok(offer_bytes(t, 1, 1000));
    assert_int_equal(offer_bytes(t, 1, 800), PLAIT_ERR_AGAIN);
    assert_int_equal(ask_limit(t, 1, 500), GRANTED);
    peer_ack(t->peer, t->peer->theirs.tsn);
    assert_non_null(sim_take_event(t->a, PLAIT_EVENT_WRITABLE));
    assert_int_equal(offer_bytes(t, 1, 800), PLAIT_ERR_TOO_LARGE);
}

static void limited_pair(scenario *t, uint32_t bytes)
{
    pair_new(t, A1, B1);
    offer_limits(t->a);
    offer_limits(t->b);
    SET(t->b, allow, settings_of(t->b).allow | PLAIT_ALLOW_STREAM_RESET);
    pair_connect(t);
    assert_ok(set_limit(t->b, 1, bytes));
    expect_limit(t->b, 1, bytes, false, PLAIT_OK);
}

SCENARIO(acknowledged_but_unread_bytes_are_not_counted)
{
    limited_pair(t, 1000);
    assert_ok(plait_pause(t->b->endpoint, t->b->assoc));
    for (int i = 0; i < 5; i++) {
        assert_ok(offer_bytes(t, 1, 1000));
        expect_idle(t->a);
    }
    assert_int_equal(status_of(t->b).unread, 5000);
}

SCENARIO(a_limit_outlasts_idleness_and_a_stream_reset)
{
    const uint16_t stream = 1;
    limited_pair(t, 1000);
    assert_ok(offer_bytes(t, 1, 1000));
    assert_ok(plait_reset_streams(t->a->endpoint, t->a->assoc, PLAIT_RESET_OUTGOING, &stream, 1));
    assert_ok(expect_event(t->a, PLAIT_EVENT_STREAM_RESET)->error);
    sim_run(t->net, SECONDS(100));
    assert_int_equal(offer_bytes(t, 1, 1001), PLAIT_ERR_TOO_LARGE);
}

SCENARIO(the_last_of_many_limits_holds_under_loss)
{
    limited_pair(t, 1);
    pair_links(t, (sim_link_config){.delay = MS(10), .loss = 0.2, .duplicate = 0.2});
    for (uint32_t bytes = 2; bytes <= 300; bytes++) {
        assert_ok(set_limit(t->b, (uint16_t)(bytes % 3), bytes));
        sim_run(t->net, MS(bytes % 50 ? 0 : 30));
    }
    sim_run(t->net, SECONDS(200));
    assert_int_equal(sim_count_events(t->b, PLAIT_EVENT_FLOW_LIMIT), 300);
    for (uint16_t stream = 0; stream < 3; stream++)
        assert_int_equal(stream_of(t->a, stream).flow_limit, stream ? 297 + stream : 300);
}

/* Counts from the wire what stream 1 has sent beyond the last cumulative ack that reached A. */
static struct {
    uint32_t cumulative, next;
    uint32_t sizes[1 << 16]; /* by TSN */
    uint64_t outstanding, peak;
} meter;

static bool meter_data(sim *net, sim_packet *packet)
{
    (void)net;
    for (tlv chunk = chunk_first(packet); chunk.value; chunk = chunk_next(chunk)) {
        if (chunk.type != DATA || data_of(chunk).tsn != meter.next)
            continue;
        uint32_t size = data_of(chunk).stream == 1 ? (uint32_t)data_of(chunk).size : 0;
        meter.sizes[meter.next++ % COUNT(meter.sizes)] = size;
        meter.outstanding += size;
        if (meter.outstanding > meter.peak)
            meter.peak = meter.outstanding;
    }
    return true;
}

static void meter_sack(sim_host *host, const sim_packet *packet)
{
    (void)host;
    tlv sack = chunk_find(packet, SACK);
    while (sack.value && (int32_t)(sack_of(sack).cumulative - meter.cumulative) > 0)
        meter.outstanding -= meter.sizes[++meter.cumulative % COUNT(meter.sizes)];
}

/* Floods stream 1 beside a trickle on stream 2, and returns how much of the trickle arrived. */
static uint64_t flood(scenario *t, uint32_t limit)
{
    limited_pair(t, limit);
    pair_links(t, (sim_link_config){.rate = MBIT(2), .delay = MS(10), .loss = 0.01});
    memset(&meter, 0, sizeof meter);
    meter.next = status_of(t->a).next_tsn;
    meter.cumulative = meter.next - 1;
    t->net->record = false;
    t->net->filter = meter_data;
    t->a->on_packet = meter_sack;

    sim_flow *bulk = sim_add_flow(t->a, t->b, 1, 1000, UINT64_MAX);
    sim_flow *trickle = sim_add_flow(t->a, t->b, 2, 1000, UINT64_MAX);
    trickle->interval = MS(50);
    for (plait_time end = t->net->now + SECONDS(20); sim_step(t->net, end);)
        assert_true(!limit || stream_of(t->a, 1).buffered <= limit);
    assert_int_equal(bulk->faults + trickle->faults, 0);
    assert_true(bulk->received > 1000);
    return trickle->received;
}

SCENARIO(a_flood_stays_under_its_limit_while_another_stream_flows)
{
    assert_in_range(flood(t, 8000), 380, 401);
    assert_in_range(meter.peak, 7001, 8000);

    scenario_reset(t, 1);
    flood(t, 0);
    assert_true(meter.peak > 8000); /* so it was the limit that held the flood back */
}
