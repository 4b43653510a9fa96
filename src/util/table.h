/* An intrusive hash table. The caller hashes, and compares keys along a chain.
 *
 * Inserting cannot fail: a table starts with one built-in bucket, and if it cannot grow its chains
 * just get longer. */
#ifndef PLAIT_UTIL_TABLE_H
#define PLAIT_UTIL_TABLE_H

#include "util/memory.h"

struct entry {
    struct entry *next;
    uint32_t hash;
};

struct table {
    union {
        struct entry *one; /* while `mask` is 0 */
        struct entry **many;
    } buckets;
    uint32_t mask;
    uint32_t count;
};

enum { HASH_MAX_WORDS = 6 };

struct hash_key {
    uint64_t words[HASH_MAX_WORDS + 1];
};

/* Multilinear hashing is strongly universal: without the secret key, a peer cannot choose inputs
 * that collide more often than by chance. */
static inline uint32_t hash_words(const struct hash_key *key, const uint32_t *words, size_t count)
{
    uint64_t sum = key->words[HASH_MAX_WORDS];
    for (size_t i = 0; i < count; i++)
        sum += key->words[i] * words[i];
    /* Mixing keeps an unlucky key from crowding consecutive inputs into few buckets. */
    uint32_t hash = (uint32_t)(sum >> 32) * 0x9E3779B1U;
    return hash ^ (hash >> 15);
}

static inline struct entry *table_chain(const struct table *table, uint32_t hash)
{
    return table->mask ? table->buckets.many[hash & table->mask] : table->buckets.one;
}

void pl_table_insert(struct memory *memory, struct table *table, struct entry *entry,
                     uint32_t hash);
void pl_table_remove(struct table *table, struct entry *entry);

/* Walks all entries: NULL gives the first. */
struct entry *pl_table_next(const struct table *table, const struct entry *entry);

/* Frees the buckets and forgets the entries. */
void pl_table_clear(struct memory *memory, struct table *table);

#endif
