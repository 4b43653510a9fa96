/* What the driver needs of the operating system. The linux_*.c files provide it, and no other file
 * makes a call that only Linux has. A function that fails leaves the cause in errno. */
#ifndef PLAIT_IO_SYSTEM_H
#define PLAIT_IO_SYSTEM_H

#include <plait/io.h>

/* ---- Sockets ------------------------------------------------------------------------------ */

/* All are bound to the wildcard. One UDP socket serves both families. */
typedef enum pl_socket_kind { PL_UDP, PL_RAW_IPV4, PL_RAW_IPV6, PL_SOCKET_KINDS } pl_socket_kind;

typedef struct pl_socket {
    int fd;    /* -1: not open */
    int decoy; /* beside a raw socket; otherwise -1 */
    int domain;
    uint16_t udp_port;      /* 0 on a raw socket */
    uint32_t features;      /* the PLAIT_IO_* that the kernel has not refused */
    plait_time longest_nap; /* that a receive can take; PLAIT_NEVER if it has no limit */
    uint32_t priority;      /* of a steered sender... */
    int tos;                /* ...and then the IPv4 marks that the socket has now */
} pl_socket;

#define PL_NO_SOCKET ((pl_socket){.fd = -1, .decoy = -1})

bool pl_socket_open(pl_socket *sock, pl_socket_kind kind, uint16_t udp_port, uint32_t features);
void pl_socket_close(pl_socket *sock);

/* Opens a socket of `domain` that sends as `receiver` does, and takes none of its packets or
 * errors. It fails in another network namespace than the receiver's. */
bool pl_sender_open(pl_socket *sender, const pl_socket *receiver, int domain,
                    const plait_io_steering *steering);

/* Clears or sets Don't Fragment for later packets of `family`. */
void pl_socket_allow_fragments(const pl_socket *sock, uint8_t family, bool allow);

/* Spares a raw socket the packets of other SCTP ports. Above the limit it lets all through. */
enum { PL_MAX_FILTER_PORTS = 200 };
void pl_socket_filter(const pl_socket *sock, const uint16_t *ports, size_t count);

/* One packet, or with `segment_size` a run that the kernel cuts up. */
typedef struct pl_datagram {
    const plait_run *route; /* the addresses and marks */
    const uint8_t *data;
    size_t size;
    size_t segment_size;
} pl_datagram;

/* Returns how many of the datagrams left, or -1 if the first did not. Never blocks. */
enum { PL_SEND_BATCH = 64 };
int pl_socket_send(pl_socket *sock, const pl_datagram *datagrams, size_t count);

/* The buffers that packets are received into. */
typedef struct pl_inbox pl_inbox;
enum { PL_INBOX_SLOTS = 32 };
pl_inbox *pl_inbox_new(void);
void pl_inbox_free(pl_inbox *inbox);

/* Receives up to `limit` datagrams and returns how many, or -1. With `nap` it waits a clock tick or
 * two for the first. */
int pl_inbox_fill(pl_inbox *inbox, pl_socket *sock, size_t limit, bool nap);

/* Describes one of them. False: it or its control data was cut short. */
bool pl_inbox_packet(pl_inbox *inbox, const pl_socket *sock, size_t index, plait_packet *packet,
                     uint32_t *interface);

/* The start of a packet of ours that came back in an error. The core needs no more of it. */
typedef struct pl_socket_error {
    bool relevant; /* false: SCTP ignores this kind of error, and the rest is not set */
    plait_icmp kind;
    int number; /* as errno */
    uint32_t mtu;
    plait_packet quoted;
    uint8_t quote[256];
} pl_socket_error;

/* False: there are no more. */
bool pl_socket_next_error(const pl_socket *sock, pl_socket_error *error);

/* ---- Routes and the host's addresses ------------------------------------------------------ */

/* A socket that only asks for routes, and never sends. */
bool pl_route_probe_open(pl_socket *probe, const plait_io_steering *steering);
bool pl_route_probe(const pl_socket *probe, uint32_t interface, const plait_address *destination,
                    plait_address *source, uint32_t *mtu);

typedef struct pl_address_list {
    plait_address *items; /* from malloc */
    size_t count, room;
} pl_address_list;

/* Lists the addresses that can be sent from: on a link that is up, and past duplicate detection. */
int pl_host_query_open(void);
bool pl_host_list_addresses(int fd, pl_address_list *list);

/* Returns a descriptor that is readable after the host's network has changed, or -1. */
int pl_host_watch(void);

enum { PL_CHANGED_ROUTES = 1 << 0, PL_CHANGED_ADDRESSES = 1 << 1 };
unsigned pl_host_read_changes(int watch);

/* ---- The registry of SCTP ports ----------------------------------------------------------- */

typedef struct pl_claim {
    plait_address address; /* with both ports; a wildcard covers its family, or with none both */
    bool raw;              /* the owner hears SCTP directly over IP */
    uint64_t owner;        /* tells drivers apart; never 0 */
    uint32_t serial;       /* tells an owner's claims apart */
    uint32_t user;
    uint8_t reuse; /* PLAIT_IO_REUSE_* */
    bool joined;   /* ours only: it overlapped another owner's when it was made */
} pl_claim;

enum { PL_RECENT_CLAIMS = 16 };

/* One owner's view. It tells only of the others' claims. */
typedef struct pl_registry {
    uint64_t owner;
    uint32_t claims_made;
    int index;
    pl_claim recent[PL_RECENT_CLAIMS];
} pl_registry;

void pl_registry_open(pl_registry *registry);
void pl_registry_close(pl_registry *registry);

/* Fills in the owner, the serial, the user and `joined`. Returns a descriptor that holds the claim,
 * or -1; EADDRINUSE if it is taken. */
int pl_registry_claim(pl_registry *registry, pl_claim *claim);
/* Changes `reuse`, and with it the descriptor. With `check`, it fails as a new claim would. */
bool pl_registry_change(pl_registry *registry, pl_claim *claim, int *fd, uint8_t reuse, bool check);
/* Whether another owner may have associations on the claim's address and port. Always quick. */
bool pl_registry_is_shared(const pl_registry *registry, const pl_claim *claim);
void pl_registry_release(const pl_registry *registry, const pl_claim *claim, int fd);

typedef enum pl_lookup { PL_CLAIMED, PL_UNCLAIMED, PL_UNKNOWN } pl_lookup;

/* Finds a claim that overlaps the address and its SCTP port; of several, a listener. */
pl_lookup pl_registry_find(pl_registry *registry, const plait_address *address, pl_claim *claim);

/* ---- Waiting ------------------------------------------------------------------------------ */

enum { PL_WATCH = PL_SOCKET_KINDS, PL_POLLED }; /* the sockets, then the host's watch */
enum { PL_READABLE = 1 << 0, PL_HAS_ERRORS = 1 << 1 };

/* Returns one descriptor that is readable when any of `fds` is, or -1. It skips each -1. */
int pl_poll_merge(const int fds[PL_POLLED]);

/* Waits up to `timeout` microseconds, and says what each descriptor has. A signal ends the wait. */
bool pl_poll(const int fds[PL_POLLED], plait_time timeout, unsigned ready[PL_POLLED]);

uint64_t pl_random(void);

/* Closes `fd` unless it is -1, and keeps errno. */
void pl_close(int fd);

#endif
