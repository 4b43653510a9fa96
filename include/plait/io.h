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
    uint32_t disable;       /* PLAIT_IO_* */
    plait_io_tap_fn tap;
    void *tap_context;
} plait_io_config;

/* `config` may be NULL. Errors: PLAIT_ERR_PERMISSION, PLAIT_ERR_ADDRESS_IN_USE, PLAIT_ERR_SYSTEM.
 */
PLAIT_API plait_error plait_io_new(const plait_io_config *config, plait_io **io);

/* Closes the remaining endpoints as plait_io_close() does. Accepts NULL. */
PLAIT_API void plait_io_free(plait_io *io);

typedef struct plait_io_binding {
    uint32_t struct_size;
    const plait_address *addresses; /* none, or an all-zero one for each family: the wildcard */
    size_t count;
    bool fixed; /* with the wildcard: do not follow the host's addresses */
} plait_io_binding;

/* Makes an endpoint that the driver owns and runs. `config` and `binding` may be NULL. Over UDP, a
 * wildcard endpoint hides its addresses.
 * Errors: PLAIT_ERR_ADDRESS (not this host's), PLAIT_ERR_ADDRESS_IN_USE, PLAIT_ERR_SYSTEM. */
PLAIT_API plait_error plait_io_open(plait_io *io, const plait_config *config,
                                    const plait_io_binding *binding, plait_endpoint **endpoint);

/* Aborts the endpoint's associations, sends what is due, and frees it. */
PLAIT_API void plait_io_close(plait_io *io, plait_endpoint *endpoint);

/* plait_connect(), with the peer's UDP port filled in where it is 0 and the driver is not raw. A
 * closed port on this host ends in PLAIT_ERR_REFUSED without a time-out. */
PLAIT_API plait_error plait_io_connect(plait_io *io, plait_endpoint *endpoint,
                                       const plait_address *addresses, size_t count,
                                       plait_assoc *assoc);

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

/* Sends what the endpoints have ready. Never blocks. */
PLAIT_API plait_error plait_io_flush(plait_io *io);

/* Flushes; sleeps until a packet, a deadline, a signal or `timeout_ms` (-1: none); receives. */
PLAIT_API plait_error plait_io_wait(plait_io *io, int timeout_ms);

/* The UDP port that the driver holds; 0 if none. */
PLAIT_API uint16_t plait_io_udp_port(const plait_io *io);

#ifdef __cplusplus
}
#endif

#endif
