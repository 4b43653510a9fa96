#include "server.h"

#include <sys/epoll.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

enum { BATCH = 256, SMALL_BUFFER = 2048, KEPT_BUFFER = 256 * 1024 };

struct buffer {
    uint8_t *data;
    size_t size, capacity;
};

struct channel {
    struct source source;
    TAILQ_ENTRY(channel) link;
    struct server *server;
    int fd;
    pid_t caller;
    int sock_fd; /* came with the request; holding it keeps the socket open during the call */
    struct buffer input;
    struct buffer output; /* a reply that did not leave at once... */
    size_t output_sent;   /* ...and how much of it has */
    struct waiter waiter;
};

union rights {
    struct cmsghdr header;
    char space[CMSG_SPACE(sizeof(int))];
};

static bool reserve(struct buffer *buffer, size_t capacity)
{
    uint8_t *data = capacity > buffer->capacity ? realloc(buffer->data, capacity) : buffer->data;
    if (!data)
        return false;
    buffer->data = data;
    buffer->capacity = MAX(capacity, buffer->capacity);
    return true;
}

static void empty(struct buffer *buffer, size_t keep)
{
    buffer->size = 0;
    if (buffer->capacity > keep) {
        free(buffer->data);
        *buffer = (struct buffer){0};
    }
}

static int watch(struct server *server, int operation, int fd, struct source *source,
                 uint32_t events)
{
    struct epoll_event event = {events, {.ptr = source}};
    return epoll_ctl(server->stack.epoll, operation, fd, &event) ? -errno : 0;
}

int server_watch(struct server *server, int fd, struct source *source)
{
    return watch(server, EPOLL_CTL_ADD, fd, source, EPOLLIN);
}

static void set_door(struct server *server, bool open)
{
    if (open != server->door_open)
        watch(server, EPOLL_CTL_MOD, server->door_fd, &server->door, open ? EPOLLIN : 0);
    server->door_open = open;
}

/* ---- A channel ---- */

static void hold_socket(struct channel *channel, int fd)
{
    if (channel->sock_fd >= 0)
        close(channel->sock_fd);
    channel->sock_fd = fd;
}

static void channel_free(struct channel *channel)
{
    waiter_stop(&channel->waiter);
    hold_socket(channel, -1);
    close(channel->fd);
    set_door(channel->server, true);
    TAILQ_REMOVE(&channel->server->channels, channel, link);
    free(channel->input.data);
    free(channel->output.data);
    free(channel);
}

static void wake(struct waiter *waiter)
{
    send(CONTAINER_OF(waiter, struct channel, waiter)->fd, "", 1, MSG_NOSIGNAL);
}

static bool keep_rest(struct channel *channel, const struct iovec parts[2], size_t sent)
{
    struct buffer *output = &channel->output;
    if (!reserve(output, parts[0].iov_len + parts[1].iov_len))
        return false;
    memcpy(output->data, parts[0].iov_base, parts[0].iov_len);
    if (parts[1].iov_len)
        memcpy(output->data + parts[0].iov_len, parts[1].iov_base, parts[1].iov_len);
    output->size = parts[0].iov_len + parts[1].iov_len;
    channel->output_sent = sent;
    return !watch(channel->server, EPOLL_CTL_MOD, channel->fd, &channel->source, EPOLLOUT);
}

static bool send_rest(struct channel *channel)
{
    struct buffer *output = &channel->output;
    ssize_t sent = send(channel->fd, output->data + channel->output_sent,
                        output->size - channel->output_sent, MSG_NOSIGNAL);
    if (sent < 0)
        return errno == EAGAIN;
    channel->output_sent += (size_t)sent;
    if (channel->output_sent < output->size)
        return true;
    empty(output, 0);
    return !watch(channel->server, EPOLL_CTL_MOD, channel->fd, &channel->source, EPOLLIN);
}

static bool send_reply(struct channel *channel, struct sock_call *call)
{
    struct iovec parts[] = {{&call->reply, sizeof call->reply},
                            {(void *)call->data, call->reply.data_size}};
    struct msghdr message = {.msg_iov = parts, .msg_iovlen = 2};
    union rights rights = {.space = {0}};
    if (call->made) {
        rights.header = (struct cmsghdr){CMSG_LEN(sizeof(int)), SOL_SOCKET, SCM_RIGHTS};
        memcpy(CMSG_DATA(&rights.header), &call->made_fd, sizeof(int));
        message.msg_control = &rights;
        message.msg_controllen = sizeof rights;
    }
    ssize_t sent = sendmsg(channel->fd, &message, MSG_NOSIGNAL);
    if (sent < 0)
        return false;
    return (size_t)sent == parts[0].iov_len + parts[1].iov_len ||
           keep_rest(channel, parts, (size_t)sent);
}

/* The descriptor is the caller's proof that the socket is its own. */
static struct sock *find_sock(struct channel *channel)
{
    struct stat status;
    if (channel->sock_fd < 0 || fstat(channel->sock_fd, &status) || !S_ISSOCK(status.st_mode))
        return NULL;
    struct sock *sock = sock_find(&channel->server->stack, status.st_ino);
    return sock && !sock->closed ? sock : NULL;
}

static bool serve(struct channel *channel, const struct request *request)
{
    struct sock_call call = {.stack = &channel->server->stack,
                             .request = request,
                             .sock = find_sock(channel),
                             .fd = channel->sock_fd,
                             .caller = channel->caller,
                             .waiter = &channel->waiter};
    waiter_stop(&channel->waiter);
    channel->waiter.woken = false;
    channel->waiter.wake = NULL;
    call_serve(&call);
    if (!call.reply.wait)
        hold_socket(channel, -1);
    bool sent = send_reply(channel, &call);
    channel->waiter.wake = wake;
    if (channel->waiter.woken)
        wake(&channel->waiter);
    if (call.made)
        close(call.made_fd);
    free(call.garbage);
    return sent;
}

static ssize_t read_more(struct channel *channel)
{
    struct buffer *input = &channel->input;
    struct iovec room = {input->data + input->size, input->capacity - input->size};
    union rights rights;
    struct msghdr message = {.msg_iov = &room,
                             .msg_iovlen = 1,
                             .msg_control = &rights,
                             .msg_controllen = CMSG_LEN(sizeof(int))}; /* one, and no more */
    ssize_t size = recvmsg(channel->fd, &message, MSG_CMSG_CLOEXEC);
    if (size <= 0)
        return size;
    if (message.msg_controllen >= CMSG_LEN(sizeof(int)) && rights.header.cmsg_type == SCM_RIGHTS) {
        int fd;
        memcpy(&fd, CMSG_DATA(&rights.header), sizeof fd);
        hold_socket(channel, fd);
    }
    input->size += (size_t)size;
    return size;
}

/* Returns false if the channel is over: closed, or misused. */
static bool take_request(struct channel *channel)
{
    struct buffer *input = &channel->input;
    struct request request = {.size = SMALL_BUFFER};
    enum request_status status = REQUEST_INCOMPLETE;
    if (input->size)
        status = request_decode(input->data, input->size, &request);
    while (status == REQUEST_INCOMPLETE) {
        if (!reserve(input, request.size))
            return false;
        ssize_t size = read_more(channel);
        if (size <= 0)
            return size < 0 && errno == EAGAIN;
        status = request_decode(input->data, input->size, &request);
    }
    if (status == REQUEST_INVALID || request.size != input->size || !serve(channel, &request))
        return false;
    empty(input, KEPT_BUFFER);
    return true;
}

static void on_channel(struct source *source, uint32_t events)
{
    struct channel *channel = CONTAINER_OF(source, struct channel, source);
    if (events & EPOLLHUP || !(channel->output.size ? send_rest(channel) : take_request(channel)))
        channel_free(channel);
}

/* ---- The server ---- */

static bool admit(struct server *server, int fd)
{
    struct ucred peer;
    if (getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof peer}) ||
        !process_descends_from(peer.pid, getpid()))
        return false;
    struct channel *channel = malloc(sizeof *channel);
    if (!channel)
        return false;
    *channel = (struct channel){
        .source = {on_channel}, .server = server, .fd = fd, .caller = peer.pid, .sock_fd = -1};
    if (server_watch(server, fd, &channel->source)) {
        free(channel);
        return false;
    }
    TAILQ_INSERT_TAIL(&server->channels, channel, link);
    return true;
}

static void on_door(struct source *source, uint32_t events)
{
    (void)events;
    struct server *server = CONTAINER_OF(source, struct server, door);
    int fd = accept4(server->door_fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (fd < 0 && (errno == EMFILE || errno == ENFILE))
        set_door(server, false);
    if (fd >= 0 && !admit(server, fd))
        close(fd);
}

static void on_network(struct source *source, uint32_t events)
{
    (void)events;
    struct stack *stack = &CONTAINER_OF(source, struct server, network)->stack;
    plait_io_receive(stack->io);
    stack_publish(stack);
}

int server_open(struct server *server, const char *name)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    int length = snprintf(address.sun_path + 1, sizeof address.sun_path - 1, "%s", name);
    size_t size = offsetof(struct sockaddr_un, sun_path) + 1 + (size_t)length;
    TAILQ_INIT(&server->channels);
    server->network = (struct source){on_network};
    server->door = (struct source){on_door};
    server->door_open = true;
    server->stack.name = name;
    server->stack.epoll = epoll_create1(EPOLL_CLOEXEC);
    server->door_fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (server->stack.epoll < 0 || server->door_fd < 0 ||
        bind(server->door_fd, (struct sockaddr *)&address, (socklen_t)size) ||
        listen(server->door_fd, SOMAXCONN))
        return -errno;
    int error = server_watch(server, server->door_fd, &server->door);
    return error ? error : server_watch(server, plait_io_fd(server->stack.io), &server->network);
}

void server_close(struct server *server)
{
    for (struct channel *channel = TAILQ_FIRST(&server->channels), *next; channel; channel = next) {
        next = TAILQ_NEXT(channel, link);
        channel_free(channel);
    }
    stack_clear(&server->stack);
    close(server->door_fd);
    close(server->stack.epoll);
}

/* Closed descriptors go first: the program closed them before it made the calls of this batch. */
static void dispatch(struct epoll_event *events, int count)
{
    for (int pass = 0; pass < 2; pass++) {
        for (int i = 0; i < count; i++) {
            struct source *source = events[i].data.ptr;
            if (source && (source->first || pass == 1)) {
                events[i].data.ptr = NULL;
                source->ready(source, events[i].events);
            }
        }
    }
}

void server_turn(struct server *server, int timeout_ms)
{
    struct stack *stack = &server->stack;
    struct epoll_event events[BATCH];
    int due_ms = plait_io_timeout_ms(stack->io);
    if (timeout_ms < 0 || (due_ms >= 0 && due_ms < timeout_ms))
        timeout_ms = due_ms;
    dispatch(events, epoll_wait(stack->epoll, events, BATCH, timeout_ms));
    stack_publish(stack);
    plait_io_flush(stack->io);
    if (plait_io_timeout_ms(stack->io) == 0) {
        on_network(&server->network, 0);
        plait_io_flush(stack->io);
    }
}
