#include "session.h"

#include "configure.h"
#include "console.h"
#include "control.h"
#include "describe.h"
#include "interrupt.h"
#include "pcap.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

enum { POLL_DRIVER, POLL_INTERRUPT, POLL_CONTROL, OWN_POLLS };

/* ---- Opening and closing ---- */

static const char *driver_error(plait_error error)
{
    return error == PLAIT_ERR_SYSTEM ? strerror(errno) : plait_strerror(error);
}

static bool create_file(const char *path, FILE **file)
{
    *file = fopen(path, "we");
    return *file || complain("cannot write %s: %s", path, strerror(errno));
}

static bool close_file(const char *path, FILE *file)
{
    if (!file || file == stderr)
        return true;
    bool damaged = ferror(file);
    if (fclose(file) != 0)
        return complain("cannot write %s: %s", path, strerror(errno));
    return !damaged || complain("cannot write all of %s", path);
}

static bool open_files(session *s)
{
    const char *events = s->options->text[OPT_EVENTS];
    const char *pcap = s->options->text[OPT_PCAP];
    const char *control = s->options->text[OPT_CONTROL];
    if (events && strcmp(events, "-") == 0)
        s->events = stderr;
    else if (events && !create_file(events, &s->events))
        return false;
    if (pcap && !create_file(pcap, &s->pcap))
        return false;
    if (s->pcap)
        pcap_begin(s->pcap);
    return !control || line_reader_open(&s->control, control) ||
           complain("cannot read commands from %s: %s", control, strerror(errno));
}

static plait_io_config driver_config(const session *s)
{
    const options *o = s->options;
    bool well_known = o->command == COMMAND_LISTEN && !o->given[OPT_RAW];
    return (plait_io_config){
        .struct_size = sizeof(plait_io_config),
        .raw = o->given[OPT_RAW],
        .udp_port = (uint16_t)option_or(o, OPT_UDP_PORT, well_known ? PLAIT_UDP_PORT : 0),
        .peer_udp_port = (uint16_t)o->number[OPT_PEER_UDP_PORT],
        .disable = (o->given[OPT_NO_GSO] ? PLAIT_IO_GSO : 0U) |
                   (o->given[OPT_NO_GRO] ? PLAIT_IO_GRO : 0U) |
                   (o->given[OPT_NO_MMSG] ? PLAIT_IO_MMSG : 0U),
        .tap = s->pcap ? pcap_record : NULL,
        .tap_context = s->pcap,
    };
}

static bool open_driver(session *s)
{
    plait_io_config config = driver_config(s);
    plait_error error = plait_io_new(&config, &s->io);
    if (error == PLAIT_ERR_PERMISSION && config.raw)
        return complain("--raw needs CAP_NET_RAW; run as root, or leave it out to use UDP");
    if (error == PLAIT_ERR_PERMISSION)
        return complain("UDP port %u needs CAP_NET_BIND_SERVICE; choose another with --udp-port",
                        config.udp_port);
    if (error == PLAIT_ERR_ADDRESS_IN_USE)
        return complain("UDP port %u is in use; choose another with --udp-port", config.udp_port);
    return !error || complain("cannot open a socket: %s", driver_error(error));
}

static bool open_endpoint(session *s)
{
    const options *o = s->options;
    plait_config config = {
        .struct_size = sizeof config,
        .port = o->local_port,
        .max_associations = (uint32_t)o->number[OPT_MAX_ASSOCIATIONS],
    };
    plait_io_binding binding = {
        .struct_size = sizeof binding,
        .addresses = o->local.addresses,
        .count = o->local.count,
        .fixed = o->given[OPT_NO_FOLLOW],
    };
    plait_error error = plait_io_open(s->io, &config, &binding, &s->endpoint);
    if (error == PLAIT_ERR_ADDRESS_IN_USE)
        return complain("SCTP port %u is in use by another plait process", config.port);
    if (error == PLAIT_ERR_ADDRESS)
        return complain("cannot bind to %s: not an address of this host; see 'ip address'",
                        o->given[OPT_BIND] ? o->text[OPT_BIND] : o->target);
    return !error || complain("cannot open the endpoint: %s", driver_error(error));
}

bool session_open(session *s, const options *o)
{
    *s = (session){.options = o, .start = plait_io_now(), .control.fd = -1};
    s->now = s->start;
    return interrupt_catch() && open_files(s) && open_driver(s) && open_endpoint(s) &&
           configure_endpoint(o, s->endpoint);
}

static void forget_peer(session *s, peer *p)
{
    if (p == s->peers)
        s->peers = p->next;
    else
        p->previous->next = p->next;
    if (p->next)
        p->next->previous = p->previous;
    free(p);
}

bool session_close(session *s)
{
    progress_clear();
    if (s->io && !s->broken)
        plait_io_flush(s->io);
    plait_io_free(s->io);
    while (s->peers)
        forget_peer(s, s->peers);
    line_reader_close(&s->control);
    bool events_whole = close_file(s->options->text[OPT_EVENTS], s->events);
    bool pcap_whole = close_file(s->options->text[OPT_PCAP], s->pcap);
    return events_whole && pcap_whole && !s->broken;
}

/* ---- Associations ---- */

void session_abort(session *s, const peer *p, const char *reason)
{
    plait_abort(s->endpoint, p->assoc, reason, strlen(reason));
}

static peer *add_peer(session *s, plait_assoc assoc)
{
    peer *p = malloc(sizeof *p);
    if (!p) {
        complain("no memory for another association");
        plait_abort(s->endpoint, assoc, NULL, 0);
        return NULL;
    }
    *p = (peer){.next = s->peers, .assoc = assoc, .number = ++s->peers_seen};
    p->address = status_of(s->endpoint, assoc).primary;
    if (s->peers)
        s->peers->previous = p;
    s->peers = p;
    plait_set_context(s->endpoint, assoc, p);
    return p;
}

peer *session_connect(session *s)
{
    const options *o = s->options;
    plait_assoc assoc = 0;
    plait_error error =
        plait_io_connect(s->io, s->endpoint, o->remote.addresses, o->remote.count, &assoc);
    if (!error)
        return add_peer(s, assoc);
    complain("cannot connect to %s: %s", o->target,
             error == PLAIT_ERR_ADDRESS ? "no route leads there from our addresses"
                                        : driver_error(error));
    return NULL;
}

static bool demands_auth(const options *o)
{
    static const uint8_t none[sizeof o->auth_chunks] = {0};
    return o->given[OPT_KEY_FILE] || memcmp(o->auth_chunks, none, sizeof none) != 0;
}

static void welcome(session *s, peer *p, uint32_t extensions)
{
    const options *o = s->options;
    p->up = true;
    if (demands_auth(o) && !(extensions & PLAIT_EXT_AUTH)) {
        p->unauthenticated = true;
        session_abort(s, p, "authentication is required");
        return;
    }
    for (size_t i = 0; i < o->stream_value_count; i++) {
        stream_value v = o->stream_values[i];
        if (plait_set_stream_value(s->endpoint, p->assoc, v.stream, v.value) == PLAIT_ERR_STREAM)
            complain("--stream-values: association %" PRIu64 " has no stream %u", p->number,
                     v.stream);
    }
}

/* ---- Events ---- */

void session_log(session *s, const char *name, const peer *p, json_t *fields)
{
    json_t *line =
        json_pack("{sf ss}", "time", in_seconds(plait_io_now() - s->start), "event", name);
    if (p)
        json_object_set_new(line, "assoc", json_integer((json_int_t)p->number));
    json_object_update_new(line, fields);
    char *text = s->events ? json_dumps(line, JSON_COMPACT | JSON_REAL_PRECISION(12)) : NULL;
    if (s->events == stderr)
        progress_clear();
    if (text)
        (void)fprintf(s->events, "%s\n", text);
    free(text);
    json_decref(line);
}

static void note(session *s, peer *p, const plait_event *event)
{
    if (s->events && event_name(event))
        session_log(s, event_name(event), p, event_json(s->endpoint, event));
    if (event->type == PLAIT_EVENT_UP || event->type == PLAIT_EVENT_RESTARTED)
        welcome(s, p, event->as.up.extensions);
    else if (event->type == PLAIT_EVENT_PEER_SHUTDOWN)
        p->said_goodbye = true;
    else if (event->type == PLAIT_EVENT_CLOSED)
        s->closed = p;
    else if (event->error)
        control_report_failure(p, event);
}

/* Returns false for an event that the command must not see. */
static bool admit(session *s, plait_event *event)
{
    if (!event->context && event->type == PLAIT_EVENT_UP)
        event->context = add_peer(s, event->assoc);
    peer *p = event->context;
    if (p && event->type != PLAIT_EVENT_MESSAGE)
        note(s, p, event);
    return p && !(p->unauthenticated && event->type == PLAIT_EVENT_MESSAGE);
}

const plait_event *session_next_event(session *s)
{
    if (s->closed)
        forget_peer(s, s->closed);
    s->closed = NULL;
    for (const plait_event *event; (event = plait_next_event(s->endpoint));) {
        s->event = *event;
        if (admit(s, &s->event))
            return &s->event;
    }
    return NULL;
}

void session_took_message(session *s, const plait_event *event)
{
    if (s->options->given[OPT_LOG_MESSAGES])
        session_log(s, event_name(event), event->context, event_json(s->endpoint, event));
}

/* ---- Waiting ---- */

static void check_driver(session *s, plait_error error)
{
    if (error && !s->broken)
        complain("the network failed: %s", driver_error(error));
    s->broken |= error != PLAIT_OK;
}

static void sleep_until(struct pollfd *polls, size_t count, plait_time deadline)
{
    plait_time now = plait_io_now();
    plait_time wait = deadline > now ? smaller(deadline - now, 3600ULL * MICROSECONDS) : 0;
    struct timespec timeout = {.tv_sec = (time_t)(wait / MICROSECONDS),
                               .tv_nsec = (long)(wait % MICROSECONDS * 1000)};
    (void)ppoll(polls, count, &timeout, NULL);
}

/* A client's commands wait for its association. */
static bool takes_commands(const session *s)
{
    return s->options->command == COMMAND_LISTEN || (s->peers && s->peers->up);
}

void session_wait(session *s, struct pollfd *polls, size_t count, plait_time deadline)
{
    check_driver(s, plait_io_flush(s->io));
    if (s->pcap)
        (void)fflush(s->pcap);
    if (s->events)
        (void)fflush(s->events);

    struct pollfd all[OWN_POLLS + SESSION_MAX_POLLS] = {
        [POLL_DRIVER] = {.fd = plait_io_fd(s->io), .events = POLLIN},
        [POLL_INTERRUPT] = {.fd = interrupt_fd(), .events = POLLIN},
        [POLL_CONTROL] = {.fd = takes_commands(s) ? s->control.fd : -1, .events = POLLIN},
    };
    for (size_t i = 0; i < count; i++)
        all[OWN_POLLS + i] = polls[i];
    sleep_until(all, OWN_POLLS + count, smaller(deadline, plait_io_deadline(s->io)));
    for (size_t i = 0; i < count; i++)
        polls[i].revents = all[OWN_POLLS + i].revents;

    check_driver(s, plait_io_receive(s->io));
    s->now = plait_io_now();
    s->interrupted = all[POLL_INTERRUPT].revents && interrupt_take();
    if (all[POLL_CONTROL].revents)
        control_serve(s);
}
