/* Stream reconfiguration (RFC 6525 section 6.3) and schedulers (RFC 8260 section 4.3). */
#include "option.h"

static int get_resets_allowed(struct use *use)
{
    *assoc_value(use) = use->target->resets_allowed;
    return 0;
}

static bool valid_resets(const void *value)
{
    uint32_t resets = ((const struct sctp_assoc_value *)value)->assoc_value;
    return !(resets & ~(uint32_t)SCTP_ENABLE_STRRESET_MASK);
}

static int set_resets_allowed(struct use *use)
{
    use->target->resets_allowed = *assoc_value(use);
    return 0;
}

/* The core would queue the request. Linux takes one at a time, and only of a kind that the socket
 * would itself accept. */
static int may_request(const struct use *use, uint32_t kind)
{
    if (!has_extension(use, PLAIT_EXT_RECONFIG) || !(use->target->resets_allowed & kind))
        return -ENOPROTOOPT;
    return use->assoc->requests ? -EINPROGRESS : 0;
}

static int requested(struct use *use, unsigned requests, plait_error error)
{
    if (error)
        return error == PLAIT_ERR_MEMORY ? -ENOMEM : -EINVAL;
    use->assoc->requests = requests;
    return 0;
}

static bool has_unsent(const struct assoc *assoc, const uint16_t *streams, size_t count)
{
    if (assoc_status(assoc).unsent == 0)
        return false;
    for (size_t i = 0; i < count; i++) {
        plait_stream_status status = {.struct_size = sizeof status};
        if (!plait_get_stream_status(assoc->endpoint, assoc->handle, streams[i], &status) &&
            status.buffered)
            return true;
    }
    return count == 0;
}

static int set_reset_streams(struct use *use)
{
    const struct sctp_reset_streams *reset = use->value;
    const struct assoc *assoc = use->assoc;
    size_t count = reset->srs_number_streams;
    bool out = reset->srs_flags & SCTP_STREAM_RESET_OUTGOING;
    bool in = reset->srs_flags & SCTP_STREAM_RESET_INCOMING;
    if (count * sizeof(uint16_t) > use->size - sizeof *reset)
        return -EINVAL;
    int error = may_request(use, SCTP_ENABLE_RESET_STREAM_REQ);
    if (error)
        return error;
    if (out && has_unsent(assoc, reset->srs_stream_list, count))
        return -EAGAIN;
    unsigned directions = (out ? PLAIT_RESET_OUTGOING : 0U) | (in ? PLAIT_RESET_INCOMING : 0U);
    return requested(use, (out ? RESET_OUT : 0U) | (in ? RESET_IN : 0U),
                     plait_reset_streams(assoc->endpoint, assoc->handle, directions,
                                         reset->srs_stream_list, count));
}

static int set_reset_assoc(struct use *use)
{
    int error = may_request(use, SCTP_ENABLE_RESET_ASSOC_REQ);
    if (error)
        return error;
    if (assoc_status(use->assoc).buffered)
        return -EAGAIN;
    return requested(use, RESET_TSN, plait_reset_tsn(use->assoc->endpoint, use->assoc->handle));
}

static int set_add_streams(struct use *use)
{
    const struct sctp_add_streams *add = use->value;
    int error = may_request(use, SCTP_ENABLE_CHANGE_ASSOC_REQ);
    if (error)
        return error;
    unsigned requests = (add->sas_outstrms ? ADD_OUT : 0U) | (add->sas_instrms ? ADD_IN : 0U);
    if (!requests)
        return -EINVAL;
    return requested(use, requests,
                     plait_add_streams(use->assoc->endpoint, use->assoc->handle, add->sas_outstrms,
                                       add->sas_instrms));
}

static int get_scheduler(struct use *use)
{
    *assoc_value(use) = use->target->scheduler;
    return 0;
}

static bool valid_scheduler(const void *value)
{
    return ((const struct sctp_assoc_value *)value)->assoc_value <= SCTP_SS_RR;
}

static int set_scheduler(struct use *use)
{
    use->target->scheduler = *assoc_value(use);
    return 0;
}

/* Only the priority scheduler has a value for each stream. */
static int get_stream_value(struct use *use)
{
    struct sctp_stream_value *value = use->value;
    plait_stream_status status = {.struct_size = sizeof status};
    if (plait_get_stream_status(use->assoc->endpoint, use->assoc->handle, value->stream_id,
                                &status))
        return -EINVAL;
    if (use->target->scheduler == SCTP_SS_PRIO)
        value->stream_value = status.value;
    return 0;
}

static int set_stream_value(struct use *use)
{
    const struct sctp_stream_value *value = use->value;
    if (!use->assoc)
        return use->sock->style == ONE_TO_MANY ? -EINVAL : 0;
    uint16_t priority = use->target->scheduler == SCTP_SS_PRIO ? value->stream_value : 0;
    return errno_of(plait_set_stream_value(use->assoc->endpoint, use->assoc->handle,
                                           value->stream_id, priority));
}

const struct option stream_options[] = {
    {SCTP_ENABLE_STREAM_RESET, ASSOC_VALUE, SCOPE_ANY, get_resets_allowed, set_resets_allowed,
     .valid = valid_resets},
    {SCTP_RESET_STREAMS, sizeof(struct sctp_reset_streams), SCOPE_ASSOC, NULL, set_reset_streams,
     LONGER_TOO | ACTS},
    {SCTP_RESET_ASSOC, sizeof(sctp_assoc_t), SCOPE_ASSOC, NULL, set_reset_assoc, ACTS},
    {SCTP_ADD_STREAMS, sizeof(struct sctp_add_streams), SCOPE_ASSOC, NULL, set_add_streams, ACTS},
    {SCTP_STREAM_SCHEDULER, ASSOC_VALUE, SCOPE_ANY, get_scheduler, set_scheduler, LONGER_TOO,
     .valid = valid_scheduler},
    {SCTP_STREAM_SCHEDULER_VALUE, sizeof(struct sctp_stream_value), SCOPE_ASSOC, get_stream_value},
    {SCTP_STREAM_SCHEDULER_VALUE, sizeof(struct sctp_stream_value), SCOPE_ANY, NULL,
     set_stream_value, LONGER_TOO | ACTS},
    {0},
};
