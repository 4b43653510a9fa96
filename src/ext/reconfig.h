/* Stream reconfiguration (RFC 6525). */
#ifndef PLAIT_EXT_RECONFIG_H
#define PLAIT_EXT_RECONFIG_H

#include "util/list.h"
#include "util/memory.h"
#include "wire/data.h"

struct assoc;
struct inbound;
struct outbound;

struct reconfig_answer {
    uint8_t result;
    bool has_tsns;
    uint32_t sender_tsn, receiver_tsn;
};

/* Outgoing streams on their way to a reset (send/reset.c). */
struct resets {
    struct link ready;
    uint32_t ready_count;
    uint32_t of_all;
    uint64_t all_serial; /* the next message's, at the last reset of all */
    bool all_in_flight;
};

/* What has been asked for and not yet answered. Made on first use. */
struct reconfig_work {
    /* Waiting their turn. Outgoing resets wait in the streams themselves. */
    struct resets resets;
    uint16_t *incoming; /* streams that the peer should reset */
    uint32_t incoming_count, incoming_capacity;
    bool all_incoming;
    bool tsn_reset;
    uint32_t add_out, add_in;
    uint32_t add_out_asked;       /* by the peer */
    plait_time tsn_reset_allowed; /* section 5.1.4: one in 30 seconds */

    /* Our one request in flight, as a whole parameter. */
    struct bytes request;
    uint32_t path_errors; /* when it left */
    uint16_t path_id;
    uint16_t refusals; /* times that the peer was busy with a request of its own */
    bool due;
    bool in_progress; /* the peer said so: a time-out is no error */
    bool backing_off; /* it was refused as busy, and goes again under a new number */

    /* What we asked the peer to do, which it then asks of us whatever our policy says. */
    uint32_t expected_streams;
    bool expects_reset_all;
    uint32_t guessed_add; /* the last request asked for so many, and only seemed to be answered */

    /* The peer's request that waits: an outgoing reset for its last TSN, or an SSN/TSN reset for
     * our data to be acknowledged. */
    struct bytes deferred;
    struct bytes performed; /* the reset that was deferred, until the peer's next request */
    struct reconfig_answer answers[2]; /* to its last two, by the low bit of their numbers */
    plait_time draining_until;         /* 0 if not; the peer may give up without a word */
    bool has_barrier; /* TSNs from `barrier` on may belong after our SSN/TSN reset */
    bool ignored_skip;
    uint32_t barrier;
    struct link held; /* chunks that must not be reassembled before a reset */

    /* FORWARD TSN entries that may be from before a reset (receive/stale.c). */
    uint32_t waiting_skips;
    tsn_t skips_reviewed_at;
};

struct reconfig {
    uint32_t next_sequence;
    uint32_t peer_sequence; /* the next that we expect */
    struct reconfig_work *work;
};

/* The fixed part of each request's value: its number, then what follows. */
enum { RESET_OUT_FIXED = 12, RESET_IN_FIXED = 4, RESET_TSN_FIXED = 4, ADD_STREAMS_FIXED = 8 };

static inline struct tlv stored_param(struct bytes stored)
{
    if (!stored.size)
        return (struct tlv){0, NO_BYTES};
    return (struct tlv){load16(stored.data), span_from(bytes_span(stored), TLV_HEADER_SIZE)};
}

void pl_reconfig_start(struct reconfig *reconfig, uint32_t local_tsn, uint32_t peer_tsn);
struct reconfig_work *pl_reconfig_work(struct assoc *assoc);
void pl_reconfig_clear(struct assoc *assoc, plait_error why);
void pl_reconfig_input(struct inbound *in, const struct tlv *chunk);

/* Posts PLAIT_EVENT_STREAM_RESET for a list of streams as it is on the wire. */
void pl_reconfig_report(struct assoc *assoc, bool incoming, struct span streams, plait_error error);
void pl_reconfig_report_added(struct assoc *assoc, uint32_t out, uint32_t in, plait_error error);
void pl_reconfig_report_tsn(struct assoc *assoc, plait_error error, uint32_t peer_tsn);

/* Our requests. */
bool pl_reconfig_busy(const struct assoc *assoc);

/* How many there will be when all requests have succeeded. */
uint32_t pl_reconfig_streams_out(const struct assoc *assoc);

/* Makes the next request, if none is in flight and one is ready. */
void pl_reconfig_prepare(struct assoc *assoc);
void pl_reconfig_write(struct assoc *assoc, struct outbound *out);
void pl_reconfig_input_response(struct assoc *assoc, struct span value);
void pl_reconfig_timeout(struct assoc *assoc);
void pl_reconfig_acked(struct assoc *assoc);
void pl_reconfig_fail_all(struct assoc *assoc, plait_error why);

/* The peer may answer a request for incoming streams by just making the matching one of its own. */
void pl_reconfig_answered_in_kind(struct assoc *assoc, const struct tlv *theirs);

/* Whether our SSN/TSN reset has left and has no answer yet. */
bool pl_reconfig_resetting_tsn(const struct assoc *assoc);

/* New messages wait while an SSN/TSN reset of either side is under way. */
void pl_reconfig_update_hold(struct assoc *assoc);

/* The peer's requests. Writes the response to one. `put_off` is set if it is left for the peer to
 * repeat, and then the next one of its chunk is too. */
void pl_reconfig_answer(struct assoc *assoc, const struct tlv *request, bool *put_off,
                        struct writer *writer);

/* Finishes a deferred reset if the cumulative TSN has reached its last. */
void pl_reconfig_received(struct assoc *assoc);

/* Keeps a chunk back if a reset must come first. */
bool pl_reconfig_hold(struct assoc *assoc, const struct fragment *fragment);
bool pl_reconfig_may_hold(const struct assoc *assoc);

/* Whether our SSN/TSN reset leaves it open which numbering the peer's TSNs up to `tsn` are of. If
 * so, the request is repeated, since a fresh answer settles it. */
bool pl_reconfig_doubts(struct assoc *assoc, uint32_t tsn);

/* Reassembles the held chunks that need wait no longer. */
void pl_reconfig_release(struct assoc *assoc);
void pl_reconfig_drop_held(struct assoc *assoc);

/* Takes on the numbering after an SSN/TSN reset, in which the peer sends `peer_tsn` next. */
void pl_reconfig_restart_numbering(struct assoc *assoc, uint32_t peer_tsn);

#endif
