/* The driver's endpoints: claiming a port, binding, connecting and closing. */
#include "driver.h"

#include <errno.h>
#include <stdlib.h>

enum { FIRST_EPHEMERAL = 49152, EPHEMERAL_PORTS = 16384, ABORT_BATCH = 128 };

pl_member *pl_io_member(const plait_io *io, const plait_endpoint *endpoint)
{
    pl_member *member = io ? io->buckets[plait_endpoint_port(endpoint) % PL_PORT_BUCKETS] : NULL;
    while (member && member->endpoint != endpoint)
        member = member->next;
    return member;
}

static bool on_wildcard(const pl_member *member)
{
    return member->any_ipv4 || member->any_ipv6;
}

/* ---- Claims ------------------------------------------------------------------------------- */

const pl_claim *pl_io_own_claim(const plait_io *io, const plait_address *address)
{
    const pl_member *member = io->buckets[address->port % PL_PORT_BUCKETS];
    for (; member; member = member->next)
        for (size_t i = 0; member->port == address->port && i < member->claim_count; i++)
            if (pl_ip_overlap(&member->claims[i].claim.address, address))
                return &member->claims[i].claim;
    return NULL;
}

static plait_error claim(plait_io *io, pl_member *member, const plait_address *address)
{
    if (pl_member_claim(member, address) < member->claim_count)
        return PLAIT_OK;
    pl_held_claim *claims = realloc(member->claims, (member->claim_count + 1) * sizeof *claims);
    if (!claims)
        return PLAIT_ERR_MEMORY;
    member->claims = claims;
    pl_claim wanted = {.address = *address, .raw = io->config.raw, .reuse = member->reuse};
    wanted.address.port = member->port;
    wanted.address.udp_port = plait_io_udp_port(io);
    if (!member->shared && pl_io_own_claim(io, &wanted.address))
        return PLAIT_ERR_ADDRESS_IN_USE;
    int fd = pl_registry_claim(&io->registry, &wanted);
    if (fd < 0)
        return pl_io_error_from_errno();
    claims[member->claim_count++] = (pl_held_claim){wanted, fd};
    return PLAIT_OK;
}

static void release(pl_member *member, size_t index)
{
    if (index >= member->claim_count)
        return;
    pl_registry_release(&member->io->registry, &member->claims[index].claim,
                        member->claims[index].fd);
    member->claims[index] = member->claims[--member->claim_count];
}

static void release_all(pl_member *member)
{
    while (member->claim_count)
        release(member, 0);
}

static plait_error claim_binding(plait_io *io, pl_member *member, const plait_io_binding *binding)
{
    plait_error error = PLAIT_OK;
    if (on_wildcard(member)) {
        plait_address wildcard = {0};
        if (member->any_ipv4 != member->any_ipv6)
            wildcard.family = member->any_ipv4 ? PLAIT_FAMILY_IPV4 : PLAIT_FAMILY_IPV6;
        error = claim(io, member, &wildcard);
    }
    for (size_t i = 0; i < binding->count && !error; i++) {
        const plait_address *address = &binding->addresses[i];
        if (!pl_ip_is_wildcard(address) && !pl_member_takes_any(member, address->family))
            error = claim(io, member, address);
    }
    if (error)
        release_all(member);
    return error;
}

static plait_error claim_port(plait_io *io, pl_member *member, const plait_io_binding *binding)
{
    /* A port that we choose is always a free one. */
    member->shared = binding->shared && member->port;
    member->reuse = member->port ? binding->reuse : 0;
    if (member->port)
        return claim_binding(io, member, binding);
    plait_error error = PLAIT_ERR_ADDRESS_IN_USE;
    unsigned start = (unsigned)pl_random();
    /* An odd stride visits every port. */
    unsigned stride = (unsigned)pl_random() | 1U;
    for (unsigned i = 0; i < EPHEMERAL_PORTS && error == PLAIT_ERR_ADDRESS_IN_USE; i++) {
        member->port = (uint16_t)(FIRST_EPHEMERAL + (start + i * stride) % EPHEMERAL_PORTS);
        error = claim_binding(io, member, binding);
    }
    member->shared = binding->shared;
    return error;
}

bool pl_member_has_sibling(const pl_member *member)
{
    for (size_t i = 0; i < member->claim_count; i++)
        if (pl_registry_is_shared(&member->io->registry, &member->claims[i].claim))
            return true;
    return false;
}

static plait_error change_claims(pl_member *member, uint8_t reuse, bool check)
{
    for (size_t i = 0; i < member->claim_count; i++) {
        pl_held_claim *held = &member->claims[i];
        if (!pl_registry_change(&member->io->registry, &held->claim, &held->fd, reuse, check))
            return pl_io_error_from_errno();
    }
    member->reuse = reuse;
    return PLAIT_OK;
}

plait_error plait_io_set_reuse(plait_io *io, plait_endpoint *endpoint, uint8_t reuse)
{
    pl_member *member = pl_io_member(io, endpoint);
    if (!member || reuse >= 2 * PLAIT_IO_REUSE_LISTENING)
        return PLAIT_ERR_ARGUMENT;
    plait_error error =
        change_claims(member, reuse, reuse & ~member->reuse & PLAIT_IO_REUSE_LISTENING);
    if (error)
        (void)change_claims(member, member->reuse, false);
    return error;
}

/* ---- Opening ------------------------------------------------------------------------------ */

static plait_error check_local(const plait_io *io, const pl_member *member,
                               const plait_address *address)
{
    if (address->family != PLAIT_FAMILY_IPV4 && address->family != PLAIT_FAMILY_IPV6)
        return PLAIT_ERR_ARGUMENT;
    return member->nonlocal || pl_host_has(&io->host, address) ? PLAIT_OK : PLAIT_ERR_ADDRESS;
}

static plait_error read_binding(const plait_io *io, const plait_io_binding *binding,
                                pl_member *member)
{
    if ((binding->count && !binding->addresses) || binding->count > PL_MAX_BOUND ||
        binding->reuse >= 2 * PLAIT_IO_REUSE_LISTENING)
        return PLAIT_ERR_ARGUMENT;
    member->nonlocal = binding->nonlocal;
    member->any_ipv4 = member->any_ipv6 = binding->count == 0;
    for (size_t i = 0; i < binding->count; i++) {
        const plait_address *address = &binding->addresses[i];
        if (pl_ip_is_wildcard(address)) {
            member->any_ipv4 |= address->family != PLAIT_FAMILY_IPV6;
            member->any_ipv6 |= address->family != PLAIT_FAMILY_IPV4;
            continue;
        }
        plait_error error = check_local(io, member, address);
        if (error)
            return error;
    }
    member->follows_host = on_wildcard(member) && !binding->fixed;
    return PLAIT_OK;
}

static plait_error add_addresses(const plait_io *io, pl_member *member,
                                 const plait_io_binding *binding)
{
    for (size_t i = 0; i < binding->count; i++) {
        if (pl_ip_is_wildcard(&binding->addresses[i]))
            continue;
        plait_error error =
            plait_add_address(member->endpoint, PLAIT_ENDPOINT, &binding->addresses[i]);
        if (error && error != PLAIT_ERR_EXISTS)
            return error;
    }
    pl_io_give_host_addresses(io, member);
    return PLAIT_OK;
}

static plait_error make_endpoint(plait_io *io, pl_member *member, plait_config *config,
                                 const plait_io_binding *binding)
{
    config->port = member->port;
    /* RFC 6951 section 5.7 */
    config->hide_addresses |= on_wildcard(member) && !io->config.raw && !binding->list_addresses;
    plait_error error = plait_endpoint_new(config, &member->endpoint);
    if (error)
        return error;
    plait_set_router(member->endpoint, pl_member_route, member);
    return add_addresses(io, member, binding);
}

static void update_filters(const plait_io *io)
{
    uint16_t ports[PL_MAX_FILTER_PORTS];
    for (size_t i = 0; i < io->member_count && i < PL_MAX_FILTER_PORTS; i++)
        ports[i] = io->members[i]->port;
    for (size_t kind = PL_RAW_IPV4; kind <= PL_RAW_IPV6; kind++)
        if (io->sockets[kind].fd >= 0)
            pl_socket_filter(&io->sockets[kind], ports, io->member_count);
}

static plait_error enlist(plait_io *io, pl_member *member)
{
    if (!pl_io_add_member(io, member))
        return PLAIT_ERR_MEMORY;
    member->next = io->buckets[member->port % PL_PORT_BUCKETS];
    io->buckets[member->port % PL_PORT_BUCKETS] = member;
    update_filters(io);
    return PLAIT_OK;
}

static void free_member(pl_member *member)
{
    int saved = errno;
    plait_endpoint_free(member->endpoint);
    pl_member_release_lanes(member->io, member);
    release_all(member);
    free(member->claims);
    free(member);
    errno = saved;
}

static plait_error set_up(plait_io *io, pl_member *member, const plait_config *given_config,
                          const plait_io_binding *given_binding)
{
    plait_config config;
    plait_io_binding binding;
    pl_io_import(&config, sizeof config, given_config);
    pl_io_import(&binding, sizeof binding, given_binding);
    member->port = config.port;
    member->context = binding.context;
    member->salt = (uint32_t)pl_random();

    plait_error error = read_binding(io, &binding, member);
    if (!error)
        error = claim_port(io, member, &binding);
    if (!error)
        error = make_endpoint(io, member, &config, &binding);
    return error ? error : enlist(io, member);
}

plait_error plait_io_open(plait_io *io, const plait_config *config, const plait_io_binding *binding,
                          plait_endpoint **endpoint)
{
    if (!io || !endpoint)
        return PLAIT_ERR_ARGUMENT;
    pl_member *member = calloc(1, sizeof *member);
    if (!member)
        return PLAIT_ERR_MEMORY;
    member->io = io;
    member->lane = pl_lane_hold(&io->plain);
    pl_io_follow_host(io);
    plait_error error = set_up(io, member, config, binding);
    if (error)
        free_member(member);
    else
        *endpoint = member->endpoint;
    return error;
}

plait_error plait_io_claim(plait_io *io, plait_endpoint *endpoint, const plait_address *local)
{
    pl_member *member = pl_io_member(io, endpoint);
    if (!member || !local)
        return PLAIT_ERR_ARGUMENT;
    pl_io_follow_host(io);
    plait_error error = check_local(io, member, local);
    if (error || pl_member_takes_any(member, local->family))
        return error;
    return claim(io, member, local);
}

void plait_io_release(plait_io *io, plait_endpoint *endpoint, const plait_address *local)
{
    pl_member *member = pl_io_member(io, endpoint);
    if (member && local && !pl_ip_is_wildcard(local))
        release(member, pl_member_claim(member, local));
}

/* ---- Connecting --------------------------------------------------------------------------- */

/* The UDP port of another driver on this host that has the peer's SCTP port, or 0. */
static uint16_t local_udp_port(plait_io *io, const plait_address *peer)
{
    pl_claim listener;
    bool found = pl_host_has(&io->host, peer) &&
                 pl_registry_find(&io->registry, peer, &listener) == PL_CLAIMED;
    return found ? listener.address.udp_port : 0;
}

static bool is_served_here(plait_io *io, const plait_address *peer)
{
    const pl_claim *own = pl_host_has(&io->host, peer) ? pl_io_own_claim(io, peer) : NULL;
    pl_claim other;
    return own &&
           (own->reuse & PLAIT_IO_REUSE_LISTENING || !pl_registry_is_shared(&io->registry, own) ||
            pl_registry_find(&io->registry, peer, &other) != PL_CLAIMED ||
            !(other.reuse & PLAIT_IO_REUSE_LISTENING));
}

static uint16_t choose_udp_port(plait_io *io, const plait_address *peer)
{
    bool own = is_served_here(io, peer);
    if (io->config.raw)
        return io->config.udp_too && !own ? local_udp_port(io, peer) : 0;
    if (io->config.peer_udp_port)
        return io->config.peer_udp_port;
    uint16_t port = own ? plait_io_udp_port(io) : local_udp_port(io, peer);
    return port ? port : PLAIT_UDP_PORT;
}

static plait_error prepare_peer(plait_io *io, pl_member *member, plait_address *peer)
{
    if (peer->family != PLAIT_FAMILY_IPV4 && peer->family != PLAIT_FAMILY_IPV6)
        return PLAIT_ERR_ADDRESS;
    if (!peer->udp_port)
        peer->udp_port = choose_udp_port(io, peer);
    if (peer->udp_port && !plait_io_udp_port(io))
        return PLAIT_ERR_ADDRESS;
    plait_address source;
    uint32_t mtu;
    if (on_wildcard(member) && pl_member_route(member, peer, &source, &mtu))
        pl_io_adopt(io, member, &source);
    return PLAIT_OK;
}

plait_error plait_io_connect(plait_io *io, plait_endpoint *endpoint, const plait_address *addresses,
                             size_t count, plait_assoc *assoc)
{
    pl_member *member = pl_io_member(io, endpoint);
    if (!member || !addresses || count == 0)
        return PLAIT_ERR_ARGUMENT;
    if (count > PL_MAX_BOUND)
        return PLAIT_ERR_LIMIT;
    plait_io_wake(io, endpoint);
    io->now = plait_io_now();
    pl_io_follow_host(io);
    plait_address peers[PL_MAX_BOUND];
    for (size_t i = 0; i < count; i++) {
        peers[i] = addresses[i];
        plait_error error = prepare_peer(io, member, &peers[i]);
        if (error)
            return error;
    }
    return plait_connect(endpoint, peers, count, assoc);
}

/* ---- Closing ------------------------------------------------------------------------------ */

/* In batches, since an endpoint queues only so many ABORTs. */
static void abort_all(plait_io *io, const pl_member *member)
{
    plait_endpoint *endpoint = member->endpoint;
    plait_assoc few[ABORT_BATCH];
    size_t count = plait_list_assocs(endpoint, few, ABORT_BATCH);
    plait_assoc *many = count > ABORT_BATCH ? malloc(count * sizeof *many) : NULL;
    if (many)
        plait_list_assocs(endpoint, many, count);
    else if (count > ABORT_BATCH)
        count = ABORT_BATCH;
    for (size_t i = 0; i < count; i++) {
        if (i % ABORT_BATCH == 0)
            pl_io_drain(io, member);
        plait_abort(endpoint, many ? many[i] : few[i], NULL, 0);
    }
    pl_io_drain(io, member);
    free(many);
}

void plait_io_close(plait_io *io, plait_endpoint *endpoint)
{
    pl_member *member = pl_io_member(io, endpoint);
    if (!member)
        return;
    abort_all(io, member);
    pl_member **link = &io->buckets[member->port % PL_PORT_BUCKETS];
    while (*link != member)
        link = &(*link)->next;
    *link = member->next;
    pl_io_remove_member(io, member);
    update_filters(io);
    free_member(member);
}
