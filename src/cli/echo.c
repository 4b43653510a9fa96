#include "echo.h"

#include "values.h"

#include <stdlib.h>
#include <string.h>

enum { MAX_BACKLOG_BYTES = 64 << 20, MAX_BACKLOG_PIECES = 16384, STREAMS = 65536 };

/* The state of an outgoing stream. */
enum { OPEN = 1 << 0, OPEN_UNORDERED = 1 << 1, SKIPPING = 1 << 2 };

typedef struct piece {
    struct piece *next;
    plait_message message; /* what is left to send */
    bool aborted;          /* no data: its message will never end */
    size_t held;
    uint8_t bytes[];
} piece;

struct echo {
    plait_endpoint *endpoint;
    plait_assoc assoc;
    size_t max_piece;
    bool blocked;
    uint8_t *streams; /* made for the first message that comes in pieces */
    piece *backlog, **tail;
    size_t backlog_bytes, backlog_pieces;
    echo_loss loss;
};

echo *echo_new(plait_endpoint *endpoint, plait_assoc assoc, size_t max_piece)
{
    echo *e = malloc(sizeof *e);
    if (e)
        *e = (echo){
            .endpoint = endpoint, .assoc = assoc, .max_piece = max_piece, .tail = &e->backlog};
    return e;
}

static void lose(echo *e, size_t size, plait_error error)
{
    e->loss.bytes += size;
    if (!e->loss.error)
        e->loss.error = error;
}

static void give_up(echo *e, size_t size, plait_error error)
{
    static const char reason[] = "the server cannot hold the echo";
    lose(e, size, error);
    plait_abort(e->endpoint, e->assoc, reason, sizeof reason - 1);
}

/* ---- Sending ---- */

static unsigned state_of(const echo *e, uint16_t stream)
{
    return e->streams ? e->streams[stream] : 0;
}

static void set_state(echo *e, const plait_message *m, bool open, unsigned flags)
{
    if (!e->streams && open)
        e->streams = calloc(STREAMS, 1);
    if (e->streams)
        e->streams[m->stream] =
            (uint8_t)(open ? OPEN | flags | (m->unordered ? OPEN_UNORDERED : 0) : 0);
    else if (open)
        give_up(e, 0, PLAIT_ERR_MEMORY);
}

static bool must_wait(const echo *e, const plait_message *m)
{
    unsigned state = state_of(e, m->stream);
    return (state & OPEN) && !!(state & OPEN_UNORDERED) != m->unordered;
}

/* Half a message must not pass for a whole one. */
static void cancel(echo *e, const plait_message *m)
{
    if ((state_of(e, m->stream) & (OPEN | SKIPPING)) == OPEN &&
        plait_cancel_message(e->endpoint, e->assoc, m->stream) == PLAIT_ERR_NOT_SUPPORTED)
        give_up(e, 0, PLAIT_ERR_NOT_SUPPORTED);
}

static void skip_rest(echo *e, const plait_message *m, plait_error error)
{
    cancel(e, m);
    lose(e, m->size, error);
    set_state(e, m, !m->last, SKIPPING);
}

static plait_error send_part(echo *e, plait_message *m)
{
    size_t size = (size_t)smaller(m->size, e->max_piece);
    bool more = size < m->size || !m->last;
    plait_send_options options = {
        .stream = m->stream,
        .ppid = m->ppid,
        .flags = (m->unordered ? PLAIT_SEND_UNORDERED : 0) | (more ? PLAIT_SEND_MORE : 0),
    };
    plait_error error = plait_send(e->endpoint, e->assoc, &options, m->data, size);
    if (error)
        return error;
    m->data += size;
    m->size -= size;
    set_state(e, m, more, 0);
    return PLAIT_OK;
}

/* False if the send buffer filled up; `m` is then what is left. */
static bool send_back(echo *e, plait_message *m, bool aborted)
{
    if (aborted) {
        cancel(e, m);
        set_state(e, m, false, 0);
        return true;
    }
    plait_error error = state_of(e, m->stream) & SKIPPING ? e->loss.error : send_part(e, m);
    while (!error && m->size > 0)
        error = send_part(e, m);
    e->blocked = error == PLAIT_ERR_AGAIN;
    if (e->blocked)
        plait_pause(e->endpoint, e->assoc);
    else if (error)
        skip_rest(e, m, error);
    return !e->blocked;
}

/* ---- The backlog ---- */

static void hold(echo *e, const plait_message *m, bool aborted)
{
    bool full = e->backlog_bytes > MAX_BACKLOG_BYTES || e->backlog_pieces >= MAX_BACKLOG_PIECES;
    piece *p = full ? NULL : malloc(sizeof *p + m->size);
    if (!p) {
        give_up(e, m->size, full ? PLAIT_ERR_LIMIT : PLAIT_ERR_MEMORY);
        return;
    }
    *p = (piece){.message = *m, .aborted = aborted, .held = m->size};
    if (m->size > 0)
        memcpy(p->bytes, m->data, m->size);
    p->message.data = p->bytes;
    *e->tail = p;
    e->tail = &p->next;
    e->backlog_bytes += p->held;
    e->backlog_pieces++;
}

static void release(echo *e, piece **link)
{
    piece *p = *link;
    *link = p->next;
    if (!p->next)
        e->tail = link;
    e->backlog_bytes -= p->held;
    e->backlog_pieces--;
    free(p);
}

/* The end of a message frees its stream, so the search starts again from the oldest piece. */
static void drain(echo *e)
{
    piece **link = &e->backlog;
    while (*link && !e->blocked) {
        piece *p = *link;
        if (must_wait(e, &p->message)) {
            link = &p->next;
        } else if (send_back(e, &p->message, p->aborted)) {
            bool ended = p->message.last || p->aborted;
            release(e, link);
            link = ended ? &e->backlog : link;
        }
    }
}

static void forget_all(echo *e, plait_error error)
{
    while (e->backlog) {
        lose(e, e->backlog->message.size, error);
        release(e, &e->backlog);
    }
    free(e->streams);
    e->streams = NULL;
}

static void start_afresh(echo *e)
{
    for (size_t stream = 0; e->streams && stream < STREAMS; stream++) {
        if (e->streams[stream] & OPEN)
            plait_cancel_message(e->endpoint, e->assoc, (uint16_t)stream);
    }
    forget_all(e, PLAIT_ERR_RESTARTED);
}

/* Unless blocked, all that the backlog holds must wait, so a piece that need not is next. */
static void take(echo *e, plait_message m, bool aborted)
{
    if (aborted)
        m.size = 0;
    if (e->blocked || must_wait(e, &m)) {
        hold(e, &m, aborted);
        return;
    }
    bool was_open = state_of(e, m.stream) & OPEN;
    if (!send_back(e, &m, aborted))
        hold(e, &m, aborted);
    else if (was_open && (m.last || aborted))
        drain(e);
}

void echo_handle(echo *e, const plait_event *event)
{
    if (event->type == PLAIT_EVENT_MESSAGE || event->type == PLAIT_EVENT_PARTIAL_ABORTED) {
        take(e, event->as.message, event->type == PLAIT_EVENT_PARTIAL_ABORTED);
    } else if (event->type == PLAIT_EVENT_WRITABLE) {
        e->blocked = false;
        drain(e);
        if (!e->blocked)
            plait_resume(e->endpoint, e->assoc);
    } else if (event->type == PLAIT_EVENT_SEND_FAILED && event->error != PLAIT_ERR_ABANDONED) {
        lose(e, event->as.message.size, event->error);
    } else if (event->type == PLAIT_EVENT_RESTARTED) {
        start_afresh(e);
    }
}

echo_loss echo_losses(const echo *e)
{
    return e->loss;
}

echo_loss echo_free(echo *e)
{
    forget_all(e, PLAIT_ERR_CLOSED);
    echo_loss loss = e->loss;
    free(e);
    return loss;
}
