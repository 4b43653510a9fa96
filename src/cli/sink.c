#include "sink.h"

#include "console.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

enum { BATCH = 256 * 1024, WORTH_A_CALL = 32 * 1024, PIPE_SIZE = 1024 * 1024 };

/* O_NONBLOCK on standard output would reach every process that shares it. Opening it again gives a
 * description of our own. */
static void reopen(sink *k)
{
    int fd = open("/proc/self/fd/1", O_WRONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
    if (fd >= 0)
        k->fd = fd;
    else
        k->method = SINK_POLL_THEN_WRITE;
}

void sink_open(sink *k)
{
    *k = (sink){.fd = STDOUT_FILENO, .method = SINK_WRITE, .is_terminal = isatty(STDOUT_FILENO)};
    struct stat file;
    if (fstat(k->fd, &file) != 0)
        return;
    if (S_ISFIFO(file.st_mode))
        (void)fcntl(k->fd, F_SETPIPE_SZ, PIPE_SIZE);
    if (S_ISSOCK(file.st_mode))
        k->method = SINK_SEND;
    else if (S_ISFIFO(file.st_mode) || k->is_terminal)
        reopen(k);
}

static void fail(sink *k)
{
    complain("cannot write to standard output: %s", strerror(errno));
    k->failed = true;
    k->start = k->end = 0;
}

static ssize_t write_once(const sink *k, const uint8_t *data, size_t size)
{
    if (k->method == SINK_WRITE)
        return write(k->fd, data, size);
    if (k->method == SINK_SEND)
        return send(k->fd, data, size, MSG_DONTWAIT);
    struct pollfd out = {.fd = k->fd, .events = POLLOUT};
    if (poll(&out, 1, 0) > 0)
        return write(k->fd, data, (size_t)smaller(size, PIPE_BUF));
    errno = EAGAIN;
    return -1;
}

/* Returns how much the reader took. */
static size_t write_some(sink *k, const uint8_t *data, size_t size)
{
    size_t done = 0;
    k->blocked = false;
    if (k->is_terminal)
        progress_clear();
    while (done < size && !k->blocked && !k->failed) {
        ssize_t written = write_once(k, data + done, size - done);
        if (written >= 0)
            done += (size_t)written;
        else if (errno == EAGAIN)
            k->blocked = true;
        else if (errno != EINTR)
            fail(k);
    }
    return done;
}

void sink_flush(sink *k)
{
    if (k->start == k->end)
        return;
    size_t done = write_some(k, k->buffer + k->start, k->end - k->start);
    if (k->blocked)
        k->start += done;
    else
        k->start = k->end = 0;
}

static bool make_room(sink *k, size_t size)
{
    if (k->start > 0 && size > k->capacity - k->end) {
        memmove(k->buffer, k->buffer + k->start, k->end - k->start);
        k->end -= k->start;
        k->start = 0;
    }
    if (size <= k->capacity - k->end)
        return true;
    size_t capacity = k->end + size + BATCH;
    uint8_t *buffer = realloc(k->buffer, capacity);
    if (!buffer) {
        fail(k);
        return false;
    }
    k->buffer = buffer;
    k->capacity = capacity;
    return true;
}

void sink_write(sink *k, const uint8_t *data, size_t size)
{
    size_t done = 0;
    if (k->start == k->end && size >= WORTH_A_CALL)
        done = write_some(k, data, size);
    if (done == size || k->failed || !make_room(k, size - done))
        return;
    memcpy(k->buffer + k->end, data + done, size - done);
    k->end += size - done;
    if (sink_is_full(k) && !k->blocked)
        sink_flush(k);
}

bool sink_is_full(const sink *k)
{
    return k->end - k->start >= BATCH;
}

struct pollfd sink_poll(const sink *k)
{
    return (struct pollfd){.fd = k->start < k->end ? k->fd : -1, .events = POLLOUT};
}

bool sink_close(sink *k)
{
    for (sink_flush(k); k->start < k->end; sink_flush(k)) {
        struct pollfd out = sink_poll(k);
        (void)poll(&out, 1, -1);
    }
    if (k->fd != STDOUT_FILENO)
        close(k->fd);
    free(k->buffer);
    return !k->failed;
}
