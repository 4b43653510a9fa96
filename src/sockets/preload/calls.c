/* The calls that make, name, connect, tune and close a socket. */
#include "preload.h"

#include <linux/sockios.h>
#include <netinet/in.h>
#include <pthread.h>
#include <stdarg.h>
#include <sys/stat.h>

#include <linux/sctp.h>

enum { SOCKET_FLAGS = SOCK_NONBLOCK | SOCK_CLOEXEC };

int take_name(struct exchange *call, const void *name, socklen_t size)
{
    if (size > MAX_NAME)
        return -EINVAL;
    call->name = name;
    call->request.name_size = size;
    return 0;
}

int give_name(const struct reply_header *reply, void *name, socklen_t *size)
{
    if (!writable(size, sizeof *size))
        return -EFAULT;
    if ((int)*size < 0)
        return -EINVAL;
    size_t copied = *size < reply->name_size ? *size : reply->name_size;
    if (!writable(name, copied))
        return -EFAULT;
    if (copied)
        memcpy(name, reply->name, copied);
    *size = reply->name_size;
    return 0;
}

int adopt(const struct exchange *call, int flags)
{
    if (call->new_fd < 0)
        return -EMFILE;
    mark(call->new_fd);
    if (flags & SOCK_NONBLOCK)
        libc()->fcntl(call->new_fd, F_SETFL, O_NONBLOCK);
    return call->new_fd;
}

/* An association must not leave its old socket if the program has no room for the new one. */
static int check_room(int fd)
{
    int spare = libc()->fcntl(fd, F_DUPFD_CLOEXEC, 0);
    if (spare < 0)
        return -errno;
    int state;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state);
    libc()->close(spare);
    pthread_setcancelstate(state, NULL);
    return 0;
}

static bool asks_for_sctp(int domain, int type, int protocol)
{
    const struct sockaddr_un *runner;
    if ((domain != AF_INET && domain != AF_INET6) || !runner_address(&runner))
        return false;
    if (type == SOCK_SEQPACKET)
        return protocol == IPPROTO_SCTP || protocol == 0;
    return type == SOCK_STREAM && protocol == IPPROTO_SCTP;
}

EXPORT int socket(int domain, int type, int protocol)
{
    int style = type & ~SOCKET_FLAGS;
    if (!asks_for_sctp(domain, style, protocol))
        return libc()->socket(domain, type, protocol);
    struct exchange call = {.request = {.call = CALL_SOCKET, .args = {domain, style}},
                            .close_on_exec = type & SOCK_CLOEXEC};
    int result = exchange(-1, &call);
    return finish(result < 0 ? result : adopt(&call, type));
}

EXPORT int socketpair(int domain, int type, int protocol, int ends[2])
{
    if (asks_for_sctp(domain, type & ~SOCKET_FLAGS, protocol))
        return finish(-EOPNOTSUPP);
    return libc()->socketpair(domain, type, protocol, ends);
}

/* The runner sees the last descriptor close by itself. Asking it makes sure that it has, so that
 * the port is free when close() returns, and lets SO_LINGER wait. */
EXPORT int close(int fd)
{
    struct stat status;
    if (!is_sctp(fd) || fstat(fd, &status))
        return libc()->close(fd);
    int result = libc()->close(fd);
    uint64_t inode = status.st_ino;
    simple_call(-1, CALL_CLOSED, (int)(uint32_t)(inode >> 32), (int)(uint32_t)inode);
    return result;
}

static int call_with_name(int fd, enum call which, const void *name, socklen_t size)
{
    struct exchange call = {.request.call = which};
    int error = take_name(&call, name, size);
    return finish(error ? error : exchange(fd, &call));
}

EXPORT int bind(int fd, __CONST_SOCKADDR_ARG name, socklen_t size)
{
    if (!is_sctp(fd))
        return libc()->bind(fd, name, size);
    return call_with_name(fd, CALL_BIND, name.__sockaddr__, size);
}

EXPORT int connect(int fd, __CONST_SOCKADDR_ARG name, socklen_t size)
{
    if (!is_sctp(fd))
        return libc()->connect(fd, name, size);
    return call_with_name(fd, CALL_CONNECT, name.__sockaddr__, size);
}

EXPORT int listen(int fd, int backlog)
{
    if (!is_sctp(fd))
        return libc()->listen(fd, backlog);
    return finish(simple_call(fd, CALL_LISTEN, backlog, 0));
}

EXPORT int shutdown(int fd, int how)
{
    if (!is_sctp(fd))
        return libc()->shutdown(fd, how);
    return finish(simple_call(fd, CALL_SHUTDOWN, how, 0));
}

static int accept_sctp(int fd, void *name, socklen_t *size, int flags)
{
    pthread_testcancel();
    if (flags & ~SOCKET_FLAGS)
        return -EINVAL;
    struct exchange call = {.request.call = CALL_ACCEPT, .close_on_exec = flags & SOCK_CLOEXEC};
    int result = check_room(fd);
    if (result == 0)
        result = exchange(fd, &call);
    if (result >= 0)
        result = adopt(&call, flags);
    int error = result >= 0 && name ? give_name(&call.reply, name, size) : 0;
    if (error)
        close(result);
    return error ? error : result;
}

EXPORT int accept(int fd, __SOCKADDR_ARG name, socklen_t *size)
{
    if (!is_sctp(fd))
        return libc()->accept(fd, name, size);
    return finish(accept_sctp(fd, name.__sockaddr__, size, 0));
}

EXPORT int accept4(int fd, __SOCKADDR_ARG name, socklen_t *size, int flags)
{
    if (!is_sctp(fd))
        return libc()->accept4(fd, name, size, flags);
    return finish(accept_sctp(fd, name.__sockaddr__, size, flags));
}

static int get_name(int fd, bool peer, void *name, socklen_t *size)
{
    struct exchange call = {.request = {.call = CALL_GET_NAME, .args = {peer}}};
    int result = exchange(fd, &call);
    return finish(result < 0 ? result : give_name(&call.reply, name, size));
}

EXPORT int getsockname(int fd, __SOCKADDR_ARG name, socklen_t *size)
{
    if (!is_sctp(fd))
        return libc()->getsockname(fd, name, size);
    return get_name(fd, false, name.__sockaddr__, size);
}

EXPORT int getpeername(int fd, __SOCKADDR_ARG name, socklen_t *size)
{
    if (!is_sctp(fd))
        return libc()->getpeername(fd, name, size);
    return get_name(fd, true, name.__sockaddr__, size);
}

static size_t at_most(size_t size, size_t limit)
{
    return size < limit ? size : limit;
}

/* Programs overstate the length of an option's buffer, and Linux minds only if it needs the bytes.
 * So these two send what is readable, and the runner decides on EFAULT. */
EXPORT int setsockopt(int fd, int level, int option, const void *value, socklen_t size)
{
    if (!is_sctp(fd))
        return libc()->setsockopt(fd, level, option, value, size);
    if ((int)size < 0)
        return finish(-EINVAL);
    struct iovec data = {(void *)value, readable_prefix(value, at_most(size, MAX_OPTION))};
    struct exchange call = {.request = {.call = CALL_SET, .args = {level, option}, .length = size},
                            .out = &data,
                            .out_count = 1};
    call.request.data_size = (uint32_t)data.iov_len;
    return finish(exchange(fd, &call));
}

/* The one option whose value holds a pointer: the addresses are sent in its place. */
static int find_connectx_addresses(struct iovec *data)
{
    struct sctp_getaddrs_old list;
    if (data->iov_len < sizeof list)
        return -EFAULT;
    memcpy(&list, data->iov_base, sizeof list);
    if (list.addr_num < 0 || list.addr_num > MAX_OPTION)
        return -ENOMEM;
    *data = (struct iovec){list.addrs, (size_t)list.addr_num};
    return 0;
}

/* Gives the flags of the socket that the option makes. */
static int peel_off_flags(int option, struct iovec value)
{
    sctp_peeloff_flags_arg_t argument = {0};
    if (option == SCTP_SOCKOPT_PEELOFF_FLAGS && value.iov_len >= sizeof argument)
        memcpy(&argument, value.iov_base, sizeof argument);
    return (int)argument.flags;
}

static int get_option(int fd, int level, int option, void *value, socklen_t *size)
{
    if (!writable(size, sizeof *size))
        return -EFAULT;
    if ((int)*size < 0)
        return -EINVAL;
    struct iovec room = {value, *size};
    struct iovec data = {value, readable_prefix(value, at_most(*size, MAX_OPTION_INPUT))};
    bool sctp = level == IPPROTO_SCTP;
    bool peels = sctp && (option == SCTP_SOCKOPT_PEELOFF || option == SCTP_SOCKOPT_PEELOFF_FLAGS);
    int flags = peels ? peel_off_flags(option, data) : 0;
    int result = peels ? check_room(fd) : 0;
    if (sctp && option == SCTP_SOCKOPT_CONNECTX3 && *size >= sizeof(struct sctp_getaddrs_old))
        result = find_connectx_addresses(&data);
    if (result)
        return result;

    struct exchange call = {.request = {.call = CALL_GET, .args = {level, option}, .length = *size},
                            .out = &data,
                            .out_count = 1,
                            .in = &room,
                            .in_count = 1,
                            .close_on_exec = flags & SOCK_CLOEXEC};
    call.request.data_size = (uint32_t)data.iov_len;
    result = exchange(fd, &call);
    if (result >= 0 || result == -EINPROGRESS)
        *size = call.reply.length;
    if (result < 0 || !peels)
        return result;
    int peeled = adopt(&call, flags);
    if (peeled >= 0)
        memcpy((char *)value + offsetof(sctp_peeloff_arg_t, sd), &peeled, sizeof peeled);
    return peeled;
}

EXPORT int getsockopt(int fd, int level, int option, void *value, socklen_t *size)
{
    if (!is_sctp(fd))
        return libc()->getsockopt(fd, level, option, value, size);
    return finish(get_option(fd, level, option, value, size));
}

static int next_size(int fd, int *size)
{
    int result = simple_call(fd, CALL_NEXT_SIZE, 0, 0);
    if (result < 0)
        return result;
    if (!writable(size, sizeof *size))
        return -EFAULT;
    *size = result;
    return 0;
}

/* Any Internet socket answers questions about interfaces and routes. */
static int interface_control(unsigned long request, void *argument)
{
    int fd = libc()->socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -errno;
    int result = libc()->ioctl(fd, request, argument) < 0 ? -errno : 0;
    libc()->close(fd);
    return result;
}

EXPORT int ioctl(int fd, unsigned long request, ...)
{
    va_list arguments;
    va_start(arguments, request);
    void *argument = va_arg(arguments, void *);
    va_end(arguments);
    if (!is_sctp(fd))
        return libc()->ioctl(fd, request, argument);
    if (request == SIOCINQ)
        return finish(next_size(fd, argument));
    if (request == SIOCOUTQ || request == SIOCATMARK)
        return finish(-ENOTTY);
    if (request >= SIOCADDRT && request < SIOCPROTOPRIVATE)
        return finish(interface_control(request, argument));
    return libc()->ioctl(fd, request, argument);
}

EXPORT int sockatmark(int fd)
{
    return is_sctp(fd) ? finish(-ENOTTY) : libc()->sockatmark(fd);
}
