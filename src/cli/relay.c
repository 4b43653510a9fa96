#include "relay.h"

#include "console.h"

#include <errno.h>
#include <netinet/in.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

enum { PACKETS_PER_TURN = 256, QUEUE_BYTES = 4 << 20 };

typedef struct datagram {
    struct sockaddr_in name;
    struct iovec payload;
    struct msghdr header;
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(struct in_pktinfo))];
    uint8_t bytes[UINT16_MAX];
} datagram;

bool relay_open(relay *r)
{
    const int on = 1;
    const int queue = QUEUE_BYTES;
    struct sockaddr_in name = {.sin_family = AF_INET};
    socklen_t size = sizeof name;
    *r = (relay){.fd = socket(AF_INET, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0)};
    if (r->fd < 0 || setsockopt(r->fd, IPPROTO_IP, IP_PKTINFO, &on, sizeof on) != 0 ||
        setsockopt(r->fd, SOL_SOCKET, SO_RCVBUF, &queue, sizeof queue) != 0 ||
        bind(r->fd, (struct sockaddr *)&name, size) != 0 ||
        getsockname(r->fd, (struct sockaddr *)&name, &size) != 0)
        return complain("cannot open a UDP socket: %s", strerror(errno));
    r->port = ntohs(name.sin_port);
    return true;
}

void relay_close(relay *r)
{
    if (r->fd >= 0)
        close(r->fd);
}

void relay_cut(relay *r, const plait_address *address)
{
    if (r->cut_count < RELAY_MAX_CUTS)
        r->cuts[r->cut_count++] = *address;
}

static bool is_reachable(const relay *r, struct in_addr address)
{
    for (size_t i = 0; i < r->cut_count; i++) {
        if (memcmp(r->cuts[i].ip, &address, sizeof address) == 0)
            return false;
    }
    return ntohl(address.s_addr) >> 24 == IN_LOOPBACKNET;
}

static bool receive(const relay *r, datagram *d)
{
    d->payload = (struct iovec){d->bytes, sizeof d->bytes};
    d->header = (struct msghdr){
        .msg_name = &d->name,
        .msg_namelen = sizeof d->name,
        .msg_iov = &d->payload,
        .msg_iovlen = 1,
        .msg_control = d->control,
        .msg_controllen = sizeof d->control,
    };
    ssize_t size = recvmsg(r->fd, &d->header, 0);
    d->payload.iov_len = size > 0 ? (size_t)size : 0;
    return size >= 0;
}

static void pass_on(relay *r, datagram *d)
{
    struct cmsghdr *control = CMSG_FIRSTHDR(&d->header);
    uint16_t from = ntohs(d->name.sin_port);
    if (!control || (from != r->ends[0] && from != r->ends[1]))
        return;
    struct in_pktinfo info;
    memcpy(&info, CMSG_DATA(control), sizeof info);
    struct in_addr source = d->name.sin_addr;
    if (!is_reachable(r, source) || !is_reachable(r, info.ipi_addr)) {
        r->dropped++;
        return;
    }
    d->name.sin_addr = info.ipi_addr;
    d->name.sin_port = htons(r->ends[from == r->ends[0]]);
    info = (struct in_pktinfo){.ipi_spec_dst = source};
    memcpy(CMSG_DATA(control), &info, sizeof info);
    if (sendmsg(r->fd, &d->header, 0) < 0)
        r->dropped++;
}

void relay_forward(relay *r)
{
    datagram d;
    for (int i = 0; i < PACKETS_PER_TURN && receive(r, &d); i++)
        pass_on(r, &d);
}
