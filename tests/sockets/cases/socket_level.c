/* SOL_SOCKET, IP and IPv6 options on an SCTP socket. */
#include "wire.h"

#include <netinet/tcp.h>

static const struct plain {
    const char *name;
    int level, option, value;
} plains[] = {
#define PLAIN(level, option, value)                                                                \
    {                                                                                              \
#option, level, option, value                                                              \
    }
    PLAIN(SOL_SOCKET, SO_TYPE, 1),
    PLAIN(SOL_SOCKET, SO_DOMAIN, 1),
    PLAIN(SOL_SOCKET, SO_PROTOCOL, 1),
    PLAIN(SOL_SOCKET, SO_ERROR, 1),
    PLAIN(SOL_SOCKET, SO_ACCEPTCONN, 1),
    PLAIN(SOL_SOCKET, SO_REUSEADDR, 5),
    PLAIN(SOL_SOCKET, SO_REUSEPORT, 5),
    PLAIN(SOL_SOCKET, SO_KEEPALIVE, 5),
    PLAIN(SOL_SOCKET, SO_BROADCAST, 5),
    PLAIN(SOL_SOCKET, SO_DONTROUTE, 5),
    PLAIN(SOL_SOCKET, SO_OOBINLINE, 5),
    PLAIN(SOL_SOCKET, SO_PRIORITY, 5),
    PLAIN(SOL_SOCKET, SO_RCVLOWAT, 5),
    PLAIN(SOL_SOCKET, SO_SNDLOWAT, 5),
    PLAIN(SOL_SOCKET, SO_MARK, 5),
    PLAIN(SOL_SOCKET, SO_TIMESTAMP, 1),
    PLAIN(SOL_IP, IP_TOS, 0x20),
    PLAIN(SOL_IP, IP_TTL, 9),
    PLAIN(SOL_IP, IP_FREEBIND, 1),
    PLAIN(SOL_IP, IP_MTU_DISCOVER, IP_PMTUDISC_DO),
    PLAIN(SOL_IPV6, IPV6_V6ONLY, 1),
    PLAIN(SOL_IPV6, IPV6_TCLASS, 0x20),
    PLAIN(SOL_IPV6, IPV6_UNICAST_HOPS, 9),
    PLAIN(SOL_TCP, TCP_NODELAY, 1),
    PLAIN(SOL_SOCKET, SO_DEBUG, 1),
    PLAIN(SOL_SOCKET, SO_TIMESTAMPNS, 1),
    PLAIN(SOL_SOCKET, SO_RXQ_OVFL, 1),
    PLAIN(SOL_SOCKET, SO_BINDTOIFINDEX, 1),
    PLAIN(SOL_IP, IP_TRANSPARENT, 1),
    PLAIN(SOL_IP, IP_MINTTL, 9),
    PLAIN(SOL_IP, IP_PKTINFO, 1),
    PLAIN(SOL_IP, IP_RECVERR, 1),
    PLAIN(SOL_IP, IP_BIND_ADDRESS_NO_PORT, 1),
    PLAIN(SOL_IPV6, IPV6_RECVHOPLIMIT, 1),
    PLAIN(SOL_IPV6, IPV6_MINHOPCOUNT, 9),
    PLAIN(SOL_IPV6, IPV6_AUTOFLOWLABEL, 0),
    PLAIN(SOL_IPV6, IPV6_TRANSPARENT, 1),
    PLAIN(SOL_SOCKET, 999, 1),
};

static void print_number(const char *title, int number)
{
    if (number == -1)
        printf(" %s %s;", title, error_name(errno));
    else
        printf(" %s %d;", title, number);
}

static void show_plain_options(int fd)
{
    bool is_ipv6 = get_at(fd, SOL_SOCKET, SO_DOMAIN) == AF_INET6;
    for (const struct plain *p = plains; p < plains + COUNT(plains); p++) {
        /* On an IPv4 socket that number is one of netfilter's, which vary with the host. */
        if (p->level == SOL_IPV6 && p->option == IPV6_TCLASS && !is_ipv6)
            continue;
        printf("%s:", p->name);
        print_number("default", get_at(fd, p->level, p->option));
        print_number("set", set_at(fd, p->level, p->option, p->value));
        print_number("then", get_at(fd, p->level, p->option));
        putchar('\n');
    }
}

CASE(socket_options_ipv4)
{
    show_plain_options(open4(ONE_TO_ONE));
}

CASE(socket_options_ipv6)
{
    show_plain_options(open6(ONE_TO_MANY));
}

CASE(socket_option_errors)
{
    int fd = open4(ONE_TO_ONE);
    socklen_t size = 2;
    SHOW(setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, scratch, 3));
    SHOW(setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, bad_pointer, 4));
    SHOW(setsockopt(fd, SOL_SOCKET, SO_LINGER, scratch, 4));
    SHOW(setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, scratch, 8));
    SHOW(setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){0, 1000000}, 16));
    SHOW(getsockopt(fd, SOL_SOCKET, SO_TYPE, bad_pointer, &size));
    SHOW(getsockopt(fd, SOL_SOCKET, SO_TYPE, scratch, bad_pointer));
    SHOW(getsockopt(fd, SOL_SOCKET, SO_TYPE, scratch, &size));
    SHOW(size);
}

CASE(socket_options_inherited)
{
    struct pair p = unjoined(ONE_TO_ONE);
    struct linger linger = {0};
    struct timeval time = {0};
    MUST(set_linger(p.listener, 1, 7));
    MUST(set_timeout(p.listener, SO_RCVTIMEO, 2500));
    MUST(set_at(p.listener, SOL_SOCKET, SO_SNDBUF, 30000));
    MUST(set_at(p.listener, SOL_SOCKET, SO_RCVBUF, 40000));
    MUST(set_at(p.listener, SOL_SOCKET, SO_REUSEADDR, 1));
    join(&p);
    MUST(getsockopt(p.server, SOL_SOCKET, SO_LINGER, &linger, &(socklen_t){sizeof linger}));
    MUST(getsockopt(p.server, SOL_SOCKET, SO_RCVTIMEO, &time, &(socklen_t){sizeof time}));
    say("linger %d %d, timeout %ld %ld", linger.l_onoff, linger.l_linger, time.tv_sec,
        time.tv_usec);
    SHOW(get_at(p.server, SOL_SOCKET, SO_SNDBUF));
    SHOW(get_at(p.server, SOL_SOCKET, SO_RCVBUF));
    SHOW(get_at(p.server, SOL_SOCKET, SO_REUSEADDR));
    SHOW(get_at(p.server, SOL_SOCKET, SO_ACCEPTCONN));
    SHOW(get_at(p.server, SOL_SOCKET, SO_PROTOCOL));
}

CASE(socket_send_buffer)
{
    struct pair p = wired_joined(ONE_TO_ONE);
    SHOW(set_at(p.client, SOL_SOCKET, SO_SNDBUF, 10000));
    SHOW(send(p.client, pattern, 20001, MSG_DONTWAIT));
    LOSE(CLIENT, DATA);
    long small = fill(p.client);
    SHOW(small > 2000 && small <= 21000);
    SHOW(set_at(p.client, SOL_SOCKET, SO_SNDBUFFORCE, 400000));
    SHOW(get_at(p.client, SOL_SOCKET, SO_SNDBUF));
    SHOW(fill(p.client) > 200000);
}

CASE(socket_receive_buffer)
{
    struct pair p = wired(ONE_TO_ONE);
    SHOW(set_at(p.client, SOL_SOCKET, SO_RCVBUF, 10000));
    SHOW(set_at(p.listener, SOL_SOCKET, SO_RCVBUFFORCE, 1000000));
    join(&p);
    SHOW(read32(wire_chunk(CLIENT, INIT, 0).value + 4));
    SHOW(read32(wire_chunk(SERVER, INIT_ACK, 0).value + 4));
    SHOW(status_of(p.server, 0).sstat_rwnd);
}

static int sharing(int option)
{
    int fd = open4(ONE_TO_ONE);
    MUST(set_at(fd, SOL_SOCKET, option, 1));
    return fd;
}

CASE(socket_reuse_address)
{
    int first = sharing(SO_REUSEADDR);
    int second = sharing(SO_REUSEADDR);
    SHOW(bind_to(first, LOOPBACK, SERVER));
    SHOW(bind_to(second, LOOPBACK, SERVER));
    SHOW(listen(first, 1));
    SHOW(listen(second, 1));
    SHOW(bind_to(sharing(SO_REUSEADDR), LOOPBACK, SERVER));

    int client = open4(ONE_TO_ONE);
    MUST(connect_to(client, LOOPBACK, SERVER));
    int server = accept_next(first);
    close(first);
    int successor = sharing(SO_REUSEADDR);
    SHOW(bind_to(successor, LOOPBACK, SERVER));
    SHOW(listen(successor, 1));
    SHOW(connect_to(open4(ONE_TO_ONE), LOOPBACK, SERVER));
    SHOW_OK(accept_next(successor));
    MUST(send_text(client, "to the old one"));
    show_next(server);
}

CASE(socket_reuse_port)
{
    struct pollfd listeners[2];
    for (int i = 0; i < 2; i++) {
        listeners[i] = (struct pollfd){sharing(SO_REUSEPORT), POLLIN};
        SHOW(bind_to(listeners[i].fd, LOOPBACK, SERVER));
        SHOW(listen(listeners[i].fd, 64));
    }
    SHOW(bind_to(open4(ONE_TO_ONE), LOOPBACK, SERVER));
    for (int i = 0; i < 40; i++)
        MUST(connect_to(open4(ONE_TO_ONE), LOOPBACK, SERVER));
    settle();
    SHOW(poll(listeners, 2, 0));
}

CASE(socket_timestamps)
{
    struct pair p = joined(ONE_TO_ONE);
    MUST(set_at(p.server, SOL_SOCKET, SO_TIMESTAMP, 1));
    MUST(send_text(p.client, "stamped"));
    show_next(p.server);
    MUST(set_at(p.server, SOL_SOCKET, SO_TIMESTAMPNS, 1));
    MUST(send_text(p.client, "stamped finely"));
    show_next(p.server);
}

CASE(socket_bound_to_a_device)
{
    struct pair p = wired(ONE_TO_ONE);
    char name[16] = "";
    SHOW(setsockopt(p.client, SOL_SOCKET, SO_BINDTODEVICE, "none", 5));
    SHOW(setsockopt(p.client, SOL_SOCKET, SO_BINDTODEVICE, "mirror", 7));
    SHOW(getsockopt(p.client, SOL_SOCKET, SO_BINDTODEVICE, name, &(socklen_t){sizeof name}));
    say("%s", name);
    join(&p);
    show_names(p.server);
}

CASE(socket_free_bind)
{
    int fd = open4(ONE_TO_ONE);
    MUST(set_at(fd, SOL_IP, IP_FREEBIND, 1));
    SHOW(bind_to(fd, HERE, SERVER));
}

static void show_header(struct pair p)
{
    join(&p);
    MUST(send_text(p.client, "x"));
    struct chunk chunk = wire_chunk(CLIENT, DATA, 0);
    say("class %#x, hops %d", (unsigned)chunk.tos, chunk.ttl);
}

CASE(socket_ipv4_header)
{
    struct pair p = wired(ONE_TO_ONE);
    MUST(set_at(p.client, SOL_IP, IP_TOS, 0x48));
    MUST(set_at(p.client, SOL_IP, IP_TTL, 9));
    show_header(p);
}

CASE(socket_ipv6_header)
{
    wire_start();
    struct pair p = pair_at(ONE_TO_ONE, HERE6, THERE6);
    MUST(set_at(p.client, SOL_IPV6, IPV6_TCLASS, 0x48));
    MUST(set_at(p.client, SOL_IPV6, IPV6_UNICAST_HOPS, 9));
    show_header(p);
}
