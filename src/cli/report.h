/* The page of plait perf --report: one HTML file with inline SVG, and no scripts. */
#ifndef CLI_REPORT_H
#define CLI_REPORT_H

#include "trace.h"

#include <stdio.h>

/* `t` has at least two samples. `failed` says that the association ended the run. Errors stay in
 * the file's error indicator. */
void report_write(FILE *out, const trace *t, const char *target, uint64_t message_size,
                  bool failed);

#endif
