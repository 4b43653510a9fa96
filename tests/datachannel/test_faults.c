/* A fault of the peer's closes one channel, with its cause, and the others carry on. */
#include "link.h"

enum { BYSTANDER = 101 };
static const uint8_t plain_open[12] = {3};
static uint8_t zeros[1 << 20];

static void start(wire *w)
{
    w->server.raw = true;
    wire_connect(w);
    raw_open(&w->server, BYSTANDER);
}

/* RFC 8832 section 6: a reset, and no acknowledgement. Nothing more is delivered meanwhile. */
static void expect_failure(wire *w, uint16_t id, plait_dc_cause cause)
{
    expect_cause(&w->client, PLAIT_DC_EVENT_CLOSING, id, cause);
    raw_send(&w->server, id, TEXT, "dropped", 7);
    raw_expect_reset(&w->server, id);
    raw_reset(&w->server, id);
    expect_cause(&w->client, PLAIT_DC_EVENT_CLOSED, id, cause);
    raw_send(&w->server, BYSTANDER, TEXT, "fine", 4);
    expect_text(&w->client, BYSTANDER, "fine");
}

TEST(a_malformed_open_message_closes_its_channel)
{
    static const struct {
        size_t size;
        uint8_t bytes[16];
    } cases[] = {
        {1, {3}},
        {11, {3}},
        {12, {4}},                                       /* unknown message type */
        {12, {3, 0x03}},                                 /* unknown channel type */
        {12, {3, 0x40}},                                 /* likewise */
        {13, {3}},                                       /* a byte too many */
        {13, {3, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 1, 97}},  /* a byte too few */
        {12, {3, 0, 0, 0, 0, 0, 0, 0, 255, 255, 0, 1}},  /* lengths whose sum wraps to zero */
        {13, {3, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 255}}, /* not UTF-8 */
    };
    start(w);
    for (size_t i = 0; i < COUNT(cases); i++) {
        raw_send(&w->server, 1, DCEP, cases[i].bytes, cases[i].size);
        expect_failure(w, 1, PLAIT_DC_CAUSE_MALFORMED);
    }
    raw_send(&w->server, 1, DCEP, zeros, 200000);
    expect_failure(w, 1, PLAIT_DC_CAUSE_MALFORMED);
    raw_open(&w->server, 1);
}

TEST(an_id_of_the_wrong_parity_closes_its_channel)
{
    start(w);
    raw_send(&w->server, 2, DCEP, plain_open, sizeof plain_open);
    expect_failure(w, 2, PLAIT_DC_CAUSE_WRONG_ID);
}

TEST(a_second_open_message_closes_its_channel)
{
    start(w);
    raw_open(&w->server, 1);
    raw_send(&w->server, 1, DCEP, plain_open, sizeof plain_open);
    expect_failure(w, 1, PLAIT_DC_CAUSE_ID_IN_USE);
}

TEST(a_message_without_a_channel_is_answered_with_a_reset)
{
    start(w);
    raw_send(&w->server, 1, TEXT, "stray", 5);
    expect_failure(w, 1, PLAIT_DC_CAUSE_NOT_OPEN);
    raw_send(&w->server, 65534, DCEP, "\2", 1);
    expect_failure(w, 65534, PLAIT_DC_CAUSE_NOT_OPEN);
}

TEST(an_unknown_ppid_closes_its_channel)
{
    static const uint32_t ppids[] = {0, 52, 54, 0x33000000};
    start(w);
    for (size_t i = 0; i < COUNT(ppids); i++) {
        raw_open(&w->server, 1);
        raw_send(&w->server, 1, ppids[i], "x", 1);
        expect_failure(w, 1, PLAIT_DC_CAUSE_UNKNOWN_PPID);
    }
}

TEST(an_oversized_message_closes_its_channel)
{
    w->client.config.max_message_size = 1000;
    start(w);
    raw_open(&w->server, 1);
    raw_send(&w->server, 1, BINARY, zeros, 1000);
    assert_int_equal(expect(&w->client, PLAIT_DC_EVENT_MESSAGE)->as.message.size, 1000);
    raw_send(&w->server, 1, BINARY, zeros, 1001);
    expect_failure(w, 1, PLAIT_DC_CAUSE_OVERSIZED);
}

static void note(end *e, const plait_dc_event *event)
{
    *(plait_dc_event *)e->context = *event;
}

/* Sends `size` bytes of a message, and leaves it unfinished. */
static plait_dc_event send_unfinished(wire *w, uint16_t id, size_t size)
{
    enum { PIECE = 50000 };
    plait_dc_event last = {.type = PLAIT_DC_EVENT_UP};
    w->client.on_event = note;
    w->client.context = &last;
    plait_send_options options = {.stream = id, .ppid = BINARY, .flags = PLAIT_SEND_MORE};
    for (size_t sent = 0; sent < size; sent += PIECE) {
        assert_ok(plait_send(w->server.core, w->server.assoc, &options, zeros, PIECE));
        wire_run(w, MS(300));
    }
    w->client.on_event = NULL;
    w->client.context = NULL;
    return last;
}

/* RFC 8831 section 7 */
TEST(a_message_without_end_takes_bounded_memory)
{
    start(w);
    raw_open(&w->server, 1);
    plait_dc_event event = send_unfinished(w, 1, 20 << 20);
    assert_true(event.type == PLAIT_DC_EVENT_CLOSING && event.as.cause == PLAIT_DC_CAUSE_OVERSIZED);
    assert_in_range(w->client.memory.peak_bytes, 0, 6 << 20);
}

TEST(unfinished_messages_share_one_limit)
{
    w->client.config.max_message_size = PLAIT_DC_ANY_SIZE;
    w->client.config.max_reassembly = 3 << 20;
    start(w);
    raw_open(&w->server, 1);
    raw_open(&w->server, 3);
    assert_int_equal(send_unfinished(w, 1, 2000000).type, PLAIT_DC_EVENT_UP);
    plait_dc_event event = send_unfinished(w, 3, 2000000);
    assert_true(event.channel == 3 && event.as.cause == PLAIT_DC_CAUSE_NO_ROOM);
    raw_send(&w->server, 1, BINARY, zeros, 1);
    assert_int_equal(expect(&w->client, PLAIT_DC_EVENT_MESSAGE)->as.message.size, 2000001);
}

TEST(a_message_given_up_half_way_leaves_no_trace)
{
    w->client.config.max_message_size = PLAIT_DC_ANY_SIZE;
    start(w);
    raw_open(&w->server, 1);
    send_unfinished(w, 1, 4000000);
    size_t held = w->client.memory.bytes;
    assert_ok(plait_cancel_message(w->server.core, w->server.assoc, 1));
    expect_nothing(&w->client, SECONDS(2));
    assert_in_range(w->client.memory.bytes, 0, held - 3000000);
    raw_send(&w->server, 1, TEXT, "next", 4);
    expect_text(&w->client, 1, "next");
}
