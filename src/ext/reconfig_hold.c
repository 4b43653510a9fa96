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

/* Only a response to our SSN/TSN reset tells which numbering a chunk is of. */
static bool in_doubt(const struct assoc *assoc, uint32_t tsn)
{
    const struct reconfig_work *work = assoc->reconfig.work;
    return pl_reconfig_resetting_tsn(assoc) ||
           (work && work->has_barrier && serial_diff(tsn, work->barrier) >= 0);
}

bool pl_reconfig_doubts(struct assoc *assoc, uint32_t tsn)
{
    if (!in_doubt(assoc, tsn))
        return false;
    assoc->reconfig.work->due |= assoc->reconfig.work->in_progress;
    return true;
}

bool pl_reconfig_may_hold(const struct assoc *assoc)
{
    const struct reconfig_work *work = assoc->reconfig.work;
    return work && (work->deferred.size || work->has_barrier || pl_reconfig_resetting_tsn(assoc));
}

/* The new numbering cannot start in the middle of a message. */
static void move_barrier(struct reconfig_work *work, const struct fragment *fragment)
{
    if (work->has_barrier && fragment->tsn == work->barrier && !(fragment->flags & DATA_BEGIN))
        work->barrier++;
}

static bool must_wait(struct assoc *assoc, const struct fragment *fragment)
{
    const struct reconfig_work *work = assoc->reconfig.work;
    if (in_doubt(assoc, fragment->tsn))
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
    move_barrier(assoc->reconfig.work, fragment);
    if (!must_wait(assoc, fragment)) {
        pl_stale_note(assoc, fragment);
        return false;
    }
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
    (void)pl_reconfig_doubts(assoc, fragment->tsn);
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
        move_barrier(assoc->reconfig.work, &held_at(at)->fragment);
        if (must_wait(assoc, &held_at(at)->fragment))
            continue;
        pl_stale_note(assoc, &held_at(at)->fragment);
        pl_reassemble(assoc, &held_at(at)->fragment);
        assoc->reconfig.work->skips_reviewed_at = 0;
        drop(assoc, held_at(at));
    }
}

void pl_reconfig_drop_held(struct assoc *assoc)
{
    LIST_EACH_SAFE (at, &assoc->reconfig.work->held)
        drop(assoc, held_at(at));
}
