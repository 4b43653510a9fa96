#include "fixture.h"

#include <fcntl.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>

enum { MAX_HOSTS = 4, SKIPPED = 77 };

static int hosts[MAX_HOSTS];
static int host_count;

static bool write_file(const char *path, const char *text)
{
    int fd = open(path, O_WRONLY | O_CLOEXEC);
    bool written = fd >= 0 && write(fd, text, strlen(text)) >= 0;
    if (fd >= 0)
        close(fd);
    return written;
}

static bool become_root_of_own_namespace(void)
{
    char map[32];
    snprintf(map, sizeof map, "0 %u 1", (unsigned)geteuid());
    return unshare(CLONE_NEWUSER | CLONE_NEWNET) == 0 && write_file("/proc/self/uid_map", map);
}

void require_namespaces(void)
{
    const char *only = getenv("TEST_FILTER"); /* a pattern of test names */
    if (only)
        cmocka_set_test_filter(only);
    setenv("PATH", "/usr/sbin:/usr/bin:/sbin:/bin", 1);
    if (unshare(CLONE_NEWNET) == 0 || become_root_of_own_namespace())
        return;
    const char *ci = getenv("CI");
    puts("skipped: making a network namespace needs root or user namespaces");
    exit(ci && strcmp(ci, "true") == 0 ? EXIT_FAILURE : SKIPPED);
}

static void run_batch(const char *tool, const char *option, const char *format, va_list arguments)
{
    int input[2];
    assert_int_equal(pipe2(input, O_CLOEXEC), 0);
    pid_t child = fork();
    if (child == 0) {
        dup2(input[0], STDIN_FILENO);
        execlp(tool, tool, "-batch", "-", option, NULL);
        _exit(127);
    }
    vdprintf(input[1], format, arguments);
    dprintf(input[1], "\n");
    close(input[0]);
    close(input[1]);
    int status;
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_int_equal(status, 0);
}

void ip(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    run_batch("ip", NULL, format, arguments);
    va_end(arguments);
}

void ip_family(bool ipv6, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    run_batch("ip", ipv6 ? "-6" : "-4", format, arguments);
    va_end(arguments);
}

void tc(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    run_batch("tc", NULL, format, arguments);
    va_end(arguments);
}

void set_sysctl(const char *path, const char *value)
{
    char full[128];
    snprintf(full, sizeof full, "/proc/sys/net/%s", path);
    assert_true(write_file(full, value));
}

int add_host(void)
{
    assert_true(host_count < MAX_HOSTS);
    assert_int_equal(unshare(CLONE_NEWNET), 0);
    hosts[host_count] = open("/proc/self/ns/net", O_RDONLY);
    set_sysctl("ipv6/conf/default/accept_dad", "0");
    ip("link set lo mtu 1500 up");
    return host_count++;
}

void enter(int host)
{
    assert_int_equal(setns(hosts[host], CLONE_NEWNET), 0);
}

void link_hosts(int a, int b, const char *name, const char *a_prefix, const char *b_prefix)
{
    enter(a);
    ip("link add %s type veth peer name %s netns /proc/self/fd/%d", name, name, hosts[b]);
    enter(b);
    ip("link set %s up\naddr add %s dev %s", name, b_prefix, name);
    enter(a);
    ip("link set %s up\naddr add %s dev %s", name, a_prefix, name);
}

int start_test(void **state)
{
    (void)state;
    memset(&faults, 0, sizeof faults);
    add_host();
    return 0;
}

int end_test(void **state)
{
    (void)state;
    free_drivers();
    while (host_count)
        close(hosts[--host_count]);
    return 0;
}
