/* One reassembly design for DATA and I-DATA.
 *
 * A segment is a run of consecutive fragments of one message: consecutive by TSN for DATA, by FSN
 * for I-DATA. An index finds a segment by each end that is still open, so a fragment joins its
 * neighbours in constant time. An ordered segment that has its beginning is also indexed by its
 * place in its stream, where delivery finds it when its turn comes. */
#ifndef PLAIT_RECEIVE_SEGMENT_H
#define PLAIT_RECEIVE_SEGMENT_H

#include "receive/receive.h"

/* A sender of DATA may have all but one SSN in flight (RFC 9260 section 6.1), so only TSNs can tell
 * an SSN that is this far ahead from one that is a little behind. */
enum { DOUBTFUL_TURNS = 61440 };

enum segment_key { BY_FIRST, BY_LAST, BY_TURN, SEGMENT_KEYS };

struct segment_entry {
    struct entry entry;
    uint8_t key;
    bool indexed;
};

struct segment {
    struct link link;
    struct in_stream *stream;
    struct item_queue blocks;
    uint32_t size;
    uint32_t mid, ppid, tsn;
    uint32_t first, last; /* FSNs */
    uint64_t delivered;
    bool unordered, begins, ends;
    struct segment_entry entries[SEGMENT_KEYS];
};

static inline bool segment_whole(const struct segment *segment)
{
    return segment->begins && segment->ends;
}

/* Adds bytes to the segment's last block, if that has room. */
static inline bool segment_extend(struct receiver *receiver, struct segment *segment,
                                  struct span bytes)
{
    if (UNLIKELY(!segment->blocks.first))
        return false;
    struct block *block = CONTAINER_OF(segment->blocks.last, struct block, item);
    uint32_t size = (uint32_t)bytes.size;
    if (UNLIKELY(block->footprint - sizeof *block - block->size < size))
        return false;
    memcpy(block->data + block->size, bytes.data, size);
    block->size += size;
    receiver->held += size;
    segment->size += size;
    return true;
}

/* Makes an empty one that starts with this fragment, as the hot segment. */
struct segment *pl_segment_new(struct assoc *assoc, struct in_stream *stream,
                               const struct fragment *fragment);
void pl_segment_free(struct assoc *assoc, struct segment *segment);

/* Finds the segment of this fragment's message that starts or ends at `fsn`, or with BY_TURN the
 * one that begins the message. */
struct segment *pl_segment_find(struct assoc *assoc, enum segment_key key,
                                const struct fragment *fragment, uint32_t fsn);

/* Takes it out of the index, so that its ends may move. */
void pl_segment_heat(struct assoc *assoc, struct segment *segment);

bool pl_segment_append(struct assoc *assoc, struct segment *segment,
                       const struct fragment *fragment);

/* Moves `next` onto the end of `segment`, and frees it. */
void pl_segment_join(struct assoc *assoc, struct segment *segment, struct segment *next);

/* Takes out the bytes as one block. */
struct block *pl_segment_take(struct assoc *assoc, struct segment *segment);

/* reassembly.c */
uint32_t pl_delivery_point(const struct assoc *assoc);

/* How many ordered messages come before number `mid` has its turn, if that is yet to be. */
uint32_t pl_turns_until(const struct assoc *assoc, const struct in_stream *stream, uint32_t mid);

/* Delivers a whole segment, whether or not it is its turn, and frees it. */
void pl_deliver_segment(struct assoc *assoc, struct segment *segment);

/* Delivers the messages of the stream whose turn has come. */
void pl_deliver_in_turn(struct assoc *assoc, struct in_stream *stream);

/* Frees a segment that can never be completed. */
void pl_discard_segment(struct assoc *assoc, struct segment *segment);

#endif
