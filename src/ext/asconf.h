/* Address reconfiguration (RFC 5061), and the stream flow limits that ride on it. */
#ifndef PLAIT_EXT_ASCONF_H
#define PLAIT_EXT_ASCONF_H

#include "util/list.h"
#include "util/memory.h"
#include "wire/codec.h"

struct assoc;
struct inbound;
struct local;
struct outbound;
struct path;

enum { MAX_CACHED_ACKS = 8, MAX_BUNDLED_ASCONFS = 4, MAX_ASCONF_REQUESTS = 1024 };

struct asconf_request {
    struct link link;
    uint16_t type;         /* PARAM_* */
    bool wildcard;         /* on the wire; `address` is then the one that we mean */
    plait_address address; /* local */
    plait_address shown;   /* in its event */
    uint16_t stream;
    uint32_t limit;
    /* Once it is in a chunk: */
    bool sent;
    uint32_t serial, correlation;
};

static inline struct asconf_request *asconf_request_at(struct link *link)
{
    return CONTAINER_OF(link, struct asconf_request, link);
}

/* Made on first use. */
struct asconf_work {
    struct link requests; /* in order: first those that were sent */
    uint32_t request_count;
    uint32_t next_correlation;
    struct bytes in_flight; /* the chunks of the one outstanding packet */
    uint32_t chunks_in_flight;
    uint32_t path_errors; /* when it left */
    uint16_t path_id;     /* where it went */
    bool due;
    bool add_unknown, primary_unknown;    /* the peer did not understand (F3) */
    struct bytes cached[MAX_CACHED_ACKS]; /* ASCONF-ACK chunks, by serial number modulo the count */
};

struct asconf {
    uint32_t next_serial;
    uint32_t peer_serial; /* the last that was processed */
    struct asconf_work *work;
};

struct asconf_work *pl_asconf_work(struct assoc *assoc);
void pl_asconf_clear(struct assoc *assoc, plait_error why);

/* Our requests. `room` tells whether `count` more may be queued. */
plait_error pl_asconf_room(const struct assoc *assoc, uint16_t type, uint32_t count);
plait_error pl_asconf_request(struct assoc *assoc, const struct asconf_request *request);
bool pl_asconf_deletes(const struct asconf_request *request, const struct local *local);

/* Reports a request's outcome and frees it. A review must follow the last of a series. */
void pl_asconf_finish(struct assoc *assoc, struct asconf_request *request, plait_error error,
                      uint16_t cause);
void pl_asconf_review(struct assoc *assoc);
bool pl_asconf_write(struct assoc *assoc, struct outbound *out);
void pl_asconf_input_ack(struct inbound *in, const struct tlv *chunk);
void pl_asconf_timeout(struct assoc *assoc);
void pl_asconf_unsupported(struct assoc *assoc);

/* The peer's requests. Takes the ASCONF chunks that directly follow too. */
void pl_asconf_input(struct inbound *in, const struct tlv *chunk);

/* The Address Parameter of an ASCONF chunk, by which its association can be found. */
bool pl_asconf_lookup_address(const struct tlv *chunk, plait_address *address);

#endif
