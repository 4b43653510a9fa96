/* The endpoint: what all associations of one port share. */
#ifndef PLAIT_ENDPOINT_ENDPOINT_H
#define PLAIT_ENDPOINT_ENDPOINT_H

#include "endpoint/cookie.h"
#include "endpoint/events.h"
#include "endpoint/peers.h"
#include "endpoint/registry.h"
#include "endpoint/replies.h"
#include "endpoint/settings.h"
#include "ext/keys.h"
#include "util/address.h"
#include "util/heap.h"
#include "util/pool.h"
#include "wire/packet.h"

struct plait_endpoint {
    plait_time now; /* the latest time that the caller gave */
    struct memory memory;
    struct hash_key hash_key;
    struct header_crc header_crc;
    struct pool assocs;
    struct registry registry;
    struct peers peers;
    struct event_queue events;
    struct link ready; /* associations that may have something to send, in turn */
    struct heap near_timers, far_timers;
    plait_time trim_at; /* when spare blocks go back to the allocator */
    struct replies replies;
    plait_run run;
    plait_endpoint_status status;
    plait_config config;

    bool listening;
    bool bound; /* it has had an address, even if it has none now */
    plait_address *addresses;
    uint32_t address_count, address_capacity;
    plait_address wanted_primary;
    plait_route_fn route;
    void *route_context;

    /* What new associations start with. */
    plait_settings settings;
    plait_path_settings path_settings;
    plait_settings *shared; /* a copy of both; NULL after a change */
    struct keyring keys;

    struct cookie_jar cookies;
    struct hmac auth_hmac;
    struct random random;
};

/* A packet on its way in. */
struct inbound {
    struct span whole;
    struct span rest; /* the chunks after the one being handled */
    struct route route;
    uint32_t tag;
    uint8_t ecn;
    bool malformed;
    bool stop; /* ignore the rest */

    struct assoc *assoc;
    struct path *path; /* NULL if the source is not one of the peer's addresses */
    bool authenticated;
    bool had_data, had_skip, had_asconf, had_heartbeat;
    bool lone_middle; /* it held one chunk, which went on with the message in progress */
    unsigned reconfigs;
    size_t reported; /* bytes of ERROR chunks that it has drawn */
};

static inline void endpoint_set_time(plait_endpoint *ep, plait_time now)
{
    ep->now = MAX(ep->now, MIN(now, PLAIT_NEVER / 2));
}

static inline bool endpoint_hides_addresses(const plait_endpoint *ep)
{
    return ep->config.hide_addresses || ep->address_count == 0;
}

static inline bool endpoint_has_address(const plait_endpoint *ep, const plait_address *address)
{
    return pl_address_index(ep->addresses, ep->address_count, address) < ep->address_count;
}

static inline uint64_t budget_left(const plait_endpoint *ep)
{
    return ep->config.memory_budget - ep->status.budget_used;
}

/* Takes up to `wanted` bytes of the budget for growing buffers, and returns how many it got. */
uint32_t pl_budget_take(plait_endpoint *ep, uint32_t wanted);
void pl_budget_return(plait_endpoint *ep, uint32_t bytes);

/* A packet that belongs to no association, or to be treated as such (RFC 9260 section 8.4). */
void pl_stray_input(plait_endpoint *ep, struct inbound *in);

/* The passive side of the handshake. `in->assoc` is the association that exists already, if any;
 * a good cookie leaves it set to the one that the rest of the packet is for. `auth` is an AUTH
 * chunk before the cookie, or NULL. */
void pl_accept_init(plait_endpoint *ep, struct inbound *in, const struct tlv *chunk);
bool pl_accept_cookie(plait_endpoint *ep, struct inbound *in, const struct tlv *auth,
                      const struct tlv *chunk);

#endif
