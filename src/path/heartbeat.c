/* Heartbeats: they verify a new path, watch an idle one and find that a failed one is back
 * (RFC 9260 sections 5.4 and 8.3, RFC 7829). */
#include "assoc/assoc.h"

/* Our Heartbeat Info: the path's id, the size being probed, the time and the path's nonce. */
enum { INFO_SIZE = 2 + 2 + 8 + 8, MAX_ECHOED_SIZE = 9000 };

static bool being_verified(const struct path *path)
{
    return !path_confirmed(path) && path->has_source &&
           path->errors <= path->settings.max_retransmits;
}

void pl_heartbeat_request(struct path *path)
{
    path->heartbeat_due = true;
    assoc_owe(path->assoc, DUE_HEARTBEAT);
}

/* HB.Max.Burst is 1: the peer named these addresses, and they may be a victim's. */
void pl_heartbeat_verify_next(struct assoc *assoc)
{
    struct path *next = NULL;
    PATHS_EACH (path, assoc) {
        if (!being_verified(path))
            continue;
        if (path->heartbeat_due || path->heartbeat_out)
            return;
        if (!next || path->errors < next->errors)
            next = path;
    }
    if (next)
        pl_heartbeat_request(next);
}

static plait_time idle_period(const struct path *path)
{
    plait_time jitter = path->rto * (pl_random_u32(&path->assoc->ep->random) >> 16) >> 16;
    return from_ms(path->settings.heartbeat_interval_ms) + path->rto / 2 + jitter;
}

void pl_heartbeat_schedule(struct path *path)
{
    struct assoc *assoc = path->assoc;
    path->heartbeat_timer = PLAIT_NEVER;
    if (!assoc_up(assoc))
        return;
    /* RFC 7829 section 3.2, rule 5. */
    if (path->state == PLAIT_PATH_STATE_POTENTIALLY_FAILED && path->settings.heartbeats)
        pl_heartbeat_request(path);
    else if (!being_verified(path) && (path->settings.heartbeats || !path_confirmed(path)))
        timer_set(assoc, &path->heartbeat_timer, now_of(assoc) + idle_period(path));
    pl_heartbeat_verify_next(assoc);
}

static void unanswered(struct path *path)
{
    struct assoc *assoc = path->assoc;
    /* Section 8.1: only the path that data would take speaks for the association. */
    bool counts = path == assoc->data_path;
    if (!being_verified(path))
        pl_path_back_off(path);
    pl_path_failed(path);
    path->heartbeat_out = false;
    if (!counts || pl_assoc_count_error(assoc))
        pl_heartbeat_schedule(path);
}

void pl_heartbeat_timeout(struct path *path)
{
    struct assoc *assoc = path->assoc;
    plait_time last_sent = path->congestion.last_sent;
    plait_time idle_at = last_sent + from_ms(path->settings.heartbeat_interval_ms) + path->rto / 2;
    if (path->heartbeat_out)
        unanswered(path);
    else if (path->state == PLAIT_PATH_STATE_ACTIVE && last_sent && idle_at > now_of(assoc))
        timer_set(assoc, &path->heartbeat_timer, idle_at);
    else
        pl_heartbeat_request(path);
}

void pl_heartbeat_put(struct path *path, struct outbound *out, uint32_t probe_size)
{
    struct assoc *assoc = path->assoc;
    if (!path->nonce)
        path->nonce = (uint64_t)pl_random_nonzero(&assoc->ep->random) << 32 |
                      pl_random_u32(&assoc->ep->random);
    pl_outbound_authenticate(out, CHUNK_HEARTBEAT);
    size_t chunk = pl_chunk_open(&out->writer, CHUNK_HEARTBEAT, 0);
    size_t info = pl_tlv_open(&out->writer, PARAM_HEARTBEAT_INFO);
    pl_put16(&out->writer, path->id);
    pl_put16(&out->writer, (uint16_t)probe_size);
    pl_put64(&out->writer, now_of(assoc));
    pl_put64(&out->writer, path->nonce);
    pl_tlv_close(&out->writer, info);
    pl_tlv_close(&out->writer, chunk);
    assoc->counters.control_chunks_sent++;
}

/* Retransmissions already probe this path, and each failure must count once. */
static bool probed_by_others(const struct path *path)
{
    const struct assoc *assoc = path->assoc;
    return path->state == PLAIT_PATH_STATE_POTENTIALLY_FAILED && path == assoc->data_path &&
           (sender_outstanding(&assoc->sender) ||
            (assoc->asconf.work && assoc->asconf.work->chunks_in_flight) ||
            pl_reconfig_busy(assoc));
}

static bool write_for_path(struct path *path, struct outbound *out)
{
    struct assoc *assoc = path->assoc;
    bool due = path->heartbeat_due;
    path->heartbeat_due = false;
    if (!due)
        return pl_mtu_write_probe(path, out);
    if (!path->heartbeat_out)
        timer_set(assoc, &path->heartbeat_timer, now_of(assoc) + path->rto);
    if (probed_by_others(path))
        return pl_mtu_write_probe(path, out);
    pl_outbound_aim(out, path, path_packet_size(path));
    pl_heartbeat_put(path, out, 0);
    path->heartbeat_out = true;
    return true;
}

bool pl_heartbeat_write(struct assoc *assoc, struct outbound *out)
{
    /* Section 8.3: they stop with the SHUTDOWN or SHUTDOWN ACK, but those need a confirmed path. */
    if (assoc_may_send_data(assoc) || !path_confirmed(assoc->data_path)) {
        PATHS_EACH (path, assoc) {
            if (write_for_path(path, out))
                return true;
        }
    }
    assoc_paid(assoc, DUE_HEARTBEAT);
    return false;
}

static bool holds_abort(struct span chunks)
{
    struct tlv chunk;
    while (tlv_next(&chunks, &chunk)) {
        if (chunk_type(&chunk) == CHUNK_ABORT)
            return true;
    }
    return false;
}

/* usrsctp's probe of a new address comes before its ASCONF-ACK, and is not repeated for half a
 * minute. It shows that the peer has the address, which is all that RFC 5061 rule F1 waits for. */
static bool is_being_added(const struct assoc *assoc, const plait_address *address)
{
    const struct local *local = pl_local_find(assoc, address);
    return local && local->adding && !local->deleting && !local->gone;
}

void pl_heartbeat_input(struct inbound *in, const struct tlv *chunk)
{
    struct assoc *assoc = in->assoc;
    /* A packet draws one packet of answers (section 12.4), and none if it aborts (section 9.1). */
    if (in->had_heartbeat || in->reported || holds_abort(in->rest))
        return;
    in->had_heartbeat = true;
    struct route route = in->route;
    bool usual = in->path->has_source && address_equal(&in->path->source, &route.local);
    if (!usual && !pl_local_may_send_from(assoc, &route.local)) {
        if (in->path->has_source)
            route.local = in->path->source;
        else if (!is_being_added(assoc, &route.local))
            return;
    }
    uint8_t buffer[MAX_ECHOED_SIZE];
    struct outbound out;
    pl_outbound_init(&out, assoc, buffer, sizeof buffer);
    out.path = in->path;
    if (pl_outbound_put(&out, CHUNK_HEARTBEAT_ACK, chunk->value))
        pl_outbound_reply(&out, &route);
}

void pl_heartbeat_input_ack(struct inbound *in, const struct tlv *chunk)
{
    struct assoc *assoc = in->assoc;
    struct span rest = chunk->value;
    struct tlv info;
    if (!tlv_next(&rest, &info) || info.type != PARAM_HEARTBEAT_INFO ||
        info.value.size != INFO_SIZE)
        return;
    struct path *path = pl_path_by_id(assoc, load16(info.value.data));
    uint16_t probe_size = load16(info.value.data + 2);
    plait_time sent_at = load64(info.value.data + 4);
    if (!path || !path->nonce || load64(info.value.data + 12) != path->nonce ||
        sent_at > now_of(assoc))
        return;
    path->mtu.heard = true;
    pl_path_measure(path, MIN(now_of(assoc) - sent_at, 3600 * SECOND));
    bool was_out = path->heartbeat_out;
    path->heartbeat_out = false;
    pl_path_answered(path);
    if (was_out)
        pl_heartbeat_schedule(path);
    if (probe_size)
        pl_mtu_probe_acked(path, probe_size);
    pl_timers_rekey(assoc);
}

plait_error plait_request_heartbeat(plait_endpoint *ep, plait_assoc handle,
                                    const plait_address *peer)
{
    struct path *path;
    plait_error error = pl_path_named(ep, handle, peer, &path);
    if (error)
        return error;
    if (!assoc_may_send_data(path->assoc))
        return PLAIT_ERR_STATE;
    pl_heartbeat_request(path);
    assoc_wake(path->assoc);
    return PLAIT_OK;
}
