/* One address of the peer: how it is doing, and how to reach it. */
#ifndef PLAIT_PATH_PATH_H
#define PLAIT_PATH_PATH_H

#include "path/congestion.h"
#include "path/mtu.h"
#include "util/address.h"
#include "wire/codec.h"

struct assoc;
struct inbound;

/* What loss detection knows about the chunks sent on this path. */
struct path_losses {
    tsn_t scan; /* earlier first transmissions are all acknowledged or lost */
    plait_time latest_rtt;
    uint32_t latest_order; /* of the last-sent packet that was acknowledged */
    uint32_t order_before; /* the same, before the SACK that is being handled */
    bool any_acked;
    bool probed; /* a tail-loss probe has left since the last RTT sample */
    /* While a SACK is handled: */
    bool has_sample;
    bool proved; /* by a chunk that went no other way */
    uint32_t acked;
    plait_time sample_sent_at; /* of the newest first transmission in it */
};

struct path {
    struct assoc *assoc;
    struct path *next;
    plait_address address;
    plait_address source;
    uint16_t id;
    uint8_t state; /* plait_path_state */
    bool has_source;
    bool measured;
    bool heartbeat_due, heartbeat_out;
    uint32_t errors;

    uint32_t in_flight;
    plait_time retransmit_timer; /* T3-rtx */
    struct congestion congestion;
    struct path_losses losses;

    plait_time srtt, rttvar, rto, min_rtt;
    plait_time measured_at;
    plait_time heartbeat_timer;
    uint64_t nonce;
    struct mtu mtu;
    plait_path_settings settings;

    uint32_t timeouts;
    uint64_t packets_sent, packets_received, bytes_sent, bytes_received, lost_chunks;
};

#define PATHS_EACH(at, assoc) for (struct path * (at) = (assoc)->paths; (at); (at) = (at)->next)

static inline bool path_confirmed(const struct path *path)
{
    return path->state != PLAIT_PATH_STATE_UNCONFIRMED;
}

/* The largest SCTP packet. */
static inline uint32_t path_packet_size(const struct path *path)
{
    return (path->mtu.current - address_overhead(&path->address)) & ~3U;
}

/* PMDCS: the room for chunks in it. */
static inline uint32_t path_chunk_room(const struct path *path)
{
    return path_packet_size(path) - COMMON_HEADER_SIZE;
}

/* Errors: PLAIT_ERR_EXISTS (in any association), PLAIT_ERR_LIMIT, PLAIT_ERR_MEMORY. */
plait_error pl_path_add(struct assoc *assoc, const plait_address *address, bool confirmed,
                        struct path **added);
void pl_path_remove(struct path *path);
void pl_paths_clear(struct assoc *assoc);

struct path *pl_path_find(const struct assoc *assoc, const plait_address *address);
struct path *pl_path_by_id(const struct assoc *assoc, uint16_t id);
void pl_path_report(struct path *path, plait_path_change change);

/* Looks up a peer address for a public function. */
plait_error pl_path_named(const plait_endpoint *ep, plait_assoc handle, const plait_address *peer,
                          struct path **path);

/* Chooses the path for new data, and the packet size, after any path changed. */
void pl_paths_changed(struct assoc *assoc);
void pl_path_make_primary(struct path *path);

/* Where to retransmit what timed out on `failed` (RFC 9260 section 6.4). */
struct path *pl_path_alternate(const struct assoc *assoc, const struct path *failed);

void pl_path_measure(struct path *path, plait_time rtt);
void pl_path_reset_rto(struct path *path);
void pl_path_back_off(struct path *path);

/* The peer answered on this path, or did not. */
void pl_path_answered(struct path *path);
void pl_path_failed(struct path *path);
void pl_path_unreachable(struct path *path);

/* A timer ran out on something sent on this path: backs off, and counts an error against the path
 * and the association. False if the association ended. */
bool pl_path_timed_out(struct path *path);

/* The same for an ASCONF or RE-CONFIG request that left when the path had `errors`, unless another
 * timer counts that silence. */
bool pl_path_request_timed_out(struct path *path, uint32_t errors);

/* heartbeat.c */
void pl_heartbeat_schedule(struct path *path);
void pl_heartbeat_request(struct path *path);
void pl_heartbeat_verify_next(struct assoc *assoc);
void pl_heartbeat_timeout(struct path *path);
void pl_heartbeat_put(struct path *path, struct outbound *out, uint32_t probe_size);
bool pl_heartbeat_write(struct assoc *assoc, struct outbound *out);
void pl_heartbeat_input(struct inbound *in, const struct tlv *chunk);
void pl_heartbeat_input_ack(struct inbound *in, const struct tlv *chunk);

#endif
