/* A socket's life, from socket() or accept() until its last association has ended. */
#include "sockets.h"

#include <poll.h>
#include <search.h>
#include <unistd.h>

static int compare_inodes(const void *left, const void *right)
{
    uint64_t a = *(const uint64_t *)left, b = *(const uint64_t *)right;
    return (a > b) - (a < b);
}

struct sock *sock_find(struct stack *stack, uint64_t inode)
{
    struct sock **found = tfind(&inode, &stack->socks_by_inode, compare_inodes);
    return found ? *found : NULL;
}

static void discard_made(struct sock_call *call)
{
    close(call->made_fd);
    sock_free(call->made);
    call->made = NULL;
}

int sock_new(struct sock_call *call, int family, enum style style)
{
    struct sock *sock = calloc(1, sizeof *sock);
    if (!sock)
        return -ENOMEM;
    sock->stack = call->stack;
    int fd = carrier_open(sock);
    if (fd < 0) {
        free(sock);
        return fd;
    }
    sock->family = family;
    sock->style = style;
    TAILQ_INIT(&sock->assocs);
    TAILQ_INIT(&sock->queue);
    TAILQ_INIT(&sock->held);
    TAILQ_INIT(&sock->waiters);
    TAILQ_INSERT_TAIL(&call->stack->socks, sock, link);
    options_init(sock);
    offer_init(&sock->offer, &call->stack->sysctl);
    call->made = sock;
    call->made_fd = fd;
    if (sock->offer.keys && tsearch(sock, &call->stack->socks_by_inode, compare_inodes))
        return 0;
    discard_made(call);
    return -ENOMEM;
}

static int inherit(struct sock *sock, const struct sock *parent)
{
    sock->options = parent->options;
    sock->options.auto_asconf = sock->stack->sysctl.default_auto_asconf;
    sock->shut = parent->shut;
    sock->name = parent->name;
    port_join(sock, parent->port);
    sock->bound = calloc(parent->bound_count, sizeof *sock->bound);
    if (!sock->bound)
        return -ENOMEM;
    sock->bound_count = parent->bound_count;
    memcpy(sock->bound, parent->bound, sock->bound_count * sizeof *sock->bound);
    return host_options_inherit(sock, parent);
}

int sock_branch(struct sock_call *call, struct assoc *assoc, enum style style)
{
    struct sock *parent = assoc->sock;
    int error = sock_new(call, parent->family, style);
    if (error)
        return error;
    struct sock *sock = call->made;
    error = inherit(sock, parent);
    if (error) {
        discard_made(call);
        return error;
    }
    sock->accepted = true;
    sock->peer = assoc->primary;
    sock->state = assoc->ended ? SOCK_IDLE : SOCK_CONNECTED;
    if (assoc->ended)
        sock->shut |= SHUT_RECEIVING;
    assoc_move(assoc, sock);
    queue_move(parent, assoc);
    connect_name(assoc);
    if (style == PEELED_OFF && sock->family == AF_INET6) /* Linux copies only an IPv4 name */
        sock->name = (plait_address){.family = PLAIT_FAMILY_IPV6, .port = sock->port->number};
    tune_assoc(assoc);
    tune_steering(sock);
    return 0;
}

void sock_touch(struct sock *sock, unsigned changes)
{
    sock->changes |= changes;
    if (!sock->touched)
        TAILQ_INSERT_TAIL(&sock->stack->touched, sock, touch_link);
    sock->touched = true;
}

/* RFC 6458 section 4.1.5. As in Linux, unread data also makes it an abort. */
void sock_close(struct sock *sock)
{
    port_wake(sock);
    carrier_close(sock);
    sock->closed = true;
    sock->shut = SHUT_BOTH;
    sock->state = SOCK_CLOSING;
    update_listening(sock);
    bool unread = queue_clear(sock);
    bool abortive = unread || (sock->options.linger.l_onoff && !sock->options.linger.l_linger);
    for (struct assoc *assoc = TAILQ_FIRST(&sock->assocs), *next; assoc; assoc = next) {
        next = TAILQ_NEXT(assoc, link);
        if (assoc->ended)
            assoc_remove(assoc);
        else if (abortive || assoc_status(assoc).unread)
            plait_abort(assoc->endpoint, assoc->handle, NULL, 0);
        else
            assoc_shut_down(assoc);
    }
    sock_touch(sock, WAKE_STATE);
}

void sock_free(struct sock *sock)
{
    struct stack *stack = sock->stack;
    carrier_close(sock);
    queue_clear(sock);
    while (sock->assoc_count)
        assoc_remove(TAILQ_FIRST(&sock->assocs));
    while (!TAILQ_EMPTY(&sock->waiters))
        waiter_wake(TAILQ_FIRST(&sock->waiters));
    port_release(sock);
    if (sock->touched)
        TAILQ_REMOVE(&stack->touched, sock, touch_link);
    TAILQ_REMOVE(&stack->socks, sock, link);
    tdelete(sock, &stack->socks_by_inode, compare_inodes);
    offer_clear(&sock->offer);
    host_options_clear(sock);
    free(sock);
}

int sock_take_error(struct sock *sock)
{
    int error = sock->error;
    sock->error = 0;
    return -error;
}

bool sock_accepts(const struct sock *sock)
{
    return sock->style == ONE_TO_ONE && sock->state == SOCK_LISTENING;
}

uint32_t sock_poll(const struct sock *sock)
{
    if (sock_accepts(sock))
        return sock->assoc_count ? POLLIN | POLLRDNORM : 0;
    uint32_t events = sock->error ? POLLERR : 0;
    if (sock->shut & SHUT_RECEIVING)
        events |= POLLIN | POLLRDNORM | POLLRDHUP;
    if (sock->shut == SHUT_BOTH)
        events |= POLLHUP;
    if (!TAILQ_EMPTY(&sock->queue))
        events |= POLLIN | POLLRDNORM;
    bool can_send = sock->style == ONE_TO_MANY || sock->state != SOCK_IDLE;
    if (can_send && sock->buffered < sock->options.send_buffer)
        events |= POLLOUT | POLLWRNORM;
    return events;
}
