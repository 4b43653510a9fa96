/* plait listen: serves associations, and prints, echoes or discards their messages. */
#include "commands.h"
#include "console.h"
#include "describe.h"
#include "echo.h"
#include "sender.h"
#include "session.h"
#include "sink.h"

#include <inttypes.h>
#include <stdlib.h>

/* A peer that has said goodbye may exit before its SHUTDOWN COMPLETE is known to have arrived. */
enum { FAREWELL_RETRANSMITS = 4 };

typedef struct server {
    session session;
    sink output;
    meter meter;
    uint64_t bytes;
    uint64_t last_served; /* the number of a peer */
    bool prints;
    bool holding;  /* some peer is held */
    bool stopping; /* accept no more, and exit after the last association */
    bool failed;
} server;

static phrase peer_text(const peer *p)
{
    phrase out;
    bool brackets = p->address.family == PLAIT_FAMILY_IPV6;
    (void)snprintf(out.text, sizeof out.text, "association %" PRIu64 " (%s%.64s%s:%u)", p->number,
                   brackets ? "[" : "", address_text(&p->address).text, brackets ? "]" : "",
                   p->address.port);
    return out;
}

static void stop_accepting(server *v)
{
    v->stopping = true;
    plait_listen(v->session.endpoint, false);
}

static void stop(server *v, const char *reason)
{
    stop_accepting(v);
    for (const peer *p = v->session.peers; p; p = p->next)
        session_abort(&v->session, p, reason);
}

/* ---- Echoes that were lost ---- */

static const char *echo_failure(plait_error error)
{
    if (error == PLAIT_ERR_STATE || error == PLAIT_ERR_CLOSED)
        return "the association was closing; 'plait connect' waits for replies with --wait";
    if (error == PLAIT_ERR_STREAM)
        return "there is no outgoing stream with that id";
    return plait_strerror(error);
}

/* The first loss is told at once, since the association may last long. */
static void pass_to_echo(const peer *p, const plait_event *event)
{
    bool was_whole = !echo_losses(p->echo).error;
    echo_handle(p->echo, event);
    plait_error error = echo_losses(p->echo).error;
    if (was_whole && error)
        complain("%s: cannot echo: %s", peer_text(p).text, echo_failure(error));
}

/* False if anything was lost. */
static bool end_echo(peer *p)
{
    echo_loss loss = p->echo ? echo_free(p->echo) : (echo_loss){0};
    p->echo = NULL;
    return !loss.error ||
           complain("%s: %" PRIu64 " bytes were not echoed", peer_text(p).text, loss.bytes);
}

/* ---- Events ---- */

static void on_up(server *v, peer *p)
{
    session *s = &v->session;
    remark("%s is up", peer_text(p).text);
    if (v->stopping)
        session_abort(s, p, "the server accepts no more associations");
    if (s->options->given[OPT_ONCE])
        stop_accepting(v);
    if (!s->options->given[OPT_ECHO])
        return;
    p->echo = echo_new(s->endpoint, p->assoc, max_piece_for(s->options));
    if (!p->echo)
        session_abort(s, p, "the server is out of memory");
}

static void on_message(server *v, peer *p, const plait_event *event)
{
    if (v->prints && sink_is_full(&v->output)) {
        plait_put_back(v->session.endpoint);
        p->held = v->holding = true;
        return;
    }
    if (v->prints)
        sink_write(&v->output, event->as.message.data, event->as.message.size);
    v->last_served = p->number;
    v->bytes += event->as.message.size;
    session_took_message(&v->session, event);
}

static void on_goodbye(session *s, const peer *p)
{
    plait_settings settings = {.struct_size = sizeof settings};
    if (status_of(s->endpoint, p->assoc).buffered > 0 ||
        plait_get_settings(s->endpoint, p->assoc, &settings) != PLAIT_OK)
        return;
    settings.max_retransmits = (uint16_t)smaller(settings.max_retransmits, FAREWELL_RETRANSMITS);
    plait_set_settings(s->endpoint, p->assoc, &settings);
}

/* After the peer's SHUTDOWN we have all of its data, however the association then ends. */
static void on_closed(server *v, peer *p, const plait_event *event)
{
    bool whole = !event->error || p->said_goodbye;
    if (p->unauthenticated)
        complain("%s was refused: it does not offer authentication", peer_text(p).text);
    else if (!whole)
        complain("%s failed: %s", peer_text(p).text, closure_text(event).text);
    else
        remark("%s has ended", peer_text(p).text);
    uint64_t forged = counters_of(v->session.endpoint, p->assoc).auth_failures;
    if (forged > 0)
        complain("%s: authentication failed %" PRIu64 " times", peer_text(p).text, forged);
    whole &= end_echo(p);
    v->failed |= !whole;
}

static void on_event(server *v, const plait_event *event)
{
    peer *p = event->context;
    if (p->echo)
        pass_to_echo(p, event);
    if (event->type == PLAIT_EVENT_MESSAGE)
        on_message(v, p, event);
    else if (event->type == PLAIT_EVENT_UP)
        on_up(v, p);
    else if (event->type == PLAIT_EVENT_PEER_SHUTDOWN)
        on_goodbye(&v->session, p);
    else if (event->type == PLAIT_EVENT_RESTARTED)
        v->failed |= !complain("%s: the peer restarted, and may not have sent all that it meant to",
                               peer_text(p).text);
    else if (event->type == PLAIT_EVENT_CLOSED)
        on_closed(v, p, event);
}

/* ---- The loop ---- */

static void resume_peers_below(server *v, uint64_t number)
{
    for (peer *p = v->session.peers; p; p = p->next) {
        if (p->held && p->number < number) {
            p->held = false;
            plait_resume(v->session.endpoint, p->assoc);
        }
    }
}

static void write_output(server *v)
{
    sink_flush(&v->output);
    if (v->output.failed)
        stop(v, "the server cannot write its output");
    if (!v->holding || sink_is_full(&v->output))
        return;
    v->holding = false;
    /* There may be room for only one message, so the peers take turns at being first. */
    resume_peers_below(v, v->last_served);
    resume_peers_below(v, UINT64_MAX);
}

static void show_progress(server *v)
{
    double rate = meter_read(&v->meter, v->session.now, v->bytes);
    if (v->session.peers)
        progress_show("%s received, %s", format_bytes(v->bytes).text, format_rate(rate).text);
}

static void turn(server *v)
{
    session *s = &v->session;
    struct pollfd output = sink_poll(&v->output);
    session_wait(s, &output, 1, s->peers ? v->meter.due : PLAIT_NEVER);
    for (const plait_event *event; (event = session_next_event(s));)
        on_event(v, event);
    if (s->interrupted)
        stop(v, "the server was stopped");
    write_output(v);
    if (s->now >= v->meter.due)
        show_progress(v);
}

static void announce(session *s)
{
    uint16_t port = plait_endpoint_port(s->endpoint);
    uint16_t udp_port = plait_io_udp_port(s->io);
    if (udp_port)
        remark("listening on SCTP port %u, over UDP port %u", port, udp_port);
    else
        remark("listening on SCTP port %u, directly over IP", port);
    session_log(s, "listening", NULL, json_pack("{si si}", "port", port, "udp_port", udp_port));
}

static void serve(server *v)
{
    session *s = &v->session;
    plait_listen(s->endpoint, true);
    announce(s);
    v->meter = meter_start(s->now, !(v->prints && v->output.is_terminal));
    while (!s->broken && !(v->stopping && !s->peers))
        turn(v);
    for (peer *p = s->peers; p; p = p->next)
        end_echo(p);
}

int run_listen(const options *o)
{
    server v = {.prints = !o->given[OPT_ECHO] && !o->given[OPT_DISCARD]};
    sink_open(&v.output);
    bool whole = session_open(&v.session, o);
    if (whole)
        serve(&v);
    whole &= session_close(&v.session);
    whole &= sink_close(&v.output);
    return whole && !v.failed ? EXIT_SUCCESS : EXIT_FAILURE;
}
