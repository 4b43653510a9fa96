#include "wire/packet.h"

#if defined(PLAIT_HAVE_ISAL)
#include <isa-l/crc.h>
#endif

/* The CRC is linear, so the compiler can build the byte table from the entries of single bits. */
#define ENTRY(n)                                                                                   \
    (((n)&0x01 ? 0xF26B8303U : 0) ^ ((n)&0x02 ? 0xE13B70F7U : 0) ^ ((n)&0x04 ? 0xC79A971FU : 0) ^  \
     ((n)&0x08 ? 0x8AD958CFU : 0) ^ ((n)&0x10 ? 0x105EC76FU : 0) ^ ((n)&0x20 ? 0x20BD8EDEU : 0) ^  \
     ((n)&0x40 ? 0x417B1DBCU : 0) ^ ((n)&0x80 ? 0x82F63B78U : 0))
#define ENTRIES4(n) ENTRY(n), ENTRY((n) + 1), ENTRY((n) + 2), ENTRY((n) + 3)
#define ENTRIES16(n) ENTRIES4(n), ENTRIES4((n) + 4), ENTRIES4((n) + 8), ENTRIES4((n) + 12)
#define ENTRIES64(n) ENTRIES16(n), ENTRIES16((n) + 16), ENTRIES16((n) + 32), ENTRIES16((n) + 48)

static const uint32_t byte_table[256] = {ENTRIES64(0), ENTRIES64(64), ENTRIES64(128),
                                         ENTRIES64(192)};

uint32_t pl_crc32c_portable(uint32_t crc, struct span bytes)
{
    for (size_t i = 0; i < bytes.size; i++)
        crc = byte_table[(crc ^ bytes.data[i]) & 0xFF] ^ (crc >> 8);
    return crc;
}

#if defined(PLAIT_HAVE_ISAL)
static uint32_t crc_by_isal(uint32_t crc, struct span bytes)
{
    /* ISA-L only reads, but its prototype lacks the const. */
    union {
        const uint8_t *given;
        uint8_t *passed;
    } data = {bytes.data};
    return crc32_iscsi(data.passed, (int)bytes.size, crc);
}

#if defined(__x86_64__)
__attribute__((target("sse4.2"))) static uint32_t crc_by_instruction(uint32_t crc,
                                                                     struct span bytes)
{
    uint64_t wide = crc;
    size_t i = 0;
    for (uint64_t word; i + sizeof word <= bytes.size; i += sizeof word) {
        memcpy(&word, bytes.data + i, sizeof word);
        wide = __builtin_ia32_crc32di(wide, word);
    }
    crc = (uint32_t)wide;
    if (i + sizeof crc <= bytes.size) {
        crc = __builtin_ia32_crc32si(crc, __builtin_bswap32(load32(bytes.data + i)));
        i += sizeof crc;
    }
    for (; i < bytes.size; i++)
        crc = __builtin_ia32_crc32qi(crc, bytes.data[i]);
    return crc;
}
#endif

uint32_t pl_crc32c(uint32_t crc, struct span bytes)
{
#if defined(__x86_64__)
    /* ISA-L is at its best on whole blocks; the odd end would cost it a third as much again. */
    if (__builtin_cpu_supports("sse4.2")) {
        size_t blocks = bytes.size & ~(size_t)255;
        if (blocks)
            crc = crc_by_isal(crc, span_cut(bytes, blocks));
        return crc_by_instruction(crc, span_from(bytes, blocks));
    }
#endif
    return crc_by_isal(crc, bytes);
}
#else
uint32_t pl_crc32c(uint32_t crc, struct span bytes)
{
    return pl_crc32c_portable(crc, bytes);
}
#endif

/* RFC 9260 appendix A: the checksum alone goes least significant byte first. */
static uint32_t on_the_wire(uint32_t crc)
{
    return __builtin_bswap32(~crc);
}

bool pl_checksum_ok_after(struct header_crc *last, struct span packet)
{
    static const uint8_t zeros[COMMON_HEADER_SIZE - CHECKSUM_OFFSET];
    if (UNLIKELY(!last->crc || memcmp(last->bytes, packet.data, CHECKSUM_OFFSET) != 0)) {
        memcpy(last->bytes, packet.data, CHECKSUM_OFFSET);
        last->crc = pl_crc32c(UINT32_MAX, span_cut(packet, CHECKSUM_OFFSET));
        last->crc = pl_crc32c(last->crc, (struct span){zeros, sizeof zeros});
    }
    uint32_t crc = pl_crc32c(last->crc, span_from(packet, COMMON_HEADER_SIZE));
    return on_the_wire(crc) == load32(packet.data + CHECKSUM_OFFSET);
}

bool pl_checksum_ok(struct span packet)
{
    struct header_crc none = {{0}, 0};
    return pl_checksum_ok_after(&none, packet);
}

void pl_checksum_seal(uint8_t *packet, size_t size)
{
    uint32_t crc = pl_crc32c(UINT32_MAX, (struct span){packet, size});
    store32(packet + CHECKSUM_OFFSET, on_the_wire(crc));
}
