#include "assoc/assoc.h"

struct local *pl_local_find(const struct assoc *assoc, const plait_address *address)
{
    for (uint32_t i = 0; i < assoc->locals.count; i++) {
        if (address_equal(&assoc->locals.items[i].address, address))
            return &assoc->locals.items[i];
    }
    return NULL;
}

struct local *pl_local_get(struct assoc *assoc, const plait_address *address)
{
    struct locals *locals = &assoc->locals;
    struct local *local = pl_local_find(assoc, address);
    if (local)
        return local;
    if (locals->count == locals->capacity) {
        struct local *items =
            pl_grow(memory_of(assoc), locals->items, &locals->capacity, sizeof *items);
        if (!items)
            return NULL;
        locals->items = items;
    }
    local = &locals->items[locals->count++];
    *local = (struct local){.address = *address};
    return local;
}

void pl_locals_prune(struct assoc *assoc, bool settled)
{
    struct locals *locals = &assoc->locals;
    uint32_t kept = 0;
    for (uint32_t i = 0; i < locals->count; i++) {
        struct local *local = &locals->items[i];
        if (settled)
            local->wanted = local->known;
        if (local->known || local->pending)
            locals->items[kept++] = *local;
    }
    locals->count = kept;
}

void pl_locals_clear(struct assoc *assoc)
{
    struct locals *locals = &assoc->locals;
    pl_free(memory_of(assoc), locals->items, locals->capacity * sizeof *locals->items);
    *locals = (struct locals){0};
}

bool pl_local_may_send_from(const struct assoc *assoc, const plait_address *address)
{
    const struct local *local = pl_local_find(assoc, address);
    return local ? local_is_source(local) : assoc->locals.count == 0;
}

/* Leaves both zero if there is no router, or no route. */
static void ask_router(plait_endpoint *ep, const plait_address *peer, plait_address *source,
                       uint32_t *mtu)
{
    *source = (plait_address){0};
    *mtu = 0;
    if (ep->route && address_is_ip(peer) && !ep->route(ep->route_context, peer, source, mtu)) {
        *source = (plait_address){0};
        *mtu = 0;
    }
}

/* Keeps the candidate that suits `peer` best; the router's own choice beats any other. */
struct contest {
    const plait_address *peer, *routed;
    const plait_address *winner;
    unsigned score;
};

static void consider(struct contest *contest, const plait_address *candidate)
{
    unsigned score = pl_address_affinity(candidate, contest->peer);
    if (score && address_equal(candidate, contest->routed))
        score = UINT16_MAX;
    if (score > contest->score) {
        contest->score = score;
        contest->winner = candidate;
    }
}

static bool pick_from_endpoint(const plait_endpoint *ep, const plait_address *peer,
                               const plait_address *routed, plait_address *source)
{
    struct contest contest = {peer, routed, NULL, 0};
    if (ep->address_count == 0 || !address_is_ip(peer))
        contest.winner = routed;
    for (uint32_t i = 0; i < ep->address_count; i++)
        consider(&contest, &ep->addresses[i]);
    if (contest.winner)
        *source = *contest.winner;
    return contest.winner != NULL;
}

bool pl_source_from_endpoint(plait_endpoint *ep, const plait_address *peer, plait_address *source)
{
    plait_address routed;
    uint32_t mtu;
    ask_router(ep, peer, &routed, &mtu);
    return (!ep->route || address_is_ip(&routed)) && pick_from_endpoint(ep, peer, &routed, source);
}

static bool pick_from_locals(const struct assoc *assoc, const plait_address *peer,
                             const plait_address *routed, plait_address *source)
{
    struct contest contest = {peer, routed, NULL, 0};
    for (uint32_t i = 0; i < assoc->locals.count; i++) {
        if (local_is_source(&assoc->locals.items[i]))
            consider(&contest, &assoc->locals.items[i].address);
    }
    if (contest.winner)
        *source = *contest.winner;
    return contest.winner != NULL;
}

/* A new source is a new way through the network (RFC 5061 section 5.3, RFC 9260 section 7.2). */
static void start_over(struct path *path)
{
    if (!assoc_up(path->assoc))
        return;
    path->measured = false;
    pl_path_reset_rto(path);
    pl_congestion_reset(path);
    pl_loss_flush_path(path);
    if (path->state != PLAIT_PATH_STATE_ACTIVE) {
        path->heartbeat_out = false;
        pl_heartbeat_schedule(path);
    }
}

/* Returns whether the source changed. */
static bool choose(struct path *path, const plait_address *wish)
{
    struct assoc *assoc = path->assoc;
    plait_address old = path->source;
    bool had_source = path->has_source;
    plait_address routed;
    uint32_t mtu;
    ask_router(assoc->ep, &path->address, &routed, &mtu);
    if (wish && pl_local_find(assoc, wish) && pl_local_may_send_from(assoc, wish))
        routed = *wish;
    path->has_source = assoc->locals.count
                           ? pick_from_locals(assoc, &path->address, &routed, &path->source)
                           : pick_from_endpoint(assoc->ep, &path->address, &routed, &path->source);
    if (mtu && CLAMP(mtu, MIN_MTU, MAX_MTU) != path->mtu.link)
        pl_mtu_reset(path, mtu);
    return path->has_source && (!had_source || !address_equal(&old, &path->source));
}

void pl_source_choose(struct path *path, const plait_address *wish)
{
    if (choose(path, wish))
        start_over(path);
    else if (!path->has_source && !path_confirmed(path) && path->heartbeat_timer == PLAIT_NEVER)
        pl_heartbeat_schedule(path); /* it was waiting to be verified, and must still time out */
}

void pl_sources_review(struct assoc *assoc)
{
    PATHS_EACH (path, assoc) {
        /* A lone path keeps the source that the peer, and any NAT, knows it by. */
        pl_source_choose(path, path->has_source && assoc->path_count == 1 ? &path->source : NULL);
    }
    pl_paths_changed(assoc);
}

/* The next source of the right family after the present one. */
static const plait_address *next_source(const struct path *path)
{
    const struct locals *locals = &path->assoc->locals;
    const struct local *present = pl_local_find(path->assoc, &path->source);
    uint32_t start = present ? (uint32_t)(present - locals->items) : 0;
    for (uint32_t step = 1; step <= locals->count; step++) {
        const struct local *local = &locals->items[(start + step) % locals->count];
        if (local_is_source(local) && local->address.family == path->address.family)
            return &local->address;
    }
    return NULL;
}

/* RFC 9260 section 6.4.1: with one destination, only the source can vary. */
void pl_source_retry(struct path *path)
{
    struct assoc *assoc = path->assoc;
    bool rotate = assoc->path_count == 1 && assoc_up(assoc) && path->errors > 1;
    (void)choose(path, rotate ? next_source(path) : path->errors == 1 ? &path->source : NULL);
    if (!path->has_source)
        pl_follow_if_stranded(assoc);
}
