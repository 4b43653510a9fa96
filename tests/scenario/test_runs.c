/* A run takes short paths, which must change nothing: the same transfer, with the same damage, is
 * played with runs and with single packets. */
#include "steps.h"

#include <string.h>

enum { ROUNDS = 60, LARGEST_MESSAGE = 150000, HEADERS_SIZE = 32 };

typedef struct world {
    sim *dice;
    plait_endpoint *ends[2];
    plait_assoc assocs[2];
    plait_time now;
    bool as_runs, rough;
    uint64_t digest; /* of all that either end sends, delivers and counts */
    uint64_t bytes;
} world;

static void note(world *w, const void *data, size_t size)
{
    for (size_t i = 0; i < size; i++)
        w->digest = (w->digest ^ ((const uint8_t *)data)[i]) * 0x100000001B3U;
}

static void draw(void *dice, uint8_t *out, size_t size)
{
    for (size_t i = 0; i < size; i++)
        out[i] = (uint8_t)sim_random(dice);
}

/* Spoils one packet of the run, or changes a header and repairs the checksum. */
static void damage(world *w, uint8_t *run, size_t count, size_t size)
{
    uint8_t *packet = run + size * sim_random_below(w->dice, (uint32_t)count - 1);
    uint32_t kind = sim_random_below(w->dice, 12);
    if (kind < 2) {
        packet[sim_random_below(w->dice, (uint32_t)size)] ^= 1;
    } else if (kind == 2 && packet != run) {
        memcpy(packet, packet - size, size);
    } else if (kind == 3) {
        packet[sim_random_below(w->dice, HEADERS_SIZE)] ^= 1U << sim_random_below(w->dice, 4);
        packet_seal(packet, size);
    }
}

static void deliver(world *w, int to, const plait_run *run, uint8_t *wire)
{
    plait_packet packet = {.data = wire, .size = run->size, .segment_size = run->segment_size};
    if (w->rough && run->count > 2) {
        damage(w, wire, run->count, run->segment_size);
        packet.ecn = sim_chance(w->dice, 0.05) ? PLAIT_ECN_CE : PLAIT_ECN_ECT0;
    }
    if (w->as_runs) {
        plait_input(w->ends[to], w->now, &packet);
        return;
    }
    for (size_t at = 0; at < run->size; at += run->segment_size) {
        packet.data = wire + at;
        packet.size = run->size - at < run->segment_size ? run->size - at : run->segment_size;
        plait_input(w->ends[to], w->now, &packet);
    }
}

static void take_events(world *w, int side)
{
    for (const plait_event *event; (event = plait_next_event(w->ends[side]));) {
        w->assocs[side] = event->assoc;
        note(w, &event->type, sizeof event->type);
        if (event->type == PLAIT_EVENT_MESSAGE) {
            note(w, event->as.message.data, event->as.message.size);
            w->bytes += event->as.message.size;
        }
    }
}

static void note_counters(world *w, int side)
{
    plait_counters counters = {0};
    plait_path_status path = {0};
    plait_endpoint_status endpoint = {0};
    plait_get_counters(w->ends[side], w->assocs[side], &counters);
    plait_get_path_status(w->ends[side], w->assocs[side], NULL, &path);
    assert_ok(plait_get_endpoint_status(w->ends[side], &endpoint));
    uint64_t figures[] = {
        counters.packets_received,          counters.bytes_received, counters.data_chunks_received,
        counters.unordered_chunks_received, path.packets_received,   path.bytes_received,
        endpoint.packets_received,          endpoint.bad_checksums,  endpoint.bad_tags};
    note(w, figures, sizeof figures);
}

static void turn(world *w, int side)
{
    static uint8_t wire[PLAIT_MAX_RUN_SIZE];
    plait_advance(w->ends[side], w->now);
    if (sim_chance(w->dice, 0.8))
        take_events(w, side);
    for (const plait_run *run; (run = plait_output(w->ends[side], w->now, wire, sizeof wire));) {
        note(w, wire, run->size);
        deliver(w, !side, run, wire);
    }
    note_counters(w, side);
}

static void open_ends(world *w, uint64_t seed)
{
    for (int side = 0; side < 2; side++) {
        plait_config config = {.port = 5000, .random = draw, .context = w->dice};
        plait_settings settings = {0};
        assert_ok(plait_endpoint_new(&config, &w->ends[side]));
        assert_ok(plait_get_settings(w->ends[side], PLAIT_ENDPOINT, &settings));
        settings.extensions |= seed & 1 ? PLAIT_EXT_INTERLEAVING : 0;
        settings.scheduler = (plait_scheduler)(seed % 6);
        settings.receive_buffer = settings.receive_buffer_max = seed & 2 ? 70000 : 400000;
        settings.allow |= PLAIT_ALLOW_STREAM_RESET;
        settings.rto_initial_ms = settings.rto_min_ms = 5;
        assert_ok(plait_set_settings(w->ends[side], PLAIT_ENDPOINT, &settings));
    }
    plait_listen(w->ends[1], true);
    assert_ok(plait_connect(w->ends[0], &(plait_address){.port = 5000}, 1, &w->assocs[0]));
}

static world play(uint64_t seed, bool as_runs)
{
    static uint8_t payload[LARGEST_MESSAGE];
    world w = {.dice = sim_new(seed), .as_runs = as_runs, .rough = seed >= 8};
    sim_pattern(payload, sizeof payload, 1, 0);
    open_ends(&w, seed);
    for (int round = 0; round < ROUNDS; round++, w.now += 500) {
        plait_send_options options = {.stream = (uint16_t)sim_random_below(w.dice, 2),
                                      .flags = round % 3 ? 0 : PLAIT_SEND_UNORDERED};
        size_t size = 1 + sim_random_below(w.dice, LARGEST_MESSAGE);
        plait_send(w.ends[0], w.assocs[0], &options, payload, size);
        if (seed & 4 && round % 8 == 7)
            plait_reset_streams(w.ends[0], w.assocs[0], PLAIT_RESET_OUTGOING, &options.stream, 1);
        turn(&w, 0);
        turn(&w, 1);
    }
    plait_endpoint_free(w.ends[0]);
    plait_endpoint_free(w.ends[1]);
    sim_free(w.dice);
    return w;
}

SCENARIO(a_run_has_the_effect_of_its_packets_one_by_one)
{
    (void)t;
    for (uint64_t seed = 0; seed < 64; seed++) {
        world runs = play(seed, true);
        assert_int_equal(runs.digest, play(seed, false).digest);
        assert_true(runs.rough || runs.bytes > 1000000);
    }
}
