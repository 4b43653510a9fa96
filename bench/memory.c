/* plait in memory: throughput, handshakes, and how the cost of a byte scales. */
#include "pair.h"

#include <stdlib.h>

static double cost_per_kib(double bytes_per_second)
{
    return 1e9 * KIB / bytes_per_second;
}

static uint64_t take_bytes(pair *two)
{
    uint64_t bytes = two->bytes;
    two->bytes = 0;
    return bytes;
}

static void fix_buffers(plait_settings *settings, size_t size)
{
    settings->send_buffer = settings->send_buffer_max = (uint32_t)size;
    settings->receive_buffer = settings->receive_buffer_max = (uint32_t)size;
}

double plait_memory_throughput(size_t message_size)
{
    pair two;
    pair_open(&two, MEMORY_PACKET_SIZE);
    plait_assoc assoc = pair_connect(&two, 0);
    meter rate = {0};
    do {
        fill_send_buffer(two.ends[CLIENT], assoc, message_size);
        two.now = plait_io_now();
        pair_turn(&two);
    } while (meter_add(&rate, take_bytes(&two)));
    return rate.per_second / 1e6;
}

double plait_cost_by_message(size_t message_size)
{
    return cost_per_kib(plait_memory_throughput(message_size) * 1e6);
}

double plait_setups_per_second(size_t unused)
{
    (void)unused;
    pair two;
    pair_open(&two, MEMORY_PACKET_SIZE);
    meter rate = {0};
    do {
        two.now = plait_io_now();
        must(plait_shutdown(two.ends[CLIENT], pair_connect(&two, 0)), "plait_shutdown");
        pair_settle(&two);
        if (two.closes != two.ups)
            fail("shutdown", "it did not finish");
    } while (meter_add(&rate, 1));
    return rate.per_second;
}

/* The send buffer holds a message for every stream, and the scheduler visits them all in turn. */
double plait_cost_by_streams(size_t streams)
{
    enum { MESSAGE_SIZE = 256, BUFFER_SIZE = 4 * MIB };
    pair two;
    pair_open(&two, MEMORY_PACKET_SIZE);
    plait_settings settings = pair_settings(&two);
    settings.streams_out = (uint16_t)streams;
    settings.scheduler = PLAIT_SCHEDULER_ROUND_ROBIN;
    fix_buffers(&settings, BUFFER_SIZE);
    pair_configure(&two, &settings);
    plait_assoc assoc = pair_connect(&two, 0);

    const uint8_t *data = payload(MESSAGE_SIZE);
    plait_send_options next = {0};
    meter rate = {0};
    do {
        while (plait_send(two.ends[CLIENT], assoc, &next, data, MESSAGE_SIZE) == PLAIT_OK)
            next.stream = (uint16_t)(next.stream + 1U < streams ? next.stream + 1U : 0);
        two.now = plait_io_now();
        pair_turn(&two);
    } while (meter_add(&rate, take_bytes(&two)));
    return cost_per_kib(rate.per_second);
}

/* ---- A wire with delay, so that a whole window is in flight -------------------------------- */

enum { DELAY_US = 5000, LINE_RUNS = 32768, BULK_MESSAGE = 64 * KIB, CHUNK_SACK = 3 };

typedef struct flying {
    plait_time arrival;
    plait_packet packet;
} flying;

/* One direction: a ring of runs, which point into a ring of bytes that is larger than the window.
 */
typedef struct line {
    flying *runs;
    uint64_t head, tail;
    uint8_t *bytes;
    size_t size, used;
} line;

/* Time is virtual here: it jumps to the next arrival or deadline. */
typedef struct long_pair {
    pair two;
    plait_assoc assoc;
    line lines[SIDES];               /* by sender */
    size_t to_lose, spacing, passed; /* lose one packet in `spacing`, so many times */
    size_t most_gaps;                /* in one SACK */
} long_pair;

static void open_long_pair(long_pair *path, size_t window, uint32_t packet_size)
{
    *path = (long_pair){0};
    pair_open(&path->two, packet_size);
    plait_settings settings = pair_settings(&path->two);
    fix_buffers(&settings, window);
    pair_configure(&path->two, &settings);
    path->assoc = pair_connect(&path->two, 0);
    for (int side = 0; side < SIDES; side++) {
        line *wire = &path->lines[side];
        wire->size = window + window / 4 + 2 * PLAIT_MAX_RUN_SIZE;
        wire->bytes = malloc(wire->size);
        wire->runs = malloc(LINE_RUNS * sizeof *wire->runs);
        if (!wire->bytes || !wire->runs)
            fail("wire", "out of memory");
    }
}

static void close_long_pair(long_pair *path)
{
    pair_close(&path->two);
    for (int side = 0; side < SIDES; side++) {
        free(path->lines[side].bytes);
        free(path->lines[side].runs);
    }
}

static void launch(pair *two, int side, line *wire)
{
    while (wire->tail - wire->head < LINE_RUNS) {
        if (wire->head == wire->tail || wire->size - wire->used < PLAIT_MAX_RUN_SIZE)
            wire->used = 0;
        uint8_t *start = wire->bytes + wire->used;
        const plait_run *run = plait_output(two->ends[side], two->now, start, PLAIT_MAX_RUN_SIZE);
        if (!run)
            return;
        wire->runs[wire->tail++ % LINE_RUNS] =
            (flying){two->now + DELAY_US, pair_packet(run, start)};
        wire->used += run->size;
    }
}

static void note_gaps(long_pair *path, const plait_packet *packet)
{
    const uint8_t *chunk = (const uint8_t *)packet->data + 12;
    size_t gaps = packet->size >= 28 && chunk[0] == CHUNK_SACK ? chunk[12] * 256U + chunk[13] : 0;
    path->most_gaps = gaps > path->most_gaps ? gaps : path->most_gaps;
}

/* Packet by packet, since loss breaks a run up. */
static void land_singly(long_pair *path, const plait_packet *run)
{
    pair *two = &path->two;
    for (size_t offset = 0; offset < run->size; offset += run->segment_size) {
        if (path->to_lose && ++path->passed % path->spacing == 0) {
            path->to_lose--;
            continue;
        }
        plait_packet packet = *run;
        packet.data = (const uint8_t *)run->data + offset;
        packet.size =
            run->size - offset < run->segment_size ? run->size - offset : run->segment_size;
        must(plait_input(two->ends[SERVER], two->now, &packet), "plait_input");
    }
}

static void land(long_pair *path, int from, int to)
{
    pair *two = &path->two;
    line *wire = &path->lines[from];
    while (wire->head != wire->tail && wire->runs[wire->head % LINE_RUNS].arrival <= two->now) {
        const plait_packet *run = &wire->runs[wire->head++ % LINE_RUNS].packet;
        if (from == SERVER)
            note_gaps(path, run);
        if (from == CLIENT && path->spacing)
            land_singly(path, run);
        else
            must(plait_input(two->ends[to], two->now, run), "plait_input");
        pair_take_events(two, to);
        if (to == SERVER)
            launch(two, to, &path->lines[to]);
    }
}

static void step(long_pair *path)
{
    pair *two = &path->two;
    plait_time next = PLAIT_NEVER;
    for (int side = 0; side < SIDES; side++) {
        line *wire = &path->lines[side];
        plait_advance(two->ends[side], two->now);
        pair_take_events(two, side);
        launch(two, side, wire);
        plait_time due = plait_deadline(two->ends[side]);
        if (wire->head != wire->tail && wire->runs[wire->head % LINE_RUNS].arrival < due)
            due = wire->runs[wire->head % LINE_RUNS].arrival;
        next = due < next ? due : next;
    }
    two->now = next > two->now ? next : two->now;
    land(path, CLIENT, SERVER);
    land(path, SERVER, CLIENT);
}

static void keep_sending(long_pair *path)
{
    fill_send_buffer(path->two.ends[CLIENT], path->assoc, BULK_MESSAGE);
    step(path);
}

static void fill_window(long_pair *path, size_t window)
{
    plait_time give_up = path->two.now + 60000000;
    plait_status status = {0};
    while (status.in_flight < window * 3 / 4) {
        if (path->two.now > give_up)
            fail("window", "it never filled");
        keep_sending(path);
        must(plait_get_status(path->two.ends[CLIENT], path->assoc, &status), "plait_get_status");
    }
}

double plait_cost_by_window(size_t window)
{
    long_pair path;
    open_long_pair(&path, window, MEMORY_PACKET_SIZE);
    fill_window(&path, window);
    meter rate = {0};
    do
        keep_sending(&path);
    while (meter_add(&rate, take_bytes(&path.two)));
    close_long_pair(&path);
    return cost_per_kib(rate.per_second);
}

/* Loss shrinks the window, so each episode has a new association. It is timed from the first loss
 * until two more windows have been delivered. A larger packet lets one SACK hold all the blocks. */
static plait_time time_losses(size_t gaps, uint64_t *bytes)
{
    enum { WINDOW = 2 * MIB, PACKET_SIZE = 1480, LOSSY_PACKETS = 900 };
    long_pair path;
    open_long_pair(&path, WINDOW, PACKET_SIZE);
    fill_window(&path, WINDOW);
    path.to_lose = gaps;
    path.spacing = LOSSY_PACKETS / gaps;
    path.two.bytes = 0;
    plait_time start = plait_io_now();
    while (path.two.bytes < 2 * WINDOW)
        keep_sending(&path);
    plait_time spent = plait_io_now() - start;
    if (path.most_gaps < gaps * 9 / 10)
        fail("gaps", "no SACK reported that many");
    *bytes += path.two.bytes;
    close_long_pair(&path);
    return spent;
}

double plait_cost_by_gaps(size_t gaps)
{
    uint64_t bytes = 0;
    plait_time spent = 0;
    for (meter pace = {0}; meter_add(&pace, 1);)
        spent += time_losses(gaps, &bytes);
    return cost_per_kib((double)bytes * 1e6 / (double)spent);
}
