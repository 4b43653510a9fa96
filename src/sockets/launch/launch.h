/* Starting the program, and the processes round it. */
#ifndef PLAIT_SOCKETS_LAUNCH_H
#define PLAIT_SOCKETS_LAUNCH_H

#include "../sysctl.h"

#include <limits.h>
#include <signal.h>
#include <sys/types.h>

enum { STATUS_FAILED = 1, STATUS_USAGE = 2, STATUS_CANNOT_RUN = 126, STATUS_NOT_FOUND = 127 };

enum transport { TRANSPORT_BEST, TRANSPORT_RAW, TRANSPORT_UDP };

struct launch {
    char **command;
    struct sysctl sysctl;
    enum transport transport;
    uint32_t mtu;
    bool quiet;
    char library[PATH_MAX];
    char name[64];    /* of the runner's socket */
    sigset_t signals; /* the mask that the program starts with */
};

/* ---- preflight.c: each says on standard error what is wrong, and what to do ---- */

bool find_library(struct launch *launch);
bool check_program(const char *command);
bool check_host(struct launch *launch);

/* ---- front.c ---- */

/* Starts the runner, passes signals on, and returns the program's exit status. */
int front_run(struct launch *launch);

/* ---- runner.c ---- */

/* Closes all but standard error and `fd`, and returns the number that `fd` then has. */
int keep_only(int fd);

/* Runs the program and its sockets. Signal numbers come in on `link`, and the wait status leaves.
 */
void runner_run(struct launch *launch, int link);

#endif
