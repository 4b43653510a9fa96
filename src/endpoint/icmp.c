/* ICMP errors (RFC 9260 section 10). */
#include "assoc/assoc.h"
#include "wire/packet.h"

enum { QUOTED_TAG_END = 8, QUOTED_INIT_TAG_END = COMMON_HEADER_SIZE + TLV_HEADER_SIZE + 4 };

/* ICMP5 and ICMP6: only someone who saw our packet knows its tag. */
static bool quotes_us(const struct assoc *assoc, struct span quote, uint32_t tag)
{
    if (tag != 0)
        return tag == assoc->peer_tag;
    return assoc->state == PLAIT_STATE_COOKIE_WAIT && quote.size >= QUOTED_INIT_TAG_END &&
           quote.data[COMMON_HEADER_SIZE] == CHUNK_INIT &&
           load32(quote.data + QUOTED_INIT_TAG_END - 4) == assoc->local_tag;
}

enum { UNANSWERED_TRIES = 2 };

/* Linux answers "protocol unreachable" while the raw socket of a userland peer is full. So once we
 * have sent enough to fill one, it is believed only if the peer has fallen silent too. */
static bool may_have_overflowed(const struct path *path)
{
    enum { FILLING_PACKETS = 32 };
    return !path->address.udp_port && path->packets_sent > FILLING_PACKETS &&
           path->errors < UNANSWERED_TRIES;
}

/* The UDP port of a peer that came to us may be a NAT's mapping. When that changes, the old port is
 * closed but the peer is well, and its next packet gives the new one (RFC 6951 section 5.4). */
static bool may_have_moved(const struct path *path)
{
    return path->assoc->accepted && path->address.udp_port && path->errors < UNANSWERED_TRIES;
}

/* It stands for an ABORT that no AUTH chunk covers (RFC 4895 section 6.3). */
static bool needs_signature(const struct path *path)
{
    return type_set_has(path->assoc->auth.local_chunks, CHUNK_ABORT);
}

/* ICMP8. An address that was never confirmed may be anyone's, so it cannot end the association. */
static void no_sctp_there(struct path *path)
{
    struct assoc *assoc = path->assoc;
    if (!path_confirmed(path))
        return;
    if (assoc->state == PLAIT_STATE_SHUTDOWN_ACK_SENT)
        pl_assoc_close(assoc, PLAIT_OK, NO_CAUSE); /* the peer finished, and has gone */
    else if (may_have_moved(path) || needs_signature(path))
        pl_path_unreachable(path);
    else if (!may_have_overflowed(path))
        pl_assoc_close(assoc, assoc_in_handshake(assoc) ? PLAIT_ERR_REFUSED : PLAIT_ERR_PEER_ABORT,
                       NO_CAUSE);
}

plait_error plait_input_icmp(plait_endpoint *ep, plait_time now, plait_icmp kind, uint32_t mtu,
                             const plait_packet *quoted)
{
    if (!ep || !SIZED_OK(quoted) || !quoted->data || (unsigned)kind > PLAIT_ICMP_NO_SCTP)
        return PLAIT_ERR_ARGUMENT;
    struct span quote = {quoted->data, quoted->size};
    if (quote.size < QUOTED_TAG_END)
        return PLAIT_ERR_ADDRESS;
    struct header header = header_read(quote.data);
    plait_address peer = quoted->destination;
    peer.port = header.destination_port;
    struct path *path = pl_peers_find(ep, &peer);
    /* RFC 6951 section 5.5: the UDP port must match too. */
    if (!path || header.source_port != ep->config.port || path->address.udp_port != peer.udp_port ||
        !quotes_us(path->assoc, quote, header.tag))
        return PLAIT_ERR_ADDRESS;

    endpoint_set_time(ep, now);
    struct assoc *assoc = path->assoc;
    if (kind == PLAIT_ICMP_TOO_BIG)
        pl_mtu_too_big(path, mtu);
    else if (kind == PLAIT_ICMP_UNREACHABLE)
        pl_path_unreachable(path);
    else
        no_sctp_there(path);
    pl_assoc_settle(assoc);
    return PLAIT_OK;
}
