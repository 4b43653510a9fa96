#include "receive/segment.h"

#include "assoc/assoc.h"

enum { LARGEST_GUESS = 1 << 20 };

struct place {
    uint32_t words[3];
};

/* With DATA the TSN alone places a fragment, and an unordered one has no number. */
static struct place key_of(const struct assoc *assoc, enum segment_key kind, uint16_t stream,
                           bool unordered, uint32_t mid, uint32_t fsn)
{
    if (kind != BY_TURN && !assoc_interleaves(assoc))
        return (struct place){{kind, 0, fsn}};
    uint32_t head = (uint32_t)stream << 16 | (uint32_t)unordered << 8 | kind;
    return (struct place){{head, mid, kind == BY_TURN ? 0 : fsn}};
}

static struct place segment_key(const struct assoc *assoc, const struct segment *segment,
                                enum segment_key kind)
{
    return key_of(assoc, kind, segment->stream->id, segment->unordered, segment->mid,
                  kind == BY_FIRST ? segment->first : segment->last);
}

static bool has_key(const struct segment *segment, enum segment_key kind)
{
    if (kind == BY_TURN)
        return segment->begins && !segment->unordered;
    return kind == BY_FIRST ? !segment->begins : !segment->ends;
}

static bool matches(const struct assoc *assoc, const struct segment *segment, enum segment_key kind,
                    struct place key)
{
    struct place own = segment_key(assoc, segment, kind);
    return own.words[0] == key.words[0] && own.words[1] == key.words[1] &&
           own.words[2] == key.words[2];
}

static uint32_t hash_key(const struct assoc *assoc, struct place key)
{
    return hash_words(&assoc->ep->hash_key, key.words, COUNT_OF(key.words));
}

static struct segment *look_up(const struct assoc *assoc, enum segment_key kind, struct place key)
{
    const struct table *index = &assoc->receiver.index;
    if (!index->count)
        return NULL;
    uint32_t hash = hash_key(assoc, key);
    for (struct entry *at = table_chain(index, hash); at; at = at->next) {
        struct segment_entry *entry = CONTAINER_OF(at, struct segment_entry, entry);
        struct segment *segment = CONTAINER_OF(entry - entry->key, struct segment, entries);
        if (at->hash == hash && entry->key == kind && matches(assoc, segment, kind, key))
            return segment;
    }
    return NULL;
}

struct segment *pl_segment_find(struct assoc *assoc, enum segment_key kind,
                                const struct fragment *fragment, uint32_t fsn)
{
    struct place key =
        key_of(assoc, kind, fragment->stream, fragment->flags & DATA_UNORDERED, fragment->mid, fsn);
    struct segment *hot = assoc->receiver.hot;
    if (hot && has_key(hot, kind) && matches(assoc, hot, kind, key))
        return hot;
    return look_up(assoc, kind, key);
}

static void index_segment(struct assoc *assoc, struct segment *segment)
{
    for (enum segment_key kind = 0; kind < SEGMENT_KEYS; kind++) {
        if (!has_key(segment, kind))
            continue;
        struct place key = segment_key(assoc, segment, kind);
        /* Twins would share a chain, which is how a table is made slow. */
        if (look_up(assoc, kind, key)) {
            pl_assoc_violated(assoc, "two messages or fragments have one number");
            return;
        }
        segment->entries[kind].key = (uint8_t)kind;
        segment->entries[kind].indexed = true;
        pl_table_insert(memory_of(assoc), &assoc->receiver.index, &segment->entries[kind].entry,
                        hash_key(assoc, key));
    }
}

static void unindex_segment(struct assoc *assoc, struct segment *segment)
{
    for (enum segment_key kind = 0; kind < SEGMENT_KEYS; kind++) {
        if (segment->entries[kind].indexed)
            pl_table_remove(&assoc->receiver.index, &segment->entries[kind].entry);
        segment->entries[kind].indexed = false;
    }
}

void pl_segment_heat(struct assoc *assoc, struct segment *segment)
{
    struct receiver *receiver = &assoc->receiver;
    if (LIKELY(receiver->hot == segment))
        return;
    unindex_segment(assoc, segment);
    if (receiver->hot)
        index_segment(assoc, receiver->hot);
    receiver->hot = segment;
}

struct segment *pl_segment_new(struct assoc *assoc, struct in_stream *stream,
                               const struct fragment *fragment)
{
    struct segment *segment = block_take(memory_of(assoc), sizeof *segment);
    if (!segment) {
        pl_assoc_out_of_memory(assoc);
        return NULL;
    }
    *segment = (struct segment){
        .stream = stream,
        .mid = fragment->mid,
        .ppid = fragment->ppid,
        .tsn = fragment->tsn,
        .first = fragment->fsn,
        .unordered = fragment->flags & DATA_UNORDERED,
        .begins = fragment->flags & DATA_BEGIN,
    };
    assoc->receiver.footprint += block_size(sizeof *segment);
    list_append(&assoc->receiver.segments, &segment->link);
    pl_segment_heat(assoc, segment);
    return segment;
}

static struct block *block_of(struct item *item)
{
    return CONTAINER_OF(item, struct block, item);
}

void pl_segment_free(struct assoc *assoc, struct segment *segment)
{
    struct receiver *receiver = &assoc->receiver;
    if (receiver->hot == segment)
        receiver->hot = NULL;
    unindex_segment(assoc, segment);
    list_remove(&segment->link);
    while (segment->blocks.first)
        pl_block_free(assoc, block_of(item_queue_pop(&segment->blocks)));
    receiver->footprint -= block_size(sizeof *segment);
    block_give(memory_of(assoc), segment, sizeof *segment);
}

/* A message's size is unknown until its end. The only message in progress is guessed to be like the
 * last, and usually needs just the one block; otherwise blocks double. */
static size_t next_capacity(const struct assoc *assoc, const struct segment *segment,
                            const struct fragment *fragment)
{
    const struct receiver *receiver = &assoc->receiver;
    size_t size = fragment->payload.size;
    if (fragment->flags & DATA_END)
        return size;
    if (segment->size || !segment->begins || receiver->segments.next != receiver->segments.prev)
        return MAX(size, MIN(segment->size, LARGEST_GUESS));
    size_t piece = pl_delivery_point(assoc) + size;
    return MAX(size, segment->delivered ? piece : MIN(receiver->size_hint, piece));
}

bool pl_segment_append(struct assoc *assoc, struct segment *segment,
                       const struct fragment *fragment)
{
    while (!segment_extend(&assoc->receiver, segment, fragment->payload)) {
        struct block *block = pl_block_new(assoc, next_capacity(assoc, segment, fragment));
        if (!block)
            return false;
        item_queue_push(&segment->blocks, &block->item);
    }
    segment->last = fragment->fsn;
    segment->ends = fragment->flags & DATA_END;
    return true;
}

void pl_segment_join(struct assoc *assoc, struct segment *segment, struct segment *next)
{
    segment->blocks.last->next = next->blocks.first;
    segment->blocks.last = next->blocks.last;
    segment->size += next->size;
    segment->last = next->last;
    segment->ends = next->ends;
    next->blocks.first = NULL;
    pl_segment_free(assoc, next);
}

struct block *pl_segment_take(struct assoc *assoc, struct segment *segment)
{
    uint32_t size = segment->size;
    struct block *whole = block_of(segment->blocks.first);
    /* A wrong guess must not leave a small message holding a large block. */
    if (whole->size == size && whole->footprint / 3 <= size + sizeof *whole) {
        segment->blocks.first = NULL;
        segment->size = 0;
        return whole;
    }
    whole = pl_block_new(assoc, size);
    if (!whole)
        return NULL;
    while (segment->blocks.first) {
        struct block *part = block_of(item_queue_pop(&segment->blocks));
        memcpy(whole->data + whole->size, part->data, part->size);
        whole->size += part->size;
        pl_block_free(assoc, part);
    }
    assoc->receiver.held += size;
    segment->size = 0;
    return whole;
}
