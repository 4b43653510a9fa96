/* Opening sockets on Linux, and their options. */
#define _GNU_SOURCE
#include "address.h"
#include "system.h"

#include <errno.h>
#include <linux/filter.h>
#include <netinet/udp.h>
#include <sys/time.h>

enum { BUFFER_SIZE = 8 << 20, IPV6_LEAST_MTU = 1280, DISCARD_PORT = 9 };

static bool set_option(const pl_socket *sock, int level, int name, int value)
{
    return setsockopt(sock->fd, level, name, &value, sizeof value) == 0;
}

/* Without CAP_NET_ADMIN the kernel caps these at net.core.rmem_max and wmem_max. */
static void enlarge_buffers(const pl_socket *sock)
{
    if (!set_option(sock, SOL_SOCKET, SO_RCVBUFFORCE, BUFFER_SIZE))
        set_option(sock, SOL_SOCKET, SO_RCVBUF, BUFFER_SIZE);
    if (!set_option(sock, SOL_SOCKET, SO_SNDBUFFORCE, BUFFER_SIZE))
        set_option(sock, SOL_SOCKET, SO_SNDBUF, BUFFER_SIZE);
}

/* The core discovers the path MTU, so the kernel must not enforce its own estimate: "probe" sets
 * Don't Fragment and heeds only the link. IPv6 routers never fragment, so there we do it, to a size
 * that every path carries. */
void pl_socket_allow_fragments(const pl_socket *sock, uint8_t family, bool allow)
{
    if (family == PLAIT_FAMILY_IPV4) {
        set_option(sock, IPPROTO_IP, IP_MTU_DISCOVER, allow ? IP_PMTUDISC_DONT : IP_PMTUDISC_PROBE);
        return;
    }
    set_option(sock, IPPROTO_IPV6, IPV6_MTU_DISCOVER,
               allow ? IPV6_PMTUDISC_DONT : IPV6_PMTUDISC_PROBE);
    set_option(sock, IPPROTO_IPV6, IPV6_MTU, allow ? IPV6_LEAST_MTU : 0);
}

/* SCTP works without ECN and ICMP, but not without knowing where a packet was sent to. */
static bool prepare_ipv4(const pl_socket *sock)
{
    set_option(sock, IPPROTO_IP, IP_RECVTOS, 1);
    set_option(sock, IPPROTO_IP, IP_RECVERR, 1);
    pl_socket_allow_fragments(sock, PLAIT_FAMILY_IPV4, false);
    return sock->domain == AF_INET6 || set_option(sock, IPPROTO_IP, IP_PKTINFO, 1);
}

static bool prepare_ipv6(const pl_socket *sock)
{
    set_option(sock, IPPROTO_IPV6, IPV6_RECVTCLASS, 1);
    set_option(sock, IPPROTO_IPV6, IPV6_RECVERR, 1);
    pl_socket_allow_fragments(sock, PLAIT_FAMILY_IPV6, false);
    return set_option(sock, IPPROTO_IPV6, IPV6_RECVPKTINFO, 1);
}

static bool create(pl_socket *sock, int domain, int type, int protocol)
{
    sock->domain = domain;
    sock->fd = socket(domain, type | SOCK_CLOEXEC, protocol);
    return sock->fd >= 0;
}

static bool create_udp(pl_socket *sock)
{
    if (create(sock, AF_INET6, SOCK_DGRAM, 0))
        return set_option(sock, IPPROTO_IPV6, IPV6_V6ONLY, 0);
    return errno == EAFNOSUPPORT && create(sock, AF_INET, SOCK_DGRAM, 0);
}

static bool bind_udp(pl_socket *sock, uint16_t port)
{
    plait_address local = {.family =
                               sock->domain == AF_INET ? PLAIT_FAMILY_IPV4 : PLAIT_FAMILY_IPV6,
                           .udp_port = port};
    pl_sockaddr name;
    socklen_t size = pl_ip_to_sockaddr(&local, sock->domain, &name);
    if (bind(sock->fd, &name.any, size) != 0 || getsockname(sock->fd, &name.any, &size) != 0)
        return false;
    pl_ip_from_sockaddr(&name, &local);
    sock->udp_port = local.udp_port;
    return true;
}

/* A kernel that does not know UDP_SEGMENT would ignore it in a message, and send the run whole. */
static void probe_offloads(pl_socket *sock, uint32_t wanted)
{
    if (wanted & PLAIT_IO_GSO && set_option(sock, IPPROTO_UDP, UDP_SEGMENT, 0))
        sock->features |= PLAIT_IO_GSO;
    if (wanted & PLAIT_IO_GRO && set_option(sock, IPPROTO_UDP, UDP_GRO, 1))
        sock->features |= PLAIT_IO_GRO;
}

/* The kernel rounds the time-out up to its clock tick, and may wake one tick later still. */
static void limit_naps(pl_socket *sock)
{
    struct timeval tick = {.tv_usec = 1};
    socklen_t size = sizeof tick;
    if (setsockopt(sock->fd, SOL_SOCKET, SO_RCVTIMEO, &tick, size) == 0 &&
        getsockopt(sock->fd, SOL_SOCKET, SO_RCVTIMEO, &tick, &size) == 0 && tick.tv_usec > 0)
        sock->longest_nap = 2 * (plait_time)tick.tv_usec;
}

static bool open_udp(pl_socket *sock, uint16_t port, uint32_t features)
{
    if (!create_udp(sock) || !prepare_ipv4(sock))
        return false;
    if (sock->domain == AF_INET6 && !prepare_ipv6(sock))
        return false;
    probe_offloads(sock, features);
    limit_naps(sock);
    return bind_udp(sock, port);
}

/* Linux passes over a raw socket whose buffer is full. If that leaves none, it answers "protocol
 * unreachable", which aborts the association. A socket that filters out everything never fills. */
static bool open_decoy(pl_socket *sock)
{
    pl_socket decoy = {.fd = -1};
    if (!create(&decoy, sock->domain, SOCK_RAW, IPPROTO_SCTP))
        return false;
    pl_socket_filter(&decoy, NULL, 0);
    sock->decoy = decoy.fd;
    return true;
}

static bool open_raw(pl_socket *sock, int domain)
{
    if (!create(sock, domain, SOCK_RAW, IPPROTO_SCTP) || !open_decoy(sock))
        return false;
    pl_socket_filter(sock, NULL, 0);
    return domain == AF_INET ? prepare_ipv4(sock) : prepare_ipv6(sock);
}

void pl_socket_close(pl_socket *sock)
{
    pl_close(sock->fd);
    pl_close(sock->decoy);
    sock->fd = sock->decoy = -1;
}

bool pl_socket_open(pl_socket *sock, pl_socket_kind kind, uint16_t udp_port, uint32_t features)
{
    *sock = (pl_socket){
        .fd = -1, .decoy = -1, .features = features & PLAIT_IO_MMSG, .longest_nap = PLAIT_NEVER};
    bool opened = kind == PL_UDP ? open_udp(sock, udp_port, features)
                                 : open_raw(sock, kind == PL_RAW_IPV4 ? AF_INET : AF_INET6);
    if (!opened) {
        pl_socket_close(sock);
        return false;
    }
    enlarge_buffers(sock);
    return true;
}

static bool attach_filter(const pl_socket *sock, const uint16_t *ports, size_t count)
{
    struct sock_filter code[PL_MAX_FILTER_PORTS + 4];
    unsigned short size = 0;
    /* X is where SCTP begins: only an IPv4 socket sees the IP header. */
    code[size++] = sock->domain == AF_INET
                       ? (struct sock_filter)BPF_STMT(BPF_LDX | BPF_B | BPF_MSH, 0)
                       : (struct sock_filter)BPF_STMT(BPF_LDX | BPF_IMM, 0);
    code[size++] = (struct sock_filter)BPF_STMT(BPF_LD | BPF_H | BPF_IND, 2);
    for (size_t i = 0; i < count; i++)
        code[size++] =
            (struct sock_filter)BPF_JUMP(BPF_JMP | BPF_JEQ, ports[i], (uint8_t)(count - i), 0);
    code[size++] = (struct sock_filter)BPF_STMT(BPF_RET, 0);
    code[size++] = (struct sock_filter)BPF_STMT(BPF_RET, UINT32_MAX);
    struct sock_fprog program = {.len = size, .filter = code};
    return setsockopt(sock->fd, SOL_SOCKET, SO_ATTACH_FILTER, &program, sizeof program) == 0;
}

void pl_socket_filter(const pl_socket *sock, const uint16_t *ports, size_t count)
{
    if (count > PL_MAX_FILTER_PORTS || !attach_filter(sock, ports, count))
        set_option(sock, SOL_SOCKET, SO_DETACH_FILTER, 0);
}

/* ---- Steered senders ---------------------------------------------------------------------- */

static bool set_if_given(const pl_socket *sock, int name, uint32_t value)
{
    return !value || set_option(sock, SOL_SOCKET, name, (int)value);
}

static bool steer_routes(const pl_socket *sock, const plait_io_steering *steering)
{
    if (steering->source_preferences && sock->domain == AF_INET6 &&
        !set_option(sock, IPPROTO_IPV6, IPV6_ADDR_PREFERENCES, (int)steering->source_preferences))
        return false;
    return set_if_given(sock, SO_BINDTOIFINDEX, steering->interface) &&
           set_if_given(sock, SO_MARK, steering->mark) &&
           set_if_given(sock, SO_DONTROUTE, steering->on_link);
}

static bool steer_headers(const pl_socket *sock, const plait_io_steering *steering)
{
    if (sock->domain == AF_INET)
        return !steering->ip_options_size ||
               !setsockopt(sock->fd, IPPROTO_IP, IP_OPTIONS, steering->ip_options,
                           steering->ip_options_size);
    return steering->flow_labels == PLAIT_IO_LABELS_DEFAULT ||
           set_option(sock, IPPROTO_IPV6, IPV6_AUTOFLOWLABEL,
                      steering->flow_labels == PLAIT_IO_LABELS_ON);
}

/* Bound to a reserved multicast address, a socket gets none of the port's packets, and still sends
 * from any address of the host's. The port is open to sharing only for this moment. */
static bool join_udp_port(const pl_socket *sender, const pl_socket *receiver)
{
    plait_address group = sender->domain == AF_INET
                              ? (plait_address){.ip = {224}, .family = PLAIT_FAMILY_IPV4}
                              : (plait_address){.ip = {0xff, 0x0f}, .family = PLAIT_FAMILY_IPV6};
    group.udp_port = receiver->udp_port;
    pl_sockaddr name;
    socklen_t size = pl_ip_to_sockaddr(&group, sender->domain, &name);
    bool joined = set_option(sender, SOL_SOCKET, SO_REUSEPORT, 1) &&
                  set_option(receiver, SOL_SOCKET, SO_REUSEPORT, 1) &&
                  bind(sender->fd, &name.any, size) == 0;
    set_option(receiver, SOL_SOCKET, SO_REUSEPORT, 0);
    return joined;
}

/* 0 before Linux 5.14. */
static uint64_t namespace_of(const pl_socket *sock)
{
    uint64_t cookie = 0;
    getsockopt(sock->fd, SOL_SOCKET, SO_NETNS_COOKIE, &cookie, &(socklen_t){sizeof cookie});
    return cookie;
}

static bool create_sender(pl_socket *sender, const pl_socket *receiver, int domain)
{
    bool udp = receiver->udp_port != 0;
    if (!create(sender, domain, udp ? SOCK_DGRAM : SOCK_RAW, udp ? 0 : IPPROTO_SCTP))
        return false;
    if (namespace_of(sender) != namespace_of(receiver)) {
        errno = EXDEV;
        return false;
    }
    pl_socket_filter(sender, NULL, 0);
    return !udp || join_udp_port(sender, receiver);
}

bool pl_sender_open(pl_socket *sender, const pl_socket *receiver, int domain,
                    const plait_io_steering *steering)
{
    *sender = PL_NO_SOCKET;
    sender->udp_port = receiver->udp_port;
    sender->features = receiver->features;
    sender->priority = steering->priority;
    if (!create_sender(sender, receiver, domain) || !steer_routes(sender, steering) ||
        !steer_headers(sender, steering) || !set_if_given(sender, SO_PRIORITY, sender->priority)) {
        pl_socket_close(sender);
        return false;
    }
    pl_socket_allow_fragments(sender, domain == AF_INET ? PLAIT_FAMILY_IPV4 : PLAIT_FAMILY_IPV6,
                              false);
    enlarge_buffers(sender);
    return true;
}

/* ---- Routes ------------------------------------------------------------------------------- */

bool pl_route_probe_open(pl_socket *probe, const plait_io_steering *steering)
{
    return create_udp(probe) && steer_routes(probe, steering);
}

static bool read_route(const pl_socket *probe, plait_address *source, uint32_t *mtu)
{
    pl_sockaddr name = {0};
    socklen_t size = sizeof name;
    if (getsockname(probe->fd, &name.any, &size) != 0)
        return false;
    pl_ip_from_sockaddr(&name, source);
    source->udp_port = 0;

    int value = 0;
    size = sizeof value;
    if (source->family == PLAIT_FAMILY_IPV4)
        getsockopt(probe->fd, IPPROTO_IP, IP_MTU, &value, &size);
    else
        getsockopt(probe->fd, IPPROTO_IPV6, IPV6_MTU, &value, &size);
    *mtu = value < UINT16_MAX ? (uint32_t)value : UINT16_MAX;
    return !pl_ip_is_wildcard(source);
}

/* Connecting a UDP socket sends nothing, but makes the kernel choose a route and a source. */
bool pl_route_probe(const pl_socket *probe, uint32_t interface, const plait_address *destination,
                    plait_address *source, uint32_t *mtu)
{
    plait_address target = *destination;
    target.udp_port = target.udp_port ? target.udp_port : DISCARD_PORT;
    pl_sockaddr name;
    socklen_t size = pl_ip_to_sockaddr(&target, probe->domain, &name);
    bool found = connect(probe->fd, &name.any, size) == 0 && read_route(probe, source, mtu);

    /* Otherwise the socket would keep this source for the next question. It forgets its interface
     * too. */
    struct sockaddr nowhere = {.sa_family = AF_UNSPEC};
    (void)connect(probe->fd, &nowhere, sizeof nowhere);
    set_if_given(probe, SO_BINDTOIFINDEX, interface);
    return found;
}
