/* Receiving on Linux: recvmmsg with its control data, and the socket's error queue. */
#define _GNU_SOURCE
#include "address.h"
#include "system.h"

#include <errno.h>
#include <netinet/icmp6.h>
#include <netinet/ip_icmp.h>
#include <netinet/udp.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include <linux/errqueue.h>

/* Any datagram or GRO run fits. The odd size keeps small packets out of each other's cache sets,
 * and only the pages that packets reach are ever backed by memory. */
enum { SLOT_SIZE = 65536 + 1600, CONTROL_SIZE = 256, CACHE_LINE = 64 };

typedef struct slot {
    pl_sockaddr name;
    struct iovec data;
    _Alignas(struct cmsghdr) uint8_t control[CONTROL_SIZE];
} slot;

struct pl_inbox {
    struct mmsghdr messages[PL_INBOX_SLOTS];
    slot slots[PL_INBOX_SLOTS];
    size_t used; /* the messages whose lengths the kernel has overwritten */
    _Alignas(CACHE_LINE) uint8_t bytes[PL_INBOX_SLOTS][SLOT_SIZE];
};

/* What the control data says. */
typedef struct notes {
    plait_address local;
    uint32_t interface;
    size_t segment_size;
    uint8_t ecn;
    struct sock_extended_err error;
} notes;

static struct msghdr message_for(slot *space)
{
    return (struct msghdr){.msg_name = &space->name,
                           .msg_namelen = sizeof space->name,
                           .msg_iov = &space->data,
                           .msg_iovlen = 1,
                           .msg_control = space->control,
                           .msg_controllen = sizeof space->control};
}

pl_inbox *pl_inbox_new(void)
{
    pl_inbox *inbox = aligned_alloc(CACHE_LINE, sizeof *inbox);
    if (!inbox)
        return NULL;
    for (size_t i = 0; i < PL_INBOX_SLOTS; i++)
        inbox->slots[i].data = (struct iovec){.iov_base = inbox->bytes[i], .iov_len = SLOT_SIZE};
    inbox->used = PL_INBOX_SLOTS;
    return inbox;
}

void pl_inbox_free(pl_inbox *inbox)
{
    free(inbox);
}

static int receive(pl_inbox *inbox, pl_socket *sock, size_t limit, bool nap)
{
    if (limit > 1 && sock->features & PLAIT_IO_MMSG) {
        int count = recvmmsg(sock->fd, inbox->messages, (unsigned)limit,
                             nap ? MSG_WAITFORONE : MSG_DONTWAIT, NULL);
        if (count >= 0 || errno != ENOSYS)
            return count;
        sock->features &= ~(uint32_t)PLAIT_IO_MMSG;
    }
    ssize_t size = recvmsg(sock->fd, &inbox->messages[0].msg_hdr, nap ? 0 : MSG_DONTWAIT);
    inbox->messages[0].msg_len = (unsigned)size;
    return size < 0 ? -1 : 1;
}

int pl_inbox_fill(pl_inbox *inbox, pl_socket *sock, size_t limit, bool nap)
{
    for (size_t i = 0; i < inbox->used; i++)
        inbox->messages[i].msg_hdr = message_for(&inbox->slots[i]);
    int count = receive(inbox, sock, limit, nap);
    inbox->used = count > 0 ? (size_t)count : 0;
    return count;
}

static bool take(const struct cmsghdr *item, int type, void *value, size_t size)
{
    if (item->cmsg_type != type || item->cmsg_len < CMSG_LEN(size))
        return false;
    memcpy(value, CMSG_DATA(item), size);
    return true;
}

static void note_ipv4(const struct cmsghdr *item, notes *out)
{
    struct in_pktinfo info;
    uint8_t marks;
    if (take(item, IP_PKTINFO, &info, sizeof info)) {
        pl_ip_set_v4(&out->local, &info.ipi_addr);
        out->interface = (uint32_t)info.ipi_ifindex;
    } else if (take(item, IP_TOS, &marks, sizeof marks)) {
        out->ecn = marks & 3;
    } else {
        take(item, IP_RECVERR, &out->error, sizeof out->error);
    }
}

static void note_ipv6(const struct cmsghdr *item, notes *out)
{
    struct in6_pktinfo info;
    int marks;
    if (take(item, IPV6_PKTINFO, &info, sizeof info)) {
        pl_ip_set_v6(&out->local, &info.ipi6_addr, info.ipi6_ifindex);
        out->interface = info.ipi6_ifindex;
    } else if (take(item, IPV6_TCLASS, &marks, sizeof marks)) {
        out->ecn = (uint8_t)(marks & 3);
    } else {
        take(item, IPV6_RECVERR, &out->error, sizeof out->error);
    }
}

static void read_notes(struct msghdr *message, notes *out)
{
    *out = (notes){0};
    for (struct cmsghdr *item = CMSG_FIRSTHDR(message); item; item = CMSG_NXTHDR(message, item)) {
        int size;
        if (item->cmsg_level == IPPROTO_IP)
            note_ipv4(item, out);
        else if (item->cmsg_level == IPPROTO_IPV6)
            note_ipv6(item, out);
        else if (item->cmsg_level == IPPROTO_UDP && take(item, UDP_GRO, &size, sizeof size))
            out->segment_size = (size_t)size;
    }
}

static void read_remote(const pl_socket *sock, const slot *space, plait_address *remote)
{
    pl_ip_from_sockaddr(&space->name, remote);
    if (!sock->udp_port)
        remote->udp_port = 0;
}

static bool skip_ipv4_header(plait_packet *packet)
{
    const uint8_t *header = packet->data;
    if (packet->size == 0)
        return false;
    size_t size = (size_t)(header[0] & 0x0f) * 4;
    if (size > packet->size)
        return false;
    packet->data = header + size;
    packet->size -= size;
    return true;
}

bool pl_inbox_packet(pl_inbox *inbox, const pl_socket *sock, size_t index, plait_packet *packet,
                     uint32_t *interface)
{
    struct mmsghdr *message = &inbox->messages[index];
    /* Without all of the control data, a GRO run would pass for one packet. */
    if (message->msg_hdr.msg_flags & (MSG_TRUNC | MSG_CTRUNC))
        return false;
    notes noted;
    read_notes(&message->msg_hdr, &noted);
    *packet = (plait_packet){.ecn = noted.ecn,
                             .data = inbox->bytes[index],
                             .size = message->msg_len,
                             .segment_size = noted.segment_size,
                             .destination = noted.local};
    packet->destination.udp_port = sock->udp_port;
    *interface = noted.interface;
    read_remote(sock, &inbox->slots[index], &packet->source);
    return sock->udp_port || sock->domain == AF_INET6 || skip_ipv4_header(packet);
}

/* RFC 9260 section 10, rules ICMP1 to ICMP4. Over UDP, a closed port stands for a host without SCTP
 * (RFC 6951 section 5.5). */
static bool classify_icmp(const struct sock_extended_err *error, bool udp, plait_icmp *kind)
{
    if (error->ee_code == ICMP_FRAG_NEEDED)
        *kind = PLAIT_ICMP_TOO_BIG;
    else if (error->ee_code == ICMP_PROT_UNREACH || (udp && error->ee_code == ICMP_PORT_UNREACH))
        *kind = PLAIT_ICMP_NO_SCTP;
    else
        *kind = PLAIT_ICMP_UNREACHABLE;
    return error->ee_type == ICMP_DEST_UNREACH;
}

static bool classify_icmp6(const struct sock_extended_err *error, bool udp, plait_icmp *kind)
{
    switch (error->ee_type) {
    case ICMP6_PACKET_TOO_BIG:
        *kind = PLAIT_ICMP_TOO_BIG;
        return true;
    case ICMP6_PARAM_PROB:
        *kind = PLAIT_ICMP_NO_SCTP;
        return error->ee_code == ICMP6_PARAMPROB_NEXTHEADER;
    case ICMP6_DST_UNREACH:
        *kind = udp && error->ee_code == ICMP6_DST_UNREACH_NOPORT ? PLAIT_ICMP_NO_SCTP
                                                                  : PLAIT_ICMP_UNREACHABLE;
        return true;
    default:
        return false;
    }
}

/* An error of local origin quotes nothing. The send that caused it has failed too, and is handled
 * there. */
static bool classify(const struct sock_extended_err *error, bool udp, plait_icmp *kind)
{
    if (error->ee_origin == SO_EE_ORIGIN_ICMP)
        return classify_icmp(error, udp, kind);
    return error->ee_origin == SO_EE_ORIGIN_ICMP6 && classify_icmp6(error, udp, kind);
}

bool pl_socket_next_error(const pl_socket *sock, pl_socket_error *error)
{
    slot space = {.data = {.iov_base = error->quote, .iov_len = sizeof error->quote}};
    struct msghdr message = message_for(&space);
    ssize_t size = recvmsg(sock->fd, &message, MSG_ERRQUEUE | MSG_DONTWAIT);
    if (size < 0)
        return false;
    notes noted;
    read_notes(&message, &noted);
    error->relevant = classify(&noted.error, sock->udp_port != 0, &error->kind);
    if (!error->relevant)
        return true;
    /* The error was addressed to the source of the packet that it quotes. */
    error->number = (int)noted.error.ee_errno;
    error->mtu = noted.error.ee_info;
    error->quoted =
        (plait_packet){.data = error->quote, .size = (size_t)size, .source = noted.local};
    error->quoted.source.udp_port = sock->udp_port;
    read_remote(sock, &space, &error->quoted.destination);
    return true;
}
