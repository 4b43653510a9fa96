/* An association's timers.
 *
 * An association's key in the endpoint's heaps only moves when a timer becomes its earliest.
 * Restarting or stopping a timer, which happens with every packet, is one store; the price is a
 * wake-up now and then that finds nothing due. There are two heaps, so that the timers of the busy
 * few never sift through the heartbeats of an idle million. */
#include "assoc/assoc.h"

#define NEAR_FUTURE (4 * SECOND)

static bool is_near(const struct assoc *assoc, plait_time when)
{
    return when < now_of(assoc) + NEAR_FUTURE;
}

static void set_far_key(struct assoc *assoc, plait_time when)
{
    assoc->far_key = when;
    pl_heap_set(&assoc->ep->far_timers, &assoc->far_node, when);
}

/* Every association has a place in the far heap, which serves if the near one cannot grow. */
void pl_timer_rewake(struct assoc *assoc, plait_time when)
{
    plait_endpoint *ep = assoc->ep;
    assoc->wake = when;
    if (is_near(assoc, when) &&
        (assoc->near_node.position ||
         pl_heap_reserve(&ep->memory, &ep->near_timers, ep->near_timers.count + 1)))
        pl_heap_set(&ep->near_timers, &assoc->near_node, when);
    else
        set_far_key(assoc, when);
}

void pl_timers_leave(struct assoc *assoc)
{
    pl_heap_remove(&assoc->ep->near_timers, &assoc->near_node);
    pl_heap_remove(&assoc->ep->far_timers, &assoc->far_node);
    assoc->wake = 0; /* no timer can put it back */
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
    if (assoc->last_data + IDLE_TIME > now_of(assoc)) {
        timer_set(assoc, &assoc->timers[TIMER_IDLE], assoc->last_data + IDLE_TIME);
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

struct earliest {
    plait_time near, far;
};

static void consider(const struct assoc *assoc, struct earliest *earliest, plait_time when)
{
    plait_time *first = is_near(assoc, when) ? &earliest->near : &earliest->far;
    *first = MIN(*first, MAX(when, now_of(assoc) + 1));
}

void pl_timers_rekey(struct assoc *assoc)
{
    plait_endpoint *ep = assoc->ep;
    struct earliest earliest = {PLAIT_NEVER, PLAIT_NEVER};
    for (unsigned timer = 0; timer < TIMER_COUNT; timer++)
        consider(assoc, &earliest, assoc->timers[timer]);
    PATHS_EACH (path, assoc) {
        consider(assoc, &earliest, path->retransmit_timer);
        consider(assoc, &earliest, path->heartbeat_timer);
        consider(assoc, &earliest, path->mtu.timer);
    }
    if (assoc->far_key != earliest.far)
        set_far_key(assoc, earliest.far);
    assoc->wake = earliest.far;
    if (earliest.near == PLAIT_NEVER)
        pl_heap_remove(&ep->near_timers, &assoc->near_node);
    else
        pl_timer_rewake(assoc, earliest.near);
}

static void run(struct assoc *assoc)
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
    pl_timers_rekey(assoc);
    pl_assoc_settle(assoc);
}

plait_time pl_timers_deadline(const plait_endpoint *ep)
{
    return MIN(heap_least(&ep->near_timers), heap_least(&ep->far_timers));
}

static struct assoc *first_in_line(const plait_endpoint *ep)
{
    return heap_least(&ep->near_timers) <= heap_least(&ep->far_timers)
               ? CONTAINER_OF(ep->near_timers.slots[0].node, struct assoc, near_node)
               : CONTAINER_OF(ep->far_timers.slots[0].node, struct assoc, far_node);
}

/* Among very many, the next to be due is in no cache, and there is time to fetch it. */
static void look_ahead(const plait_endpoint *ep)
{
    if (ep->far_timers.count > 1)
        assoc_prefetch(CONTAINER_OF(ep->far_timers.slots[0].node, struct assoc, far_node));
}

void pl_timers_run(plait_endpoint *ep)
{
    while (pl_timers_deadline(ep) <= ep->now) {
        struct assoc *assoc = first_in_line(ep);
        assoc_prefetch(assoc);
        run(assoc);
        look_ahead(ep);
    }
}
