/* The six stream schedulers of RFC 8260 section 3. Each is only a way to key one heap of the
 * streams that have something to send; the least key goes next. */
#include "assoc/assoc.h"

enum { PRIORITY_SHIFT = 48, WEIGHT_SCALE = 1 << 16 };

static bool can_send(const struct sender *sender, const struct out_stream *stream)
{
    const struct piece *head = stream_head(stream);
    return head && stream->reset == RESET_NONE && piece_sendable(stream, head) &&
           (!sender->holding || head->message->started);
}

/* The key of a stream that has just become ready, or has just had its turn. */
static uint64_t next_key(struct assoc *assoc, struct out_stream *stream)
{
    struct sender *sender = &assoc->sender;
    switch (assoc->settings->scheduler) {
    case PLAIT_SCHEDULER_FIRST_COME:
        return stream_head(stream)->message->serial;
    case PLAIT_SCHEDULER_PRIORITY: /* in turn among equals */
        return (uint64_t)stream->value << PRIORITY_SHIFT |
               (++sender->turn & ((1ULL << PRIORITY_SHIFT) - 1));
    case PLAIT_SCHEDULER_FAIR_CAPACITY:
    case PLAIT_SCHEDULER_WEIGHTED_FAIR: /* a stream saves up nothing while it is idle */
        return stream->virtual_time = MAX(stream->virtual_time, sender->virtual_time);
    default:
        return ++sender->turn;
    }
}

struct out_stream *pl_scheduler_pick(const struct sender *sender)
{
    if (sender->locked)
        return sender->locked->node.position ? sender->locked : NULL;
    if (!sender->scheduled.count)
        return NULL;
    return CONTAINER_OF(sender->scheduled.slots[0].node, struct out_stream, node);
}

void pl_scheduler_update(struct assoc *assoc, struct out_stream *stream)
{
    struct heap *heap = &assoc->sender.scheduled;
    if (!can_send(&assoc->sender, stream))
        pl_heap_remove(heap, &stream->node);
    else if (LIKELY(heap->count == 1 && stream->node.position))
        heap->slots[0].key = next_key(assoc, stream);
    else
        pl_heap_set(heap, &stream->node, next_key(assoc, stream));
}

/* Virtual time would wrap after 2^48 bytes; long before, every stream starts level again. */
RARE static void rewind_time(struct assoc *assoc)
{
    assoc->sender.virtual_time = 0;
    OUT_STREAMS_EACH (stream, &assoc->sender)
        stream->virtual_time = 0;
    pl_scheduler_rebuild(assoc);
}

static void charge(struct assoc *assoc, struct out_stream *stream, uint32_t bytes, uint32_t weight)
{
    struct sender *sender = &assoc->sender;
    uint64_t least = sender->scheduled.slots[0].key;
    sender->virtual_time = MAX(sender->virtual_time, least);
    stream->virtual_time += (uint64_t)bytes * WEIGHT_SCALE / weight;
    if (UNLIKELY(stream->virtual_time >> 63))
        rewind_time(assoc);
}

void pl_scheduler_sent(struct assoc *assoc, struct out_stream *stream, uint32_t bytes)
{
    struct sender *sender = &assoc->sender;
    plait_scheduler scheduler = assoc->settings->scheduler;
    /* Without I-DATA the fragments of a message need consecutive TSNs (RFC 9260 section 6.9). */
    sender->locked = stream->sending && !assoc_interleaves(assoc) ? stream : NULL;
    if (scheduler == PLAIT_SCHEDULER_FAIR_CAPACITY)
        charge(assoc, stream, bytes, 1);
    else if (scheduler == PLAIT_SCHEDULER_WEIGHTED_FAIR)
        charge(assoc, stream, bytes, MAX(stream->value, 1));
    else if ((sender->locked || scheduler == PLAIT_SCHEDULER_ROUND_ROBIN_PACKET) &&
             can_send(sender, stream))
        return;
    pl_scheduler_update(assoc, stream);
}

void pl_scheduler_end_packet(struct assoc *assoc, struct out_stream *stream)
{
    if (assoc->settings->scheduler == PLAIT_SCHEDULER_ROUND_ROBIN_PACKET)
        pl_scheduler_update(assoc, stream);
}

void pl_scheduler_rebuild(struct assoc *assoc)
{
    OUT_STREAMS_EACH (stream, &assoc->sender)
        pl_scheduler_update(assoc, stream);
}

plait_error plait_set_stream_value(plait_endpoint *ep, plait_assoc handle, uint16_t id,
                                   uint16_t value)
{
    struct assoc *assoc;
    struct out_stream *stream;
    plait_error error = pl_out_stream_named(ep, handle, id, &assoc, &stream);
    if (error)
        return error;
    stream->value = value;
    pl_scheduler_update(assoc, stream);
    return PLAIT_OK;
}
