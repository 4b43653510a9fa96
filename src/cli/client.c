#include "client.h"

#include "console.h"
#include "describe.h"

#include <inttypes.h>
#include <string.h>

#define KEY_ADVICE "do both sides have the same --key-file?"

enum { PATIENCE = 3 * MICROSECONDS };

bool client_open(client *c, const options *o)
{
    *c = (client){.handshake_deadline = PLAIT_NEVER, .reminder = plait_io_now() + PATIENCE};
    if (session_open(&c->session, o))
        c->peer = session_connect(&c->session);
    c->failed = !c->peer;
    if (!c->peer)
        return false;
    c->assoc = c->peer->assoc;
    c->peer->sender = &c->sender;
    sender_init(&c->sender, o, c->session.endpoint, c->assoc);
    if (o->given[OPT_CONNECT_TIMEOUT])
        c->handshake_deadline = plait_io_now() + o->number[OPT_CONNECT_TIMEOUT];
    return true;
}

bool client_close(client *c)
{
    return session_close(&c->session) && !c->failed;
}

bool client_is_running(const client *c)
{
    return c->peer && !c->session.broken;
}

bool client_can_send(const client *c)
{
    return c->peer && c->up && !c->failed && sender_is_ready(&c->sender);
}

void client_abort(client *c, const char *reason)
{
    c->failed = true;
    if (c->peer)
        session_abort(&c->session, c->peer, reason);
}

/* ---- Explaining failures ---- */

static const char *handshake_advice(const options *o, plait_error error)
{
    if (error == PLAIT_ERR_TIMEOUT && o->given[OPT_KEY_FILE])
        return "; check the address, any firewall, and that both sides have the same key";
    if (error == PLAIT_ERR_TIMEOUT)
        return o->given[OPT_RAW] ? "; check the address, and that firewalls pass IP protocol 132"
                                 : "; check the address, and that firewalls pass the UDP port";
    if (error == PLAIT_ERR_REFUSED)
        return o->given[OPT_RAW] ? "; is a server listening there, directly over IP?"
                                 : "; is a server listening there, on that UDP port? (see "
                                   "--peer-udp-port and --raw)";
    return "";
}

static void explain_handshake(const options *o, plait_error error, const char *cause)
{
    complain("cannot connect to %s: %s%s", o->target, cause, handshake_advice(o, error));
}

/* A peer drops what it cannot authenticate, in silence. */
static bool may_lack_key(const client *c)
{
    return c->peer_checks_data && c->sender.bytes > 0 &&
           counters_of(c->session.endpoint, c->assoc).bytes_acked == 0;
}

static void explain_loss(const client *c, const plait_event *event)
{
    complain("lost the association with %s: %s; %" PRIu64 " of %" PRIu64
             " bytes were acknowledged%s",
             c->session.options->target, closure_text(event).text, c->totals.bytes_acked,
             c->sender.bytes,
             event->error == PLAIT_ERR_TIMEOUT && may_lack_key(c) ? "; " KEY_ADVICE : "");
}

static void on_closed(client *c, const plait_event *event)
{
    const options *o = c->session.options;
    c->totals = counters_of(c->session.endpoint, c->assoc);
    if (c->peer->unauthenticated)
        complain("%s does not offer authentication (RFC 4895), which the options demand",
                 o->target);
    else if (event->error && !c->failed && c->up)
        explain_loss(c, event);
    else if (event->error && !c->failed)
        explain_handshake(o, event->error, closure_text(event).text);
    else if (c->undelivered && !c->failed)
        complain("%" PRIu64 " bytes may not have reached the peer", c->undelivered);
    c->failed |= event->error || c->undelivered;
    c->peer = NULL;
}

/* ---- The loop ---- */

static void on_up(client *c, const plait_event *event)
{
    c->peer_checks_data = status_of(c->session.endpoint, c->assoc).peer_auth_chunks[0] & 1;
    c->handshake_deadline = PLAIT_NEVER;
    c->up = !c->peer->unauthenticated && sender_check(&c->sender, event);
    if (!c->up)
        client_abort(c, "the client needs streams or extensions that were not negotiated");
}

static void on_send_failed(client *c, const plait_event *event)
{
    if (event->error != PLAIT_ERR_ABANDONED)
        c->undelivered += event->as.message.size;
}

const plait_event *client_next_event(client *c)
{
    const plait_event *event = session_next_event(&c->session);
    if (!event)
        return NULL;
    if (event->type == PLAIT_EVENT_UP) {
        on_up(c, event);
    } else if (event->type == PLAIT_EVENT_WRITABLE) {
        c->sender.blocked = false;
    } else if (event->type == PLAIT_EVENT_SEND_FAILED) {
        on_send_failed(c, event);
    } else if (event->type == PLAIT_EVENT_RESTARTED) {
        complain("the peer restarted, and may have lost data");
        client_abort(c, "the peer restarted");
    } else if (event->type == PLAIT_EVENT_CLOSED) {
        on_closed(c, event);
    }
    return event;
}

/* PLAIT_ERR_STATE and PLAIT_ERR_CLOSED only herald the close, which tells more. */
static void check_sender(client *c)
{
    plait_error error = c->sender.error;
    if (!error || error == PLAIT_ERR_STATE || error == PLAIT_ERR_CLOSED || c->failed)
        return;
    complain("cannot send: %s%s", plait_strerror(error),
             error == PLAIT_ERR_TOO_LARGE ? "; choose a --size within the peer's flow limit" : "");
    client_abort(c, "the client cannot send");
}

/* The errno, if this host has refused every INIT, and as many as the peer has addresses. */
static int local_refusal(const session *s)
{
    plait_io_status host = {.struct_size = sizeof host};
    plait_io_get_status(s->io, &host);
    bool hopeless = host.packets_sent == 0 && host.unsent_packets >= s->options->remote.count;
    return hopeless ? host.last_send_error : 0;
}

static void watch_handshake(client *c)
{
    const session *s = &c->session;
    if (local_refusal(s)) {
        complain("cannot connect to %s: %s", s->options->target, strerror(local_refusal(s)));
        client_abort(c, "the client has no route");
    }
    if (s->now >= c->handshake_deadline) {
        explain_handshake(s->options, PLAIT_ERR_TIMEOUT, "no answer within --connect-timeout");
        client_abort(c, "the handshake took too long");
    }
}

/* The protocol's own time-outs take minutes. */
static void remind(client *c)
{
    const char *target = c->session.options->target;
    if (!c->up)
        remark("no answer from %s yet; still trying", target);
    else if (may_lack_key(c))
        remark("%s has acknowledged nothing yet; " KEY_ADVICE, target);
    c->reminder = PLAIT_NEVER;
}

void client_wait(client *c, struct pollfd *polls, size_t count, plait_time deadline)
{
    check_sender(c);
    if (!c->up && !c->failed) {
        plait_io_flush(c->session.io);
        watch_handshake(c);
    }
    if (!c->failed && c->session.now >= c->reminder)
        remind(c);
    if (!c->failed)
        deadline = smaller(deadline, smaller(c->handshake_deadline, c->reminder));
    session_wait(&c->session, polls, count, deadline);
}
