#include "assoc/assoc.h"

struct note {
    struct item item;
    plait_event event;
    size_t extra_size;
    uint16_t extra[];
};

/* Events that only the caller's own calls cause may pile up to this many times the limit. */
enum { BACKLOG_FACTOR = 64 };

static void announce(struct assoc *assoc)
{
    list_join(&assoc->ep->events.inboxes, &assoc->inbox.link);
    assoc->ep->events.unseen = true;
}

static void push(struct assoc *assoc, struct item *item, enum item_kind kind, bool in_order)
{
    struct inbox *inbox = &assoc->inbox;
    item->kind = (uint8_t)kind;
    item->order = inbox->next_order++;
    item_queue_push(in_order ? &inbox->in_order : &inbox->at_once, item);
    if (!in_order || !inbox->paused)
        announce(assoc);
}

void pl_event_signal(struct assoc *assoc, enum signal signal)
{
    assoc->inbox.signals |= (uint8_t)signal;
    announce(assoc);
}

void pl_event_push_message(struct assoc *assoc, struct item *item)
{
    push(assoc, item, ITEM_MESSAGE, true);
}

void pl_event_push_failed(struct assoc *assoc, struct item *item)
{
    push(assoc, item, ITEM_FAILED_PIECE, false);
}

static bool keeps_order(const plait_event *event)
{
    switch (event->type) {
    case PLAIT_EVENT_RESTARTED:
    case PLAIT_EVENT_PEER_SHUTDOWN:
    case PLAIT_EVENT_PARTIAL_ABORTED:
        return true;
    case PLAIT_EVENT_STREAM_RESET:
        return event->as.reset.incoming && event->error == PLAIT_OK;
    case PLAIT_EVENT_TSN_RESET:
        return event->error == PLAIT_OK;
    default:
        return false;
    }
}

/* Whether the caller loses nothing that the status functions cannot tell. */
static bool is_mere_report(const plait_event *event)
{
    return event->type == PLAIT_EVENT_PATH || event->type == PLAIT_EVENT_PEER_ERROR ||
           (event->type == PLAIT_EVENT_KEY && event->as.key.change == PLAIT_KEY_NEW) ||
           (event->type == PLAIT_EVENT_FLOW_LIMIT && event->as.flow_limit.by_peer);
}

bool pl_event_backlog(const struct assoc *assoc)
{
    return assoc->inbox.notes >= assoc->settings->max_events;
}

static void fill_note(struct note *note, const plait_event *event, struct span extra)
{
    note->event = *event;
    note->extra_size = extra.size;
    if (event->type == PLAIT_EVENT_STREAM_RESET) {
        for (size_t i = 0; i < extra.size / 2; i++)
            note->extra[i] = load16(extra.data + 2 * i);
        note->event.as.reset.streams = note->extra;
        note->event.as.reset.count = extra.size / 2;
    } else if (event->type == PLAIT_EVENT_PEER_ERROR) {
        span_copy(note->extra, extra);
        note->event.as.cause.data = (const uint8_t *)note->extra;
        note->event.as.cause.size = extra.size;
    }
}

void pl_event_post(struct assoc *assoc, const plait_event *event, struct span extra)
{
    struct inbox *inbox = &assoc->inbox;
    if (pl_event_backlog(assoc) && is_mere_report(event)) {
        assoc->counters.dropped_events++;
        return;
    }
    if (inbox->notes / BACKLOG_FACTOR >= assoc->settings->max_events) {
        assoc->counters.dropped_events++;
        pl_assoc_abort(assoc, PLAIT_ERR_LIMIT, (struct cause){CAUSE_OUT_OF_RESOURCE, NO_BYTES});
        return;
    }
    struct note *note = block_take(memory_of(assoc), sizeof *note + extra.size);
    if (!note) {
        assoc->counters.dropped_events++;
        pl_assoc_out_of_memory(assoc);
        return;
    }
    fill_note(note, event, extra);
    inbox->notes++;
    push(assoc, &note->item, ITEM_NOTE, keeps_order(event));
}

static void free_item(struct assoc *assoc, struct item *item)
{
    if (LIKELY(item->kind == ITEM_MESSAGE)) {
        pl_block_read(assoc, CONTAINER_OF(item, struct block, item));
    } else if (item->kind == ITEM_FAILED_PIECE) {
        pl_piece_release(assoc, CONTAINER_OF(item, struct piece, item));
    } else {
        struct note *note = CONTAINER_OF(item, struct note, item);
        assoc->inbox.notes--;
        block_give(memory_of(assoc), note, sizeof *note + note->extra_size);
    }
}

void pl_inbox_clear(struct assoc *assoc)
{
    struct inbox *inbox = &assoc->inbox;
    while (inbox->in_order.first)
        free_item(assoc, item_queue_pop(&inbox->in_order));
    while (inbox->at_once.first)
        free_item(assoc, item_queue_pop(&inbox->at_once));
    list_leave(&inbox->link);
}

void pl_event_release_lent(plait_endpoint *ep)
{
    struct event_queue *events = &ep->events;
    if (events->lent) {
        free_item(events->lender, events->lent);
        events->lent = NULL;
    } else if (UNLIKELY(events->lender_ends)) {
        events->lender_ends = false;
        pl_assoc_free(events->lender);
    }
}

static struct item *take_item(struct inbox *inbox)
{
    struct item *waiting = inbox->paused ? NULL : inbox->in_order.first;
    const struct item *urgent = inbox->at_once.first;
    if (urgent && (!waiting || serial_diff(urgent->order, waiting->order) < 0))
        return item_queue_pop(&inbox->at_once);
    return waiting ? item_queue_pop(&inbox->in_order) : NULL;
}

static void describe_item(struct assoc *assoc, struct item *item, plait_event *event)
{
    if (LIKELY(item->kind == ITEM_MESSAGE))
        pl_block_describe(assoc, CONTAINER_OF(item, struct block, item), event);
    else if (item->kind == ITEM_FAILED_PIECE)
        pl_piece_describe(CONTAINER_OF(item, struct piece, item), event);
    else
        *event = CONTAINER_OF(item, struct note, item)->event;
}

static bool take_signal(struct inbox *inbox, enum signal signal)
{
    bool raised = inbox->signals & signal;
    inbox->signals &= (uint8_t)~signal;
    return raised;
}

void pl_event_describe_up(const struct assoc *assoc, plait_event *event)
{
    event->as.up.streams_out = assoc->sender.stream_count;
    event->as.up.streams_in = assoc->receiver.stream_count;
    event->as.up.extensions = assoc->extensions;
    event->as.up.accepted = assoc->accepted;
}

static void describe_closed(const struct assoc *assoc, plait_event *event)
{
    *event = (plait_event){.type = PLAIT_EVENT_CLOSED, .error = (plait_error)assoc->close_error};
    event->as.cause.code = assoc->close_cause;
    event->as.cause.data = assoc->close_info.data;
    event->as.cause.size = assoc->close_info.size;
}

/* The signals that follow all items. */
static bool take_late_signal(struct assoc *assoc, plait_event *event)
{
    struct inbox *inbox = &assoc->inbox;
    if (take_signal(inbox, SIGNAL_WRITABLE)) {
        *event = (plait_event){.type = PLAIT_EVENT_WRITABLE};
    } else if (take_signal(inbox, SIGNAL_DRY) && sender_dry(&assoc->sender)) {
        *event = (plait_event){.type = PLAIT_EVENT_DRY};
    } else if (!inbox->paused && take_signal(inbox, SIGNAL_CLOSED)) {
        describe_closed(assoc, event);
        assoc->ep->events.lender_ends = true;
    } else {
        return false;
    }
    return true;
}

static bool take_event(struct assoc *assoc, struct event_queue *events)
{
    if (UNLIKELY(assoc->inbox.signals & SIGNAL_UP)) {
        take_signal(&assoc->inbox, SIGNAL_UP);
        events->event = (plait_event){.type = PLAIT_EVENT_UP};
        pl_event_describe_up(assoc, &events->event);
        events->event.as.up.extensions = assoc->inbox.up_extensions;
        return true;
    }
    events->lent = take_item(&assoc->inbox);
    if (!events->lent)
        return take_late_signal(assoc, &events->event);
    describe_item(assoc, events->lent, &events->event);
    return true;
}

const plait_event *plait_next_event(plait_endpoint *ep)
{
    if (!ep)
        return NULL;
    struct event_queue *events = &ep->events;
    pl_event_release_lent(ep);
    while (!list_empty(&events->inboxes)) {
        struct assoc *assoc = CONTAINER_OF(events->inboxes.next, struct assoc, inbox.link);
        if (take_event(assoc, events)) {
            events->lender = assoc;
            events->event.assoc = assoc->handle;
            events->event.context = assoc->context;
            return &events->event;
        }
        list_remove(&assoc->inbox.link);
        pl_window_review(assoc);
    }
    events->unseen = false;
    return NULL;
}

plait_error plait_pause(plait_endpoint *ep, plait_assoc handle)
{
    struct assoc *assoc;
    plait_error error = pl_assoc_any(ep, handle, &assoc);
    if (!error)
        assoc->inbox.paused = true;
    return error;
}

plait_error plait_resume(plait_endpoint *ep, plait_assoc handle)
{
    struct assoc *assoc;
    plait_error error = pl_assoc_any(ep, handle, &assoc);
    if (error || !assoc->inbox.paused)
        return error;
    assoc->inbox.paused = false;
    if (assoc->inbox.in_order.first || assoc->inbox.signals)
        announce(assoc);
    return PLAIT_OK;
}

plait_error plait_put_back(plait_endpoint *ep)
{
    if (!ep)
        return PLAIT_ERR_ARGUMENT;
    struct item *item = ep->events.lent;
    if (!item || item->kind != ITEM_MESSAGE)
        return PLAIT_ERR_STATE;
    struct inbox *inbox = &ep->events.lender->inbox;
    item->next = inbox->in_order.first;
    if (!item->next)
        inbox->in_order.last = item;
    inbox->in_order.first = item;
    inbox->paused = true;
    ep->events.lent = NULL;
    return PLAIT_OK;
}
