/* The socket driver's state, shared by its modules:
 *
 *     io.c        life cycle and status         endpoints.c   binding, connecting, closing
 *     loop.c      one turn: wait and receive    dispatch.c    a packet finds its endpoint
 *     transmit.c  batches, and failed sends     host.c        routes and the host's addresses
 *     lanes.c     steering                      rest.c        which endpoints a turn visits
 */
#ifndef PLAIT_IO_DRIVER_H
#define PLAIT_IO_DRIVER_H

#include "address.h"
#include "system.h"

enum { PL_SCTP_HEADER_SIZE = 12, PL_MAX_BOUND = 64, PL_MAX_UNREACHABLE = 16 };

typedef struct pl_held_claim {
    pl_claim claim;
    int fd;
} pl_held_claim;

enum { PL_WAYS = 4 }; /* UDP and raw, each over IPv4 and IPv6 */

/* The sockets of one steering. */
typedef struct pl_lane {
    struct pl_lane *next;
    size_t users;
    plait_io_steering steering;
    pl_socket probe;
    pl_socket senders[PL_WAYS]; /* where one is not open, the receiving socket sends */
} pl_lane;

typedef struct pl_detour {
    plait_assoc assoc;
    pl_lane *lane;
} pl_detour;

typedef struct pl_unreachable {
    plait_assoc assoc;
    int number;
} pl_unreachable;

/* An endpoint that the driver runs. */
typedef struct pl_member {
    plait_io *io;
    plait_endpoint *endpoint;
    struct pl_member *next; /* in its bucket */
    size_t slot;            /* in `members` */
    plait_time rests_until;
    void *context;
    uint16_t port;
    bool any_ipv4, any_ipv6; /* bound to that wildcard */
    bool follows_host, shared, nonlocal;
    uint32_t salt; /* spreads peers over the endpoints that share a port */
    uint64_t rank; /* while a packet looks for its endpoint */
    uint8_t adopted, reuse;

    pl_held_claim *claims;
    size_t claim_count;

    pl_lane *lane;
    pl_detour *detours; /* associations with a lane of their own, sorted */
    size_t detour_count, detour_room;
    bool sweep_due;

    pl_unreachable unreachable[PL_MAX_UNREACHABLE];
    size_t unreachable_count;
} pl_member;

enum { PL_OUTBOX_RUNS = 64, PL_OUTBOX_SIZE = 4 * 65536 };

/* Runs that have left the core and not yet the host. */
typedef struct pl_outbox {
    plait_run runs[PL_OUTBOX_RUNS];
    uint8_t *starts[PL_OUTBOX_RUNS];
    pl_lane *lanes[PL_OUTBOX_RUNS]; /* held */
    size_t count, used;
    size_t first, offset;  /* the next run to send, and how much of it has gone */
    plait_time stalled_at; /* 0 unless the socket's buffer is full */
    plait_time retry_at;
    bool renewed;       /* the socket, during this stall */
    size_t next_member; /* whose turn it is */
    uint8_t *bytes;
} pl_outbox;

typedef struct pl_route {
    const pl_lane *lane;
    plait_address destination, source;
    plait_time expires;
    uint32_t mtu;
    bool found;
} pl_route;

enum { PL_ROUTE_SLOTS = 64, PL_PORT_BUCKETS = 1024 };

typedef struct pl_host {
    int watch, query;
    pl_address_list addresses;
    plait_time relist_at; /* PLAIT_NEVER unless listing the addresses has failed */
    pl_route routes[PL_ROUTE_SLOTS];
} pl_host;

struct plait_io {
    plait_io_config config;
    plait_io_status status;
    plait_time now;       /* when the clock was last read */
    plait_time polled_at; /* when all descriptors were last looked at */
    bool news;            /* sending has made events that the caller must come back for */
    bool bulky;           /* the last datagrams were large */
    pl_registry registry;
    int merged_fd;
    pl_socket sockets[PL_SOCKET_KINDS];
    pl_lane plain;       /* the first of all lanes: no steering */
    uint32_t arrived_on; /* the interface of the packet in hand; 0 if it is our own */
    pl_member **members;
    size_t member_count, resting;
    pl_member *buckets[PL_PORT_BUCKETS];
    pl_inbox *inbox;
    pl_outbox outbox;
    pl_host host;
};

static inline uint16_t pl_port_at(const void *packet, size_t offset)
{
    const uint8_t *bytes = (const uint8_t *)packet + offset;
    return (uint16_t)(bytes[0] << 8 | bytes[1]);
}

static inline bool pl_member_takes_any(const pl_member *member, uint8_t family)
{
    return family == PLAIT_FAMILY_IPV4 ? member->any_ipv4 : member->any_ipv6;
}

/* The index of its claim on `address`, or `claim_count`. */
static inline size_t pl_member_claim(const pl_member *member, const plait_address *address)
{
    size_t i = 0;
    while (i < member->claim_count &&
           !plait_address_equal(&member->claims[i].claim.address, address))
        i++;
    return i;
}

static inline pl_lane *pl_lane_hold(pl_lane *lane)
{
    lane->users++;
    return lane;
}

/* io.c */
plait_error pl_io_error_from_errno(void);
/* Copies a struct that begins with `struct_size`; NULL gives zeros. */
void pl_io_import(void *to, size_t size, const void *from);
void pl_io_polled_fds(const plait_io *io, int fds[PL_POLLED]);

/* endpoints.c */
/* NULL unless the driver runs the endpoint. */
pl_member *pl_io_member(const plait_io *io, const plait_endpoint *endpoint);
/* Our own claim that overlaps the address and its SCTP port, or NULL. */
const pl_claim *pl_io_own_claim(const plait_io *io, const plait_address *address);
/* Whether what looks out of the blue to it may belong to another driver on its port. */
bool pl_member_has_sibling(const pl_member *member);

/* rest.c */
bool pl_io_add_member(plait_io *io, pl_member *member);
void pl_io_remove_member(plait_io *io, pl_member *member);
void pl_member_wake(pl_member *member);
/* When the first of the members that rest is due. */
plait_time pl_io_end_of_rest(const plait_io *io);

/* lanes.c */
void pl_lane_init(pl_lane *lane);
void pl_lane_close(pl_lane *lane);
void pl_lane_release(plait_io *io, pl_lane *lane);
pl_socket *pl_lane_socket(plait_io *io, pl_lane *lane, const plait_address *destination);
/* Replaces that socket with one whose buffer is empty, if it can. */
void pl_lane_renew(plait_io *io, pl_lane *lane, const plait_address *destination);
pl_lane *pl_member_lane(const pl_member *member, plait_assoc assoc);
/* Only while the endpoint has nothing to send: an association's last packet outlives its handle. */
void pl_member_sweep(plait_io *io, pl_member *member);
void pl_member_release_lanes(plait_io *io, pl_member *member);

/* dispatch.c */
void pl_io_deliver(plait_io *io, const plait_packet *packet, uint32_t interface);
/* Returns the member whose packet it quotes, or NULL. */
pl_member *pl_io_deliver_icmp(plait_io *io, plait_icmp kind, uint32_t mtu,
                              const plait_packet *quoted);
/* Empties the socket's error queue, within a bound, and says whether it held anything. */
bool pl_io_read_errors(plait_io *io, const pl_socket *sock);
void pl_io_tap(const plait_io *io, bool outgoing, const plait_packet *run);
/* Answers an outgoing INIT, and returns true, if it is for a port on this host that nobody has. */
bool pl_io_refuse_locally(plait_io *io, const plait_packet *packet);

/* transmit.c */
void pl_io_queue_reply(plait_io *io, const plait_packet *to, const uint8_t *reply, size_t size);
void pl_io_send_queued(plait_io *io);
void pl_io_discard_queued(plait_io *io);
/* Sends all that the endpoint has, whatever the socket's state. */
void pl_io_drain(plait_io *io, const pl_member *member);

/* host.c */
bool pl_host_open(pl_host *host);
void pl_host_close(pl_host *host);
bool pl_host_has(const pl_host *host, const plait_address *address);
void pl_host_forget_routes(pl_host *host);
bool pl_io_route(plait_io *io, const pl_lane *lane, const plait_address *destination,
                 plait_address *source, uint32_t *mtu);
/* The core's router; `context` is the member. */
bool pl_member_route(void *context, const plait_address *destination, plait_address *source,
                     uint32_t *mtu);
bool pl_member_takes_too_much(const pl_member *member, uint8_t family);
void pl_io_follow_host(plait_io *io);
void pl_io_give_host_addresses(const plait_io *io, pl_member *member);
/* Binds a wildcard endpoint to an address of the host's that it was not given at first. */
bool pl_io_adopt(const plait_io *io, pl_member *member, const plait_address *local);

#endif
