#define _DEFAULT_SOURCE
#include "util/memory.h"

#include <stdlib.h>

#if defined(__linux__)
#include <sys/mman.h>
#endif

static void *system_allocate(void *context, size_t size)
{
    (void)context;
#if defined(MADV_HUGEPAGE)
    /* Large tables, slabs and messages would otherwise miss the TLB at every turn. */
    if (size >= HUGE_PAGE_BYTES) {
        void *memory;
        if (posix_memalign(&memory, HUGE_PAGE_BYTES, size) != 0)
            return NULL;
        (void)madvise(memory, size - size % HUGE_PAGE_BYTES, MADV_HUGEPAGE);
        return memory;
    }
#endif
    return malloc(size);
}

static void system_release(void *context, void *memory, size_t size)
{
    (void)context;
    (void)size;
    free(memory);
}

void pl_memory_init(struct memory *memory, const plait_config *config)
{
    *memory = (struct memory){
        .allocate = config->allocate ? config->allocate : system_allocate,
        .release = config->release ? config->release : system_release,
        .context = config->context,
    };
}

void pl_memory_trim(struct memory *memory)
{
    for (unsigned rank = 0; rank < BLOCK_CLASSES; rank++) {
        while (memory->spare[rank] && !(memory->busy_classes >> rank & 1)) {
            memory->spare_bytes -= block_class_size(rank);
            struct spare_block *block = memory->spare[rank];
            ASAN_UNPOISON_MEMORY_REGION(block, block_class_size(rank));
            memory->spare[rank] = block->next;
            pl_free(memory, block, block_class_size(rank));
        }
    }
    memory->busy_classes = 0;
}

void pl_memory_flush(struct memory *memory)
{
    memory->busy_classes = 0;
    pl_memory_trim(memory);
}

NOINLINE void *pl_alloc(struct memory *memory, size_t size)
{
    void *pointer = memory->allocate(memory->context, size);
    if (pointer)
        memory->used += size;
    return pointer;
}

void *pl_alloc_zeroed(struct memory *memory, size_t size)
{
    void *pointer = pl_alloc(memory, size);
    return pointer ? memset(pointer, 0, size) : NULL;
}

NOINLINE void pl_free(struct memory *memory, void *pointer, size_t size)
{
    if (!pointer)
        return;
    memory->used -= size;
    memory->release(memory->context, pointer, size);
}

void *pl_grow(struct memory *memory, void *array, uint32_t *capacity, size_t element)
{
    uint32_t larger = *capacity ? 2 * *capacity : 1;
    if (larger < *capacity || larger > SIZE_MAX / element)
        return NULL;
    void *grown = pl_alloc(memory, larger * element);
    if (!grown)
        return NULL;
    span_copy(grown, (struct span){array, *capacity * element});
    pl_free(memory, array, *capacity * element);
    *capacity = larger;
    return grown;
}

bool pl_bytes_set(struct memory *memory, struct bytes *bytes, struct span from)
{
    uint8_t *copy = from.size ? pl_alloc(memory, from.size) : NULL;
    if (from.size && !copy)
        return false;
    span_copy(copy, from);
    pl_bytes_clear(memory, bytes);
    *bytes = (struct bytes){copy, from.size};
    return true;
}

void pl_bytes_clear(struct memory *memory, struct bytes *bytes)
{
    pl_free(memory, bytes->data, bytes->size);
    *bytes = (struct bytes){NULL, 0};
}
