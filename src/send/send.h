/* The sending half of an association.
 *
 * plait_send() copies its bytes into a piece, which joins its stream's queue. The scheduler picks a
 * stream, and chunks are cut from its first piece straight into the packet. Each chunk then has a
 * slot in a ring indexed by TSN, which points back into the piece; the piece is freed when its last
 * chunk is acknowledged. Nothing is copied again, not for a retransmission either. */
#ifndef PLAIT_SEND_SEND_H
#define PLAIT_SEND_SEND_H

#include "endpoint/events.h"
#include "util/heap.h"
#include "util/ranges.h"
#include "util/table.h"
#include "wire/data.h"

struct inbound;
struct outbound;
struct path;

/* Half the SSN space, less a margin, so that any peer can order a stream's messages. */
enum { MAX_OUTSTANDING_CHUNKS = 32000 };

#define NO_HORIZON UINT64_MAX

struct message {
    struct out_stream *stream;
    uint64_t serial; /* in the order of plait_send() */
    uint64_t tag;
    uint64_t buffered;
    tsn_t first_tsn, last_tsn; /* of its chunks so far */
    uint32_t ppid;
    uint32_t limit;
    uint32_t mid, next_fsn;
    uint32_t pieces; /* that refer to it, plus one while it is open; 0 if it is one piece's own */
    uint16_t stream_id;
    uint16_t flags; /* PLAIT_SEND_* */
    uint16_t path_id;
    uint16_t key;
    uint8_t policy;
    bool started, finished; /* its first chunk, and its last, have TSNs */

    /* Only with a policy: */
    struct link link; /* among the unstamped or the droppable */
    plait_time expires;
};

enum {
    PIECE_LAST = 1,
    PIECE_ACK_NOW = 2,
    PIECE_URGENT = 4,      /* paid for from the urgent reserve */
    PIECE_RESET_AFTER = 8, /* its stream is reset once it has left */
    PIECE_SETTLED = 16     /* no longer counts as buffered */
};

struct piece {
    union {
        struct link link; /* in its stream's queue, until all of it has TSNs */
        struct item item; /* then perhaps in the inbox, as failed */
    };
    struct message *message; /* `own`, unless the message came in several pieces */
    uint64_t offset;
    uint32_t size, sent;
    uint32_t holders; /* the queue, each chunk, the inbox */
    uint8_t flags;
    uint8_t error;
    struct message own;
    uint8_t data[];
};

enum reset_state { RESET_NONE, RESET_READY, RESET_IN_FLIGHT };

struct abandon_counts {
    uint64_t unsent[4], sent[4];
};

struct out_stream {
    struct entry entry;
    struct link queue;
    struct heap_node node; /* in the scheduler while it has something that may leave */
    uint16_t id;
    uint16_t value;
    uint64_t virtual_time;
    uint64_t buffered;
    uint32_t next_mid[2];    /* ordered, unordered */
    struct message *sending; /* begun and not finished */
    uint32_t flow_limit;
    uint32_t low_water;
    uint8_t reset;    /* messages wait unless it is RESET_NONE */
    bool reset_again; /* as soon as the reset in flight has its answer */

    /* The message that plait_send() has not ended yet. */
    bool reset_after_open;
    uint8_t broken; /* the error that ended it, which the next send reports */
    struct message *open;
    uint64_t open_size, open_total;

    uint32_t queued_resets;
    struct link reset_link;
    tsn_t last_unreliable_tsn;
    uint32_t skip_mark[2]; /* where the FORWARD TSN being written lists it */
    struct abandon_counts *abandoned;
};

enum chunk_state { CHUNK_IN_FLIGHT, CHUNK_LOST, CHUNK_GAP_ACKED, CHUNK_SKIPPED };

enum {
    MARK_TIMED_OUT = 1,
    MARK_FAST_RETRANSMITTED = 2,
    MARK_MOVED = 4,  /* it has been sent on more than one path */
    MARK_RENEGED = 8 /* a SACK left it out again, so its time and order are made up */
};

struct chunk {
    union {
        struct piece *piece;
        struct out_stream *stream; /* once skipped */
    };
    struct path *path;
    plait_time sent_at;
    uint32_t offset;
    uint32_t fsn;   /* once skipped, its message's SSN or MID */
    uint32_t order; /* the number of the packet that last carried it */
    uint16_t size;
    uint16_t retransmits;
    uint8_t state;
    uint8_t flags; /* DATA_* */
    uint8_t marks;
    uint8_t misses;
    uint8_t oversize_sends;
};

struct resend {
    tsn_t tsn;
    uint32_t order;
};

/* Retransmissions in the order in which they left. */
struct resend_log {
    struct resend *items;
    uint32_t first, count, capacity;
};

enum window_state { WINDOW_OPEN, WINDOW_PROBE_DUE, WINDOW_PROBING, WINDOW_PROBE_REFUSED };

struct sender {
    /* Chunks after `acked` and before `next`. */
    struct chunk *ring;
    uint32_t ring_size;
    uint32_t next_order;
    tsn_t acked, next;
    uint32_t max_payload; /* of one chunk */
    uint32_t header_size;

    /* The peer's window. */
    uint32_t peer_window; /* as last advertised */
    uint32_t peer_buffer; /* as in the handshake */
    uint32_t unacked;     /* payload that counts against it */
    uint8_t window_state;
    bool window_heard; /* a SACK came since the probe left */

    uint16_t stream_count;
    struct table streams;
    struct out_stream *recent;
    struct heap scheduled;
    struct out_stream *locked; /* without interleaving, a begun message goes on */
    uint64_t turn, virtual_time;
    uint64_t next_serial;

    uint64_t buffered, unsent;
    uint32_t buffer, buffer_growth;
    uint32_t urgent;
    uint32_t open_messages;  /* that plait_send() has not ended */
    uint32_t begun_messages; /* that have left in part */
    uint32_t refused;        /* the least that a send was refused room for; 0 if none was */
    uint32_t burst_credit;   /* packets that Max.Burst still allows */
    bool flow_blocked, freed_urgent;
    bool corked;
    bool holding; /* no new message begins, for an SSN/TSN reset */

    uint32_t lost_count;
    bool resend_now; /* one packet, whatever the window */
    bool reordering; /* has been seen */
    uint8_t reorder_steps;
    bool sack_was_full;
    struct ranges gaps; /* as the last SACK reported them */
    tsn_t horizon;      /* that SACK may have had no room to report this TSN or later ones */
    tsn_t first_lost;   /* none before it is */
    struct resend_log resends;
    tsn_t reorder_round;
    tsn_t tail_probe;               /* its TSN; 0 if none is out */
    plait_time tail_probe_deadline; /* T3-rtx, until that probe has left */

    uint32_t skipped_count;
    bool skip_due;
    bool rebased;          /* by an SSN/TSN reset */
    struct link unstamped; /* lifetimes that start at the next plait_output() */
    struct link droppable;
    tsn_t skip_to; /* Advanced.Peer.Ack.Point */
    tsn_t skip_scan, skip_sent_to;
    plait_time skip_sent_at;
};

static inline struct chunk *chunk_at(const struct sender *sender, tsn_t tsn)
{
    return &sender->ring[tsn & (sender->ring_size - 1)];
}

/* What a chunk adds to the flight (RFC 9260 section 6.1). */
static inline uint32_t chunk_cost(const struct sender *sender, const struct chunk *chunk)
{
    return sender->header_size + (uint32_t)padded(chunk->size);
}

static inline bool sender_outstanding(const struct sender *sender)
{
    return sender->acked + 1 != sender->next;
}

static inline bool sender_dry(const struct sender *sender)
{
    return sender->buffered == 0 && !sender_outstanding(sender);
}

static inline uint32_t sender_window(const struct sender *sender)
{
    return sender->peer_window > sender->unacked ? sender->peer_window - sender->unacked : 0;
}

static inline struct piece *stream_head(const struct out_stream *stream)
{
    return list_empty(&stream->queue) ? NULL : CONTAINER_OF(stream->queue.next, struct piece, link);
}

/* The end of a message needs a byte to carry it, and the caller may yet end this one with an empty
 * piece. So the last byte given waits for the next send. */
static inline uint32_t piece_sendable(const struct out_stream *stream, const struct piece *piece)
{
    bool keeps_one = UNLIKELY(stream->open == piece->message) && !stream->open_total &&
                     piece->link.next == &stream->queue;
    return piece->size - piece->sent - keeps_one;
}

#define OUT_STREAMS_EACH(at, sender)                                                               \
    for (struct out_stream * (at) = (struct out_stream *)pl_table_next(&(sender)->streams, NULL);  \
         (at); (at) = (struct out_stream *)pl_table_next(&(sender)->streams, &(at)->entry))

/* sender.c */
void pl_sender_init(struct assoc *assoc);
void pl_sender_set_tsn(struct assoc *assoc, uint32_t next_tsn);
void pl_sender_start(struct assoc *assoc, uint16_t streams, uint32_t peer_window);

/* Fails what was queued during the handshake for streams that the peer did not grant. */
void pl_sender_establish(struct assoc *assoc);
void pl_sender_resize(struct assoc *assoc);
void pl_sender_trim(struct assoc *assoc);

/* All is acknowledged: gives its arrays back, now or once it is idle. */
void pl_sender_rest(struct assoc *assoc);
void pl_sender_clear(struct assoc *assoc, plait_error why);
void pl_sender_check(const struct assoc *assoc);
struct out_stream *pl_out_stream_find(struct assoc *assoc, uint16_t id);
struct out_stream *pl_out_stream_get(struct assoc *assoc, uint16_t id);

/* Adds a slot for the next TSN. NULL if memory ran out, which ends the association. */
struct chunk *pl_chunk_push(struct assoc *assoc);

/* buffer.c: pieces, and the room that they take */

/* `rank` is 0, or for PLAIT_POLICY_PRIORITY one more than the limit. `flags` gains PIECE_URGENT if
 * the piece uses that reserve. */
plait_error pl_buffer_admit(struct assoc *assoc, struct out_stream *stream, uint64_t rank,
                            size_t size, uint8_t *flags);
void pl_buffer_unblock(struct assoc *assoc);
void pl_buffer_reset(struct assoc *assoc);

/* After room was freed: tells the caller if it waits for that. */
void pl_buffer_review(struct assoc *assoc);

/* Lets go of a piece for one holder. If the last, its fate is decided. */
void pl_piece_release(struct assoc *assoc, struct piece *piece);

/* Takes a piece out of the buffer and returns it to the caller. It must not be in a queue. */
void pl_piece_fail(struct assoc *assoc, struct piece *piece, plait_error why);
void pl_piece_describe(const struct piece *piece, plait_event *event);
void pl_message_release(struct assoc *assoc, struct message *message);

/* queue.c */

/* Looks up an outgoing stream for a public function. */
plait_error pl_out_stream_named(plait_endpoint *ep, plait_assoc handle, uint16_t id,
                                struct assoc **assoc, struct out_stream **stream);

/* Unlinks a piece. The caller takes over the queue's hold on it. */
void pl_queue_remove(struct assoc *assoc, struct out_stream *stream, struct piece *piece);
void pl_queue_fail(struct assoc *assoc, struct out_stream *stream, struct piece *piece,
                   plait_error why);
void pl_queue_close_message(struct assoc *assoc, struct out_stream *stream);

/* scheduler.c */
struct out_stream *pl_scheduler_pick(const struct sender *sender);

/* After the stream's queue or state changed other than by sending. */
void pl_scheduler_update(struct assoc *assoc, struct out_stream *stream);
void pl_scheduler_sent(struct assoc *assoc, struct out_stream *stream, uint32_t bytes);
void pl_scheduler_end_packet(struct assoc *assoc, struct out_stream *stream);
void pl_scheduler_rebuild(struct assoc *assoc);

/* transmit.c */
struct path *pl_transmit_path(struct assoc *assoc);
void pl_transmit(struct assoc *assoc, struct outbound *out);
void pl_transmit_probe_window(struct assoc *assoc);

/* The caller has checked the room. Returns the size written, with padding. */
size_t pl_chunk_write(const struct assoc *assoc, const struct chunk *chunk, tsn_t tsn, uint8_t *at);

/* bulk.c: follows a full packet of new data with up to `most` more, but for their checksums.
 * Returns how many, which is 0 unless a large message is under way. */
size_t pl_bulk_write(struct path *path, uint8_t *at, size_t packet_size, size_t most);

/* ack.c */
void pl_ack_input(struct inbound *in, const struct tlv *chunk);

/* The cumulative TSN of a SHUTDOWN. False if the association ended over it. */
bool pl_ack_cumulative(struct assoc *assoc, uint32_t tsn);

/* loss.c */
struct ack_summary {
    tsn_t highest_new; /* that this SACK acknowledged; 0 if none */
    uint32_t last_order;
    bool advanced; /* the cumulative TSN did */
    bool duplicates;
    const struct path *via; /* that the acknowledgement came in on */
    struct path *repaired;  /* where a tail-loss probe turned out to be needed */
};

void pl_loss_detect(struct assoc *assoc, const struct ack_summary *ack);
void pl_loss_reorder_timeout(struct assoc *assoc);
void pl_loss_timeout(struct path *path);
void pl_loss_arm_probe(struct path *path);
void pl_loss_probe_timeout(struct assoc *assoc);
void pl_loss_probe_acked(struct assoc *assoc, const struct chunk *chunk, struct ack_summary *ack);
void pl_loss_log_resend(struct assoc *assoc, tsn_t tsn);

/* Takes a chunk out of the flight, to be sent again. */
void pl_chunk_lose(struct assoc *assoc, tsn_t tsn);
void pl_loss_flush_path(struct path *path);
void pl_loss_forget_path(struct path *path, struct path *heir);

/* abandon.c */
void pl_abandon(struct assoc *assoc, struct message *message, plait_error why);
void pl_abandon_stamp(struct assoc *assoc);

/* Whether the message's policy forbids sending it once more after `transmissions`. */
bool pl_abandon_due(const struct assoc *assoc, const struct message *message,
                    uint32_t transmissions);

/* Abandons messages of a higher rank to free `bytes`, if that is possible. */
bool pl_abandon_for_room(struct assoc *assoc, uint64_t rank, uint64_t bytes);
void pl_abandon_enrol(struct assoc *assoc, struct message *message);

/* Lets go of the chunk's bytes, and leaves its TSN to a FORWARD TSN. */
void pl_chunk_skip(struct assoc *assoc, struct chunk *chunk);

/* forward.c */
void pl_forward_advance(struct assoc *assoc);
void pl_forward_acked(struct assoc *assoc, bool advanced);
void pl_forward_write(struct assoc *assoc, struct outbound *out);
void pl_forward_timeout(struct assoc *assoc);

/* reset.c: outgoing streams on their way to a reset */
void pl_reset_mark(struct assoc *assoc, struct out_stream *stream);
void pl_reset_mark_all(struct assoc *assoc);
void pl_reset_ready(struct assoc *assoc, struct out_stream *stream);
void pl_reset_join_all(struct assoc *assoc, struct out_stream *stream);

/* Writes the streams that can be reset now, none for all, and counts them as in flight. False if
 * there are none. */
bool pl_reset_collect(struct assoc *assoc, struct writer *list);
void pl_reset_finish(struct assoc *assoc, struct span list, bool performed);
void pl_reset_numbering(struct assoc *assoc);

/* Reports every reset that is not finished as failed. */
void pl_reset_cancel(struct assoc *assoc, plait_error why);

#endif
