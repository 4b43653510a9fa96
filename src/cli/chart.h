/* One measure of a trace over time, as SVG. The class "pN" colours path N. */
#ifndef CLI_CHART_H
#define CLI_CHART_H

#include "trace.h"

#include <stdio.h>

typedef enum measure { MEASURE_THROUGHPUT, MEASURE_CWND, MEASURE_RTT } measure;

void chart_write(FILE *out, const trace *t, measure what);

__attribute__((format(printf, 2, 3))) void emit(FILE *out, const char *format, ...);

/* Text made safe for HTML and SVG. */
phrase markup(const char *text);

#endif
