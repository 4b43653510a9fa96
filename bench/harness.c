/* What the contenders share: processes, the meter and the payload. */
#include "bench.h"

#include <errno.h>
#include <malloc.h>
#include <net/if.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

enum { WARM_UP_US = 250000, PARTNER_GRACE_SECONDS = 60 };

options bench;

void fail(const char *what, const char *why)
{
    fprintf(stderr, "plait_bench: %s: %s\n", what, why);
    _exit(1);
}

void must(plait_error error, const char *what)
{
    if (error)
        fail(what, plait_strerror(error));
}

long must_succeed(long result, const char *what)
{
    if (result < 0)
        fail(what, strerror(errno));
    return result;
}

bool isolate_network(void)
{
    if (unshare(CLONE_NEWNET) != 0 && unshare(CLONE_NEWUSER | CLONE_NEWNET) != 0)
        return false;
    int fd = (int)must_succeed(socket(AF_INET, SOCK_DGRAM, 0), "socket");
    struct ifreq mtu = {.ifr_name = "lo", .ifr_mtu = LOOPBACK_MTU};
    struct ifreq up = {.ifr_name = "lo", .ifr_flags = IFF_UP};
    must_succeed(ioctl(fd, SIOCSIFMTU, &mtu), "setting the loopback's MTU");
    must_succeed(ioctl(fd, SIOCSIFFLAGS, &up), "bringing the loopback up");
    close(fd);
    return true;
}

pid_t fork_child(void)
{
    pid_t child = (pid_t)must_succeed(fork(), "fork");
    if (child == 0)
        prctl(PR_SET_PDEATHSIG, SIGKILL);
    return child;
}

void stop_child(pid_t child)
{
    kill(child, SIGKILL);
    waitpid(child, NULL, 0);
}

partner fork_partner(void (*run)(size_t parameter), size_t parameter)
{
    int gate[2];
    must_succeed(pipe(gate), "pipe");
    pid_t pid = fork_child();
    close(gate[pid ? 0 : 1]);
    if (pid)
        return (partner){pid, gate[1]};
    char go;
    alarm(PARTNER_GRACE_SECONDS + (unsigned)bench.seconds);
    if (read(gate[0], &go, 1) == 1)
        run(parameter);
    _exit(0);
}

void release_partner(partner other)
{
    must_succeed(write(other.gate, "", 1), "write");
    close(other.gate);
}

bool meter_add(meter *rate, uint64_t amount)
{
    if (amount == 0)
        return true;
    plait_time now = plait_io_now();
    if (!rate->warm_at)
        rate->warm_at = now + WARM_UP_US;
    if (!rate->start) {
        rate->start = now >= rate->warm_at ? now : 0;
        return true;
    }
    rate->amount += amount;
    double seconds = (double)(now - rate->start) / 1e6;
    if (seconds < bench.seconds)
        return true;
    rate->per_second = (double)rate->amount / seconds;
    return false;
}

const uint8_t *payload(size_t size)
{
    static uint8_t *bytes;
    static size_t made;
    if (size > made) {
        free(bytes);
        bytes = malloc(size);
        if (!bytes)
            fail("payload", "out of memory");
        for (made = 0; made < size; made++)
            bytes[made] = (uint8_t)(made * 2654435761U >> 13);
    }
    return bytes;
}

size_t heap_in_use(void)
{
    struct mallinfo2 heap = mallinfo2();
    return heap.uordblks + heap.hblkhd;
}
