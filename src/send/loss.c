/* Decides that chunks are lost: by time and order of sending (RACK-TLP, RFC 8985), by three miss
 * indications (RFC 9260 section 7.2.4), or by T3-rtx.
 *
 * First transmissions leave in TSN order, so a cursor into the ring finds the oldest. Only
 * retransmissions need a log of their order. */
#include "assoc/assoc.h"

enum { MISS_THRESHOLD = 3, MAX_REORDER_STEPS = 8 };

#define MIN_PROBE_TIME (10 * MILLISECOND)
#define PEER_SACK_DELAY (200 * MILLISECOND)

void pl_chunk_lose(struct assoc *assoc, tsn_t tsn)
{
    struct sender *sender = &assoc->sender;
    struct chunk *chunk = chunk_at(sender, tsn);
    struct path *path = chunk->path;
    chunk->state = CHUNK_LOST;
    path->in_flight -= chunk_cost(sender, chunk);
    if (path->in_flight == 0)
        path->retransmit_timer = PLAIT_NEVER;
    sender->first_lost = sender->lost_count++ ? MIN(sender->first_lost, tsn) : tsn;
}

static void declare_lost(struct assoc *assoc, tsn_t tsn)
{
    struct chunk *chunk = chunk_at(&assoc->sender, tsn);
    chunk->path->lost_chunks++;
    chunk->marks |= MARK_FAST_RETRANSMITTED;
    if (pl_congestion_event(chunk->path, tsn)) {
        assoc->counters.fast_recoveries++;
        assoc->sender.resend_now = true; /* section 7.2.4 step 3 */
    }
    pl_chunk_lose(assoc, tsn);
}

static bool grow_log(struct memory *memory, struct resend_log *log)
{
    uint32_t old_capacity = log->capacity;
    struct resend *items = pl_grow(memory, log->items, &log->capacity, sizeof *items);
    if (!items)
        return false;
    /* What had wrapped round to the front now follows the rest. */
    memcpy(items + old_capacity, items, log->first * sizeof *items);
    log->items = items;
    return true;
}

/* Without memory for the entry, T3-rtx still guards the chunk. */
void pl_loss_log_resend(struct assoc *assoc, tsn_t tsn)
{
    struct resend_log *log = &assoc->sender.resends;
    if (assoc->settings->plain_rfc9260 || log->count >= 2 * MAX_OUTSTANDING_CHUNKS ||
        (log->count == log->capacity && !grow_log(memory_of(assoc), log)))
        return;
    log->items[(log->first + log->count++) & (log->capacity - 1)] =
        (struct resend){tsn, chunk_at(&assoc->sender, tsn)->order};
}

/* RFC 8985 section 6.2, steps 4 and 5. Sets the timer if only time is lacking. */
static bool is_overdue(struct assoc *assoc, const struct chunk *chunk)
{
    const struct sender *sender = &assoc->sender;
    const struct path *path = chunk->path;
    int32_t overtaken = serial_diff(path->losses.latest_order, chunk->order);
    if (!path->losses.any_acked || overtaken <= 0)
        return false;
    if (!sender->reordering && (overtaken >= MISS_THRESHOLD || path->congestion.recovering))
        return true;
    plait_time window = MIN((sender->reorder_steps + 1U) * path->min_rtt / 4, path->srtt);
    plait_time deadline = chunk->sent_at + path->losses.latest_rtt + window;
    if (deadline <= now_of(assoc))
        return true;
    if (deadline < assoc->timers[TIMER_REORDER])
        timer_set(assoc, &assoc->timers[TIMER_REORDER], deadline);
    return false;
}

static void check_first_transmissions(struct path *path)
{
    struct assoc *assoc = path->assoc;
    const struct sender *sender = &assoc->sender;
    tsn_t end = MIN(sender->next, sender->horizon);
    tsn_t tsn = path->in_flight ? MAX(path->losses.scan, sender->acked + 1) : sender->next;
    for (; tsn < end; tsn++) {
        const struct chunk *chunk = chunk_at(sender, tsn);
        if (chunk->state != CHUNK_IN_FLIGHT || chunk->path != path || chunk->retransmits ||
            (chunk->marks & MARK_RENEGED))
            continue;
        if (!is_overdue(assoc, chunk))
            break;
        declare_lost(assoc, tsn);
    }
    path->losses.scan = tsn;
}

static void check_retransmissions(struct assoc *assoc)
{
    struct sender *sender = &assoc->sender;
    struct resend_log *log = &sender->resends;
    for (; log->count; log->count--, log->first = (log->first + 1) & (log->capacity - 1)) {
        struct resend entry = log->items[log->first];
        if (entry.tsn <= sender->acked)
            continue;
        const struct chunk *chunk = chunk_at(sender, entry.tsn);
        if (chunk->state != CHUNK_IN_FLIGHT || chunk->order != entry.order)
            continue;
        if (entry.tsn >= sender->horizon || !is_overdue(assoc, chunk))
            return;
        declare_lost(assoc, entry.tsn);
    }
}

void pl_loss_reorder_timeout(struct assoc *assoc)
{
    timer_stop(assoc, TIMER_REORDER);
    PATHS_EACH (path, assoc)
        check_first_transmissions(path);
    if (UNLIKELY(assoc->sender.resends.count))
        check_retransmissions(assoc);
}

/* RFC 9260 section 7.2.4: Highest TSN Newly Acknowledged. */
static void count_misses(struct path *path, const struct ack_summary *ack)
{
    struct assoc *assoc = path->assoc;
    const struct sender *sender = &assoc->sender;
    tsn_t end = path->congestion.recovering && ack->advanced
                    ? sender->gaps.items[sender->gaps.count - 1].last
                    : ack->highest_new;
    tsn_t *scan = &path->losses.scan;
    *scan = MAX(*scan, sender->acked + 1);
    for (tsn_t tsn = *scan; tsn < end; tsn++) {
        struct chunk *chunk = chunk_at(sender, tsn);
        bool eligible = chunk->state == CHUNK_IN_FLIGHT && chunk->path == path &&
                        !(chunk->marks & MARK_FAST_RETRANSMITTED);
        if (eligible && ++chunk->misses >= MISS_THRESHOLD)
            declare_lost(assoc, tsn);
        else if (!eligible && tsn == *scan)
            ++*scan;
    }
}

/* RFC 8985 section 6.2, step 4: a needless retransmission widens the window, once a round trip. */
static void widen_reorder_window(struct sender *sender)
{
    if (!sender->reordering || sender->acked < sender->reorder_round)
        return;
    sender->reorder_round = sender->next;
    if (sender->reorder_steps < MAX_REORDER_STEPS)
        sender->reorder_steps++;
}

void pl_loss_detect(struct assoc *assoc, const struct ack_summary *ack)
{
    struct sender *sender = &assoc->sender;
    if (assoc->settings->plain_rfc9260) {
        for (struct path *path = assoc->paths; path && sender->gaps.count; path = path->next)
            count_misses(path, ack);
        return;
    }
    if (UNLIKELY(ack->repaired) && pl_congestion_event(ack->repaired, ack->highest_new))
        assoc->counters.fast_recoveries++;
    if (UNLIKELY(ack->duplicates))
        widen_reorder_window(sender);
    pl_loss_reorder_timeout(assoc);
    if (!ack->highest_new && !ack->advanced)
        return;
    if (sender->tail_probe <= sender->acked)
        sender->tail_probe = 0;
    timer_stop(assoc, TIMER_TAIL_PROBE);
    pl_loss_arm_probe(assoc->data_path);
}

/* RFC 8985 section 7.2. T3-rtx is left alone, so a probe never delays a failover. */
void pl_loss_arm_probe(struct path *path)
{
    struct assoc *assoc = path->assoc;
    const struct sender *sender = &assoc->sender;
    if (assoc->settings->plain_rfc9260 || sender->tail_probe || !path->measured ||
        !path->in_flight || path->congestion.one_packet_only ||
        path->losses.probed) /* section 7.3: or else probes could hide that the RTT has grown */
        return;
    plait_time delay = MAX(2 * path->srtt, MIN_PROBE_TIME);
    if (path->in_flight <= path_chunk_room(path))
        delay += PEER_SACK_DELAY;
    if (now_of(assoc) + delay < path->retransmit_timer)
        timer_start(assoc, TIMER_TAIL_PROBE, delay);
    else
        timer_stop(assoc, TIMER_TAIL_PROBE);
}

/* RFC 8985 section 7.3. A guess is no reason to abandon a message, or to knock at a closed window.
 */
void pl_loss_probe_timeout(struct assoc *assoc)
{
    struct sender *sender = &assoc->sender;
    if (sender->lost_count || sender->window_state != WINDOW_OPEN)
        return;
    for (tsn_t tsn = sender->next - 1; tsn > sender->acked; tsn--) {
        const struct chunk *chunk = chunk_at(sender, tsn);
        if (chunk->state != CHUNK_IN_FLIGHT ||
            pl_abandon_due(assoc, chunk->piece->message, chunk->retransmits + 1U))
            continue;
        assoc->counters.tail_probes++;
        chunk->path->losses.probed = true;
        sender->tail_probe = tsn;
        sender->tail_probe_deadline = chunk->path->retransmit_timer;
        sender->resend_now = true;
        pl_chunk_lose(assoc, tsn);
        return;
    }
}

/* RFC 8985 section 7.4: unless the peer got it twice, the probe repaired a loss. */
void pl_loss_probe_acked(struct assoc *assoc, const struct chunk *chunk, struct ack_summary *ack)
{
    if (chunk->retransmits && !ack->duplicates &&
        now_of(assoc) - chunk->sent_at >= chunk->path->min_rtt)
        ack->repaired = chunk->path;
    assoc->sender.tail_probe = 0;
}

static void lose_all(struct path *path, uint8_t mark)
{
    struct assoc *assoc = path->assoc;
    const struct sender *sender = &assoc->sender;
    for (tsn_t tsn = sender->acked + 1; tsn < sender->next; tsn++) {
        struct chunk *chunk = chunk_at(sender, tsn);
        if (chunk->state > CHUNK_LOST || chunk->path != path)
            continue;
        chunk->marks |= mark;
        chunk->misses = 0;
        path->lost_chunks += mark && chunk->state == CHUNK_IN_FLIGHT;
        if (chunk->state == CHUNK_IN_FLIGHT)
            pl_chunk_lose(assoc, tsn);
    }
    assoc->sender.tail_probe = 0;
}

void pl_loss_flush_path(struct path *path)
{
    if (path->in_flight)
        lose_all(path, 0);
}

void pl_loss_forget_path(struct path *path, struct path *heir)
{
    const struct sender *sender = &path->assoc->sender;
    pl_loss_flush_path(path);
    for (tsn_t tsn = sender->acked + 1; tsn < sender->next; tsn++) {
        struct chunk *chunk = chunk_at(sender, tsn);
        if (chunk->path == path) {
            chunk->path = heir;
            chunk->marks = (uint8_t)((chunk->marks & ~MARK_TIMED_OUT) | MARK_MOVED | MARK_RENEGED);
        }
    }
}

/* RFC 9260 section 6.3.3. */
void pl_loss_timeout(struct path *path)
{
    struct assoc *assoc = path->assoc;
    struct sender *sender = &assoc->sender;
    struct chunk *first = chunk_at(sender, sender->acked + 1);
    /* Section 6.1 rule A: a peer that answers with a closed window is well. */
    bool window_closed = sender->window_heard && sender->peer_window < first->size;
    sender->window_heard = false;
    timer_stop(assoc, TIMER_TAIL_PROBE);
    if (window_closed) {
        sender->window_state = WINDOW_PROBE_REFUSED;
        first->oversize_sends = 0; /* it arrives, fragmented or not */
        assoc->errors = path->errors = 0;
        pl_path_back_off(path);
        lose_all(path, 0);
        return;
    }
    path->timeouts++;
    assoc->counters.timeouts++;
    if (first->oversize_sends && assoc->errors >= assoc->settings->max_retransmits)
        pl_assoc_abort(assoc, PLAIT_ERR_MTU, NO_CAUSE);
    if (sender->window_state == WINDOW_OPEN)
        pl_congestion_timeout(path);
    lose_all(path, MARK_TIMED_OUT);
    (void)pl_path_timed_out(path);
}
