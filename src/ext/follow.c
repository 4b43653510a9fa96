/* Local addresses as the caller changes them: for one association, or for the endpoint, which its
 * associations then follow. */
#include "assoc/assoc.h"

#define ROUTE_RETRY_TIME (200 * MILLISECOND)

static plait_error request(struct assoc *assoc, uint16_t type, plait_address address, bool wildcard,
                           plait_address shown)
{
    shown.port = assoc->ep->config.port;
    return pl_asconf_request(
        assoc, &(struct asconf_request){
                   .type = type, .wildcard = wildcard, .address = address, .shown = shown});
}

/* Nobody is there to take an error, so a lack of memory ends the association. */
static bool request_unasked(struct assoc *assoc, uint16_t type, plait_address address,
                            bool wildcard, plait_address shown)
{
    plait_error error = request(assoc, type, address, wildcard, shown);
    if (error == PLAIT_ERR_MEMORY)
        pl_assoc_out_of_memory(assoc);
    return error == PLAIT_OK;
}

static bool can_follow(const struct assoc *assoc)
{
    return assoc_up(assoc) && assoc_has(assoc, PLAIT_EXT_ASCONF) &&
           !assoc->settings->fixed_addresses;
}

static uint32_t count_wanted(const struct assoc *assoc, bool with_gone)
{
    uint32_t count = 0;
    for (uint32_t i = 0; i < assoc->locals.count; i++)
        count += assoc->locals.items[i].wanted && (with_gone || !assoc->locals.items[i].gone);
    return count;
}

static bool find_new_source(const struct assoc *assoc, plait_address *source)
{
    PATHS_EACH (path, assoc) {
        if (!pl_source_from_endpoint(assoc->ep, &path->address, source) ||
            !pl_address_in_scope(source, &path->address))
            continue;
        const struct local *local = pl_local_find(assoc, source);
        if (!local || !local->gone)
            return true;
    }
    return false;
}

/* RFC 6951 section 5.7: behind a NAT we cannot name our addresses, so wildcards stand for them. */
void pl_follow_if_stranded(struct assoc *assoc)
{
    if (!can_follow(assoc) || !assoc->locals.hidden || !assoc->locals.count ||
        count_wanted(assoc, false) || pl_asconf_room(assoc, PARAM_ADD_ADDRESS, 2) != PLAIT_OK ||
        assoc->moving_refused)
        return;
    plait_address old = assoc->locals.items[0].address;
    plait_address source;
    if (!find_new_source(assoc, &source)) {
        /* A route can appear some time after its address. */
        if (assoc->ep->route && !timer_running(assoc, TIMER_ASCONF))
            timer_start(assoc, TIMER_ASCONF, ROUTE_RETRY_TIME);
    } else if (request_unasked(assoc, PARAM_ADD_ADDRESS, source, true, source)) {
        (void)request_unasked(assoc, PARAM_DELETE_ADDRESS, source, true, old);
    }
}

/* The last address stays until there is another (RFC 5061 rule F5). */
static void delete_gone(struct assoc *assoc)
{
    for (uint32_t i = 0; i < assoc->locals.count && count_wanted(assoc, false); i++) {
        struct local local = assoc->locals.items[i];
        if (local.wanted && local.gone)
            (void)request_unasked(assoc, PARAM_DELETE_ADDRESS, local.address, false, local.address);
    }
}

static bool is_of_use(const struct assoc *assoc, const plait_address *address)
{
    PATHS_EACH (path, assoc) {
        if (path->address.family == address->family && pl_address_in_scope(address, &path->address))
            return true;
    }
    return false;
}

static void offer(struct assoc *assoc, const plait_address *address)
{
    const struct local *local = pl_local_find(assoc, address);
    if (!(local && local->wanted) && is_of_use(assoc, address) &&
        count_wanted(assoc, false) < assoc->settings->max_addresses)
        (void)request_unasked(assoc, PARAM_ADD_ADDRESS, *address, false, *address);
}

static void tell_peer(struct assoc *assoc, const plait_address *added, size_t count)
{
    if (!can_follow(assoc))
        return;
    if (assoc->locals.hidden) {
        pl_follow_if_stranded(assoc);
        return;
    }
    for (size_t i = 0; i < count; i++)
        offer(assoc, &added[i]);
    delete_gone(assoc);
}

/* The endpoint may have changed since the handshake began. */
void pl_follow_endpoint(struct assoc *assoc)
{
    plait_endpoint *ep = assoc->ep;
    bool any_gone = false;
    if (assoc->settings->fixed_addresses || !ep->bound)
        return;
    for (uint32_t i = 0; i < assoc->locals.count; i++) {
        struct local *local = &assoc->locals.items[i];
        local->gone = !endpoint_has_address(ep, &local->address);
        any_gone |= local->gone;
    }
    if (any_gone)
        pl_sources_review(assoc);
    tell_peer(assoc, ep->addresses, ep->address_count);
}

static void follow_change(struct assoc *assoc, const plait_address *address, bool added)
{
    struct local *local = pl_local_find(assoc, address);
    if (local)
        local->gone = !added;
    assoc->moving_refused = false;
    pl_sources_review(assoc);
    tell_peer(assoc, address, added);
    /* A request that is stuck for want of a source need not wait for its timer. */
    struct asconf_work *work = assoc->asconf.work;
    if (added && work && work->chunks_in_flight && !assoc->data_path->has_source)
        work->due = true;
    pl_assoc_settle(assoc);
}

static void follow_everywhere(plait_endpoint *ep, const plait_address *address, bool added)
{
    for (uint32_t i = 0; i < ep->registry.slot_count; i++) {
        struct assoc *assoc = ep->registry.slots[i].assoc;
        if (assoc && !assoc_closed(assoc) && !assoc->settings->fixed_addresses)
            follow_change(assoc, address, added);
    }
}

static plait_error bind_address(plait_endpoint *ep, plait_address address)
{
    if (!pl_address_is_host(&address))
        return PLAIT_ERR_ADDRESS;
    if (endpoint_has_address(ep, &address))
        return PLAIT_ERR_EXISTS;
    if (ep->address_count == MAX_ADDRESSES)
        return PLAIT_ERR_LIMIT;
    if (ep->address_count == ep->address_capacity) {
        plait_address *grown =
            pl_grow(&ep->memory, ep->addresses, &ep->address_capacity, sizeof *grown);
        if (!grown)
            return PLAIT_ERR_MEMORY;
        ep->addresses = grown;
    }
    ep->addresses[ep->address_count++] = address;
    ep->bound = true;
    follow_everywhere(ep, &address, true);
    return PLAIT_OK;
}

static plait_error unbind_address(plait_endpoint *ep, plait_address address)
{
    size_t index = pl_address_index(ep->addresses, ep->address_count, &address);
    if (index == ep->address_count)
        return PLAIT_ERR_ADDRESS;
    ep->address_count--;
    memmove(&ep->addresses[index], &ep->addresses[index + 1],
            (ep->address_count - index) * sizeof address);
    if (address_equal(&ep->wanted_primary, &address))
        ep->wanted_primary = (plait_address){0};
    follow_everywhere(ep, &address, false);
    return PLAIT_OK;
}

static plait_error check_request(const struct assoc *assoc, uint16_t type,
                                 const plait_address *address)
{
    const struct local *local = pl_local_find(assoc, address);
    bool wanted = local && local->wanted;
    if (type == PARAM_ADD_ADDRESS) {
        if (!pl_address_is_host(address))
            return PLAIT_ERR_ADDRESS;
        if (wanted)
            return PLAIT_ERR_EXISTS;
        return count_wanted(assoc, true) < assoc->settings->max_addresses ? PLAIT_OK
                                                                          : PLAIT_ERR_LIMIT;
    }
    if (!wanted)
        return PLAIT_ERR_ADDRESS;
    return type == PARAM_DELETE_ADDRESS && count_wanted(assoc, true) == 1 ? PLAIT_ERR_LAST_ADDRESS
                                                                          : PLAIT_OK;
}

static plait_error ask_peer(plait_endpoint *ep, plait_assoc handle, uint16_t type,
                            const plait_address *address)
{
    struct assoc *assoc;
    plait_error error = pl_assoc_with(ep, handle, PLAIT_EXT_ASCONF, &assoc);
    if (error)
        return error;
    if (pl_address_is_wildcard(address)) {
        const struct path *path = assoc->data_path;
        return path->has_source && pl_local_find(assoc, &path->source)
                   ? request(assoc, type, path->source, true, *address)
                   : PLAIT_ERR_ADDRESS;
    }
    error = check_request(assoc, type, address);
    return error ? error : request(assoc, type, *address, false, *address);
}

plait_error plait_add_address(plait_endpoint *ep, plait_assoc handle, const plait_address *local)
{
    if (!ep || !local)
        return PLAIT_ERR_ARGUMENT;
    return handle == PLAIT_ENDPOINT ? bind_address(ep, *local)
                                    : ask_peer(ep, handle, PARAM_ADD_ADDRESS, local);
}

plait_error plait_delete_address(plait_endpoint *ep, plait_assoc handle, const plait_address *local)
{
    if (!ep || !local)
        return PLAIT_ERR_ARGUMENT;
    return handle == PLAIT_ENDPOINT ? unbind_address(ep, *local)
                                    : ask_peer(ep, handle, PARAM_DELETE_ADDRESS, local);
}

plait_error plait_set_peer_primary(plait_endpoint *ep, plait_assoc handle,
                                   const plait_address *local)
{
    if (!ep || !local)
        return PLAIT_ERR_ARGUMENT;
    const struct assoc *assoc = registry_get(&ep->registry, handle);
    bool before_init = assoc && assoc->handshake && !assoc->handshake->init.size;
    if (handle != PLAIT_ENDPOINT && !before_init)
        return ask_peer(ep, handle, PARAM_SET_PRIMARY, local);
    if (!endpoint_has_address(ep, local))
        return PLAIT_ERR_ADDRESS;
    *(before_init ? &assoc->handshake->wanted_primary : &ep->wanted_primary) = *local;
    return PLAIT_OK;
}
