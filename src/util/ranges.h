/* A set of TSNs, as sorted ranges that do not touch. */
#ifndef PLAIT_UTIL_RANGES_H
#define PLAIT_UTIL_RANGES_H

#include "util/memory.h"

struct range {
    tsn_t first, last;
};

struct ranges {
    struct range *items;
    uint32_t count, capacity;
};

bool pl_ranges_has(const struct ranges *set, tsn_t tsn);

/* Adds a TSN that is not in the set. False if that needs more than `limit` ranges, or memory. */
bool pl_ranges_add(struct memory *memory, struct ranges *set, tsn_t tsn, uint32_t limit);

bool pl_ranges_reserve(struct memory *memory, struct ranges *set, uint32_t count);

/* Removes every TSN up to `tsn`. */
void pl_ranges_drop_through(struct ranges *set, tsn_t tsn);

void pl_ranges_clear(struct memory *memory, struct ranges *set);

#endif
