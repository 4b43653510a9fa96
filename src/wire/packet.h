/* The common header and its CRC32c (RFC 9260 sections 3.1 and 6.8). */
#ifndef PLAIT_WIRE_PACKET_H
#define PLAIT_WIRE_PACKET_H

#include "wire/codec.h"

struct header {
    uint16_t source_port, destination_port;
    uint32_t tag;
};

/* `packet` has at least eight bytes. */
static inline struct header header_read(const uint8_t *packet)
{
    return (struct header){load16(packet), load16(packet + 2), load32(packet + 4)};
}

/* Leaves the checksum zero. */
static inline void header_write(uint8_t *packet, struct header header)
{
    store16(packet, header.source_port);
    store16(packet + 2, header.destination_port);
    store32(packet + 4, header.tag);
    store32(packet + CHECKSUM_OFFSET, 0);
}

/* The CRC of the last common header that was checked; all zero at first. It seldom changes from one
 * packet to the next, and a call for twelve bytes costs nearly what one for a thousand does. */
struct header_crc {
    uint8_t header[COMMON_HEADER_SIZE]; /* with a zero checksum */
    uint32_t crc;
};

/* These take a packet with a whole common header. Sealing needs its checksum to be zero. */
bool pl_checksum_ok(struct span packet);
bool pl_checksum_ok_after(struct header_crc *last, struct span packet);
void pl_checksum_seal(uint8_t *packet, size_t size);
void pl_checksum_seal_run(uint8_t *run, size_t size, size_t segment_size);

/* Checks a few packets at the start of a run together, and returns how many in a row are good. The
 * next one may be good too. */
size_t pl_checksum_vouch(struct header_crc *last, struct span run, size_t segment_size);

#endif
