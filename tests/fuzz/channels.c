/* A data channel connection whose peer, a bare endpoint, sends any message on any stream and resets
 * streams at will, while our side opens, uses and closes channels. */
#include "fuzz.h"
#include "sim.h"

#include <plait/datachannel.h>

enum { MAX_STEPS = 64, MAX_MESSAGE = 3000, IDS = 8 };

typedef struct pair {
    sim_allocator memory; /* first, since it shares plait_config's context with the pair */
    uint32_t random_calls;
    plait_dc *dc;
    plait_endpoint *peer;
    plait_assoc assoc;
    plait_time now;
    bool down;
} pair;

static void repeatable_random(void *context, uint8_t *out, size_t size)
{
    sim_pattern(out, size, ((pair *)context)->random_calls++, 0);
}

static void read_events(pair *p)
{
    for (const plait_dc_event *event; (event = plait_dc_next_event(p->dc));) {
        CHECK(!p->down);
        p->down = event->type == PLAIT_DC_EVENT_DOWN;
        if (event->type == PLAIT_DC_EVENT_MESSAGE) {
            CHECK(event->as.message.size <= MAX_MESSAGE);
            touch(event->as.message.data, event->as.message.size);
        } else if (event->type == PLAIT_DC_EVENT_ACCEPTED) {
            touch(event->as.options.label, event->as.options.label_size);
            touch(event->as.options.protocol, event->as.options.protocol_size);
        }
    }
    for (const plait_event *event; (event = plait_next_event(p->peer));)
        p->assoc = event->assoc;
}

static bool exchange(pair *p)
{
    bool moved = false;
    size_t size;
    for (const uint8_t *data; (data = plait_dc_output(p->dc, p->now, &size)); moved = true)
        plait_input(p->peer, p->now, &(plait_packet){.data = data, .size = size});
    uint8_t buffer[1200];
    for (const plait_run *run; (run = plait_output(p->peer, p->now, buffer, sizeof buffer));) {
        for (size_t at = 0; at < run->size; at += run->segment_size) {
            size_t rest = run->size - at;
            plait_dc_input(p->dc, p->now, buffer + at,
                           rest < run->segment_size ? rest : run->segment_size);
        }
        moved = true;
    }
    return moved;
}

static void settle(pair *p)
{
    p->now += MS(250);
    plait_dc_advance(p->dc, p->now);
    plait_advance(p->peer, p->now);
    for (int turns = 0; read_events(p), exchange(p); turns++)
        CHECK(turns < 1000);
}

static void begin(pair *p, uint8_t options)
{
    plait_config core = {.port = 5000,
                         .allocate = sim_allocate,
                         .release = sim_release,
                         .random = repeatable_random,
                         .context = p};
    plait_dc_config config = {.role = (plait_dc_role)(options & 1),
                              .max_message_size = MAX_MESSAGE,
                              .max_reassembly = options & 2 ? 2 * MAX_MESSAGE : 0,
                              .core = &core};
    CHECK(plait_dc_new(&config, &p->dc) == PLAIT_OK);
    CHECK(plait_endpoint_new(&core, &p->peer) == PLAIT_OK);
    plait_settings settings = {0};
    plait_get_settings(p->peer, PLAIT_ENDPOINT, &settings);
    settings.extensions |= options & 4 ? PLAIT_EXT_INTERLEAVING : 0;
    settings.allow |= options & 8 ? 0 : PLAIT_ALLOW_STREAM_RESET;
    CHECK(plait_set_settings(p->peer, PLAIT_ENDPOINT, &settings) == PLAIT_OK);
    plait_listen(p->peer, true);
    settle(p);
    CHECK(p->assoc);
}

static void peer_sends(pair *p, uint16_t stream, script *in)
{
    static const uint8_t filler[255 * 16];
    uint8_t flags = take_byte(in);
    plait_send_options options = {.stream = stream, .flags = flags & 3, .ppid = take_byte(in)};
    script body = flags & 4 ? (script){filler, (size_t)16 * take_byte(in)} : take_counted(in);
    plait_send(p->peer, p->assoc, &options, body.data, body.size);
}

static void open_channel(pair *p, uint16_t id, uint8_t bits)
{
    plait_dc_options options = {.label = "label",
                                .unordered = bits & 1,
                                .negotiated = bits & 2,
                                .use_id = bits & 4,
                                .policy = (plait_policy)(bits >> 3 & 3),
                                .id = id};
    plait_dc_open(p->dc, &options, &id);
}

static void step(pair *p, script *in)
{
    uint8_t code = take_byte(in);
    uint16_t id = code % IDS;
    switch (code / IDS % 10) {
    case 0:
        peer_sends(p, id, in);
        break;
    case 1:
        plait_reset_streams(p->peer, p->assoc, take_byte(in) & 3, &id, id > 0);
        break;
    case 2:
        plait_cancel_message(p->peer, p->assoc, id);
        break;
    case 3:
        open_channel(p, id, take_byte(in));
        break;
    case 4:
        plait_dc_send(p->dc, id, PLAIT_DC_TEXT, "text", take_byte(in) % 5);
        break;
    case 5:
        plait_dc_close(p->dc, id);
        break;
    case 6:
        (id % 2 ? plait_dc_pause : plait_dc_resume)(p->dc);
        break;
    case 7:
        id % 2 ? plait_dc_shutdown(p->dc) : plait_abort(p->peer, p->assoc, NULL, 0);
        break;
    default:
        settle(p);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    script in = {data, size};
    pair p = {0};
    begin(&p, take_byte(&in));
    for (int count = 0; in.size && count < MAX_STEPS; count++)
        step(&p, &in);
    settle(&p);
    plait_dc_free(p.dc);
    plait_endpoint_free(p.peer);
    CHECK(p.memory.bytes == 0);
    return 0;
}
