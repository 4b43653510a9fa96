/* User data on channels (RFC 8831 sections 6.4 and 6.6). */
#include "link.h"

enum { MIB = 1 << 20 };
static uint8_t bytes[4 * MIB];

static plait_error send_pattern(end *e, uint16_t id, size_t size)
{
    sim_pattern(bytes, size, id, 0);
    return plait_dc_send(e->dc, id, PLAIT_DC_BINARY, bytes, size);
}

static uint16_t expect_pattern(end *e, size_t size)
{
    const plait_dc_event *event = expect(e, PLAIT_DC_EVENT_MESSAGE);
    assert_int_equal(event->as.message.kind, PLAIT_DC_BINARY);
    assert_int_equal(event->as.message.size, size);
    assert_true(sim_is_pattern(event->as.message.data, size, event->channel, 0));
    return event->channel;
}

static uint64_t buffered(end *e, uint16_t id)
{
    plait_dc_status status = {0};
    assert_ok(plait_dc_get_status(e->dc, id, &status));
    assert_int_equal(status.state, PLAIT_DC_STATE_OPEN);
    return status.buffered;
}

TEST(each_kind_of_message_has_its_ppid)
{
    static const struct {
        plait_dc_kind kind;
        size_t size;
        uint32_t ppid;
    } kinds[] = {{PLAIT_DC_TEXT, 1, TEXT},
                 {PLAIT_DC_BINARY, 1, BINARY},
                 {PLAIT_DC_TEXT, 0, EMPTY_TEXT},
                 {PLAIT_DC_BINARY, 0, EMPTY_BINARY}};
    w->server.raw = true;
    wire_connect(w);
    raw_open(&w->server, 1);
    for (size_t i = 0; i < COUNT(kinds); i++) {
        assert_ok(plait_dc_send(w->client.dc, 1, kinds[i].kind, "x", kinds[i].size));
        const plait_message *sent = &raw_expect(&w->server, PLAIT_EVENT_MESSAGE)->as.message;
        assert_true(sent->ppid == kinds[i].ppid && sent->size == 1);
        assert_int_equal(sent->data[0], kinds[i].size ? 'x' : 0);

        raw_send(&w->server, 1, kinds[i].ppid, "y", 1);
        const plait_dc_event *got = expect(&w->client, PLAIT_DC_EVENT_MESSAGE);
        assert_true(got->as.message.kind == kinds[i].kind && got->as.message.size == kinds[i].size);
    }
}

TEST(the_peers_maximum_size_limits_sending)
{
    w->server.config.peer_max_message_size = 256 << 10;
    wire_connect(w);
    uint16_t id = open_channel(&w->client, NULL);
    assert_int_equal(send_pattern(&w->client, id, 65537), PLAIT_ERR_TOO_LARGE);
    assert_ok(send_pattern(&w->client, id, 65536));
    expect_pattern(&w->server, 65536);
    assert_ok(send_pattern(&w->server, id, 256 << 10));
    expect_pattern(&w->client, 256 << 10);
}

TEST(messages_larger_than_the_window_come_whole_and_small_ones_pass_them)
{
    w->client.config.peer_max_message_size = w->server.config.max_message_size = PLAIT_DC_ANY_SIZE;
    wire_connect(w);
    uint16_t large = open_channel(&w->client, NULL);
    uint16_t small = open_channel(&w->client, NULL);
    wire_run(w, SECONDS(1));
    assert_ok(send_pattern(&w->client, large, sizeof bytes));
    wire_run(w, MS(50));
    send_text(&w->client, small, "urgent");
    expect_text(&w->server, small, "urgent");
    expect_pattern(&w->server, sizeof bytes);
}

static bool lose_data(end *e, const sim_packet *packet)
{
    *(unsigned *)e->context += packet_has(packet, I_DATA);
    return !packet_has(packet, I_DATA);
}

TEST(the_channels_reliability_holds_in_both_directions)
{
    static const struct {
        plait_policy policy;
        uint32_t limit;
        unsigned transmissions;
    } cases[] = {{PLAIT_POLICY_RETRANSMITS, 0, 1},
                 {PLAIT_POLICY_RETRANSMITS, 2, 3},
                 {PLAIT_POLICY_LIFETIME, 5, 1}};
    wire_connect(w);
    for (size_t i = 0; i < 2 * COUNT(cases); i++) {
        plait_dc_options options = {.policy = cases[i / 2].policy, .limit = cases[i / 2].limit};
        uint16_t id = open_channel(&w->client, &options);
        end *from = i % 2 ? &w->server : &w->client;
        end *to = i % 2 ? &w->client : &w->server;
        wire_run(w, SECONDS(1));
        unsigned transmissions = 0;
        from->filter = lose_data;
        from->context = &transmissions;
        send_text(from, id, "lost");
        expect_nothing(to, SECONDS(20));
        assert_int_equal(transmissions, cases[i / 2].transmissions);
        from->filter = NULL;
        send_text(from, id, "next");
        expect_text(to, id, "next");
    }
}

TEST(channels_share_the_link_by_priority)
{
    wire_connect(w);
    uint16_t low =
        open_channel(&w->client, &(plait_dc_options){.priority = PLAIT_DC_PRIORITY_NORMAL});
    uint16_t high =
        open_channel(&w->server, &(plait_dc_options){.priority = PLAIT_DC_PRIORITY_EXTRA_HIGH});
    for (int i = 0; i < 100; i++) {
        assert_ok(send_pattern(&w->client, low, 1000));
        assert_ok(send_pattern(&w->client, high, 1000));
    }
    unsigned from_high = 0;
    for (int i = 0; i < 100; i++)
        from_high += expect_pattern(&w->server, 1000) == high;
    assert_in_range(from_high, 78, 82);
}

TEST(the_buffered_amount_drains_past_the_low_water_mark_once)
{
    wire_connect(w);
    uint16_t id = open_channel(&w->client, NULL);
    wire_run(w, SECONDS(1));
    int marker;
    assert_ok(plait_dc_set_context(w->client.dc, id, &marker));
    assert_ok(plait_dc_set_low_water(w->client.dc, id, 30000));
    for (int i = 0; i < 10; i++)
        assert_ok(send_pattern(&w->client, id, 10000));
    assert_int_equal(buffered(&w->client, id), 100000);
    assert_ptr_equal(expect(&w->client, PLAIT_DC_EVENT_LOW)->context, &marker);
    assert_in_range(buffered(&w->client, id), 0, 30000);
    expect_nothing(&w->client, SECONDS(2));
    assert_int_equal(buffered(&w->client, id), 0);
}

static unsigned fill(end *e, uint16_t id)
{
    unsigned sent = 0;
    for (int quiet = 0; quiet < 3; quiet++) {
        for (; send_pattern(e, id, 50000) == PLAIT_OK; quiet = 0)
            assert_in_range(++sent, 1, 2000);
        wire_run(e->wire, SECONDS(1));
    }
    return sent;
}

TEST(a_pause_stops_the_sender_until_it_ends)
{
    wire_connect(w);
    uint16_t id = open_channel(&w->client, NULL);
    assert_ok(plait_dc_pause(w->server.dc));
    unsigned sent = fill(&w->client, id);
    expect_nothing(&w->server, SECONDS(1));
    while (plait_dc_next_event(w->client.dc))
        continue;
    assert_int_equal(send_pattern(&w->client, id, 50000), PLAIT_ERR_AGAIN);
    assert_ok(plait_dc_resume(w->server.dc));
    for (; sent > 0; sent--)
        expect_pattern(&w->server, 50000);
    expect(&w->client, PLAIT_DC_EVENT_WRITABLE);
}

static void note_opened(end *e, const plait_dc_event *event)
{
    *(unsigned *)e->context += event->type == PLAIT_DC_EVENT_OPENED;
}

static void ignore(end *e, const plait_dc_event *event)
{
    (void)e, (void)event;
}

TEST(an_acknowledgement_that_finds_no_room_goes_later)
{
    assert_ok(end_start(&w->client));
    plait_settings settings = {0};
    assert_ok(plait_get_settings(w->client.core, w->client.assoc, &settings));
    settings.urgent_reserve = 0;
    assert_ok(plait_set_settings(w->client.core, w->client.assoc, &settings));
    wire_connect(w);
    uint16_t id = open_channel(&w->client, NULL);
    unsigned opened = 0;
    w->client.on_event = ignore;
    w->server.on_event = note_opened;
    w->server.context = &opened;
    assert_ok(plait_dc_pause(w->server.dc));
    fill(&w->client, id);
    while (send_pattern(&w->client, id, 1) == PLAIT_OK)
        continue;

    assert_ok(plait_dc_open(w->server.dc, NULL, &id));
    wire_run(w, MS(100));
    assert_int_equal(buffered(&w->client, id), 0);
    assert_ok(plait_dc_resume(w->server.dc));
    wire_run(w, SECONDS(60));
    assert_int_equal(opened, 1);
}
