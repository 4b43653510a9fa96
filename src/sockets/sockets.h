/* The runner's model of Linux's SCTP sockets.
 *
 * A `sock` that binds opens a `port`, which is one endpoint of the core. accept() and peel-off move
 * an `assoc` to a new sock that shares the port. The core's events become `item`s in the sock's
 * receive queue. Whatever changes a sock touches it; stack_publish() then shows the change on its
 * descriptor and wakes the calls that wait.
 *
 * Functions that return an int give minus errno on failure. */
#ifndef PLAIT_SOCKETS_SOCKETS_H
#define PLAIT_SOCKETS_SOCKETS_H

#include "request.h"
#include "sysctl.h"

#include <errno.h>
#include <plait/io.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <sys/queue.h>
#include <time.h>

#define CONTAINER_OF(pointer, type, member) ((type *)((char *)(pointer)-offsetof(type, member)))

/* Something in the runner's epoll set. */
struct source {
    void (*ready)(struct source *source, uint32_t events);
    bool first; /* goes before the others of its batch */
};

/* ---- What options set ---- */

struct path_options {
    uint32_t flags; /* SPP_* */
    uint32_t heartbeat_ms, mtu, sack_delay_ms, flow_label, probe_interval_ms;
    uint16_t max_retransmits, suspect_threshold, switchover_threshold, udp_port;
    uint8_t tos;
};

enum { PF_EXPOSE_UNSET, PF_EXPOSE_OFF, PF_EXPOSE_ON };

/* Each association copies these from its socket. */
struct assoc_options {
    struct path_options path;
    struct sctp_sndrcvinfo send;
    uint32_t rto_initial_ms, rto_min_ms, rto_max_ms, cookie_life_ms, autoclose_s;
    uint32_t max_burst, max_fragment, sack_frequency;
    uint32_t context, resets_allowed, scheduler, pf_expose;
    uint16_t max_retransmits;
    uint16_t subscribed; /* bit n: notification type SCTP_SN_TYPE_BASE + n */
};

struct key {
    struct key *next;
    uint16_t id, size;
    bool deactivated;
    uint8_t bytes[];
};

enum { MAX_HMACS = 4, MAX_AUTH_CHUNKS = 20 };

/* What the handshake offers. As in Linux, an accepted socket does not inherit it. */
struct offer {
    uint32_t extensions; /* PLAIT_EXT_* */
    uint16_t hmacs[MAX_HMACS];
    uint8_t auth_chunks[MAX_AUTH_CHUNKS];
    uint8_t hmac_count, auth_chunk_count;
    uint16_t active_key;
    struct key *keys;
};

struct sock_options {
    struct assoc_options future;
    struct sctp_initmsg init;
    uint32_t adaptation, partial_delivery_point;
    bool nodelay, no_fragments, map_v4, interleave, want_rcvinfo, want_nxtinfo;
    bool sctp_reuse_port, auto_asconf;
    /* Of the other levels: */
    uint32_t send_buffer, receive_buffer;
    uint64_t send_timeout_us, receive_timeout_us;
    struct linger linger;
    int timestamp;                     /* 0, SO_TIMESTAMP or SO_TIMESTAMPNS */
    uint8_t tos[2], hop_limit[2];      /* for IPv4 and IPv6 */
    bool free_bind[2], hard_errors[2]; /* likewise */
    bool reuse_address, reuse_port, v6_only;
    plait_io_steering steering;
};

/* ---- The objects ---- */

/* A message, a piece of one, or a notification. */
struct item {
    TAILQ_ENTRY(item) link;
    struct assoc *assoc;
    bool notification;
    plait_message message; /* `data` and `size` are the part that is still unread */
    plait_address source;
    uint32_t cumulative_tsn;
    struct timespec arrived;
    _Alignas(8) uint8_t bytes[];
};
TAILQ_HEAD(items, item);

/* A peer address that has options of its own, or has been lost. */
struct path {
    struct path *next;
    plait_address address;
    struct path_options options;
    bool lost;
};

enum { RESET_OUT = 1, RESET_IN = 2, RESET_TSN = 4, ADD_OUT = 8, ADD_IN = 16 };

struct assoc {
    sctp_assoc_t id; /* first: it is the key of the stack's tree */
    plait_assoc handle;
    plait_endpoint *endpoint;
    struct sock *sock;
    TAILQ_ENTRY(assoc) link, watch_link;
    struct assoc_options options;
    struct path *paths;
    plait_address primary;
    unsigned references; /* the sock's, and one for each item */
    bool up, shutting_down, ended;
    bool internal; /* the peer has a port number of ours, so it may be in this process */
    bool id_known; /* sctp_connectx() gave it; or else Linux has none until the peer answers */
    bool paused, watched;
    bool uses_priorities;
    unsigned requests; /* RESET_* and ADD_* that await their answer */
    uint64_t buffered, unread;
    uint32_t fragment_size;
    uint32_t max_rto_ms; /* since it was last asked for */
    plait_address max_rto_path;
    struct items failed; /* messages that come back after the notice of the end */
};

struct port {
    plait_io *io;
    plait_endpoint *endpoint;
    uint16_t number;
    struct sock *owner; /* gets the incoming associations; NULL once it is gone */
    unsigned users;
    TAILQ_HEAD(, assoc) watched; /* those with data in the core's send buffer, or paused */
};

/* The runner's end of the socket pair whose other end is the program's descriptor. */
struct carrier {
    struct source source;
    int fd; /* -1 once the program has closed its end */
    unsigned tokens;
    bool flagged, plugged, ended, has_input, edge_triggered;
};

enum { WAKE_READ = 1, WAKE_WRITE = 2, WAKE_STATE = 4 };

/* A call that waits on a sock. */
struct waiter {
    TAILQ_ENTRY(waiter) link;
    struct sock *sock; /* NULL while it does not wait */
    unsigned reasons;  /* WAKE_* */
    sctp_assoc_t assoc_id;
    size_t room;      /* that a send needs */
    bool has_verdict; /* of the handshake */
    int verdict;
    bool woken;
    void (*wake)(struct waiter *waiter); /* NULL until the reply that says to wait has left */
};

enum style { ONE_TO_ONE, ONE_TO_MANY, PEELED_OFF };
enum sock_state { SOCK_IDLE, SOCK_LISTENING, SOCK_CONNECTED, SOCK_CLOSING };
enum { SHUT_RECEIVING = 1, SHUT_SENDING = 2, SHUT_BOTH = 3 };

struct sock {
    uint64_t inode; /* first: it is the key of the stack's tree */
    struct stack *stack;
    TAILQ_ENTRY(sock) link, touch_link;
    struct carrier carrier;
    int family;
    enum style style;
    enum sock_state state;
    unsigned shut;  /* SHUT_* */
    int error;      /* SO_ERROR */
    int soft_error; /* from ICMP; it fails no call, and only SO_ERROR tells it */
    bool accepted, closed, touched;
    unsigned changes; /* WAKE_* since it was last published */
    unsigned backlog;
    uint64_t work_left; /* its share of the stack's */

    struct port *port;
    LIST_ENTRY(sock) port_link;
    plait_address *bound;
    size_t bound_count;
    plait_address name, peer;

    struct sock_options options;
    struct offer offer;
    struct host_option *host_options;

    TAILQ_HEAD(, assoc) assocs; /* for a one-to-one listener, those that await accept() */
    size_t assoc_count;
    uint64_t buffered;
    struct items queue;
    struct assoc *partial; /* has delivered a part of a message... */
    struct items held;     /* ...and these wait for its end */
    TAILQ_HEAD(, waiter) waiters;
};

enum { PORT_BUCKETS = 4096 };

struct stack {
    plait_io *io;
    struct sysctl sysctl;
    uint32_t mtu; /* 0: discover it */
    uint32_t default_send_buffer, default_receive_buffer;
    bool default_v6_only;
    int epoll;
    const char *name;
    uint64_t carriers_made;
    TAILQ_HEAD(, sock) socks, touched;
    LIST_HEAD(, sock) bound[PORT_BUCKETS]; /* by port number */
    void **awake;                          /* room to list every port */
    size_t port_count;
    uint64_t work_left; /* a measure of what closed socks still have to do; 0 if nothing */
    void *socks_by_inode, *assocs_by_id;
    sctp_assoc_t last_id;
};

/* One request with its reply. */
struct sock_call {
    struct stack *stack;
    const struct request *request;
    struct sock *sock;
    int fd; /* the program's descriptor of `sock` */
    pid_t caller;
    struct waiter *waiter;
    struct reply_header reply;
    const void *data;  /* the reply's */
    void *garbage;     /* freed once the reply has left */
    struct sock *made; /* a new sock for the program, and its descriptor */
    int made_fd;
    bool settle; /* packets were made that this process will answer itself */
};

/* ---- stack.c ---- */

void stack_init(struct stack *stack, plait_io *io, const struct sysctl *sysctl);
/* Aborts what is left. */
void stack_clear(struct stack *stack);
/* Takes the core's events, and shows their effects to the program. */
void stack_publish(struct stack *stack);
/* Runs the network until no packet is in flight inside this host. */
void stack_settle(struct stack *stack);
int errno_of(plait_error error);

/* ---- calls.c ---- */

/* Fills in the reply. */
void call_serve(struct sock_call *call);
bool call_blocks(const struct sock_call *call, int flags);
/* Makes the call wait for `reasons` and go on at `stage`. Returns the result of a time-out. */
int call_wait(struct sock_call *call, unsigned reasons, uint32_t stage, uint64_t timeout_us);
void call_set_name(struct sock_call *call, const struct sock *sock, const plait_address *address);
void waiter_stop(struct waiter *waiter);
void waiter_wake(struct waiter *waiter);

/* ---- sock.c ---- */

/* Makes `call->made`. */
int sock_new(struct sock_call *call, int family, enum style style);
/* Likewise, and moves the association to it. */
int sock_branch(struct sock_call *call, struct assoc *assoc, enum style style);
struct sock *sock_find(struct stack *stack, uint64_t inode);
void sock_touch(struct sock *sock, unsigned changes);
void sock_close(struct sock *sock);
void sock_free(struct sock *sock);
int sock_take_error(struct sock *sock);
bool sock_accepts(const struct sock *sock); /* a one-to-one listener */
uint32_t sock_poll(const struct sock *sock);

/* ---- assoc.c ---- */

struct assoc *assoc_new(struct sock *sock, plait_assoc handle, const plait_address *peer);
void assoc_move(struct assoc *assoc, struct sock *to);
/* Takes it off its sock. */
void assoc_remove(struct assoc *assoc);
void assoc_release(struct assoc *assoc);
/* A socket with one association ignores the id. */
struct assoc *assoc_by_id(struct sock *sock, sctp_assoc_t id);
struct assoc *assoc_by_exact_id(struct sock *sock, sctp_assoc_t id);
/* On any sock of the port. */
struct assoc *assoc_by_peer(struct sock *sock, const plait_address *peer);
plait_status assoc_status(const struct assoc *assoc);
/* Reads what no event tells: how much is buffered, and whether a paused association has ended. */
void assoc_refresh(struct assoc *assoc);
void assoc_shut_down(struct assoc *assoc);
void assoc_note_rto(struct assoc *assoc, const plait_address *path);

/* ---- carrier.c ---- */

/* Returns the program's end. */
int carrier_open(struct sock *sock);
void carrier_close(struct sock *sock);
/* Closes the sock if the program has closed its last descriptor. */
void carrier_check(struct sock *sock);
/* Without the program's descriptor `fd` (-1), the sock can only become more ready. */
void carrier_show(struct sock *sock, int fd);

/* ---- address.c ---- */

/* Reads a sockaddr and returns its size, or 0. A mapped address becomes IPv4. */
size_t address_read(struct bytes bytes, plait_address *address);
/* Likewise, but fails unless the sock can use that family. */
size_t address_read_for(const struct sock *sock, struct bytes bytes, plait_address *address);
/* Likewise, and it must be fit to send to. */
size_t address_read_peer(const struct sock *sock, struct bytes bytes, plait_address *address);
/* Writes a sockaddr of at most MAX_REPLY_NAME bytes, as this sock shows it. Returns its size. */
size_t address_write(const struct sock *sock, const plait_address *address, void *out);
bool address_is_any(const plait_address *address);
bool address_is_unicast(const plait_address *address);
bool address_is_link_local(const plait_address *address);

/* ---- bind.c ---- */

int call_bind(struct sock_call *call);
int call_listen(struct sock_call *call);
int call_accept(struct sock_call *call);
int bind_add(struct sock_call *call, struct bytes addresses);
int bind_remove(struct sock_call *call, struct bytes addresses);
int bind_if_needed(struct sock_call *call);
bool bound_to_any(const struct sock *sock);
/* Lets associations in if the sock listens and its backlog has room, and tells other runs whether
 * they may share its port. */
void update_listening(struct sock *sock);
bool port_number_taken(const struct stack *stack, uint16_t number);
/* Whether a sock with the same address and port has an association with the peer already. */
bool port_sharer_has_peer(const struct sock *sock, const plait_address *peer);
void port_join(struct sock *sock, struct port *port);
void port_release(struct sock *sock);
/* Must come before any call of the core's for the sock. */
void port_wake(const struct sock *sock);

/* ---- connect.c ---- */

enum { STAGE_START, STAGE_RETRY, STAGE_HANDSHAKE, STAGE_ROOM, STAGE_QUEUED };

int call_connect(struct sock_call *call);
int call_shutdown(struct sock_call *call);
/* connect() to packed addresses. Sets `*id` once there is an association. */
int connect_to(struct sock_call *call, struct bytes addresses, sctp_assoc_t *id);
/* Starts a handshake. `init` may be NULL. */
int connect_start(struct sock_call *call, plait_address *peers, size_t count,
                  const struct sctp_initmsg *init, struct assoc **made);
int connect_wait(struct sock_call *call, const struct assoc *assoc, uint32_t stage);
/* How the handshake that the call waited for has ended, or -EINPROGRESS. */
int connect_verdict(const struct sock_call *call);
void connect_ended(struct assoc *assoc, int verdict);
/* Takes the sock's name from the association's source address. */
void connect_name(struct assoc *assoc);

/* ---- send.c ---- */

int call_send(struct sock_call *call);
bool send_has_room(const struct assoc *assoc, size_t size);
/* Queues bytes that were written past the preloaded library. */
void send_written(struct sock *sock, struct bytes data);

/* ---- queue.c ---- */

struct item *item_new(struct assoc *assoc, size_t size);
void item_free(struct item *item);
/* Takes the item. */
void queue_add(struct item *item);
/* Marks `size` bytes of the first item as read. Returns it, for free(), if that was all of it. */
void *queue_consume(struct sock *sock, size_t size);
/* The rest of the association's message will not come. */
void queue_end_partial(struct assoc *assoc);
void queue_move(struct sock *from, struct assoc *assoc);
/* Returns whether any data was among the items. */
bool queue_clear(struct sock *sock);

/* ---- receive.c ---- */

int call_receive(struct sock_call *call);

/* ---- events.c ---- */

void events_take(struct port *port);

/* ---- notifications.c ---- */

bool subscribed(const struct assoc_options *options, unsigned type);
/* Queues the notification, if any, that stands for the event. */
void notify(struct assoc *assoc, const plait_event *event);
void notify_dry(struct assoc *assoc);
void notify_no_auth(struct assoc *assoc);

/* ---- tuning.c: options become the core's settings ---- */

void options_init(struct sock *sock);
void offer_init(struct offer *offer, const struct sysctl *sysctl);
void key_free(struct key *key);
void offer_clear(struct offer *offer);
void offer_require_auth(struct offer *offer);
int offer_add_chunk(struct offer *offer, uint8_t type);
void tune_port(struct sock *sock);
void tune_port_keys(struct sock *sock);
void tune_assoc(struct assoc *assoc);
void tune_all(struct sock *sock);
int tune_steering(const struct sock *sock);
void tune_handshake(struct assoc *assoc, const struct sctp_initmsg *init);
/* Sets the core's limit on the send buffer until the next tune_assoc(). */
void tune_send_limit(struct assoc *assoc, uint32_t limit);
/* The path's own options, or else NULL. */
struct path *path_find(const struct assoc *assoc, const plait_address *address);
/* Makes the record if there is none. NULL without memory. */
struct path *path_own(struct assoc *assoc, const plait_address *address);
/* Returns whether it was lost before. */
bool path_set_lost(struct assoc *assoc, const plait_address *address, bool lost);
void path_forget(struct assoc *assoc, const plait_address *address);

/* ---- options/ ---- */

int call_set_option(struct sock_call *call);
int call_get_option(struct sock_call *call);
/* Gives an accepted or peeled-off sock what Linux copies. */
int host_options_inherit(struct sock *to, const struct sock *from);
void host_options_clear(struct sock *sock);

/* ---- process.c ---- */

bool process_descends_from(pid_t process, pid_t ancestor);
/* True if /proc does not tell. */
bool process_has_capability(pid_t process, int capability);

#endif
