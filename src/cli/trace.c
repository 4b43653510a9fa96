#include "trace.h"

#include "describe.h"

enum { FIRST_INTERVAL = 10000 };

void trace_start(trace *t, plait_endpoint *endpoint, plait_assoc assoc, plait_time now)
{
    t->endpoint = endpoint;
    t->assoc = assoc;
    t->start = now;
    t->interval = FIRST_INTERVAL;
    t->path_count = t->sample_count = t->mark_count = 0;
    trace_sample(t, now);
}

/* Keeps every second sample and halves the pace, so that a run of any length fits. */
static void thin_out(trace *t)
{
    t->sample_count /= 2;
    for (size_t i = 1; i < t->sample_count; i++)
        t->samples[i] = t->samples[2 * i];
    t->interval *= 2;
}

static void sample_path(trace *t, sample *s, const plait_address *address)
{
    size_t i = 0;
    while (i < t->path_count && !plait_address_equal(&t->paths[i].address, address))
        i++;
    if (i == TRACE_PATHS)
        return;
    t->path_count = (size_t)larger(t->path_count, i + 1);
    t->paths[i] = path_of(t->endpoint, t->assoc, address);
    s->paths[i] = (path_sample){
        .present = true,
        .cwnd = t->paths[i].cwnd,
        .srtt = t->paths[i].srtt,
        .bytes_sent = t->paths[i].bytes_sent,
        .lost_chunks = t->paths[i].lost_chunks,
    };
}

void trace_sample(trace *t, plait_time now)
{
    if (t->sample_count == TRACE_SAMPLES)
        thin_out(t);
    t->due = now + t->interval;
    t->status = status_of(t->endpoint, t->assoc);
    t->counters = counters_of(t->endpoint, t->assoc);

    sample *s = &t->samples[t->sample_count++];
    *s = (sample){.time = now - t->start, .bytes_acked = t->counters.bytes_acked};
    address_list peers = peer_addresses_of(t->endpoint, t->assoc);
    for (size_t i = 0; i < peers.count; i++)
        sample_path(t, s, &peers.addresses[i]);
}

void trace_mark(trace *t, plait_time now, const plait_event *path_event)
{
    if (t->mark_count < TRACE_MARKS)
        t->marks[t->mark_count++] =
            (mark){now - t->start, path_event->as.path.address, path_event->as.path.change};
}
