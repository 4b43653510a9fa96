/* Turns fragments into messages, and delivers each in its turn (RFC 9260 sections 6.6 and 6.9). */
#include "assoc/assoc.h"
#include "receive/segment.h"

enum { SKIPPED_MID_RANGE = 1 << 24 };

uint32_t pl_turns_until(const struct assoc *assoc, const struct in_stream *stream, uint32_t mid)
{
    uint32_t turns = mid - stream->next_mid;
    return assoc_interleaves(assoc) ? turns : (uint16_t)turns;
}

uint32_t pl_delivery_point(const struct assoc *assoc)
{
    uint32_t point = assoc->settings->partial_delivery_point;
    return point ? MIN(point, assoc->receiver.buffer) : assoc->settings->receive_buffer / 2;
}

static void take_turn(const struct assoc *assoc, struct in_stream *stream, uint32_t mid)
{
    stream->next_mid = assoc_interleaves(assoc) ? mid + 1 : (uint16_t)(mid + 1);
}

/* Whether the caller could not tell this stream's next message from the one that it is reading. */
static bool is_blocked(const struct assoc *assoc, const struct in_stream *stream, bool unordered)
{
    return UNLIKELY(assoc->receiver.partials) &&
           (!assoc_interleaves(assoc) || stream->partial[unordered]);
}

static void hand_over(struct assoc *assoc, struct block *block)
{
    assoc->receiver.unread += block->size;
    assoc->counters.messages_received += block->last;
    pl_event_push_message(assoc, &block->item);
}

static void deliver_whole(struct assoc *assoc, const struct in_stream *stream, struct block *block)
{
    if (is_blocked(assoc, stream, block->unordered))
        item_queue_push(&assoc->receiver.behind_partial, &block->item);
    else
        hand_over(assoc, block);
}

static void end_partial(struct assoc *assoc, const struct segment *segment)
{
    struct receiver *receiver = &assoc->receiver;
    struct item_queue waiting = receiver->behind_partial;
    segment->stream->partial[segment->unordered] = false;
    receiver->partials--;
    receiver->behind_partial.first = NULL;
    while (waiting.first) {
        struct block *block = CONTAINER_OF(item_queue_pop(&waiting), struct block, item);
        deliver_whole(assoc, pl_in_stream_find(assoc, block->stream), block);
    }
}

static struct block *take_labelled(struct assoc *assoc, struct segment *segment)
{
    struct block *block = pl_segment_take(assoc, segment);
    if (!block)
        return NULL;
    block->offset = segment->delivered;
    block->ppid = segment->ppid;
    block->mid = segment->mid;
    block->tsn = segment->tsn;
    block->stream = segment->stream->id;
    block->path_id = assoc->receiver.path_id;
    block->unordered = segment->unordered;
    block->last = segment->ends;
    return block;
}

void pl_deliver_segment(struct assoc *assoc, struct segment *segment)
{
    if (segment->first != segment->last)
        assoc->receiver.size_hint = (uint32_t)MIN(segment->delivered + segment->size, UINT32_MAX);
    struct block *block = take_labelled(assoc, segment);
    if (!block) {
        pl_discard_segment(assoc, segment);
        return;
    }
    if (segment->delivered) {
        hand_over(assoc, block);
        end_partial(assoc, segment);
    } else {
        deliver_whole(assoc, segment->stream, block);
    }
    pl_segment_free(assoc, segment);
}

void pl_discard_segment(struct assoc *assoc, struct segment *segment)
{
    if (segment->delivered) {
        plait_event event = {.type = PLAIT_EVENT_PARTIAL_ABORTED};
        event.as.message = (plait_message){
            .offset = segment->delivered,
            .ppid = segment->ppid,
            .sequence = segment->mid,
            .tsn = segment->tsn,
            .stream = segment->stream->id,
            .unordered = segment->unordered,
        };
        pl_event_post(assoc, &event, NO_BYTES);
        end_partial(assoc, segment);
    }
    pl_segment_free(assoc, segment);
}

static bool has_turn(const struct segment *segment)
{
    return segment->begins && (segment->unordered || segment->mid == segment->stream->next_mid);
}

/* Without interleaving, pieces hold up every other message, so they begin only when no earlier
 * message can be missing. */
static bool may_deliver_piece(const struct assoc *assoc, const struct segment *segment)
{
    if (segment->delivered)
        return segment->size > 0;
    return has_turn(segment) && !is_blocked(assoc, segment->stream, segment->unordered) &&
           (assoc_interleaves(assoc) ||
            serial_diff(segment->last, (uint32_t)assoc->receiver.cumulative) <= 0);
}

static void deliver_piece(struct assoc *assoc, struct segment *segment)
{
    struct block *block = take_labelled(assoc, segment);
    if (!block)
        return;
    if (!segment->delivered) {
        segment->stream->partial[segment->unordered] = true;
        assoc->receiver.partials++;
    }
    segment->delivered += block->size;
    hand_over(assoc, block);
}

/* True if it was an ordered message and is done, so that its successor's turn has come. */
static bool deliver_if_ready(struct assoc *assoc, struct segment *segment)
{
    if (!segment->ends) {
        if (UNLIKELY(segment->size >= pl_delivery_point(assoc)) &&
            may_deliver_piece(assoc, segment))
            deliver_piece(assoc, segment);
        return false;
    }
    if (!has_turn(segment))
        return false;
    bool ordered = !segment->unordered;
    if (ordered)
        take_turn(assoc, segment->stream, segment->mid);
    pl_deliver_segment(assoc, segment);
    return ordered;
}

void pl_deliver_in_turn(struct assoc *assoc, struct in_stream *stream)
{
    struct fragment next = {.stream = stream->id};
    struct segment *segment;
    do {
        next.mid = stream->next_mid;
        segment = pl_segment_find(assoc, BY_TURN, &next, 0);
    } while (segment && deliver_if_ready(assoc, segment));
}

void pl_reassembly_relieve(struct assoc *assoc)
{
    struct receiver *receiver = &assoc->receiver;
    /* The search is repeated only after the cumulative TSN has moved. */
    if (LIKELY(pl_window(receiver) >= MIN(assoc->packet_size, receiver->buffer / 4)) ||
        receiver->relieved_at == receiver->cumulative)
        return;
    receiver->relieved_at = receiver->cumulative;
    LIST_EACH (at, &receiver->segments) {
        struct segment *segment = CONTAINER_OF(at, struct segment, link);
        if (!segment->ends && may_deliver_piece(assoc, segment))
            deliver_piece(assoc, segment);
    }
}

static bool belongs(const struct segment *segment, const struct in_stream *stream,
                    const struct fragment *fragment)
{
    bool unordered = fragment->flags & DATA_UNORDERED;
    return segment->stream == stream && segment->unordered == unordered &&
           (unordered || segment->mid == fragment->mid);
}

/* A straggler of a message that the peer has told us to skip. */
static bool was_skipped(const struct assoc *assoc, const struct in_stream *stream,
                        const struct fragment *fragment)
{
    bool interleaved = assoc_interleaves(assoc);
    if (fragment->flags & DATA_UNORDERED)
        return interleaved && in_stream_skips(&assoc->receiver, stream, true) &&
               stream->skip_through[1] - fragment->mid < SKIPPED_MID_RANGE;
    uint32_t turns = pl_turns_until(assoc, stream, fragment->mid);
    if (interleaved)
        return turns > INT32_MAX;
    /* Each message before it would need a TSN beyond the cumulative one. */
    return turns >= DOUBTFUL_TURNS &&
           serial_diff(fragment->tsn, (uint32_t)assoc->receiver.cumulative) <= (int32_t)turns;
}

/* The segment that this fragment continues, or a new one. NULL if the fragment is of no use. */
static struct segment *segment_for(struct assoc *assoc, struct in_stream *stream,
                                   const struct fragment *fragment)
{
    bool begins = fragment->flags & DATA_BEGIN;
    struct segment *segment =
        begins ? NULL : pl_segment_find(assoc, BY_LAST, fragment, fragment->fsn - 1);
    if (segment && !belongs(segment, stream, fragment)) {
        pl_assoc_violated(assoc, "the fragments of a message disagree");
        return NULL;
    }
    if (LIKELY(segment)) {
        pl_segment_heat(assoc, segment);
        return segment;
    }
    bool orphan = !begins && !assoc_interleaves(assoc) &&
                  serial_diff(fragment->tsn, (uint32_t)assoc->receiver.cumulative) <= 0;
    if (!orphan && !was_skipped(assoc, stream, fragment))
        return pl_segment_new(assoc, stream, fragment);
    assoc->counters.dropped_chunks++;
    return NULL;
}

static void add_fragment(struct assoc *assoc, struct in_stream *stream,
                         const struct fragment *fragment)
{
    struct segment *segment = segment_for(assoc, stream, fragment);
    if (!segment)
        return;
    if (!pl_segment_append(assoc, segment, fragment)) {
        pl_discard_segment(assoc, segment);
        return;
    }
    struct segment *next = segment->ends || !assoc->receiver.index.count
                               ? NULL
                               : pl_segment_find(assoc, BY_FIRST, fragment, fragment->fsn + 1);
    if (next && next != segment) {
        if (!belongs(next, stream, fragment)) {
            pl_assoc_violated(assoc, "the fragments of a message disagree");
            return;
        }
        pl_segment_join(assoc, segment, next);
    }
    if (deliver_if_ready(assoc, segment) && !list_empty(&assoc->receiver.segments))
        pl_deliver_in_turn(assoc, stream);
}

/* The short path: a whole message whose turn it is. */
static void deliver_at_once(struct assoc *assoc, struct in_stream *stream,
                            const struct fragment *fragment, bool unordered)
{
    struct receiver *receiver = &assoc->receiver;
    struct block *block = pl_block_new(assoc, fragment->payload.size);
    if (UNLIKELY(!block))
        return;
    block->offset = 0;
    block->size = (uint32_t)fragment->payload.size;
    block->ppid = fragment->ppid;
    block->mid = fragment->mid;
    block->tsn = fragment->tsn;
    block->stream = fragment->stream;
    block->path_id = receiver->path_id;
    block->unordered = unordered;
    block->last = true;
    memcpy(block->data, fragment->payload.data, fragment->payload.size);
    receiver->held += block->size;
    deliver_whole(assoc, stream, block);
    if (unordered)
        return;
    take_turn(assoc, stream, fragment->mid);
    if (UNLIKELY(!list_empty(&receiver->segments)))
        pl_deliver_in_turn(assoc, stream);
}

/* The other short path: the next middle fragment of the only message in progress. */
static bool extend_hot(struct assoc *assoc, const struct fragment *fragment)
{
    struct segment *hot = assoc->receiver.hot;
    if (!hot || assoc->receiver.index.count || hot->ends || hot->last + 1 != fragment->fsn ||
        hot->mid != fragment->mid || hot->stream->id != fragment->stream ||
        !belongs(hot, hot->stream, fragment))
        return false;
    if (pl_segment_append(assoc, hot, fragment))
        (void)deliver_if_ready(assoc, hot);
    return true;
}

bool pl_reassemble(struct assoc *assoc, const struct fragment *fragment)
{
    const uint8_t whole = DATA_BEGIN | DATA_END;
    if (!(fragment->flags & whole) && extend_hot(assoc, fragment))
        return true;
    struct in_stream *stream = pl_in_stream_get(assoc, fragment->stream);
    bool unordered = fragment->flags & DATA_UNORDERED;
    if (UNLIKELY(!stream))
        return false;
    if ((fragment->flags & whole) == whole &&
        (unordered || (fragment->mid == stream->next_mid && !stream->partial[0])))
        deliver_at_once(assoc, stream, fragment, unordered);
    else
        add_fragment(assoc, stream, fragment);
    return false;
}
