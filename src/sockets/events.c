/* What the core's events do to a socket. notifications.c tells the program about them. */
#include "sockets.h"

static struct assoc *admit(struct port *port, const plait_event *event)
{
    struct sock *sock = port->owner;
    plait_status status = {.struct_size = sizeof status};
    plait_get_status(port->endpoint, event->assoc, &status);
    struct assoc *assoc =
        sock && !sock->closed ? assoc_new(sock, event->assoc, &status.primary) : NULL;
    if (assoc)
        connect_name(assoc);
    else
        plait_abort(port->endpoint, event->assoc, NULL, 0);
    return assoc;
}

static void on_up(struct assoc *assoc)
{
    struct sock *sock = assoc->sock;
    assoc->up = true;
    assoc->requests = 0;
    tune_assoc(assoc);
    if (sock->style == ONE_TO_ONE && sock->state == SOCK_IDLE)
        sock->state = SOCK_CONNECTED;
    connect_ended(assoc, 0);
    sock_touch(sock, WAKE_STATE);
}

static void on_message(struct assoc *assoc, const plait_message *message)
{
    struct item *item = item_new(assoc, message->size);
    if (!item) {
        plait_abort(assoc->endpoint, assoc->handle, NULL, 0); /* rather than leave a gap */
        return;
    }
    memcpy(item->bytes, message->data, message->size);
    item->message = *message;
    item->message.data = item->bytes;
    if (message->source)
        item->source = *message->source;
    item->source.port = assoc->primary.port;
    if (message->unordered)
        item->cumulative_tsn = assoc_status(assoc).cumulative_tsn;
    queue_add(item);
}

static void on_peer_shutdown(struct assoc *assoc)
{
    struct sock *sock = assoc->sock;
    assoc->shutting_down = true;
    if (sock->style == ONE_TO_ONE && sock->state == SOCK_CONNECTED) {
        sock->state = SOCK_CLOSING;
        sock->shut |= SHUT_RECEIVING;
    }
    sock_touch(sock, WAKE_STATE);
}

static int errno_of_end(const struct assoc *assoc, plait_error error)
{
    if (error == PLAIT_OK || (!assoc->up && assoc->shutting_down))
        return 0;
    if (error == PLAIT_ERR_TIMEOUT)
        return ETIMEDOUT;
    if (!assoc->up)
        return ECONNREFUSED;
    return error == PLAIT_ERR_PEER_ABORT ? ECONNRESET : ECONNABORTED;
}

static void on_closed(struct assoc *assoc, const plait_event *event)
{
    struct sock *sock = assoc->sock;
    int error = errno_of_end(assoc, event->error);
    assoc_refresh(assoc);
    assoc->ended = true;
    if (error && sock->style != ONE_TO_MANY && !sock_accepts(sock))
        sock->error = error;
    connect_ended(assoc, error == ETIMEDOUT ? -ETIMEDOUT : -ECONNREFUSED);
    if (!sock_accepts(sock)) /* or else accept() still hands it out, with what it received */
        assoc_remove(assoc);
}

static void on_path(struct assoc *assoc, plait_path_change change, const plait_address *address)
{
    plait_address primary = assoc_status(assoc).primary;
    if (primary.family != PLAIT_FAMILY_NONE)
        assoc->primary = primary;
    if (change == PLAIT_PATH_REMOVED)
        path_forget(assoc, address);
    else
        assoc_note_rto(assoc, address);
}

static unsigned answered_requests(const plait_event *event)
{
    switch (event->type) {
    case PLAIT_EVENT_STREAM_RESET:
        return event->as.reset.incoming ? RESET_IN : RESET_OUT;
    case PLAIT_EVENT_TSN_RESET:
        return RESET_TSN;
    case PLAIT_EVENT_STREAMS_ADDED:
        return (event->as.added.more_out ? ADD_OUT : 0U) | (event->as.added.more_in ? ADD_IN : 0U);
    default:
        return 0;
    }
}

static void handle(struct assoc *assoc, const plait_event *event)
{
    if (event->type == PLAIT_EVENT_MESSAGE) {
        on_message(assoc, &event->as.message);
        return;
    }
    if (event->type == PLAIT_EVENT_PATH)
        on_path(assoc, event->as.path.change, &event->as.path.address);
    if (event->type == PLAIT_EVENT_PARTIAL_ABORTED || event->type == PLAIT_EVENT_CLOSED)
        queue_end_partial(assoc);
    notify(assoc, event);
    assoc->requests &= ~answered_requests(event);
    if (event->type == PLAIT_EVENT_UP || event->type == PLAIT_EVENT_RESTARTED)
        on_up(assoc);
    else if (event->type == PLAIT_EVENT_PEER_SHUTDOWN)
        on_peer_shutdown(assoc);
    else if (event->type == PLAIT_EVENT_CLOSED)
        on_closed(assoc, event);
}

static void take_icmp_errors(struct port *port)
{
    plait_assoc handle;
    for (int error; (error = plait_io_next_unreachable(port->io, port->endpoint, &handle));) {
        void *context = NULL;
        plait_get_context(port->endpoint, handle, &context);
        const struct assoc *assoc = context;
        if (!assoc)
            continue;
        struct sock *sock = assoc->sock;
        bool hard = sock->options.hard_errors[assoc->primary.family == PLAIT_FAMILY_IPV6];
        *(hard ? &sock->error : &sock->soft_error) = error;
        if (hard)
            sock_touch(sock, WAKE_STATE);
    }
}

void events_take(struct port *port)
{
    take_icmp_errors(port);
    /* Linux reports a lack of AUTH, offered or not, after the set-up and the peer's adaptation. */
    struct assoc *without_auth = NULL;
    for (;;) {
        const plait_event *event = plait_next_event(port->endpoint);
        if (without_auth && (!event || event->type != PLAIT_EVENT_ADAPTATION)) {
            notify_no_auth(without_auth);
            without_auth = NULL;
        }
        if (!event)
            return;
        bool up = event->type == PLAIT_EVENT_UP;
        struct assoc *assoc = up && event->as.up.accepted ? admit(port, event) : event->context;
        if (assoc && up && !(event->as.up.extensions & PLAIT_EXT_AUTH))
            without_auth = assoc;
        if (assoc)
            handle(assoc, event);
    }
}
