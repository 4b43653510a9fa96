/* The peer on plait's public API and its driver. */
#include "peer.h"

#include <plait/io.h>

#include <arpa/inet.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static plait_io *io;
static plait_endpoint *endpoint;
static plait_assoc assoc; /* PLAIT_ENDPOINT until there is one */
static plait_settings settings;

static outcome result(plait_error error)
{
    if (error == PLAIT_ERR_AGAIN)
        return try_again;
    return error ? plait_strerror(error) : NULL;
}

static void must(plait_error error)
{
    if (error) {
        fprintf(stderr, "%s\n", plait_strerror(error));
        exit(1);
    }
}

static plait_address parse(const char *text, uint32_t port)
{
    bool ipv6 = strchr(text, ':') != NULL;
    plait_address address = {.family = ipv6 ? PLAIT_FAMILY_IPV6 : PLAIT_FAMILY_IPV4,
                             .port = (uint16_t)port};
    inet_pton(ipv6 ? AF_INET6 : AF_INET, text, address.ip);
    return address;
}

static const char *verdict(const plait_event *event)
{
    return event->error ? "refused" : "done";
}

static void report_message(const plait_message *message)
{
    report_piece(&(peer_message){.data = message->data,
                                 .size = message->size,
                                 .ppid = message->ppid,
                                 .stream = message->stream,
                                 .unordered = message->unordered,
                                 .sequence = message->sequence,
                                 .last = message->last});
}

static void report(const plait_event *event)
{
    char text[PLAIT_ADDRESS_TEXT_SIZE];

    switch (event->type) {
    case PLAIT_EVENT_MESSAGE:
        report_message(&event->as.message);
        break;
    case PLAIT_EVENT_UP:
        assoc = event->assoc;
        printf("up\n");
        break;
    case PLAIT_EVENT_RESTARTED:
        printf("restarted\n");
        break;
    case PLAIT_EVENT_CLOSED:
        printf("closed %s %s\n", event->error ? "lost" : "gracefully",
               plait_strerror(event->error));
        break;
    case PLAIT_EVENT_PATH:
        if (event->as.path.change == PLAIT_PATH_CONFIRMED)
            printf("confirmed %s\n", plait_io_format(&event->as.path.address, text));
        break;
    case PLAIT_EVENT_PEER_ERROR:
        printf("peer-error %u\n", event->as.cause.code);
        break;
    case PLAIT_EVENT_ADAPTATION:
        printf("adaptation %u\n", event->as.adaptation);
        break;
    case PLAIT_EVENT_ADDRESS_RESULT:
        printf("address %s %s\n", plait_io_format(&event->as.request.address, text),
               verdict(event));
        break;
    case PLAIT_EVENT_STREAM_RESET:
        report_reset(event->as.reset.incoming, !event->error, event->as.reset.streams,
                     event->as.reset.count);
        break;
    case PLAIT_EVENT_TSN_RESET:
        printf("tsn-reset %s\n", verdict(event));
        break;
    case PLAIT_EVENT_STREAMS_ADDED:
        printf("streams %s\n", verdict(event));
        break;
    default:
        break;
    }
}

bool stack_turn(void)
{
    struct pollfd waits[] = {{STDIN_FILENO, POLLIN, 0}, {io ? plait_io_fd(io) : -1, POLLIN, 0}};

    if (io)
        must(plait_io_flush(io));
    poll(waits, 2, io ? plait_io_timeout_ms(io) : -1);
    if (io)
        must(plait_io_receive(io));
    for (const plait_event *event; endpoint && (event = plait_next_event(endpoint));)
        report(event);
    return waits[0].revents != 0;
}

void stack_stop(void)
{
    plait_io_free(io);
}

static outcome apply_settings(void)
{
    return result(plait_set_settings(endpoint, PLAIT_ENDPOINT, &settings));
}

outcome stack_open(const arguments *args)
{
    uint16_t udp_port = (uint16_t)args->number[0];
    plait_io_config transport = {.raw = !udp_port, .udp_port = udp_port, .peer_udp_port = udp_port};
    plait_config config = {.port = (uint16_t)args->number[1]};
    plait_address addresses[MAX_WORDS];
    plait_io_binding binding = {.addresses = addresses, .count = args->count - 2};

    for (size_t i = 0; i < binding.count; i++)
        addresses[i] = parse(args->text[i + 2], 0);
    must(plait_io_new(&transport, &io));
    must(plait_io_open(io, &config, &binding, &endpoint));
    must(plait_get_settings(endpoint, PLAIT_ENDPOINT, &settings));
    settings.streams_out = STREAMS_OUT;
    settings.max_streams_in = MAX_STREAMS_IN;
    settings.rto_initial_ms = settings.rto_min_ms = RTO_MIN_MS;
    settings.rto_max_ms = RTO_MAX_MS;
    settings.sack_delay_ms = SACK_DELAY_MS;
    settings.max_retransmits = settings.max_init_retransmits = MAX_RETRANSMITS;
    return apply_settings();
}

outcome stack_listen(const arguments *args)
{
    plait_listen(endpoint, true);
    return NULL;
}

outcome stack_connect(const arguments *args)
{
    plait_address address = parse(args->text[1], args->number[0]);
    return result(plait_io_connect(io, endpoint, &address, 1, &assoc));
}

outcome stack_send(const peer_message *message)
{
    static const plait_policy policies[] = {PLAIT_POLICY_RELIABLE, PLAIT_POLICY_LIFETIME,
                                            PLAIT_POLICY_RETRANSMITS};
    plait_send_options options = {.stream = message->stream,
                                  .flags = message->unordered ? PLAIT_SEND_UNORDERED : 0,
                                  .ppid = message->ppid,
                                  .policy = policies[message->policy],
                                  .limit = message->limit};
    return result(plait_send(endpoint, assoc, &options, message->data, message->size));
}

outcome stack_shutdown(const arguments *args)
{
    return result(plait_shutdown(endpoint, assoc));
}

outcome stack_abort(const arguments *args)
{
    return result(plait_abort(endpoint, assoc, "why", 3));
}

outcome stack_status(const arguments *args)
{
    plait_status status = {0};
    plait_address peers[MAX_WORDS];
    size_t count = MAX_WORDS;
    char text[PLAIT_ADDRESS_TEXT_SIZE];

    plait_error error = plait_get_status(endpoint, assoc, &status);
    if (!error)
        error = plait_get_peer_addresses(endpoint, assoc, peers, &count);
    if (error)
        return result(error);
    printf("status %u %u %s", status.streams_out, status.streams_in,
           plait_io_format(&status.primary, text));
    for (size_t i = 0; i < count && i < MAX_WORDS; i++)
        printf(" %s", plait_io_format(&peers[i], text));
    printf("\n");
    return NULL;
}

outcome stack_no_auth(const arguments *args)
{
    settings.extensions &= ~(uint32_t)(PLAIT_EXT_AUTH | PLAIT_EXT_ASCONF);
    return apply_settings();
}

outcome stack_interleave(const arguments *args)
{
    settings.extensions |= PLAIT_EXT_INTERLEAVING;
    settings.scheduler = PLAIT_SCHEDULER_ROUND_ROBIN;
    return apply_settings();
}

outcome stack_adaptation(const arguments *args)
{
    settings.send_adaptation = true;
    settings.adaptation = args->number[0];
    return apply_settings();
}

outcome stack_hmacs(const arguments *args)
{
    settings.hmacs[0] = (uint16_t)args->number[0];
    settings.hmacs[1] = (uint16_t)args->number[1];
    return apply_settings();
}

outcome stack_require_auth(const arguments *args)
{
    uint8_t type = (uint8_t)args->number[0];
    settings.auth_chunks[type / 8] |= (uint8_t)(1U << (type % 8));
    return apply_settings();
}

outcome stack_key(const arguments *args)
{
    const char *key = args->text[1];
    return result(plait_set_key(endpoint, assoc, (uint16_t)args->number[0], key, strlen(key)));
}

outcome stack_activate_key(const arguments *args)
{
    return result(plait_activate_key(endpoint, assoc, (uint16_t)args->number[0]));
}

outcome stack_delete_key(const arguments *args)
{
    return result(plait_delete_key(endpoint, assoc, (uint16_t)args->number[0]));
}

/* A word after the address makes the change the endpoint's, as it always is with sockets. */
static plait_assoc scope(const arguments *args)
{
    return args->count > 1 ? PLAIT_ENDPOINT : assoc;
}

outcome stack_add(const arguments *args)
{
    plait_address address = parse(args->text[0], 0);
    return result(plait_add_address(endpoint, scope(args), &address));
}

outcome stack_delete(const arguments *args)
{
    plait_address address = parse(args->text[0], 0);
    return result(plait_delete_address(endpoint, scope(args), &address));
}

outcome stack_peer_primary(const arguments *args)
{
    plait_address address = parse(args->text[0], 0);
    return result(plait_set_peer_primary(endpoint, assoc, &address));
}

outcome stack_allow(const arguments *args)
{
    settings.allow |= PLAIT_ALLOW_STREAM_RESET | PLAIT_ALLOW_TSN_RESET | PLAIT_ALLOW_ADD_STREAMS;
    return apply_settings();
}

outcome stack_reset(const arguments *args)
{
    uint16_t streams[MAX_WORDS];
    unsigned directions = (args->number[0] ? PLAIT_RESET_OUTGOING : 0U) |
                          (args->number[1] ? PLAIT_RESET_INCOMING : 0U);
    for (size_t i = 2; i < args->count; i++)
        streams[i - 2] = (uint16_t)args->number[i];
    return result(plait_reset_streams(endpoint, assoc, directions, streams, args->count - 2));
}

outcome stack_reset_tsn(const arguments *args)
{
    return result(plait_reset_tsn(endpoint, assoc));
}

outcome stack_add_streams(const arguments *args)
{
    const uint32_t *more = args->number;
    return result(plait_add_streams(endpoint, assoc, (uint16_t)more[0], (uint16_t)more[1]));
}
