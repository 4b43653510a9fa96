/* Reads one SCTP packet a line, in hexadecimal, and prints what the core's decoders make of it as
 * FIELD=NUMBER words. The names are those of tshark's fields, without "sctp.". */
#include "wire/data.h"
#include "wire/init.h"
#include "wire/packet.h"

#include <stdio.h>

static void field(const char *name, size_t value)
{
    printf("%s=%zu ", name, value);
}

static bool print_data(const struct tlv *chunk)
{
    struct fragment data;
    if (!data_read(chunk, &data))
        return false;
    field("data_tsn_raw", data.tsn);
    field("data_sid", data.stream);
    field(chunk_type(chunk) == CHUNK_DATA ? "data_ssn" : "data_mid", data.mid);
    if (chunk_type(chunk) == CHUNK_DATA || data.flags & DATA_BEGIN)
        field("data_payload_proto_id", data.ppid);
    else
        field("data_fsn", data.fsn);
    return true;
}

static bool print_sack(const struct tlv *chunk)
{
    struct sack sack;
    if (!sack_read(chunk, &sack))
        return false;
    field("sack_cumulative_tsn_ack_raw", sack.cumulative_tsn);
    field("sack_a_rwnd", sack.window);
    for (size_t i = 0; i < sack.gap_count; i++) {
        field("sack_gap_block_start", load16(sack.gaps + 4 * i));
        field("sack_gap_block_end", load16(sack.gaps + 4 * i + 2));
    }
    for (size_t i = 0; i < sack.duplicate_count; i++)
        field("sack_duplicate_tsn", load32(sack.duplicates + 4 * i));
    return true;
}

static bool print_init(const struct tlv *chunk)
{
    static struct init init;
    const char *name = chunk_type(chunk) == CHUNK_INIT ? "init" : "initack";

    if (!pl_init_read(chunk->value, &init))
        return false;
    printf("%s_initiate_tag=%u %s_credit=%u %s_initial_tsn=%u ", name, init.tag, name, init.window,
           name, init.tsn);
    printf("%s_nr_out_streams=%u %s_nr_in_streams=%u ", name, init.streams_out, name,
           init.streams_in);
    if (init.has_adaptation)
        field("adaptation_layer_indication", init.adaptation);
    if (init.cookie.data)
        field("cookie_size", init.cookie.size);
    for (size_t i = 0; i < init.address_count; i++)
        if (init.addresses[i].family == PLAIT_FAMILY_IPV4)
            field("ipv4_address", load32(init.addresses[i].ip));
    return true;
}

static bool print_chunk(const struct tlv *chunk)
{
    field("chunk_type", chunk_type(chunk));
    field("chunk_flags", chunk_flags(chunk));
    field("chunk_length", tlv_whole(chunk).size);
    switch (chunk_type(chunk)) {
    case CHUNK_DATA:
    case CHUNK_IDATA:
        return print_data(chunk);
    case CHUNK_SACK:
        return print_sack(chunk);
    case CHUNK_INIT:
    case CHUNK_INIT_ACK:
        return print_init(chunk);
    default:
        return true;
    }
}

static bool print_packet(struct span packet)
{
    enum { HEADER_BYTES = 12 };
    if (packet.size < HEADER_BYTES)
        return false;
    struct header header = header_read(packet.data);
    field("srcport", header.source_port);
    field("dstport", header.destination_port);
    field("verification_tag", header.tag);
    field("checksum.status", pl_checksum_ok(packet));

    struct span rest = span_from(packet, HEADER_BYTES);
    for (struct tlv chunk; tlv_next(&rest, &chunk);)
        if (!print_chunk(&chunk))
            return false;
    return rest.size == 0;
}

static int nibble(char digit)
{
    return digit <= '9' ? digit - '0' : digit - 'a' + 10;
}

int main(void)
{
    static uint8_t packet[1 << 16];
    static char line[2 * sizeof packet + 2];

    while (fgets(line, sizeof line, stdin)) {
        size_t size = strlen(line) / 2;
        for (size_t i = 0; i < size; i++)
            packet[i] = (uint8_t)(nibble(line[2 * i]) << 4 | nibble(line[2 * i + 1]));
        puts(print_packet((struct span){packet, size}) ? "" : "malformed=1");
    }
    return 0;
}
