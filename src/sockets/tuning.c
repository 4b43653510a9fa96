/* Options are kept as Linux reports them. This file gives their defaults, and turns them into the
 * core's settings. */
#include "sockets.h"

enum { CHUNK_ASCONF_ACK = 0x80, CHUNK_ASCONF = 0xc1, MIN_RECEIVE_WINDOW = 1500 };

static uint16_t clamp16(uint32_t value)
{
    return (uint16_t)MIN(value, UINT16_MAX);
}

/* ---- Defaults ---- */

static struct path_options default_path(const struct sysctl *sysctl)
{
    return (struct path_options){
        .flags = SPP_HB_ENABLE | SPP_PMTUD_ENABLE | SPP_SACKDELAY_ENABLE,
        .heartbeat_ms = sysctl->hb_interval,
        .sack_delay_ms = sysctl->sack_timeout,
        .probe_interval_ms = sysctl->plpmtud_probe_interval,
        .max_retransmits = clamp16(sysctl->path_max_retrans),
        .suspect_threshold = clamp16(sysctl->pf_retrans),
        .switchover_threshold = clamp16(sysctl->ps_retrans),
        .udp_port = clamp16(sysctl->encap_port),
    };
}

void options_init(struct sock *sock)
{
    const struct stack *stack = sock->stack;
    const struct sysctl *sysctl = &stack->sysctl;
    sock->options = (struct sock_options){
        .future = {.path = default_path(sysctl),
                   .rto_initial_ms = sysctl->rto_initial,
                   .rto_min_ms = sysctl->rto_min,
                   .rto_max_ms = sysctl->rto_max,
                   .cookie_life_ms = sysctl->valid_cookie_life,
                   .max_burst = sysctl->max_burst,
                   .sack_frequency = 2,
                   .pf_expose = sysctl->pf_expose,
                   .max_retransmits = clamp16(sysctl->association_max_retrans)},
        .init = {.sinit_num_ostreams = 10,
                 .sinit_max_instreams = UINT16_MAX,
                 .sinit_max_attempts = clamp16(sysctl->max_init_retransmits),
                 .sinit_max_init_timeo = clamp16(sysctl->rto_max)},
        .map_v4 = true,
        .send_buffer = MIN(stack->default_send_buffer, MAX_DATA),
        .receive_buffer = MIN(stack->default_receive_buffer, MAX_DATA),
        .v6_only = sock->family == AF_INET6 && stack->default_v6_only,
    };
}

int offer_add_chunk(struct offer *offer, uint8_t type)
{
    if (memchr(offer->auth_chunks, type, offer->auth_chunk_count))
        return 0;
    if (offer->auth_chunk_count == MAX_AUTH_CHUNKS)
        return -EINVAL;
    offer->auth_chunks[offer->auth_chunk_count++] = type;
    return 0;
}

/* RFC 5061 section 4.2.7. */
void offer_require_auth(struct offer *offer)
{
    if (offer->extensions & PLAIT_EXT_AUTH && offer->extensions & PLAIT_EXT_ASCONF) {
        offer_add_chunk(offer, CHUNK_ASCONF);
        offer_add_chunk(offer, CHUNK_ASCONF_ACK);
    }
}

void offer_init(struct offer *offer, const struct sysctl *sysctl)
{
    *offer = (struct offer){
        .extensions = (sysctl->ecn_enable ? PLAIT_EXT_ECN : 0U) |
                      (sysctl->prenable ? PLAIT_EXT_PARTIAL_RELIABILITY : 0U) |
                      (sysctl->auth_enable ? PLAIT_EXT_AUTH : 0U) |
                      (sysctl->addip_enable ? PLAIT_EXT_ASCONF : 0U) |
                      (sysctl->reconf_enable ? PLAIT_EXT_RECONFIG : 0U),
        .hmacs = {SCTP_AUTH_HMAC_ID_SHA1},
        .hmac_count = 1,
        .keys = calloc(1, sizeof(struct key)), /* the empty key 0 */
    };
    offer_require_auth(offer);
}

void key_free(struct key *key)
{
    explicit_bzero(key->bytes, key->size);
    free(key);
}

void offer_clear(struct offer *offer)
{
    for (struct key *key; (key = offer->keys); key_free(key))
        offer->keys = key->next;
}

/* ---- Paths with a record of their own ---- */

struct path *path_find(const struct assoc *assoc, const plait_address *address)
{
    struct path *path = assoc->paths;
    while (path && !plait_address_equal(&path->address, address))
        path = path->next;
    return path;
}

struct path *path_own(struct assoc *assoc, const plait_address *address)
{
    struct path *path = path_find(assoc, address);
    if (path || !(path = malloc(sizeof *path)))
        return path;
    *path = (struct path){.next = assoc->paths, *address, assoc->options.path};
    return assoc->paths = path;
}

bool path_set_lost(struct assoc *assoc, const plait_address *address, bool lost)
{
    struct path *path = lost ? path_own(assoc, address) : path_find(assoc, address);
    bool was_lost = path && path->lost;
    if (path)
        path->lost = lost;
    return was_lost;
}

void path_forget(struct assoc *assoc, const plait_address *address)
{
    for (struct path **link = &assoc->paths, *path; (path = *link); link = &path->next) {
        if (plait_address_equal(&path->address, address)) {
            *link = path->next;
            free(path);
            return;
        }
    }
}

/* ---- The core's settings ---- */

static void fill_init(plait_settings *settings, const struct sctp_initmsg *init)
{
    if (init->sinit_num_ostreams)
        settings->streams_out = init->sinit_num_ostreams;
    if (init->sinit_max_instreams)
        settings->max_streams_in = init->sinit_max_instreams;
    if (init->sinit_max_attempts)
        settings->max_init_retransmits = init->sinit_max_attempts;
    if (init->sinit_max_init_timeo)
        settings->init_rto_max_ms = init->sinit_max_init_timeo;
}

static void fill_sysctls(plait_settings *settings, const struct sysctl *sysctl)
{
    static const uint8_t scopes[] = {
        0, PLAIT_SCOPE_LOOPBACK | PLAIT_SCOPE_LINK | PLAIT_SCOPE_PRIVATE,
        PLAIT_SCOPE_LOOPBACK | PLAIT_SCOPE_LINK, PLAIT_SCOPE_LOOPBACK | PLAIT_SCOPE_PRIVATE};
    settings->scopes = scopes[sysctl->addr_scope_policy];
    settings->rto_alpha_shift = (uint8_t)sysctl->rto_alpha_exp_divisor;
    settings->rto_beta_shift = (uint8_t)sysctl->rto_beta_exp_divisor;
    settings->cookie_hmac = sysctl->cookie_sha1 ? PLAIT_HMAC_SHA1 : PLAIT_HMAC_SHA256;
    settings->fixed_cookie_life = !sysctl->cookie_preserve_enable;
}

static void fill_offer(plait_settings *settings, const struct sock *sock)
{
    const struct offer *offer = &sock->offer;
    settings->extensions = offer->extensions;
    settings->lone_asconf = true;
    settings->hmacs[0] = offer->hmacs[0];
    settings->hmacs[1] = 0;
    for (size_t i = 1; i < offer->hmac_count; i++)
        if (offer->hmacs[i] != offer->hmacs[0])
            settings->hmacs[1] = offer->hmacs[i];
    memset(settings->auth_chunks, 0, sizeof settings->auth_chunks);
    for (size_t i = 0; i < offer->auth_chunk_count; i++)
        settings->auth_chunks[offer->auth_chunks[i] / 8] |=
            (uint8_t)(1U << offer->auth_chunks[i] % 8);
    settings->adaptation = sock->options.adaptation;
    settings->send_adaptation = sock->options.adaptation != 0;
    settings->plain_rfc9260 = true;
    settings->congestion = PLAIT_CONGESTION_RENO;
    settings->max_addresses = MAX_ADDRESSES;
    fill_sysctls(settings, &sock->stack->sysctl);
    fill_init(settings, &sock->options.init);
}

static void fill_buffers(plait_settings *settings, const struct sock *sock)
{
    const struct sock_options *options = &sock->options;
    /* send.c keeps the send limit. Linux offers half of SO_RCVBUF as its window. */
    uint32_t window = MAX(options->receive_buffer / 2, MIN_RECEIVE_WINDOW);
    uint32_t point = options->partial_delivery_point;
    settings->send_buffer = settings->send_buffer_max = 4 * MAX_DATA;
    settings->urgent_reserve = 0;
    settings->receive_buffer = settings->receive_buffer_max = window;
    /* Data crosses two more processes than in a kernel, so the default window may grow. */
    if (options->receive_buffer == sock->stack->default_receive_buffer)
        settings->receive_buffer_max = 4 * window;
    settings->partial_delivery_point = point ? MIN(point, window) : window;
    settings->window_update =
        MAX(options->receive_buffer >> sock->stack->sysctl.rwnd_update_shift, MIN_RECEIVE_WINDOW);
}

static uint32_t allowed_requests(uint32_t resets)
{
    return PLAIT_ALLOW_ADD_ADDRESS | PLAIT_ALLOW_DELETE_ADDRESS | PLAIT_ALLOW_SET_PRIMARY |
           (resets & SCTP_ENABLE_RESET_STREAM_REQ ? PLAIT_ALLOW_STREAM_RESET : 0U) |
           (resets & SCTP_ENABLE_RESET_ASSOC_REQ ? PLAIT_ALLOW_TSN_RESET : 0U) |
           (resets & SCTP_ENABLE_CHANGE_ASSOC_REQ ? PLAIT_ALLOW_ADD_STREAMS : 0U);
}

static void fill_tunables(plait_settings *settings, const struct sock *sock,
                          const struct assoc_options *options)
{
    static const plait_scheduler schedulers[] = {[SCTP_SS_FCFS] = PLAIT_SCHEDULER_FIRST_COME,
                                                 [SCTP_SS_PRIO] = PLAIT_SCHEDULER_PRIORITY,
                                                 [SCTP_SS_RR] = PLAIT_SCHEDULER_ROUND_ROBIN};
    settings->rto_initial_ms = options->rto_initial_ms;
    settings->rto_min_ms = options->rto_min_ms;
    settings->rto_max_ms = options->rto_max_ms;
    settings->cookie_life_ms = options->cookie_life_ms;
    settings->autoclose_ms = MIN(options->autoclose_s, UINT32_MAX / 1000) * 1000;
    settings->sack_frequency = clamp16(options->sack_frequency);
    settings->max_retransmits = options->max_retransmits;
    settings->max_burst = clamp16(options->max_burst);
    settings->max_fragment = options->max_fragment & ~3U;
    settings->scheduler = schedulers[options->scheduler];
    settings->allow = allowed_requests(options->resets_allowed);
    settings->return_failed =
        subscribed(options, SCTP_SEND_FAILED) || subscribed(options, SCTP_SEND_FAILED_EVENT);
    settings->nagle = !sock->options.nodelay;
    settings->fixed_addresses = !(sock->options.auto_asconf && bound_to_any(sock));
    fill_buffers(settings, sock);
}

static void tune_path(const struct sock *sock, plait_assoc handle, const plait_address *address,
                      const struct path_options *options, bool v6)
{
    plait_endpoint *endpoint = sock->port->endpoint;
    plait_path_settings settings = {.struct_size = sizeof settings};
    if (plait_get_path_settings(endpoint, handle, address, &settings))
        return;
    bool fixed = options->flags & SPP_PMTUD_DISABLE && options->mtu;
    settings.mtu = fixed ? clamp16(options->mtu) : sock->stack->mtu;
    settings.mtu_probe_interval_ms =
        options->flags & SPP_PMTUD_ENABLE ? options->probe_interval_ms : 0;
    settings.heartbeats = options->flags & SPP_HB_ENABLE;
    settings.heartbeat_interval_ms = options->heartbeat_ms;
    settings.max_retransmits = options->max_retransmits;
    settings.suspect_threshold =
        sock->stack->sysctl.pf_enable ? options->suspect_threshold : UINT16_MAX;
    settings.switchover_threshold = options->switchover_threshold;
    settings.dscp = (options->flags & SPP_DSCP ? options->tos : sock->options.tos[v6]) >> 2;
    settings.hop_limit = sock->options.hop_limit[v6];
    settings.flow_label = options->flow_label;
    settings.sack_delay_ms = (uint16_t)options->sack_delay_ms;
    settings.sack_frequency = options->flags & SPP_SACKDELAY_ENABLE ? 0 : 1;
    plait_set_path_settings(endpoint, handle, address, &settings);
}

static bool get_settings(plait_endpoint *endpoint, plait_assoc handle, plait_settings *settings)
{
    *settings = (plait_settings){.struct_size = sizeof *settings};
    return plait_get_settings(endpoint, handle, settings) == PLAIT_OK;
}

void tune_port(struct sock *sock)
{
    const struct assoc_options *future = &sock->options.future;
    plait_settings settings;
    if (!sock->port || sock->port->owner != sock ||
        !get_settings(sock->port->endpoint, PLAIT_ENDPOINT, &settings))
        return;
    fill_offer(&settings, sock);
    fill_tunables(&settings, sock, future);
    plait_set_settings(sock->port->endpoint, PLAIT_ENDPOINT, &settings);
    tune_path(sock, PLAIT_ENDPOINT, NULL, &future->path, sock->family == AF_INET6);
}

/* Gives a new endpoint the keys that were set before the socket had one. */
void tune_port_keys(struct sock *sock)
{
    plait_endpoint *endpoint = sock->port->endpoint;
    bool has_first = false;
    for (const struct key *key = sock->offer.keys; key; key = key->next) {
        plait_set_key(endpoint, PLAIT_ENDPOINT, key->id, key->bytes, key->size);
        has_first |= key->id == 0;
    }
    plait_activate_key(endpoint, PLAIT_ENDPOINT, sock->offer.active_key);
    for (const struct key *key = sock->offer.keys; key; key = key->next)
        if (key->deactivated)
            plait_deactivate_key(endpoint, PLAIT_ENDPOINT, key->id);
    if (!has_first)
        plait_delete_key(endpoint, PLAIT_ENDPOINT, 0);
}

void tune_assoc(struct assoc *assoc)
{
    const struct sock *sock = assoc->sock;
    const struct assoc_options *options = &assoc->options;
    plait_settings settings;
    if (!get_settings(assoc->endpoint, assoc->handle, &settings))
        return;
    fill_tunables(&settings, sock, options);
    if (assoc->up)
        settings.max_streams_in = UINT16_MAX; /* Linux's limit holds for the handshake alone */
    plait_set_settings(assoc->endpoint, assoc->handle, &settings);
    tune_path(sock, assoc->handle, NULL, &options->path,
              assoc->primary.family == PLAIT_FAMILY_IPV6);
    for (const struct path *path = assoc->paths; path; path = path->next)
        tune_path(sock, assoc->handle, &path->address, &path->options,
                  path->address.family == PLAIT_FAMILY_IPV6);
}

void tune_all(struct sock *sock)
{
    struct assoc *assoc;
    tune_port(sock);
    TAILQ_FOREACH (assoc, &sock->assocs, link)
        tune_assoc(assoc);
}

/* Accepted socks share the listener's endpoint, so each steers its own association. */
int tune_steering(const struct sock *sock)
{
    const struct assoc *assoc = TAILQ_FIRST(&sock->assocs);
    if (!sock->port || (sock->accepted && (!assoc || assoc->ended)))
        return 0;
    return errno_of(plait_io_steer(sock->stack->io, sock->port->endpoint,
                                   sock->accepted ? assoc->handle : PLAIT_ENDPOINT,
                                   &sock->options.steering));
}

void tune_handshake(struct assoc *assoc, const struct sctp_initmsg *init)
{
    plait_settings settings;
    if (!get_settings(assoc->endpoint, assoc->handle, &settings))
        return;
    fill_init(&settings, init);
    plait_set_settings(assoc->endpoint, assoc->handle, &settings);
}

void tune_send_limit(struct assoc *assoc, uint32_t limit)
{
    plait_settings settings;
    if (!get_settings(assoc->endpoint, assoc->handle, &settings))
        return;
    settings.send_buffer = settings.send_buffer_max = limit;
    plait_set_settings(assoc->endpoint, assoc->handle, &settings);
}
