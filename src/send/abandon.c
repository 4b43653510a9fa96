/* Gives messages up (RFC 3758 section 3.5, RFC 7496). */
#include "assoc/assoc.h"

static struct message *message_at(struct link *link)
{
    return CONTAINER_OF(link, struct message, link);
}

void pl_abandon_enrol(struct assoc *assoc, struct message *message)
{
    struct sender *sender = &assoc->sender;
    message->link = (struct link){0};
    message->expires = PLAIT_NEVER;
    if (message->policy == PLAIT_POLICY_LIFETIME)
        list_append(&sender->unstamped, &message->link);
    if (message->policy != PLAIT_POLICY_PRIORITY)
        return;
    /* Sorted, with the least important last. The most important go straight to the front. */
    struct link *after = sender->droppable.prev;
    if (after != &sender->droppable &&
        message_at(sender->droppable.next)->limit >= message->limit &&
        message_at(after)->limit > message->limit)
        after = &sender->droppable;
    while (after != &sender->droppable && message_at(after)->limit > message->limit)
        after = after->prev;
    list_append(after->next, &message->link);
}

void pl_abandon_stamp(struct assoc *assoc)
{
    LIST_EACH_SAFE (at, &assoc->sender.unstamped) {
        message_at(at)->expires = now_of(assoc) + from_ms(message_at(at)->limit);
        list_remove(at);
    }
}

static bool can_abandon(const struct assoc *assoc, const struct message *message)
{
    return !message->started || assoc_has(assoc, PLAIT_EXT_PARTIAL_RELIABILITY);
}

bool pl_abandon_due(const struct assoc *assoc, const struct message *message,
                    uint32_t transmissions)
{
    if (message->policy == PLAIT_POLICY_LIFETIME)
        return now_of(assoc) > message->expires && can_abandon(assoc, message);
    return message->policy == PLAIT_POLICY_RETRANSMITS && transmissions > message->limit &&
           can_abandon(assoc, message);
}

static void become_skipped(struct sender *sender, struct chunk *chunk,
                           const struct message *message)
{
    chunk->state = CHUNK_SKIPPED;
    chunk->stream = message->stream;
    chunk->fsn = message->mid;
    sender->skipped_count++;
}

/* Rule A2: it counts as acknowledged, but earns the window nothing. */
void pl_chunk_skip(struct assoc *assoc, struct chunk *chunk)
{
    struct sender *sender = &assoc->sender;
    struct piece *piece = chunk->piece;
    if (chunk->state == CHUNK_IN_FLIGHT) {
        chunk->path->in_flight -= chunk_cost(sender, chunk);
        if (chunk->path->in_flight == 0)
            chunk->path->retransmit_timer = PLAIT_NEVER;
    }
    sender->lost_count -= chunk->state == CHUNK_LOST;
    if (chunk->state != CHUNK_GAP_ACKED)
        sender->unacked -= chunk->size;
    become_skipped(sender, chunk, piece->message);
    pl_piece_release(assoc, piece);
}

/* The peer may hold every fragment that has left, and would then see nothing to skip. One more TSN,
 * which is never sent, stands for the rest of the message. */
static void cut_short(struct assoc *assoc, struct message *message)
{
    struct sender *sender = &assoc->sender;
    struct out_stream *stream = message->stream;
    stream->sending = NULL;
    sender->begun_messages--;
    if (sender->locked == stream)
        sender->locked = NULL;
    struct chunk *chunk = pl_chunk_push(assoc);
    if (!chunk)
        return;
    *chunk = (struct chunk){
        .path = assoc->data_path,
        .flags = message->flags & PLAIT_SEND_UNORDERED ? DATA_UNORDERED : 0,
    };
    become_skipped(sender, chunk, message);
    stream->last_unreliable_tsn = sender->next - 1;
}

static void count(struct assoc *assoc, struct abandon_counts **counts,
                  const struct message *message)
{
    if (!*counts)
        *counts = pl_alloc_zeroed(memory_of(assoc), sizeof **counts);
    if (*counts)
        (message->started ? (*counts)->sent : (*counts)->unsent)[message->policy]++;
}

/* Rule A3: all of its TSNs at once. `message` may be freed by the last of them. */
static void skip_sent(struct assoc *assoc, const struct message *message, plait_error why)
{
    const struct sender *sender = &assoc->sender;
    tsn_t last = message->last_tsn;
    for (tsn_t tsn = MAX(message->first_tsn, sender->acked + 1); tsn <= last; tsn++) {
        struct chunk *chunk = chunk_at(sender, tsn);
        if (chunk->state == CHUNK_SKIPPED || chunk->piece->message != message)
            continue;
        if (chunk->piece->sent == chunk->piece->size)
            pl_piece_fail(assoc, chunk->piece, why);
        pl_chunk_skip(assoc, chunk);
    }
}

/* Its queued pieces stand together. A whole message is its own piece, and needs no search. */
static struct link *first_queued(struct out_stream *stream, struct message *message)
{
    if (message->pieces == 0)
        return &CONTAINER_OF(message, struct piece, own)->link;
    LIST_EACH (at, &stream->queue) {
        if (CONTAINER_OF(at, struct piece, link)->message == message)
            return at;
    }
    return &stream->queue;
}

static void fail_queued(struct assoc *assoc, struct out_stream *stream, struct link *at,
                        plait_error why)
{
    uint64_t serial = CONTAINER_OF(at, struct piece, link)->message->serial;
    while (at != &stream->queue &&
           CONTAINER_OF(at, struct piece, link)->message->serial == serial) {
        struct link *next = at->next;
        pl_queue_fail(assoc, stream, CONTAINER_OF(at, struct piece, link), why);
        at = next;
    }
}

RARE void pl_abandon(struct assoc *assoc, struct message *message, plait_error why)
{
    struct out_stream *stream = message->stream;
    bool was_open = stream->open == message;
    struct link *queued = message->finished ? &stream->queue : first_queued(stream, message);
    count(assoc, &assoc->counters.abandoned, message);
    count(assoc, &stream->abandoned, message);
    if (message->policy)
        list_leave(&message->link);
    if (message->started && !message->finished)
        cut_short(assoc, message);
    if (message->started)
        skip_sent(assoc, message, why);
    if (queued != &stream->queue)
        fail_queued(assoc, stream, queued, why);
    if (was_open) {
        pl_queue_close_message(assoc, stream);
        stream->broken = (uint8_t)why;
    }
    pl_scheduler_update(assoc, stream);
    pl_forward_advance(assoc);
    pl_buffer_review(assoc);
    assoc_plan_trim(assoc);
}

/* RFC 7496 section 3.2. */
bool pl_abandon_for_room(struct assoc *assoc, uint64_t rank, uint64_t bytes)
{
    struct link *head = &assoc->sender.droppable;
    uint64_t freed = 0;
    for (struct link *at = head->prev; freed < bytes; at = at->prev) {
        if (at == head || message_at(at)->limit + 1ULL <= rank ||
            !can_abandon(assoc, message_at(at)))
            return false;
        freed += message_at(at)->buffered;
    }
    /* Giving one up can retire others, which a FORWARD TSN then passes; so go by the bytes. */
    uint64_t goal = assoc->sender.buffered - bytes;
    while (assoc->sender.buffered > goal && !list_empty(head) && !assoc_closed(assoc))
        pl_abandon(assoc, message_at(head->prev), PLAIT_ERR_ABANDONED);
    return true;
}
