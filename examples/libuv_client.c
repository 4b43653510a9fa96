/* The core without the driver: libuv owns the socket, the timer and the clock. Talks to
 * echo_server. */
#define _DEFAULT_SOURCE
#include "example.h"

#include <plait/plait.h>
#include <string.h>
#include <uv.h>

static plait_endpoint *endpoint;
static plait_address peer;
static uv_udp_t udp;
static uv_timer_t timer;
static bool closed;

static plait_time now(void)
{
    return uv_hrtime() / 1000;
}

static void handle_events(void)
{
    for (const plait_event *event; (event = plait_next_event(endpoint));) {
        check(event->error);
        if (event->type == PLAIT_EVENT_MESSAGE) {
            printf("%.*s\n", (int)event->as.message.size, (const char *)event->as.message.data);
            plait_shutdown(endpoint, event->assoc);
        }
        closed |= event->type == PLAIT_EVENT_CLOSED;
    }
}

/* A packet that the socket refuses is lost, and SCTP sends it again. */
static void send_packets(void)
{
    static char buffer[PLAIT_MAX_RUN_SIZE];
    for (const plait_run *run; (run = plait_output(endpoint, now(), buffer, sizeof buffer));) {
        for (size_t at = 0; at < run->size; at += run->segment_size) {
            size_t size = run->size - at < run->segment_size ? run->size - at : run->segment_size;
            uv_buf_t packet = uv_buf_init(buffer + at, (unsigned)size);
            uv_udp_try_send(&udp, &packet, 1, NULL);
        }
    }
}

static void turn(uv_timer_t *handle)
{
    plait_advance(endpoint, now());
    handle_events();
    send_packets();
    plait_time deadline = plait_deadline(endpoint), time = now();
    if (closed)
        uv_stop(handle->loop);
    else if (deadline != PLAIT_NEVER)
        uv_timer_start(handle, turn, deadline > time ? (deadline - time + 999) / 1000 : 0, 0);
}

static void lend_buffer(uv_handle_t *handle, size_t suggested, uv_buf_t *buffer)
{
    static char space[65536];
    (void)handle, (void)suggested;
    *buffer = uv_buf_init(space, sizeof space);
}

static void on_packet(uv_udp_t *handle, ssize_t size, const uv_buf_t *buffer,
                      const struct sockaddr *from, unsigned flags)
{
    (void)handle, (void)from, (void)flags;
    if (size <= 0)
        return;
    plait_packet packet = {.data = buffer->base, .size = (size_t)size, .source = peer};
    plait_input(endpoint, now(), &packet);
    turn(&timer);
}

static void check_uv(int status)
{
    if (status < 0) {
        fprintf(stderr, "error: %s\n", uv_strerror(status));
        exit(1);
    }
}

int main(int argc, char **argv)
{
    usage_unless(argc == 5, "libuv_client IPV4_ADDRESS PORT UDP_PORT TEXT");
    struct sockaddr_in remote;
    peer.family = PLAIT_FAMILY_IPV4;
    peer.port = (uint16_t)atoi(argv[2]);
    peer.udp_port = (uint16_t)atoi(argv[3]);
    check_uv(uv_ip4_addr(argv[1], peer.udp_port, &remote));
    memcpy(peer.ip, &remote.sin_addr, 4);

    check_uv(uv_timer_init(uv_default_loop(), &timer));
    check_uv(uv_udp_init(uv_default_loop(), &udp));
    check_uv(uv_udp_connect(&udp, (const struct sockaddr *)&remote));
    check_uv(uv_udp_recv_start(&udp, lend_buffer, on_packet));

    plait_assoc assoc;
    check(plait_endpoint_new(NULL, &endpoint));
    check(plait_connect(endpoint, &peer, 1, &assoc));
    check(plait_send(endpoint, assoc, NULL, argv[4], strlen(argv[4])));
    turn(&timer);
    uv_run(uv_default_loop(), UV_RUN_DEFAULT);
    plait_endpoint_free(endpoint);
    return 0;
}
