/* What kind of address this is, and what it costs in headers. */
#ifndef PLAIT_UTIL_ADDRESS_H
#define PLAIT_UTIL_ADDRESS_H

#include "util/base.h"

/* The two ends of a packet. */
struct route {
    plait_address local, peer;
};

static inline size_t address_size(const plait_address *address)
{
    return address->family == PLAIT_FAMILY_IPV4 ? 4 : 16;
}

static inline bool address_equal(const plait_address *a, const plait_address *b)
{
    if (a->family != b->family)
        return false;
    return a->family == PLAIT_FAMILY_IPV4 ? !memcmp(a->ip, b->ip, 4) : !memcmp(a->ip, b->ip, 16);
}

static inline bool address_is_ip(const plait_address *address)
{
    return address->family == PLAIT_FAMILY_IPV4 || address->family == PLAIT_FAMILY_IPV6;
}

/* The IP and UDP headers in front of an SCTP packet to this address. */
static inline uint32_t address_overhead(const plait_address *address)
{
    if (!address_is_ip(address))
        return 0;
    return (address->family == PLAIT_FAMILY_IPV4 ? 20U : 40U) + (address->udp_port ? 8U : 0U);
}

bool pl_address_is_wildcard(const plait_address *address);

/* Neither multicast nor broadcast. */
bool pl_address_is_unicast(const plait_address *address);

/* An IP address that one host can own. */
bool pl_address_is_host(const plait_address *address);

/* Whether naming `address` makes sense between hosts that talk through `other`: loopback only on
 * loopback, and link-local never, since the wire has no room for its interface. */
bool pl_address_in_scope(const plait_address *address, const plait_address *other);

/* The same, with each of the PLAIT_SCOPE_* in `scopes` confined as loopback is there. */
bool pl_address_in_scopes(const plait_address *address, const plait_address *other,
                          unsigned scopes);

/* How well `source` suits `destination` when no router can say; 0 if it cannot serve. */
unsigned pl_address_affinity(const plait_address *source, const plait_address *destination);

/* The index of `address` in the array, or `count`. */
size_t pl_address_index(const plait_address *array, size_t count, const plait_address *address);

#endif
