/* Assembles an association's packets into runs for one path. */
#include "assoc/assoc.h"

static struct path *reply_path(const struct assoc *assoc)
{
    return assoc->reply_path ? assoc->reply_path : assoc->data_path;
}

static struct path *shutdown_path(const struct assoc *assoc)
{
    return assoc->state_path ? assoc->state_path : assoc->data_path;
}

static bool owes_reply(const struct assoc *assoc)
{
    return assoc->receiver.sack_now || assoc->first_control || (assoc->due & DUE_COOKIE_ACK);
}

static bool owes_request(const struct assoc *assoc)
{
    return assoc->sender.skip_due || assoc->ecn.cwr_due ||
           (assoc->reconfig.work && assoc->reconfig.work->due);
}

/* Where the next packet goes: answers first, since the peer waits for them. */
static struct path *choose_path(struct assoc *assoc, struct path *data_path)
{
    if (owes_reply(assoc))
        return reply_path(assoc);
    if (UNLIKELY(assoc->due & DUE_SHUTDOWN))
        return shutdown_path(assoc);
    return UNLIKELY(owes_request(assoc)) ? assoc->data_path : data_path;
}

static void write_replies(struct assoc *assoc, struct outbound *out, bool data_follows)
{
    if (UNLIKELY(assoc->due & DUE_COOKIE_ACK) && pl_outbound_put(out, CHUNK_COOKIE_ACK, NO_BYTES))
        assoc_paid(assoc, DUE_COOKIE_ACK);
    /* An earlier SACK in the queue must not follow a later one. */
    if (assoc->queued_sacks)
        pl_control_write(assoc, out);
    /* RFC 9260 section 6.1: a delayed SACK rides with data. */
    if (!assoc->queued_sacks && !out->alone &&
        (assoc->receiver.sack_now || (data_follows && assoc->receiver.unacked_packets)))
        pl_sack_write(assoc, out);
    /* Section 6.5: an ERROR comes after the SACK. */
    if (UNLIKELY(assoc->first_control))
        pl_control_write(assoc, out);
}

RARE static void write_requests(struct assoc *assoc, struct outbound *out)
{
    if (assoc->ecn.cwr_due)
        pl_ecn_write_cwr(assoc, out);
    if (assoc->sender.skip_due)
        pl_forward_write(assoc, out);
    pl_reconfig_write(assoc, out);
}

/* Control chunks, then data (RFC 9260 section 6.10). `only` confines a run to its path. */
static bool write_bundle(struct assoc *assoc, struct outbound *out, const struct path *only)
{
    if (UNLIKELY(assoc->reconfig.work))
        pl_reconfig_prepare(assoc);
    struct path *data_path = pl_transmit_path(assoc);
    /* Looking for data may have dropped the last expired message before a reset or the shutdown. */
    if (UNLIKELY(assoc->reconfig.work) && !data_path)
        pl_reconfig_prepare(assoc);
    if (UNLIKELY(assoc->state != PLAIT_STATE_ESTABLISHED))
        pl_shutdown_continue(assoc);
    struct path *path = choose_path(assoc, data_path);
    if (!path || !path_confirmed(path) || (only && path != only) || assoc_closed(assoc))
        return false;
    pl_outbound_aim(out, path, MIN(assoc->packet_size, path_packet_size(path)));
    if (path == reply_path(assoc))
        write_replies(assoc, out, path == data_path);
    if (out->alone)
        return true;
    if (UNLIKELY(assoc->due & DUE_SHUTDOWN) && path == shutdown_path(assoc))
        pl_shutdown_write(assoc, out);
    if (UNLIKELY(owes_request(assoc)) && path == assoc->data_path)
        write_requests(assoc, out);
    if (path == data_path)
        pl_transmit(assoc, out);
    return !outbound_empty(out);
}

/* Packets that travel alone. */
static bool write_single(struct assoc *assoc, struct outbound *out)
{
    if (assoc_in_handshake(assoc))
        return pl_handshake_write(assoc, out);
    /* A COOKIE ACK goes first, unless it needs a HEARTBEAT to confirm a path for it. */
    if ((assoc->due & DUE_COOKIE_ACK) && path_confirmed(assoc->data_path))
        return false;
    return (assoc->asconf.work && pl_asconf_write(assoc, out)) ||
           ((assoc->due & DUE_HEARTBEAT) && pl_heartbeat_write(assoc, out));
}

static void describe_run(struct assoc *assoc, const struct outbound *out, size_t size)
{
    const struct path *path = out->path;
    size_t on_the_wire = size + address_overhead(&path->address);
    bool too_large = size > path_packet_size(path) ||
                     (path->mtu.fragment_above && on_the_wire > path->mtu.fragment_above);
    assoc->ep->run = (plait_run){
        .size = size,
        .segment_size = size,
        .count = 1,
        .source = *out->source,
        .destination = path->address,
        .assoc = assoc->handle,
        .flow_label = path->settings.flow_label,
        .hop_limit = path->settings.hop_limit,
        .dscp = path->settings.dscp,
        .ecn = out->new_data && !out->resent_data && assoc_has(assoc, PLAIT_EXT_ECN)
                   ? PLAIT_ECN_ECT0
                   : PLAIT_ECN_NONE,
        .may_fragment = too_large && !out->is_probe,
    };
    assoc->ep->run.source.port = assoc->ep->config.port;
}

static bool has_room(const plait_run *run, size_t capacity)
{
    return run->count < PLAIT_MAX_RUN_PACKETS && capacity - run->size >= run->segment_size;
}

static void extend_in_bulk(struct assoc *assoc, const struct outbound *first, size_t capacity)
{
    plait_run *run = &assoc->ep->run;
    struct path *path = first->path;
    if (!first->new_data || !assoc->sender.begun_messages || owes_reply(assoc) ||
        owes_request(assoc))
        return;
    size_t most =
        MIN(PLAIT_MAX_RUN_PACKETS - run->count, (capacity - run->size) / run->segment_size);
    size_t count = pl_bulk_write(path, first->writer.start + run->size, run->segment_size, most);
    run->count += count;
    run->size += count * run->segment_size;
    assoc->counters.packets_sent += count;
    path->packets_sent += count;
    path->bytes_sent += count * run->segment_size;
}

enum { MAX_UDP_PAYLOAD = 65507 };

static void extend_run(struct assoc *assoc, const struct outbound *first, size_t capacity)
{
    plait_run *run = &assoc->ep->run;
    /* Segmentation offload takes a run as one datagram. */
    capacity = MAX(MIN(capacity, MAX_UDP_PAYLOAD), run->size);
    for (size_t size = run->segment_size; size == run->segment_size;) {
        if (assoc->sender.unsent > 2 * size)
            extend_in_bulk(assoc, first, capacity);
        /* All packets of a run share one ECN mark, and only new data may have it. */
        if (!has_room(run, capacity) ||
            (run->ecn && (assoc->sender.lost_count || owes_reply(assoc) || owes_request(assoc))))
            return;
        struct outbound out;
        pl_outbound_init(&out, assoc, first->writer.start + run->size, size);
        out.in_run = true;
        if (!write_bundle(assoc, &out, first->path))
            return;
        size = pl_outbound_seal(&out, assoc->peer_tag).size;
        run->size += size;
        run->count++;
    }
}

bool pl_assoc_output(struct assoc *assoc, uint8_t *buffer, size_t capacity)
{
    struct outbound out;
    bool single;
    if (UNLIKELY(!list_empty(&assoc->sender.unstamped)))
        pl_abandon_stamp(assoc);
    /* A packet without a source, or too large for the buffer, is as one lost on the way. */
    do {
        pl_outbound_init(&out, assoc, buffer, capacity);
        single = !assoc_closed(assoc) && write_single(assoc, &out);
        if (!single && (!assoc_up(assoc) || !write_bundle(assoc, &out, NULL)))
            return false;
    } while (!out.source || out.writer.overflow);

    describe_run(assoc, &out, pl_outbound_seal(&out, assoc->peer_tag).size);
    if (!single && !assoc->ep->run.may_fragment)
        extend_run(assoc, &out, capacity);
    pl_outbound_checksum(&out, assoc->ep->run.size, assoc->ep->run.segment_size);
    return true;
}
