/* Options on the peer's addresses. */
#include "option.h"

enum { MIN_MTU = 512, MIN_PROBE_INTERVAL_MS = 5000, FLOW_LABEL_MASK = 0xfffff, DSCP_MASK = 0xfc };

/* The struct before it gained the flow label and DSCP. */
#define OLD_PARAMS_SIZE roundup(offsetof(struct sctp_paddrparams, spp_ipv6_flowlabel), 4UL)

static uint32_t current_mtu(const struct use *use)
{
    plait_path_status status = {.struct_size = sizeof status};
    if (!use->assoc || (use->path->flags & SPP_PMTUD_DISABLE && use->path->mtu))
        return use->path->mtu;
    plait_get_path_status(use->assoc->endpoint, use->assoc->handle, use->address, &status);
    return status.mtu & ~3U;
}

static int get_params(struct use *use)
{
    struct sctp_paddrparams *params = use->value;
    const struct path_options *path = use->path;
    params->spp_hbinterval = path->heartbeat_ms;
    params->spp_pathmaxrxt = path->max_retransmits;
    params->spp_pathmtu = current_mtu(use);
    params->spp_sackdelay = path->sack_delay_ms;
    params->spp_flags = path->flags;
    if (path->flags & SPP_IPV6_FLOWLABEL)
        params->spp_ipv6_flowlabel = path->flow_label;
    if (path->flags & SPP_DSCP)
        params->spp_dscp = path->tos;
    return 0;
}

static bool valid_params(const void *value)
{
    const struct sctp_paddrparams *params = value;
    uint32_t flags = params->spp_flags;
    return (flags & SPP_HB) != SPP_HB && (flags & SPP_PMTUD) != SPP_PMTUD &&
           (flags & SPP_SACKDELAY) != SPP_SACKDELAY && params->spp_sackdelay <= MAX_SACK_DELAY_MS &&
           (params->spp_pathmtu == 0 || params->spp_pathmtu >= MIN_MTU);
}

/* Each pair of flags turns something on or off; with neither, it stays. */
static void switch_pair(struct path_options *path, uint32_t flags, uint32_t pair)
{
    if (flags & pair)
        path->flags = (path->flags & ~pair) | (flags & pair);
}

/* Acts on the addresses that this call of a handler stands for. */
static void for_each_path(const struct use *use,
                          void (*act)(const struct use *, const plait_address *))
{
    const struct assoc *assoc = use->assoc;
    plait_address peers[MAX_ADDRESSES];
    size_t count = MAX_ADDRESSES;
    if (use->address) {
        act(use, use->address);
    } else if (assoc && !plait_get_peer_addresses(assoc->endpoint, assoc->handle, peers, &count)) {
        for (size_t i = 0; i < MIN(count, MAX_ADDRESSES); i++)
            if (!path_find(assoc, &peers[i])) /* the others get a call of their own */
                act(use, &peers[i]);
    }
}

static void demand_heartbeat(const struct use *use, const plait_address *peer)
{
    plait_request_heartbeat(use->assoc->endpoint, use->assoc->handle, peer);
}

static void set_marks(struct use *use, const struct sctp_paddrparams *params)
{
    bool v6 = use->address ? use->address->family == PLAIT_FAMILY_IPV6
                           : use->assoc || use->sock->family == AF_INET6;
    if (params->spp_flags & SPP_IPV6_FLOWLABEL && v6) {
        use->path->flow_label = params->spp_ipv6_flowlabel & FLOW_LABEL_MASK;
        use->path->flags |= SPP_IPV6_FLOWLABEL;
    }
    if (params->spp_flags & SPP_DSCP) {
        use->path->tos = params->spp_dscp & DSCP_MASK;
        use->path->flags |= SPP_DSCP;
    }
}

static int set_params(struct use *use)
{
    const struct sctp_paddrparams *params = use->value;
    struct path_options *path = use->path;
    uint32_t flags = params->spp_flags;
    if ((use->size == OLD_PARAMS_SIZE && flags & (SPP_DSCP | SPP_IPV6_FLOWLABEL)) ||
        (flags & SPP_HB_DEMAND && !use->assoc))
        return -EINVAL;
    if (flags & SPP_HB_DEMAND)
        for_each_path(use, demand_heartbeat);
    if (flags & SPP_HB_ENABLE && flags & SPP_HB_TIME_IS_ZERO)
        path->heartbeat_ms = 0;
    else if (flags & SPP_HB_ENABLE)
        SET_IF_GIVEN(path->heartbeat_ms, params->spp_hbinterval);
    if (flags & SPP_PMTUD_DISABLE)
        path->mtu = params->spp_pathmtu ? params->spp_pathmtu : current_mtu(use);
    if (flags & SPP_SACKDELAY_ENABLE)
        SET_IF_GIVEN(path->sack_delay_ms, params->spp_sackdelay);
    SET_IF_GIVEN(path->max_retransmits, params->spp_pathmaxrxt);
    switch_pair(path, flags, SPP_HB);
    switch_pair(path, flags, SPP_PMTUD);
    switch_pair(path, flags, SPP_SACKDELAY);
    set_marks(use, params);
    return 0;
}

static int get_primary(struct use *use)
{
    address_write(use->sock, &use->assoc->primary,
                  (char *)use->value + offsetof(struct sctp_prim, ssp_addr));
    return 0;
}

static int set_primary(struct use *use)
{
    struct assoc *assoc = use->assoc;
    if (plait_set_primary(assoc->endpoint, assoc->handle, use->address))
        return -EINVAL;
    assoc->primary = *use->address;
    return 0;
}

/* The two options take the same struct, but for the last field (RFC 7829 section 7.2). */
static int get_thresholds(struct use *use)
{
    struct sctp_paddrthlds_v2 *thresholds = use->value;
    thresholds->spt_pathmaxrxt = use->path->max_retransmits;
    thresholds->spt_pathpfthld = use->path->suspect_threshold;
    thresholds->spt_pathcpthld = use->path->switchover_threshold;
    return 0;
}

static bool valid_thresholds(const void *value)
{
    const struct sctp_paddrthlds_v2 *thresholds = value;
    return thresholds->spt_pathpfthld <= thresholds->spt_pathcpthld;
}

static int set_thresholds(struct use *use)
{
    const struct sctp_paddrthlds_v2 *thresholds = use->value;
    SET_IF_GIVEN(use->path->max_retransmits, thresholds->spt_pathmaxrxt);
    use->path->suspect_threshold = thresholds->spt_pathpfthld;
    if (use->option->name == SCTP_PEER_ADDR_THLDS_V2)
        use->path->switchover_threshold = thresholds->spt_pathcpthld;
    return 0;
}

static int get_pf_expose(struct use *use)
{
    *assoc_value(use) = use->target->pf_expose;
    return 0;
}

static int set_pf_expose(struct use *use)
{
    if (*assoc_value(use) > PF_EXPOSE_ON)
        return -EINVAL;
    use->target->pf_expose = *assoc_value(use);
    return 0;
}

/* A path's port is the core's to keep, since it follows the peer's packets (RFC 6951 section 5.4).
 */
static int get_udp_port(struct use *use)
{
    const struct assoc *assoc = use->assoc;
    plait_path_settings settings = {.struct_size = sizeof settings,
                                    .udp_port = use->path->udp_port};
    if (use->address)
        plait_get_path_settings(assoc->endpoint, assoc->handle, use->address, &settings);
    ((struct sctp_udpencaps *)use->value)->sue_port = htons(settings.udp_port);
    return 0;
}

static void move_to_udp_port(const struct use *use, const plait_address *peer)
{
    const struct assoc *assoc = use->assoc;
    plait_path_settings settings = {.struct_size = sizeof settings};
    if (plait_get_path_settings(assoc->endpoint, assoc->handle, peer, &settings))
        return;
    settings.udp_port = use->path->udp_port;
    plait_set_path_settings(assoc->endpoint, assoc->handle, peer, &settings);
}

static int set_udp_port(struct use *use)
{
    use->path->udp_port = ntohs(((struct sctp_udpencaps *)use->value)->sue_port);
    for_each_path(use, move_to_udp_port);
    return 0;
}

static int get_probe_interval(struct use *use)
{
    ((struct sctp_probeinterval *)use->value)->spi_interval = use->path->probe_interval_ms;
    return 0;
}

static int set_probe_interval(struct use *use)
{
    uint32_t interval = ((struct sctp_probeinterval *)use->value)->spi_interval;
    if (interval && interval < MIN_PROBE_INTERVAL_MS)
        return -EINVAL;
    use->path->probe_interval_ms = interval;
    return 0;
}

const struct option path_options[] = {
    {SCTP_PEER_ADDR_PARAMS, sizeof(struct sctp_paddrparams), SCOPE_PATHS, get_params, set_params,
     .old_size = OLD_PARAMS_SIZE, .address_at = offsetof(struct sctp_paddrparams, spp_address),
     .valid = valid_params},
    {SCTP_PRIMARY_ADDR, sizeof(struct sctp_prim), SCOPE_ASSOC, get_primary},
    {SCTP_PRIMARY_ADDR, sizeof(struct sctp_prim), SCOPE_PATH, NULL, set_primary,
     .address_at = offsetof(struct sctp_prim, ssp_addr)},
    {SCTP_PEER_ADDR_THLDS, sizeof(struct sctp_paddrthlds), SCOPE_PATHS, get_thresholds,
     set_thresholds, LONGER_TOO | NO_PATH_ENOENT,
     .address_at = offsetof(struct sctp_paddrthlds, spt_address)},
    {SCTP_PEER_ADDR_THLDS_V2, sizeof(struct sctp_paddrthlds_v2), SCOPE_PATHS, get_thresholds,
     set_thresholds, LONGER_TOO | NO_PATH_ENOENT,
     .address_at = offsetof(struct sctp_paddrthlds_v2, spt_address), .valid = valid_thresholds},
    {SCTP_EXPOSE_POTENTIALLY_FAILED_STATE, ASSOC_VALUE, SCOPE_FUTURE, get_pf_expose, set_pf_expose},
    {SCTP_REMOTE_UDP_ENCAPS_PORT, sizeof(struct sctp_udpencaps), SCOPE_PATHS, get_udp_port,
     set_udp_port, ACTS, .address_at = offsetof(struct sctp_udpencaps, sue_address)},
    {SCTP_PLPMTUD_PROBE_INTERVAL, sizeof(struct sctp_probeinterval), SCOPE_PATHS,
     get_probe_interval, set_probe_interval,
     .address_at = offsetof(struct sctp_probeinterval, spi_address)},
    {0},
};
