/* The receiving half of an association.
 *
 * The TSN map only decides what is new and what to acknowledge. A new chunk goes straight on to
 * reassembly, in whatever order it came, so a gap in one stream never holds up another. */
#ifndef PLAIT_RECEIVE_RECEIVE_H
#define PLAIT_RECEIVE_RECEIVE_H

#include "endpoint/events.h"
#include "util/ranges.h"
#include "util/table.h"
#include "wire/data.h"

struct inbound;
struct outbound;

/* Received payload: first part of a segment, then a message that is lent to the caller. */
struct block {
    struct item item;
    uint64_t offset;
    uint32_t size;
    uint32_t footprint; /* with this header */
    uint32_t ppid, mid, tsn;
    uint16_t stream;
    uint16_t path_id;
    bool unordered, last;
    uint8_t data[];
};

/* Whether a FORWARD TSN may still speak of a stream's numbers from before a reset (stale.c). */
enum numbering {
    NUMBERING_SURE,
    NUMBERING_RESET,
    NUMBERING_SKIP_WAITS, /* in `skip_through` */
    NUMBERING_BEGUN       /* `skip_through` has the first TSN of message 0 */
};

struct in_stream {
    struct entry entry;
    uint32_t next_mid;
    uint16_t id;
    bool partial[2];       /* a message is being delivered in pieces: ordered, unordered */
    bool reset_asked : 1;  /* by us, of the peer */
    bool reset_queued : 1; /* and that request has yet to leave */
    bool reset_waits : 1;  /* for its last TSN */
    bool resetting : 1;
    bool skips[2]; /* `skip_through` holds */
    uint8_t numbering[2];
    uint16_t skip_era; /* of the last skip of unordered messages */
    uint32_t skip_through[2];
};

enum { MAX_DUPLICATES = 8, SILLY_WINDOW = 1200, QUICK_SACKS_AT_START = 32 };

struct receiver {
    tsn_t cumulative;
    struct ranges gaps; /* what has come beyond it */

    /* The window. Payload is what the peer counts; footprint is what it costs us. */
    uint32_t buffer, buffer_growth;
    uint64_t held, unread, footprint;
    uint32_t peer_view; /* what the peer thinks is left */
    uint16_t stream_count;
    uint64_t read_bytes;
    plait_time read_since;

    bool sack_now;
    bool started;
    uint8_t quick_sacks;
    uint8_t duplicate_count;
    uint16_t unacked_packets;
    uint16_t path_id; /* of the packet being handled */
    uint32_t duplicates[MAX_DUPLICATES];

    struct in_stream *recent;
    struct table streams;

    struct segment *hot; /* the last to grow; it is not in the index */
    struct link segments;
    struct table index;
    uint32_t size_hint; /* of the last fragmented message */
    uint32_t partials;
    tsn_t relieved_at;
    struct item_queue behind_partial;
};

static inline tsn_t receiver_highest(const struct receiver *receiver)
{
    return receiver->gaps.count ? receiver->gaps.items[receiver->gaps.count - 1].last
                                : receiver->cumulative;
}

static inline uint16_t receiver_era(const struct receiver *receiver)
{
    return (uint16_t)(receiver->cumulative >> 28);
}

static inline void in_stream_skip(const struct receiver *receiver, struct in_stream *stream,
                                  bool unordered, uint32_t mid)
{
    stream->skips[unordered] = true;
    stream->skip_through[unordered] = mid;
    if (unordered)
        stream->skip_era = receiver_era(receiver);
}

/* The mark for unordered messages stays, to know their stragglers by. It lapses long before their
 * numbers can come round to it again. */
static inline bool in_stream_skips(const struct receiver *receiver, const struct in_stream *stream,
                                   bool unordered)
{
    return stream->skips[unordered] &&
           (!unordered || (uint16_t)(receiver_era(receiver) - stream->skip_era) <= 1);
}

/* Tiny or scattered messages cost more than their payload, but only so much more. */
static inline uint64_t window_footprint_limit(const struct receiver *receiver)
{
    return 4 * (uint64_t)receiver->buffer + (256 << 10);
}

static inline bool window_has_room(const struct receiver *receiver)
{
    return receiver->held < receiver->buffer &&
           receiver->footprint < window_footprint_limit(receiver);
}

#define IN_STREAMS_EACH(at, receiver)                                                              \
    for (struct in_stream * (at) = (struct in_stream *)pl_table_next(&(receiver)->streams, NULL);  \
         (at); (at) = (struct in_stream *)pl_table_next(&(receiver)->streams, &(at)->entry))

/* receiver.c */
void pl_receiver_init(struct assoc *assoc);
void pl_receiver_start(struct assoc *assoc, uint32_t peer_tsn, uint16_t streams);
void pl_receiver_trim(struct assoc *assoc);
void pl_receiver_clear(struct assoc *assoc);
void pl_receiver_check(const struct assoc *assoc);
struct in_stream *pl_in_stream_find(struct assoc *assoc, uint16_t id);
struct in_stream *pl_in_stream_new(struct assoc *assoc, uint16_t id);

/* NULL if memory ran out, which ends the association. */
struct in_stream *pl_in_stream_get(struct assoc *assoc, uint16_t id);

void pl_data_input(struct inbound *in, const struct tlv *chunk);

/* Moves the cumulative TSN to `tsn`, and on over what had come before. */
void pl_receiver_advance(struct assoc *assoc, tsn_t tsn);

/* sack.c */
void pl_sack_begin_packet(struct inbound *in);
void pl_sack_end_packet(struct inbound *in);
void pl_sack_gap_opened(struct receiver *receiver);
void pl_sack_write(struct assoc *assoc, struct outbound *out);
void pl_sack_sent(struct assoc *assoc);

/* window.c */
uint32_t pl_window(const struct receiver *receiver);

/* Whether there is room for this new chunk. */
bool pl_window_admits(struct assoc *assoc, tsn_t tsn);
void pl_window_reset(struct assoc *assoc);

/* NULL if memory ran out, which ends the association. */
struct block *pl_block_new(struct assoc *assoc, size_t capacity);
void pl_block_free(struct assoc *assoc, struct block *block);
void pl_block_describe(struct assoc *assoc, const struct block *block, plait_event *event);

/* The caller is done with a message. */
void pl_block_read(struct assoc *assoc, struct block *block);

/* The caller has read all that it will for now. */
void pl_window_review(struct assoc *assoc);

/* bulk.c */

/* Whether the next packet of the run is likely to be just like this one, which has been handled. */
bool pl_bulk_predicts(const struct inbound *in);

/* Takes in that packet, of the same size and with a good checksum. False leaves it to the long
 * path. */
bool pl_bulk_input(struct inbound *in, struct span packet);

/* reassembly.c */

/* True if it was the next middle fragment of the only message in progress. */
bool pl_reassemble(struct assoc *assoc, const struct fragment *fragment);

/* Starts partial delivery if incomplete messages fill the window. */
void pl_reassembly_relieve(struct assoc *assoc);

/* skip.c */
void pl_skip_input(struct inbound *in, const struct tlv *chunk);

/* Makes the skips that have waited since a reset, if they have proved to be new. */
void pl_skip_review(struct assoc *assoc);

/* Restarts the numbering of the listed streams, or of all if the list is empty. */
void pl_in_streams_reset(struct assoc *assoc, struct span list);

/* stale.c */
struct skip {
    uint16_t stream;
    bool unordered;
    uint32_t mid;
};

void pl_stale_reset(struct assoc *assoc, struct in_stream *stream);

/* Sees each chunk on its way to reassembly, once the association has used RE-CONFIG. */
void pl_stale_note(struct assoc *assoc, const struct fragment *fragment);

/* Whether this entry of a FORWARD TSN to `tsn` counts now. */
bool pl_stale_admits(struct assoc *assoc, struct in_stream *stream, const struct skip *skip,
                     tsn_t tsn);

/* Marks the streams whose waiting entry has proved to be new. False if there are none. */
bool pl_stale_confirm(struct assoc *assoc);

#endif
