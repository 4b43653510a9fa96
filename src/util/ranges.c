#include "util/ranges.h"

/* The index of the first range that ends at or after `tsn`. */
static uint32_t locate(const struct ranges *set, tsn_t tsn)
{
    uint32_t low = 0;
    uint32_t high = set->count;
    if (high == 0 || set->items[high - 1].last < tsn)
        return high;
    while (low < high) {
        uint32_t middle = (low + high) / 2;
        if (set->items[middle].last < tsn)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static void erase(struct ranges *set, uint32_t index, uint32_t count)
{
    set->count -= count;
    memmove(&set->items[index], &set->items[index + count],
            (set->count - index) * sizeof *set->items);
}

bool pl_ranges_has(const struct ranges *set, tsn_t tsn)
{
    uint32_t index = locate(set, tsn);
    return index < set->count && set->items[index].first <= tsn;
}

bool pl_ranges_reserve(struct memory *memory, struct ranges *set, uint32_t count)
{
    while (set->capacity < count) {
        struct range *items = pl_grow(memory, set->items, &set->capacity, sizeof *items);
        if (!items)
            return false;
        set->items = items;
    }
    return true;
}

bool pl_ranges_add(struct memory *memory, struct ranges *set, tsn_t tsn, uint32_t limit)
{
    uint32_t index = locate(set, tsn);
    bool joins_before = index > 0 && set->items[index - 1].last + 1 == tsn;
    bool joins_after = index < set->count && set->items[index].first == tsn + 1;
    if (joins_before && joins_after) {
        set->items[index - 1].last = set->items[index].last;
        erase(set, index, 1);
    } else if (joins_before) {
        set->items[index - 1].last = tsn;
    } else if (joins_after) {
        set->items[index].first = tsn;
    } else {
        if (set->count >= limit || !pl_ranges_reserve(memory, set, set->count + 1))
            return false;
        memmove(&set->items[index + 1], &set->items[index],
                (set->count++ - index) * sizeof *set->items);
        set->items[index] = (struct range){tsn, tsn};
    }
    return true;
}

void pl_ranges_drop_through(struct ranges *set, tsn_t tsn)
{
    if (set->count == 0 || set->items[0].first > tsn)
        return;
    erase(set, 0, locate(set, tsn + 1));
    if (set->count)
        set->items[0].first = MAX(set->items[0].first, tsn + 1);
}

void pl_ranges_clear(struct memory *memory, struct ranges *set)
{
    pl_free(memory, set->items, set->capacity * sizeof *set->items);
    *set = (struct ranges){0};
}
