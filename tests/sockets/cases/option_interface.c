/* What every SCTP option has in common: its default, the sizes and pointers that it accepts,
 * and how an association id chooses where it applies. */
#include "harness.h"

struct option {
    const char *name;
    int number;
    socklen_t size;
    bool varies; /* its value holds ids, times or buffer sizes */
};

#define FIXED(name, type)                                                                          \
    {                                                                                              \
#name, SCTP_##name, sizeof(type), false                                                    \
    }
#define VARYING(name, type)                                                                        \
    {                                                                                              \
#name, SCTP_##name, sizeof(type), true                                                     \
    }

static const struct option options[] = {
    FIXED(RTOINFO, struct sctp_rtoinfo),
    VARYING(ASSOCINFO, struct sctp_assocparams),
    FIXED(INITMSG, struct sctp_initmsg),
    FIXED(NODELAY, int),
    FIXED(AUTOCLOSE, int),
    FIXED(SET_PEER_PRIMARY_ADDR, struct sctp_setpeerprim),
    FIXED(PRIMARY_ADDR, struct sctp_prim),
    FIXED(ADAPTATION_LAYER, struct sctp_setadaptation),
    FIXED(DISABLE_FRAGMENTS, int),
    FIXED(PEER_ADDR_PARAMS, struct sctp_paddrparams),
    FIXED(DEFAULT_SEND_PARAM, struct sctp_sndrcvinfo),
    FIXED(EVENTS, struct sctp_event_subscribe),
    FIXED(I_WANT_MAPPED_V4_ADDR, int),
    FIXED(MAXSEG, struct sctp_assoc_value),
    VARYING(STATUS, struct sctp_status),
    VARYING(GET_PEER_ADDR_INFO, struct sctp_paddrinfo),
    FIXED(DELAYED_SACK, struct sctp_sack_info),
    FIXED(CONTEXT, struct sctp_assoc_value),
    FIXED(FRAGMENT_INTERLEAVE, int),
    FIXED(PARTIAL_DELIVERY_POINT, int),
    FIXED(MAX_BURST, struct sctp_assoc_value),
    FIXED(AUTH_CHUNK, struct sctp_authchunk),
    FIXED(HMAC_IDENT, struct sctp_hmacalgo),
    FIXED(AUTH_KEY, struct sctp_authkey),
    FIXED(AUTH_ACTIVE_KEY, struct sctp_authkeyid),
    FIXED(AUTH_DELETE_KEY, struct sctp_authkeyid),
    FIXED(PEER_AUTH_CHUNKS, struct sctp_authchunks),
    FIXED(LOCAL_AUTH_CHUNKS, struct sctp_authchunks),
    FIXED(GET_ASSOC_NUMBER, int),
    VARYING(GET_ASSOC_ID_LIST, struct sctp_assoc_ids),
    FIXED(AUTO_ASCONF, int),
    FIXED(PEER_ADDR_THLDS, struct sctp_paddrthlds),
    FIXED(RECVRCVINFO, int),
    FIXED(RECVNXTINFO, int),
    FIXED(DEFAULT_SNDINFO, struct sctp_sndinfo),
    FIXED(AUTH_DEACTIVATE_KEY, struct sctp_authkeyid),
    FIXED(REUSE_PORT, int),
    FIXED(PEER_ADDR_THLDS_V2, struct sctp_paddrthlds_v2),
    FIXED(SOCKOPT_BINDX_ADD, struct sockaddr_in),
    FIXED(SOCKOPT_BINDX_REM, struct sockaddr_in),
    FIXED(SOCKOPT_PEELOFF, sctp_peeloff_arg_t),
    FIXED(SOCKOPT_CONNECTX_OLD, struct sockaddr_in),
    FIXED(GET_PEER_ADDRS, struct sockaddr_in),
    FIXED(GET_LOCAL_ADDRS, struct sockaddr_in),
    FIXED(SOCKOPT_CONNECTX, struct sockaddr_in),
    FIXED(SOCKOPT_CONNECTX3, struct sctp_getaddrs_old),
    VARYING(GET_ASSOC_STATS, struct sctp_assoc_stats),
    FIXED(PR_SUPPORTED, struct sctp_assoc_value),
    FIXED(DEFAULT_PRINFO, struct sctp_default_prinfo),
    FIXED(PR_ASSOC_STATUS, struct sctp_prstatus),
    FIXED(PR_STREAM_STATUS, struct sctp_prstatus),
    FIXED(RECONFIG_SUPPORTED, struct sctp_assoc_value),
    FIXED(ENABLE_STREAM_RESET, struct sctp_assoc_value),
    FIXED(RESET_STREAMS, struct sctp_reset_streams),
    FIXED(RESET_ASSOC, sctp_assoc_t),
    FIXED(ADD_STREAMS, struct sctp_add_streams),
    FIXED(SOCKOPT_PEELOFF_FLAGS, sctp_peeloff_flags_arg_t),
    FIXED(STREAM_SCHEDULER, struct sctp_assoc_value),
    FIXED(STREAM_SCHEDULER_VALUE, struct sctp_stream_value),
    FIXED(INTERLEAVING_SUPPORTED, struct sctp_assoc_value),
    FIXED(SENDMSG_CONNECT, int),
    FIXED(EVENT, struct sctp_event),
    FIXED(ASCONF_SUPPORTED, struct sctp_assoc_value),
    FIXED(AUTH_SUPPORTED, struct sctp_assoc_value),
    FIXED(ECN_SUPPORTED, struct sctp_assoc_value),
    FIXED(EXPOSE_PF_STATE, struct sctp_assoc_value),
    FIXED(REMOTE_UDP_ENCAPS_PORT, struct sctp_udpencaps),
    FIXED(PLPMTUD_PROBE_INTERVAL, struct sctp_probeinterval),
    {"unknown", 99, sizeof(int), false},
};

enum { ROOM = 320, EXTRA = 12 };

static void try_get(int fd, int option, socklen_t size, char *outcome, size_t room)
{
    _Alignas(8) char value[ROOM] = {0};
    socklen_t returned = size;
    if (getsockopt(fd, SOL_SCTP, option, value, &returned) < 0)
        snprintf(outcome, room, "%s", error_name(errno));
    else if (returned == size)
        snprintf(outcome, room, "ok");
    else
        snprintf(outcome, room, "ok, size %u", returned);
}

static void try_set(int fd, int option, socklen_t size, char *outcome, size_t room)
{
    static const char zeros[ROOM];
    bool failed = setsockopt(fd, SOL_SCTP, option, zeros, size) < 0;
    snprintf(outcome, room, "%s", failed ? error_name(errno) : "ok");
}

/* Tries every size, and prints those at which the outcome changes. */
static void sweep(const char *title, int fd, const struct option *option,
                  void (*try)(int, int, socklen_t, char *, size_t))
{
    char before[32] = "";
    char outcome[32];
    printf("  %s", title);
    for (socklen_t size = 0; size <= option->size + EXTRA; size++) {
        try(fd, option->number, size, outcome, sizeof outcome);
        if (strcmp(outcome, before) != 0)
            printf(" | from %u: %s", size, outcome);
        memcpy(before, outcome, sizeof before);
    }
    putchar('\n');
}

static void show_value(int fd, const struct option *option)
{
    _Alignas(8) uint32_t words[ROOM / 4] = {0};
    socklen_t size = option->size + 8;
    if (option->varies || getsockopt(fd, SOL_SCTP, option->number, words, &size) < 0)
        return;
    printf("  nonzero words:");
    for (size_t i = 0; i < COUNT(words); i++)
        if (words[i])
            printf(" [%zu]=%#x", i * 4, words[i]);
    putchar('\n');
}

static void probe(const char *title, int fd, const struct option *option)
{
    say("%s", title);
    show_value(fd, option);
    sweep("get", fd, option, try_get);
    sweep("set zeros", fd, option, try_set);
}

static void probe_option(const void *row)
{
    const struct option *option = row;
    struct pair p = {ONE_TO_ONE, LOOPBACK, bound(ONE_TO_ONE, LOOPBACK, SERVER),
                     bound(ONE_TO_ONE, LOOPBACK, CLIENT)};
    int number = option->number;
    socklen_t size = option->size;

    join(&p);
    SHOW(setsockopt(p.server, SOL_SCTP, number, bad_pointer, size));
    SHOW(setsockopt(p.server, SOL_SCTP, number, scratch, (socklen_t)-1));
    SHOW(getsockopt(p.server, SOL_SCTP, number, bad_pointer, &size));
    SHOW(getsockopt(p.server, SOL_SCTP, number, scratch, bad_pointer));
    SHOW(getsockopt(p.server, SOL_SCTP, number, scratch, &(socklen_t){(socklen_t)-1}));
    probe("connected", p.client, option);
    probe("fresh, one-to-many", open4(ONE_TO_MANY), option);
}

/* The same, for the options that an extension switches on. */
static bool needs_extension(const struct option *option)
{
    const char *words[] = {"AUTH",     "HMAC",  "ASCONF",       "RESET",
                           "RECONFIG", "ADD_S", "INTERLEAVING", "PEER_PRIMARY"};
    for (size_t i = 0; i < COUNT(words); i++)
        if (strstr(option->name, words[i]))
            return true;
    return false;
}

AT_START(add_options)
{
    for (const struct option *option = options; option < options + COUNT(options); option++) {
        add_row("option", option->name, "", probe_option, option);
        if (needs_extension(option))
            add_row("option_extended", option->name, EVERY_EXTENSION, probe_option, option);
    }
}
