/* poll() and epoll. The kernel does the waiting, and reports readable and writable sockets rightly
 * (see ../carrier.c). Only POLLERR and POLLHUP have to be put in afterwards; select() shows
 * neither, and needs no wrapper. */
#include "preload.h"

#include <pthread.h>
#include <search.h>
#include <stdatomic.h>
#include <stdlib.h>

/* The events that the socket really has, or 0 if the kernel's answer stands. */
static uint32_t true_events(int fd, uint32_t wanted)
{
    int saved = errno, flagged = 0;
    libc()->ioctl(fd, FIONREAD, &flagged);
    errno = saved;
    int events = flagged && is_sctp(fd) ? simple_call(fd, CALL_POLL, 0, 0) : 0;
    return events > 0 ? (uint32_t)events & (wanted | POLLERR | POLLHUP) : 0;
}

static int correct_poll(struct pollfd *fds, nfds_t count, int ready)
{
    for (nfds_t i = 0; ready >= 0 && i < count; i++) {
        struct pollfd *entry = &fds[i];
        if (!marked(entry->fd) || (!entry->revents && entry->events & POLLIN))
            continue;
        uint32_t events = true_events(entry->fd, (uint16_t)entry->events);
        if (events) {
            ready += !entry->revents;
            entry->revents = (short)events;
        }
    }
    return ready;
}

EXPORT int poll(struct pollfd *fds, nfds_t count, int timeout)
{
    return correct_poll(fds, count, libc()->poll(fds, count, timeout));
}

EXPORT int ppoll(struct pollfd *fds, nfds_t count, const struct timespec *timeout,
                 const sigset_t *signals)
{
    return correct_poll(fds, count, libc()->ppoll(fds, count, timeout, signals));
}

/* An epoll event names no descriptor, so each registration of a socket is kept. */
struct watch {
    int epoll, fd;
    uint64_t data;
    uint64_t number; /* tells whether `fd` is still that socket */
    uint32_t events;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static void *watches_by_fd, *watches_by_data;
static atomic_bool watching;

static void lock_watches(void)
{
    pthread_mutex_lock(&lock);
}

static void unlock_watches(void)
{
    pthread_mutex_unlock(&lock);
}

__attribute__((constructor)) static void start(void)
{
    pthread_atfork(lock_watches, unlock_watches, unlock_watches);
}

static int compare_fds(const void *left, const void *right)
{
    const struct watch *a = left, *b = right;
    return a->epoll != b->epoll ? a->epoll - b->epoll : a->fd - b->fd;
}

static int compare_data(const void *left, const void *right)
{
    const struct watch *a = left, *b = right;
    return a->epoll != b->epoll ? a->epoll - b->epoll : (a->data > b->data) - (a->data < b->data);
}

static void forget(struct watch **found)
{
    if (!found)
        return;
    struct watch *watch = *found;
    tdelete(watch, &watches_by_fd, compare_fds);
    tdelete(watch, &watches_by_data, compare_data);
    free(watch);
}

static void remember(const struct watch *wanted)
{
    forget(tfind(wanted, &watches_by_data, compare_data));
    struct watch *watch = malloc(sizeof *watch);
    if (!watch)
        return;
    *watch = *wanted;
    if (!tsearch(watch, &watches_by_fd, compare_fds) ||
        !tsearch(watch, &watches_by_data, compare_data))
        forget(&watch);
    watching = true;
}

EXPORT int epoll_ctl(int epoll, int operation, int fd, struct epoll_event *event)
{
    int result = libc()->epoll_ctl(epoll, operation, fd, event);
    struct watch watch = {.epoll = epoll, .fd = fd, .number = result ? 0 : sctp_number(fd)};
    if (!watch.number)
        return result;
    lock_watches();
    forget(tfind(&watch, &watches_by_fd, compare_fds));
    if (operation != EPOLL_CTL_DEL) {
        watch.data = event->data.u64;
        watch.events = event->events;
        remember(&watch);
    }
    unlock_watches();
    if (watch.events & EPOLLET)
        simple_call(fd, CALL_EDGE_TRIGGERED, 0, 0);
    return result;
}

static int correct_epoll(int epoll, struct epoll_event *events, int count)
{
    for (int i = 0; i < count && watching; i++) {
        struct watch watch = {.epoll = epoll, .data = events[i].data.u64};
        lock_watches();
        struct watch **found = tfind(&watch, &watches_by_data, compare_data);
        if (found)
            watch = **found;
        unlock_watches();
        uint32_t actual = found ? true_events(watch.fd, watch.events) : 0;
        if (actual && sctp_number(watch.fd) == watch.number)
            events[i].events = actual;
    }
    return count;
}

EXPORT int epoll_wait(int epoll, struct epoll_event *events, int room, int timeout)
{
    return correct_epoll(epoll, events, libc()->epoll_wait(epoll, events, room, timeout));
}

EXPORT int epoll_pwait(int epoll, struct epoll_event *events, int room, int timeout,
                       const sigset_t *signals)
{
    return correct_epoll(epoll, events, libc()->epoll_pwait(epoll, events, room, timeout, signals));
}

EXPORT int epoll_pwait2(int epoll, struct epoll_event *events, int room,
                        const struct timespec *timeout, const sigset_t *signals)
{
    if (!libc()->epoll_pwait2)
        return finish(-ENOSYS);
    int count = libc()->epoll_pwait2(epoll, events, room, timeout, signals);
    return correct_epoll(epoll, events, count);
}
