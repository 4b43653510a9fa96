/* Two endpoints, each on its own thread, with the default allocator and randomness. Only packets
 * cross between them, so ThreadSanitizer reports any state that the library shares. */
#define _DEFAULT_SOURCE
#include "sim.h"

#include <poll.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

enum { MESSAGES = 500, MESSAGE_SIZE = 3000, MTU = 1200 };

typedef struct party {
    int fd;
    uint16_t port, peer_port;
    plait_endpoint *endpoint;
    plait_assoc assoc;
    uint32_t sent, received;
    bool closed;
} party;

static void require(bool condition, const char *what)
{
    if (!condition) {
        fprintf(stderr, "failed: %s\n", what);
        _exit(1);
    }
}

static plait_time now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return SECONDS(time.tv_sec) + (plait_time)time.tv_nsec / 1000;
}

static void begin(party *self)
{
    plait_config config = {.port = self->port};
    require(plait_endpoint_new(&config, &self->endpoint) == PLAIT_OK, "a new endpoint");
    plait_settings settings = {0};
    plait_get_settings(self->endpoint, PLAIT_ENDPOINT, &settings);
    settings.auth_chunks[0] |= 1; /* DATA, so that both threads compute HMACs */
    require(plait_set_settings(self->endpoint, PLAIT_ENDPOINT, &settings) == PLAIT_OK, "settings");
    plait_address peer = {.port = self->peer_port};
    require(plait_connect(self->endpoint, &peer, 1, &self->assoc) == PLAIT_OK, "connecting");
}

static void take_packets(party *self)
{
    uint8_t buffer[MTU];
    poll(&(struct pollfd){.fd = self->fd, .events = POLLIN}, 1, 2);
    for (ssize_t size; (size = recv(self->fd, buffer, sizeof buffer, MSG_DONTWAIT)) > 0;)
        plait_input(self->endpoint, now(), &(plait_packet){.data = buffer, .size = (size_t)size});
    plait_advance(self->endpoint, now());
}

static void take_events(party *self)
{
    for (const plait_event *event; (event = plait_next_event(self->endpoint));) {
        const plait_message *message = &event->as.message;
        if (event->type == PLAIT_EVENT_MESSAGE)
            require(message->size == MESSAGE_SIZE &&
                        sim_is_pattern(message->data, message->size, self->received++, 0),
                    "a whole message in its turn");
        self->closed |= event->type == PLAIT_EVENT_CLOSED;
    }
}

static void give_packets(party *self)
{
    uint8_t buffer[MESSAGE_SIZE];
    for (; self->sent < MESSAGES; self->sent++) {
        sim_pattern(buffer, MESSAGE_SIZE, self->sent, 0);
        if (plait_send(self->endpoint, self->assoc, NULL, buffer, MESSAGE_SIZE) != PLAIT_OK)
            break;
    }
    if (self->sent == MESSAGES && self->received == MESSAGES)
        plait_shutdown(self->endpoint, self->assoc);
    for (const plait_run *run; (run = plait_output(self->endpoint, now(), buffer, MTU));)
        send(self->fd, buffer, run->size, MSG_DONTWAIT);
}

static void *converse(void *argument)
{
    party *self = argument;
    begin(self);
    while (!self->closed) {
        take_packets(self);
        take_events(self);
        give_packets(self);
    }
    require(self->received == MESSAGES, "every message");
    plait_endpoint_free(self->endpoint);
    return NULL;
}

int main(void)
{
    int fds[2];
    require(socketpair(AF_UNIX, SOCK_DGRAM, 0, fds) == 0, "a socket pair");
    party parties[2] = {{.fd = fds[0], .port = 1, .peer_port = 2},
                        {.fd = fds[1], .port = 2, .peer_port = 1}};
    pthread_t threads[2];
    for (int i = 0; i < 2; i++)
        require(pthread_create(&threads[i], NULL, converse, &parties[i]) == 0, "a thread");
    for (int i = 0; i < 2; i++)
        pthread_join(threads[i], NULL);
    return 0;
}
