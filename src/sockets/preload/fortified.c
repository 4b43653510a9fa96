/* What programs built with _FORTIFY_SOURCE call. glibc's own would bypass our wrappers. */
#include "preload.h"

_Noreturn void __chk_fail(void);

ssize_t __read_chk(int fd, void *data, size_t size, size_t room);
ssize_t __recv_chk(int fd, void *data, size_t size, size_t room, int flags);
ssize_t __recvfrom_chk(int fd, void *data, size_t size, size_t room, int flags,
                       struct sockaddr *name, socklen_t *name_size);
int __poll_chk(struct pollfd *fds, nfds_t count, int timeout, size_t room);
int __ppoll_chk(struct pollfd *fds, nfds_t count, const struct timespec *timeout,
                const sigset_t *signals, size_t room);

static void check(size_t size, size_t room)
{
    if (size > room)
        __chk_fail();
}

EXPORT ssize_t __read_chk(int fd, void *data, size_t size, size_t room)
{
    check(size, room);
    return read(fd, data, size);
}

EXPORT ssize_t __recv_chk(int fd, void *data, size_t size, size_t room, int flags)
{
    check(size, room);
    return recv(fd, data, size, flags);
}

EXPORT ssize_t __recvfrom_chk(int fd, void *data, size_t size, size_t room, int flags,
                              struct sockaddr *name, socklen_t *name_size)
{
    check(size, room);
    return recvfrom(fd, data, size, flags, name, name_size);
}

EXPORT int __poll_chk(struct pollfd *fds, nfds_t count, int timeout, size_t room)
{
    check(count, room / sizeof *fds);
    return poll(fds, count, timeout);
}

EXPORT int __ppoll_chk(struct pollfd *fds, nfds_t count, const struct timespec *timeout,
                       const sigset_t *signals, size_t room)
{
    check(count, room / sizeof *fds);
    return ppoll(fds, count, timeout, signals);
}
