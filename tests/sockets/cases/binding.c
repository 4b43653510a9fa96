/* socket, bind, bindx, listen and the local address list. */
#include "wire.h"

CASE(socket_kinds)
{
    SHOW_OK(socket(AF_INET, SOCK_STREAM, IPPROTO_SCTP));
    SHOW_OK(socket(AF_INET6, SOCK_SEQPACKET, IPPROTO_SCTP));
    SHOW_OK(socket(AF_INET, SOCK_DGRAM, IPPROTO_SCTP));
    SHOW_OK(socket(AF_INET6, SOCK_RDM, IPPROTO_SCTP));
    SHOW_OK(socket(AF_UNIX, SOCK_STREAM, IPPROTO_SCTP));
    SHOW_OK(socket(AF_INET, SOCK_STREAM | 0x100, IPPROTO_SCTP));
    SHOW(socketpair(AF_INET, SOCK_STREAM, IPPROTO_SCTP, (int[2]){0}));
    SHOW(get_at(socket(AF_INET, SOCK_SEQPACKET, 0), SOL_SOCKET, SO_PROTOCOL));
    SHOW(get_at(socket(AF_INET, SOCK_STREAM, 0), SOL_SOCKET, SO_PROTOCOL));
}

CASE(socket_flags)
{
    int plain = open4(ONE_TO_ONE);
    int flagged = open4(ONE_TO_ONE | SOCK_NONBLOCK | SOCK_CLOEXEC);
    SHOW(fcntl(plain, F_GETFL));
    SHOW(fcntl(plain, F_GETFD));
    SHOW(fcntl(flagged, F_GETFL));
    SHOW(fcntl(flagged, F_GETFD));
    SHOW(ioctl(plain, FIONBIO, &(int){1}));
    SHOW(fcntl(plain, F_GETFL));
}

CASE(socket_takes_lowest_descriptor)
{
    int lowest = dup(STDOUT_FILENO);
    close(lowest);
    SHOW(open4(ONE_TO_ONE) - lowest);
    SHOW(open4(ONE_TO_MANY) - lowest);
    SHOW(dup(STDOUT_FILENO) - lowest);
}

CASE(bind_unbound_names)
{
    show_names(open4(ONE_TO_ONE));
    show_names(open6(ONE_TO_MANY));
    show_local_addresses(open4(ONE_TO_ONE), 0);
    show_peer_addresses(open4(ONE_TO_ONE), 0);
    show_peer_addresses(open4(ONE_TO_MANY), 0);
}

CASE(bind_addresses)
{
    const char *hosts[] = {LOOPBACK, "127.0.0.9", "0.0.0.0", "::1", "::", "::ffff:127.0.0.1"};
    for (size_t i = 0; i < COUNT(hosts); i++) {
        int fd = bound(ONE_TO_ONE, hosts[i], i % 2 ? 0 : SERVER + (int)i);
        show_names(fd);
        show_local_addresses(fd, 0);
    }
}

CASE(bind_errors)
{
    int fd = open4(ONE_TO_ONE);
    SHOW(bind_to(fd, HERE, SERVER));
    SHOW(bind_to(fd, "224.0.0.1", SERVER));
    SHOW(bind_to(fd, "255.255.255.255", SERVER));
    SHOW(bind_to(fd, "::1", SERVER));
    SHOW(bind(fd, at(LOOPBACK, SERVER), 15));
    SHOW(bind(fd, at(LOOPBACK, SERVER), 0));
    SHOW(bind(fd, at(LOOPBACK, SERVER), 129));
    SHOW(bind(fd, &(struct sockaddr){.sa_family = AF_UNIX}, 16));
    SHOW(bind(fd, &(struct sockaddr){.sa_family = AF_UNSPEC}, 16));
    SHOW(bind(fd, bad_pointer, 16));
    SHOW(bind(fd, at(LOOPBACK, SERVER), 128));
    SHOW(bind_to(fd, LOOPBACK, SERVER));
    SHOW(bind_to(fd, "127.0.0.2", OTHER));
}

CASE(bind_ipv6)
{
    int fd = open6(ONE_TO_ONE);
    SHOW(bind_to(fd, HERE6, SERVER));
    SHOW(bind_to(fd, "fe80::1", SERVER));
    SHOW(bind(fd, at("::1", SERVER), 23));
    SHOW(bind(fd, at("::1", SERVER), 24));
    fd = open6(ONE_TO_ONE);
    SHOW(bind_to(fd, LOOPBACK, OTHER));
    show_names(fd);
    fd = open6(ONE_TO_ONE);
    SHOW(set_at(fd, SOL_IPV6, IPV6_V6ONLY, 1));
    SHOW(bind_to(fd, "::ffff:127.0.0.1", CLIENT));
    SHOW(bind_to(fd, LOOPBACK, CLIENT));
    SHOW(bind_to(fd, "::", CLIENT));
    show_local_addresses(fd, 0);
    SHOW(set_at(fd, SOL_IPV6, IPV6_V6ONLY, 0));
}

CASE(bind_conflicts)
{
    int first = bound(ONE_TO_ONE, LOOPBACK, SERVER);
    SHOW(bind_to(open4(ONE_TO_ONE), LOOPBACK, SERVER));
    SHOW(bind_to(open4(ONE_TO_MANY), "0.0.0.0", SERVER));
    SHOW(bind_to(open6(ONE_TO_ONE), "::", SERVER));
    SHOW(bind_to(open6(ONE_TO_ONE), "::ffff:127.0.0.1", SERVER));
    SHOW(bind_to(open6(ONE_TO_ONE), "::1", SERVER));
    SHOW(bind_to(open4(ONE_TO_ONE), "127.0.0.2", SERVER));
    SHOW(bind_to(socket(AF_INET, SOCK_STREAM, 0), LOOPBACK, SERVER));
    close(first);
    SHOW(bind_to(open4(ONE_TO_ONE), LOOPBACK, SERVER));
}

CASE(bind_one_port_on_two_addresses)
{
    int first = listening(ONE_TO_MANY, LOOPBACK, SERVER);
    int second = listening(ONE_TO_MANY, "127.0.0.2", SERVER);
    SHOW(SEND(bound(ONE_TO_MANY, LOOPBACK, CLIENT), "first", .to = at(LOOPBACK, SERVER)));
    SHOW(SEND(bound(ONE_TO_MANY, LOOPBACK, OTHER), "second", .to = at("127.0.0.2", SERVER)));
    show_queued(first);
    show_queued(second);
    SHOW(connect_to(open4(ONE_TO_ONE), "127.0.0.3", SERVER));
}

CASE(bind_low_port_without_privilege)
{
    int fd = open4(ONE_TO_ONE);
    SHOW(bind_to(open4(ONE_TO_ONE), LOOPBACK, 80));
    MUST(setuid(65534));
    SHOW(bind_to(fd, LOOPBACK, 81));
    SHOW(bind_to(fd, LOOPBACK, 1024));
    SHOW_OK(socket(AF_INET, SOCK_STREAM, IPPROTO_SCTP));
}

CASE(bindx_add_and_remove)
{
    int fd = open4(ONE_TO_MANY);
    SHOW(bindx(fd, "127.0.0.1 127.0.0.2", SERVER, SCTP_BINDX_ADD_ADDR));
    SHOW(bindx(fd, "127.0.0.3", 0, SCTP_BINDX_ADD_ADDR));
    show_local_addresses(fd, 0);
    SHOW(bindx(fd, "127.0.0.2", SERVER, SCTP_BINDX_REM_ADDR));
    SHOW(bindx(fd, "127.0.0.1", 0, SCTP_BINDX_REM_ADDR));
    SHOW(bindx(fd, "127.0.0.3", SERVER, SCTP_BINDX_REM_ADDR));
    show_local_addresses(fd, 0);
}

CASE(bindx_errors)
{
    int fd = bound(ONE_TO_ONE, LOOPBACK, SERVER);
    SHOW(bindx(fd, "127.0.0.2", OTHER, SCTP_BINDX_ADD_ADDR));
    SHOW(bindx(fd, LOOPBACK, SERVER, SCTP_BINDX_ADD_ADDR));
    SHOW(bindx(fd, "::1", SERVER, SCTP_BINDX_ADD_ADDR));
    SHOW(bindx(fd, "127.0.0.2 " HERE, SERVER, SCTP_BINDX_ADD_ADDR));
    show_local_addresses(fd, 0);
    SHOW(bindx(fd, "127.0.0.2 127.0.0.3", SERVER, SCTP_BINDX_ADD_ADDR));
    SHOW(bindx(fd, "127.0.0.4", SERVER, SCTP_BINDX_REM_ADDR));
    SHOW(bindx(fd, "127.0.0.2", OTHER, SCTP_BINDX_REM_ADDR));
    SHOW(bindx(fd, "127.0.0.2 127.0.0.4", SERVER, SCTP_BINDX_REM_ADDR));
    show_local_addresses(fd, 0);
    SHOW(setsockopt(fd, SOL_SCTP, SCTP_SOCKOPT_BINDX_ADD, at("127.0.0.5", SERVER), 15));
    SHOW(setsockopt(fd, SOL_SCTP, SCTP_SOCKOPT_BINDX_ADD, at("127.0.0.5", SERVER), 17));
}

CASE(bindx_both_families)
{
    int fd = open6(ONE_TO_ONE);
    SHOW(bindx(fd, "::1 127.0.0.1 ::ffff:127.0.0.2", SERVER, SCTP_BINDX_ADD_ADDR));
    show_local_addresses(fd, 0);
    SHOW(set_int(fd, SCTP_I_WANT_MAPPED_V4_ADDR, 0));
    show_local_addresses(fd, 0);
}

CASE(listen_states)
{
    int fd = open4(ONE_TO_ONE);
    SHOW(listen(fd, 1));
    show_names(fd);
    SHOW(listen(fd, -1));
    SHOW(get_at(fd, SOL_SOCKET, SO_ACCEPTCONN));
    SHOW(connect_to(fd, LOOPBACK, CLOSED));
    SHOW(send_text(fd, "x"));
    SHOW(recv(fd, scratch, 1, MSG_DONTWAIT));

    struct pair p = joined(ONE_TO_ONE);
    SHOW(listen(p.client, 1));
    SHOW(listen(p.server, 1));
}

static void listen_zero(int style)
{
    int fd = listening(style, LOOPBACK, SERVER);
    SHOW(listen(fd, 0));
    SHOW(get_at(fd, SOL_SOCKET, SO_ACCEPTCONN));
    SHOW(connect_to(open4(ONE_TO_ONE), LOOPBACK, SERVER));
    SHOW(listen(fd, 1));
    SHOW(connect_to(open4(ONE_TO_ONE), LOOPBACK, SERVER));
}

CASE(listen_zero_stops_one_to_one)
{
    listen_zero(ONE_TO_ONE);
}

CASE(listen_zero_stops_one_to_many)
{
    listen_zero(ONE_TO_MANY);
}

CASE(listen_backlog)
{
    int fd = bound(ONE_TO_ONE, LOOPBACK, SERVER);
    MUST(listen(fd, 2));
    for (int i = 0; i < 5; i++)
        SHOW(connect_to(open4(ONE_TO_ONE), LOOPBACK, SERVER));
    accept_next(fd);
    SHOW(connect_to(open4(ONE_TO_ONE), LOOPBACK, SERVER));
}

CASE(names_short_buffers_and_faults)
{
    struct pair p = joined(ONE_TO_ONE);
    struct sockaddr name = {0};
    socklen_t size = 4;
    SHOW(getsockname(p.client, &name, &size));
    say("%s (size %u)", address_text(&name), size);
    size = 4;
    SHOW(getpeername(p.client, &name, &size));
    say("%s (size %u)", address_text(&name), size);
    SHOW(getsockname(p.client, bad_pointer, &size));
    SHOW(getsockname(p.client, &name, bad_pointer));
    SHOW(getpeername(p.client, bad_pointer, &size));
    SHOW(getpeername(p.client, &name, bad_pointer));
    SHOW(getsockname(p.client, &name, &(socklen_t){(socklen_t)-1}));
}
