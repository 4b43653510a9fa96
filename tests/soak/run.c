/* The course of one run: chaos, healing, proof of progress, shutdown, and the audit. */
#include "world.h"

#include <inttypes.h>
#include <stdlib.h>

/* Longer than 30 unanswered heartbeats take at the largest RTO. */
#define PATIENCE SECONDS(7200)

typedef bool (*session_test)(session *se);

/* Applies `test` to every open session; returns one that failed it, or NULL. */
static session *find_failing(world *w, session_test test)
{
    session *failing = NULL;
    for (side *s = w->sides; s < w->sides + 2; s++)
        for (session *se = s->sessions; se < s->sessions + s->session_count; se++)
            if (!se->closed && !test(se))
                failing = se;
    return failing;
}

static _Noreturn void report_stall(const session *se, const char *goal)
{
    plait_status status = session_status(se);
    violation(se->side->world,
              "%c did not %s: state %d, buffered %" PRIu64 ", unsent %" PRIu64
              ", in flight %" PRIu64 ", peer window %u, blocked %d, requests %u",
              se->side->name, goal, status.state, status.buffered, status.unsent, status.in_flight,
              status.peer_window, se->blocked, se->address_requests);
}

static bool has_partner(const session *se)
{
    const side *other = se->side->other;
    for (const session *at = other->sessions; at < other->sessions + other->session_count; at++)
        if (!at->closed && session_status(at).local_tag == session_status(se).peer_tag)
            return true;
    return false;
}

/* A host may never be told that its peer has gone: it takes only a signed ABORT (RFC 4895 section
 * 6.3), or sends to an address that only the association had. It must run out of retransmissions.
 */
static bool stop_insisting(session *se)
{
    enum { FEW_RETRANSMITS = 10 };
    const world *w = se->side->world;
    plait_settings settings = {0};
    if (!w->patient || (w->sturdy && !w->famine.at) || !se->up || has_partner(se) ||
        plait_get_settings(endpoint_for(se), se->assoc, &settings) != PLAIT_OK)
        return true;
    settings.max_retransmits = FEW_RETRANSMITS;
    return plait_set_settings(endpoint_for(se), se->assoc, &settings) == PLAIT_OK;
}

static void run_until(world *w, session_test test, const char *goal)
{
    plait_time limit = w->net->now + PATIENCE;
    plait_time stride = MS(20);
    const session *failing;
    while ((failing = find_failing(w, test))) {
        if (w->net->now >= limit)
            report_stall(failing, goal);
        find_failing(w, stop_insisting);
        sim_run(w->net, stride);
        stride += stride / 8;
    }
}

static bool resume(session *se)
{
    return plait_resume(endpoint_for(se), se->assoc) == PLAIT_OK;
}

static bool is_resetting(const session *se)
{
    for (uint16_t stream = 0; stream < (uint16_t)STREAMS; stream++) {
        plait_stream_status status = {0};
        plait_get_stream_status(endpoint_for(se), se->assoc, stream, &status);
        if (status.resetting)
            return true;
    }
    return false;
}

static bool is_drained(session *se)
{
    bool finished = finish_open_messages(se);
    plait_status status = session_status(se);
    bool all_answered = se->side->world->famine.at || (!se->blocked && !se->address_requests);
    return finished && status.state == PLAIT_STATE_ESTABLISHED && status.buffered == 0 &&
           status.in_flight == 0 && status.unacked_chunks == 0 && all_answered && !is_resetting(se);
}

static bool send_probes(session *se)
{
    uint16_t streams = session_status(se).streams_out;
    for (uint16_t stream = 0; stream < STREAMS && stream < streams; stream++) {
        plait_send_options options = {.stream = stream};
        if (!send_whole(se, options, 50) && se->side->world->sturdy && !se->side->world->famine.at)
            violation(se->side->world, "an idle association refused a message");
    }
    return true;
}

/* Never passes, so it lasts until each session has closed. */
static bool shut_down(session *se)
{
    plait_shutdown(endpoint_for(se), se->assoc);
    return false;
}

/* Brings stream 0's 16-bit sequence number to just below its wrap, over a perfect network. */
static void approach_ssn_wrap(world *w)
{
    side *s = &w->sides[0];
    s->host->uplink->config = s->other->host->uplink->config = (sim_link_config){.delay = 100};
    w->healed = true;
    run_until(w, is_drained, "come up");
    for (uint32_t sent = 0; sent < 65520 && !s->sessions[0].closed;) {
        if (send_whole(&s->sessions[0], (plait_send_options){0}, 1))
            sent++;
        else
            run_until(w, is_drained, "drain");
    }
    run_until(w, is_drained, "drain");
    w->healed = false;
    s->host->uplink->config = random_link(w);
}

static void make_chaos(world *w)
{
    side_connect(&w->sides[0]);
    if (w->seed % 500 == 499 && !w->famine.at)
        approach_ssn_wrap(w);
    else if (one_in(w, 5))
        side_connect(&w->sides[1]);
    uint32_t pace = PICK(w, 2000, 30000, 400000);
    for (uint32_t steps = w->famine.at ? 80 : PICK(w, 30, 150, 500); steps > 0; steps--) {
        act_randomly(w);
        bool deaf = w->sides[0].host->deaf || w->sides[1].host->deaf; /* and costly to simulate */
        if (one_in(w, 2))
            sim_run(w->net, below(w, deaf ? 20000 : one_in(w, 40) ? 20 * pace : pace));
    }
}

/* A link that discovery can measure keeps its MTU. */
static void heal_side(side *s)
{
    sim_link_config *link = &s->host->uplink->config;
    bool discovers = !s->path_settings.mtu && s->path_settings.mtu_probe_interval_ms;
    *link = (sim_link_config){.delay = MS(5), .mtu = discovers ? link->mtu : 0, .icmp = link->icmp};
    for (unsigned i = 0; i < NETWORKS && !s->world->addressless; i++)
        sim_set_down(s->world->net, s->ips[i], false);
    s->host->deaf = false;
    s->host->memory.keep_failing = false;
    note(s, "is healed");
}

static void heal(world *w)
{
    w->healed = true;
    heal_side(&w->sides[0]);
    heal_side(&w->sides[1]);
    find_failing(w, resume);
    sim_run(w->net, SECONDS(3)); /* for stragglers */
}

static void check_endpoint_is_empty(const side *s)
{
    plait_endpoint_status status = {0};
    plait_get_endpoint_status(s->host->endpoint, &status);
    if (status.associations || status.budget_used)
        violation(s->world, "%c still counts %u associations and %" PRIu64 " bytes of its budget",
                  s->name, status.associations, status.budget_used);
    if (status.memory != s->host->memory.bytes)
        violation(s->world, "%c reports %" PRIu64 " bytes but holds %zu", s->name, status.memory,
                  s->host->memory.bytes);
}

bool world_run(uint64_t seed, famine hunger, totals *sums)
{
    world *w = &(world){.seed = seed, .famine = hunger, .totals = sums};
    world_build(w);
    make_chaos(w);
    heal(w);
    run_until(w, is_drained, "drain");
    find_failing(w, send_probes);
    run_until(w, is_drained, "deliver new messages");
    if (w->sturdy && !hunger.at)
        model_audit(w); /* no message may need the shutdown to come out */
    run_until(w, shut_down, "close");
    model_audit(w);
    model_count(w);
    check_endpoint_is_empty(&w->sides[0]);
    check_endpoint_is_empty(&w->sides[1]);

    bool struck = w->sides[hunger.side].host->memory.failures > 0;
    size_t leaked = sim_free(w->net);
    if (leaked)
        violation(w, "%zu bytes leaked", leaked);
    free(w->ledger);
    return struck;
}
