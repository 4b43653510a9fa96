/* Values as users write them, on the command line and in files. */
#ifndef CLI_VALUES_H
#define CLI_VALUES_H

#include <plait/plait.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

enum { MICROSECONDS = 1000000, ERROR_SIZE = 320 };

/* A stretch of text that need not end in NUL. */
typedef struct span {
    const char *data;
    size_t size;
} span;

/* A table of these ends with a NULL name. */
typedef struct named_value {
    const char *name;
    uint32_t value;
} named_value;

/* Text that is returned by value, for use within one expression. */
typedef struct phrase {
    char text[256];
} phrase;

span span_of(const char *text);
span span_trim(span text);
/* Ignores letter case. */
bool span_is(span text, const char *word);
bool span_take_prefix(span *text, const char *prefix);
/* These remove what they return from `rest`. After the last field, `rest->data` is NULL. */
span span_take_word(span *rest);
span span_take_field(span *rest, char separator);

/* Drops a UTF-8 byte-order mark and surrounding space. False if the line is not 8-bit text. */
bool clean_line(span *line);

int hex_digit(char digit);
bool parse_number(span text, uint64_t max, uint64_t *value);
bool parse_bytes(span text, uint64_t max, uint64_t *value);
bool parse_seconds(span text, plait_time *value);
bool parse_name(span text, const named_value *names, uint32_t *value);
/* Numeric only, so it never blocks. */
bool parse_address(span text, plait_address *address);

bool is_wildcard(const plait_address *address);

/* Untrusted bytes as printable ASCII, cut short if need be. */
phrase printable(const void *data, size_t size);
phrase quoted(span text);
phrase list_names(const named_value *names);
phrase format_bytes(uint64_t bytes);
phrase format_rate(double bytes_per_second);

/* Writes a message to `error` and returns false. */
__attribute__((format(printf, 2, 3))) bool refuse(char error[ERROR_SIZE], const char *format, ...);

static inline uint64_t smaller(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

static inline uint64_t larger(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}

static inline double in_seconds(plait_time time)
{
    return (double)time / MICROSECONDS;
}

#endif
