/* Runs cases, each in a new network namespace, on the kernel's SCTP or under `plait run`. */
#include "wire.h"

#include <fnmatch.h>
#include <limits.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/wait.h>

enum { MAX_CASES = 1024, MAX_WORDS = 64, JOBS = 8, CASE_SECONDS = 60 };

static const char usage[] = "usage: sockets_cases --list\n"
                            "       sockets_cases --kernel PATTERN...\n"
                            "       sockets_cases --plait COMMAND PATTERN...\n"
                            "       sockets_cases NAME    (here, as it is)\n";

struct job {
    const struct test_case *test;
    pid_t pid;
    int output;
};

static struct test_case cases[MAX_CASES];
static size_t case_count;

void add_case(struct test_case test)
{
    if (case_count == MAX_CASES)
        abort();
    cases[case_count++] = test;
}

void add_row(const char *group, const char *name, const char *sysctls, void (*run)(const void *),
             const void *row)
{
    struct test_case test = {.sysctls = sysctls, .run_row = run, .row = row};
    snprintf(test.name, sizeof test.name, "%s.%s", group, name);
    add_case(test);
}

static int run_here(const struct test_case *test)
{
    alarm(CASE_SECONDS);
    count_sigpipes();
    if (test->run)
        test->run();
    else
        test->run_row(test->row);
    return 0;
}

static void write_sysctl(char *setting)
{
    char path[128];
    snprintf(path, sizeof path, "/proc/sys/net/sctp/%s", strsep(&setting, "="));
    int fd = MUST(open(path, O_WRONLY));
    MUST(write(fd, setting, strlen(setting)));
    close(fd);
}

static int run_on_kernel(const struct test_case *test)
{
    char settings[256];
    snprintf(settings, sizeof settings, "%s", test->sysctls);
    for (char *word = strtok(settings, " "); word; word = strtok(NULL, " "))
        write_sysctl(word);
    return run_here(test);
}

static int run_under_plait(const struct test_case *test, char *plait)
{
    char self[PATH_MAX] = "";
    char settings[256];
    char *words[MAX_WORDS] = {plait, "run"};
    size_t count = 2;

    MUST(readlink("/proc/self/exe", self, sizeof self - 1));
    snprintf(settings, sizeof settings, "%s", test->sysctls);
    for (char *word = strtok(settings, " "); word; word = strtok(NULL, " ")) {
        words[count++] = "--sysctl";
        words[count++] = word;
    }
    words[count++] = "--";
    words[count++] = self;
    words[count] = (char *)test->name;
    alarm(CASE_SECONDS + 5);
    return MUST(execv(plait, words));
}

static struct job start(const struct test_case *test, char *plait)
{
    struct job job = {.test = test, .output = MUST(memfd_create("output", MFD_CLOEXEC))};
    job.pid = MUST(fork());
    if (job.pid > 0)
        return job;
    setpgid(0, 0);
    dup2(job.output, STDOUT_FILENO);
    dup2(job.output, STDERR_FILENO);
    MUST(fcntl(STDOUT_FILENO, F_SETFL, O_APPEND));
    MUST(unshare(CLONE_NEWNET));
    interface_up("lo", 1500);
    _exit(plait ? run_under_plait(test, plait) : run_on_kernel(test));
}

static void report(const struct job *job, int status)
{
    ssize_t size = pread(job->output, scratch, sizeof scratch, 0);
    say("== %s\n%.*s%s %d", job->test->name, (int)size, scratch,
        WIFEXITED(status) ? "exit" : "signal",
        WIFEXITED(status) ? WEXITSTATUS(status) : WTERMSIG(status));
    close(job->output);
}

/* Returns how many jobs are left. */
static size_t finish_one(struct job *jobs, size_t count)
{
    int status = 0;
    pid_t pid = MUST(wait(&status));
    for (size_t i = 0; i < count; i++) {
        if (jobs[i].pid != pid)
            continue;
        kill(-pid, SIGKILL); /* whatever a failed case left behind */
        report(&jobs[i], status);
        jobs[i] = jobs[count - 1];
        return count - 1;
    }
    return count;
}

static bool matches(const char *name, char **patterns)
{
    for (; *patterns; patterns++)
        if (fnmatch(*patterns, name, 0) == 0)
            return true;
    return false;
}

static int run_matching(char **patterns, char *plait)
{
    struct job jobs[JOBS];
    size_t running = 0;
    for (size_t i = 0; i < case_count; i++) {
        if (!matches(cases[i].name, patterns))
            continue;
        while (running == JOBS)
            running = finish_one(jobs, running);
        jobs[running++] = start(&cases[i], plait);
    }
    while (running > 0)
        running = finish_one(jobs, running);
    return 0;
}

int main(int argc, char **argv)
{
    setvbuf(stdout, NULL, _IOLBF, 0);
    if (argc == 2 && strcmp(argv[1], "--list") == 0) {
        for (size_t i = 0; i < case_count; i++)
            say("%s %s", cases[i].name, cases[i].sysctls);
        return 0;
    }
    if (argc > 2 && strcmp(argv[1], "--kernel") == 0)
        return run_matching(argv + 2, NULL);
    if (argc > 3 && strcmp(argv[1], "--plait") == 0)
        return run_matching(argv + 3, argv[2]);
    for (size_t i = 0; argc == 2 && i < case_count; i++)
        if (strcmp(argv[1], cases[i].name) == 0)
            return run_here(&cases[i]);
    fputs(usage, stderr);
    return 2;
}
