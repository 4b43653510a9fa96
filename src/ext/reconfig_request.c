/* Our requests: the calls that queue them, and the one in flight (RFC 6525 section 5.1). */
#include "assoc/assoc.h"

enum { MAX_REQUEST_SIZE = 1400 };

#define TSN_RESET_SPACING (30 * SECOND)

static uint32_t streams_in_flight(const struct reconfig_work *work, uint16_t type)
{
    struct tlv request = stored_param(work->request);
    return request.type == type ? load16(request.value.data + 4) : 0;
}

uint32_t pl_reconfig_streams_out(const struct assoc *assoc)
{
    const struct reconfig_work *work = assoc->reconfig.work;
    return assoc->sender.stream_count + work->add_out + work->add_out_asked +
           streams_in_flight(work, PARAM_ADD_OUTGOING);
}

bool pl_reconfig_busy(const struct assoc *assoc)
{
    const struct reconfig_work *work = assoc->reconfig.work;
    return work &&
           (work->request.size || work->incoming_count || work->all_incoming || work->add_out ||
            work->add_out_asked || work->add_in || resets_of(assoc)->ready_count ||
            resets_of(assoc)->of_all || (work->tsn_reset && assoc->sender.holding));
}

bool pl_reconfig_resetting_tsn(const struct assoc *assoc)
{
    const struct reconfig_work *work = assoc->reconfig.work;
    return work && stored_param(work->request).type == PARAM_RESET_TSN && !work->in_progress &&
           !work->backing_off;
}

static uint16_t put_added(struct writer *body, uint32_t *count, uint16_t type)
{
    pl_put32(body, *count << 16);
    *count = 0;
    return type;
}

/* Rules A3 and A4. */
static bool put_outgoing(struct assoc *assoc, struct writer *body)
{
    struct writer attempt = *body;
    pl_put32(&attempt, assoc->reconfig.peer_sequence - 1);
    pl_put32(&attempt, (uint32_t)assoc->sender.next - 1);
    if (!pl_reset_collect(assoc, &attempt))
        return false;
    *body = attempt;
    return true;
}

static void put_incoming(struct assoc *assoc, struct writer *body)
{
    struct reconfig_work *work = assoc->reconfig.work;
    uint32_t taken = work->all_incoming
                         ? work->incoming_count
                         : (uint32_t)MIN(work->incoming_count, writer_room(body) / 2);
    for (uint32_t i = 0; i < taken; i++) {
        struct in_stream *stream = pl_in_stream_find(assoc, work->incoming[i]);
        stream->reset_queued = false;
        stream->reset_asked = !work->all_incoming;
        if (!work->all_incoming)
            pl_put16(body, stream->id);
    }
    work->incoming_count -= taken;
    if (taken)
        memmove(work->incoming, work->incoming + taken,
                work->incoming_count * sizeof *work->incoming);
    work->expects_reset_all |= work->all_incoming;
    work->all_incoming = false;
}

/* Rule C2: nothing is abandoned for it; it waits until nothing is outstanding. */
static bool tsn_reset_ready(const struct assoc *assoc)
{
    const struct reconfig_work *work = assoc->reconfig.work;
    return work->tsn_reset && now_of(assoc) >= work->tsn_reset_allowed &&
           !assoc->sender.begun_messages && !sender_outstanding(&assoc->sender);
}

/* Writes what follows the request's number, and returns its type; 0 if none is ready. */
static uint16_t put_next_request(struct assoc *assoc, struct writer *body)
{
    struct reconfig_work *work = assoc->reconfig.work;
    if (work->add_out_asked)
        return put_added(body, &work->add_out_asked, PARAM_ADD_OUTGOING);
    if (work->add_out)
        return put_added(body, &work->add_out, PARAM_ADD_OUTGOING);
    if (work->add_in) {
        work->expected_streams += work->add_in;
        return put_added(body, &work->add_in, PARAM_ADD_INCOMING);
    }
    if (put_outgoing(assoc, body))
        return PARAM_RESET_OUTGOING;
    if (work->incoming_count || work->all_incoming) {
        put_incoming(assoc, body);
        return PARAM_RESET_INCOMING;
    }
    if (!tsn_reset_ready(assoc))
        return 0;
    work->tsn_reset = false;
    work->tsn_reset_allowed = now_of(assoc) + TSN_RESET_SPACING;
    assoc->sender.rebased = true;
    /* usrsctp aborts after the reset if it went into it with data unacknowledged. */
    assoc->receiver.sack_now |= assoc->receiver.unacked_packets > 0;
    return PARAM_RESET_TSN;
}

NOINLINE static void make_request(struct assoc *assoc)
{
    struct reconfig_work *work = assoc->reconfig.work;
    uint8_t buffer[MAX_REQUEST_SIZE];
    size_t room =
        assoc->packet_size - COMMON_HEADER_SIZE - TLV_HEADER_SIZE - assoc->auth.chunk_size;
    struct writer writer = writer_on(buffer, MIN(room, sizeof buffer));
    pl_put32(&writer, 0);
    pl_put32(&writer, assoc->reconfig.next_sequence);
    uint16_t type = put_next_request(assoc, &writer);
    if (!type)
        return;
    struct span request = writer_span(&writer);
    store32(buffer, (uint32_t)type << 16 | (uint32_t)request.size);
    if (!pl_bytes_set(memory_of(assoc), &work->request, request)) {
        pl_assoc_out_of_memory(assoc);
        return;
    }
    assoc->reconfig.next_sequence++;
    work->refusals = 0;
    work->due = true;
}

void pl_reconfig_prepare(struct assoc *assoc)
{
    struct reconfig_work *work = assoc->reconfig.work;
    pl_skip_review(assoc); /* here, so that a batch of packets costs one pass */
    if (work->draining_until && now_of(assoc) >= work->draining_until)
        work->draining_until = 0;
    pl_reconfig_update_hold(assoc);
    if (work->request.size || !assoc_may_send_data(assoc))
        return;
    if (pl_reconfig_busy(assoc))
        make_request(assoc);
    /* With no request in flight, the timer is free to end the two kinds of waiting. */
    plait_time wake = work->draining_until ? work->draining_until : PLAIT_NEVER;
    if (work->tsn_reset && work->tsn_reset_allowed > now_of(assoc))
        wake = MIN(wake, work->tsn_reset_allowed);
    timer_set(assoc, &assoc->timers[TIMER_RECONFIG], work->request.size ? PLAIT_NEVER : wake);
}

void pl_reconfig_write(struct assoc *assoc, struct outbound *out)
{
    struct reconfig_work *work = assoc->reconfig.work;
    if (!work || !work->due)
        return;
    struct span request = bytes_span(work->request);
    if (!pl_outbound_put(out, CHUNK_RECONFIG, request)) {
        if (out->in_run || !outbound_empty(out))
            return;
        pl_outbound_widen(out); /* the MTU has shrunk since */
        (void)pl_outbound_put(out, CHUNK_RECONFIG, request);
    }
    work->due = work->in_progress = false;
    work->path_id = out->path->id;
    work->path_errors = out->path->errors;
    timer_start(assoc, TIMER_RECONFIG, out->path->rto);
}

/* Section 5.1.1 and rule H2. */
void pl_reconfig_timeout(struct assoc *assoc)
{
    struct reconfig_work *work = assoc->reconfig.work;
    if (!work->request.size) {
        pl_reconfig_prepare(assoc);
        return;
    }
    if (work->backing_off) {
        work->backing_off = false;
        store32(work->request.data + TLV_HEADER_SIZE, assoc->reconfig.next_sequence++);
    } else if (!work->in_progress) {
        struct path *path = pl_path_by_id(assoc, work->path_id);
        (void)pl_path_request_timed_out(path ? path : assoc->data_path, work->path_errors);
    }
    work->due = true;
}

/* A peer that deferred our reset can perform it now, and may not say so unasked. */
void pl_reconfig_acked(struct assoc *assoc)
{
    struct reconfig_work *work = assoc->reconfig.work;
    struct tlv request = stored_param(work->request);
    if (work->in_progress && request.type == PARAM_RESET_OUTGOING &&
        serial_diff((uint32_t)assoc->sender.acked, load32(request.value.data + 8)) >= 0)
        work->due = true;
}

static plait_error work_named(plait_endpoint *ep, plait_assoc handle, struct assoc **assoc)
{
    plait_error error = pl_assoc_with(ep, handle, PLAIT_EXT_RECONFIG, assoc);
    if (error)
        return error;
    return pl_reconfig_work(*assoc) ? PLAIT_OK : PLAIT_ERR_MEMORY;
}

/* Allocates all that the request needs, so that making it cannot fail half way. */
static plait_error reserve(struct assoc *assoc, unsigned directions, const uint16_t *streams,
                           size_t count)
{
    struct reconfig_work *work = assoc->reconfig.work;
    bool out = directions & PLAIT_RESET_OUTGOING;
    bool in = directions & PLAIT_RESET_INCOMING;
    for (size_t i = 0; i < count; i++) {
        if ((out && streams[i] >= assoc->sender.stream_count) ||
            (in && streams[i] >= assoc->receiver.stream_count))
            return PLAIT_ERR_STREAM;
    }
    for (size_t i = 0; i < count; i++) {
        if ((out && !pl_out_stream_get(assoc, streams[i])) ||
            (in && !pl_in_stream_find(assoc, streams[i]) && !pl_in_stream_new(assoc, streams[i])))
            return PLAIT_ERR_MEMORY;
    }
    while (in && work->incoming_capacity < MIN(work->incoming_count + count, UINT16_MAX)) {
        uint16_t *grown =
            pl_grow(memory_of(assoc), work->incoming, &work->incoming_capacity, sizeof *grown);
        if (!grown)
            return PLAIT_ERR_MEMORY;
        work->incoming = grown;
    }
    return PLAIT_OK;
}

static void queue_incoming(struct reconfig_work *work, struct in_stream *stream)
{
    if (!stream->reset_queued)
        work->incoming[work->incoming_count++] = stream->id;
    stream->reset_queued = true;
}

plait_error plait_reset_streams(plait_endpoint *ep, plait_assoc handle, unsigned directions,
                                const uint16_t *streams, size_t count)
{
    struct assoc *assoc;
    if (!directions || directions > (PLAIT_RESET_OUTGOING | PLAIT_RESET_INCOMING) ||
        (count && !streams))
        return PLAIT_ERR_ARGUMENT;
    plait_error error = work_named(ep, handle, &assoc);
    if (error || (error = reserve(assoc, directions, streams, count)) != PLAIT_OK)
        return error;
    for (size_t i = 0; i < count; i++) {
        if (directions & PLAIT_RESET_OUTGOING)
            pl_reset_mark(assoc, pl_out_stream_find(assoc, streams[i]));
        if (directions & PLAIT_RESET_INCOMING)
            queue_incoming(assoc->reconfig.work, pl_in_stream_find(assoc, streams[i]));
    }
    if (count == 0 && (directions & PLAIT_RESET_OUTGOING))
        pl_reset_mark_all(assoc);
    assoc->reconfig.work->all_incoming |= count == 0 && (directions & PLAIT_RESET_INCOMING);
    assoc->sender.corked = false;
    assoc_wake(assoc);
    return PLAIT_OK;
}

plait_error plait_reset_tsn(plait_endpoint *ep, plait_assoc handle)
{
    struct assoc *assoc;
    plait_error error = work_named(ep, handle, &assoc);
    if (error)
        return error;
    assoc->reconfig.work->tsn_reset = true;
    pl_reconfig_update_hold(assoc);
    assoc_wake(assoc);
    return PLAIT_OK;
}

plait_error plait_add_streams(plait_endpoint *ep, plait_assoc handle, uint16_t more_out,
                              uint16_t more_in)
{
    struct assoc *assoc;
    plait_error error = more_out || more_in ? work_named(ep, handle, &assoc) : PLAIT_ERR_ARGUMENT;
    if (error)
        return error;
    struct reconfig_work *work = assoc->reconfig.work;
    uint32_t streams_in = assoc->receiver.stream_count + work->add_in + work->expected_streams;
    if ((more_out &&
         pl_reconfig_streams_out(assoc) + more_out > assoc->settings->max_streams_out) ||
        (more_in && streams_in + more_in > assoc->settings->max_streams_in))
        return PLAIT_ERR_LIMIT;
    work->add_out += more_out;
    work->add_in += more_in;
    assoc_wake(assoc);
    return PLAIT_OK;
}
