/* Samples of one association over time, for the report. */
#ifndef CLI_TRACE_H
#define CLI_TRACE_H

#include "options.h"

enum { TRACE_PATHS = 8, TRACE_SAMPLES = 512, TRACE_MARKS = 256 };

/* The counters are totals so far. */
typedef struct path_sample {
    bool present;
    uint32_t cwnd;
    plait_time srtt;
    uint64_t bytes_sent, lost_chunks;
} path_sample;

typedef struct sample {
    plait_time time; /* since the start */
    uint64_t bytes_acked;
    path_sample paths[TRACE_PATHS];
} sample;

typedef struct mark {
    plait_time time;
    plait_address address;
    plait_path_change change;
} mark;

typedef struct trace {
    plait_endpoint *endpoint;
    plait_assoc assoc;
    plait_time start, interval, due;
    plait_status status; /* the latest, as are the next two */
    plait_counters counters;
    plait_path_status paths[TRACE_PATHS];
    size_t path_count, sample_count, mark_count;
    sample samples[TRACE_SAMPLES];
    mark marks[TRACE_MARKS];
} trace;

/* Takes the first sample. Call trace_sample() when `due`, and at the end. */
void trace_start(trace *t, plait_endpoint *endpoint, plait_assoc assoc, plait_time now);
void trace_sample(trace *t, plait_time now);

void trace_mark(trace *t, plait_time now, const plait_event *path_event);

#endif
