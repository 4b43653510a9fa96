/* Fills a packet with data: first what was lost, then what is new (RFC 9260 section 6.1). */
#include "assoc/assoc.h"

enum { USEFUL_WINDOW = 512, MTU_SUSPICION = 2, CACHED_BYTES = 512 << 10 };

/* What one call of pl_transmit() has put into its packet. */
struct filling {
    struct outbound *out;
    uint8_t *last_chunk;
    struct out_stream *last_stream;
    uint32_t bytes;
    uint32_t order;
};

/* The lost chunk with the lowest TSN that is still worth sending. */
static struct chunk *next_lost(struct assoc *assoc)
{
    struct sender *sender = &assoc->sender;
    while (sender->lost_count && !assoc_closed(assoc)) {
        sender->first_lost = MAX(sender->first_lost, sender->acked + 1);
        struct chunk *chunk = chunk_at(sender, sender->first_lost);
        if (chunk->state != CHUNK_LOST)
            sender->first_lost++;
        else if (pl_abandon_due(assoc, chunk->piece->message, chunk->retransmits + 1U))
            pl_abandon(assoc, chunk->piece->message, PLAIT_ERR_ABANDONED);
        else
            return chunk;
    }
    return NULL;
}

/* The stream whose turn it is, after dropping what has expired. */
static struct out_stream *next_stream(struct assoc *assoc)
{
    for (;;) {
        struct out_stream *stream = pl_scheduler_pick(&assoc->sender);
        if (!stream)
            return NULL;
        struct message *message = stream_head(stream)->message;
        if (LIKELY(!message->policy) || !pl_abandon_due(assoc, message, 0))
            return stream;
        pl_abandon(assoc, message, PLAIT_ERR_ABANDONED);
        if (assoc_closed(assoc))
            return NULL;
    }
}

static bool works(const struct path *path)
{
    return path && path->state == PLAIT_PATH_STATE_ACTIVE && path->has_source;
}

/* Section 6.4. */
static struct path *resend_path(const struct assoc *assoc, const struct chunk *chunk)
{
    if (chunk->marks & MARK_TIMED_OUT)
        return pl_path_alternate(assoc, chunk->path);
    return works(chunk->path) ? chunk->path : assoc->data_path;
}

static struct path *message_path(const struct assoc *assoc, const struct message *message)
{
    struct path *asked = UNLIKELY(message->path_id) ? pl_path_by_id(assoc, message->path_id) : NULL;
    return works(asked) ? asked : assoc->data_path;
}

/* How much of `wanted` the peer's window takes (section 6.1 rule A). Silly windows are avoided by
 * cutting a chunk to the window only when nothing else would make the peer speak. */
static uint32_t window_allows(const struct sender *sender, const struct message *message,
                              uint32_t wanted)
{
    uint32_t window = sender_window(sender);
    if (LIKELY(wanted <= window))
        return wanted;
    if (sender->unacked)
        return 0;
    if (window >= USEFUL_WINDOW && !(message->flags & PLAIT_SEND_NO_FRAGMENT))
        return window & ~3U;
    return sender->window_state == WINDOW_PROBE_DUE ? wanted : 0;
}

static bool waits_for_more(const struct assoc *assoc)
{
    const struct sender *sender = &assoc->sender;
    return (sender->corked || (assoc->settings->nagle && sender->unacked)) &&
           sender->unsent < sender->max_payload && assoc->state == PLAIT_STATE_ESTABLISHED &&
           !sender->locked && !sender->refused;
}

static bool may_send_new(struct assoc *assoc, const struct out_stream *stream)
{
    struct sender *sender = &assoc->sender;
    const struct piece *piece = stream_head(stream);
    if (sender->next - sender->acked > MAX_OUTSTANDING_CHUNKS || waits_for_more(assoc))
        return false;
    uint32_t wanted = MIN(piece_sendable(stream, piece), sender->max_payload);
    if (window_allows(sender, piece->message, wanted))
        return true;
    if (!sender->unacked && !timer_running(assoc, TIMER_WINDOW_PROBE))
        timer_start(assoc, TIMER_WINDOW_PROBE, assoc->data_path->rto);
    return false;
}

void pl_transmit_probe_window(struct assoc *assoc)
{
    if (!assoc->sender.unacked)
        assoc->sender.window_state = WINDOW_PROBE_DUE;
}

/* Section 6.1 rules B and D. */
static struct path *if_allowed(struct assoc *assoc, struct path *path)
{
    struct sender *sender = &assoc->sender;
    if (!path_confirmed(path))
        return NULL;
    if (!pl_congestion_allows(path)) {
        sender->burst_credit = MIN(sender->burst_credit, assoc->settings->max_burst);
        return NULL;
    }
    bool counts_bursts = assoc->settings->plain_rfc9260 && assoc->settings->max_burst;
    return counts_bursts && sender->burst_credit == 0 && path->in_flight ? NULL : path;
}

struct path *pl_transmit_path(struct assoc *assoc)
{
    struct sender *sender = &assoc->sender;
    if (!assoc_may_send_data(assoc))
        return NULL;
    const struct chunk *lost = UNLIKELY(sender->lost_count) ? next_lost(assoc) : NULL;
    if (lost) {
        struct path *path = resend_path(assoc, lost);
        if (sender->window_state == WINDOW_PROBE_REFUSED && path->in_flight)
            return NULL; /* one probe at a time */
        return sender->resend_now && path_confirmed(path) ? path : if_allowed(assoc, path);
    }
    sender->resend_now = false;
    const struct out_stream *stream = next_stream(assoc);
    if (stream && may_send_new(assoc, stream))
        return if_allowed(assoc, message_path(assoc, stream_head(stream)->message));
    assoc->data_path->congestion.limited = false;
    sender->burst_credit = MIN(sender->burst_credit, assoc->settings->max_burst);
    return NULL;
}

/* One AUTH chunk covers the rest of its packet, under one key. */
static bool agree_on_key(const struct assoc *assoc, struct outbound *out,
                         const struct message *message)
{
    if (LIKELY(!type_set_has(assoc->auth.peer_chunks, assoc_data_type(assoc))))
        return true;
    uint16_t key = message->flags & PLAIT_SEND_WITH_KEY ? message->key : assoc->auth.keys.active;
    if (!out->auth)
        out->key = key;
    return out->key == key;
}

size_t pl_chunk_write(const struct assoc *assoc, const struct chunk *chunk, tsn_t tsn, uint8_t *at)
{
    const struct message *message = chunk->piece->message;
    struct fragment fragment = {
        .payload = {chunk->piece->data + chunk->offset, chunk->size},
        .tsn = (uint32_t)tsn,
        .mid = message->mid,
        .fsn = chunk->fsn - assoc->fsn_from_zero,
        .ppid = message->ppid,
        .stream = message->stream_id,
        .flags = chunk->flags,
    };
    /* A small buffer is still in the cache from plait_send(). */
    if (assoc->sender.buffered > CACHED_BYTES &&
        chunk->piece->size - chunk->offset > 2 * PAGE_BYTES)
        prefetch(fragment.payload.data + 2 * (size_t)PAGE_BYTES - chunk->size,
                 MIN(chunk->size, 1536));
    return data_write(at, &fragment, assoc_interleaves(assoc));
}

static void emit(struct assoc *assoc, struct filling *filling, tsn_t tsn, struct chunk *chunk)
{
    struct outbound *out = filling->out;
    pl_outbound_authenticate(out, assoc_data_type(assoc));
    filling->last_chunk = out->writer.at;
    size_t size = pl_chunk_write(assoc, chunk, tsn, out->writer.at);
    out->writer.at += size;
    filling->bytes += (uint32_t)size;
    chunk->path = out->path;
    chunk->sent_at = now_of(assoc);
    chunk->order = filling->order;
    chunk->state = CHUNK_IN_FLIGHT;
}

/* The MTU has shrunk under a chunk that has its TSN, so only IP can cut it (section 6.9). */
static bool make_room_for_oversize(struct assoc *assoc, struct outbound *out, struct chunk *chunk)
{
    if (out->in_run || !outbound_empty(out))
        return false;
    pl_outbound_widen(out);
    uint32_t cost = chunk_cost(&assoc->sender, chunk);
    if (cost > pl_outbound_room(out, assoc_data_type(assoc)) ||
        (cost > path_chunk_room(out->path) &&
         chunk->oversize_sends++ > MIN(assoc->settings->max_retransmits, UINT8_MAX - 1)))
        pl_assoc_abort(assoc, PLAIT_ERR_MTU, NO_CAUSE);
    return !assoc_closed(assoc);
}

static void resend(struct assoc *assoc, struct filling *filling, struct chunk *chunk)
{
    struct sender *sender = &assoc->sender;
    struct path *path = filling->out->path;
    tsn_t tsn = sender->first_lost;
    if (chunk->path != path)
        chunk->marks |= MARK_MOVED;
    /* Sections 6.1 and 7.2.4 step 4: the timer restarts with the earliest chunk. */
    if (tsn == sender->acked + 1)
        path->retransmit_timer = PLAIT_NEVER;
    if (tsn == sender->tail_probe && sender->tail_probe_deadline > now_of(assoc))
        timer_set(assoc, &path->retransmit_timer, sender->tail_probe_deadline);
    sender->tail_probe_deadline = 0;
    if (chunk->retransmits < UINT16_MAX)
        chunk->retransmits++;
    /* A window probe that the peer refuses has arrived; one that meets silence may be too large. */
    bool vanished = sender->window_state == WINDOW_OPEN || (chunk->marks & MARK_TIMED_OUT);
    chunk->marks &= (uint8_t) ~(MARK_TIMED_OUT | MARK_RENEGED);
    if (chunk->retransmits >= MTU_SUSPICION && vanished &&
        chunk_cost(sender, chunk) <= path_chunk_room(path))
        pl_mtu_suspect(path);
    sender->lost_count--;
    assoc->counters.retransmitted_chunks++;
    filling->out->resent_data = true;
    emit(assoc, filling, tsn, chunk);
    pl_loss_log_resend(assoc, tsn);
}

NOINLINE static void fill_with_lost(struct assoc *assoc, struct filling *filling)
{
    struct outbound *out = filling->out;
    struct chunk *chunk;
    while (!out->alone && (chunk = next_lost(assoc)) && resend_path(assoc, chunk) == out->path &&
           agree_on_key(assoc, out, chunk->piece->message)) {
        if (chunk_cost(&assoc->sender, chunk) > pl_outbound_room(out, assoc_data_type(assoc)) &&
            !make_room_for_oversize(assoc, out, chunk))
            return;
        resend(assoc, filling, chunk);
    }
}

/* Segmentation offload needs packets of one size, so a bulk run is filled to the brim with the head
 * of the next message. A message that may be abandoned is spared, since each of its packets is one
 * more chance to lose all of it. */
static bool may_cut_to_fill(const struct assoc *assoc, const struct outbound *out,
                            const struct message *message, uint32_t left)
{
    const struct sender *sender = &assoc->sender;
    size_t used = writer_span(&out->writer).size;
    if (message->flags & PLAIT_SEND_NO_FRAGMENT)
        return false;
    if (outbound_empty(out))
        return !out->in_run || left > sender->max_payload;
    if (message->policy && !message->started)
        return false;
    if (left > sender->max_payload || message->started)
        return !assoc->settings->max_fragment;
    return sender->unsent >= 2 * (uint64_t)assoc->packet_size &&
           address_is_ip(&out->path->address) &&
           (out->in_run || 3 * used < 2 * (size_t)assoc->packet_size);
}

/* The payload of the next chunk from this piece; 0 ends the packet. */
static uint32_t plan_chunk(const struct assoc *assoc, const struct outbound *out,
                           const struct out_stream *stream, const struct piece *piece)
{
    const struct sender *sender = &assoc->sender;
    size_t room = pl_outbound_room(out, assoc_data_type(assoc));
    if (room <= sender->header_size)
        return 0;
    room -= sender->header_size;
    uint32_t left = piece_sendable(stream, piece);
    uint32_t size = MIN(left, sender->max_payload);
    if (size > room) {
        if (!may_cut_to_fill(assoc, out, piece->message, left) &&
            (out->in_run || !outbound_empty(out)))
            return 0;
        size = (uint32_t)room;
    }
    return window_allows(sender, piece->message, size);
}

static uint8_t begin_message(struct assoc *assoc, struct out_stream *stream,
                             struct message *message)
{
    bool unordered = message->flags & PLAIT_SEND_UNORDERED;
    /* Numbered only now, so that a message that never leaves makes no hole. */
    message->mid = unordered && !assoc_interleaves(assoc) ? 0 : stream->next_mid[unordered]++;
    message->next_fsn = 0;
    message->first_tsn = assoc->sender.next - 1;
    message->started = true;
    stream->sending = message;
    assoc->sender.begun_messages++;
    return DATA_BEGIN;
}

static uint8_t end_piece(struct assoc *assoc, struct out_stream *stream, struct piece *piece)
{
    uint8_t flags = piece->flags & (PIECE_ACK_NOW | PIECE_RESET_AFTER) ? DATA_IMMEDIATE : 0;
    if (piece->flags & PIECE_LAST) {
        piece->message->finished = true;
        stream->sending = NULL;
        assoc->sender.begun_messages--;
        flags |= DATA_END;
    }
    pl_queue_remove(assoc, stream, piece);
    piece->holders--;
    return flags;
}

static bool cut_chunk(struct assoc *assoc, struct filling *filling, struct out_stream *stream,
                      uint32_t size)
{
    struct sender *sender = &assoc->sender;
    struct piece *piece = stream_head(stream);
    struct message *message = piece->message;
    struct chunk *chunk = pl_chunk_push(assoc);
    if (UNLIKELY(!chunk))
        return false;
    uint8_t flags = message->started ? 0 : begin_message(assoc, stream, message);
    *chunk = (struct chunk){
        .piece = piece,
        .offset = piece->sent,
        .fsn = message->next_fsn++,
        .size = (uint16_t)size,
    };
    message->last_tsn = sender->next - 1;
    if (UNLIKELY(message->policy || stream->open == message))
        stream->last_unreliable_tsn = message->last_tsn;
    piece->holders++;
    piece->sent += size;
    if (piece->sent == piece->size)
        flags |= end_piece(assoc, stream, piece);
    if (message->flags & PLAIT_SEND_UNORDERED) {
        flags |= DATA_UNORDERED;
        assoc->counters.unordered_chunks_sent++;
    }
    chunk->flags = flags;
    sender->unsent -= size;
    sender->unacked += size;
    assoc->counters.data_chunks_sent++;
    assoc->counters.bytes_sent += size;
    emit(assoc, filling, message->last_tsn, chunk);
    pl_scheduler_sent(assoc, stream, size);
    return true;
}

static bool may_join(const struct assoc *assoc, const struct filling *filling,
                     const struct out_stream *stream, const struct message *message)
{
    if (UNLIKELY(message->flags & PLAIT_SEND_NO_BUNDLE) && filling->last_chunk)
        return false;
    /* RFC 8260 section 3.3: one packet, one stream. */
    if (UNLIKELY(assoc->settings->scheduler == PLAIT_SCHEDULER_ROUND_ROBIN_PACKET) &&
        filling->last_stream && filling->last_stream != stream)
        return false;
    return message_path(assoc, message) == filling->out->path &&
           agree_on_key(assoc, filling->out, message);
}

static void fill_with_new(struct assoc *assoc, struct filling *filling)
{
    struct sender *sender = &assoc->sender;
    struct outbound *out = filling->out;
    struct out_stream *stream;
    while (sender->next - sender->acked <= MAX_OUTSTANDING_CHUNKS &&
           (stream = next_stream(assoc))) {
        const struct piece *piece = stream_head(stream);
        const struct message *message = piece->message;
        uint32_t size =
            may_join(assoc, filling, stream, message) ? plan_chunk(assoc, out, stream, piece) : 0;
        if (size == 0 || !cut_chunk(assoc, filling, stream, size))
            break;
        filling->last_stream = stream;
        out->new_data = true;
        if (UNLIKELY(message->flags & PLAIT_SEND_NO_BUNDLE))
            break;
    }
    if (!filling->last_stream)
        return;
    pl_scheduler_end_packet(assoc, filling->last_stream);
    assoc_touch(assoc);
    timer_stop(assoc, TIMER_WINDOW_PROBE);
    if (UNLIKELY(sender->window_state == WINDOW_PROBE_DUE))
        sender->window_state = sender->unacked > sender->peer_window ? WINDOW_PROBING : WINDOW_OPEN;
    if (UNLIKELY(sender->open_messages) && !filling->last_stream->node.position)
        pl_buffer_unblock(assoc);
}

/* RFC 7053 section 4.1: where a delayed SACK would leave the sender waiting. */
static bool needs_sack_now(const struct assoc *assoc, const struct filling *filling)
{
    const struct sender *sender = &assoc->sender;
    const struct path *path = filling->out->path;
    if (sender->unsent == 0 && assoc->state != PLAIT_STATE_ESTABLISHED)
        return true;
    if (assoc->settings->plain_rfc9260)
        return false;
    if (filling->out->resent_data ||
        (sender->unsent == 0 && (sender->refused || sender->flow_blocked)))
        return true;
    return sender->unsent &&
           (path->in_flight >= path->congestion.cwnd ||
            sender_window(sender) < MIN(sender->unsent, sender->max_payload)) &&
           path->in_flight < 2 * path_chunk_room(path);
}

static void launch(struct assoc *assoc, const struct filling *filling)
{
    struct sender *sender = &assoc->sender;
    struct path *path = filling->out->path;
    sender->next_order++;
    sender->resend_now = false;
    sender->burst_credit -= sender->burst_credit > 0;
    path->in_flight += filling->bytes;
    pl_congestion_sent(path, filling->bytes);
    /* Section 6.3.2 rule R1. What the packet holds may have been abandoned while it was filled. */
    if (UNLIKELY(path->in_flight == 0))
        path->retransmit_timer = PLAIT_NEVER;
    else if (path->retransmit_timer == PLAIT_NEVER)
        timer_set(assoc, &path->retransmit_timer, now_of(assoc) + path->rto);
    pl_loss_arm_probe(path);
    if (needs_sack_now(assoc, filling))
        filling->last_chunk[1] |= DATA_IMMEDIATE;
}

void pl_transmit(struct assoc *assoc, struct outbound *out)
{
    struct sender *sender = &assoc->sender;
    struct filling filling = {.out = out, .order = sender->next_order};
    /* A run of short packets is no place for data. */
    if (out->in_run && 2 * (size_t)(out->limit - out->writer.start) < assoc->packet_size)
        return;
    bool forced = sender->resend_now;
    if (UNLIKELY(sender->lost_count))
        fill_with_lost(assoc, &filling);
    if (LIKELY(!sender->lost_count && !forced && !out->alone && !assoc_closed(assoc)))
        fill_with_new(assoc, &filling);
    if (filling.bytes)
        launch(assoc, &filling);
}
