#include "line_reader.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

enum { OPEN_FLAGS = O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC, READS_PER_TURN = 16 };

bool line_reader_open(line_reader *r, const char *path)
{
    *r = (line_reader){.path = path, .fd = -1};
    r->created = mkfifo(path, S_IRUSR | S_IWUSR) == 0;
    if (!r->created && errno != EEXIST)
        return false;
    struct stat file;
    r->fd = open(path, OPEN_FLAGS);
    if (r->fd < 0 || fstat(r->fd, &file) != 0)
        return false;
    r->is_fifo = S_ISFIFO(file.st_mode);
    errno = EISDIR;
    return !S_ISDIR(file.st_mode);
}

void line_reader_close(line_reader *r)
{
    if (r->created)
        unlink(r->path);
    if (r->fd >= 0)
        close(r->fd);
}

static void end_line(line_reader *r, line_fn take, void *context)
{
    span line = {r->line, r->size};
    take(context, ++r->number, r->size <= MAX_LINE_SIZE ? &line : NULL);
    r->size = 0;
}

/* LF, CRLF and CR each end a line. */
static void add_byte(line_reader *r, char byte, line_fn take, void *context)
{
    bool completes_crlf = r->after_cr && byte == '\n';
    r->after_cr = byte == '\r';
    if (completes_crlf)
        return;
    if (byte == '\n' || byte == '\r')
        end_line(r, take, context);
    else if (r->size < MAX_LINE_SIZE)
        r->line[r->size++] = byte;
    else
        r->size = MAX_LINE_SIZE + 1;
}

/* A FIFO whose writers have left polls as ready until it is opened again. The new descriptor comes
 * first, so that no writer finds it without a reader. */
static void await_next_writer(line_reader *r)
{
    int fd = r->is_fifo ? open(r->path, OPEN_FLAGS) : -1;
    close(r->fd);
    r->fd = fd;
}

void line_reader_read(line_reader *r, line_fn take, void *context)
{
    char bytes[4096];
    for (int reads = 0; reads < READS_PER_TURN; reads++) {
        ssize_t got = read(r->fd, bytes, sizeof bytes);
        if (got < 0 && (errno == EAGAIN || errno == EINTR))
            return;
        if (got <= 0) {
            if (r->size > 0)
                end_line(r, take, context);
            await_next_writer(r);
            return;
        }
        for (ssize_t i = 0; i < got; i++)
            add_byte(r, bytes[i], take, context);
    }
}
