/* Takes in DATA and I-DATA chunks (RFC 9260 section 6.2), and keeps the TSN map and the streams. */
#include "assoc/assoc.h"
#include "receive/segment.h"

enum { MAX_TSN_AHEAD = UINT16_MAX /* what a gap block can name */ };

void pl_receiver_init(struct assoc *assoc)
{
    struct receiver *receiver = &assoc->receiver;
    list_init(&receiver->segments);
    receiver->buffer = assoc->settings->receive_buffer;
}

void pl_receiver_start(struct assoc *assoc, uint32_t peer_tsn, uint16_t streams)
{
    struct receiver *receiver = &assoc->receiver;
    receiver->cumulative = tsn_first(peer_tsn) - 1;
    receiver->stream_count = streams;
    receiver->peer_view = receiver->buffer;
    receiver->quick_sacks = QUICK_SACKS_AT_START;
    receiver->read_since = now_of(assoc);
}

void pl_receiver_trim(struct assoc *assoc)
{
    struct receiver *receiver = &assoc->receiver;
    if (receiver->held || receiver->gaps.count || !list_empty(&receiver->segments))
        return;
    pl_ranges_clear(memory_of(assoc), &receiver->gaps);
    pl_table_clear(memory_of(assoc), &receiver->index);
    if (receiver->buffer_growth)
        pl_window_reset(assoc);
}

/* What the caller has yet to read stays, with its share of the window. */
void pl_receiver_clear(struct assoc *assoc)
{
    struct receiver *receiver = &assoc->receiver;
    struct memory *memory = memory_of(assoc);
    while (!list_empty(&receiver->segments))
        pl_discard_segment(assoc, CONTAINER_OF(receiver->segments.next, struct segment, link));
    for (struct entry *at = pl_table_next(&receiver->streams, NULL), *next; at; at = next) {
        next = pl_table_next(&receiver->streams, at);
        pl_free(memory, CONTAINER_OF(at, struct in_stream, entry), sizeof(struct in_stream));
    }
    pl_table_clear(memory, &receiver->streams);
    pl_table_clear(memory, &receiver->index);
    pl_ranges_clear(memory, &receiver->gaps);
    pl_budget_return(assoc->ep, receiver->buffer_growth);
    *receiver = (struct receiver){
        .cumulative = receiver->cumulative,
        .held = receiver->held,
        .unread = receiver->unread,
        .footprint = receiver->footprint,
        .stream_count = receiver->stream_count,
    };
    pl_receiver_init(assoc);
}

static uint32_t hash_stream(const struct assoc *assoc, uint32_t id)
{
    return hash_words(&assoc->ep->hash_key, &id, 1);
}

struct in_stream *pl_in_stream_find(struct assoc *assoc, uint16_t id)
{
    struct receiver *receiver = &assoc->receiver;
    if (LIKELY(receiver->recent && receiver->recent->id == id))
        return receiver->recent;
    for (struct entry *at = table_chain(&receiver->streams, hash_stream(assoc, id)); at;
         at = at->next) {
        struct in_stream *stream = CONTAINER_OF(at, struct in_stream, entry);
        if (stream->id == id)
            return receiver->recent = stream;
    }
    return NULL;
}

RARE struct in_stream *pl_in_stream_new(struct assoc *assoc, uint16_t id)
{
    struct in_stream *stream = pl_alloc_zeroed(memory_of(assoc), sizeof *stream);
    if (!stream)
        return NULL;
    stream->id = id;
    pl_table_insert(memory_of(assoc), &assoc->receiver.streams, &stream->entry,
                    hash_stream(assoc, id));
    return stream;
}

struct in_stream *pl_in_stream_get(struct assoc *assoc, uint16_t id)
{
    struct in_stream *stream = pl_in_stream_find(assoc, id);
    if (UNLIKELY(!stream) && !(stream = pl_in_stream_new(assoc, id)))
        pl_assoc_out_of_memory(assoc);
    return stream;
}

void pl_receiver_advance(struct assoc *assoc, tsn_t tsn)
{
    struct receiver *receiver = &assoc->receiver;
    struct ranges *gaps = &receiver->gaps;
    pl_ranges_drop_through(gaps, tsn);
    if (gaps->count && gaps->items[0].first == tsn + 1) {
        tsn = gaps->items[0].last;
        pl_ranges_drop_through(gaps, tsn);
    }
    receiver->cumulative = tsn;
}

static void note_duplicate(struct assoc *assoc, uint32_t tsn)
{
    struct receiver *receiver = &assoc->receiver;
    assoc->counters.duplicate_chunks++;
    if (receiver->duplicate_count < MAX_DUPLICATES)
        receiver->duplicates[receiver->duplicate_count++] = tsn;
}

/* Any chunk that is not the plain next one is acknowledged at once (sections 6.2 and 6.7). */
NOINLINE static bool record_unusual(struct assoc *assoc, tsn_t tsn)
{
    struct receiver *receiver = &assoc->receiver;
    receiver->sack_now = true;
    if (tsn <= receiver->cumulative || pl_ranges_has(&receiver->gaps, tsn)) {
        note_duplicate(assoc, (uint32_t)tsn);
        return false;
    }
    bool next = tsn == receiver->cumulative + 1;
    bool opens_gap = tsn > receiver_highest(receiver) + 1;
    if (tsn - receiver->cumulative > MAX_TSN_AHEAD || !pl_window_admits(assoc, tsn) ||
        (!next &&
         !pl_ranges_add(memory_of(assoc), &receiver->gaps, tsn, assoc->settings->max_gap_blocks))) {
        assoc->counters.dropped_chunks++;
        return false;
    }
    if (next)
        pl_receiver_advance(assoc, tsn);
    else
        assoc->counters.out_of_order_chunks++;
    if (opens_gap)
        pl_sack_gap_opened(receiver);
    return true;
}

/* Marks the TSN as received, unless the chunk is to be dropped. */
static bool record(struct assoc *assoc, uint32_t wire_tsn)
{
    struct receiver *receiver = &assoc->receiver;
    if (LIKELY(wire_tsn == (uint32_t)receiver->cumulative + 1 && !receiver->gaps.count &&
               window_has_room(receiver))) {
        receiver->cumulative++;
        return true;
    }
    return record_unusual(assoc, tsn_unwrap(receiver->cumulative, wire_tsn));
}

/* Section 6.5: acknowledged, reported and dropped. */
RARE static void refuse_stream(struct inbound *in, uint16_t stream)
{
    uint8_t info[4];
    store32(info, (uint32_t)stream << 16);
    in->assoc->counters.dropped_chunks++;
    in->assoc->receiver.sack_now = true;
    pl_dispatch_report(in, (struct cause){CAUSE_INVALID_STREAM, {info, sizeof info}});
}

RARE static void refuse_chunk(struct inbound *in, const struct tlv *chunk, bool readable)
{
    in->malformed = in->stop = true;
    if (chunk_type(chunk) != assoc_data_type(in->assoc)) /* RFC 8260 section 2.2.3 */
        pl_assoc_bad_chunk(in->assoc, violation("DATA and I-DATA do not mix"));
    else if (readable)
        pl_assoc_bad_chunk(in->assoc,
                           (struct cause){CAUSE_NO_USER_DATA, span_cut(chunk->value, 4)});
}

static bool is_alone(const struct inbound *in, const struct fragment *fragment)
{
    size_t headers = COMMON_HEADER_SIZE + data_header_size(assoc_interleaves(in->assoc));
    return in->whole.size == headers + fragment->payload.size;
}

void pl_data_input(struct inbound *in, const struct tlv *chunk)
{
    struct assoc *assoc = in->assoc;
    struct fragment fragment;
    bool readable = data_read(chunk, &fragment);
    if (UNLIKELY(!readable || !fragment.payload.size ||
                 chunk_type(chunk) != assoc_data_type(assoc))) {
        refuse_chunk(in, chunk, readable);
        return;
    }
    if (!in->had_data) {
        pl_sack_begin_packet(in);
        if (UNLIKELY(in->ecn == PLAIT_ECN_CE))
            pl_ecn_marked(assoc, fragment.tsn);
    }
    if (UNLIKELY(fragment.flags & DATA_IMMEDIATE))
        assoc->receiver.sack_now = true;
    if (UNLIKELY(assoc->fsn_from_zero) && !(fragment.flags & DATA_BEGIN))
        fragment.fsn++;
    if (UNLIKELY(!record(assoc, fragment.tsn)))
        return;
    count_data(assoc, (uint32_t)fragment.payload.size, fragment.flags & DATA_UNORDERED);
    if (UNLIKELY(fragment.stream >= assoc->receiver.stream_count))
        refuse_stream(in, fragment.stream);
    else if (LIKELY(!assoc->reconfig.work) || !pl_reconfig_hold(assoc, &fragment))
        in->lone_middle = pl_reassemble(assoc, &fragment) && is_alone(in, &fragment);
    if (UNLIKELY(assoc->reconfig.work))
        pl_reconfig_received(assoc);
}

#if defined(PLAIT_CHECK_INVARIANTS)
void pl_receiver_check(const struct assoc *assoc)
{
    const struct receiver *receiver = &assoc->receiver;
    assert(receiver->unread <= receiver->held && receiver->held <= receiver->footprint);
    assert(!receiver->behind_partial.first || receiver->partials);
    tsn_t below = receiver->cumulative;
    for (uint32_t i = 0; i < MIN(receiver->gaps.count, 8); i++) {
        assert(receiver->gaps.items[i].first > below + 1);
        below = receiver->gaps.items[i].last;
    }
}
#endif
