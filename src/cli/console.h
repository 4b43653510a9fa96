/* Standard error, for people: errors, and a line of progress when it is a terminal. */
#ifndef CLI_CONSOLE_H
#define CLI_CONSOLE_H

#include "values.h"

enum { EXIT_USAGE = 2, PROGRESS_INTERVAL = MICROSECONDS / 4 };

/* Prints "plait: MESSAGE" and returns false. */
__attribute__((format(printf, 1, 2))) bool complain(const char *format, ...);

/* As complain(), but only on a terminal. */
__attribute__((format(printf, 1, 2))) void remark(const char *format, ...);

bool console_is_terminal(void);

/* Replaces the line of progress. */
__attribute__((format(printf, 1, 2))) void progress_show(const char *format, ...);
void progress_clear(void);

/* Paces a line of progress, and measures the rate that it shows. */
typedef struct meter {
    plait_time due; /* PLAIT_NEVER if there is nobody to see it */
    plait_time time;
    uint64_t bytes;
} meter;

meter meter_start(plait_time now, bool wanted);
/* Returns bytes a second since the last reading, and sets the next `due`. */
double meter_read(meter *m, plait_time now, uint64_t bytes);

#endif
