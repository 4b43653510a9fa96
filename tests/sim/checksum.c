/* CRC32c (RFC 9260 appendix A). */
#include "internal.h"

enum { CHECKSUM_AT = 8, HEADER_SIZE = 12 };

static uint32_t table[256];

__attribute__((constructor)) static void fill_table(void)
{
    for (uint32_t byte = 0; byte < 256; byte++) {
        uint32_t crc = byte;
        for (int bit = 0; bit < 8; bit++)
            crc = crc & 1 ? (crc >> 1) ^ 0x82F63B78U : crc >> 1;
        table[byte] = crc;
    }
}

static void compute(const uint8_t *data, size_t size, uint8_t out[4])
{
    uint32_t crc = UINT32_MAX;
    for (size_t i = 0; i < size; i++) {
        uint8_t byte = i >= CHECKSUM_AT && i < HEADER_SIZE ? 0 : data[i];
        crc = (crc >> 8) ^ table[(crc ^ byte) & 0xFF];
    }
    for (int i = 0; i < 4; i++)
        out[i] = (uint8_t)(~crc >> 8 * i);
}

void packet_seal(uint8_t *data, size_t size)
{
    if (size >= HEADER_SIZE)
        compute(data, size, data + CHECKSUM_AT);
}

bool packet_checksum_ok(const sim_packet *packet)
{
    uint8_t sum[4];
    compute(packet->data, packet->size, sum);
    return packet->size >= HEADER_SIZE && memcmp(sum, packet->data + CHECKSUM_AT, 4) == 0;
}
