/* Small things that every module needs: time, serial numbers, spans, sized structs. */
#ifndef PLAIT_UTIL_BASE_H
#define PLAIT_UTIL_BASE_H

#include <assert.h>
#include <plait/plait.h>
#include <string.h>

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define CLAMP(value, low, high) MIN(MAX(value, low), high)
#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define CONTAINER_OF(pointer, type, member)                                                        \
    ((type *)(void *)((char *)(pointer)-offsetof(type, member)))

#define LIKELY(condition) __builtin_expect(!!(condition), 1)
#define UNLIKELY(condition) __builtin_expect(!!(condition), 0)
/* Keeps a rare path out of its hot caller. */
#define RARE __attribute__((noinline, cold))
#define NOINLINE __attribute__((noinline))

static inline void prefetch(const void *start, size_t size)
{
    for (size_t offset = 0; offset < size; offset += 64)
        __builtin_prefetch((const char *)start + offset);
}

enum { PAGE_BYTES = 4096, HUGE_PAGE_BYTES = 2 << 20 };

/* Hardware prefetching stops at the end of a page, and in a virtual machine finding the next is
 * slow. Touching each page first overlaps those searches. */
static inline void prefetch_pages(const void *start, size_t size)
{
    for (size_t offset = PAGE_BYTES; offset < size; offset += PAGE_BYTES)
        __builtin_prefetch((const char *)start + offset);
}

#define MILLISECOND ((plait_time)1000)
#define SECOND ((plait_time)1000000)

static inline plait_time from_ms(uint32_t ms)
{
    return ms * MILLISECOND;
}

/* A TSN unwrapped to 64 bits, so that plain comparisons work. Its low half is the wire's. */
typedef uint64_t tsn_t;

/* Starts one lap in, so that a TSN before the first can be represented. */
static inline tsn_t tsn_first(uint32_t wire)
{
    return ((tsn_t)1 << 32) + wire;
}

/* RFC 1982: how far `a` is after `b`; negative if it is before. */
static inline int32_t serial_diff(uint32_t a, uint32_t b)
{
    return (int32_t)(a - b);
}

static inline tsn_t tsn_unwrap(tsn_t near, uint32_t wire)
{
    return near + (tsn_t)(int64_t)serial_diff(wire, (uint32_t)near);
}

struct span {
    const uint8_t *data;
    size_t size;
};

#define NO_BYTES ((struct span){NULL, 0})

static inline struct span span_from(struct span whole, size_t offset)
{
    assert(offset <= whole.size);
    return (struct span){whole.data + offset, whole.size - offset};
}

static inline struct span span_cut(struct span whole, size_t most)
{
    return (struct span){whole.data, MIN(whole.size, most)};
}

static inline void span_copy(void *to, struct span from)
{
    if (from.size)
        memcpy(to, from.data, from.size);
}

/* One bit for each chunk type. */
enum { TYPE_SET_SIZE = 32 };

static inline bool type_set_has(const uint8_t set[TYPE_SET_SIZE], uint8_t type)
{
    return (set[type / 8] >> (type % 8)) & 1;
}

static inline void type_set_put(uint8_t set[TYPE_SET_SIZE], uint8_t type, bool member)
{
    unsigned bit = 1U << (type % 8);
    set[type / 8] = (uint8_t)(member ? set[type / 8] | bit : set[type / 8] & ~bit);
}

/* Every public struct still has its first layout. When one grows, this is where the shorter sizes
 * of older callers come to be accepted. */
#define SIZED_OK(pointer)                                                                          \
    ((pointer) && ((pointer)->struct_size == 0 || (pointer)->struct_size >= sizeof *(pointer)))

/* Fills a caller's struct, and leaves its stated size alone. */
#define SIZED_STORE(to, from)                                                                      \
    do {                                                                                           \
        uint32_t stated = (to)->struct_size;                                                       \
        *(to) = (from);                                                                            \
        (to)->struct_size = stated;                                                                \
    } while (0)

#endif
