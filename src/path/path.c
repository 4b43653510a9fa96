/* The peer's addresses: which there are, which work, and which to use. */
#include "assoc/assoc.h"

static struct path *new_path(struct assoc *assoc)
{
    struct path *path = &assoc->home_path;
    if (path->assoc)
        path = pl_alloc_zeroed(memory_of(assoc), sizeof *path);
    if (path)
        path->assoc = assoc;
    return path;
}

static void free_path(struct path *path)
{
    if (path == &path->assoc->home_path)
        *path = (struct path){0};
    else
        pl_free(memory_of(path->assoc), path, sizeof *path);
}

plait_error pl_path_add(struct assoc *assoc, const plait_address *address, bool confirmed,
                        struct path **added)
{
    if (pl_peers_find(assoc->ep, address))
        return PLAIT_ERR_EXISTS;
    if (assoc->path_count >= assoc->settings->max_addresses)
        return PLAIT_ERR_LIMIT;
    struct path *path = new_path(assoc);
    if (!path)
        return PLAIT_ERR_MEMORY;
    if (!pl_peers_add(assoc->ep, assoc, address)) {
        free_path(path);
        return PLAIT_ERR_MEMORY;
    }
    do
        path->id = ++assoc->next_path_id;
    while (path->id == 0 || pl_path_by_id(assoc, path->id));
    path->address = *address;
    path->settings = *assoc_path_settings(assoc);
    path->state = confirmed ? PLAIT_PATH_STATE_ACTIVE : PLAIT_PATH_STATE_UNCONFIRMED;
    path->retransmit_timer = path->heartbeat_timer = PLAIT_NEVER;
    pl_path_reset_rto(path);
    pl_mtu_reset(path, 0);

    struct path **end = &assoc->paths;
    while (*end)
        end = &(*end)->next;
    *end = path;
    assoc->path_count++;
    if (!assoc->primary)
        assoc->primary = path;
    *added = path;
    return PLAIT_OK;
}

static void unlink_path(struct path *path)
{
    struct assoc *assoc = path->assoc;
    struct path **at = &assoc->paths;
    while (*at != path)
        at = &(*at)->next;
    *at = path->next;
    assoc->path_count--;
    pl_peers_remove(assoc->ep, path);
    struct path **roles[] = {&assoc->primary, &assoc->data_path, &assoc->reply_path,
                             &assoc->state_path};
    for (size_t i = 0; i < COUNT_OF(roles); i++) {
        if (*roles[i] == path)
            *roles[i] = NULL;
    }
}

void pl_path_remove(struct path *path)
{
    struct assoc *assoc = path->assoc;
    unlink_path(path);
    if (assoc->paths) {
        pl_paths_changed(assoc);
        if (!assoc->primary)
            pl_path_make_primary(assoc->data_path);
        pl_loss_forget_path(path, assoc->data_path);
    }
    pl_path_report(path, PLAIT_PATH_REMOVED);
    free_path(path);
}

void pl_paths_clear(struct assoc *assoc)
{
    while (assoc->paths) {
        struct path *path = assoc->paths;
        unlink_path(path);
        free_path(path);
    }
}

struct path *pl_path_find(const struct assoc *assoc, const plait_address *address)
{
    PATHS_EACH (path, assoc) {
        if (address_equal(&path->address, address))
            return path;
    }
    return NULL;
}

struct path *pl_path_by_id(const struct assoc *assoc, uint16_t id)
{
    PATHS_EACH (path, assoc) {
        if (path->id == id)
            return path;
    }
    return NULL;
}

void pl_path_report(struct path *path, plait_path_change change)
{
    plait_event event = {.type = PLAIT_EVENT_PATH,
                         .as.path = {change, path->address, path->mtu.current}};
    if (assoc_up(path->assoc))
        pl_event_post(path->assoc, &event, NO_BYTES);
}

/* Lower is better. RFC 7829 sections 3.2 and 4: with no active path, the least failed serves. */
static uint64_t badness(const struct path *path)
{
    static const uint8_t ranks[] = {
        [PLAIT_PATH_STATE_ACTIVE] = 0,
        [PLAIT_PATH_STATE_POTENTIALLY_FAILED] = 1,
        [PLAIT_PATH_STATE_INACTIVE] = 2,
        [PLAIT_PATH_STATE_UNCONFIRMED] = 4,
    };
    uint64_t rank = MAX(ranks[path->state], path->has_source ? 0U : 3U);
    return rank << 32 | (rank == 0 ? 0 : path->errors);
}

static struct path *better(struct path *best, struct path *other)
{
    return other && (!best || badness(other) < badness(best)) ? other : best;
}

void pl_paths_changed(struct assoc *assoc)
{
    struct path *best = better(assoc->primary, assoc->data_path);
    PATHS_EACH (path, assoc)
        best = better(best, path);
    assoc->data_path = best;
    if (!best)
        return;
    /* RFC 9260 section 7.3: a chunk must fit every path that it may be retransmitted on. */
    assoc->packet_size = path_packet_size(best);
    PATHS_EACH (path, assoc) {
        if (path->state == PLAIT_PATH_STATE_ACTIVE && path->has_source)
            assoc->packet_size = MIN(assoc->packet_size, path_packet_size(path));
    }
    pl_sender_resize(assoc);
}

void pl_path_make_primary(struct path *path)
{
    if (path->assoc->primary == path)
        return;
    path->assoc->primary = path;
    pl_paths_changed(path->assoc);
    pl_path_report(path, PLAIT_PATH_MADE_PRIMARY);
}

struct path *pl_path_alternate(const struct assoc *assoc, const struct path *failed)
{
    struct path *best = assoc->data_path != failed ? assoc->data_path : NULL;
    struct path *same = NULL;
    /* In turn from the one after `failed`, so that equals each get their chance. */
    for (struct path *path = failed->next; path; path = path->next)
        best = better(best, path);
    for (same = assoc->paths; same != failed; same = same->next)
        best = better(best, same);
    return better(best, same);
}

static plait_time bounded_rto(const struct path *path, plait_time rto)
{
    const plait_settings *settings = path->assoc->settings;
    return CLAMP(rto, from_ms(settings->rto_min_ms), from_ms(settings->rto_max_ms));
}

/* RFC 9260 section 6.3.1. */
void pl_path_reset_rto(struct path *path)
{
    if (path->measured)
        path->rto = bounded_rto(path, path->srtt + 4 * MAX(path->rttvar, 1));
    else
        path->rto = from_ms(path->assoc->settings->rto_initial_ms);
}

void pl_path_measure(struct path *path, plait_time rtt)
{
    const plait_settings *settings = path->assoc->settings;
    if (path->measured) {
        plait_time deviation = path->srtt > rtt ? path->srtt - rtt : rtt - path->srtt;
        unsigned alpha = settings->rto_alpha_shift;
        unsigned beta = settings->rto_beta_shift;
        path->rttvar = path->rttvar - (path->rttvar >> beta) + (deviation >> beta);
        path->srtt = path->srtt - (path->srtt >> alpha) + (rtt >> alpha);
        path->min_rtt = MIN(path->min_rtt, rtt);
    } else {
        path->srtt = path->min_rtt = rtt;
        path->rttvar = rtt / 2;
        path->measured = true;
    }
    path->measured_at = now_of(path->assoc);
    path->losses.probed = false;
    pl_path_reset_rto(path);
}

void pl_path_back_off(struct path *path)
{
    path->rto = MIN(2 * path->rto, from_ms(path->assoc->settings->rto_max_ms));
}

static void change_state(struct path *path, plait_path_state state, plait_path_change change)
{
    path->state = (uint8_t)state;
    pl_paths_changed(path->assoc);
    pl_path_report(path, change);
    if (assoc_up(path->assoc) && !path->heartbeat_out)
        pl_heartbeat_schedule(path);
}

void pl_path_answered(struct path *path)
{
    path->errors = 0;
    /* Section 8.1: a peer may answer HEARTBEATs though our DATA never reaches it. */
    if (!sender_outstanding(&path->assoc->sender))
        path->assoc->errors = 0;
    if (LIKELY(path->state == PLAIT_PATH_STATE_ACTIVE))
        return;
    path->heartbeat_out = false;
    change_state(path, PLAIT_PATH_STATE_ACTIVE,
                 path_confirmed(path) ? PLAIT_PATH_RECOVERED : PLAIT_PATH_CONFIRMED);
    pl_mtu_search(path);
}

/* RFC 9260 section 8.2 and RFC 7829 sections 3.2 and 5. */
void pl_path_failed(struct path *path)
{
    struct assoc *assoc = path->assoc;
    const plait_path_settings *settings = &path->settings;
    path->errors++;
    pl_source_retry(path);
    if (!path_confirmed(path)) {
        if (path->errors == settings->max_retransmits + 1U)
            pl_path_report(path, PLAIT_PATH_LOST);
        /* It may have been waiting its turn to be verified, which now never comes. */
        if (!path->heartbeat_out && path->heartbeat_timer == PLAIT_NEVER)
            pl_heartbeat_schedule(path);
    } else if (path->errors > settings->max_retransmits) {
        if (path->state != PLAIT_PATH_STATE_INACTIVE)
            change_state(path, PLAIT_PATH_STATE_INACTIVE, PLAIT_PATH_LOST);
    } else if (path->errors > settings->suspect_threshold &&
               path->state == PLAIT_PATH_STATE_ACTIVE) {
        change_state(path, PLAIT_PATH_STATE_POTENTIALLY_FAILED, PLAIT_PATH_SUSPECTED);
    }
    pl_paths_changed(assoc);
    if (path == assoc->primary && path->errors > settings->switchover_threshold)
        pl_path_make_primary(assoc->data_path);
}

/* RFC 9260 section 10, ICMP9. It is only a hint, so it moves traffic and counts no error. */
void pl_path_unreachable(struct path *path)
{
    struct assoc *assoc = path->assoc;
    if (!assoc_up(assoc) || path->state != PLAIT_PATH_STATE_ACTIVE)
        return;
    const struct path *other = pl_path_alternate(assoc, path);
    if (other == path || other->state != PLAIT_PATH_STATE_ACTIVE)
        return;
    change_state(path, PLAIT_PATH_STATE_POTENTIALLY_FAILED, PLAIT_PATH_SUSPECTED);
    pl_loss_flush_path(path);
}

bool pl_path_timed_out(struct path *path)
{
    pl_path_back_off(path);
    pl_path_failed(path);
    return pl_assoc_count_error(path->assoc);
}

/* By T3-rtx, the timer of a FORWARD TSN or T2-shutdown. */
static bool is_watched(const struct path *path)
{
    const struct assoc *assoc = path->assoc;
    return path->in_flight || assoc->sender.lost_count ||
           (path == assoc->data_path && timer_running(assoc, TIMER_FORWARD)) ||
           (path == assoc->state_path && timer_running(assoc, TIMER_STATE));
}

bool pl_path_request_timed_out(struct path *path, uint32_t errors)
{
    return path->errors > errors || is_watched(path) || pl_path_timed_out(path);
}

plait_error pl_path_named(const plait_endpoint *ep, plait_assoc handle, const plait_address *peer,
                          struct path **path)
{
    struct assoc *assoc;
    plait_error error = peer ? pl_assoc_live(ep, handle, &assoc) : PLAIT_ERR_ARGUMENT;
    if (error)
        return error;
    *path = pl_path_find(assoc, peer);
    return *path ? PLAIT_OK : PLAIT_ERR_ADDRESS;
}

plait_error plait_set_primary(plait_endpoint *ep, plait_assoc handle, const plait_address *peer)
{
    struct path *path;
    plait_error error = pl_path_named(ep, handle, peer, &path);
    if (error)
        return error;
    pl_path_make_primary(path);
    pl_assoc_settle(path->assoc);
    return PLAIT_OK;
}
