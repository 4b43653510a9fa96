/* A packet on its way out: adds AUTH where the peer requires it, and the checksum. */
#ifndef PLAIT_ASSOC_OUTBOUND_H
#define PLAIT_ASSOC_OUTBOUND_H

#include "util/address.h"
#include "wire/codec.h"

struct assoc;
struct path;

struct outbound {
    struct writer writer;
    struct assoc *assoc;
    uint8_t *limit; /* the end of the buffer, which may be beyond the writer's */
    struct path *path;
    const plait_address *source; /* NULL if there is none: the packet is then lost */
    uint8_t *auth;
    uint16_t key;
    bool needs_checksum; /* even where a zero one was agreed (RFC 9653 section 5.2) */
    bool in_run;         /* it follows others, so only their very size keeps the run going */
    bool new_data;
    bool resent_data;
    bool is_probe; /* of the MTU, so it must not be fragmented */
    bool alone;    /* nothing more may join it */
};

void pl_outbound_init(struct outbound *out, struct assoc *assoc, uint8_t *buffer, size_t capacity);

/* Addresses it to a path, and limits it to `size` bytes. */
void pl_outbound_aim(struct outbound *out, struct path *path, size_t size);

/* Lets a packet of one chunk outgrow the MTU, to be fragmented by IP. */
void pl_outbound_widen(struct outbound *out);

static inline bool outbound_empty(const struct outbound *out)
{
    return out->writer.at == out->writer.start + COMMON_HEADER_SIZE;
}

/* The room for a chunk of this type, after the AUTH chunk that it may need. */
size_t pl_outbound_room(const struct outbound *out, uint8_t type);

/* Writes that AUTH chunk. */
void pl_outbound_authenticate(struct outbound *out, uint8_t type);

/* Prepares for a control chunk of `size` bytes in all, or says that it does not fit. */
bool pl_outbound_admit(struct outbound *out, uint8_t type, size_t size);

/* Adds a whole control chunk if it fits. */
bool pl_outbound_put(struct outbound *out, uint8_t type, struct span value);
bool pl_outbound_put32(struct outbound *out, uint8_t type, uint32_t value);

/* Finishes the packet, but for its checksum. */
struct span pl_outbound_seal(struct outbound *out, uint32_t tag);

/* For the whole run that `first` begins. Read straight after being written, a packet would wait for
 * its own stores; one after the other, the checksums overlap. */
void pl_outbound_checksum(const struct outbound *first, size_t size, size_t segment_size);

/* Finishes it, and queues it as a reply along `route`. */
void pl_outbound_reply(struct outbound *out, const struct route *route);

#endif
