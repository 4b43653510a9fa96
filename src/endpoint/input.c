/* From bytes to an association: the checksum, the lookup and the verification tag. */
#include "assoc/assoc.h"
#include "wire/packet.h"

/* RFC 5061 rules D2 and D2-ext. Behind a NAT no address names the association, so the tag has the
 * last word (RFC 6951 section 5.7); AUTH then decides. */
static struct assoc *find_by_asconf(plait_endpoint *ep, const struct inbound *in)
{
    struct span rest = in->rest;
    struct tlv chunk;
    bool any = false;
    while (tlv_next(&rest, &chunk)) {
        plait_address address;
        if (chunk_type(&chunk) != CHUNK_ASCONF || !pl_asconf_lookup_address(&chunk, &address))
            continue;
        any = true;
        address.port = in->route.peer.port;
        const struct path *path = pl_peers_find(ep, &address);
        if (path && path->assoc->local_tag == in->tag)
            return path->assoc;
    }
    return any ? pl_registry_find_tag(ep, in->tag, in->route.peer.port) : NULL;
}

static void find_assoc(plait_endpoint *ep, struct inbound *in, const struct tlv *first)
{
    in->path = pl_peers_find(ep, &in->route.peer);
    if (LIKELY(in->path)) {
        in->assoc = in->path->assoc;
    } else if (chunk_type(first) == CHUNK_AUTH) {
        in->assoc = find_by_asconf(ep, in);
    } else if (chunk_type(first) == CHUNK_INIT_ACK) {
        /* RFC 9260 section 5.1.2: it may come from another address than the INIT went to. */
        in->assoc = pl_registry_find_tag(ep, in->tag, in->route.peer.port);
    }
}

static bool checksum_passes(plait_endpoint *ep, const struct inbound *in)
{
    bool zero_allowed = in->assoc ? in->assoc->accepts_zero_checksum
                                  : (ep->settings.extensions & PLAIT_EXT_ZERO_CHECKSUM) != 0;
    return (zero_allowed && load32(in->whole.data + CHECKSUM_OFFSET) == 0) ||
           pl_checksum_ok_after(&ep->header_crc, in->whole);
}

static bool is_for_endpoint(const plait_endpoint *ep, const struct inbound *in)
{
    const plait_address *local = &in->route.local;
    if (!address_is_ip(local) || ep->address_count == 0 || endpoint_has_address(ep, local))
        return true;
    return in->assoc && pl_local_find(in->assoc, local);
}

static bool is_reflected(const struct tlv *chunk)
{
    uint8_t type = chunk_type(chunk);
    return (type == CHUNK_ABORT || type == CHUNK_SHUTDOWN_COMPLETE) &&
           (chunk_flags(chunk) & FLAG_REFLECTED);
}

/* RFC 5061 section 5.3: a deleted address is not held valid, though the endpoint may still have it.
 */
static bool is_for_former_address(const struct inbound *in)
{
    const struct locals *locals = &in->assoc->locals;
    return locals->count && !locals->hidden && address_is_ip(&in->route.local) &&
           !pl_local_find(in->assoc, &in->route.local);
}

/* RFC 9260 sections 8.5 and 8.5.1. */
static void input_with_tag(plait_endpoint *ep, struct inbound *in, const struct tlv *first)
{
    struct assoc *assoc = in->assoc;
    if (UNLIKELY(chunk_type(first) == CHUNK_SHUTDOWN_ACK && assoc_in_handshake(assoc))) {
        pl_stray_input(ep, in); /* rule E */
        return;
    }
    uint32_t expected = is_reflected(first) ? assoc->peer_tag : assoc->local_tag;
    if (UNLIKELY(in->tag != expected || expected == 0)) {
        ep->status.bad_tags++;
        return;
    }
    if (UNLIKELY(assoc->asconf.work) && is_for_former_address(in))
        return;
    /* The peer's own tag is no secret from whoever saw our packets: it vouches for one chunk. */
    if (UNLIKELY(is_reflected(first)))
        in->rest = tlv_whole(first);
    else
        pl_dispatch_heard(in);
    pl_dispatch(in);
}

/* COOKIE ECHO comes first, or after an AUTH chunk (RFC 4895 section 6.3). */
static bool input_cookie(plait_endpoint *ep, struct inbound *in, const struct tlv *first,
                         struct span after_first)
{
    struct tlv cookie = *first;
    const struct tlv *auth = chunk_type(first) == CHUNK_AUTH ? first : NULL;
    if ((auth && !tlv_next(&after_first, &cookie)) || chunk_type(&cookie) != CHUNK_COOKIE_ECHO)
        return false;
    in->rest = after_first;
    if (pl_accept_cookie(ep, in, auth, &cookie)) {
        pl_dispatch_heard(in);
        pl_dispatch(in);
    }
    return true;
}

static void input_init(plait_endpoint *ep, struct inbound *in, const struct tlv *chunk,
                       struct span after)
{
    /* RFC 9260 sections 6.10 and 8.5.1 rule A: it comes alone, with a zero tag. */
    if (after.size)
        in->malformed = true;
    else if (in->tag != 0)
        ep->status.bad_tags++;
    else
        pl_accept_init(ep, in, chunk);
}

/* A packet from an address that its sender has since deleted, or not yet added, is no stray: an
 * ABORT could reach the sender when the address is part of the association again. */
static bool is_from_former_address(plait_endpoint *ep, const struct inbound *in)
{
    const struct assoc *assoc = pl_registry_find_tag(ep, in->tag, in->route.peer.port);
    return assoc && assoc->asconf.work;
}

static plait_error input_packet(plait_endpoint *ep, struct inbound *in, bool checked)
{
    struct span after_first = in->rest;
    struct tlv first;
    if (UNLIKELY(!tlv_next(&after_first, &first) || in->route.peer.port == 0)) {
        ep->status.malformed_packets++;
        return PLAIT_ERR_MALFORMED;
    }
    find_assoc(ep, in, &first);
    if (UNLIKELY(!is_for_endpoint(ep, in)))
        return PLAIT_ERR_ADDRESS;
    if (!checked && UNLIKELY(!checksum_passes(ep, in))) {
        ep->status.bad_checksums++;
        return PLAIT_ERR_MALFORMED;
    }
    ep->status.packets_received++;

    if (UNLIKELY(chunk_type(&first) == CHUNK_INIT))
        input_init(ep, in, &first, after_first);
    else if (UNLIKELY(input_cookie(ep, in, &first, after_first)))
        ;
    else if (LIKELY(in->assoc))
        input_with_tag(ep, in, &first);
    else if (!is_from_former_address(ep, in))
        pl_stray_input(ep, in);

    if (in->assoc)
        pl_assoc_settle(in->assoc);
    ep->status.malformed_packets += in->malformed;
    return in->malformed ? PLAIT_ERR_MALFORMED : PLAIT_OK;
}

static plait_error input_bytes(plait_endpoint *ep, struct inbound *in, bool checked)
{
    if (UNLIKELY(in->whole.size < COMMON_HEADER_SIZE || in->whole.size > UINT16_MAX)) {
        ep->status.malformed_packets++;
        return PLAIT_ERR_MALFORMED;
    }
    struct header header = header_read(in->whole.data);
    if (UNLIKELY(header.destination_port != ep->config.port))
        return PLAIT_ERR_ADDRESS;
    in->rest = span_from(in->whole, COMMON_HEADER_SIZE);
    in->tag = header.tag;
    in->route.local.port = header.destination_port;
    in->route.peer.port = header.source_port;
    return input_packet(ep, in, checked);
}

/* The packets of a run that have yet to be handled. */
struct run_reader {
    struct span rest;
    size_t step;
    size_t checked; /* how many of them are known to have good checksums */
};

static struct span peek(plait_endpoint *ep, struct run_reader *run)
{
    if (!run->checked)
        run->checked = pl_checksum_vouch(&ep->header_crc, run->rest, run->step);
    return span_cut(run->rest, run->step);
}

static void pass(struct run_reader *run)
{
    run->rest = span_from(run->rest, MIN(run->step, run->rest.size));
    run->checked -= run->checked > 0;
}

static void input_predicted(plait_endpoint *ep, struct inbound *in, struct run_reader *run)
{
    for (; run->rest.size >= run->step; pass(run)) {
        struct span packet = peek(ep, run);
        if (!run->checked && pl_checksum_ok_after(&ep->header_crc, packet))
            run->checked = 1;
        if (!run->checked || !pl_bulk_input(in, packet))
            return;
    }
}

plait_error plait_input(plait_endpoint *ep, plait_time now, const plait_packet *packet)
{
    if (!ep || !SIZED_OK(packet) || !packet->data)
        return PLAIT_ERR_ARGUMENT;
    /* RFC 9260 section 8.4, rule 1. */
    if (!pl_address_is_unicast(&packet->source) || !pl_address_is_unicast(&packet->destination) ||
        pl_address_is_wildcard(&packet->source))
        return PLAIT_ERR_ADDRESS;
    endpoint_set_time(ep, now);
    struct run_reader run = {
        .rest = {packet->data, packet->size},
        .step = packet->segment_size ? packet->segment_size : packet->size,
    };
    plait_error diagnosis = PLAIT_OK;
    prefetch_pages(packet->data, packet->size);
    do {
        struct inbound in = {
            .whole = peek(ep, &run),
            .route = {packet->destination, packet->source},
            .ecn = packet->ecn,
        };
        plait_error error = input_bytes(ep, &in, run.checked > 0);
        diagnosis = error ? error : diagnosis;
        pass(&run);
        if (pl_bulk_predicts(&in))
            input_predicted(ep, &in, &run);
    } while (run.rest.size);
    return diagnosis;
}
