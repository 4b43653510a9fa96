#include "assoc/assoc.h"

static bool make_free_slot(struct memory *memory, struct registry *registry)
{
    if (registry->slot_count == registry->slot_capacity) {
        struct handle_slot *slots =
            pl_grow(memory, registry->slots, &registry->slot_capacity, sizeof *slots);
        if (!slots)
            return false;
        registry->slots = slots;
    }
    registry->slots[registry->slot_count++] = (struct handle_slot){.generation = 1};
    registry->first_free = registry->slot_count;
    return true;
}

bool pl_registry_add(plait_endpoint *ep, struct assoc *assoc)
{
    struct registry *registry = &ep->registry;
    if (!registry->first_free && !make_free_slot(&ep->memory, registry))
        return false;
    uint32_t index = registry->first_free - 1;
    struct handle_slot *slot = &registry->slots[index];
    registry->first_free = slot->next_free;
    slot->assoc = assoc;
    assoc->handle = (plait_assoc)slot->generation << 32 | index;
    ep->status.associations++;
    return true;
}

void pl_registry_remove(plait_endpoint *ep, struct assoc *assoc)
{
    struct registry *registry = &ep->registry;
    uint32_t index = (uint32_t)assoc->handle;
    struct handle_slot *slot = &registry->slots[index];
    slot->assoc = NULL;
    ep->status.associations--;
    /* A slot that has run out of generations retires, so that no handle ever comes back. */
    if (++slot->generation == 0)
        return;
    slot->next_free = registry->first_free;
    registry->first_free = index + 1;
}

void pl_registry_clear(plait_endpoint *ep)
{
    struct registry *registry = &ep->registry;
    pl_free(&ep->memory, registry->slots, registry->slot_capacity * sizeof *registry->slots);
    pl_table_clear(&ep->memory, &registry->by_tag);
}

static uint32_t hash_tag(const plait_endpoint *ep, uint32_t tag)
{
    return hash_words(&ep->hash_key, &tag, 1);
}

void pl_registry_set_tag(plait_endpoint *ep, struct assoc *assoc, uint32_t tag)
{
    if (assoc->local_tag)
        pl_table_remove(&ep->registry.by_tag, &assoc->tag_entry);
    assoc->local_tag = tag;
    if (tag)
        pl_table_insert(&ep->memory, &ep->registry.by_tag, &assoc->tag_entry, hash_tag(ep, tag));
}

struct assoc *pl_registry_find_tag(plait_endpoint *ep, uint32_t tag, uint16_t peer_port)
{
    for (struct entry *at = table_chain(&ep->registry.by_tag, hash_tag(ep, tag)); at;
         at = at->next) {
        struct assoc *assoc = CONTAINER_OF(at, struct assoc, tag_entry);
        if (assoc->local_tag == tag && assoc->peer_port == peer_port)
            return assoc;
    }
    return NULL;
}

size_t plait_list_assocs(const plait_endpoint *ep, plait_assoc *assocs, size_t capacity)
{
    if (!ep)
        return 0;
    size_t found = 0;
    for (uint32_t i = 0; assocs && found < capacity && i < ep->registry.slot_count; i++) {
        if (ep->registry.slots[i].assoc)
            assocs[found++] = ep->registry.slots[i].assoc->handle;
    }
    return ep->status.associations;
}
