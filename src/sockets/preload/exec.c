/* Keeps this library in a child that is started with an environment of its own, as a kernel's SCTP
 * would stay too. The new environment is built on the stack, because of vfork(). */
#include "preload.h"

#include <alloca.h>
#include <dlfcn.h>
#include <stdarg.h>

#define PRELOAD "LD_PRELOAD="
#define RUNNER RUNNER_VARIABLE "="

static const char *library;

__attribute__((constructor)) static void start(void)
{
    Dl_info self;
    if (dladdr(&library, &self))
        library = self.dli_fname;
}

struct program {
    enum { BY_PATH, BY_SEARCH, BY_DESCRIPTOR, SPAWN, SPAWN_BY_SEARCH } how;
    const char *file;
    char *const *arguments;
    int fd;
    pid_t *pid;
    const posix_spawn_file_actions_t *actions;
    const posix_spawnattr_t *attributes;
};

static int run(const struct program *p, char *const *environment)
{
    switch (p->how) {
    case BY_PATH:
        return libc()->execve(p->file, p->arguments, environment);
    case BY_SEARCH:
        return libc()->execvpe(p->file, p->arguments, environment);
    case BY_DESCRIPTOR:
        return libc()->fexecve(p->fd, p->arguments, environment);
    default:
        return (p->how == SPAWN ? libc()->posix_spawn : libc()->posix_spawnp)(
            p->pid, p->file, p->actions, p->attributes, p->arguments, environment);
    }
}

/* Returns `count` if there is none. */
static size_t find(char *const *environment, size_t count, const char *prefix)
{
    size_t i = 0;
    while (i < count && strncmp(environment[i], prefix, strlen(prefix)) != 0)
        i++;
    return i;
}

static int run_preloaded(const struct program *program, char *const *environment)
{
    const struct sockaddr_un *runner;
    if (!runner_address(&runner) || !library)
        return run(program, environment);
    size_t count = 0;
    while (environment && environment[count])
        count++;
    size_t at = find(environment, count, PRELOAD);
    const char *others = at < count ? environment[at] + strlen(PRELOAD) : "";
    bool named = find(environment, count, RUNNER) < count;
    if (named && strstr(others, library))
        return run(program, environment);

    char **copy = alloca((count + 3) * sizeof *copy);
    for (size_t i = 0; i < count; i++)
        copy[i] = environment[i];
    copy[at] = alloca(sizeof PRELOAD + strlen(others) + 1 + strlen(library));
    stpcpy(stpcpy(stpcpy(stpcpy(copy[at], PRELOAD), others), *others ? ":" : ""), library);
    count += at == count;
    char name[sizeof RUNNER + sizeof runner->sun_path];
    stpcpy(stpcpy(name, RUNNER), runner->sun_path + 1);
    if (!named)
        copy[count++] = name;
    copy[count] = NULL;
    return run(program, copy);
}

EXPORT int execve(const char *path, char *const arguments[], char *const environment[])
{
    return run_preloaded(&(struct program){BY_PATH, path, .arguments = arguments}, environment);
}

EXPORT int execvpe(const char *file, char *const arguments[], char *const environment[])
{
    return run_preloaded(&(struct program){BY_SEARCH, file, .arguments = arguments}, environment);
}

EXPORT int fexecve(int fd, char *const arguments[], char *const environment[])
{
    return run_preloaded(&(struct program){BY_DESCRIPTOR, .arguments = arguments, fd}, environment);
}

EXPORT int execv(const char *path, char *const arguments[])
{
    return execve(path, arguments, environ);
}

EXPORT int execvp(const char *file, char *const arguments[])
{
    return execvpe(file, arguments, environ);
}

static int run_listed(struct program program, const char *first, va_list rest, bool has_environment)
{
    size_t count = 1;
    va_list counting;
    va_copy(counting, rest);
    for (const char *next = first; next; next = va_arg(counting, const char *))
        count++;
    va_end(counting);
    char **arguments = alloca(count * sizeof *arguments);
    arguments[0] = (char *)first;
    for (size_t i = 1; i < count; i++)
        arguments[i] = va_arg(rest, char *);
    program.arguments = arguments;
    return run_preloaded(&program, has_environment ? va_arg(rest, char **) : environ);
}

EXPORT int execl(const char *path, const char *first, ...)
{
    va_list rest;
    va_start(rest, first);
    int result = run_listed((struct program){BY_PATH, .file = path}, first, rest, false);
    va_end(rest);
    return result;
}

EXPORT int execle(const char *path, const char *first, ...)
{
    va_list rest;
    va_start(rest, first);
    int result = run_listed((struct program){BY_PATH, .file = path}, first, rest, true);
    va_end(rest);
    return result;
}

EXPORT int execlp(const char *file, const char *first, ...)
{
    va_list rest;
    va_start(rest, first);
    int result = run_listed((struct program){BY_SEARCH, .file = file}, first, rest, false);
    va_end(rest);
    return result;
}

EXPORT int posix_spawn(pid_t *pid, const char *path, const posix_spawn_file_actions_t *actions,
                       const posix_spawnattr_t *attributes, char *const arguments[],
                       char *const environment[])
{
    struct program program = {SPAWN, path, arguments, -1, pid, actions, attributes};
    return run_preloaded(&program, environment);
}

EXPORT int posix_spawnp(pid_t *pid, const char *file, const posix_spawn_file_actions_t *actions,
                        const posix_spawnattr_t *attributes, char *const arguments[],
                        char *const environment[])
{
    struct program program = {SPAWN_BY_SEARCH, file, arguments, -1, pid, actions, attributes};
    return run_preloaded(&program, environment);
}
