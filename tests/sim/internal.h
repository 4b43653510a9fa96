/* What the simulator's files share. */
#ifndef SIM_INTERNAL_H
#define SIM_INTERNAL_H

#include "packet.h"

#include <stdlib.h>
#include <string.h>

/* A packet under way, with its bytes behind it. */
typedef struct transit {
    sim_packet packet;
    sim_link *link;    /* that it enters next; NULL at the end of its way */
    uint32_t icmp_mtu; /* if not 0, this is the quote of a "too big" report, on its way back */
} transit;

typedef struct arrival {
    plait_time time;
    uint64_t order; /* keeps packets of one instant in the order of sending */
    transit *what;
} arrival;

/* A growing array of pointers to blocks that it owns. */
typedef struct pile {
    void **items;
    size_t count;
} pile;

typedef struct world {
    sim net;
    uint64_t random;
    arrival *heap;
    size_t heap_size, heap_capacity;
    uint64_t order;
    pile hosts, links, routes, outages, nats, flows, loss_rules;
    uint8_t output[PLAIT_MAX_RUN_SIZE];
} world;

static inline world *world_of(sim *net)
{
    return (world *)net;
}

_Noreturn void sim_fatal(const char *problem);
void *sim_zalloc(size_t size);
/* Makes room for element `count` of an array that was only ever grown by this function. */
void *sim_grow(void *array, size_t count, size_t element_size);
void *pile_add(pile *list, size_t size);
void pile_free(pile *list);

unsigned address_shared_bits(const plait_address *a, const plait_address *b);
void address_print(FILE *out, const plait_address *address);

sim_packet *packet_copy(const sim_packet *packet);

void queue_push(world *w, plait_time time, transit *what);
transit *queue_pop(world *w);
plait_time queue_next(const world *w);

/* Puts a packet of a host on the wire. */
void network_send(sim *net, sim_packet *packet);
/* Moves on a packet whose time has come. Returns the host that it reached, if any. */
sim_host *network_forward(sim *net, transit *what);

bool host_has_address(const sim_host *host, const plait_address *address);
void host_receive(sim_host *host, const sim_packet *packet);
void host_receive_too_big(sim_host *host, const sim_packet *quote, uint32_t mtu);
void host_turn(sim_host *host);
plait_time host_deadline(const sim_host *host);

void log_add(sim_host *host, const plait_event *event);

void flows_see_event(sim_host *host, const plait_event *event);
void flows_send(sim_host *host);
plait_time flows_deadline(const world *w);

#endif
