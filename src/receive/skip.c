/* Moves streams on without the messages that they wait for: on a FORWARD TSN (RFC 3758 section 3.6,
 * RFC 8260 section 2.3.2) or a reset (RFC 6525). Each costs one pass over the segments. */
#include "assoc/assoc.h"
#include "receive/segment.h"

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
 * message that it names, which one from before a stream reset cannot claim. Unordered messages
 * cannot be looked up, so theirs counts only if there has been no reset. */
static bool counts_late(struct assoc *assoc, const struct skip *skip, tsn_t tsn)
{
    if (skip->unordered)
        return !assoc->reconfig.work;
    struct fragment name = {.stream = skip->stream, .mid = skip->mid};
    const struct segment *held = pl_segment_find(assoc, BY_TURN, &name, 0);
    return held && serial_diff(held->tsn, (uint32_t)tsn) <= 0;
}

static bool is_skipped(const struct assoc *assoc, const struct in_stream *stream, bool unordered,
                       uint32_t mid)
{
    uint32_t through = stream->skip_through[unordered];
    if (!in_stream_skips(&assoc->receiver, stream, unordered))
        return false;
    if (assoc_interleaves(assoc))
        return serial_diff(mid, through) <= 0;
    return pl_turns_until(assoc, stream, mid) <= pl_turns_until(assoc, stream, through);
}

/* An entry may repeat a number that the stream has left behind. To pass over half of all SSNs
 * instead, the cumulative TSN must jump by at least as much. */
static bool is_ahead(const struct assoc *assoc, const struct in_stream *stream, uint32_t mid,
                     tsn_t jump)
{
    uint32_t turns = pl_turns_until(assoc, stream, mid);
    if (assoc_interleaves(assoc))
        return turns <= INT32_MAX;
    return turns <= INT16_MAX || turns < (jump <= UINT16_MAX ? jump : DOUBTFUL_TURNS);
}

/* `jump` is how far the chunk's `tsn` was ahead of the cumulative one; 0 if it is out of date. */
static void mark_streams(struct assoc *assoc, struct span entries, tsn_t tsn, tsn_t jump)
{
    struct skip skip;
    while (next_skip(assoc, &entries, &skip) && !assoc_closed(assoc)) {
        struct in_stream *stream = NULL;
        if (skip.stream < assoc->receiver.stream_count && (jump || counts_late(assoc, &skip, tsn)))
            stream = pl_in_stream_get(assoc, skip.stream);
        if (stream && pl_stale_admits(assoc, stream, &skip, tsn) &&
            !is_skipped(assoc, stream, skip.unordered, skip.mid) &&
            (skip.unordered || is_ahead(assoc, stream, skip.mid, jump)))
            in_stream_skip(&assoc->receiver, stream, skip.unordered, skip.mid);
    }
}

/* No entry names an unordered DATA message. But the chunk's own TSN is always an abandoned one
 * (rule C2), and with Linux it may be the last that its message ever gets. */
static void drop_unfinished_at(struct assoc *assoc, tsn_t tsn)
{
    struct segment *segment = pl_segment_find(assoc, BY_LAST, &(struct fragment){0}, (uint32_t)tsn);
    if (segment && segment->unordered)
        pl_discard_segment(assoc, segment);
}

static bool is_passed(const struct assoc *assoc, const struct segment *segment)
{
    return segment->stream->resetting ||
           is_skipped(assoc, segment->stream, segment->unordered, segment->mid);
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
    return pl_turns_until(assoc, segment->stream, segment->mid);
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

static void resume(struct assoc *assoc, struct in_stream *stream)
{
    if (!stream || !stream->skips[0])
        return;
    uint32_t next = stream->skip_through[0] + 1;
    stream->skips[0] = false;
    stream->next_mid = assoc_interleaves(assoc) ? next : (uint16_t)next;
    pl_deliver_in_turn(assoc, stream);
}

static void resume_streams(struct assoc *assoc, struct span entries)
{
    struct skip skip;
    while (next_skip(assoc, &entries, &skip))
        resume(assoc, pl_in_stream_find(assoc, skip.stream));
}

void pl_skip_review(struct assoc *assoc)
{
    const struct reconfig_work *work = assoc->reconfig.work;
    if (!work || !work->waiting_skips || !pl_stale_confirm(assoc))
        return;
    sweep(assoc, false);
    IN_STREAMS_EACH (stream, &assoc->receiver)
        resume(assoc, stream);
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
    tsn_t jump = out_of_date ? 0 : tsn - receiver->cumulative;
    pl_skip_review(assoc);
    if (jump)
        pl_receiver_advance(assoc, tsn);
    mark_streams(assoc, entries, tsn, jump);
    if (!assoc_interleaves(assoc))
        drop_unfinished_at(assoc, tsn);
    sweep(assoc, true);
    resume_streams(assoc, entries);
    if (assoc->reconfig.work)
        pl_reconfig_received(assoc);
}

static void visit_listed(struct assoc *assoc, struct span list,
                         void (*visit)(struct assoc *, struct in_stream *))
{
    for (size_t i = 0; i + 2 <= list.size; i += 2) {
        struct in_stream *stream = pl_in_stream_find(assoc, load16(list.data + i));
        if (stream)
            visit(assoc, stream);
    }
    if (list.size)
        return;
    IN_STREAMS_EACH (stream, &assoc->receiver)
        visit(assoc, stream);
}

static void mark_resetting(struct assoc *assoc, struct in_stream *stream)
{
    (void)assoc;
    stream->resetting = true;
}

static void restart_numbering(struct assoc *assoc, struct in_stream *stream)
{
    stream->next_mid = 0;
    stream->resetting = stream->reset_waits = stream->skips[1] = false;
    pl_stale_reset(assoc, stream);
}

void pl_in_streams_reset(struct assoc *assoc, struct span list)
{
    visit_listed(assoc, list, mark_resetting);
    sweep(assoc, false);
    visit_listed(assoc, list, restart_numbering);
}
