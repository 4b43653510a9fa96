#include "util/table.h"

enum { FIRST_BUCKETS = 16, ONE_BUCKET_LIMIT = 4 };

static struct entry **bucket_of(struct table *table, uint32_t hash)
{
    return table->mask ? &table->buckets.many[hash & table->mask] : &table->buckets.one;
}

static void link_entry(struct table *table, struct entry *entry)
{
    struct entry **bucket = bucket_of(table, entry->hash);
    entry->next = *bucket;
    *bucket = entry;
    table->count++;
}

static void grow(struct memory *memory, struct table *table)
{
    size_t buckets = table->mask ? 2 * ((size_t)table->mask + 1) : FIRST_BUCKETS;
    struct table grown = {.mask = (uint32_t)buckets - 1};
    grown.buckets.many = pl_alloc_zeroed(memory, buckets * sizeof(struct entry *));
    if (!grown.buckets.many)
        return;
    for (struct entry *entry = pl_table_next(table, NULL), *next; entry; entry = next) {
        next = pl_table_next(table, entry);
        link_entry(&grown, entry);
    }
    pl_table_clear(memory, table);
    *table = grown;
}

void pl_table_insert(struct memory *memory, struct table *table, struct entry *entry, uint32_t hash)
{
    if (table->count > MAX(table->mask, ONE_BUCKET_LIMIT - 1U))
        grow(memory, table);
    entry->hash = hash;
    link_entry(table, entry);
}

void pl_table_remove(struct table *table, struct entry *entry)
{
    struct entry **at = bucket_of(table, entry->hash);
    while (*at != entry)
        at = &(*at)->next;
    *at = entry->next;
    table->count--;
}

struct entry *pl_table_next(const struct table *table, const struct entry *entry)
{
    if (entry && entry->next)
        return entry->next;
    for (uint32_t i = entry ? (entry->hash & table->mask) + 1 : 0; i <= table->mask; i++) {
        if (table_chain(table, i))
            return table_chain(table, i);
    }
    return NULL;
}

void pl_table_clear(struct memory *memory, struct table *table)
{
    if (table->mask)
        pl_free(memory, table->buckets.many, ((size_t)table->mask + 1) * sizeof(struct entry *));
    *table = (struct table){0};
}
