/* What the tests of streams share: RE-CONFIG parameters (RFC 6525 section 4), forward TSNs, and
 * readers that walk through all that host A has sent. */
#ifndef SCENARIO_STREAMS_H
#define SCENARIO_STREAMS_H

#include "scenario.h"

enum { RESET_OUT = 13, RESET_IN, RESET_TSN, RESPONSE, ADD_OUT, ADD_IN };
enum { NOTHING_TO_DO, PERFORMED, DENIED, WRONG_SSN, ALREADY_RUNNING, BAD_NUMBER, IN_PROGRESS };

enum {
    ALLOW_ALL_RECONFIG = PLAIT_ALLOW_STREAM_RESET | PLAIT_ALLOW_TSN_RESET | PLAIT_ALLOW_ADD_STREAMS
};

typedef struct reconfig {
    uint16_t type;
    uint32_t number;            /* of the request, also in a response */
    uint32_t answers, last_tsn; /* RESET_OUT */
    uint32_t result;
    bool has_tsns;
    uint32_t sender_tsn, receiver_tsn;
    uint16_t added;
    size_t count;
    uint16_t streams[8]; /* the first eight */
    const sim_packet *packet;
} reconfig;

typedef struct skipped {
    uint16_t stream;
    uint32_t sequence;
    bool unordered;
} skipped;

typedef struct forward {
    uint32_t tsn;
    size_t count;
    skipped entries[4]; /* the first four */
} forward;

/* ---- Set-up; A, and B too, allow every request ---- */

void streams_pair_new(scenario *t, const char *ips_a, const char *ips_b, bool interleaving);
void streams_pair_up(scenario *t, bool interleaving);
/* Sixteen streams each way. */
void streams_script_new(scenario *t, bool interleaving);
void streams_script_up(scenario *t, bool interleaving);

/* ---- From the scripted peer ---- */

/* The numbers of the peer's and of A's nth request, and the nth TSN of each, from 0. */
uint32_t peer_nth(const scenario *t, uint32_t n);
uint32_t host_nth(const scenario *t, uint32_t n);

void pkt_reconfig(pkt *p, reconfig parameter);
void peer_reconfig(scenario *t, reconfig parameter);
void peer_respond(scenario *t, uint32_t number, uint32_t result);
/* The peer's nth request: to reset one stream after `tsns` chunks. */
void peer_reset_stream(scenario *t, uint32_t n, uint16_t stream, uint32_t tsns);
/* DATA or I-DATA, as negotiated. `tsn` counts from 0. Fragments have the pattern at fsn * size. */
void peer_fragment(scenario *t, data_fields data);
/* A whole ordered message of `size` bytes. */
void peer_message(scenario *t, uint32_t nth_tsn, uint16_t stream, uint32_t sequence, size_t size);
/* Here too `tsn` counts from 0. */
void peer_forward(scenario *t, forward skip);

/* ---- From host A, in the order sent ---- */

/* These settle, and return false if nothing new was sent. */
bool take_reconfig(scenario *t, reconfig *parameter);
bool take_sent(scenario *t, data_fields *data);
bool take_forward(scenario *t, forward *skip);

reconfig expect_reconfig(scenario *t, uint16_t type);
reconfig await_reconfig(scenario *t, uint16_t type);
reconfig expect_response(scenario *t, uint32_t number, uint32_t result);
void expect_no_reconfig(scenario *t);
data_fields expect_sent(scenario *t, uint16_t stream, uint32_t sequence);
void expect_none_sent(scenario *t);
forward await_forward(scenario *t);
/* Waits out the delay of acknowledgements. */
sack_fields latest_sack(scenario *t);

/* ---- Calls and events ---- */

void reset_stream(sim_host *host, unsigned directions, uint16_t stream);
/* The next reset event must name this stream alone. */
const plait_event *expect_reset(sim_host *host, bool incoming, uint16_t stream, plait_error error);
plait_stream_status stream_of(sim_host *host, uint16_t stream);
/* Fails unless the first of two logged events was given before the second. */
void assert_given_before(const sim_host *host, const void *first, const void *second);

#endif
