/* Congestion control and pacing for one path. Sizes count whole chunks, without packet headers. */
#ifndef PLAIT_PATH_CONGESTION_H
#define PLAIT_PATH_CONGESTION_H

#include "util/base.h"

struct path;

enum { PACING_SHIFT = 6 };

struct cubic {
    plait_time epoch; /* when congestion avoidance began; 0 if it has not */
    plait_time last_ack;
    uint32_t max_window;
    uint32_t prior_window;
    uint32_t reno_window;
    float plateau; /* K: seconds from the epoch until max_window is reached again */
};

struct congestion {
    uint32_t cwnd, ssthresh;
    uint32_t acked;       /* towards the next increase: partial_bytes_acked */
    bool recovering;      /* until `recovery_point` is acknowledged */
    bool limited;         /* the window or the pacer held data back since the last SACK */
    bool one_packet_only; /* after a time-out, until an acknowledgement */
    uint8_t slow_samples; /* RTTs in a row that show a queue */
    tsn_t recovery_point; /* the last TSN sent when the window was last cut */
    plait_time last_sent;
    uint64_t paced_until; /* in fractions of a microsecond: a packet may take less than one */
    struct cubic cubic;
};

/* What differs between algorithms; slow start, recovery and pacing are common. */
struct congestion_algorithm {
    /* Grows the window in congestion avoidance. `full`: all of it was in use. */
    void (*avoid)(struct path *path, uint32_t acked, bool full);
    /* Notes a congestion event, and returns the new ssthresh. */
    uint32_t (*back_off)(struct path *path);
};

extern const struct congestion_algorithm pl_reno, pl_cubic;

void pl_congestion_reset(struct path *path);

/* After the MTU changed: the window must hold whole packets. */
void pl_congestion_resize(struct path *path);

/* Whether the window and the pacer allow another packet; the pacer sets its timer if not. */
bool pl_congestion_allows(struct path *path);
void pl_congestion_sent(struct path *path, uint32_t bytes);

void pl_congestion_acked(struct path *path, uint32_t acked, uint32_t flight_before);
void pl_congestion_rtt(struct path *path, plait_time sample);

/* Cuts the window for a loss or a mark, unless it was already cut for the flight that held `tsn`.
 */
bool pl_congestion_event(struct path *path, tsn_t tsn);
void pl_congestion_timeout(struct path *path);

#endif
