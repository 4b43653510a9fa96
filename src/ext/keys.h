/* Endpoint-pair shared keys (RFC 4895 section 6.1). */
#ifndef PLAIT_EXT_KEYS_H
#define PLAIT_EXT_KEYS_H

#include "util/memory.h"

struct assoc;

struct key {
    struct key *next;
    uint32_t users; /* queued messages that name it */
    uint16_t id;
    uint16_t size;
    bool deactivated;
    uint8_t bytes[];
};

/* All zero is the usual ring, with only the empty key 0; it takes no memory. */
struct keyring {
    struct key *first;
    uint16_t active;
};

bool pl_keyring_find(const struct keyring *ring, uint16_t id, struct span *key);
bool pl_keyring_copy(struct memory *memory, struct keyring *to, const struct keyring *from);
void pl_keyring_clear(struct memory *memory, struct keyring *ring);

/* A message that names its key keeps it from being deleted. */
bool pl_key_usable(const struct keyring *ring, uint16_t id);
void pl_key_hold(struct keyring *ring, uint16_t id);
void pl_key_release(struct assoc *assoc, uint16_t id);

#endif
