/* The descriptor that stands for a socket: one end of a Unix socket pair, which the runner keeps
 * exactly as ready as the socket is. The kernel then does poll, epoll, SIGIO, dup, fork and exec.
 *
 * - Readable: a token, which is an empty datagram, waits at the program's end.
 * - Not writable: a plug, one large datagram, fills the program's end until the runner reads it.
 * - POLLRDHUP: the runner's end is shut down for writing.
 * - POLLERR and POLLHUP cannot be made and unmade. A token of one byte flags them, and the
 *   preloaded library then asks.
 *
 * Taking a token and putting in the plug need the program's end. The runner cannot keep that, or it
 * would never see it close; but only a call on the socket makes it less ready, and each call brings
 * the descriptor along. */
#include "sockets.h"

#include <poll.h>
#include <sys/epoll.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

enum {
    PIPE_SIZE = 40 * 1024,     /* the kernel doubles it... */
    PLUG_SIZE = PIPE_SIZE / 2, /* ...and calls it writable while at most a quarter is used */
    MAX_TOKENS = 64,
};

static const uint8_t plug[PLUG_SIZE] = "\xf1plait run\0\x9c\x27\xe4\x5b\xd0\x86\x3a\x7f";

/* Reads the plug, and anything that the program wrote without the preloaded library's help. */
static void take_input(struct sock *sock, bool all)
{
    static uint8_t data[2 * PIPE_SIZE];
    struct carrier *carrier = &sock->carrier;
    carrier->has_input = true;
    while (all || carrier->plugged || sock->buffered < sock->options.send_buffer) {
        ssize_t size = recv(carrier->fd, data, sizeof data, MSG_DONTWAIT);
        if (size < 0 && errno == ECONNRESET)
            continue; /* tokens were left at the other end */
        if (size <= 0) {
            carrier->has_input = false;
            return;
        }
        if (size == PLUG_SIZE && memcmp(data, plug, 32) == 0)
            carrier->plugged = false;
        else
            send_written(sock, (struct bytes){data, (size_t)size});
    }
}

static void hang_up(struct sock *sock)
{
    take_input(sock, true);
    sock_close(sock);
}

static void on_ready(struct source *source, uint32_t events)
{
    struct sock *sock = CONTAINER_OF(source, struct sock, carrier.source);
    if (events & EPOLLHUP)
        hang_up(sock);
    else if (!sock->carrier.plugged)
        take_input(sock, false);
}

void carrier_check(struct sock *sock)
{
    struct pollfd end = {.fd = sock->carrier.fd};
    if (end.fd >= 0 && poll(&end, 1, 0) == 1 && end.revents & POLLHUP)
        hang_up(sock);
}

static int prepare(struct sock *sock, int ours, int theirs)
{
    struct stack *stack = sock->stack;
    struct sockaddr_un name = {.sun_family = AF_UNIX};
    int size = PIPE_SIZE, failed;
    do {
        int length = snprintf(name.sun_path + 1, sizeof name.sun_path - 1, "%s/%llu", stack->name,
                              (unsigned long long)++stack->carriers_made);
        size_t name_size = offsetof(struct sockaddr_un, sun_path) + 1 + (size_t)length;
        failed = bind(theirs, (struct sockaddr *)&name, (socklen_t)name_size);
    } while (failed && errno == EADDRINUSE);
    struct epoll_event event = {EPOLLIN | EPOLLET, {.ptr = &sock->carrier.source}};
    struct stat status;
    if (failed || setsockopt(theirs, SOL_SOCKET, SO_SNDBUF, &size, sizeof size) ||
        fstat(theirs, &status) || epoll_ctl(stack->epoll, EPOLL_CTL_ADD, ours, &event))
        return -ENOBUFS;
    sock->inode = status.st_ino;
    sock->carrier = (struct carrier){.source = {on_ready, true}, .fd = ours};
    return theirs;
}

int carrier_open(struct sock *sock)
{
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends))
        return errno == EMFILE ? -ENFILE : -errno;
    int result = prepare(sock, ends[0], ends[1]);
    if (result < 0) {
        close(ends[0]);
        close(ends[1]);
    }
    return result;
}

void carrier_close(struct sock *sock)
{
    if (sock->carrier.fd >= 0)
        close(sock->carrier.fd);
    sock->carrier.fd = -1;
}

static void take_tokens(struct carrier *carrier, int fd, unsigned keep)
{
    for (char byte; carrier->tokens > keep; carrier->tokens--)
        recv(fd, &byte, 1, MSG_DONTWAIT);
    carrier->flagged = false;
}

static void give_token(struct carrier *carrier, bool flag)
{
    if (send(carrier->fd, "!", flag, MSG_DONTWAIT | MSG_NOSIGNAL) < 0)
        return;
    carrier->tokens++;
    carrier->flagged |= flag;
}

static void show_readable(struct carrier *carrier, int fd, uint32_t events, bool news)
{
    bool flag = events & (POLLERR | POLLHUP | POLLRDHUP), readable = flag || events & POLLIN;
    if (fd >= 0 && !flag)
        take_tokens(carrier, fd, readable && !carrier->flagged);
    bool new_edge = news && carrier->edge_triggered && carrier->tokens < MAX_TOKENS;
    if (flag && !carrier->flagged)
        give_token(carrier, true);
    else if (readable && !carrier->ended && (!carrier->tokens || new_edge))
        give_token(carrier, false);
    if (events & POLLRDHUP && (!carrier->ended || news)) {
        shutdown(carrier->fd, SHUT_WR); /* wakes the program each time */
        carrier->ended = true;
    }
}

void carrier_show(struct sock *sock, int fd)
{
    struct carrier *carrier = &sock->carrier;
    if (carrier->fd < 0)
        return;
    uint32_t events = sock_poll(sock);
    show_readable(carrier, fd, events, sock->changes & (WAKE_READ | WAKE_STATE));
    if (events & (POLLOUT | POLLERR)) {
        if (carrier->plugged || carrier->has_input)
            take_input(sock, false);
    } else if (!carrier->plugged && fd >= 0) {
        carrier->plugged = send(fd, plug, sizeof plug, MSG_DONTWAIT | MSG_NOSIGNAL) > 0;
    }
}
