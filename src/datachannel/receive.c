/* What the peer sends: whole messages out of pieces, and what each of them means. */
#include "internal.h"

#include <string.h>

/* ---- Assembly ----------------------------------------------------------------------------- */

void pl_dc_drop_assembly(plait_dc *dc, assembly *message)
{
    if (message->data)
        pl_dc_release(dc, message->data, message->capacity);
    dc->assembly_bytes -= message->capacity;
    *message = (assembly){0};
}

void pl_dc_drop_unfinished(plait_dc *dc, channel *ch)
{
    pl_dc_drop_assembly(dc, &ch->unfinished[0]);
    pl_dc_drop_assembly(dc, &ch->unfinished[1]);
}

static size_t size_limit(const plait_dc *dc, const plait_message *piece)
{
    return piece->ppid == PPID_DCEP ? DCEP_MAX_SIZE : dc->config.max_message_size;
}

/* Doubles where the limits allow. */
static plait_error grow(plait_dc *dc, assembly *message, size_t needed, size_t limit)
{
    size_t room = dc->config.max_reassembly - dc->assembly_bytes + message->capacity;
    if (needed > room)
        return PLAIT_ERR_LIMIT;
    size_t most = limit < room ? limit : room;
    size_t capacity = needed > most / 2 ? most : needed * 2;
    assembly larger = {pl_dc_allocate(dc, capacity), message->size, capacity};
    if (!larger.data)
        return PLAIT_ERR_MEMORY;
    if (message->data)
        memcpy(larger.data, message->data, message->size);
    pl_dc_drop_assembly(dc, message);
    *message = larger;
    dc->assembly_bytes += capacity;
    return PLAIT_OK;
}

static plait_error append(plait_dc *dc, assembly *message, const plait_message *piece)
{
    size_t needed = message->size + piece->size;
    plait_error error = PLAIT_OK;
    if (needed > message->capacity)
        error = grow(dc, message, needed, size_limit(dc, piece));
    if (error || piece->size == 0)
        return error;
    memcpy(message->data + message->size, piece->data, piece->size);
    message->size = needed;
    return PLAIT_OK;
}

/* ---- Whole messages ----------------------------------------------------------------------- */

static outcome fail(plait_dc *dc, channel *ch, plait_dc_cause cause)
{
    pl_dc_fail(dc, ch, cause);
    return OUTCOME_CONSUMED;
}

/* RFC 8832 section 6 */
static outcome accept_channel(plait_dc *dc, channel *ch, const uint8_t *data, size_t size)
{
    plait_dc_options options;
    if (!pl_dcep_read_open(data, size, &options))
        return fail(dc, ch, PLAIT_DC_CAUSE_MALFORMED);
    if (ch->phase != PHASE_UNUSED)
        return fail(dc, ch, PLAIT_DC_CAUSE_ID_IN_USE);
    if (pl_dc_is_own_id(dc, ch->id) || ch->id >= dc->streams)
        return fail(dc, ch, PLAIT_DC_CAUSE_WRONG_ID);
    options.id = ch->id;
    pl_dc_begin(ch, &options);
    ch->phase = PHASE_OPEN;
    ch->owes_ack = true;
    (void)pl_dc_settle(dc, ch);
    outcome result = pl_dc_emit(dc, PLAIT_DC_EVENT_ACCEPTED, ch);
    dc->event.as.options = options;
    return result;
}

/* Any length is taken, since some peers pad the message. */
static outcome take_ack(plait_dc *dc, channel *ch)
{
    if (ch->phase == PHASE_UNUSED)
        return fail(dc, ch, PLAIT_DC_CAUSE_NOT_OPEN);
    if (ch->phase == PHASE_OPENING)
        pl_dc_mark_open(dc, ch);
    return OUTCOME_CONSUMED;
}

static outcome take_message(plait_dc *dc, channel *ch, uint32_t ppid, const uint8_t *data,
                            size_t size)
{
    if (ppid == PPID_DCEP)
        return size && data[0] == DCEP_ACK ? take_ack(dc, ch) : accept_channel(dc, ch, data, size);
    outcome result = pl_dc_emit(dc, PLAIT_DC_EVENT_MESSAGE, ch);
    bool text = ppid == PPID_TEXT || ppid == PPID_EMPTY_TEXT;
    bool empty = ppid == PPID_EMPTY_TEXT || ppid == PPID_EMPTY_BINARY; /* RFC 8831 section 6.6 */
    dc->event.as.message.kind = text ? PLAIT_DC_TEXT : PLAIT_DC_BINARY;
    dc->event.as.message.data = data;
    dc->event.as.message.size = empty ? 0 : size;
    return result;
}

/* ---- Pieces ------------------------------------------------------------------------------- */

static outcome take_piece(plait_dc *dc, channel *ch, const plait_message *piece)
{
    assembly *message = &ch->unfinished[piece->unordered];
    if (piece->offset != message->size)
        pl_dc_drop_assembly(dc, message);
    if (piece->offset != message->size)
        return OUTCOME_CONSUMED; /* its start went to a channel that is gone */
    if (piece->offset == 0 && piece->last)
        return take_message(dc, ch, piece->ppid, piece->data, piece->size);

    plait_error error = append(dc, message, piece);
    if (error)
        return error == PLAIT_ERR_MEMORY ? OUTCOME_STARVED : fail(dc, ch, PLAIT_DC_CAUSE_NO_ROOM);
    if (!piece->last)
        return OUTCOME_CONSUMED;
    pl_dc_drop_assembly(dc, &dc->lent);
    dc->lent = *message;
    *message = (assembly){0};
    return take_message(dc, ch, piece->ppid, dc->lent.data, dc->lent.size);
}

static bool is_user_data(uint32_t ppid)
{
    return ppid == PPID_TEXT || ppid == PPID_BINARY || ppid == PPID_EMPTY_TEXT ||
           ppid == PPID_EMPTY_BINARY;
}

static outcome check_piece(plait_dc *dc, channel *ch, const plait_message *piece)
{
    if (piece->ppid != PPID_DCEP) {
        if (ch->phase == PHASE_UNUSED) /* RFC 8832 section 6 */
            return fail(dc, ch, PLAIT_DC_CAUSE_NOT_OPEN);
        if (!is_user_data(piece->ppid)) /* RFC 8831 section 6.6 */
            return fail(dc, ch, PLAIT_DC_CAUSE_UNKNOWN_PPID);
        if (ch->phase == PHASE_OPENING) { /* it overtook the acknowledgement, and serves as one */
            pl_dc_mark_open(dc, ch);
            return OUTCOME_REPEAT;
        }
    }
    if (piece->offset + piece->size > size_limit(dc, piece))
        return fail(dc, ch,
                    piece->ppid == PPID_DCEP ? PLAIT_DC_CAUSE_MALFORMED : PLAIT_DC_CAUSE_OVERSIZED);
    return take_piece(dc, ch, piece);
}

outcome pl_dc_receive(plait_dc *dc, const plait_message *piece)
{
    channel *ch = pl_dc_claim_slot(dc, piece->stream);
    if (!ch)
        return OUTCOME_STARVED;
    if (ch->phase == PHASE_CLOSING && ch->peer_reset) {
        /* The peer is done with the old channel. Our reset must precede what the new one sends. */
        if (ch->owes_reset && pl_dc_settle(dc, ch) == PLAIT_ERR_MEMORY)
            return OUTCOME_STARVED;
        if (ch->owes_reset)
            return OUTCOME_CONSUMED;
        pl_dc_end(dc, ch);
        return OUTCOME_REPEAT;
    }
    if (ch->discarding || ch->phase == PHASE_RETIRED)
        return OUTCOME_CONSUMED;
    outcome result = check_piece(dc, ch, piece);
    pl_dc_tidy_slot(dc, ch);
    return result;
}
