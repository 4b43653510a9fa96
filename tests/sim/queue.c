/* The packets under way, in a binary heap by time. */
#include "internal.h"

static bool is_before(const arrival *a, const arrival *b)
{
    return a->time != b->time ? a->time < b->time : a->order < b->order;
}

void queue_push(world *w, plait_time time, transit *what)
{
    if (w->heap_size == w->heap_capacity)
        w->heap = sim_grow(w->heap, w->heap_capacity++, sizeof *w->heap);
    arrival added = {time, w->order++, what};
    size_t at = w->heap_size++;
    for (; at && is_before(&added, &w->heap[(at - 1) / 2]); at = (at - 1) / 2)
        w->heap[at] = w->heap[(at - 1) / 2];
    w->heap[at] = added;
}

transit *queue_pop(world *w)
{
    transit *first = w->heap[0].what;
    arrival moved = w->heap[--w->heap_size];
    size_t at = 0;
    for (size_t child = 1; child < w->heap_size; at = child, child = 2 * at + 1) {
        if (child + 1 < w->heap_size && is_before(&w->heap[child + 1], &w->heap[child]))
            child++;
        if (!is_before(&w->heap[child], &moved))
            break;
        w->heap[at] = w->heap[child];
    }
    w->heap[at] = moved;
    return first;
}

plait_time queue_next(const world *w)
{
    return w->heap_size ? w->heap[0].time : PLAIT_NEVER;
}
