/* The receive window, and the blocks that fill it (RFC 9260 section 6.2). */
#include "assoc/assoc.h"

enum { WINDOW_ROUND_TRIPS = 4 };

#define LEAST_TUNING_PERIOD MILLISECOND
#define SHORT_PATH (10 * MILLISECOND)

uint32_t pl_window(const struct receiver *receiver)
{
    if (!window_has_room(receiver))
        return 0;
    uint64_t room = MIN(receiver->buffer - receiver->held,
                        window_footprint_limit(receiver) - receiver->footprint);
    /* RFC 1122 section 4.2.3.3: a sliver is not worth announcing. */
    return room < MIN(SILLY_WINDOW, receiver->buffer / 2) ? 0 : (uint32_t)room;
}

/* We never renege. A chunk that fills a gap is taken even so, since the peer had counted it; and so
 * is the next in order when only it can give the caller something to read. */
bool pl_window_admits(struct assoc *assoc, tsn_t tsn)
{
    const struct receiver *receiver = &assoc->receiver;
    uint64_t limit = window_footprint_limit(receiver);
    if (window_has_room(receiver))
        return true;
    if (tsn != receiver->cumulative + 1 || receiver->unread)
        return tsn < receiver_highest(receiver) && receiver->footprint < 2 * limit;
    if (receiver->footprint < 3 * limit)
        return true;
    pl_assoc_abort(assoc, PLAIT_ERR_LIMIT, (struct cause){CAUSE_OUT_OF_RESOURCE, NO_BYTES});
    return false;
}

static bool receives(const struct assoc *assoc)
{
    return assoc->state >= PLAIT_STATE_ESTABLISHED && assoc->state <= PLAIT_STATE_SHUTDOWN_SENT;
}

static void announce(struct assoc *assoc)
{
    assoc->receiver.sack_now = true;
    assoc_wake(assoc);
}

void pl_window_reset(struct assoc *assoc)
{
    struct receiver *receiver = &assoc->receiver;
    pl_budget_return(assoc->ep, receiver->buffer_growth);
    receiver->buffer_growth = 0;
    receiver->buffer = assoc->settings->receive_buffer;
    if (receives(assoc))
        announce(assoc);
}

struct block *pl_block_new(struct assoc *assoc, size_t capacity)
{
    size_t size = sizeof(struct block) + capacity;
    struct block *block = block_take(memory_of(assoc), size);
    if (UNLIKELY(!block)) {
        pl_assoc_out_of_memory(assoc);
        return NULL;
    }
    block->size = 0;
    block->footprint = (uint32_t)block_size(size);
    assoc->receiver.footprint += block->footprint;
    return block;
}

void pl_block_free(struct assoc *assoc, struct block *block)
{
    assoc->receiver.held -= block->size;
    assoc->receiver.footprint -= block->footprint;
    block_give(memory_of(assoc), block, block->footprint);
}

void pl_block_describe(struct assoc *assoc, const struct block *block, plait_event *event)
{
    struct event_queue *events = &assoc->ep->events;
    const struct path *path = pl_path_by_id(assoc, block->path_id);
    if (LIKELY(path))
        events->source = path->address;
    event->type = PLAIT_EVENT_MESSAGE;
    event->error = PLAIT_OK;
    event->as.message = (plait_message){
        .data = block->data,
        .size = block->size,
        .offset = block->offset,
        .ppid = block->ppid,
        .sequence = block->mid,
        .tsn = block->tsn,
        .stream = block->stream,
        .unordered = block->unordered,
        .last = block->last,
        .source = path ? &events->source : NULL,
    };
}

static uint32_t update_step(const struct assoc *assoc)
{
    uint32_t given = assoc->settings->window_update;
    return given ? MIN(given, assoc->receiver.buffer) : MAX(assoc->receiver.buffer / 4, 1);
}

/* A SACK only for the window's sake is due when it has opened by a step, and the peer may be
 * running short. */
static void update_if_opened(struct assoc *assoc)
{
    const struct receiver *receiver = &assoc->receiver;
    if (receiver->peer_view < receiver->buffer / 2 && !receiver->sack_now && receives(assoc) &&
        pl_window(receiver) >= receiver->peer_view + update_step(assoc))
        announce(assoc);
}

void pl_block_read(struct assoc *assoc, struct block *block)
{
    struct receiver *receiver = &assoc->receiver;
    receiver->unread -= block->size;
    receiver->read_bytes += block->size;
    pl_block_free(assoc, block);
    update_if_opened(assoc);
}

/* On a short path, one sample of the round trip may be mostly the two hosts' own work, and a buffer
 * sized by it would only spill out of the caches. So there each doubling waits for a new one. */
static uint32_t confirmed_size(struct path *path, uint32_t wanted, plait_time since)
{
    struct assoc *assoc = path->assoc;
    uint32_t size = assoc->receiver.buffer;
    if (path->min_rtt > SHORT_PATH || !path->settings.heartbeats)
        return wanted;
    if (path->measured && path->measured_at >= since)
        return size + MIN(wanted - size, size);
    if (!path->heartbeat_out) {
        pl_heartbeat_request(path);
        assoc_wake(assoc);
    }
    return size;
}

/* The buffer follows what the caller reads in a round trip. Four times that lets the sender double
 * its rate, and ride out a loss behind a full queue. */
static void tune(struct assoc *assoc)
{
    struct receiver *receiver = &assoc->receiver;
    struct path *path = assoc->reply_path ? assoc->reply_path : assoc->data_path;
    plait_time rtt = path->measured || path->min_rtt ? path->min_rtt : SHORT_PATH;
    plait_time elapsed = now_of(assoc) - receiver->read_since;
    if (elapsed < MAX(rtt, LEAST_TUNING_PERIOD))
        return;
    double wanted =
        (double)receiver->read_bytes * WINDOW_ROUND_TRIPS * (double)rtt / (double)elapsed;
    uint32_t size = (uint32_t)MIN(wanted, assoc->settings->receive_buffer_max);
    plait_time since = receiver->read_since;
    receiver->read_bytes = 0;
    receiver->read_since = now_of(assoc);
    if (size <= receiver->buffer || !budget_left(assoc->ep))
        return;
    size = confirmed_size(path, size, since);
    uint32_t granted = pl_budget_take(assoc->ep, size - receiver->buffer);
    receiver->buffer += granted;
    receiver->buffer_growth += granted;
}

void pl_window_review(struct assoc *assoc)
{
    struct receiver *receiver = &assoc->receiver;
    if (!receives(assoc))
        return;
    tune(assoc);
    if (receiver->buffer_growth)
        assoc_plan_trim(assoc);
    if (receiver->unread == 0) {
        pl_reassembly_relieve(assoc);
        /* Incomplete messages may hold too much for the window ever to open by a step. */
        if (receiver->peer_view < SILLY_WINDOW && pl_window(receiver) > receiver->peer_view)
            announce(assoc);
    }
    update_if_opened(assoc);
    if (assoc_closed(assoc))
        pl_assoc_settle(assoc);
}
