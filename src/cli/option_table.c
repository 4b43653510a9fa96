#include "options.h"

#include <stdio.h>

enum {
    LISTEN = COMMAND_LISTEN,
    CONNECT = COMMAND_CONNECT,
    PERF = COMMAND_PERF,
    CLIENTS = CONNECT | PERF,
    ALL = LISTEN | CLIENTS,
    HELP_INDENT = 30,
    HELP_WIDTH = 80
};

static const named_value schedulers[] = {
    {"first-come", PLAIT_SCHEDULER_FIRST_COME},
    {"round-robin", PLAIT_SCHEDULER_ROUND_ROBIN},
    {"round-robin-packet", PLAIT_SCHEDULER_ROUND_ROBIN_PACKET},
    {"priority", PLAIT_SCHEDULER_PRIORITY},
    {"fair-capacity", PLAIT_SCHEDULER_FAIR_CAPACITY},
    {"weighted-fair", PLAIT_SCHEDULER_WEIGHTED_FAIR},
    {NULL, 0},
};

static const named_value requests[] = {
    {"add-address", PLAIT_ALLOW_ADD_ADDRESS},
    {"delete-address", PLAIT_ALLOW_DELETE_ADDRESS},
    {"set-primary", PLAIT_ALLOW_SET_PRIMARY},
    {"flow-limit", PLAIT_ALLOW_FLOW_LIMIT},
    {"reset-streams", PLAIT_ALLOW_STREAM_RESET},
    {"add-streams", PLAIT_ALLOW_ADD_STREAMS},
    {NULL, 0},
};

static const named_value hmacs[] = {
    {"sha256", PLAIT_HMAC_SHA256},
    {"sha1", PLAIT_HMAC_SHA1},
    {NULL, 0},
};

static const named_value congestion_controls[] = {
    {"cubic", PLAIT_CONGESTION_CUBIC},
    {"reno", PLAIT_CONGESTION_RENO},
    {NULL, 0},
};

static const named_value chunk_types[] = {
    {"data", 0},         {"sack", 3},          {"heartbeat", 4},    {"heartbeat-ack", 5},
    {"abort", 6},        {"shutdown", 7},      {"shutdown-ack", 8}, {"error", 9},
    {"cookie-echo", 10}, {"cookie-ack", 11},   {"ecne", 12},        {"cwr", 13},
    {"reconfig", 130},   {"forward-tsn", 192}, {NULL, 0},
};

#define FLAG .kind = VALUE_NONE
#define TEXT .kind = VALUE_TEXT
#define NUMBER(least, most) .kind = VALUE_NUMBER, .min = (least), .max = (most)
#define BYTES(least, most) .kind = VALUE_BYTES, .min = (least), .max = (most)
#define SECONDS(least) .kind = VALUE_SECONDS, .min = (least)
#define ONE_OF(table) .kind = VALUE_NAME, .names = (table)

const option_spec option_table[OPTION_COUNT] = {
    [OPT_ECHO] = {"echo", "", LISTEN,
                  "return each message on its stream, with its PPID and ordering", FLAG},
    [OPT_DISCARD] = {"discard", "", LISTEN, "drop the payload", FLAG},
    [OPT_ONCE] = {"once", "", LISTEN, "accept one association, and exit when it ends", FLAG},
    [OPT_MAX_ASSOCIATIONS] = {"max-associations", "N", LISTEN, "refuse more than N at a time",
                              NUMBER(1, UINT32_MAX)},
    [OPT_WAIT] = {"wait", "SECONDS", CONNECT,
                  "after the end of input, wait for this much silence [0]", SECONDS(0)},
    [OPT_LINES] = {"lines", "", CONNECT, "send each line as one message", FLAG},
    [OPT_TIME] = {"time", "SECONDS", PERF, "how long to send [10]", SECONDS(1)},
    [OPT_JSON] = {"json", "", PERF, "print the result as one JSON object", FLAG},
    [OPT_REPORT] = {"report", "FILE", PERF, "write an HTML page that plots each path", TEXT},

    [OPT_UDP_PORT] = {"udp-port", "N", ALL,
                      "our UDP port; 0 takes a free one [9899 for listen, else 0]",
                      NUMBER(0, UINT16_MAX)},
    [OPT_PEER_UDP_PORT] = {"peer-udp-port", "N", CLIENTS, "the peer's UDP port [9899]",
                           NUMBER(1, UINT16_MAX)},
    [OPT_RAW] = {"raw", "", ALL, "SCTP directly over IP; needs CAP_NET_RAW", FLAG},
    [OPT_BIND] = {"bind", "HOST[,HOST...]", CLIENTS, "our addresses [follow the host's]", TEXT},
    [OPT_PORT] = {"port", "N", CLIENTS, "our SCTP port [a free one]", NUMBER(0, UINT16_MAX)},
    [OPT_CONNECT_TIMEOUT] = {"connect-timeout", "SECONDS", CLIENTS,
                             "give up the handshake after this long", SECONDS(1)},
    [OPT_NO_FOLLOW] = {"no-follow", "", ALL, "do not follow changes of the host's addresses", FLAG},
    [OPT_MTU] = {"mtu", "N", ALL, "a fixed IP-level path MTU [discover it]",
                 NUMBER(512, UINT16_MAX)},
    [OPT_DSCP] = {"dscp", "N", ALL, "the DSCP of outgoing packets [0]", NUMBER(0, 63)},
    [OPT_NO_GSO] = {"no-gso", "", ALL, "do without UDP segmentation offload", FLAG},
    [OPT_NO_GRO] = {"no-gro", "", ALL, "do without UDP receive offload", FLAG},
    [OPT_NO_MMSG] = {"no-mmsg", "", ALL, "do without batched system calls", FLAG},

    [OPT_SIZE] = {"size", "BYTES", CLIENTS,
                  "the size of each message [64K; for connect, each read up to that]",
                  BYTES(1, INT64_MAX)},
    [OPT_STREAM] = {"stream", "N", CLIENTS, "the stream to send on [0]", NUMBER(0, UINT16_MAX - 1)},
    [OPT_SPREAD] = {"spread", "N", CLIENTS, "send on N streams in turn, from --stream up [1]",
                    NUMBER(1, UINT16_MAX)},
    [OPT_PPID] = {"ppid", "N", CLIENTS, "the payload protocol identifier [0]",
                  NUMBER(0, UINT32_MAX)},
    [OPT_UNORDERED] = {"unordered", "", CLIENTS, "let messages be delivered out of order", FLAG},
    [OPT_LIFETIME] = {"lifetime", "MS", CLIENTS, "give a message up after this long",
                      NUMBER(0, UINT32_MAX)},
    [OPT_RETRANSMITS] = {"retransmits", "N", CLIENTS, "give a message up after N retransmissions",
                         NUMBER(0, UINT32_MAX)},
    [OPT_PRIORITY] = {"priority", "N", CLIENTS,
                      "give a message up when one with a lower number needs its room",
                      NUMBER(0, UINT32_MAX)},
    [OPT_STREAMS] = {"streams", "N", ALL, "outgoing streams to ask for [1024, or what is needed]",
                     NUMBER(1, UINT16_MAX)},
    [OPT_MAX_STREAMS_IN] = {"max-streams-in", "N", ALL,
                            "the most incoming streams to accept [65535]", NUMBER(1, UINT16_MAX)},
    [OPT_SCHEDULER] = {"scheduler", "NAME", ALL, "which stream sends next [first-come]",
                       ONE_OF(schedulers)},
    [OPT_STREAM_VALUES] = {"stream-values", "ID=N[,...]", ALL,
                           "priorities (lower goes first) or weights", .kind = VALUE_STREAM_VALUES},
    [OPT_NAGLE] = {"nagle", "", ALL, "hold back a short packet while data is in flight", FLAG},

    [OPT_NO_ECN] = {"no-ecn", "", ALL, "do not offer explicit congestion notification", FLAG},
    [OPT_NO_PARTIAL_RELIABILITY] = {"no-partial-reliability", "", ALL,
                                    "do not offer partial reliability", FLAG},
    [OPT_NO_AUTH] = {"no-auth", "", ALL, "do not offer authentication; implies --no-asconf", FLAG},
    [OPT_NO_ASCONF] = {"no-asconf", "", ALL, "do not offer address reconfiguration", FLAG},
    [OPT_NO_RECONFIG] = {"no-reconfig", "", ALL, "do not offer stream reconfiguration", FLAG},
    [OPT_NO_INTERLEAVING] = {"no-interleaving", "", ALL, "do not offer I-DATA", FLAG},
    [OPT_FLOW_LIMITS] = {"flow-limits", "", ALL, "offer plait's own stream flow limits", FLAG},
    [OPT_DENY] = {"deny", "REQUEST[,...]", ALL, "deny these requests of the peer's",
                  .kind = VALUE_NAMES, .names = requests},
    [OPT_ALLOW_TSN_RESET] = {"allow-tsn-reset", "", ALL, "accept the peer's SSN/TSN reset", FLAG},
    [OPT_ADAPTATION] = {"adaptation", "N", ALL, "send an Adaptation Layer Indication",
                        NUMBER(0, UINT32_MAX)},

    [OPT_KEY_FILE] = {"key-file", "FILE", ALL,
                      "shared keys, as lines of 'ID hex:DIGITS' or 'ID text:PHRASE'", TEXT},
    [OPT_ACTIVE_KEY] = {"active-key", "ID", ALL, "the key to send with [the file's first]",
                        NUMBER(0, UINT16_MAX)},
    [OPT_HMAC] = {"hmac", "NAME", ALL, "the best HMAC to offer [sha256]", ONE_OF(hmacs)},
    [OPT_AUTH_CHUNKS] = {"auth-chunks", "TYPE[,...]", ALL,
                         "chunks that must come authenticated [data with --key-file, else none]",
                         .kind = VALUE_CHUNKS, .names = chunk_types},

    [OPT_RTO_INITIAL] = {"rto-initial", "MS", ALL, "the first retransmission time-out [1000]",
                         NUMBER(1, UINT32_MAX)},
    [OPT_RTO_MIN] = {"rto-min", "MS", ALL, "the least retransmission time-out [1000]",
                     NUMBER(1, UINT32_MAX)},
    [OPT_RTO_MAX] = {"rto-max", "MS", ALL, "the greatest retransmission time-out [60000]",
                     NUMBER(1, UINT32_MAX)},
    [OPT_HEARTBEAT] = {"heartbeat", "MS", ALL, "between heartbeats; 0 sends none [30000]",
                       NUMBER(0, UINT32_MAX)},
    [OPT_SACK_DELAY] = {"sack-delay", "MS", ALL, "0 acknowledges every packet [200]",
                        NUMBER(0, 500)},
    [OPT_COOKIE_LIFE] = {"cookie-life", "MS", ALL, "how long a state cookie is valid [60000]",
                         NUMBER(1, UINT32_MAX)},
    [OPT_INIT_RETRANSMITS] = {"init-retransmits", "N", CLIENTS, "before the handshake fails [8]",
                              NUMBER(0, UINT16_MAX)},
    [OPT_PATH_RETRANSMITS] = {"path-retransmits", "N", ALL, "before a path counts as lost [5]",
                              NUMBER(0, UINT16_MAX)},
    [OPT_MAX_RETRANSMITS] = {"max-retransmits", "N", ALL, "before the association fails [10]",
                             NUMBER(0, UINT16_MAX)},
    [OPT_CONGESTION] = {"congestion", "NAME", ALL, "the congestion control [cubic]",
                        ONE_OF(congestion_controls)},
    [OPT_PLAIN_RFC9260] = {"plain-rfc9260", "", ALL,
                           "no CUBIC, pacing, time-based loss detection or tail-loss probes", FLAG},
    [OPT_SEND_BUFFER] = {"send-buffer", "BYTES", ALL, "the most that it may grow to [32M]",
                         BYTES(1500, 1 << 30)},
    [OPT_RECEIVE_BUFFER] = {"receive-buffer", "BYTES", ALL, "the most that it may grow to [32M]",
                            BYTES(1500, 1 << 30)},
    [OPT_MAX_ADDRESSES] = {"max-addresses", "N", ALL, "on each side of an association [16]",
                           NUMBER(1, MAX_ADDRESSES)},

    [OPT_EVENTS] = {"events", "FILE", ALL | COMMAND_DEMO,
                    "write every notification as a line of JSON; - is standard error", TEXT},
    [OPT_LOG_MESSAGES] = {"log-messages", "", ALL, "with --events, a line for each message too",
                          FLAG},
    [OPT_PCAP] = {"pcap", "FILE", ALL | COMMAND_DEMO, "write a capture that Wireshark opens", TEXT},
    [OPT_CONTROL] = {"control", "PATH", ALL,
                     "read commands from a FIFO: status, add-address, set-primary, reset-streams "
                     "and more; see plait(1)",
                     TEXT},
};

/* Each stands before the option that begins its section. */
static const char *const headings[OPTION_COUNT] = {
    [OPT_ECHO] = "Options",
    [OPT_UDP_PORT] = "Network (the default is SCTP over UDP)",
    [OPT_SIZE] = "Messages",
    [OPT_NO_ECN] = "Extensions",
    [OPT_KEY_FILE] = "Authentication",
    [OPT_RTO_INITIAL] = "Timers and congestion",
    [OPT_EVENTS] = "Watching and steering",
};

static void print_wrapped(span text, int column)
{
    while (text.size > 0) {
        span word = span_take_word(&text);
        if (column + 1 + (int)word.size >= HELP_WIDTH) {
            putchar('\n');
            column = 0;
        }
        int gap = column < HELP_INDENT ? HELP_INDENT - column : 1;
        column += printf("%*s%.*s", gap, "", (int)word.size, word.data);
    }
    putchar('\n');
}

static void print_option(const option_spec *spec)
{
    char text[2 * sizeof(phrase)];
    (void)snprintf(text, sizeof text, "%s%s%s", spec->help, spec->names ? ": " : "",
                   spec->names ? list_names(spec->names).text : "");
    print_wrapped(span_of(text), printf("  --%s %s", spec->name, spec->operand));
}

void options_print_help(const command_spec *command)
{
    printf("Usage: plait %s\n\n%s", command->synopsis, command->description);
    const char *heading = NULL;
    for (size_t id = 0; id < OPTION_COUNT; id++) {
        if (headings[id])
            heading = headings[id];
        if (!(option_table[id].commands & command->id))
            continue;
        if (heading)
            printf("\n%s:\n", heading);
        heading = NULL;
        print_option(&option_table[id]);
    }
}
