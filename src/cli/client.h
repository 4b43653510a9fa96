/* The one association of connect, perf and demo: its handshake, and how it ended. */
#ifndef CLI_CLIENT_H
#define CLI_CLIENT_H

#include "sender.h"
#include "session.h"

typedef struct client {
    session session;
    sender sender;
    peer *peer; /* NULL once closed */
    plait_assoc assoc;
    plait_time handshake_deadline, reminder;
    bool up;               /* and fit for the messages that the options describe */
    bool peer_checks_data; /* it wants DATA authenticated */
    bool failed;           /* and it has been said why */
    uint64_t undelivered;  /* bytes that came back, though no policy gave them up */
    plait_counters totals; /* at the close */
} client;

/* As session_open() and session_close(). The latter is false after any failure. */
bool client_open(client *c, const options *o);
bool client_close(client *c);

bool client_is_running(const client *c);
bool client_can_send(const client *c);

/* As session_wait() and session_next_event(). */
void client_wait(client *c, struct pollfd *polls, size_t count, plait_time deadline);
const plait_event *client_next_event(client *c);

/* Fails, and tells the peer `reason`. The caller tells the user. */
void client_abort(client *c, const char *reason);

#endif
