/* Reads packets (RFC 9260 section 3). */
#include "internal.h"

#include <inttypes.h>

uint16_t get16(const uint8_t *at)
{
    return (uint16_t)(at[0] << 8 | at[1]);
}

uint32_t get32(const uint8_t *at)
{
    return (uint32_t)get16(at) << 16 | get16(at + 2);
}

static size_t padded(size_t size)
{
    return (size + 3) & ~(size_t)3;
}

/* The parameter that begins `skip` bytes after `from`, if a whole one lies before `end`. */
static tlv read_param(const uint8_t *from, size_t skip, const uint8_t *end,
                      const sim_packet *packet)
{
    if (!from || (size_t)(end - from) < skip + 4)
        return (tlv){0};
    const uint8_t *at = from + skip;
    size_t length = get16(at + 2);
    if (length < 4 || length > (size_t)(end - at))
        return (tlv){0};
    return (tlv){get16(at), 0, at + 4, length - 4, end, packet};
}

static tlv as_chunk(tlv read)
{
    read.flags = (uint8_t)read.type;
    read.type >>= 8;
    return read;
}

tlv param_first(tlv parent, size_t skip)
{
    if (!parent.value)
        return parent;
    return read_param(parent.value, skip, parent.value + parent.size, parent.packet);
}

tlv param_next(tlv param)
{
    return read_param(param.value, padded(param.size), param.end, param.packet);
}

tlv chunk_first(const sim_packet *packet)
{
    if (!packet)
        return (tlv){0};
    return as_chunk(read_param(packet->data, 12, packet->data + packet->size, packet));
}

tlv chunk_next(tlv chunk)
{
    return as_chunk(param_next(chunk));
}

tlv chunk_find(const sim_packet *packet, uint8_t type)
{
    tlv chunk = chunk_first(packet);
    while (chunk.value && chunk.type != type)
        chunk = chunk_next(chunk);
    return chunk;
}

size_t chunk_count(const sim_packet *packet, uint8_t type)
{
    size_t count = 0;
    for (tlv chunk = chunk_first(packet); chunk.value; chunk = chunk_next(chunk))
        count += chunk.type == type;
    return count;
}

bool packet_has(const sim_packet *packet, uint8_t type)
{
    return chunk_find(packet, type).value != NULL;
}

uint32_t packet_tag(const sim_packet *packet)
{
    return get32(packet->data + 4);
}

static size_t fixed_size(tlv chunk)
{
    if (chunk.type == INIT || chunk.type == INIT_ACK)
        return 16;
    return chunk.type == ASCONF || chunk.type == ASCONF_ACK ? 4 : 0;
}

tlv param_find(tlv chunk, uint16_t type)
{
    tlv param = param_first(chunk, fixed_size(chunk));
    while (param.value && param.type != type)
        param = param_next(param);
    return param;
}

size_t param_count(tlv chunk, uint16_t type)
{
    size_t count = 0;
    for (tlv param = param_first(chunk, fixed_size(chunk)); param.value; param = param_next(param))
        count += param.type == type;
    return count;
}

/* ---- Fixed fields; all zero if the chunk is too short ---- */

data_fields data_of(tlv chunk)
{
    size_t header = chunk.type == I_DATA ? 16 : 12;
    const uint8_t *v = chunk.value;
    if (chunk.size < header)
        return (data_fields){0};
    data_fields data = {.flags = chunk.flags,
                        .tsn = get32(v),
                        .stream = get16(v + 4),
                        .sequence = chunk.type == I_DATA ? get32(v + 8) : get16(v + 6),
                        .payload = v + header,
                        .size = chunk.size - header};
    if (chunk.type == I_DATA && !(chunk.flags & FLAG_B))
        data.fsn = get32(v + 12);
    else
        data.ppid = get32(v + header - 4);
    return data;
}

static bool sack_adds_up(tlv chunk)
{
    return chunk.size >= 12 &&
           chunk.size == 12 + 4 * ((size_t)get16(chunk.value + 8) + get16(chunk.value + 10));
}

sack_fields sack_of(tlv chunk)
{
    const uint8_t *v = chunk.value;
    if (!sack_adds_up(chunk))
        return (sack_fields){0};
    sack_fields sack = {.cumulative = get32(v),
                        .window = get32(v + 4),
                        .gap_count = get16(v + 8),
                        .duplicate_count = get16(v + 10)};
    for (size_t i = 0; i < sack.gap_count && i < COUNT(sack.gaps); i++) {
        sack.gaps[i].start = get16(v + 12 + 4 * i);
        sack.gaps[i].end = get16(v + 14 + 4 * i);
    }
    for (size_t i = 0; i < sack.duplicate_count && i < COUNT(sack.duplicates); i++)
        sack.duplicates[i] = get32(v + 12 + 4 * (sack.gap_count + i));
    return sack;
}

init_fields init_of(tlv chunk)
{
    const uint8_t *v = chunk.value;
    if (chunk.size < 16)
        return (init_fields){0};
    return (init_fields){get32(v), get32(v + 4), get16(v + 8), get16(v + 10), get32(v + 12)};
}

/* ---- Checks ---- */

static bool has_zero_padding(tlv item)
{
    for (size_t i = item.size; i < padded(item.size); i++)
        if (item.value[i])
            return false;
    return true;
}

/* The chunk's length counts the padding of every parameter but the last (section 3.2). */
static bool params_add_up(tlv chunk)
{
    size_t end = fixed_size(chunk);
    for (tlv param = param_first(chunk, end); param.value; param = param_next(param)) {
        if (!has_zero_padding(param))
            return false;
        end = (size_t)(param.value - chunk.value) + param.size;
    }
    return end == chunk.size;
}

static bool is_alone(tlv chunk)
{
    return chunk.packet->size == 16 + padded(chunk.size);
}

static bool chunk_well_formed(tlv chunk)
{
    switch (chunk.type) {
    case DATA:
    case I_DATA:
        return data_of(chunk).size > 0;
    case INIT:
        return is_alone(chunk) && params_add_up(chunk) && packet_tag(chunk.packet) == 0;
    case INIT_ACK:
        return is_alone(chunk) && params_add_up(chunk);
    case SACK:
        return sack_adds_up(chunk);
    case ABORT:
        return params_add_up(chunk) && !packet_has(chunk.packet, DATA);
    case HEARTBEAT:
    case ERROR:
    case ASCONF:
    case ASCONF_ACK:
    case RE_CONFIG:
        return chunk.size > 0 && params_add_up(chunk);
    case SHUTDOWN:
    case ECNE:
    case CWR:
        return chunk.size == 4;
    case SHUTDOWN_ACK:
    case COOKIE_ACK:
        return chunk.size == 0;
    case SHUTDOWN_COMPLETE:
        return chunk.size == 0 && (is_alone(chunk) || packet_has(chunk.packet, AUTH));
    default:
        return true;
    }
}

bool packet_well_formed(const sim_packet *packet)
{
    size_t size = 12;
    bool after_data = false;
    uint32_t last_tsn = 0;
    if (packet->size % 4)
        return false;
    for (tlv chunk = chunk_first(packet); chunk.value; chunk = chunk_next(chunk)) {
        bool is_data = chunk.type == DATA || chunk.type == I_DATA;
        if (!has_zero_padding(chunk) || !chunk_well_formed(chunk) ||
            (after_data && !is_data && chunk.type != PAD))
            return false;
        if (is_data && after_data && data_of(chunk).tsn - last_tsn - 1 > INT32_MAX)
            return false;
        last_tsn = data_of(chunk).tsn;
        after_data |= is_data;
        size += 4 + padded(chunk.size);
    }
    return size > 12 && size == packet->size;
}

/* ---- Tracing ---- */

static void print_sack(FILE *out, sack_fields sack)
{
    (void)fprintf(out, " SACK(%" PRIu32 " window %" PRIu32, sack.cumulative, sack.window);
    for (size_t i = 0; i < sack.gap_count && i < COUNT(sack.gaps); i++)
        (void)fprintf(out, " %u-%u", sack.gaps[i].start, sack.gaps[i].end);
    (void)fprintf(out, "%s)", sack.duplicate_count ? " duplicates" : "");
}

static void print_chunk(FILE *out, tlv chunk)
{
    static const char *const names[256] = {"DATA",
                                           "INIT",
                                           "INIT-ACK",
                                           "SACK",
                                           "HEARTBEAT",
                                           "HEARTBEAT-ACK",
                                           "ABORT",
                                           "SHUTDOWN",
                                           "SHUTDOWN-ACK",
                                           "ERROR",
                                           "COOKIE-ECHO",
                                           "COOKIE-ACK",
                                           "ECNE",
                                           "CWR",
                                           "SHUTDOWN-COMPLETE",
                                           "AUTH",
                                           [I_DATA] = "I-DATA",
                                           [ASCONF_ACK] = "ASCONF-ACK",
                                           [RE_CONFIG] = "RE-CONFIG",
                                           [PAD] = "PAD",
                                           [FORWARD_TSN] = "FORWARD-TSN",
                                           [ASCONF] = "ASCONF",
                                           [I_FORWARD_TSN] = "I-FORWARD-TSN"};
    data_fields data = data_of(chunk);
    if (chunk.type == SACK)
        print_sack(out, sack_of(chunk));
    else if (chunk.type == DATA || chunk.type == I_DATA)
        (void)fprintf(out, " %s(%" PRIu32 " %u:%" PRIu32 " flags %x, %zu)", names[chunk.type],
                      data.tsn, data.stream, data.sequence, data.flags, data.size);
    else
        (void)fprintf(out, " %s(flags %x, %zu, %08" PRIx32 ")",
                      names[chunk.type] ? names[chunk.type] : "?", chunk.flags, chunk.size,
                      chunk.size >= 4 ? get32(chunk.value) : 0);
}

void packet_print(FILE *out, const sim_packet *packet)
{
    (void)fprintf(out, "%12.6f ", (double)packet->time / 1e6);
    address_print(out, &packet->source);
    (void)fputs(" > ", out);
    address_print(out, &packet->destination);
    (void)fprintf(out, " [%08" PRIx32 "]", packet->size >= 12 ? packet_tag(packet) : 0);
    for (tlv chunk = chunk_first(packet); chunk.value; chunk = chunk_next(chunk))
        print_chunk(out, chunk);
    (void)fputc('\n', out);
}
