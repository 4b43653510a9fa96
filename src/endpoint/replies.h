/* Whole packets that answer one that came in, and wait for plait_output(). They need no
 * association, so they can outlive one. */
#ifndef PLAIT_ENDPOINT_REPLIES_H
#define PLAIT_ENDPOINT_REPLIES_H

#include "util/address.h"
#include "wire/codec.h"

struct reply;

struct replies {
    struct reply *first, *last;
    uint32_t count;
};

/* A reply that carries an error cause stays within the least MTU of any path. */
enum { SMALL_REPLY_SIZE = 460 };

/* Queues a copy of a finished packet; beyond the limit it is counted and lost. */
void pl_reply_queue(plait_endpoint *ep, const struct route *route, plait_assoc assoc,
                    struct span packet);

/* A packet of one chunk, with the cause if there is one. */
void pl_reply_chunk(plait_endpoint *ep, const struct route *route, uint32_t tag, uint8_t type,
                    uint8_t flags, struct cause cause);

/* Moves the oldest reply to the buffer and describes it in the endpoint's run. */
bool pl_reply_take(plait_endpoint *ep, uint8_t *buffer, size_t capacity);
void pl_replies_clear(plait_endpoint *ep);

#endif
