/* Finds an association: by its handle, or by our verification tag. */
#ifndef PLAIT_ENDPOINT_REGISTRY_H
#define PLAIT_ENDPOINT_REGISTRY_H

#include "util/table.h"

struct assoc;

struct handle_slot {
    struct assoc *assoc;
    uint32_t generation; /* the handle's high half, so that an old one matches nothing */
    uint32_t next_free;  /* an index plus one */
};

struct registry {
    struct handle_slot *slots;
    uint32_t slot_count, slot_capacity;
    uint32_t first_free;
    plait_assoc recent_sender; /* which need not be fetched into the cache again */
    struct table by_tag;
};

static inline struct assoc *registry_get(const struct registry *registry, plait_assoc handle)
{
    uint32_t index = (uint32_t)handle;
    if (index >= registry->slot_count || registry->slots[index].generation != handle >> 32)
        return NULL;
    return registry->slots[index].assoc;
}

bool pl_registry_add(plait_endpoint *ep, struct assoc *assoc);
void pl_registry_remove(plait_endpoint *ep, struct assoc *assoc);
void pl_registry_clear(plait_endpoint *ep);

/* Sets the association's own tag; 0 takes it out of the index. */
void pl_registry_set_tag(plait_endpoint *ep, struct assoc *assoc, uint32_t tag);
struct assoc *pl_registry_find_tag(plait_endpoint *ep, uint32_t tag, uint16_t peer_port);

#endif
