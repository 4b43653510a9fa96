/* An association's birth and end. */
#include "assoc/assoc.h"

static void stop_timers(struct assoc *assoc)
{
    for (unsigned timer = 0; timer < TIMER_COUNT; timer++)
        timer_stop(assoc, timer);
}

plait_error pl_assoc_new(plait_endpoint *ep, uint16_t peer_port, struct assoc **made)
{
    if (ep->status.associations >= ep->config.max_associations)
        return PLAIT_ERR_LIMIT;
    if (!pl_heap_reserve(&ep->memory, &ep->far_timers, ep->far_timers.count + 1))
        return PLAIT_ERR_MEMORY;
    struct assoc *assoc = pl_pool_take(&ep->memory, &ep->assocs);
    if (!assoc)
        return PLAIT_ERR_MEMORY;
    assoc->settings = pl_settings_share(ep);
    if (!assoc->settings || !pl_keyring_copy(&ep->memory, &assoc->auth.keys, &ep->keys) ||
        !pl_registry_add(ep, assoc)) {
        pl_settings_release(ep, assoc->settings);
        pl_keyring_clear(&ep->memory, &assoc->auth.keys);
        pl_pool_give(&ep->memory, &ep->assocs, assoc);
        return PLAIT_ERR_MEMORY;
    }
    assoc->ep = ep;
    assoc->peer_port = peer_port;
    assoc->state = PLAIT_STATE_COOKIE_WAIT;
    pl_auth_stop(&ep->memory, &assoc->auth);
    assoc->extensions = ep->settings.extensions;
    stop_timers(assoc);
    pl_timer_rewake(assoc, PLAIT_NEVER);
    pl_sender_init(assoc);
    pl_receiver_init(assoc);
    *made = assoc;
    return PLAIT_OK;
}

void pl_assoc_clear(struct assoc *assoc, plait_error why)
{
    pl_reconfig_clear(assoc, why);
    pl_asconf_clear(assoc, why);
    pl_sender_clear(assoc, why);
    pl_receiver_clear(assoc);
    pl_control_clear(assoc);
    pl_handshake_clear(assoc);
    pl_paths_clear(assoc);
    pl_locals_clear(assoc);
    pl_auth_stop(memory_of(assoc), &assoc->auth);
    stop_timers(assoc);
    assoc->ecn = (struct ecn){0};
    assoc->due = 0;
    assoc->errors = 0;
    assoc->local_tie_tag = assoc->peer_tie_tag = 0;
}

/* What is left afterwards is the inbox and the counters. */
static void dismantle(struct assoc *assoc)
{
    plait_endpoint *ep = assoc->ep;
    assoc->cleared = true;
    pl_assoc_clear(assoc, assoc->close_error ? (plait_error)assoc->close_error : PLAIT_ERR_CLOSED);
    pl_registry_set_tag(ep, assoc, 0);
    pl_timers_leave(assoc);
    list_leave(&assoc->ready_link);
    pl_event_signal(assoc, SIGNAL_CLOSED);
}

void pl_assoc_free(struct assoc *assoc)
{
    struct memory *memory = memory_of(assoc);
    pl_assoc_close(assoc, PLAIT_ERR_LOCAL_ABORT, NO_CAUSE);
    if (!assoc->cleared)
        dismantle(assoc);
    pl_inbox_clear(assoc);
    pl_keyring_clear(memory, &assoc->auth.keys);
    pl_bytes_clear(memory, &assoc->close_info);
    pl_settings_release(assoc->ep, assoc->settings);
    pl_free(memory, assoc->counters.abandoned, sizeof *assoc->counters.abandoned);
    pl_registry_remove(assoc->ep, assoc);
    pl_pool_give(memory, &assoc->ep->assocs, assoc);
}

void pl_assoc_close(struct assoc *assoc, plait_error error, struct cause cause)
{
    if (assoc_closed(assoc))
        return;
    assoc->state = PLAIT_STATE_CLOSED;
    assoc->close_error = (uint8_t)error;
    assoc->close_cause = cause.code;
    /* Without memory the event still has the cause's code. */
    (void)pl_bytes_set(memory_of(assoc), &assoc->close_info, cause.info);
}

static void send_abort(struct assoc *assoc, struct cause cause)
{
    struct path *path = assoc->data_path;
    if (assoc->state == PLAIT_STATE_COOKIE_WAIT || !path || !path->has_source)
        return;
    uint8_t buffer[1280];
    struct outbound out;
    pl_outbound_init(&out, assoc, buffer, sizeof buffer);
    pl_outbound_aim(&out, path, path_packet_size(path));
    pl_outbound_authenticate(&out, CHUNK_ABORT);
    pl_put_cause_chunk(&out.writer, CHUNK_ABORT, 0, cause);
    assoc->counters.control_chunks_sent++;
    pl_outbound_reply(&out, &(struct route){path->source, path->address});
}

RARE void pl_assoc_abort(struct assoc *assoc, plait_error error, struct cause cause)
{
    if (assoc_closed(assoc))
        return;
    send_abort(assoc, cause);
    pl_assoc_close(assoc, error, cause);
}

RARE void pl_assoc_violated(struct assoc *assoc, const char *how)
{
    pl_assoc_abort(assoc, PLAIT_ERR_PROTOCOL, violation(how));
}

/* RFC 4895 section 6.3: whoever wants ABORT authenticated wants no other way to a teardown. */
RARE void pl_assoc_bad_chunk(struct assoc *assoc, struct cause cause)
{
    if (!type_set_has(assoc->auth.local_chunks, CHUNK_ABORT))
        pl_assoc_abort(assoc, PLAIT_ERR_PROTOCOL, cause);
}

/* Even one that is ending may lose a message or an event by this, so its last event says so. */
RARE void pl_assoc_out_of_memory(struct assoc *assoc)
{
    pl_assoc_abort(assoc, PLAIT_ERR_MEMORY, (struct cause){CAUSE_OUT_OF_RESOURCE, NO_BYTES});
    assoc->close_error = PLAIT_ERR_MEMORY;
}

bool pl_assoc_count_error(struct assoc *assoc)
{
    /* The ABORT is for a peer that can hear us but not answer. */
    if (++assoc->errors > assoc->settings->max_retransmits)
        pl_assoc_abort(assoc, PLAIT_ERR_TIMEOUT, NO_CAUSE);
    return !assoc_closed(assoc);
}

void pl_assoc_settle(struct assoc *assoc)
{
    if (UNLIKELY(assoc_closed(assoc))) {
        if (!assoc->cleared)
            dismantle(assoc);
        return;
    }
    assoc_wake(assoc);
#if defined(PLAIT_CHECK_INVARIANTS)
    pl_sender_check(assoc);
    pl_receiver_check(assoc);
#endif
}

plait_error pl_assoc_any(const plait_endpoint *ep, plait_assoc handle, struct assoc **assoc)
{
    if (UNLIKELY(!ep))
        return PLAIT_ERR_ARGUMENT;
    *assoc = registry_get(&ep->registry, handle);
    return *assoc ? PLAIT_OK : PLAIT_ERR_STALE;
}

plait_error pl_assoc_live(const plait_endpoint *ep, plait_assoc handle, struct assoc **assoc)
{
    plait_error error = pl_assoc_any(ep, handle, assoc);
    return !error && assoc_closed(*assoc) ? PLAIT_ERR_CLOSED : error;
}

plait_error pl_assoc_with(const plait_endpoint *ep, plait_assoc handle, uint32_t extension,
                          struct assoc **assoc)
{
    plait_error error = pl_assoc_live(ep, handle, assoc);
    if (error)
        return error;
    if ((*assoc)->state != PLAIT_STATE_ESTABLISHED)
        return PLAIT_ERR_STATE;
    return assoc_has(*assoc, extension) ? PLAIT_OK : PLAIT_ERR_NOT_SUPPORTED;
}

plait_error plait_abort(plait_endpoint *ep, plait_assoc handle, const void *reason, size_t size)
{
    struct assoc *assoc;
    plait_error error = size && !reason ? PLAIT_ERR_ARGUMENT : pl_assoc_live(ep, handle, &assoc);
    if (error)
        return error;
    struct span text = span_cut((struct span){reason, size}, UINT16_MAX);
    pl_assoc_abort(assoc, PLAIT_ERR_LOCAL_ABORT, (struct cause){CAUSE_USER_ABORT, text});
    pl_assoc_settle(assoc);
    return PLAIT_OK;
}

plait_error plait_get_context(const plait_endpoint *ep, plait_assoc handle, void **context)
{
    struct assoc *assoc;
    plait_error error = context ? pl_assoc_any(ep, handle, &assoc) : PLAIT_ERR_ARGUMENT;
    if (!error)
        *context = assoc->context;
    return error;
}

plait_error plait_set_context(plait_endpoint *ep, plait_assoc handle, void *context)
{
    struct assoc *assoc;
    plait_error error = pl_assoc_any(ep, handle, &assoc);
    if (!error)
        assoc->context = context;
    return error;
}
