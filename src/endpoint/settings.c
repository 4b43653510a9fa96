/* Reads, checks and applies settings. */
#include "assoc/assoc.h"

enum {
    KIB = 1024,
    MIB = 1024 * KIB,
    MAX_BUFFER = INT32_MAX,
    MAX_SACK_DELAY_MS = 500, /* RFC 9260 section 6.2 */
    ALL_EXTENSIONS = 2 * PLAIT_EXT_ZERO_CHECKSUM - 1,
    ALL_ALLOWED = 2 * PLAIT_ALLOW_ADD_STREAMS - 1
};

void pl_settings_default(plait_settings *settings, plait_path_settings *path_settings)
{
    /* The protocol parameters are those of RFC 9260 section 16. */
    *settings = (plait_settings){
        .extensions = PLAIT_EXT_ECN | PLAIT_EXT_PARTIAL_RELIABILITY | PLAIT_EXT_AUTH |
                      PLAIT_EXT_ASCONF | PLAIT_EXT_RECONFIG,
        .streams_out = 1024,
        .max_streams_in = UINT16_MAX,
        .hmacs = {PLAIT_HMAC_SHA256, PLAIT_HMAC_SHA1},
        .allow = PLAIT_ALLOW_ADD_ADDRESS | PLAIT_ALLOW_DELETE_ADDRESS | PLAIT_ALLOW_SET_PRIMARY |
                 PLAIT_ALLOW_FLOW_LIMIT,
        .rto_initial_ms = 1000,
        .rto_min_ms = 1000,
        .rto_max_ms = 60000,
        .cookie_life_ms = 60000,
        .sack_delay_ms = 200,
        .rto_alpha_shift = 3,
        .rto_beta_shift = 2,
        .sack_frequency = 2,
        .max_init_retransmits = 8,
        .max_retransmits = 10,
        .max_burst = 4,
        .return_failed = true,
        .send_buffer = 256 * KIB,
        .send_buffer_max = 32 * MIB,
        .receive_buffer = 256 * KIB,
        .receive_buffer_max = 32 * MIB,
        .urgent_reserve = 64 * KIB,
        .max_addresses = 16,
        .max_streams_out = UINT16_MAX,
        .max_gap_blocks = 4096,
        .max_control_chunks = 64,
        .max_chunks_per_packet = 4096,
        .max_events = 1024,
        .cookie_hmac = PLAIT_HMAC_SHA256,
        .scopes = PLAIT_SCOPE_LOOPBACK,
    };
    *path_settings = (plait_path_settings){
        .mtu_probe_interval_ms = 600000,
        .heartbeat_interval_ms = 30000,
        .heartbeats = true,
        .max_retransmits = 5,
        .switchover_threshold = UINT16_MAX,
    };
}

static plait_settings *copy_of(plait_endpoint *ep, const plait_settings *settings,
                               const plait_path_settings *path)
{
    struct shared_settings *copy = pl_alloc(&ep->memory, sizeof *copy);
    if (!copy)
        return NULL;
    *copy = (struct shared_settings){*settings, *path, 1};
    return &copy->settings;
}

plait_settings *pl_settings_share(plait_endpoint *ep)
{
    if (!ep->shared)
        ep->shared = copy_of(ep, &ep->settings, &ep->path_settings);
    if (ep->shared)
        shared_settings_of(ep->shared)->users++;
    return ep->shared;
}

void pl_settings_release(plait_endpoint *ep, plait_settings *settings)
{
    if (settings && --shared_settings_of(settings)->users == 0)
        pl_free(&ep->memory, shared_settings_of(settings), sizeof(struct shared_settings));
}

static void forget_shared(plait_endpoint *ep)
{
    pl_settings_release(ep, ep->shared);
    ep->shared = NULL;
}

/* Before the association's settings are changed. */
static bool unshare(struct assoc *assoc)
{
    if (shared_settings_of(assoc->settings)->users == 1)
        return true;
    plait_settings *own = copy_of(assoc->ep, assoc->settings, assoc_path_settings(assoc));
    if (!own)
        return false;
    pl_settings_release(assoc->ep, assoc->settings);
    assoc->settings = own;
    return true;
}

static bool hmacs_valid(const uint16_t hmacs[2])
{
    uint16_t other = hmacs[0] == PLAIT_HMAC_SHA1 ? hmacs[1] : hmacs[0];
    return (hmacs[0] == PLAIT_HMAC_SHA1 || hmacs[1] == PLAIT_HMAC_SHA1) &&
           (other == 0 || other == PLAIT_HMAC_SHA256);
}

static bool offer_valid(const plait_settings *s)
{
    return !(s->extensions & ~(uint32_t)ALL_EXTENSIONS) && !(s->allow & ~(uint32_t)ALL_ALLOWED) &&
           s->streams_out && s->max_streams_in && hmacs_valid(s->hmacs) &&
           s->scopes < 2 * PLAIT_SCOPE_LOOPBACK &&
           (s->cookie_hmac == PLAIT_HMAC_SHA1 || s->cookie_hmac == PLAIT_HMAC_SHA256);
}

static bool timers_valid(const plait_settings *s)
{
    return s->rto_initial_ms && s->rto_min_ms && s->rto_min_ms <= s->rto_max_ms &&
           s->sack_delay_ms <= MAX_SACK_DELAY_MS && s->sack_frequency && s->rto_alpha_shift < 32 &&
           s->rto_beta_shift < 32;
}

static bool limits_valid(const plait_settings *s)
{
    return s->send_buffer && s->receive_buffer >= MIN_INIT_WINDOW &&
           MAX(s->send_buffer, s->send_buffer_max) <= MAX_BUFFER &&
           MAX(s->receive_buffer, s->receive_buffer_max) <= MAX_BUFFER &&
           s->urgent_reserve <= MAX_BUFFER && s->max_addresses &&
           s->max_addresses <= MAX_ADDRESSES && s->max_gap_blocks && s->max_control_chunks &&
           s->max_chunks_per_packet && s->max_events;
}

static bool settings_valid(const plait_settings *s)
{
    return SIZED_OK(s) && offer_valid(s) && timers_valid(s) && limits_valid(s) &&
           (unsigned)s->congestion <= PLAIT_CONGESTION_RENO &&
           (unsigned)s->scheduler <= PLAIT_SCHEDULER_WEIGHTED_FAIR;
}

/* A cap below the starting size means that the buffer does not grow. */
static void store_settings(plait_settings *to, const plait_settings *from)
{
    *to = *from;
    to->send_buffer_max = MAX(to->send_buffer_max, to->send_buffer);
    to->receive_buffer_max = MAX(to->receive_buffer_max, to->receive_buffer);
}

static void apply_settings(struct assoc *assoc, const plait_settings *old)
{
    const plait_settings *now = assoc->settings;
    if (assoc->state == PLAIT_STATE_COOKIE_WAIT && !assoc->handshake->init.size) {
        assoc->extensions = now->extensions;
        assoc->sender.stream_count = now->streams_out;
    }
    if (now->send_buffer != old->send_buffer || now->send_buffer_max != old->send_buffer_max)
        pl_buffer_reset(assoc);
    if (now->receive_buffer != old->receive_buffer ||
        now->receive_buffer_max != old->receive_buffer_max)
        pl_window_reset(assoc);
    if (now->scheduler != old->scheduler)
        pl_scheduler_rebuild(assoc);
    if (now->autoclose_ms != old->autoclose_ms)
        pl_timers_start_autoclose(assoc);
    if (now->rto_initial_ms != old->rto_initial_ms || now->rto_min_ms != old->rto_min_ms ||
        now->rto_max_ms != old->rto_max_ms) {
        PATHS_EACH (path, assoc)
            pl_path_reset_rto(path);
    }
    pl_sender_resize(assoc);
    pl_assoc_settle(assoc);
}

plait_error plait_get_settings(const plait_endpoint *ep, plait_assoc handle,
                               plait_settings *settings)
{
    struct assoc *assoc = NULL;
    if (!ep || !SIZED_OK(settings))
        return PLAIT_ERR_ARGUMENT;
    plait_error error = handle == PLAIT_ENDPOINT ? PLAIT_OK : pl_assoc_any(ep, handle, &assoc);
    if (!error)
        SIZED_STORE(settings, assoc ? *assoc->settings : ep->settings);
    return error;
}

plait_error plait_set_settings(plait_endpoint *ep, plait_assoc handle,
                               const plait_settings *settings)
{
    if (!ep || !settings_valid(settings))
        return PLAIT_ERR_ARGUMENT;
    if (handle == PLAIT_ENDPOINT) {
        store_settings(&ep->settings, settings);
        forget_shared(ep);
        return PLAIT_OK;
    }
    struct assoc *assoc;
    plait_error error = pl_assoc_live(ep, handle, &assoc);
    if (error)
        return error;
    if (!unshare(assoc))
        return PLAIT_ERR_MEMORY;
    plait_settings old = *assoc->settings;
    store_settings(assoc->settings, settings);
    apply_settings(assoc, &old);
    return PLAIT_OK;
}

static bool path_settings_valid(const plait_path_settings *s)
{
    return SIZED_OK(s) && (s->mtu == 0 || s->mtu >= MIN_MTU) && s->dscp < 64 &&
           /* RFC 7829 section 5, rule 1. */
           s->switchover_threshold >= MIN(s->suspect_threshold, s->max_retransmits) &&
           s->flow_label < 1U << 20 && s->sack_delay_ms <= MAX_SACK_DELAY_MS;
}

static void apply_path_settings(struct path *path, const plait_path_settings *settings,
                                uint16_t old_udp_port)
{
    plait_path_settings old = path->settings;
    path->settings = *settings;
    if (settings->udp_port != old_udp_port && address_is_ip(&path->address))
        path->address.udp_port = settings->udp_port;
    if (settings->mtu != old.mtu || settings->mtu_probe_interval_ms != old.mtu_probe_interval_ms)
        pl_mtu_reset(path, path->mtu.link);
    /* RFC 9260 section 7.2: another DSCP may take another route. */
    if (settings->dscp != old.dscp)
        pl_congestion_reset(path);
    if (!path->heartbeat_out && (settings->heartbeats != old.heartbeats ||
                                 settings->heartbeat_interval_ms != old.heartbeat_interval_ms))
        pl_heartbeat_schedule(path);
}

/* Leaves `*assoc` and `*path` NULL where the call names none. */
static plait_error find_scope(const plait_endpoint *ep, plait_assoc handle,
                              const plait_address *address, struct assoc **assoc,
                              struct path **path)
{
    *assoc = NULL;
    *path = NULL;
    if (handle == PLAIT_ENDPOINT)
        return ep && !address ? PLAIT_OK : PLAIT_ERR_ARGUMENT;
    plait_error error = pl_assoc_live(ep, handle, assoc);
    if (error || !address)
        return error;
    *path = pl_path_find(*assoc, address);
    return *path ? PLAIT_OK : PLAIT_ERR_ADDRESS;
}

plait_error plait_get_path_settings(const plait_endpoint *ep, plait_assoc handle,
                                    const plait_address *address, plait_path_settings *settings)
{
    struct assoc *assoc;
    struct path *path;
    if (!SIZED_OK(settings))
        return PLAIT_ERR_ARGUMENT;
    plait_error error = find_scope(ep, handle, address, &assoc, &path);
    if (error)
        return error;
    SIZED_STORE(settings, path    ? path->settings
                          : assoc ? *assoc_path_settings(assoc)
                                  : ep->path_settings);
    if (path)
        settings->udp_port = path->address.udp_port;
    return PLAIT_OK;
}

plait_error plait_set_path_settings(plait_endpoint *ep, plait_assoc handle,
                                    const plait_address *address,
                                    const plait_path_settings *settings)
{
    struct assoc *assoc;
    struct path *only;
    if (!path_settings_valid(settings))
        return PLAIT_ERR_ARGUMENT;
    plait_error error = find_scope(ep, handle, address, &assoc, &only);
    if (error)
        return error;
    if (!assoc) {
        ep->path_settings = *settings;
        forget_shared(ep);
        return PLAIT_OK;
    }
    if (!only && !unshare(assoc))
        return PLAIT_ERR_MEMORY;
    if (only) {
        apply_path_settings(only, settings, only->address.udp_port);
    } else {
        PATHS_EACH (path, assoc)
            apply_path_settings(path, settings, assoc_path_settings(assoc)->udp_port);
        *assoc_path_settings(assoc) = *settings;
    }
    pl_paths_changed(assoc);
    pl_assoc_settle(assoc);
    return PLAIT_OK;
}
