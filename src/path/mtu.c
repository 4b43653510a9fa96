/* A probe is a HEARTBEAT with a PAD chunk (RFC 8899 section 6.2). The search tries the ceiling
 * first, since that usually works, and halves the range if not. */
#include "assoc/assoc.h"

enum {
    BASE_MTU = 1280, /* leaves at least the 1200 bytes of section 6.2.1.2 for SCTP */
    LEAST_IPV4_MTU = 576,
    ETHERNET_MTU = 1500,
    ADDRESSLESS_MTU = 1200,
    MAX_PROBES = 3,
    WITNESS_SIZE = 1
};

#define DEFAULT_RAISE_TIME (600 * SECOND)
#define OUTAGE_RETRY_TIME (30 * SECOND)

static bool probes(const struct path *path)
{
    return !path->settings.mtu && path->settings.mtu_probe_interval_ms &&
           address_is_ip(&path->address);
}

static uint16_t least_mtu(const struct path *path)
{
    return path->address.family == PLAIT_FAMILY_IPV6 ? BASE_MTU : MIN_MTU;
}

static void set_current(struct path *path, uint32_t mtu)
{
    if (path->mtu.current == mtu)
        return;
    path->mtu.current = (uint16_t)mtu;
    pl_congestion_resize(path);
    pl_paths_changed(path->assoc);
    pl_path_report(path, PLAIT_PATH_MTU_CHANGED);
}

void pl_mtu_reset(struct path *path, uint32_t link)
{
    if (!link)
        link = address_is_ip(&path->address) ? ETHERNET_MTU : ADDRESSLESS_MTU;
    link = CLAMP(link, MIN_MTU, MAX_MTU);
    uint32_t start = probes(path) ? MIN(link, BASE_MTU) : link;
    if (path->settings.mtu)
        start = MIN(path->settings.mtu, MAX_MTU);
    bool fresh = !path->congestion.last_sent;
    path->mtu = (struct mtu){
        .current = fresh ? (uint16_t)start : path->mtu.current,
        .link = (uint16_t)link,
        .ceiling = (uint16_t)link,
        .timer = PLAIT_NEVER,
    };
    if (fresh)
        pl_congestion_reset(path);
    set_current(path, start);
    pl_mtu_search(path);
}

static void start_timer(struct path *path, plait_time delay)
{
    timer_set(path->assoc, &path->mtu.timer, now_of(path->assoc) + delay);
}

static void send_probe(struct path *path)
{
    struct mtu *mtu = &path->mtu;
    mtu->probe_due = true;
    mtu->witness_due = mtu->tries > 0 || mtu->phase == MTU_CONFIRMING;
    mtu->timer = PLAIT_NEVER;
    assoc_owe(path->assoc, DUE_HEARTBEAT);
}

static void begin_probe(struct path *path, enum mtu_phase phase, uint32_t size)
{
    path->mtu.phase = (uint8_t)phase;
    path->mtu.probe = (uint16_t)size;
    path->mtu.tries = 0;
    send_probe(path);
}

static void settle(struct path *path)
{
    struct mtu *mtu = &path->mtu;
    plait_time interval = from_ms(path->settings.mtu_probe_interval_ms);
    mtu->phase = MTU_SETTLED;
    mtu->probe_due = mtu->witness_due = false;
    mtu->timer = PLAIT_NEVER;
    if (mtu->current < mtu->link || mtu->fragment_above)
        start_timer(path, interval ? interval : DEFAULT_RAISE_TIME);
}

/* Packets grow in steps of four bytes. */
static bool has_room_to_grow(const struct mtu *mtu)
{
    return (mtu->ceiling & ~3) > (mtu->current & ~3);
}

void pl_mtu_search(struct path *path)
{
    if (probes(path) && assoc_up(path->assoc) && path->state == PLAIT_PATH_STATE_ACTIVE &&
        path->mtu.phase == MTU_SETTLED && has_room_to_grow(&path->mtu))
        begin_probe(path, MTU_SEARCHING, path->mtu.ceiling);
}

static void narrow(struct path *path)
{
    const struct mtu *mtu = &path->mtu;
    if (!has_room_to_grow(mtu))
        settle(path);
    else if (mtu->current < ETHERNET_MTU && mtu->ceiling > ETHERNET_MTU)
        begin_probe(path, MTU_SEARCHING, ETHERNET_MTU);
    else
        begin_probe(path, MTU_SEARCHING, (mtu->current / 4U + mtu->ceiling / 4U + 1) / 2 * 4);
}

void pl_mtu_suspect(struct path *path)
{
    if (probes(path) && path->mtu.phase != MTU_CONFIRMING && path->mtu.current > least_mtu(path))
        begin_probe(path, MTU_CONFIRMING, path->mtu.current);
}

/* Section 4.3. */
static void black_hole(struct path *path)
{
    uint32_t current = path->mtu.current;
    uint32_t floor = current > LEAST_IPV4_MTU ? LEAST_IPV4_MTU : MIN_MTU;
    set_current(path, current > BASE_MTU ? BASE_MTU : MAX(floor, least_mtu(path)));
    pl_loss_flush_path(path);
}

static void probe_lost(struct path *path)
{
    struct mtu *mtu = &path->mtu;
    bool witnessed = mtu->tries > 0 || mtu->phase == MTU_CONFIRMING;
    if (witnessed && !mtu->heard) { /* the path is down, which says nothing about sizes */
        mtu->phase = MTU_SETTLED;
        if (has_room_to_grow(mtu))
            start_timer(path, OUTAGE_RETRY_TIME);
    } else if (++mtu->tries < MAX_PROBES) {
        send_probe(path);
    } else {
        mtu->ceiling = (uint16_t)((mtu->probe & ~3) - 4);
        if (mtu->phase == MTU_CONFIRMING)
            black_hole(path);
        narrow(path);
    }
}

void pl_mtu_timeout(struct path *path)
{
    struct mtu *mtu = &path->mtu;
    if (mtu->phase != MTU_SETTLED) {
        probe_lost(path);
        return;
    }
    /* PMTU_RAISE_TIMER: the path may have changed for the better. */
    mtu->ceiling = mtu->link;
    mtu->fragment_above = 0;
    if (probes(path))
        pl_mtu_search(path);
    else if (!path->settings.mtu)
        set_current(path, mtu->link);
}

/* Section 4.6.2, and RFC 9260 section 10, ICMP7. */
void pl_mtu_too_big(struct path *path, uint32_t reported)
{
    struct mtu *mtu = &path->mtu;
    uint32_t largest_sent = mtu->phase == MTU_SETTLED ? mtu->current : mtu->probe;
    if (reported == 0 || reported >= largest_sent || reported == mtu->fragment_above)
        return;
    if (reported >= mtu->current) {
        mtu->ceiling = (uint16_t)reported;
        settle(path);
        pl_mtu_search(path);
        return;
    }
    if (!path->settings.mtu)
        set_current(path, MAX(reported, least_mtu(path)));
    mtu->ceiling = mtu->current;
    mtu->fragment_above = reported < mtu->current ? (uint16_t)reported : 0;
    settle(path);
    pl_loss_flush_path(path);
}

/* Section 5.1.1: never less than a second. */
static plait_time probe_time(const struct path *path)
{
    plait_time least = MAX(from_ms(path->assoc->settings->rto_min_ms), SECOND);
    return MAX(path->srtt + 4 * path->rttvar, least);
}

bool pl_mtu_write_probe(struct path *path, struct outbound *out)
{
    struct mtu *mtu = &path->mtu;
    uint32_t overhead = address_overhead(&path->address);
    if (mtu->witness_due) {
        mtu->witness_due = false;
        pl_outbound_aim(out, path, path_packet_size(path));
        pl_heartbeat_put(path, out, WITNESS_SIZE);
        return true;
    }
    if (!mtu->probe_due)
        return false;
    /* Nothing larger than the caller's buffer can ever be sent. */
    uint32_t most = (uint32_t)(out->limit - out->writer.start) + overhead;
    mtu->probe = (uint16_t)MIN(mtu->probe, most);
    mtu->ceiling = (uint16_t)MIN(mtu->ceiling, most);
    mtu->probe_due = mtu->heard = false;
    pl_outbound_aim(out, path, (mtu->probe - overhead) & ~3U);
    pl_heartbeat_put(path, out, mtu->probe);
    pl_outbound_authenticate(out, CHUNK_PAD);
    size_t mark = pl_chunk_open(&out->writer, CHUNK_PAD, 0);
    pl_put_zeros(&out->writer, writer_room(&out->writer));
    pl_tlv_close(&out->writer, mark);
    out->is_probe = true;
    start_timer(path, probe_time(path));
    return true;
}

void pl_mtu_probe_acked(struct path *path, uint32_t size)
{
    struct mtu *mtu = &path->mtu;
    if (mtu->phase == MTU_SETTLED || size != mtu->probe)
        return;
    set_current(path, MAX(size, mtu->current));
    narrow(path);
}
