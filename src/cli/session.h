/* What every command has: a driver, an endpoint set up from the options, its associations, and the
 * files of --events, --pcap and --control. A command's loop is
 *
 *     session_wait(...);
 *     while ((event = session_next_event(s))) ...
 */
#ifndef CLI_SESSION_H
#define CLI_SESSION_H

#include "line_reader.h"
#include "options.h"

#include <jansson.h>
#include <plait/io.h>
#include <poll.h>
#include <stdio.h>

enum { SESSION_MAX_POLLS = 2 };

/* An association. It is the `context` of its events, and lasts until the event after CLOSED. */
typedef struct peer {
    struct peer *next, *previous;
    plait_assoc assoc;
    uint64_t number;       /* from 1; what users know it by */
    plait_address address; /* where it was first reached */
    bool up;
    bool unauthenticated; /* and refused for that */
    bool said_goodbye;    /* its SHUTDOWN arrived */
    bool held;            /* paused until standard output has room */
    struct echo *echo;
    struct sender *sender;
} peer;

typedef struct session {
    const options *options;
    plait_io *io;
    plait_endpoint *endpoint;
    plait_time start;
    plait_time now;   /* when session_wait() returned */
    bool interrupted; /* by a signal, in the last session_wait() */
    bool broken;      /* the driver failed, and it has been said */
    peer *peers, *closed;
    uint64_t peers_seen;
    plait_event event;
    FILE *events, *pcap;
    line_reader control;
} session;

/* These return false after saying why. Close a session even if it failed to open. */
bool session_open(session *s, const options *o);
bool session_close(session *s);

/* Starts an association with the peer that the options name. NULL after saying why. */
peer *session_connect(session *s);

/* Sends what is ready; sleeps until a packet, a signal, one of `polls` or `deadline`; then takes in
 * packets and carries out control commands. */
void session_wait(session *s, struct pollfd *polls, size_t count, plait_time deadline);

/* An event's `context` is its peer. A notification is logged at once. A message may yet be put
 * back, so it is logged by session_took_message(). */
const plait_event *session_next_event(session *s);
void session_took_message(session *s, const plait_event *event);

/* Writes a line to --events. It takes `fields`; `p` may be NULL. */
void session_log(session *s, const char *name, const peer *p, json_t *fields);

void session_abort(session *s, const peer *p, const char *reason);

#endif
