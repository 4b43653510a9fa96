#include "wire/codec.h"

#include "util/address.h"

static uint8_t *claim(struct writer *writer, size_t size)
{
    if (writer->overflow || size > writer_room(writer)) {
        writer->overflow = true;
        return NULL;
    }
    writer->unpadded = NULL;
    writer->at += size;
    return writer->at - size;
}

void pl_put_bytes(struct writer *writer, struct span bytes)
{
    uint8_t *to = claim(writer, bytes.size);
    if (to)
        span_copy(to, bytes);
}

void pl_put_zeros(struct writer *writer, size_t count)
{
    uint8_t *to = claim(writer, count);
    if (to)
        memset(to, 0, count);
}

void pl_put16(struct writer *writer, uint16_t value)
{
    uint8_t *to = claim(writer, 2);
    if (to)
        store16(to, value);
}

void pl_put32(struct writer *writer, uint32_t value)
{
    uint8_t *to = claim(writer, 4);
    if (to)
        store32(to, value);
}

void pl_put64(struct writer *writer, uint64_t value)
{
    pl_put32(writer, (uint32_t)(value >> 32));
    pl_put32(writer, (uint32_t)value);
}

size_t pl_tlv_open(struct writer *writer, uint16_t type)
{
    size_t mark = writer_span(writer).size;
    pl_put32(writer, (uint32_t)type << 16);
    return mark;
}

size_t pl_chunk_open(struct writer *writer, uint8_t type, uint8_t flags)
{
    return pl_tlv_open(writer, (uint16_t)(type << 8 | flags));
}

void pl_tlv_close(struct writer *writer, size_t mark)
{
    if (writer->overflow)
        return;
    /* RFC 9260 section 3.2: a length leaves out the padding of the last item inside. */
    uint8_t *end = writer->unpadded ? writer->unpadded : writer->at;
    store16(writer->start + mark + 2, (uint16_t)(end - (writer->start + mark)));
    while ((writer->at - writer->start) % 4 != 0)
        *writer->at++ = 0;
    writer->unpadded = end;
}

void pl_put_tlv(struct writer *writer, uint16_t type, struct span value)
{
    size_t length = TLV_HEADER_SIZE + value.size;
    uint8_t *to = claim(writer, padded(length));
    if (!to)
        return;
    store32(to + padded(length) - 4, 0);
    store32(to, (uint32_t)type << 16 | (uint16_t)length);
    span_copy(to + TLV_HEADER_SIZE, value);
    writer->unpadded = to + length;
}

void pl_put_tlv32(struct writer *writer, uint16_t type, uint32_t value)
{
    pl_put32(writer, (uint32_t)type << 16 | (TLV_HEADER_SIZE + 4));
    pl_put32(writer, value);
}

void pl_put_address(struct writer *writer, const plait_address *address)
{
    pl_put_tlv(writer, address->family == PLAIT_FAMILY_IPV4 ? PARAM_IPV4 : PARAM_IPV6,
               (struct span){address->ip, address_size(address)});
}

bool pl_read_address(const struct tlv *param, plait_address *address)
{
    if (param->type != PARAM_IPV4 && param->type != PARAM_IPV6)
        return false;
    *address = (plait_address){
        .family = param->type == PARAM_IPV4 ? PLAIT_FAMILY_IPV4 : PLAIT_FAMILY_IPV6,
    };
    if (param->value.size != address_size(address))
        return false;
    span_copy(address->ip, param->value);
    return true;
}

void pl_put_cause_chunk(struct writer *writer, uint8_t type, uint8_t flags, struct cause cause)
{
    size_t mark = pl_chunk_open(writer, type, flags);
    if (cause.code != CAUSE_NONE && writer_room(writer) >= TLV_HEADER_SIZE)
        pl_put_tlv(writer, cause.code, span_cut(cause.info, writer_room(writer) - TLV_HEADER_SIZE));
    pl_tlv_close(writer, mark);
}

bool pl_find_cause(struct span causes, uint16_t code, struct tlv *cause)
{
    while (tlv_next(&causes, cause)) {
        if (cause->type == code)
            return true;
    }
    return false;
}
