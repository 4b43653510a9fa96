#include "assoc/assoc.h"

static struct key *find(const struct keyring *ring, uint16_t id)
{
    struct key *key = ring->first;
    while (key && key->id != id)
        key = key->next;
    return key;
}

static bool is_implicit(const struct keyring *ring, uint16_t id)
{
    return !ring->first && id == 0;
}

bool pl_keyring_find(const struct keyring *ring, uint16_t id, struct span *bytes)
{
    const struct key *key = find(ring, id);
    *bytes = key ? (struct span){key->bytes, key->size} : NO_BYTES;
    return key || is_implicit(ring, id);
}

static struct key *push(struct memory *memory, struct keyring *ring, uint16_t id, struct span bytes)
{
    struct key *key = pl_alloc(memory, sizeof *key + bytes.size);
    if (!key)
        return NULL;
    *key = (struct key){.next = ring->first, .id = id, .size = (uint16_t)bytes.size};
    span_copy(key->bytes, bytes);
    return ring->first = key;
}

static void destroy(struct memory *memory, struct keyring *ring, struct key *key)
{
    struct key **at = &ring->first;
    while (*at != key)
        at = &(*at)->next;
    *at = key->next;
    size_t size = sizeof *key + key->size;
    pl_secret_wipe(key, size);
    pl_free(memory, key, size);
}

bool pl_keyring_copy(struct memory *memory, struct keyring *to, const struct keyring *from)
{
    to->active = from->active;
    for (const struct key *key = from->first; key; key = key->next) {
        struct key *copy = push(memory, to, key->id, (struct span){key->bytes, key->size});
        if (!copy)
            return false;
        copy->deactivated = key->deactivated;
    }
    return true;
}

void pl_keyring_clear(struct memory *memory, struct keyring *ring)
{
    while (ring->first)
        destroy(memory, ring, ring->first);
}

bool pl_key_usable(const struct keyring *ring, uint16_t id)
{
    const struct key *key = find(ring, id);
    return key ? !key->deactivated : is_implicit(ring, id);
}

void pl_key_hold(struct keyring *ring, uint16_t id)
{
    struct key *key = find(ring, id);
    if (key)
        key->users++;
}

static void report_if_free(struct assoc *assoc, const struct key *key)
{
    plait_event event = {.type = PLAIT_EVENT_KEY, .as.key = {PLAIT_KEY_FREE, key->id}};
    if (assoc && !assoc_closed(assoc) && key->deactivated && !key->users)
        pl_event_post(assoc, &event, NO_BYTES);
}

void pl_key_release(struct assoc *assoc, uint16_t id)
{
    struct key *key = find(&assoc->auth.keys, id);
    if (!key || !key->users)
        return;
    key->users--;
    report_if_free(assoc, key);
}

/* `*assoc` is NULL for the endpoint's ring. */
static plait_error ring_named(plait_endpoint *ep, plait_assoc handle, struct assoc **assoc,
                              struct keyring **ring)
{
    *assoc = NULL;
    if (!ep)
        return PLAIT_ERR_ARGUMENT;
    plait_error error = handle == PLAIT_ENDPOINT ? PLAIT_OK : pl_assoc_live(ep, handle, assoc);
    if (!error)
        *ring = *assoc ? &(*assoc)->auth.keys : &ep->keys;
    return error;
}

plait_error plait_set_key(plait_endpoint *ep, plait_assoc handle, uint16_t id, const void *bytes,
                          size_t size)
{
    struct assoc *assoc;
    struct keyring *ring;
    if (size > UINT16_MAX || (size && !bytes))
        return PLAIT_ERR_ARGUMENT;
    plait_error error = ring_named(ep, handle, &assoc, &ring);
    if (error)
        return error;
    if (!ring->first && !push(&ep->memory, ring, 0, NO_BYTES))
        return PLAIT_ERR_MEMORY;
    struct key *old = find(ring, id);
    struct key *key = push(&ep->memory, ring, id, (struct span){bytes, size});
    if (!key)
        return PLAIT_ERR_MEMORY;
    if (old) {
        key->users = old->users;
        destroy(&ep->memory, ring, old);
    }
    return PLAIT_OK;
}

plait_error plait_activate_key(plait_endpoint *ep, plait_assoc handle, uint16_t id)
{
    struct assoc *assoc;
    struct keyring *ring;
    plait_error error = ring_named(ep, handle, &assoc, &ring);
    if (error)
        return error;
    if (!pl_key_usable(ring, id))
        return PLAIT_ERR_KEY;
    ring->active = id;
    return PLAIT_OK;
}

plait_error plait_get_active_key(const plait_endpoint *ep, plait_assoc handle, uint16_t *id)
{
    struct assoc *assoc = NULL;
    if (!ep || !id)
        return PLAIT_ERR_ARGUMENT;
    plait_error error = handle == PLAIT_ENDPOINT ? PLAIT_OK : pl_assoc_live(ep, handle, &assoc);
    if (!error)
        *id = assoc ? assoc->auth.keys.active : ep->keys.active;
    return error;
}

plait_error plait_deactivate_key(plait_endpoint *ep, plait_assoc handle, uint16_t id)
{
    struct assoc *assoc;
    struct keyring *ring;
    plait_error error = ring_named(ep, handle, &assoc, &ring);
    if (error)
        return error;
    struct key *key = find(ring, id);
    if (!key || id == ring->active)
        return PLAIT_ERR_KEY;
    if (!key->deactivated) {
        key->deactivated = true;
        report_if_free(assoc, key);
    }
    if (assoc)
        pl_assoc_settle(assoc);
    return PLAIT_OK;
}

plait_error plait_delete_key(plait_endpoint *ep, plait_assoc handle, uint16_t id)
{
    struct assoc *assoc;
    struct keyring *ring;
    plait_error error = ring_named(ep, handle, &assoc, &ring);
    if (error)
        return error;
    struct key *key = find(ring, id);
    if (!key || id == ring->active || key->users)
        return PLAIT_ERR_KEY;
    destroy(&ep->memory, ring, key);
    return PLAIT_OK;
}
