/* Writes packets (RFC 9260 section 3). */
#include "internal.h"

void put16(uint8_t *at, uint16_t value)
{
    at[0] = (uint8_t)(value >> 8);
    at[1] = (uint8_t)value;
}

void put32(uint8_t *at, uint32_t value)
{
    put16(at, (uint16_t)(value >> 16));
    put16(at + 2, (uint16_t)value);
}

static uint8_t *extend(pkt *p, size_t size)
{
    if (size > sizeof p->data - p->size)
        sim_fatal("a scripted packet is too large");
    p->size += size;
    if (size)
        p->padding = 0;
    return p->data + p->size - size;
}

void pkt_u8(pkt *p, uint8_t value)
{
    *extend(p, 1) = value;
}

void pkt_u16(pkt *p, uint16_t value)
{
    put16(extend(p, 2), value);
}

void pkt_u32(pkt *p, uint32_t value)
{
    put32(extend(p, 4), value);
}

void pkt_bytes(pkt *p, const void *data, size_t size)
{
    if (size)
        memcpy(extend(p, size), data, size);
}

void pkt_begin(pkt *p, uint16_t source_port, uint16_t destination_port, uint32_t tag)
{
    p->size = p->depth = 0;
    pkt_u16(p, source_port);
    pkt_u16(p, destination_port);
    pkt_u32(p, tag);
    pkt_u32(p, 0);
}

void pkt_open(pkt *p, uint16_t type)
{
    if (p->depth == COUNT(p->open))
        sim_fatal("a scripted packet nests too deeply");
    p->open[p->depth++] = p->size;
    pkt_u16(p, type);
    pkt_u16(p, 0);
}

void pkt_end(pkt *p)
{
    if (!p->depth)
        sim_fatal("nothing is open in a scripted packet");
    size_t start = p->open[--p->depth];
    size_t length = p->size - p->padding - start;
    put16(p->data + start + 2, (uint16_t)length);
    while (p->size % 4)
        pkt_u8(p, 0);
    p->padding = p->size - start - length;
}

static void end_all(pkt *p)
{
    while (p->depth)
        pkt_end(p);
}

void pkt_chunk(pkt *p, uint8_t type, uint8_t flags)
{
    end_all(p);
    pkt_open(p, (uint16_t)(type << 8 | flags));
}

void pkt_finish(pkt *p)
{
    end_all(p);
    packet_seal(p->data, p->size);
}

void pkt_param(pkt *p, uint16_t type, const void *value, size_t size)
{
    pkt_open(p, type);
    pkt_bytes(p, value, size);
    pkt_end(p);
}

void pkt_param_u32(pkt *p, uint16_t type, uint32_t value)
{
    pkt_open(p, type);
    pkt_u32(p, value);
    pkt_end(p);
}

void pkt_address(pkt *p, const char *ip)
{
    plait_address address = sim_address(ip, 0);
    bool v4 = address.family == PLAIT_FAMILY_IPV4;
    pkt_param(p, v4 ? PARAM_IPV4 : PARAM_IPV6, address.ip, v4 ? 4 : 16);
}

static void add_payload(pkt *p, const data_fields *data)
{
    if (data->payload)
        pkt_bytes(p, data->payload, data->size);
    else
        sim_pattern(extend(p, data->size), data->size, data->ppid, 0);
}

void pkt_data(pkt *p, data_fields data)
{
    pkt_chunk(p, DATA, data.flags);
    pkt_u32(p, data.tsn);
    pkt_u16(p, data.stream);
    pkt_u16(p, (uint16_t)data.sequence);
    pkt_u32(p, data.ppid);
    add_payload(p, &data);
}

void pkt_idata(pkt *p, data_fields data)
{
    pkt_chunk(p, I_DATA, data.flags);
    pkt_u32(p, data.tsn);
    pkt_u16(p, data.stream);
    pkt_u16(p, 0);
    pkt_u32(p, data.sequence);
    pkt_u32(p, data.flags & FLAG_B ? data.ppid : data.fsn);
    add_payload(p, &data);
}

void pkt_sack(pkt *p, sack_fields sack)
{
    pkt_chunk(p, SACK, 0);
    pkt_u32(p, sack.cumulative);
    pkt_u32(p, sack.window);
    pkt_u16(p, sack.gap_count);
    pkt_u16(p, sack.duplicate_count);
    for (size_t i = 0; i < sack.gap_count && i < COUNT(sack.gaps); i++) {
        pkt_u16(p, sack.gaps[i].start);
        pkt_u16(p, sack.gaps[i].end);
    }
    for (size_t i = 0; i < sack.duplicate_count && i < COUNT(sack.duplicates); i++)
        pkt_u32(p, sack.duplicates[i]);
}

void pkt_init(pkt *p, uint8_t type, init_fields init)
{
    pkt_chunk(p, type, 0);
    pkt_u32(p, init.tag);
    pkt_u32(p, init.window);
    pkt_u16(p, init.streams_out);
    pkt_u16(p, init.streams_in);
    pkt_u32(p, init.tsn);
}
