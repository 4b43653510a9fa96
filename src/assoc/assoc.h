/* The association: its state, and the parts that own the rest.
 *
 * Anything may end an association, however deep in a call. Ending only marks it closed; its parts
 * stay intact until pl_assoc_settle(), which every entry into the core calls last. */
#ifndef PLAIT_ASSOC_ASSOC_H
#define PLAIT_ASSOC_ASSOC_H

#include "assoc/outbound.h"
#include "endpoint/endpoint.h"
#include "ext/asconf.h"
#include "ext/auth.h"
#include "ext/ecn.h"
#include "ext/reconfig.h"
#include "path/local.h"
#include "path/path.h"
#include "receive/receive.h"
#include "send/send.h"

enum timer {
    TIMER_STATE, /* T1-init, T1-cookie or T2-shutdown */
    TIMER_GUARD, /* T5-shutdown-guard */
    TIMER_SACK,
    TIMER_PACE,
    TIMER_REORDER,
    TIMER_TAIL_PROBE,
    TIMER_WINDOW_PROBE,
    TIMER_FORWARD,
    TIMER_ASCONF, /* T-4 */
    TIMER_RECONFIG,
    TIMER_AUTOCLOSE,
    TIMER_IDLE,
    TIMER_COUNT
};

/* Chunks that are to be sent. */
enum {
    DUE_INIT = 1 << 0,
    DUE_COOKIE_ECHO = 1 << 1,
    DUE_COOKIE_ACK = 1 << 2,
    DUE_SHUTDOWN = 1 << 3,  /* or SHUTDOWN ACK, as the state says */
    DUE_HEARTBEAT = 1 << 4, /* or an MTU probe, on some path */
};

/* What only the active side of a handshake needs. */
struct handshake {
    struct bytes init; /* the value of our INIT */
    struct bytes cookie;
    struct bytes unknown_params; /* of the INIT ACK, to be reported */
    plait_address wanted_primary;
    bool reported;
    uint32_t preservative_ms;
    uint32_t retransmits;
    uint32_t stale_cookies;
    plait_time sent_at;
};

/* As plait_counters, but smaller: what can happen at most once a round trip takes 32 bits. */
struct counters {
    uint64_t packets_sent, packets_received;
    uint64_t messages_sent, messages_received, messages_acked;
    uint64_t bytes_sent, bytes_received, bytes_acked;
    uint64_t data_chunks_sent, data_chunks_received;
    uint64_t unordered_chunks_sent, unordered_chunks_received;
    uint64_t control_chunks_sent, control_chunks_received;
    uint64_t sacks_sent, sacks_received, gap_sacks_received;
    uint64_t retransmitted_chunks, duplicate_chunks, out_of_order_chunks;
    uint64_t dropped_chunks, dropped_events, auth_failures;
    uint32_t fast_recoveries, timeouts, tail_probes, ecn_reductions;
    struct abandon_counts *abandoned; /* made on first use */
};

struct control_chunk;

struct assoc {
    plait_endpoint *ep;
    plait_settings *settings; /* shared, so only settings.c may write to them */
    plait_assoc handle;
    void *context;
    uint32_t local_tag, peer_tag;
    uint32_t extensions; /* offered, then negotiated */
    uint16_t peer_port;
    uint8_t state; /* plait_state */
    uint8_t due;
    bool fsn_from_zero;
    bool accepts_zero_checksum : 1, sends_zero_checksum : 1;
    bool moving_refused : 1; /* by the peer, since the endpoint's addresses last changed */
    bool shutdown_wanted : 1;
    bool accepted : 1;
    bool cleared : 1; /* closed, and its parts are freed */
    bool has_peer_adaptation : 1;
    bool peer_lacks_auth : 1; /* that we offered */
    uint8_t close_error;
    uint16_t close_cause;
    uint32_t errors;

    struct path *paths;
    struct path *primary;
    struct path *data_path;  /* the primary while that works */
    struct path *reply_path; /* where the last chunk came from that needs an answer */
    struct path *state_path; /* where the chunk that TIMER_STATE guards goes */
    uint32_t packet_size;    /* for data: the least of the working paths */
    uint16_t path_count, next_path_id;

    struct link ready_link;
    struct heap_node near_node, far_node;
    plait_time wake; /* its least key: no timer is earlier, but all may be later */
    plait_time far_key;
    plait_time timers[TIMER_COUNT];
    plait_time last_data;

    struct path home_path; /* room for one of them; its `assoc` is NULL while it is free */
    struct inbox inbox;
    struct receiver receiver;
    struct sender sender;
    struct counters counters;

    struct control_chunk *first_control;
    struct ecn ecn;
    struct auth auth;
    struct locals locals;
    struct asconf asconf;
    struct reconfig reconfig;
    struct handshake *handshake;
    struct entry tag_entry;
    uint32_t local_tie_tag, peer_tie_tag;
    uint32_t peer_adaptation;
    uint16_t control_count, queued_sacks;

    struct bytes close_info;
};

static inline struct memory *memory_of(const struct assoc *assoc)
{
    return &assoc->ep->memory;
}

static inline plait_time now_of(const struct assoc *assoc)
{
    return assoc->ep->now;
}

static inline plait_path_settings *assoc_path_settings(const struct assoc *assoc)
{
    return &shared_settings_of(assoc->settings)->path;
}

static inline struct resets *resets_of(const struct assoc *assoc)
{
    return &assoc->reconfig.work->resets;
}

static inline bool assoc_resets_all(const struct assoc *assoc)
{
    return assoc->reconfig.work && resets_of(assoc)->of_all;
}

static inline bool assoc_has(const struct assoc *assoc, uint32_t extension)
{
    return (assoc->extensions & extension) != 0;
}

static inline bool assoc_interleaves(const struct assoc *assoc)
{
    return assoc_has(assoc, PLAIT_EXT_INTERLEAVING);
}

static inline uint8_t assoc_data_type(const struct assoc *assoc)
{
    return assoc_interleaves(assoc) ? CHUNK_IDATA : CHUNK_DATA;
}

static inline uint8_t assoc_forward_type(const struct assoc *assoc)
{
    return assoc_interleaves(assoc) ? CHUNK_IFORWARD_TSN : CHUNK_FORWARD_TSN;
}

static inline bool assoc_closed(const struct assoc *assoc)
{
    return assoc->state == PLAIT_STATE_CLOSED;
}

static inline bool assoc_in_handshake(const struct assoc *assoc)
{
    return assoc->state == PLAIT_STATE_COOKIE_WAIT || assoc->state == PLAIT_STATE_COOKIE_ECHOED;
}

/* Established, or on the way from there to closed. */
static inline bool assoc_up(const struct assoc *assoc)
{
    return assoc->state >= PLAIT_STATE_ESTABLISHED;
}

static inline bool assoc_may_send_data(const struct assoc *assoc)
{
    return assoc->state == PLAIT_STATE_ESTABLISHED ||
           assoc->state == PLAIT_STATE_SHUTDOWN_PENDING ||
           assoc->state == PLAIT_STATE_SHUTDOWN_RECEIVED;
}

/* Among very many, an association is in no cache. Fetching all of it at once overlaps the misses.
 */
static inline void assoc_prefetch(const struct assoc *assoc)
{
    prefetch(assoc, sizeof *assoc);
}

/* The same for what it points to, which waits for the association itself. */
static inline void assoc_prefetch_parts(const struct assoc *assoc)
{
    const struct sender *sender = &assoc->sender;
    if (sender->recent)
        prefetch(sender->recent, sizeof *sender->recent);
    if (sender->ring)
        __builtin_prefetch(chunk_at(sender, sender->acked + 1));
    __builtin_prefetch(assoc->receiver.recent);
}

static inline void count_data(struct assoc *assoc, uint32_t size, bool unordered)
{
    assoc->counters.data_chunks_received++;
    assoc->counters.unordered_chunks_received += unordered;
    assoc->counters.bytes_received += size;
    assoc->receiver.peer_view -= MIN(assoc->receiver.peer_view, size);
}

/* Has plait_output() look at it. */
static inline void assoc_wake(struct assoc *assoc)
{
    list_join(&assoc->ep->ready, &assoc->ready_link);
}

static inline void assoc_owe(struct assoc *assoc, unsigned due)
{
    assoc->due |= (uint8_t)due;
}

static inline void assoc_paid(struct assoc *assoc, unsigned due)
{
    assoc->due &= (uint8_t)~due;
}

/* assoc.c */
plait_error pl_assoc_new(plait_endpoint *ep, uint16_t peer_port, struct assoc **made);
void pl_assoc_free(struct assoc *assoc);

/* Frees all protocol state, as before a restart. Queued messages fail with `why`. */
void pl_assoc_clear(struct assoc *assoc, plait_error why);

/* Ends it silently, or with an ABORT. The cause goes into the event. */
void pl_assoc_close(struct assoc *assoc, plait_error error, struct cause cause);
void pl_assoc_abort(struct assoc *assoc, plait_error error, struct cause cause);
void pl_assoc_violated(struct assoc *assoc, const char *how);
/* For a chunk that has changed nothing, and that the caller drops: this may abort. */
void pl_assoc_bad_chunk(struct assoc *assoc, struct cause cause);
void pl_assoc_out_of_memory(struct assoc *assoc);

/* Counts an unanswered transmission (RFC 9260 section 8.1). False if that was one too many. */
bool pl_assoc_count_error(struct assoc *assoc);

void pl_assoc_settle(struct assoc *assoc);

/* Look up a handle for a public function: any, one that has not closed, or one that is established
 * and has `extension`. */
plait_error pl_assoc_any(const plait_endpoint *ep, plait_assoc handle, struct assoc **assoc);
plait_error pl_assoc_live(const plait_endpoint *ep, plait_assoc handle, struct assoc **assoc);
plait_error pl_assoc_with(const plait_endpoint *ep, plait_assoc handle, uint32_t extension,
                          struct assoc **assoc);

/* timers.c */
void pl_timer_rewake(struct assoc *assoc, plait_time when);
void pl_timers_run(plait_endpoint *ep);
plait_time pl_timers_deadline(const plait_endpoint *ep);

/* Spares it the wake-up for timers that have stopped. */
void pl_timers_rekey(struct assoc *assoc);
void pl_timers_leave(struct assoc *assoc);
void pl_timers_start_autoclose(struct assoc *assoc);

/* Starts or moves a timer of the association or of a path. To stop one, store PLAIT_NEVER. */
static inline void timer_set(struct assoc *assoc, plait_time *timer, plait_time when)
{
    *timer = when;
    if (when < assoc->wake)
        pl_timer_rewake(assoc, when);
}

static inline void timer_start(struct assoc *assoc, enum timer timer, plait_time delay)
{
    timer_set(assoc, &assoc->timers[timer], now_of(assoc) + delay);
}

static inline void timer_stop(struct assoc *assoc, enum timer timer)
{
    assoc->timers[timer] = PLAIT_NEVER;
}

static inline bool timer_running(const struct assoc *assoc, enum timer timer)
{
    return assoc->timers[timer] != PLAIT_NEVER;
}

#define IDLE_TIME (2 * SECOND)

/* Has its buffers given back once it is idle. */
static inline void assoc_plan_trim(struct assoc *assoc)
{
    if (!timer_running(assoc, TIMER_IDLE))
        timer_start(assoc, TIMER_IDLE, IDLE_TIME);
}

/* Notes that data has moved. */
static inline void assoc_touch(struct assoc *assoc)
{
    if (UNLIKELY(now_of(assoc) - assoc->last_data >= IDLE_TIME))
        assoc->receiver.quick_sacks = QUICK_SACKS_AT_START;
    assoc->last_data = now_of(assoc);
}

/* offer.c: what each side says in the handshake, and what follows from both */
void pl_offer_make(plait_endpoint *ep, const plait_settings *settings, const plait_address *peer,
                   struct init *init, struct auth_offer *room);

/* The extensions that an INIT of ours names. */
uint32_t pl_offer_extensions(const plait_settings *settings);

/* Why the peer's INIT or INIT ACK is unacceptable, or NO_CAUSE. */
struct cause pl_offer_check(const struct init *peer, uint32_t our_extensions);

/* Leaves the addresses that we can use, with the packet's source first. */
void pl_offer_resolve(plait_endpoint *ep, const plait_settings *settings, struct init *peer,
                      const plait_address *source);

/* Takes on tags, streams, extensions and addresses. False if the association ended. */
bool pl_offer_adopt(struct assoc *assoc, const struct init *local, const struct init *peer,
                    const struct route *route);

/* Enters ESTABLISHED, and tells the caller. */
void pl_assoc_establish(struct assoc *assoc, bool restarted);

/* handshake.c: the active side */
bool pl_handshake_write(struct assoc *assoc, struct outbound *out);

/* Our INIT, which is fixed from the first call on. False if the association ended. */
bool pl_handshake_offer(struct assoc *assoc, struct init *init);
void pl_handshake_input_init_ack(struct inbound *in, const struct tlv *chunk);
void pl_handshake_input_cookie_ack(struct inbound *in, const struct tlv *chunk);
void pl_handshake_stale_cookie(struct assoc *assoc, struct span staleness);
void pl_handshake_timeout(struct assoc *assoc);
void pl_handshake_finish(struct assoc *assoc);
void pl_handshake_clear(struct assoc *assoc);

/* shutdown.c */
void pl_shutdown_begin(struct assoc *assoc);
void pl_shutdown_continue(struct assoc *assoc);
void pl_shutdown_write(struct assoc *assoc, struct outbound *out);
void pl_shutdown_input(struct inbound *in, const struct tlv *chunk);
void pl_shutdown_input_ack(struct inbound *in, const struct tlv *chunk);
void pl_shutdown_input_complete(struct inbound *in, const struct tlv *chunk);
void pl_shutdown_timeout(struct assoc *assoc);

/* Sends the SHUTDOWN or SHUTDOWN ACK again, towards the packet's source. */
void pl_shutdown_repeat(struct inbound *in);

/* dispatch.c */

/* Handles the chunks in `in->rest`, once the packet's tag has been checked. */
void pl_dispatch(struct inbound *in);
void pl_dispatch_unknown(struct inbound *in, const struct tlv *chunk);

/* Answers one of the packet's chunks with an ERROR. */
void pl_dispatch_report(struct inbound *in, struct cause cause);

/* Notes a packet with a good tag. */
void pl_dispatch_heard(struct inbound *in);

/* Directs answers to where the packet came from, if that path may carry them. */
void pl_answer_to_source(struct inbound *in);

/* control.c: chunks that wait for a packet */
enum { MAX_CONTROL_SIZE = 408 }; /* fits any packet, with an AUTH chunk */
void pl_control_queue(struct assoc *assoc, struct span chunk);
void pl_control_error(struct assoc *assoc, struct cause cause);
void pl_control_write(struct assoc *assoc, struct outbound *out);
void pl_control_clear(struct assoc *assoc);

/* output.c: writes one run, and describes it in the endpoint's. */
bool pl_assoc_output(struct assoc *assoc, uint8_t *buffer, size_t capacity);

#endif
