/* Outgoing streams on their way to a reset (RFC 6525 section 5.1.2).
 *
 * A reset is a mark on the last piece queued before it. When that piece has left, the stream is
 * ready: it stops, and waits to be named in a request. A reset of all streams marks each, and its
 * request waits until all are ready. */
#include "assoc/assoc.h"

void pl_reset_ready(struct assoc *assoc, struct out_stream *stream)
{
    /* Nothing has left since the reset that is already under way, so that one serves. */
    if (stream->reset != RESET_NONE)
        return;
    stream->reset = RESET_READY;
    list_append(&resets_of(assoc)->ready, &stream->reset_link);
    resets_of(assoc)->ready_count++;
}

void pl_reset_mark(struct assoc *assoc, struct out_stream *stream)
{
    if (stream->open) {
        stream->queued_resets += !stream->reset_after_open;
        stream->reset_after_open = true;
    } else if (!list_empty(&stream->queue)) {
        struct piece *tail = CONTAINER_OF(stream->queue.prev, struct piece, link);
        stream->queued_resets += !(tail->flags & PIECE_RESET_AFTER);
        tail->flags |= PIECE_RESET_AFTER;
    } else {
        pl_reset_ready(assoc, stream);
    }
}

void pl_reset_mark_all(struct assoc *assoc)
{
    struct sender *sender = &assoc->sender;
    if (resets_of(assoc)->of_all == 0 || sender->next_serial != resets_of(assoc)->all_serial)
        resets_of(assoc)->of_all++;
    resets_of(assoc)->all_serial = sender->next_serial;
    OUT_STREAMS_EACH (stream, sender)
        pl_reset_mark(assoc, stream);
}

void pl_reset_join_all(struct assoc *assoc, struct out_stream *stream)
{
    if (resets_of(assoc)->all_in_flight)
        stream->reset = RESET_IN_FLIGHT;
    else
        pl_reset_ready(assoc, stream);
}

/* A FORWARD TSN that named the old numbering could arrive after the reset and skip messages of the
 * new one. None is about once the stream's abandonable chunks are acknowledged. */
static bool is_quiet(const struct sender *sender, const struct out_stream *stream)
{
    return stream->last_unreliable_tsn <= sender->acked;
}

static void launch(struct assoc *assoc, struct out_stream *stream)
{
    list_remove(&stream->reset_link);
    resets_of(assoc)->ready_count--;
    stream->reset = RESET_IN_FLIGHT;
}

static bool collect_all(struct assoc *assoc)
{
    const struct sender *sender = &assoc->sender;
    if (resets_of(assoc)->ready_count < sender->streams.count)
        return false;
    LIST_EACH (at, &resets_of(assoc)->ready) {
        if (!is_quiet(sender, CONTAINER_OF(at, struct out_stream, reset_link)))
            return false;
    }
    LIST_EACH_SAFE (at, &resets_of(assoc)->ready)
        launch(assoc, CONTAINER_OF(at, struct out_stream, reset_link));
    return resets_of(assoc)->all_in_flight = true;
}

bool pl_reset_collect(struct assoc *assoc, struct writer *list)
{
    struct sender *sender = &assoc->sender;
    if (resets_of(assoc)->of_all)
        return collect_all(assoc);
    bool any = false;
    LIST_EACH_SAFE (at, &resets_of(assoc)->ready) {
        struct out_stream *stream = CONTAINER_OF(at, struct out_stream, reset_link);
        if (writer_room(list) < 2)
            break;
        if (!is_quiet(sender, stream))
            continue;
        pl_put16(list, stream->id);
        launch(assoc, stream);
        any = true;
    }
    return any;
}

static void finish_stream(struct assoc *assoc, struct out_stream *stream, bool performed)
{
    if (performed)
        stream->next_mid[0] = stream->next_mid[1] = 0;
    stream->reset = RESET_NONE;
    /* A further reset of all streams waits, and this one has nothing queued from before it. */
    if ((resets_of(assoc)->of_all && !stream->queued_resets) || stream->reset_again)
        pl_reset_ready(assoc, stream);
    stream->reset_again = false;
    pl_scheduler_update(assoc, stream);
}

void pl_reset_finish(struct assoc *assoc, struct span list, bool performed)
{
    struct sender *sender = &assoc->sender;
    for (size_t i = 0; i < list.size; i += 2)
        finish_stream(assoc, pl_out_stream_find(assoc, load16(list.data + i)), performed);
    if (list.size)
        return;
    resets_of(assoc)->all_in_flight = false;
    resets_of(assoc)->of_all--;
    OUT_STREAMS_EACH (stream, sender)
        finish_stream(assoc, stream, performed);
}

void pl_reset_numbering(struct assoc *assoc)
{
    OUT_STREAMS_EACH (stream, &assoc->sender)
        stream->next_mid[0] = stream->next_mid[1] = 0;
}

static void cancel_marks(struct out_stream *stream)
{
    LIST_EACH (at, &stream->queue)
        CONTAINER_OF(at, struct piece, link)->flags &= (uint8_t)~PIECE_RESET_AFTER;
    list_leave(&stream->reset_link);
    stream->reset = RESET_NONE;
    stream->queued_resets = 0;
    stream->reset_after_open = stream->reset_again = false;
}

void pl_reset_cancel(struct assoc *assoc, plait_error why)
{
    struct sender *sender = &assoc->sender;
    uint8_t buffer[4096];
    struct writer list = writer_on(buffer, sizeof buffer);
    bool all = resets_of(assoc)->of_all > 0;
    OUT_STREAMS_EACH (stream, sender) {
        if (!all && (stream->reset != RESET_NONE || stream->queued_resets))
            pl_put16(&list, stream->id);
        if (writer_room(&list) == 0) {
            pl_reconfig_report(assoc, false, writer_span(&list), why);
            list = writer_on(buffer, sizeof buffer);
        }
        cancel_marks(stream);
        pl_scheduler_update(assoc, stream);
    }
    if (all || writer_span(&list).size)
        pl_reconfig_report(assoc, false, writer_span(&list), why);
    resets_of(assoc)->ready_count = resets_of(assoc)->of_all = 0;
    resets_of(assoc)->all_in_flight = false;
}
