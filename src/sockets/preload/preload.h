/* The library that `plait run` preloads. It knows no SCTP: it tells our descriptors from others,
 * checks the caller's pointers and passes the call to the runner.
 *
 * The wrappers may run in a signal handler or a vfork() child, so they take no lock and allocate
 * nothing (epoll and stdio aside). Functions that return a number give minus errno on failure. */
#ifndef PLAIT_SOCKETS_PRELOAD_H
#define PLAIT_SOCKETS_PRELOAD_H

#include "../protocol.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <spawn.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdio.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/sendfile.h>
#include <sys/socket.h>
#include <sys/uio.h>
#include <sys/un.h>
#include <unistd.h>

#define EXPORT __attribute__((visibility("default")))

/* ---- libc.c: the functions that ours stand in front of ---- */

/* The C library declares it only for fortified programs. */
int __vdprintf_chk(int fd, int level, const char *format, va_list arguments);

/* clang-format off */
#define LIBC_FUNCTIONS(X) \
    X(socket) X(socketpair) X(bind) X(listen) X(accept) X(accept4) X(connect) X(shutdown) X(close) \
    X(getsockname) X(getpeername) X(getsockopt) X(setsockopt) X(ioctl) X(sockatmark) \
    X(dup) X(dup2) X(dup3) X(fcntl) X(fcntl64) \
    X(read) X(readv) X(preadv2) X(preadv64v2) X(recv) X(recvfrom) X(recvmsg) X(recvmmsg) \
    X(write) X(writev) X(pwritev2) X(pwritev64v2) X(send) X(sendto) X(sendmsg) X(sendmmsg) \
    X(poll) X(ppoll) X(epoll_ctl) X(epoll_wait) X(epoll_pwait) X(epoll_pwait2) \
    X(splice) X(sendfile) X(sendfile64) X(fdopen) X(__vdprintf_chk) \
    X(execve) X(execvpe) X(fexecve) X(posix_spawn) X(posix_spawnp)
/* clang-format on */

struct libc {
#define DECLARE(name) __typeof__(name) *name; /* NOLINT(bugprone-macro-parentheses) */
    LIBC_FUNCTIONS(DECLARE)
#undef DECLARE
};

const struct libc *libc(void);

/* Turns a result of ours into the C library's convention. */
int finish(int result);

/* ---- memory.c: EFAULT instead of a crash ---- */

size_t readable_prefix(const void *memory, size_t size);
bool readable(const void *memory, size_t size);
bool writable(void *memory, size_t size);

/* ---- descriptors.c ---- */

/* The runner's address; its size is 0 outside `plait run`. */
socklen_t runner_address(const struct sockaddr_un **address);

/* Notes that `fd` may be an SCTP socket from now on. */
void mark(int fd);
void mark_received(const struct msghdr *message);
bool marked(int fd);

/* The socket's number, or 0 if `fd` is not ours. Costs nothing unless `fd` is marked. */
uint64_t sctp_number(int fd);

static inline bool is_sctp(int fd)
{
    return sctp_number(fd) != 0;
}

/* ---- channel.c ---- */

struct exchange {
    struct request_header request;
    const void *name, *control;
    const struct iovec *out, *in; /* the request's data, and room for the reply's */
    size_t out_count, in_count;
    bool close_on_exec; /* for `new_fd` */
    int new_fd;         /* attached to the reply, or -1 */
    struct reply_header reply;
};

/* Makes the call on socket `fd` (-1: none), and waits if the runner says so. Keeps errno. */
int exchange(int fd, struct exchange *call);
int simple_call(int fd, enum call call, int first, int second);

/* ---- calls.c ---- */

int take_name(struct exchange *call, const void *name, socklen_t size);
int give_name(const struct reply_header *reply, void *name, socklen_t *size);

/* Hands the reply's new socket to the program. */
int adopt(const struct exchange *call, int flags);

/* ---- streams.c ---- */

void replace_standard_streams(void);

#endif
