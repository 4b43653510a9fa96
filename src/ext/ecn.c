#include "assoc/assoc.h"

void pl_ecn_marked(struct assoc *assoc, uint32_t lowest_tsn)
{
    struct ecn *ecn = &assoc->ecn;
    if (!assoc_has(assoc, PLAIT_EXT_ECN))
        return;
    if (!ecn->echoing || serial_diff(lowest_tsn, ecn->echo_tsn) > 0)
        ecn->echo_tsn = lowest_tsn;
    assoc->receiver.sack_now |= !ecn->echoing;
    ecn->echoing = true;
}

/* A mark counts as a loss would, once for each flight, and each echo is answered. */
void pl_ecn_input_echo(struct inbound *in, const struct tlv *chunk)
{
    struct assoc *assoc = in->assoc;
    const struct sender *sender = &assoc->sender;
    uint32_t wire_tsn = load32(chunk->value.data);
    tsn_t tsn = tsn_unwrap(sender->acked, wire_tsn);
    assoc->ecn.cwr_tsn = wire_tsn;
    assoc->ecn.cwr_due = true;
    if (tsn >= sender->next)
        return;
    struct path *path = tsn > sender->acked ? chunk_at(sender, tsn)->path : assoc->data_path;
    if (tsn > path->congestion.recovery_point && pl_congestion_event(path, tsn))
        assoc->counters.ecn_reductions++;
}

void pl_ecn_input_cwr(struct inbound *in, const struct tlv *chunk)
{
    struct ecn *ecn = &in->assoc->ecn;
    if (serial_diff(load32(chunk->value.data), ecn->echo_tsn) >= 0)
        ecn->echoing = false;
}

void pl_ecn_write_echo(struct assoc *assoc, struct outbound *out)
{
    (void)pl_outbound_put32(out, CHUNK_ECNE, assoc->ecn.echo_tsn);
}

void pl_ecn_write_cwr(struct assoc *assoc, struct outbound *out)
{
    if (pl_outbound_put32(out, CHUNK_CWR, assoc->ecn.cwr_tsn))
        assoc->ecn.cwr_due = false;
}
