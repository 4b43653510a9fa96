/* Answers an INIT, and keeps no state for it (RFC 9260 sections 5.1, 5.2.1 and 5.2.2). */
#include "assoc/assoc.h"
#include "wire/packet.h"

enum {
    /* RFC 5062 section 8: an INIT must not buy a much larger answer for a forged source. */
    MAX_REPORTED_SIZE = 512,
    INIT_ACK_ROOM = 32 + MAX_INIT_SIZE + MAX_COOKIE_SIZE + MAX_REPORTED_SIZE
};

static void refuse(plait_endpoint *ep, const struct inbound *in, const struct init *peer,
                   struct cause cause)
{
    pl_reply_chunk(ep, &in->route, peer->tag, CHUNK_ABORT, 0, cause);
}

/* Section 5.1.2 rule D: any listed address can name the association. */
static void find_by_listed_address(plait_endpoint *ep, struct inbound *in, const struct init *peer)
{
    for (size_t i = 0; !in->assoc && i < peer->address_count; i++) {
        const struct path *path = pl_peers_find(ep, &peer->addresses[i]);
        in->assoc = path ? path->assoc : NULL;
    }
}

/* Whoever can reach one address of an association must not take it over with others. */
static bool refuse_new_addresses(plait_endpoint *ep, const struct inbound *in,
                                 const struct init *peer)
{
    uint8_t buffer[MAX_ADDRESSES * 20];
    struct writer added = writer_on(buffer, sizeof buffer);
    for (size_t i = 0; i < peer->address_count; i++) {
        const struct path *path = pl_peers_find(ep, &peer->addresses[i]);
        if (!path)
            pl_put_address(&added, &peer->addresses[i]);
    }
    if (!writer_span(&added).size)
        return false;
    /* A late copy of the INIT that began this association may list addresses that were deleted
     * since. An ABORT under its tag would end the association itself. */
    if (peer->tag != in->assoc->peer_tag)
        refuse(ep, in, peer, (struct cause){CAUSE_RESTART_WITH_NEW_ADDRESSES, writer_span(&added)});
    return true;
}

static void copy_tie_tags(struct assoc *assoc, struct cookie *cookie)
{
    if (!assoc->local_tie_tag) {
        assoc->local_tie_tag = pl_random_nonzero(&assoc->ep->random);
        assoc->peer_tie_tag = pl_random_nonzero(&assoc->ep->random);
    }
    cookie->local_tie_tag = assoc->local_tie_tag;
    cookie->peer_tie_tag = assoc->peer_tie_tag;
}

/* A restart must not change our own addresses either (section 5.2.2). */
static void list_own_addresses(const struct assoc *assoc, struct init *local)
{
    local->address_count = 0;
    for (uint32_t i = 0; !assoc->locals.hidden && i < MIN(assoc->locals.count, MAX_ADDRESSES);
         i++) {
        const struct local *own = &assoc->locals.items[i];
        if (own->known && own->wanted && !own->gone)
            local->addresses[local->address_count++] = own->address;
    }
}

/* Section 5.2.1 rule 1: in COOKIE-WAIT the answer goes only to an address that the user gave. */
static void aim_at_given_address(const struct inbound *in, const struct init *peer,
                                 struct route *route)
{
    for (size_t i = 0; !in->path && i < peer->address_count; i++) {
        const struct path *path = pl_path_find(in->assoc, &peer->addresses[i]);
        if (path) {
            *route = (struct route){path->source, path->address};
            return;
        }
    }
}

/* Makes our half of the cookie. False if the INIT gets no INIT ACK. */
static bool offer_for_assoc(struct inbound *in, struct cookie *cookie, struct auth_offer *room)
{
    struct assoc *assoc = in->assoc;
    if (assoc->state == PLAIT_STATE_COOKIE_WAIT) {
        aim_at_given_address(in, &cookie->peer, &cookie->route);
        return pl_handshake_offer(assoc, &cookie->local);
    }
    if (assoc->state == PLAIT_STATE_SHUTDOWN_ACK_SENT) {
        pl_shutdown_repeat(in); /* section 9.2 */
        return false;
    }
    if (refuse_new_addresses(assoc->ep, in, &cookie->peer))
        return false;
    copy_tie_tags(assoc, cookie);
    if (assoc->state == PLAIT_STATE_COOKIE_ECHOED)
        return pl_handshake_offer(assoc, &cookie->local);
    pl_offer_make(assoc->ep, assoc->settings, &in->route.peer, &cookie->local, room);
    list_own_addresses(assoc, &cookie->local);
    return true;
}

static bool offer_afresh(plait_endpoint *ep, const struct inbound *in, struct cookie *cookie,
                         struct auth_offer *room)
{
    if (!ep->listening) {
        ep->status.stray_packets++;
        refuse(ep, in, &cookie->peer, NO_CAUSE);
        return false;
    }
    if (ep->status.associations >= ep->config.max_associations) {
        refuse(ep, in, &cookie->peer, (struct cause){CAUSE_OUT_OF_RESOURCE, NO_BYTES});
        return false;
    }
    pl_offer_make(ep, &ep->settings, &in->route.peer, &cookie->local, room);
    return true;
}

/* Section 3.2.2. */
static void report_unknown(struct writer *writer, const struct init *peer)
{
    size_t room = MAX_REPORTED_SIZE;
    for (size_t i = 0; i < peer->unknown_count; i++) {
        size_t size = TLV_HEADER_SIZE + padded(peer->unknown[i].size);
        if (size > room)
            continue;
        room -= size;
        pl_put_tlv(writer, PARAM_UNRECOGNIZED, peer->unknown[i]);
    }
}

/* Older pion drops a chunk that has a parameter unknown to it. It has then dropped our own INIT,
 * which announced zero checksums, and only the answer to its INIT can still connect the two. */
static void write_offer(struct writer *writer, const struct cookie *cookie, bool collision)
{
    struct init offer = cookie->local;
    if (collision && !(cookie->peer.extensions & PLAIT_EXT_ZERO_CHECKSUM))
        offer.extensions &= ~(uint32_t)PLAIT_EXT_ZERO_CHECKSUM;
    pl_init_write(writer, &offer);
}

static void send_init_ack(plait_endpoint *ep, const struct cookie *cookie, bool collision)
{
    uint8_t buffer[INIT_ACK_ROOM];
    struct writer writer = writer_on(buffer, sizeof buffer);
    header_write(buffer,
                 (struct header){ep->config.port, cookie->route.peer.port, cookie->peer.tag});
    writer.at += COMMON_HEADER_SIZE;
    size_t mark = pl_chunk_open(&writer, CHUNK_INIT_ACK, 0);
    write_offer(&writer, cookie, collision);
    report_unknown(&writer, &cookie->peer);
    if (!pl_cookie_write(ep, &writer, cookie))
        return;
    pl_tlv_close(&writer, mark);
    pl_checksum_seal(buffer, writer_span(&writer).size);
    pl_reply_queue(ep, &cookie->route, 0, writer_span(&writer));
}

/* Leaves in each offer what an INIT ACK may carry and the cookie needs. */
static void tailor(struct init *local, struct init *peer)
{
    size_t kept = 0;
    for (size_t i = 0; i < local->address_count; i++) {
        if (!peer->families || (peer->families & family_bit(&local->addresses[i])) ||
            local->addresses[i].family == peer->addresses[0].family)
            local->addresses[kept++] = local->addresses[i];
    }
    local->address_count = kept;
    local->families = peer->families = 0;
    local->streams_out = MIN(local->streams_out, peer->streams_in);
    if (!(local->extensions & PLAIT_EXT_AUTH))
        peer->extensions &= ~(uint32_t)(PLAIT_EXT_AUTH | PLAIT_EXT_ASCONF);
    if (!address_is_ip(&peer->addresses[0]))
        peer->address_count = 0;
}

static bool is_acceptable(plait_endpoint *ep, struct inbound *in, const struct tlv *chunk,
                          struct init *peer)
{
    bool sound = pl_init_read(chunk->value, peer);
    if (peer->tag == 0) { /* section 3.3.2 */
        in->malformed = true;
        return false;
    }
    const plait_settings *settings = in->assoc ? in->assoc->settings : &ep->settings;
    struct cause cause = sound ? pl_offer_check(peer, pl_offer_extensions(settings))
                               : violation("a parameter has a wrong length");
    if (cause.code == CAUSE_NONE) {
        pl_offer_resolve(ep, settings, peer, &in->route.peer);
        return true;
    }
    in->malformed = true;
    refuse(ep, in, peer, cause);
    return false;
}

/* Section 5.2.6: a Cookie Preservative is granted, up to a minute or as much again. */
static uint32_t cookie_life(const plait_settings *settings, const struct init *peer)
{
    uint32_t life = settings->cookie_life_ms;
    uint32_t more = settings->fixed_cookie_life ? 0 : MIN(peer->preservative_ms, MAX(life, 60000U));
    return (uint32_t)MIN((uint64_t)life + more, UINT32_MAX);
}

void pl_accept_init(plait_endpoint *ep, struct inbound *in, const struct tlv *chunk)
{
    struct cookie cookie;
    struct auth_offer room;
    if (!is_acceptable(ep, in, chunk, &cookie.peer))
        return;
    find_by_listed_address(ep, in, &cookie.peer);
    cookie.created = ep->now;
    cookie.route = in->route;
    cookie.local_tie_tag = cookie.peer_tie_tag = 0;
    if (in->assoc ? !offer_for_assoc(in, &cookie, &room) : !offer_afresh(ep, in, &cookie, &room))
        return;
    cookie.life_ms = cookie_life(in->assoc ? in->assoc->settings : &ep->settings, &cookie.peer);
    tailor(&cookie.local, &cookie.peer);
    send_init_ack(ep, &cookie, in->assoc && in->assoc->state < PLAIT_STATE_ESTABLISHED);
}
