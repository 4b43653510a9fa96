/* One seeded run of the whole stack: two hosts with random settings make random calls over a bad
 * network, the network heals, and a model checks what became of every message. */
#ifndef SOAK_WORLD_H
#define SOAK_WORLD_H

#include "sim.h"

enum { STREAMS = 6, NETWORKS = 4, MAX_SESSIONS = 64 };

/* A message's index in the ledger is also its PPID, its tag and the seed of its bytes. */
typedef struct message {
    struct session *session; /* the sender's */
    plait_send_options options;
    uint64_t size, given;
    bool complete; /* its last piece was given */
    bool cancelled, failed;
    bool excused; /* a host that held it crashed, or said that it may have lost it */

    uint32_t receiver; /* the incarnation that `received` speaks of */
    uint64_t received;
    bool delivered;
} message;

/* What the application knows of one association. Zero stands for no message. */
typedef struct session {
    struct side *side;
    plait_assoc assoc;
    uint32_t incarnation; /* unique; changes on a restart */
    uint32_t extensions;
    bool up, closed, blocked, peer_done;
    bool revived; /* by a late COOKIE ECHO, so the peer acknowledges what it has not sent */
    uint32_t sending[STREAMS];      /* open messages */
    uint32_t receiving[STREAMS][2]; /* partly delivered, by stream and `unordered` */
    uint32_t last_ordered[STREAMS];
    unsigned address_requests; /* that have no result yet */
} session;

typedef struct side {
    struct world *world;
    struct side *other;
    char name;
    sim_host *host;
    char ips[NETWORKS][24];
    plait_settings settings;
    plait_path_settings path_settings;
    session sessions[MAX_SESSIONS];
    size_t session_count;
    uint32_t tags[2 * MAX_SESSIONS]; /* that its associations have had */
    size_t tag_count;
} side;

/* Makes one allocation fail, or all from that one until the network heals. */
typedef struct famine {
    uint64_t at;
    unsigned side;
    bool lasting;
} famine;

typedef struct totals {
    uint64_t runs, delivered, failed, bytes, restarts;
} totals;

typedef struct world {
    uint64_t seed;
    famine famine;
    sim *net;
    side sides[2];
    unsigned networks; /* that each host starts on */
    bool addressless, mixed_families, shared_keys, zero_checksum;
    bool patient; /* hosts retry for hours, so nothing may happen that only giving up would end */
    bool sturdy;  /* nothing has happened that may end an association */
    bool healed;
    uint32_t incarnations;
    message *ledger;
    uint32_t message_count, ledger_capacity;
    totals *totals;
} world;

/* Runs one seed, and returns whether the famine struck. A broken promise ends the process. */
bool world_run(uint64_t seed, famine hunger, totals *sums);

/* setup.c */
void world_build(world *w);
void side_start(side *s);
sim_link_config random_link(world *w);

/* model.c */
_Noreturn void violation(const world *w, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
void note(const side *s, const char *format, ...) __attribute__((format(printf, 2, 3)));
session *session_add(side *s, plait_assoc assoc);
plait_status session_status(const session *se);
uint32_t ledger_add(session *se, plait_send_options options, uint64_t size);
void model_event(sim_host *host, const plait_event *event);
void model_crash(side *s);
void model_audit(world *w);
void model_count(const world *w);

/* traffic.c */
uint32_t send_whole(session *se, plait_send_options options, size_t size);
void send_random(session *se);
void send_cancel(session *se);
bool finish_open_messages(session *se);

/* actions.c */
void side_connect(side *s);
void act_randomly(world *w);

static inline uint32_t below(const world *w, uint32_t bound)
{
    return sim_random_below(w->net, bound);
}

static inline bool one_in(const world *w, uint32_t n)
{
    return below(w, n) == 0;
}

#define PICK(w, ...)                                                                               \
    ((const uint32_t[]){__VA_ARGS__}[below(w, COUNT(((const uint32_t[]){__VA_ARGS__})))])

static inline plait_endpoint *endpoint_for(const session *se)
{
    return se->side->host->endpoint;
}

#endif
