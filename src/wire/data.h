/* The chunks of the data path: DATA, I-DATA and SACK (RFC 9260 section 3.3, RFC 8260 section 2.1).
 */
#ifndef PLAIT_WIRE_DATA_H
#define PLAIT_WIRE_DATA_H

#include "wire/codec.h"

/* Either kind of data chunk. */
struct fragment {
    struct span payload;
    uint32_t tsn;
    uint32_t mid; /* the SSN of DATA */
    uint32_t fsn; /* DATA has none: there the TSN orders fragments, and stands here */
    uint32_t ppid;
    uint16_t stream;
    uint8_t flags;
};

static inline size_t data_header_size(bool interleaved)
{
    return interleaved ? IDATA_HEADER_SIZE : DATA_HEADER_SIZE;
}

static inline bool data_read(const struct tlv *chunk, struct fragment *fragment)
{
    bool interleaved = chunk_type(chunk) == CHUNK_IDATA;
    size_t fixed = data_header_size(interleaved) - TLV_HEADER_SIZE;
    if (chunk->value.size < fixed)
        return false;
    const uint8_t *at = chunk->value.data;
    fragment->payload = span_from(chunk->value, fixed);
    fragment->flags = chunk_flags(chunk);
    fragment->tsn = load32(at);
    fragment->stream = load16(at + 4);
    if (interleaved) {
        bool first = fragment->flags & DATA_BEGIN;
        fragment->mid = load32(at + 8);
        fragment->ppid = first ? load32(at + 12) : 0;
        fragment->fsn = first ? 0 : load32(at + 12);
    } else {
        fragment->mid = load16(at + 6);
        fragment->ppid = load32(at + 8);
        fragment->fsn = fragment->tsn;
    }
    return true;
}

/* The caller has checked the room. Returns the size written, with padding. */
static inline size_t data_write(uint8_t *at, const struct fragment *fragment, bool interleaved)
{
    size_t header = data_header_size(interleaved);
    size_t length = header + fragment->payload.size;
    uint32_t type = interleaved ? CHUNK_IDATA : CHUNK_DATA;
    store32(at + padded(length) - 4, 0);
    store32(at, type << 24 | (uint32_t)fragment->flags << 16 | (uint32_t)length);
    store32(at + 4, fragment->tsn);
    if (interleaved) {
        store32(at + 8, (uint32_t)fragment->stream << 16);
        store32(at + 12, fragment->mid);
        store32(at + 16, fragment->flags & DATA_BEGIN ? fragment->ppid : fragment->fsn);
    } else {
        store32(at + 8, (uint32_t)fragment->stream << 16 | (fragment->mid & 0xFFFF));
        store32(at + 12, fragment->ppid);
    }
    memcpy(at + header, fragment->payload.data, fragment->payload.size);
    return padded(length);
}

struct sack {
    uint32_t cumulative_tsn, window;
    uint16_t gap_count, duplicate_count;
    const uint8_t *gaps;       /* pairs of 16-bit offsets */
    const uint8_t *duplicates; /* TSNs */
};

static inline bool sack_read(const struct tlv *chunk, struct sack *sack)
{
    const size_t fixed = SACK_HEADER_SIZE - TLV_HEADER_SIZE;
    const uint8_t *at = chunk->value.data;
    if (chunk->value.size < fixed)
        return false;
    *sack = (struct sack){load32(at),      load32(at + 4), load16(at + 8),
                          load16(at + 10), at + fixed,     NULL};
    if (chunk->value.size < fixed + 4 * ((size_t)sack->gap_count + sack->duplicate_count))
        return false;
    sack->duplicates = sack->gaps + 4 * (size_t)sack->gap_count;
    return true;
}

#endif
