/* When to acknowledge, and the SACK itself (RFC 9260 sections 6.2 and 6.7).
 *
 * A SACK is written when packets are pulled, so a batch of packets gets one. Peers grow their
 * window and count misses by the SACK, so at the start, after a loss and with plain_rfc9260, each
 * SACK that falls due within a batch is written down then and sent too. */
#include "assoc/assoc.h"

enum { QUICK_SACKS_AFTER_LOSS = 16 };

static size_t sack_size(const struct receiver *receiver)
{
    return SACK_HEADER_SIZE + 4 * ((size_t)receiver->gaps.count + receiver->duplicate_count);
}

/* Reports as much as fits, the lowest gaps first. */
static void put_sack(struct assoc *assoc, struct writer *writer)
{
    struct receiver *receiver = &assoc->receiver;
    size_t room = (writer_room(writer) - SACK_HEADER_SIZE) / 4;
    size_t gaps = MIN(receiver->gaps.count, room);
    size_t duplicates = MIN(receiver->duplicate_count, room - gaps);
    uint32_t window = pl_window(receiver);
    uint8_t *at = writer->at;
    store32(at,
            (uint32_t)CHUNK_SACK << 24 | (uint32_t)(SACK_HEADER_SIZE + 4 * (gaps + duplicates)));
    store32(at + 4, (uint32_t)receiver->cumulative);
    store32(at + 8, window);
    store32(at + 12, (uint32_t)(gaps << 16 | duplicates));
    at += SACK_HEADER_SIZE;
    for (size_t i = 0; i < gaps; i++, at += 4) {
        struct range range = receiver->gaps.items[i];
        store32(at, (uint32_t)((range.first - receiver->cumulative) << 16 |
                               (range.last - receiver->cumulative)));
    }
    for (size_t i = 0; i < duplicates; i++, at += 4)
        store32(at, receiver->duplicates[i]);
    writer->at = at;
    writer->unpadded = NULL;
    receiver->peer_view = window;
    assoc->counters.sacks_sent++;
    pl_sack_sent(assoc);
}

void pl_sack_sent(struct assoc *assoc)
{
    struct receiver *receiver = &assoc->receiver;
    receiver->sack_now = false;
    receiver->unacked_packets = 0;
    receiver->duplicate_count = 0;
    timer_stop(assoc, TIMER_SACK);
}

void pl_sack_write(struct assoc *assoc, struct outbound *out)
{
    /* In a packet of its own it may be cut short; otherwise it waits for one. */
    bool alone = outbound_empty(out) && !out->in_run;
    size_t size = alone ? SACK_HEADER_SIZE : sack_size(&assoc->receiver);
    size_t echo = assoc->ecn.echoing ? 8 + (size_t)assoc->auth.chunk_size : 0;
    if (size + echo > pl_outbound_room(out, CHUNK_SACK))
        return;
    if (UNLIKELY(echo)) /* RFC 4960 appendix A: it goes before the SACK */
        pl_ecn_write_echo(assoc, out);
    if (pl_outbound_admit(out, CHUNK_SACK, size))
        put_sack(assoc, &out->writer);
}

NOINLINE static void write_down(struct assoc *assoc)
{
    struct receiver *receiver = &assoc->receiver;
    if (assoc->control_count >= assoc->settings->max_control_chunks / 2U + 1 || assoc->ecn.echoing)
        return;
    uint8_t buffer[MAX_CONTROL_SIZE];
    struct writer writer = writer_on(buffer, sizeof buffer);
    put_sack(assoc, &writer);
    pl_control_queue(assoc, writer_span(&writer));
    if (receiver->quick_sacks)
        receiver->quick_sacks--;
}

void pl_sack_begin_packet(struct inbound *in)
{
    struct assoc *assoc = in->assoc;
    struct receiver *receiver = &assoc->receiver;
    if (UNLIKELY(receiver->quick_sacks || assoc->settings->plain_rfc9260) && receiver->sack_now &&
        receiver->unacked_packets)
        write_down(assoc);
    in->had_data = true;
    receiver->path_id = in->path->id;
    pl_answer_to_source(in);
}

void pl_sack_gap_opened(struct receiver *receiver)
{
    receiver->quick_sacks = MAX(receiver->quick_sacks, QUICK_SACKS_AFTER_LOSS);
}

/* Section 9.2: a SHUTDOWN answers each packet, with a SACK only for what it cannot say. The peer
 * may be waiting for window too. */
RARE static void answer_with_shutdown(struct inbound *in)
{
    struct assoc *assoc = in->assoc;
    struct receiver *receiver = &assoc->receiver;
    assoc->errors = 0;
    pl_shutdown_repeat(in);
    if (receiver->gaps.count || receiver->duplicate_count ||
        receiver->peer_view < receiver->buffer / 2)
        receiver->sack_now = true;
    else
        pl_sack_sent(assoc);
}

/* With one way to the peer, the address that its data reaches is the one to answer from. */
RARE static void mirror_source(struct inbound *in)
{
    const struct local *local = pl_local_find(in->assoc, &in->route.local);
    if (local && local_is_source(local) && in->path->has_source)
        in->path->source = local->address;
}

static uint32_t delay_ms_for(const struct inbound *in)
{
    uint16_t own = in->path ? in->path->settings.sack_delay_ms : 0;
    return own ? own : in->assoc->settings->sack_delay_ms;
}

static uint16_t frequency_for(const struct inbound *in)
{
    uint16_t own = in->path ? in->path->settings.sack_frequency : 0;
    return own ? own : in->assoc->settings->sack_frequency;
}

void pl_sack_end_packet(struct inbound *in)
{
    struct assoc *assoc = in->assoc;
    struct receiver *receiver = &assoc->receiver;
    if (receiver->unacked_packets < UINT16_MAX)
        receiver->unacked_packets++;
    /* Section 5.1: the very first DATA is acknowledged at once. */
    if (receiver->unacked_packets >= frequency_for(in) || !receiver->started ||
        delay_ms_for(in) == 0)
        receiver->sack_now = true;
    else if (!receiver->sack_now && !timer_running(assoc, TIMER_SACK))
        timer_start(assoc, TIMER_SACK, from_ms(delay_ms_for(in)));
    receiver->started = true;
    assoc_touch(assoc);
    if (UNLIKELY(receiver->gaps.capacity || receiver->index.mask || receiver->buffer_growth))
        assoc_plan_trim(assoc);
    if (UNLIKELY(receiver->unread == 0))
        pl_reassembly_relieve(assoc);
    if (UNLIKELY(assoc->state == PLAIT_STATE_SHUTDOWN_SENT))
        answer_with_shutdown(in);
    if (UNLIKELY(assoc->locals.count > 1) && assoc->path_count == 1 && in->path &&
        !address_equal(&in->path->source, &in->route.local))
        mirror_source(in);
}
