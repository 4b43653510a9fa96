/* Takes in acknowledgements (RFC 9260 section 6.2.1). A SACK costs what it newly acknowledges: its
 * gap blocks are compared with those of the one before, not with the chunks. */
#include "assoc/assoc.h"

/* Linux reports no more blocks than this, so from here on a SACK may have been cut short. */
enum { FULL_SACK_BLOCKS = 16 };

/* What a chunk's arrival says about its path: the round trip, and the order of delivery. */
static void note_delivery(struct assoc *assoc, const struct chunk *chunk)
{
    struct path *path = chunk->path;
    struct path_losses *losses = &path->losses;
    plait_time rtt = now_of(assoc) - chunk->sent_at;
    if (UNLIKELY(chunk->marks & MARK_RENEGED))
        return;
    if (UNLIKELY(chunk->retransmits) && rtt < path->min_rtt) {
        /* Too soon for the retransmission: the first copy was only late (RFC 8985 section 6.2). */
        assoc->sender.reordering |= !assoc->sender.tail_probe;
        return;
    }
    if (LIKELY(!losses->any_acked || serial_diff(chunk->order, losses->latest_order) >= 0)) {
        losses->any_acked = true;
        losses->latest_order = chunk->order;
        losses->latest_rtt = rtt;
    } else if (!chunk->retransmits && serial_diff(chunk->order, losses->order_before) < 0 &&
               !assoc->sender.sack_was_full) {
        assoc->sender.reordering = true;
    }
    if (LIKELY(!chunk->retransmits)) { /* Karn's rule */
        losses->has_sample = true;
        losses->sample_sent_at = chunk->sent_at;
    }
}

static void credit(struct assoc *assoc, struct chunk *chunk, tsn_t tsn, struct ack_summary *ack)
{
    struct sender *sender = &assoc->sender;
    if (LIKELY(chunk->state == CHUNK_IN_FLIGHT)) {
        chunk->path->losses.acked += chunk_cost(sender, chunk);
        chunk->path->losses.proved |= !(chunk->marks & MARK_MOVED); /* RFC 7829 3.2, rule 9 */
    } else if (chunk->state == CHUNK_LOST) {
        sender->lost_count--;
        /* News by another way of a chunk that timed out only shows that its path once worked. */
        chunk->path->losses.proved |= !(chunk->marks & MARK_MOVED) && chunk->path == ack->via;
    } else {
        return;
    }
    sender->unacked -= chunk->size;
    chunk->state = CHUNK_GAP_ACKED;
    /* The chunks of one packet all say the same. */
    if (!ack->highest_new || chunk->order != ack->last_order || UNLIKELY(chunk->marks))
        note_delivery(assoc, chunk);
    ack->last_order = chunk->order;
    ack->highest_new = tsn;
    if (UNLIKELY(tsn == sender->tail_probe))
        pl_loss_probe_acked(assoc, chunk, ack);
}

static void ack_through(struct assoc *assoc, tsn_t cumulative, struct ack_summary *ack)
{
    struct sender *sender = &assoc->sender;
    ack->advanced = cumulative > sender->acked;
    for (tsn_t tsn = sender->acked + 1; tsn <= cumulative; tsn++) {
        struct chunk *chunk = chunk_at(sender, tsn);
        if (UNLIKELY(chunk->state == CHUNK_SKIPPED)) {
            sender->skipped_count--;
            continue;
        }
        credit(assoc, chunk, tsn, ack);
        assoc->counters.bytes_acked += chunk->size;
        pl_piece_release(assoc, chunk->piece);
    }
    sender->acked = cumulative;
    pl_ranges_drop_through(&sender->gaps, cumulative);
}

/* Rule D iii: the peer has dropped what it had reported. */
RARE static void renege(struct assoc *assoc, tsn_t first, tsn_t last)
{
    struct sender *sender = &assoc->sender;
    for (tsn_t tsn = first; tsn <= last; tsn++) {
        struct chunk *chunk = chunk_at(sender, tsn);
        if (chunk->state != CHUNK_GAP_ACKED)
            continue;
        struct path *path = chunk->path;
        chunk->state = CHUNK_IN_FLIGHT;
        chunk->marks |= MARK_RENEGED;
        chunk->misses = 1;
        chunk->sent_at = now_of(assoc);
        chunk->order = sender->next_order;
        sender->unacked += chunk->size;
        path->in_flight += chunk_cost(sender, chunk);
        path->losses.scan = MIN(path->losses.scan, tsn);
        if (path->retransmit_timer == PLAIT_NEVER) /* section 6.3.2 rule R4 */
            timer_set(assoc, &path->retransmit_timer, now_of(assoc) + path->rto);
        pl_loss_log_resend(assoc, tsn);
    }
    sender->skip_scan = 0;
}

/* Yields a SACK's blocks in rising order, without what is out of order or impossible. */
struct block_reader {
    const uint8_t *at;
    uint32_t left;
    tsn_t base, floor, ceiling;
};

static bool next_block(struct block_reader *reader, struct range *block)
{
    for (; reader->left; reader->left--, reader->at += 4) {
        block->first = MAX(reader->base + load16(reader->at), reader->floor);
        block->last = MIN(reader->base + load16(reader->at + 2), reader->ceiling);
        if (block->first <= block->last) {
            reader->floor = block->last + 1;
            reader->left--;
            reader->at += 4;
            return true;
        }
    }
    return false;
}

static void credit_range(struct assoc *assoc, tsn_t first, tsn_t last, struct ack_summary *ack)
{
    for (tsn_t tsn = first; tsn <= last; tsn++)
        credit(assoc, chunk_at(&assoc->sender, tsn), tsn, ack);
}

/* Compares one block with the old ranges from `*index` on, and uses up those that it passes. */
static void compare_block(struct assoc *assoc, struct range block, uint32_t *index,
                          struct ack_summary *ack)
{
    struct ranges *old = &assoc->sender.gaps;
    while (*index < old->count && old->items[*index].first <= block.last) {
        struct range *known = &old->items[*index];
        if (known->first < block.first)
            renege(assoc, known->first, MIN(known->last, block.first - 1));
        if (known->last >= block.first) {
            credit_range(assoc, block.first, known->first - 1, ack);
            block.first = known->last + 1;
        }
        if (known->last > block.last)
            known->first = block.last + 1;
        else
            ++*index;
    }
    credit_range(assoc, block.first, block.last, ack);
}

/* The new blocks, then the old ranges from `kept` on. */
static void store_blocks(struct ranges *gaps, struct block_reader reader, uint32_t count,
                         uint32_t kept)
{
    uint32_t tail = gaps->count - kept;
    if (tail)
        memmove(&gaps->items[count], &gaps->items[kept], tail * sizeof *gaps->items);
    for (uint32_t i = 0; i < count; i++)
        (void)next_block(&reader, &gaps->items[i]);
    gaps->count = count + tail;
}

NOINLINE static void ack_gaps(struct assoc *assoc, const struct sack *sack, struct ack_summary *ack)
{
    struct sender *sender = &assoc->sender;
    struct ranges *gaps = &sender->gaps;
    uint32_t offered = MIN(sack->gap_count, assoc->settings->max_gap_blocks);
    if (!pl_ranges_reserve(memory_of(assoc), gaps, gaps->count + offered))
        offered = gaps->capacity - gaps->count;
    /* The TSN after the cumulative one is missing by definition. */
    struct block_reader start = {sack->gaps, offered, sender->acked, sender->acked + 2,
                                 sender->next - 1};
    struct block_reader reader = start;
    struct range block;
    uint32_t index = 0;
    uint32_t count = 0;
    for (; next_block(&reader, &block); count++)
        compare_block(assoc, block, &index, ack);
    bool full = count >= FULL_SACK_BLOCKS || offered < sack->gap_count;
    if (full)
        sender->horizon = reader.floor;
    for (; (!full || count == 0) && index < gaps->count; index++)
        renege(assoc, gaps->items[index].first, gaps->items[index].last);
    store_blocks(gaps, start, count, index);
}

static void measure(struct path *path)
{
    struct path_losses *losses = &path->losses;
    plait_time rtt = now_of(path->assoc) - losses->sample_sent_at;
    /* Section 6.3.1 rule C4: one sample for each round trip. */
    if (!path->measured || losses->sample_sent_at >= path->measured_at)
        pl_path_measure(path, rtt);
    path->min_rtt = MIN(path->min_rtt, rtt);
    pl_congestion_rtt(path, rtt);
}

/* Section 6.3.2 rules R2 and R3. */
static void restart_timer(struct path *path, bool advanced)
{
    struct assoc *assoc = path->assoc;
    const struct sender *sender = &assoc->sender;
    if (path->in_flight == 0) {
        path->retransmit_timer = PLAIT_NEVER;
        return;
    }
    const struct chunk *first = chunk_at(sender, sender->acked + 1);
    if (advanced || first->state != CHUNK_IN_FLIGHT || first->path != path)
        timer_set(assoc, &path->retransmit_timer, now_of(assoc) + path->rto);
}

static void settle_path(struct path *path, const struct ack_summary *ack)
{
    struct path_losses *losses = &path->losses;
    uint32_t flight_before = path->in_flight;
    path->in_flight -= losses->acked;
    if (losses->has_sample)
        measure(path);
    if (losses->acked) {
        pl_congestion_acked(path, losses->acked, flight_before);
        restart_timer(path, ack->advanced);
    }
    if (losses->proved && path_confirmed(path))
        pl_path_answered(path);
    losses->order_before = losses->latest_order;
    losses->acked = 0;
    losses->has_sample = losses->proved = false;
}

/* Section 6.1 rule A: a refused probe goes again as soon as the window opens. */
RARE static void follow_window_probe(struct assoc *assoc)
{
    struct sender *sender = &assoc->sender;
    bool open = sender->peer_window >= sender->unacked;
    if (sender->window_state == WINDOW_PROBE_DUE) {
        return;
    } else if (sender->unacked == 0) {
        sender->window_state = WINDOW_OPEN;
    } else if (!open) {
        sender->window_state = WINDOW_PROBE_REFUSED;
    } else {
        PATHS_EACH (path, assoc) {
            pl_path_reset_rto(path);
            if (sender->window_state == WINDOW_PROBE_REFUSED)
                pl_loss_flush_path(path);
        }
        sender->window_state = WINDOW_OPEN;
    }
}

static void conclude(struct assoc *assoc, const struct ack_summary *ack)
{
    struct sender *sender = &assoc->sender;
    if (ack->highest_new || ack->advanced)
        assoc->errors = 0; /* section 8.1 */
    PATHS_EACH (path, assoc)
        settle_path(path, ack);
    if (UNLIKELY(sender->window_state != WINDOW_OPEN))
        follow_window_probe(assoc);
    pl_loss_detect(assoc, ack);
    if (UNLIKELY(sender->skipped_count || timer_running(assoc, TIMER_FORWARD)))
        pl_forward_acked(assoc, ack->advanced);
    sender->burst_credit += MIN(assoc->settings->max_burst, UINT32_MAX - sender->burst_credit);
    if (!ack->advanced)
        return;
    pl_buffer_review(assoc);
    if (sender_dry(sender))
        pl_sender_rest(assoc);
    if (UNLIKELY(assoc->reconfig.work))
        pl_reconfig_acked(assoc);
}

/* Section 12.4. Around an SSN/TSN reset, though, SACKs of the other numbering are about. */
static bool was_sent(struct assoc *assoc, tsn_t tsn)
{
    if (UNLIKELY(tsn >= assoc->sender.next) && !assoc->sender.rebased)
        pl_assoc_bad_chunk(assoc, violation("a TSN that was never sent is acknowledged"));
    return tsn < assoc->sender.next;
}

/* Rule D i: a SACK from before the last is stale. */
static bool unwrap_cumulative(struct assoc *assoc, uint32_t wire, tsn_t *cumulative)
{
    const struct sender *sender = &assoc->sender;
    *cumulative = tsn_unwrap(sender->acked, wire);
    return was_sent(assoc, *cumulative) && *cumulative >= sender->acked;
}

static bool gaps_were_sent(struct assoc *assoc, const struct sack *sack, tsn_t cumulative)
{
    uint16_t highest = 0;
    for (size_t i = 0; i < sack->gap_count; i++)
        highest = MAX(highest, load16(sack->gaps + 4 * i + 2));
    return was_sent(assoc, cumulative + highest);
}

void pl_ack_input(struct inbound *in, const struct tlv *chunk)
{
    struct assoc *assoc = in->assoc;
    struct sender *sender = &assoc->sender;
    struct sack sack;
    tsn_t cumulative;
    if (UNLIKELY(!sack_read(chunk, &sack))) {
        in->malformed = in->stop = true;
        return;
    }
    assoc->counters.sacks_received++;
    assoc->counters.gap_sacks_received += sack.gap_count > 0;
    if (UNLIKELY(!unwrap_cumulative(assoc, sack.cumulative_tsn, &cumulative)) ||
        (UNLIKELY(sack.gap_count) && !gaps_were_sent(assoc, &sack, cumulative)))
        return;
    struct ack_summary ack = {.via = in->path, .duplicates = sack.duplicate_count > 0};
    sender->sack_was_full = sender->horizon != NO_HORIZON;
    sender->horizon = NO_HORIZON;
    ack_through(assoc, cumulative, &ack);
    if (UNLIKELY(sack.gap_count || sender->gaps.count))
        ack_gaps(assoc, &sack, &ack);
    sender->peer_window = sack.window;
    sender->window_heard = true;
    conclude(assoc, &ack);
}

bool pl_ack_cumulative(struct assoc *assoc, uint32_t tsn)
{
    struct sender *sender = &assoc->sender;
    tsn_t cumulative;
    /* Older pion puts its own last TSN here, which acknowledges nothing. */
    if (tsn == (uint32_t)assoc->receiver.cumulative &&
        tsn_unwrap(sender->acked, tsn) >= sender->next)
        return true;
    if (!unwrap_cumulative(assoc, tsn, &cumulative))
        return !assoc_closed(assoc);
    struct ack_summary ack = {0};
    ack_through(assoc, cumulative, &ack);
    /* A SHUTDOWN's lack of gap blocks is no reneging (section 9.2), but this is. */
    if (sender->gaps.count && sender->gaps.items[0].first == cumulative + 1) {
        struct range dropped = sender->gaps.items[0];
        renege(assoc, dropped.first, dropped.last);
        pl_ranges_drop_through(&sender->gaps, dropped.last);
    }
    sender->window_heard = true;
    conclude(assoc, &ack);
    return !assoc_closed(assoc);
}
