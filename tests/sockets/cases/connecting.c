/* connect, connectx, accept, implicit set-up and peel-off. */
#include "wire.h"

struct route {
    const char *name, *server, *client, *target;
};

static const struct route routes[] = {
    {"ipv4", LOOPBACK, LOOPBACK, LOOPBACK},
    {"ipv6", "::1", "::1", "::1"},
    {"wildcards4", "0.0.0.0", "0.0.0.0", LOOPBACK},
    {"wildcards6", "::", "::", "::1"},
    {"ipv4_to_dual", "::", LOOPBACK, LOOPBACK},
    {"mapped_to_ipv4", LOOPBACK, "::", "::ffff:127.0.0.1"},
    {"plain_ipv4_on_ipv6", LOOPBACK, "::", LOOPBACK},
};

static void connect_by(const void *row)
{
    const struct route *route = row;
    int listener = listening(ONE_TO_ONE, route->server, SERVER);
    int client = bound(ONE_TO_ONE, route->client, CLIENT);
    struct sockaddr_storage from = {0};
    socklen_t size = sizeof from;

    SHOW(connect_to(client, route->target, SERVER));
    int server = SHOW_OK(accept(listener, (struct sockaddr *)&from, &size));
    say("accepted %s (size %u)", address_text(&from), size);
    for (int fd = client, i = 0; i < 2; fd = server, i++) {
        show_names(fd);
        show_local_addresses(fd, 0);
        show_peer_addresses(fd, 0);
        show_status(fd, 0);
    }
    SHOW(send_text(client, "ping"));
    show_next(server);
    SHOW(send_text(server, "pong"));
    show_next(client);
}

AT_START(add_routes)
{
    for (size_t i = 0; i < COUNT(routes); i++)
        add_row("connect", routes[i].name, "", connect_by, &routes[i]);
}

CASE(connect_binds_by_itself)
{
    int listener = listening(ONE_TO_ONE, LOOPBACK, SERVER);
    int fd = open4(ONE_TO_ONE);
    SHOW(connect_to(fd, LOOPBACK, SERVER));
    show_names(fd);
    show_names(accept_next(listener));
    SHOW(bind_to(fd, LOOPBACK, OTHER));
    SHOW(connect_to(fd, LOOPBACK, SERVER));
    SHOW(connect_to(fd, LOOPBACK, OTHER));
}

CASE(connect_errors)
{
    int fd = open4(ONE_TO_ONE);
    SHOW(connect_to(fd, LOOPBACK, 0));
    SHOW(connect_to(fd, "224.0.0.1", SERVER));
    SHOW(connect_to(fd, "255.255.255.255", SERVER));
    SHOW(connect_to(fd, "::1", SERVER));
    SHOW(connect(fd, at(LOOPBACK, SERVER), 15));
    SHOW(connect(fd, at(LOOPBACK, SERVER), 1));
    SHOW(connect(fd, &(struct sockaddr){.sa_family = AF_UNIX}, 16));
    SHOW(connect(fd, &(struct sockaddr){.sa_family = AF_UNSPEC}, 16));
    SHOW(connect(fd, bad_pointer, 16));
    SHOW(connect_to(fd, "0.0.0.0", SERVER));
}

CASE(connect_ipv6_only)
{
    int listener = open6(ONE_TO_ONE);
    int client = open6(ONE_TO_ONE);
    MUST(set_at(listener, SOL_IPV6, IPV6_V6ONLY, 1));
    MUST(set_at(client, SOL_IPV6, IPV6_V6ONLY, 1));
    MUST(bind_to(listener, "::", SERVER));
    MUST(listen(listener, 4));
    SHOW(connect_to(open4(ONE_TO_ONE), LOOPBACK, SERVER));
    SHOW(connect_to(client, "::ffff:127.0.0.1", SERVER));
    SHOW(connect_to(client, "::1", SERVER));
    show_peer_addresses(client, 0);
    SHOW(bind_to(open4(ONE_TO_ONE), "0.0.0.0", SERVER));
}

CASE(connect_refused_then_accepted)
{
    int fd = open4(ONE_TO_ONE);
    SHOW(connect_to(fd, LOOPBACK, SERVER));
    show_error(fd);
    int listener = bound(ONE_TO_ONE, LOOPBACK, SERVER);
    SHOW(connect_to(fd, LOOPBACK, SERVER));
    MUST(listen(listener, 1));
    SHOW(connect_to(fd, LOOPBACK, SERVER));
    SHOW(send_text(fd, "third time"));
    show_next(accept_next(listener));
    SHOW(connect_to(open6(ONE_TO_MANY), "::1", CLOSED));
}

CASE(connect_nonblocking)
{
    struct pair p = wired(ONE_TO_ONE);
    set_rto(p.client, 200);
    MUST(SET(p.client, SCTP_INITMSG, sctp_initmsg, .sinit_max_attempts = 100));
    MUST(listen(p.listener, 1));
    set_nonblocking(p.client, true);
    LOSE(CLIENT, INIT);
    SHOW(connect_to(p.client, THERE, SERVER));
    SHOW(connect_to(p.client, THERE, SERVER));
    show_status(p.client, 0);
    show_names(p.client);
    show_poll(p.client);
    SHOW(recv(p.client, scratch, 1, 0));
    wire_mend();
    wait_for(p.client, POLLOUT);
    show_poll(p.client);
    show_error(p.client);
    SHOW(connect_to(p.client, THERE, SERVER));
}

CASE(connect_nonblocking_refused)
{
    int fd = open4(ONE_TO_ONE | SOCK_NONBLOCK);
    SHOW(connect_to(fd, LOOPBACK, CLOSED));
    wait_for(fd, POLLOUT);
    show_poll(fd);
    show_error(fd);
    show_error(fd);
    show_poll(fd);
}

CASE(connect_times_out)
{
    struct pair p = wired(ONE_TO_ONE);
    set_rto(p.client, 30);
    subscribe(p.client, SCTP_ASSOC_CHANGE);
    MUST(SET(p.client, SCTP_INITMSG, sctp_initmsg, .sinit_max_attempts = 3));
    LOSE(CLIENT, INIT);
    SHOW(connect_to(p.client, THERE, SERVER));
    SHOW(wire_count(CLIENT, INIT));
    show_queued(p.client);
}

CASE(connect_send_timeout)
{
    struct pair p = wired(ONE_TO_ONE);
    MUST(set_timeout(p.client, SO_SNDTIMEO, 50));
    LOSE(CLIENT, INIT);
    SHOW(connect_to(p.client, THERE, SERVER));
    show_status(p.client, 0);
}

CASE(connect_one_to_many)
{
    struct pair p = joined(ONE_TO_MANY);
    listening(ONE_TO_MANY, LOOPBACK, OTHER);
    SHOW(connect_to(p.client, LOOPBACK, SERVER));
    SHOW(connect_to(p.client, LOOPBACK, OTHER));
    SHOW(connect_to(p.server, LOOPBACK, OTHER));
    SHOW(association_count(p.client));
    show_names(p.client);
    show_peer_addresses(p.client, p.client_id);
    show_local_addresses(p.client, p.client_id);
    show_peer_addresses(p.client, NO_SUCH_ID);
    show_local_addresses(p.client, NO_SUCH_ID);
    SHOW_OK(accept(p.server, NULL, NULL));
}

CASE(connect_from_both_sides)
{
    struct pair p = wired(ONE_TO_MANY | SOCK_NONBLOCK);
    set_rto(p.client, 200);
    set_rto(p.server, 200);
    subscribe(p.client, SCTP_ASSOC_CHANGE);
    subscribe(p.server, SCTP_ASSOC_CHANGE);
    LOSE(0, INIT);
    SHOW(connect_to(p.client, THERE, SERVER));
    SHOW(connect_to(p.server, THERE, CLIENT));
    wire_mend();
    show_next(p.client);
    show_next(p.server);
    SHOW(association_count(p.server));
}

CASE(connectx_gives_an_id)
{
    int server = open4(ONE_TO_MANY);
    int client = bound(ONE_TO_MANY, LOOPBACK, CLIENT);
    sctp_assoc_t id = 0;
    MUST(bindx(server, "127.0.0.1 127.0.0.2", SERVER, SCTP_BINDX_ADD_ADDR));
    MUST(listen(server, 1));
    subscribe(client, SCTP_ASSOC_CHANGE);
    SHOW(connectx(client, "127.0.0.1 127.0.0.2", SERVER, &id));
    SHOW(show_next(client).id == id);
    show_peer_addresses(client, id);
    SHOW(connectx(client, "127.0.0.2", SERVER, &id));
    SHOW(connectx(client, "127.0.0.3 127.0.0.2", SERVER, NULL));
}

CASE(connectx_nonblocking_gives_an_id)
{
    struct pair p = wired(ONE_TO_MANY | SOCK_NONBLOCK);
    sctp_assoc_t id = 0;
    LOSE(CLIENT, INIT);
    SHOW(connectx(p.client, THERE " " THERE_B, SERVER, &id));
    show_status(p.client, id);
    show_peer_addresses(p.client, id);
}

CASE(connectx_tries_the_next_address)
{
    struct pair p = wired_twice();
    MUST(listen(p.listener, 1));
    LOSE(CLIENT, INIT, NETWORK_A);
    SHOW(connectx(p.client, THERE " " THERE_B, SERVER, NULL));
    SHOW(wire_chunk(CLIENT, INIT, 0).network);
    SHOW(wire_chunk(CLIENT, INIT, 1).network);
    show_peer_addresses(p.client, 0);
}

CASE(connectx_every_generation)
{
    struct sockaddr packed[2] = {*at(LOOPBACK, SERVER), *at("127.0.0.2", OTHER)};
    struct sctp_getaddrs_old request = {.addr_num = 16, .addrs = packed};
    listening(ONE_TO_MANY, LOOPBACK, SERVER);
    SHOW(setsockopt(open4(ONE_TO_MANY), SOL_SCTP, SCTP_SOCKOPT_CONNECTX_OLD, packed, 16));
    SHOW(setsockopt(open4(ONE_TO_MANY), SOL_SCTP, SCTP_SOCKOPT_CONNECTX, packed, 16) > 0);
    SHOW(GET(open4(ONE_TO_MANY), SCTP_SOCKOPT_CONNECTX3, &request));
    SHOW(request.assoc_id > 0);
    SHOW(sctp_connectx(open4(ONE_TO_MANY), packed, 2, NULL));
    SHOW(setsockopt(open4(ONE_TO_MANY), SOL_SCTP, SCTP_SOCKOPT_CONNECTX, packed, 15));
    request.addrs = bad_pointer;
    SHOW(GET(open4(ONE_TO_MANY), SCTP_SOCKOPT_CONNECTX3, &request));
}

CASE(accept_errors)
{
    int listener = listening(ONE_TO_ONE | SOCK_NONBLOCK, LOOPBACK, SERVER);
    SHOW_OK(accept(open4(ONE_TO_ONE), NULL, NULL));
    SHOW_OK(accept(listener, NULL, NULL));
    SHOW_OK(accept4(listener, NULL, NULL, 1));
    set_nonblocking(listener, false);
    MUST(set_timeout(listener, SO_RCVTIMEO, 30));
    SHOW_OK(accept(listener, NULL, NULL));
    int client = open4(ONE_TO_ONE);
    MUST(connect_to(client, LOOPBACK, SERVER));
    wait_for(listener, POLLIN);
    SHOW_OK(accept(listener, bad_pointer, &(socklen_t){16}));
    show_next(client);
    SHOW_OK(accept(client, NULL, NULL));
}

CASE(accept_flags_and_order)
{
    int listener = listening(ONE_TO_ONE | SOCK_NONBLOCK | SOCK_CLOEXEC, LOOPBACK, SERVER);
    MUST(connect_to(bound(ONE_TO_ONE, LOOPBACK, CLIENT), LOOPBACK, SERVER));
    MUST(connect_to(bound(ONE_TO_ONE, LOOPBACK, OTHER), LOOPBACK, SERVER));
    settle();
    int plain = MUST(accept(listener, NULL, NULL));
    int flagged = MUST(accept4(listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC));
    show_names(plain);
    show_names(flagged);
    SHOW(fcntl(plain, F_GETFL));
    SHOW(fcntl(plain, F_GETFD));
    SHOW(fcntl(flagged, F_GETFL));
    SHOW(fcntl(flagged, F_GETFD));
}

static void accept_late(void (*end)(int fd))
{
    int listener = listening(ONE_TO_ONE, LOOPBACK, SERVER);
    int client = bound(ONE_TO_ONE, LOOPBACK, CLIENT);
    subscribe(listener, SCTP_ASSOC_CHANGE);
    MUST(connect_to(client, LOOPBACK, SERVER));
    MUST(send_text(client, "early"));
    settle();
    end(client);
    settle();
    int server = accept_next(listener);
    show_poll(server);
    show_queued(server);
}

static void close_socket(int fd)
{
    MUST(close(fd));
}

CASE(accept_after_the_peer_closed)
{
    accept_late(close_socket);
}

CASE(accept_after_the_peer_aborted)
{
    accept_late(abort_socket);
}

CASE(implicit_one_to_many)
{
    int server = listening(ONE_TO_MANY, LOOPBACK, SERVER);
    int client = open4(ONE_TO_MANY);
    subscribe(server, SCTP_ASSOC_CHANGE);
    subscribe(client, SCTP_ASSOC_CHANGE);
    SHOW(sendto(client, "hello", 5, 0, at(LOOPBACK, SERVER), 16));
    sctp_assoc_t id = show_next(server).id;
    show_next(server);
    SHOW(SEND(server, "by id", .id = id));
    show_queued(client);
    SHOW(SEND(client, "nobody", .to = at(LOOPBACK, CLOSED), .call_flags = MSG_DONTWAIT));
    show_queued(client);
}

CASE(implicit_one_to_one)
{
    int listener = listening(ONE_TO_ONE, LOOPBACK, SERVER);
    int client = open4(ONE_TO_ONE);
    SHOW(sendto(client, "hello", 5, 0, at(LOOPBACK, SERVER), 16));
    show_next(accept_next(listener));
    show_names(client);
    SHOW(sendto(client, "elsewhere", 9, 0, at(LOOPBACK, OTHER), 16));
    client = open4(ONE_TO_ONE);
    SHOW(sendto(client, "nobody", 6, 0, at(LOOPBACK, CLOSED), 16));
    show_queued(client);
}

CASE(peeloff_moves_the_association)
{
    struct pair p = joined(ONE_TO_MANY);
    MUST(SEND(p.client, "before", .id = p.client_id));
    MUST(SEND(bound(ONE_TO_MANY, LOOPBACK, OTHER), "stays", .to = at(LOOPBACK, SERVER)));
    settle();
    int fd = SHOW_OK(sctp_peeloff(p.server, p.server_id));
    MUST(SEND(p.client, "after", .id = p.client_id));
    show_queued(fd);
    show_queued(p.server);
    SHOW(association_count(p.server));
    show_names(fd);
    show_status(fd, 0);
    SHOW(get_at(fd, SOL_SOCKET, SO_TYPE));
    SHOW(send_text(fd, "reply"));
    show_next(p.client);
    SHOW(SEND(p.server, "x", .id = p.server_id));
    SHOW(SEND(p.server, "x", .to = at(LOOPBACK, CLIENT)));
    SHOW(connect_to(p.server, LOOPBACK, CLIENT));
    close(p.server);
    SHOW(send_text(fd, "outlives its parent"));
    show_next(p.client);
}

CASE(peeloff_errors_and_flags)
{
    struct pair p = joined(ONE_TO_MANY);
    SHOW_OK(sctp_peeloff(p.server, 0));
    SHOW_OK(sctp_peeloff(p.server, NO_SUCH_ID));
    SHOW_OK(sctp_peeloff(open4(ONE_TO_ONE), 0));
    /* Debian's libsctp declares sctp_peeloff_flags() but does not export it. */
    sctp_peeloff_flags_arg_t request = {{p.server_id}, SOCK_NONBLOCK | SOCK_CLOEXEC};
    SHOW_OK(GET(p.server, SCTP_SOCKOPT_PEELOFF_FLAGS, &request));
    int fd = request.p_arg.sd;
    SHOW(fcntl(fd, F_GETFL));
    SHOW(fcntl(fd, F_GETFD));
    SHOW_OK(sctp_peeloff(p.server, p.server_id));
    SHOW_OK(sctp_peeloff(fd, p.server_id));
    SHOW(listen(fd, 1));
    SHOW_OK(accept(fd, NULL, NULL));
    SHOW(connect_to(fd, LOOPBACK, OTHER));
    SHOW(association_count(fd));
    SHOW(set_int(fd, SCTP_AUTOCLOSE, 1));
}

CASE(peeloff_then_end)
{
    struct pair p = joined(ONE_TO_MANY);
    int client = MUST(sctp_peeloff(p.client, p.client_id));
    int server = MUST(sctp_peeloff(p.server, p.server_id));
    subscribe(server, SCTP_ASSOC_CHANGE);
    SHOW(shutdown(client, SHUT_WR));
    show_queued(server);
    SHOW(SEND(client, .flags = SCTP_EOF));
    show_queued(server);
    show_poll(server);
    SHOW(send_text(server, "x"));
}
