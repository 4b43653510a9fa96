/* A socket's receive queue. An association that fills its share is paused in the core, so that its
 * window closes. */
#include "sockets.h"

enum { ITEM_OVERHEAD = 64 };

struct item *item_new(struct assoc *assoc, size_t size)
{
    struct item *item = malloc(sizeof *item + size);
    if (!item)
        return NULL;
    *item = (struct item){.assoc = assoc, .source = assoc->primary};
    item->message = (plait_message){.data = item->bytes, .size = size, .last = true};
    if (assoc->sock->options.timestamp)
        clock_gettime(CLOCK_REALTIME, &item->arrived);
    assoc->references++;
    return item;
}

void item_free(struct item *item)
{
    assoc_release(item->assoc);
    free(item);
}

static void account(struct assoc *assoc, uint64_t unread)
{
    assoc->unread = unread;
    if (!assoc->ended && (unread >= assoc->sock->options.receive_buffer / 2) != assoc->paused)
        assoc_refresh(assoc);
}

/* Without SCTP_FRAGMENT_INTERLEAVE nothing comes between the pieces of a message (RFC 6458 section
 * 8.1.20). Returns true if the item ends such a message. */
static bool place(struct sock *sock, struct item *item)
{
    if (sock->partial && (item->assoc != sock->partial || item->notification)) {
        TAILQ_INSERT_TAIL(&sock->held, item, link);
        return false;
    }
    TAILQ_INSERT_TAIL(&sock->queue, item, link);
    sock_touch(sock, WAKE_READ);
    bool ends = sock->partial && item->message.last;
    if (ends)
        sock->partial = NULL;
    else if (!item->message.last && !sock->options.interleave && !item->assoc->ended)
        sock->partial = item->assoc;
    return ends;
}

static void release_held(struct sock *sock)
{
    for (bool again = !TAILQ_EMPTY(&sock->held); again;) {
        struct items held = TAILQ_HEAD_INITIALIZER(held);
        TAILQ_CONCAT(&held, &sock->held, link);
        again = false;
        for (struct item *item; (item = TAILQ_FIRST(&held));) {
            TAILQ_REMOVE(&held, item, link);
            if (again)
                TAILQ_INSERT_TAIL(&sock->held, item, link);
            else
                again = place(sock, item) && !TAILQ_EMPTY(&sock->held);
        }
    }
}

void queue_add(struct item *item)
{
    struct assoc *assoc = item->assoc;
    struct sock *sock = assoc->sock;
    if (sock->shut == SHUT_BOTH || (sock->shut & SHUT_RECEIVING && !item->notification)) {
        item_free(item);
        return;
    }
    if (place(sock, item))
        release_held(sock);
    account(assoc, assoc->unread + item->message.size + ITEM_OVERHEAD);
}

void *queue_consume(struct sock *sock, size_t size)
{
    struct item *item = TAILQ_FIRST(&sock->queue);
    struct assoc *assoc = item->assoc;
    item->message.data += size;
    item->message.size -= size;
    account(assoc, assoc->unread - size - (item->message.size ? 0 : ITEM_OVERHEAD));
    if (item->message.size)
        return NULL;
    TAILQ_REMOVE(&sock->queue, item, link);
    assoc_release(assoc);
    return item;
}

void queue_end_partial(struct assoc *assoc)
{
    struct sock *sock = assoc->sock;
    if (sock->partial != assoc)
        return;
    sock->partial = NULL;
    release_held(sock);
}

static void move_items(struct items *from, struct assoc *assoc)
{
    for (struct item *item = TAILQ_FIRST(from), *next; item; item = next) {
        next = TAILQ_NEXT(item, link);
        if (item->assoc != assoc)
            continue;
        TAILQ_REMOVE(from, item, link);
        if (place(assoc->sock, item))
            release_held(assoc->sock);
    }
}

void queue_move(struct sock *from, struct assoc *assoc)
{
    move_items(&from->queue, assoc);
    if (from->partial == assoc) {
        assoc->sock->partial = assoc;
        from->partial = NULL;
    }
    move_items(&from->held, assoc);
    if (!from->partial)
        release_held(from);
}

bool queue_clear(struct sock *sock)
{
    bool had_data = false;
    TAILQ_CONCAT(&sock->queue, &sock->held, link);
    for (struct item *item = TAILQ_FIRST(&sock->queue), *next; item; item = next) {
        next = TAILQ_NEXT(item, link);
        had_data |= !item->notification;
        item->assoc->unread = 0;
        item_free(item);
    }
    TAILQ_INIT(&sock->queue);
    sock->partial = NULL;
    return had_data;
}
