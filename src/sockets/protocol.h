/* What the preloaded library and the runner say to each other.
 *
 * Each thread of the program has a stream connection to the runner, its channel. A call is one
 * request, with the socket's descriptor attached, and one reply. The runner never blocks: if the
 * call must wait, the reply says so, one byte follows when it is worth trying again, and the
 * library repeats the request. A thread that is interrupted or cancelled meanwhile just closes its
 * channel, and no message is lost with it. */
#ifndef PLAIT_SOCKETS_PROTOCOL_H
#define PLAIT_SOCKETS_PROTOCOL_H

#include <stdint.h>

/* Holds the runner's abstract socket name, "plait-run.UID.RANDOM". The descriptors that stand for
 * SCTP sockets are bound to that name with "/NUMBER" after it. */
#define RUNNER_VARIABLE "PLAIT_RUN"
#define RUNNER_PREFIX "plait-run."

enum {
    MAX_NAME = 128,          /* a sockaddr_storage */
    MAX_CONTROL = 20480,     /* Linux's optmem_max */
    MAX_DATA = 64 << 20,     /* the largest send buffer */
    MAX_OPTION = 68 * 1024,  /* Linux ignores the rest of a longer value */
    MAX_OPTION_INPUT = 512,  /* no getsockopt() reads more of its buffer */
    MAX_REPLY_NAME = 28,     /* a sockaddr_in6 */
    MAX_REPLY_CONTROL = 164, /* a time stamp and the three SCTP control messages */
};

/* The comments name the request's `args`. */
enum call {
    CALL_SOCKET, /* domain, type; no descriptor is attached */
    CALL_CLOSED, /* the two halves of an inode number; no descriptor is attached */
    CALL_BIND,
    CALL_LISTEN, /* backlog */
    CALL_ACCEPT,
    CALL_CONNECT,
    CALL_SHUTDOWN, /* how */
    CALL_GET_NAME, /* whether the peer's */
    CALL_SEND,     /* flags, whether there is a name */
    CALL_RECEIVE,  /* flags, room for control messages */
    CALL_SET,      /* level, option */
    CALL_GET,      /* level, option */
    CALL_POLL,
    CALL_NEXT_SIZE,
    CALL_EDGE_TRIGGERED,
    CALL_COUNT
};

/* Where a call that waited goes on. The library hands it back unread. */
struct resume {
    int32_t assoc_id;
    uint32_t stage;
};

/* The name, the control messages and the data follow, in that order. */
struct request_header {
    uint32_t call;
    int32_t args[2];
    uint32_t length; /* of the caller's buffer; `data_size` is how much of it is sent along */
    uint32_t name_size, control_size, data_size;
    struct resume resume;
};

/* The data follows. A new socket's descriptor is attached. */
struct reply_header {
    int32_t result;       /* or minus errno. With `wait`: the result if the time runs out */
    int32_t interrupted;  /* with `wait`: the result if a signal comes */
    uint64_t timeout_us;  /* with `wait`; 0 is none */
    struct resume resume; /* with `wait` */
    uint32_t wait;
    uint32_t flags;  /* msg_flags */
    uint32_t length; /* an option's */
    uint32_t name_size, control_size, data_size;
    uint8_t name[MAX_REPLY_NAME];
    uint8_t control[MAX_REPLY_CONTROL];
};

#endif
