/* The process that the user started. It stands for the program: it passes signals on, and exits
 * with the program's status. The runner is a process of its own so that it can stay behind, for a
 * program that has become a daemon or for data that is still on its way. */
#include "launch.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

static sigset_t passed_signals(void)
{
    static const int numbers[] = {SIGHUP,  SIGINT,  SIGQUIT, SIGTERM, SIGUSR1,
                                  SIGUSR2, SIGALRM, SIGABRT, SIGWINCH};
    sigset_t set;
    sigemptyset(&set);
    for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++)
        sigaddset(&set, numbers[i]);
    return set;
}

/* The terminal signals the whole process group, which has the program too. A hang-up alone goes
 * just to the session's leader. */
static void pass_on(int signals, int link)
{
    struct signalfd_siginfo info;
    if (read(signals, &info, sizeof info) != sizeof info)
        return;
    int number = (int)info.ssi_signo;
    if (info.ssi_code != SI_KERNEL || (number == SIGHUP && getsid(0) == getpid()))
        send(link, &number, sizeof number, MSG_NOSIGNAL);
}

static bool await_status(int signals, int link, int *status)
{
    struct pollfd fds[] = {{link, POLLIN, 0}, {signals, POLLIN, 0}};
    while (!fds[0].revents)
        if (poll(fds, 2, -1) > 0 && fds[1].revents)
            pass_on(signals, link);
    ssize_t size;
    while ((size = recv(link, status, sizeof *status, 0)) < 0 && errno == ECONNRESET)
        continue; /* the runner left a signal unread */
    return size == sizeof *status;
}

static int exit_status(int status)
{
    if (WIFEXITED(status))
        return WEXITSTATUS(status);
    /* A shell stops its loop only if the command itself died of the interrupt. */
    if (WTERMSIG(status) == SIGINT) {
        sigset_t none;
        sigemptyset(&none);
        signal(SIGINT, SIG_DFL);
        sigprocmask(SIG_SETMASK, &none, NULL);
        raise(SIGINT);
    }
    return 128 + WTERMSIG(status);
}

int front_run(struct launch *launch)
{
    sigset_t passed = passed_signals();
    sigprocmask(SIG_BLOCK, &passed, &launch->signals);
    int link[2];
    pid_t runner = socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, link) ? -1 : fork();
    if (runner < 0) {
        fprintf(stderr, "plait run: cannot start: %s\n", strerror(errno));
        return STATUS_FAILED;
    }
    if (runner == 0) {
        close(link[0]);
        runner_run(launch, link[1]);
        exit(0);
    }
    /* Whoever is at the other end of a pipe should see the program close it. */
    int kept = keep_only(link[0]);
    int status;
    if (await_status(signalfd(-1, &passed, SFD_CLOEXEC), kept, &status))
        return exit_status(status);
    fputs("plait run: the stack's process died, and the program with it\n", stderr);
    return STATUS_FAILED;
}
