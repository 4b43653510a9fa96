/* What each side offers in the handshake, and the association that follows from the two offers. */
#include "assoc/assoc.h"

static uint32_t coherent(uint32_t extensions)
{
    if (!(extensions & PLAIT_EXT_AUTH))
        extensions &= ~(uint32_t)PLAIT_EXT_ASCONF;
    if (!(extensions & PLAIT_EXT_ASCONF))
        extensions &= ~(uint32_t)PLAIT_EXT_FLOW_LIMITS;
    return extensions;
}

uint32_t pl_offer_extensions(const plait_settings *settings)
{
    uint32_t lone = settings->lone_asconf ? settings->extensions & PLAIT_EXT_ASCONF : 0;
    return coherent(settings->extensions) | lone;
}

static unsigned own_families(const plait_endpoint *ep)
{
    unsigned families = 0;
    for (uint32_t i = 0; i < ep->address_count; i++)
        families |= family_bit(&ep->addresses[i]);
    return families ? families : ALL_FAMILIES;
}

static void list_addresses(plait_endpoint *ep, size_t most, unsigned scopes,
                           const plait_address *peer, struct init *init)
{
    for (uint32_t i = 0; i < ep->address_count && init->address_count < most; i++) {
        if (pl_address_in_scopes(&ep->addresses[i], peer, scopes))
            init->addresses[init->address_count++] = ep->addresses[i];
    }
    init->families = (uint8_t)own_families(ep);
}

void pl_offer_make(plait_endpoint *ep, const plait_settings *settings, const plait_address *peer,
                   struct init *init, struct auth_offer *room)
{
    pl_init_clear(init);
    init->tag = pl_random_nonzero(&ep->random);
    init->tsn = settings->initial_tsn ? settings->initial_tsn : pl_random_u32(&ep->random);
    init->window = settings->receive_buffer;
    init->streams_out = settings->streams_out;
    init->streams_in = settings->max_streams_in;
    init->has_adaptation = settings->send_adaptation;
    init->adaptation = settings->adaptation;
    uint32_t impossible = address_is_ip(peer) ? 0 : PLAIT_EXT_ASCONF | PLAIT_EXT_ECN;
    init->extensions = coherent(settings->extensions & ~impossible);
    init->skips_interleaved = (init->extensions & PLAIT_EXT_INTERLEAVING) &&
                              (init->extensions & PLAIT_EXT_PARTIAL_RELIABILITY);
    if (init->extensions & PLAIT_EXT_AUTH)
        pl_auth_offer(ep, settings, init, room);
    if (!address_is_ip(peer) || endpoint_hides_addresses(ep))
        return;
    list_addresses(ep, settings->max_addresses, settings->scopes, peer, init);
    if (!init->address_count) /* only narrower addresses: there must be a NAT on the way */
        list_addresses(ep, settings->max_addresses, PLAIT_SCOPE_LOOPBACK, peer, init);
    if (init->extensions & PLAIT_EXT_ASCONF)
        init->primary = ep->wanted_primary;
}

struct cause pl_offer_check(const struct init *peer, uint32_t our_extensions)
{
    /* RFC 9260 sections 3.3.2 and 3.3.3. */
    if (!peer->streams_out || !peer->streams_in || peer->window < MIN_INIT_WINDOW)
        return (struct cause){CAUSE_INVALID_PARAM, NO_BYTES};
    if (peer->host_name.data)
        return (struct cause){CAUSE_UNRESOLVABLE_ADDRESS, peer->host_name};
    /* RFC 5061 section 6. */
    if ((our_extensions & peer->extensions & PLAIT_EXT_ASCONF) &&
        !(peer->extensions & PLAIT_EXT_AUTH))
        return violation("ASCONF is offered without AUTH");
    return our_extensions & PLAIT_EXT_AUTH ? pl_auth_check_offer(peer) : NO_CAUSE;
}

void pl_offer_resolve(plait_endpoint *ep, const plait_settings *settings, struct init *peer,
                      const plait_address *source)
{
    unsigned families = own_families(ep);
    size_t kept = 0;
    for (size_t i = 0; i < peer->address_count && kept + 1 < settings->max_addresses; i++) {
        plait_address listed = peer->addresses[i];
        listed.port = source->port;
        listed.udp_port = source->udp_port;
        if (pl_address_in_scopes(&listed, source, settings->scopes) &&
            (families & family_bit(&listed)) && !address_equal(&listed, source) &&
            !(endpoint_has_address(ep, &listed) && listed.port == ep->config.port))
            peer->addresses[kept++] = listed;
    }
    memmove(&peer->addresses[1], &peer->addresses[0], kept * sizeof *source);
    peer->addresses[0] = *source;
    peer->address_count = kept + 1;
}

static void negotiate(struct assoc *assoc, const struct init *local, const struct init *peer)
{
    assoc->extensions = coherent(local->extensions & peer->extensions);
    /* RFC 8260 section 2.3.1. */
    if (assoc_interleaves(assoc) && !(local->skips_interleaved && peer->skips_interleaved))
        assoc->extensions &= ~(uint32_t)PLAIT_EXT_PARTIAL_RELIABILITY;
    assoc->fsn_from_zero = peer->fsn_from_zero && assoc_interleaves(assoc);
    /* RFC 9653 section 5: each side says what it accepts. */
    assoc->accepts_zero_checksum = local->extensions & PLAIT_EXT_ZERO_CHECKSUM;
    assoc->sends_zero_checksum = assoc_has(assoc, PLAIT_EXT_ZERO_CHECKSUM);
}

static bool adopt_local(struct assoc *assoc, const plait_address *address)
{
    struct local *local = pl_local_get(assoc, address);
    if (local)
        local->wanted = local->known = true;
    return local != NULL;
}

static bool adopt_locals(struct assoc *assoc, const struct init *local, const plait_address *used)
{
    pl_locals_clear(assoc);
    assoc->locals.hidden = endpoint_hides_addresses(assoc->ep);
    if (address_is_ip(used) && !pl_address_is_wildcard(used) && !adopt_local(assoc, used))
        return false;
    for (size_t i = 0; i < local->address_count; i++) {
        if (!adopt_local(assoc, &local->addresses[i]))
            return false;
    }
    return true;
}

/* The peer's word replaces the addresses that the user gave (RFC 9260 section 5.1.2). */
static void drop_unlisted_paths(struct assoc *assoc, const struct init *peer)
{
    for (struct path *path = assoc->paths, *next; path; path = next) {
        next = path->next;
        if (pl_address_index(peer->addresses, peer->address_count, &path->address) ==
            peer->address_count)
            pl_path_remove(path);
    }
}

/* An address that another association holds is left out. */
static bool adopt_paths(struct assoc *assoc, const struct init *peer, const struct route *route)
{
    drop_unlisted_paths(assoc, peer);
    bool any_confirmed = false;
    PATHS_EACH (path, assoc)
        any_confirmed |= path_confirmed(path);
    struct path *first = pl_path_find(assoc, &peer->addresses[0]);
    if (first && !any_confirmed) /* an earlier INIT ACK listed it */
        first->state = PLAIT_PATH_STATE_ACTIVE;
    for (size_t i = 0; i < peer->address_count; i++) {
        struct path *path;
        /* Section 5.4: the user's addresses are confirmed, and so is the one that got our cookie.
         */
        if (pl_path_add(assoc, &peer->addresses[i], i == 0 && !any_confirmed, &path) ==
            PLAIT_ERR_MEMORY)
            return false;
    }
    PATHS_EACH (path, assoc)
        pl_source_choose(path, address_equal(&path->address, &route->peer) ? &route->local : NULL);
    struct path *wished = pl_path_find(assoc, &peer->primary);
    if (wished && address_is_ip(&peer->primary) &&
        (assoc->settings->allow & PLAIT_ALLOW_SET_PRIMARY))
        assoc->primary = wished;
    pl_paths_changed(assoc);
    return assoc->data_path != NULL;
}

bool pl_offer_adopt(struct assoc *assoc, const struct init *local, const struct init *peer,
                    const struct route *route)
{
    pl_registry_set_tag(assoc->ep, assoc, local->tag);
    assoc->peer_tag = peer->tag;
    negotiate(assoc, local, peer);
    assoc->peer_adaptation = peer->adaptation;
    assoc->has_peer_adaptation = peer->has_adaptation;
    assoc->peer_lacks_auth =
        (local->extensions & PLAIT_EXT_AUTH) && !assoc_has(assoc, PLAIT_EXT_AUTH);
    if (!pl_auth_start(memory_of(assoc), &assoc->auth, local, peer) ||
        !adopt_locals(assoc, local, &route->local) || !adopt_paths(assoc, peer, route)) {
        pl_assoc_out_of_memory(assoc);
        return false;
    }
    /* RFC 5061 section 5.1 and RFC 6525 section 4.1: both count from the initial TSNs. */
    assoc->asconf.next_serial = local->tsn;
    assoc->asconf.peer_serial = peer->tsn - 1;
    pl_reconfig_start(&assoc->reconfig, local->tsn, peer->tsn);
    pl_sender_set_tsn(assoc, local->tsn);
    pl_sender_start(assoc, MIN(local->streams_out, peer->streams_in), peer->window);
    pl_receiver_start(assoc, peer->tsn, MIN(local->streams_in, peer->streams_out));
    return !assoc_closed(assoc);
}

static void announce(struct assoc *assoc, bool restarted)
{
    plait_event event = {.type = PLAIT_EVENT_RESTARTED};
    if (restarted) {
        pl_event_describe_up(assoc, &event);
        pl_event_post(assoc, &event, NO_BYTES);
    } else {
        assoc->inbox.up_extensions = (uint8_t)assoc->extensions;
        pl_event_signal(assoc, SIGNAL_UP);
    }
    if (assoc->has_peer_adaptation) {
        event =
            (plait_event){.type = PLAIT_EVENT_ADAPTATION, .as.adaptation = assoc->peer_adaptation};
        pl_event_post(assoc, &event, NO_BYTES);
    }
    if (assoc->peer_lacks_auth) {
        event = (plait_event){.type = PLAIT_EVENT_KEY, .as.key.change = PLAIT_KEY_NO_AUTH};
        pl_event_post(assoc, &event, NO_BYTES);
    }
}

void pl_assoc_establish(struct assoc *assoc, bool restarted)
{
    assoc->state = PLAIT_STATE_ESTABLISHED;
    assoc->errors = 0;
    assoc->last_data = now_of(assoc);
    assoc_paid(assoc, DUE_INIT | DUE_COOKIE_ECHO);
    timer_stop(assoc, TIMER_STATE);
    pl_handshake_finish(assoc);
    announce(assoc, restarted);
    pl_sender_establish(assoc);
    PATHS_EACH (path, assoc) {
        pl_path_reset_rto(path);
        pl_heartbeat_schedule(path);
        pl_mtu_search(path);
    }
    pl_follow_endpoint(assoc);
    pl_timers_start_autoclose(assoc);
    if (assoc->shutdown_wanted && !assoc_closed(assoc))
        pl_shutdown_begin(assoc);
}
