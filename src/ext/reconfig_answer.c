/* The peer's requests (RFC 6525 section 5.2). */
#include "assoc/assoc.h"

static bool allows(const struct assoc *assoc, uint32_t permission)
{
    return (assoc->settings->allow & permission) != 0;
}

static bool all_below(struct span list, uint16_t count)
{
    for (size_t i = 0; i < list.size; i += 2) {
        if (load16(list.data + i) >= count)
            return false;
    }
    return true;
}

static bool we_asked(struct assoc *assoc, struct span list)
{
    if (assoc->reconfig.work->expects_reset_all)
        return true;
    for (size_t i = 0; i < list.size; i += 2) {
        const struct in_stream *stream = pl_in_stream_find(assoc, load16(list.data + i));
        if (!stream || !stream->reset_asked)
            return false;
    }
    return list.size > 0;
}

/* Rule E3. */
static void reset_incoming(struct assoc *assoc, struct span list)
{
    pl_in_streams_reset(assoc, list);
    for (size_t i = 0; i < list.size; i += 2) {
        struct in_stream *stream = pl_in_stream_find(assoc, load16(list.data + i));
        if (stream)
            stream->reset_asked = false;
    }
    assoc->reconfig.work->expects_reset_all &= list.size > 0;
    pl_reconfig_report(assoc, true, list, PLAIT_OK);
}

static bool has_reached(const struct assoc *assoc, const struct tlv *request)
{
    return serial_diff((uint32_t)assoc->receiver.cumulative, load32(request->value.data + 8)) >= 0;
}

/* Rule E2. */
static uint8_t defer(struct assoc *assoc, const struct tlv *request, struct span list)
{
    for (size_t i = 0; i < list.size && !assoc_closed(assoc); i += 2) {
        struct in_stream *stream = pl_in_stream_get(assoc, load16(list.data + i));
        if (stream)
            stream->reset_waits = true;
    }
    if (!pl_bytes_set(memory_of(assoc), &assoc->reconfig.work->deferred, tlv_whole(request)))
        pl_assoc_out_of_memory(assoc);
    return RESULT_IN_PROGRESS;
}

/* Older Chrome repeats a deferred request under a new number. */
static uint8_t answer_while_deferred(struct reconfig_work *work, const struct tlv *request)
{
    struct span waiting = span_from(stored_param(work->deferred).value, RESET_OUT_FIXED);
    struct span list = span_from(request->value, RESET_OUT_FIXED);
    if (waiting.size != list.size || memcmp(waiting.data, list.data, list.size) != 0)
        return RESULT_ALREADY_IN_PROGRESS;
    store32(work->deferred.data + TLV_HEADER_SIZE, load32(request->value.data));
    return RESULT_IN_PROGRESS;
}

/* It does so even when we have performed the reset meanwhile, since it heeds no unasked answer.
 * From any other peer that is a second reset. Chrome is known by its own number in the place where
 * rule A4 wants ours. */
static bool repeats_performed(const struct reconfig_work *work, const struct tlv *request)
{
    const size_t numbers = 8; /* the last TSN and the streams follow */
    struct span done = stored_param(work->performed).value;
    return load32(request->value.data) == load32(request->value.data + 4) &&
           done.size == request->value.size &&
           !memcmp(done.data + numbers, request->value.data + numbers, done.size - numbers);
}

static uint8_t answer_outgoing(struct assoc *assoc, const struct tlv *request)
{
    struct span list = span_from(request->value, RESET_OUT_FIXED);
    pl_reconfig_answered_in_kind(assoc, request);
    if (assoc->reconfig.work->deferred.size)
        return answer_while_deferred(assoc->reconfig.work, request);
    if (!all_below(list, assoc->receiver.stream_count) ||
        !(allows(assoc, PLAIT_ALLOW_STREAM_RESET) || we_asked(assoc, list)))
        return RESULT_DENIED;
    if (repeats_performed(assoc->reconfig.work, request) && !we_asked(assoc, list))
        return RESULT_PERFORMED;
    if (!has_reached(assoc, request))
        return defer(assoc, request, list);
    reset_incoming(assoc, list);
    return RESULT_PERFORMED;
}

/* Section 5.2.3. */
static uint8_t answer_incoming(struct assoc *assoc, struct span list)
{
    if (!allows(assoc, PLAIT_ALLOW_STREAM_RESET) || !all_below(list, assoc->sender.stream_count) ||
        !assoc_may_send_data(assoc))
        return RESULT_DENIED;
    bool under_way = list.size > 0 || resets_of(assoc)->all_in_flight;
    for (size_t i = 0; i < list.size; i += 2) {
        const struct out_stream *stream = pl_out_stream_get(assoc, load16(list.data + i));
        if (!stream)
            return RESULT_DENIED;
        under_way &= stream->reset == RESET_IN_FLIGHT;
    }
    if (under_way)
        return RESULT_NOTHING_TO_DO;
    for (size_t i = 0; i < list.size; i += 2) {
        struct out_stream *stream = pl_out_stream_find(assoc, load16(list.data + i));
        if (stream->reset == RESET_IN_FLIGHT)
            stream->reset_again = true; /* a partial overlap is processed in full */
        else
            pl_reset_mark(assoc, stream);
    }
    if (list.size == 0 && resets_of(assoc)->of_all == 0)
        pl_reset_mark_all(assoc);
    return RESULT_PERFORMED;
}

/* Rules D3 and D4: any answer to an SSN/TSN reset names both next TSNs. */
static struct reconfig_answer plain_answer(const struct assoc *assoc, uint16_t type, uint8_t result)
{
    return (struct reconfig_answer){.result = result,
                                    .has_tsns = type == PARAM_RESET_TSN,
                                    .sender_tsn = (uint32_t)assoc->sender.next,
                                    .receiver_tsn = (uint32_t)assoc->receiver.cumulative + 1};
}

/* Section 5.2.4. Rule G3 would discard what is outstanding, so we first let it be acknowledged. */
static struct reconfig_answer answer_tsn_reset(struct assoc *assoc)
{
    struct reconfig_work *work = assoc->reconfig.work;
    const struct sender *sender = &assoc->sender;
    struct reconfig_answer answer = plain_answer(assoc, PARAM_RESET_TSN, RESULT_DENIED);
    work->draining_until = 0;
    if (!allows(assoc, PLAIT_ALLOW_TSN_RESET) || !assoc_may_send_data(assoc)) {
        answer.result = RESULT_DENIED;
    } else if (work->deferred.size ||
               (stored_param(work->request).type == PARAM_RESET_TSN && !work->backing_off)) {
        answer.result = RESULT_ALREADY_IN_PROGRESS;
    } else if (sender->begun_messages || sender_outstanding(sender)) {
        work->draining_until = now_of(assoc) + 2 * from_ms(assoc->settings->rto_max_ms);
        answer.result = RESULT_IN_PROGRESS;
    } else {
        answer.result = RESULT_PERFORMED;
        answer.receiver_tsn += 1U << 31; /* rule G1 */
        pl_reconfig_restart_numbering(assoc, answer.receiver_tsn);
        pl_sack_sent(assoc); /* the response says it all, and a SACK must not precede it */
    }
    pl_reconfig_update_hold(assoc);
    return answer;
}

/* Section 5.2.5. */
static uint8_t answer_add_outgoing(struct assoc *assoc, const struct tlv *request)
{
    struct reconfig_work *work = assoc->reconfig.work;
    uint16_t count = load16(request->value.data + 4);
    if (count == 0)
        return RESULT_NOTHING_TO_DO;
    pl_reconfig_answered_in_kind(assoc, request);
    if (!(allows(assoc, PLAIT_ALLOW_ADD_STREAMS) || count <= work->expected_streams) ||
        assoc->receiver.stream_count + count > assoc->settings->max_streams_in)
        return RESULT_DENIED;
    work->expected_streams -= MIN(work->expected_streams, count);
    assoc->receiver.stream_count += count;
    pl_reconfig_report_added(assoc, 0, count, PLAIT_OK);
    return RESULT_PERFORMED;
}

/* Section 5.2.6. */
static uint8_t answer_add_incoming(struct assoc *assoc, uint16_t count)
{
    if (count == 0)
        return RESULT_NOTHING_TO_DO;
    if (!allows(assoc, PLAIT_ALLOW_ADD_STREAMS) || !assoc_may_send_data(assoc) ||
        pl_reconfig_streams_out(assoc) + count > assoc->settings->max_streams_out)
        return RESULT_DENIED;
    assoc->reconfig.work->add_out_asked += count;
    return RESULT_PERFORMED;
}

static struct reconfig_answer answer_new(struct assoc *assoc, const struct tlv *request)
{
    struct reconfig_answer answer = {0};
    if (request->type == PARAM_RESET_TSN)
        return answer_tsn_reset(assoc);
    assoc->reconfig.work->draining_until = 0;
    if (request->type == PARAM_RESET_OUTGOING)
        answer.result = answer_outgoing(assoc, request);
    else if (request->type == PARAM_RESET_INCOMING)
        answer.result = answer_incoming(assoc, span_from(request->value, RESET_IN_FIXED));
    else if (request->type == PARAM_ADD_OUTGOING)
        answer.result = answer_add_outgoing(assoc, request);
    else
        answer.result = answer_add_incoming(assoc, load16(request->value.data + 4));
    return answer;
}

/* Section 5.1.7. */
static void put_response(struct writer *writer, uint32_t sequence, struct reconfig_answer answer)
{
    size_t mark = pl_tlv_open(writer, PARAM_RECONFIG_RESPONSE);
    pl_put32(writer, sequence);
    pl_put32(writer, answer.result);
    if (answer.has_tsns) {
        pl_put32(writer, answer.sender_tsn);
        pl_put32(writer, answer.receiver_tsn);
    }
    pl_tlv_close(writer, mark);
}

/* It is left for the peer to repeat: its event could not be queued, or not in its right place. */
static bool must_wait(struct assoc *assoc, const struct tlv *request)
{
    return pl_event_backlog(assoc) || (request->type == PARAM_RESET_OUTGOING &&
                                       pl_reconfig_doubts(assoc, load32(request->value.data + 8)));
}

void pl_reconfig_answer(struct assoc *assoc, const struct tlv *request, bool *put_off,
                        struct writer *writer)
{
    struct reconfig *reconfig = &assoc->reconfig;
    uint32_t sequence = load32(request->value.data);
    uint32_t age = reconfig->peer_sequence - sequence;
    struct reconfig_answer *stored = &reconfig->work->answers[sequence & 1];
    struct reconfig_answer answer = plain_answer(assoc, request->type, RESULT_BAD_SEQUENCE);
    if (*put_off ? age == UINT32_MAX : age == 0 && must_wait(assoc, request)) {
        *put_off = true;
        answer.result = RESULT_IN_PROGRESS;
    } else if (age == 0) {
        reconfig->peer_sequence++;
        answer = *stored = answer_new(assoc, request);
        pl_bytes_clear(memory_of(assoc), &reconfig->work->performed);
    } else if (age <= 2) { /* section 5.2.1: the same answer again */
        if (age == 1 && request->type == PARAM_RESET_TSN && stored->has_tsns &&
            stored->result == RESULT_IN_PROGRESS)
            *stored = answer_tsn_reset(assoc);
        if (stored->result != RESULT_BAD_SEQUENCE)
            answer = *stored;
    }
    put_response(writer, sequence, answer);
}

/* Rules E3 to E6. */
NOINLINE static void finish_deferred(struct assoc *assoc)
{
    struct reconfig *reconfig = &assoc->reconfig;
    struct tlv request = stored_param(reconfig->work->deferred);
    uint32_t sequence = load32(request.value.data);
    struct reconfig_answer answer = {.result = RESULT_PERFORMED};
    if (reconfig->peer_sequence - sequence <= 2)
        reconfig->work->answers[sequence & 1] = answer;
    reset_incoming(assoc, span_from(request.value, RESET_OUT_FIXED));
    pl_bytes_clear(memory_of(assoc), &reconfig->work->performed);
    reconfig->work->performed = reconfig->work->deferred;
    reconfig->work->deferred = (struct bytes){NULL, 0};
    pl_reconfig_release(assoc);

    uint8_t buffer[TLV_HEADER_SIZE + 12];
    struct writer writer = writer_on(buffer, sizeof buffer);
    size_t mark = pl_chunk_open(&writer, CHUNK_RECONFIG, 0);
    put_response(&writer, sequence, answer);
    pl_tlv_close(&writer, mark);
    pl_control_queue(assoc, writer_span(&writer));
    /* With it, a peer that uses the new numbers has no old ones left to skip. */
    assoc->receiver.sack_now = true;
}

void pl_reconfig_received(struct assoc *assoc)
{
    struct tlv request = stored_param(assoc->reconfig.work->deferred);
    if (request.type && has_reached(assoc, &request) &&
        !pl_reconfig_doubts(assoc, load32(request.value.data + 8)))
        finish_deferred(assoc);
}
