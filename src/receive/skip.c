/* Moves streams on without the messages that they wait for: on a FORWARD TSN (RFC 3758 section 3.6,
 * RFC 8260 section 2.3.2) or a reset (RFC 6525). Each costs one pass over the segments. */
#include "assoc/assoc.h"
#include "receive/segment.h"

struct skip {
    uint16_t stream;
    bool unordered;
    uint32_t mid;
};

static bool next_skip(const struct assoc *assoc, struct span *entries, struct skip *skip)
{
    size_t size = assoc_interleaves(assoc) ? 8 : 4;
    if (entries->size < size)
        return false;
    const uint8_t *at = entries->data;
    if (assoc_interleaves(assoc))
        *skip = (struct skip){load16(at), at[3] & 1, load32(at + 4)};
    else
        *skip = (struct skip){load16(at), false, load16(at + 2)};
    *entries = span_from(*entries, size);
    return true;
}

/* Linux abandons the unsent rest of a message without leaving a gap, so its FORWARD TSN can be out
 * of date on arrival and still be the only word of that. Such an entry counts if we hold the very
 * message that it names, which one from before a stream reset cannot claim. */
static bool names_held_message(struct assoc *assoc, const struct skip *skip, tsn_t tsn)
{
    struct fragment name = {.stream = skip->stream, .mid = skip->mid};
    const struct segment *held = skip->unordered ? NULL : pl_segment_find(assoc, BY_TURN, &name, 0);
    return held && serial_diff(held->tsn, (uint32_t)tsn) <= 0;
}

static bool mark_streams(struct assoc *assoc, struct span entries, tsn_t tsn, bool out_of_date)
{
    struct skip skip;
    bool any = false;
    while (next_skip(assoc, &entries, &skip) && !assoc_closed(assoc)) {
        struct in_stream *stream = NULL;
        if (skip.stream < assoc->receiver.stream_count &&
            (!out_of_date || names_held_message(assoc, &skip, tsn)))
            stream = pl_in_stream_get(assoc, skip.stream);
        if (!stream)
            continue;
        uint32_t *through = &stream->skip_through[skip.unordered];
        bool news = stream->skips[skip.unordered]
                        ? pl_mid_diff(assoc, skip.mid, *through) > 0
                        : skip.unordered || pl_mid_diff(assoc, skip.mid, stream->next_mid) >= 0;
        if (news) {
            stream->skips[skip.unordered] = true;
            *through = skip.mid;
        }
        any |= news;
    }
    return any;
}

static bool is_passed(const struct assoc *assoc, const struct segment *segment)
{
    const struct in_stream *stream = segment->stream;
    return stream->resetting ||
           (stream->skips[segment->unordered] &&
            pl_mid_diff(assoc, segment->mid, stream->skip_through[segment->unordered]) <= 0);
}

/* With DATA, a segment is dead when the fragment next to it lies behind the cumulative TSN. */
static bool is_cut_off(const struct assoc *assoc, const struct segment *segment)
{
    uint32_t cumulative = (uint32_t)assoc->receiver.cumulative;
    return !assoc_interleaves(assoc) &&
           ((!segment->begins && serial_diff(segment->first - 1, cumulative) <= 0) ||
            (!segment->ends && serial_diff(segment->last + 1, cumulative) <= 0));
}

static struct segment *segment_at(struct link *link)
{
    return CONTAINER_OF(link, struct segment, link);
}

/* Any order will do that is right within each stream. */
static uint32_t lateness(const struct assoc *assoc, struct link *link)
{
    const struct segment *segment = segment_at(link);
    uint32_t distance = segment->mid - segment->stream->next_mid;
    return assoc_interleaves(assoc) ? distance : (uint16_t)distance;
}

static void move_link(struct link *head, struct link *link)
{
    list_remove(link);
    list_append(head, link);
}

/* A radix sort: one stable split for each bit that any of them has. */
static void sort_by_turn(const struct assoc *assoc, struct link *list)
{
    uint32_t bits = 0;
    LIST_EACH (at, list)
        bits |= lateness(assoc, at);
    for (; bits; bits &= bits - 1) {
        struct link later;
        list_init(&later);
        LIST_EACH_SAFE (at, list) {
            if (lateness(assoc, at) & bits & -bits)
                move_link(&later, at);
        }
        LIST_EACH_SAFE (at, &later)
            move_link(list, at);
    }
}

/* Whole messages that were passed are still delivered, in order; the others are dropped. */
static void sweep(struct assoc *assoc, bool cumulative_jumped)
{
    struct link passed;
    list_init(&passed);
    LIST_EACH_SAFE (at, &assoc->receiver.segments) {
        struct segment *segment = segment_at(at);
        if (is_passed(assoc, segment) && segment_whole(segment))
            move_link(&passed, at);
        else if (is_passed(assoc, segment) || (cumulative_jumped && is_cut_off(assoc, segment)))
            pl_discard_segment(assoc, segment);
    }
    sort_by_turn(assoc, &passed);
    LIST_EACH_SAFE (at, &passed)
        pl_deliver_segment(assoc, segment_at(at));
}

/* The mark for unordered messages stays, to know their stragglers by. */
static void resume_streams(struct assoc *assoc, struct span entries)
{
    struct skip skip;
    while (next_skip(assoc, &entries, &skip)) {
        struct in_stream *stream = pl_in_stream_find(assoc, skip.stream);
        if (!stream || !stream->skips[0])
            continue;
        uint32_t next = stream->skip_through[0] + 1;
        stream->skips[0] = false;
        stream->next_mid = assoc_interleaves(assoc) ? next : (uint16_t)next;
        pl_deliver_in_turn(assoc, stream);
    }
}

void pl_skip_input(struct inbound *in, const struct tlv *chunk)
{
    struct assoc *assoc = in->assoc;
    struct receiver *receiver = &assoc->receiver;
    if (chunk_type(chunk) != assoc_forward_type(assoc)) {
        pl_assoc_bad_chunk(assoc, violation("FORWARD TSN and I-FORWARD-TSN do not mix"));
        return;
    }
    if (in->had_skip) /* one pass for each packet */
        return;
    /* During our SSN/TSN reset, it could be of either numbering. */
    if (pl_reconfig_doubts(assoc, load32(chunk->value.data)) ||
        pl_reconfig_doubts(assoc, (uint32_t)receiver_highest(receiver))) {
        assoc->reconfig.work->ignored_skip = true;
        return;
    }
    in->had_skip = true;
    if (!in->had_data)
        pl_sack_begin_packet(in);
    receiver->sack_now = true;
    tsn_t tsn = tsn_unwrap(receiver->cumulative, load32(chunk->value.data));
    /* One from before an SSN/TSN reset looks as if it were far ahead. */
    bool out_of_date = tsn <= receiver->cumulative;
    if ((out_of_date ? receiver->cumulative - tsn : tsn - receiver->cumulative) > INT32_MAX / 2)
        return;
    struct span entries = span_from(chunk->value, 4);
    if (!out_of_date)
        pl_receiver_advance(assoc, tsn);
    if (!mark_streams(assoc, entries, tsn, out_of_date) && out_of_date)
        return;
    sweep(assoc, true);
    resume_streams(assoc, entries);
    if (assoc->reconfig.work)
        pl_reconfig_received(assoc);
}

static void visit_listed(struct assoc *assoc, struct span list, void (*visit)(struct in_stream *))
{
    for (size_t i = 0; i + 2 <= list.size; i += 2) {
        struct in_stream *stream = pl_in_stream_find(assoc, load16(list.data + i));
        if (stream)
            visit(stream);
    }
    if (list.size)
        return;
    IN_STREAMS_EACH (stream, &assoc->receiver)
        visit(stream);
}

static void mark_resetting(struct in_stream *stream)
{
    stream->resetting = true;
}

static void restart_numbering(struct in_stream *stream)
{
    *stream = (struct in_stream){.entry = stream->entry,
                                 .id = stream->id,
                                 .reset_asked = stream->reset_asked,
                                 .reset_queued = stream->reset_queued};
}

void pl_in_streams_reset(struct assoc *assoc, struct span list)
{
    visit_listed(assoc, list, mark_resetting);
    sweep(assoc, false);
    visit_listed(assoc, list, restart_numbering);
}
