/* Steps that many scripts of the base protocol share. */
#ifndef SCENARIO_STEPS_H
#define SCENARIO_STEPS_H

#include "scenario.h"

/* Over IPv4 with an MTU of 1,500: the largest DATA chunk, and its payload. */
enum { PMDCS = 1468, FULL = PMDCS - 16 };

/* RTO.Initial and RTO.Min. */
#define RTO SECONDS(1)

#define assert_address(address, ip) assert_true(sim_address_is(&(address), ip))
#define assert_state(host, expected) assert_int_equal(status_of(host).state, expected)
/* Within a millisecond, which is as coarse as a timer may be. */
#define assert_time(actual, expected)                                                              \
    assert_in_range((actual) + MS(1), (expected), (expected) + MS(2))

/* Takes A, as the initiator, to `state` with a new scripted peer. In SHUTDOWN-PENDING and
 * SHUTDOWN-RECEIVED one chunk is outstanding. */
void script_in(scenario *t, plait_state state);
/* Connects a peer with B1 and B2 to A with A1 and A2, and confirms both paths. */
void script_up_dual(scenario *t);
/* Connects A with A1 and A2 to B with B1 and B2, on separate networks, and confirms all paths. */
void pair_connect_dual(scenario *t);

/* A's nth TSN, from 0; -1 is the Cumulative TSN Ack before any data. */
uint32_t tsn_a(const scenario *t, int n);
/* The peer's nth TSN. */
uint32_t tsn_b(const scenario *t, int n);

/* Sends one DATA chunk with the peer's nth TSN; its payload begins `offset` into the pattern. */
void send_fragment(scenario *t, int n, uint8_t flags, uint16_t ssn, size_t offset, size_t size);
/* A whole message on stream 0 whose SSN is also `n`. */
void send_nth(scenario *t, int n, size_t size);
/* Acknowledges A's TSNs up to the nth. */
void ack_through(scenario *t, int n);
/* The same, and from the `first` to the `last` in a gap block. */
void ack_with_gap(scenario *t, int n, int first, int last);
void send_heartbeat(scenario *t);
/* Sends a HEARTBEAT, which the association must answer. */
void expect_alive(scenario *t);

/* Queues `count` messages that fill a packet each. */
void queue_full(scenario *t, size_t count);
/* Takes the next packet, whose first DATA chunk must have A's nth TSN. */
tlv expect_data(scenario *t, int n);
/* Takes the next packet, whose SACK must acknowledge the peer's TSNs up to the nth. */
sack_fields expect_sack(scenario *t, int n);
/* Runs until such a chunk comes, which must be `delay` from now. */
tlv expect_after(scenario *t, uint8_t type, plait_time delay);
/* Moves data without loss until cwnd is at least `bytes`, and leaves nothing queued or in flight.
 * Returns the number of A's next TSN. */
int grow_window(scenario *t, uint32_t bytes);

/* The bits a second that `flow` delivers over the next `duration`. */
uint64_t goodput(sim_flow *flow, plait_time duration);

#endif
