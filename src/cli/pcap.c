#include "pcap.h"

#include "values.h"

#include <netinet/in.h>
#include <plait/io.h>
#include <string.h>
#include <time.h>

enum {
    BLOCK_SECTION = 0x0A0D0D0A,
    BLOCK_INTERFACE = 1,
    BLOCK_PACKET = 6,
    BYTE_ORDER_MAGIC = 0x1A2B3C4D,
    LINKTYPE_RAW = 101,
    OPTION_END = 0,
    OPTION_COMMENT = 1,
    OPTION_FLAGS = 2,
    FLAG_INBOUND = 1,
    FLAG_OUTBOUND = 2,

    IPV4_SIZE = 20,
    UDP_SIZE = 8,
    HOP_LIMIT = 64,
    DONT_FRAGMENT = 0x4000
};

/* The small parts of a block. The section is big-endian, like the headers in it. */
typedef struct builder {
    uint8_t bytes[96];
    size_t size;
} builder;

static void put(builder *b, const void *data, size_t size)
{
    memcpy(b->bytes + b->size, data, size);
    b->size += size;
}

static void set16(uint8_t *at, size_t value)
{
    at[0] = (uint8_t)(value >> 8);
    at[1] = (uint8_t)value;
}

static void put16(builder *b, size_t value)
{
    set16(b->bytes + b->size, value);
    b->size += 2;
}

static void put32(builder *b, uint64_t value)
{
    put16(b, (uint16_t)(value >> 16));
    put16(b, (uint16_t)value);
}

static size_t padding(size_t size)
{
    return -size % 4;
}

static void write_block(FILE *file, uint32_t type, const span *parts, size_t count)
{
    size_t total = 12;
    for (size_t i = 0; i < count; i++)
        total += parts[i].size;
    builder frame = {0};
    put32(&frame, type);
    put32(&frame, total);
    (void)fwrite(frame.bytes, 1, 8, file);
    for (size_t i = 0; i < count; i++)
        (void)fwrite(parts[i].data, 1, parts[i].size, file);
    (void)fwrite(frame.bytes + 4, 1, 4, file);
}

static span built(const builder *b)
{
    return (span){(const char *)b->bytes, b->size};
}

void pcap_begin(FILE *file)
{
    builder section = {0};
    put32(&section, BYTE_ORDER_MAGIC);
    put32(&section, 0x00010000); /* version 1.0 */
    put32(&section, UINT32_MAX); /* a length of -1: unknown */
    put32(&section, UINT32_MAX);
    span body = built(&section);
    write_block(file, BLOCK_SECTION, &body, 1);

    builder interface = {0};
    put16(&interface, LINKTYPE_RAW);
    put16(&interface, 0);
    put32(&interface, 0); /* packets are not cut short */
    body = built(&interface);
    write_block(file, BLOCK_INTERFACE, &body, 1);
}

/* The Internet checksum, RFC 1071. */
static uint64_t add_words(uint64_t sum, const uint8_t *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++)
        sum += i % 2 ? bytes[i] : (uint64_t)bytes[i] << 8;
    return sum;
}

static uint16_t fold(uint64_t sum)
{
    while (sum >> 16)
        sum = (sum & UINT16_MAX) + (sum >> 16);
    return (uint16_t)~sum;
}

static bool is_ipv6(const plait_packet *packet)
{
    return packet->source.family == PLAIT_FAMILY_IPV6 ||
           packet->destination.family == PLAIT_FAMILY_IPV6;
}

static void put_addresses(builder *b, const plait_packet *packet)
{
    size_t size = is_ipv6(packet) ? 16 : 4;
    put(b, packet->source.ip, size);
    put(b, packet->destination.ip, size);
}

static void put_ipv4(builder *b, const plait_packet *packet, size_t protocol, size_t payload)
{
    uint8_t *header = b->bytes + b->size;
    put16(b, 0x4500U | packet->ecn);
    put16(b, IPV4_SIZE + payload);
    put32(b, DONT_FRAGMENT);
    put16(b, HOP_LIMIT << 8 | protocol);
    put16(b, 0);
    put_addresses(b, packet);
    set16(header + 10, fold(add_words(0, header, IPV4_SIZE)));
}

static void put_ipv6(builder *b, const plait_packet *packet, size_t protocol, size_t payload)
{
    put32(b, 0x60000000U | (uint32_t)packet->ecn << 20);
    put16(b, payload);
    put16(b, protocol << 8 | HOP_LIMIT);
    put_addresses(b, packet);
}

static void put_udp(builder *b, const plait_packet *packet)
{
    size_t length = UDP_SIZE + packet->size;
    builder pseudo = {0};
    put_addresses(&pseudo, packet);
    uint64_t sum = add_words(IPPROTO_UDP + length, pseudo.bytes, pseudo.size);
    sum += packet->source.udp_port + packet->destination.udp_port + length;
    uint16_t checksum = fold(add_words(sum, packet->data, packet->size));

    put16(b, packet->source.udp_port);
    put16(b, packet->destination.udp_port);
    put16(b, length);
    put16(b, checksum ? checksum : UINT16_MAX);
}

/* Wireshark decodes SCTP on its well-known UDP port only. Other ports go in a comment. */
static bool shows_udp(const plait_packet *packet)
{
    return packet->source.udp_port == PLAIT_UDP_PORT ||
           packet->destination.udp_port == PLAIT_UDP_PORT;
}

static void put_headers(builder *b, const plait_packet *packet)
{
    bool udp = shows_udp(packet);
    size_t protocol = udp ? IPPROTO_UDP : IPPROTO_SCTP;
    size_t payload = packet->size + (udp ? UDP_SIZE : 0);
    if (is_ipv6(packet))
        put_ipv6(b, packet, protocol, payload);
    else
        put_ipv4(b, packet, protocol, payload);
    if (udp)
        put_udp(b, packet);
}

static void put_options(builder *b, bool outgoing, const plait_packet *packet)
{
    put16(b, OPTION_FLAGS);
    put16(b, 4);
    put32(b, outgoing ? FLAG_OUTBOUND : FLAG_INBOUND);
    if (!shows_udp(packet) && (packet->source.udp_port || packet->destination.udp_port)) {
        char comment[40] = "";
        size_t size = (size_t)snprintf(comment, sizeof comment, "over UDP, port %u to %u",
                                       packet->source.udp_port, packet->destination.udp_port);
        put16(b, OPTION_COMMENT);
        put16(b, size);
        put(b, comment, size + padding(size));
    }
    put32(b, OPTION_END);
}

static uint64_t wall_clock(void)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return (uint64_t)now.tv_sec * MICROSECONDS + (uint64_t)now.tv_nsec / 1000;
}

void pcap_record(void *file, bool outgoing, const plait_packet *packet)
{
    builder headers = {0};
    put_headers(&headers, packet);

    builder head = {0};
    uint64_t time = wall_clock();
    put32(&head, 0); /* the interface */
    put32(&head, time >> 32);
    put32(&head, time);
    put32(&head, headers.size + packet->size); /* captured */
    put32(&head, headers.size + packet->size); /* on the wire */

    builder tail = {.size = padding(packet->size)};
    put_options(&tail, outgoing, packet);

    span parts[] = {built(&head), built(&headers), {packet->data, packet->size}, built(&tail)};
    write_block(file, BLOCK_PACKET, parts, COUNT_OF(parts));
}
