/* Debian's iperf3, unmodified, with both ends under a `plait run` of their own. */
#include "bench.h"

#include <jansson.h>
#include <limits.h>
#include <math.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

/* The command lies beside this program. */
static char *find_plait(void)
{
    static char path[PATH_MAX + sizeof "plait"];
    path[must_succeed(readlink("/proc/self/exe", path, PATH_MAX), "readlink")] = '\0';
    memcpy(strrchr(path, '/') + 1, "plait", sizeof "plait");
    must_succeed(access(path, X_OK), path);
    return path;
}

/* Returns its standard output. */
static FILE *start(char *const *arguments, pid_t *pid)
{
    int output[2];
    must_succeed(pipe(output), "pipe");
    *pid = fork_child();
    if (*pid == 0) {
        dup2(output[1], STDOUT_FILENO);
        must_succeed(execv(arguments[0], arguments), arguments[0]);
    }
    close(output[1]);
    return fdopen(output[0], "r");
}

static void await_listening(FILE *output)
{
    char text[256];
    while (fgets(text, sizeof text, output))
        if (strstr(text, "listening"))
            return;
    fail("iperf3", "the server did not start");
}

static double received_bits_per_second(FILE *output)
{
    json_t *report = json_loadf(output, JSON_DISABLE_EOF_CHECK, NULL);
    const char *error = json_string_value(json_object_get(report, "error"));
    double rate;
    if (error ||
        json_unpack(report, "{s:{s:{s:F}}}", "end", "sum_received", "bits_per_second", &rate))
        fail("iperf3", error ? error : "it gave no report");
    json_decref(report);
    return rate;
}

double plait_iperf3_throughput(size_t unused)
{
    (void)unused;
    if (!bench.isolated)
        fail("iperf3", "a loopback of MTU 1500 needs a network namespace");
    char seconds[16];
    snprintf(seconds, sizeof seconds, "%.0f", ceil(bench.seconds));
    char *plait = find_plait();
    char *serve[] = {plait, "run", "--",        "iperf3",       "-s",
                     "-1",  "-B",  "127.0.0.1", "--forceflush", NULL};
    char *drive[] = {plait,    "run", "--", "iperf3", "-c", "127.0.0.1",
                     "--sctp", "-J",  "-t", seconds,  NULL};
    pid_t server;
    pid_t client;
    await_listening(start(serve, &server));
    double rate = received_bits_per_second(start(drive, &client));
    waitpid(client, NULL, 0);
    waitpid(server, NULL, 0);
    return rate / 8e6;
}
