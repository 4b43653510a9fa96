/* A peer that does only what the test says, packet by packet. Links have no delay unless the test
 * gives them one, so an answer that is due at once is there when peer_send() returns. A failed
 * expectation fails the cmocka test. */
#ifndef SIM_PEER_H
#define SIM_PEER_H

#include "packet.h"

typedef struct peer {
    sim_host *host;         /* the peer's own */
    sim_host *target;       /* under test */
    plait_address from, to; /* of the next packets [the first address of each host] */
    uint8_t ecn;            /* of the next packets */

    init_fields init;   /* ours [a window of 1 MiB, 16 streams each way] */
    init_fields theirs; /* from the latest INIT or INIT ACK that was taken */
    tlv their_init;     /* that chunk, for its parameters */
    /* Adds parameters to our INIT or INIT ACK. */
    void (*add_params)(struct peer *self, pkt *p);
    void *context;

    uint32_t next_tsn;      /* ours */
    uint16_t next_ssn[16];  /* for peer_data() */
    uint32_t window;        /* for peer_ack() */
    bool answer_heartbeats; /* do so unasked, and keep such packets out of the inbox */

    pkt out;
    sim_packet **inbox; /* all that arrived; valid until peer_free() */
    size_t inbox_size, inbox_read;
} peer;

peer *peer_new(sim_host *target, const char *ips, uint16_t port);
void peer_free(peer *self);

/* ---- Sending ---- */

/* Begins a packet with the target's tag, or with the given one. */
pkt *peer_begin(peer *self);
pkt *peer_begin_tagged(peer *self, uint32_t tag);
/* Finishes the packet, sends it and settles. Calling it again sends a duplicate. */
void peer_send(peer *self);
/* The same, with `out` as it is: lengths and checksum are not repaired. */
void peer_send_raw(peer *self);

/* One packet with one chunk. */
void peer_chunk(peer *self, uint8_t type, uint8_t flags, const void *value, size_t size);
void peer_chunk_u32(peer *self, uint8_t type, uint32_t value);
/* One whole ordered message with the next TSN and SSN, and the pattern of seed 0. */
void peer_data(peer *self, uint16_t stream, size_t size);
/* A SACK without gaps. */
void peer_ack(peer *self, uint32_t cumulative);
/* Answers a HEARTBEAT from the address that it went to. */
void peer_answer_heartbeat(peer *self, tlv heartbeat);

/* ---- Receiving ---- */

/* Settles, and takes the next packet; NULL if there is none. */
const sim_packet *peer_take(peer *self);
/* Takes the next packet, which must be there now and hold such a chunk. */
tlv peer_expect(peer *self, uint8_t type);
/* Runs until a packet with such a chunk comes, passing over others. The first may find none. */
tlv peer_poll(peer *self, uint8_t type, plait_time timeout);
tlv peer_await(peer *self, uint8_t type, plait_time timeout);
/* Takes the next packet, which must hold an ABORT or ERROR with this cause; returns the cause. */
tlv peer_expect_cause(peer *self, uint8_t type, uint16_t cause);
/* Runs for `duration`, which may be 0; no packet may be waiting by then. */
void peer_expect_silence(peer *self, plait_time duration);
/* Takes all waiting packets, and returns how many chunks of this type they held. */
size_t peer_drain(peer *self, uint8_t type);

/* ---- Handshakes ---- */

#define PEER_COOKIE "a cookie of odd size."

/* These list the peer's addresses if it has several. The second carries PEER_COOKIE. */
void peer_send_init(peer *self);
void peer_send_init_ack(peer *self);
/* Echoes the cookie of this INIT ACK, under that chunk's Initiate Tag. */
void peer_send_cookie_echo(peer *self, tlv init_ack);

/* Whole handshakes, begun by the peer or by the target. They take the target's PLAIT_EVENT_UP. */
void peer_connect(peer *self);
void peer_accept(peer *self);

#endif
