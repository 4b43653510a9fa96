#include "util/pool.h"

struct slab {
    struct link link;
    struct cell *free;
    uint32_t used;
    uint32_t cut; /* the offset of the first cell that was never used */
};

struct cell {
    union {
        struct slab *slab; /* NULL if it is loose */
        struct cell *next_free;
        uint64_t alignment;
    };
    uint8_t data[];
};

enum { FIRST_CELL = 64 };

void pl_pool_init(struct pool *pool, size_t size)
{
    *pool = (struct pool){.size = (uint32_t)(sizeof(struct cell) + size + 7) & ~7U};
    list_init(&pool->open_slabs);
}

static struct slab *first_open(const struct pool *pool)
{
    return list_empty(&pool->open_slabs) ? NULL
                                         : CONTAINER_OF(pool->open_slabs.next, struct slab, link);
}

static struct slab *open_slab(struct memory *memory, struct pool *pool)
{
    if (first_open(pool))
        return first_open(pool);
    struct slab *slab = pool->loose < POOL_LOOSE_CELLS ? NULL : pl_alloc(memory, HUGE_PAGE_BYTES);
    if (slab) {
        *slab = (struct slab){.cut = FIRST_CELL};
        list_append(&pool->open_slabs, &slab->link);
    }
    return slab;
}

static struct cell *cut_cell(const struct pool *pool, struct slab *slab)
{
    struct cell *cell = slab->free;
    if (cell) {
        ASAN_UNPOISON_MEMORY_REGION(cell, pool->size);
        slab->free = cell->next_free;
    } else {
        cell = (void *)((uint8_t *)slab + slab->cut);
        slab->cut += pool->size;
    }
    slab->used++;
    if (!slab->free && slab->cut + pool->size > HUGE_PAGE_BYTES)
        list_remove(&slab->link);
    return cell;
}

void *pl_pool_take(struct memory *memory, struct pool *pool)
{
    struct slab *slab = open_slab(memory, pool);
    struct cell *cell = slab ? cut_cell(pool, slab) : pl_alloc(memory, pool->size);
    if (!cell)
        return NULL;
    pool->loose += !slab;
    memset(cell, 0, pool->size);
    cell->slab = slab;
    return cell->data;
}

static void free_slab(struct memory *memory, struct slab *slab)
{
    list_remove(&slab->link);
    ASAN_UNPOISON_MEMORY_REGION(slab, HUGE_PAGE_BYTES);
    pl_free(memory, slab, HUGE_PAGE_BYTES);
}

/* An empty slab stays while no other has room and there are many cells. Or else one cell that comes
 * and goes could cost a huge page each time. */
static bool is_spare(const struct pool *pool, const struct slab *slab)
{
    bool only = pool->open_slabs.next == pool->open_slabs.prev;
    return slab->used == 0 && (!only || pool->loose < POOL_LOOSE_CELLS / 2);
}

void pl_pool_give(struct memory *memory, struct pool *pool, void *pointer)
{
    struct cell *cell = CONTAINER_OF(pointer, struct cell, data);
    struct slab *slab = cell->slab;
    if (slab) {
        slab->used--;
        cell->next_free = slab->free;
        slab->free = cell;
        list_join(&pool->open_slabs, &slab->link);
        ASAN_POISON_MEMORY_REGION(cell, pool->size);
    } else {
        pool->loose--;
        pl_free(memory, cell, pool->size);
        slab = first_open(pool);
    }
    if (slab && is_spare(pool, slab))
        free_slab(memory, slab);
}
