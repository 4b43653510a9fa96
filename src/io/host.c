/* The host's routes and addresses, and wildcard endpoints that follow them. */
#include "driver.h"

#include <stdlib.h>
#include <string.h>

/* Routes are forgotten when the host announces a change. They also expire, since it announces none
 * for routing rules or for a path MTU that it has learned. */
enum { ROUTE_LIFE_US = 1000000, RELIST_US = 100000, MAX_ADOPTED = 16 };

bool pl_host_open(pl_host *host)
{
    host->relist_at = PLAIT_NEVER;
    /* The watch comes first, so that no change falls between the two. */
    host->watch = pl_host_watch();
    host->query = pl_host_query_open();
    return host->watch >= 0 && host->query >= 0 &&
           pl_host_list_addresses(host->query, &host->addresses);
}

void pl_host_close(pl_host *host)
{
    pl_close(host->watch);
    pl_close(host->query);
    free(host->addresses.items);
}

static bool listed(const pl_address_list *list, const plait_address *address)
{
    return pl_ip_find(list->items, list->count, address) < list->count;
}

bool pl_host_has(const pl_host *host, const plait_address *address)
{
    bool in_loopback_net = address->family == PLAIT_FAMILY_IPV4 && pl_ip_is_loopback(address);
    return in_loopback_net || listed(&host->addresses, address);
}

size_t plait_io_list_addresses(const plait_io *io, plait_address *addresses, size_t capacity)
{
    if (!io)
        return 0;
    const pl_address_list *list = &io->host.addresses;
    for (size_t i = 0; addresses && i < capacity && i < list->count; i++)
        addresses[i] = list->items[i];
    return list->count;
}

/* ---- Routes ------------------------------------------------------------------------------- */

void pl_host_forget_routes(pl_host *host)
{
    for (size_t i = 0; i < PL_ROUTE_SLOTS; i++)
        host->routes[i].expires = 0;
}

/* A collision costs one more question to the kernel, so the hash needs no key. */
static pl_route *route_slot(pl_host *host, const plait_address *destination)
{
    size_t size = destination->family == PLAIT_FAMILY_IPV4 ? 4 : 16;
    size_t hash = 0;
    for (size_t i = 0; i < size; i++)
        hash = hash * 37 + destination->ip[i];
    return &host->routes[hash % PL_ROUTE_SLOTS];
}

/* IPv4 options take room that the core does not know of. */
static uint32_t usable_mtu(const pl_route *route)
{
    uint32_t options = (route->lane->steering.ip_options_size + 3U) & ~3U;
    bool has_options = route->destination.family == PLAIT_FAMILY_IPV4 && route->mtu > options;
    return has_options ? route->mtu - options : route->mtu;
}

bool pl_io_route(plait_io *io, const pl_lane *lane, const plait_address *destination,
                 plait_address *source, uint32_t *mtu)
{
    pl_route *route = route_slot(&io->host, destination);
    if (io->now >= route->expires || route->lane != lane ||
        !plait_address_equal(&route->destination, destination) ||
        route->destination.scope_id != destination->scope_id) {
        *route = (pl_route){
            .lane = lane, .destination = *destination, .expires = io->now + ROUTE_LIFE_US};
        route->found = destination->family != PLAIT_FAMILY_NONE &&
                       pl_route_probe(&lane->probe, lane->steering.interface, destination,
                                      &route->source, &route->mtu);
    }
    if (route->found) {
        *source = route->source;
        *mtu = usable_mtu(route);
    }
    return route->found;
}

bool pl_member_route(void *context, const plait_address *destination, plait_address *source,
                     uint32_t *mtu)
{
    const pl_member *member = context;
    return pl_io_route(member->io, member->lane, destination, source, mtu);
}

/* ---- Wildcard endpoints ------------------------------------------------------------------- */

static size_t count_bound(const pl_member *member)
{
    plait_address first;
    size_t count = 1;
    plait_get_local_addresses(member->endpoint, PLAIT_ENDPOINT, &first, &count);
    return count;
}

/* An endpoint without addresses takes any packet, even if it has the wildcard of one family only.
 */
bool pl_member_takes_too_much(const pl_member *member, uint8_t family)
{
    return member->any_ipv4 != member->any_ipv6 && !pl_member_takes_any(member, family) &&
           count_bound(member) == 0;
}

/* Some addresses are bound only once they are used: a link-local one, which means nothing on
 * another link, and those of a host that has more than an endpoint holds. */
static void give(pl_member *member, const plait_address *address)
{
    if (pl_member_takes_any(member, address->family) && !pl_ip_is_link_local(address) &&
        count_bound(member) + MAX_ADOPTED < (size_t)PL_MAX_BOUND + member->adopted)
        plait_add_address(member->endpoint, PLAIT_ENDPOINT, address);
}

static void withdraw(pl_member *member, const plait_address *address)
{
    if (pl_member_takes_any(member, address->family))
        plait_delete_address(member->endpoint, PLAIT_ENDPOINT, address);
}

void pl_io_give_host_addresses(const plait_io *io, pl_member *member)
{
    for (size_t i = 0; i < io->host.addresses.count; i++)
        give(member, &io->host.addresses.items[i]);
}

bool pl_io_adopt(const plait_io *io, pl_member *member, const plait_address *local)
{
    if (!pl_member_takes_any(member, local->family) || member->adopted == MAX_ADOPTED ||
        !pl_host_has(&io->host, local))
        return false;
    plait_address bare = *local;
    bare.port = bare.udp_port = 0;
    if (plait_add_address(member->endpoint, PLAIT_ENDPOINT, &bare) != PLAIT_OK)
        return false;
    member->adopted++;
    return true;
}

/* Applies `change` to each following endpoint, for each address that only `list` has. */
static void apply(plait_io *io, const pl_address_list *list, const pl_address_list *without,
                  void (*change)(pl_member *, const plait_address *))
{
    for (size_t i = 0; i < list->count; i++) {
        if (listed(without, &list->items[i]))
            continue;
        for (size_t j = 0; j < io->member_count; j++)
            if (io->members[j]->follows_host)
                change(io->members[j], &list->items[i]);
    }
}

static void relist(plait_io *io)
{
    pl_host *host = &io->host;
    pl_address_list before = host->addresses;
    pl_address_list after = {0};
    if (!pl_host_list_addresses(host->query, &after)) {
        free(after.items);
        host->relist_at = plait_io_now() + RELIST_US;
        return;
    }
    host->relist_at = PLAIT_NEVER;
    host->addresses = after;
    while (io->resting)
        plait_io_wake(io, io->members[io->resting - 1]->endpoint);
    /* Additions first, so that an association is not left without an address for no reason. */
    apply(io, &after, &before, give);
    apply(io, &before, &after, withdraw);
    free(before.items);
}

void pl_io_follow_host(plait_io *io)
{
    unsigned changes = pl_host_read_changes(io->host.watch);
    if (changes)
        pl_host_forget_routes(&io->host);
    if (changes & PL_CHANGED_ADDRESSES || io->host.relist_at != PLAIT_NEVER)
        relist(io);
}
