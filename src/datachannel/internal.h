/* What the files of the data-channel layer share.
 *
 * A channel closes by two stream resets, one in each direction, and either answer can be lost. So
 * the peer may be done, and use the id again, while our own reset still waits for its answer. The
 * core gives the peer's reset in order with the stream's messages, which makes the rule simple:
 * whatever follows that reset belongs to the next channel. The old one ends there, and the core
 * holds what the new one sends until the answer comes. A slot therefore outlives its channel while
 * a reset is under way, and never has two under way, since the core might merge them. */
#ifndef PLAIT_DATACHANNEL_INTERNAL_H
#define PLAIT_DATACHANNEL_INTERNAL_H

#include "dcep.h"

typedef enum phase {
    PHASE_UNUSED,
    PHASE_OPENING,
    PHASE_OPEN,
    PHASE_CLOSING,
    PHASE_ENDED,  /* only PLAIT_DC_EVENT_CLOSED is left to give */
    PHASE_RETIRED /* the stream could not be reset */
} phase;

/* Events that a channel has yet to give; they go in this order. */
enum { NOTICE_OPENED = 1 << 0, NOTICE_CLOSING = 1 << 1, NOTICE_CLOSED = 1 << 2 };

typedef struct assembly {
    uint8_t *data;
    size_t size, capacity;
} assembly;

typedef struct channel {
    /* Of the slot: */
    uint16_t id;
    bool resetting; /* the core has a reset of ours under way */
    bool unusable;  /* a reset failed */

    /* Of the channel in it: */
    phase phase;
    plait_dc_cause cause;
    bool negotiated, unordered;
    plait_policy policy;
    uint32_t limit;
    uint16_t priority;
    bool has_low_water;
    bool owes_ack, owes_reset; /* not handed to the core yet */
    bool peer_reset;
    bool discarding;
    uint8_t notices;
    struct channel *next_noticed;
    assembly unfinished[2]; /* ordered and unordered, which I-DATA can interleave */
    void *context;
} channel;

enum { PAGE_SLOTS = 256, PAGE_COUNT = (UINT16_MAX + 1) / PAGE_SLOTS };

typedef struct page {
    channel *slots[PAGE_SLOTS];
    unsigned used;
} page;

struct plait_dc {
    plait_dc_config config; /* with the defaults filled in */
    plait_config core;
    plait_endpoint *endpoint;
    plait_assoc assoc;
    uint16_t streams; /* ids below this work in both directions */
    bool up, down, paused;
    bool blocked; /* the caller met PLAIT_ERR_AGAIN */
    bool owing;   /* some channel may owe the core something */
    plait_time now;
    plait_time retry_at; /* after an allocation failed; else PLAIT_NEVER */

    page *pages[PAGE_COUNT];
    uint32_t own_slots; /* in use, of the ids that our role opens */
    uint32_t next_id;

    channel *first_noticed, *last_noticed;
    const plait_event *current; /* of the core, until it is dealt with */
    size_t position;            /* in its list of streams */
    plait_dc_event event;
    assembly lent;
    size_t assembly_bytes;

    size_t run_size, run_offset, segment_size;
    uint8_t run[]; /* of `config.mtu` bytes */
};

/* What became of an event of the core. */
typedef enum outcome {
    OUTCOME_CONSUMED,
    OUTCOME_EVENT,  /* consumed, and `dc->event` is filled */
    OUTCOME_REPEAT, /* the notices that it caused go first */
    OUTCOME_STARVED /* an allocation failed */
} outcome;

/* connection.c */
void *pl_dc_allocate(plait_dc *dc, size_t size);
void pl_dc_release(plait_dc *dc, void *memory, size_t size);
void pl_dc_retry_later(plait_dc *dc);

/* slots.c */
bool pl_dc_is_own_id(const plait_dc *dc, uint16_t id);
channel *pl_dc_find_slot(const plait_dc *dc, uint16_t id);
/* Finds or makes a slot; NULL for want of memory. */
channel *pl_dc_claim_slot(plait_dc *dc, uint16_t id);
void pl_dc_free_slot(plait_dc *dc, channel *ch);
/* Frees the slot if nothing is left in it. */
void pl_dc_tidy_slot(plait_dc *dc, channel *ch);
/* `visit` may free the slot that it is given. */
void pl_dc_each_slot(plait_dc *dc, void (*visit)(plait_dc *dc, channel *ch));
bool pl_dc_pick_id(const plait_dc *dc, uint16_t *id);

/* channel.c */
void pl_dc_begin(channel *ch, const plait_dc_options *options);
void pl_dc_mark_open(plait_dc *dc, channel *ch);
/* Hands the core what the channel owes it, or arranges to try again. */
plait_error pl_dc_settle(plait_dc *dc, channel *ch);
void pl_dc_settle_all(plait_dc *dc);
void pl_dc_start_closing(plait_dc *dc, channel *ch, plait_dc_cause cause);
/* Closes the channel for a fault of the peer's, and drops whatever else comes on it. */
void pl_dc_fail(plait_dc *dc, channel *ch, plait_dc_cause cause);
void pl_dc_end(plait_dc *dc, channel *ch);
void pl_dc_retire(plait_dc *dc, channel *ch, plait_dc_cause cause);

/* events.c */
void pl_dc_notify(plait_dc *dc, channel *ch, unsigned notice);
/* `ch` may be NULL. */
outcome pl_dc_emit(plait_dc *dc, plait_dc_event_type type, const channel *ch);

/* receive.c */
outcome pl_dc_receive(plait_dc *dc, const plait_message *piece);
void pl_dc_drop_assembly(plait_dc *dc, assembly *message);
void pl_dc_drop_unfinished(plait_dc *dc, channel *ch);

static inline bool channel_is_live(const channel *ch)
{
    return ch->phase == PHASE_OPENING || ch->phase == PHASE_OPEN;
}

#endif
