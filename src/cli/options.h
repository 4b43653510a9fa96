/* The command line. One table in option_table.c drives both parsing and --help. */
#ifndef CLI_OPTIONS_H
#define CLI_OPTIONS_H

#include "values.h"

typedef enum command_id {
    COMMAND_LISTEN = 1 << 0,
    COMMAND_CONNECT = 1 << 1,
    COMMAND_PERF = 1 << 2,
    COMMAND_DEMO = 1 << 3
} command_id;

/* In the order of --help. */
typedef enum option_id {
    OPT_ECHO,
    OPT_DISCARD,
    OPT_ONCE,
    OPT_MAX_ASSOCIATIONS,
    OPT_WAIT,
    OPT_LINES,
    OPT_TIME,
    OPT_JSON,
    OPT_REPORT,

    OPT_UDP_PORT,
    OPT_PEER_UDP_PORT,
    OPT_RAW,
    OPT_BIND,
    OPT_PORT,
    OPT_CONNECT_TIMEOUT,
    OPT_NO_FOLLOW,
    OPT_MTU,
    OPT_DSCP,
    OPT_NO_GSO,
    OPT_NO_GRO,
    OPT_NO_MMSG,

    OPT_SIZE,
    OPT_STREAM,
    OPT_SPREAD,
    OPT_PPID,
    OPT_UNORDERED,
    OPT_LIFETIME,
    OPT_RETRANSMITS,
    OPT_PRIORITY,
    OPT_STREAMS,
    OPT_MAX_STREAMS_IN,
    OPT_SCHEDULER,
    OPT_STREAM_VALUES,
    OPT_NAGLE,

    OPT_NO_ECN,
    OPT_NO_PARTIAL_RELIABILITY,
    OPT_NO_AUTH,
    OPT_NO_ASCONF,
    OPT_NO_RECONFIG,
    OPT_NO_INTERLEAVING,
    OPT_FLOW_LIMITS,
    OPT_DENY,
    OPT_ALLOW_TSN_RESET,
    OPT_ADAPTATION,

    OPT_KEY_FILE,
    OPT_ACTIVE_KEY,
    OPT_HMAC,
    OPT_AUTH_CHUNKS,

    OPT_RTO_INITIAL,
    OPT_RTO_MIN,
    OPT_RTO_MAX,
    OPT_HEARTBEAT,
    OPT_SACK_DELAY,
    OPT_COOKIE_LIFE,
    OPT_INIT_RETRANSMITS,
    OPT_PATH_RETRANSMITS,
    OPT_MAX_RETRANSMITS,
    OPT_CONGESTION,
    OPT_PLAIN_RFC9260,
    OPT_SEND_BUFFER,
    OPT_RECEIVE_BUFFER,
    OPT_MAX_ADDRESSES,

    OPT_EVENTS,
    OPT_LOG_MESSAGES,
    OPT_PCAP,
    OPT_CONTROL,

    OPTION_COUNT
} option_id;

typedef enum value_kind {
    VALUE_NONE,
    VALUE_TEXT,
    VALUE_NUMBER,
    VALUE_BYTES,
    VALUE_SECONDS,
    VALUE_NAME,
    VALUE_NAMES, /* a list, whose values are flags */
    VALUE_CHUNKS,
    VALUE_STREAM_VALUES
} value_kind;

typedef struct option_spec {
    const char *name;
    const char *operand;
    unsigned commands;
    const char *help;
    value_kind kind;
    uint64_t min, max;
    const named_value *names;
} option_spec;

extern const option_spec option_table[OPTION_COUNT];

enum { MAX_ADDRESSES = 64, MAX_STREAM_VALUES = 256 };

typedef struct address_list {
    size_t count;
    plait_address addresses[MAX_ADDRESSES];
} address_list;

typedef struct stream_value {
    uint16_t stream, value;
} stream_value;

typedef struct options {
    command_id command;
    const char *target; /* the operand, as it was written */
    address_list local, remote;
    uint16_t local_port;

    bool given[OPTION_COUNT];
    const char *text[OPTION_COUNT];
    uint64_t number[OPTION_COUNT]; /* 0 unless given; seconds are in microseconds */
    uint8_t auth_chunks[32];
    size_t stream_value_count;
    stream_value stream_values[MAX_STREAM_VALUES];
} options;

typedef struct command_spec {
    const char *name;
    command_id id;
    const char *synopsis;
    const char *description;
    int (*run)(const options *o);
} command_spec;

/* Takes the words after the command's name. Returns 0, or an exit status after saying why. */
int options_parse(options *o, const command_spec *command, int count, char *const *words);

void options_print_help(const command_spec *command);

static inline uint64_t option_or(const options *o, option_id id, uint64_t otherwise)
{
    return o->given[id] ? o->number[id] : otherwise;
}

/* How many outgoing streams --stream and --spread need. */
static inline uint64_t options_streams_used(const options *o)
{
    return o->number[OPT_STREAM] + option_or(o, OPT_SPREAD, 1);
}

#endif
