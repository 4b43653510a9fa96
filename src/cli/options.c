#include "options.h"

#include "console.h"

#include <inttypes.h>
#include <plait/io.h>
#include <stdlib.h>
#include <string.h>

enum {
    CHUNK_DATA = 0,
    CHUNK_INIT = 1,
    CHUNK_INIT_ACK = 2,
    CHUNK_SHUTDOWN_COMPLETE = 14,
    CHUNK_AUTH = 15,
    CHUNK_I_DATA = 64,
    CHUNK_FORWARD_TSN = 192,
    CHUNK_I_FORWARD_TSN = 194
};

/* ---- Values ---- */

static bool bad_value(const option_spec *spec, span text, const char *wanted)
{
    return complain("--%s takes %s, not %s", spec->name, wanted, quoted(text).text);
}

static bool read_number(const option_spec *spec, span text, uint64_t *value)
{
    if (parse_number(text, spec->max, value) && *value >= spec->min)
        return true;
    return complain("--%s takes a whole number from %" PRIu64 " to %" PRIu64 ", not %s", spec->name,
                    spec->min, spec->max, quoted(text).text);
}

static bool read_bytes(const option_spec *spec, span text, uint64_t *value)
{
    if (!parse_bytes(text, INT64_MAX, value))
        return bad_value(spec, text, "a size such as 1500, 64K or 16M");
    if (*value < spec->min)
        return complain("--%s must be at least %" PRIu64, spec->name, spec->min);
    return *value <= spec->max ||
           complain("--%s must be at most %s", spec->name, format_bytes(spec->max).text);
}

static bool read_seconds(const option_spec *spec, span text, uint64_t *value)
{
    if (!parse_seconds(text, value))
        return bad_value(spec, text, "seconds, such as 10 or 0.5");
    return *value >= spec->min || complain("--%s must be more than 0", spec->name);
}

static bool add_name(const option_spec *spec, span text, uint64_t *flags)
{
    uint32_t value = 0;
    if (!parse_name(text, spec->names, &value))
        return bad_value(spec, text, list_names(spec->names).text);
    *flags |= value;
    return true;
}

static void require_auth(options *o, uint64_t type)
{
    o->auth_chunks[type / 8] |= (uint8_t)(1U << type % 8);
}

/* A name covers the interleaved form too, which would otherwise be a way round it. */
static void require_auth_by_name(options *o, uint64_t type)
{
    require_auth(o, type);
    if (type == CHUNK_DATA)
        require_auth(o, CHUNK_I_DATA);
    if (type == CHUNK_FORWARD_TSN)
        require_auth(o, CHUNK_I_FORWARD_TSN);
}

static bool add_chunk(options *o, const option_spec *spec, span text)
{
    uint64_t type = 0;
    if (span_is(text, "none"))
        return true;
    if (!parse_number(text, UINT8_MAX, &type)) {
        if (!add_name(spec, text, &type))
            return false;
        require_auth_by_name(o, type);
        return true;
    }
    /* RFC 4895 section 3.2 */
    if (type == CHUNK_INIT || type == CHUNK_INIT_ACK || type == CHUNK_SHUTDOWN_COMPLETE ||
        type == CHUNK_AUTH)
        return complain("chunk type %" PRIu64 " cannot be authenticated", type);
    require_auth(o, type);
    return true;
}

static bool add_stream_value(options *o, const option_spec *spec, span text)
{
    uint64_t stream = 0;
    uint64_t value = 0;
    span rest = text;
    if (!parse_number(span_take_field(&rest, '='), UINT16_MAX - 1, &stream) ||
        !parse_number(rest, UINT16_MAX, &value))
        return bad_value(spec, text, "pairs such as 1=10, with numbers up to 65535");
    if (o->stream_value_count == MAX_STREAM_VALUES)
        return complain("--%s takes at most %d pairs", spec->name, MAX_STREAM_VALUES);
    o->stream_values[o->stream_value_count++] = (stream_value){(uint16_t)stream, (uint16_t)value};
    return true;
}

static bool add_item(options *o, option_id id, span item)
{
    const option_spec *spec = &option_table[id];
    if (spec->kind == VALUE_CHUNKS)
        return add_chunk(o, spec, item);
    if (spec->kind == VALUE_STREAM_VALUES)
        return add_stream_value(o, spec, item);
    return add_name(spec, item, &o->number[id]);
}

static bool read_list(options *o, option_id id, span list)
{
    while (list.data) {
        if (!add_item(o, id, span_trim(span_take_field(&list, ','))))
            return false;
    }
    return true;
}

static bool read_value(options *o, option_id id, span text)
{
    const option_spec *spec = &option_table[id];
    o->text[id] = text.data;
    switch (spec->kind) {
    case VALUE_TEXT:
        return text.size > 0 || bad_value(spec, text, spec->operand);
    case VALUE_NUMBER:
        return read_number(spec, text, &o->number[id]);
    case VALUE_BYTES:
        return read_bytes(spec, text, &o->number[id]);
    case VALUE_SECONDS:
        return read_seconds(spec, text, &o->number[id]);
    case VALUE_NAME:
        o->number[id] = 0;
        return add_name(spec, text, &o->number[id]);
    case VALUE_NONE:
        return complain("--%s takes no value", spec->name);
    default:
        return read_list(o, id, text);
    }
}

/* ---- Words ---- */

static option_id find_option(span name)
{
    option_id id = 0;
    while (id < OPTION_COUNT && !span_is(name, option_table[id].name))
        id++;
    return id;
}

/* Returns how many words it used, or 0 after complaining. `next` is NULL after the last word. */
static int read_option(options *o, const command_spec *command, const char *word, const char *next)
{
    span value = span_of(word);
    span written = span_take_field(&value, '=');
    span name = written;
    option_id id = span_take_prefix(&name, "--") ? find_option(name) : OPTION_COUNT;
    if (id == OPTION_COUNT)
        return complain("unknown option %s", quoted(written).text);
    const option_spec *spec = &option_table[id];
    if (!(spec->commands & command->id))
        return complain("--%s is not an option of %s", spec->name, command->name);

    o->given[id] = true;
    if (value.data)
        return read_value(o, id, value);
    if (spec->kind == VALUE_NONE)
        return 1;
    if (!next || strncmp(next, "--", 2) == 0)
        return complain("--%s needs a value: %s", spec->name, spec->operand);
    return read_value(o, id, span_of(next)) ? 2 : 0;
}

static int read_operand(options *o, const char *word)
{
    if (o->target || o->command == COMMAND_DEMO)
        return complain("unexpected argument %s", quoted(span_of(word)).text);
    o->target = word;
    return 1;
}

static bool read_words(options *o, const command_spec *command, int count, char *const *words)
{
    for (int i = 0, used = 0; i < count; i += used) {
        const char *next = i + 1 < count ? words[i + 1] : NULL;
        used = words[i][0] == '-' ? read_option(o, command, words[i], next)
                                  : read_operand(o, words[i]);
        if (used == 0)
            return false;
    }
    if (o->target || o->command == COMMAND_DEMO)
        return true;
    return complain("%s needs %s", command->name,
                    o->command == COMMAND_LISTEN ? "a PORT" : "the peer's HOST:PORT");
}

/* ---- Combinations ---- */

static bool check_conflicts(const options *o)
{
    static const option_id conflicts[][2] = {
        {OPT_ECHO, OPT_DISCARD},
        {OPT_RAW, OPT_UDP_PORT},
        {OPT_RAW, OPT_PEER_UDP_PORT},
        {OPT_LINES, OPT_SIZE},
        {OPT_LIFETIME, OPT_RETRANSMITS},
        {OPT_LIFETIME, OPT_PRIORITY},
        {OPT_RETRANSMITS, OPT_PRIORITY},
        {OPT_NO_PARTIAL_RELIABILITY, OPT_LIFETIME},
        {OPT_NO_PARTIAL_RELIABILITY, OPT_RETRANSMITS},
        {OPT_NO_PARTIAL_RELIABILITY, OPT_PRIORITY},
        {OPT_NO_AUTH, OPT_KEY_FILE},
        {OPT_NO_AUTH, OPT_HMAC},
        {OPT_NO_AUTH, OPT_AUTH_CHUNKS},
        {OPT_NO_AUTH, OPT_FLOW_LIMITS},
        {OPT_NO_ASCONF, OPT_FLOW_LIMITS},
        {OPT_NO_RECONFIG, OPT_ALLOW_TSN_RESET},
        {OPT_PLAIN_RFC9260, OPT_CONGESTION},
    };
    for (size_t i = 0; i < COUNT_OF(conflicts); i++) {
        if (o->given[conflicts[i][0]] && o->given[conflicts[i][1]])
            return complain("--%s and --%s exclude each other", option_table[conflicts[i][0]].name,
                            option_table[conflicts[i][1]].name);
    }
    return true;
}

static bool check_needs(const options *o, option_id id, option_id needed)
{
    return !o->given[id] || o->given[needed] ||
           complain("--%s needs --%s", option_table[id].name, option_table[needed].name);
}

static bool check_order(const options *o, option_id low, option_id high)
{
    return o->number[low] <= option_or(o, high, UINT64_MAX) ||
           complain("--%s is above --%s", option_table[low].name, option_table[high].name);
}

static bool check_streams(const options *o)
{
    uint64_t available = option_or(o, OPT_STREAMS, UINT16_MAX);
    return options_streams_used(o) <= available ||
           complain("stream %" PRIu64 " is out of range: with %" PRIu64
                    " streams, the last is %" PRIu64,
                    options_streams_used(o) - 1, available, available - 1);
}

static bool check_combinations(const options *o)
{
    return check_conflicts(o) && check_needs(o, OPT_ACTIVE_KEY, OPT_KEY_FILE) &&
           check_needs(o, OPT_LOG_MESSAGES, OPT_EVENTS) &&
           check_order(o, OPT_RTO_MIN, OPT_RTO_MAX) &&
           check_order(o, OPT_RTO_MIN, OPT_RTO_INITIAL) &&
           check_order(o, OPT_RTO_INITIAL, OPT_RTO_MAX) && check_streams(o);
}

/* ---- Addresses ---- */

static int misshapen(const char *text, const char *shape)
{
    complain("%s is not %s (a PORT is from 1 to 65535, and an IPv6 address goes in brackets)",
             quoted(span_of(text)).text, shape);
    return EXIT_USAGE;
}

static int resolve(const char *text, const char *shape, address_list *list)
{
    list->count = MAX_ADDRESSES;
    plait_error error = plait_io_resolve(text, list->addresses, &list->count);
    if (error == PLAIT_OK)
        return 0;
    if (error == PLAIT_ERR_ARGUMENT)
        return misshapen(text, shape);
    if (error == PLAIT_ERR_LIMIT) {
        complain("%s gives more than %d addresses", quoted(span_of(text)).text, MAX_ADDRESSES);
        return EXIT_USAGE;
    }
    complain("cannot resolve %s: %s", quoted(span_of(text)).text, plait_strerror(error));
    return EXIT_FAILURE;
}

static int resolve_for_listener(options *o)
{
    static const char shape[] = "[HOST[,HOST...]:]PORT";
    int status = resolve(o->target, shape, &o->local);
    o->local_port = o->local.addresses[0].port;
    return status == 0 && o->local_port == 0 ? misshapen(o->target, shape) : status;
}

static int resolve_bind(options *o)
{
    static const char shape[] = "HOST[,HOST...]";
    const plait_address *first = &o->local.addresses[0];
    int status = resolve(o->text[OPT_BIND], shape, &o->local);
    if (status == 0 && first->family == PLAIT_FAMILY_NONE)
        return misshapen(o->text[OPT_BIND], shape);
    o->local_port = (uint16_t)option_or(o, OPT_PORT, first->port);
    return status;
}

static int resolve_for_client(options *o)
{
    static const char shape[] = "HOST[,HOST...]:PORT";
    const plait_address *first = &o->remote.addresses[0];
    int status = resolve(o->target, shape, &o->remote);
    if (status == 0 && (first->port == 0 || first->family == PLAIT_FAMILY_NONE))
        return misshapen(o->target, shape);
    o->local_port = (uint16_t)o->number[OPT_PORT];
    return status == 0 && o->given[OPT_BIND] ? resolve_bind(o) : status;
}

int options_parse(options *o, const command_spec *command, int count, char *const *words)
{
    *o = (options){.command = command->id};
    if (!read_words(o, command, count, words) || !check_combinations(o))
        return EXIT_USAGE;
    if (o->given[OPT_KEY_FILE] && !o->given[OPT_AUTH_CHUNKS])
        require_auth_by_name(o, CHUNK_DATA);
    if (o->command == COMMAND_DEMO)
        return 0;
    return o->command == COMMAND_LISTEN ? resolve_for_listener(o) : resolve_for_client(o);
}
