/* plait connect: standard input to the peer, and the peer to standard output. */
#include "client.h"
#include "commands.h"
#include "console.h"
#include "describe.h"
#include "sink.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { INPUT_SIZE = 256 * 1024, READS_PER_TURN = 16, POLL_INPUT = 0, POLL_OUTPUT, POLLS };

typedef struct transfer {
    client client;
    sink output;
    meter meter;
    plait_time last_heard; /* or when our last byte was acknowledged */
    bool settled;          /* the input has ended, and all of it is acknowledged */
    bool input_ended;
    size_t start, end; /* what has been read and not yet queued */
    uint8_t input[INPUT_SIZE];
} transfer;

/* ---- Sending ---- */

static bool input_is_ready(void)
{
    struct pollfd input = {.fd = STDIN_FILENO, .events = POLLIN};
    return poll(&input, 1, 0) > 0;
}

static void read_input(transfer *t)
{
    ssize_t got = read(STDIN_FILENO, t->input, sizeof t->input);
    if (got < 0 && errno != EAGAIN && errno != EINTR) {
        complain("cannot read standard input: %s", strerror(errno));
        client_abort(&t->client, "the client cannot read its input");
    }
    t->input_ended = got == 0;
    t->start = 0;
    t->end = got > 0 ? (size_t)got : 0;
}

/* How many of the waiting bytes belong to the current message, and whether they end it. */
static size_t next_part(const transfer *t, bool *ends)
{
    const options *o = t->client.session.options;
    const uint8_t *data = t->input + t->start;
    size_t size = t->end - t->start;
    if (o->given[OPT_LINES]) {
        const uint8_t *newline = memchr(data, '\n', size);
        *ends = newline != NULL;
        return newline ? (size_t)(newline - data) + 1 : size;
    }
    uint64_t missing = option_or(o, OPT_SIZE, MAX_PIECE) - t->client.sender.offset;
    *ends = missing <= size || !o->given[OPT_SIZE];
    return (size_t)smaller(missing, size);
}

static void queue_input(transfer *t)
{
    while (t->start < t->end && client_can_send(&t->client)) {
        bool ends = false;
        size_t size = next_part(t, &ends);
        t->start += sender_write(&t->client.sender, t->input + t->start, size, ends);
    }
}

static bool wants_input(const transfer *t)
{
    return client_can_send(&t->client) && !t->input_ended && t->start == t->end;
}

static void send_input(transfer *t)
{
    queue_input(t);
    for (int reads = 0; reads < READS_PER_TURN && wants_input(t) && input_is_ready(); reads++) {
        read_input(t);
        queue_input(t);
    }
}

/* ---- Finishing ---- */

/* Shuts down when it is time. Otherwise returns when to look again. */
static plait_time finish(transfer *t)
{
    client *c = &t->client;
    plait_time silence = c->session.options->number[OPT_WAIT];
    if (!t->input_ended || !client_can_send(c) || !sender_end_message(&c->sender))
        return PLAIT_NEVER;
    if (silence > 0 && !t->settled) {
        if (status_of(c->session.endpoint, c->assoc).buffered > 0)
            return PLAIT_NEVER;
        t->settled = true;
        t->last_heard = c->session.now;
    }
    /* While we do not listen, it is no silence. */
    if (silence > 0 && c->peer->held)
        return PLAIT_NEVER;
    if (c->session.now < t->last_heard + silence)
        return t->last_heard + silence;
    sender_shut_down(&c->sender);
    return PLAIT_NEVER;
}

/* A graceful close that the peer began may have cut the input short. */
static bool sent_everything(transfer *t)
{
    if (t->start == t->end && !t->input_ended && input_is_ready())
        read_input(t);
    bool waiting = t->start < t->end || t->client.sender.offset > 0;
    if (!waiting && (t->input_ended || isatty(STDIN_FILENO) || t->client.sender.shut))
        return true;
    return complain("the association was shut down before the end of input; %" PRIu64
                    " bytes were delivered",
                    t->client.totals.bytes_acked);
}

static void report_abandoned(const plait_counters *totals)
{
    uint64_t count = abandoned_messages(totals);
    if (count > 0)
        complain("the reliability policy gave up %" PRIu64 " of %" PRIu64 " messages", count,
                 totals->messages_sent);
}

/* ---- Receiving ---- */

static void take_events(transfer *t)
{
    client *c = &t->client;
    for (const plait_event *event; (event = client_next_event(c));) {
        if (event->type != PLAIT_EVENT_MESSAGE)
            continue;
        sink_write(&t->output, event->as.message.data, event->as.message.size);
        session_took_message(&c->session, event);
        t->last_heard = c->session.now;
        c->peer->held = sink_is_full(&t->output);
        if (c->peer->held)
            plait_pause(c->session.endpoint, c->assoc);
    }
}

static void write_output(transfer *t)
{
    client *c = &t->client;
    sink_flush(&t->output);
    if (t->output.failed && !c->failed)
        client_abort(c, "the client cannot write its output");
    if (c->peer && c->peer->held && !sink_is_full(&t->output)) {
        c->peer->held = false;
        t->last_heard = c->session.now;
        plait_resume(c->session.endpoint, c->assoc);
    }
}

/* ---- The loop ---- */

static void show_progress(transfer *t)
{
    const client *c = &t->client;
    plait_counters counters = counters_of(c->session.endpoint, c->assoc);
    double rate =
        meter_read(&t->meter, c->session.now, counters.bytes_acked + counters.bytes_received);
    if (counters.bytes_received > 0 && t->output.is_terminal) {
        t->meter.due = PLAIT_NEVER;
        return;
    }
    progress_show("%s sent, %s received, %s", format_bytes(counters.bytes_acked).text,
                  format_bytes(counters.bytes_received).text, format_rate(rate).text);
}

static void turn(transfer *t)
{
    client *c = &t->client;
    plait_time deadline = smaller(finish(t), t->meter.due);
    struct pollfd polls[POLLS] = {
        [POLL_INPUT] = {.fd = wants_input(t) ? STDIN_FILENO : -1, .events = POLLIN},
        [POLL_OUTPUT] = sink_poll(&t->output),
    };
    client_wait(c, polls, POLLS, deadline);
    if (c->session.interrupted) {
        complain("interrupted");
        client_abort(c, "the client was interrupted");
    }
    take_events(t);
    write_output(t);
    send_input(t);
    if (c->session.now >= t->meter.due)
        show_progress(t);
}

int run_connect(const options *o)
{
    static transfer t;
    sink_open(&t.output);
    bool whole = client_open(&t.client, o);
    t.meter = meter_start(plait_io_now(), !isatty(STDIN_FILENO));
    while (client_is_running(&t.client))
        turn(&t);
    report_abandoned(&t.client.totals);
    whole = whole && !t.client.failed && !t.client.session.broken && sent_everything(&t);
    whole &= client_close(&t.client);
    whole &= sink_close(&t.output);
    return whole ? EXIT_SUCCESS : EXIT_FAILURE;
}
