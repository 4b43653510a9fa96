/* The short path in: header prediction, after Van Jacobson. A packet that differs from the one
 * before it only in its checksum, its numbers and its payload would pass all the same checks. */
#include "assoc/assoc.h"
#include "receive/segment.h"

enum {
    TSN_OFFSET = COMMON_HEADER_SIZE + TLV_HEADER_SIZE,
    STREAM_OFFSET = TSN_OFFSET + 4,
    FSN_OFFSET = STREAM_OFFSET + 8
};

/* A SACK is due anyway, and will cover what follows. */
static bool flows_freely(const struct assoc *assoc)
{
    const struct receiver *receiver = &assoc->receiver;
    return assoc->state == PLAIT_STATE_ESTABLISHED && receiver->sack_now &&
           !receiver->quick_sacks && !assoc->settings->plain_rfc9260 && !receiver->gaps.count &&
           !receiver->index.count && !pl_reconfig_may_hold(assoc);
}

bool pl_bulk_predicts(const struct inbound *in)
{
    return in->lone_middle && in->ecn != PLAIT_ECN_CE && flows_freely(in->assoc);
}

static bool follows(const struct assoc *assoc, const uint8_t *before, const uint8_t *packet)
{
    uint32_t tsn = (uint32_t)assoc->receiver.cumulative;
    bool same_message = assoc_interleaves(assoc)
                            ? !memcmp(before + STREAM_OFFSET, packet + STREAM_OFFSET, 8) &&
                                  load32(packet + FSN_OFFSET) == load32(before + FSN_OFFSET) + 1
                            : !memcmp(before + STREAM_OFFSET, packet + STREAM_OFFSET, 4);
    return same_message && !memcmp(before, packet, CHECKSUM_OFFSET) &&
           load32(packet + COMMON_HEADER_SIZE) == load32(before + COMMON_HEADER_SIZE) &&
           load32(before + TSN_OFFSET) == tsn && load32(packet + TSN_OFFSET) == tsn + 1;
}

static void count_packet(struct inbound *in, uint32_t payload)
{
    struct assoc *assoc = in->assoc;
    struct receiver *receiver = &assoc->receiver;
    assoc->ep->status.packets_received++;
    assoc->counters.packets_received++;
    in->path->packets_received++;
    in->path->bytes_received += in->whole.size;
    if (receiver->unacked_packets < UINT16_MAX)
        receiver->unacked_packets++;
    count_data(assoc, payload, receiver->hot->unordered);
}

bool pl_bulk_input(struct inbound *in, struct span packet)
{
    struct assoc *assoc = in->assoc;
    struct receiver *receiver = &assoc->receiver;
    struct segment *hot = receiver->hot;
    struct span payload =
        span_from(packet, COMMON_HEADER_SIZE + data_header_size(assoc_interleaves(assoc)));
    /* Pieces are delivered, and a closing window is relieved, on the long path. */
    if (!follows(assoc, in->whole.data, packet.data) ||
        hot->size + payload.size >= pl_delivery_point(assoc) ||
        pl_window(receiver) < payload.size + assoc->packet_size + SILLY_WINDOW ||
        !segment_extend(receiver, hot, payload))
        return false;
    receiver->cumulative++;
    hot->last++;
    in->whole = packet;
    count_packet(in, (uint32_t)payload.size);
    return true;
}
