/* RFC 9260 sections 3.1, 3.2, 6.8, 6.10 and 12.4: framing, and types that we do not know. */
#include "steps.h"

static void add_data(scenario *t, int n)
{
    pkt_data(&t->peer->out, (data_fields){.flags = FLAG_WHOLE | FLAG_I,
                                          .tsn = tsn_b(t, n),
                                          .sequence = (uint32_t)n,
                                          .size = 9});
}

SCENARIO(a_wrong_checksum_is_dropped_and_counted)
{
    script_up(t);
    peer_begin(t->peer);
    add_data(t, 0);
    pkt_finish(&t->peer->out);
    t->peer->out.data[30] ^= 0x10;
    peer_send_raw(t->peer);
    put32(t->peer->out.data + 8, 0);
    peer_send_raw(t->peer);
    peer_expect_silence(t->peer, SECONDS(1));
    expect_no_event(t->a, PLAIT_EVENT_MESSAGE);
    assert_int_equal(endpoint_of(t->a).bad_checksums, 2);
}

SCENARIO(a_packet_without_a_whole_chunk_is_dropped_and_counted)
{
    script_up(t);
    for (size_t size = 1; size < 12 + 16 + 9; size++) {
        peer_begin(t->peer);
        add_data(t, 0);
        pkt_finish(&t->peer->out);
        t->peer->out.size = size;
        peer_send(t->peer);
        assert_int_equal(endpoint_of(t->a).malformed_packets, size);
    }
    expect_no_event(t->a, PLAIT_EVENT_MESSAGE);
}

SCENARIO(a_chunk_length_below_four_is_malformed)
{
    script_up(t);
    for (uint16_t length = 0; length < 4; length++) {
        pkt_u16(peer_begin(t->peer), 0xBF00);
        pkt_u16(&t->peer->out, length);
        peer_send(t->peer);
    }
    assert_int_equal(endpoint_of(t->a).malformed_packets, 4);
}

SCENARIO(chunks_shorter_than_their_fixed_fields_are_malformed)
{
    static const uint8_t types[] = {DATA, SACK, SHUTDOWN};
    for (size_t i = 0; i < COUNT(types); i++) {
        script_in(t, PLAIT_STATE_ESTABLISHED);
        peer_chunk(t->peer, types[i], 0, "\0\0", 2);
        assert_int_equal(endpoint_of(t->a).malformed_packets, 1);
        expect_no_event(t->a, PLAIT_EVENT_PEER_SHUTDOWN);
    }
}

SCENARIO(a_sack_that_claims_more_blocks_than_it_holds_acknowledges_nothing)
{
    script_up(t);
    send_message(t->a, 0, 10);
    pkt_sack(peer_begin(t->peer), (sack_fields){.cumulative = tsn_a(t, 0), .window = 9999});
    put16(t->peer->out.data + 24, 1000);
    peer_send(t->peer);
    assert_int_equal(endpoint_of(t->a).malformed_packets, 1);
    expect_no_event(t->a, PLAIT_EVENT_DRY);
}

SCENARIO(an_init_whose_parameter_overruns_gets_no_cookie)
{
    script_new(t, A1, B1);
    pkt *p = peer_begin_tagged(t->peer, 0);
    pkt_init(p, INIT, t->peer->init);
    pkt_u16(p, PARAM_IPV6);
    pkt_u16(p, 20);
    pkt_u32(p, 0);
    peer_send(t->peer);
    assert_int_equal(count_sent(t->a, INIT_ACK), 0);
    assert_int_equal(endpoint_of(t->a).malformed_packets, 1);
}

SCENARIO(source_port_zero_is_dropped)
{
    script_new(t, A1, B1);
    t->peer->host->port = 0;
    peer_send_init(t->peer);
    peer_expect_silence(t->peer, 0);
}

SCENARIO(padding_and_reserved_flags_are_ignored)
{
    script_up(t);
    pkt *p = peer_begin(t->peer);
    add_data(t, 0);
    pkt_finish(p);
    p->data[13] |= 0xF0;
    memset(p->data + p->size - 3, 0xFF, 3);
    add_data(t, 1);
    peer_send(t->peer);
    expect_sack(t, 1);
    expect_message(t->a, 0, 9);
    expect_message(t->a, 0, 9);
}

SCENARIO(a_chunk_length_may_count_the_last_padding_or_not)
{
    script_new(t, A1, B1);
    for (uint16_t length = 26; length <= 28; length += 2) {
        pkt *p = peer_begin_tagged(t->peer, 0);
        pkt_init(p, INIT, t->peer->init);
        pkt_param(p, PARAM_ADDRESS_TYPES, (uint8_t[]){0, PARAM_IPV4}, 2);
        pkt_finish(p);
        put16(p->data + 14, length);
        peer_send(t->peer);
        peer_expect(t->peer, INIT_ACK);
    }
}

SCENARIO(our_chunk_length_leaves_out_the_last_padding)
{
    script_up(t);
    assert_ok(plait_abort(t->a->endpoint, t->a->assoc, "x", 1));
    tlv abort = peer_expect(t->peer, ABORT);
    assert_int_equal(abort.size, 5);
    assert_int_equal(abort.packet->size, 24);
}

SCENARIO(an_init_is_ignored_unless_it_is_alone_with_tag_zero)
{
    script_new(t, A1, B1);
    pkt_init(peer_begin_tagged(t->peer, 0), INIT, t->peer->init);
    add_data(t, 0);
    peer_send(t->peer);
    pkt_chunk(peer_begin_tagged(t->peer, 0), COOKIE_ACK, 0);
    pkt_init(&t->peer->out, INIT, t->peer->init);
    peer_send(t->peer);
    peer_expect_silence(t->peer, 0);
    pkt_init(peer_begin_tagged(t->peer, 1), INIT, t->peer->init);
    peer_send(t->peer);
    assert_int_equal(count_sent(t->a, INIT_ACK), 0);
}

SCENARIO(a_bundled_init_ack_gets_no_cookie_echo)
{
    script_in(t, PLAIT_STATE_COOKIE_WAIT);
    pkt_init(peer_begin(t->peer), INIT_ACK, t->peer->init);
    pkt_param(&t->peer->out, PARAM_COOKIE, "abcd", 4);
    pkt_chunk(&t->peer->out, COOKIE_ACK, 0);
    peer_send(t->peer);
    assert_int_equal(count_sent(t->a, COOKIE_ECHO), 0);
    expect_no_event(t->a, PLAIT_EVENT_UP);
}

SCENARIO(an_unknown_chunk_is_handled_by_its_two_high_bits)
{
    for (unsigned bits = 0; bits < 4; bits++) {
        uint8_t type = (uint8_t)(bits << 6 | 0x3D);
        script_in(t, PLAIT_STATE_ESTABLISHED);
        pkt *p = peer_begin(t->peer);
        add_data(t, 0);
        pkt_chunk(p, type, 0x5A);
        pkt_bytes(p, "hello", 5);
        add_data(t, 1);
        peer_send(t->peer);
        assert_int_equal(sack_of(nth_sent(t->a, SACK, 0)).cumulative, tsn_b(t, bits & 2 ? 1 : 0));
        assert_int_equal(count_sent(t->a, ERROR), bits & 1);
        if (bits & 1) {
            tlv cause = param_find(nth_sent(t->a, ERROR, 0), CAUSE_UNRECOGNIZED_CHUNK);
            assert_in_range(cause.size, 9, 12);
            assert_memory_equal(cause.value, ((uint8_t[]){type, 0x5A, 0, 9, 'h'}), 5);
        }
    }
}

SCENARIO(a_pad_chunk_is_skipped)
{
    script_up(t);
    pkt_chunk(peer_begin(t->peer), PAD, 0);
    pkt_u32(&t->peer->out, 0);
    add_data(t, 0);
    peer_send(t->peer);
    expect_message(t->a, 0, 9);
    assert_int_equal(count_sent(t->a, ERROR), 0);
}

static void add_unknown_between_addresses(peer *self, pkt *p)
{
    pkt_address(p, B2);
    pkt_param(p, *(uint16_t *)self->context, "odd", 3);
    pkt_address(p, B3);
}

static bool knows(scenario *t, const char *ip)
{
    plait_address address = sim_address(ip, PORT_B);
    plait_assoc found;
    return plait_find_assoc(t->a->endpoint, &address, &found) == PLAIT_OK;
}

static void assert_quotes(tlv report, uint16_t type)
{
    tlv quoted = param_first(report, 0);
    assert_int_equal(quoted.type, type);
    assert_int_equal(quoted.size, 3);
    assert_memory_equal(quoted.value, "odd", 3);
}

SCENARIO(an_unknown_parameter_of_an_init_is_handled_by_its_two_high_bits)
{
    for (unsigned bits = 0; bits < 4; bits++) {
        uint16_t type = (uint16_t)(bits << 14 | 0x123);
        scenario_reset(t, 1);
        script_new(t, A1, B1);
        t->peer->add_params = add_unknown_between_addresses;
        t->peer->context = &type;
        peer_connect(t->peer);
        assert_true(knows(t, B2));
        assert_int_equal(knows(t, B3), bits >> 1);
        assert_int_equal(param_count(t->peer->their_init, PARAM_UNRECOGNIZED), bits & 1);
        if (bits & 1)
            assert_quotes(param_find(t->peer->their_init, PARAM_UNRECOGNIZED), type);
    }
}

/* The cookie comes last, and section 3.2.1 wants it echoed in all four cases. */
SCENARIO(an_unknown_parameter_of_an_init_ack_is_handled_by_its_two_high_bits)
{
    for (unsigned bits = 0; bits < 4; bits++) {
        uint16_t type = (uint16_t)(bits << 14 | 0x123);
        script_in(t, PLAIT_STATE_COOKIE_WAIT);
        t->peer->add_params = add_unknown_between_addresses;
        t->peer->context = &type;
        peer_send_init_ack(t->peer);
        const sim_packet *echo = peer_expect(t->peer, COOKIE_ECHO).packet;
        assert_int_equal(chunk_first(echo).type, COOKIE_ECHO);
        assert_true(knows(t, B2));
        assert_int_equal(knows(t, B3), bits >> 1);
        assert_int_equal(chunk_count(echo, ERROR), bits & 1);
        if (bits & 1)
            assert_quotes(param_find(chunk_find(echo, ERROR), CAUSE_UNRECOGNIZED_PARAMETERS), type);
    }
}

/* A type has one meaning in all chunks, so a cookie in an INIT is not an unknown parameter. */
static void add_misplaced_cookie(peer *self, pkt *p)
{
    (void)self;
    pkt_param(p, PARAM_COOKIE, "abcd", 4);
    pkt_param(p, PARAM_PAD, "abcd", 4);
    pkt_param_u32(p, 0xC002, 1); /* Delete IP Address: RFC 5061 section 4.2 */
    pkt_address(p, B2);
}

SCENARIO(a_known_parameter_in_the_wrong_chunk_is_passed_over)
{
    script_new(t, A1, B1);
    t->peer->add_params = add_misplaced_cookie;
    peer_connect(t->peer);
    assert_int_equal(param_count(t->peer->their_init, PARAM_UNRECOGNIZED), 0);
    assert_true(knows(t, B2));
}

static void add_many_unknown(peer *self, pkt *p)
{
    (void)self;
    for (int i = 0; i < 340; i++)
        pkt_param(p, 0xC123, NULL, 0);
}

SCENARIO(reports_of_unknown_parameters_do_not_swell_the_init_ack)
{
    script_new(t, A1, B1);
    t->peer->add_params = add_many_unknown;
    peer_connect(t->peer);
    assert_true(sim_wire_size(t->peer->their_init.packet) <= 1500);
}

SCENARIO(one_packet_draws_at_most_one_packet_of_replies)
{
    static const uint8_t info[400];
    script_up(t);
    pkt *p = peer_begin(t->peer);
    for (int i = 0; i < 10; i++) {
        pkt_chunk(p, HEARTBEAT, 0);
        pkt_param(p, PARAM_HEARTBEAT_INFO, info, sizeof info);
        pkt_chunk(p, 0xFD, 0);
    }
    peer_send(t->peer);
    peer_expect(t->peer, HEARTBEAT_ACK);
    peer_expect_silence(t->peer, SECONDS(1));
}

SCENARIO(many_unknown_chunks_draw_one_packet_of_reports)
{
    static const uint8_t body[100];
    script_up(t);
    pkt *p = peer_begin(t->peer);
    for (int i = 0; i < 14; i++) {
        pkt_chunk(p, 0xFD, 0);
        pkt_bytes(p, body, sizeof body);
    }
    peer_send(t->peer);
    peer_expect_cause(t->peer, ERROR, CAUSE_UNRECOGNIZED_CHUNK);
    peer_expect_silence(t->peer, SECONDS(1));
}

SCENARIO(each_cause_of_an_error_chunk_is_reported)
{
    script_up(t);
    pkt_chunk(peer_begin(t->peer), ERROR, 0);
    pkt_param(&t->peer->out, 999, "odd", 3);
    pkt_param(&t->peer->out, CAUSE_OUT_OF_RESOURCE, NULL, 0);
    peer_send(t->peer);
    const plait_event *first = expect_event(t->a, PLAIT_EVENT_PEER_ERROR);
    assert_int_equal(first->as.cause.code, 999);
    assert_int_equal(first->as.cause.size, 3);
    assert_memory_equal(first->as.cause.data, "odd", 3);
    assert_int_equal(expect_event(t->a, PLAIT_EVENT_PEER_ERROR)->as.cause.code,
                     CAUSE_OUT_OF_RESOURCE);
    expect_alive(t);
}
