/* The bare machine: blocking, connected sockets on the loopback, with no protocol on top. */
#include "bench.h"

#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <netinet/udp.h>

enum { SEGMENT_SIZE = LOOPBACK_MTU - 28, RUN_SIZE = 44 * SEGMENT_SIZE, SOCKET_BUFFER = 8 * MIB };

static uint8_t buffer[256 * KIB];

static struct sockaddr_in loopback(uint16_t port)
{
    return (struct sockaddr_in){
        .sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(INADDR_LOOPBACK)}};
}

static int set_option(int fd, int level, int name, int value)
{
    return setsockopt(fd, level, name, &value, sizeof value);
}

static void bind_to(int fd, uint16_t port)
{
    struct sockaddr_in name = loopback(port);
    must_succeed(bind(fd, (struct sockaddr *)&name, sizeof name), "bind");
}

static void connect_to(int fd, uint16_t port)
{
    struct sockaddr_in name = loopback(port);
    must_succeed(connect(fd, (struct sockaddr *)&name, sizeof name), "connect");
}

/* It gets the receive buffer that the driver asks for. */
static int open_udp(uint16_t port, uint16_t peer_port)
{
    int fd = (int)must_succeed(socket(AF_INET, SOCK_DGRAM, 0), "socket");
    if (set_option(fd, SOL_SOCKET, SO_RCVBUFFORCE, SOCKET_BUFFER) != 0)
        set_option(fd, SOL_SOCKET, SO_RCVBUF, SOCKET_BUFFER);
    bind_to(fd, port);
    connect_to(fd, peer_port);
    return fd;
}

static int open_tcp(void)
{
    int fd = (int)must_succeed(socket(AF_INET, SOCK_STREAM, 0), "socket");
    set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1);
    must_succeed(set_option(fd, IPPROTO_TCP, TCP_MAXSEG, LOOPBACK_MTU - 40), "TCP_MAXSEG");
    return fd;
}

static size_t receive(int fd)
{
    ssize_t size = must_succeed(recv(fd, buffer, sizeof buffer, 0), "recv");
    if (size == 0)
        fail("recv", "the sender has gone");
    return (size_t)size;
}

static void send_without_end(int fd, size_t size)
{
    for (const uint8_t *data = payload(size);;)
        must_succeed(send(fd, data, size, 0), "send");
}

static double count_bytes(int fd, partner sender)
{
    meter rate = {0};
    while (meter_add(&rate, receive(fd)))
        continue;
    stop_child(sender.pid);
    return rate.per_second / 1e6;
}

static void send_runs(size_t size)
{
    int fd = open_udp(SENDER_UDP_PORT, RECEIVER_UDP_PORT);
    must_succeed(set_option(fd, IPPROTO_UDP, UDP_SEGMENT, SEGMENT_SIZE), "UDP_SEGMENT");
    send_without_end(fd, size);
}

double bare_udp_throughput(size_t unused)
{
    (void)unused;
    partner sender = fork_partner(send_runs, RUN_SIZE);
    int fd = open_udp(RECEIVER_UDP_PORT, SENDER_UDP_PORT);
    must_succeed(set_option(fd, IPPROTO_UDP, UDP_GRO, 1), "UDP_GRO");
    release_partner(sender);
    return count_bytes(fd, sender);
}

static void send_stream(size_t size)
{
    int fd = open_tcp();
    connect_to(fd, RECEIVER_UDP_PORT);
    send_without_end(fd, size);
}

double bare_tcp_throughput(size_t message_size)
{
    partner sender = fork_partner(send_stream, message_size);
    int listener = open_tcp();
    bind_to(listener, RECEIVER_UDP_PORT);
    must_succeed(listen(listener, 1), "listen");
    release_partner(sender);
    return count_bytes((int)must_succeed(accept(listener, NULL, NULL), "accept"), sender);
}

static void echo(int fd)
{
    must_succeed(send(fd, buffer, receive(fd), 0), "send");
}

static void serve_and_return(size_t size)
{
    int fd = open_udp(SENDER_UDP_PORT, RECEIVER_UDP_PORT);
    must_succeed(send(fd, payload(size), size, 0), "send");
    for (;;)
        echo(fd);
}

double bare_round_trip(size_t message_size)
{
    partner other = fork_partner(serve_and_return, message_size);
    int fd = open_udp(RECEIVER_UDP_PORT, SENDER_UDP_PORT);
    release_partner(other);
    meter rate = {0};
    do
        echo(fd);
    while (meter_add(&rate, 1));
    stop_child(other.pid);
    return 1e6 / rate.per_second;
}
