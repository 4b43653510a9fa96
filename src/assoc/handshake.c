/* The active side of the handshake (RFC 9260 section 5.1). */
#include "assoc/assoc.h"

enum { MAX_REPORTED_SIZE = 400 };

static plait_error check_addresses(const plait_address *addresses, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        const plait_address *address = &addresses[i];
        bool usable = address_is_ip(address) ? pl_address_is_host(address)
                                             : address->family == PLAIT_FAMILY_NONE && count == 1;
        if (!usable || !address->port || address->port != addresses[0].port)
            return PLAIT_ERR_ADDRESS;
    }
    return PLAIT_OK;
}

static plait_error add_given_paths(struct assoc *assoc, const plait_address *addresses,
                                   size_t count)
{
    for (size_t i = 0; i < count; i++) {
        plait_address address = addresses[i];
        struct path *path;
        if (pl_path_find(assoc, &address))
            continue;
        if (!address.udp_port)
            address.udp_port = assoc_path_settings(assoc)->udp_port;
        plait_error error = pl_path_add(assoc, &address, true, &path);
        if (error)
            return error;
        pl_source_choose(path, NULL);
    }
    pl_paths_changed(assoc);
    return assoc->data_path->has_source ? PLAIT_OK : PLAIT_ERR_ADDRESS;
}

plait_error plait_connect(plait_endpoint *ep, const plait_address *addresses, size_t count,
                          plait_assoc *handle)
{
    if (!ep || !addresses || !count || !handle)
        return PLAIT_ERR_ARGUMENT;
    struct assoc *assoc;
    plait_error error = check_addresses(addresses, count);
    if (error || (error = pl_assoc_new(ep, addresses[0].port, &assoc)) != PLAIT_OK)
        return error;
    assoc->handshake = pl_alloc_zeroed(&ep->memory, sizeof *assoc->handshake);
    error = assoc->handshake ? add_given_paths(assoc, addresses, count) : PLAIT_ERR_MEMORY;
    if (error) {
        pl_assoc_free(assoc);
        return error;
    }
    assoc->state_path = assoc->data_path;
    assoc_owe(assoc, DUE_INIT);
    assoc_wake(assoc);
    *handle = assoc->handle;
    return PLAIT_OK;
}

static bool fix_offer(struct assoc *assoc, struct init *init)
{
    struct handshake *handshake = assoc->handshake;
    struct auth_offer room;
    pl_offer_make(assoc->ep, assoc->settings, &assoc->primary->address, init, &room);
    if (address_is_ip(&handshake->wanted_primary) && (init->extensions & PLAIT_EXT_ASCONF))
        init->primary = handshake->wanted_primary;
    if (address_is_ip(&assoc->primary->address))
        init->extensions = pl_offer_extensions(assoc->settings);
    uint8_t buffer[MAX_INIT_SIZE];
    struct writer writer = writer_on(buffer, sizeof buffer);
    pl_init_write(&writer, init);
    struct span value = writer_span(&writer);
    if (writer.unpadded)
        value.size = (size_t)(writer.unpadded - buffer);
    if (!pl_bytes_set(memory_of(assoc), &handshake->init, value))
        return false;
    pl_registry_set_tag(assoc->ep, assoc, init->tag);
    assoc->extensions = init->extensions;
    assoc->accepts_zero_checksum = assoc_has(assoc, PLAIT_EXT_ZERO_CHECKSUM);
    return true;
}

bool pl_handshake_offer(struct assoc *assoc, struct init *init)
{
    if (!assoc->handshake->init.size && !fix_offer(assoc, init)) {
        pl_assoc_out_of_memory(assoc);
        return false;
    }
    return pl_init_read(bytes_span(assoc->handshake->init), init);
}

static void write_init(struct assoc *assoc, struct outbound *out)
{
    const struct handshake *handshake = assoc->handshake;
    struct span value = bytes_span(handshake->init);
    size_t mark = pl_chunk_open(&out->writer, CHUNK_INIT, 0);
    pl_put_bytes(&out->writer, span_cut(value, INIT_FIXED_SIZE));
    if (handshake->preservative_ms)
        pl_put_tlv32(&out->writer, PARAM_COOKIE_PRESERVATIVE, handshake->preservative_ms);
    pl_put_bytes(&out->writer, span_from(value, INIT_FIXED_SIZE));
    pl_tlv_close(&out->writer, mark);
}

static void write_cookie_echo(struct assoc *assoc, struct outbound *out)
{
    struct handshake *handshake = assoc->handshake;
    pl_outbound_authenticate(out, CHUNK_COOKIE_ECHO);
    pl_put_tlv(&out->writer, CHUNK_COOKIE_ECHO << 8, bytes_span(handshake->cookie));
    /* Section 3.2.2: what does not fit here waits for the COOKIE ACK. */
    struct span unknown = bytes_span(handshake->unknown_params);
    size_t size = writer_span(&out->writer).size + assoc->auth.chunk_size + 8 + unknown.size;
    handshake->reported = size <= path_packet_size(out->path);
    if (unknown.size && handshake->reported) {
        pl_outbound_authenticate(out, CHUNK_ERROR);
        pl_put_cause_chunk(&out->writer, CHUNK_ERROR, 0,
                           (struct cause){CAUSE_UNRECOGNIZED_PARAMS, unknown});
    }
}

static plait_time handshake_rto(const struct assoc *assoc)
{
    plait_time most = from_ms(assoc->settings->init_rto_max_ms);
    return most ? MIN(assoc->state_path->rto, most) : assoc->state_path->rto;
}

bool pl_handshake_write(struct assoc *assoc, struct outbound *out)
{
    struct init init;
    if (!(assoc->due & (DUE_INIT | DUE_COOKIE_ECHO)) ||
        (!assoc->handshake->init.size && !pl_handshake_offer(assoc, &init)))
        return false;
    assoc_paid(assoc, DUE_INIT | DUE_COOKIE_ECHO);
    pl_outbound_aim(out, assoc->state_path, 0);
    pl_outbound_widen(out);
    out->needs_checksum = true;
    if (assoc->state == PLAIT_STATE_COOKIE_WAIT)
        write_init(assoc, out);
    else
        write_cookie_echo(assoc, out);
    assoc->counters.control_chunks_sent++;
    assoc->handshake->sent_at = now_of(assoc);
    timer_start(assoc, TIMER_STATE, handshake_rto(assoc));
    return true;
}

static struct cause check_init_ack(const struct assoc *assoc, const struct tlv *chunk,
                                   struct init *peer)
{
    static const uint8_t cookie_missing[] = {0, 0, 0, 1, 0, PARAM_COOKIE};
    if (!pl_init_read(chunk->value, peer))
        return violation("a parameter has a wrong length");
    if (peer->tag == 0)
        return (struct cause){CAUSE_INVALID_PARAM, NO_BYTES};
    struct cause cause = pl_offer_check(peer, assoc->extensions);
    if (cause.code == CAUSE_NONE && !peer->cookie.size)
        return (struct cause){CAUSE_MISSING_PARAM, {cookie_missing, sizeof cookie_missing}};
    return cause;
}

static bool keep_cookie(struct assoc *assoc, const struct init *peer)
{
    uint8_t buffer[MAX_REPORTED_SIZE];
    struct writer unknown = writer_on(buffer, sizeof buffer);
    for (size_t i = 0; i < peer->unknown_count; i++) {
        struct span param = peer->unknown[i];
        if (padded(param.size) <= writer_room(&unknown))
            pl_put_tlv(&unknown, load16(param.data), span_from(param, TLV_HEADER_SIZE));
    }
    struct handshake *handshake = assoc->handshake;
    return pl_bytes_set(memory_of(assoc), &handshake->cookie, peer->cookie) &&
           pl_bytes_set(memory_of(assoc), &handshake->unknown_params, writer_span(&unknown));
}

/* Karn's rule holds here too. */
static void step_answered(struct assoc *assoc)
{
    struct handshake *handshake = assoc->handshake;
    if (assoc->state_path && handshake->retransmits == 0 && timer_running(assoc, TIMER_STATE))
        pl_path_measure(assoc->state_path, now_of(assoc) - handshake->sent_at);
    handshake->retransmits = 0;
    timer_stop(assoc, TIMER_STATE);
}

/* Sections 5.1.2 rule D and 5.4: otherwise the cookie would go to an address that nobody vouched
 * for. */
static bool names_known_address(const struct assoc *assoc, const struct init *peer)
{
    for (size_t i = 0; i < peer->address_count; i++) {
        if (pl_path_find(assoc, &peer->addresses[i]))
            return true;
    }
    return false;
}

void pl_handshake_input_init_ack(struct inbound *in, const struct tlv *chunk)
{
    struct assoc *assoc = in->assoc;
    struct init local;
    struct init peer;
    in->stop = true;
    if (assoc->state != PLAIT_STATE_COOKIE_WAIT) /* section 5.2.3 */
        return;
    /* Section 6.10: it comes alone. */
    in->malformed = in->rest.size || chunk->value.size < INIT_FIXED_SIZE ||
                    tlv_whole(chunk).data != in->whole.data + COMMON_HEADER_SIZE;
    if (in->malformed || !pl_handshake_offer(assoc, &local))
        return;
    struct cause cause = check_init_ack(assoc, chunk, &peer);
    if (cause.code != CAUSE_NONE) {
        in->malformed = true;
        pl_reply_chunk(assoc->ep, &in->route, peer.tag ? peer.tag : in->tag, CHUNK_ABORT,
                       peer.tag ? 0 : FLAG_REFLECTED, cause);
        pl_assoc_close(assoc, PLAIT_ERR_PROTOCOL, cause);
        return;
    }
    pl_offer_resolve(assoc->ep, assoc->settings, &peer, &in->route.peer);
    if (!names_known_address(assoc, &peer))
        return;
    step_answered(assoc);
    in->path = NULL;
    if (!keep_cookie(assoc, &peer))
        pl_assoc_out_of_memory(assoc);
    if (assoc_closed(assoc) || !pl_offer_adopt(assoc, &local, &peer, &in->route))
        return;
    if (!assoc->state_path)
        assoc->state_path = assoc->data_path;
    pl_path_answered(assoc->state_path);
    assoc->state = PLAIT_STATE_COOKIE_ECHOED;
    assoc_paid(assoc, DUE_INIT);
    assoc_owe(assoc, DUE_COOKIE_ECHO);
}

void pl_handshake_input_cookie_ack(struct inbound *in, const struct tlv *chunk)
{
    (void)chunk;
    if (in->assoc->state != PLAIT_STATE_COOKIE_ECHOED) /* section 5.2.5 */
        return;
    step_answered(in->assoc);
    pl_assoc_establish(in->assoc, false);
}

/* Section 5.2.6, option 3: begin again, and ask for a longer life. */
void pl_handshake_stale_cookie(struct assoc *assoc, struct span staleness)
{
    struct handshake *handshake = assoc->handshake;
    if (++handshake->stale_cookies > assoc->settings->max_init_retransmits) {
        pl_assoc_close(assoc, PLAIT_ERR_TIMEOUT, (struct cause){CAUSE_STALE_COOKIE, staleness});
        return;
    }
    plait_time round_trip = now_of(assoc) - handshake->sent_at;
    plait_time late = staleness.size >= 4 ? load32(staleness.data) : 0;
    plait_time wanted = MIN(2 * late + round_trip, round_trip + SECOND);
    handshake->preservative_ms = (uint32_t)MAX(wanted / MILLISECOND, 1);
    handshake->retransmits = 0;
    assoc->state = PLAIT_STATE_COOKIE_WAIT;
    assoc->peer_tag = 0;
    pl_auth_stop(memory_of(assoc), &assoc->auth);
    timer_stop(assoc, TIMER_STATE);
    assoc_paid(assoc, DUE_COOKIE_ECHO);
    assoc_owe(assoc, DUE_INIT);
}

void pl_handshake_timeout(struct assoc *assoc)
{
    if (++assoc->handshake->retransmits > assoc->settings->max_init_retransmits) {
        pl_assoc_close(assoc, PLAIT_ERR_TIMEOUT, NO_CAUSE);
        return;
    }
    struct path *failed = assoc->state_path;
    pl_path_back_off(failed);
    pl_path_failed(failed);
    assoc->state_path = pl_path_alternate(assoc, failed);
    assoc_owe(assoc, assoc->state == PLAIT_STATE_COOKIE_WAIT ? DUE_INIT : DUE_COOKIE_ECHO);
}

void pl_handshake_finish(struct assoc *assoc)
{
    const struct handshake *handshake = assoc->handshake;
    if (!handshake)
        return;
    if (handshake->unknown_params.size && !handshake->reported)
        pl_control_error(assoc, (struct cause){CAUSE_UNRECOGNIZED_PARAMS,
                                               bytes_span(handshake->unknown_params)});
    if (assoc->state_path && path_confirmed(assoc->state_path))
        pl_path_answered(assoc->state_path);
    pl_handshake_clear(assoc);
}

void pl_handshake_clear(struct assoc *assoc)
{
    struct handshake *handshake = assoc->handshake;
    if (!handshake)
        return;
    pl_bytes_clear(memory_of(assoc), &handshake->init);
    pl_bytes_clear(memory_of(assoc), &handshake->cookie);
    pl_bytes_clear(memory_of(assoc), &handshake->unknown_params);
    pl_free(memory_of(assoc), handshake, sizeof *handshake);
    assoc->handshake = NULL;
    assoc->state_path = NULL;
}
