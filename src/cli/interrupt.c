#include "interrupt.h"

#include "console.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

static int wake_up[2] = {-1, -1};

static void on_signal(int number)
{
    int saved = errno;
    (void)signal(SIGINT, SIG_DFL);
    (void)signal(SIGTERM, SIG_DFL);
    char byte = (char)number;
    if (write(wake_up[1], &byte, 1) < 0)
        errno = saved;
}

bool interrupt_catch(void)
{
    if (wake_up[0] >= 0)
        return true;
    if (pipe2(wake_up, O_NONBLOCK | O_CLOEXEC) != 0)
        return complain("cannot make a pipe: %s", strerror(errno));
    struct sigaction action = {.sa_handler = on_signal, .sa_flags = SA_RESTART};
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    /* A reader that has left must give an error, so that the peer is told. */
    (void)signal(SIGPIPE, SIG_IGN);
    return true;
}

int interrupt_fd(void)
{
    return wake_up[0];
}

bool interrupt_take(void)
{
    char byte = 0;
    return read(wake_up[0], &byte, 1) == 1;
}
