/* Hands each chunk of a packet to its handler. Every pair of chunk and state has an outcome here.
 */
#include "assoc/assoc.h"

#define STATE(name) (1U << PLAIT_STATE_##name)

enum {
    STATES_SENDING = STATE(ESTABLISHED) | STATE(SHUTDOWN_PENDING) | STATE(SHUTDOWN_RECEIVED),
    STATES_RECEIVING = STATE(ESTABLISHED) | STATE(SHUTDOWN_PENDING) | STATE(SHUTDOWN_SENT),
    STATES_OPEN = STATES_SENDING | STATES_RECEIVING,
    STATES_UP = STATES_OPEN | STATE(SHUTDOWN_ACK_SENT),
    STATES_TAGGED = STATES_UP | STATE(COOKIE_ECHOED),
    STATES_ALL = STATES_TAGGED | STATE(COOKIE_WAIT)
};

struct rule {
    void (*handle)(struct inbound *in, const struct tlv *chunk);
    uint8_t states;    /* in any other it is ignored */
    uint8_t least;     /* bytes of value */
    uint8_t extension; /* without which the type is unknown */
};

static void input_abort(struct inbound *in, const struct tlv *chunk)
{
    struct assoc *assoc = in->assoc;
    if (!tlv_all_sound(chunk->value)) { /* RFC 9260 section 3.3.7 */
        in->malformed = in->stop = true;
        return;
    }
    /* RFC 9260 section 8.5.1 rule B; the packet's tag was checked for its first chunk only. */
    if (in->tag != (chunk_flags(chunk) & FLAG_REFLECTED ? assoc->peer_tag : assoc->local_tag))
        return;
    /* RFC 5061 section 5.3.1. The same befalls an address that is being added again. */
    const struct local *local = pl_local_find(assoc, &in->route.local);
    if (assoc_up(assoc) && address_is_ip(&in->route.local) && assoc->asconf.work &&
        (!local || !local->known || local->deleting))
        return;
    struct span causes = chunk->value;
    struct tlv first = {CAUSE_NONE, NO_BYTES};
    (void)tlv_next(&causes, &first);
    pl_assoc_close(assoc, assoc_in_handshake(assoc) ? PLAIT_ERR_REFUSED : PLAIT_ERR_PEER_ABORT,
                   (struct cause){first.type, first.value});
}

static void input_cause(struct assoc *assoc, const struct tlv *cause)
{
    if (cause->type == CAUSE_STALE_COOKIE) {
        if (assoc->state == PLAIT_STATE_COOKIE_ECHOED)
            pl_handshake_stale_cookie(assoc, cause->value);
        return;
    }
    if (!assoc_up(assoc))
        return;
    plait_event event = {.type = PLAIT_EVENT_PEER_ERROR, .as.cause.code = cause->type};
    pl_event_post(assoc, &event, span_cut(cause->value, 1024));
    if (cause->type != CAUSE_UNRECOGNIZED_CHUNK || !cause->value.size)
        return;
    if (cause->value.data[0] == CHUNK_ASCONF)
        pl_asconf_unsupported(assoc);
    if (cause->value.data[0] == CHUNK_RECONFIG && assoc_has(assoc, PLAIT_EXT_RECONFIG)) {
        pl_reconfig_fail_all(assoc, PLAIT_ERR_NOT_SUPPORTED);
        assoc->extensions &= ~(uint32_t)PLAIT_EXT_RECONFIG;
    }
}

static void input_error(struct inbound *in, const struct tlv *chunk)
{
    struct span causes = chunk->value;
    struct tlv cause;
    while (!assoc_closed(in->assoc) && tlv_next(&causes, &cause))
        input_cause(in->assoc, &cause);
}

static void ignore(struct inbound *in, const struct tlv *chunk)
{
    (void)in;
    (void)chunk;
}

/* INIT must come alone, and COOKIE ECHO first (RFC 9260 sections 5.1 and 6.10). */
static void misplaced(struct inbound *in, const struct tlv *chunk)
{
    (void)chunk;
    in->malformed = in->stop = true;
}

static const struct rule rules[256] = {
    [CHUNK_DATA] = {pl_data_input, STATES_RECEIVING, 0, 0},
    [CHUNK_IDATA] = {pl_data_input, STATES_RECEIVING, 0, 0},
    [CHUNK_INIT] = {misplaced, STATES_ALL, 0, 0},
    [CHUNK_INIT_ACK] = {pl_handshake_input_init_ack, STATES_ALL, 0, 0},
    [CHUNK_SACK] = {pl_ack_input, STATES_SENDING, 0, 0},
    [CHUNK_HEARTBEAT] = {pl_heartbeat_input, STATES_TAGGED, TLV_HEADER_SIZE, 0},
    [CHUNK_HEARTBEAT_ACK] = {pl_heartbeat_input_ack, STATES_UP, TLV_HEADER_SIZE, 0},
    [CHUNK_ABORT] = {input_abort, STATES_ALL, 0, 0},
    [CHUNK_SHUTDOWN] = {pl_shutdown_input, STATES_UP, 4, 0},
    [CHUNK_SHUTDOWN_ACK] = {pl_shutdown_input_ack, STATES_UP, 0, 0},
    [CHUNK_ERROR] = {input_error, STATES_TAGGED, 0, 0},
    [CHUNK_COOKIE_ECHO] = {misplaced, STATES_ALL, 0, 0},
    [CHUNK_COOKIE_ACK] = {pl_handshake_input_cookie_ack, STATES_ALL, 0, 0},
    [CHUNK_ECNE] = {pl_ecn_input_echo, STATES_OPEN, 4, PLAIT_EXT_ECN},
    [CHUNK_CWR] = {pl_ecn_input_cwr, STATES_OPEN, 4, PLAIT_EXT_ECN},
    [CHUNK_SHUTDOWN_COMPLETE] = {pl_shutdown_input_complete, STATES_UP, 0, 0},
    [CHUNK_AUTH] = {pl_auth_input, STATES_TAGGED, 4, PLAIT_EXT_AUTH},
    [CHUNK_ASCONF] = {pl_asconf_input, STATES_OPEN, 4, PLAIT_EXT_ASCONF},
    [CHUNK_ASCONF_ACK] = {pl_asconf_input_ack, STATES_OPEN, 4, PLAIT_EXT_ASCONF},
    [CHUNK_RECONFIG] = {pl_reconfig_input, STATES_OPEN, 0, PLAIT_EXT_RECONFIG},
    [CHUNK_PAD] = {ignore, STATES_ALL, 0, 0},
    [CHUNK_FORWARD_TSN] = {pl_skip_input, STATES_RECEIVING, 4, PLAIT_EXT_PARTIAL_RELIABILITY},
    [CHUNK_IFORWARD_TSN] = {pl_skip_input, STATES_RECEIVING, 4, PLAIT_EXT_PARTIAL_RELIABILITY},
};

/* RFC 9260 section 12.4: all that a packet draws, SACKs apart, must fit one packet. */
RARE void pl_dispatch_report(struct inbound *in, struct cause cause)
{
    struct assoc *assoc = in->assoc;
    size_t size = MIN(2 * TLV_HEADER_SIZE + padded(cause.info.size), MAX_CONTROL_SIZE);
    if (in->had_heartbeat ||
        COMMON_HEADER_SIZE + assoc->auth.chunk_size + in->reported + size > assoc->packet_size)
        return;
    in->reported += size;
    pl_control_error(assoc, cause);
}

/* RFC 9260 section 3.2. */
RARE void pl_dispatch_unknown(struct inbound *in, const struct tlv *chunk)
{
    if ((chunk->type & UNKNOWN_REPORT) && assoc_up(in->assoc)) {
        pl_answer_to_source(in);
        pl_dispatch_report(in, (struct cause){CAUSE_UNRECOGNIZED_CHUNK, tlv_whole(chunk)});
    }
    in->stop = !(chunk->type & UNKNOWN_SKIP);
}

/* RFC 4895 section 6.3; RFC 5061 rule D5. */
RARE static void refuse_unauthenticated(struct inbound *in, uint8_t type)
{
    in->assoc->counters.auth_failures++;
    in->assoc->counters.dropped_chunks += type == CHUNK_DATA || type == CHUNK_IDATA;
    in->stop = type == CHUNK_ASCONF || type == CHUNK_ASCONF_ACK;
}

static void dispatch_chunk(struct inbound *in, const struct tlv *chunk)
{
    struct assoc *assoc = in->assoc;
    uint8_t type = chunk_type(chunk);
    const struct rule *rule = &rules[type];
    if (UNLIKELY(type_set_has(assoc->auth.local_chunks, type) && !in->authenticated)) {
        refuse_unauthenticated(in, type);
    } else if (LIKELY(type == assoc_data_type(assoc) && in->path)) {
        if (LIKELY(STATES_RECEIVING & 1U << assoc->state))
            pl_data_input(in, chunk);
    } else if (!rule->handle || (rule->extension && !assoc_has(assoc, rule->extension))) {
        pl_dispatch_unknown(in, chunk);
    } else if (chunk->value.size < rule->least) {
        in->malformed = in->stop = true;
    } else if ((rule->states & 1U << assoc->state) &&
               /* From a stranger's address, only what can make it the peer's. */
               (in->path || type == CHUNK_AUTH || type == CHUNK_ASCONF || type == CHUNK_INIT_ACK ||
                type == CHUNK_ASCONF_ACK)) {
        assoc->counters.control_chunks_received++;
        rule->handle(in, chunk);
    }
}

void pl_dispatch(struct inbound *in)
{
    struct assoc *assoc = in->assoc;
    struct tlv chunk;
    for (unsigned left = assoc->settings->max_chunks_per_packet; left; left--) {
        if (!tlv_next(&in->rest, &chunk)) {
            in->malformed |= in->rest.size != 0; /* section 6.10: a partial chunk is dropped */
            break;
        }
        dispatch_chunk(in, &chunk);
        if (UNLIKELY(in->stop || assoc_closed(assoc)))
            break;
    }
    if (in->had_data && !assoc_closed(assoc))
        pl_sack_end_packet(in);
}

void pl_dispatch_heard(struct inbound *in)
{
    struct path *path = in->path;
    in->assoc->counters.packets_received++;
    if (!path)
        return;
    path->packets_received++;
    path->bytes_received += in->whole.size;
    path->mtu.heard = true;
    /* RFC 6951 section 5.4: a NAT may have given the peer another port. */
    if (UNLIKELY(path->address.udp_port != in->route.peer.udp_port)) {
        path->address.udp_port = in->route.peer.udp_port;
        pl_paths_changed(in->assoc);
    }
}

void pl_answer_to_source(struct inbound *in)
{
    struct path *path = in->path;
    in->assoc->reply_path = path && path_confirmed(path) && path->has_source ? path : NULL;
}
