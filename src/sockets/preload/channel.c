/* Each thread's connection to the runner.
 *
 * A call takes the thread's channel and puts it back when done, so a signal handler that makes a
 * call meanwhile opens another. The program may close the descriptor or reuse its number at any
 * time between calls, so it is checked before each use. System calls are made directly, so that the
 * only cancellation points are the start of a wait and the wait itself. */
#include "preload.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/select.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <time.h>

enum { WINDOW = 32 };

struct channel {
    int fd; /* -1: none */
    ino_t inode;
};

static _Thread_local __attribute__((tls_model("initial-exec"))) struct {
    struct channel idle, waiting;
} thread = {{.fd = -1}, {.fd = -1}};

static pthread_key_t thread_end;
static pid_t process; /* differs from getpid() in a vfork() child, whose `thread` is its parent's */
static atomic_int lowest_fd = INT32_MAX, highest_fd = -1;

static bool intact(struct channel channel)
{
    struct stat status;
    return channel.fd >= 0 && fstat(channel.fd, &status) == 0 && S_ISSOCK(status.st_mode) &&
           status.st_ino == channel.inode;
}

static void drop(struct channel *channel)
{
    if (intact(*channel))
        syscall(SYS_close, channel->fd);
    channel->fd = -1;
}

static void end_thread(void *unused)
{
    (void)unused;
    drop(&thread.idle);
    drop(&thread.waiting);
}

static bool leads_to_runner(int fd)
{
    const struct sockaddr_un *runner;
    socklen_t expected = runner_address(&runner);
    struct sockaddr_un peer;
    socklen_t size = sizeof peer;
    return libc()->getpeername(fd, (struct sockaddr *)&peer, &size) == 0 && size == expected &&
           memcmp(&peer, runner, size) == 0;
}

/* A copy of another thread's channel would keep open the socket that it waits on. */
static void after_fork(void)
{
    int saved = errno;
    for (int fd = lowest_fd; fd <= highest_fd; fd++)
        if (leads_to_runner(fd))
            syscall(SYS_close, fd);
    thread.idle.fd = thread.waiting.fd = -1;
    process = getpid();
    errno = saved;
}

__attribute__((constructor)) static void start(void)
{
    if (pthread_key_create(&thread_end, end_thread) == 0 &&
        pthread_atfork(NULL, NULL, after_fork) == 0)
        process = getpid();
}

/* Leaves the low numbers to the program: if it can, all that select() takes. */
static int move_aside(int fd)
{
    struct rlimit limit = {0};
    getrlimit(RLIMIT_NOFILE, &limit);
    int first = limit.rlim_cur / 8 * 7 < FD_SETSIZE ? (int)(limit.rlim_cur / 8 * 7) : FD_SETSIZE;
    int moved = libc()->fcntl(fd, F_DUPFD_CLOEXEC, first);
    if (moved >= 0) {
        syscall(SYS_close, fd);
        fd = moved;
    }
    for (int seen = lowest_fd; fd < seen && !atomic_compare_exchange_weak(&lowest_fd, &seen, fd);)
        continue;
    for (int seen = highest_fd; fd > seen && !atomic_compare_exchange_weak(&highest_fd, &seen, fd);)
        continue;
    return fd;
}

/* Anyone can take the name of a runner that has died, so its user must be the one in the name. In
 * a user namespace of the program's, the runner's id appears as the program's own. */
static bool genuine(int fd, const struct sockaddr_un *runner)
{
    struct ucred peer;
    socklen_t size = sizeof peer;
    unsigned long user = strtoul(runner->sun_path + sizeof RUNNER_PREFIX, NULL, 10);
    return libc()->getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &size) == 0 &&
           (peer.uid == user || peer.uid == geteuid());
}

static int open_channel(struct channel *channel)
{
    const struct sockaddr_un *runner;
    socklen_t size = runner_address(&runner);
    int fd = libc()->socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -errno;
    fd = move_aside(fd);
    long failed;
    while ((failed = syscall(SYS_connect, fd, runner, size)) && errno == EINTR)
        continue;
    struct stat status;
    if (failed || !genuine(fd, runner) || fstat(fd, &status)) {
        syscall(SYS_close, fd);
        return -ENETDOWN;
    }
    *channel = (struct channel){fd, status.st_ino};
    return 0;
}

static int take_channel(struct channel *channel, bool own_thread)
{
    if (!own_thread)
        return open_channel(channel);
    /* A signal handler has interrupted a wait, and may have jumped out of it for good. End it, so
     * that the runner lets go of its socket. If it does go on, it starts again. */
    if (intact(thread.waiting))
        libc()->shutdown(thread.waiting.fd, SHUT_RDWR);
    thread.waiting.fd = -1;
    *channel = thread.idle;
    thread.idle.fd = -1;
    if (intact(*channel))
        return 0;
    channel->fd = -1;
    pthread_setspecific(thread_end, &thread);
    return open_channel(channel);
}

static void put_back(struct channel *channel, bool own_thread)
{
    if (own_thread && thread.idle.fd < 0)
        thread.idle = *channel;
    else
        drop(channel);
}

/* A position in a few buffers of ours followed by the caller's. */
struct cursor {
    const struct iovec *own, *rest;
    size_t own_count, count;
    size_t index, offset, left;
};

static struct iovec part(const struct cursor *cursor, size_t i)
{
    return i < cursor->own_count ? cursor->own[i] : cursor->rest[i - cursor->own_count];
}

static size_t fill_window(const struct cursor *cursor, struct iovec window[WINDOW])
{
    size_t used = 0, skip = cursor->offset, left = cursor->left;
    for (size_t i = cursor->index; i < cursor->count && used < WINDOW && left; i++, skip = 0) {
        struct iovec next = part(cursor, i);
        size_t size = next.iov_len - skip < left ? next.iov_len - skip : left;
        if (size)
            window[used++] = (struct iovec){(char *)next.iov_base + skip, size};
        left -= size;
    }
    return used;
}

static void advance(struct cursor *cursor, size_t size)
{
    cursor->left -= size;
    cursor->offset += size;
    while (cursor->index < cursor->count && cursor->offset >= part(cursor, cursor->index).iov_len)
        cursor->offset -= part(cursor, cursor->index++).iov_len;
}

/* Sends or receives all that the cursor covers. The control data goes with the first bytes. */
static int transfer(long system_call, int fd, struct cursor *cursor, struct msghdr *first,
                    int flags)
{
    struct iovec window[WINDOW];
    struct msghdr later = {0};
    for (struct msghdr *message = first ? first : &later; cursor->left;) {
        message->msg_iov = window;
        message->msg_iovlen = fill_window(cursor, window);
        long size = syscall(system_call, fd, message, flags);
        message->msg_iov = NULL;
        if (size < 0 && errno == EINTR)
            continue;
        if (size <= 0)
            return size < 0 && (errno == EFAULT || errno == EBADF) ? -errno : -ENETDOWN;
        advance(cursor, (size_t)size);
        message = &later;
    }
    return 0;
}

union rights {
    struct cmsghdr header;
    char space[CMSG_SPACE(sizeof(int))];
};

static int send_request(int channel, int fd, struct exchange *call)
{
    const struct request_header *request = &call->request;
    struct iovec own[] = {{&call->request, sizeof *request},
                          {(void *)call->name, request->name_size},
                          {(void *)call->control, request->control_size}};
    struct cursor cursor = {.own = own, .own_count = 3, .rest = call->out};
    cursor.count = 3 + call->out_count;
    cursor.left = sizeof *request + request->name_size + request->control_size + request->data_size;
    union rights rights = {.space = {0}};
    rights.header = (struct cmsghdr){CMSG_LEN(sizeof fd), SOL_SOCKET, SCM_RIGHTS};
    memcpy(CMSG_DATA(&rights.header), &fd, sizeof fd);
    struct msghdr message = {.msg_control = &rights, .msg_controllen = sizeof rights};
    return transfer(SYS_sendmsg, channel, &cursor, fd >= 0 ? &message : NULL, MSG_NOSIGNAL);
}

static int receive_reply(int channel, struct exchange *call)
{
    struct iovec own = {&call->reply, sizeof call->reply};
    struct cursor cursor = {.own = &own, .own_count = 1, .count = 1, .left = own.iov_len};
    union rights rights = {.space = {0}};
    struct msghdr message = {.msg_control = &rights, .msg_controllen = sizeof rights};
    int flags = call->close_on_exec ? MSG_CMSG_CLOEXEC : 0;
    /* Asleep in recvmsg(), we would also be woken in vain when the runner reads the request. */
    syscall(SYS_ppoll, &(struct pollfd){channel, POLLIN, 0}, 1, NULL, NULL, 0);
    int error = transfer(SYS_recvmsg, channel, &cursor, &message, flags);
    if (error)
        return error;
    if (message.msg_controllen && rights.header.cmsg_type == SCM_RIGHTS)
        memcpy(&call->new_fd, CMSG_DATA(&rights.header), sizeof call->new_fd);
    cursor = (struct cursor){.own = call->in, .own_count = call->in_count, .count = call->in_count};
    cursor.left = call->reply.data_size;
    return transfer(SYS_recvmsg, channel, &cursor, NULL, 0);
}

static uint64_t now_us(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000 + (uint64_t)now.tv_nsec / 1000;
}

enum outcome { WOKEN, TIMED_OUT, INTERRUPTED, CUT_OFF };

/* As with a kernel socket, SA_RESTART resumes only a wait that has no time limit. */
static enum outcome wait_for_wake(int channel, uint64_t deadline)
{
    if (deadline) {
        uint64_t now = now_us(), left = deadline > now ? deadline - now : 0;
        struct timespec timeout = {(time_t)(left / 1000000), (long)(left % 1000000 * 1000)};
        int ready = libc()->ppoll(&(struct pollfd){channel, POLLIN, 0}, 1, &timeout, NULL);
        if (ready <= 0)
            return ready ? INTERRUPTED : TIMED_OUT;
    }
    char wake;
    ssize_t size = libc()->recv(channel, &wake, 1, 0);
    return size == 1 ? WOKEN : size < 0 && errno == EINTR ? INTERRUPTED : CUT_OFF;
}

static enum outcome wait_on(struct channel *channel, bool own_thread, uint64_t deadline)
{
    if (own_thread)
        thread.waiting = *channel;
    enum outcome outcome = wait_for_wake(channel->fd, deadline);
    if (own_thread)
        thread.waiting.fd = -1;
    if (outcome != WOKEN)
        drop(channel);
    return outcome;
}

static int converse(struct channel *channel, bool own_thread, int fd, struct exchange *call)
{
    const struct reply_header *reply = &call->reply;
    for (uint64_t deadline = 0;;) {
        /* On the channel that it waited on, the runner still holds the socket. */
        bool fresh = channel->fd < 0;
        int error = fresh ? take_channel(channel, own_thread) : 0;
        if (!error)
            error = send_request(channel->fd, fresh ? fd : -1, call);
        if (!error)
            error = receive_reply(channel->fd, call);
        if (error) {
            drop(channel);
            return error;
        }
        if (!reply->wait)
            return reply->result;
        if (reply->timeout_us && !deadline)
            deadline = now_us() + reply->timeout_us;
        call->request.resume = reply->resume;
        enum outcome outcome = wait_on(channel, own_thread, deadline);
        if (outcome == TIMED_OUT)
            return reply->result;
        if (outcome == INTERRUPTED)
            return reply->interrupted;
    }
}

int exchange(int fd, struct exchange *call)
{
    int saved = errno;
    bool own_thread = getpid() == process;
    struct channel channel = {.fd = -1};
    call->new_fd = -1;
    int result = converse(&channel, own_thread, fd, call);
    put_back(&channel, own_thread);
    errno = saved;
    return result;
}

int simple_call(int fd, enum call call, int first, int second)
{
    return exchange(fd, &(struct exchange){.request = {.call = call, .args = {first, second}}});
}
