/* poll, select, epoll and SIGIO. */
#include "wire.h"

#include <sys/epoll.h>
#include <sys/select.h>

static void show_select(int fd)
{
    fd_set sets[3];
    for (size_t i = 0; i < COUNT(sets); i++) {
        FD_ZERO(&sets[i]);
        FD_SET(fd, &sets[i]);
    }
    int count = select(fd + 1, &sets[0], &sets[1], &sets[2], &(struct timeval){0, 0});
    say("select %d: read %d write %d except %d", count, FD_ISSET(fd, &sets[0]),
        FD_ISSET(fd, &sets[1]), FD_ISSET(fd, &sets[2]));
}

static int watch(int fd, unsigned events)
{
    int epoll = MUST(epoll_create1(0));
    MUST(epoll_ctl(epoll, EPOLL_CTL_ADD, fd, &(struct epoll_event){events, {.u64 = 77}}));
    return epoll;
}

static void show_epoll(int epoll)
{
    struct epoll_event events[4] = {0};
    settle();
    int count = epoll_wait(epoll, events, 4, 0);
    say("epoll %d: events %#x, data %d", count, events[0].events, (int)events[0].data.u64);
}

static void show_readiness(const char *state, int fd)
{
    int epoll = watch(fd, EPOLLIN | EPOLLOUT | EPOLLRDHUP);
    say("%s", state);
    show_poll(fd);
    show_select(fd);
    show_epoll(epoll);
    close(epoll);
}

CASE(ready_before_connecting)
{
    struct pair p = unjoined(ONE_TO_ONE);
    show_readiness("fresh", open4(ONE_TO_ONE));
    show_readiness("fresh, one-to-many", open4(ONE_TO_MANY));
    show_readiness("listening, one-to-many", listening(ONE_TO_MANY, LOOPBACK, OTHER));
    MUST(listen(p.listener, 1));
    show_readiness("listening", p.listener);
    MUST(connect_to(p.client, LOOPBACK, SERVER));
    show_readiness("acceptable", p.listener);
    accept_next(p.listener);
    show_readiness("accepted", p.listener);
}

CASE(ready_while_connected)
{
    struct pair p = joined(ONE_TO_ONE);
    show_readiness("idle", p.server);
    MUST(send_text(p.client, "data"));
    show_readiness("with data", p.server);
    MUST(read(p.server, scratch, 2));
    show_readiness("half read", p.server);
    MUST(read(p.server, scratch, 2));
    show_readiness("read", p.server);
    fill(p.client);
    show_readiness("full", p.client);
}

CASE(ready_after_the_end)
{
    struct pair p = joined(ONE_TO_ONE);
    close(p.client);
    show_readiness("peer closed", p.server);
    p.client = open4(ONE_TO_ONE);
    MUST(connect_to(p.client, LOOPBACK, SERVER));
    abort_socket(accept_next(p.listener));
    show_readiness("peer aborted", p.client);
    show_error(p.client);
    show_readiness("error taken", p.client);
}

CASE(ready_refused_connection)
{
    int fd = open4(ONE_TO_ONE | SOCK_NONBLOCK);
    int epoll = watch(fd, EPOLLIN | EPOLLOUT | EPOLLET);
    SHOW(connect_to(fd, LOOPBACK, CLOSED));
    show_epoll(epoll);
    show_readiness("refused", fd);
}

CASE(ready_for_a_notification)
{
    struct pair p = unjoined(ONE_TO_MANY);
    subscribe(p.server, SCTP_ASSOC_CHANGE);
    join(&p);
    show_readiness("notified", p.server);
}

CASE(epoll_edge_triggered)
{
    struct pair p = joined(ONE_TO_ONE);
    int epoll = watch(p.server, EPOLLIN | EPOLLET);
    show_epoll(epoll);
    MUST(send_text(p.client, "one"));
    show_epoll(epoll);
    show_epoll(epoll);
    MUST(send_text(p.client, "two"));
    show_epoll(epoll);
    show_queued(p.server);
    show_epoll(epoll);
    close(p.client);
    show_epoll(epoll);
}

CASE(epoll_edge_triggered_room)
{
    struct pair p = joined(ONE_TO_ONE);
    struct epoll_event event = {0};
    long sent = fill(p.client);
    int epoll = watch(p.client, EPOLLOUT | EPOLLET);
    drain(p.server, sent);
    SHOW(epoll_wait(epoll, &event, 1, PATIENCE_MS));
    SHOW(event.events);
}

CASE(epoll_changes)
{
    struct pair p = joined(ONE_TO_ONE);
    struct epoll_event output = {EPOLLOUT, {.u64 = 78}};
    int epoll = watch(p.server, EPOLLIN | EPOLLONESHOT);
    MUST(send_text(p.client, "x"));
    show_epoll(epoll);
    show_epoll(epoll);
    SHOW(epoll_ctl(epoll, EPOLL_CTL_ADD, p.server, &output));
    SHOW(epoll_ctl(epoll, EPOLL_CTL_MOD, p.server, &output));
    show_epoll(epoll);
    SHOW(epoll_ctl(epoll, EPOLL_CTL_DEL, p.server, NULL));
    SHOW(epoll_ctl(epoll, EPOLL_CTL_DEL, p.server, NULL));
    show_epoll(epoll);
    SHOW(epoll_ctl(epoll, EPOLL_CTL_ADD, p.server, &output));
    close(p.server);
    show_epoll(epoll);
}

CASE(ready_beside_other_descriptors)
{
    struct pair p = joined(ONE_TO_ONE);
    int ends[2];
    MUST(pipe(ends));
    struct pollfd all[] = {{p.server, POLLIN}, {ends[0], POLLIN}, {-1, POLLIN}, {700, POLLIN}};
    SHOW(poll(all, 3, 20));
    MUST(write(ends[1], "x", 1));
    MUST(send_text(p.client, "x"));
    settle();
    SHOW(ppoll(all, 4, NULL, NULL));
    say("%#x %#x %#x %#x", all[0].revents, all[1].revents, all[2].revents, all[3].revents);

    fd_set readable;
    FD_ZERO(&readable);
    FD_SET(p.client, &readable);
    FD_SET(p.server, &readable);
    SHOW(pselect(64, &readable, NULL, NULL, NULL, NULL));
    SHOW(FD_ISSET(p.server, &readable));
    SHOW(epoll_pwait(watch(p.server, EPOLLIN), &(struct epoll_event){0}, 1, -1, NULL));
    SHOW(poll(bad_pointer, 1, 0));
    SHOW(select(64, bad_pointer, NULL, NULL, NULL));
}

CASE(ready_by_signal)
{
    struct pair p = joined(ONE_TO_ONE);
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, SIGIO);
    sigprocmask(SIG_BLOCK, &set, NULL);
    SHOW(fcntl(p.server, F_SETOWN, getpid()));
    SHOW(fcntl(p.server, F_SETFL, O_ASYNC));
    MUST(send_text(p.client, "x"));
    SHOW(sigtimedwait(&set, NULL, &(struct timespec){PATIENCE_MS / 1000, 0}));
    show_next(p.server);
}
