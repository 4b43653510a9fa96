/* Tells the peer what to skip: FORWARD TSN (RFC 3758 section 3.5) and I-FORWARD-TSN (RFC 8260). */
#include "assoc/assoc.h"

/* A whole message that the peer holds, and that could have been abandoned anyway. Passing such
 * messages lets one FORWARD TSN close many holes, where the letter of rule C2 closes one for each
 * round trip. */
static bool may_pass(const struct chunk *chunk)
{
    const uint8_t whole = DATA_BEGIN | DATA_END;
    return chunk->state == CHUNK_GAP_ACKED && (chunk->flags & whole) == whole &&
           chunk->piece->message->policy != PLAIT_POLICY_RELIABLE;
}

static void pass_through(struct assoc *assoc, tsn_t last)
{
    struct sender *sender = &assoc->sender;
    while (sender->skip_to < last) {
        struct chunk *chunk = chunk_at(sender, ++sender->skip_to);
        if (chunk->state == CHUNK_SKIPPED)
            continue;
        assoc->counters.bytes_acked += chunk->size;
        pl_chunk_skip(assoc, chunk);
    }
    sender->skip_due = true;
}

/* Rules C1 and C2. */
void pl_forward_advance(struct assoc *assoc)
{
    struct sender *sender = &assoc->sender;
    sender->skip_to = MAX(sender->skip_to, sender->acked);
    if (!sender->skipped_count)
        return;
    sender->skip_scan = MAX(sender->skip_scan, sender->skip_to + 1);
    for (; sender->skip_scan < sender->next; sender->skip_scan++) {
        const struct chunk *chunk = chunk_at(sender, sender->skip_scan);
        if (chunk->state == CHUNK_SKIPPED)
            pass_through(assoc, sender->skip_scan);
        else if (!may_pass(chunk))
            break;
    }
}

/* Rule C3, but no more than once a round trip for the same point. */
void pl_forward_acked(struct assoc *assoc, bool advanced)
{
    struct sender *sender = &assoc->sender;
    pl_forward_advance(assoc);
    if (sender->skip_to <= sender->acked) {
        sender->skip_due = false;
        timer_stop(assoc, TIMER_FORWARD);
        return;
    }
    if (advanced)
        timer_start(assoc, TIMER_FORWARD, assoc->data_path->rto);
    if (sender->skip_sent_to <= sender->acked ||
        now_of(assoc) - sender->skip_sent_at > assoc->data_path->srtt)
        sender->skip_due = true;
}

struct skip_list {
    uint8_t *entries;
    uint32_t count, capacity;
    bool interleaved;
};

/* Rule C4: one entry for each stream, with its highest number. False if there is no room. */
static bool list_skip(struct skip_list *list, const struct chunk *chunk)
{
    bool unordered = chunk->flags & DATA_UNORDERED;
    if (unordered && !list->interleaved)
        return true;
    struct out_stream *stream = chunk->stream;
    size_t size = list->interleaved ? 8 : 4;
    uint32_t *mark = &stream->skip_mark[unordered];
    uint8_t *entry = list->entries + size * MIN(*mark, list->count);
    if (*mark >= list->count || load16(entry) != stream->id ||
        (list->interleaved && entry[3] != unordered)) {
        if (list->count == list->capacity)
            return false;
        *mark = list->count++;
        entry = list->entries + size * *mark;
    }
    store16(entry, stream->id);
    store16(entry + 2, list->interleaved ? unordered : (uint16_t)chunk->fsn);
    if (list->interleaved)
        store32(entry + 4, chunk->fsn);
    return true;
}

void pl_forward_write(struct assoc *assoc, struct outbound *out)
{
    struct sender *sender = &assoc->sender;
    const size_t fixed = TLV_HEADER_SIZE + 4;
    struct skip_list list = {.interleaved = assoc_interleaves(assoc)};
    size_t entry_size = list.interleaved ? 8 : 4;
    if (!pl_outbound_admit(out, assoc_forward_type(assoc), fixed + entry_size))
        return;
    struct writer *writer = &out->writer;
    size_t mark = pl_chunk_open(writer, assoc_forward_type(assoc), 0);
    list.entries = writer->at + 4;
    list.capacity = (uint32_t)((writer_room(writer) - 4) / entry_size);
    tsn_t tsn = sender->acked;
    while (tsn < sender->skip_to && list_skip(&list, chunk_at(sender, tsn + 1)))
        tsn++;
    pl_put32(writer, (uint32_t)tsn);
    writer->at += list.count * entry_size;
    pl_tlv_close(writer, mark);

    sender->skip_due = false;
    sender->skip_sent_to = tsn;
    sender->skip_sent_at = now_of(assoc);
    if (!timer_running(assoc, TIMER_FORWARD)) /* rule C5 */
        timer_start(assoc, TIMER_FORWARD, out->path->rto);
}

void pl_forward_timeout(struct assoc *assoc)
{
    struct path *path = assoc->data_path;
    assoc->sender.skip_due = true;
    /* With data in flight, T3-rtx is already counting this silence. */
    if (!path->in_flight && !assoc->sender.lost_count)
        (void)pl_path_timed_out(path);
}
