#include "values.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <net/if.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

enum { MAX_SECONDS = 1000000000, QUOTED_BYTES = 48 };

span span_of(const char *text)
{
    return (span){text, strlen(text)};
}

static void skip(span *text, size_t size)
{
    text->data += size;
    text->size -= size;
}

/* Documents and web pages put no-break spaces in text that gets pasted. */
static size_t leading_space(span text)
{
    if (text.size >= 2 && memcmp(text.data, "\xc2\xa0", 2) == 0)
        return 2;
    return text.size > 0 && isspace((unsigned char)text.data[0]) ? 1 : 0;
}

span span_trim(span text)
{
    while (leading_space(text))
        skip(&text, leading_space(text));
    while (text.size > 0 && isspace((unsigned char)text.data[text.size - 1]))
        text.size--;
    return text;
}

bool span_take_prefix(span *text, const char *prefix)
{
    size_t size = strlen(prefix);
    if (text->size < size || strncasecmp(text->data, prefix, size) != 0)
        return false;
    skip(text, size);
    return true;
}

bool span_is(span text, const char *word)
{
    return span_take_prefix(&text, word) && text.size == 0;
}

span span_take_word(span *rest)
{
    *rest = span_trim(*rest);
    span word = {rest->data, 0};
    for (; rest->size > 0 && !leading_space(*rest); word.size++)
        skip(rest, 1);
    *rest = span_trim(*rest);
    return word;
}

span span_take_field(span *rest, char separator)
{
    span field = *rest;
    const char *end = memchr(rest->data, separator, rest->size);
    if (end) {
        field.size = (size_t)(end - rest->data);
        skip(rest, field.size + 1);
    } else {
        *rest = (span){NULL, 0};
    }
    return field;
}

bool clean_line(span *line)
{
    span_take_prefix(line, "\xef\xbb\xbf");
    *line = span_trim(*line);
    return memchr(line->data, '\0', line->size) == NULL;
}

int hex_digit(char digit)
{
    int lower = tolower((unsigned char)digit);
    if (!isxdigit(lower))
        return -1;
    return isdigit(lower) ? lower - '0' : lower - 'a' + 10;
}

static bool parse_digits(span text, unsigned base, uint64_t max, uint64_t *value)
{
    *value = 0;
    for (size_t i = 0; i < text.size; i++) {
        unsigned digit = (unsigned)hex_digit(text.data[i]);
        if (digit >= base || digit > max || *value > (max - digit) / base)
            return false;
        *value = *value * base + digit;
    }
    return text.size > 0;
}

bool parse_number(span text, uint64_t max, uint64_t *value)
{
    unsigned base = span_take_prefix(&text, "0x") ? 16 : 10;
    return parse_digits(text, base, max, value);
}

bool parse_bytes(span text, uint64_t max, uint64_t *value)
{
    static const named_value shifts[] = {{"k", 10}, {"kib", 10}, {"m", 20}, {"mib", 20},
                                         {"g", 30}, {"gib", 30}, {NULL, 0}};
    span digits = {text.data, 0};
    span unit = text;
    for (; unit.size > 0 && isdigit((unsigned char)unit.data[0]); digits.size++)
        skip(&unit, 1);
    uint32_t shift = 0;
    if (!parse_name(unit, shifts, &shift))
        return parse_number(text, max, value);
    if (!parse_number(digits, max >> shift, value))
        return false;
    *value <<= shift;
    return true;
}

bool parse_seconds(span text, plait_time *value)
{
    span whole = span_take_field(&text, '.');
    *value = 0;
    if ((whole.size > 0 || text.size == 0) && !parse_digits(whole, 10, MAX_SECONDS, value))
        return false;
    *value *= MICROSECONDS;
    plait_time place = MICROSECONDS;
    for (size_t i = 0; i < text.size; i++) {
        if (!isdigit((unsigned char)text.data[i]))
            return false;
        place /= 10;
        *value += place * (plait_time)(text.data[i] - '0');
    }
    return true;
}

bool parse_name(span text, const named_value *names, uint32_t *value)
{
    for (; names->name; names++) {
        if (span_is(text, names->name)) {
            *value = names->value;
            return true;
        }
    }
    return false;
}

static bool parse_scope(const char *text, uint32_t *scope)
{
    uint64_t number = 0;
    bool numeric = parse_number(span_of(text), UINT32_MAX, &number);
    *scope = numeric ? (uint32_t)number : if_nametoindex(text);
    return *scope != 0;
}

bool parse_address(span text, plait_address *address)
{
    char copy[INET6_ADDRSTRLEN + IF_NAMESIZE] = "";
    if (text.size >= 2 && text.data[0] == '[' && text.data[text.size - 1] == ']')
        text = (span){text.data + 1, text.size - 2};
    if (text.size >= sizeof copy)
        return false;
    memcpy(copy, text.data, text.size);

    *address = (plait_address){.family = PLAIT_FAMILY_IPV4};
    if (inet_pton(AF_INET, copy, address->ip) == 1)
        return true;
    address->family = PLAIT_FAMILY_IPV6;
    char *scope = strchr(copy, '%');
    if (scope)
        *scope++ = '\0';
    return inet_pton(AF_INET6, copy, address->ip) == 1 &&
           (!scope || parse_scope(scope, &address->scope_id));
}

bool is_wildcard(const plait_address *address)
{
    static const uint8_t zeros[sizeof address->ip] = {0};
    return memcmp(address->ip, zeros, sizeof zeros) == 0;
}

static phrase escape(const uint8_t *bytes, size_t size, size_t room)
{
    phrase out = {""};
    size_t used = 0;
    size_t i = 0;
    for (; i < size && used + sizeof "\\x00..." <= room; i++) {
        if (bytes[i] >= ' ' && bytes[i] <= '~' && bytes[i] != '\\')
            out.text[used++] = (char)bytes[i];
        else
            used += (size_t)snprintf(out.text + used, room - used, "\\x%02x", bytes[i]);
    }
    if (i < size)
        memcpy(out.text + used, "...", sizeof "...");
    return out;
}

phrase printable(const void *data, size_t size)
{
    return escape(data, size, sizeof(phrase));
}

phrase quoted(span text)
{
    phrase out;
    phrase inner = escape((const uint8_t *)text.data, text.size, QUOTED_BYTES);
    (void)snprintf(out.text, sizeof out.text, "'%.*s'", QUOTED_BYTES, inner.text);
    return out;
}

phrase list_names(const named_value *names)
{
    phrase out = {""};
    for (size_t i = 0; names[i].name; i++) {
        size_t used = strlen(out.text);
        const char *joint = names[i + 1].name ? ", " : " or ";
        (void)snprintf(out.text + used, sizeof out.text - used, "%s%s", i ? joint : "",
                       names[i].name);
    }
    return out;
}

static phrase format_scaled(double value, double step, const char *const units[5])
{
    size_t unit = 0;
    for (; value >= step && unit < 4; unit++)
        value /= step;
    phrase out;
    int decimals = value < 10 ? 2 : 1;
    (void)snprintf(out.text, sizeof out.text, "%.*f %s", unit ? decimals : 0, value, units[unit]);
    return out;
}

phrase format_bytes(uint64_t bytes)
{
    static const char *const units[] = {"B", "KiB", "MiB", "GiB", "TiB"};
    return format_scaled((double)bytes, 1024, units);
}

phrase format_rate(double bytes_per_second)
{
    static const char *const units[] = {"B/s", "kB/s", "MB/s", "GB/s", "TB/s"};
    return format_scaled(bytes_per_second, 1000, units);
}

bool refuse(char error[ERROR_SIZE], const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(error, ERROR_SIZE, format, arguments);
    va_end(arguments);
    return false;
}
