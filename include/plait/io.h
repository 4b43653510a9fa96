/* plait's socket driver: runs endpoints over UDP (RFC 6951) or directly over IP.
 *
 * With a loop of your own:
 *
 *     wait until plait_io_fd() is readable, or for plait_io_timeout_ms()
 *     plait_io_receive(io);
 *     while ((event = plait_next_event(ep))) ...
 *     plait_io_flush(io);
 *
 * Without one, plait_io_wait() does all but the events. The conventions of <plait/plait.h> hold.
 * After PLAIT_ERR_SYSTEM, errno has the cause. */
#ifndef PLAIT_IO_H
#define PLAIT_IO_H

#include <plait/plait.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct plait_io plait_io;

enum { PLAIT_UDP_PORT = 9899 };

/* Fast paths that are used wherever the kernel allows. */
enum { PLAIT_IO_GSO = 1 << 0, PLAIT_IO_GRO = 1 << 1, PLAIT_IO_MMSG = 1 << 2 };

/* Sees each SCTP packet, one at a time, with both UDP ports. It must not call into plait. */
typedef void (*plait_io_tap_fn)(void *context, bool outgoing, const plait_packet *packet);

typedef struct plait_io_config {
    uint32_t struct_size;
    bool raw;               /* SCTP directly over IP; needs CAP_NET_RAW */
    bool udp_too;           /* with `raw`: serve UDP as well, for addresses that have a udp_port */
    uint16_t udp_port;      /* ours; 0 takes a free one */
    uint16_t peer_udp_port; /* 0: the port of a local listener if there is one, or else 9899 */
    uint32_t disable;       /* fast paths to do without */
    plait_io_tap_fn tap;
    void *tap_context;
} plait_io_config;

/* `config` may be NULL. Errors: PLAIT_ERR_PERMISSION, PLAIT_ERR_ADDRESS_IN_USE, PLAIT_ERR_SYSTEM.
 */
PLAIT_API plait_error plait_io_new(const plait_io_config *config, plait_io **io);

/* Closes the remaining endpoints as plait_io_close() does. Accepts NULL. */
PLAIT_API void plait_io_free(plait_io *io);

/* When endpoints of two drivers may have one address and port. Both must allow it alike. */
enum {
    PLAIT_IO_REUSE_ADDRESS = 1 << 0,  /* unless the other is listening [SO_REUSEADDR] */
    PLAIT_IO_REUSE_PORT = 1 << 1,     /* if the user is the same [SO_REUSEPORT] */
    PLAIT_IO_REUSE_LISTENING = 1 << 2 /* also draws this host's clients */
};

typedef struct plait_io_binding {
    uint32_t struct_size;
    const plait_address *addresses; /* none, or an all-zero one for each family: the wildcard */
    size_t count;                   /* at most 64 */
    bool fixed;                     /* with the wildcard: do not follow the host's addresses */
    bool list_addresses;            /* with the wildcard: list the host's addresses even over UDP */
    bool nonlocal;                  /* accept addresses that the host does not have */
    /* May overlap other endpoints of this driver. A packet goes to the one that has its
     * association, or else to a listener: a bound address before the wildcard, then by a hash of
     * the peer. */
    bool shared;
    void *context; /* for plait_io_list_awake() */
    uint8_t reuse; /* PLAIT_IO_REUSE_*; only for a port that is not 0 */
} plait_io_binding;

/* Makes an endpoint that the driver owns and runs. `config` and `binding` may be NULL. Over UDP, a
 * wildcard endpoint hides its addresses.
 * Errors: PLAIT_ERR_ADDRESS (not this host's), PLAIT_ERR_ADDRESS_IN_USE, PLAIT_ERR_SYSTEM. */
PLAIT_API plait_error plait_io_open(plait_io *io, const plait_config *config,
                                    const plait_io_binding *binding, plait_endpoint **endpoint);

/* Claims the endpoint's port on one more address, or gives that up. The endpoint itself is told
 * with plait_add_address() and plait_delete_address(). Errors: those of plait_io_open(). */
PLAIT_API plait_error plait_io_claim(plait_io *io, plait_endpoint *endpoint,
                                     const plait_address *local);
PLAIT_API void plait_io_release(plait_io *io, plait_endpoint *endpoint, const plait_address *local);

/* Changes the binding's `reuse`. PLAIT_ERR_ADDRESS_IN_USE: it gains PLAIT_IO_REUSE_LISTENING, and
 * may not share with another driver's endpoint that has the port. */
PLAIT_API plait_error plait_io_set_reuse(plait_io *io, plait_endpoint *endpoint, uint8_t reuse);

/* Aborts the endpoint's associations, sends what is due, and frees it. */
PLAIT_API void plait_io_close(plait_io *io, plait_endpoint *endpoint);

/* plait_connect(), with the peer's UDP port filled in where it is 0 and the driver is not raw. With
 * `udp_too`, a peer in another driver on this host is reached over UDP if it has a UDP port. A
 * closed port on this host ends in PLAIT_ERR_REFUSED without a time-out. */
PLAIT_API plait_error plait_io_connect(plait_io *io, plait_endpoint *endpoint,
                                       const plait_address *addresses, size_t count,
                                       plait_assoc *assoc);

/* Whether the host labels IPv6 packets that have no flow label. */
typedef enum plait_io_labels {
    PLAIT_IO_LABELS_DEFAULT,
    PLAIT_IO_LABELS_ON,
    PLAIT_IO_LABELS_OFF
} plait_io_labels;

/* How the host treats packets, as the socket options in brackets say. Zeros are the defaults. */
typedef struct plait_io_steering {
    uint32_t struct_size;
    uint32_t interface;          /* the index of the only one to use, both ways [SO_BINDTODEVICE] */
    uint32_t mark;               /* for routing rules and the firewall [SO_MARK] */
    uint32_t priority;           /* for the queueing discipline [SO_PRIORITY] */
    uint32_t source_preferences; /* IPV6_PREFER_SRC_* [IPV6_ADDR_PREFERENCES] */
    plait_io_labels flow_labels; /* [IPV6_AUTOFLOWLABEL] */
    bool on_link;                /* use no IPv4 gateway [SO_DONTROUTE] */
    uint8_t ip_options_size;
    uint8_t ip_options[40]; /* for the IPv4 header [IP_OPTIONS] */
} plait_io_steering;

/* Steers one association from now on; or with PLAIT_ENDPOINT, all that have no steering of their
 * own, and the endpoint's handshakes. `steering` may be NULL. Errors: PLAIT_ERR_PERMISSION (a mark,
 * or a priority above 6, needs CAP_NET_ADMIN), PLAIT_ERR_SYSTEM. */
PLAIT_API plait_error plait_io_steer(plait_io *io, plait_endpoint *endpoint, plait_assoc assoc,
                                     const plait_io_steering *steering);

/* Takes the oldest report that ICMP called a peer unreachable: returns its errno value and sets
 * `assoc`, or returns 0. The core has acted on it already. An endpoint keeps up to 16. */
PLAIT_API int plait_io_next_unreachable(plait_io *io, plait_endpoint *endpoint, plait_assoc *assoc);

/* Parses "HOST[,HOST...]:PORT", "HOST[,HOST...]" or "PORT". HOST is a name, an IPv4 address or an
 * IPv6 address in brackets; a lone PORT gives one address of PLAIT_FAMILY_NONE, which binds as the
 * wildcard. `*count` is the room going in and the number found coming out. Names may block.
 * Errors: PLAIT_ERR_RESOLVE, PLAIT_ERR_LIMIT. */
PLAIT_API plait_error plait_io_resolve(const char *text, plait_address *addresses, size_t *count);

/* Writes the IP address as text, without ports or brackets, and returns `text`. */
enum { PLAIT_ADDRESS_TEXT_SIZE = 64 };
PLAIT_API const char *plait_io_format(const plait_address *address,
                                      char text[PLAIT_ADDRESS_TEXT_SIZE]);

/* The clock that the driver gives its endpoints. */
PLAIT_API plait_time plait_io_now(void);

/* One descriptor, the driver's own, that is readable when plait_io_receive() has work. */
PLAIT_API int plait_io_fd(const plait_io *io);

/* The earliest deadline of all endpoints, and the same as poll() takes it. */
PLAIT_API plait_time plait_io_deadline(const plait_io *io);
PLAIT_API int plait_io_timeout_ms(const plait_io *io);

/* Takes in a bounded batch of packets and runs the timers. Never blocks. */
PLAIT_API plait_error plait_io_receive(plait_io *io);

/* Sends a bounded batch of what the endpoints have ready; if more is, the deadline is 0. Never
 * blocks. */
PLAIT_API plait_error plait_io_flush(plait_io *io);

/* Flushes; sleeps until a packet, a deadline, a signal or `timeout_ms` (-1: none); receives. */
PLAIT_API plait_error plait_io_wait(plait_io *io, int timeout_ms);

/* Each turn visits every endpoint that is awake, as all are at first. One that rests costs nothing,
 * and a packet, a timer or a change of the host's addresses wakes it. Let it rest once its events
 * are pulled; that does nothing while it has work. Wake it before any other call on it. */
PLAIT_API void plait_io_rest(plait_io *io, plait_endpoint *endpoint);
PLAIT_API void plait_io_wake(plait_io *io, plait_endpoint *endpoint);

/* Copies up to `capacity` of the awake endpoints' contexts, and returns how many there are. */
PLAIT_API size_t plait_io_list_awake(const plait_io *io, void **contexts, size_t capacity);

/* The UDP port that the driver holds; 0 if none. */
PLAIT_API uint16_t plait_io_udp_port(const plait_io *io);

/* Copies up to `capacity` of the host's usable addresses, and returns how many there are. */
PLAIT_API size_t plait_io_list_addresses(const plait_io *io, plait_address *addresses,
                                         size_t capacity);

typedef struct plait_io_status {
    uint32_t struct_size;
    uint32_t features; /* the fast paths that are in use now */
    uint64_t packets_sent, packets_received;
    uint64_t send_calls, receive_calls; /* system calls that moved packets */
    uint64_t send_stalls;               /* times that the socket's buffer was full */
    uint64_t unsent_packets;            /* refused by the host, and so lost */
    uint64_t unusable_packets;          /* too short, cut short, or sent to a group */
    uint64_t stray_packets;             /* for no endpoint */
    uint64_t icmp_errors;               /* that matched an association */
    int last_send_error;                /* the errno behind the last of `unsent_packets` */
} plait_io_status;

PLAIT_API plait_error plait_io_get_status(const plait_io *io, plait_io_status *status);

#ifdef __cplusplus
}
#endif

#endif
