/* A network that a case can watch and disturb, the same on Linux and under plait.
 *
 * It is a TUN device that acts as a mirror. The host is .1 on each network; what it sends to .2
 * comes back from .2. So two sockets bound to HERE see each other at THERE. */
#ifndef WIRE_H
#define WIRE_H

#include "harness.h"

#define HERE "10.0.1.1"
#define THERE "10.0.1.2"
#define HERE_B "10.0.2.1"
#define THERE_B "10.0.2.2"
#define HERE6 "fd00::1"
#define THERE6 "fd00::2"

enum chunk_type {
    DATA = 0,
    INIT = 1,
    INIT_ACK = 2,
    SACK = 3,
    HEARTBEAT = 4,
    HEARTBEAT_ACK = 5,
    ABORT = 6,
    SHUTDOWN = 7,
    SHUTDOWN_ACK = 8,
    OPERATION_ERROR = 9,
    COOKIE_ECHO = 10,
    COOKIE_ACK = 11,
    SHUTDOWN_COMPLETE = 14,
    AUTH = 15,
    I_DATA = 64,
    ASCONF_ACK = 128,
    RE_CONFIG = 130,
    PAD = 132,
    FORWARD_TSN = 192,
    ASCONF = 193,
    ANY_CHUNK = 256,
};

enum { FOREVER = -1, NETWORK_A = 1, NETWORK_B = 2 };

struct chunk {
    int from; /* SCTP port */
    int type, flags, length;
    int network; /* of the destination */
    int tos;     /* without the ECN bits */
    int ttl, flow_label, udp_port, ip_options_size;
    bool dont_fragment;
    long time;
    uint8_t value[1024];
};

struct loss {
    int from;    /* SCTP port, or 0 for all */
    int type;    /* packets that hold such a chunk */
    int network; /* or 0 for all */
    int spare;   /* how many pass first */
    int count;
};

void wire_start(void);
bool wire_started(void);
struct pair wired(int style);
struct pair wired_joined(int style);
/* One-to-one, with each end on both networks. */
struct pair wired_twice(void);
/* Waits until both ends have confirmed the second network. */
void join_twice(struct pair *pair);

#define LOSE(...) wire_lose((struct loss){__VA_ARGS__})
void wire_lose(struct loss rule);
/* Lifts the newest rule. */
void wire_mend(void);
/* Sends a chunk as if from that port, with the headers of its last packet. */
void wire_inject(int from, const void *chunk, size_t size);
/* Answers the last packet from that port with an ICMP "destination unreachable". */
void wire_unreachable(int from, int code);

/* The record includes lost chunks. */
void wire_forget(void);
int wire_count(int from, int type);
/* Waits for that chunk; the first has index 0. */
struct chunk wire_chunk(int from, int type, int index);
/* Prints the streams and the offers of an INIT or INIT-ACK. */
void show_offer(int from, int type);
unsigned read16(const uint8_t *bytes);
uint32_t read32(const uint8_t *bytes);

/* Interfaces (interface.c) */

void interface_up(const char *name, int mtu);
void interface_down(const char *name);
void interface_add4(const char *label, const char *host);
void interface_add6(const char *name, const char *host);
void interface_route(const char *network, const char *gateway);

#endif
