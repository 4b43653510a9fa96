#include "wire/packet.h"

#include "wire/crc.h"

/* RFC 9260 appendix A: the checksum alone goes least significant byte first. */
static uint32_t on_the_wire(uint32_t crc)
{
    return __builtin_bswap32(~crc);
}

static uint32_t crc_of_header(struct header_crc *last, const uint8_t *packet)
{
    if (UNLIKELY(!last->crc || memcmp(last->header, packet, CHECKSUM_OFFSET) != 0)) {
        memcpy(last->header, packet, CHECKSUM_OFFSET);
        last->crc = pl_crc32c(UINT32_MAX, (struct span){last->header, sizeof last->header});
    }
    return last->crc;
}

static bool carries(const uint8_t *packet, uint32_t crc)
{
    return on_the_wire(crc) == load32(packet + CHECKSUM_OFFSET);
}

bool pl_checksum_ok_after(struct header_crc *last, struct span packet)
{
    uint32_t crc = crc_of_header(last, packet.data);
    return carries(packet.data, pl_crc32c(crc, span_from(packet, COMMON_HEADER_SIZE)));
}

bool pl_checksum_ok(struct span packet)
{
    struct header_crc none = {{0}, 0};
    return pl_checksum_ok_after(&none, packet);
}

size_t pl_checksum_vouch(struct header_crc *last, struct span run, size_t segment_size)
{
    if (segment_size < COMMON_HEADER_SIZE || run.size / CRC_LANES < segment_size ||
        load32(run.data + CHECKSUM_OFFSET) == 0)
        return 0;
    uint32_t crcs[CRC_LANES];
    for (size_t lane = 0; lane < CRC_LANES; lane++)
        crcs[lane] = crc_of_header(last, run.data + lane * segment_size);
    pl_crc32c_lanes(crcs, span_from(span_cut(run, segment_size), COMMON_HEADER_SIZE), segment_size);
    size_t good = 0;
    while (good < CRC_LANES && carries(run.data + good * segment_size, crcs[good]))
        good++;
    return good;
}

void pl_checksum_seal(uint8_t *packet, size_t size)
{
    uint32_t crc = pl_crc32c(UINT32_MAX, (struct span){packet, size});
    store32(packet + CHECKSUM_OFFSET, on_the_wire(crc));
}

void pl_checksum_seal_run(uint8_t *run, size_t size, size_t segment_size)
{
    size_t done = 0;
    while (size - done >= CRC_LANES * segment_size) {
        uint32_t crcs[CRC_LANES];
        memset(crcs, 0xFF, sizeof crcs);
        pl_crc32c_lanes(crcs, (struct span){run + done, segment_size}, segment_size);
        for (size_t lane = 0; lane < CRC_LANES; lane++, done += segment_size)
            store32(run + done + CHECKSUM_OFFSET, on_the_wire(crcs[lane]));
    }
    for (; done < size; done += segment_size)
        pl_checksum_seal(run + done, MIN(segment_size, size - done));
}
