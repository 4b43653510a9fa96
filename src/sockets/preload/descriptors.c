/* Tells our descriptors from all others.
 *
 * A descriptor's own socket name settles it. To spare other descriptors that system call, each
 * number that has ever held one of ours is marked. Marks are never cleared, so no way of closing a
 * descriptor, and no vfork() child, can make them wrong. */
#include "preload.h"

#include <dirent.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdlib.h>

enum { MARKED_FDS = 1 << 20, SCAN_WITHOUT_PROC = 1024 };

static atomic_uint marks[MARKED_FDS / 32];

socklen_t runner_address(const struct sockaddr_un **address)
{
    static struct sockaddr_un runner = {.sun_family = AF_UNIX};
    static atomic_uint size;
    const char *name = size ? NULL : getenv(RUNNER_VARIABLE);
    if (name && strlen(name) < sizeof runner.sun_path - 1) {
        memcpy(runner.sun_path + 1, name, strlen(name));
        size = (socklen_t)(offsetof(struct sockaddr_un, sun_path) + 1 + strlen(name));
    }
    *address = &runner;
    return size;
}

void mark(int fd)
{
    if (fd >= 0 && fd < MARKED_FDS)
        atomic_fetch_or(&marks[fd / 32], 1U << (fd % 32));
}

bool marked(int fd)
{
    return fd >= MARKED_FDS || (fd >= 0 && marks[fd / 32] >> (fd % 32) & 1);
}

static uint64_t read_number(int fd)
{
    const struct sockaddr_un *runner;
    socklen_t prefix = runner_address(&runner);
    char name[sizeof *runner];
    socklen_t size = sizeof name;
    int saved = errno;
    int failed = libc()->getsockname(fd, (struct sockaddr *)name, &size);
    errno = saved;
    if (failed || !prefix || size <= prefix || size > sizeof name ||
        memcmp(name, runner, prefix) != 0 || name[prefix] != '/')
        return 0;
    uint64_t number = 0;
    for (socklen_t i = prefix + 1; i < size; i++)
        number = number * 10 + (uint64_t)(name[i] - '0');
    return number;
}

uint64_t sctp_number(int fd)
{
    return marked(fd) ? read_number(fd) : 0;
}

static void mark_if_ours(int fd)
{
    if (read_number(fd))
        mark(fd);
}

void mark_received(const struct msghdr *message)
{
    struct msghdr copy = *message;
    for (struct cmsghdr *c = copy.msg_control ? CMSG_FIRSTHDR(&copy) : NULL; c;
         c = CMSG_NXTHDR(&copy, c)) {
        if (c->cmsg_level != SOL_SOCKET || c->cmsg_type != SCM_RIGHTS)
            continue;
        for (size_t at = 0; CMSG_LEN(at + sizeof(int)) <= c->cmsg_len; at += sizeof(int)) {
            int fd;
            memcpy(&fd, CMSG_DATA(c) + at, sizeof fd);
            mark_if_ours(fd);
        }
    }
}

static void mark_inherited(void)
{
    DIR *directory = opendir("/proc/self/fd");
    if (!directory) {
        for (int fd = 0; fd < SCAN_WITHOUT_PROC; fd++)
            mark_if_ours(fd);
        return;
    }
    for (struct dirent *entry; (entry = readdir(directory));)
        if (entry->d_name[0] != '.')
            mark_if_ours((int)strtol(entry->d_name, NULL, 10));
    closedir(directory);
}

__attribute__((constructor)) static void start(void)
{
    int saved = errno;
    mark_inherited();
    replace_standard_streams();
    errno = saved;
}

static int copied(int from, int to)
{
    if (to >= 0 && is_sctp(from))
        mark(to);
    return to;
}

EXPORT int dup(int fd)
{
    return copied(fd, libc()->dup(fd));
}

EXPORT int dup2(int fd, int to)
{
    return copied(fd, libc()->dup2(fd, to));
}

EXPORT int dup3(int fd, int to, int flags)
{
    return copied(fd, libc()->dup3(fd, to, flags));
}

static int control(int (*next)(int, int, ...), int fd, int command, va_list arguments)
{
    int result = next(fd, command, va_arg(arguments, void *));
    return command == F_DUPFD || command == F_DUPFD_CLOEXEC ? copied(fd, result) : result;
}

EXPORT int fcntl(int fd, int command, ...)
{
    va_list arguments;
    va_start(arguments, command);
    int result = control(libc()->fcntl, fd, command, arguments);
    va_end(arguments);
    return result;
}

EXPORT int fcntl64(int fd, int command, ...)
{
    va_list arguments;
    va_start(arguments, command);
    int result = control(libc()->fcntl64, fd, command, arguments);
    va_end(arguments);
    return result;
}
