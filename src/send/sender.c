/* The sender's own life, its streams and its ring. */
#include "assoc/assoc.h"

enum { FIRST_RING_SIZE = 4, MIN_FRAGMENT = 512 };

void pl_sender_init(struct assoc *assoc)
{
    struct sender *sender = &assoc->sender;
    list_init(&sender->unstamped);
    list_init(&sender->droppable);
    sender->stream_count = assoc->settings->streams_out;
    sender->buffer = assoc->settings->send_buffer;
    sender->peer_buffer = UINT32_MAX;
    pl_sender_set_tsn(assoc, 0);
}

/* Nothing may be outstanding. The unwrapped count only ever moves forward. */
void pl_sender_set_tsn(struct assoc *assoc, uint32_t next_tsn)
{
    struct sender *sender = &assoc->sender;
    sender->next = (sender->next & ~(tsn_t)UINT32_MAX) + tsn_first(next_tsn);
    sender->acked = sender->skip_to = sender->next - 1;
    sender->gaps.count = sender->resends.count = 0;
    sender->tail_probe = 0;
    sender->horizon = NO_HORIZON;
}

void pl_sender_start(struct assoc *assoc, uint16_t streams, uint32_t peer_window)
{
    struct sender *sender = &assoc->sender;
    sender->stream_count = streams;
    sender->peer_window = sender->peer_buffer = peer_window;
    pl_sender_resize(assoc);
}

static void fail_stream(struct assoc *assoc, struct out_stream *stream, plait_error why)
{
    if (stream->open) {
        pl_queue_close_message(assoc, stream);
        stream->broken = (uint8_t)why;
    }
    while (stream_head(stream))
        pl_queue_fail(assoc, stream, stream_head(stream), why);
    pl_heap_remove(&assoc->sender.scheduled, &stream->node);
}

void pl_sender_establish(struct assoc *assoc)
{
    struct sender *sender = &assoc->sender;
    sender->burst_credit = assoc->settings->max_burst;
    OUT_STREAMS_EACH (stream, sender) {
        if (stream->id >= sender->stream_count)
            fail_stream(assoc, stream, PLAIT_ERR_STREAM);
    }
    if (sender->streams.count) {
        pl_buffer_review(assoc);
        assoc_plan_trim(assoc);
    }
}

void pl_sender_resize(struct assoc *assoc)
{
    struct sender *sender = &assoc->sender;
    sender->header_size = (uint32_t)data_header_size(assoc_interleaves(assoc));
    uint32_t overhead = COMMON_HEADER_SIZE + sender->header_size;
    if (type_set_has(assoc->auth.peer_chunks, assoc_data_type(assoc)))
        overhead += assoc->auth.chunk_size;
    uint32_t most = MAX(assoc->packet_size, overhead + 4) - overhead;
    /* On a link with a huge MTU, the peer's window must still hold a chunk or two. */
    if (most > sender->peer_buffer)
        most = MAX(sender->peer_buffer / 2 & ~3U, MIN_FRAGMENT);
    sender->max_payload =
        MIN(most, assoc->settings->max_fragment ? assoc->settings->max_fragment : most);
}

static void free_ring(struct assoc *assoc)
{
    struct sender *sender = &assoc->sender;
    if (sender->ring)
        block_give(memory_of(assoc), sender->ring, sender->ring_size * sizeof *sender->ring);
    sender->ring = NULL;
    sender->ring_size = 0;
}

static void free_arrays(struct assoc *assoc)
{
    struct sender *sender = &assoc->sender;
    struct memory *memory = memory_of(assoc);
    free_ring(assoc);
    pl_free(memory, sender->resends.items, sender->resends.capacity * sizeof(struct resend));
    sender->resends = (struct resend_log){0};
    pl_ranges_clear(memory, &sender->gaps);
    pl_heap_clear(memory, &sender->scheduled);
    pl_buffer_reset(assoc);
}

void pl_sender_trim(struct assoc *assoc)
{
    if (sender_dry(&assoc->sender))
        free_arrays(assoc);
}

/* After a message or two there is little to keep, and the next association can have it warm. */
void pl_sender_rest(struct assoc *assoc)
{
    struct sender *sender = &assoc->sender;
    if (sender->ring_size > FIRST_RING_SIZE || sender->scheduled.capacity > HEAP_FIRST_CAPACITY ||
        sender->resends.capacity || sender->gaps.capacity || sender->buffer_growth) {
        assoc_plan_trim(assoc);
        return;
    }
    free_ring(assoc);
    pl_heap_clear(memory_of(assoc), &sender->scheduled);
}

static void fail_outstanding(struct assoc *assoc, plait_error why)
{
    struct sender *sender = &assoc->sender;
    for (; sender_outstanding(sender); sender->acked++) {
        const struct chunk *chunk = chunk_at(sender, sender->acked + 1);
        if (chunk->state == CHUNK_SKIPPED)
            continue;
        if (chunk->piece->sent == chunk->piece->size)
            pl_piece_fail(assoc, chunk->piece, why);
        pl_piece_release(assoc, chunk->piece);
    }
}

static void init_stream(struct out_stream *stream, uint16_t id)
{
    *stream =
        (struct out_stream){.entry = stream->entry, .id = id, .low_water = PLAIT_NO_LOW_WATER};
    list_init(&stream->queue);
}

/* After a restart, a stream whose open message was cut off stays, to say so to the next send. */
static void free_streams(struct assoc *assoc)
{
    struct table *streams = &assoc->sender.streams;
    for (struct entry *at = pl_table_next(streams, NULL), *next; at; at = next) {
        struct out_stream *stream = CONTAINER_OF(at, struct out_stream, entry);
        uint8_t broken = stream->broken;
        next = pl_table_next(streams, at);
        pl_free(memory_of(assoc), stream->abandoned, sizeof *stream->abandoned);
        if (broken && !assoc_closed(assoc)) {
            init_stream(stream, stream->id);
            stream->broken = broken;
        } else {
            pl_table_remove(streams, at);
            pl_free(memory_of(assoc), stream, sizeof *stream);
        }
    }
    if (!streams->count)
        pl_table_clear(memory_of(assoc), streams);
}

void pl_sender_clear(struct assoc *assoc, plait_error why)
{
    struct sender *sender = &assoc->sender;
    OUT_STREAMS_EACH (stream, sender)
        stream->low_water = PLAIT_NO_LOW_WATER;
    fail_outstanding(assoc, why);
    OUT_STREAMS_EACH (stream, sender)
        fail_stream(assoc, stream, why);
    free_streams(assoc);
    free_arrays(assoc);
    pl_buffer_unblock(assoc);
    assoc->inbox.signals &= (uint8_t)~SIGNAL_DRY;
    struct sender old = *sender;
    *sender = (struct sender){.streams = old.streams};
    pl_sender_init(assoc);
    pl_sender_set_tsn(assoc, (uint32_t)old.next);
    sender->stream_count = old.stream_count;
}

static uint32_t hash_stream(const struct assoc *assoc, uint32_t id)
{
    return hash_words(&assoc->ep->hash_key, &id, 1);
}

struct out_stream *pl_out_stream_find(struct assoc *assoc, uint16_t id)
{
    struct sender *sender = &assoc->sender;
    if (LIKELY(sender->recent && sender->recent->id == id))
        return sender->recent;
    for (struct entry *at = table_chain(&sender->streams, hash_stream(assoc, id)); at;
         at = at->next) {
        struct out_stream *stream = CONTAINER_OF(at, struct out_stream, entry);
        if (stream->id == id)
            return sender->recent = stream;
    }
    return NULL;
}

RARE static struct out_stream *new_stream(struct assoc *assoc, uint16_t id)
{
    struct out_stream *stream = pl_alloc_zeroed(memory_of(assoc), sizeof *stream);
    if (!stream)
        return NULL;
    init_stream(stream, id);
    pl_table_insert(memory_of(assoc), &assoc->sender.streams, &stream->entry,
                    hash_stream(assoc, id));
    if (assoc_resets_all(assoc))
        pl_reset_join_all(assoc, stream);
    return stream;
}

struct out_stream *pl_out_stream_get(struct assoc *assoc, uint16_t id)
{
    struct out_stream *stream = pl_out_stream_find(assoc, id);
    return LIKELY(stream) ? stream : new_stream(assoc, id);
}

NOINLINE static bool grow_ring(struct assoc *assoc)
{
    struct sender *sender = &assoc->sender;
    uint32_t size = sender->ring_size ? 2 * sender->ring_size : FIRST_RING_SIZE;
    struct chunk *ring = block_take(memory_of(assoc), size * sizeof *ring);
    if (!ring) {
        pl_assoc_out_of_memory(assoc);
        return false;
    }
    for (tsn_t tsn = sender->acked + 1; tsn < sender->next; tsn++)
        ring[tsn & (size - 1)] = *chunk_at(sender, tsn);
    free_ring(assoc);
    sender->ring = ring;
    sender->ring_size = size;
    return true;
}

struct chunk *pl_chunk_push(struct assoc *assoc)
{
    struct sender *sender = &assoc->sender;
    if (UNLIKELY(sender->next - sender->acked > sender->ring_size) && !grow_ring(assoc))
        return NULL;
    return chunk_at(sender, sender->next++);
}

#if defined(PLAIT_CHECK_INVARIANTS)
/* Recounts what the hot paths keep by increments. Only small flights, to stay quick. */
void pl_sender_check(const struct assoc *assoc)
{
    const struct sender *sender = &assoc->sender;
    assert(sender->unsent <= sender->buffered);
    PATHS_EACH (path, assoc)
        assert((path->in_flight > 0) == (path->retransmit_timer != PLAIT_NEVER));
    if (sender->next - sender->acked > 64)
        return;
    uint32_t counts[CHUNK_SKIPPED + 1] = {0};
    uint32_t unacked = 0;
    uint32_t in_flight = 0;
    for (tsn_t tsn = sender->acked + 1; tsn < sender->next; tsn++) {
        const struct chunk *chunk = chunk_at(sender, tsn);
        counts[chunk->state]++;
        unacked += chunk->state == CHUNK_IN_FLIGHT || chunk->state == CHUNK_LOST ? chunk->size : 0;
        in_flight += chunk->state == CHUNK_IN_FLIGHT ? chunk_cost(sender, chunk) : 0;
        assert(chunk->state != CHUNK_LOST || tsn >= sender->first_lost);
        assert(chunk->state != CHUNK_GAP_ACKED || pl_ranges_has(&sender->gaps, tsn));
    }
    PATHS_EACH (path, assoc)
        in_flight -= path->in_flight;
    assert(in_flight == 0 && unacked == sender->unacked);
    assert(counts[CHUNK_LOST] == sender->lost_count);
    assert(counts[CHUNK_SKIPPED] == sender->skipped_count);
}
#endif
