#include "util/heap.h"

enum { WAYS = 8, MAX_CAPACITY = 1 << 27 };

static size_t slots_size(const struct heap *heap)
{
    return heap->capacity * sizeof *heap->slots;
}

static void place(struct heap *heap, uint32_t index, struct heap_slot slot)
{
    heap->slots[index] = slot;
    slot.node->position = index + 1;
}

static uint32_t sift_up(struct heap *heap, uint32_t hole, uint64_t key)
{
    while (hole > 0) {
        uint32_t parent = (hole - 1) / WAYS;
        if (heap->slots[parent].key <= key)
            break;
        place(heap, hole, heap->slots[parent]);
        hole = parent;
    }
    return hole;
}

static uint32_t least_child(const struct heap *heap, uint32_t first)
{
    uint32_t least = first;
    uint64_t key = heap->slots[first].key;
    for (uint32_t child = first + 1; child < MIN(first + WAYS, heap->count); child++) {
        least = heap->slots[child].key < key ? child : least;
        key = MIN(heap->slots[child].key, key);
    }
    return least;
}

static uint32_t sift_down(struct heap *heap, uint32_t hole, uint64_t key)
{
    while (hole * WAYS + 1 < heap->count) {
        uint32_t child = least_child(heap, hole * WAYS + 1);
        if (heap->slots[child].key >= key)
            break;
        place(heap, hole, heap->slots[child]);
        hole = child;
    }
    return hole;
}

static void settle(struct heap *heap, uint32_t hole, struct heap_slot slot)
{
    uint32_t raised = sift_up(heap, hole, slot.key);
    place(heap, raised != hole ? raised : sift_down(heap, hole, slot.key), slot);
}

bool pl_heap_reserve(struct memory *memory, struct heap *heap, uint32_t count)
{
    if (count <= heap->capacity)
        return true;
    struct heap grown = {NULL, heap->count, MAX(heap->capacity, HEAP_FIRST_CAPACITY)};
    while (grown.capacity < count && grown.capacity <= MAX_CAPACITY / 2)
        grown.capacity *= 2;
    if (grown.capacity < count || !(grown.slots = block_take(memory, slots_size(&grown))))
        return false;
    span_copy(grown.slots, (struct span){(const uint8_t *)heap->slots, slots_size(heap)});
    pl_heap_clear(memory, heap);
    *heap = grown;
    return true;
}

void pl_heap_set(struct heap *heap, struct heap_node *node, uint64_t key)
{
    assert(node->position || heap->count < heap->capacity);
    uint32_t hole = node->position ? node->position - 1 : heap->count++;
    settle(heap, hole, (struct heap_slot){key, node});
}

void pl_heap_remove(struct heap *heap, struct heap_node *node)
{
    if (!node->position)
        return;
    uint32_t hole = node->position - 1;
    node->position = 0;
    if (hole != --heap->count)
        settle(heap, hole, heap->slots[heap->count]);
}

void pl_heap_clear(struct memory *memory, struct heap *heap)
{
    if (heap->slots)
        block_give(memory, heap->slots, slots_size(heap));
    *heap = (struct heap){0};
}
