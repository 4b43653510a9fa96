/* The demo's network: a UDP relay on loopback whose addresses can be cut off without privileges.
 *
 * Both endpoints take the relay's port for their peer's UDP port. It passes each packet on to the
 * other's real port, with both IP addresses unchanged, which loopback allows. */
#ifndef CLI_RELAY_H
#define CLI_RELAY_H

#include <plait/plait.h>

enum { RELAY_MAX_CUTS = 4 };

typedef struct relay {
    int fd;
    uint16_t port;
    uint16_t ends[2]; /* the endpoints' UDP ports */
    size_t cut_count;
    plait_address cuts[RELAY_MAX_CUTS];
    uint64_t dropped;
} relay;

/* False after saying why. Close it in either case. */
bool relay_open(relay *r);
void relay_close(relay *r);

/* From now on, packets from and to this IPv4 address vanish. */
void relay_cut(relay *r, const plait_address *address);

/* Passes on a bounded batch of packets. Never blocks. */
void relay_forward(relay *r);

#endif
