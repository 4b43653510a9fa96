/* Chunks that have been acknowledged, but belong after a reset that is yet to happen. They take
 * their share of the receive window, which bounds them. */
#include "assoc/assoc.h"

struct held_chunk {
    struct link link;
    struct fragment fragment;
    uint8_t payload[];
};

static struct held_chunk *held_at(struct link *link)
{
    return CONTAINER_OF(link, struct held_chunk, link);
}

static bool must_wait(struct assoc *assoc, const struct fragment *fragment)
{
    const struct reconfig_work *work = assoc->reconfig.work;
    /* Only the response to our SSN/TSN reset tells which numbering a chunk is of. */
    if (pl_reconfig_resetting_tsn(assoc) ||
        (work->has_barrier && serial_diff(fragment->tsn, work->barrier) >= 0))
        return true;
    /* RFC 6525 section 5.2.2, rule E2. */
    struct tlv deferred = stored_param(work->deferred);
    if (!deferred.type || serial_diff(fragment->tsn, load32(deferred.value.data + 8)) <= 0)
        return false;
    const struct in_stream *stream = pl_in_stream_find(assoc, fragment->stream);
    return deferred.value.size == RESET_OUT_FIXED || (stream && stream->reset_waits);
}

/* In TSN order, which reassembly relies on for what is behind the cumulative TSN. */
static void insert(struct link *head, struct held_chunk *chunk)
{
    struct link *after = head->prev;
    if (after != head && serial_diff(chunk->fragment.tsn, held_at(head->next)->fragment.tsn) < 0)
        after = head;
    while (after != head && serial_diff(held_at(after)->fragment.tsn, chunk->fragment.tsn) > 0)
        after = after->prev;
    list_append(after->next, &chunk->link);
}

bool pl_reconfig_hold(struct assoc *assoc, const struct fragment *fragment)
{
    if (!must_wait(assoc, fragment))
        return false;
    size_t size = sizeof(struct held_chunk) + fragment->payload.size;
    struct held_chunk *chunk = block_take(memory_of(assoc), size);
    if (!chunk) {
        pl_assoc_out_of_memory(assoc);
        return true;
    }
    chunk->fragment = *fragment;
    chunk->fragment.payload.data = chunk->payload;
    span_copy(chunk->payload, fragment->payload);
    assoc->receiver.held += fragment->payload.size;
    assoc->receiver.footprint += block_size(size);
    insert(&assoc->reconfig.work->held, chunk);
    return true;
}

static void drop(struct assoc *assoc, struct held_chunk *chunk)
{
    size_t size = sizeof *chunk + chunk->fragment.payload.size;
    list_remove(&chunk->link);
    assoc->receiver.held -= chunk->fragment.payload.size;
    assoc->receiver.footprint -= block_size(size);
    block_give(memory_of(assoc), chunk, size);
}

void pl_reconfig_release(struct assoc *assoc)
{
    LIST_EACH_SAFE (at, &assoc->reconfig.work->held) {
        if (must_wait(assoc, &held_at(at)->fragment))
            continue;
        pl_reassemble(assoc, &held_at(at)->fragment);
        drop(assoc, held_at(at));
    }
}

void pl_reconfig_drop_held(struct assoc *assoc)
{
    LIST_EACH_SAFE (at, &assoc->reconfig.work->held)
        drop(assoc, held_at(at));
}
