/* sendfile() and splice(). The kernel would use the descriptor that only stands in for the socket.
 * Data leaves its source only once its target has taken it, so that a failure loses nothing. */
#include "preload.h"

#include <sys/mman.h>
#include <sys/stat.h>

/* Linux makes a message of each page. */
enum { PAGE = 4096, PIPE_SIZE = 16 * PAGE };

static size_t least(size_t a, size_t b)
{
    return a < b ? a : b;
}

static bool is_pipe(int fd)
{
    struct stat status;
    return fstat(fd, &status) == 0 && S_ISFIFO(status.st_mode);
}

/* Takes the result of the step that ended a transfer. */
static ssize_t outcome(size_t done, ssize_t last)
{
    return done ? (ssize_t)done : last;
}

static ssize_t file_to_socket(int to, int from, off64_t *at, size_t size)
{
    char page[PAGE];
    size_t done = 0;
    while (done < size) {
        ssize_t step = pread64(from, page, least(size - done, (size_t)(PAGE - *at % PAGE)), *at);
        if (step > 0)
            step = send(to, page, (size_t)step, 0);
        if (step <= 0)
            return outcome(done, step);
        done += (size_t)step;
        *at += step;
    }
    return (ssize_t)done;
}

/* `window` is a pipe of one page, through which tee() shows one buffer of `from` at a time. */
static ssize_t send_buffers(int from, const int window[2], int to, size_t size, unsigned flags)
{
    char page[PAGE];
    size_t done = 0;
    while (done < size) {
        ssize_t step =
            tee(from, window[1], least(size - done, PAGE), done ? SPLICE_F_NONBLOCK : flags);
        if (step > 0)
            step = read(window[0], page, (size_t)step);
        if (step > 0)
            step = send(to, page, (size_t)step, flags & SPLICE_F_MORE ? MSG_MORE : 0);
        if (step > 0)
            step = read(from, page, (size_t)step);
        if (step <= 0)
            return outcome(done, step);
        done += (size_t)step;
    }
    return (ssize_t)done;
}

static ssize_t pipe_to_socket(int from, int to, size_t size, unsigned flags)
{
    int window[2];
    if (pipe2(window, O_CLOEXEC))
        return -1;
    fcntl(window[1], F_SETPIPE_SZ, PAGE);
    ssize_t result = send_buffers(from, window, to, size, flags);
    int error = errno;
    close(window[0]);
    close(window[1]);
    errno = error;
    return result;
}

/* The pipe keeps the pages that vmsplice() gives it, so they are never written again. */
static ssize_t socket_to_pipe(int from, int to, size_t size, unsigned flags)
{
    size = least(size, PIPE_SIZE);
    char *pages = mmap(NULL, 2 * size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (pages == MAP_FAILED)
        return -1;
    if (fcntl(to, F_GETFL) & O_NONBLOCK)
        flags |= SPLICE_F_NONBLOCK;
    ssize_t moved = recv(from, pages, size, MSG_PEEK);
    if (moved > 0)
        moved = vmsplice(to, &(struct iovec){pages, (size_t)moved}, 1, flags & SPLICE_F_NONBLOCK);
    if (moved > 0)
        recv(from, pages + size, (size_t)moved, MSG_DONTWAIT);
    munmap(pages, 2 * size);
    return moved;
}

EXPORT ssize_t splice(int from, off64_t *from_offset, int to, off64_t *to_offset, size_t size,
                      unsigned flags)
{
    bool receives = is_sctp(from);
    if (!size || (!receives && !is_sctp(to)))
        return libc()->splice(from, from_offset, to, to_offset, size, flags);
    int other = receives ? to : from;
    if (!is_pipe(other))
        return finish(fcntl(other, F_GETFD) < 0 ? -EBADF : -EINVAL);
    if (from_offset || to_offset)
        return finish((receives ? to_offset : from_offset) ? -ESPIPE : -EINVAL);
    if ((fcntl(other, F_GETFL) & O_ACCMODE) == (receives ? O_RDONLY : O_WRONLY))
        return finish(-EBADF);
    return receives ? socket_to_pipe(from, to, size, flags) : pipe_to_socket(from, to, size, flags);
}

EXPORT ssize_t sendfile64(int to, int from, off64_t *offset, size_t size)
{
    if (is_sctp(from))
        return splice(from, offset, to, NULL, size, 0);
    if (!is_sctp(to))
        return libc()->sendfile64(to, from, offset, size);
    if (offset && !writable(offset, sizeof *offset))
        return finish(-EFAULT);
    off64_t at = offset ? *offset : lseek64(from, 0, SEEK_CUR);
    if (at < 0)
        return finish(!offset && errno == EBADF ? -EBADF : -EINVAL);
    ssize_t result = file_to_socket(to, from, &at, size);
    if (offset)
        *offset = at;
    else if (result > 0)
        lseek64(from, at, SEEK_SET);
    return result;
}

EXPORT ssize_t sendfile(int to, int from, off_t *offset, size_t size)
{
    if (!is_sctp(to) && !is_sctp(from))
        return libc()->sendfile(to, from, offset, size);
    if (!offset)
        return sendfile64(to, from, NULL, size);
    if (!writable(offset, sizeof *offset))
        return finish(-EFAULT);
    off64_t at = *offset;
    ssize_t result = sendfile64(to, from, &at, size);
    *offset = (off_t)at;
    return result;
}
