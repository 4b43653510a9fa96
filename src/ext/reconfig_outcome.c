/* How our requests end (RFC 6525 section 5.2.7). */
#include "assoc/assoc.h"

enum { MAX_REFUSALS = 20 };

/* The caller frees what this returns. */
static struct bytes take_request(struct assoc *assoc)
{
    struct reconfig_work *work = assoc->reconfig.work;
    struct bytes request = work->request;
    work->request = (struct bytes){NULL, 0};
    work->due = work->in_progress = work->backing_off = work->has_barrier = false;
    work->guessed_add = 0;
    timer_stop(assoc, TIMER_RECONFIG);
    return request;
}

/* Whether a reset of any of these streams is still awaited. `forget`: none will come. */
static bool still_asked(struct assoc *assoc, struct span list, bool forget)
{
    struct reconfig_work *work = assoc->reconfig.work;
    bool any = list.size == 0 && work->expects_reset_all;
    if (list.size == 0 && forget)
        work->expects_reset_all = false;
    for (size_t i = 0; i < list.size; i += 2) {
        struct in_stream *stream = pl_in_stream_find(assoc, load16(list.data + i));
        any |= stream->reset_asked;
        stream->reset_asked &= !forget;
    }
    return any;
}

/* Success is reported when the peer's own request resets the streams, unless none will come. */
static void finish_incoming(struct assoc *assoc, struct span list, plait_error error,
                            bool nothing_to_do)
{
    bool asked = still_asked(assoc, list, error != PLAIT_OK);
    if (error || (nothing_to_do && asked))
        pl_reconfig_report(assoc, true, list, error);
}

/* Rule H5. What came meanwhile was held, and is now split between the two numberings. */
static void finish_tsn_reset(struct assoc *assoc, uint32_t peer_tsn, uint32_t local_tsn)
{
    struct reconfig_work *work = assoc->reconfig.work;
    work->has_barrier = true;
    work->barrier = peer_tsn;
    pl_reconfig_release(assoc);
    pl_reconfig_received(assoc);
    pl_sender_set_tsn(assoc, local_tsn);
    pl_reconfig_restart_numbering(assoc, peer_tsn);
    work->has_barrier = false;
}

static void finish_adding(struct assoc *assoc, const struct tlv *request, plait_error error,
                          bool nothing_to_do)
{
    struct reconfig_work *work = assoc->reconfig.work;
    uint16_t count = load16(request->value.data + 4);
    if (request->type == PARAM_ADD_OUTGOING) {
        if (!error)
            assoc->sender.stream_count += count; /* rule H6 */
        pl_reconfig_report_added(assoc, count, 0, error);
    } else if (error || nothing_to_do) {
        work->expected_streams -= MIN(work->expected_streams, count);
        pl_reconfig_report_added(assoc, 0, count, error ? error : PLAIT_ERR_DENIED);
    }
}

/* `response` is the whole value of the response, or empty if there was none. */
static void finish(struct assoc *assoc, plait_error error, struct span response)
{
    struct bytes stored = take_request(assoc);
    struct tlv request = stored_param(stored);
    bool nothing_to_do = response.size && load32(response.data + 4) == RESULT_NOTHING_TO_DO;
    if (request.type == PARAM_RESET_OUTGOING) {
        struct span list = span_from(request.value, RESET_OUT_FIXED);
        pl_reconfig_report(assoc, false, list, error);
        pl_reset_finish(assoc, list, !error); /* rule H4 */
    } else if (request.type == PARAM_RESET_INCOMING) {
        finish_incoming(assoc, span_from(request.value, RESET_IN_FIXED), error, nothing_to_do);
    } else if (request.type != PARAM_RESET_TSN) {
        finish_adding(assoc, &request, error, nothing_to_do);
    } else if (!error && response.size == 16 && !sender_outstanding(&assoc->sender)) {
        finish_tsn_reset(assoc, load32(response.data + 8), load32(response.data + 12));
    } else {
        pl_reconfig_report_tsn(assoc, error ? error : PLAIT_ERR_PROTOCOL,
                               (uint32_t)assoc->receiver.cumulative + 1);
    }
    pl_bytes_clear(memory_of(assoc), &stored);
    pl_reconfig_release(assoc);
    pl_reconfig_received(assoc);
    pl_reconfig_update_hold(assoc);
}

/* The peer is not ready, so whatever it has sent is still of the old numbering. */
static void wait_for_peer(struct assoc *assoc, plait_time delay)
{
    assoc->reconfig.work->due = false;
    timer_start(assoc, TIMER_RECONFIG, delay);
    pl_reconfig_release(assoc);
    pl_reconfig_received(assoc);
}

/* A late copy of our request may yet make the peer reset, at any TSN from this one on. */
static void set_barrier(struct reconfig_work *work, uint32_t peer_tsn)
{
    if (!work->has_barrier || serial_diff(peer_tsn, work->barrier) > 0)
        work->barrier = peer_tsn;
    work->has_barrier = true;
}

/* Linux leaves both at 0. A peer whose next TSN really is 0 names ours rightly. */
static bool names_tsns(const struct assoc *assoc, struct span response)
{
    return response.size == 16 && (load32(response.data + 8) ||
                                   load32(response.data + 12) == (uint32_t)assoc->sender.next);
}

/* The request before this one never arrived after all. This one takes its number, and it goes
 * again. */
static void undo_guess(struct assoc *assoc)
{
    struct reconfig_work *work = assoc->reconfig.work;
    work->add_in += work->guessed_add;
    work->guessed_add = 0;
    assoc->reconfig.next_sequence -= 2;
    work->backing_off = true;
    wait_for_peer(assoc, 0);
}

void pl_reconfig_input_response(struct assoc *assoc, struct span value)
{
    struct reconfig_work *work = assoc->reconfig.work;
    struct tlv request = stored_param(work->request);
    /* Rule H1. */
    if (!request.type || work->backing_off || load32(request.value.data) != load32(value.data))
        return;
    struct path *path = pl_path_by_id(assoc, work->path_id);
    if (path && path_confirmed(path))
        pl_path_answered(path);
    plait_time rto = assoc->data_path->rto;
    uint32_t result = load32(value.data + 4);
    if (result == RESULT_IN_PROGRESS) {
        work->in_progress = true;
        if (request.type == PARAM_RESET_TSN && names_tsns(assoc, value))
            set_barrier(work, load32(value.data + 8));
        /* A FORWARD TSN that came during the doubt was ignored; a SACK draws it again. */
        assoc->receiver.sack_now |= work->ignored_skip;
        work->ignored_skip = false;
        wait_for_peer(assoc, rto);
    } else if (result == RESULT_ALREADY_IN_PROGRESS && ++work->refusals <= MAX_REFUSALS) {
        /* Both sides may be refusing each other, so they wait for different times. */
        work->backing_off = true;
        work->has_barrier = false;
        wait_for_peer(assoc, assoc->local_tag > assoc->peer_tag ? rto / 2 : 2 * rto);
    } else if (result == RESULT_BAD_SEQUENCE && work->guessed_add) {
        undo_guess(assoc);
    } else {
        finish(assoc,
               result <= RESULT_PERFORMED ? PLAIT_OK
               : result == RESULT_DENIED  ? PLAIT_ERR_DENIED
                                          : PLAIT_ERR_PROTOCOL,
               value);
    }
}

static bool spans_equal(struct span a, struct span b)
{
    return a.size == b.size && !memcmp(a.data, b.data, a.size);
}

void pl_reconfig_answered_in_kind(struct assoc *assoc, const struct tlv *theirs)
{
    struct reconfig_work *work = assoc->reconfig.work;
    struct tlv ours = stored_param(work->request);
    if (work->backing_off)
        return;
    /* Rule E1. Any outgoing request quotes our last number, so the streams must match too. */
    if (ours.type == PARAM_RESET_INCOMING && theirs->type == PARAM_RESET_OUTGOING &&
        load32(theirs->value.data + 4) == load32(ours.value.data) &&
        spans_equal(span_from(theirs->value, RESET_OUT_FIXED),
                    span_from(ours.value, RESET_IN_FIXED))) {
        finish(assoc, PLAIT_OK, NO_BYTES);
    } else if (ours.type == PARAM_ADD_INCOMING && theirs->type == PARAM_ADD_OUTGOING &&
               load16(theirs->value.data + 4) == load16(ours.value.data + 4)) {
        /* Section 5.2.6. Nothing ties their request to ours, so it could be a coincidence. */
        finish(assoc, PLAIT_OK, NO_BYTES);
        work->guessed_add = load16(theirs->value.data + 4);
    }
}

static void fail_incoming(struct assoc *assoc, plait_error why)
{
    struct reconfig_work *work = assoc->reconfig.work;
    /* The queue turns into the list on the wire where it stands. */
    uint8_t *list = (uint8_t *)work->incoming;
    for (size_t i = 0; i < work->incoming_count; i++) {
        pl_in_stream_find(assoc, work->incoming[i])->reset_queued = false;
        store16(list + 2 * i, work->incoming[i]);
    }
    if (work->all_incoming || work->incoming_count)
        pl_reconfig_report(
            assoc, true,
            work->all_incoming ? NO_BYTES : (struct span){list, 2 * (size_t)work->incoming_count},
            why);
    work->incoming_count = 0;
    work->all_incoming = false;
}

void pl_reconfig_fail_all(struct assoc *assoc, plait_error why)
{
    struct reconfig_work *work = assoc->reconfig.work;
    if (!work)
        return;
    if (work->request.size)
        finish(assoc, why, NO_BYTES);
    pl_reset_cancel(assoc, why);
    fail_incoming(assoc, why);
    if (work->add_out || work->add_in)
        pl_reconfig_report_added(assoc, work->add_out, work->add_in, why);
    if (work->tsn_reset)
        pl_reconfig_report_tsn(assoc, why, (uint32_t)assoc->receiver.cumulative + 1);
    work->add_out = work->add_in = work->add_out_asked = 0;
    work->tsn_reset = false;
    work->draining_until = 0;
    pl_reconfig_update_hold(assoc);
}
