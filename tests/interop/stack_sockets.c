/* The peer on a one-to-many socket of RFC 6458. It is built once for Linux and once for usrsctp. */
#include "peer.h"

#ifdef ON_USRSCTP
#include "sockets_usrsctp.h"
#else
#include "sockets_linux.h"
#endif

#include <arpa/inet.h>
#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Room to send wakes nobody, so a blocked send is tried again this often. */
enum { TURN_MS = 10 };

typedef union any_address {
    struct sockaddr any;
    struct sockaddr_in v4;
    struct sockaddr_in6 v6;
    struct sockaddr_storage storage;
} any_address;

static api_socket sock;
static int wake = -1;
static sctp_assoc_t assoc; /* SCTP_FUTURE_ASSOC until there is one */
static uint32_t local_port;

static outcome result(ssize_t status)
{
    return status < 0 ? strerror(errno) : NULL;
}

static outcome set(int option, const void *value, size_t size)
{
    return result(api_setsockopt(sock, IPPROTO_SCTP, option, value, (socklen_t)size));
}

#define SET(option, type, ...) set(option, &(type){__VA_ARGS__}, sizeof(type))

static outcome set_value(int option, uint32_t value)
{
    return SET(option, struct sctp_assoc_value, .assoc_value = value);
}

static void must(outcome error)
{
    if (error) {
        printf("error %s\n", error);
        exit(1);
    }
}

static any_address parse(const char *text, uint32_t port)
{
    any_address address = {.storage = {0}};
    if (inet_pton(AF_INET, text, &address.v4.sin_addr) == 1) {
        address.v4.sin_family = AF_INET;
        address.v4.sin_port = htons((uint16_t)port);
    } else {
        inet_pton(AF_INET6, text, &address.v6.sin6_addr);
        address.v6.sin6_family = AF_INET6;
        address.v6.sin6_port = htons((uint16_t)port);
    }
    return address;
}

static socklen_t size_of(const any_address *address)
{
    return address->any.sa_family == AF_INET ? sizeof address->v4 : sizeof address->v6;
}

/* Prints a space and a socket address that may be unaligned, and returns its size. */
static size_t print_address(const void *packed)
{
    any_address address;
    char text[INET6_ADDRSTRLEN];

    memcpy(&address, packed, sizeof address.v4);
    memcpy(&address, packed, size_of(&address));
    if (address.any.sa_family == AF_INET)
        printf(" %s", inet_ntop(AF_INET, &address.v4.sin_addr, text, sizeof text));
    else
        printf(" %s", inet_ntop(AF_INET6, &address.v6.sin6_addr, text, sizeof text));
    return size_of(&address);
}

static void report_change(const struct sctp_assoc_change *change)
{
    assoc = change->sac_assoc_id;
    if (change->sac_state == SCTP_COMM_UP)
        printf("up\n");
    else if (change->sac_state == SCTP_RESTART)
        printf("restarted\n");
    else
        printf("closed %s\n", change->sac_state == SCTP_SHUTDOWN_COMP ? "gracefully" : "lost");
}

static void report_stream_reset(const struct sctp_stream_reset_event *event)
{
    report_reset(event->strreset_flags & SCTP_STREAM_RESET_INCOMING_SSN,
                 !(event->strreset_flags & (SCTP_STREAM_RESET_DENIED | SCTP_STREAM_RESET_FAILED)),
                 event->strreset_stream_list,
                 (event->strreset_length - sizeof *event) / sizeof(uint16_t));
}

static void report(const union sctp_notification *note)
{
    const char *verdict = note->sn_header.sn_flags ? "refused" : "done";

    switch (note->sn_header.sn_type) {
    case SCTP_ASSOC_CHANGE:
        report_change(&note->sn_assoc_change);
        break;
    case SCTP_PEER_ADDR_CHANGE:
        if (note->sn_paddr_change.spc_state == SCTP_ADDR_CONFIRMED) {
            printf("confirmed");
            print_address((const char *)note + offsetof(struct sctp_paddr_change, spc_aaddr));
            printf("\n");
        }
        break;
    case SCTP_REMOTE_ERROR:
        printf("peer-error %u\n", note->sn_remote_error.sre_error);
        break;
    case SCTP_ADAPTATION_INDICATION:
        printf("adaptation %u\n", note->sn_adaptation_event.sai_adaptation_ind);
        break;
    case SCTP_STREAM_RESET_EVENT:
        report_stream_reset(&note->sn_strreset_event);
        break;
    case SCTP_ASSOC_RESET_EVENT:
        printf("tsn-reset %s\n", verdict);
        break;
    case SCTP_STREAM_CHANGE_EVENT:
        printf("streams %s\n", verdict);
        break;
    default:
        break;
    }
}

static bool receive(void)
{
    static _Alignas(union sctp_notification) uint8_t buffer[1 << 16];
    struct sctp_rcvinfo info = {0};
    int flags = 0;

    ssize_t size = api_receive(sock, buffer, sizeof buffer, &info, &flags);
    if (size <= 0)
        return false;
    if (flags & MSG_NOTIFICATION)
        report((const union sctp_notification *)buffer);
    else
        report_piece(&(peer_message){.data = buffer,
                                     .size = (size_t)size,
                                     .ppid = ntohl(info.rcv_ppid),
                                     .stream = info.rcv_sid,
                                     .unordered = info.rcv_flags & SCTP_UNORDERED,
                                     .sequence = info.rcv_ssn,
                                     .last = flags & MSG_EOR});
    return true;
}

bool stack_turn(void)
{
    struct pollfd waits[] = {{STDIN_FILENO, POLLIN, 0}, {wake, POLLIN, 0}};

    poll(waits, 2, TURN_MS);
    if (wake >= 0) {
        api_woken(wake);
        while (receive())
            continue;
    }
    return waits[0].revents != 0;
}

void stack_stop(void)
{
    /* Abort, so that the kernel does not go on retransmitting into later cases. */
    struct linger at_once = {.l_onoff = 1};
    if (wake >= 0)
        api_setsockopt(sock, SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
}

static void subscribe(void)
{
    static const uint16_t types[] = {SCTP_ASSOC_CHANGE,         SCTP_PEER_ADDR_CHANGE,
                                     SCTP_REMOTE_ERROR,         SCTP_STREAM_RESET_EVENT,
                                     SCTP_ASSOC_RESET_EVENT,    SCTP_STREAM_CHANGE_EVENT,
                                     SCTP_ADAPTATION_INDICATION};

    for (size_t i = 0; i < sizeof types / sizeof *types; i++)
        must(SET(SCTP_EVENT, struct sctp_event, .se_type = types[i], .se_on = 1));
    must(SET(SCTP_RECVRCVINFO, int, 1));
}

static void tune(void)
{
    int bytes = BUFFER_BYTES;

    must(result(api_setsockopt(sock, SOL_SOCKET, API_SEND_BUFFER, &bytes, sizeof bytes)));
    must(result(api_setsockopt(sock, SOL_SOCKET, API_RECEIVE_BUFFER, &bytes, sizeof bytes)));
    must(SET(SCTP_NODELAY, int, 1));
    must(SET(SCTP_INITMSG, struct sctp_initmsg, .sinit_num_ostreams = STREAMS_OUT,
             .sinit_max_instreams = MAX_STREAMS_IN, .sinit_max_attempts = MAX_RETRANSMITS,
             .sinit_max_init_timeo = RTO_MAX_MS));
    must(SET(SCTP_RTOINFO, struct sctp_rtoinfo, .srto_initial = RTO_MIN_MS, .srto_min = RTO_MIN_MS,
             .srto_max = RTO_MAX_MS));
    must(SET(SCTP_DELAYED_SACK, struct sctp_sack_info, .sack_delay = SACK_DELAY_MS));
    must(SET(SCTP_ASSOCINFO, struct sctp_assocparams, .sasoc_asocmaxrxt = MAX_RETRANSMITS));
}

static outcome rebind(const char *text, int change)
{
    any_address address = parse(text, local_port);
    return result(api_bindx(sock, &address.any, 1, change));
}

outcome stack_open(const arguments *args)
{
    uint16_t udp_port = (uint16_t)args->number[0];
    sa_family_t family = parse(args->text[2], 0).any.sa_family;

    local_port = args->number[1];
    sock = api_open(family, udp_port, &wake);
    subscribe();
    tune();
    if (family == AF_INET6)
        must(SET(SCTP_I_WANT_MAPPED_V4_ADDR, int, 0));
    must(SET(SCTP_REMOTE_UDP_ENCAPS_PORT, struct sctp_udpencaps, .sue_address.ss_family = family,
             .sue_port = htons(udp_port)));
    for (size_t i = 2; i < args->count; i++)
        must(rebind(args->text[i], SCTP_BINDX_ADD_ADDR));
    return NULL;
}

outcome stack_listen(const arguments *args)
{
    return result(api_listen(sock, 4));
}

outcome stack_connect(const arguments *args)
{
    any_address address = parse(args->text[1], args->number[0]);
    int status = api_connect(sock, &address.any, size_of(&address));
    return status < 0 && errno == EINPROGRESS ? NULL : result(status);
}

outcome stack_send(const peer_message *message)
{
    static const uint16_t policies[] = {SCTP_PR_SCTP_NONE, SCTP_PR_SCTP_TTL, SCTP_PR_SCTP_RTX};
    struct sctp_sendv_spa info = {
        .sendv_flags = SCTP_SEND_SNDINFO_VALID | SCTP_SEND_PRINFO_VALID,
        .sendv_sndinfo = {.snd_sid = message->stream,
                          .snd_flags = message->unordered ? SCTP_UNORDERED : 0,
                          .snd_ppid = htonl(message->ppid),
                          .snd_assoc_id = assoc},
        .sendv_prinfo = {.pr_policy = policies[message->policy], .pr_value = message->limit}};

    ssize_t status = api_send(sock, message->data, message->size, &info);
    return status < 0 && errno == EAGAIN ? try_again : result(status);
}

static outcome end_association(uint16_t how, const char *reason)
{
    struct sctp_sendv_spa info = {.sendv_flags = SCTP_SEND_SNDINFO_VALID,
                                  .sendv_sndinfo = {.snd_flags = how, .snd_assoc_id = assoc}};
    return result(api_send(sock, reason, strlen(reason), &info));
}

outcome stack_shutdown(const arguments *args)
{
    return end_association(SCTP_EOF, "");
}

outcome stack_abort(const arguments *args)
{
    return end_association(SCTP_ABORT, "why");
}

outcome stack_status(const arguments *args)
{
    struct sctp_status status = {.sstat_assoc_id = assoc};
    socklen_t size = sizeof status;
    struct sockaddr *peers = NULL;

    if (api_getsockopt(sock, IPPROTO_SCTP, SCTP_STATUS, &status, &size) < 0)
        return strerror(errno);
    printf("status %u %u", status.sstat_outstrms, status.sstat_instrms);
    print_address((char *)&status + offsetof(struct sctp_status, sstat_primary.spinfo_address));
    int count = api_getpaddrs(sock, assoc, &peers);
    for (const char *peer = (const char *)peers; count > 0; count--)
        peer += print_address(peer);
    printf("\n");
    api_freepaddrs(peers);
    return NULL;
}

outcome stack_no_auth(const arguments *args)
{
    must(set_value(SCTP_ASCONF_SUPPORTED, 0));
    return set_value(SCTP_AUTH_SUPPORTED, 0);
}

outcome stack_interleave(const arguments *args)
{
    must(SET(SCTP_FRAGMENT_INTERLEAVE, int, 2));
    must(set_value(API_SCHEDULER, API_ROUND_ROBIN));
    return set_value(SCTP_INTERLEAVING_SUPPORTED, 1);
}

outcome stack_adaptation(const arguments *args)
{
    return SET(SCTP_ADAPTATION_LAYER, struct sctp_setadaptation, args->number[0]);
}

/* Room for an option that ends in an array. */
static void *scratch(void)
{
    static _Alignas(uint64_t) uint8_t room[512];
    return memset(room, 0, sizeof room);
}

outcome stack_hmacs(const arguments *args)
{
    struct sctp_hmacalgo *list = scratch();
    list->shmac_number_of_idents = (uint32_t)args->count;
    for (size_t i = 0; i < args->count; i++)
        list->shmac_idents[i] = (uint16_t)args->number[i];
    return set(SCTP_HMAC_IDENT, list, sizeof *list + args->count * sizeof(uint16_t));
}

outcome stack_require_auth(const arguments *args)
{
    return SET(SCTP_AUTH_CHUNK, struct sctp_authchunk, (uint8_t)args->number[0]);
}

outcome stack_key(const arguments *args)
{
    struct sctp_authkey *key = scratch();
    key->sca_assoc_id = assoc;
    key->sca_keynumber = (uint16_t)args->number[0];
    key->sca_keylength = (uint16_t)strlen(args->text[1]);
    memcpy(key->sca_key, args->text[1], key->sca_keylength);
    return set(SCTP_AUTH_KEY, key, sizeof *key + key->sca_keylength);
}

outcome stack_activate_key(const arguments *args)
{
    return SET(SCTP_AUTH_ACTIVE_KEY, struct sctp_authkeyid, assoc, (uint16_t)args->number[0]);
}

outcome stack_delete_key(const arguments *args)
{
    return SET(SCTP_AUTH_DELETE_KEY, struct sctp_authkeyid, assoc, (uint16_t)args->number[0]);
}

outcome stack_add(const arguments *args)
{
    return rebind(args->text[0], SCTP_BINDX_ADD_ADDR);
}

outcome stack_delete(const arguments *args)
{
    return rebind(args->text[0], SCTP_BINDX_REM_ADDR);
}

outcome stack_peer_primary(const arguments *args)
{
    return SET(SCTP_SET_PEER_PRIMARY_ADDR, struct sctp_setpeerprim, .sspp_assoc_id = assoc,
               .sspp_addr = parse(args->text[0], local_port).storage);
}

outcome stack_allow(const arguments *args)
{
    return set_value(SCTP_ENABLE_STREAM_RESET, SCTP_ENABLE_RESET_STREAM_REQ |
                                                   SCTP_ENABLE_RESET_ASSOC_REQ |
                                                   SCTP_ENABLE_CHANGE_ASSOC_REQ);
}

/* These stacks take a request only when no other is open and the streams' queues are empty. */
static outcome when_free(outcome error)
{
    bool busy = errno == EAGAIN || errno == EINPROGRESS || errno == EALREADY || errno == EBUSY;
    return error && busy ? try_again : error;
}

outcome stack_reset(const arguments *args)
{
    struct sctp_reset_streams *reset = scratch();
    reset->srs_assoc_id = assoc;
    reset->srs_flags = (uint16_t)((args->number[0] ? SCTP_STREAM_RESET_OUTGOING : 0) |
                                  (args->number[1] ? SCTP_STREAM_RESET_INCOMING : 0));
    for (size_t i = 2; i < args->count; i++)
        reset->srs_stream_list[reset->srs_number_streams++] = (uint16_t)args->number[i];
    size_t size = sizeof *reset + reset->srs_number_streams * sizeof(uint16_t);
    return when_free(set(SCTP_RESET_STREAMS, reset, size));
}

outcome stack_reset_tsn(const arguments *args)
{
    return when_free(set(SCTP_RESET_ASSOC, &assoc, sizeof assoc));
}

outcome stack_add_streams(const arguments *args)
{
    return when_free(SET(SCTP_ADD_STREAMS, struct sctp_add_streams, .sas_assoc_id = assoc,
                         .sas_outstrms = (uint16_t)args->number[0],
                         .sas_instrms = (uint16_t)args->number[1]));
}
