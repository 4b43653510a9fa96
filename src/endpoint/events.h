/* What waits for plait_next_event().
 *
 * Each association has two queues: one that waits while it is paused (messages, and the events that
 * must keep their place among them) and one that does not. Items are numbered, so that the two
 * merge back into the order in which things happened. Events that must survive a lack of memory,
 * or that happen at every turn, are bits instead of items. */
#ifndef PLAIT_ENDPOINT_EVENTS_H
#define PLAIT_ENDPOINT_EVENTS_H

#include "util/list.h"
#include "util/memory.h"

struct assoc;

enum item_kind { ITEM_MESSAGE, ITEM_FAILED_PIECE, ITEM_NOTE };

struct item {
    struct item *next;
    uint32_t order;
    uint8_t kind;
};

struct item_queue {
    struct item *first, *last;
};

static inline void item_queue_push(struct item_queue *queue, struct item *item)
{
    item->next = NULL;
    if (queue->first)
        queue->last->next = item;
    else
        queue->first = item;
    queue->last = item;
}

static inline struct item *item_queue_pop(struct item_queue *queue)
{
    struct item *item = queue->first;
    if (item)
        queue->first = item->next;
    return item;
}

enum signal { SIGNAL_UP = 1, SIGNAL_WRITABLE = 2, SIGNAL_DRY = 4, SIGNAL_CLOSED = 8 };

/* An association's part. */
struct inbox {
    struct link link; /* in the endpoint's queue while there may be something to pull */
    struct item_queue in_order, at_once;
    uint32_t next_order;
    uint32_t notes;
    uint8_t signals;
    uint8_t up_extensions; /* a restart may change them before PLAIT_EVENT_UP is pulled */
    bool paused;
};

/* The endpoint's part. */
struct event_queue {
    struct link inboxes;
    struct assoc *lender; /* whose event the caller holds */
    struct item *lent;
    bool lender_ends;
    bool unseen; /* something was queued since the caller's turn began */
    plait_event event;
    plait_address source;
};

void pl_event_signal(struct assoc *assoc, enum signal signal);
void pl_event_push_message(struct assoc *assoc, struct item *item);
void pl_event_push_failed(struct assoc *assoc, struct item *item);

/* Queues a copy of the event, with `extra` as its stream list or cause. Beyond the limit, a mere
 * report is dropped and counted. Any other event ends the association if it cannot be queued. */
void pl_event_post(struct assoc *assoc, const plait_event *event, struct span extra);

/* Whether the caller is so far behind that a peer's requests must wait. */
bool pl_event_backlog(const struct assoc *assoc);

void pl_event_describe_up(const struct assoc *assoc, plait_event *event);
void pl_inbox_clear(struct assoc *assoc);
void pl_event_release_lent(plait_endpoint *ep);

#endif
