/* A deterministic network in virtual time, built on the public API alone.
 *
 * A host owns an endpoint and some addresses. A packet passes the filter, crosses the link of the
 * newest route that matches it (or else its host's uplink) and each link chained behind that one,
 * and reaches the host that has its destination address and port. The fields of these structs may
 * be read and changed between steps. Misuse of the simulator ends the process with a message. */
#ifndef SIM_H
#define SIM_H

#include <plait/plait.h>

#define MS(n) ((plait_time)(n)*1000)
#define SECONDS(n) ((plait_time)(n)*1000000)
#define MBIT(n) ((uint64_t)(n)*1000000)
#define COUNT(array) (sizeof(array) / sizeof((array)[0]))

typedef struct sim sim;
typedef struct sim_host sim_host;
typedef struct sim_link sim_link;
typedef struct sim_flow sim_flow;

/* ---- Packets ---- */

typedef struct sim_packet {
    plait_time time; /* when it was sent */
    sim_host *sender;
    plait_address source, destination;
    uint32_t flow_label;
    uint8_t dscp, ecn;
    bool may_fragment;
    size_t size;
    uint8_t *data; /* from the SCTP common header on */
} sim_packet;

/* Parses "10.0.0.1" or "fd00::1"; "" gives PLAIT_FAMILY_NONE. */
plait_address sim_address(const char *ip, uint16_t port);
bool sim_address_is(const plait_address *address, const char *ip);

/* The size with IP and UDP headers, which rates, queues and MTUs count. */
size_t sim_wire_size(const sim_packet *packet);

/* ---- Links ---- */

/* One direction. All zero is a perfect link. Chances are from 0 to 1. */
typedef struct sim_link_config {
    uint64_t rate; /* bits a second; 0 is unlimited */
    size_t queue;  /* bytes that may wait for the rate; 0 is unlimited */
    plait_time delay;
    double loss, duplicate, corrupt;
    double reorder; /* such a packet is late by up to `reorder_delay` */
    plait_time reorder_delay;
    uint32_t mtu;      /* 0 is unlimited; a larger packet passes only if it may be fragmented */
    bool icmp;         /* report a packet that is too big */
    bool no_fragments; /* lose a packet that would need fragmenting */
    size_t mark_queue; /* if not 0, mark ECN-capable packets that find so many bytes waiting */
    double mark;       /* chance of a mark whatever the queue */
    bool down;
} sim_link_config;

struct sim_link {
    sim_link_config config;
    sim_link *next;          /* crossed after this one, such as a shared bottleneck */
    uint64_t packets, bytes; /* that were let through */
    uint64_t lost, overflowed, too_big, fragmented, marked;
    size_t peak_queue;
    uint64_t busy_until_ns;
};

sim_link *sim_add_link(sim *net, sim_link_config config);

/* Sends packets from `from` to `to` over `link`. NULL matches any address. */
void sim_route(sim *net, const char *from, const char *to, sim_link *link);

/* Loses every packet to or from `ip`, also those under way, or stops doing so. */
void sim_set_down(sim *net, const char *ip, bool down);

/* Rewrites the source `inside` to `outside` and `udp_port`, and replies back again. Calling it
 * again replaces the mapping. `inside` can no longer be reached directly. */
void sim_nat(sim *net, const char *inside, const char *outside, uint16_t udp_port);

/* ---- Hosts ---- */

typedef struct sim_allocator {
    uint64_t calls;
    uint64_t fail_at;  /* the call with this number fails, counting from 1; 0 is none */
    bool keep_failing; /* and so do all later ones */
    uint64_t failures;
    size_t bytes, peak_bytes, blocks; /* live */
} sim_allocator;

/* For plait_config, with a sim_allocator as the context. A wrong size on release is fatal. */
void *sim_allocate(void *allocator, size_t size);
void sim_release(void *allocator, void *memory, size_t size);

/* An event with its own copy of all that it points to. */
typedef struct sim_event {
    plait_event event;
    plait_time time;
    bool taken;
} sim_event;

enum { SIM_MAX_ADDRESSES = 80 };

struct sim_host {
    sim_allocator memory; /* first, since it shares plait_config's context with the host */
    sim *net;
    plait_endpoint *endpoint; /* NULL for a scripted or stopped host */
    plait_config config;
    plait_assoc assoc; /* of the latest sim_connect() or PLAIT_EVENT_UP */

    plait_address addresses[SIM_MAX_ADDRESSES]; /* with the host's ports */
    size_t address_count;
    uint16_t port, udp_port;
    uint32_t mtu;           /* what its routing table reports [1500] */
    size_t output_capacity; /* offered to plait_output() [PLAIT_MAX_RUN_SIZE] */
    sim_link *uplink;

    bool batch; /* take in all packets of one instant before turning, as a driver does */
    bool deaf;  /* pull no events */
    bool quiet; /* keep messages, WRITABLE and DRY out of the log */
    sim_event **log;
    size_t log_size;

    /* Hooks may call the endpoint, but must not step the simulation. */
    void (*on_event)(sim_host *host, const plait_event *event);
    void (*on_turn)(sim_host *host); /* after the events, before the output */
    void (*on_packet)(sim_host *host, const sim_packet *packet); /* before plait_input() */
    void *context;
};

/* `ips` is a list such as "10.0.0.1 fd00::1". The endpoint is bound to them all, routes by longest
 * prefix and listens. `config` may be NULL; its port, allocator and randomness are replaced. */
sim_host *sim_add_host(sim *net, const char *ips, uint16_t port, const plait_config *config);

/* A host without an endpoint, until sim_start() gives it one. */
sim_host *sim_add_bare_host(sim *net, const char *ips, uint16_t port);

/* Gives the host a fresh endpoint with default settings, as after a crash. */
plait_error sim_start(sim_host *host);
void sim_stop(sim_host *host);

/* Makes the host speak SCTP over UDP from this port. Call it before connecting. */
void sim_use_udp(sim_host *host, uint16_t udp_port);

/* These change the host's interfaces only: tell the endpoint with plait_add_address(). */
plait_address sim_plug(sim_host *host, const char *ip);
void sim_unplug(sim_host *host, const char *ip);

/* plait_connect() to the first address of `to`; sets `from->assoc`. */
plait_error sim_connect(sim_host *from, const sim_host *to);

/* The oldest logged event of this type that was not taken before, or NULL. */
const plait_event *sim_take_event(sim_host *host, plait_event_type type);
/* Counts those taken too. */
size_t sim_count_events(const sim_host *host, plait_event_type type);
plait_time sim_event_time(const plait_event *logged);
void sim_clear_log(sim_host *host);

/* ---- The network ---- */

struct sim {
    plait_time now;

    /* Sees each packet as it is sent, may edit it without growing it, and returns false to lose it.
     * It may call sim_inject(). */
    bool (*filter)(sim *net, sim_packet *packet);
    void *context;

    bool record; /* keep each packet in `sent`, as it was before the filter */
    sim_packet **sent;
    size_t sent_count;

    bool separate_networks; /* lose packets whose two addresses differ in their /24 or /64 */
    bool trace;             /* print packets and events [set if SIM_TRACE is in the environment] */
};

sim *sim_new(uint64_t seed);
/* Frees all hosts and links. Returns how many bytes the endpoints leaked. */
size_t sim_free(sim *net);

uint64_t sim_random(sim *net);
uint32_t sim_random_below(sim *net, uint32_t bound);
bool sim_chance(sim *net, double chance);

/* Does what is due now: after an API call, this puts its packets on the wire. */
void sim_settle(sim *net);
/* Settles; then moves to the next arrival or deadline, or to `limit`, and settles again. Returns
 * false once the time is `limit`. */
bool sim_step(sim *net, plait_time limit);
void sim_run(sim *net, plait_time duration);
/* Runs until sim_take_event() finds one, or returns NULL after `timeout`. */
const plait_event *sim_await(sim_host *host, plait_event_type type, plait_time timeout);

/* Delivers a copy of `packet` after `delay`, past filter and links. */
void sim_inject(sim *net, const sim_packet *packet, plait_time delay);

/* ---- Traffic ---- */

/* Fills `out` with bytes that depend on `seed` and on their offset. */
void sim_pattern(uint8_t *out, size_t size, uint32_t seed, uint64_t offset);
bool sim_is_pattern(const uint8_t *data, size_t size, uint32_t seed, uint64_t offset);

/* Messages that one host sends as fast as there is room, and that the other checks. Message n has
 * PPID n and the pattern of seed n. */
struct sim_flow {
    sim_host *from, *to;
    plait_assoc assoc;          /* the sender's */
    plait_send_options options; /* its `stream` tells apart the flows between two hosts */
    size_t message_size;
    uint64_t messages;   /* how many to send; UINT64_MAX for no end */
    plait_time interval; /* if not 0, the least time between two messages */

    uint64_t sent, received; /* messages */
    uint64_t bytes;          /* received */
    uint64_t faults;         /* pieces with wrong bytes or length, or ordered and out of turn */
    plait_error error;       /* that stopped the sender, other than PLAIT_ERR_AGAIN */
    plait_time last_arrival, longest_pause;
};

/* Starts a flow on `from->assoc`, and makes both hosts quiet. Only one flow to a host may use each
 * stream. */
sim_flow *sim_add_flow(sim_host *from, sim_host *to, uint16_t stream, size_t message_size,
                       uint64_t messages);
/* Runs until all messages have arrived; false after `timeout`, or if there was a fault. */
bool sim_finish_flow(sim_flow *flow, plait_time timeout);

#endif
