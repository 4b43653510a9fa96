/* The peer's ASCONF requests (RFC 5061 sections 5.2 to 5.4). */
#include "assoc/assoc.h"

enum {
    MAX_ACK_SIZE = 1400,
    MAX_QUOTED_SIZE = 64,
    MAX_RESPONSE_SIZE = 12 + MAX_QUOTED_SIZE,
    FLOW_ENTRY_SIZE = 8
};

bool pl_asconf_lookup_address(const struct tlv *chunk, plait_address *address)
{
    if (chunk->value.size < 4)
        return false;
    struct span params = span_from(chunk->value, 4);
    struct tlv first;
    return tlv_next(&params, &first) && pl_read_address(&first, address);
}

static uint16_t add_address(struct inbound *in, plait_address address)
{
    struct assoc *assoc = in->assoc;
    bool is_source = address_equal(&address, &in->route.peer);
    if (pl_path_find(assoc, &address))
        return CAUSE_NONE;
    if (!is_source && !pl_address_in_scope(&address, &in->route.peer))
        return CAUSE_UNRESOLVABLE_ADDRESS;
    address.port = assoc->peer_port;
    address.udp_port = in->route.peer.udp_port;
    struct path *path;
    /* Rules F9 and F14. */
    if (pl_path_add(assoc, is_source ? &in->route.peer : &address, false, &path) != PLAIT_OK)
        return CAUSE_RESOURCE_SHORTAGE;
    pl_source_choose(path, is_source ? &in->route.local : NULL);
    pl_path_report(path, PLAIT_PATH_ADDED);
    if (is_source) { /* it may be all that the peer has left, so it waits behind no other */
        in->path = path;
        pl_heartbeat_request(path);
    }
    pl_heartbeat_schedule(path);
    return CAUSE_NONE;
}

/* Section 4.2.2: a wildcard deletes all but the source. */
static uint16_t delete_others(struct inbound *in)
{
    if (!in->path)
        return CAUSE_UNRESOLVABLE_ADDRESS;
    for (struct path *path = in->assoc->paths, *next; path; path = next) {
        next = path->next;
        if (path != in->path)
            pl_path_remove(path);
    }
    return CAUSE_NONE;
}

/* Rules F7 and F8. */
static uint16_t delete_address(struct inbound *in, const plait_address *address)
{
    struct path *path = pl_path_find(in->assoc, address);
    if (!path)
        return CAUSE_UNRESOLVABLE_ADDRESS;
    if (in->assoc->path_count == 1)
        return CAUSE_DELETE_LAST_ADDRESS;
    if (path == in->path)
        return CAUSE_DELETE_SOURCE_ADDRESS;
    pl_path_remove(path);
    pl_heartbeat_verify_next(in->assoc);
    return CAUSE_NONE;
}

static uint16_t set_primary(struct assoc *assoc, const plait_address *address)
{
    struct path *path = pl_path_find(assoc, address);
    if (path)
        pl_path_make_primary(path);
    return path ? CAUSE_NONE : CAUSE_UNRESOLVABLE_ADDRESS;
}

static uint16_t change_address(struct inbound *in, uint16_t type, struct span body)
{
    struct tlv param;
    plait_address address;
    if (!tlv_next(&body, &param) || !pl_read_address(&param, &address))
        return CAUSE_UNRESOLVABLE_ADDRESS;
    bool wildcard = pl_address_is_wildcard(&address);
    if (wildcard)
        address = in->route.peer;
    if (type == PARAM_ADD_ADDRESS)
        return add_address(in, address);
    if (type == PARAM_SET_PRIMARY)
        return set_primary(in->assoc, &address);
    return wildcard ? delete_others(in) : delete_address(in, &address);
}

static uint16_t check_flow_limits(struct assoc *assoc, struct span entries)
{
    if (entries.size % FLOW_ENTRY_SIZE)
        return CAUSE_INVALID_PARAM;
    for (size_t i = 0; i < entries.size; i += FLOW_ENTRY_SIZE) {
        if (load16(entries.data + i) >= assoc->sender.stream_count)
            return CAUSE_INVALID_STREAM;
        if (!pl_out_stream_get(assoc, load16(entries.data + i)))
            return CAUSE_RESOURCE_SHORTAGE;
    }
    return CAUSE_NONE;
}

static uint16_t set_flow_limits(struct assoc *assoc, struct span entries)
{
    uint16_t cause = check_flow_limits(assoc, entries);
    for (size_t i = 0; cause == CAUSE_NONE && i < entries.size; i += FLOW_ENTRY_SIZE) {
        struct out_stream *stream = pl_out_stream_find(assoc, load16(entries.data + i));
        stream->flow_limit = load32(entries.data + i + 4);
        plait_event event = {.type = PLAIT_EVENT_FLOW_LIMIT,
                             .as.flow_limit = {stream->id, stream->flow_limit, true}};
        pl_event_post(assoc, &event, NO_BYTES);
        pl_buffer_unblock(assoc);
    }
    return cause;
}

/* The policy bit for a request; 0 if its type is unknown. */
static uint32_t permission_for(const struct assoc *assoc, uint16_t type)
{
    switch (type) {
    case PARAM_ADD_ADDRESS:
        return PLAIT_ALLOW_ADD_ADDRESS;
    case PARAM_DELETE_ADDRESS:
        return PLAIT_ALLOW_DELETE_ADDRESS;
    case PARAM_SET_PRIMARY:
        return PLAIT_ALLOW_SET_PRIMARY;
    case PARAM_FLOW_LIMIT:
        return assoc_has(assoc, PLAIT_EXT_FLOW_LIMITS) ? PLAIT_ALLOW_FLOW_LIMIT : 0;
    default:
        return 0;
    }
}

/* One chunk's answer in the making. */
struct answer {
    struct writer writer;
    bool failed;         /* from here on success must be said (rule A7) */
    bool changes_failed; /* so must every later addition and deletion (rule F11) */
};

static void respond(struct answer *answer, const struct tlv *request, uint16_t cause)
{
    struct writer *writer = &answer->writer;
    if (cause == CAUSE_NONE && !answer->failed)
        return;
    size_t mark = pl_tlv_open(writer, cause ? PARAM_ERROR_INDICATION : PARAM_SUCCESS_INDICATION);
    pl_put32(writer, request->value.size >= 4 ? load32(request->value.data) : 0); /* rule V3 */
    if (cause)
        pl_put_tlv(writer, cause, span_cut(tlv_whole(request), MAX_QUOTED_SIZE));
    pl_tlv_close(writer, mark);
    answer->failed |= cause != CAUSE_NONE;
}

static uint16_t perform(struct inbound *in, struct answer *answer, const struct tlv *request,
                        uint32_t permission)
{
    bool changes = permission & (PLAIT_ALLOW_ADD_ADDRESS | PLAIT_ALLOW_DELETE_ADDRESS);
    uint16_t cause;
    if (!(in->assoc->settings->allow & permission))
        cause = CAUSE_NO_AUTHORIZATION;
    else if (changes && answer->changes_failed)
        cause = CAUSE_RESOURCE_SHORTAGE;
    else if (request->value.size < 4)
        cause = CAUSE_INVALID_PARAM;
    else if (request->type == PARAM_FLOW_LIMIT)
        cause = set_flow_limits(in->assoc, span_from(request->value, 4));
    else
        cause = change_address(in, request->type, span_from(request->value, 4));
    answer->changes_failed |= changes && cause != CAUSE_NONE;
    return cause;
}

/* Sections 4.1.1, 4.2 and 4.2.6: known, but not allowed here. */
static bool is_misplaced(uint16_t type)
{
    return type == PARAM_IPV4 || type == PARAM_IPV6 || type == PARAM_HOST_NAME ||
           type == PARAM_ERROR_INDICATION || type == PARAM_SUCCESS_INDICATION ||
           type == PARAM_ADAPTATION;
}

/* Rules V1 and V2. */
static void perform_all(struct inbound *in, struct answer *answer, struct span requests)
{
    struct tlv request;
    while (!assoc_closed(in->assoc) && tlv_next(&requests, &request)) {
        uint32_t permission = permission_for(in->assoc, request.type);
        if (is_misplaced(request.type))
            continue;
        /* With no room to say more, one refusal stands for all the rest (rule A7). */
        if (writer_room(&answer->writer) < 2 * (size_t)MAX_RESPONSE_SIZE && requests.size) {
            respond(answer, &request, CAUSE_RESOURCE_SHORTAGE);
            return;
        }
        if (permission)
            respond(answer, &request, perform(in, answer, &request, permission));
        else if (request.type & UNKNOWN_REPORT)
            respond(answer, &request, CAUSE_UNRECOGNIZED_PARAMS);
        if (!permission && !(request.type & UNKNOWN_SKIP))
            return;
    }
}

/* Rule E4. */
static void process(struct inbound *in, const struct tlv *chunk, size_t room)
{
    struct assoc *assoc = in->assoc;
    uint32_t serial = ++assoc->asconf.peer_serial;
    struct span requests = span_from(chunk->value, 4);
    struct tlv lookup;
    (void)tlv_next(&requests, &lookup);

    uint8_t buffer[MAX_ACK_SIZE];
    struct answer answer = {.writer = writer_on(buffer, MIN(room, sizeof buffer))};
    size_t mark = pl_chunk_open(&answer.writer, CHUNK_ASCONF_ACK, 0);
    pl_put32(&answer.writer, serial);
    perform_all(in, &answer, requests);
    pl_tlv_close(&answer.writer, mark);
    if (!pl_bytes_set(memory_of(assoc), &assoc->asconf.work->cached[serial % MAX_CACHED_ACKS],
                      writer_span(&answer.writer)))
        pl_assoc_out_of_memory(assoc);
}

/* Rules E1 to E5 and E7. */
static void answer_chunk(struct inbound *in, const struct tlv *chunk, bool first,
                         struct outbound *out)
{
    struct assoc *assoc = in->assoc;
    struct asconf_work *work = assoc->asconf.work;
    plait_address lookup;
    if (!pl_asconf_lookup_address(chunk, &lookup) || !tlv_all_sound(span_from(chunk->value, 4))) {
        in->malformed = in->stop = true;
        return;
    }
    uint32_t serial = load32(chunk->value.data);
    if (serial == assoc->asconf.peer_serial + 1) {
        for (size_t i = 0; first && i < MAX_CACHED_ACKS; i++)
            pl_bytes_clear(memory_of(assoc), &work->cached[i]);
        process(in, chunk, assoc->packet_size - COMMON_HEADER_SIZE - assoc->auth.chunk_size);
    }
    struct span ack = bytes_span(work->cached[serial % MAX_CACHED_ACKS]);
    if (ack.size && load32(ack.data + TLV_HEADER_SIZE) == serial && !out->alone) {
        /* The first goes even if the MTU has shrunk since it was made. */
        out->alone = (!outbound_empty(out) &&
                      writer_span(&out->writer).size + ack.size > assoc->packet_size) ||
                     !pl_outbound_admit(out, CHUNK_ASCONF_ACK, ack.size);
        if (!out->alone)
            pl_put_bytes(&out->writer, ack);
    }
}

static bool take_next_asconf(struct inbound *in, struct tlv *chunk)
{
    struct span rest = in->rest;
    if (!tlv_next(&rest, chunk) || chunk_type(chunk) != CHUNK_ASCONF)
        return false;
    in->rest = rest;
    return true;
}

void pl_asconf_input(struct inbound *in, const struct tlv *chunk)
{
    struct assoc *assoc = in->assoc;
    /* Section 5.5: those of one packet are adjacent. */
    if (in->had_asconf || !pl_asconf_work(assoc))
        return;
    in->had_asconf = true;
    uint8_t buffer[MAX_ACK_SIZE + 64];
    struct outbound out;
    pl_outbound_init(&out, assoc, buffer, sizeof buffer);
    struct tlv next = *chunk;
    /* Beyond what the cache holds, an answer could not be repeated; the peer sends those again. */
    size_t most = MIN(assoc->settings->max_control_chunks, MAX_CACHED_ACKS);
    for (size_t count = 0; count < most && !in->stop && !assoc_closed(assoc); count++) {
        if (count > 0 && !take_next_asconf(in, &next))
            break;
        answer_chunk(in, &next, count == 0, &out);
    }
    /* Rule E6: to the packet's source, whether or not that is the peer's now. */
    struct route route = in->route;
    if (!pl_local_may_send_from(assoc, &route.local) && assoc->data_path->has_source &&
        assoc->data_path->source.family == route.peer.family)
        route.local = assoc->data_path->source;
    if (!assoc_closed(assoc))
        pl_outbound_reply(&out, &route);
}
