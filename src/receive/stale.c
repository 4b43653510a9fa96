/* A peer may reset a stream before it has the SACK for a FORWARD TSN, so the next FORWARD TSN can
 * still name numbers from before the reset. Taken for new ones, they would skip reliable messages.
 *
 * An entry is of the new numbering exactly if message 0 began at or before its New Cumulative TSN.
 * The entry waits until that is known: message 0 begins, or is missing before a chunk that the
 * cumulative TSN has reached. */
#include "assoc/assoc.h"
#include "receive/segment.h"

static void enter(struct assoc *assoc, struct in_stream *stream, bool unordered,
                  enum numbering numbering)
{
    struct reconfig_work *work = assoc->reconfig.work;
    work->waiting_skips -= stream->numbering[unordered] == NUMBERING_SKIP_WAITS;
    work->waiting_skips += numbering == NUMBERING_SKIP_WAITS;
    stream->numbering[unordered] = (uint8_t)numbering;
}

void pl_stale_reset(struct assoc *assoc, struct in_stream *stream)
{
    enter(assoc, stream, false, NUMBERING_RESET);
    enter(assoc, stream, true, NUMBERING_RESET);
}

void pl_stale_note(struct assoc *assoc, const struct fragment *fragment)
{
    if (fragment->mid != 0 || !(fragment->flags & DATA_BEGIN))
        return;
    struct in_stream *stream = pl_in_stream_find(assoc, fragment->stream);
    bool unordered = fragment->flags & DATA_UNORDERED;
    if (!stream || stream->numbering[unordered] == NUMBERING_SURE)
        return;
    bool reached = serial_diff(fragment->tsn, (uint32_t)assoc->receiver.cumulative) <= 0;
    enter(assoc, stream, unordered, reached ? NUMBERING_SURE : NUMBERING_BEGUN);
    stream->skip_through[unordered] = fragment->tsn;
}

bool pl_stale_admits(struct assoc *assoc, struct in_stream *stream, const struct skip *skip,
                     tsn_t tsn)
{
    uint32_t *kept = &stream->skip_through[skip->unordered];
    switch (stream->numbering[skip->unordered]) {
    case NUMBERING_SURE:
        return true;
    case NUMBERING_BEGUN:
        /* No chunk is taken from further ahead than a gap block can name. */
        if (*kept - (uint32_t)tsn - 1 < UINT16_MAX)
            return false;
        enter(assoc, stream, skip->unordered, NUMBERING_SURE);
        return true;
    default:
        enter(assoc, stream, skip->unordered, NUMBERING_SKIP_WAITS);
        *kept = skip->mid;
        assoc->reconfig.work->skips_reviewed_at = 0;
        return false;
    }
}

bool pl_stale_confirm(struct assoc *assoc)
{
    struct reconfig_work *work = assoc->reconfig.work;
    struct receiver *receiver = &assoc->receiver;
    uint32_t waiting = work->waiting_skips;
    if (work->skips_reviewed_at == receiver->cumulative)
        return false;
    work->skips_reviewed_at = receiver->cumulative;
    LIST_EACH (at, &receiver->segments) {
        const struct segment *segment = CONTAINER_OF(at, struct segment, link);
        struct in_stream *stream = segment->stream;
        bool unordered = segment->unordered;
        if (stream->numbering[unordered] != NUMBERING_SKIP_WAITS ||
            serial_diff(segment->tsn, (uint32_t)receiver->cumulative) > 0)
            continue;
        enter(assoc, stream, unordered, NUMBERING_SURE);
        in_stream_skip(receiver, stream, unordered, stream->skip_through[unordered]);
    }
    return work->waiting_skips < waiting;
}
