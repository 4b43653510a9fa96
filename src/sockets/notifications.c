/* The core's events in the form of RFC 6458 section 6 and RFC 6525 section 6.1. */
#include "sockets.h"

enum { CAUSE_INVALID_STREAM = 1, CAUSE_USER_ABORT = 12 };
enum { CHUNK_LAST = 1, CHUNK_FIRST = 2, CHUNK_UNORDERED = 4 };

bool subscribed(const struct assoc_options *options, unsigned type)
{
    return options->subscribed >> (type - SCTP_SN_TYPE_BASE) & 1;
}

/* A peer can cause most notifications at will, so those stop while the program does not read. */
static bool flooded(const struct assoc *assoc, unsigned type)
{
    bool bounded = type == SCTP_ASSOC_CHANGE || type == SCTP_SHUTDOWN_EVENT ||
                   type == SCTP_SEND_FAILED || type == SCTP_SEND_FAILED_EVENT;
    return !bounded && assoc->unread > 4 * (uint64_t)assoc->sock->options.receive_buffer;
}

static sctp_assoc_t shown_id(const struct assoc *assoc)
{
    return assoc->up || assoc->id_known ? assoc->id : 0;
}

/* Queues a zero-filled notification for the caller to fill in. NULL if it is not wanted. */
static void *start(struct assoc *assoc, unsigned type, size_t size)
{
    if (!subscribed(&assoc->options, type) || assoc->sock->shut == SHUT_BOTH ||
        flooded(assoc, type))
        return NULL;
    struct item *item = item_new(assoc, size);
    if (!item)
        return NULL;
    struct {
        uint16_t type, flags;
        uint32_t length;
    } header = {(uint16_t)type, 0, (uint32_t)size};
    memset(item->bytes, 0, size);
    memcpy(item->bytes, &header, sizeof header);
    item->notification = true;
    queue_add(item);
    return item->bytes;
}

static struct sctp_assoc_change *assoc_change(struct assoc *assoc, uint16_t state, size_t extra)
{
    struct sctp_assoc_change *change = start(assoc, SCTP_ASSOC_CHANGE, sizeof *change + extra);
    if (change) {
        change->sac_state = state;
        change->sac_assoc_id = state == SCTP_COMM_UP ? assoc->id : shown_id(assoc);
    }
    return change;
}

static void notify_up(struct assoc *assoc, const plait_event *event)
{
    uint16_t state = event->type == PLAIT_EVENT_UP ? SCTP_COMM_UP : SCTP_RESTART;
    struct sctp_assoc_change *change = assoc_change(assoc, state, 0);
    if (change) {
        change->sac_outbound_streams = event->as.up.streams_out;
        change->sac_inbound_streams = event->as.up.streams_in;
    }
}

/* ---- Messages that come back ---- */

/* Linux learns of a stream that was not granted before it gives the association an id. */
static sctp_assoc_t failure_id(const struct assoc *assoc, uint32_t error)
{
    return error == htons(CAUSE_INVALID_STREAM) && !assoc->id_known ? 0 : shown_id(assoc);
}

static void send_failed(struct assoc *assoc, const plait_message *piece, uint16_t chunk_flags,
                        uint32_t error)
{
    struct sctp_send_failed *failed = start(assoc, SCTP_SEND_FAILED, sizeof *failed + piece->size);
    if (!failed)
        return;
    failed->ssf_flags = piece->was_sent ? SCTP_DATA_SENT : SCTP_DATA_UNSENT;
    failed->ssf_error = error;
    failed->ssf_info.sinfo_stream = piece->stream;
    failed->ssf_info.sinfo_flags = chunk_flags;
    failed->ssf_info.sinfo_ppid = htonl(piece->ppid);
    failed->ssf_info.sinfo_context = (uint32_t)piece->tag;
    failed->ssf_info.sinfo_timetolive = piece->limit;
    failed->ssf_info.sinfo_assoc_id = (sctp_assoc_t)(piece->tag >> 32);
    failed->ssf_assoc_id = failure_id(assoc, error);
    memcpy(failed->ssf_data, piece->data, piece->size);
}

static void send_failed_event(struct assoc *assoc, const plait_message *piece, uint16_t chunk_flags,
                              uint32_t error)
{
    struct sctp_send_failed_event *failed =
        start(assoc, SCTP_SEND_FAILED_EVENT, sizeof *failed + piece->size);
    if (!failed)
        return;
    failed->ssf_flags = piece->was_sent ? SCTP_DATA_SENT : SCTP_DATA_UNSENT;
    failed->ssf_error = error;
    failed->ssfe_info = (struct sctp_sndinfo){.snd_sid = piece->stream,
                                              .snd_flags = chunk_flags,
                                              .snd_ppid = htonl(piece->ppid),
                                              .snd_context = (uint32_t)piece->tag,
                                              .snd_assoc_id = (sctp_assoc_t)(piece->tag >> 32)};
    failed->ssf_assoc_id = failure_id(assoc, error);
    memcpy(failed->ssf_data, piece->data, piece->size);
}

/* Linux gives a message back chunk by chunk, each with its chunk's flags. */
static void give_back(struct assoc *assoc, const plait_message *message, uint32_t error)
{
    plait_message piece = *message;
    for (size_t done = 0; done < message->size; done += piece.size) {
        piece.data = message->data + done;
        piece.size = MIN(message->size - done, MAX(assoc->fragment_size, 1));
        int flags = (message->offset + done == 0 ? CHUNK_FIRST : 0) |
                    (message->last && done + piece.size == message->size ? CHUNK_LAST : 0) |
                    (message->unordered ? CHUNK_UNORDERED : 0);
        send_failed(assoc, &piece, (uint16_t)flags, error);
        send_failed_event(assoc, &piece, (uint16_t)flags, error);
    }
}

static bool is_comm_up(const struct item *item)
{
    const struct sctp_assoc_change *change = (const void *)item->bytes;
    return item->notification && item->message.data == item->bytes &&
           change->sac_type == SCTP_ASSOC_CHANGE && change->sac_state == SCTP_COMM_UP;
}

/* The core tells of a stream that was not granted just after the set-up, and Linux just before. */
static void give_back_before_up(struct assoc *assoc, const plait_message *message)
{
    struct items *queue = &assoc->sock->queue;
    struct item *last = TAILQ_LAST(queue, items), *up = last;
    while (up && !(up->assoc == assoc && is_comm_up(up)))
        up = TAILQ_PREV(up, items, link);
    give_back(assoc, message, htons(CAUSE_INVALID_STREAM));
    for (struct item *item; up && (item = TAILQ_NEXT(last, link));) {
        TAILQ_REMOVE(queue, item, link);
        TAILQ_INSERT_BEFORE(up, item, link);
    }
}

/* When the association ends, Linux says that first and then gives the messages back. */
static void notify_failed(struct assoc *assoc, const plait_event *event)
{
    const plait_message *message = &event->as.message;
    /* Of the messages that it abandons, Linux reports only those that expired in the queue. */
    if (event->error == PLAIT_ERR_ABANDONED &&
        (message->was_sent || message->policy == PLAIT_POLICY_PRIORITY))
        return;
    if (event->error == PLAIT_ERR_STREAM) {
        give_back_before_up(assoc, message);
        return;
    }
    bool ending = event->error != PLAIT_ERR_ABANDONED && event->error != PLAIT_ERR_RESTARTED &&
                  assoc_status(assoc).state == PLAIT_STATE_CLOSED;
    struct item *item = ending ? item_new(assoc, message->size) : NULL;
    if (!item) {
        give_back(assoc, message, 0);
        return;
    }
    memcpy(item->bytes, message->data, message->size);
    item->message = *message;
    item->message.data = item->bytes;
    TAILQ_INSERT_TAIL(&assoc->failed, item, link);
}

/* ---- The end ---- */

/* Linux leaves the cause in network byte order, and appends it as the ABORT chunk held it. */
static void notify_lost(struct assoc *assoc, const plait_event *event, uint16_t cause)
{
    bool quoted = assoc->up && event->error == PLAIT_ERR_PEER_ABORT && cause;
    uint16_t header[] = {cause, htons((uint16_t)(4 + event->as.cause.size))};
    size_t extra = quoted ? sizeof header + event->as.cause.size : 0;
    struct sctp_assoc_change *change =
        assoc_change(assoc, assoc->up ? SCTP_COMM_LOST : SCTP_CANT_STR_ASSOC, extra);
    if (!change)
        return;
    change->sac_error = cause;
    if (quoted)
        memcpy(change->sac_info, header, sizeof header);
    if (extra > sizeof header)
        memcpy(change->sac_info + sizeof header, event->as.cause.data, event->as.cause.size);
}

static void notify_closed(struct assoc *assoc, const plait_event *event)
{
    bool given_up = !assoc->up && assoc->shutting_down;
    bool by_us = event->error == PLAIT_ERR_LOCAL_ABORT;
    uint16_t cause = given_up ? 0 : htons(by_us ? CAUSE_USER_ABORT : event->as.cause.code);
    if (event->error == PLAIT_OK)
        assoc_change(assoc, SCTP_SHUTDOWN_COMP, 0);
    else if (!given_up)
        notify_lost(assoc, event, cause);
    for (struct item *item = TAILQ_FIRST(&assoc->failed), *next; item; item = next) {
        next = TAILQ_NEXT(item, link);
        give_back(assoc, &item->message, cause);
        item_free(item);
    }
    TAILQ_INIT(&assoc->failed);
}

static void notify_shutdown(struct assoc *assoc)
{
    struct sctp_shutdown_event *shutdown = start(assoc, SCTP_SHUTDOWN_EVENT, sizeof *shutdown);
    if (shutdown)
        shutdown->sse_assoc_id = assoc->id;
}

/* ---- Paths ---- */

/* Returns -1 for a change that the program is not told of. */
static int path_state(struct assoc *assoc, const plait_event *event)
{
    bool show_suspicion = assoc->options.pf_expose == PF_EXPOSE_ON;
    switch (event->as.path.change) {
    case PLAIT_PATH_ADDED:
        return SCTP_ADDR_ADDED;
    case PLAIT_PATH_REMOVED:
        return SCTP_ADDR_REMOVED;
    case PLAIT_PATH_CONFIRMED:
        return SCTP_ADDR_CONFIRMED;
    case PLAIT_PATH_MADE_PRIMARY:
        return SCTP_ADDR_MADE_PRIM;
    case PLAIT_PATH_SUSPECTED:
        return show_suspicion ? SCTP_ADDR_POTENTIALLY_FAILED : -1;
    case PLAIT_PATH_LOST:
        path_set_lost(assoc, &event->as.path.address, true);
        return SCTP_ADDR_UNREACHABLE;
    case PLAIT_PATH_RECOVERED:
        return path_set_lost(assoc, &event->as.path.address, false) || show_suspicion
                   ? SCTP_ADDR_AVAILABLE
                   : -1;
    default:
        return -1;
    }
}

static void notify_path(struct assoc *assoc, const plait_event *event)
{
    int state = path_state(assoc, event);
    struct sctp_paddr_change *change =
        state >= 0 && assoc->up ? start(assoc, SCTP_PEER_ADDR_CHANGE, sizeof *change) : NULL;
    if (!change)
        return;
    address_write(assoc->sock, &event->as.path.address,
                  (char *)change + offsetof(struct sctp_paddr_change, spc_aaddr));
    change->spc_state = state;
    if (state == SCTP_ADDR_CONFIRMED || state == SCTP_ADDR_AVAILABLE)
        change->spc_error = SCTP_HEARTBEAT_SUCCESS;
    change->spc_assoc_id = assoc->id;
}

/* ---- The rest ---- */

static void notify_remote_error(struct assoc *assoc, const plait_event *event)
{
    size_t size = event->as.cause.size;
    struct sctp_remote_error *error =
        start(assoc, SCTP_REMOTE_ERROR, sizeof *error + roundup(size, 4UL));
    if (!error)
        return;
    error->sre_error = htons(event->as.cause.code);
    error->sre_assoc_id = assoc->id;
    if (size)
        memcpy(error->sre_data, event->as.cause.data, size);
}

static void notify_adaptation(struct assoc *assoc, uint32_t indication)
{
    struct sctp_adaptation_event *adaptation =
        indication ? start(assoc, SCTP_ADAPTATION_INDICATION, sizeof *adaptation) : NULL;
    if (adaptation) {
        adaptation->sai_adaptation_ind = indication;
        adaptation->sai_assoc_id = assoc->id;
    }
}

static void notify_partial_aborted(struct assoc *assoc, const plait_message *message)
{
    struct sctp_pdapi_event *aborted = start(assoc, SCTP_PARTIAL_DELIVERY_EVENT, sizeof *aborted);
    if (!aborted)
        return;
    aborted->pdapi_indication = SCTP_PARTIAL_DELIVERY_ABORTED;
    aborted->pdapi_assoc_id = assoc->id;
    if (assoc_status(assoc).extensions & PLAIT_EXT_INTERLEAVING) {
        aborted->pdapi_flags = message->unordered;
        aborted->pdapi_stream = message->stream;
        aborted->pdapi_seq = message->sequence;
    }
}

static void notify_key(struct assoc *assoc, uint32_t indication, uint16_t id)
{
    struct sctp_authkey_event *key = start(assoc, SCTP_AUTHENTICATION_EVENT, sizeof *key);
    if (key) {
        key->auth_keynumber = id;
        key->auth_indication = indication;
        key->auth_assoc_id = assoc->id;
    }
}

void notify_no_auth(struct assoc *assoc)
{
    notify_key(assoc, SCTP_AUTH_NO_AUTH, 0);
}

void notify_dry(struct assoc *assoc)
{
    struct sctp_sender_dry_event *dry = start(assoc, SCTP_SENDER_DRY_EVENT, sizeof *dry);
    if (dry)
        dry->sender_dry_assoc_id = assoc->id;
}

/* The three reconfiguration notifications share these two bits. */
static uint16_t outcome_flags(plait_error error)
{
    if (error == PLAIT_OK)
        return 0;
    return error == PLAIT_ERR_DENIED ? SCTP_STREAM_RESET_DENIED : SCTP_STREAM_RESET_FAILED;
}

static void notify_stream_reset(struct assoc *assoc, const plait_event *event)
{
    size_t size = event->as.reset.count * sizeof(uint16_t);
    struct sctp_stream_reset_event *reset =
        start(assoc, SCTP_STREAM_RESET_EVENT, sizeof *reset + size);
    if (!reset)
        return;
    reset->strreset_flags = outcome_flags(event->error);
    reset->strreset_flags |=
        event->as.reset.incoming ? SCTP_STREAM_RESET_INCOMING_SSN : SCTP_STREAM_RESET_OUTGOING_SSN;
    reset->strreset_assoc_id = assoc->id;
    if (size)
        memcpy(reset->strreset_stream_list, event->as.reset.streams, size);
}

static void notify_assoc_reset(struct assoc *assoc, const plait_event *event)
{
    struct sctp_assoc_reset_event *reset = start(assoc, SCTP_ASSOC_RESET_EVENT, sizeof *reset);
    if (!reset)
        return;
    reset->assocreset_flags = outcome_flags(event->error);
    reset->assocreset_assoc_id = assoc->id;
    reset->assocreset_local_tsn = event->as.tsn_reset.local_tsn;
    reset->assocreset_remote_tsn = event->as.tsn_reset.peer_tsn;
}

/* Linux gives the numbers that were added, where RFC 6525 has the totals. */
static void notify_stream_change(struct assoc *assoc, const plait_event *event)
{
    struct sctp_stream_change_event *change =
        start(assoc, SCTP_STREAM_CHANGE_EVENT, sizeof *change);
    if (!change)
        return;
    change->strchange_flags = outcome_flags(event->error);
    change->strchange_assoc_id = assoc->id;
    change->strchange_instrms = event->as.added.more_in;
    change->strchange_outstrms = event->as.added.more_out;
}

void notify(struct assoc *assoc, const plait_event *event)
{
    switch (event->type) {
    case PLAIT_EVENT_UP:
    case PLAIT_EVENT_RESTARTED:
        notify_up(assoc, event);
        break;
    case PLAIT_EVENT_PEER_SHUTDOWN:
        notify_shutdown(assoc);
        break;
    case PLAIT_EVENT_CLOSED:
        notify_closed(assoc, event);
        break;
    case PLAIT_EVENT_DRY:
        if (!assoc->shutting_down)
            notify_dry(assoc);
        break;
    case PLAIT_EVENT_SEND_FAILED:
        notify_failed(assoc, event);
        break;
    case PLAIT_EVENT_PARTIAL_ABORTED:
        notify_partial_aborted(assoc, &event->as.message);
        break;
    case PLAIT_EVENT_PATH:
        notify_path(assoc, event);
        break;
    case PLAIT_EVENT_PEER_ERROR:
        notify_remote_error(assoc, event);
        break;
    case PLAIT_EVENT_ADAPTATION:
        notify_adaptation(assoc, event->as.adaptation);
        break;
    case PLAIT_EVENT_KEY:
        if (event->as.key.change != PLAIT_KEY_NO_AUTH)
            notify_key(assoc,
                       event->as.key.change == PLAIT_KEY_NEW ? SCTP_AUTH_NEW_KEY
                                                             : SCTP_AUTH_FREE_KEY,
                       event->as.key.id);
        break;
    case PLAIT_EVENT_STREAM_RESET:
        notify_stream_reset(assoc, event);
        break;
    case PLAIT_EVENT_TSN_RESET:
        notify_assoc_reset(assoc, event);
        break;
    case PLAIT_EVENT_STREAMS_ADDED:
        notify_stream_change(assoc, event);
        break;
    default:
        break;
    }
}
