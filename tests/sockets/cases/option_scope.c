/* Where a setting lands: the socket, one association or all; and which sockets inherit it. */
#include "harness.h"

/* One field of an option's structure, and two values for it that are not the default. */
struct field {
    const char *name;
    int option;
    socklen_t size;
    size_t id_offset, offset, width;
    uint32_t values[2];
    size_t extra_offset; /* of a 16-bit field that must be set as well */
    uint16_t extra;
};

#define FIELD(label, option, type, id, member, ...)                                                \
    {                                                                                              \
        label, SCTP_##option, sizeof(struct type), offsetof(struct type, id),                      \
            offsetof(struct type, member), sizeof((struct type){0}.member), __VA_ARGS__            \
    }
#define VALUE(option, ...)                                                                         \
    FIELD(#option, option, sctp_assoc_value, assoc_id, assoc_value, {__VA_ARGS__})
#define PATH(member, flags, ...)                                                                   \
    FIELD(#member, PEER_ADDR_PARAMS, sctp_paddrparams, spp_assoc_id, member, {__VA_ARGS__},        \
          offsetof(struct sctp_paddrparams, spp_flags), flags)

static const struct field fields[] = {
    FIELD("srto_initial", RTOINFO, sctp_rtoinfo, srto_assoc_id, srto_initial, {2000, 4000}),
    FIELD("srto_max", RTOINFO, sctp_rtoinfo, srto_assoc_id, srto_max, {20000, 40000}),
    FIELD("srto_min", RTOINFO, sctp_rtoinfo, srto_assoc_id, srto_min, {500, 700}),
    FIELD("sasoc_asocmaxrxt", ASSOCINFO, sctp_assocparams, sasoc_assoc_id, sasoc_asocmaxrxt,
          {3, 4}),
    FIELD("sasoc_cookie_life", ASSOCINFO, sctp_assocparams, sasoc_assoc_id, sasoc_cookie_life,
          {20000, 30000}),
    PATH(spp_hbinterval, SPP_HB_ENABLE, 10000, 20000),
    PATH(spp_pathmaxrxt, 0, 2, 3),
    PATH(spp_pathmtu, SPP_PMTUD_DISABLE, 1000, 1200),
    PATH(spp_sackdelay, SPP_SACKDELAY_ENABLE, 100, 300),
    PATH(spp_dscp, SPP_DSCP, 0x20, 0x40),
    FIELD("sinfo_ppid", DEFAULT_SEND_PARAM, sctp_sndrcvinfo, sinfo_assoc_id, sinfo_ppid, {7, 8}),
    FIELD("snd_sid", DEFAULT_SNDINFO, sctp_sndinfo, snd_assoc_id, snd_sid, {2, 3}),
    FIELD("sack_delay", DELAYED_SACK, sctp_sack_info, sack_assoc_id, sack_delay, {100, 300}),
    FIELD("sack_freq", DELAYED_SACK, sctp_sack_info, sack_assoc_id, sack_freq, {3, 4}),
    FIELD("pr_value", DEFAULT_PRINFO, sctp_default_prinfo, pr_assoc_id, pr_value, {7, 8},
          offsetof(struct sctp_default_prinfo, pr_policy), SCTP_PR_SCTP_RTX),
    FIELD("se_on", EVENT, sctp_event, se_assoc_id, se_on, {1, 0},
          offsetof(struct sctp_event, se_type), SCTP_SHUTDOWN_EVENT),
    FIELD("spt_pathmaxrxt", PEER_ADDR_THLDS, sctp_paddrthlds, spt_assoc_id, spt_pathmaxrxt, {2, 3}),
    FIELD("spt_pathpfthld", PEER_ADDR_THLDS, sctp_paddrthlds, spt_assoc_id, spt_pathpfthld, {2, 3}),
    FIELD("spt_pathcpthld", PEER_ADDR_THLDS_V2, sctp_paddrthlds_v2, spt_assoc_id, spt_pathcpthld,
          {2, 3}),
    FIELD("spi_interval", PLPMTUD_PROBE_INTERVAL, sctp_probeinterval, spi_assoc_id, spi_interval,
          {5000, 6000}),
    FIELD("stream_value", STREAM_SCHEDULER_VALUE, sctp_stream_value, assoc_id, stream_value,
          {2, 3}),
    VALUE(MAXSEG, 600, 800),
    VALUE(CONTEXT, 7, 8),
    VALUE(MAX_BURST, 7, 8),
    VALUE(ENABLE_STREAM_RESET, 1, 6),
    VALUE(STREAM_SCHEDULER, SCTP_SS_PRIO, SCTP_SS_RR),
    VALUE(EXPOSE_PF_STATE, 1, 2),
    VALUE(PR_SUPPORTED, 0, 1),
    VALUE(ECN_SUPPORTED, 0, 1),
    VALUE(RECONFIG_SUPPORTED, 1, 0),
    VALUE(ASCONF_SUPPORTED, 1, 0),
    VALUE(AUTH_SUPPORTED, 1, 0),
};

struct value {
    _Alignas(8) char bytes[256];
};

static struct value addressed(const struct field *field, sctp_assoc_t id)
{
    struct value value = {0};
    memcpy(value.bytes + field->extra_offset, &field->extra, sizeof field->extra);
    memcpy(value.bytes + field->id_offset, &id, sizeof id);
    return value;
}

static const char *write_field(int fd, const struct field *field, sctp_assoc_t id, int which)
{
    struct value value = addressed(field, id);
    uint32_t little_endian = htole32(field->values[which]);
    memcpy(value.bytes + field->offset, &little_endian, field->width);
    bool failed = setsockopt(fd, SOL_SCTP, field->option, value.bytes, field->size) < 0;
    return failed ? error_name(errno) : "ok";
}

static void print_field(const char *title, int fd, const struct field *field, sctp_assoc_t id)
{
    struct value value = addressed(field, id);
    uint32_t number = 0;
    if (getsockopt(fd, SOL_SCTP, field->option, value.bytes, &(socklen_t){field->size}) < 0) {
        printf(" %s %s;", title, error_name(errno));
        return;
    }
    memcpy(&number, value.bytes + field->offset, field->width);
    printf(" %s %u;", title, le32toh(number));
}

/* Returns a new association's id on the server. */
static sctp_assoc_t gain_association(int server)
{
    int before = association_count(server);
    MUST(connect_to(open4(ONE_TO_ONE), LOOPBACK, SERVER));
    UNTIL(association_count(server) > before);
    return newest_association(server);
}

static void show_one_to_many(const struct field *field)
{
    static const char *const titles[] = {"future", "current", "all", "first", "no such id"};
    int fd = listening(ONE_TO_MANY, LOOPBACK, SERVER);
    sctp_assoc_t first = gain_association(fd);
    sctp_assoc_t second = gain_association(fd);
    sctp_assoc_t ids[] = {SCTP_FUTURE_ASSOC, SCTP_CURRENT_ASSOC, SCTP_ALL_ASSOC, first, NO_SUCH_ID};

    for (size_t i = 0; i < COUNT(ids); i++) {
        printf("set for %s: %s;", titles[i], write_field(fd, field, ids[i], i == 1 || i == 3));
        print_field("itself", fd, field, ids[i]);
        print_field("socket", fd, field, SCTP_FUTURE_ASSOC);
        print_field("first", fd, field, first);
        print_field("second", fd, field, second);
        putchar('\n');
    }
    printf("later:");
    print_field("new association", fd, field, gain_association(fd));
    print_field("first, peeled off", MUST(sctp_peeloff(fd, first)), field, 0);
    putchar('\n');
}

static void show_one_to_one(const struct field *field)
{
    int listener = listening(ONE_TO_ONE, LOOPBACK, OTHER);
    int client = open4(ONE_TO_ONE);
    printf("set on a listener: %s;", write_field(listener, field, NO_SUCH_ID, 0));
    printf(" on a client: %s;", write_field(client, field, 0, 0));
    MUST(connect_to(client, LOOPBACK, OTHER));
    int server = accept_next(listener);
    print_field("client", client, field, 0);
    print_field("accepted", server, field, 0);
    printf("\nset on the accepted: %s;", write_field(server, field, NO_SUCH_ID, 1));
    print_field("accepted", server, field, NO_SUCH_ID);
    print_field("listener", listener, field, 0);
    putchar('\n');
}

static void show_scope(const void *row)
{
    show_one_to_many(row);
    show_one_to_one(row);
}

AT_START(add_fields)
{
    for (size_t i = 0; i < COUNT(fields); i++) {
        bool needs_auth = fields[i].option == SCTP_ASCONF_SUPPORTED;
        add_row("scope", fields[i].name, needs_auth ? "auth_enable=1" : "", show_scope, &fields[i]);
    }
}

CASE(scope_of_plain_numbers)
{
    static const int options[] = {SCTP_NODELAY,
                                  SCTP_DISABLE_FRAGMENTS,
                                  SCTP_I_WANT_MAPPED_V4_ADDR,
                                  SCTP_RECVRCVINFO,
                                  SCTP_FRAGMENT_INTERLEAVE,
                                  SCTP_RECVNXTINFO,
                                  SCTP_REUSE_PORT,
                                  SCTP_PARTIAL_DELIVERY_POINT,
                                  SCTP_ADAPTATION_LAYER,
                                  SCTP_MAX_BURST,
                                  SCTP_MAXSEG};
    int listener = open4(ONE_TO_ONE);
    for (size_t i = 0; i < COUNT(options); i++)
        MUST(set_int(listener, options[i], 600));
    MUST(bind_to(listener, LOOPBACK, SERVER));
    MUST(listen(listener, 1));
    MUST(connect_to(open4(ONE_TO_ONE), LOOPBACK, SERVER));
    int server = accept_next(listener);
    for (size_t i = 0; i < COUNT(options); i++)
        say("option %d: listener %d, accepted %d", options[i], get_int(listener, options[i]),
            get_int(server, options[i]));
}
