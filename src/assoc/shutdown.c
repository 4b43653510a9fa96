/* Graceful shutdown (RFC 9260 section 9.2). */
#include "assoc/assoc.h"

enum { GUARD_RTOS = 5 };

static void enter(struct assoc *assoc, plait_state state)
{
    assoc->state = (uint8_t)state;
    assoc->state_path = NULL;
    timer_stop(assoc, TIMER_STATE);
    assoc_owe(assoc, DUE_SHUTDOWN);
}

void pl_shutdown_continue(struct assoc *assoc)
{
    if (!sender_dry(&assoc->sender) || assoc->sender.open_messages)
        return;
    if (assoc->state == PLAIT_STATE_SHUTDOWN_RECEIVED) {
        enter(assoc, PLAIT_STATE_SHUTDOWN_ACK_SENT);
    } else if (assoc->state == PLAIT_STATE_SHUTDOWN_PENDING && !pl_reconfig_busy(assoc)) {
        enter(assoc, PLAIT_STATE_SHUTDOWN_SENT);
        timer_start(assoc, TIMER_GUARD, GUARD_RTOS * from_ms(assoc->settings->rto_max_ms));
    }
}

void pl_shutdown_begin(struct assoc *assoc)
{
    assoc->shutdown_wanted = true;
    assoc->sender.corked = false;
    if (assoc->state == PLAIT_STATE_ESTABLISHED)
        assoc->state = PLAIT_STATE_SHUTDOWN_PENDING;
}

plait_error plait_shutdown(plait_endpoint *ep, plait_assoc handle)
{
    struct assoc *assoc;
    plait_error error = pl_assoc_live(ep, handle, &assoc);
    if (error)
        return error;
    if (assoc->sender.open_messages)
        return PLAIT_ERR_STATE;
    pl_shutdown_begin(assoc);
    pl_assoc_settle(assoc);
    return PLAIT_OK;
}

void pl_shutdown_write(struct assoc *assoc, struct outbound *out)
{
    if (assoc->state == PLAIT_STATE_SHUTDOWN_ACK_SENT) {
        if (!pl_outbound_put(out, CHUNK_SHUTDOWN_ACK, NO_BYTES))
            return;
    } else if (!pl_outbound_put32(out, CHUNK_SHUTDOWN, (uint32_t)assoc->receiver.cumulative)) {
        return;
    }
    assoc_paid(assoc, DUE_SHUTDOWN);
    assoc->state_path = out->path;
    timer_start(assoc, TIMER_STATE, out->path->rto);
}

void pl_shutdown_repeat(struct inbound *in)
{
    pl_answer_to_source(in);
    in->assoc->state_path = in->assoc->reply_path;
    assoc_owe(in->assoc, DUE_SHUTDOWN);
}

static void report_peer_shutdown(struct assoc *assoc)
{
    plait_event event = {.type = PLAIT_EVENT_PEER_SHUTDOWN};
    assoc->sender.corked = false;
    pl_buffer_unblock(assoc);
    pl_event_post(assoc, &event, NO_BYTES);
}

void pl_shutdown_input(struct inbound *in, const struct tlv *chunk)
{
    struct assoc *assoc = in->assoc;
    if (assoc->state == PLAIT_STATE_SHUTDOWN_ACK_SENT) {
        pl_shutdown_repeat(in);
        return;
    }
    /* The peer's last messages may be held for the answer to our SSN/TSN reset. It will repeat. */
    if (pl_reconfig_doubts(assoc, (uint32_t)assoc->receiver.cumulative) ||
        !pl_ack_cumulative(assoc, load32(chunk->value.data)))
        return;
    if (assoc->state != PLAIT_STATE_SHUTDOWN_RECEIVED) {
        assoc->state = PLAIT_STATE_SHUTDOWN_RECEIVED;
        assoc_paid(assoc, DUE_SHUTDOWN);
        timer_stop(assoc, TIMER_STATE);
        report_peer_shutdown(assoc);
    }
    pl_shutdown_continue(assoc);
    if (assoc->state == PLAIT_STATE_SHUTDOWN_ACK_SENT)
        pl_shutdown_repeat(in);
}

void pl_shutdown_input_ack(struct inbound *in, const struct tlv *chunk)
{
    struct assoc *assoc = in->assoc;
    (void)chunk;
    if (assoc->state != PLAIT_STATE_SHUTDOWN_SENT && assoc->state != PLAIT_STATE_SHUTDOWN_ACK_SENT)
        return;
    /* Section 5.4: not to an address that is unconfirmed. */
    struct route other = {assoc->data_path->source, assoc->data_path->address};
    bool direct = path_confirmed(in->path) || !assoc->data_path->has_source;
    pl_reply_chunk(assoc->ep, direct ? &in->route : &other, assoc->peer_tag,
                   CHUNK_SHUTDOWN_COMPLETE, 0, NO_CAUSE);
    assoc->counters.control_chunks_sent++;
    assoc->counters.packets_sent++;
    pl_assoc_close(assoc, PLAIT_OK, NO_CAUSE);
}

void pl_shutdown_input_complete(struct inbound *in, const struct tlv *chunk)
{
    (void)chunk;
    if (in->assoc->state == PLAIT_STATE_SHUTDOWN_ACK_SENT) /* section 8.5.1 rule C */
        pl_assoc_close(in->assoc, PLAIT_OK, NO_CAUSE);
}

void pl_shutdown_timeout(struct assoc *assoc)
{
    struct path *failed = assoc->state_path ? assoc->state_path : assoc->data_path;
    if (!pl_path_timed_out(failed))
        return;
    assoc->state_path = pl_path_alternate(assoc, failed);
    assoc_owe(assoc, DUE_SHUTDOWN);
}
