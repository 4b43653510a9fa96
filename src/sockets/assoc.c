/* The sockets layer's record of an association. */
#include "sockets.h"

#include <search.h>

static int compare_ids(const void *left, const void *right)
{
    sctp_assoc_t a = *(const sctp_assoc_t *)left, b = *(const sctp_assoc_t *)right;
    return (a > b) - (a < b);
}

static sctp_assoc_t next_id(struct stack *stack)
{
    do
        stack->last_id = stack->last_id == INT32_MAX ? SCTP_ALL_ASSOC + 1 : stack->last_id + 1;
    while (tfind(&stack->last_id, &stack->assocs_by_id, compare_ids));
    return stack->last_id;
}

static void attach(struct assoc *assoc, struct sock *sock)
{
    assoc->sock = sock;
    TAILQ_INSERT_TAIL(&sock->assocs, assoc, link);
    sock->assoc_count++;
    sock->buffered += assoc->buffered;
    update_listening(sock);
    sock_touch(sock, WAKE_STATE);
}

static void detach(struct assoc *assoc)
{
    struct sock *sock = assoc->sock;
    TAILQ_REMOVE(&sock->assocs, assoc, link);
    sock->assoc_count--;
    sock->buffered -= assoc->buffered;
    update_listening(sock);
    sock_touch(sock, WAKE_STATE);
}

struct assoc *assoc_new(struct sock *sock, plait_assoc handle, const plait_address *peer)
{
    struct assoc *assoc = malloc(sizeof *assoc);
    if (!assoc)
        return NULL;
    *assoc = (struct assoc){
        .id = next_id(sock->stack),
        .handle = handle,
        .endpoint = sock->port->endpoint,
        .options = sock->options.future,
        .primary = *peer,
        .references = 1,
        .internal = port_number_taken(sock->stack, peer->port),
    };
    if (!tsearch(assoc, &sock->stack->assocs_by_id, compare_ids)) {
        free(assoc);
        return NULL;
    }
    TAILQ_INIT(&assoc->failed);
    plait_set_context(assoc->endpoint, handle, assoc);
    attach(assoc, sock);
    tune_assoc(assoc);
    return assoc;
}

void assoc_move(struct assoc *assoc, struct sock *to)
{
    detach(assoc);
    attach(assoc, to);
}

static void watch(struct assoc *assoc, bool wanted)
{
    struct port *port = assoc->sock->port;
    if (wanted && !assoc->watched)
        TAILQ_INSERT_TAIL(&port->watched, assoc, watch_link);
    else if (!wanted && assoc->watched)
        TAILQ_REMOVE(&port->watched, assoc, watch_link);
    assoc->watched = wanted;
}

void assoc_remove(struct assoc *assoc)
{
    plait_set_context(assoc->endpoint, assoc->handle, NULL);
    assoc->ended = true;
    watch(assoc, false);
    detach(assoc);
    tdelete(assoc, &assoc->sock->stack->assocs_by_id, compare_ids);
    for (struct item *item = TAILQ_FIRST(&assoc->failed), *next; item; item = next) {
        next = TAILQ_NEXT(item, link);
        assoc->references--;
        free(item);
    }
    while (assoc->paths)
        path_forget(assoc, &assoc->paths->address);
    assoc_release(assoc);
}

void assoc_release(struct assoc *assoc)
{
    if (--assoc->references == 0)
        free(assoc);
}

struct assoc *assoc_by_exact_id(struct sock *sock, sctp_assoc_t id)
{
    struct assoc **found = tfind(&id, &sock->stack->assocs_by_id, compare_ids);
    return found && (*found)->sock == sock ? *found : NULL;
}

struct assoc *assoc_by_id(struct sock *sock, sctp_assoc_t id)
{
    if (sock->style == ONE_TO_MANY)
        return assoc_by_exact_id(sock, id);
    bool connected = sock->state == SOCK_CONNECTED || sock->state == SOCK_CLOSING;
    return connected ? TAILQ_FIRST(&sock->assocs) : NULL;
}

struct assoc *assoc_by_peer(struct sock *sock, const plait_address *peer)
{
    plait_assoc handle;
    void *context = NULL;
    if (sock->port && plait_find_assoc(sock->port->endpoint, peer, &handle) == PLAIT_OK)
        plait_get_context(sock->port->endpoint, handle, &context);
    return context;
}

plait_status assoc_status(const struct assoc *assoc)
{
    plait_status status = {.struct_size = sizeof status};
    plait_get_status(assoc->endpoint, assoc->handle, &status);
    return status;
}

void assoc_note_rto(struct assoc *assoc, const plait_address *path)
{
    plait_path_status status = {.struct_size = sizeof status};
    if (plait_get_path_status(assoc->endpoint, assoc->handle, path, &status) == PLAIT_OK &&
        status.rto / 1000 > assoc->max_rto_ms) {
        assoc->max_rto_ms = (uint32_t)(status.rto / 1000);
        assoc->max_rto_path = status.address;
    }
}

void assoc_refresh(struct assoc *assoc)
{
    struct sock *sock = assoc->sock;
    plait_status status = assoc_status(assoc);
    if (status.buffered < assoc->buffered)
        sock_touch(sock, WAKE_WRITE);
    else if (status.buffered && status.buffered == assoc->buffered)
        assoc_note_rto(assoc, NULL);
    sock->buffered += status.buffered - assoc->buffered;
    assoc->buffered = status.buffered;

    /* Once the peer can send no more, the rest may as well be in the queue, and the news too. */
    bool peer_done = status.state == PLAIT_STATE_CLOSED ||
                     status.state == PLAIT_STATE_SHUTDOWN_RECEIVED ||
                     status.state == PLAIT_STATE_SHUTDOWN_ACK_SENT;
    bool pause = !peer_done && assoc->unread >= sock->options.receive_buffer / 2;
    if (pause != assoc->paused)
        (pause ? plait_pause : plait_resume)(assoc->endpoint, assoc->handle);
    assoc->paused = pause;
    watch(assoc, !assoc->ended && (assoc->buffered || pause));
}

void assoc_shut_down(struct assoc *assoc)
{
    assoc->shutting_down = true;
    /* Linux gives up a handshake, and what was queued behind it. */
    if (assoc->up)
        plait_shutdown(assoc->endpoint, assoc->handle);
    else
        plait_abort(assoc->endpoint, assoc->handle, NULL, 0);
}
