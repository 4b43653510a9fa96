/* plait: SCTP as a state machine that does no I/O.
 *
 * One turn of a program's loop:
 *
 *     plait_advance(ep, now);                         run the timers that are due
 *     plait_input(ep, now, &packet);                  for each packet that arrived
 *     while ((event = plait_next_event(ep))) ...      messages and notifications
 *     while ((run = plait_output(ep, now, buf, n)))   packets to put on the wire
 *     sleep until plait_deadline(ep) or the next packet
 *
 * <plait/io.h> runs that loop on sockets.
 *
 * Threads: an endpoint belongs to one thread at a time. Endpoints share nothing.
 *
 * Ownership: arguments are copied unless a function says otherwise.
 *
 * Errors: a call that fails changes nothing. Besides the errors that it names, a call can give
 * PLAIT_ERR_ARGUMENT, PLAIT_ERR_MEMORY and, if it takes an association, PLAIT_ERR_STALE. One that
 * needs a live association gives PLAIT_ERR_STATE before the handshake ends or once shutdown has
 * begun, and PLAIT_ERR_CLOSED after the end.
 *
 * Names: a "get" can fail. A "list" cannot: it copies what fits, and returns how many there are.
 *
 * Structs that the caller allocates start with `struct_size`, so that they can grow. Zero-fill
 * them. A `struct_size` of zero stands for the struct as first released; set it to sizeof to use
 * later fields. */
#ifndef PLAIT_PLAIT_H
#define PLAIT_PLAIT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#if defined(__GNUC__)
#define PLAIT_API __attribute__((visibility("default")))
#else
#define PLAIT_API
#endif

#define PLAIT_VERSION "0.1.0"

/* The version of the library that is linked. */
PLAIT_API const char *plait_version(void);

/* ---- Errors ------------------------------------------------------------------------------- */

typedef enum plait_error {
    PLAIT_OK = 0,
    PLAIT_ERR_AGAIN,          /* no room now; PLAIT_EVENT_WRITABLE follows */
    PLAIT_ERR_ARGUMENT,       /* an argument is missing or out of range */
    PLAIT_ERR_MEMORY,         /* an allocation failed */
    PLAIT_ERR_STALE,          /* no such association */
    PLAIT_ERR_STATE,          /* not possible in the association's state */
    PLAIT_ERR_CLOSED,         /* the association has ended */
    PLAIT_ERR_STREAM,         /* the stream id is out of range */
    PLAIT_ERR_TOO_LARGE,      /* the message can never fit */
    PLAIT_ERR_NOT_SUPPORTED,  /* the extension was not negotiated */
    PLAIT_ERR_ADDRESS,        /* the address is unknown here, or unusable */
    PLAIT_ERR_LAST_ADDRESS,   /* the last address cannot be deleted */
    PLAIT_ERR_EXISTS,         /* that association or address exists already */
    PLAIT_ERR_LIMIT,          /* a configured limit was reached */
    PLAIT_ERR_KEY,            /* no such key, or the key is in use */
    PLAIT_ERR_MALFORMED,      /* the packet is malformed or fails its checksum */
    PLAIT_ERR_REFUSED,        /* the peer refused the association */
    PLAIT_ERR_TIMEOUT,        /* the peer stopped answering */
    PLAIT_ERR_PEER_ABORT,     /* the peer aborted */
    PLAIT_ERR_LOCAL_ABORT,    /* plait_abort() was called */
    PLAIT_ERR_PROTOCOL,       /* the peer broke the protocol */
    PLAIT_ERR_RESTARTED,      /* the peer restarted */
    PLAIT_ERR_DENIED,         /* the peer denied the request */
    PLAIT_ERR_ABANDONED,      /* the message was given up */
    PLAIT_ERR_MTU,            /* the path no longer carries chunks that were already numbered */
    PLAIT_ERR_PERMISSION,     /* driver: a privilege is missing */
    PLAIT_ERR_ADDRESS_IN_USE, /* driver: the port is taken */
    PLAIT_ERR_RESOLVE,        /* driver: the host name is unknown */
    PLAIT_ERR_SYSTEM          /* driver: a system call failed; see errno */
} plait_error;

/* A constant sentence fragment for any value, such as "the peer aborted". */
PLAIT_API const char *plait_strerror(plait_error error);

/* A constant name for an SCTP error cause code, such as "protocol violation". */
PLAIT_API const char *plait_cause_name(uint16_t cause);

/* ---- Basic types -------------------------------------------------------------------------- */

/* Microseconds on any monotonic clock. */
typedef uint64_t plait_time;
#define PLAIT_NEVER UINT64_MAX

/* One SCTP port with its associations. */
typedef struct plait_endpoint plait_endpoint;

/* Names an association from plait_connect() or PLAIT_EVENT_UP until the event after its
 * PLAIT_EVENT_CLOSED is pulled. After that it gives PLAIT_ERR_STALE. */
typedef uint64_t plait_assoc;

/* In place of an association, where a function allows it: the endpoint itself. */
#define PLAIT_ENDPOINT ((plait_assoc)0)

enum { PLAIT_FAMILY_NONE = 0, PLAIT_FAMILY_IPV4 = 4, PLAIT_FAMILY_IPV6 = 6 };

/* A transport address; numbers are in host order. Over DTLS, use PLAIT_FAMILY_NONE: `ip` is then
 * a label of the caller's that tells peers apart, and may stay zero. This struct never grows. */
typedef struct plait_address {
    uint8_t ip[16];    /* network order; IPv4 takes the first four bytes */
    uint32_t scope_id; /* the interface of a link-local IPv6 address */
    uint16_t port;     /* the SCTP port */
    uint16_t udp_port; /* the encapsulation port (RFC 6951); 0 for SCTP directly over IP */
    uint8_t family;
} plait_address;

/* True if family and `ip` are the same. Ports are not compared. */
PLAIT_API bool plait_address_equal(const plait_address *a, const plait_address *b);

/* ---- The endpoint ------------------------------------------------------------------------- */

typedef struct plait_config {
    uint32_t struct_size;
    uint16_t port; /* 0 picks a random port from 49152 up */

    /* List no addresses in the handshake, so that it works through a NAT. Each association then
     * uses the one local address that its handshake used, and moves when that one is deleted. */
    bool hide_addresses;

    uint32_t max_associations;   /* 0: 1,048,576 */
    uint32_t max_queued_replies; /* packets that wait for plait_output(); 0: 1,024 */
    uint64_t memory_budget;      /* how far all buffers together may grow; 0: 256 MiB */

    /* Both or neither; the default is malloc. `release` gets the size that was asked for. */
    void *(*allocate)(void *context, size_t size);
    void (*release)(void *context, void *memory, size_t size);
    /* Fills `out` with unpredictable bytes; the default is OpenSSL's generator. */
    void (*random)(void *context, uint8_t *out, size_t size);
    void *context; /* passed to the three above */
} plait_config;

/* Makes an endpoint that does not listen yet. `config` may be NULL. */
PLAIT_API plait_error plait_endpoint_new(const plait_config *config, plait_endpoint **endpoint);

/* Frees the endpoint and its associations without telling the peers. Accepts NULL. */
PLAIT_API void plait_endpoint_free(plait_endpoint *endpoint);

/* The configured port, or the one that was picked. */
PLAIT_API uint16_t plait_endpoint_port(const plait_endpoint *endpoint);

/* Starts or stops accepting associations. While stopped, an INIT is answered with ABORT. */
PLAIT_API void plait_listen(plait_endpoint *endpoint, bool accept);
PLAIT_API bool plait_is_listening(const plait_endpoint *endpoint);

/* Asks the host's routing table about `destination`: sets `source` and the IP-level `mtu` (0 if
 * unknown), or returns false if there is no route. It must not call into the endpoint. */
typedef bool (*plait_route_fn)(void *context, const plait_address *destination,
                               plait_address *source, uint32_t *mtu);

/* Without a router, a path uses the local address that shares the longest prefix with it, and
 * assumes links of 1,500 bytes. The driver sets one. */
PLAIT_API void plait_set_router(plait_endpoint *endpoint, plait_route_fn route, void *context);

/* ---- Packets and time --------------------------------------------------------------------- */

enum { PLAIT_ECN_NONE = 0, PLAIT_ECN_ECT1 = 1, PLAIT_ECN_ECT0 = 2, PLAIT_ECN_CE = 3 };

typedef struct plait_packet {
    uint32_t struct_size;
    uint8_t ecn;      /* the two ECN bits of the IP header */
    const void *data; /* from the SCTP common header on */
    size_t size;
    size_t segment_size;       /* if not 0, `data` is a run of packets of this size, as from GRO */
    plait_address source;      /* `port` is ignored: the packet holds it */
    plait_address destination; /* likewise; may stay zero if unknown */
} plait_packet;

/* Takes in a packet or a run. The result is only a diagnosis, of the last packet that had a fault:
 * PLAIT_ERR_MALFORMED (dropped or answered, and counted) or PLAIT_ERR_ADDRESS (for a port or an
 * address that is not this endpoint's; ignored, so that another endpoint can be tried). */
PLAIT_API plait_error plait_input(plait_endpoint *endpoint, plait_time now,
                                  const plait_packet *packet);

typedef enum plait_icmp {
    PLAIT_ICMP_TOO_BIG,     /* also for a local EMSGSIZE */
    PLAIT_ICMP_UNREACHABLE, /* host or network */
    PLAIT_ICMP_NO_SCTP      /* protocol unreachable; over UDP, port unreachable */
} plait_icmp;

/* Takes in an ICMP error. `quoted` is the packet of ours that it quotes, maybe cut short, with the
 * addresses that it was sent with. `mtu` is for PLAIT_ICMP_TOO_BIG. PLAIT_ERR_ADDRESS: the quote
 * matches no association, and was ignored. */
PLAIT_API plait_error plait_input_icmp(plait_endpoint *endpoint, plait_time now, plait_icmp kind,
                                       uint32_t mtu, const plait_packet *quoted);

/* Packets for one path, back to back. All but the last are `segment_size` long. */
typedef struct plait_run {
    size_t size;
    size_t segment_size;
    size_t count;
    plait_address source; /* a family of PLAIT_FAMILY_NONE leaves the choice to the host */
    plait_address destination;
    plait_assoc assoc; /* 0 for a reply that belongs to no association */
    uint32_t flow_label;
    uint8_t hop_limit; /* 0: the host's */
    uint8_t dscp;
    uint8_t ecn;
    bool may_fragment; /* clear IP's Don't Fragment bit; such a run has one packet */
} plait_run;

enum {
    PLAIT_MAX_RUN_PACKETS = 64, /* what UDP segmentation offload takes on any Linux */
    PLAIT_MAX_RUN_SIZE = 65532  /* a buffer of this size suits any run */
};

/* Writes the next run into `buffer`, or returns NULL if nothing is to be sent now. The result is
 * valid until the next call. The buffer needs at least 512 bytes. One of one MTU gets one full
 * packet at a time; a packet that cannot fit the buffer is lost. */
PLAIT_API const plait_run *plait_output(plait_endpoint *endpoint, plait_time now, void *buffer,
                                        size_t capacity);

/* Answers a packet for a port that no endpoint has, as RFC 9260 section 8.4 says. Returns the size
 * of the reply, or 0 if none is due. The reply takes the packet's route in reverse. */
enum { PLAIT_STRAY_REPLY_SIZE = 16 };
PLAIT_API size_t plait_answer_stray(const plait_packet *packet,
                                    uint8_t reply[PLAIT_STRAY_REPLY_SIZE]);

/* Runs the timers that are due at `now`. */
PLAIT_API void plait_advance(plait_endpoint *endpoint, plait_time now);

/* When the loop must next turn: 0 if there is work now, PLAIT_NEVER if no timer runs. Any other
 * call can move it. A turn may find nothing to do. */
PLAIT_API plait_time plait_deadline(const plait_endpoint *endpoint);

/* ---- Associations ------------------------------------------------------------------------- */

/* Starts a handshake with a peer that has `count` addresses, all with one `port`; the first is
 * the primary. Messages may be sent at once. PLAIT_EVENT_UP or PLAIT_EVENT_CLOSED follows.
 * Errors: PLAIT_ERR_ADDRESS, PLAIT_ERR_EXISTS, PLAIT_ERR_LIMIT. */
PLAIT_API plait_error plait_connect(plait_endpoint *endpoint, const plait_address *addresses,
                                    size_t count, plait_assoc *assoc);

/* Delivers what is queued, then closes. During the handshake it waits for that too. Calling it
 * again does nothing. PLAIT_ERR_STATE: a message is open (PLAIT_SEND_MORE). */
PLAIT_API plait_error plait_shutdown(plait_endpoint *endpoint, plait_assoc assoc);

/* Closes at once and gives the peer `reason`, which may be empty and is cut to fit a packet. */
PLAIT_API plait_error plait_abort(plait_endpoint *endpoint, plait_assoc assoc, const void *reason,
                                  size_t size);

/* Attaches a pointer of the caller's, which the association's events carry from now on. */
PLAIT_API plait_error plait_set_context(plait_endpoint *endpoint, plait_assoc assoc, void *context);
PLAIT_API plait_error plait_get_context(const plait_endpoint *endpoint, plait_assoc assoc,
                                        void **context);

/* Finds the live association that has the peer address and port. PLAIT_ERR_ADDRESS: none. */
PLAIT_API plait_error plait_find_assoc(plait_endpoint *endpoint, const plait_address *peer,
                                       plait_assoc *assoc);

/* Copies up to `capacity` handles and returns how many there are. */
PLAIT_API size_t plait_list_assocs(const plait_endpoint *endpoint, plait_assoc *assocs,
                                   size_t capacity);

/* ---- Sending ------------------------------------------------------------------------------ */

enum {
    PLAIT_SEND_UNORDERED = 1 << 0,
    PLAIT_SEND_MORE = 1 << 1,        /* the next send on this stream continues the message */
    PLAIT_SEND_ACK_NOW = 1 << 2,     /* ask the peer not to delay its SACK (RFC 7053) */
    PLAIT_SEND_NO_FRAGMENT = 1 << 3, /* PLAIT_ERR_TOO_LARGE unless it fits one packet */
    PLAIT_SEND_NO_BUNDLE = 1 << 4,   /* share no packet with another message */
    PLAIT_SEND_HOLD = 1 << 5,        /* a short packet waits for a send without this flag */
    PLAIT_SEND_WITH_KEY = 1 << 6     /* if DATA is authenticated, use `key`, not the active one */
};

/* When a message may be given up (RFC 3758, RFC 7496). */
typedef enum plait_policy {
    PLAIT_POLICY_RELIABLE = 0,
    PLAIT_POLICY_LIFETIME,    /* `limit` ms after the next plait_output() */
    PLAIT_POLICY_RETRANSMITS, /* when it would be retransmitted more than `limit` times */
    PLAIT_POLICY_PRIORITY     /* to make room for a reliable message, or one with a lower `limit` */
} plait_policy;

typedef struct plait_send_options {
    uint32_t struct_size;
    uint16_t stream;
    uint16_t flags; /* PLAIT_SEND_* */
    uint32_t ppid;  /* host order */
    plait_policy policy;
    uint32_t limit;
    uint64_t total_size;       /* if not 0: the message ends when so many bytes have been given */
    uint64_t tag;              /* comes back in PLAIT_EVENT_SEND_FAILED */
    const plait_address *path; /* prefer this peer address to the primary */
    uint16_t key;
} plait_send_options;

/* Queues a whole message or one piece of it; all of `data` or nothing. `options` may be NULL. The
 * first piece's options hold for the message; later pieces give `stream`, PLAIT_SEND_MORE and
 * PLAIT_SEND_ACK_NOW. A message cannot be empty, but its last piece can. If an open message is
 * given up by its policy or by a restart, the next send on its stream fails once, with
 * PLAIT_ERR_ABANDONED or PLAIT_ERR_RESTARTED, unless plait_cancel_message() comes first.
 *
 * Without PLAIT_EXT_PARTIAL_RELIABILITY, PLAIT_POLICY_LIFETIME only drops a message that has not
 * begun to leave (RFC 9260 section 11.1.5), and the other two policies give
 * PLAIT_ERR_NOT_SUPPORTED.
 *
 * Errors: PLAIT_ERR_AGAIN (the send buffer or the stream's flow limit is full), PLAIT_ERR_TOO_LARGE
 * (a piece above `send_buffer_max`, a message above the flow limit or above its `total_size`),
 * PLAIT_ERR_STREAM, PLAIT_ERR_ADDRESS, PLAIT_ERR_KEY. */
PLAIT_API plait_error plait_send(plait_endpoint *endpoint, plait_assoc assoc,
                                 const plait_send_options *options, const void *data, size_t size);

/* Gives up the stream's open message. PLAIT_ERR_STATE: none is open. PLAIT_ERR_NOT_SUPPORTED: part
 * of it has left, and the peer lacks partial reliability. */
PLAIT_API plait_error plait_cancel_message(plait_endpoint *endpoint, plait_assoc assoc,
                                           uint16_t stream);

/* Sets an outgoing stream's value for the scheduler: its priority (lower goes first; default 0) or
 * its weight (0 counts as 1). Errors: PLAIT_ERR_STREAM. */
PLAIT_API plait_error plait_set_stream_value(plait_endpoint *endpoint, plait_assoc assoc,
                                             uint16_t stream, uint16_t value);

/* Asks for PLAIT_EVENT_STREAM_LOW each time that the stream's `buffered` falls from above `bytes`
 * to `bytes` or less. PLAIT_NO_LOW_WATER turns it off. Errors: PLAIT_ERR_STREAM. */
#define PLAIT_NO_LOW_WATER UINT32_MAX
PLAIT_API plait_error plait_set_stream_low_water(plait_endpoint *endpoint, plait_assoc assoc,
                                                 uint16_t stream, uint32_t bytes);

/* ---- Events ------------------------------------------------------------------------------- */

/* Each names the member of plait_event that it fills. Ignore types that you do not know. Those
 * marked "in order" keep their place among the messages, and wait while the association is paused.
 */
typedef enum plait_event_type {
    PLAIT_EVENT_MESSAGE,         /* message; in order */
    PLAIT_EVENT_UP,              /* up */
    PLAIT_EVENT_RESTARTED,       /* up; in order. Streams start afresh; queued messages failed. */
    PLAIT_EVENT_PEER_SHUTDOWN,   /* in order. The peer has sent its last message. */
    PLAIT_EVENT_CLOSED,          /* cause, error (PLAIT_OK if graceful); in order, always last */
    PLAIT_EVENT_WRITABLE,        /* after PLAIT_ERR_AGAIN: try again */
    PLAIT_EVENT_DRY,             /* all that was sent has been acknowledged or given up */
    PLAIT_EVENT_STREAM_LOW,      /* stream */
    PLAIT_EVENT_SEND_FAILED,     /* message, error: a piece comes back, maybe undelivered */
    PLAIT_EVENT_PARTIAL_ABORTED, /* message, without data; in order. Its rest will never come. */
    PLAIT_EVENT_PATH,            /* path */
    PLAIT_EVENT_PEER_ERROR,      /* cause: one cause of an ERROR chunk */
    PLAIT_EVENT_ADAPTATION,      /* adaptation: the peer's Adaptation Layer Indication */
    PLAIT_EVENT_ADDRESS_RESULT,  /* request, error: the outcome of a request of ours */
    PLAIT_EVENT_KEY,             /* key */
    PLAIT_EVENT_STREAM_RESET,    /* reset, error; in order if `incoming` and it succeeded */
    PLAIT_EVENT_TSN_RESET,       /* tsn_reset, error; in order if it succeeded */
    PLAIT_EVENT_STREAMS_ADDED,   /* added, error */
    PLAIT_EVENT_FLOW_LIMIT       /* flow_limit, error */
} plait_event_type;

/* A message, or a piece of one that is larger than `partial_delivery_point`. Nothing comes between
 * the pieces of a message, except with PLAIT_EXT_INTERLEAVING: then messages can that differ in
 * `stream` or `unordered`. */
typedef struct plait_message {
    const uint8_t *data;
    size_t size;
    uint64_t offset; /* of this piece in its message */
    uint32_t ppid;
    uint32_t sequence; /* SSN or MID */
    uint32_t tsn;      /* of one of its chunks */
    uint16_t stream;
    bool unordered;
    bool last;                   /* this piece ends the message */
    const plait_address *source; /* where it came from; NULL if that path has gone since */
    /* Only for PLAIT_EVENT_SEND_FAILED: */
    bool was_sent; /* some of it left, and may have arrived */
    plait_policy policy;
    uint32_t limit;
    uint64_t tag;
} plait_message;

typedef enum plait_path_change {
    PLAIT_PATH_ADDED,
    PLAIT_PATH_REMOVED,
    PLAIT_PATH_CONFIRMED,
    PLAIT_PATH_RECOVERED,
    PLAIT_PATH_SUSPECTED, /* potentially failed (RFC 7829) */
    PLAIT_PATH_LOST,
    PLAIT_PATH_MADE_PRIMARY,
    PLAIT_PATH_MTU_CHANGED
} plait_path_change;

typedef enum plait_address_request {
    PLAIT_REQUEST_ADD,
    PLAIT_REQUEST_DELETE,
    PLAIT_REQUEST_PRIMARY
} plait_address_request;

typedef enum plait_key_change {
    PLAIT_KEY_NEW,    /* the peer began to use this key */
    PLAIT_KEY_FREE,   /* a deactivated key is no longer used for sending */
    PLAIT_KEY_NO_AUTH /* we offered AUTH and the peer did not */
} plait_key_change;

typedef struct plait_event {
    plait_event_type type;
    plait_error error;
    plait_assoc assoc;
    void *context; /* from plait_set_context() */
    union {
        plait_message message;
        struct {
            uint16_t streams_out, streams_in;
            uint32_t extensions; /* negotiated */
            bool accepted;       /* the peer began it; no plait_connect() gave this handle */
        } up;
        struct {
            uint16_t code;       /* 0 if there was no cause */
            const uint8_t *data; /* the cause's body: the peer's bytes, not trusted text */
            size_t size;
        } cause;
        struct {
            plait_path_change change;
            plait_address address;
            uint32_t mtu;
        } path;
        struct {
            plait_address_request kind;
            plait_address address;
            uint16_t cause; /* the peer's, with PLAIT_ERR_DENIED */
        } request;
        struct {
            plait_key_change change;
            uint16_t id;
        } key;
        struct {
            const uint16_t *streams;
            size_t count;  /* 0: all streams */
            bool incoming; /* or else outgoing, and then safe to reuse */
        } reset;
        struct {
            uint32_t local_tsn, peer_tsn; /* the next that each side sends */
        } tsn_reset;
        struct {
            uint16_t streams_out, streams_in; /* the totals now */
            uint16_t more_out, more_in;       /* how many were added, or asked for in vain */
        } added;
        struct {
            uint16_t stream;
            uint32_t bytes;
            bool by_peer; /* the peer limits us; or else the outcome of our request */
        } flow_limit;
        uint16_t stream;
        uint32_t adaptation;
    } as;
} plait_event;

/* Returns the next event, or NULL. The event and all that it points to are lent until the next
 * call of this function; any other function may be called meanwhile. A message holds its share of
 * the receive window until then. */
PLAIT_API const plait_event *plait_next_event(plait_endpoint *endpoint);

/* Holds back the association's messages and other in-order events, so that its window closes. */
PLAIT_API plait_error plait_pause(plait_endpoint *endpoint, plait_assoc assoc);
PLAIT_API plait_error plait_resume(plait_endpoint *endpoint, plait_assoc assoc);

/* Pauses the association of the PLAIT_EVENT_MESSAGE just pulled, and returns that message to the
 * front of its queue. PLAIT_ERR_STATE: the last event was no message. */
PLAIT_API plait_error plait_put_back(plait_endpoint *endpoint);

/* ---- Settings ----------------------------------------------------------------------------- */

enum {
    PLAIT_EXT_ECN = 1 << 0,
    PLAIT_EXT_PARTIAL_RELIABILITY = 1 << 1, /* RFC 3758 */
    PLAIT_EXT_AUTH = 1 << 2,                /* RFC 4895 */
    PLAIT_EXT_ASCONF = 1 << 3,              /* RFC 5061; needs AUTH, and addresses */
    PLAIT_EXT_RECONFIG = 1 << 4,            /* RFC 6525 */
    PLAIT_EXT_INTERLEAVING = 1 << 5,        /* RFC 8260 */
    PLAIT_EXT_FLOW_LIMITS = 1 << 6,         /* plait's own; needs ASCONF */
    PLAIT_EXT_ZERO_CHECKSUM = 1 << 7        /* RFC 9653: declares that DTLS lies beneath */
};

/* What the peer may ask for. */
enum {
    PLAIT_ALLOW_ADD_ADDRESS = 1 << 0,
    PLAIT_ALLOW_DELETE_ADDRESS = 1 << 1,
    PLAIT_ALLOW_SET_PRIMARY = 1 << 2,
    PLAIT_ALLOW_FLOW_LIMIT = 1 << 3,
    PLAIT_ALLOW_STREAM_RESET = 1 << 4,
    PLAIT_ALLOW_TSN_RESET = 1 << 5,
    PLAIT_ALLOW_ADD_STREAMS = 1 << 6
};

typedef enum plait_scheduler {
    PLAIT_SCHEDULER_FIRST_COME,
    PLAIT_SCHEDULER_ROUND_ROBIN,
    PLAIT_SCHEDULER_ROUND_ROBIN_PACKET,
    PLAIT_SCHEDULER_PRIORITY,
    PLAIT_SCHEDULER_FAIR_CAPACITY,
    PLAIT_SCHEDULER_WEIGHTED_FAIR
} plait_scheduler;

typedef enum plait_congestion {
    PLAIT_CONGESTION_CUBIC, /* RFC 9438 */
    PLAIT_CONGESTION_RENO   /* RFC 9260 section 7.2 */
} plait_congestion;

enum { PLAIT_HMAC_SHA1 = 1, PLAIT_HMAC_SHA256 = 3 };

/* Addresses that the handshake neither lists to, nor takes from, a peer of a wider scope. */
enum {
    PLAIT_SCOPE_PRIVATE = 1 << 0, /* RFC 1918, 198.18/15 and fec0::/10 */
    PLAIT_SCOPE_LINK = 1 << 1,    /* 169.254/16; IPv6 link-local addresses are never listed */
    PLAIT_SCOPE_LOOPBACK = 1 << 2
};

/* Get them, change some, set them. The defaults are in brackets. */
typedef struct plait_settings {
    uint32_t struct_size;

    /* Offered in the handshake; a change after the first INIT has left affects only a restart. */
    uint32_t extensions;     /* [ECN, PARTIAL_RELIABILITY, AUTH, ASCONF, RECONFIG] */
    uint16_t streams_out;    /* [1024] */
    uint16_t max_streams_in; /* [65535]; also caps the streams that the peer may add */
    uint16_t hmacs[2];       /* by preference; must hold SHA-1; 0 is empty [SHA-256, SHA-1] */
    uint8_t auth_chunks[32]; /* bit (type % 8) of byte (type / 8): must come authenticated */
    uint8_t scopes;          /* PLAIT_SCOPE_* [LOOPBACK] */
    /* Without PLAIT_EXT_AUTH, still name ASCONF in an INIT and refuse a peer that does the same, as
     * Linux does. RFC 5061 forbids that offer, and ASCONF is never used without AUTH. [false] */
    bool lone_asconf;
    bool send_adaptation; /* an Adaptation Layer Indication of `adaptation` [false] */
    uint32_t adaptation;
    uint32_t initial_tsn; /* for tests of wrap-around [0: random] */

    uint32_t allow;       /* [the three address requests, FLOW_LIMIT] */
    bool fixed_addresses; /* do not follow the endpoint's addresses [false] */

    bool fixed_cookie_life;  /* grant no Cookie Preservative [false] */
    uint16_t cookie_hmac;    /* the endpoint's, from its next secret on [SHA-256] */
    uint32_t cookie_life_ms; /* [60000] */

    uint32_t rto_initial_ms;                 /* [1000] */
    uint32_t rto_min_ms;                     /* [1000] */
    uint32_t rto_max_ms;                     /* [60000] */
    uint32_t init_rto_max_ms;                /* during the handshake [0: rto_max_ms] */
    uint32_t sack_delay_ms;                  /* at most 500; 0 acknowledges every packet [200] */
    uint32_t autoclose_ms;                   /* shut down after so long without data [0: never] */
    uint8_t rto_alpha_shift, rto_beta_shift; /* RTO.Alpha and RTO.Beta are 2^-n [3, 2] */
    uint16_t sack_frequency;                 /* packets for each SACK [2] */
    uint16_t max_init_retransmits;           /* [8] */
    uint16_t max_retransmits;                /* Association.Max.Retrans [10] */
    uint16_t max_burst;                      /* packets; with `plain_rfc9260`; 0 is no limit [4] */

    /* Section 7 to the letter: its congestion control and Max.Burst, a SACK for every second
     * packet, and no pacing, time-based loss detection or tail-loss probes. [false] */
    bool plain_rfc9260;
    bool nagle;                  /* hold back a short packet while data is in flight [false] */
    bool return_failed;          /* give PLAIT_EVENT_SEND_FAILED [true] */
    plait_congestion congestion; /* [CUBIC] */
    plait_scheduler scheduler;   /* [FIRST_COME] */

    /* Payload bytes, below 2 GiB. A buffer grows from the first figure to the second as the path
     * needs; a second figure below the first is raised to it. */
    uint32_t send_buffer, send_buffer_max;       /* [256 KiB, 32 MiB] */
    uint32_t receive_buffer, receive_buffer_max; /* [256 KiB, 32 MiB]; at least 1500 */
    uint32_t urgent_reserve; /* with interleaving, extra send room for idle streams [64 KiB] */
    uint32_t partial_delivery_point; /* [0: half of `receive_buffer`] */
    uint32_t window_update; /* read so much, and a peer short of window is told [0: a quarter] */
    uint32_t max_fragment;  /* payload of one chunk [0: what the MTU allows] */

    /* What a peer can make us hold. */
    uint16_t max_addresses;         /* on each side; at most 64 [16] */
    uint16_t max_streams_out;       /* caps the outgoing streams that may be added [65535] */
    uint16_t max_gap_blocks;        /* [4096] */
    uint16_t max_control_chunks;    /* replies that wait to be sent [64] */
    uint16_t max_chunks_per_packet; /* the rest of a packet is ignored [4096] */
    uint32_t max_events;            /* unread notifications [1024] */
} plait_settings;

/* With PLAIT_ENDPOINT these are the settings that new associations start with. One value out of
 * range gives PLAIT_ERR_ARGUMENT, and then none is taken. */
PLAIT_API plait_error plait_get_settings(const plait_endpoint *endpoint, plait_assoc assoc,
                                         plait_settings *settings);
PLAIT_API plait_error plait_set_settings(plait_endpoint *endpoint, plait_assoc assoc,
                                         const plait_settings *settings);

typedef struct plait_path_settings {
    uint32_t struct_size;
    /* A fixed IP-level MTU, at least 512; without addresses, the largest SCTP packet.
     * [0: discover it; 1200 without addresses] */
    uint32_t mtu;
    uint32_t mtu_probe_interval_ms; /* RFC 8899; 0 trusts the route and ICMP alone [600000] */
    uint32_t heartbeat_interval_ms; /* [30000] */
    bool heartbeats;                /* [true] */
    uint8_t dscp;                   /* 0 to 63 */
    uint8_t hop_limit;              /* [0: the host's] */
    uint16_t max_retransmits;       /* Path.Max.Retrans [5] */
    uint16_t suspect_threshold;     /* PotentiallyFailed.Max.Retrans (RFC 7829) [0] */
    uint16_t switchover_threshold;  /* Primary.Switchover.Max.Retrans [65535: never] */
    uint16_t udp_port; /* the peer's; setting another value changes it on existing paths */
    uint32_t flow_label;
    uint16_t sack_delay_ms, sack_frequency; /* for DATA from this address [0: the association's] */
} plait_path_settings;

/* For one peer `address` (PLAIT_ERR_ADDRESS if unknown); with NULL, for all present and later paths
 * of the association; with PLAIT_ENDPOINT and NULL, for later associations. */
PLAIT_API plait_error plait_get_path_settings(const plait_endpoint *endpoint, plait_assoc assoc,
                                              const plait_address *address,
                                              plait_path_settings *settings);
PLAIT_API plait_error plait_set_path_settings(plait_endpoint *endpoint, plait_assoc assoc,
                                              const plait_address *address,
                                              const plait_path_settings *settings);

/* ---- Paths and addresses ------------------------------------------------------------------ */

/* Makes one of the peer's addresses our primary destination. Errors: PLAIT_ERR_ADDRESS. */
PLAIT_API plait_error plait_set_primary(plait_endpoint *endpoint, plait_assoc assoc,
                                        const plait_address *peer);

/* Sends a HEARTBEAT to one of the peer's addresses now. Errors: PLAIT_ERR_ADDRESS. */
PLAIT_API plait_error plait_request_heartbeat(plait_endpoint *endpoint, plait_assoc assoc,
                                              const plait_address *peer);

/* Adds or deletes a local address.
 *
 * With PLAIT_ENDPOINT this binds or unbinds it, and each association that has PLAIT_EXT_ASCONF
 * follows; one that loses its last address waits for the next and then replaces it. An endpoint
 * with no addresses acts as with `hide_addresses`.
 *
 * With an association it asks that peer alone (RFC 5061). Requests keep their order, and each gives
 * one PLAIT_EVENT_ADDRESS_RESULT. An all-zero `ip` is the wildcard: it adds the address that the
 * peer sees us use, or deletes all others.
 *
 * Errors: PLAIT_ERR_ADDRESS, PLAIT_ERR_EXISTS, PLAIT_ERR_LAST_ADDRESS, PLAIT_ERR_LIMIT,
 * PLAIT_ERR_NOT_SUPPORTED. */
PLAIT_API plait_error plait_add_address(plait_endpoint *endpoint, plait_assoc assoc,
                                        const plait_address *local);
PLAIT_API plait_error plait_delete_address(plait_endpoint *endpoint, plait_assoc assoc,
                                           const plait_address *local);

/* Asks the peer to make one of our addresses its primary; otherwise as above. Called before the
 * INIT leaves, or with PLAIT_ENDPOINT, the wish travels in the handshake and gives no event. */
PLAIT_API plait_error plait_set_peer_primary(plait_endpoint *endpoint, plait_assoc assoc,
                                             const plait_address *local);

/* These copy up to `*count` addresses, and set `*count` to how many there are. The first takes
 * PLAIT_ENDPOINT too. */
PLAIT_API plait_error plait_get_local_addresses(const plait_endpoint *endpoint, plait_assoc assoc,
                                                plait_address *addresses, size_t *count);
PLAIT_API plait_error plait_get_peer_addresses(const plait_endpoint *endpoint, plait_assoc assoc,
                                               plait_address *addresses, size_t *count);

/* Asks the peer to keep at most `bytes` queued and unacknowledged on one of our incoming streams;
 * 0 lifts the limit. PLAIT_EVENT_FLOW_LIMIT gives the outcome.
 * Errors: PLAIT_ERR_STREAM, PLAIT_ERR_NOT_SUPPORTED. */
PLAIT_API plait_error plait_set_flow_limit(plait_endpoint *endpoint, plait_assoc assoc,
                                           uint16_t stream, uint32_t bytes);

/* ---- Stream reconfiguration (RFC 6525) ---------------------------------------------------- */

/* These may be called at any time while the association is up: requests queue and merge. Each ends
 * in its event, with PLAIT_ERR_DENIED or another error if it failed.
 * Errors: PLAIT_ERR_NOT_SUPPORTED, PLAIT_ERR_STREAM, PLAIT_ERR_LIMIT. */

enum { PLAIT_RESET_OUTGOING = 1 << 0, PLAIT_RESET_INCOMING = 1 << 1 };

/* Restarts the numbering of `count` streams, or of all if `count` is 0. Messages queued before the
 * call go first; later ones wait for the answer. One event may cover several calls, or part of one.
 */
PLAIT_API plait_error plait_reset_streams(plait_endpoint *endpoint, plait_assoc assoc,
                                          unsigned directions, const uint16_t *streams,
                                          size_t count);

/* Restarts TSNs and all streams in both directions, once what has left is acknowledged. */
PLAIT_API plait_error plait_reset_tsn(plait_endpoint *endpoint, plait_assoc assoc);

/* Either count may be 0. The new streams can be used from PLAIT_EVENT_STREAMS_ADDED on. */
PLAIT_API plait_error plait_add_streams(plait_endpoint *endpoint, plait_assoc assoc,
                                        uint16_t more_out, uint16_t more_in);

/* ---- Keys (RFC 4895) ---------------------------------------------------------------------- */

/* With PLAIT_ENDPOINT these affect later associations. At first there is one key, the active one:
 * id 0, which is empty. Keys are wiped when freed. Errors: PLAIT_ERR_KEY. */

/* Adds a key of at most 65,535 bytes, or replaces the one with this id. */
PLAIT_API plait_error plait_set_key(plait_endpoint *endpoint, plait_assoc assoc, uint16_t id,
                                    const void *key, size_t size);
/* Sends with this key from now on. */
PLAIT_API plait_error plait_activate_key(plait_endpoint *endpoint, plait_assoc assoc, uint16_t id);
PLAIT_API plait_error plait_get_active_key(const plait_endpoint *endpoint, plait_assoc assoc,
                                           uint16_t *id);
/* Never sends with this key again, but still accepts it. Not the active key. */
PLAIT_API plait_error plait_deactivate_key(plait_endpoint *endpoint, plait_assoc assoc,
                                           uint16_t id);
/* Not the active key. Delete id 0 to refuse peers that lack the shared key. */
PLAIT_API plait_error plait_delete_key(plait_endpoint *endpoint, plait_assoc assoc, uint16_t id);

/* ---- Status and counters ------------------------------------------------------------------ */

typedef enum plait_state {
    PLAIT_STATE_CLOSED,
    PLAIT_STATE_COOKIE_WAIT,
    PLAIT_STATE_COOKIE_ECHOED,
    PLAIT_STATE_ESTABLISHED,
    PLAIT_STATE_SHUTDOWN_PENDING,
    PLAIT_STATE_SHUTDOWN_SENT,
    PLAIT_STATE_SHUTDOWN_RECEIVED,
    PLAIT_STATE_SHUTDOWN_ACK_SENT
} plait_state;

typedef struct plait_status {
    uint32_t struct_size;
    plait_state state;
    uint32_t extensions; /* negotiated; before that, offered */
    uint16_t streams_out, streams_in;
    plait_address primary; /* all zero once closed */
    uint32_t local_tag, peer_tag;
    uint32_t next_tsn;       /* that we will send */
    uint32_t cumulative_tsn; /* that we have received */
    uint32_t peer_window;    /* what is left of it */
    uint32_t receive_window;
    uint32_t send_buffer, receive_buffer; /* their sizes now */
    uint32_t fragment_size;               /* the most payload in one chunk */
    uint32_t unacked_chunks;
    uint32_t missing_chunks; /* not received, though later ones were */
    uint64_t buffered;       /* payload that is queued or unacknowledged */
    uint64_t unsent;         /* the part of that which has not left */
    uint64_t in_flight;      /* chunk bytes on all paths */
    uint64_t unread;         /* payload received and not yet pulled */
    uint16_t hmac;           /* that we send with; 0 without AUTH */
    uint8_t local_auth_chunks[32], peer_auth_chunks[32];
} plait_status;

/* This and the counters can still be read while PLAIT_EVENT_CLOSED is lent. */
PLAIT_API plait_error plait_get_status(const plait_endpoint *endpoint, plait_assoc assoc,
                                       plait_status *status);

typedef struct plait_counters {
    uint32_t struct_size;
    uint64_t packets_sent, packets_received;
    uint64_t messages_sent, messages_received; /* queued by plait_send(); reassembled */
    uint64_t bytes_sent, bytes_received;       /* payload, each byte once */
    uint64_t messages_acked, bytes_acked;
    uint64_t data_chunks_sent, data_chunks_received; /* each once */
    uint64_t unordered_chunks_sent, unordered_chunks_received;
    uint64_t control_chunks_sent, control_chunks_received;
    uint64_t sacks_sent, sacks_received;
    uint64_t gap_sacks_received;
    uint64_t retransmitted_chunks;
    uint64_t fast_recoveries, timeouts, tail_probes, ecn_reductions;
    uint64_t duplicate_chunks, out_of_order_chunks;
    uint64_t dropped_chunks; /* for want of window, memory, a valid stream or authentication */
    uint64_t dropped_events; /* beyond `max_events` */
    uint64_t auth_failures;
    uint64_t abandoned_unsent[4], abandoned_sent[4]; /* messages, by plait_policy */
} plait_counters;

PLAIT_API plait_error plait_get_counters(const plait_endpoint *endpoint, plait_assoc assoc,
                                         plait_counters *counters);

typedef enum plait_path_state {
    PLAIT_PATH_STATE_UNCONFIRMED,
    PLAIT_PATH_STATE_ACTIVE,
    PLAIT_PATH_STATE_POTENTIALLY_FAILED,
    PLAIT_PATH_STATE_INACTIVE
} plait_path_state;

typedef struct plait_path_status {
    uint32_t struct_size;
    plait_path_state state;
    plait_address address, source;
    bool primary;
    uint32_t mtu;
    uint32_t cwnd, ssthresh, in_flight;
    uint32_t errors; /* in a row */
    plait_time srtt, rttvar, min_rtt, rto;
    uint64_t packets_sent, packets_received;
    uint64_t bytes_sent, bytes_received; /* whole SCTP packets */
    uint64_t lost_chunks, timeouts;
} plait_path_status;

/* A NULL `peer` means the primary. Errors: PLAIT_ERR_ADDRESS. */
PLAIT_API plait_error plait_get_path_status(const plait_endpoint *endpoint, plait_assoc assoc,
                                            const plait_address *peer, plait_path_status *status);

typedef struct plait_stream_status {
    uint32_t struct_size;
    uint16_t value;
    bool resetting;
    uint32_t flow_limit;                             /* that the peer set; 0 if none */
    uint64_t buffered;                               /* payload that is queued or unacknowledged */
    uint64_t abandoned_unsent[4], abandoned_sent[4]; /* messages, by plait_policy */
} plait_stream_status;

/* Of an outgoing stream. Errors: PLAIT_ERR_STREAM. */
PLAIT_API plait_error plait_get_stream_status(const plait_endpoint *endpoint, plait_assoc assoc,
                                              uint16_t stream, plait_stream_status *status);

typedef struct plait_endpoint_status {
    uint32_t struct_size;
    uint32_t associations;
    uint64_t memory;      /* bytes that are allocated now */
    uint64_t budget_used; /* of `memory_budget` */
    uint64_t packets_received;
    uint64_t bad_checksums, malformed_packets, bad_tags, stray_packets;
    uint64_t bad_cookies, stale_cookies;
    uint64_t dropped_replies; /* beyond `max_queued_replies` */
} plait_endpoint_status;

PLAIT_API plait_error plait_get_endpoint_status(const plait_endpoint *endpoint,
                                                plait_endpoint_status *status);

#ifdef __cplusplus
}
#endif

#endif
