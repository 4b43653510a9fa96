/* stdio on a socket. glibc's streams call read() and write() past our wrappers, so a stream on one
 * of our descriptors is made from callbacks instead. */
#include "preload.h"

static ssize_t stream_read(void *cookie, char *data, size_t size)
{
    return read((int)(intptr_t)cookie, data, size);
}

/* Writes a buffer's worth at a time, as a message must fit the send buffer. */
static ssize_t stream_write(void *cookie, const char *data, size_t size)
{
    enum { PIECE = 65536 };
    size_t done = 0;
    while (done < size) {
        ssize_t sent =
            write((int)(intptr_t)cookie, data + done, size - done < PIECE ? size - done : PIECE);
        if (sent <= 0)
            break;
        done += (size_t)sent;
    }
    return (ssize_t)done;
}

static int stream_seek(void *cookie, off64_t *offset, int whence)
{
    *offset = lseek64((int)(intptr_t)cookie, *offset, whence);
    return *offset < 0 ? -1 : 0;
}

static int stream_close(void *cookie)
{
    return close((int)(intptr_t)cookie);
}

static FILE *open_stream(int fd, const char *mode)
{
    cookie_io_functions_t functions = {stream_read, stream_write, stream_seek, stream_close};
    FILE *stream = fopencookie((void *)(intptr_t)fd, mode, functions);
    if (!stream)
        return NULL;
    stream->_fileno = fd;      /* for fileno() */
    stream->_wide_data = NULL; /* glibc leaves a wild pointer, which freopen() would follow */
    return stream;
}

EXPORT FILE *fdopen(int fd, const char *mode)
{
    return is_sctp(fd) ? open_stream(fd, mode) : libc()->fdopen(fd, mode);
}

int __vfprintf_chk(FILE *stream, int level, const char *format, va_list arguments);
int __dprintf_chk(int fd, int level, const char *format, ...);

EXPORT int __vdprintf_chk(int fd, int level, const char *format, va_list arguments)
{
    if (!is_sctp(fd))
        return libc()->__vdprintf_chk(fd, level, format, arguments);
    FILE *stream =
        fopencookie((void *)(intptr_t)fd, "w", (cookie_io_functions_t){.write = stream_write});
    if (!stream)
        return -1;
    int size = __vfprintf_chk(stream, level, format, arguments);
    return fclose(stream) ? -1 : size;
}

EXPORT int __dprintf_chk(int fd, int level, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    int size = __vdprintf_chk(fd, level, format, arguments);
    va_end(arguments);
    return size;
}

/* Level 0 checks nothing. */
EXPORT int vdprintf(int fd, const char *format, va_list arguments)
{
    return __vdprintf_chk(fd, 0, format, arguments);
}

EXPORT int dprintf(int fd, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    int size = __vdprintf_chk(fd, 0, format, arguments);
    va_end(arguments);
    return size;
}

static void replace(FILE **standard, int fd, const char *mode)
{
    FILE *stream = is_sctp(fd) ? open_stream(fd, mode) : NULL;
    if (stream)
        *standard = stream;
}

/* For a program that was started as inetd does it. */
void replace_standard_streams(void)
{
    replace(&stdin, STDIN_FILENO, "r");
    replace(&stdout, STDOUT_FILENO, "w");
}
