/* plait's driver over UDP on the loopback, between two processes. */
#include "pair.h"

typedef struct node {
    plait_io *io;
    plait_endpoint *endpoint;
    plait_assoc assoc;
} node;

static node open_node(uint16_t udp_port, uint16_t port)
{
    node self = {0};
    plait_io_config config = {.udp_port = udp_port, .peer_udp_port = RECEIVER_UDP_PORT};
    must(plait_io_new(&config, &self.io), "plait_io_new");
    must(plait_io_open(self.io, &(plait_config){.port = port}, NULL, &self.endpoint),
         "plait_io_open");
    fix_mtu(self.endpoint, LOOPBACK_MTU);
    return self;
}

static node open_listener(void)
{
    node self = open_node(RECEIVER_UDP_PORT, RECEIVER_PORT);
    plait_listen(self.endpoint, true);
    return self;
}

static node open_client(void)
{
    node self = open_node(SENDER_UDP_PORT, 0);
    plait_address peer = {.family = PLAIT_FAMILY_IPV4, .ip = {127, 0, 0, 1}, .port = RECEIVER_PORT};
    must(plait_io_connect(self.io, self.endpoint, &peer, 1, &self.assoc), "plait_io_connect");
    return self;
}

/* Waits once and returns the payload that came, having sent it back if asked to. */
static uint64_t turn(const node *self, bool echo)
{
    uint64_t bytes = 0;
    must(plait_io_wait(self->io, -1), "plait_io_wait");
    for (const plait_event *event; (event = plait_next_event(self->endpoint));) {
        if (event->type == PLAIT_EVENT_CLOSED)
            fail("association", plait_strerror(event->error));
        if (event->type != PLAIT_EVENT_MESSAGE)
            continue;
        const plait_message *message = &event->as.message;
        bytes += message->size;
        if (echo)
            must(plait_send(self->endpoint, event->assoc, NULL, message->data, message->size),
                 "echo");
    }
    return bytes;
}

static double bytes_per_second(void (*client)(size_t), size_t message_size, bool echo)
{
    partner other = fork_partner(client, message_size);
    node self = open_listener();
    release_partner(other);
    meter rate = {0};
    while (meter_add(&rate, turn(&self, echo)))
        continue;
    stop_child(other.pid);
    return rate.per_second;
}

static void send_flat_out(size_t message_size)
{
    for (node self = open_client();; turn(&self, false))
        fill_send_buffer(self.endpoint, self.assoc, message_size);
}

double plait_loopback_throughput(size_t message_size)
{
    return bytes_per_second(send_flat_out, message_size, false) / 1e6;
}

static void serve_and_return(size_t message_size)
{
    node self = open_client();
    must(plait_send(self.endpoint, self.assoc, NULL, payload(message_size), message_size), "send");
    for (;;)
        turn(&self, true);
}

double plait_round_trip(size_t message_size)
{
    return 1e6 * (double)message_size / bytes_per_second(serve_and_return, message_size, true);
}
