/* Waiting on Linux: epoll for the caller's loop, and ppoll, which is exact, for our own. */
#define _GNU_SOURCE
#include "system.h"

#include <errno.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/random.h>
#include <time.h>
#include <unistd.h>

void pl_close(int fd)
{
    int saved = errno;
    if (fd >= 0)
        close(fd);
    errno = saved;
}

int pl_poll_merge(const int fds[PL_POLLED])
{
    int merged = epoll_create1(EPOLL_CLOEXEC);
    for (size_t i = 0; merged >= 0 && i < PL_POLLED; i++) {
        struct epoll_event event = {.events = EPOLLIN};
        if (fds[i] >= 0 && epoll_ctl(merged, EPOLL_CTL_ADD, fds[i], &event) != 0) {
            pl_close(merged);
            return -1;
        }
    }
    return merged;
}

bool pl_poll(const int fds[PL_POLLED], plait_time timeout, unsigned ready[PL_POLLED])
{
    struct pollfd polled[PL_POLLED];
    for (size_t i = 0; i < PL_POLLED; i++)
        polled[i] = (struct pollfd){.fd = fds[i], .events = POLLIN};
    struct timespec span = {.tv_sec = (time_t)(timeout / 1000000),
                            .tv_nsec = (long)(timeout % 1000000) * 1000};
    if (ppoll(polled, PL_POLLED, timeout == PLAIT_NEVER ? NULL : &span, NULL) < 0 && errno != EINTR)
        return false;
    for (size_t i = 0; i < PL_POLLED; i++)
        ready[i] = (polled[i].revents & POLLIN ? PL_READABLE : 0U) |
                   (polled[i].revents & POLLERR ? PL_HAS_ERRORS : 0U);
    return true;
}

uint64_t pl_random(void)
{
    uint64_t value;
    /* Early in boot there may be no entropy, and a port is not worth blocking for. */
    if (getrandom(&value, sizeof value, GRND_NONBLOCK) != sizeof value)
        value = plait_io_now() ^ (uint64_t)getpid() << 40;
    return value;
}
