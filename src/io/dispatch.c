/* A packet or an ICMP error finds its endpoint. The driver looks only at the SCTP port: endpoints
 * that share one are asked in turn, since they alone know the addresses of their associations. */
#include "driver.h"

#include <poll.h>
#include <string.h>

enum { SOURCE_PORT = 0, DESTINATION_PORT = 2, PORTS_AND_TAG = 8, CHUNK_INIT = 1, MAX_ERRORS = 256 };

static size_t step_of(const plait_packet *run)
{
    return run->segment_size && run->segment_size < run->size ? run->segment_size : run->size;
}

static plait_packet slice(const plait_packet *run, size_t offset, size_t size)
{
    plait_packet part = *run;
    part.data = (const uint8_t *)run->data + offset;
    part.size = size < run->size - offset ? size : run->size - offset;
    if (part.size <= part.segment_size)
        part.segment_size = 0;
    return part;
}

void pl_io_tap(const plait_io *io, bool outgoing, const plait_packet *run)
{
    for (size_t offset = 0; offset < run->size; offset += step_of(run)) {
        plait_packet packet = slice(run, offset, step_of(run));
        if (packet.size >= PL_SCTP_HEADER_SIZE) {
            packet.source.port = pl_port_at(packet.data, SOURCE_PORT);
            packet.destination.port = pl_port_at(packet.data, DESTINATION_PORT);
        }
        io->config.tap(io->config.tap_context, outgoing, &packet);
    }
}

static bool is_init(const plait_packet *packet)
{
    return packet->size > PL_SCTP_HEADER_SIZE &&
           ((const uint8_t *)packet->data)[PL_SCTP_HEADER_SIZE] == CHUNK_INIT;
}

/* The association with `peer` at the port that `packet` has at `offset`, or PLAIT_ENDPOINT. */
static plait_assoc assoc_with(const pl_member *member, plait_address peer,
                              const plait_packet *packet, size_t offset)
{
    plait_assoc assoc;
    peer.port = pl_port_at(packet->data, offset);
    return plait_find_assoc(member->endpoint, &peer, &assoc) == PLAIT_OK ? assoc : PLAIT_ENDPOINT;
}

static bool on_wrong_interface(const plait_io *io, const pl_member *member, const plait_packet *run)
{
    if (!io->plain.next || !io->arrived_on)
        return false;
    const pl_lane *lane = pl_member_lane(member, assoc_with(member, run->source, run, SOURCE_PORT));
    return lane->steering.interface && lane->steering.interface != io->arrived_on;
}

static bool has_claimed(const pl_member *member, const plait_address *local)
{
    return pl_member_claim(member, local) < member->claim_count;
}

static bool covers(const pl_member *member, const plait_address *local)
{
    return has_claimed(member, local) || pl_member_takes_any(member, local->family);
}

static bool offer(plait_io *io, pl_member *member, const plait_packet *run)
{
    if (pl_member_takes_too_much(member, run->destination.family) ||
        on_wrong_interface(io, member, run))
        return false;
    pl_member_wake(member);
    if (plait_input(member->endpoint, io->now, run) != PLAIT_ERR_ADDRESS)
        return true;
    return is_init(run) && pl_io_adopt(io, member, &run->destination) &&
           plait_input(member->endpoint, io->now, run) != PLAIT_ERR_ADDRESS;
}

/* The first member on `port`, from `member` on. */
static pl_member *on_port(pl_member *member, uint16_t port)
{
    while (member && member->port != port)
        member = member->next;
    return member;
}

static uint32_t hash_peer(const plait_address *peer, uint32_t salt)
{
    uint32_t hash = salt ^ peer->port;
    for (size_t i = 0; i < sizeof peer->ip; i++) {
        hash = (hash ^ peer->ip[i]) * 0x9e3779b1U;
        hash ^= hash >> 15;
    }
    return hash;
}

/* The highest is asked first. The hash keeps a peer with one listener through its handshake. */
static uint64_t rank(const pl_member *member, const plait_packet *run)
{
    plait_address peer = run->source;
    peer.port = pl_port_at(run->data, SOURCE_PORT);
    bool known = assoc_with(member, peer, run, SOURCE_PORT) != PLAIT_ENDPOINT;
    bool exact = has_claimed(member, &run->destination);
    bool covered = covers(member, &run->destination);
    bool listens = plait_is_listening(member->endpoint);
    unsigned merit =
        (known ? 16U : 0) | (covered ? 8U : 0) | (listens ? 4U : 0) | (exact ? 2U : 0) | 1U;
    return (uint64_t)merit << 32 | hash_peer(&peer, member->salt);
}

static bool offer_by_rank(plait_io *io, pl_member *first, const plait_packet *run)
{
    for (pl_member *member = first; member; member = on_port(member->next, first->port))
        member->rank = rank(member, run);
    for (;;) {
        pl_member *best = first;
        for (pl_member *member = first; member; member = on_port(member->next, first->port))
            best = member->rank > best->rank ? member : best;
        if (!best->rank)
            return false;
        if (offer(io, best, run))
            return true;
        best->rank = 0;
    }
}

static bool offer_to_port(plait_io *io, const plait_packet *run)
{
    uint16_t port = pl_port_at(run->data, DESTINATION_PORT);
    pl_member *first = on_port(io->buckets[port % PL_PORT_BUCKETS], port);
    if (first && on_port(first->next, port))
        return offer_by_rank(io, first, run);
    return first && offer(io, first, run);
}

/* Whether the packet is for a port and an address of ours, and only came the wrong way. */
static bool was_turned_away(const plait_io *io, const plait_packet *run)
{
    uint16_t port = pl_port_at(run->data, DESTINATION_PORT);
    pl_member *member = on_port(io->buckets[port % PL_PORT_BUCKETS], port);
    while (member && !(covers(member, &run->destination) && on_wrong_interface(io, member, run)))
        member = on_port(member->next, port);
    return member && !pl_member_has_sibling(member);
}

/* Every raw socket sees every packet, so what is not ours may be another stack's. A UDP port is
 * ours alone. One answer serves a run, which is of one association. */
static void answer_stray(plait_io *io, const plait_packet *run)
{
    if (!run->destination.udp_port && !was_turned_away(io, run))
        return;
    plait_packet first = slice(run, 0, step_of(run));
    uint8_t reply[PLAIT_STRAY_REPLY_SIZE];
    size_t size = plait_answer_stray(&first, reply);
    if (size)
        pl_io_queue_reply(io, &first, reply, size);
}

/* GRO merges by UDP ports alone, so one run can hold packets of several associations. */
static size_t count_alike(const plait_packet *run, size_t offset)
{
    const uint8_t *first = (const uint8_t *)run->data + offset;
    size_t step = step_of(run);
    size_t count = 1;
    while (offset + count * step + PORTS_AND_TAG <= run->size &&
           memcmp(first, first + count * step, PORTS_AND_TAG) == 0)
        count++;
    return count;
}

static void deliver_alike(plait_io *io, const plait_packet *run, size_t count)
{
    io->status.packets_received += count;
    if (run->size < DESTINATION_PORT + sizeof(uint16_t)) {
        io->status.unusable_packets += count;
    } else if (!offer_to_port(io, run)) {
        io->status.stray_packets += count;
        answer_stray(io, run);
    }
}

void pl_io_deliver(plait_io *io, const plait_packet *packet, uint32_t interface)
{
    io->arrived_on = interface;
    /* RFC 9260 section 8.4, rule 1 */
    if (packet->size == 0 || pl_ip_is_group(&packet->destination)) {
        io->status.unusable_packets++;
        return;
    }
    if (io->config.tap)
        pl_io_tap(io, false, packet);
    for (size_t offset = 0; offset < packet->size;) {
        size_t count = count_alike(packet, offset);
        plait_packet run = slice(packet, offset, count * step_of(packet));
        deliver_alike(io, &run, count);
        offset += run.size;
    }
}

pl_member *pl_io_deliver_icmp(plait_io *io, plait_icmp kind, uint32_t mtu,
                              const plait_packet *quoted)
{
    /* Without the tag it cannot be verified (RFC 6951 section 5.5). */
    if (quoted->size < PORTS_AND_TAG)
        return NULL;
    uint16_t port = pl_port_at(quoted->data, SOURCE_PORT);
    for (pl_member *member = io->buckets[port % PL_PORT_BUCKETS]; member; member = member->next) {
        if (member->port == port &&
            plait_input_icmp(member->endpoint, io->now, kind, mtu, quoted) == PLAIT_OK) {
            pl_member_wake(member);
            io->status.icmp_errors++;
            io->news = true;
            return member;
        }
    }
    return NULL;
}

static void note_unreachable(pl_member *member, const pl_socket_error *error)
{
    plait_assoc assoc =
        assoc_with(member, error->quoted.destination, &error->quoted, DESTINATION_PORT);
    if (assoc != PLAIT_ENDPOINT && member->unreachable_count < PL_MAX_UNREACHABLE)
        member->unreachable[member->unreachable_count++] = (pl_unreachable){assoc, error->number};
}

int plait_io_next_unreachable(plait_io *io, plait_endpoint *endpoint, plait_assoc *assoc)
{
    pl_member *member = pl_io_member(io, endpoint);
    if (!member || !assoc || !member->unreachable_count)
        return 0;
    pl_unreachable oldest = member->unreachable[0];
    memmove(member->unreachable, member->unreachable + 1,
            --member->unreachable_count * sizeof oldest);
    *assoc = oldest.assoc;
    return oldest.number;
}

/* An error jumps the queue, so "nobody is there" can come before the ABORT that says why. While
 * packets wait it is dropped: if the peer really left without a word, our next packet draws
 * another. */
static bool overtakes_packets(const pl_socket *sock, const pl_socket_error *error)
{
    struct pollfd waiting = {.fd = sock->fd, .events = POLLIN};
    return error->kind == PLAIT_ICMP_NO_SCTP && !is_init(&error->quoted) &&
           poll(&waiting, 1, 0) > 0 && (waiting.revents & POLLIN);
}

bool pl_io_read_errors(plait_io *io, const pl_socket *sock)
{
    pl_socket_error error;
    size_t count = 0;
    for (; count < MAX_ERRORS && pl_socket_next_error(sock, &error); count++) {
        if (!error.relevant || overtakes_packets(sock, &error))
            continue;
        if (error.kind == PLAIT_ICMP_TOO_BIG)
            pl_host_forget_routes(&io->host);
        pl_member *member = pl_io_deliver_icmp(io, error.kind, error.mtu, &error.quoted);
        if (member && error.kind == PLAIT_ICMP_UNREACHABLE)
            note_unreachable(member, &error);
    }
    return count > 0;
}

/* Over raw IP no process answers for a port that is not its own, and the kernel stays silent while
 * any raw socket is open. So the sender gives itself the ABORT. */
bool pl_io_refuse_locally(plait_io *io, const plait_packet *packet)
{
    if (!is_init(packet) || !pl_host_has(&io->host, &packet->destination))
        return false;
    plait_address peer = packet->destination;
    peer.port = pl_port_at(packet->data, DESTINATION_PORT);
    if (pl_io_own_claim(io, &peer))
        return false;
    pl_claim claim;
    pl_lookup lookup = pl_registry_find(&io->registry, &peer, &claim);
    if (lookup == PL_UNKNOWN || (lookup == PL_CLAIMED && claim.raw))
        return false;

    uint8_t reply[PLAIT_STRAY_REPLY_SIZE];
    plait_packet answer = {.data = reply,
                           .size = plait_answer_stray(packet, reply),
                           .source = packet->destination,
                           .destination = packet->source};
    if (io->config.tap)
        pl_io_tap(io, true, packet);
    pl_io_deliver(io, &answer, 0);
    io->news = true;
    return true;
}
