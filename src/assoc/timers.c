/* An association's timers.
 *
 * The endpoint's heap holds one key for each association, and that key only moves when a timer
 * becomes the earliest. Restarting or stopping a timer, which happens with every packet, is one
 * store; the price is a wake-up now and then that finds nothing due. */
#include "assoc/assoc.h"

void pl_timer_rewake(struct assoc *assoc, plait_time when)
{
    assoc->wake = when;
    pl_heap_set(&assoc->ep->timers, &assoc->timer_node, when);
}

static void state_expired(struct assoc *assoc)
{
    if (assoc_in_handshake(assoc))
        pl_handshake_timeout(assoc);
    else
        pl_shutdown_timeout(assoc);
}

/* RFC 9260 section 9.2. */
static void guard_expired(struct assoc *assoc)
{
    pl_assoc_abort(assoc, PLAIT_ERR_TIMEOUT, NO_CAUSE);
}

static void sack_expired(struct assoc *assoc)
{
    assoc->receiver.sack_now = true;
}

void pl_timers_start_autoclose(struct assoc *assoc)
{
    timer_stop(assoc, TIMER_AUTOCLOSE);
    if (assoc->settings->autoclose_ms && assoc->state == PLAIT_STATE_ESTABLISHED)
        timer_start(assoc, TIMER_AUTOCLOSE, from_ms(assoc->settings->autoclose_ms));
}

static void autoclose_expired(struct assoc *assoc)
{
    plait_time due = assoc->last_data + from_ms(assoc->settings->autoclose_ms);
    if (due > now_of(assoc))
        timer_set(assoc, &assoc->timers[TIMER_AUTOCLOSE], due);
    else if (assoc->sender.open_messages)
        pl_timers_start_autoclose(assoc);
    else
        pl_shutdown_begin(assoc);
}

static void idle_expired(struct assoc *assoc)
{
    if (assoc->busy) {
        assoc->busy = false;
        timer_start(assoc, TIMER_IDLE, IDLE_TIME);
        return;
    }
    pl_sender_trim(assoc);
    pl_receiver_trim(assoc);
}

static void (*const handlers[TIMER_COUNT])(struct assoc *) = {
    [TIMER_STATE] = state_expired,
    [TIMER_GUARD] = guard_expired,
    [TIMER_SACK] = sack_expired,
    [TIMER_PACE] = assoc_wake,
    [TIMER_REORDER] = pl_loss_reorder_timeout,
    [TIMER_TAIL_PROBE] = pl_loss_probe_timeout,
    [TIMER_WINDOW_PROBE] = pl_transmit_probe_window,
    [TIMER_FORWARD] = pl_forward_timeout,
    [TIMER_ASCONF] = pl_asconf_timeout,
    [TIMER_RECONFIG] = pl_reconfig_timeout,
    [TIMER_AUTOCLOSE] = autoclose_expired,
    [TIMER_IDLE] = idle_expired,
};

/* Stops the timer if it is due, and says so. */
static bool fires(const struct assoc *assoc, plait_time *timer)
{
    if (*timer > now_of(assoc) || assoc_closed(assoc))
        return false;
    *timer = PLAIT_NEVER;
    return true;
}

static plait_time earliest(const struct assoc *assoc)
{
    plait_time first = PLAIT_NEVER;
    for (unsigned timer = 0; timer < TIMER_COUNT; timer++)
        first = MIN(first, assoc->timers[timer]);
    PATHS_EACH (path, assoc)
        first =
            MIN(MIN(first, path->retransmit_timer), MIN(path->heartbeat_timer, path->mtu.timer));
    return first;
}

void pl_timers_run(struct assoc *assoc)
{
    PATHS_EACH (path, assoc) {
        if (fires(assoc, &path->retransmit_timer))
            pl_loss_timeout(path);
        if (fires(assoc, &path->heartbeat_timer))
            pl_heartbeat_timeout(path);
        if (fires(assoc, &path->mtu.timer))
            pl_mtu_timeout(path);
    }
    for (unsigned timer = 0; timer < TIMER_COUNT; timer++) {
        if (fires(assoc, &assoc->timers[timer]))
            handlers[timer](assoc);
    }
    pl_timer_rewake(assoc, MAX(earliest(assoc), now_of(assoc) + 1));
    pl_assoc_settle(assoc);
}
