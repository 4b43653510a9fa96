/* An association's own addresses, and which of them each path sends from. */
#ifndef PLAIT_PATH_LOCAL_H
#define PLAIT_PATH_LOCAL_H

#include "util/address.h"

struct assoc;
struct path;

struct local {
    plait_address address;
    bool wanted;      /* it will be part of the association once all requests succeed */
    bool known;       /* the peer counts it as ours */
    bool adding;      /* an ASCONF that adds it is in flight */
    bool deleting;    /* likewise (RFC 5061 rule F4) */
    bool gone;        /* the host no longer has it */
    uint16_t pending; /* requests that name it */
};

struct locals {
    struct local *items;
    uint32_t count, capacity;
    bool hidden; /* the handshake listed none */
};

static inline bool local_is_source(const struct local *local)
{
    return local->known && !local->deleting && !local->gone;
}

struct local *pl_local_find(const struct assoc *assoc, const plait_address *address);

/* Finds it, or appends it with no flag set. NULL if memory ran out. */
struct local *pl_local_get(struct assoc *assoc, const plait_address *address);

/* Drops those that nothing refers to any more. `settled`: no request is left. */
void pl_locals_prune(struct assoc *assoc, bool settled);
void pl_locals_clear(struct assoc *assoc);

/* Whether packets may be sent from this address. */
bool pl_local_may_send_from(const struct assoc *assoc, const plait_address *address);

/* The endpoint's address that best reaches `peer`. False if it has none that can, or no route. */
bool pl_source_from_endpoint(plait_endpoint *ep, const plait_address *peer, plait_address *source);

/* Gives the path a source, preferring `wish` if that is not NULL, and learns the route's MTU. */
void pl_source_choose(struct path *path, const plait_address *wish);

/* After the association's addresses changed. */
void pl_sources_review(struct assoc *assoc);

/* After the path timed out. */
void pl_source_retry(struct path *path);

/* ext/follow.c: keeps an association's addresses in step with the endpoint's. */
void pl_follow_endpoint(struct assoc *assoc);
void pl_follow_if_stranded(struct assoc *assoc);

#endif
