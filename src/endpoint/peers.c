#include "assoc/assoc.h"

enum { FIRST_CAPACITY = 2, MAX_CAPACITY = 1 << 27 };

static uint32_t hash_peer(const plait_endpoint *ep, const plait_address *peer)
{
    uint32_t words[5] = {peer->port};
    for (size_t i = 0; i < address_size(peer) / 4; i++)
        words[1 + i] = load32(peer->ip + 4 * i);
    return hash_words(&ep->hash_key, words, COUNT_OF(words));
}

static struct peer_slot *slot_at(const struct peers *peers, uint32_t place)
{
    return &peers->slots[place & (peers->capacity - 1)];
}

static void put(struct peers *peers, struct peer_slot slot)
{
    uint32_t place = slot.hash;
    while (slot_at(peers, place)->assoc)
        place++;
    *slot_at(peers, place) = slot;
    peers->count++;
}

static bool grow(plait_endpoint *ep)
{
    struct peers grown = {.capacity = MAX(2 * ep->peers.capacity, FIRST_CAPACITY)};
    if (grown.capacity <= MAX_CAPACITY)
        grown.slots = pl_alloc_zeroed(&ep->memory, grown.capacity * sizeof *grown.slots);
    if (!grown.slots)
        return false;
    for (uint32_t i = 0; i < ep->peers.capacity; i++) {
        if (ep->peers.slots[i].assoc)
            put(&grown, ep->peers.slots[i]);
    }
    pl_peers_clear(ep);
    ep->peers = grown;
    return true;
}

bool pl_peers_add(plait_endpoint *ep, struct assoc *assoc, const plait_address *peer)
{
    struct peers *peers = &ep->peers;
    if (3 * (peers->count + 1) > 2 * peers->capacity && !grow(ep))
        return false;
    put(peers, (struct peer_slot){assoc, hash_peer(ep, peer)});
    return true;
}

/* Later slots move up into the hole, unless that would put one before its own place. */
static void close_hole(struct peers *peers, uint32_t hole)
{
    for (uint32_t place = hole + 1; slot_at(peers, place)->assoc; place++) {
        uint32_t displaced = (place - slot_at(peers, place)->hash) & (peers->capacity - 1);
        if (displaced >= place - hole) {
            *slot_at(peers, hole) = *slot_at(peers, place);
            hole = place;
        }
    }
    slot_at(peers, hole)->assoc = NULL;
    peers->count--;
}

void pl_peers_remove(plait_endpoint *ep, const struct path *path)
{
    struct peers *peers = &ep->peers;
    uint32_t hash = hash_peer(ep, &path->address);
    uint32_t place = hash;
    while (slot_at(peers, place)->assoc != path->assoc || slot_at(peers, place)->hash != hash)
        place++;
    close_hole(peers, place);
    if (peers->recent == path)
        peers->recent = NULL;
}

static struct path *path_to(const struct assoc *assoc, const plait_address *peer)
{
    assoc_prefetch(assoc);
    assoc_prefetch_parts(assoc);
    struct path *path = pl_path_find(assoc, peer);
    return path && path->address.port == peer->port ? path : NULL;
}

struct path *pl_peers_find(plait_endpoint *ep, const plait_address *peer)
{
    struct peers *peers = &ep->peers;
    struct path *path = peers->recent;
    if (path && path->address.port == peer->port && address_equal(&path->address, peer))
        return path;
    if (!peers->count)
        return NULL;
    uint32_t hash = hash_peer(ep, peer);
    for (uint32_t place = hash; slot_at(peers, place)->assoc; place++) {
        const struct peer_slot *slot = slot_at(peers, place);
        if (slot->hash == hash && (path = path_to(slot->assoc, peer)))
            return peers->recent = path;
    }
    return NULL;
}

void pl_peers_clear(plait_endpoint *ep)
{
    pl_free(&ep->memory, ep->peers.slots, ep->peers.capacity * sizeof *ep->peers.slots);
}

plait_error plait_find_assoc(plait_endpoint *ep, const plait_address *peer, plait_assoc *assoc)
{
    if (!ep || !peer || !assoc)
        return PLAIT_ERR_ARGUMENT;
    const struct path *path = pl_peers_find(ep, peer);
    if (!path)
        return PLAIT_ERR_ADDRESS;
    *assoc = path->assoc->handle;
    return PLAIT_OK;
}
