/* The send buffer: who gets room in it, and how pieces leave it. */
#include "assoc/assoc.h"

void pl_buffer_reset(struct assoc *assoc)
{
    struct sender *sender = &assoc->sender;
    pl_budget_return(assoc->ep, sender->buffer_growth);
    sender->buffer_growth = 0;
    sender->buffer = assoc->settings->send_buffer;
    pl_buffer_unblock(assoc);
}

static bool fits(const struct sender *sender, size_t size)
{
    return sender->buffered - sender->urgent + size <= sender->buffer;
}

/* A window's worth is in flight, and as much again waits behind a loss or for the next SACK. */
static void grow(struct assoc *assoc, size_t size)
{
    struct sender *sender = &assoc->sender;
    uint64_t window = MIN(assoc->data_path->congestion.cwnd, sender->peer_window);
    uint64_t wanted = MIN(2 * MAX(window, size), assoc->settings->send_buffer_max);
    if (wanted <= sender->buffer)
        return;
    uint32_t granted = pl_budget_take(assoc->ep, (uint32_t)wanted - sender->buffer);
    sender->buffer += granted;
    sender->buffer_growth += granted;
}

/* Its message is open, and all that can leave of it has left. Others may be waiting behind it, or
 * for a reset that waits for it, so it must get room, or the buffer would never drain. */
static bool is_starved(const struct out_stream *stream)
{
    const struct piece *head = stream_head(stream);
    return stream->open && (!head || !piece_sendable(stream, head));
}

static bool fits_reserve(const struct assoc *assoc, const struct out_stream *stream, size_t size)
{
    return assoc_interleaves(assoc) && !stream->open && stream->buffered <= assoc->sender.urgent &&
           assoc->sender.urgent + size <= assoc->settings->urgent_reserve;
}

RARE static plait_error make_room(struct assoc *assoc, struct out_stream *stream, uint64_t rank,
                                  size_t size, uint8_t *flags)
{
    struct sender *sender = &assoc->sender;
    if (size > assoc->settings->send_buffer_max)
        return PLAIT_ERR_TOO_LARGE;
    grow(assoc, size);
    if (fits(sender, size) || sender->buffered == 0 || is_starved(stream))
        return PLAIT_OK;
    if (fits_reserve(assoc, stream, size)) {
        *flags |= PIECE_URGENT;
        return PLAIT_OK;
    }
    if (pl_abandon_for_room(assoc, rank, sender->buffered - sender->urgent + size - sender->buffer))
        return assoc_closed(assoc) ? PLAIT_ERR_CLOSED : PLAIT_OK;
    sender->refused = sender->refused ? MIN(sender->refused, (uint32_t)size) : (uint32_t)size;
    return PLAIT_ERR_AGAIN;
}

/* draft-ietf-tsvwg-addip-sctp-00 section 4.5, rules S1 to S4. */
RARE static plait_error check_flow_limit(struct sender *sender, const struct out_stream *stream,
                                         size_t size)
{
    if (size > stream->flow_limit)
        return PLAIT_ERR_TOO_LARGE;
    if (stream->buffered + size <= stream->flow_limit || is_starved(stream))
        return PLAIT_OK;
    sender->flow_blocked = true;
    return PLAIT_ERR_AGAIN;
}

plait_error pl_buffer_admit(struct assoc *assoc, struct out_stream *stream, uint64_t rank,
                            size_t size, uint8_t *flags)
{
    plait_error error = PLAIT_OK;
    if (UNLIKELY(stream->flow_limit))
        error = check_flow_limit(&assoc->sender, stream, size);
    if (error || LIKELY(fits(&assoc->sender, size)))
        return error;
    return make_room(assoc, stream, rank, size, flags);
}

void pl_buffer_unblock(struct assoc *assoc)
{
    struct sender *sender = &assoc->sender;
    if (sender->refused || sender->flow_blocked)
        pl_event_signal(assoc, SIGNAL_WRITABLE);
    sender->refused = 0;
    sender->flow_blocked = false;
}

void pl_buffer_review(struct assoc *assoc)
{
    struct sender *sender = &assoc->sender;
    if (sender->refused)
        grow(assoc, sender->refused);
    if (sender->flow_blocked || sender->open_messages || sender->buffered == 0 ||
        sender->freed_urgent || fits(sender, sender->refused))
        pl_buffer_unblock(assoc);
    sender->freed_urgent = false;
    if (sender_dry(sender))
        pl_event_signal(assoc, SIGNAL_DRY);
}

RARE static void report_low(struct assoc *assoc, const struct out_stream *stream)
{
    plait_event event = {.type = PLAIT_EVENT_STREAM_LOW, .as.stream = stream->id};
    pl_event_post(assoc, &event, NO_BYTES);
}

static void settle(struct assoc *assoc, struct piece *piece)
{
    struct sender *sender = &assoc->sender;
    struct out_stream *stream = piece->message->stream;
    piece->flags |= PIECE_SETTLED;
    piece->message->buffered -= piece->size;
    sender->buffered -= piece->size;
    stream->buffered -= piece->size;
    if (UNLIKELY(piece->flags & PIECE_URGENT)) {
        sender->urgent -= piece->size;
        sender->freed_urgent = true;
    }
    if (UNLIKELY(stream->buffered + piece->size > stream->low_water) &&
        stream->buffered <= stream->low_water && stream->low_water != PLAIT_NO_LOW_WATER)
        report_low(assoc, stream);
}

static void retire(struct assoc *assoc, struct message *message)
{
    if (UNLIKELY(message->policy))
        list_leave(&message->link);
    if (UNLIKELY(message->flags & PLAIT_SEND_WITH_KEY)) {
        message->flags &= (uint16_t)~PLAIT_SEND_WITH_KEY;
        pl_key_release(assoc, message->key);
    }
}

void pl_message_release(struct assoc *assoc, struct message *message)
{
    if (--message->pieces)
        return;
    retire(assoc, message);
    block_give(memory_of(assoc), message, sizeof *message);
}

void pl_piece_release(struct assoc *assoc, struct piece *piece)
{
    if (--piece->holders)
        return;
    if (LIKELY(!(piece->flags & PIECE_SETTLED))) {
        settle(assoc, piece);
        assoc->counters.messages_acked += piece->flags & PIECE_LAST;
    }
    if (LIKELY(piece->message == &piece->own))
        retire(assoc, &piece->own);
    else
        pl_message_release(assoc, piece->message);
    block_give(memory_of(assoc), piece, sizeof *piece + piece->size);
}

void pl_piece_fail(struct assoc *assoc, struct piece *piece, plait_error why)
{
    if (piece->flags & PIECE_SETTLED)
        return;
    settle(assoc, piece);
    retire(assoc, piece->message);
    piece->error = (uint8_t)why;
    if (assoc->settings->return_failed) {
        piece->holders++;
        pl_event_push_failed(assoc, &piece->item);
    }
}

void pl_piece_describe(const struct piece *piece, plait_event *event)
{
    const struct message *message = piece->message;
    *event = (plait_event){.type = PLAIT_EVENT_SEND_FAILED, .error = (plait_error)piece->error};
    event->as.message = (plait_message){
        .data = piece->data,
        .size = piece->size,
        .offset = piece->offset,
        .ppid = message->ppid,
        .sequence = message->started ? message->mid : 0,
        .tsn = message->started ? (uint32_t)message->first_tsn : 0,
        .stream = message->stream_id,
        .unordered = message->flags & PLAIT_SEND_UNORDERED,
        .last = piece->flags & PIECE_LAST,
        .was_sent = message->started,
        .policy = (plait_policy)message->policy,
        .limit = message->limit,
        .tag = message->tag,
    };
}
