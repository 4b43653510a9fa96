/* An endpoint in a chosen state, and the means to speak to it as its peer. A second endpoint does
 * the handshake, and is then cut off or left running. */
#ifndef FUZZ_RIG_H
#define FUZZ_RIG_H

#include "fuzz.h"
#include "packet.h"

enum {
    RIG_INTERLEAVING = 1 << 0,
    RIG_PLAIN = 1 << 1,
    RIG_TIGHT_LIMITS = 1 << 2,
    RIG_TSN_WRAP = 1 << 3,
    RIG_PEER_LIVES = 1 << 4,
    RIG_AUTH_DATA = 1 << 5,
    RIG_UDP = 1 << 6,
    RIG_NO_EXTENSIONS = 1 << 7
};

/* RANDOM, CHUNKS and HMAC-ALGO of one side's INIT or INIT ACK (RFC 4895 section 6.1). */
typedef struct key_vector {
    uint8_t bytes[1024];
    size_t size;
} key_vector;

typedef struct remembered {
    uint8_t bytes[2048];
    size_t size;
} remembered;

typedef struct rig {
    sim *net;
    sim_host *target, *peer;
    bool cut, lose_cookie;
    key_vector target_vector, peer_vector;
    /* The latest of each that the target sent. */
    remembered packet, cookie, heartbeat;
    plait_address packet_source, packet_destination;
    uint32_t cookie_tag;
} rig;

void rig_open(rig *r, plait_state state, unsigned options);
void rig_close(rig *r);

/* Begins a packet to the target, with an AUTH chunk if asked. */
pkt *rig_begin(uint32_t tag, bool authenticated);
/* Repairs HMAC and checksum, and delivers it from one of four addresses. */
void rig_deliver(rig *r, pkt *p, unsigned route, uint8_t ecn);

plait_status rig_status(const rig *r);

#endif
