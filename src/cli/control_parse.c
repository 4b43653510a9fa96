#include "control_parse.h"

#include <ctype.h>
#include <string.h>

typedef struct parser {
    span rest;
    control_command *command;
    char *error;
} parser;

typedef struct grammar {
    const char *name;
    const char *operands;
    bool (*parse)(parser *p);
} grammar;

static bool expected(parser *p, const char *what, span found)
{
    if (found.size == 0)
        return refuse(p->error, "%s is missing", what);
    return refuse(p->error, "%s is not %s", quoted(found).text, what);
}

static bool read_u16(parser *p, span word, const char *what, uint16_t *out)
{
    uint64_t value = 0;
    if (!parse_number(word, UINT16_MAX, &value))
        return expected(p, what, word);
    *out = (uint16_t)value;
    return true;
}

static bool take_u16(parser *p, const char *what, uint16_t *out)
{
    return read_u16(p, span_take_word(&p->rest), what, out);
}

static bool take_nothing(parser *p)
{
    return p->rest.size == 0 || refuse(p->error, "%s is too much", quoted(p->rest).text);
}

static bool take_address(parser *p)
{
    span word = span_take_word(&p->rest);
    return parse_address(word, &p->command->address) || expected(p, "a numeric IP address", word);
}

static bool take_stream(parser *p)
{
    return take_u16(p, "a stream id up to 65535", &p->command->id);
}

static bool take_key(parser *p)
{
    return take_u16(p, "a key id up to 65535", &p->command->id);
}

/* Spaces or commas separate the ids. */
static bool take_stream_list(parser *p)
{
    control_command *command = p->command;
    while (p->rest.size > 0) {
        for (span word = span_take_word(&p->rest); word.size > 0;) {
            if (command->stream_count == CONTROL_MAX_STREAMS)
                return refuse(p->error, "one line takes at most %d streams", CONTROL_MAX_STREAMS);
            if (!read_u16(p, span_take_field(&word, ','), "a stream id up to 65535",
                          &command->streams[command->stream_count++]))
                return false;
        }
    }
    return true;
}

static bool take_reset(parser *p)
{
    static const named_value directions[] = {
        {"out", PLAIT_RESET_OUTGOING},
        {"in", PLAIT_RESET_INCOMING},
        {"both", PLAIT_RESET_OUTGOING | PLAIT_RESET_INCOMING},
        {NULL, 0},
    };
    span word = span_take_word(&p->rest);
    if (!parse_name(word, directions, &p->command->directions))
        return expected(p, "a direction", word);
    if (span_is(p->rest, "all"))
        p->rest.size = 0;
    return take_stream_list(p);
}

static bool take_stream_counts(parser *p)
{
    control_command *command = p->command;
    if (!take_u16(p, "a count up to 65535", &command->more_out))
        return false;
    if (p->rest.size > 0 && !take_u16(p, "a count up to 65535", &command->more_in))
        return false;
    return command->more_out || command->more_in || refuse(p->error, "that adds no stream");
}

static bool take_stream_value(parser *p)
{
    uint16_t value = 0;
    bool valid = take_stream(p) && take_u16(p, "a value up to 65535", &value);
    p->command->value = value;
    return valid;
}

static bool take_flow_limit(parser *p)
{
    if (!take_stream(p))
        return false;
    uint64_t bytes = 0;
    span word = span_take_word(&p->rest);
    if (!parse_bytes(word, UINT32_MAX, &bytes))
        return expected(p, "a size below 4G", word);
    p->command->value = (uint32_t)bytes;
    return true;
}

static bool take_reason(parser *p)
{
    p->command->reason = p->rest;
    p->rest.size = 0;
    return true;
}

static const grammar verbs[CONTROL_VERBS] = {
    [CONTROL_NOTHING] = {"", "", take_nothing},
    [CONTROL_ADD_ADDRESS] = {"add-address", " ADDRESS", take_address},
    [CONTROL_DELETE_ADDRESS] = {"delete-address", " ADDRESS", take_address},
    [CONTROL_SET_PRIMARY] = {"set-primary", " ADDRESS", take_address},
    [CONTROL_SET_PEER_PRIMARY] = {"set-peer-primary", " ADDRESS", take_address},
    [CONTROL_HEARTBEAT] = {"heartbeat", " ADDRESS", take_address},
    [CONTROL_RESET_STREAMS] = {"reset-streams", " out|in|both [ID...]", take_reset},
    [CONTROL_RESET_TSN] = {"reset-tsn", "", take_nothing},
    [CONTROL_ADD_STREAMS] = {"add-streams", " OUT [IN]", take_stream_counts},
    [CONTROL_USE_STREAM] = {"use-stream", " ID", take_stream},
    [CONTROL_STREAM_VALUE] = {"stream-value", " ID N", take_stream_value},
    [CONTROL_FLOW_LIMIT] = {"flow-limit", " ID BYTES", take_flow_limit},
    [CONTROL_LOAD_KEYS] = {"load-keys", "", take_nothing},
    [CONTROL_ACTIVATE_KEY] = {"activate-key", " ID", take_key},
    [CONTROL_DELETE_KEY] = {"delete-key", " ID", take_key},
    [CONTROL_STATUS] = {"status", "", take_nothing},
    [CONTROL_SHUTDOWN] = {"shutdown", "", take_nothing},
    [CONTROL_ABORT] = {"abort", " [REASON]", take_reason},
};

const char *control_verb_name(control_verb verb)
{
    return verbs[verb].name;
}

static bool take_target(parser *p)
{
    span rest = p->rest;
    span word = span_take_word(&rest);
    if (!span_take_prefix(&word, "@"))
        return true;
    p->rest = rest;
    if (!parse_number(word, UINT64_MAX, &p->command->target) || p->command->target == 0)
        return expected(p, "an association's number", word);
    return rest.size > 0 || expected(p, "a command", rest);
}

static bool take_verb(parser *p)
{
    span word = span_take_word(&p->rest);
    named_value names[CONTROL_VERBS + 1] = {0};
    for (uint32_t verb = 0; verb < CONTROL_VERBS; verb++)
        names[verb] = (named_value){verbs[verb].name, verb};
    uint32_t verb = 0;
    if (!parse_name(word, names, &verb))
        return refuse(p->error, "unknown command %s; use %s", quoted(word).text,
                      list_names(names + 1).text);
    p->command->verb = (control_verb)verb;
    return true;
}

static bool take_operands(parser *p)
{
    const grammar *rule = &verbs[p->command->verb];
    if (rule->parse(p) && take_nothing(p))
        return true;
    char cause[ERROR_SIZE];
    memcpy(cause, p->error, strlen(p->error) + 1);
    return refuse(p->error, "%s; write: %s%s", cause, rule->name, rule->operands);
}

static span without_comment(span line)
{
    for (size_t i = 0; i < line.size; i++) {
        if (line.data[i] == '#' && (i == 0 || isspace((unsigned char)line.data[i - 1])))
            return span_trim((span){line.data, i});
    }
    return line;
}

bool control_parse(const char *line, size_t size, control_command *command, char error[ERROR_SIZE])
{
    parser p = {{line, size}, command, error};
    *command = (control_command){.verb = CONTROL_NOTHING};
    if (size == 0)
        return true;
    if (!clean_line(&p.rest))
        return refuse(error, "the line holds a NUL byte; write UTF-8, not UTF-16");
    p.rest = without_comment(p.rest);
    return take_target(&p) && take_verb(&p) && take_operands(&p);
}
