/* What the examples share. They end at the first error. */
#ifndef EXAMPLE_H
#define EXAMPLE_H

#include <plait/io.h>
#include <stdio.h>
#include <stdlib.h>

static inline void check(plait_error error)
{
    if (error != PLAIT_OK) {
        fprintf(stderr, "error: %s\n", plait_strerror(error));
        exit(1);
    }
}

static inline void usage_unless(bool good, const char *usage)
{
    if (!good) {
        fprintf(stderr, "usage: %s\n", usage);
        exit(2);
    }
}

/* Runs the driver until an event of this type comes. Any event with an error is fatal. */
static inline const plait_event *await(plait_io *io, plait_endpoint *endpoint,
                                       plait_event_type type)
{
    for (;;) {
        const plait_event *event = plait_next_event(endpoint);
        if (!event) {
            check(plait_io_wait(io, -1));
            continue;
        }
        check(event->error);
        if (event->type == type)
            return event;
        check(event->type == PLAIT_EVENT_CLOSED ? PLAIT_ERR_CLOSED : PLAIT_OK);
    }
}

#endif
