/* The endpoints' counting allocator, and the simulator's own memory. */
#include "internal.h"

typedef union block_header {
    size_t size;
    max_align_t alignment;
} block_header;

static bool is_due_to_fail(const sim_allocator *a)
{
    return a->fail_at && (a->calls == a->fail_at || (a->keep_failing && a->calls > a->fail_at));
}

void *sim_allocate(void *allocator, size_t size)
{
    sim_allocator *a = allocator;
    a->calls++;
    if (is_due_to_fail(a)) {
        a->failures++;
        return NULL;
    }
    block_header *block = malloc(sizeof *block + size);
    if (!block)
        sim_fatal("out of memory");
    block->size = size;
    a->blocks++;
    a->bytes += size;
    if (a->bytes > a->peak_bytes)
        a->peak_bytes = a->bytes;
    /* Not zero, so that reading before writing shows. */
    return memset(block + 1, 0xA5, size < 4096 ? size : 4096);
}

void sim_release(void *allocator, void *memory, size_t size)
{
    sim_allocator *a = allocator;
    if (!memory)
        sim_fatal("NULL was released");
    block_header *block = (block_header *)memory - 1;
    if (block->size != size)
        sim_fatal("a block was released with the wrong size");
    a->blocks--;
    a->bytes -= size;
    free(block);
}

void sim_fatal(const char *problem)
{
    (void)fprintf(stderr, "simulator: %s\n", problem);
    abort();
}

void *sim_zalloc(size_t size)
{
    void *memory = calloc(1, size);
    if (!memory)
        sim_fatal("out of memory");
    return memory;
}

void *sim_grow(void *array, size_t count, size_t element_size)
{
    if (count & (count - 1))
        return array;
    void *grown = realloc(array, (count ? count * 2 : 1) * element_size);
    if (!grown)
        sim_fatal("out of memory");
    return grown;
}

void *pile_add(pile *list, size_t size)
{
    list->items = sim_grow(list->items, list->count, sizeof(void *));
    return list->items[list->count++] = sim_zalloc(size);
}

void pile_free(pile *list)
{
    for (size_t i = 0; i < list->count; i++)
        free(list->items[i]);
    free(list->items);
}

sim_packet *packet_copy(const sim_packet *packet)
{
    transit *copy = malloc(sizeof *copy + packet->size);
    if (!copy)
        sim_fatal("out of memory");
    *copy = (transit){.packet = *packet};
    copy->packet.data = memcpy(copy + 1, packet->data, packet->size);
    return &copy->packet;
}
