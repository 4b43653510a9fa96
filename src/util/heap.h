/* An eight-way min-heap of intrusive nodes. Keys sit in the array, so sifting compares without
 * touching the nodes' owners. */
#ifndef PLAIT_UTIL_HEAP_H
#define PLAIT_UTIL_HEAP_H

#include "util/memory.h"

enum { HEAP_FIRST_CAPACITY = 4 };

struct heap_node {
    uint32_t position; /* its index plus one; 0 while it is in no heap */
};

struct heap_slot {
    uint64_t key;
    struct heap_node *node;
};

struct heap {
    struct heap_slot *slots;
    uint32_t count, capacity;
};

static inline uint64_t heap_least(const struct heap *heap)
{
    return heap->count ? heap->slots[0].key : UINT64_MAX;
}

/* Makes room for `count` nodes in all, so that inserting them cannot fail. */
bool pl_heap_reserve(struct memory *memory, struct heap *heap, uint32_t count);

/* Inserts the node, or changes its key. */
void pl_heap_set(struct heap *heap, struct heap_node *node, uint64_t key);

/* Does nothing if the node is not in the heap. */
void pl_heap_remove(struct heap *heap, struct heap_node *node);

void pl_heap_clear(struct memory *memory, struct heap *heap);

#endif
