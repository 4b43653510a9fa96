/* All sockets of one `plait run`, and the step that carries the core's progress to them. */
#include "sockets.h"

#include <poll.h>

enum { LINUX_BUFFER_SIZE = 212992, MAX_SETTLE_TURNS = 256 };

void stack_init(struct stack *stack, plait_io *io, const struct sysctl *sysctl)
{
    *stack = (struct stack){
        .io = io,
        .sysctl = *sysctl,
        .default_send_buffer = host_sysctl("net/core/wmem_default", 0, LINUX_BUFFER_SIZE),
        .default_receive_buffer = host_sysctl("net/core/rmem_default", 0, LINUX_BUFFER_SIZE),
        .default_v6_only = host_sysctl("net/ipv6/bindv6only", 0, 0),
        .last_id = SCTP_ALL_ASSOC,
    };
    TAILQ_INIT(&stack->socks);
    TAILQ_INIT(&stack->touched);
}

void stack_clear(struct stack *stack)
{
    for (struct sock *sock = TAILQ_FIRST(&stack->socks), *next; sock; sock = next) {
        next = TAILQ_NEXT(sock, link);
        sock_free(sock);
    }
    free(stack->awake);
}

static bool worth_waking(const struct waiter *waiter, struct sock *sock)
{
    unsigned reasons = waiter->reasons & sock->changes;
    if (reasons != WAKE_WRITE)
        return reasons;
    const struct assoc *assoc = assoc_by_exact_id(sock, waiter->assoc_id);
    return !assoc || send_has_room(assoc, waiter->room);
}

static void wake_waiters(struct sock *sock)
{
    for (struct waiter *waiter = TAILQ_FIRST(&sock->waiters), *next; waiter; waiter = next) {
        next = TAILQ_NEXT(waiter, link);
        if (worth_waking(waiter, sock))
            waiter_wake(waiter);
    }
}

static void take_news(struct port *port)
{
    for (struct assoc *assoc = TAILQ_FIRST(&port->watched), *next; assoc; assoc = next) {
        next = TAILQ_NEXT(assoc, watch_link);
        assoc_refresh(assoc);
    }
    events_take(port);
    plait_io_rest(port->io, port->endpoint);
}

static void count_work(struct sock *sock)
{
    uint64_t work = sock->closed ? sock->assoc_count + sock->buffered : 0;
    sock->stack->work_left += work - sock->work_left;
    sock->work_left = work;
}

void stack_publish(struct stack *stack)
{
    size_t count = plait_io_list_awake(stack->io, stack->awake, stack->port_count);
    for (size_t i = 0; i < count; i++)
        take_news(stack->awake[i]);
    for (struct sock *sock; (sock = TAILQ_FIRST(&stack->touched));) {
        wake_waiters(sock);
        carrier_show(sock, -1);
        TAILQ_REMOVE(&stack->touched, sock, touch_link);
        sock->touched = false;
        sock->changes = 0;
        count_work(sock);
        if (sock->closed && sock->assoc_count == 0)
            sock_free(sock);
    }
}

/* Over loopback, Linux has handled a packet and its answers before the call that sent it returns.
 * Programs that talk to themselves come to rely on that. */
void stack_settle(struct stack *stack)
{
    struct pollfd network = {.fd = plait_io_fd(stack->io), .events = POLLIN};
    for (int turn = 0; turn < MAX_SETTLE_TURNS; turn++) {
        plait_io_flush(stack->io);
        if (poll(&network, 1, 0) <= 0 && plait_io_timeout_ms(stack->io) != 0)
            return;
        plait_io_receive(stack->io);
        stack_publish(stack);
    }
}

int errno_of(plait_error error)
{
    switch (error) {
    case PLAIT_OK:
        return 0;
    case PLAIT_ERR_AGAIN:
        return -EAGAIN;
    case PLAIT_ERR_MEMORY:
    case PLAIT_ERR_LIMIT:
        return -ENOMEM;
    case PLAIT_ERR_TOO_LARGE:
        return -EMSGSIZE;
    case PLAIT_ERR_ADDRESS:
        return -EADDRNOTAVAIL;
    case PLAIT_ERR_ADDRESS_IN_USE:
        return -EADDRINUSE;
    case PLAIT_ERR_LAST_ADDRESS:
        return -EBUSY;
    case PLAIT_ERR_PERMISSION:
        return -EACCES;
    case PLAIT_ERR_REFUSED:
        return -ECONNREFUSED;
    case PLAIT_ERR_SYSTEM:
        return errno ? -errno : -EIO;
    default:
        return -EINVAL;
    }
}
