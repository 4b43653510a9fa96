#include "wire/crc.h"

#include "wire/codec.h"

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
static uint32_t crc_of_bulk(uint32_t crc, struct span bytes)
{
    /* ISA-L only reads, but its prototype lacks the const. */
    union {
        const uint8_t *given;
        uint8_t *passed;
    } data = {bytes.data};
    return crc32_iscsi(data.passed, (int)bytes.size, crc);
}
#else
#define crc_of_bulk pl_crc32c_portable
#endif

static void lanes_in_turn(uint32_t crcs[CRC_LANES], struct span first, size_t stride)
{
    for (size_t lane = 0; lane < CRC_LANES; lane++)
        crcs[lane] = pl_crc32c(crcs[lane], (struct span){first.data + lane * stride, first.size});
}

#if defined(PLAIT_HAVE_ISAL) && defined(__x86_64__)
#include <immintrin.h>

#define UNROLLED _Pragma("GCC unroll 4")
#define WITH_INSTRUCTION __attribute__((target("sse4.2")))

WITH_INSTRUCTION static inline uint64_t add_word(uint64_t crc, const uint8_t *at)
{
    uint64_t word;
    memcpy(&word, at, sizeof word);
    return __builtin_ia32_crc32di(crc, word);
}

WITH_INSTRUCTION static inline uint32_t crc_by_instruction(uint64_t wide, struct span bytes)
{
    size_t i = 0;
    for (; i + 8 <= bytes.size; i += 8)
        wide = add_word(wide, bytes.data + i);
    uint32_t crc = (uint32_t)wide;
    if (i + 4 <= bytes.size) {
        crc = __builtin_ia32_crc32si(crc, __builtin_bswap32(load32(bytes.data + i)));
        i += 4;
    }
    for (; i < bytes.size; i++)
        crc = __builtin_ia32_crc32qi(crc, bytes.data[i]);
    return crc;
}

#define WITH_VECTORS __attribute__((target("sse4.2,avx2,vpclmulqdq")))

enum { VECTOR_SIZE = sizeof(__m256i), HALF = CRC_LANES / 2 };

WITH_VECTORS static inline __m256i vector_at(const uint8_t *at)
{
    return _mm256_loadu_si256((const void *)at);
}

/* Moves 32 bytes on by their own length without changing their CRC, and adds the next 32. The
 * factors are x^287 and x^223 modulo the polynomial, reflected. */
WITH_VECTORS static inline __m256i fold(__m256i sum, const uint8_t *next)
{
    const __m256i factors = _mm256_setr_epi64x(0x3DA6D0CB, 0xBA4FC28E, 0x3DA6D0CB, 0xBA4FC28E);
    return _mm256_clmulepi64_epi128(sum, factors, 0x00) ^
           _mm256_clmulepi64_epi128(sum, factors, 0x11) ^ vector_at(next);
}

/* The CRC instruction and the carry-less multiplier are separate units, of about the same speed.
 * Each takes half of the lanes, which is enough to hide its latency. */
WITH_VECTORS static void lanes_together(uint32_t crcs[CRC_LANES], struct span first, size_t stride)
{
    const uint8_t *rest = first.data + HALF * stride;
    uint64_t wide[HALF];
    __m256i sums[HALF];
    UNROLLED for (size_t i = 0; i < HALF; i++)
    {
        wide[i] = crc_by_instruction(crcs[i], (struct span){first.data + i * stride, VECTOR_SIZE});
        sums[i] = vector_at(rest + i * stride) ^ _mm256_setr_epi64x(crcs[HALF + i], 0, 0, 0);
    }
    size_t done = VECTOR_SIZE;
    for (; first.size - done >= VECTOR_SIZE; done += VECTOR_SIZE) {
        UNROLLED for (size_t i = 0; i < HALF; i++)
        {
            sums[i] = fold(sums[i], rest + i * stride + done);
            UNROLLED for (size_t word = 0; word < VECTOR_SIZE; word += 8) wide[i] =
                add_word(wide[i], first.data + i * stride + done + word);
        }
    }
    UNROLLED for (size_t i = 0; i < HALF; i++)
    {
        __m256i sum = sums[i];
        crcs[i] = (uint32_t)wide[i];
        crcs[HALF + i] = crc_by_instruction(0, (struct span){(const uint8_t *)&sum, sizeof sum});
    }
    for (size_t i = 0; i < CRC_LANES; i++)
        crcs[i] = crc_by_instruction(
            crcs[i], (struct span){first.data + i * stride + done, first.size - done});
}

uint32_t pl_crc32c(uint32_t crc, struct span bytes)
{
    if (!__builtin_cpu_supports("sse4.2"))
        return crc_of_bulk(crc, bytes);
    /* ISA-L is at its best on whole blocks; the odd end would cost it a third as much again. */
    size_t blocks = bytes.size & ~(size_t)255;
    if (blocks)
        crc = crc_of_bulk(crc, span_cut(bytes, blocks));
    return crc_by_instruction(crc, span_from(bytes, blocks));
}

void pl_crc32c_lanes(uint32_t crcs[CRC_LANES], struct span first, size_t stride)
{
    /* ISA-L uses the wide multiplier only with AVX-512, and is then the quicker. */
    if (first.size >= VECTOR_SIZE && __builtin_cpu_supports("vpclmulqdq") &&
        __builtin_cpu_supports("avx2") && !__builtin_cpu_supports("avx512f"))
        lanes_together(crcs, first, stride);
    else
        lanes_in_turn(crcs, first, stride);
}
#else
uint32_t pl_crc32c(uint32_t crc, struct span bytes)
{
    return crc_of_bulk(crc, bytes);
}

void pl_crc32c_lanes(uint32_t crcs[CRC_LANES], struct span first, size_t stride)
{
    lanes_in_turn(crcs, first, stride);
}
#endif
