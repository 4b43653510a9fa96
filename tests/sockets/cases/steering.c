/* Options that tell the host how to route and label a socket's packets, seen on the wire. */
#include "wire.h"

#include <linux/filter.h>
#include <linux/if_ether.h>
#include <net/if.h>
#include <netinet/ip.h>
#include <netinet/ip_icmp.h>
#include <netpacket/packet.h>

static int bind_device(int fd, const char *name)
{
    return setsockopt(fd, SOL_SOCKET, SO_BINDTODEVICE, name, (socklen_t)strlen(name) + 1);
}

static struct pair wired6(void)
{
    wire_start();
    return pair_at(ONE_TO_ONE, HERE6, THERE6);
}

/* Whether the INIT of a new socket with that option reaches the wire. */
static bool init_leaves(const char *from, const char *to, int option, int value)
{
    wire_forget();
    int fd = bound(ONE_TO_ONE, from, 0);
    MUST(set_at(fd, SOL_SOCKET, option, value));
    set_nonblocking(fd, true);
    SHOW(connect_to(fd, to, CLOSED));
    bool left = wire_count(0, INIT) > 0;
    close(fd);
    return left;
}

CASE(device_limits_what_leaves)
{
    wire_start();
    int mirror = (int)if_nametoindex("mirror");
    int loopback = (int)if_nametoindex("lo");
    SHOW(init_leaves(HERE, THERE, SO_BINDTOIFINDEX, mirror));
    SHOW(init_leaves(HERE, THERE, SO_BINDTOIFINDEX, loopback));
    SHOW(init_leaves(HERE6, THERE6, SO_BINDTOIFINDEX, mirror));
    SHOW(init_leaves(HERE6, THERE6, SO_BINDTOIFINDEX, loopback));
}

CASE(device_stands_in_for_a_route)
{
    wire_start();
    SHOW(init_leaves(HERE, "10.0.9.2", SO_BINDTOIFINDEX, 0));
    SHOW(init_leaves(HERE, "10.0.9.2", SO_BINDTOIFINDEX, (int)if_nametoindex("mirror")));
}

static void show_arrival(struct pair p)
{
    MUST(bind_device(p.listener, "lo"));
    MUST(listen(p.listener, 1));
    SHOW(connect_to(p.client, p.host, SERVER));
    MUST(bind_device(p.listener, "mirror"));
    SHOW(connect_to(p.client, p.host, SERVER));
}

CASE(device_limits_what_arrives)
{
    show_arrival(wired(ONE_TO_ONE));
}

CASE(device_limits_what_arrives_over_ipv6)
{
    show_arrival(wired6());
}

CASE(device_of_an_accepted_socket)
{
    struct pair p = wired_joined(ONE_TO_ONE);
    MUST(bind_device(p.listener, "lo"));
    MUST(send_text(p.client, "the listener's device is its own"));
    show_next(p.server);
    MUST(bind_device(p.server, "lo"));
    MUST(send_text(p.client, "out of the blue"));
    show_next(p.client);
}

CASE(device_does_not_free_a_port)
{
    int first = open4(ONE_TO_ONE);
    int second = open4(ONE_TO_ONE);
    wire_start();
    MUST(bind_device(first, "lo"));
    MUST(bind_device(second, "mirror"));
    SHOW(bind_to(first, "0.0.0.0", SERVER));
    SHOW(bind_to(second, "0.0.0.0", SERVER));
}

CASE(dont_route_shuns_gateways)
{
    wire_start();
    interface_route("10.0.9.0", THERE);
    SHOW(init_leaves(HERE, "10.0.9.2", SO_DONTROUTE, 0));
    SHOW(init_leaves(HERE, "10.0.9.2", SO_DONTROUTE, 1));
    SHOW(init_leaves(HERE, THERE, SO_DONTROUTE, 1));
}

/* Whether a message leaves with that mark. */
static bool sends_with_mark(int fd, unsigned mark)
{
    struct sock_filter code[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, (unsigned)SKF_AD_OFF + SKF_AD_MARK),
        BPF_JUMP(BPF_JMP | BPF_JEQ, mark, 0, 1), BPF_STMT(BPF_RET, 1), BPF_STMT(BPF_RET, 0)};
    struct sock_fprog program = {COUNT(code), code};
    struct sockaddr_ll every = {.sll_family = AF_PACKET, .sll_protocol = htons(ETH_P_ALL)};
    int tap = MUST(socket(AF_PACKET, SOCK_DGRAM, 0));
    MUST(setsockopt(tap, SOL_SOCKET, SO_ATTACH_FILTER, &program, sizeof program));
    settle();
    MUST(bind(tap, (struct sockaddr *)&every, sizeof every));
    MUST(send_text(fd, "x"));
    wait_acknowledged(fd, 0);
    bool seen = recv(tap, scratch, 1, MSG_DONTWAIT) > 0;
    close(tap);
    return seen;
}

static void show_marks(struct pair p)
{
    MUST(set_at(p.client, SOL_SOCKET, SO_MARK, 7));
    MUST(set_at(p.listener, SOL_SOCKET, SO_MARK, 8));
    join(&p);
    SHOW(sends_with_mark(p.client, 7));
    SHOW(sends_with_mark(p.server, 8));
    MUST(set_at(p.server, SOL_SOCKET, SO_MARK, 9));
    SHOW(sends_with_mark(p.server, 9));
    MUST(set_at(p.client, SOL_SOCKET, SO_MARK, 0));
    SHOW(sends_with_mark(p.client, 7));
}

CASE(mark_is_on_packets)
{
    show_marks(wired(ONE_TO_ONE));
}

CASE(mark_is_on_ipv6_packets)
{
    show_marks(wired6());
}

CASE(steering_inherited)
{
    static const int options[] = {SO_MARK, SO_PRIORITY, SO_DONTROUTE, SO_BINDTOIFINDEX};
    struct pair p = unjoined(ONE_TO_ONE);
    for (size_t i = 0; i < COUNT(options); i++)
        MUST(set_at(p.listener, SOL_SOCKET, options[i], 1));
    MUST(set_at(p.listener, SOL_IP, IP_RECVERR, 1));
    join(&p);
    for (size_t i = 0; i < COUNT(options); i++)
        SHOW(get_at(p.server, SOL_SOCKET, options[i]));
    SHOW(get_at(p.server, SOL_IP, IP_RECVERR));
}

CASE(priority_keeps_the_traffic_class)
{
    struct pair p = wired(ONE_TO_ONE);
    MUST(set_at(p.client, SOL_IP, IP_TOS, 0x10));
    SHOW(get_at(p.client, SOL_SOCKET, SO_PRIORITY));
    MUST(set_at(p.client, SOL_SOCKET, SO_PRIORITY, 3));
    join(&p);
    MUST(send_text(p.client, "x"));
    SHOW(wire_chunk(CLIENT, INIT, 0).tos);
    SHOW(wire_chunk(CLIENT, DATA, 0).tos);
}

CASE(ip_options_are_in_the_header)
{
    static const uint8_t options[8] = {IPOPT_NOP, IPOPT_NOP, IPOPT_NOP, IPOPT_NOP, IPOPT_NOP};
    struct pair p = wired(ONE_TO_ONE);
    SHOW(setsockopt(p.client, SOL_IP, IP_OPTIONS, options, sizeof options));
    SHOW(setsockopt(p.listener, SOL_IP, IP_OPTIONS, options, 4));
    join(&p);
    MUST(send_text(p.client, "x"));
    MUST(send_text(p.server, "y"));
    SHOW(wire_chunk(CLIENT, DATA, 0).ip_options_size);
    SHOW(wire_chunk(SERVER, DATA, 0).ip_options_size);
    SHOW(setsockopt(p.client, SOL_IP, IP_OPTIONS, options, 0));
    wire_forget();
    MUST(send_text(p.client, "z"));
    SHOW(wire_chunk(CLIENT, DATA, 0).ip_options_size);
}

CASE(automatic_flow_labels)
{
    struct pair p = wired6();
    MUST(set_at(p.client, SOL_IPV6, IPV6_AUTOFLOWLABEL, 0));
    MUST(set_at(p.listener, SOL_IPV6, IPV6_AUTOFLOWLABEL, 1));
    join(&p);
    SHOW(wire_chunk(CLIENT, INIT, 0).flow_label != 0);
    SHOW(wire_chunk(SERVER, INIT_ACK, 0).flow_label != 0);
}

CASE(transparent_bind)
{
    int four = open4(ONE_TO_ONE);
    int six = open6(ONE_TO_ONE);
    MUST(set_at(four, SOL_IP, IP_TRANSPARENT, 1));
    MUST(set_at(six, SOL_IPV6, IPV6_TRANSPARENT, 1));
    SHOW(bind_to(four, HERE, SERVER));
    SHOW(bind_to(six, HERE6, CLIENT));
}

CASE(icmp_error_is_soft)
{
    struct pair p = wired_joined(ONE_TO_ONE);
    wire_unreachable(CLIENT, ICMP_NET_UNREACH);
    show_poll(p.client);
    SHOW(recv(p.client, scratch, 1, MSG_DONTWAIT));
    show_error(p.client);
    show_error(p.client);
}

CASE(icmp_error_is_reported_on_request)
{
    struct pair p = wired_joined(ONE_TO_ONE);
    MUST(set_at(p.client, SOL_IP, IP_RECVERR, 1));
    wire_unreachable(CLIENT, ICMP_HOST_UNREACH);
    show_poll(p.client);
    SHOW(recv(p.client, scratch, 1, MSG_DONTWAIT | MSG_ERRQUEUE));
    SHOW(recv(p.client, scratch, 1, MSG_DONTWAIT));
    show_poll(p.client);
    MUST(send_text(p.client, "the association lives"));
    show_next(p.server);
}
