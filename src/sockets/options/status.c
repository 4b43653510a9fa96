/* Options that only report (RFC 6458 section 8.2, RFC 7496 section 4). */
#include "option.h"

static struct sctp_paddrinfo path_info(const struct use *use, const plait_address *address)
{
    static const int32_t states[] = {[PLAIT_PATH_STATE_UNCONFIRMED] = SCTP_UNCONFIRMED,
                                     [PLAIT_PATH_STATE_ACTIVE] = SCTP_ACTIVE,
                                     [PLAIT_PATH_STATE_POTENTIALLY_FAILED] = SCTP_PF,
                                     [PLAIT_PATH_STATE_INACTIVE] = SCTP_INACTIVE};
    const struct assoc *assoc = use->assoc;
    plait_path_status status = {.struct_size = sizeof status};
    plait_get_path_status(assoc->endpoint, assoc->handle, address, &status);
    struct sctp_paddrinfo info = {
        .spinfo_assoc_id = assoc->id,
        .spinfo_state = assoc->up ? states[status.state] : SCTP_ACTIVE,
        .spinfo_cwnd = status.cwnd,
        .spinfo_srtt = (uint32_t)howmany(status.srtt, 1000),
        .spinfo_rto = (uint32_t)(status.rto / 1000),
        .spinfo_mtu = status.mtu & ~3U,
    };
    address_write(use->sock, address,
                  (char *)&info + offsetof(struct sctp_paddrinfo, spinfo_address));
    return info;
}

static int get_status(struct use *use)
{
    plait_status status = assoc_status(use->assoc);
    *(struct sctp_status *)use->value = (struct sctp_status){
        .sstat_assoc_id = use->assoc->id,
        .sstat_state = SCTP_CLOSED + (int32_t)status.state, /* both lists have the RFC's order */
        .sstat_rwnd = status.peer_window,
        .sstat_unackdata = (uint16_t)status.unacked_chunks,
        .sstat_penddata = (uint16_t)status.missing_chunks,
        .sstat_instrms = use->assoc->up ? status.streams_in : 0,
        .sstat_outstrms = status.streams_out,
        .sstat_fragmentation_point = status.fragment_size,
        .sstat_primary = path_info(use, &use->assoc->primary),
    };
    return 0;
}

static int get_path_info(struct use *use)
{
    struct sctp_paddrinfo info = path_info(use, use->address);
    if (info.spinfo_state == SCTP_PF && use->target->pf_expose == PF_EXPOSE_OFF)
        return -EACCES;
    *(struct sctp_paddrinfo *)use->value = info;
    return 0;
}

static int get_assoc_count(struct use *use)
{
    *(uint32_t *)use->value = (uint32_t)use->sock->assoc_count;
    return 0;
}

static int get_assoc_ids(struct use *use)
{
    struct sctp_assoc_ids *list = use->value;
    size_t size = sizeof *list + use->sock->assoc_count * sizeof(sctp_assoc_t);
    if (use->size < size)
        return -EINVAL;
    use->size = size;
    list->gaids_number_of_ids = 0;
    const struct assoc *assoc;
    TAILQ_FOREACH (assoc, &use->sock->assocs, link)
        list->gaids_assoc_id[list->gaids_number_of_ids++] = assoc->id;
    return 0;
}

static plait_counters counters_of(const struct assoc *assoc)
{
    plait_counters counters = {.struct_size = sizeof counters};
    plait_get_counters(assoc->endpoint, assoc->handle, &counters);
    return counters;
}

/* Any start of the struct will do. Reading it starts the search for the highest RTO anew. */
static int get_statistics(struct use *use)
{
    struct assoc *assoc = use->assoc;
    struct sctp_assoc_stats *stats = use->value;
    plait_counters counters = counters_of(assoc);
    *stats = (struct sctp_assoc_stats){
        .sas_assoc_id = stats->sas_assoc_id,
        .sas_maxrto = assoc->max_rto_ms,
        .sas_isacks = counters.sacks_received,
        .sas_osacks = counters.sacks_sent,
        .sas_opackets = counters.packets_sent,
        .sas_ipackets = counters.packets_received,
        .sas_rtxchunks = counters.retransmitted_chunks,
        .sas_outofseqtsns = counters.out_of_order_chunks,
        .sas_idupchunks = counters.duplicate_chunks,
        .sas_gapcnt = counters.gap_sacks_received,
        .sas_ouodchunks = counters.unordered_chunks_sent,
        .sas_iuodchunks = counters.unordered_chunks_received,
        .sas_oodchunks = counters.data_chunks_sent - counters.unordered_chunks_sent,
        .sas_iodchunks = counters.data_chunks_received - counters.unordered_chunks_received,
        .sas_octrlchunks = counters.control_chunks_sent,
        .sas_ictrlchunks = counters.control_chunks_received,
    };
    if (assoc->max_rto_path.family != PLAIT_FAMILY_NONE)
        address_write(use->sock, &assoc->max_rto_path, &stats->sas_obs_rto_ipaddr);
    assoc->max_rto_ms = assoc->options.rto_min_ms;
    use->size = MIN(use->size, sizeof *stats);
    return 0;
}

static int report_abandoned(struct use *use, const uint64_t unsent[4], const uint64_t sent[4])
{
    static const uint16_t policies[] = {[PLAIT_POLICY_LIFETIME] = SCTP_PR_SCTP_TTL,
                                        [PLAIT_POLICY_RETRANSMITS] = SCTP_PR_SCTP_RTX,
                                        [PLAIT_POLICY_PRIORITY] = SCTP_PR_SCTP_PRIO};
    struct sctp_prstatus *status = use->value;
    int result = -EINVAL;
    status->sprstat_abandoned_unsent = status->sprstat_abandoned_sent = 0;
    for (int policy = PLAIT_POLICY_LIFETIME; policy <= PLAIT_POLICY_PRIORITY; policy++) {
        if (status->sprstat_policy != policies[policy] &&
            status->sprstat_policy != SCTP_PR_SCTP_ALL)
            continue;
        status->sprstat_abandoned_unsent += unsent[policy];
        status->sprstat_abandoned_sent += sent[policy];
        result = 0;
    }
    return result;
}

static int get_assoc_abandoned(struct use *use)
{
    plait_counters counters = counters_of(use->assoc);
    return report_abandoned(use, counters.abandoned_unsent, counters.abandoned_sent);
}

static int get_stream_abandoned(struct use *use)
{
    uint16_t stream = ((struct sctp_prstatus *)use->value)->sprstat_sid;
    plait_stream_status status = {.struct_size = sizeof status};
    if (plait_get_stream_status(use->assoc->endpoint, use->assoc->handle, stream, &status))
        return -EINVAL;
    return report_abandoned(use, status.abandoned_unsent, status.abandoned_sent);
}

const struct option status_options[] = {
    {SCTP_STATUS, sizeof(struct sctp_status), SCOPE_ASSOC, get_status},
    {SCTP_GET_PEER_ADDR_INFO, sizeof(struct sctp_paddrinfo), SCOPE_PATH, get_path_info,
     .address_at = offsetof(struct sctp_paddrinfo, spinfo_address)},
    {SCTP_GET_ASSOC_NUMBER, sizeof(uint32_t), SCOPE_SOCKET, get_assoc_count, NULL, GUARDS_GET,
     .allowed = not_one_to_one},
    {SCTP_GET_ASSOC_ID_LIST, sizeof(struct sctp_assoc_ids), SCOPE_SOCKET, get_assoc_ids, NULL,
     RESIZES | GUARDS_GET, .allowed = not_one_to_one},
    {SCTP_GET_ASSOC_STATS, sizeof(sctp_assoc_t), SCOPE_ASSOC, get_statistics, NULL, RESIZES},
    {SCTP_PR_ASSOC_STATUS, sizeof(struct sctp_prstatus), SCOPE_ASSOC, get_assoc_abandoned},
    {SCTP_PR_STREAM_STATUS, sizeof(struct sctp_prstatus), SCOPE_ASSOC, get_stream_abandoned},
    {0},
};
