/* What the tests of resource limits share. */
#ifndef SCENARIO_LIMIT_H
#define SCENARIO_LIMIT_H

#include "scenario.h"

#include <sys/resource.h>

enum { KIB = 1024, MIB = 1024 * KIB };

/* Work that grows with the square of a flood ends the process, instead of passing slowly. */
__attribute__((constructor)) static void cap_processor_time(void)
{
    setrlimit(RLIMIT_CPU, &(struct rlimit){.rlim_cur = 60, .rlim_max = 61});
}

#define assert_memory_within(host, cap) assert_in_range((host)->memory.peak_bytes, 1, (cap))

/* Hands the peer's packet straight to the endpoint, which gets no turn to answer. */
static inline void feed(peer *from)
{
    pkt_finish(&from->out);
    plait_packet packet = {.data = from->out.data,
                           .size = from->out.size,
                           .source = from->from,
                           .destination = from->to};
    plait_input(from->target->endpoint, from->target->net->now, &packet);
}

#endif
