/* The one bounded reader and writer. Chunks, parameters and error causes share a layout: sixteen
 * bits of type, sixteen of length, the value, and padding to four bytes. */
#ifndef PLAIT_WIRE_CODEC_H
#define PLAIT_WIRE_CODEC_H

#include "util/base.h"
#include "wire/protocol.h"

#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
#define NETWORK16(value) __builtin_bswap16(value)
#define NETWORK32(value) __builtin_bswap32(value)
#else
#define NETWORK16(value) (value)
#define NETWORK32(value) (value)
#endif

static inline uint16_t load16(const uint8_t *at)
{
    uint16_t value;
    memcpy(&value, at, sizeof value);
    return NETWORK16(value);
}

static inline uint32_t load32(const uint8_t *at)
{
    uint32_t value;
    memcpy(&value, at, sizeof value);
    return NETWORK32(value);
}

static inline uint64_t load64(const uint8_t *at)
{
    return (uint64_t)load32(at) << 32 | load32(at + 4);
}

static inline void store16(uint8_t *at, uint16_t value)
{
    value = NETWORK16(value);
    memcpy(at, &value, sizeof value);
}

static inline void store32(uint8_t *at, uint32_t value)
{
    value = NETWORK32(value);
    memcpy(at, &value, sizeof value);
}

static inline size_t padded(size_t size)
{
    return (size + 3) & ~(size_t)3;
}

struct tlv {
    uint16_t type;
    struct span value;
};

static inline uint8_t chunk_type(const struct tlv *chunk)
{
    return (uint8_t)(chunk->type >> 8);
}

static inline uint8_t chunk_flags(const struct tlv *chunk)
{
    return (uint8_t)chunk->type;
}

/* With its header, without its padding. */
static inline struct span tlv_whole(const struct tlv *tlv)
{
    return (struct span){tlv->value.data - TLV_HEADER_SIZE, tlv->value.size + TLV_HEADER_SIZE};
}

/* Takes the next item off `rest`. After false, `rest` is empty unless the item was malformed. */
static inline bool tlv_next(struct span *rest, struct tlv *tlv)
{
    if (rest->size < TLV_HEADER_SIZE)
        return false;
    size_t length = load16(rest->data + 2);
    if (length < TLV_HEADER_SIZE || length > rest->size)
        return false;
    tlv->type = load16(rest->data);
    tlv->value = (struct span){rest->data + TLV_HEADER_SIZE, length - TLV_HEADER_SIZE};
    *rest = span_from(*rest, MIN(padded(length), rest->size));
    return true;
}

/* Whether `items` is nothing but well-formed items. */
static inline bool tlv_all_sound(struct span items)
{
    struct tlv tlv;
    while (tlv_next(&items, &tlv)) {
    }
    return items.size == 0;
}

/* What does not fit is left out, and sets `overflow`. */
struct writer {
    uint8_t *start, *at, *end;
    uint8_t *unpadded; /* where the last value ended, if only its padding has followed */
    bool overflow;
};

static inline struct writer writer_on(uint8_t *buffer, size_t size)
{
    return (struct writer){.start = buffer, .at = buffer, .end = buffer + (size & ~(size_t)3)};
}

static inline size_t writer_room(const struct writer *writer)
{
    return (size_t)(writer->end - writer->at);
}

static inline struct span writer_span(const struct writer *writer)
{
    return (struct span){writer->start, (size_t)(writer->at - writer->start)};
}

void pl_put_bytes(struct writer *writer, struct span bytes);
void pl_put_zeros(struct writer *writer, size_t count);
void pl_put16(struct writer *writer, uint16_t value);
void pl_put32(struct writer *writer, uint32_t value);
void pl_put64(struct writer *writer, uint64_t value);

/* Opening gives a mark, with which closing fills in the length and pads. Items may nest. */
size_t pl_tlv_open(struct writer *writer, uint16_t type);
size_t pl_chunk_open(struct writer *writer, uint8_t type, uint8_t flags);
void pl_tlv_close(struct writer *writer, size_t mark);

void pl_put_tlv(struct writer *writer, uint16_t type, struct span value);
void pl_put_tlv32(struct writer *writer, uint16_t type, uint32_t value);

/* An IPv4 or IPv6 Address parameter. Reading gives false for anything else. */
void pl_put_address(struct writer *writer, const plait_address *address);
bool pl_read_address(const struct tlv *param, plait_address *address);

/* An error cause that is yet to be written. */
struct cause {
    uint16_t code;
    struct span info;
};

#define NO_CAUSE ((struct cause){CAUSE_NONE, {NULL, 0}})

static inline struct cause violation(const char *text)
{
    return (struct cause){CAUSE_PROTOCOL_VIOLATION, {(const uint8_t *)text, strlen(text)}};
}

/* An ABORT or ERROR chunk. The cause's information is cut to fit. */
void pl_put_cause_chunk(struct writer *writer, uint8_t type, uint8_t flags, struct cause cause);

/* Finds a cause in the value of an ABORT or ERROR chunk. */
bool pl_find_cause(struct span causes, uint16_t code, struct tlv *cause);

#endif
