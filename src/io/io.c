/* The driver's life cycle. */
#include "driver.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { ALL_FEATURES = PLAIT_IO_GSO | PLAIT_IO_GRO | PLAIT_IO_MMSG };

plait_time plait_io_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (plait_time)now.tv_sec * 1000000 + (plait_time)now.tv_nsec / 1000;
}

plait_error pl_io_error_from_errno(void)
{
    switch (errno) {
    case EPERM:
    case EACCES:
        return PLAIT_ERR_PERMISSION;
    case EADDRINUSE:
        return PLAIT_ERR_ADDRESS_IN_USE;
    case ENOMEM:
        return PLAIT_ERR_MEMORY;
    default:
        return PLAIT_ERR_SYSTEM;
    }
}

static size_t shared_size(const void *callers, size_t ours)
{
    uint32_t stated;
    memcpy(&stated, callers, sizeof stated);
    return stated && stated < ours ? stated : ours;
}

void pl_io_import(void *to, size_t size, const void *from)
{
    uint32_t stated = (uint32_t)size;
    memset(to, 0, size);
    if (from)
        memcpy(to, from, shared_size(from, size));
    memcpy(to, &stated, sizeof stated);
}

void pl_io_polled_fds(const plait_io *io, int fds[PL_POLLED])
{
    for (size_t i = 0; i < PL_SOCKET_KINDS; i++)
        fds[i] = io->sockets[i].fd;
    fds[PL_WATCH] = io->host.watch;
}

static bool open_socket(plait_io *io, pl_socket_kind kind)
{
    uint32_t features = ALL_FEATURES & ~io->config.disable;
    return pl_socket_open(&io->sockets[kind], kind, io->config.udp_port, features);
}

static bool open_sockets(plait_io *io)
{
    if (io->config.raw) {
        if (!open_socket(io, PL_RAW_IPV4))
            return false;
        if (!open_socket(io, PL_RAW_IPV6) && errno != EAFNOSUPPORT)
            return false;
    }
    return (io->config.raw && !io->config.udp_too) || open_socket(io, PL_UDP);
}

static plait_error start(plait_io *io)
{
    io->inbox = pl_inbox_new();
    io->outbox.bytes = malloc(PL_OUTBOX_SIZE);
    if (!io->inbox || !io->outbox.bytes)
        return PLAIT_ERR_MEMORY;
    if (!open_sockets(io) || !pl_host_open(&io->host) ||
        !pl_route_probe_open(&io->plain.probe, &io->plain.steering))
        return pl_io_error_from_errno();
    int fds[PL_POLLED];
    pl_io_polled_fds(io, fds);
    io->merged_fd = pl_poll_merge(fds);
    return io->merged_fd < 0 ? pl_io_error_from_errno() : PLAIT_OK;
}

plait_error plait_io_new(const plait_io_config *config, plait_io **io)
{
    if (!io)
        return PLAIT_ERR_ARGUMENT;
    plait_io *made = calloc(1, sizeof *made);
    if (!made)
        return PLAIT_ERR_MEMORY;
    pl_io_import(&made->config, sizeof made->config, config);
    made->now = plait_io_now();
    pl_registry_open(&made->registry);
    made->merged_fd = made->host.watch = made->host.query = -1;
    pl_lane_init(&made->plain);
    for (size_t i = 0; i < PL_SOCKET_KINDS; i++)
        made->sockets[i] = PL_NO_SOCKET;

    plait_error error = start(made);
    if (error)
        plait_io_free(made);
    else
        *io = made;
    return error;
}

void plait_io_free(plait_io *io)
{
    if (!io)
        return;
    int saved = errno;
    while (io->member_count)
        plait_io_close(io, io->members[io->member_count - 1]->endpoint);
    pl_io_discard_queued(io);
    pl_lane_close(&io->plain);
    pl_close(io->merged_fd);
    for (size_t i = 0; i < PL_SOCKET_KINDS; i++)
        pl_socket_close(&io->sockets[i]);
    pl_host_close(&io->host);
    pl_registry_close(&io->registry);
    pl_inbox_free(io->inbox);
    free(io->outbox.bytes);
    free(io->members);
    free(io);
    errno = saved;
}

int plait_io_fd(const plait_io *io)
{
    return io ? io->merged_fd : -1;
}

uint16_t plait_io_udp_port(const plait_io *io)
{
    return io ? io->sockets[PL_UDP].udp_port : 0;
}

plait_error plait_io_get_status(const plait_io *io, plait_io_status *status)
{
    if (!io || !status)
        return PLAIT_ERR_ARGUMENT;
    plait_io_status ours = io->status;
    ours.struct_size = status->struct_size;
    ours.features = io->sockets[plait_io_udp_port(io) ? PL_UDP : PL_RAW_IPV4].features;
    memcpy(status, &ours, shared_size(status, sizeof ours));
    return PLAIT_OK;
}
