/* The process that runs the stack. It is the program's parent and adopts its orphans, so that it
 * can tell its own clients by their ancestry, and knows when the last has gone. */
#include "../server.h"
#include "launch.h"

#include <dirent.h>
#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <unistd.h>

/* How long `plait run` waits for closed sockets that make no progress, before it leaves them to
 * the runner. If it is a container's first process, they end with it. */
enum { PATIENCE_US = 2000000, PATIENCE_TICK_MS = 100 };

struct runner {
    struct server server;
    struct source signals, front;
    int signal_fd, link;
    pid_t program; /* 0 once it has ended */
    int status;
    bool has_children, told_to_stop;
    uint64_t work_left;
    plait_time last_progress;
};

static void silence(int fd)
{
    int null = open("/dev/null", O_RDWR);
    if (null >= 0 && null != fd) {
        dup2(null, fd);
        close(null);
    }
}

int keep_only(int fd)
{
    int kept = fcntl(fd, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    close(fd);
    DIR *directory = opendir("/proc/self/fd");
    for (struct dirent *entry; directory && (entry = readdir(directory));) {
        int other = (int)strtol(entry->d_name, NULL, 10);
        if (other > STDERR_FILENO && other != kept && other != dirfd(directory))
            close(other);
    }
    if (directory)
        closedir(directory);
    silence(STDIN_FILENO);
    silence(STDOUT_FILENO);
    if (fcntl(STDERR_FILENO, F_GETFD) < 0)
        silence(STDERR_FILENO);
    return kept;
}

/* ---- The program ---- */

static bool set_environment(const struct launch *launch)
{
    const char *others = getenv("LD_PRELOAD");
    char *preload;
    if (asprintf(&preload, "%s%s%s", others ? others : "", others ? ":" : "", launch->library) < 0)
        return false;
    bool done = !setenv("LD_PRELOAD", preload, 1) && !setenv(RUNNER_VARIABLE, launch->name, 1);
    free(preload);
    return done;
}

/* The child is forked first, while every inherited descriptor is still open, and stops here until
 * the stack is ready. */
static _Noreturn void become_program(const struct launch *launch)
{
    sigset_t go;
    sigemptyset(&go);
    sigaddset(&go, SIGRTMIN);
    while (sigwaitinfo(&go, NULL) < 0)
        continue;
    sigprocmask(SIG_SETMASK, &launch->signals, NULL);
    if (set_environment(launch))
        execvp(launch->command[0], launch->command);
    int error = errno;
    fprintf(stderr, "plait run: cannot run %s: %s\n", launch->command[0], strerror(error));
    _exit(error == ENOENT ? STATUS_NOT_FOUND : STATUS_CANNOT_RUN);
}

static pid_t fork_program(const struct launch *launch)
{
    void (*on_child)(int) = signal(SIGCHLD, SIG_DFL);
    pid_t program = fork();
    if (program == 0) {
        signal(SIGCHLD, on_child);
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        become_program(launch);
    }
    return program;
}

static void reap(struct runner *runner)
{
    pid_t child;
    for (int status; (child = waitpid(-1, &status, WNOHANG)) > 0;) {
        if (child == runner->program) {
            runner->program = 0;
            runner->status = status;
        }
    }
    runner->has_children = child == 0;
    struct sock *sock;
    if (runner->program == 0 && runner->link >= 0)
        TAILQ_FOREACH (sock, &runner->server.stack.socks, link)
            carrier_check(sock);
}

/* The runner outlasts SIGTERM while it has clients, so that they can close in good order. */
static void on_signal(struct source *source, uint32_t events)
{
    (void)events;
    struct runner *runner = CONTAINER_OF(source, struct runner, signals);
    struct signalfd_siginfo info;
    if (read(runner->signal_fd, &info, sizeof info) == sizeof info && info.ssi_signo != SIGCHLD)
        runner->told_to_stop |= !runner->has_children;
    reap(runner);
}

static void leave_front(struct runner *runner)
{
    send(runner->link, &runner->status, sizeof runner->status, MSG_NOSIGNAL);
    close(runner->link);
    runner->link = -1;
    silence(STDERR_FILENO);
}

/* If the front was killed, so is the program that it stands for. */
static void on_front(struct source *source, uint32_t events)
{
    (void)events;
    struct runner *runner = CONTAINER_OF(source, struct runner, front);
    int number;
    bool alive = recv(runner->link, &number, sizeof number, 0) == sizeof number;
    if (runner->program)
        kill(runner->program, alive ? number : SIGKILL);
    if (!alive || !runner->program)
        leave_front(runner);
}

/* ---- The stack ---- */

static void explain(const struct launch *launch, plait_error error)
{
    if (error == PLAIT_ERR_PERMISSION)
        fputs("plait run: SCTP directly over IP needs CAP_NET_RAW; grant it, or use --udp\n",
              stderr);
    else if (error == PLAIT_ERR_ADDRESS_IN_USE)
        fprintf(stderr, "plait run: UDP port %u is taken; choose another with --udp-port\n",
                launch->sysctl.udp_port);
    else
        fprintf(stderr, "plait run: cannot open the network: %s\n",
                error == PLAIT_ERR_SYSTEM ? strerror(errno) : plait_strerror(error));
}

/* With UDP alone, the usual port lets other hosts connect without being told one. */
static plait_error open_driver(bool raw, uint32_t udp_port, plait_io **io)
{
    plait_io_config config = {.struct_size = sizeof config, .raw = raw, .udp_too = true};
    config.udp_port = raw || udp_port ? (uint16_t)udp_port : PLAIT_UDP_PORT;
    plait_error error = plait_io_new(&config, io);
    if (error != PLAIT_ERR_ADDRESS_IN_USE || udp_port)
        return error;
    config.udp_port = 0;
    return plait_io_new(&config, io);
}

static plait_io *open_network(const struct launch *launch)
{
    plait_io *io = NULL;
    plait_error error =
        open_driver(launch->transport != TRANSPORT_UDP, launch->sysctl.udp_port, &io);
    if (error == PLAIT_ERR_PERMISSION && launch->transport == TRANSPORT_BEST) {
        error = open_driver(false, launch->sysctl.udp_port, &io);
        if (!error && !launch->quiet)
            fprintf(stderr,
                    "plait run: no CAP_NET_RAW, so SCTP goes over UDP (RFC 6951) on port %u; "
                    "peers on other hosts must use UDP too\n",
                    plait_io_udp_port(io));
    }
    if (error)
        explain(launch, error);
    return error ? NULL : io;
}

static void raise_descriptor_limit(void)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) == 0) {
        limit.rlim_cur = limit.rlim_max;
        setrlimit(RLIMIT_NOFILE, &limit);
    }
}

static bool open_stack(struct runner *runner, const struct launch *launch)
{
    raise_descriptor_limit();
    plait_io *io = open_network(launch);
    if (!io)
        return false;
    struct server *server = &runner->server;
    stack_init(&server->stack, io, &launch->sysctl);
    server->stack.mtu = launch->mtu;
    sigset_t handled;
    sigemptyset(&handled);
    sigaddset(&handled, SIGCHLD);
    sigaddset(&handled, SIGTERM);
    runner->signal_fd = signalfd(-1, &handled, SFD_CLOEXEC | SFD_NONBLOCK);
    if (server_open(server, launch->name) == 0 &&
        server_watch(server, runner->signal_fd, &runner->signals) == 0 &&
        server_watch(server, runner->link, &runner->front) == 0)
        return true;
    explain(launch, PLAIT_ERR_SYSTEM);
    plait_io_free(io);
    return false;
}

static bool worth_waiting(struct runner *runner)
{
    uint64_t work = runner->server.stack.work_left;
    if (work != runner->work_left)
        runner->last_progress = plait_io_now();
    runner->work_left = work;
    return work && plait_io_now() - runner->last_progress < PATIENCE_US;
}

static void serve(struct runner *runner)
{
    const struct stack *stack = &runner->server.stack;
    while (runner->has_children || (!TAILQ_EMPTY(&stack->socks) && !runner->told_to_stop)) {
        bool front_waits = runner->program == 0 && runner->link >= 0;
        if (front_waits && !worth_waiting(runner))
            leave_front(runner);
        server_turn(&runner->server, front_waits ? PATIENCE_TICK_MS : -1);
    }
}

void runner_run(struct launch *launch, int link)
{
    struct runner runner = {.signals = {on_signal},
                            .front = {on_front},
                            .has_children = true,
                            .status = W_EXITCODE(STATUS_FAILED, 0)};
    sigset_t all;
    sigfillset(&all);
    sigprocmask(SIG_SETMASK, &all, NULL);
    prctl(PR_SET_CHILD_SUBREAPER, 1);
    runner.program = fork_program(launch);
    if (runner.program < 0)
        fprintf(stderr, "plait run: cannot start: %s\n", strerror(errno));
    setpgid(0, 0); /* killing or stopping the job leaves the stack running, as it would a kernel */
    runner.link = keep_only(link);
    if (runner.program > 0 && open_stack(&runner, launch)) {
        kill(runner.program, SIGRTMIN);
        serve(&runner);
        server_close(&runner.server);
        plait_io_free(runner.server.stack.io);
    }
    if (runner.link >= 0)
        leave_front(&runner);
}
