/* Puts our requests into ASCONF chunks, and those into a packet (RFC 5061 sections 5.1 and 5.5). */
#include "assoc/assoc.h"

enum {
    MAX_ASCONF_SIZE = 1200,
    MAX_REQUEST_SIZE = 28,
    ERROR_OVERHEAD = 12 /* a refusal quotes its request, and must fit the peer's packet too */
};

static bool will_be_known(const struct local *local)
{
    return (local->known || local->adding) && !local->deleting;
}

/* Sections 5.3.2 and 5.5: one by which the peer can find the association. */
static plait_address lookup_address(const struct assoc *assoc, const struct path *path)
{
    const struct local *choice = NULL;
    for (uint32_t i = 0; i < assoc->locals.count; i++) {
        const struct local *local = &assoc->locals.items[i];
        if (will_be_known(local) && (!choice || address_equal(&local->address, &path->source)))
            choice = local;
    }
    return choice ? choice->address : (plait_address){.family = path->address.family};
}

static void put_request(struct writer *writer, const struct asconf_request *request)
{
    size_t mark = pl_tlv_open(writer, request->type);
    pl_put32(writer, request->correlation);
    if (request->type == PARAM_FLOW_LIMIT) {
        pl_put32(writer, (uint32_t)request->stream << 16);
        pl_put32(writer, request->limit);
    } else {
        plait_address wildcard = {.family = request->address.family};
        pl_put_address(writer, request->wildcard ? &wildcard : &request->address);
    }
    pl_tlv_close(writer, mark);
}

enum verdict { SEND, WAIT, IMPOSSIBLE };

/* Rules F5 and F6. A deletion that takes away our last source shares a chunk with the addition
 * before it only if that source is gone anyway (section 5.3.2). */
static enum verdict judge_deletion(const struct assoc *assoc, const struct asconf_request *request,
                                   bool first)
{
    bool other_known = false;
    bool other_source = false;
    bool loses_source = false;
    for (uint32_t i = 0; i < assoc->locals.count; i++) {
        const struct local *local = &assoc->locals.items[i];
        bool deleted = pl_asconf_deletes(request, local);
        other_known |= !deleted && will_be_known(local);
        other_source |= !deleted && local_is_source(local);
        loses_source |= deleted && local_is_source(local);
    }
    if (!other_known)
        return first ? IMPOSSIBLE : WAIT;
    return other_source || !loses_source || first ? SEND : WAIT;
}

/* Requests that name one address twice go in separate chunks, so that each outcome stands alone. */
static bool repeats(const struct assoc *assoc, const struct asconf_request *request)
{
    const struct local *local = pl_local_find(assoc, &request->address);
    if (request->type == PARAM_ADD_ADDRESS)
        return local->deleting || local->adding;
    return request->type == PARAM_DELETE_ADDRESS && !request->wildcard && local->deleting;
}

static void launch(struct assoc *assoc, struct asconf_request *request)
{
    request->sent = true;
    request->serial = assoc->asconf.next_serial;
    request->correlation = ++assoc->asconf.work->next_correlation;
    for (uint32_t i = 0; i < assoc->locals.count; i++) {
        struct local *local = &assoc->locals.items[i];
        local->deleting |= pl_asconf_deletes(request, local) && will_be_known(local);
        local->adding |=
            request->type == PARAM_ADD_ADDRESS && address_equal(&local->address, &request->address);
    }
}

/* Takes the waiting requests in order, while `room` lasts. */
static uint32_t put_requests(struct assoc *assoc, struct writer *writer, size_t room)
{
    struct asconf_work *work = assoc->asconf.work;
    uint32_t count = 0;
    LIST_EACH_SAFE (at, &work->requests) {
        struct asconf_request *request = asconf_request_at(at);
        bool first = count == 0 && !work->chunks_in_flight;
        if (request->sent)
            continue;
        enum verdict verdict =
            request->type == PARAM_DELETE_ADDRESS ? judge_deletion(assoc, request, first) : SEND;
        plait_error error = verdict == IMPOSSIBLE ? PLAIT_ERR_LAST_ADDRESS
                                                  : pl_asconf_room(assoc, request->type, 0);
        /* Section 5.4: the addition that it waited behind was refused. */
        if (!error && request->type == PARAM_SET_PRIMARY &&
            !will_be_known(pl_local_find(assoc, &request->address)))
            error = PLAIT_ERR_ADDRESS;
        if (error) {
            pl_asconf_finish(assoc, request, error, CAUSE_NONE);
            continue;
        }
        if (verdict == WAIT || repeats(assoc, request) ||
            writer_span(writer).size + MAX_REQUEST_SIZE + (count + 1) * (size_t)ERROR_OVERHEAD >
                room)
            break;
        launch(assoc, request);
        put_request(writer, request);
        count++;
    }
    return count;
}

/* Rules A1 and A2. */
static void add_chunk(struct assoc *assoc, const struct path *path)
{
    struct asconf_work *work = assoc->asconf.work;
    uint8_t buffer[MAX_ASCONF_SIZE + 64];
    struct writer writer = writer_on(buffer, sizeof buffer);
    plait_address lookup = lookup_address(assoc, path);
    pl_put_bytes(&writer, bytes_span(work->in_flight));
    size_t mark = pl_chunk_open(&writer, CHUNK_ASCONF, 0);
    pl_put32(&writer, assoc->asconf.next_serial);
    pl_put_address(&writer, &lookup);
    size_t room = MIN(path_chunk_room(path) - assoc->auth.chunk_size, MAX_ASCONF_SIZE);
    if (put_requests(assoc, &writer, room)) {
        pl_tlv_close(&writer, mark);
        assoc->asconf.next_serial++;
        work->chunks_in_flight++;
        work->due = true;
        if (!pl_bytes_set(memory_of(assoc), &work->in_flight, writer_span(&writer)))
            pl_assoc_out_of_memory(assoc);
    }
    pl_asconf_review(assoc);
}

static bool can_be_source(const struct local *local, const struct path *path)
{
    return local && will_be_known(local) && !local->gone &&
           local->address.family == path->address.family;
}

/* A wildcard means the source. Otherwise rule F1 lets an address that is being added be the source,
 * which is the way out when the known ones no longer reach the peer. */
static const plait_address *choose_source(struct assoc *assoc, const struct path *path, bool again)
{
    const struct local *wildcard = NULL;
    const struct local *added = NULL;
    plait_address routed = {0};
    (void)pl_source_from_endpoint(assoc->ep, &path->address, &routed);
    LIST_EACH (at, &assoc->asconf.work->requests) {
        const struct asconf_request *request = asconf_request_at(at);
        const struct local *local = pl_local_find(assoc, &request->address);
        if (!request->sent || request->type == PARAM_FLOW_LIMIT || !can_be_source(local, path))
            continue;
        if (request->wildcard)
            wildcard = local;
        if (local->adding && (!added || address_equal(&local->address, &routed)))
            added = local;
    }
    if (wildcard)
        return &wildcard->address;
    if (added && (!path->has_source ||
                  (again && assoc->ep->route && address_equal(&added->address, &routed))))
        return &added->address;
    return path->has_source ? &path->source : NULL;
}

static bool addition_waits(const struct asconf_work *work)
{
    LIST_EACH (at, &work->requests) {
        if (!asconf_request_at(at)->sent && asconf_request_at(at)->type == PARAM_ADD_ADDRESS)
            return true;
    }
    return false;
}

bool pl_asconf_write(struct assoc *assoc, struct outbound *out)
{
    struct asconf_work *work = assoc->asconf.work;
    bool again = work->chunks_in_flight > 0;
    /* Rules C1 and C4. */
    if (list_empty(&work->requests) || (again && !work->due) ||
        assoc->state == PLAIT_STATE_SHUTDOWN_ACK_SENT)
        return false;
    struct path *path = again ? pl_path_by_id(assoc, work->path_id) : NULL;
    if (!path || !path_confirmed(path))
        path = assoc->data_path;
    if (!path_confirmed(path))
        return false;
    /* Rule B4: a new address may be what the retransmission needs to get through. */
    if (!again || (work->chunks_in_flight < MAX_BUNDLED_ASCONFS && addition_waits(work)))
        add_chunk(assoc, path);
    if (!work->chunks_in_flight || assoc_closed(assoc))
        return false;

    pl_outbound_aim(out, path, 0);
    pl_outbound_widen(out);
    out->source = choose_source(assoc, path, again);
    out->needs_checksum = true;
    pl_outbound_authenticate(out, CHUNK_ASCONF);
    pl_put_bytes(&out->writer, bytes_span(work->in_flight));
    assoc->counters.control_chunks_sent += work->chunks_in_flight;
    work->due = false;
    work->path_id = path->id;
    work->path_errors = path->errors;
    timer_start(assoc, TIMER_ASCONF, path->rto); /* rules A4 and B5 */
    return true;
}
