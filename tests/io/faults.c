/* System calls that fail on demand. The linker's --wrap puts these in front of the real ones. */
#include "fixture.h"

#include <netinet/in.h>
#include <netinet/udp.h>

#define WRAPPED(name) __typeof__(name) __real_##name, __wrap_##name

WRAPPED(socket);
WRAPPED(setsockopt);
WRAPPED(sendmsg);
WRAPPED(sendmmsg);
WRAPPED(recvmsg);
WRAPPED(recvmmsg);

enum { FLOW_INFO = 11 };

struct faults faults;

static bool strikes(fault *planned)
{
    if (!planned->every || ++planned->calls % planned->every)
        return false;
    planned->hits++;
    errno = planned->error;
    return true;
}

int __wrap_socket(int domain, int type, int protocol)
{
    if (faults.no_ipv6 && domain == AF_INET6) {
        errno = EAFNOSUPPORT;
        return -1;
    }
    return __real_socket(domain, type, protocol);
}

int __wrap_setsockopt(int fd, int level, int name, const void *value, socklen_t size)
{
    if (faults.no_udp_options && level == IPPROTO_UDP) {
        errno = ENOPROTOOPT;
        return -1;
    }
    if (faults.send_buffer && level == SOL_SOCKET && (name == SO_SNDBUF || name == SO_SNDBUFFORCE))
        value = &faults.send_buffer;
    return __real_setsockopt(fd, level, name, value, size);
}

static void note_segments(const struct msghdr *message, const struct cmsghdr *item)
{
    uint16_t step;
    memcpy(&step, CMSG_DATA(item), sizeof step);
    size_t size = message->msg_iov[0].iov_len;
    size_t segments = (size + step - 1) / step;
    faults.most_segments = segments > faults.most_segments ? segments : faults.most_segments;
    faults.largest_send = size > faults.largest_send ? size : faults.largest_send;
}

static bool refuses(struct msghdr message)
{
    for (struct cmsghdr *item = CMSG_FIRSTHDR(&message); item; item = CMSG_NXTHDR(&message, item)) {
        if (item->cmsg_level == IPPROTO_UDP && item->cmsg_type == UDP_SEGMENT) {
            note_segments(&message, item);
            if (strikes(&faults.offloaded_send))
                return true;
        }
        if (item->cmsg_level == IPPROTO_IPV6 && item->cmsg_type == FLOW_INFO &&
            strikes(&faults.labelled_send))
            return true;
    }
    return strikes(&faults.send);
}

ssize_t __wrap_sendmsg(int fd, const struct msghdr *message, int flags)
{
    return refuses(*message) ? -1 : __real_sendmsg(fd, message, flags);
}

/* As in the kernel, an error after the first message only cuts the batch short. */
int __wrap_sendmmsg(int fd, struct mmsghdr *messages, unsigned count, int flags)
{
    faults.mmsg_calls++;
    if (strikes(&faults.mmsg))
        return -1;
    if (faults.batch_limit && count > faults.batch_limit) {
        count = faults.batch_limit;
        faults.short_batches++;
    }
    unsigned taken = 0;
    while (taken < count && !refuses(messages[taken].msg_hdr))
        taken++;
    return taken ? __real_sendmmsg(fd, messages, taken, flags) : -1;
}

static bool spoils(struct msghdr *message, int flags)
{
    if (flags & MSG_ERRQUEUE)
        return false;
    if (strikes(&faults.short_control))
        message->msg_controllen = sizeof(struct cmsghdr);
    return strikes(&faults.receive);
}

ssize_t __wrap_recvmsg(int fd, struct msghdr *message, int flags)
{
    return spoils(message, flags) ? -1 : __real_recvmsg(fd, message, flags);
}

int __wrap_recvmmsg(int fd, struct mmsghdr *messages, unsigned count, int flags,
                    struct timespec *timeout)
{
    faults.mmsg_calls++;
    if (strikes(&faults.mmsg) || spoils(&messages[0].msg_hdr, flags))
        return -1;
    return __real_recvmmsg(fd, messages, count, flags, timeout);
}
