#include "link.h"

#include <stdlib.h>

enum { MAX_TESTS = 128 };
#define PATIENCE SECONDS(1200)

typedef struct flight {
    struct flight *next;
    plait_time due;
    end *to;
    size_t size;
    uint8_t data[];
} flight;

static end *other(end *e)
{
    return e == &e->wire->client ? &e->wire->server : &e->wire->client;
}

uint32_t wire_random(wire *w, uint32_t bound)
{
    w->seed = w->seed * 6364136223846793005U + 1442695040888963407U;
    return (uint32_t)(w->seed >> 33) % bound;
}

static void fill_random(void *context, uint8_t *out, size_t size)
{
    for (size_t i = 0; i < size; i++)
        out[i] = (uint8_t)wire_random(((end *)context)->wire, 256);
}

wire *wire_new(uint64_t seed)
{
    wire *w = calloc(1, sizeof *w);
    assert_non_null(w);
    w->seed = seed;
    w->now = SECONDS(1);
    w->client = (end){.wire = w, .config = {.role = PLAIT_DC_CLIENT}};
    w->server = (end){.wire = w, .config = {.role = PLAIT_DC_SERVER}};
    return w;
}

void wire_free(wire *w)
{
    plait_dc_free(w->client.dc);
    plait_dc_free(w->server.dc);
    size_t leaked = w->client.memory.bytes + w->server.memory.bytes;
    for (flight *f; (f = w->flights); free(f))
        w->flights = f->next;
    free(w);
    assert_int_equal(leaked, 0);
}

plait_error end_start(end *e)
{
    plait_dc_free(e->dc);
    e->dc = NULL;
    plait_config core = {
        .allocate = sim_allocate, .release = sim_release, .random = fill_random, .context = e};
    plait_dc_config config = e->config;
    config.core = &core;
    plait_error error = plait_dc_new(&config, &e->dc);
    if (!error)
        e->core = plait_dc_core(e->dc, &e->assoc);
    return error;
}

void wire_connect(wire *w)
{
    end *ends[] = {&w->client, &w->server};
    for (size_t i = 0; i < COUNT(ends); i++) {
        if (!ends[i]->dc)
            assert_ok(end_start(ends[i]));
    }
    for (size_t i = 0; i < COUNT(ends); i++) {
        if (ends[i]->raw)
            raw_expect(ends[i], PLAIT_EVENT_UP);
        else
            expect(ends[i], PLAIT_DC_EVENT_UP);
    }
}

/* ---- Time --------------------------------------------------------------------------------- */

static flight *new_flight(end *from, const uint8_t *data, size_t size)
{
    wire *w = from->wire;
    flight *f = malloc(sizeof *f + size);
    assert_non_null(f);
    *f = (flight){.due = w->now + MS(10) + wire_random(w, (uint32_t)w->jitter + 1),
                  .to = other(from),
                  .size = size};
    memcpy(f->data, data, size);
    return f;
}

static void launch(wire *w, flight *f)
{
    flight **place = &w->flights;
    while (*place && (*place)->due <= f->due)
        place = &(*place)->next;
    f->next = *place;
    *place = f;
}

static void transmit(end *e, const uint8_t *data, size_t size)
{
    wire *w = e->wire;
    assert_in_range(size, 16, e->config.mtu ? e->config.mtu : 1200);
    flight *f = new_flight(e, data, size);
    sim_packet seen = {.time = w->now, .data = f->data, .size = size};
    if ((e->filter && !e->filter(e, &seen)) || wire_random(w, 100) < w->loss) {
        free(f);
        return;
    }
    launch(w, f);
    if (wire_random(w, 100) < w->duplication)
        launch(w, new_flight(e, data, size));
}

/* Returns when the end is next due. Events that wait for the test make that a matter of polling. */
static plait_time turn(end *e)
{
    if (!e->dc)
        return PLAIT_NEVER;
    plait_time now = e->wire->now;
    plait_dc_advance(e->dc, now);
    for (const plait_dc_event *event; e->on_event && (event = plait_dc_next_event(e->dc));)
        e->on_event(e, event);
    size_t size;
    for (const uint8_t *packet; (packet = plait_dc_output(e->dc, now, &size));)
        transmit(e, packet, size);
    plait_time deadline = plait_dc_deadline(e->dc);
    return deadline > now ? deadline : now + (e->on_event ? 1 : MS(5));
}

static plait_time earlier(plait_time a, plait_time b)
{
    return a < b ? a : b;
}

bool wire_step(wire *w, plait_time limit)
{
    plait_time next = earlier(limit, turn(&w->client));
    next = earlier(next, turn(&w->server));
    w->now = w->flights ? earlier(next, w->flights->due) : next;
    for (flight *f; (f = w->flights) && f->due <= w->now; free(f)) {
        w->flights = f->next;
        if (f->to->dc)
            plait_dc_input(f->to->dc, w->now, f->data, f->size);
    }
    /* Time that only ran timers still counts: their events are to be seen at this instant. */
    if (w->client.dc)
        plait_dc_advance(w->client.dc, w->now);
    if (w->server.dc)
        plait_dc_advance(w->server.dc, w->now);
    return w->now < limit;
}

void wire_run(wire *w, plait_time duration)
{
    for (plait_time limit = w->now + duration; wire_step(w, limit);)
        continue;
}

/* ---- Expectations ------------------------------------------------------------------------- */

const plait_dc_event *expect(end *e, plait_dc_event_type type)
{
    plait_time limit = e->wire->now + PATIENCE;
    const plait_dc_event *event;
    while (!(event = plait_dc_next_event(e->dc)))
        assert_true(wire_step(e->wire, limit));
    assert_int_equal(event->type, type);
    return event;
}

void expect_on(end *e, plait_dc_event_type type, uint16_t id)
{
    assert_int_equal(expect(e, type)->channel, id);
}

void expect_cause(end *e, plait_dc_event_type type, uint16_t id, plait_dc_cause cause)
{
    const plait_dc_event *event = expect(e, type);
    assert_int_equal(event->channel, id);
    assert_string_equal(plait_dc_cause_name(event->as.cause), plait_dc_cause_name(cause));
}

void expect_text(end *e, uint16_t id, const char *text)
{
    const plait_dc_event *event = expect(e, PLAIT_DC_EVENT_MESSAGE);
    assert_int_equal(event->channel, id);
    assert_int_equal(event->as.message.kind, PLAIT_DC_TEXT);
    assert_int_equal(event->as.message.size, strlen(text));
    assert_memory_equal(event->as.message.data, text, strlen(text));
}

void expect_nothing(end *e, plait_time duration)
{
    plait_time limit = e->wire->now + duration;
    do
        assert_null(plait_dc_next_event(e->dc));
    while (wire_step(e->wire, limit));
}

uint16_t open_channel(end *e, const plait_dc_options *options)
{
    uint16_t id;
    assert_ok(plait_dc_open(e->dc, options, &id));
    expect_on(other(e), PLAIT_DC_EVENT_ACCEPTED, id);
    expect_on(e, PLAIT_DC_EVENT_OPENED, id);
    return id;
}

void send_text(end *e, uint16_t id, const char *text)
{
    assert_ok(plait_dc_send(e->dc, id, PLAIT_DC_TEXT, text, strlen(text)));
}

/* ---- A raw end ---------------------------------------------------------------------------- */

void raw_send(end *e, uint16_t id, uint32_t ppid, const void *data, size_t size)
{
    plait_send_options options = {.stream = id, .ppid = ppid};
    assert_ok(plait_send(e->core, e->assoc, &options, data, size));
}

void raw_reset(end *e, uint16_t id)
{
    assert_ok(plait_reset_streams(e->core, e->assoc, PLAIT_RESET_OUTGOING, &id, 1));
}

static const plait_event *raw_next(end *e)
{
    plait_time limit = e->wire->now + PATIENCE;
    const plait_event *event;
    while (!(event = plait_next_event(e->core)))
        assert_true(wire_step(e->wire, limit));
    return event;
}

const plait_event *raw_expect(end *e, plait_event_type type)
{
    for (;;) {
        const plait_event *event = raw_next(e);
        if (event->type == type)
            return event;
    }
}

void raw_open(end *e, uint16_t id)
{
    static const uint8_t open[12] = {3, 0, 1, 0};
    raw_send(e, id, DCEP, open, sizeof open);
    expect_on(other(e), PLAIT_DC_EVENT_ACCEPTED, id);
    const plait_message *ack = &raw_expect(e, PLAIT_EVENT_MESSAGE)->as.message;
    assert_true(ack->stream == id && ack->ppid == DCEP && !ack->unordered);
    assert_true(ack->size == 1 && ack->data[0] == 2);
}

void raw_expect_reset(end *e, uint16_t id)
{
    const plait_event *event;
    do {
        event = raw_next(e);
        assert_int_not_equal(event->type, PLAIT_EVENT_MESSAGE);
    } while (event->type != PLAIT_EVENT_STREAM_RESET || !event->as.reset.incoming);
    assert_int_equal(event->as.reset.count, 1);
    assert_int_equal(event->as.reset.streams[0], id);
}

/* ---- Running ------------------------------------------------------------------------------ */

static struct CMUnitTest tests[MAX_TESTS];
static struct body {
    void (*run)(wire *w);
} bodies[MAX_TESTS];
static size_t test_count;

static void run_body(void **state)
{
    wire *w = wire_new(1);
    ((const struct body *)*state)->run(w);
    wire_free(w);
}

void register_test(const char *name, void (*body)(wire *w))
{
    if (test_count == MAX_TESTS)
        abort();
    bodies[test_count].run = body;
    tests[test_count] = (struct CMUnitTest){
        .name = name, .test_func = run_body, .initial_state = &bodies[test_count]};
    test_count++;
}

int main(int argc, char **argv)
{
    if (argc > 1)
        cmocka_set_test_filter(argv[1]);
    return _cmocka_run_group_tests("datachannel", tests, test_count, NULL, NULL);
}
