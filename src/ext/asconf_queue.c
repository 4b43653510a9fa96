/* Our ASCONF requests, from the queue to their outcome (RFC 5061 sections 5.1 and 5.3). */
#include "assoc/assoc.h"

struct asconf_work *pl_asconf_work(struct assoc *assoc)
{
    if (!assoc->asconf.work) {
        assoc->asconf.work = pl_alloc_zeroed(memory_of(assoc), sizeof *assoc->asconf.work);
        if (assoc->asconf.work)
            list_init(&assoc->asconf.work->requests);
    }
    return assoc->asconf.work;
}

plait_error pl_asconf_room(const struct assoc *assoc, uint16_t type, uint32_t count)
{
    const struct asconf_work *work = assoc->asconf.work;
    if (!work)
        return PLAIT_OK;
    if (type == PARAM_FLOW_LIMIT    ? !assoc_has(assoc, PLAIT_EXT_FLOW_LIMITS)
        : type == PARAM_SET_PRIMARY ? work->primary_unknown
                                    : work->add_unknown)
        return PLAIT_ERR_NOT_SUPPORTED;
    return work->request_count + count > MAX_ASCONF_REQUESTS ? PLAIT_ERR_LIMIT : PLAIT_OK;
}

static bool names_address(const struct asconf_request *request)
{
    return request->type != PARAM_FLOW_LIMIT;
}

/* A wildcard deletion affects every address but the one that it names. */
bool pl_asconf_deletes(const struct asconf_request *request, const struct local *local)
{
    return request->type == PARAM_DELETE_ADDRESS &&
           address_equal(&request->address, &local->address) != request->wildcard;
}

static void note_intent(struct assoc *assoc, const struct asconf_request *request,
                        struct local *named)
{
    named->pending++;
    named->wanted |= request->type == PARAM_ADD_ADDRESS;
    for (uint32_t i = 0; i < assoc->locals.count; i++) {
        if (pl_asconf_deletes(request, &assoc->locals.items[i]))
            assoc->locals.items[i].wanted = false;
    }
}

plait_error pl_asconf_request(struct assoc *assoc, const struct asconf_request *request)
{
    plait_error error = pl_asconf_room(assoc, request->type, 1);
    if (error)
        return error;
    struct asconf_work *work = pl_asconf_work(assoc);
    struct asconf_request *queued = work ? pl_alloc(memory_of(assoc), sizeof *queued) : NULL;
    struct local *local =
        queued && names_address(request) ? pl_local_get(assoc, &request->address) : NULL;
    if (!queued || (names_address(request) && !local)) {
        pl_free(memory_of(assoc), queued, sizeof *queued);
        return PLAIT_ERR_MEMORY;
    }
    *queued = *request;
    list_append(&work->requests, &queued->link);
    work->request_count++;
    if (local)
        note_intent(assoc, request, local);
    assoc_wake(assoc);
    return PLAIT_OK;
}

static void report(struct assoc *assoc, const struct asconf_request *request, plait_error error,
                   uint16_t cause)
{
    plait_event event = {.type = PLAIT_EVENT_ADDRESS_RESULT, .error = error};
    if (names_address(request)) {
        event.as.request.kind = request->type == PARAM_ADD_ADDRESS      ? PLAIT_REQUEST_ADD
                                : request->type == PARAM_DELETE_ADDRESS ? PLAIT_REQUEST_DELETE
                                                                        : PLAIT_REQUEST_PRIMARY;
        event.as.request.address = request->shown;
        event.as.request.cause = cause;
    } else {
        event.type = PLAIT_EVENT_FLOW_LIMIT;
        event.as.flow_limit.stream = request->stream;
        event.as.flow_limit.bytes = request->limit;
    }
    pl_event_post(assoc, &event, NO_BYTES);
}

/* Rules F2, F4 and F10. */
static void apply(struct assoc *assoc, const struct asconf_request *request, bool succeeded)
{
    for (uint32_t i = 0; i < assoc->locals.count; i++) {
        struct local *local = &assoc->locals.items[i];
        bool named = address_equal(&request->address, &local->address);
        local->pending -= named;
        if (named && request->type == PARAM_ADD_ADDRESS) {
            local->adding = false;
            local->known |= succeeded;
        } else if (pl_asconf_deletes(request, local)) {
            local->deleting = false;
            local->known &= !succeeded;
        }
    }
}

void pl_asconf_finish(struct assoc *assoc, struct asconf_request *request, plait_error error,
                      uint16_t cause)
{
    list_remove(&request->link);
    assoc->asconf.work->request_count--;
    if (names_address(request))
        apply(assoc, request, error == PLAIT_OK);
    report(assoc, request, error, cause);
    pl_free(memory_of(assoc), request, sizeof *request);
}

void pl_asconf_review(struct assoc *assoc)
{
    pl_locals_prune(assoc, list_empty(&assoc->asconf.work->requests));
    pl_sources_review(assoc);
}

static void fail_all(struct assoc *assoc, plait_error why)
{
    struct asconf_work *work = assoc->asconf.work;
    LIST_EACH_SAFE (at, &work->requests)
        pl_asconf_finish(assoc, asconf_request_at(at), why, CAUSE_NONE);
    pl_bytes_clear(memory_of(assoc), &work->in_flight);
    work->chunks_in_flight = 0;
    timer_stop(assoc, TIMER_ASCONF);
}

void pl_asconf_clear(struct assoc *assoc, plait_error why)
{
    struct asconf_work *work = assoc->asconf.work;
    if (!work)
        return;
    fail_all(assoc, why);
    for (size_t i = 0; i < MAX_CACHED_ACKS; i++)
        pl_bytes_clear(memory_of(assoc), &work->cached[i]);
    pl_free(memory_of(assoc), work, sizeof *work);
    assoc->asconf.work = NULL;
}

/* Rule A9. */
void pl_asconf_unsupported(struct assoc *assoc)
{
    if (!assoc->asconf.work || !assoc->asconf.work->chunks_in_flight)
        return;
    fail_all(assoc, PLAIT_ERR_NOT_SUPPORTED);
    assoc->extensions &= ~(uint32_t)(PLAIT_EXT_ASCONF | PLAIT_EXT_FLOW_LIMITS);
    pl_asconf_review(assoc);
}

static bool find_response(struct span responses, uint32_t correlation, struct tlv *response)
{
    while (tlv_next(&responses, response)) {
        if ((response->type == PARAM_ERROR_INDICATION ||
             response->type == PARAM_SUCCESS_INDICATION) &&
            response->value.size >= 4 && load32(response->value.data) == correlation)
            return true;
    }
    return false;
}

/* Rules F3a and F3b. */
static void note_unknown(struct assoc *assoc, uint16_t type)
{
    if (type == PARAM_FLOW_LIMIT)
        assoc->extensions &= ~(uint32_t)PLAIT_EXT_FLOW_LIMITS;
    else if (type == PARAM_SET_PRIMARY)
        assoc->asconf.work->primary_unknown = true;
    else
        assoc->asconf.work->add_unknown = true;
}

/* Rules A6 to A8: silence is success, until the first error. */
static void finish_chunk(struct assoc *assoc, uint32_t serial, struct span responses)
{
    bool failing = false;
    LIST_EACH_SAFE (at, &assoc->asconf.work->requests) {
        struct asconf_request *request = asconf_request_at(at);
        struct tlv response;
        if (!request->sent || request->serial != serial)
            break;
        bool answered = find_response(responses, request->correlation, &response);
        bool failed = answered ? response.type == PARAM_ERROR_INDICATION : failing;
        uint16_t cause = answered && failed && response.value.size >= 8
                             ? load16(response.value.data + 4)
                             : CAUSE_NONE;
        plait_error error = failed ? PLAIT_ERR_DENIED : PLAIT_OK;
        if (cause == CAUSE_UNRECOGNIZED_PARAMS) {
            note_unknown(assoc, request->type);
            error = PLAIT_ERR_NOT_SUPPORTED;
        }
        failing |= failed;
        if (failed && request->wildcard)
            assoc->moving_refused = true;
        pl_asconf_finish(assoc, request, error, cause);
    }
}

static void drop_first_chunk(struct assoc *assoc)
{
    struct asconf_work *work = assoc->asconf.work;
    struct span rest = bytes_span(work->in_flight);
    struct tlv first;
    (void)tlv_next(&rest, &first);
    if (!pl_bytes_set(memory_of(assoc), &work->in_flight, rest))
        pl_assoc_out_of_memory(assoc);
    if (--work->chunks_in_flight == 0)
        timer_stop(assoc, TIMER_ASCONF);
}

void pl_asconf_input_ack(struct inbound *in, const struct tlv *chunk)
{
    struct assoc *assoc = in->assoc;
    struct asconf_work *work = assoc->asconf.work;
    uint32_t serial = load32(chunk->value.data);
    uint32_t outstanding = work ? work->chunks_in_flight : 0;
    /* A refusal that cannot be read must not pass for silence, which is success (rule A8). */
    if (!tlv_all_sound(span_from(chunk->value, 4))) {
        in->malformed = in->stop = true;
        return;
    }
    if (!outstanding && serial_diff(serial, assoc->asconf.next_serial) >= 0) /* rule F0 */
        pl_assoc_abort(assoc, PLAIT_ERR_PROTOCOL,
                       (struct cause){CAUSE_ILLEGAL_ASCONF_ACK, NO_BYTES});
    if (!outstanding || serial != assoc->asconf.next_serial - outstanding)
        return;
    finish_chunk(assoc, serial, span_from(chunk->value, 4));
    drop_first_chunk(assoc);
    pl_asconf_review(assoc);
    struct path *path = pl_path_by_id(assoc, work->path_id);
    if (path && path_confirmed(path))
        pl_path_answered(path); /* rule A5 */
    pl_follow_if_stranded(assoc);
}

/* Rules B1 to B5. With nothing in flight, the timer waits for a route instead. */
void pl_asconf_timeout(struct assoc *assoc)
{
    struct asconf_work *work = assoc->asconf.work;
    if (!work || !work->chunks_in_flight) {
        pl_follow_if_stranded(assoc);
        return;
    }
    struct path *failed = pl_path_by_id(assoc, work->path_id);
    failed = failed ? failed : assoc->data_path;
    if (!pl_path_request_timed_out(failed, work->path_errors))
        return;
    work->path_id = pl_path_alternate(assoc, failed)->id;
    work->due = true;
}

plait_error plait_set_flow_limit(plait_endpoint *ep, plait_assoc handle, uint16_t stream,
                                 uint32_t bytes)
{
    struct assoc *assoc;
    plait_error error = pl_assoc_with(ep, handle, PLAIT_EXT_FLOW_LIMITS, &assoc);
    if (error)
        return error;
    if (stream >= assoc->receiver.stream_count)
        return PLAIT_ERR_STREAM;
    return pl_asconf_request(
        assoc,
        &(struct asconf_request){.type = PARAM_FLOW_LIMIT, .stream = stream, .limit = bytes});
}
