/* What all algorithms share (RFC 9260 section 7.2), the RFC's own algorithm, and the pacer. */
#include "assoc/assoc.h"

enum {
    MAX_WINDOW = 1 << 30,
    QUEUE_SAMPLES = 8,
    RESTART_BURST = 10 /* packets that may leave at once after a pause */
};

/* The pacer releases this much time's worth at once, which keeps runs long on fast paths. */
#define PACING_QUANTUM MILLISECOND

static bool is_plain(const struct path *path)
{
    return path->assoc->settings->plain_rfc9260;
}

/* Section 7.2.2. */
static void reno_avoid(struct path *path, uint32_t acked, bool full)
{
    struct congestion *cc = &path->congestion;
    cc->acked += acked;
    if (cc->acked < cc->cwnd)
        return;
    if (full) {
        cc->acked -= cc->cwnd;
        cc->cwnd += path_chunk_room(path);
    } else {
        cc->acked = cc->cwnd;
    }
}

/* Section 7.2.3. */
static uint32_t reno_back_off(struct path *path)
{
    return path->congestion.cwnd / 2;
}

const struct congestion_algorithm pl_reno = {reno_avoid, reno_back_off};

static const struct congestion_algorithm *algorithm(const struct path *path)
{
    bool cubic = !is_plain(path) && path->assoc->settings->congestion == PLAIT_CONGESTION_CUBIC;
    return cubic ? &pl_cubic : &pl_reno;
}

/* Section 7.2.1. */
static uint32_t initial_window(const struct path *path)
{
    uint32_t room = path_chunk_room(path);
    uint32_t bytes = path->address.family == PLAIT_FAMILY_IPV6 ? 4344 : 4404;
    return MIN(4 * room, MAX(2 * room, bytes));
}

void pl_congestion_reset(struct path *path)
{
    path->congestion = (struct congestion){
        .cwnd = initial_window(path),
        .ssthresh = MAX_WINDOW,
        .last_sent = path->congestion.last_sent,
    };
}

void pl_congestion_resize(struct path *path)
{
    struct congestion *cc = &path->congestion;
    cc->cwnd = MAX(cc->cwnd, cc->recovery_point ? path_chunk_room(path) : initial_window(path));
}

/* Section 7.2.1: a window that was not used for an RTO halves. */
static void decay_if_idle(struct path *path)
{
    struct congestion *cc = &path->congestion;
    uint32_t floor = 4 * path_chunk_room(path);
    plait_time now = now_of(path->assoc);
    if (cc->cwnd > floor && now - cc->last_sent >= path->rto)
        cc->ssthresh = is_plain(path) ? cc->cwnd : MAX(cc->ssthresh, cc->cwnd);
    while (cc->cwnd > floor && now - cc->last_sent >= path->rto) {
        cc->cwnd = MAX(cc->cwnd / 2, floor);
        cc->last_sent += path->rto;
        cc->cubic.epoch = 0;
    }
}

/* A round trip shorter than the quantum has nothing to smooth. */
static bool is_paced(const struct path *path)
{
    return path->min_rtt > PACING_QUANTUM && path->measured && !is_plain(path);
}

/* How long `bytes` take at the window's rate, with headroom for its growth. A delayed SACK makes
 * one sample look long, so the shorter estimate of the round trip counts. */
static plait_time pacing_time(const struct path *path, uint32_t bytes)
{
    const struct congestion *cc = &path->congestion;
    plait_time latest = path->losses.latest_rtt;
    plait_time rtt = latest ? MIN(path->srtt, latest) : path->srtt;
    unsigned percent = cc->cwnd < cc->ssthresh ? 200 : 125;
    return (rtt << PACING_SHIFT) * bytes / cc->cwnd * 100 / percent;
}

bool pl_congestion_allows(struct path *path)
{
    struct congestion *cc = &path->congestion;
    struct assoc *assoc = path->assoc;
    if (path->in_flight == 0) {
        decay_if_idle(path);
        return true;
    }
    if (path->in_flight >= cc->cwnd || cc->one_packet_only) {
        cc->limited = true;
        return false;
    }
    plait_time paced_until = cc->paced_until >> PACING_SHIFT;
    if (paced_until <= now_of(assoc))
        return true;
    cc->limited = true;
    timer_set(assoc, &assoc->timers[TIMER_PACE], paced_until + PACING_QUANTUM);
    return false;
}

void pl_congestion_sent(struct path *path, uint32_t bytes)
{
    struct congestion *cc = &path->congestion;
    plait_time now = now_of(path->assoc);
    cc->last_sent = MAX(now, 1);
    /* A sender that its host holds back never runs out of data, nor fills the window. */
    cc->limited = false;
    if (!is_paced(path))
        return;
    plait_time credit = (2 * PACING_QUANTUM) << PACING_SHIFT;
    /* A flight no larger than a restart's burst is not worth spreading. */
    if (path->in_flight <= RESTART_BURST * path_chunk_room(path)) {
        cc->paced_until = 0;
        return;
    }
    plait_time earliest = MAX(now << PACING_SHIFT, credit) - credit;
    cc->paced_until = MAX(cc->paced_until, earliest) + pacing_time(path, bytes);
}

static void slow_start(struct path *path, uint32_t acked, bool full, uint32_t flight_before)
{
    struct congestion *cc = &path->congestion;
    if (is_plain(path)) {
        if (full)
            cc->cwnd += MIN(acked, path_chunk_room(path));
    } else if (full || 2 * flight_before > cc->cwnd) {
        /* One SACK may cover a whole batch, so every byte counts (RFC 3465). */
        cc->cwnd += MIN(acked, cc->ssthresh - cc->cwnd + path_chunk_room(path));
    }
}

void pl_congestion_acked(struct path *path, uint32_t acked, uint32_t flight_before)
{
    struct congestion *cc = &path->congestion;
    const struct sender *sender = &path->assoc->sender;
    /* Of several SACKs in one batch, only the first still sees the flight at its fullest. */
    bool full = flight_before >= cc->cwnd || cc->limited;
    cc->one_packet_only = false;
    if (cc->recovering && sender->acked >= cc->recovery_point)
        cc->recovering = false;
    if (cc->recovering || cc->cwnd >= MAX_WINDOW)
        return;
    if (cc->cwnd <= cc->ssthresh)
        slow_start(path, acked, full, flight_before);
    else
        algorithm(path)->avoid(path, acked, full);
    if (is_plain(path) && !sender_outstanding(sender))
        cc->acked = 0;
}

/* Slow start ends when a queue has built, before it overflows (after RFC 9406). */
void pl_congestion_rtt(struct path *path, plait_time sample)
{
    struct congestion *cc = &path->congestion;
    if (cc->cwnd >= cc->ssthresh || algorithm(path) != &pl_cubic || !is_paced(path) ||
        cc->cwnd < 16 * path_chunk_room(path))
        return;
    plait_time margin = CLAMP(path->min_rtt / 8, 4 * MILLISECOND, 16 * MILLISECOND);
    cc->slow_samples = sample > path->min_rtt + margin ? cc->slow_samples + 1 : 0;
    if (cc->slow_samples >= QUEUE_SAMPLES) {
        cc->slow_samples = 0;
        cc->ssthresh = cc->cwnd - 1;
    }
}

static void back_off(struct path *path)
{
    struct congestion *cc = &path->congestion;
    uint32_t threshold = algorithm(path)->back_off(path);
    cc->ssthresh = MAX(threshold, 4 * path_chunk_room(path));
    cc->acked = 0;
    cc->recovery_point = path->assoc->sender.next - 1;
}

bool pl_congestion_event(struct path *path, tsn_t tsn)
{
    struct congestion *cc = &path->congestion;
    if (cc->recovering && path->assoc->sender.acked >= cc->recovery_point)
        cc->recovering = false;
    if (is_plain(path) ? cc->recovering : tsn <= cc->recovery_point)
        return false;
    back_off(path);
    cc->cwnd = cc->ssthresh;
    cc->recovering = true;
    return true;
}

void pl_congestion_timeout(struct path *path)
{
    struct congestion *cc = &path->congestion;
    /* A second time-out in a row says nothing new about the path's capacity (RFC 5681). */
    if (is_plain(path) || !cc->one_packet_only)
        back_off(path);
    cc->cwnd = path_chunk_room(path);
    cc->recovering = false;
    cc->one_packet_only = true;
    cc->paced_until = 0;
    cc->cubic.max_window = 0; /* RFC 9438 section 4.8 */
}
