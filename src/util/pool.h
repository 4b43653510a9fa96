/* Cells of one size, of which there may be very many.
 *
 * The first few thousand come from the allocator one by one. Later ones are cut from slabs of one
 * huge page each, so that reaching a cell does not begin with a walk through the page tables. */
#ifndef PLAIT_UTIL_POOL_H
#define PLAIT_UTIL_POOL_H

#include "util/list.h"
#include "util/memory.h"

enum { POOL_LOOSE_CELLS = 16384 };

struct pool {
    struct link open_slabs; /* those with a free cell */
    uint32_t size;
    uint32_t loose;
};

void pl_pool_init(struct pool *pool, size_t size);

/* Returns a zeroed cell, or NULL. */
void *pl_pool_take(struct memory *memory, struct pool *pool);
void pl_pool_give(struct memory *memory, struct pool *pool, void *pointer);

#endif
