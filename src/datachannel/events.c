/* Turns the core's events into the caller's. One of the core's can concern every channel, so
 * channels queue themselves with notices, which needs no allocation. */
#include "internal.h"

/* ---- Notices ------------------------------------------------------------------------------ */

outcome pl_dc_emit(plait_dc *dc, plait_dc_event_type type, const channel *ch)
{
    dc->event = (plait_dc_event){.type = type};
    if (ch) {
        dc->event.channel = ch->id;
        dc->event.context = ch->context;
    }
    return OUTCOME_EVENT;
}

void pl_dc_notify(plait_dc *dc, channel *ch, unsigned notice)
{
    if (!ch->notices) {
        ch->next_noticed = NULL;
        *(dc->first_noticed ? &dc->last_noticed->next_noticed : &dc->first_noticed) = ch;
        dc->last_noticed = ch;
    }
    ch->notices = (uint8_t)(ch->notices | notice);
}

static void vacate(plait_dc *dc, channel *ch)
{
    *ch = (channel){.id = ch->id,
                    .resetting = ch->resetting,
                    .unusable = ch->unusable,
                    .phase = ch->unusable ? PHASE_RETIRED : PHASE_UNUSED};
    pl_dc_tidy_slot(dc, ch);
}

static void emit_notice(plait_dc *dc)
{
    channel *ch = dc->first_noticed;
    plait_dc_event_type type = ch->notices & NOTICE_OPENED    ? PLAIT_DC_EVENT_OPENED
                               : ch->notices & NOTICE_CLOSING ? PLAIT_DC_EVENT_CLOSING
                                                              : PLAIT_DC_EVENT_CLOSED;
    ch->notices &= (uint8_t)(ch->notices - 1); /* the lowest bit */
    if (!ch->notices)
        dc->first_noticed = ch->next_noticed;
    pl_dc_emit(dc, type, ch);
    dc->event.as.cause = ch->cause;
    if (type == PLAIT_DC_EVENT_CLOSED)
        vacate(dc, ch);
}

/* ---- Stream resets (RFC 8831 section 6.7) ------------------------------------------------- */

static void end_if_both_reset(plait_dc *dc, channel *ch)
{
    if (ch->phase == PHASE_CLOSING && ch->peer_reset && !ch->owes_reset && !ch->resetting)
        pl_dc_end(dc, ch);
}

static plait_dc_cause cause_of_peer_reset(const channel *ch)
{
    if (ch->phase == PHASE_UNUSED)
        return PLAIT_DC_CAUSE_NOT_OPEN;
    return ch->phase == PHASE_OPENING ? PLAIT_DC_CAUSE_REFUSED : PLAIT_DC_CAUSE_CLOSED_BY_PEER;
}

static void take_peer_reset(plait_dc *dc, channel *ch)
{
    if (ch->phase == PHASE_ENDED || ch->phase == PHASE_RETIRED)
        return;
    ch->peer_reset = true;
    pl_dc_drop_unfinished(dc, ch);
    if (ch->phase != PHASE_CLOSING)
        pl_dc_start_closing(dc, ch, cause_of_peer_reset(ch));
    end_if_both_reset(dc, ch);
}

static void take_own_reset(plait_dc *dc, channel *ch)
{
    if (!ch->resetting)
        return;
    ch->resetting = false;
    if (dc->current->error) {
        pl_dc_retire(dc, ch, PLAIT_DC_CAUSE_RESET_FAILED);
        return;
    }
    (void)pl_dc_settle(dc, ch);
    end_if_both_reset(dc, ch);
    pl_dc_tidy_slot(dc, ch);
}

static outcome take_reset(plait_dc *dc, const plait_event *event)
{
    bool incoming = event->as.reset.incoming;
    if (event->error && (incoming || event->error == PLAIT_ERR_RESTARTED))
        return OUTCOME_CONSUMED;
    plait_status status = {0};
    if (event->error && (plait_get_status(dc->endpoint, dc->assoc, &status) ||
                         status.state != PLAIT_STATE_ESTABLISHED))
        return OUTCOME_CONSUMED; /* the end of the association will close the channels */

    void (*take)(plait_dc *, channel *) = incoming ? take_peer_reset : take_own_reset;
    if (event->as.reset.count == 0)
        pl_dc_each_slot(dc, take);
    for (; dc->position < event->as.reset.count; dc->position++) {
        /* Answer even without a channel, or else the peer's end would stay "closing". */
        uint16_t id = event->as.reset.streams[dc->position];
        channel *ch = incoming ? pl_dc_claim_slot(dc, id) : pl_dc_find_slot(dc, id);
        if (ch)
            take(dc, ch);
        else if (incoming)
            return OUTCOME_STARVED;
    }
    return OUTCOME_CONSUMED;
}

/* ---- The association ---------------------------------------------------------------------- */

static void count_streams(plait_dc *dc, uint16_t out, uint16_t in)
{
    dc->streams = out < in ? out : in;
}

static void start_early_channel(plait_dc *dc, channel *ch)
{
    if (ch->id >= dc->streams)
        pl_dc_retire(dc, ch, PLAIT_DC_CAUSE_WRONG_ID);
    else if (ch->phase == PHASE_OPENING && ch->negotiated)
        pl_dc_mark_open(dc, ch);
}

static outcome take_up(plait_dc *dc, const plait_event *event)
{
    dc->up = true;
    count_streams(dc, event->as.up.streams_out, event->as.up.streams_in);
    pl_dc_each_slot(dc, start_early_channel);
    pl_dc_settle_all(dc);
    return pl_dc_emit(dc, PLAIT_DC_EVENT_UP, NULL);
}

/* RFC 8831 section 6.2 */
static void lose_channel(plait_dc *dc, channel *ch)
{
    if (ch->phase == PHASE_UNUSED || ch->phase == PHASE_RETIRED) {
        pl_dc_free_slot(dc, ch);
        return;
    }
    ch->resetting = ch->unusable = false;
    ch->cause = dc->down ? PLAIT_DC_CAUSE_DISCONNECTED : PLAIT_DC_CAUSE_RESTARTED;
    pl_dc_end(dc, ch);
}

static outcome take_closed(plait_dc *dc, const plait_event *event)
{
    if (!dc->down) {
        dc->down = true;
        pl_dc_each_slot(dc, lose_channel);
        return OUTCOME_REPEAT;
    }
    outcome result = pl_dc_emit(dc, PLAIT_DC_EVENT_DOWN, NULL);
    dc->event.as.error = event->error;
    return result;
}

static outcome take_writable(plait_dc *dc)
{
    pl_dc_settle_all(dc);
    if (!dc->blocked)
        return OUTCOME_CONSUMED;
    dc->blocked = false;
    return pl_dc_emit(dc, PLAIT_DC_EVENT_WRITABLE, NULL);
}

static outcome take_low(plait_dc *dc, uint16_t id)
{
    const channel *ch = pl_dc_find_slot(dc, id);
    return ch && ch->has_low_water ? pl_dc_emit(dc, PLAIT_DC_EVENT_LOW, ch) : OUTCOME_CONSUMED;
}

static void take_aborted(plait_dc *dc, const plait_message *message)
{
    channel *ch = pl_dc_find_slot(dc, message->stream);
    if (!ch)
        return;
    pl_dc_drop_assembly(dc, &ch->unfinished[message->unordered]);
    pl_dc_tidy_slot(dc, ch);
}

static outcome take_event(plait_dc *dc, const plait_event *event)
{
    switch (event->type) {
    case PLAIT_EVENT_MESSAGE:
        return pl_dc_receive(dc, &event->as.message);
    case PLAIT_EVENT_UP:
        return take_up(dc, event);
    case PLAIT_EVENT_CLOSED:
        return take_closed(dc, event);
    case PLAIT_EVENT_WRITABLE:
        return take_writable(dc);
    case PLAIT_EVENT_STREAM_LOW:
        return take_low(dc, event->as.stream);
    case PLAIT_EVENT_STREAM_RESET:
        return take_reset(dc, event);
    case PLAIT_EVENT_RESTARTED:
        count_streams(dc, event->as.up.streams_out, event->as.up.streams_in);
        pl_dc_each_slot(dc, lose_channel);
        return OUTCOME_CONSUMED;
    case PLAIT_EVENT_STREAMS_ADDED:
        count_streams(dc, event->as.added.streams_out, event->as.added.streams_in);
        return OUTCOME_CONSUMED;
    case PLAIT_EVENT_PARTIAL_ABORTED:
        take_aborted(dc, &event->as.message);
        return OUTCOME_CONSUMED;
    default:
        return OUTCOME_CONSUMED;
    }
}

/* A message that was pulled before a pause goes back to the core, so that other events flow. */
static bool find_core_event(plait_dc *dc)
{
    if (dc->current && dc->paused && dc->current->type == PLAIT_EVENT_MESSAGE &&
        plait_put_back(dc->endpoint) == PLAIT_OK)
        dc->current = NULL;
    if (!dc->current) {
        dc->current = plait_next_event(dc->endpoint);
        dc->position = 0;
    }
    return dc->current != NULL;
}

const plait_dc_event *plait_dc_next_event(plait_dc *dc)
{
    pl_dc_drop_assembly(dc, &dc->lent);
    while (!dc->first_noticed) {
        if (!find_core_event(dc))
            return NULL;
        outcome result = take_event(dc, dc->current);
        if (result == OUTCOME_STARVED) {
            pl_dc_retry_later(dc);
            return NULL;
        }
        if (result != OUTCOME_REPEAT)
            dc->current = NULL;
        if (result == OUTCOME_EVENT)
            return &dc->event;
    }
    emit_notice(dc);
    return &dc->event;
}

const char *plait_dc_cause_name(plait_dc_cause cause)
{
    static const char *const names[] = {
        [PLAIT_DC_CAUSE_CLOSED_BY_US] = "we closed it",
        [PLAIT_DC_CAUSE_CLOSED_BY_PEER] = "the peer closed it",
        [PLAIT_DC_CAUSE_REFUSED] = "the peer refused it",
        [PLAIT_DC_CAUSE_MALFORMED] = "a control message was malformed",
        [PLAIT_DC_CAUSE_WRONG_ID] = "the id is out of range, or not the opener's to use",
        [PLAIT_DC_CAUSE_ID_IN_USE] = "the peer opened it twice",
        [PLAIT_DC_CAUSE_NOT_OPEN] = "the peer used it without opening it",
        [PLAIT_DC_CAUSE_UNKNOWN_PPID] = "a message was neither text nor binary",
        [PLAIT_DC_CAUSE_OVERSIZED] = "a message was too large",
        [PLAIT_DC_CAUSE_NO_ROOM] = "too many messages were unfinished",
        [PLAIT_DC_CAUSE_RESET_FAILED] = "the peer would not reset its stream",
        [PLAIT_DC_CAUSE_RESTARTED] = "the peer restarted",
        [PLAIT_DC_CAUSE_DISCONNECTED] = "the association ended",
    };
    return (size_t)cause < sizeof names / sizeof *names ? names[cause] : "an unknown cause";
}
