/* plait_send(): from the caller's bytes to a stream's queue. */
#include "assoc/assoc.h"

enum {
    ALL_SEND_FLAGS = 2 * PLAIT_SEND_WITH_KEY - 1,
    /* With none of these, and no policy or path, a send needs no further checks. */
    UNUSUAL_FLAGS =
        ~(PLAIT_SEND_UNORDERED | PLAIT_SEND_ACK_NOW | PLAIT_SEND_NO_BUNDLE | PLAIT_SEND_HOLD)
};

static uint64_t rank_of(unsigned policy, uint32_t limit)
{
    return policy == PLAIT_POLICY_PRIORITY ? (uint64_t)limit + 1 : 0;
}

static void begin_message(struct assoc *assoc, struct message *message, struct out_stream *stream,
                          const plait_send_options *options)
{
    message->stream = stream;
    message->serial = assoc->sender.next_serial++;
    message->tag = options->tag;
    message->buffered = 0;
    message->pieces = 0;
    message->ppid = options->ppid;
    message->limit = options->limit;
    message->stream_id = stream->id;
    message->flags = options->flags;
    message->path_id = 0;
    message->policy = (uint8_t)options->policy;
    message->started = message->finished = false;
    assoc->counters.messages_sent++;
    if (UNLIKELY(options->policy))
        pl_abandon_enrol(assoc, message);
    if (UNLIKELY(options->path))
        message->path_id = pl_path_find(assoc, options->path)->id;
    if (UNLIKELY(options->flags & PLAIT_SEND_WITH_KEY)) {
        message->key = options->key;
        pl_key_hold(&assoc->auth.keys, options->key);
    }
}

NOINLINE static void copy_large(uint8_t *to, struct span from)
{
    const size_t slice = 64 << 10;
    for (size_t done = 0; done < from.size; done += slice) {
        size_t size = MIN(slice, from.size - done);
        prefetch_pages(to + done, size);
        prefetch_pages(from.data + done, size);
        memcpy(to + done, from.data + done, size);
    }
}

/* Allocates before it asks for room, since making room may abandon other messages. */
static plait_error new_piece(struct assoc *assoc, struct out_stream *stream, uint64_t rank,
                             struct span data, struct piece **made)
{
    struct sender *sender = &assoc->sender;
    struct memory *memory = memory_of(assoc);
    if (UNLIKELY(data.size > assoc->settings->send_buffer_max))
        return PLAIT_ERR_TOO_LARGE;
    if (UNLIKELY(sender->scheduled.capacity < sender->streams.count) &&
        !pl_heap_reserve(memory, &sender->scheduled, sender->streams.count))
        return PLAIT_ERR_MEMORY;
    struct piece *piece = block_take(memory, sizeof *piece + data.size);
    if (UNLIKELY(!piece))
        return PLAIT_ERR_MEMORY;
    uint8_t flags = 0;
    plait_error error = pl_buffer_admit(assoc, stream, rank, data.size, &flags);
    if (UNLIKELY(error)) {
        block_give(memory, piece, sizeof *piece + data.size);
        return error;
    }
    piece->offset = 0;
    piece->size = (uint32_t)data.size;
    piece->sent = 0;
    piece->holders = 1;
    piece->flags = flags;
    if (LIKELY(data.size <= PAGE_BYTES))
        memcpy(piece->data, data.data, data.size);
    else
        copy_large(piece->data, data);
    *made = piece;
    return PLAIT_OK;
}

static void enqueue(struct assoc *assoc, struct out_stream *stream, struct piece *piece,
                    unsigned send_flags)
{
    struct sender *sender = &assoc->sender;
    if (send_flags & PLAIT_SEND_ACK_NOW)
        piece->flags |= PIECE_ACK_NOW;
    if (UNLIKELY(piece->flags & PIECE_URGENT))
        sender->urgent += piece->size;
    piece->message->buffered += piece->size;
    stream->buffered += piece->size;
    sender->buffered += piece->size;
    sender->unsent += piece->size;
    list_append(&stream->queue, &piece->link);
}

static plait_error send_whole(struct assoc *assoc, struct out_stream *stream,
                              const plait_send_options *options, struct span data)
{
    struct piece *piece;
    plait_error error =
        new_piece(assoc, stream, rank_of(options->policy, options->limit), data, &piece);
    if (UNLIKELY(error))
        return error;
    piece->message = &piece->own;
    piece->flags |= PIECE_LAST;
    begin_message(assoc, &piece->own, stream, options);
    enqueue(assoc, stream, piece, options->flags);
    return PLAIT_OK;
}

static void add_piece(struct assoc *assoc, struct out_stream *stream, struct piece *piece,
                      unsigned send_flags)
{
    piece->message = stream->open;
    piece->offset = stream->open_size;
    stream->open->pieces++;
    stream->open_size += piece->size;
    enqueue(assoc, stream, piece, send_flags);
}

static plait_error send_first_piece(struct assoc *assoc, struct out_stream *stream,
                                    const plait_send_options *options, struct span data)
{
    if (stream->flow_limit && options->total_size > stream->flow_limit)
        return PLAIT_ERR_TOO_LARGE;
    struct message *message = block_take(memory_of(assoc), sizeof *message);
    if (!message)
        return PLAIT_ERR_MEMORY;
    struct piece *piece;
    plait_error error =
        new_piece(assoc, stream, rank_of(options->policy, options->limit), data, &piece);
    if (error) {
        block_give(memory_of(assoc), message, sizeof *message);
        return error;
    }
    begin_message(assoc, message, stream, options);
    message->pieces = 1;
    stream->open = message;
    stream->open_size = 0;
    stream->open_total = options->total_size;
    assoc->sender.open_messages++;
    add_piece(assoc, stream, piece, options->flags);
    return PLAIT_OK;
}

void pl_queue_close_message(struct assoc *assoc, struct out_stream *stream)
{
    struct message *message = stream->open;
    stream->open = NULL;
    assoc->sender.open_messages--;
    if (stream->reset_after_open) {
        stream->reset_after_open = false;
        stream->queued_resets--;
        pl_reset_mark(assoc, stream);
    }
    pl_message_release(assoc, message);
}

static plait_error send_next_piece(struct assoc *assoc, struct out_stream *stream,
                                   unsigned send_flags, struct span data)
{
    uint64_t size = stream->open_size + data.size;
    bool last = stream->open_total ? size == stream->open_total : !(send_flags & PLAIT_SEND_MORE);
    if ((stream->open_total && size > stream->open_total) ||
        (stream->flow_limit && data.size && size > stream->flow_limit && !stream->open->started))
        return PLAIT_ERR_TOO_LARGE;
    if (data.size == 0 && !last)
        return PLAIT_ERR_ARGUMENT;
    if (data.size) {
        struct piece *piece;
        uint64_t rank = rank_of(stream->open->policy, stream->open->limit);
        plait_error error = new_piece(assoc, stream, rank, data, &piece);
        if (error)
            return error;
        add_piece(assoc, stream, piece, send_flags);
    }
    if (last) {
        struct piece *tail = CONTAINER_OF(stream->queue.prev, struct piece, link);
        tail->flags |= PIECE_LAST | (send_flags & PLAIT_SEND_ACK_NOW ? PIECE_ACK_NOW : 0);
        pl_queue_close_message(assoc, stream);
    }
    return PLAIT_OK;
}

static plait_error check_options(struct assoc *assoc, const plait_send_options *options,
                                 size_t size)
{
    if (size == 0 || (options->flags & ~ALL_SEND_FLAGS) ||
        (unsigned)options->policy > PLAIT_POLICY_PRIORITY)
        return PLAIT_ERR_ARGUMENT;
    if (assoc->shutdown_wanted || assoc->state > PLAIT_STATE_ESTABLISHED)
        return PLAIT_ERR_STATE;
    if (options->policy > PLAIT_POLICY_LIFETIME && !assoc_has(assoc, PLAIT_EXT_PARTIAL_RELIABILITY))
        return PLAIT_ERR_NOT_SUPPORTED;
    if (options->total_size && size > options->total_size)
        return PLAIT_ERR_TOO_LARGE;
    if ((options->flags & PLAIT_SEND_NO_FRAGMENT) &&
        (MAX(size, options->total_size) > assoc->sender.max_payload))
        return PLAIT_ERR_TOO_LARGE;
    if (options->path && !pl_path_find(assoc, options->path))
        return PLAIT_ERR_ADDRESS;
    if ((options->flags & PLAIT_SEND_WITH_KEY) && !pl_key_usable(&assoc->auth.keys, options->key))
        return PLAIT_ERR_KEY;
    return PLAIT_OK;
}

NOINLINE static plait_error send_unusual(struct assoc *assoc, struct out_stream *stream,
                                         const plait_send_options *options, struct span data)
{
    plait_error error = (plait_error)stream->broken;
    stream->broken = PLAIT_OK;
    if (error)
        return error;
    if (stream->open)
        return send_next_piece(assoc, stream, options->flags, data);
    error = check_options(assoc, options, data.size);
    if (error)
        return error;
    bool whole = options->total_size ? data.size == options->total_size
                                     : !(options->flags & PLAIT_SEND_MORE);
    return whole ? send_whole(assoc, stream, options, data)
                 : send_first_piece(assoc, stream, options, data);
}

plait_error pl_out_stream_named(plait_endpoint *ep, plait_assoc handle, uint16_t id,
                                struct assoc **assoc, struct out_stream **stream)
{
    plait_error error = pl_assoc_any(ep, handle, assoc);
    if (UNLIKELY(error))
        return error;
    if (UNLIKELY(ep->registry.recent_sender != handle)) {
        ep->registry.recent_sender = handle;
        assoc_prefetch(*assoc);
        assoc_prefetch_parts(*assoc);
    }
    if (UNLIKELY(assoc_closed(*assoc)))
        return PLAIT_ERR_CLOSED;
    if (UNLIKELY(id >= (*assoc)->sender.stream_count))
        return PLAIT_ERR_STREAM;
    *stream = pl_out_stream_get(*assoc, id);
    return LIKELY(*stream) ? PLAIT_OK : PLAIT_ERR_MEMORY;
}

static bool is_usual(const struct assoc *assoc, const struct out_stream *stream,
                     const plait_send_options *options, size_t size)
{
    return assoc->state == PLAIT_STATE_ESTABLISHED && size && !stream->open && !stream->broken &&
           !((options->flags & (unsigned)UNUSUAL_FLAGS) | options->policy | options->total_size) &&
           !options->path;
}

plait_error plait_send(plait_endpoint *ep, plait_assoc handle, const plait_send_options *options,
                       const void *data, size_t size)
{
    static const plait_send_options none;
    struct assoc *assoc;
    struct out_stream *stream;
    options = options ? options : &none;
    if (UNLIKELY(!SIZED_OK(options) || (size && !data)))
        return PLAIT_ERR_ARGUMENT;
    plait_error error = pl_out_stream_named(ep, handle, options->stream, &assoc, &stream);
    if (UNLIKELY(error))
        return error;
    struct span bytes = {data, size};
    error = LIKELY(is_usual(assoc, stream, options, size))
                ? send_whole(assoc, stream, options, bytes)
                : send_unusual(assoc, stream, options, bytes);
    if (UNLIKELY(error)) {
        /* A full buffer must drain, whatever was being held back. */
        if (assoc_closed(assoc) || (error == PLAIT_ERR_AGAIN && assoc->sender.corked)) {
            assoc->sender.corked = false;
            pl_assoc_settle(assoc);
        }
        return error;
    }
    assoc->sender.corked = options->flags & PLAIT_SEND_HOLD;
    assoc->sender.burst_credit = MAX(assoc->sender.burst_credit, assoc->settings->max_burst);
    if (!stream->node.position)
        pl_scheduler_update(assoc, stream);
    pl_assoc_settle(assoc);
    return PLAIT_OK;
}

void pl_queue_remove(struct assoc *assoc, struct out_stream *stream, struct piece *piece)
{
    struct link *before = piece->link.prev;
    list_remove(&piece->link);
    if (LIKELY(!(piece->flags & PIECE_RESET_AFTER)))
        return;
    stream->queued_resets--;
    if (before == &stream->queue) {
        pl_reset_ready(assoc, stream);
        return;
    }
    struct piece *heir = CONTAINER_OF(before, struct piece, link);
    stream->queued_resets += !(heir->flags & PIECE_RESET_AFTER);
    heir->flags |= PIECE_RESET_AFTER;
}

void pl_queue_fail(struct assoc *assoc, struct out_stream *stream, struct piece *piece,
                   plait_error why)
{
    assoc->sender.unsent -= piece->size - piece->sent;
    pl_queue_remove(assoc, stream, piece);
    pl_piece_fail(assoc, piece, why);
    pl_piece_release(assoc, piece);
}

plait_error plait_cancel_message(plait_endpoint *ep, plait_assoc handle, uint16_t id)
{
    struct assoc *assoc;
    struct out_stream *stream;
    plait_error error = pl_out_stream_named(ep, handle, id, &assoc, &stream);
    if (error)
        return error;
    if (!stream->open && !stream->broken)
        return PLAIT_ERR_STATE;
    if (stream->open && stream->open->started && !assoc_has(assoc, PLAIT_EXT_PARTIAL_RELIABILITY))
        return PLAIT_ERR_NOT_SUPPORTED;
    if (stream->open)
        pl_abandon(assoc, stream->open, PLAIT_ERR_ABANDONED);
    stream->broken = PLAIT_OK;
    pl_assoc_settle(assoc);
    return PLAIT_OK;
}

plait_error plait_set_stream_low_water(plait_endpoint *ep, plait_assoc handle, uint16_t id,
                                       uint32_t bytes)
{
    struct assoc *assoc;
    struct out_stream *stream;
    plait_error error = pl_out_stream_named(ep, handle, id, &assoc, &stream);
    if (!error)
        stream->low_water = bytes;
    return error;
}
