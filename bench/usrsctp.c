/* usrsctp at the same work, with its default settings and the same packet size. */
#include "bench.h"

#include <arpa/inet.h>
#include <errno.h>
#include <string.h>
#include <unistd.h>
#include <usrsctp.h>

enum {
    COMMON_HEADER_SIZE = 12,
    CHUNK_COOKIE_ACK = 11,
    CHUNK_SHUTDOWN_COMPLETE = 14,
    WIRE_PACKETS = 4096,
    NOBODY = 65534
};

static uint8_t buffer[256 * KIB];

static struct socket *open_socket(int domain, int type)
{
    struct socket *sock = usrsctp_socket(domain, type, IPPROTO_SCTP, NULL, NULL, 0, NULL);
    must_succeed(sock ? 0 : -1, "usrsctp_socket");
    return sock;
}

static void set_option(struct socket *sock, int name, const void *value, socklen_t size)
{
    must_succeed(usrsctp_setsockopt(sock, IPPROTO_SCTP, name, value, size), "usrsctp_setsockopt");
}

static ssize_t send_message(struct socket *sock, size_t size)
{
    return usrsctp_sendv(sock, payload(size), size, NULL, 0, NULL, 0, SCTP_SENDV_NOINFO, 0);
}

static ssize_t receive(struct socket *sock)
{
    struct sctp_rcvinfo info;
    socklen_t info_size = sizeof info;
    unsigned info_type = 0;
    int flags = 0;
    return usrsctp_recvv(sock, buffer, sizeof buffer, NULL, NULL, &info, &info_size, &info_type,
                         &flags);
}

/* ---- In memory ---------------------------------------------------------------------------- */

/* Packets must queue, since usrsctp cannot take one in from within its output function. */
static struct {
    struct {
        void *link;
        size_t size;
        uint8_t bytes[MEMORY_PACKET_SIZE];
    } packets[WIRE_PACKETS];
    size_t head, tail;
    size_t largest;
    uint64_t seen[256]; /* packets, by their first chunk */
    plait_time ticked_at;
} wire;

static int put_on_wire(void *link, void *packet, size_t size, uint8_t tos, uint8_t dont_fragment)
{
    (void)tos;
    (void)dont_fragment;
    if (size > MEMORY_PACKET_SIZE || wire.tail - wire.head == WIRE_PACKETS)
        fail("usrsctp", "a packet does not fit the wire");
    size_t slot = wire.tail++ % WIRE_PACKETS;
    wire.packets[slot].link = link;
    wire.packets[slot].size = size;
    memcpy(wire.packets[slot].bytes, packet, size);
    wire.largest = size > wire.largest ? size : wire.largest;
    wire.seen[wire.packets[slot].bytes[COMMON_HEADER_SIZE]]++;
    return 0;
}

static void pump(void)
{
    enum { TICK_MS = 10 };
    plait_time elapsed_ms = (plait_io_now() - wire.ticked_at) / 1000;
    if (elapsed_ms >= TICK_MS) {
        wire.ticked_at += elapsed_ms * 1000;
        usrsctp_handle_timers((uint32_t)elapsed_ms);
    }
    for (; wire.head != wire.tail; wire.head++) {
        size_t slot = wire.head % WIRE_PACKETS;
        usrsctp_conninput(wire.packets[slot].link, wire.packets[slot].bytes,
                          wire.packets[slot].size, 0);
    }
    wire.head = wire.tail = 0;
}

static struct sockaddr_conn wire_address(uint16_t port)
{
    return (struct sockaddr_conn){
        .sconn_family = AF_CONN, .sconn_port = htons(port), .sconn_addr = &wire};
}

/* The size leaves out the common header. */
static void fix_packet_size(struct socket *sock)
{
    struct sctp_paddrparams path = {.spp_flags = SPP_PMTUD_DISABLE,
                                    .spp_pathmtu = MEMORY_PACKET_SIZE - COMMON_HEADER_SIZE};
    struct sockaddr_conn peer = wire_address(RECEIVER_PORT);
    memcpy(&path.spp_address, &peer, sizeof peer);
    set_option(sock, SCTP_PEER_ADDR_PARAMS, &path, sizeof path);
}

static struct socket *open_on_wire(int type, uint16_t port)
{
    struct socket *sock = open_socket(AF_CONN, type);
    struct sockaddr_conn name = wire_address(port);
    must_succeed(usrsctp_set_non_blocking(sock, 1), "usrsctp_set_non_blocking");
    must_succeed(usrsctp_bind(sock, (struct sockaddr *)&name, sizeof name), "usrsctp_bind");
    return sock;
}

static struct socket *listen_on_wire(int type, uint16_t port)
{
    struct socket *sock = open_on_wire(type, port);
    must_succeed(usrsctp_listen(sock, 1), "usrsctp_listen");
    return sock;
}

static void start_wire(void)
{
    usrsctp_init_nothreads(0, put_on_wire, NULL);
    usrsctp_register_address(&wire);
    wire.ticked_at = plait_io_now();
}

static void connect_on_wire(struct socket *sock, uint16_t port)
{
    struct sockaddr_conn name = wire_address(port);
    uint64_t before = wire.seen[CHUNK_COOKIE_ACK];
    if (usrsctp_connect(sock, (struct sockaddr *)&name, sizeof name) < 0 && errno != EINPROGRESS)
        must_succeed(-1, "usrsctp_connect");
    pump();
    if (wire.seen[CHUNK_COOKIE_ACK] == before)
        fail("usrsctp", "the handshake did not finish");
}

static uint64_t receive_all(struct socket *sock)
{
    uint64_t bytes = 0;
    for (ssize_t size; (size = receive(sock)) > 0;)
        bytes += (uint64_t)size;
    return bytes;
}

double usrsctp_memory_throughput(size_t message_size)
{
    start_wire();
    struct socket *listener = listen_on_wire(SOCK_STREAM, RECEIVER_PORT);
    struct socket *client = open_on_wire(SOCK_STREAM, 0);
    connect_on_wire(client, RECEIVER_PORT);
    fix_packet_size(client);
    struct socket *server = usrsctp_accept(listener, NULL, NULL);
    must_succeed(server ? usrsctp_set_non_blocking(server, 1) : -1, "usrsctp_accept");
    meter rate = {0};
    do {
        while (send_message(client, message_size) > 0)
            continue;
        pump();
    } while (meter_add(&rate, receive_all(server)));
    if (message_size > MEMORY_PACKET_SIZE && wire.largest != MEMORY_PACKET_SIZE)
        fail("usrsctp", "its packets are smaller than plait's");
    return rate.per_second / 1e6;
}

/* One-to-many sockets, which like plait's endpoints outlast their associations. */
double usrsctp_setups_per_second(size_t unused)
{
    (void)unused;
    start_wire();
    listen_on_wire(SOCK_SEQPACKET, RECEIVER_PORT);
    struct socket *client = open_on_wire(SOCK_SEQPACKET, 0);
    struct sockaddr_conn peer = wire_address(RECEIVER_PORT);
    struct sctp_sndinfo end = {.snd_flags = SCTP_EOF};
    meter rate = {0};
    do {
        connect_on_wire(client, RECEIVER_PORT);
        must_succeed(usrsctp_sendv(client, buffer, 0, (struct sockaddr *)&peer, 1, &end, sizeof end,
                                   SCTP_SENDV_SNDINFO, 0),
                     "SCTP_EOF");
        pump();
        if (wire.seen[CHUNK_SHUTDOWN_COMPLETE] != wire.seen[CHUNK_COOKIE_ACK])
            fail("usrsctp", "the shutdown did not finish");
    } while (meter_add(&rate, 1));
    return rate.per_second;
}

/* The sockets are made beforehand, so only the associations count. */
double usrsctp_idle_association(size_t count)
{
    start_wire();
    for (size_t i = 0; i < count; i++)
        listen_on_wire(SOCK_SEQPACKET, (uint16_t)(RECEIVER_PORT + i));
    struct socket *client = open_on_wire(SOCK_SEQPACKET, RECEIVER_PORT - 1);
    size_t before = heap_in_use();
    for (size_t i = 0; i < count; i++)
        connect_on_wire(client, (uint16_t)(RECEIVER_PORT + i));
    return (double)(heap_in_use() - before) / (double)(count * 2);
}

/* ---- Over UDP, with its own threads. It takes every interface to have an MTU of 1,500. ------ */

static struct sockaddr_in receiver_address(void)
{
    return (struct sockaddr_in){.sin_family = AF_INET,
                                .sin_port = htons(RECEIVER_PORT),
                                .sin_addr = {htonl(INADDR_LOOPBACK)}};
}

static struct socket *open_over_udp(uint16_t port, uint16_t peer_port)
{
    /* As root it would open raw sockets, and answer the host's own SCTP packets. */
    if (!bench.isolated && geteuid() == 0)
        must_succeed(setuid(NOBODY), "setuid");
    usrsctp_init(port, NULL, NULL);
    usrsctp_sysctl_set_sctp_no_csum_on_loopback(0);
    struct socket *sock = open_socket(AF_INET, SOCK_STREAM);
    struct sctp_udpencaps encapsulation = {.sue_address.ss_family = AF_INET,
                                           .sue_port = htons(peer_port)};
    set_option(sock, SCTP_REMOTE_UDP_ENCAPS_PORT, &encapsulation, sizeof encapsulation);
    return sock;
}

static void send_flat_out(size_t message_size)
{
    struct socket *sock = open_over_udp(SENDER_UDP_PORT, RECEIVER_UDP_PORT);
    struct sockaddr_in peer = receiver_address();
    must_succeed(usrsctp_connect(sock, (struct sockaddr *)&peer, sizeof peer), "usrsctp_connect");
    for (;;)
        must_succeed(send_message(sock, message_size), "usrsctp_sendv");
}

double usrsctp_loopback_throughput(size_t message_size)
{
    partner sender = fork_partner(send_flat_out, message_size);
    struct socket *listener = open_over_udp(RECEIVER_UDP_PORT, SENDER_UDP_PORT);
    struct sockaddr_in name = receiver_address();
    must_succeed(usrsctp_bind(listener, (struct sockaddr *)&name, sizeof name), "usrsctp_bind");
    must_succeed(usrsctp_listen(listener, 1), "usrsctp_listen");
    release_partner(sender);
    struct socket *sock = usrsctp_accept(listener, NULL, NULL);
    must_succeed(sock ? 0 : -1, "usrsctp_accept");
    meter rate = {0};
    while (meter_add(&rate, (uint64_t)must_succeed(receive(sock), "usrsctp_recvv")))
        continue;
    stop_child(sender.pid);
    return rate.per_second / 1e6;
}
