/* Finds a path by the peer's address and port, as every packet must.
 *
 * Open addressing, with the hash and the association in the slot: a search reads one cache line of
 * the table and no other association, and the right one can be fetched whole at once. */
#ifndef PLAIT_ENDPOINT_PEERS_H
#define PLAIT_ENDPOINT_PEERS_H

#include "util/base.h"

struct assoc;
struct path;

struct peer_slot {
    struct assoc *assoc; /* NULL if the slot is free */
    uint32_t hash;
};

struct peers {
    struct peer_slot *slots;
    uint32_t count, capacity;
    struct path *recent; /* packets come in trains */
};

/* False if memory ran out. */
bool pl_peers_add(plait_endpoint *ep, struct assoc *assoc, const plait_address *peer);
void pl_peers_remove(plait_endpoint *ep, const struct path *path);
struct path *pl_peers_find(plait_endpoint *ep, const plait_address *peer);
void pl_peers_clear(plait_endpoint *ep);

#endif
