/* An endpoint's memory: the caller's allocator, and a cache of blocks in front of it.
 *
 * Long-lived state is allocated exactly. Messages come and go by the million, so they take blocks
 * of a few sizes, which are kept for reuse while their size is in demand. */
#ifndef PLAIT_UTIL_MEMORY_H
#define PLAIT_UTIL_MEMORY_H

#include "util/base.h"

/* Reuse must not hide a use after free from AddressSanitizer. Without it, these do nothing. */
#if __has_include(<sanitizer/asan_interface.h>)
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(start, size) ((void)0)
#define ASAN_UNPOISON_MEMORY_REGION(start, size) ((void)0)
#endif

/* Class c holds 64, 96, 128, 192 ... bytes, up to 48 MiB. */
enum { BLOCK_CLASSES = 40, BLOCK_SMALLEST = 64, BLOCK_LARGEST = 48 << 20 };
enum { BLOCK_CACHE_LIMIT = 32 << 20 };

struct spare_block {
    struct spare_block *next;
};

struct memory {
    void *(*allocate)(void *context, size_t size);
    void (*release)(void *context, void *memory, size_t size);
    void *context;
    size_t used; /* from the allocator, spare blocks included */
    size_t spare_bytes;
    uint64_t busy_classes; /* a bit for each that was taken from since the last trim */
    struct spare_block *spare[BLOCK_CLASSES];
};

void pl_memory_init(struct memory *memory, const plait_config *config);

/* Frees the spare blocks of sizes that were not asked for since the last call, or all of them. */
void pl_memory_trim(struct memory *memory);
void pl_memory_flush(struct memory *memory);

void *pl_alloc(struct memory *memory, size_t size);
void *pl_alloc_zeroed(struct memory *memory, size_t size);
void pl_free(struct memory *memory, void *pointer, size_t size);

/* Returns `array` with room for more than `*capacity` elements, or NULL, leaving it as it was. */
void *pl_grow(struct memory *memory, void *array, uint32_t *capacity, size_t element);

/* A copy of some bytes; all zero when there is none. */
struct bytes {
    uint8_t *data;
    size_t size;
};

bool pl_bytes_set(struct memory *memory, struct bytes *bytes, struct span from);
void pl_bytes_clear(struct memory *memory, struct bytes *bytes);

static inline struct span bytes_span(struct bytes bytes)
{
    return (struct span){bytes.data, bytes.size};
}

static inline unsigned block_class(size_t size)
{
    if (size <= BLOCK_SMALLEST)
        return 0;
    unsigned last = (unsigned)size - 1;
    unsigned top = 31 - (unsigned)__builtin_clz(last);
    return 2 * (top - 6) + 1 + ((last >> (top - 1)) & 1);
}

static inline size_t block_class_size(unsigned rank)
{
    return (size_t)(rank & 1 ? 96 : 64) << (rank / 2);
}

/* What a request for `size` bytes really gets. */
static inline size_t block_size(size_t size)
{
    return size > BLOCK_LARGEST ? size : block_class_size(block_class(size));
}

static inline void *block_take(struct memory *memory, size_t size)
{
    if (UNLIKELY(size > BLOCK_LARGEST))
        return pl_alloc(memory, size);
    unsigned rank = block_class(size);
    struct spare_block *block = memory->spare[rank];
    memory->busy_classes |= 1ULL << rank;
    if (UNLIKELY(!block))
        return pl_alloc(memory, block_class_size(rank));
    ASAN_UNPOISON_MEMORY_REGION(block, block_class_size(rank));
    memory->spare[rank] = block->next;
    memory->spare_bytes -= block_class_size(rank);
    return block;
}

static inline void block_give(struct memory *memory, void *pointer, size_t size)
{
    if (UNLIKELY(size > BLOCK_LARGEST || memory->spare_bytes >= BLOCK_CACHE_LIMIT)) {
        pl_free(memory, pointer, block_size(size));
        return;
    }
    unsigned rank = block_class(size);
    struct spare_block *block = pointer;
    block->next = memory->spare[rank];
    memory->spare[rank] = block;
    memory->spare_bytes += block_class_size(rank);
    /* The link stays readable, or the leak checker could not follow it. */
    ASAN_POISON_MEMORY_REGION(block + 1, block_class_size(rank) - sizeof *block);
}

#endif
