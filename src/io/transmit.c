/* Sending. The core writes runs straight into the outbox, and one system call takes several.
 *
 * Only a full socket buffer holds the outbox up, and that only briefly. Any other failure concerns
 * one datagram: it is lost, as it could be on the way, and those behind it still leave. */
#include "driver.h"

#include <errno.h>
#include <string.h>

enum {
    /* Then the caller gets a turn to receive. SACKs left unread would pass for a long path, and the
     * buffers would grow out of the caches. */
    FLUSH_BATCHES = 64,
    FLUSH_BYTES = 384 << 10,
    RETRY_US = 250,
    CLOGGED_US = 5000,
    MAX_STALL_US = 100000,
    MAX_TRIES = 4,
    RUN_ALIGNMENT = 64,
    IPV4_HEADER_SIZE = 20,
    IPV6_HEADER_SIZE = 40,
    UDP_HEADER_SIZE = 8,
    CHUNK_ABORT = 6,
    CHUNK_SHUTDOWN_COMPLETE = 14,
    FLAG_STRAY = 1 /* the T bit */
};

/* `run` is one of the outbox's. */
static pl_lane *lane_of(const plait_io *io, const plait_run *run)
{
    return io->outbox.lanes[run - io->outbox.runs];
}

static pl_socket *socket_for(plait_io *io, const plait_run *run)
{
    return pl_lane_socket(io, lane_of(io, run), &run->destination);
}

static size_t packets_in(const pl_datagram *datagram)
{
    size_t step = datagram->segment_size;
    return step ? (datagram->size + step - 1) / step : 1;
}

static plait_packet packet_of(plait_io *io, const pl_lane *lane, const pl_datagram *datagram)
{
    const plait_run *route = datagram->route;
    plait_packet packet = {.ecn = route->ecn,
                           .data = datagram->data,
                           .size = datagram->size,
                           .segment_size = datagram->segment_size,
                           .source = route->source,
                           .destination = route->destination};
    uint32_t mtu;
    if (packet.source.family == PLAIT_FAMILY_NONE)
        pl_io_route(io, lane, &route->destination, &packet.source, &mtu);
    packet.source.udp_port = route->destination.udp_port ? plait_io_udp_port(io) : 0;
    return packet;
}

/* ---- Walking the outbox ------------------------------------------------------------------- */

static pl_datagram datagram_at(const pl_outbox *box, size_t index, size_t offset, bool offload)
{
    const plait_run *run = &box->runs[index];
    pl_datagram datagram = {run, box->starts[index] + offset, run->size - offset, 0};
    if (run->count > 1 && datagram.size > run->segment_size) {
        if (offload)
            datagram.segment_size = run->segment_size;
        else
            datagram.size = run->segment_size;
    }
    return datagram;
}

/* Lists what one system call can take: datagrams for one socket, all with Don't Fragment. */
static size_t gather(plait_io *io, const pl_socket *sock, pl_datagram datagrams[PL_SEND_BATCH])
{
    const pl_outbox *box = &io->outbox;
    size_t index = box->first;
    size_t offset = box->offset;
    size_t count = 0;
    do {
        datagrams[count] = datagram_at(box, index, offset, sock->features & PLAIT_IO_GSO);
        offset += datagrams[count++].size;
        if (offset == box->runs[index].size) {
            index++;
            offset = 0;
        }
    } while (count < PL_SEND_BATCH && index < box->count && !datagrams[0].route->may_fragment &&
             !box->runs[index].may_fragment && socket_for(io, &box->runs[index]) == sock);
    return count;
}

static void pass(pl_outbox *box, const pl_datagram *datagram)
{
    box->offset += datagram->size;
    if (box->offset == datagram->route->size) {
        box->first++;
        box->offset = 0;
    }
}

static void note_sent(plait_io *io, const pl_datagram *datagram)
{
    io->status.packets_sent += packets_in(datagram);
    if (io->config.tap) {
        plait_packet packet = packet_of(io, lane_of(io, datagram->route), datagram);
        pl_io_tap(io, true, &packet);
    }
    pass(&io->outbox, datagram);
}

static void note_lost(plait_io *io, const pl_datagram *datagram, int error)
{
    io->status.unsent_packets += packets_in(datagram);
    io->status.last_send_error = error;
    pass(&io->outbox, datagram);
}

void pl_io_discard_queued(plait_io *io)
{
    pl_outbox *box = &io->outbox;
    while (box->first < box->count) {
        pl_datagram rest = datagram_at(box, box->first, box->offset, true);
        note_lost(io, &rest, EAGAIN);
    }
    for (size_t i = 0; i < box->count; i++)
        pl_lane_release(io, box->lanes[i]);
    box->count = box->used = box->first = 0;
    box->stalled_at = 0;
}

/* ---- Sending, and what to do when it fails ------------------------------------------------ */

/* Returns 0 if any of the datagrams left, or else errno. */
static int try_send(plait_io *io, pl_socket *sock, const pl_datagram *datagrams, size_t count)
{
    const plait_run *route = datagrams[0].route;
    if (route->may_fragment)
        pl_socket_allow_fragments(sock, route->destination.family, true);
    int sent = pl_socket_send(sock, datagrams, count);
    int error = sent < 0 ? errno : 0;
    if (route->may_fragment)
        pl_socket_allow_fragments(sock, route->destination.family, false);
    for (size_t i = 0; i < count && (int)i < sent; i++)
        note_sent(io, &datagrams[i]);
    if (sent > 0) {
        io->status.send_calls++;
        io->outbox.stalled_at = 0;
    }
    return error;
}

/* An ICMP error about any peer fails the socket's next call, so one failure proves nothing about
 * this datagram. It must fail again with the error queue empty. */
static int send_firmly(plait_io *io, pl_socket *sock, const pl_datagram *datagrams, size_t count)
{
    for (int tries = 1;; tries++) {
        int error = try_send(io, sock, datagrams, count);
        if (error == 0 || error == EAGAIN || error == ENOBUFS || tries == MAX_TRIES)
            return error;
        if (error != EINTR && !pl_io_read_errors(io, sock) && tries > 1)
            return error;
    }
}

static void report_too_big(plait_io *io, const pl_datagram *datagram)
{
    const pl_lane *lane = lane_of(io, datagram->route);
    plait_packet packet = packet_of(io, lane, datagram);
    bool ipv4 = packet.destination.family == PLAIT_FAMILY_IPV4;
    size_t size = packet.size + (ipv4 ? IPV4_HEADER_SIZE : IPV6_HEADER_SIZE) +
                  (packet.destination.udp_port ? UDP_HEADER_SIZE : 0);
    plait_address source;
    uint32_t mtu = 0;
    pl_host_forget_routes(&io->host);
    /* With a source of our choice, the packet may have taken another route than the usual one. */
    if (!pl_io_route(io, lane, &packet.destination, &source, &mtu) || mtu == 0 || mtu >= size)
        mtu = (uint32_t)(size - size / 16);
    pl_io_deliver_icmp(io, PLAIT_ICMP_TOO_BIG, mtu, &packet);
}

/* EINVAL and EIO do not say what the kernel dislikes, so the first packet is tried with less and
 * less: without offload, then without its flow label, which some kernels want leased. */
static int send_plainly(plait_io *io, pl_socket *sock, int refusal)
{
    pl_outbox *box = &io->outbox;
    plait_run *run = &box->runs[box->first];
    bool offloaded =
        datagram_at(box, box->first, box->offset, sock->features & PLAIT_IO_GSO).segment_size != 0;
    pl_datagram first = datagram_at(box, box->first, box->offset, false);
    int error = offloaded ? send_firmly(io, sock, &first, 1) : refusal;
    if (offloaded && !error && (refusal == EINVAL || refusal == EIO))
        sock->features &= ~(uint32_t)PLAIT_IO_GSO;
    if (error == EINVAL && run->flow_label) {
        run->flow_label = 0;
        return 0;
    }
    if (error == EMSGSIZE)
        report_too_big(io, &first);
    return error;
}

/* Sends or loses something, or returns false if the socket's buffer is full. */
static bool send_some(plait_io *io)
{
    pl_outbox *box = &io->outbox;
    pl_socket *sock = socket_for(io, &box->runs[box->first]);
    pl_datagram datagrams[PL_SEND_BATCH];
    size_t count = gather(io, sock, datagrams);
    int error = sock->fd < 0 ? EPROTONOSUPPORT : send_firmly(io, sock, datagrams, count);
    if (error == EINVAL || error == EIO || error == EMSGSIZE)
        error = send_plainly(io, sock, error);
    if (error && error != EAGAIN)
        note_lost(io, &datagrams[0], error);
    return error != EAGAIN;
}

/* A link drains the buffer, but packets that wait for a dead neighbour's address hold it for
 * seconds. They keep the old socket to themselves. If a new one is no help, ours go stale. */
static void stall(plait_io *io)
{
    pl_outbox *box = &io->outbox;
    box->retry_at = io->now + RETRY_US;
    if (!box->stalled_at) {
        box->stalled_at = io->now;
        box->renewed = false;
        io->status.send_stalls++;
    } else if (!box->renewed && io->now - box->stalled_at > CLOGGED_US) {
        box->renewed = true;
        pl_lane_renew(io, box->lanes[box->first], &box->runs[box->first].destination);
    } else if (io->now - box->stalled_at > MAX_STALL_US) {
        pl_io_discard_queued(io);
    }
}

void pl_io_send_queued(plait_io *io)
{
    pl_outbox *box = &io->outbox;
    while (box->first < box->count) {
        if (!send_some(io)) {
            stall(io);
            return;
        }
    }
    pl_io_discard_queued(io);
}

/* ---- Filling the outbox ------------------------------------------------------------------- */

static bool has_room(const pl_outbox *box)
{
    return box->count < PL_OUTBOX_RUNS && PL_OUTBOX_SIZE - box->used >= PLAIT_MAX_RUN_SIZE;
}

static void push(pl_outbox *box, pl_lane *lane, const plait_run *run)
{
    box->lanes[box->count] = pl_lane_hold(lane);
    box->runs[box->count] = *run;
    box->starts[box->count++] = box->bytes + box->used;
    box->used += (run->size + RUN_ALIGNMENT - 1) / RUN_ALIGNMENT * RUN_ALIGNMENT;
}

void pl_io_queue_reply(plait_io *io, const plait_packet *to, const uint8_t *reply, size_t size)
{
    pl_outbox *box = &io->outbox;
    if (!has_room(box))
        return;
    memcpy(box->bytes + box->used, reply, size);
    push(box, &io->plain,
         &(plait_run){.size = size,
                      .segment_size = size,
                      .count = 1,
                      .source = to->destination,
                      .destination = to->source});
}

static bool refused_locally(plait_io *io, const pl_lane *lane, const plait_run *run,
                            const uint8_t *data)
{
    if (run->destination.udp_port || run->count > 1)
        return false;
    plait_packet packet = packet_of(io, lane, &(pl_datagram){run, data, run->size, 0});
    return pl_io_refuse_locally(io, &packet);
}

/* Drivers that share a port all see its raw packets, and must not end each other's associations. */
static bool may_hurt_sibling(const pl_member *member, const plait_run *run, const uint8_t *data)
{
    if (run->assoc || run->destination.udp_port)
        return false;
    const uint8_t *chunk = data + PL_SCTP_HEADER_SIZE;
    bool ends =
        chunk[0] == CHUNK_ABORT || (chunk[0] == CHUNK_SHUTDOWN_COMPLETE && chunk[1] & FLAG_STRAY);
    return ends && pl_member_has_sibling(member);
}

/* False: the endpoint has nothing to send. */
static bool pull_run(plait_io *io, const pl_member *member)
{
    pl_outbox *box = &io->outbox;
    uint8_t *start = box->bytes + box->used;
    const plait_run *run = plait_output(member->endpoint, io->now, start, PLAIT_MAX_RUN_SIZE);
    if (!run)
        return false;
    pl_lane *lane = pl_member_lane(member, run->assoc);
    if (!refused_locally(io, lane, run, start) && !may_hurt_sibling(member, run, start))
        push(box, lane, run);
    return true;
}

/* Each endpoint fills what room there is, and the next batch starts with the next endpoint. Returns
 * true if the outbox filled up. */
static bool fill(plait_io *io)
{
    pl_outbox *box = &io->outbox;
    for (size_t i = io->resting; i < io->member_count && has_room(box); i++) {
        if (++box->next_member >= io->member_count || box->next_member < io->resting)
            box->next_member = io->resting;
        pl_member *member = io->members[box->next_member];
        while (has_room(box) && pull_run(io, member))
            continue;
        if (member->sweep_due && has_room(box))
            pl_member_sweep(io, member);
    }
    return !has_room(box);
}

plait_error plait_io_flush(plait_io *io)
{
    if (!io)
        return PLAIT_ERR_ARGUMENT;
    bool more = true;
    size_t bytes = 0;
    for (int i = 0; more && i < FLUSH_BATCHES && bytes < FLUSH_BYTES; i++) {
        io->now = plait_io_now();
        more = fill(io);
        bytes += io->outbox.used;
        pl_io_send_queued(io);
        more &= !io->outbox.stalled_at;
    }
    return PLAIT_OK;
}

void pl_io_drain(plait_io *io, const pl_member *member)
{
    io->now = plait_io_now();
    do {
        if (!has_room(&io->outbox))
            pl_io_send_queued(io);
        if (!has_room(&io->outbox))
            pl_io_discard_queued(io);
    } while (pull_run(io, member));
    pl_io_send_queued(io);
}
