/* Options on how messages are sent and delivered, and on notifications. */
#include "option.h"

enum { DEFAULT_FLAGS = SCTP_UNORDERED | SCTP_ADDR_OVER | SCTP_ABORT | SCTP_EOF };

/* ---- Defaults for sending ---- */

static int get_send_param(struct use *use)
{
    struct sctp_sndrcvinfo *info = use->value;
    const struct sctp_sndrcvinfo *defaults = &use->target->send;
    info->sinfo_stream = defaults->sinfo_stream;
    info->sinfo_flags = defaults->sinfo_flags;
    info->sinfo_ppid = defaults->sinfo_ppid;
    info->sinfo_context = defaults->sinfo_context;
    info->sinfo_timetolive = defaults->sinfo_timetolive;
    return 0;
}

static bool valid_send_param(const void *value)
{
    return !(((const struct sctp_sndrcvinfo *)value)->sinfo_flags & ~DEFAULT_FLAGS);
}

static int set_send_param(struct use *use)
{
    use->target->send = *(struct sctp_sndrcvinfo *)use->value;
    return 0;
}

static int get_sndinfo(struct use *use)
{
    struct sctp_sndinfo *info = use->value;
    const struct sctp_sndrcvinfo *defaults = &use->target->send;
    info->snd_sid = defaults->sinfo_stream;
    info->snd_flags = defaults->sinfo_flags;
    info->snd_ppid = defaults->sinfo_ppid;
    info->snd_context = defaults->sinfo_context;
    return 0;
}

static bool valid_sndinfo(const void *value)
{
    return !(((const struct sctp_sndinfo *)value)->snd_flags & ~DEFAULT_FLAGS);
}

static int set_sndinfo(struct use *use)
{
    const struct sctp_sndinfo *info = use->value;
    struct sctp_sndrcvinfo *defaults = &use->target->send;
    defaults->sinfo_stream = info->snd_sid;
    defaults->sinfo_flags = info->snd_flags;
    defaults->sinfo_ppid = info->snd_ppid;
    defaults->sinfo_context = info->snd_context;
    return 0;
}

static int get_prinfo(struct use *use)
{
    struct sctp_default_prinfo *info = use->value;
    info->pr_policy = use->target->send.sinfo_flags & SCTP_PR_SCTP_MASK;
    info->pr_value = use->target->send.sinfo_timetolive;
    return 0;
}

static bool valid_prinfo(const void *value)
{
    return !(((const struct sctp_default_prinfo *)value)->pr_policy & ~SCTP_PR_SCTP_MASK);
}

static int set_prinfo(struct use *use)
{
    const struct sctp_default_prinfo *info = use->value;
    struct sctp_sndrcvinfo *defaults = &use->target->send;
    defaults->sinfo_flags =
        (uint16_t)((defaults->sinfo_flags & ~SCTP_PR_SCTP_MASK) | info->pr_policy);
    defaults->sinfo_timetolive = info->pr_policy == SCTP_PR_SCTP_NONE ? 0 : info->pr_value;
    return 0;
}

/* ---- Fragments ---- */

static int get_max_segment(struct use *use)
{
    *assoc_value(use) =
        use->assoc ? assoc_status(use->assoc).fragment_size : use->target->max_fragment;
    return 0;
}

/* From what a packet of 512 bytes carries to the largest chunk. */
static int set_max_segment(struct use *use)
{
    uint32_t chunk_header = use->assoc && has_extension(use, PLAIT_EXT_INTERLEAVING) ? 20 : 16;
    uint32_t packet_header = (use->sock->family == AF_INET ? 20 : 40) + 12;
    uint32_t size = *assoc_value(use);
    if (size && (size < 512 - packet_header - chunk_header || size > 65532 - chunk_header))
        return -EINVAL;
    use->target->max_fragment = size;
    return 0;
}

static int set_interleave(struct use *use)
{
    set_flag(use);
    if (!use->sock->options.interleave)
        use->sock->offer.extensions &= ~(uint32_t)PLAIT_EXT_INTERLEAVING;
    return 0;
}

static int get_delivery_point(struct use *use)
{
    *(uint32_t *)use->value = use->sock->options.partial_delivery_point;
    return 0;
}

static int set_delivery_point(struct use *use)
{
    uint32_t point = *(uint32_t *)use->value;
    if (point > use->sock->options.receive_buffer / 2)
        return -EINVAL;
    use->sock->options.partial_delivery_point = point;
    return 0;
}

/* ---- What a receiver is told ---- */

static int get_context(struct use *use)
{
    *assoc_value(use) = use->target->context;
    return 0;
}

static int set_context(struct use *use)
{
    use->target->context = *assoc_value(use);
    return 0;
}

static void subscribe(struct assoc_options *options, unsigned type, bool on)
{
    unsigned bit = 1U << (type - SCTP_SN_TYPE_BASE);
    options->subscribed = (uint16_t)(on ? options->subscribed | bit : options->subscribed & ~bit);
}

/* RFC 6458 section 6.1.9. */
static void report_if_dry(struct assoc *assoc)
{
    if (assoc && assoc_status(assoc).buffered == 0)
        notify_dry(assoc);
}

/* struct sctp_event_subscribe has grown by a byte with each notification, so any start will do. */
static int get_events(struct use *use)
{
    use->size = MIN(use->size, sizeof(struct sctp_event_subscribe));
    for (unsigned i = 0; i < use->size; i++)
        ((uint8_t *)use->value)[i] = subscribed(use->target, SCTP_SN_TYPE_BASE + i);
    return use->size ? 0 : -EINVAL;
}

static int set_events(struct use *use)
{
    if (use->size > sizeof(struct sctp_event_subscribe))
        return -EINVAL;
    for (unsigned i = 0; i < use->size; i++)
        subscribe(use->target, SCTP_SN_TYPE_BASE + i, ((uint8_t *)use->value)[i]);
    struct assoc *assoc;
    TAILQ_FOREACH (assoc, &use->sock->assocs, link)
        assoc->options.subscribed = use->target->subscribed;
    report_if_dry(assoc_by_id(use->sock, SCTP_FUTURE_ASSOC));
    return 0;
}

static bool valid_event(const void *value)
{
    uint16_t type = ((const struct sctp_event *)value)->se_type;
    return type >= SCTP_SN_TYPE_BASE && type <= SCTP_SEND_FAILED_EVENT;
}

static int get_event(struct use *use)
{
    struct sctp_event *event = use->value;
    if (!valid_event(event))
        return -EINVAL;
    event->se_on = subscribed(use->target, event->se_type);
    return 0;
}

static int set_event(struct use *use)
{
    const struct sctp_event *event = use->value;
    subscribe(use->target, event->se_type, event->se_on);
    if (event->se_type == SCTP_SENDER_DRY_EVENT)
        report_if_dry(use->assoc);
    return 0;
}

const struct option message_options[] = {
    {SCTP_DEFAULT_SEND_PARAM, sizeof(struct sctp_sndrcvinfo), SCOPE_ANY, get_send_param,
     set_send_param, ACTS, .id_at = offsetof(struct sctp_sndrcvinfo, sinfo_assoc_id),
     .valid = valid_send_param},
    {SCTP_DEFAULT_SNDINFO, sizeof(struct sctp_sndinfo), SCOPE_ANY, get_sndinfo, set_sndinfo, ACTS,
     .id_at = offsetof(struct sctp_sndinfo, snd_assoc_id), .valid = valid_sndinfo},
    {SCTP_DEFAULT_PRINFO, sizeof(struct sctp_default_prinfo), SCOPE_ANY, get_prinfo, set_prinfo,
     ACTS, .valid = valid_prinfo},
    {SCTP_MAXSEG, ASSOC_VALUE, SCOPE_FUTURE, get_max_segment, set_max_segment, INT_TOO},
    {SCTP_FRAGMENT_INTERLEAVE, sizeof(int), SCOPE_SOCKET, get_flag, set_interleave,
     .flag_at = offsetof(struct sock_options, interleave)},
    {SCTP_PARTIAL_DELIVERY_POINT, sizeof(uint32_t), SCOPE_SOCKET, get_delivery_point,
     set_delivery_point},
    {SCTP_CONTEXT, ASSOC_VALUE, SCOPE_ANY, get_context, set_context, ACTS},
    {SCTP_EVENTS, 0, SCOPE_SOCKET, get_events, set_events, LONGER_TOO | RESIZES},
    {SCTP_EVENT, sizeof(struct sctp_event), SCOPE_ANY, get_event, set_event, LONGER_TOO,
     .valid = valid_event},
    FLAG_OPTION(SCTP_NODELAY, nodelay),
    FLAG_OPTION(SCTP_DISABLE_FRAGMENTS, no_fragments),
    FLAG_OPTION(SCTP_I_WANT_MAPPED_V4_ADDR, map_v4),
    FLAG_OPTION(SCTP_RECVRCVINFO, want_rcvinfo),
    FLAG_OPTION(SCTP_RECVNXTINFO, want_nxtinfo),
    {0},
};
