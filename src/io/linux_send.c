/* Sending on Linux: sendmmsg, with the source, the marks and the segment size as control data. */
#define _GNU_SOURCE
#include "address.h"
#include "system.h"

#include <errno.h>
#include <netinet/udp.h>
#include <poll.h>
#include <string.h>

/* IPV6_FLOWINFO, from <linux/in6.h>, which clashes with the C library's header. */
enum { FLOW_INFO = 11, FLOW_LABEL_MASK = 0xfffff };

typedef struct envelope {
    pl_sockaddr name;
    struct iovec data;
    _Alignas(struct cmsghdr)
        uint8_t control[CMSG_SPACE(sizeof(struct in6_pktinfo)) + 4 * CMSG_SPACE(sizeof(int))];
} envelope;

static void add_control(struct msghdr *message, int level, int type, const void *value, size_t size)
{
    struct cmsghdr *item = (void *)((uint8_t *)message->msg_control + message->msg_controllen);
    memset(item, 0, CMSG_SPACE(size));
    item->cmsg_len = CMSG_LEN(size);
    item->cmsg_level = level;
    item->cmsg_type = type;
    memcpy(CMSG_DATA(item), value, size);
    message->msg_controllen += CMSG_SPACE(size);
}

static void add_ipv4_route(struct msghdr *message, const plait_run *route, int marks)
{
    if (route->source.family == PLAIT_FAMILY_IPV4) {
        struct in_pktinfo info = {0};
        memcpy(&info.ipi_spec_dst, route->source.ip, 4);
        add_control(message, IPPROTO_IP, IP_PKTINFO, &info, sizeof info);
    }
    if (marks)
        add_control(message, IPPROTO_IP, IP_TOS, &marks, sizeof marks);
    if (route->hop_limit)
        add_control(message, IPPROTO_IP, IP_TTL, &(int){route->hop_limit}, sizeof(int));
}

static void add_ipv6_route(struct msghdr *message, const plait_run *route, int marks)
{
    if (route->source.family == PLAIT_FAMILY_IPV6) {
        struct in6_pktinfo info = {.ipi6_ifindex = route->source.scope_id};
        memcpy(&info.ipi6_addr, route->source.ip, 16);
        add_control(message, IPPROTO_IPV6, IPV6_PKTINFO, &info, sizeof info);
    }
    if (marks)
        add_control(message, IPPROTO_IPV6, IPV6_TCLASS, &marks, sizeof marks);
    if (route->hop_limit)
        add_control(message, IPPROTO_IPV6, IPV6_HOPLIMIT, &(int){route->hop_limit}, sizeof(int));
    if (route->flow_label) {
        uint32_t label = htonl(route->flow_label & FLOW_LABEL_MASK);
        add_control(message, IPPROTO_IPV6, FLOW_INFO, &label, sizeof label);
    }
}

static int marks_of(const plait_run *route)
{
    return (route->dscp & 0x3f) << 2 | (route->ecn & 3);
}

/* IPv4 marks in control data would replace the socket's priority with one of their own. */
static bool holds_marks(const pl_socket *sock)
{
    return sock->priority && sock->domain == AF_INET;
}

/* Gives the socket the first datagram's marks, and returns how many in a row have those. */
static size_t take_marks(pl_socket *sock, const pl_datagram *datagrams, size_t count)
{
    int marks = marks_of(datagrams[0].route);
    if (marks != sock->tos) {
        sock->tos = marks;
        setsockopt(sock->fd, IPPROTO_IP, IP_TOS, &marks, sizeof marks);
        setsockopt(sock->fd, SOL_SOCKET, SO_PRIORITY, &sock->priority, sizeof sock->priority);
    }
    size_t alike = 1;
    while (alike < count && marks_of(datagrams[alike].route) == marks)
        alike++;
    return alike;
}

static void address_message(const pl_socket *sock, const pl_datagram *datagram, envelope *space,
                            struct msghdr *message)
{
    const plait_run *route = datagram->route;
    space->data = (struct iovec){.iov_base = (void *)datagram->data, .iov_len = datagram->size};
    *message = (struct msghdr){.msg_name = &space->name,
                               .msg_iov = &space->data,
                               .msg_iovlen = 1,
                               .msg_control = space->control};
    /* A dual-stack UDP socket takes a plain IPv4 destination, and that spares a conversion. */
    message->msg_namelen = pl_ip_to_sockaddr(&route->destination, AF_INET, &space->name);

    int marks = holds_marks(sock) ? 0 : marks_of(route);
    if (route->destination.family == PLAIT_FAMILY_IPV4)
        add_ipv4_route(message, route, marks);
    else
        add_ipv6_route(message, route, marks);
    if (datagram->segment_size) {
        uint16_t size = (uint16_t)datagram->segment_size;
        add_control(message, IPPROTO_UDP, UDP_SEGMENT, &size, sizeof size);
    }
}

static int send_batch(pl_socket *sock, const pl_datagram *datagrams, size_t count)
{
    envelope envelopes[PL_SEND_BATCH];
    struct mmsghdr messages[PL_SEND_BATCH];
    if (holds_marks(sock))
        count = take_marks(sock, datagrams, count);
    address_message(sock, &datagrams[0], &envelopes[0], &messages[0].msg_hdr);
    if (count > 1 && sock->features & PLAIT_IO_MMSG) {
        for (size_t i = 1; i < count; i++)
            address_message(sock, &datagrams[i], &envelopes[i], &messages[i].msg_hdr);
        int sent = sendmmsg(sock->fd, messages, (unsigned)count, MSG_DONTWAIT);
        if (sent >= 0 || errno != ENOSYS)
            return sent;
        sock->features &= ~(uint32_t)PLAIT_IO_MMSG;
    }
    return sendmsg(sock->fd, &messages[0].msg_hdr, MSG_DONTWAIT) < 0 ? -1 : 1;
}

int pl_socket_send(pl_socket *sock, const pl_datagram *datagrams, size_t count)
{
    int sent = send_batch(sock, datagrams, count);
    /* A raw socket has one error for its own full buffer and for a full queue further on. */
    if (sent < 0 && errno == ENOBUFS &&
        poll(&(struct pollfd){.fd = sock->fd, .events = POLLOUT}, 1, 0) == 0)
        errno = EAGAIN;
    return sent;
}
