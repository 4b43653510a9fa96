/* Hands each request to its function, and holds what they share: the way to wait. */
#include "sockets.h"

#include <fcntl.h>

bool call_blocks(const struct sock_call *call, int flags)
{
    if (call->request->header.resume.stage != STAGE_START)
        return true; /* a call that has begun to wait goes on, whatever the flag is now */
    return !(flags & MSG_DONTWAIT) && !(fcntl(call->fd, F_GETFL) & O_NONBLOCK);
}

int call_wait(struct sock_call *call, unsigned reasons, uint32_t stage, uint64_t timeout_us)
{
    struct waiter *waiter = call->waiter;
    waiter->sock = call->sock;
    waiter->reasons = reasons;
    waiter->assoc_id = call->reply.resume.assoc_id;
    waiter->has_verdict = false;
    call->reply.wait = true;
    call->reply.resume.stage = stage;
    call->reply.timeout_us = timeout_us;
    call->reply.interrupted = -EINTR;
    TAILQ_INSERT_TAIL(&call->sock->waiters, waiter, link);
    return -EAGAIN;
}

void waiter_stop(struct waiter *waiter)
{
    if (waiter->sock)
        TAILQ_REMOVE(&waiter->sock->waiters, waiter, link);
    waiter->sock = NULL;
}

void waiter_wake(struct waiter *waiter)
{
    waiter_stop(waiter);
    waiter->woken = true;
    if (waiter->wake)
        waiter->wake(waiter);
}

void call_set_name(struct sock_call *call, const struct sock *sock, const plait_address *address)
{
    call->reply.name_size = (uint32_t)address_write(sock, address, call->reply.name);
}

static int call_socket(struct sock_call *call)
{
    const int32_t *args = call->request->header.args;
    if (args[0] != AF_INET && args[0] != AF_INET6)
        return -EAFNOSUPPORT;
    return sock_new(call, args[0], args[1] == SOCK_STREAM ? ONE_TO_ONE : ONE_TO_MANY);
}

static int call_closed(struct sock_call *call)
{
    const int32_t *args = call->request->header.args;
    uint64_t inode = (uint64_t)(uint32_t)args[0] << 32 | (uint32_t)args[1];
    struct sock *sock = sock_find(call->stack, inode);
    call->settle = true;
    if (!sock)
        return 0;
    carrier_check(sock);
    struct linger linger = sock->options.linger;
    if (!sock->closed || !sock->assoc_count || sock->style != ONE_TO_ONE || !linger.l_onoff ||
        !linger.l_linger)
        return 0;
    call->sock = sock;
    call_wait(call, WAKE_STATE, STAGE_RETRY, (uint64_t)(uint32_t)linger.l_linger * 1000000);
    call->sock = NULL; /* it may be gone before the reply leaves */
    return 0;
}

static int call_get_name(struct sock_call *call)
{
    const struct sock *sock = call->sock;
    bool peer = call->request->header.args[0];
    if (peer && (!sock->peer.port || sock->state == SOCK_IDLE))
        return -ENOTCONN;
    call_set_name(call, sock, peer ? &sock->peer : &sock->name);
    return 0;
}

static int call_poll(struct sock_call *call)
{
    return (int)sock_poll(call->sock);
}

static int call_next_size(struct sock_call *call)
{
    const struct item *item = TAILQ_FIRST(&call->sock->queue);
    if (sock_accepts(call->sock))
        return -ENOTCONN;
    return item ? (int)item->message.size : 0;
}

static int call_edge_triggered(struct sock_call *call)
{
    call->sock->carrier.edge_triggered = true;
    return 0;
}

static int (*const functions[CALL_COUNT])(struct sock_call *) = {
    [CALL_SOCKET] = call_socket,
    [CALL_CLOSED] = call_closed,
    [CALL_BIND] = call_bind,
    [CALL_LISTEN] = call_listen,
    [CALL_ACCEPT] = call_accept,
    [CALL_CONNECT] = call_connect,
    [CALL_SHUTDOWN] = call_shutdown,
    [CALL_GET_NAME] = call_get_name,
    [CALL_SEND] = call_send,
    [CALL_RECEIVE] = call_receive,
    [CALL_SET] = call_set_option,
    [CALL_GET] = call_get_option,
    [CALL_POLL] = call_poll,
    [CALL_NEXT_SIZE] = call_next_size,
    [CALL_EDGE_TRIGGERED] = call_edge_triggered,
};

void call_serve(struct sock_call *call)
{
    uint32_t which = call->request->header.call;
    bool needs_sock = which != CALL_SOCKET && which != CALL_CLOSED;
    if (!needs_sock)
        call->sock = NULL;
    if (call->sock)
        port_wake(call->sock);
    call->reply.result = needs_sock && !call->sock ? -EBADF : functions[which](call);
    if (call->settle) {
        stack_publish(call->stack);
        stack_settle(call->stack);
    }
    if (call->sock)
        carrier_show(call->sock, call->fd);
    if (call->made)
        carrier_show(call->made, call->made_fd);
}
