/* The clock: runs hosts and packets in the order of their times. */
#include "internal.h"

/* More rounds than this in one instant mean that an endpoint spins, or two answer each other. */
enum { MAX_ROUNDS = 4000000 };

sim *sim_new(uint64_t seed)
{
    world *w = sim_zalloc(sizeof *w);
    w->random = seed;
    w->net.now = SECONDS(1000); /* a real clock does not start at zero either */
    w->net.trace = getenv("SIM_TRACE") != NULL;
    return &w->net;
}

size_t sim_free(sim *net)
{
    world *w = world_of(net);
    size_t leaked = 0;
    for (size_t i = 0; i < w->hosts.count; i++) {
        sim_host *host = w->hosts.items[i];
        sim_stop(host);
        sim_clear_log(host);
        leaked += host->memory.bytes;
    }
    for (size_t i = 0; i < w->heap_size; i++)
        free(w->heap[i].what);
    free(w->heap);
    pile sent = {(void **)net->sent, net->sent_count};
    pile *piles[] = {&sent,       &w->hosts, &w->links, &w->routes,
                     &w->outages, &w->nats,  &w->flows, &w->loss_rules};
    for (size_t i = 0; i < COUNT(piles); i++)
        pile_free(piles[i]);
    free(w);
    return leaked;
}

/* SplitMix64. */
uint64_t sim_random(sim *net)
{
    uint64_t z = world_of(net)->random += 0x9E3779B97F4A7C15U;
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9U;
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBU;
    return z ^ (z >> 31);
}

uint32_t sim_random_below(sim *net, uint32_t bound)
{
    return (uint32_t)(((sim_random(net) >> 32) * bound) >> 32);
}

bool sim_chance(sim *net, double chance)
{
    return chance > 0 && (sim_random(net) >> 32) < (uint64_t)(chance * 4294967296.0);
}

static plait_time earlier(plait_time a, plait_time b)
{
    return a < b ? a : b;
}

static plait_time next_deadline(const world *w)
{
    plait_time next = flows_deadline(w);
    for (size_t i = 0; i < w->hosts.count; i++)
        next = earlier(next, host_deadline(w->hosts.items[i]));
    return next;
}

static void turn_all(world *w)
{
    for (size_t i = 0; i < w->hosts.count; i++)
        host_turn(w->hosts.items[i]);
}

static void count_round(size_t *rounds)
{
    if (++*rounds > MAX_ROUNDS)
        sim_fatal("time stands still: there is always more to do at once");
}

/* Returns true if a host has taken in packets without turning. */
static bool deliver_due(world *w, size_t *rounds)
{
    bool batched = false;
    while (queue_next(w) <= w->net.now) {
        count_round(rounds);
        sim_host *reached = network_forward(&w->net, queue_pop(w));
        if (reached && reached->batch)
            batched = true;
        else if (reached)
            host_turn(reached);
    }
    return batched;
}

/* Does all that is due, and returns when the next thing is. */
static plait_time run_instant(world *w)
{
    for (size_t rounds = 0;; count_round(&rounds)) {
        bool batched = deliver_due(w, &rounds);
        plait_time deadline = next_deadline(w);
        if (!batched && deadline > w->net.now)
            return earlier(deadline, queue_next(w));
        turn_all(w);
    }
}

static plait_time settle(world *w)
{
    turn_all(w);
    return run_instant(w);
}

/* A deaf host's deadline is hidden, so its timers run whenever the clock moves. */
static plait_time move_to(world *w, plait_time time)
{
    w->net.now = time;
    for (size_t i = 0; i < w->hosts.count; i++)
        if (((sim_host *)w->hosts.items[i])->deaf)
            host_turn(w->hosts.items[i]);
    return run_instant(w);
}

void sim_settle(sim *net)
{
    settle(world_of(net));
}

bool sim_step(sim *net, plait_time limit)
{
    plait_time next = settle(world_of(net));
    if (net->now < limit)
        move_to(world_of(net), earlier(next, limit));
    return net->now < limit;
}

void sim_run(sim *net, plait_time duration)
{
    plait_time end = net->now + duration;
    for (plait_time next = settle(world_of(net)); net->now < end;)
        next = move_to(world_of(net), earlier(next, end));
}

const plait_event *sim_await(sim_host *host, plait_event_type type, plait_time timeout)
{
    sim *net = host->net;
    plait_time end = net->now + timeout;
    plait_time next = settle(world_of(net));
    const plait_event *event = sim_take_event(host, type);
    while (!event && net->now < end) {
        size_t logged = host->log_size;
        next = move_to(world_of(net), earlier(next, end));
        if (host->log_size != logged)
            event = sim_take_event(host, type);
    }
    return event;
}
