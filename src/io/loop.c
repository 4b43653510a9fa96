/* One turn of the loop: sleep, take in a batch, run the timers. */
#include "driver.h"

#include <errno.h>
#include <limits.h>

enum {
    TURN_BYTES = 512 << 10, /* then the caller reads, while the data is still in the cache */
    TURN_DATAGRAMS = 256,
    BULKY_SIZE = 16 << 10,
    BULKY_BATCH = 8,
    POLL_INTERVAL_US = 1000
};

static plait_time earlier(plait_time a, plait_time b)
{
    return a < b ? a : b;
}

plait_time plait_io_deadline(const plait_io *io)
{
    if (!io)
        return PLAIT_NEVER;
    if (io->news)
        return 0;
    /* Endpoints with packets that cannot leave would ask for a turn at once, again and again. */
    if (io->outbox.stalled_at)
        return io->outbox.retry_at;
    plait_time deadline = earlier(io->host.relist_at, pl_io_end_of_rest(io));
    for (size_t i = io->resting; i < io->member_count && deadline; i++)
        deadline = earlier(deadline, plait_deadline(io->members[i]->endpoint));
    return deadline;
}

static plait_time time_left(const plait_io *io)
{
    plait_time deadline = plait_io_deadline(io);
    if (deadline == 0 || deadline == PLAIT_NEVER)
        return deadline;
    plait_time now = plait_io_now();
    return deadline > now ? deadline - now : 0;
}

int plait_io_timeout_ms(const plait_io *io)
{
    plait_time left = time_left(io);
    return left == PLAIT_NEVER ? -1 : (int)earlier((left + 999) / 1000, INT_MAX);
}

static size_t deliver_batch(plait_io *io, const pl_socket *sock, size_t count)
{
    size_t bytes = 0;
    io->now = plait_io_now();
    io->status.receive_calls++;
    for (size_t i = 0; i < count; i++) {
        plait_packet packet;
        uint32_t interface;
        if (!pl_inbox_packet(io->inbox, sock, i, &packet, &interface)) {
            io->status.unusable_packets++;
            continue;
        }
        bytes += packet.size;
        pl_io_deliver(io, &packet, interface);
    }
    io->bulky = bytes >= count * BULKY_SIZE;
    return bytes;
}

static bool socket_is_broken(void)
{
    return errno == EBADF || errno == ENOTSOCK || errno == EFAULT || errno == EINVAL;
}

typedef enum reading { NOTHING, SOMETHING, BROKEN } reading;

/* A signal or an error counts as something, since it ends a wait. */
static reading read_socket(plait_io *io, pl_socket *sock, bool nap)
{
    int total = 0;
    size_t bytes = 0;
    while (total < TURN_DATAGRAMS && bytes < TURN_BYTES) {
        size_t limit = io->bulky ? BULKY_BATCH : PL_INBOX_SLOTS;
        int count = pl_inbox_fill(io->inbox, sock, limit, nap && total == 0);
        if (count < 0) {
            if (errno == EAGAIN)
                return total ? SOMETHING : NOTHING;
            if (socket_is_broken())
                return BROKEN;
            /* An ICMP error fails the next call, whatever it is. The packets are still there. */
            io->now = plait_io_now();
            pl_io_read_errors(io, sock);
            break;
        }
        total += count;
        bytes += deliver_batch(io, sock, (size_t)count);
        if ((size_t)count < limit && sock->features & PLAIT_IO_MMSG)
            break;
    }
    return SOMETHING;
}

static bool poll_and_read(plait_io *io, plait_time timeout)
{
    int fds[PL_POLLED];
    unsigned ready[PL_POLLED];
    pl_io_polled_fds(io, fds);
    if (!pl_poll(fds, timeout, ready))
        return false;
    io->now = io->polled_at = plait_io_now();
    if (ready[PL_WATCH] || io->now >= io->host.relist_at)
        pl_io_follow_host(io);
    for (size_t i = 0; i < PL_SOCKET_KINDS; i++) {
        /* Packets first: a peer's last words come before the error that says that it has gone. */
        if (ready[i] && read_socket(io, &io->sockets[i], false) == BROKEN)
            return false;
        if (ready[i] & PL_HAS_ERRORS)
            pl_io_read_errors(io, &io->sockets[i]);
    }
    return true;
}

/* While packets keep coming over UDP, the other descriptors need only a look now and then. Sleeping
 * in the receive call itself then spares a system call and a precise timer, which together are a
 * fifth of a round trip on the loopback. */
static bool take_input(plait_io *io, plait_time timeout)
{
    pl_socket *udp = &io->sockets[PL_UDP];
    bool busy = !io->config.raw && io->now - io->polled_at < POLL_INTERVAL_US;
    if (!busy || (timeout > 0 && timeout <= udp->longest_nap))
        return poll_and_read(io, timeout);

    plait_time start = io->now;
    reading outcome = read_socket(io, udp, timeout > 0);
    if (outcome != NOTHING)
        return outcome == SOMETHING;
    if (timeout != PLAIT_NEVER)
        timeout -= earlier(timeout, plait_io_now() - start);
    return poll_and_read(io, timeout);
}

/* Timers run after the input, so that an acknowledgement which is already here stops its timer. */
static plait_error turn(plait_io *io, plait_time timeout)
{
    if (!take_input(io, timeout))
        return PLAIT_ERR_SYSTEM;
    while (pl_io_end_of_rest(io) <= io->now)
        pl_member_wake(io->members[0]);
    for (size_t i = io->resting; i < io->member_count; i++) {
        plait_endpoint *endpoint = io->members[i]->endpoint;
        if (plait_deadline(endpoint) <= io->now)
            plait_advance(endpoint, io->now);
    }
    if (!io->outbox.stalled_at)
        pl_io_send_queued(io);
    io->news = false;
    return PLAIT_OK;
}

plait_error plait_io_receive(plait_io *io)
{
    return io ? turn(io, 0) : PLAIT_ERR_ARGUMENT;
}

plait_error plait_io_wait(plait_io *io, int timeout_ms)
{
    plait_error error = plait_io_flush(io);
    if (error)
        return error;
    plait_time limit = timeout_ms < 0 ? PLAIT_NEVER : (plait_time)timeout_ms * 1000;
    return turn(io, limit ? earlier(limit, time_left(io)) : 0);
}
