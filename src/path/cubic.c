/* CUBIC (RFC 9438). Its formulas count in segments and seconds. */
#include "assoc/assoc.h"

static const double C = 0.4;
static const double BETA = 0.7;

/* Newton's method, which spares the core a maths library. */
static double cube_root(double value)
{
    if (value <= 0)
        return 0;
    double root = 1;
    while (root * root * root < value)
        root *= 2;
    for (int step = 0; step < 16; step++)
        root = (2 * root + value / (root * root)) / 3;
    return root;
}

/* Sections 4.2, 4.8 and 4.10. */
static void begin_epoch(struct path *path)
{
    struct congestion *cc = &path->congestion;
    struct cubic *cubic = &cc->cubic;
    cubic->epoch = MAX(now_of(path->assoc), 1);
    cubic->reno_window = cc->cwnd;
    cubic->max_window = MAX(cubic->max_window, cc->cwnd);
    cubic->plateau = (float)cube_root((cubic->max_window - cc->cwnd) / C / path_chunk_room(path));
}

/* Figure 1, in bytes. */
static double window_at(const struct path *path, plait_time when)
{
    const struct cubic *cubic = &path->congestion.cubic;
    double t = ((double)when - (double)cubic->epoch) / SECOND - (double)cubic->plateau;
    return C * t * t * t * path_chunk_room(path) + cubic->max_window;
}

static void cubic_avoid(struct path *path, uint32_t acked, bool full)
{
    struct congestion *cc = &path->congestion;
    struct cubic *cubic = &cc->cubic;
    plait_time now = now_of(path->assoc);
    if (!cubic->epoch)
        begin_epoch(path);
    else if (!full) /* section 5.8: the curve stands still while the window is not the limit */
        cubic->epoch += now - cubic->last_ack;
    cubic->last_ack = now;
    if (!full)
        return;

    /* Gathering a sixteenth of a window keeps the increments well above the rounding. */
    cc->acked += acked;
    if (cc->acked < cc->cwnd / 16)
        return;
    double share = MIN((double)cc->acked / cc->cwnd, 1);
    cc->acked = 0;

    /* Section 4.3: never slower than Reno would be. */
    double alpha = cubic->reno_window >= cubic->prior_window ? 1 : 3 * (1 - BETA) / (1 + BETA);
    cubic->reno_window += (uint32_t)(alpha * share * path_chunk_room(path) + 0.5);
    /* Sections 4.4 and 4.5. */
    double target = CLAMP(window_at(path, now + path->srtt), cc->cwnd, 1.5 * cc->cwnd);
    cc->cwnd += (uint32_t)((target - cc->cwnd) * share);
    cc->cwnd = MAX(cc->cwnd, cubic->reno_window);
}

/* Sections 4.6 and 4.7. */
static uint32_t cubic_back_off(struct path *path)
{
    uint32_t cwnd = path->congestion.cwnd;
    struct cubic *cubic = &path->congestion.cubic;
    cubic->max_window = cwnd < cubic->max_window ? (uint32_t)(cwnd * (1 + BETA) / 2) : cwnd;
    cubic->prior_window = cwnd;
    cubic->epoch = 0;
    return (uint32_t)(cwnd * BETA);
}

const struct congestion_algorithm pl_cubic = {cubic_avoid, cubic_back_off};
