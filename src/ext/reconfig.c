/* What both directions of RE-CONFIG share: the chunk, the events, and an SSN/TSN reset's effects.
 */
#include "assoc/assoc.h"

void pl_reconfig_start(struct reconfig *reconfig, uint32_t local_tsn, uint32_t peer_tsn)
{
    reconfig->next_sequence = local_tsn;
    reconfig->peer_sequence = peer_tsn;
}

struct reconfig_work *pl_reconfig_work(struct assoc *assoc)
{
    struct reconfig_work *work = assoc->reconfig.work;
    if (work || !(work = pl_alloc_zeroed(memory_of(assoc), sizeof *work)))
        return work;
    list_init(&work->held);
    list_init(&work->resets.ready);
    work->answers[0].result = work->answers[1].result = RESULT_BAD_SEQUENCE;
    return assoc->reconfig.work = work;
}

void pl_reconfig_clear(struct assoc *assoc, plait_error why)
{
    struct reconfig_work *work = assoc->reconfig.work;
    struct memory *memory = memory_of(assoc);
    if (!work)
        return;
    pl_reconfig_fail_all(assoc, why);
    pl_reconfig_drop_held(assoc);
    pl_bytes_clear(memory, &work->deferred);
    pl_bytes_clear(memory, &work->performed);
    pl_free(memory, work->incoming, work->incoming_capacity * sizeof *work->incoming);
    pl_free(memory, work, sizeof *work);
    assoc->reconfig.work = NULL;
}

void pl_reconfig_report(struct assoc *assoc, bool incoming, struct span streams, plait_error error)
{
    plait_event event = {
        .type = PLAIT_EVENT_STREAM_RESET, .error = error, .as.reset.incoming = incoming};
    pl_event_post(assoc, &event, streams);
}

void pl_reconfig_report_added(struct assoc *assoc, uint32_t out, uint32_t in, plait_error error)
{
    plait_event event = {
        .type = PLAIT_EVENT_STREAMS_ADDED,
        .error = error,
        .as.added = {assoc->sender.stream_count, assoc->receiver.stream_count, (uint16_t)out,
                     (uint16_t)in},
    };
    pl_event_post(assoc, &event, NO_BYTES);
}

void pl_reconfig_report_tsn(struct assoc *assoc, plait_error error, uint32_t peer_tsn)
{
    plait_event event = {
        .type = PLAIT_EVENT_TSN_RESET,
        .error = error,
        .as.tsn_reset = {(uint32_t)assoc->sender.next, peer_tsn},
    };
    pl_event_post(assoc, &event, NO_BYTES);
}

void pl_reconfig_update_hold(struct assoc *assoc)
{
    const struct reconfig_work *work = assoc->reconfig.work;
    bool hold = work->draining_until || stored_param(work->request).type == PARAM_RESET_TSN ||
                (work->tsn_reset && now_of(assoc) >= work->tsn_reset_allowed);
    if (hold == assoc->sender.holding)
        return;
    assoc->sender.holding = hold;
    pl_scheduler_rebuild(assoc);
}

/* Rules G4, G5 and H5. */
void pl_reconfig_restart_numbering(struct assoc *assoc, uint32_t peer_tsn)
{
    struct receiver *receiver = &assoc->receiver;
    uint32_t ahead = peer_tsn - 1 - (uint32_t)receiver->cumulative;
    /* A little behind means that data of the new numbering overtook the response. */
    if (ahead < UINT32_MAX - (1U << 28))
        pl_receiver_advance(assoc, receiver->cumulative + ahead);
    pl_in_streams_reset(assoc, NO_BYTES);
    pl_reset_numbering(assoc);
    pl_reconfig_report_tsn(assoc, PLAIT_OK, peer_tsn);
}

static bool has_right_size(const struct tlv *param)
{
    size_t size = param->value.size;
    switch (param->type) {
    case PARAM_RESET_OUTGOING:
        return size >= RESET_OUT_FIXED && size % 2 == 0;
    case PARAM_RESET_INCOMING:
        return size >= RESET_IN_FIXED && size % 2 == 0;
    case PARAM_RESET_TSN:
        return size == RESET_TSN_FIXED;
    case PARAM_RECONFIG_RESPONSE:
        return size == 8 || size == 16;
    case PARAM_ADD_OUTGOING:
    case PARAM_ADD_INCOMING:
        return size == ADD_STREAMS_FIXED;
    default:
        return false;
    }
}

/* Section 3.1: any one alone, or one of these four pairs. */
static bool may_pair(uint16_t a, uint16_t b)
{
    uint16_t low = MIN(a, b);
    uint16_t high = MAX(a, b);
    return (low == PARAM_RESET_OUTGOING && high == PARAM_RESET_INCOMING) ||
           (low == PARAM_ADD_OUTGOING && high == PARAM_ADD_INCOMING) ||
           (low == PARAM_RESET_OUTGOING && high == PARAM_RECONFIG_RESPONSE) ||
           (low == PARAM_RECONFIG_RESPONSE && high == PARAM_RECONFIG_RESPONSE);
}

/* Returns how many there are, or 0 if the chunk is not allowed. */
static size_t read_params(struct span value, struct tlv params[2])
{
    size_t count = 0;
    while (count < 2 && tlv_next(&value, &params[count])) {
        if (!has_right_size(&params[count++]))
            return 0;
    }
    return value.size == 0 && (count < 2 || may_pair(params[0].type, params[1].type)) ? count : 0;
}

/* usrsctp puts its SACK behind an SSN/TSN reset request, and never recovers from "In progress". So
 * that SACK is read first; reading it again in its turn changes nothing. */
static void take_sack_early(struct inbound *in)
{
    struct span rest = in->rest;
    struct tlv next;
    if (tlv_next(&rest, &next) && chunk_type(&next) == CHUNK_SACK &&
        assoc_may_send_data(in->assoc) &&
        (in->authenticated || !type_set_has(in->assoc->auth.local_chunks, CHUNK_SACK)))
        pl_ack_input(in, &next);
}

void pl_reconfig_input(struct inbound *in, const struct tlv *chunk)
{
    struct assoc *assoc = in->assoc;
    struct tlv params[2];
    size_t count = read_params(chunk->value, params);
    pl_answer_to_source(in);
    if (count == 0) {
        in->malformed = true;
        pl_control_error(assoc, violation("RE-CONFIG has parameters that are not allowed"));
        return;
    }
    /* Each request may cost a pass over the streams, and only one can be new. */
    if (++in->reconfigs > 4 || !pl_reconfig_work(assoc))
        return;
    if (params[0].type == PARAM_RESET_TSN)
        take_sack_early(in);
    uint8_t buffer[TLV_HEADER_SIZE + 2 * 20];
    struct writer answers = writer_on(buffer, sizeof buffer);
    size_t mark = pl_chunk_open(&answers, CHUNK_RECONFIG, 0);
    bool put_off = false;
    for (size_t i = 0; i < count && !assoc_closed(assoc); i++) {
        if (params[i].type == PARAM_RECONFIG_RESPONSE)
            pl_reconfig_input_response(assoc, params[i].value);
        else
            pl_reconfig_answer(assoc, &params[i], &put_off, &answers);
    }
    pl_tlv_close(&answers, mark);
    if (writer_span(&answers).size > TLV_HEADER_SIZE) { /* section 5.2.1 */
        pl_control_queue(assoc, writer_span(&answers));
        /* Linux and usrsctp abort on a SACK of the new numbering before they have the response. */
        assoc->receiver.sack_now |= params[0].type != PARAM_RESET_TSN;
    }
}
