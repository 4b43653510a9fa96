/* A channel's life: opening, sending and closing. */
#include "internal.h"

/* ---- Work for the core that may have to wait ---------------------------------------------- */

static plait_error send_control(plait_dc *dc, const channel *ch, const uint8_t *data, size_t size)
{
    /* RFC 8832 section 6: ordered and reliable, whatever the channel is. */
    plait_send_options options = {.stream = ch->id, .ppid = PPID_DCEP};
    return plait_send(dc->endpoint, dc->assoc, &options, data, size);
}

static plait_error set_priority(plait_dc *dc, const channel *ch)
{
    return plait_set_stream_value(dc->endpoint, dc->assoc, ch->id, ch->priority);
}

static plait_error send_ack(plait_dc *dc, channel *ch)
{
    static const uint8_t ack[] = {DCEP_ACK};
    plait_error error = set_priority(dc, ch);
    if (!error)
        error = send_control(dc, ch, ack, sizeof ack);
    ch->owes_ack = error != PLAIT_OK;
    return error;
}

static plait_error send_reset(plait_dc *dc, channel *ch)
{
    plait_error error =
        plait_reset_streams(dc->endpoint, dc->assoc, PLAIT_RESET_OUTGOING, &ch->id, 1);
    ch->resetting = error == PLAIT_OK;
    ch->owes_reset = error != PLAIT_OK;
    return error;
}

plait_error pl_dc_settle(plait_dc *dc, channel *ch)
{
    plait_error error = ch->owes_ack ? send_ack(dc, ch) : PLAIT_OK;
    if (!error && ch->owes_reset && !ch->resetting)
        error = dc->up ? send_reset(dc, ch) : PLAIT_ERR_STATE;

    if (error == PLAIT_ERR_NOT_SUPPORTED)
        pl_dc_retire(dc, ch, PLAIT_DC_CAUSE_RESET_FAILED);
    else if (error == PLAIT_ERR_STREAM)
        pl_dc_retire(dc, ch, PLAIT_DC_CAUSE_WRONG_ID);
    else if (error == PLAIT_ERR_MEMORY || error == PLAIT_ERR_LIMIT)
        pl_dc_retry_later(dc);
    dc->owing |= ch->owes_ack || (error && ch->owes_reset);
    return error;
}

static void settle_one(plait_dc *dc, channel *ch)
{
    (void)pl_dc_settle(dc, ch);
}

void pl_dc_settle_all(plait_dc *dc)
{
    if (!dc->owing)
        return;
    dc->owing = false;
    pl_dc_each_slot(dc, settle_one);
}

/* ---- Changes of phase --------------------------------------------------------------------- */

void pl_dc_begin(channel *ch, const plait_dc_options *options)
{
    ch->phase = PHASE_OPENING;
    ch->negotiated = options->negotiated;
    ch->unordered = options->unordered;
    ch->policy = options->policy;
    ch->limit = options->limit;
    ch->priority = options->priority;
    ch->context = options->context;
}

void pl_dc_mark_open(plait_dc *dc, channel *ch)
{
    ch->phase = PHASE_OPEN;
    pl_dc_notify(dc, ch, NOTICE_OPENED);
}

/* RFC 8831 section 6.7 */
void pl_dc_start_closing(plait_dc *dc, channel *ch, plait_dc_cause cause)
{
    ch->phase = PHASE_CLOSING;
    ch->cause = cause;
    ch->owes_reset = true;
    if (cause != PLAIT_DC_CAUSE_CLOSED_BY_US)
        pl_dc_notify(dc, ch, NOTICE_CLOSING);
    settle_one(dc, ch);
}

void pl_dc_fail(plait_dc *dc, channel *ch, plait_dc_cause cause)
{
    ch->discarding = true;
    pl_dc_drop_unfinished(dc, ch);
    if (ch->phase == PHASE_CLOSING)
        ch->cause = cause;
    else
        pl_dc_start_closing(dc, ch, cause);
}

void pl_dc_end(plait_dc *dc, channel *ch)
{
    ch->phase = PHASE_ENDED;
    ch->owes_ack = ch->owes_reset = false;
    pl_dc_drop_unfinished(dc, ch);
    if (ch->has_low_water)
        (void)plait_set_stream_low_water(dc->endpoint, dc->assoc, ch->id, PLAIT_NO_LOW_WATER);
    pl_dc_notify(dc, ch, NOTICE_CLOSED);
}

void pl_dc_retire(plait_dc *dc, channel *ch, plait_dc_cause cause)
{
    ch->unusable = true;
    if (ch->phase == PHASE_UNUSED || ch->phase == PHASE_RETIRED) {
        ch->phase = PHASE_RETIRED;
        return;
    }
    ch->cause = cause;
    pl_dc_end(dc, ch);
}

/* ---- The caller's side -------------------------------------------------------------------- */

static plait_error find_channel(const plait_dc *dc, uint16_t id, channel **ch)
{
    if (!dc)
        return PLAIT_ERR_ARGUMENT;
    *ch = pl_dc_find_slot(dc, id);
    if (*ch && (*ch)->phase != PHASE_UNUSED && (*ch)->phase != PHASE_RETIRED)
        return PLAIT_OK;
    return dc->down ? PLAIT_ERR_CLOSED : PLAIT_ERR_STREAM;
}

static plait_error choose_id(const plait_dc *dc, plait_dc_options *options)
{
    if (!options->use_id)
        return pl_dc_pick_id(dc, &options->id) ? PLAIT_OK : PLAIT_ERR_LIMIT;
    if (options->id >= dc->streams || (!options->negotiated && !pl_dc_is_own_id(dc, options->id)))
        return PLAIT_ERR_STREAM;
    const channel *ch = pl_dc_find_slot(dc, options->id);
    return ch && ch->phase != PHASE_UNUSED ? PLAIT_ERR_EXISTS : PLAIT_OK; /* RFC 8831 section 6.5 */
}

static plait_error send_open(plait_dc *dc, const channel *ch, const plait_dc_options *options)
{
    size_t size = pl_dcep_open_size(options);
    uint8_t *message = pl_dc_allocate(dc, size);
    if (!message)
        return PLAIT_ERR_MEMORY;
    pl_dcep_write_open(options, message);
    plait_error error = send_control(dc, ch, message, size);
    pl_dc_release(dc, message, size);
    return error;
}

static plait_error open_channel(plait_dc *dc, const plait_dc_options *options)
{
    channel *ch = pl_dc_claim_slot(dc, options->id);
    if (!ch)
        return PLAIT_ERR_MEMORY;
    ch->priority = options->priority;
    plait_error error = set_priority(dc, ch);
    if (!error && !options->negotiated)
        error = send_open(dc, ch, options);
    if (error) {
        pl_dc_tidy_slot(dc, ch);
        return error;
    }
    pl_dc_begin(ch, options);
    if (ch->negotiated && dc->up)
        pl_dc_mark_open(dc, ch);
    return PLAIT_OK;
}

plait_error plait_dc_open(plait_dc *dc, const plait_dc_options *options, uint16_t *id)
{
    plait_dc_options complete = options ? *options : (plait_dc_options){0};
    if (!dc || !id || !pl_dcep_complete(&complete))
        return PLAIT_ERR_ARGUMENT;
    plait_error error = dc->down ? PLAIT_ERR_CLOSED : choose_id(dc, &complete);
    if (!error)
        error = open_channel(dc, &complete);
    dc->blocked |= error == PLAIT_ERR_AGAIN;
    if (error)
        return error;
    if (!complete.use_id)
        dc->next_id = complete.id + 2U;
    *id = complete.id;
    return PLAIT_OK;
}

static plait_error send_message(plait_dc *dc, const channel *ch, bool text, const void *data,
                                size_t size)
{
    /* RFC 8832 section 6: nothing may overtake the open message. */
    bool in_order = !ch->unordered || (ch->phase == PHASE_OPENING && !ch->negotiated);
    plait_send_options options = {
        .stream = ch->id,
        .flags = in_order ? 0 : PLAIT_SEND_UNORDERED,
        .ppid = text ? PPID_TEXT : PPID_BINARY,
        .policy = ch->policy,
        .limit = ch->limit,
    };
    if (size > 0)
        return plait_send(dc->endpoint, dc->assoc, &options, data, size);
    /* RFC 8831 section 6.6: one zero byte stands in for nothing. */
    options.ppid = text ? PPID_EMPTY_TEXT : PPID_EMPTY_BINARY;
    return plait_send(dc->endpoint, dc->assoc, &options, "", 1);
}

plait_error plait_dc_send(plait_dc *dc, uint16_t id, plait_dc_kind kind, const void *data,
                          size_t size)
{
    if ((kind != PLAIT_DC_TEXT && kind != PLAIT_DC_BINARY) || (!data && size > 0))
        return PLAIT_ERR_ARGUMENT;
    channel *ch;
    plait_error error = find_channel(dc, id, &ch);
    if (error)
        return error;
    if (!channel_is_live(ch))
        return PLAIT_ERR_CLOSED;
    if (size > dc->config.peer_max_message_size) /* RFC 8841 section 6.1 */
        return PLAIT_ERR_TOO_LARGE;
    error = pl_dc_settle(dc, ch);
    if (!error)
        error = send_message(dc, ch, kind == PLAIT_DC_TEXT, data, size);
    dc->blocked |= error == PLAIT_ERR_AGAIN;
    return error;
}

plait_error plait_dc_close(plait_dc *dc, uint16_t id)
{
    channel *ch;
    plait_error error = find_channel(dc, id, &ch);
    if (!error && channel_is_live(ch))
        pl_dc_start_closing(dc, ch, PLAIT_DC_CAUSE_CLOSED_BY_US);
    return error;
}

plait_error plait_dc_set_context(plait_dc *dc, uint16_t id, void *context)
{
    channel *ch;
    plait_error error = find_channel(dc, id, &ch);
    if (!error)
        ch->context = context;
    return error;
}

plait_error plait_dc_set_low_water(plait_dc *dc, uint16_t id, uint32_t bytes)
{
    channel *ch;
    plait_error error = find_channel(dc, id, &ch);
    if (error)
        return error;
    if (ch->phase == PHASE_ENDED)
        return PLAIT_ERR_CLOSED;
    error = plait_set_stream_low_water(dc->endpoint, dc->assoc, ch->id, bytes);
    if (!error)
        ch->has_low_water = bytes != PLAIT_NO_LOW_WATER;
    return error;
}

plait_error plait_dc_get_status(const plait_dc *dc, uint16_t id, plait_dc_status *status)
{
    channel *ch;
    plait_error error = status ? find_channel(dc, id, &ch) : PLAIT_ERR_ARGUMENT;
    if (error)
        return error;
    plait_stream_status stream = {0};
    if (ch->phase != PHASE_ENDED)
        error = plait_get_stream_status(dc->endpoint, dc->assoc, ch->id, &stream);
    if (error)
        return error;
    status->buffered = stream.buffered;
    status->state = ch->phase == PHASE_OPENING ? PLAIT_DC_STATE_OPENING
                    : ch->phase == PHASE_OPEN  ? PLAIT_DC_STATE_OPEN
                                               : PLAIT_DC_STATE_CLOSING;
    return PLAIT_OK;
}
