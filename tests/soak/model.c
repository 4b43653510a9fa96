/* What the applications may see, judged from the public API's promises alone. */
#include "world.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define REQUIRE(w, condition, ...) ((condition) ? (void)0 : violation(w, __VA_ARGS__))

void violation(const world *w, const char *format, ...)
{
    char text[256];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    fflush(NULL);
    fprintf(stderr, "seed %" PRIu64 ": %s\n", w->seed, text);
    _exit(1);
}

void note(const side *s, const char *format, ...)
{
    if (!s->world->net->trace)
        return;
    va_list arguments;
    va_start(arguments, format);
    fprintf(stderr, "%11.6f * %c ", (double)s->world->net->now / 1e6, s->name);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    va_end(arguments);
}

/* ---- Sessions and the ledger ---- */

session *session_add(side *s, plait_assoc assoc)
{
    REQUIRE(s->world, s->session_count < MAX_SESSIONS, "associations keep coming up");
    session *se = &s->sessions[s->session_count++];
    *se = (session){.side = s, .assoc = assoc, .incarnation = ++s->world->incarnations};
    return se;
}

static session *session_find(side *s, plait_assoc assoc)
{
    for (size_t i = 0; i < s->session_count; i++)
        if (s->sessions[i].assoc == assoc && !s->sessions[i].closed)
            return &s->sessions[i];
    return NULL;
}

plait_status session_status(const session *se)
{
    plait_status status = {0};
    plait_error error = plait_get_status(endpoint_for(se), se->assoc, &status);
    REQUIRE(se->side->world, error == PLAIT_OK, "no status: %s", plait_strerror(error));
    return status;
}

uint32_t ledger_add(session *se, plait_send_options options, uint64_t size)
{
    world *w = se->side->world;
    uint32_t id = ++w->message_count;
    if (id >= w->ledger_capacity) {
        w->ledger_capacity = 2 * id + 254;
        message *grown = realloc(w->ledger, w->ledger_capacity * sizeof *grown);
        REQUIRE(w, grown, "no memory for the ledger");
        w->ledger = grown;
    }
    options.ppid = id;
    options.tag = id;
    w->ledger[id] = (message){.session = se, .options = options, .size = size};
    return id;
}

/* The message that a piece belongs to, which `sender` must have sent as the piece says. */
static message *identify(const side *sender, const plait_message *piece)
{
    world *w = sender->world;
    uint32_t id = piece->ppid;
    REQUIRE(w, id >= 1 && id <= w->message_count, "message %u was never sent", id);
    message *m = &w->ledger[id];
    bool unordered = m->options.flags & PLAIT_SEND_UNORDERED;
    REQUIRE(w, m->session->side == sender, "message %u went the wrong way", id);
    REQUIRE(w, piece->stream == m->options.stream && piece->unordered == unordered,
            "message %u changed its stream or ordering", id);
    REQUIRE(w, piece->offset + piece->size <= m->given, "message %u grew", id);
    REQUIRE(w, sim_is_pattern(piece->data, piece->size, id, piece->offset),
            "message %u has wrong bytes", id);
    return m;
}

static void excuse_all(world *w)
{
    for (uint32_t id = 1; id <= w->message_count; id++)
        w->ledger[id].excused = true;
}

/* ---- Receiving ---- */

static bool is_receiving(const session *se)
{
    for (size_t i = 0; i < STREAMS; i++)
        if (se->receiving[i][0] || se->receiving[i][1])
            return true;
    return false;
}

/* An event for which there was no memory ends the association, and is counted. */
static bool has_lost_events(const session *se)
{
    plait_counters counters = {0};
    plait_get_counters(endpoint_for(se), se->assoc, &counters);
    return counters.dropped_events && session_status(se).state == PLAIT_STATE_CLOSED;
}

static void begin_delivery(session *se, message *m, const plait_message *piece)
{
    world *w = se->side->world;
    uint32_t id = piece->ppid;
    if (is_receiving(se) && has_lost_events(se))
        se->receiving[piece->stream][piece->unordered] = 0;
    REQUIRE(w, m->receiver != se->incarnation, "message %u arrived twice", id);
    REQUIRE(w, !se->receiving[piece->stream][piece->unordered],
            "message %u cut into another of its stream", id);
    REQUIRE(w, se->extensions & PLAIT_EXT_INTERLEAVING || !is_receiving(se) || has_lost_events(se),
            "message %u cut into another without interleaving", id);
    if (!piece->unordered) {
        REQUIRE(w, id > se->last_ordered[piece->stream], "message %u arrived out of order", id);
        se->last_ordered[piece->stream] = id;
    }
    m->receiver = se->incarnation;
    m->received = 0;
    se->receiving[piece->stream][piece->unordered] = id;
}

static void on_message(session *se, const plait_message *piece)
{
    world *w = se->side->world;
    if (!w->healed && one_in(w, 200)) {
        note(se->side, "puts message %u back", piece->ppid);
        REQUIRE(w, plait_put_back(endpoint_for(se)) == PLAIT_OK, "cannot put a message back");
        return;
    }
    uint32_t id = piece->ppid;
    message *m = identify(se->side->other, piece);
    REQUIRE(w, !se->peer_done, "message %u came after the peer's last", id);
    if (se->receiving[piece->stream][piece->unordered] != id)
        begin_delivery(se, m, piece);
    REQUIRE(w, piece->offset == m->received, "message %u has a piece out of place", id);
    m->received += piece->size;
    w->totals->bytes += piece->size;
    if (piece->last) {
        REQUIRE(w, m->complete && m->received == m->given, "message %u was cut short", id);
        se->receiving[piece->stream][piece->unordered] = 0;
        m->delivered = true;
    }
}

static void on_partial_aborted(session *se, const plait_message *piece)
{
    REQUIRE(se->side->world,
            piece->stream < STREAMS && se->receiving[piece->stream][piece->unordered],
            "a delivery that had not begun was aborted");
    se->receiving[piece->stream][piece->unordered] = 0;
}

/* ---- Sending ---- */

static void on_send_failed(session *se, const plait_event *event)
{
    world *w = se->side->world;
    const plait_message *piece = &event->as.message;
    message *m = identify(se->side, piece);
    REQUIRE(w, piece->tag == piece->ppid, "message %u lost its tag", piece->ppid);
    REQUIRE(w, event->error != PLAIT_OK, "message %u failed without a cause", piece->ppid);
    bool may_abandon = m->options.policy != PLAIT_POLICY_RELIABLE || m->cancelled;
    REQUIRE(w, event->error != PLAIT_ERR_ABANDONED || may_abandon,
            "reliable message %u was abandoned", piece->ppid);
    REQUIRE(w, !w->sturdy || may_abandon || event->error == PLAIT_ERR_STREAM || w->famine.at,
            "message %u failed: %s", piece->ppid, plait_strerror(event->error));
    m->failed = true;
}

/* ---- The life of an association ---- */

/* A late copy of a COOKIE ECHO brings an ended association back with its old numbers, and the peer
 * takes its DATA for duplicates; so it goes when one INIT leads to two associations. The protocol
 * cannot tell, so the model does not judge an association that shares a tag with another. */
static bool is_new_tag(side *s, uint32_t tag)
{
    for (size_t i = 0; i < s->tag_count; i++)
        if (s->tags[i] == tag)
            return false;
    REQUIRE(s->world, s->tag_count < COUNT(s->tags), "the peer keeps restarting");
    s->tags[s->tag_count++] = tag;
    return true;
}

static void abort_if_tags_recur(session *se)
{
    plait_status status = session_status(se);
    bool local_is_new = is_new_tag(se->side, status.local_tag);
    se->revived = !is_new_tag(se->side, status.peer_tag);
    if (!se->revived && local_is_new)
        return;
    se->side->world->sturdy = false;
    plait_abort(endpoint_for(se), se->assoc, NULL, 0);
    plait_listen(endpoint_for(se), se->side->session_count < MAX_SESSIONS / 2);
}

static void on_up(session *se, const plait_event *event)
{
    world *w = se->side->world;
    REQUIRE(w, !se->up, "an association came up twice");
    se->up = true;
    se->extensions = event->as.up.extensions;
    abort_if_tags_recur(se);
}

static void on_restarted(session *se, const plait_event *event)
{
    world *w = se->side->world;
    REQUIRE(w, !w->sturdy || w->famine.at, "a restart was reported, but there was none");
    REQUIRE(w, !is_receiving(se) || has_lost_events(se), "a restart left a delivery open");
    se->incarnation = ++w->incarnations;
    se->extensions = event->as.up.extensions;
    se->peer_done = false;
    abort_if_tags_recur(se);
    memset(se->last_ordered, 0, sizeof se->last_ordered);
    w->totals->restarts++;
}

static void on_closed(session *se, plait_error error)
{
    world *w = se->side->world;
    if (error == PLAIT_ERR_MEMORY && w->famine.at)
        excuse_all(w); /* it may have acknowledged what it then had no memory to deliver */
    REQUIRE(w, error != PLAIT_ERR_PROTOCOL || se->revived,
            "%c found its peer breaking the protocol", se->side->name);
    /* A peer that has closed answers with ABORT if its SHUTDOWN COMPLETE is lost. */
    bool ends_shutdown = error == PLAIT_OK || se->peer_done;
    REQUIRE(w, !w->sturdy || ends_shutdown || w->famine.at, "%c lost its association: %s",
            se->side->name, plait_strerror(error));
    REQUIRE(w, !is_receiving(se) || has_lost_events(se), "the end left a delivery open");
    se->closed = true;
}

void model_event(sim_host *host, const plait_event *event)
{
    side *s = host->context;
    session *se = session_find(s, event->assoc);
    if (!se) {
        REQUIRE(s->world, event->type == PLAIT_EVENT_UP && event->as.up.accepted,
                "event %d for an unknown association", event->type);
        se = session_add(s, event->assoc);
    }
    switch (event->type) {
    case PLAIT_EVENT_MESSAGE:
        on_message(se, &event->as.message);
        break;
    case PLAIT_EVENT_PARTIAL_ABORTED:
        on_partial_aborted(se, &event->as.message);
        break;
    case PLAIT_EVENT_SEND_FAILED:
        on_send_failed(se, event);
        break;
    case PLAIT_EVENT_UP:
        on_up(se, event);
        break;
    case PLAIT_EVENT_RESTARTED:
        on_restarted(se, event);
        break;
    case PLAIT_EVENT_CLOSED:
        on_closed(se, event->error);
        break;
    case PLAIT_EVENT_PEER_SHUTDOWN:
        se->peer_done = true;
        break;
    case PLAIT_EVENT_WRITABLE:
        se->blocked = false;
        break;
    case PLAIT_EVENT_ADDRESS_RESULT:
        se->address_requests -= se->address_requests > 0;
        break;
    case PLAIT_EVENT_TSN_RESET:
        /* Without the answer, nothing tells which numbering the data since the request is of. */
        if (event->error != PLAIT_OK && event->error != PLAIT_ERR_DENIED && !s->world->sturdy)
            excuse_all(s->world);
        break;
    default:
        break;
    }
}

void model_crash(side *s)
{
    for (size_t i = 0; i < s->session_count; i++)
        s->sessions[i].closed = true;
    excuse_all(s->world);
}

void model_audit(world *w)
{
    for (uint32_t id = 1; id <= w->message_count; id++) {
        const message *m = &w->ledger[id];
        REQUIRE(w, m->delivered || m->failed || m->excused || !m->complete,
                "message %u from %c (stream %u, policy %d) vanished", id, m->session->side->name,
                m->options.stream, m->options.policy);
    }
}

void model_count(const world *w)
{
    w->totals->runs++;
    for (uint32_t id = 1; id <= w->message_count; id++) {
        w->totals->delivered += w->ledger[id].delivered;
        w->totals->failed += w->ledger[id].failed;
    }
}
