/* The language of --control. Parsing has no effects. */
#ifndef CLI_CONTROL_PARSE_H
#define CLI_CONTROL_PARSE_H

#include "values.h"

enum { CONTROL_MAX_STREAMS = 1024 };

typedef enum control_verb {
    CONTROL_NOTHING, /* a blank line or a comment */
    CONTROL_ADD_ADDRESS,
    CONTROL_DELETE_ADDRESS,
    CONTROL_SET_PRIMARY,
    CONTROL_SET_PEER_PRIMARY,
    CONTROL_HEARTBEAT,
    CONTROL_RESET_STREAMS,
    CONTROL_RESET_TSN,
    CONTROL_ADD_STREAMS,
    CONTROL_USE_STREAM,
    CONTROL_STREAM_VALUE,
    CONTROL_FLOW_LIMIT,
    CONTROL_LOAD_KEYS,
    CONTROL_ACTIVATE_KEY,
    CONTROL_DELETE_KEY,
    CONTROL_STATUS,
    CONTROL_SHUTDOWN,
    CONTROL_ABORT,
    CONTROL_VERBS
} control_verb;

typedef struct control_command {
    control_verb verb;
    uint64_t target; /* the association's number; 0 for all */
    plait_address address;
    uint16_t id;    /* of a stream or a key */
    uint32_t value; /* a stream's value or its flow limit */
    uint16_t more_out, more_in;
    uint32_t directions;
    size_t stream_count;
    uint16_t streams[CONTROL_MAX_STREAMS];
    span reason; /* points into the line */
} control_command;

/* Takes any bytes. On failure, `error` says why in printable ASCII. */
bool control_parse(const char *line, size_t size, control_command *command, char error[ERROR_SIZE]);

const char *control_verb_name(control_verb verb);

#endif
