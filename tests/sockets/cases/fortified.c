/* The entry points that _FORTIFY_SOURCE makes the compiler call instead of the usual ones. */
#include "harness.h"

#include <sys/resource.h>
#include <sys/wait.h>

ssize_t checked_read(int, void *, size_t, size_t) __asm__("__read_chk");
ssize_t checked_recv(int, void *, size_t, size_t, int) __asm__("__recv_chk");
ssize_t checked_recvfrom(int, void *, size_t, size_t, int, struct sockaddr *,
                         socklen_t *) __asm__("__recvfrom_chk");
int checked_poll(struct pollfd *, nfds_t, int, size_t) __asm__("__poll_chk");
int checked_ppoll(struct pollfd *, nfds_t, const struct timespec *, const sigset_t *,
                  size_t) __asm__("__ppoll_chk");
int checked_dprintf(int, int, const char *, ...) __asm__("__dprintf_chk");

CASE(fortified_calls)
{
    struct pair p = joined(ONE_TO_ONE);
    struct pollfd ready = {.fd = p.server, .events = POLLIN};
    struct sockaddr from = {0};
    MUST(send_text(p.client, "read"));
    MUST(send_text(p.client, "recv"));
    MUST(send_text(p.client, "from"));
    SHOW(checked_poll(&ready, 1, PATIENCE_MS, sizeof ready));
    SHOW(checked_ppoll(&ready, 1, NULL, NULL, sizeof ready));
    SHOW(checked_read(p.server, scratch, 100, 100));
    SHOW(checked_recv(p.server, scratch + 4, 100, 100, 0));
    SHOW(checked_recvfrom(p.server, scratch + 8, 100, 100, 0, &from, &(socklen_t){sizeof from}));
    say("%s %s", bytes_text(scratch, 12), address_text(&from));
    SHOW(checked_dprintf(p.client, 1, "number %d", 4));
    show_next(p.server);
}

static void overflow(int fd, int call)
{
    setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
    close(STDERR_FILENO);
    if (call == 0)
        checked_read(fd, scratch, 100, 10);
    else if (call == 1)
        checked_recv(fd, scratch, 100, 10, 0);
    else
        checked_recvfrom(fd, scratch, 100, 10, 0, NULL, NULL);
    _exit(0);
}

CASE(fortified_calls_still_catch_overflows)
{
    struct pair p = joined(ONE_TO_ONE);
    set_nonblocking(p.server, true);
    for (int call = 0; call < 3; call++) {
        int status = 0;
        if (MUST(fork()) == 0)
            overflow(p.server, call);
        wait(&status);
        SHOW(WTERMSIG(status));
    }
}
