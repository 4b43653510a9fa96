/* The association (RFC 8261, RFC 9653) and the opening of channels (RFC 8832). */
#include "link.h"

static plait_status status_of(end *e)
{
    plait_status status = {0};
    assert_ok(plait_get_status(e->core, e->assoc, &status));
    return status;
}

static bool check_handshake(end *e, const sim_packet *packet)
{
    tlv chunk = chunk_first(packet);
    if (chunk.type != INIT && chunk.type != INIT_ACK)
        return true;
    static const uint16_t absent[] = {PARAM_IPV4,       PARAM_IPV6, PARAM_ADDRESS_TYPES,
                                      PARAM_ADAPTATION, PARAM_ECN,  PARAM_ZERO_CHECKSUM};
    for (size_t i = 0; i < COUNT(absent); i++)
        assert_int_equal(param_count(chunk, absent[i]), 0);
    assert_int_equal(init_of(chunk).streams_out, 65535);
    assert_int_equal(init_of(chunk).streams_in, 65535);
    assert_true(get16(packet->data) == 5000 && get16(packet->data + 2) == 5000);
    *(unsigned *)e->context += chunk.type == INIT;
    return true;
}

TEST(both_sides_connect_at_once_and_list_no_addresses)
{
    unsigned inits = 0;
    w->client.filter = w->server.filter = check_handshake;
    w->client.context = w->server.context = &inits;
    wire_connect(w);
    assert_int_equal(inits, 2);
    assert_int_equal(status_of(&w->client).local_tag, status_of(&w->server).peer_tag);
    assert_int_equal(status_of(&w->client).extensions,
                     PLAIT_EXT_PARTIAL_RELIABILITY | PLAIT_EXT_RECONFIG | PLAIT_EXT_INTERLEAVING);
    expect_nothing(&w->client, SECONDS(5));
}

TEST(a_late_side_connects_without_waiting_for_a_retransmission)
{
    w->client.config.port = w->server.config.peer_port = 5001;
    assert_ok(end_start(&w->client));
    wire_run(w, MS(100));
    plait_time start = w->now;
    wire_connect(w);
    assert_in_range(w->now - start, 0, MS(50));
}

/* Counts packets without a checksum. RFC 9653 section 5.2 keeps it on INIT and COOKIE ECHO. */
static bool count_zero_checksums(end *e, const sim_packet *packet)
{
    if (packet_checksum_ok(packet))
        return true;
    assert_int_equal(get32(packet->data + 8), 0);
    assert_false(packet_has(packet, INIT) || packet_has(packet, COOKIE_ECHO));
    ++*(unsigned *)e->context;
    return true;
}

TEST(checksums_are_zero_only_if_both_sides_declare_dtls)
{
    for (unsigned declared = 0; declared < 4; declared++) {
        unsigned zeros[2] = {0};
        w = wire_new(declared);
        w->client.config.over_dtls = declared & 1;
        w->server.config.over_dtls = declared & 2;
        w->client.filter = w->server.filter = count_zero_checksums;
        w->client.context = &zeros[0];
        w->server.context = &zeros[1];
        wire_connect(w);
        uint16_t id = open_channel(&w->client, NULL);
        send_text(&w->client, id, "hello");
        expect_text(&w->server, id, "hello");
        assert_int_equal(zeros[0] > 0, declared == 3);
        assert_int_equal(zeros[1] > 0, declared == 3);
        wire_free(w);
    }
}

static bool zero_the_checksum(end *e, const sim_packet *packet)
{
    put32(packet->data + 8, *(const uint32_t *)e->context);
    return true;
}

TEST(a_wrong_checksum_passes_only_if_it_is_zero_and_dtls_is_declared)
{
    for (unsigned variant = 0; variant < 4; variant++) {
        uint32_t checksum = variant & 1;
        w = wire_new(variant);
        w->server.config.over_dtls = variant & 2;
        wire_connect(w);
        uint16_t id = open_channel(&w->client, NULL);
        w->client.filter = zero_the_checksum;
        w->client.context = &checksum;
        send_text(&w->client, id, "hello");
        if (variant == 2)
            expect_text(&w->server, id, "hello");
        else
            expect_nothing(&w->server, SECONDS(2));
        wire_free(w);
    }
}

static const struct {
    uint8_t code;
    bool unordered;
    plait_policy policy;
} types[] = {
    {0x00, false, PLAIT_POLICY_RELIABLE},    {0x80, true, PLAIT_POLICY_RELIABLE},
    {0x01, false, PLAIT_POLICY_RETRANSMITS}, {0x81, true, PLAIT_POLICY_RETRANSMITS},
    {0x02, false, PLAIT_POLICY_LIFETIME},    {0x82, true, PLAIT_POLICY_LIFETIME},
};

TEST(the_open_message_of_each_type_is_written_as_in_the_rfc)
{
    w->server.raw = true;
    wire_connect(w);
    for (size_t i = 0; i < COUNT(types); i++) {
        plait_dc_options options = {.label = "abc",
                                    .protocol = "xy",
                                    .unordered = types[i].unordered,
                                    .policy = types[i].policy,
                                    .limit = 0x01020304,
                                    .priority = PLAIT_DC_PRIORITY_HIGH};
        uint16_t id;
        assert_ok(plait_dc_open(w->client.dc, &options, &id));
        uint8_t expected[] = {3, types[i].code, 2, 0, 1, 2, 3, 4, 0, 3, 0, 2, 97, 98, 99, 120, 121};
        if (types[i].policy == PLAIT_POLICY_RELIABLE)
            memset(expected + 4, 0, 4);
        const plait_message *open = &raw_expect(&w->server, PLAIT_EVENT_MESSAGE)->as.message;
        assert_true(open->stream == id && open->ppid == DCEP && !open->unordered);
        assert_int_equal(open->size, sizeof expected);
        assert_memory_equal(open->data, expected, sizeof expected);
    }
}

TEST(the_open_message_of_each_type_is_read_as_in_the_rfc)
{
    w->server.raw = true;
    wire_connect(w);
    for (size_t i = 0; i < COUNT(types); i++) {
        uint16_t id = (uint16_t)(2 * i + 1);
        uint8_t open[] = {3, types[i].code, 0, 128, 0, 1, 0, 2, 0, 3, 0, 2, 97, 0, 99, 120, 121};
        raw_send(&w->server, id, DCEP, open, sizeof open);
        const plait_dc_options *got = &expect(&w->client, PLAIT_DC_EVENT_ACCEPTED)->as.options;
        assert_true(got->id == id && got->unordered == types[i].unordered);
        assert_int_equal(got->policy, types[i].policy);
        assert_int_equal(got->limit, types[i].policy == PLAIT_POLICY_RELIABLE ? 0 : 0x10002);
        assert_int_equal(got->priority, PLAIT_DC_PRIORITY_BELOW_NORMAL);
        assert_true(got->label_size == 3 && got->protocol_size == 2);
        assert_memory_equal(got->label, "a\0c", 3);
        assert_memory_equal(got->protocol, "xy", 2);
    }
}

TEST(label_and_protocol_may_each_take_65535_bytes)
{
    static char text[65536];
    memset(text, 'x', sizeof text);
    w->server.config.max_message_size = 100;
    wire_connect(w);
    plait_dc_options options = {
        .label = text, .label_size = 65536, .protocol = text, .protocol_size = 65535};
    uint16_t id;
    assert_int_equal(plait_dc_open(w->client.dc, &options, &id), PLAIT_ERR_ARGUMENT);
    options.label_size = 65535;
    assert_ok(plait_dc_open(w->client.dc, &options, &id));
    const plait_dc_options *got = &expect(&w->server, PLAIT_DC_EVENT_ACCEPTED)->as.options;
    assert_true(got->label_size == 65535 && got->protocol_size == 65535);
    assert_memory_equal(got->protocol, text, 65535);
}

TEST(ids_follow_the_dtls_role)
{
    wire_connect(w);
    assert_int_equal(open_channel(&w->client, NULL), 0);
    assert_int_equal(open_channel(&w->server, NULL), 1);
    assert_int_equal(open_channel(&w->client, &(plait_dc_options){.use_id = true, .id = 2}), 2);
    assert_int_equal(open_channel(&w->client, NULL), 4);

    uint16_t id;
    plait_dc_options options = {.use_id = true, .id = 3};
    assert_int_equal(plait_dc_open(w->client.dc, &options, &id), PLAIT_ERR_STREAM);
    options.id = 65535;
    assert_int_equal(plait_dc_open(w->server.dc, &options, &id), PLAIT_ERR_STREAM);
    options = (plait_dc_options){.use_id = true, .negotiated = true, .id = 1};
    assert_int_equal(plait_dc_open(w->client.dc, &options, &id), PLAIT_ERR_EXISTS);
}

TEST(bad_arguments_are_refused)
{
    const plait_dc_config configs[] = {{.role = (plait_dc_role)2}, {.mtu = 511}, {.mtu = 16385}};
    for (size_t i = 0; i < COUNT(configs); i++)
        assert_int_equal(plait_dc_new(&configs[i], &w->client.dc), PLAIT_ERR_ARGUMENT);
    wire_connect(w);
    const plait_dc_options options[] = {
        {.policy = PLAIT_POLICY_PRIORITY}, {.label_size = 1},        {.label = "\xc0\x80"},
        {.label = "\xed\xa0\x80"},         {.protocol = "\xe2\x82"}, {.label = "\x80"},
        {.label = "\xf4\x90\x80\x80"}};
    uint16_t id;
    for (size_t i = 0; i < COUNT(options); i++)
        assert_int_equal(plait_dc_open(w->client.dc, &options[i], &id), PLAIT_ERR_ARGUMENT);
    assert_int_equal(plait_dc_send(w->client.dc, 0, PLAIT_DC_TEXT, "x", 1), PLAIT_ERR_STREAM);
    assert_int_equal(plait_dc_close(w->client.dc, 0), PLAIT_ERR_STREAM);
    id = open_channel(&w->client,
                      &(plait_dc_options){.label = "\xc3\xa9\xe2\x82\xac\xf0\x9f\xa7\xb6"});
    assert_int_equal(plait_dc_send(w->client.dc, id, PLAIT_DC_TEXT, NULL, 1), PLAIT_ERR_ARGUMENT);
}

TEST(channels_and_messages_may_precede_the_handshake)
{
    int marker;
    plait_dc_options agreed = {.negotiated = true, .use_id = true, .id = 7, .context = &marker};
    uint16_t id;
    assert_ok(end_start(&w->client));
    assert_ok(end_start(&w->server));
    assert_ok(plait_dc_open(w->server.dc, &agreed, &id));
    assert_ok(plait_dc_open(w->client.dc, &agreed, &id));
    send_text(&w->client, 7, "early");
    wire_connect(w);
    assert_ptr_equal(expect(&w->client, PLAIT_DC_EVENT_OPENED)->context, &marker);
    expect_on(&w->server, PLAIT_DC_EVENT_OPENED, 7);
    expect_text(&w->server, 7, "early");
    expect_nothing(&w->server, SECONDS(1));
}

TEST(messages_stay_ordered_until_the_peer_is_heard_on_the_channel)
{
    w->server.raw = true;
    wire_connect(w);
    for (uint32_t ppid = DCEP; ppid <= TEXT; ppid++) {
        uint16_t id;
        assert_ok(plait_dc_open(w->client.dc, &(plait_dc_options){.unordered = true}, &id));
        send_text(&w->client, id, "first");
        raw_expect(&w->server, PLAIT_EVENT_MESSAGE);
        assert_false(raw_expect(&w->server, PLAIT_EVENT_MESSAGE)->as.message.unordered);

        raw_send(&w->server, id, ppid, "\2", 1);
        expect_on(&w->client, PLAIT_DC_EVENT_OPENED, id);
        if (ppid == TEXT)
            expect_text(&w->client, id, "\2");
        send_text(&w->client, id, "second");
        assert_true(raw_expect(&w->server, PLAIT_EVENT_MESSAGE)->as.message.unordered);
        raw_send(&w->server, id, DCEP, "\2\0\0\0", 4);
        expect_nothing(&w->client, SECONDS(1));
    }
}

TEST(a_peer_with_few_streams_limits_the_ids)
{
    assert_ok(end_start(&w->client));
    assert_ok(end_start(&w->server));
    plait_settings settings = {0};
    assert_ok(plait_get_settings(w->server.core, w->server.assoc, &settings));
    settings.streams_out = settings.max_streams_in = 4;
    assert_ok(plait_set_settings(w->server.core, w->server.assoc, &settings));
    uint16_t id;
    assert_ok(plait_dc_open(w->client.dc, &(plait_dc_options){.use_id = true, .id = 4}, &id));
    wire_connect(w);
    expect_cause(&w->client, PLAIT_DC_EVENT_CLOSED, 4, PLAIT_DC_CAUSE_WRONG_ID);
    assert_int_equal(open_channel(&w->client, NULL), 0);
    assert_int_equal(open_channel(&w->client, NULL), 2);
    assert_int_equal(plait_dc_open(w->client.dc, NULL, &id), PLAIT_ERR_LIMIT);
}

static void count_open(end *e, const plait_dc_event *event)
{
    *(unsigned *)e->context +=
        event->type == PLAIT_DC_EVENT_OPENED || event->type == PLAIT_DC_EVENT_ACCEPTED;
}

/* RFC 8832 section 7 */
TEST(every_id_can_be_open_at_once)
{
    wire_connect(w);
    unsigned open = 0;
    end *ends[] = {&w->client, &w->server};
    plait_time limit = w->now + SECONDS(600);
    for (size_t i = 0; i < COUNT(ends); i++) {
        ends[i]->on_event = count_open;
        ends[i]->context = &open;
    }
    for (size_t i = 0; i < COUNT(ends); i++) {
        uint16_t id;
        for (plait_error error; (error = plait_dc_open(ends[i]->dc, NULL, &id)) != PLAIT_ERR_LIMIT;)
            assert_true(error == PLAIT_OK || (error == PLAIT_ERR_AGAIN && wire_step(w, limit)));
    }
    while (open < 2 * 65535)
        assert_true(wire_step(w, limit));
}
