/* The runner's loop: serves the channels of the program's threads, and runs the network. */
#ifndef PLAIT_SOCKETS_SERVER_H
#define PLAIT_SOCKETS_SERVER_H

#include "sockets.h"

struct server {
    struct stack stack;
    struct source network, door;
    int door_fd;
    bool door_open; /* closed while descriptors have run out */
    TAILQ_HEAD(, channel) channels;
};

/* Listens on the abstract socket `name`, for descendants of this process. */
int server_open(struct server *server, const char *name);
void server_close(struct server *server);

/* Calls `source` whenever `fd` is readable. */
int server_watch(struct server *server, int fd, struct source *source);

/* One turn, which sleeps for at most `timeout_ms` (-1: no limit). */
void server_turn(struct server *server, int timeout_ms);

#endif
