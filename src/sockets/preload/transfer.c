/* The calls that send and receive. All come down to send_message() and receive_message(). */
#include "preload.h"

#include <limits.h>
#include <pthread.h>
#include <signal.h>
#include <time.h>

static int total_size(const struct iovec *parts, size_t count)
{
    size_t total = 0;
    for (size_t i = 0; i < count; i++) {
        if (parts[i].iov_len > SSIZE_MAX)
            return -EINVAL;
        total += parts[i].iov_len < INT_MAX - total ? parts[i].iov_len : INT_MAX - total;
    }
    return (int)total;
}

/* The message itself and its list of buffers must be known to be readable. */
static int send_message(int fd, const struct msghdr *message, int flags)
{
    pthread_testcancel();
    int size = total_size(message->msg_iov, message->msg_iovlen);
    if (size < 0)
        return size;
    if (message->msg_controllen > MAX_CONTROL)
        return -ENOBUFS;
    struct exchange call = {
        .request = {.call = CALL_SEND,
                    .args = {flags, message->msg_name != NULL},
                    .length = (uint32_t)size,
                    .control_size = (uint32_t)message->msg_controllen,
                    .data_size = size > MAX_DATA ? 0 : (uint32_t)size},
        .control = message->msg_control,
        .out = message->msg_iov,
        .out_count = message->msg_iovlen,
    };
    int result = message->msg_name ? take_name(&call, message->msg_name, message->msg_namelen) : 0;
    if (result == 0)
        result = exchange(fd, &call);
    if (result == -EPIPE && !(flags & MSG_NOSIGNAL))
        raise(SIGPIPE);
    return result;
}

static int receive_message(int fd, struct exchange *call, int flags, size_t control_room)
{
    pthread_testcancel();
    int size = total_size(call->in, call->in_count);
    if (size < 0)
        return size;
    int room = control_room < MAX_REPLY_CONTROL ? (int)control_room : MAX_REPLY_CONTROL;
    call->request = (struct request_header){
        .call = CALL_RECEIVE, .args = {flags, room}, .length = (uint32_t)size};
    return exchange(fd, call);
}

static int check_header(const struct msghdr *message)
{
    if (!readable(message, sizeof *message))
        return -EFAULT;
    if (message->msg_name && (int)message->msg_namelen < 0)
        return -EINVAL;
    if (message->msg_iovlen > IOV_MAX)
        return -EMSGSIZE;
    return readable(message->msg_iov, message->msg_iovlen * sizeof(struct iovec)) ? 0 : -EFAULT;
}

/* Returns the total size. */
static int check_vector(const struct iovec *parts, int count)
{
    if (count < 0 || count > IOV_MAX)
        return -EINVAL;
    if (!readable(parts, (size_t)count * sizeof *parts))
        return -EFAULT;
    return total_size(parts, (size_t)count);
}

/* ---- Sending ---- */

static int send_checked(int fd, const struct msghdr *message, int flags)
{
    int error = check_header(message);
    if (error)
        return error;
    struct msghdr copy = *message;
    if (copy.msg_namelen == 0)
        copy.msg_name = NULL;
    if (copy.msg_namelen > MAX_NAME)
        copy.msg_namelen = MAX_NAME;
    return send_message(fd, &copy, flags);
}

static int send_buffer(int fd, const void *data, size_t size, int flags, const void *name,
                       socklen_t name_size)
{
    struct iovec part = {(void *)data, size < INT_MAX ? size : INT_MAX};
    struct msghdr message = {(void *)name, name_size, &part, 1, NULL, 0, 0};
    return finish(send_message(fd, &message, flags));
}

static int send_vector(int fd, const struct iovec *parts, int count, int flags)
{
    int size = check_vector(parts, count);
    struct msghdr message = {.msg_iov = (struct iovec *)parts, .msg_iovlen = (size_t)count};
    return finish(size <= 0 ? size : send_message(fd, &message, flags));
}

static int vector_flags(int flags)
{
    return flags & RWF_NOWAIT ? MSG_DONTWAIT : 0;
}

EXPORT ssize_t write(int fd, const void *data, size_t size)
{
    return is_sctp(fd) ? send_buffer(fd, data, size, 0, NULL, 0) : libc()->write(fd, data, size);
}

EXPORT ssize_t writev(int fd, const struct iovec *parts, int count)
{
    return is_sctp(fd) ? send_vector(fd, parts, count, 0) : libc()->writev(fd, parts, count);
}

EXPORT ssize_t pwritev2(int fd, const struct iovec *parts, int count, off_t offset, int flags)
{
    if (offset != -1 || !is_sctp(fd))
        return libc()->pwritev2(fd, parts, count, offset, flags);
    return send_vector(fd, parts, count, vector_flags(flags));
}

EXPORT ssize_t pwritev64v2(int fd, const struct iovec *parts, int count, off64_t offset, int flags)
{
    if (offset != -1 || !is_sctp(fd))
        return libc()->pwritev64v2(fd, parts, count, offset, flags);
    return send_vector(fd, parts, count, vector_flags(flags));
}

EXPORT ssize_t send(int fd, const void *data, size_t size, int flags)
{
    if (!is_sctp(fd))
        return libc()->send(fd, data, size, flags);
    return send_buffer(fd, data, size, flags, NULL, 0);
}

EXPORT ssize_t sendto(int fd, const void *data, size_t size, int flags, __CONST_SOCKADDR_ARG name,
                      socklen_t name_size)
{
    if (!is_sctp(fd))
        return libc()->sendto(fd, data, size, flags, name, name_size);
    return send_buffer(fd, data, size, flags, name.__sockaddr__, name_size);
}

EXPORT ssize_t sendmsg(int fd, const struct msghdr *message, int flags)
{
    if (!is_sctp(fd))
        return libc()->sendmsg(fd, message, flags);
    return finish(send_checked(fd, message, flags));
}

EXPORT int sendmmsg(int fd, struct mmsghdr *messages, unsigned count, int flags)
{
    if (!is_sctp(fd))
        return libc()->sendmmsg(fd, messages, count, flags);
    int done = 0;
    for (; (unsigned)done < count && done < IOV_MAX; done++) {
        struct mmsghdr *next = &messages[done];
        int size = writable(next, sizeof *next) ? send_checked(fd, &next->msg_hdr, flags) : -EFAULT;
        if (size < 0)
            return done ? done : finish(size);
        next->msg_len = (unsigned)size;
    }
    return done;
}

/* ---- Receiving ---- */

static int receive_checked(int fd, struct msghdr *message, int flags)
{
    int error = check_header(message);
    if (error)
        return error;
    struct exchange call = {.in = message->msg_iov, .in_count = message->msg_iovlen};
    int size =
        receive_message(fd, &call, flags, message->msg_control ? message->msg_controllen : 0);
    if (size < 0)
        return size;
    if (!writable(message, sizeof *message))
        return -EFAULT;
    if (message->msg_name)
        error = give_name(&call.reply, message->msg_name, &message->msg_namelen);
    /* Linux drops control messages that it cannot write, and the call succeeds. */
    size_t control_size = call.reply.control_size;
    message->msg_controllen = writable(message->msg_control, control_size) ? control_size : 0;
    if (message->msg_control && message->msg_controllen)
        memcpy(message->msg_control, call.reply.control, control_size);
    message->msg_flags = (int)call.reply.flags;
    return error ? error : size;
}

static int receive_buffer(int fd, void *data, size_t size, int flags, void *name,
                          socklen_t *name_size)
{
    struct iovec part = {data, size < INT_MAX ? size : INT_MAX};
    struct exchange call = {.in = &part, .in_count = 1};
    int result = receive_message(fd, &call, flags, 0);
    int error = result >= 0 && name ? give_name(&call.reply, name, name_size) : 0;
    return finish(error ? error : result);
}

static int receive_vector(int fd, const struct iovec *parts, int count, int flags)
{
    int size = check_vector(parts, count);
    struct exchange call = {.in = parts, .in_count = (size_t)count};
    return finish(size <= 0 ? size : receive_message(fd, &call, flags, 0));
}

EXPORT ssize_t read(int fd, void *data, size_t size)
{
    if (!is_sctp(fd))
        return libc()->read(fd, data, size);
    return size ? receive_buffer(fd, data, size, 0, NULL, NULL) : 0;
}

EXPORT ssize_t readv(int fd, const struct iovec *parts, int count)
{
    return is_sctp(fd) ? receive_vector(fd, parts, count, 0) : libc()->readv(fd, parts, count);
}

EXPORT ssize_t preadv2(int fd, const struct iovec *parts, int count, off_t offset, int flags)
{
    if (offset != -1 || !is_sctp(fd))
        return libc()->preadv2(fd, parts, count, offset, flags);
    return receive_vector(fd, parts, count, vector_flags(flags));
}

EXPORT ssize_t preadv64v2(int fd, const struct iovec *parts, int count, off64_t offset, int flags)
{
    if (offset != -1 || !is_sctp(fd))
        return libc()->preadv64v2(fd, parts, count, offset, flags);
    return receive_vector(fd, parts, count, vector_flags(flags));
}

EXPORT ssize_t recv(int fd, void *data, size_t size, int flags)
{
    if (!is_sctp(fd))
        return libc()->recv(fd, data, size, flags);
    return receive_buffer(fd, data, size, flags, NULL, NULL);
}

EXPORT ssize_t recvfrom(int fd, void *data, size_t size, int flags, __SOCKADDR_ARG name,
                        socklen_t *name_size)
{
    if (!is_sctp(fd))
        return libc()->recvfrom(fd, data, size, flags, name, name_size);
    return receive_buffer(fd, data, size, flags, name.__sockaddr__, name_size);
}

EXPORT ssize_t recvmsg(int fd, struct msghdr *message, int flags)
{
    if (is_sctp(fd))
        return finish(receive_checked(fd, message, flags));
    ssize_t size = libc()->recvmsg(fd, message, flags);
    if (size >= 0)
        mark_received(message);
    return size;
}

static int64_t nanoseconds(const struct timespec *time)
{
    int64_t seconds = time->tv_sec < INT32_MAX ? time->tv_sec : INT32_MAX;
    return seconds * 1000000000 + time->tv_nsec;
}

/* Takes the time that has passed since `*last` off `*timeout`. False if none is left. */
static bool count_down(struct timespec *timeout, struct timespec *last)
{
    int64_t deadline = nanoseconds(last) + nanoseconds(timeout);
    clock_gettime(CLOCK_MONOTONIC, last);
    int64_t left = deadline > nanoseconds(last) ? deadline - nanoseconds(last) : 0;
    *timeout = (struct timespec){left / 1000000000, left % 1000000000};
    return left > 0;
}

/* As in Linux, the time-out is looked at only between messages. */
static int receive_many(int fd, struct mmsghdr *messages, unsigned count, int flags,
                        struct timespec *timeout)
{
    if (timeout && !writable(timeout, sizeof *timeout))
        return -EFAULT;
    if (timeout && (timeout->tv_sec < 0 || timeout->tv_nsec < 0 || timeout->tv_nsec > 999999999))
        return -EINVAL;
    struct timespec last;
    clock_gettime(CLOCK_MONOTONIC, &last);
    int done = 0;
    while ((unsigned)done < count) {
        struct mmsghdr *next = &messages[done];
        /* A pending error must wait for the next call, so later messages do not collect it. */
        if (done && simple_call(fd, CALL_POLL, 0, 0) & POLLERR &&
            simple_call(fd, CALL_NEXT_SIZE, 0, 0) <= 0)
            break;
        int size = receive_checked(fd, &next->msg_hdr, flags & ~MSG_WAITFORONE);
        if (size < 0)
            return done ? done : size;
        next->msg_len = (unsigned)size;
        done++;
        if (flags & MSG_WAITFORONE)
            flags |= MSG_DONTWAIT;
        if (timeout && !count_down(timeout, &last))
            break;
    }
    return done;
}

EXPORT int recvmmsg(int fd, struct mmsghdr *messages, unsigned count, int flags,
                    struct timespec *timeout)
{
    if (is_sctp(fd))
        return finish(receive_many(fd, messages, count, flags, timeout));
    int done = libc()->recvmmsg(fd, messages, count, flags, timeout);
    for (int i = 0; i < done; i++)
        mark_received(&messages[i].msg_hdr);
    return done;
}
