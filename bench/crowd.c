/* plait with many associations: their memory, and what they cost the busy ones. */
#include "pair.h"

#include <stdlib.h>

enum { FEW = 1000, MESSAGES_A_TURN = 64, HEARTBEAT_PERIOD_US = 31000000 };

/* The mean of the two ends, with their share of the endpoints' tables. */
double plait_idle_association(size_t count)
{
    pair two;
    pair_open(&two, MEMORY_PACKET_SIZE);
    plait_settings settings = pair_settings(&two);
    settings.streams_out = settings.max_streams_in = UINT16_MAX;
    pair_configure(&two, &settings);
    const uint8_t *data = payload(SMALL_MESSAGE);
    size_t before = heap_in_use();
    /* Each has carried a message, so buffers that are not given back count. */
    for (uint32_t i = 0; i < count; i++) {
        must(plait_send(two.ends[CLIENT], pair_connect(&two, i), NULL, data, SMALL_MESSAGE),
             "send");
        pair_settle(&two);
        two.now += 1000;
    }
    for (plait_time end = two.now + 2 * (plait_time)HEARTBEAT_PERIOD_US; two.now < end;
         two.now += 10000)
        pair_settle(&two);
    return (double)(heap_in_use() - before) / (double)(count * SIDES);
}

double plait_idle_endpoint(size_t count)
{
    plait_endpoint *endpoint;
    /* The first one makes libcrypto set itself up. */
    must(plait_endpoint_new(NULL, &endpoint), "plait_endpoint_new");
    size_t before = heap_in_use();
    for (size_t i = 0; i < count; i++)
        must(plait_endpoint_new(NULL, &endpoint), "plait_endpoint_new");
    return (double)(heap_in_use() - before) / (double)count;
}

typedef struct crowd {
    pair two;
    plait_assoc *assocs;
    size_t count;
} crowd;

static crowd small, large;

/* The handshakes are spread over one heartbeat period, so the heartbeats that follow are even. */
static void gather(crowd *all, size_t count)
{
    pair_open(&all->two, MEMORY_PACKET_SIZE);
    all->count = count;
    all->assocs = malloc(count * sizeof *all->assocs);
    if (!all->assocs)
        fail("crowd", "out of memory");
    for (uint32_t i = 0; i < count; i++) {
        all->assocs[i] = pair_connect(&all->two, i);
        all->two.now += HEARTBEAT_PERIOD_US / count;
    }
}

void prepare_crowd(void)
{
    gather(&small, FEW);
    gather(&large, bench.quick ? 100000 : 1000000);
}

static size_t random_below(size_t limit)
{
    static uint64_t state = 1;
    state = state * 6364136223846793005U + 1442695040888963407U;
    return (size_t)((state >> 32) * limit >> 32);
}

/* A crowd's clock runs in real time while it is measured, and stands still in between. */
static double cost_per_message(crowd *all, size_t busy)
{
    plait_assoc *chosen = malloc(busy * sizeof *chosen);
    if (!chosen)
        fail("crowd", "out of memory");
    for (size_t i = 0; i < busy; i++)
        chosen[i] = all->assocs[i * (all->count / busy)];
    pair *two = &all->two;
    const uint8_t *data = payload(SMALL_MESSAGE);
    plait_time skew = two->now - plait_io_now();
    meter rate = {0};
    do {
        two->messages = 0;
        for (size_t i = 0; i < MESSAGES_A_TURN; i++)
            must(plait_send(two->ends[CLIENT], chosen[random_below(busy)], NULL, data,
                            SMALL_MESSAGE),
                 "plait_send");
        two->now = plait_io_now() + skew;
        pair_turn(two);
    } while (meter_add(&rate, two->messages));
    free(chosen);
    return 1e9 / rate.per_second;
}

double plait_crowd_cost(size_t spread)
{
    if (spread == FEW_ALONE)
        return cost_per_message(&small, FEW);
    return cost_per_message(&large, spread == FEW_IN_CROWD ? FEW : large.count);
}
