/* plait perf: sends flat out, and counts what the peer acknowledges. */
#include "client.h"
#include "commands.h"
#include "console.h"
#include "describe.h"
#include "report.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

enum { DEFAULT_SIZE = 64 * 1024, DEFAULT_TIME = 10 * MICROSECONDS, SENDS_PER_TURN = 1 << 16 };

typedef enum phase { CONNECTING, MEASURING, CLOSING } phase;

typedef struct perf {
    client client;
    phase phase;
    uint64_t message_size;
    plait_time start, end;
    bool cut_short; /* by the association's end */
    meter meter;
    plait_counters result;
    json_t *final_status;
    trace trace;
    uint8_t payload[MAX_PIECE];
} perf;

static bool wants_report(const perf *p)
{
    return p->client.session.options->given[OPT_REPORT];
}

static void start_measuring(perf *p)
{
    const session *s = &p->client.session;
    p->phase = MEASURING;
    p->start = s->now;
    p->end = s->now + option_or(s->options, OPT_TIME, DEFAULT_TIME);
    p->meter = meter_start(s->now, true);
    trace_start(&p->trace, s->endpoint, p->client.assoc, s->now);
}

static void stop_measuring(perf *p)
{
    const session *s = &p->client.session;
    p->phase = CLOSING;
    p->end = s->now;
    p->result = counters_of(s->endpoint, p->client.assoc);
    p->final_status = status_json(s->endpoint, p->client.assoc);
    trace_sample(&p->trace, s->now);
    progress_clear();
}

static void fill_send_buffer(perf *p)
{
    sender *x = &p->client.sender;
    for (int sends = 0; sends < SENDS_PER_TURN && sender_is_ready(x); sends++) {
        uint64_t missing = p->message_size - x->offset;
        size_t size = (size_t)smaller(missing, sizeof p->payload);
        sender_write(x, p->payload, size, size == missing);
    }
}

static void show_progress(perf *p)
{
    const session *s = &p->client.session;
    plait_counters counters = counters_of(s->endpoint, p->client.assoc);
    plait_path_status path = path_of(s->endpoint, p->client.assoc, NULL);
    double rate = meter_read(&p->meter, s->now, counters.bytes_acked);
    progress_show("%4.1f s  %10s  %10s  cwnd %9s  RTT %.2f ms  %" PRIu64 " resent",
                  in_seconds(s->now - p->start), format_rate(rate).text,
                  format_bytes(counters.bytes_acked).text, format_bytes(path.cwnd).text,
                  in_seconds(path.srtt) * 1000, counters.retransmitted_chunks);
}

static void on_event(perf *p, const plait_event *event)
{
    session *s = &p->client.session;
    if (event->type == PLAIT_EVENT_MESSAGE) {
        session_took_message(s, event);
    } else if (event->type == PLAIT_EVENT_UP && p->client.up) {
        start_measuring(p);
    } else if (event->type == PLAIT_EVENT_PATH && p->phase == MEASURING) {
        trace_mark(&p->trace, s->now, event);
    } else if (event->type == PLAIT_EVENT_CLOSED && p->phase == MEASURING) {
        p->cut_short = true;
        stop_measuring(p);
    }
}

/* Returns when to do so again. */
static plait_time keep_measuring(perf *p)
{
    const session *s = &p->client.session;
    if (s->now >= p->end || s->interrupted || p->client.sender.shut) {
        stop_measuring(p);
        return 0;
    }
    fill_send_buffer(p);
    if (s->now >= p->meter.due)
        show_progress(p);
    if (wants_report(p) && s->now >= p->trace.due)
        trace_sample(&p->trace, s->now);
    if (client_can_send(&p->client))
        return 0;
    return smaller(smaller(p->end, p->meter.due), wants_report(p) ? p->trace.due : PLAIT_NEVER);
}

static void drive(perf *p)
{
    client *c = &p->client;
    plait_time deadline = PLAIT_NEVER;
    while (client_is_running(c)) {
        client_wait(c, NULL, 0, deadline);
        for (const plait_event *event; (event = client_next_event(c));)
            on_event(p, event);
        deadline = PLAIT_NEVER;
        if (p->phase == MEASURING) {
            deadline = keep_measuring(p);
        } else if (c->session.interrupted) {
            complain("interrupted");
            client_abort(c, "the client was interrupted");
        } else if (p->phase == CLOSING && !c->sender.shut) {
            sender_shut_down(&c->sender);
        }
    }
    if (p->cut_short && !c->failed)
        c->failed = !complain("the peer shut the association down before the time was up");
}

/* ---- Results ---- */

static void print_json(const perf *p, double seconds)
{
    const plait_counters *c = &p->result;
    json_t *result =
        json_pack("{sf sf sI sI sf sI sO*}", "bytes_per_second", (double)c->bytes_acked / seconds,
                  "messages_per_second", (double)c->messages_acked / seconds, "bytes",
                  (json_int_t)c->bytes_acked, "messages", (json_int_t)c->messages_acked, "seconds",
                  seconds, "message_size", (json_int_t)p->message_size, "status", p->final_status);
    json_dumpf(result, stdout, JSON_COMPACT | JSON_REAL_PRECISION(12));
    putchar('\n');
    json_decref(result);
}

static void print_text(const perf *p, double seconds)
{
    const plait_counters *c = &p->result;
    double rate = (double)c->bytes_acked / seconds;
    printf("%s (%.1f Mbit/s), %.0f messages/s of %s\n", format_rate(rate).text, rate * 8 / 1e6,
           (double)c->messages_acked / seconds, format_bytes(p->message_size).text);
    printf("%s acknowledged in %.2f s; %" PRIu64 " of %" PRIu64 " chunks retransmitted\n",
           format_bytes(c->bytes_acked).text, seconds, c->retransmitted_chunks,
           c->data_chunks_sent);
}

static void print_result(const perf *p, const options *o)
{
    double seconds = in_seconds(larger(p->end - p->start, 1));
    if (o->given[OPT_JSON])
        print_json(p, seconds);
    else
        print_text(p, seconds);
}

static bool finish_report(const perf *p, const options *o, FILE *report)
{
    if (p->phase == CLOSING)
        report_write(report, &p->trace, o->target, p->message_size, p->cut_short);
    bool damaged = ferror(report);
    return (fclose(report) == 0 && !damaged) ||
           complain("cannot write %s: %s", o->text[OPT_REPORT], strerror(errno));
}

int run_perf(const options *o)
{
    static perf p;
    p.message_size = option_or(o, OPT_SIZE, DEFAULT_SIZE);
    for (size_t i = 0; i < sizeof p.payload; i++)
        p.payload[i] = (uint8_t)i;

    /* A file that cannot be written should not cost a whole run. */
    FILE *report = o->given[OPT_REPORT] ? fopen(o->text[OPT_REPORT], "we") : NULL;
    if (o->given[OPT_REPORT] && !report) {
        complain("cannot write %s: %s", o->text[OPT_REPORT], strerror(errno));
        return EXIT_FAILURE;
    }
    if (client_open(&p.client, o))
        drive(&p);
    bool whole = client_close(&p.client);
    if (p.phase == CLOSING)
        print_result(&p, o);
    if (report)
        whole &= finish_report(&p, o, report);
    json_decref(p.final_status);
    return whole ? EXIT_SUCCESS : EXIT_FAILURE;
}
