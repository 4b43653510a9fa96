/* Runs the rows. Contenders take turns, each run in a fresh process, and medians are compared. */
#include "bench.h"

#include <getopt.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

enum { MAX_RUNS = 99, WATCHDOG_SECONDS = 120 };

typedef struct results {
    double samples[MAX_CONTENDERS][MAX_RUNS];
} results;

static bool runs_now(const contender *who)
{
    return who->measure && (!bench.only || strcmp(who->label, bench.only) == 0);
}

static unsigned runs_of(const row *work)
{
    return work->exact ? 1 : bench.runs;
}

static void await(pid_t child, const char *name)
{
    int status = 0;
    if (waitpid(child, &status, 0) == child && WIFSIGNALED(status))
        fprintf(stderr, "plait_bench: %s: %s\n", name, strsignal(WTERMSIG(status)));
}

static void run_once(const row *work, const contender *who, double *sample)
{
    pid_t child = work->prepare ? 0 : fork_child();
    if (child) {
        await(child, work->name);
        return;
    }
    alarm(WATCHDOG_SECONDS + (unsigned)bench.seconds * 2);
    *sample = who->measure(who->parameter);
    if (!work->prepare)
        _exit(0);
}

static void run_row(const row *work, results *shared)
{
    for (size_t i = 0; i < MAX_CONTENDERS; i++)
        for (size_t run = 0; run < MAX_RUNS; run++)
            shared->samples[i][run] = NAN;
    pid_t child = fork_child();
    if (child) {
        await(child, work->name);
        return;
    }
    if (work->prepare)
        work->prepare();
    for (size_t run = 0; run < runs_of(work); run++)
        for (size_t i = 0; i < MAX_CONTENDERS; i++)
            if (runs_now(&work->contenders[i]))
                run_once(work, &work->contenders[i], &shared->samples[i][run]);
    _exit(0);
}

static int compare(const void *a, const void *b)
{
    double x = *(const double *)a;
    double y = *(const double *)b;
    return (x > y) - (x < y);
}

/* Sorts the samples. One failed run spoils the figure. */
static double median(double *samples, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (isnan(samples[i]))
            return NAN;
    qsort(samples, count, sizeof *samples, compare);
    return (samples[count / 2] + samples[(count - 1) / 2]) / 2;
}

static int decimals(double value)
{
    return value >= 100 ? 0 : value >= 10 ? 1 : 2;
}

static void print_figure(const row *work, const char *label, double value, const double *sorted)
{
    int places = decimals(value);
    if (isnan(value))
        printf("    %-28s     FAILED\n", label);
    else if (runs_of(work) == 1)
        printf("    %-28s %10.*f %s\n", label, places, value, work->unit);
    else
        printf("    %-28s %10.*f %-7s (%.*f to %.*f)\n", label, places, value, work->unit, places,
               sorted[0], places, sorted[runs_of(work) - 1]);
}

static void print_goal(const row *work, const goal *aim, const double *medians)
{
    char label[64];
    bool alone = aim->under == ALONE;
    double value = medians[aim->over] / (alone ? 1 : medians[aim->under]);
    if (aim->kind == UNUSED || isnan(value))
        return;
    snprintf(label, sizeof label, "%s%s%s", work->contenders[aim->over].label, alone ? "" : " / ",
             alone ? "" : work->contenders[aim->under].label);
    printf("  = %-28s %10.*f %-7s", label, decimals(value), value, alone ? work->unit : "times");
    if (aim->kind == AT_LEAST)
        printf(" goal at least %g: %s", aim->target, value >= aim->target ? "met" : "MISSED");
    else if (aim->kind == AT_MOST)
        printf(" goal at most %g: %s", aim->target, value <= aim->target ? "met" : "MISSED");
    printf("\n");
}

/* False if a run failed. A missed goal is a result, not a failure. */
static bool report(const row *work, results *shared)
{
    double medians[MAX_CONTENDERS];
    bool measured = true;
    for (size_t i = 0; i < MAX_CONTENDERS; i++) {
        medians[i] = median(shared->samples[i], runs_of(work));
        if (!runs_now(&work->contenders[i]))
            continue;
        print_figure(work, work->contenders[i].label, medians[i], shared->samples[i]);
        measured &= !isnan(medians[i]);
    }
    for (size_t i = 0; i < MAX_GOALS; i++)
        print_goal(work, &work->goals[i], medians);
    return measured;
}

static _Noreturn void usage(FILE *out, int status)
{
    fprintf(out, "usage: plait_bench [--quick] [--runs N] [--seconds S] [--only LABEL] [NAME...]\n"
                 "Runs the rows whose names contain a NAME, or all of them:\n");
    for (size_t i = 0; i < row_count; i++)
        fprintf(out, "  %-14s %s\n", rows[i].name, rows[i].title);
    exit(status);
}

static double number(const char *text, double least, double most)
{
    char *end;
    double value = strtod(text, &end);
    if (*end || !(value >= least && value <= most))
        usage(stderr, 2);
    return value;
}

static void parse_options(int argc, char **argv)
{
    static const struct option known[] = {
        {"quick", no_argument, NULL, 'q'},         {"runs", required_argument, NULL, 'r'},
        {"seconds", required_argument, NULL, 's'}, {"only", required_argument, NULL, 'o'},
        {"help", no_argument, NULL, 'h'},          {0}};
    for (int letter; (letter = getopt_long(argc, argv, "h", known, NULL)) != -1;) {
        if (letter == 'q')
            bench.quick = true;
        else if (letter == 'r')
            bench.runs = (unsigned)number(optarg, 1, MAX_RUNS);
        else if (letter == 's')
            bench.seconds = number(optarg, 0.01, 600);
        else if (letter == 'o')
            bench.only = optarg;
        else
            usage(letter == 'h' ? stdout : stderr, letter == 'h' ? 0 : 2);
    }
    if (bench.runs == 0)
        bench.runs = bench.quick ? 3 : 5;
    if (bench.seconds == 0)
        bench.seconds = bench.quick ? 0.2 : 1;
}

static bool selected(const row *work, char **names)
{
    for (char **name = names; *name; name++)
        if (strstr(work->name, *name))
            return true;
    return !*names;
}

static void check_names(char **names)
{
    for (; *names; names++) {
        size_t i = 0;
        while (i < row_count && !strstr(rows[i].name, *names))
            i++;
        if (i == row_count)
            usage(stderr, 2);
    }
}

int main(int argc, char **argv)
{
    parse_options(argc, argv);
    check_names(argv + optind);
    setvbuf(stdout, NULL, _IOLBF, 0);
    results *shared =
        mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    must_succeed(shared == MAP_FAILED ? -1 : 0, "mmap");
    bench.isolated = isolate_network();
    printf("plait %s: medians of %u interleaved runs of %g s, on %ld cores, %s\n", plait_version(),
           bench.runs, bench.seconds, sysconf(_SC_NPROCESSORS_ONLN),
           bench.isolated ? "in a network namespace" : "on the host's loopback");

    bool measured = true;
    for (size_t i = 0; i < row_count; i++) {
        if (!selected(&rows[i], argv + optind))
            continue;
        printf("\n%s: %s\n", rows[i].name, rows[i].title);
        run_row(&rows[i], shared);
        measured &= report(&rows[i], shared);
    }
    return measured ? 0 : 1;
}
