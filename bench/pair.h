/* Two endpoints in one thread, joined by memory.
 *
 * The wire shows each side the address that the other wrote to as the packet's source, as a NAT
 * might. So one pair can hold any number of associations: number n has address n at both ends. */
#ifndef PAIR_H
#define PAIR_H

#include "bench.h"

enum { CLIENT, SERVER, SIDES };

typedef struct pair {
    plait_endpoint *ends[SIDES];
    plait_time now;
    uint64_t bytes, messages; /* that the server got */
    uint64_t ups, closes;     /* of both sides */
} pair;

/* The server listens, and both send SCTP packets of at most `packet_size`. */
void pair_open(pair *two, uint32_t packet_size);
void pair_close(pair *two);

plait_settings pair_settings(const pair *two);
void pair_configure(pair *two, const plait_settings *settings);

/* Returns once both sides are up. */
plait_assoc pair_connect(pair *two, uint32_t number);

/* A run as its receiver sees it. */
plait_packet pair_packet(const plait_run *run, const void *data);
void pair_take_events(pair *two, int side);
/* Timers, then the client's packets, then the server's. False if no packet moved. */
bool pair_turn(pair *two);
void pair_settle(pair *two);

void fix_mtu(plait_endpoint *endpoint, uint32_t mtu);

/* Sends until the buffer is full. */
void fill_send_buffer(plait_endpoint *endpoint, plait_assoc assoc, size_t message_size);

#endif
