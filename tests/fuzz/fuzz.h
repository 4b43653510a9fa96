/* What the fuzz targets share. */
#ifndef FUZZ_H
#define FUZZ_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

#define CHECK(condition) ((condition) ? (void)0 : check_failed(#condition, __FILE__, __LINE__))

static inline _Noreturn void check_failed(const char *condition, const char *file, int line)
{
    fprintf(stderr, "%s:%d: failed: %s\n", file, line, condition);
    abort();
}

/* An input read as a script. Past its end it gives zeros, so every input is a valid one. */
typedef struct script {
    const uint8_t *data;
    size_t size;
} script;

static inline script take_span(script *in, size_t size)
{
    script taken = {in->data, size < in->size ? size : in->size};
    in->data += taken.size;
    in->size -= taken.size;
    return taken;
}

static inline uint8_t take_byte(script *in)
{
    return in->size ? *take_span(in, 1).data : 0;
}

/* A length byte, then so many bytes. */
static inline script take_counted(script *in)
{
    return take_span(in, take_byte(in));
}

/* Reads every byte, so that ASan sees a span that reaches too far. */
static inline void touch(const void *data, size_t size)
{
    for (size_t i = 0; i < size; i++)
        (void)((const volatile uint8_t *)data)[i];
}

/* A block of just this size, so that ASan sees a read past the end. The caller frees it. */
static inline void *exact_copy(const void *data, size_t size)
{
    void *copy = malloc(size ? size : 1);
    CHECK(copy);
    return memcpy(copy, data, size);
}

/* Not empty, and only printable ASCII. */
static inline bool is_printable(const char *text)
{
    do {
        if (*text < ' ' || *text > '~')
            return false;
    } while (*++text);
    return true;
}

#endif
