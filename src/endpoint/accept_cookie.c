/* Turns a COOKIE ECHO into an association, or settles it against the one that exists (RFC 9260
 * sections 5.1.5 and 5.2.4). */
#include "assoc/assoc.h"

static bool fits_packet(const struct cookie *cookie, const struct inbound *in)
{
    return cookie->local.tag == in->tag && cookie->route.peer.port == in->route.peer.port;
}

/* Completes the addresses with what only the packet has, and finds the association by any. */
static void resolve(plait_endpoint *ep, struct inbound *in, struct cookie *cookie)
{
    cookie->route.peer.udp_port = in->route.peer.udp_port;
    cookie->route.peer.scope_id = in->route.peer.scope_id;
    cookie->route.local.scope_id = in->route.local.scope_id;
    pl_offer_resolve(ep, in->assoc ? in->assoc->settings : &ep->settings, &cookie->peer,
                     &cookie->route.peer);
    for (size_t i = 0; !in->assoc && i < cookie->peer.address_count; i++) {
        const struct path *path = pl_peers_find(ep, &cookie->peer.addresses[i]);
        in->assoc = path ? path->assoc : NULL;
    }
}

/* RFC 4895 section 6.3: a restart must show the old association's key. One with a shared key may
 * use the new one instead, which proves as much and which a peer that crashed can still make. */
static bool needs_old_key(const struct inbound *in, const struct cookie *cookie,
                          const struct tlv *chunk)
{
    const struct assoc *assoc = in->assoc;
    struct span shared;
    return assoc && assoc_up(assoc) && cookie->local.tag != assoc->local_tag &&
           type_set_has(assoc->auth.local_chunks, CHUNK_COOKIE_ECHO) &&
           !(chunk->value.size >= 2 &&
             pl_keyring_find(&assoc->auth.keys, load16(chunk->value.data), &shared) && shared.size);
}

/* RFC 4895 section 6.3: the key comes from the cookie, and nothing is kept if the check fails. */
static bool passes_auth(plait_endpoint *ep, struct inbound *in, const struct cookie *cookie,
                        const struct tlv *chunk)
{
    const struct assoc *assoc = in->assoc;
    struct span required = cookie->local.chunks;
    if (!chunk || !(cookie->local.extensions & cookie->peer.extensions & PLAIT_EXT_AUTH))
        return !required.size || !memchr(required.data, CHUNK_COOKIE_ECHO, required.size);
    const struct keyring *keys = assoc ? &assoc->auth.keys : &ep->keys;
    in->authenticated = assoc && assoc->auth.vectors.size &&
                        pl_auth_verify(ep, &assoc->auth, keys, chunk, in->whole) == AUTH_GOOD;
    if (in->authenticated || needs_old_key(in, cookie, chunk))
        return in->authenticated;
    struct auth auth = {0};
    in->authenticated = pl_auth_start(&ep->memory, &auth, &cookie->local, &cookie->peer) &&
                        pl_auth_verify(ep, &auth, keys, chunk, in->whole) == AUTH_GOOD;
    pl_auth_stop(&ep->memory, &auth);
    return in->authenticated;
}

static bool refuse_if_stale(plait_endpoint *ep, const struct inbound *in,
                            const struct cookie *cookie)
{
    plait_time expiry = cookie->created + from_ms(cookie->life_ms);
    if (ep->now <= expiry)
        return false;
    uint8_t staleness[4];
    store32(staleness, (uint32_t)MIN(ep->now - expiry, UINT32_MAX));
    ep->status.stale_cookies++;
    pl_reply_chunk(ep, &in->route, cookie->peer.tag, CHUNK_ERROR, 0,
                   (struct cause){CAUSE_STALE_COOKIE, {staleness, sizeof staleness}});
    return true;
}

static bool establish(struct assoc *assoc, const struct cookie *cookie, bool restarted)
{
    if (!pl_offer_adopt(assoc, &cookie->local, &cookie->peer, &cookie->route))
        return false;
    pl_assoc_establish(assoc, restarted);
    /* The cookie's age bounds the round trip, which sizes buffers until data gives a sample. */
    struct path *path = pl_path_find(assoc, &cookie->route.peer);
    if (path && !path->measured)
        path->min_rtt = MAX(now_of(assoc) - cookie->created, 1);
    return !assoc_closed(assoc);
}

static bool create(plait_endpoint *ep, struct inbound *in, const struct cookie *cookie)
{
    struct assoc *assoc;
    if (!ep->listening) {
        pl_reply_chunk(ep, &in->route, cookie->peer.tag, CHUNK_ABORT, 0, NO_CAUSE);
        return false;
    }
    if (pl_assoc_new(ep, in->route.peer.port, &assoc) != PLAIT_OK) {
        pl_reply_chunk(ep, &in->route, cookie->peer.tag, CHUNK_ABORT, 0,
                       (struct cause){CAUSE_OUT_OF_RESOURCE, NO_BYTES});
        return false;
    }
    assoc->accepted = true;
    if (!establish(assoc, cookie, false)) {
        pl_assoc_free(assoc); /* the caller never heard of it */
        return false;
    }
    in->assoc = assoc;
    return true;
}

/* Action A. */
static bool restart(struct inbound *in, const struct cookie *cookie)
{
    struct assoc *assoc = in->assoc;
    if (assoc->state == PLAIT_STATE_SHUTDOWN_ACK_SENT) {
        pl_shutdown_repeat(in);
        pl_control_error(assoc, (struct cause){CAUSE_COOKIE_WHILE_SHUTTING_DOWN, NO_BYTES});
        return false;
    }
    bool was_up = assoc_up(assoc);
    in->path = NULL;
    pl_assoc_clear(assoc, PLAIT_ERR_RESTARTED);
    return !assoc_closed(assoc) && establish(assoc, cookie, was_up);
}

static bool changes_terms(const struct assoc *assoc, const struct cookie *cookie)
{
    const struct init *local = &cookie->local;
    const struct init *peer = &cookie->peer;
    uint32_t changed = (local->extensions & peer->extensions) ^ assoc->extensions;
    return (changed & (PLAIT_EXT_INTERLEAVING | PLAIT_EXT_AUTH | PLAIT_EXT_RECONFIG)) ||
           MIN(local->streams_out, peer->streams_in) != assoc->sender.stream_count ||
           MIN(local->streams_in, peer->streams_out) != assoc->receiver.stream_count;
}

/* Action B: both sides began at once, and the peer has since chosen a new tag. Once data has passed
 * under the old tag, two peers would share one numbering, so the cookie is discarded. */
static bool collide(struct inbound *in, const struct cookie *cookie)
{
    struct assoc *assoc = in->assoc;
    if (assoc_in_handshake(assoc))
        return establish(assoc, cookie, false);
    if (assoc->receiver.started || assoc->counters.sacks_received)
        return false;
    if (changes_terms(assoc, cookie))
        return restart(in, cookie);
    assoc->peer_tag = cookie->peer.tag;
    pl_receiver_start(assoc, cookie->peer.tsn, assoc->receiver.stream_count);
    assoc->asconf.peer_serial = cookie->peer.tsn - 1;
    assoc->reconfig.peer_sequence = cookie->peer.tsn;
    if (assoc_has(assoc, PLAIT_EXT_AUTH) && (cookie->peer.extensions & PLAIT_EXT_AUTH) &&
        !pl_auth_start(memory_of(assoc), &assoc->auth, &cookie->local, &cookie->peer))
        pl_assoc_out_of_memory(assoc);
    return !assoc_closed(assoc);
}

/* The table of section 5.2.4. Action C and every row that it lacks discard the cookie. */
static bool settle_against(plait_endpoint *ep, struct inbound *in, const struct cookie *cookie)
{
    struct assoc *assoc = in->assoc;
    bool local_matches = cookie->local.tag == assoc->local_tag;
    bool peer_matches = cookie->peer.tag == assoc->peer_tag;
    if (local_matches && peer_matches) { /* action D, however old the cookie */
        if (assoc_in_handshake(assoc))
            pl_assoc_establish(assoc, false);
        return !assoc_closed(assoc);
    }
    if (refuse_if_stale(ep, in, cookie))
        return false;
    if (local_matches)
        return collide(in, cookie);
    bool tied = cookie->local_tie_tag && cookie->local_tie_tag == assoc->local_tie_tag &&
                cookie->peer_tie_tag == assoc->peer_tie_tag;
    return !peer_matches && tied && restart(in, cookie);
}

bool pl_accept_cookie(plait_endpoint *ep, struct inbound *in, const struct tlv *auth,
                      const struct tlv *chunk)
{
    struct cookie cookie;
    if (!pl_cookie_read(ep, chunk->value, &cookie) || !fits_packet(&cookie, in)) {
        ep->status.bad_cookies++;
        return false;
    }
    resolve(ep, in, &cookie);
    if (!passes_auth(ep, in, &cookie, auth)) {
        ep->status.bad_cookies++;
        return false;
    }
    if (in->assoc ? !settle_against(ep, in, &cookie)
                  : refuse_if_stale(ep, in, &cookie) || !create(ep, in, &cookie))
        return false;
    in->path = pl_path_find(in->assoc, &in->route.peer);
    in->assoc->counters.control_chunks_received++;
    assoc_owe(in->assoc, DUE_COOKIE_ACK);
    pl_answer_to_source(in);
    return true;
}
