/* Runs seeds in worker processes, so that a crash or a hang costs one seed and names it. */
#define _DEFAULT_SOURCE
#include "world.h"

#include <getopt.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

enum { MAX_JOBS = 256, MAX_FAILURES = 200, SECONDS_PER_RUN = 120 };

static const char usage[] =
    "usage: plait_soak [--first N] [--seeds N] [--jobs N] [--starve]\n"
    "       plait_soak --seed N [--famine N]\n"
    "--starve runs each seed once for every allocation, and fails that one.\n"
    "--famine replays one such run. SIM_TRACE=1 prints each call, packet and event.\n";

typedef struct plan {
    uint64_t first, seeds, jobs, famine;
    bool starve;
} plan;

/* Lives in memory that the supervisor shares. */
typedef struct worker {
    pid_t pid;
    uint64_t seed, famine;
    totals totals;
} worker;

/* A famine's number holds the allocation above two bits: the side, and whether it lasts. */
static bool run_once(worker *self, uint64_t number)
{
    self->famine = number;
    alarm(SECONDS_PER_RUN);
    famine hunger = {.at = number / 4, .side = number & 1, .lasting = number & 2};
    return world_run(self->seed, hunger, &self->totals);
}

static void work(const plan *p, worker *self)
{
    for (; self->seed < p->first + p->seeds; self->seed += p->jobs) {
        run_once(self, p->famine);
        for (uint64_t kind = 0; p->starve && kind < 4; kind++)
            for (uint64_t at = 1; run_once(self, 4 * at + kind);)
                at++;
    }
}

static void launch(const plan *p, worker *self)
{
    fflush(NULL);
    pid_t pid = fork();
    if (pid < 0) {
        perror("fork");
        exit(2);
    }
    if (pid == 0) {
        work(p, self);
        exit(0);
    }
    self->pid = pid;
}

static void print_failure(const worker *failed, int status)
{
    printf("replay: plait_soak --seed %" PRIu64, failed->seed);
    if (failed->famine)
        printf(" --famine %" PRIu64, failed->famine);
    if (WIFSIGNALED(status))
        printf(" # signal %d", WTERMSIG(status));
    printf("\n");
}

static unsigned supervise(const plan *p, worker *workers)
{
    for (uint64_t i = 0; i < p->jobs; i++) {
        workers[i].seed = p->first + i;
        launch(p, &workers[i]);
    }
    unsigned failures = 0;
    int status;
    for (pid_t pid; (pid = wait(&status)) > 0;) {
        worker *ended = workers;
        while (ended->pid != pid)
            ended++;
        if (status == 0)
            continue;
        print_failure(ended, status);
        ended->seed += p->jobs;
        if (++failures < MAX_FAILURES && ended->seed < p->first + p->seeds)
            launch(p, ended);
    }
    return failures;
}

static void print_totals(const plan *p, const worker *workers, unsigned failures)
{
    totals sum = {0};
    for (const worker *one = workers; one < workers + p->jobs; one++) {
        sum.runs += one->totals.runs;
        sum.delivered += one->totals.delivered;
        sum.failed += one->totals.failed;
        sum.bytes += one->totals.bytes;
        sum.restarts += one->totals.restarts;
    }
    printf("%" PRIu64 " runs held, %u broke; %" PRIu64 " messages (%" PRIu64
           " MB) delivered, %" PRIu64 " reported as failed, %" PRIu64 " restarts\n",
           sum.runs, failures, sum.delivered, sum.bytes / 1000000, sum.failed, sum.restarts);
}

static bool parse_number(const char *text, uint64_t *number)
{
    char *end;
    *number = strtoull(text, &end, 10);
    return *text >= '0' && *text <= '9' && *end == '\0';
}

static bool parse_plan(int argc, char **argv, plan *p)
{
    static const struct option options[] = {{"first", required_argument, NULL, 0},
                                            {"seeds", required_argument, NULL, 0},
                                            {"jobs", required_argument, NULL, 0},
                                            {"famine", required_argument, NULL, 0},
                                            {"seed", required_argument, NULL, 1},
                                            {"starve", no_argument, NULL, 2},
                                            {0}};
    uint64_t *const numbers[] = {&p->first, &p->seeds, &p->jobs, &p->famine, &p->first};
    int index;
    for (int kind; (kind = getopt_long(argc, argv, "", options, &index)) != -1;) {
        if (kind == 2)
            p->starve = true;
        else if (kind == '?' || !parse_number(optarg, numbers[index]))
            return false;
        if (kind == 1)
            p->seeds = 1;
    }
    return optind == argc && p->jobs >= 1 && p->jobs <= MAX_JOBS;
}

int main(int argc, char **argv)
{
    plan p = {.first = 1, .seeds = 1000, .jobs = 1};
    if (!parse_plan(argc, argv, &p)) {
        fputs(usage, stderr);
        return 2;
    }
    if (p.seeds == 1 && !p.starve) { /* in this process, for a debugger */
        run_once(&(worker){.seed = p.first}, p.famine);
        return 0;
    }
    worker *workers = mmap(NULL, MAX_JOBS * sizeof *workers, PROT_READ | PROT_WRITE,
                           MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (workers == MAP_FAILED) {
        perror("mmap");
        return 2;
    }
    unsigned failures = supervise(&p, workers);
    print_totals(&p, workers, failures);
    return failures ? 1 : 0;
}
