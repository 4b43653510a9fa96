/* sendfile(), splice() and dprintf(), which move data past the usual calls. */
#include "wire.h"

#include <sys/mman.h>
#include <sys/sendfile.h>

static int file_of(size_t size)
{
    int file = MUST(memfd_create("file", 0));
    MUST(pwrite(file, pattern, size, 0));
    return file;
}

static void show_pipe(int fd)
{
    ssize_t size = MUST(read(fd, scratch, 100));
    say("the pipe has %s", bytes_text(scratch, (size_t)size));
}

CASE(sendfile_makes_a_message_of_each_page)
{
    struct pair p = joined(ONE_TO_ONE);
    int file = file_of(10000);
    off_t offset = 4000;
    SHOW(sendfile(p.client, file, &offset, 5000));
    SHOW(offset);
    SHOW(sendfile(p.client, file, NULL, BIG));
    SHOW(lseek(file, 0, SEEK_CUR));
    SHOW(sendfile(p.client, file, NULL, BIG));
    for (int i = 0; i < 6; i++)
        SHOW(recv(p.server, scratch, BIG, 0));
}

CASE(sendfile_failures)
{
    struct pair p = joined(ONE_TO_ONE);
    int file = file_of(100);
    int ends[2];
    MUST(pipe(ends));
    SHOW(sendfile(open4(ONE_TO_ONE), file, NULL, 10));
    SHOW(lseek(file, 0, SEEK_CUR));
    SHOW(sendfile(p.client, 999, NULL, 10));
    SHOW(sendfile(p.client, file, bad_pointer, 10));
    SHOW(sendfile(p.client, file, &(off_t){-1}, 10));
    SHOW(sendfile(p.client, ends[0], &(off_t){0}, 10));
    SHOW(sendfile(file, p.client, NULL, 10));
    abort_socket(p.server);
    wait_for(p.client, POLLERR);
    SHOW(sendfile(p.client, file, NULL, 10));
    SHOW(sendfile(p.client, file, NULL, 10));
}

CASE(sendfile_stops_at_a_full_buffer)
{
    struct pair p = joined(ONE_TO_ONE);
    int file = file_of(BIG);
    set_nonblocking(p.client, true);
    MUST(set_at(p.client, SOL_SOCKET, SO_SNDBUF, 10000));
    long sent = MUST(sendfile(p.client, file, NULL, BIG));
    SHOW(sent < BIG && sent == lseek(file, 0, SEEK_CUR));
    MUST(shutdown(p.client, SHUT_WR));
    SHOW(drain(p.server, BIG) == sent);
}

CASE(splice_to_a_socket)
{
    struct pair p = joined(ONE_TO_ONE);
    int ends[2];
    MUST(pipe(ends));
    SHOW(splice(ends[0], NULL, p.client, NULL, 10, SPLICE_F_NONBLOCK));
    MUST(write(ends[1], pattern, 5000));
    SHOW(splice(ends[0], NULL, open4(ONE_TO_ONE), NULL, BIG, 0));
    SHOW(splice(ends[0], NULL, p.client, NULL, 10, 0));
    SHOW(splice(ends[0], NULL, p.client, NULL, BIG, 0));
    for (int i = 0; i < 3; i++)
        SHOW(recv(p.server, scratch, BIG, 0));
    close(ends[1]);
    SHOW(splice(ends[0], NULL, p.client, NULL, 10, 0));
}

CASE(splice_from_a_socket)
{
    struct pair p = joined(ONE_TO_ONE);
    int ends[2];
    MUST(pipe(ends));
    MUST(send_text(p.client, "first"));
    MUST(send_text(p.client, "second"));
    SHOW(splice(p.server, NULL, ends[1], NULL, 100, 0));
    SHOW(splice(p.server, NULL, ends[1], NULL, 3, 0));
    SHOW(sendfile(ends[1], p.server, NULL, 1));
    show_pipe(ends[0]);
    show_next(p.server);
    set_nonblocking(p.server, true);
    SHOW(splice(p.server, NULL, ends[1], NULL, 100, 0));
    close(p.client);
    wait_for(p.server, POLLIN);
    SHOW(splice(p.server, NULL, ends[1], NULL, 100, 0));
}

CASE(splice_into_a_full_pipe_loses_nothing)
{
    struct pair p = joined(ONE_TO_ONE);
    int ends[2];
    MUST(pipe(ends));
    MUST(fcntl(ends[1], F_SETPIPE_SZ, 4096));
    MUST(send(p.client, pattern, 5000, 0));
    SHOW(splice(p.server, NULL, ends[1], NULL, BIG, 0));
    SHOW(splice(p.server, NULL, ends[1], NULL, BIG, SPLICE_F_NONBLOCK));
    SHOW(read(ends[0], scratch, BIG));
    SHOW(recv(p.server, scratch + 4096, 4096, 0));
    SHOW(memcmp(scratch, pattern, 5000));
}

CASE(splice_misuse)
{
    struct pair p = joined(ONE_TO_ONE);
    int ends[2];
    MUST(pipe(ends));
    SHOW(splice(p.server, NULL, p.client, NULL, 1, 0));
    SHOW(splice(p.server, NULL, 999, NULL, 1, 0));
    SHOW(splice(p.server, NULL, ends[0], NULL, 1, 0));
    SHOW(splice(p.server, NULL, ends[1], &(off64_t){0}, 1, 0));
    SHOW(splice(p.server, &(off64_t){0}, ends[1], NULL, 1, 0));
    SHOW(splice(ends[0], NULL, p.client, &(off64_t){0}, 1, 0));
    SHOW(splice(p.server, NULL, ends[1], NULL, 0, 0));
}

CASE(dprintf_reports_a_failure)
{
    SHOW(dprintf(open4(ONE_TO_ONE), "to %s", "nobody"));
}
