/* Path MTU: a fixed one, ICMP's, or one found by probing (RFC 8899). All sizes are IP-level. */
#ifndef PLAIT_PATH_MTU_H
#define PLAIT_PATH_MTU_H

#include "util/base.h"

struct outbound;
struct path;

enum { MIN_MTU = 512, MAX_MTU = 65532 };

enum mtu_phase {
    MTU_SETTLED,
    MTU_SEARCHING,
    MTU_CONFIRMING /* losses suggest a black hole: probing the present size */
};

struct mtu {
    uint16_t current;
    uint16_t link;    /* of the route's first hop */
    uint16_t ceiling; /* the most that may still work */
    uint16_t probe;
    uint16_t fragment_above; /* ICMP asked for less than we may use; 0 if it has not */
    uint8_t phase;
    uint8_t tries;
    bool probe_due;
    bool witness_due; /* a small probe, which tells a lost large one from an outage */
    bool heard;       /* from the peer, since the probe left */
    plait_time timer;
};

/* Starts afresh, from the settings and the route's MTU (0 if unknown). */
void pl_mtu_reset(struct path *path, uint32_t link);

/* The path works: look for a larger MTU if there may be one. */
void pl_mtu_search(struct path *path);
void pl_mtu_suspect(struct path *path);
void pl_mtu_too_big(struct path *path, uint32_t mtu);

bool pl_mtu_write_probe(struct path *path, struct outbound *out);
void pl_mtu_probe_acked(struct path *path, uint32_t size);
void pl_mtu_timeout(struct path *path);

#endif
