/* A socket as a descriptor: dup, fork, exec and passing; and descriptors that are not SCTP. */
#include "wire.h"

#include <net/if.h>
#include <netinet/tcp.h>
#include <spawn.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>

enum { INHERITED = 40 };

static void reap(pid_t child)
{
    int status = 0;
    MUST(waitpid(child, &status, 0));
    say("child status %#x", (unsigned)status);
}

CASE(dup_shares_the_socket)
{
    struct pair p = joined(ONE_TO_ONE);
    int copies[] = {dup(p.client), dup2(p.client, 50), dup3(p.client, 51, O_CLOEXEC),
                    fcntl(p.client, F_DUPFD, 700), fcntl(p.client, F_DUPFD_CLOEXEC, 60)};
    set_nonblocking(p.client, true);
    close(p.client);
    for (size_t i = 0; i < COUNT(copies); i++) {
        SHOW(send_text(copies[i], "copy"));
        SHOW(recv(copies[i], scratch, 1, 0));
        close(copies[i]);
        show_queued(p.server);
    }
}

CASE(dup_shares_a_half_read_message)
{
    struct pair p = joined(ONE_TO_ONE);
    int copy = dup(p.server);
    MUST(send_text(p.client, "one two three"));
    show_receive(p.server, 4, 0, 0);
    show_receive(copy, 4, 0, 0);
    pid_t child = MUST(fork());
    if (child == 0)
        _exit(show_receive(p.server, 2, 0, 0).size != 2);
    reap(child);
    show_next(p.server);
}

CASE(dup_over_a_socket)
{
    struct pair p = joined(ONE_TO_ONE);
    int ends[2];
    MUST(pipe(ends));
    MUST(dup2(ends[1], p.client));
    show_next(p.server);
    SHOW(write(p.client, "pipe", 4));
    SHOW(send_text(p.client, "x"));
    show_queued(p.server);
    SHOW(read(ends[0], scratch, 100));
}

CASE(descriptor_number_reused)
{
    int ends[2];
    int fd = open4(ONE_TO_ONE);
    SHOW(close_range((unsigned)fd, (unsigned)fd, 0));
    MUST(socketpair(AF_UNIX, SOCK_STREAM, 0, ends));
    SHOW(ends[0] == fd);
    SHOW(send_text(ends[0], "unix"));
    SHOW(read(ends[1], scratch, 100));
    SHOW(get_at(ends[0], SOL_SOCKET, SO_DOMAIN));
}

CASE(descriptors_all_closed_as_by_a_daemon)
{
    close(open4(ONE_TO_ONE));
    closefrom(3);
    struct pair p = joined(ONE_TO_ONE);
    MUST(send_text(p.client, "works"));
    show_next(p.server);
}

CASE(descriptors_run_out)
{
    int listener = listening(ONE_TO_ONE, LOOPBACK, SERVER);
    int last = -1;
    MUST(connect_to(open4(ONE_TO_ONE), LOOPBACK, SERVER));
    wait_for(listener, POLLIN);
    MUST(setrlimit(RLIMIT_NOFILE, &(struct rlimit){32, 32}));
    for (int fd; (fd = dup(STDOUT_FILENO)) >= 0;)
        last = fd;
    SHOW_OK(socket(AF_INET, SOCK_STREAM, IPPROTO_SCTP));
    SHOW_OK(accept(listener, NULL, NULL));
    close(last);
    SHOW_OK(accept(listener, NULL, NULL));
}

CASE(descriptor_is_a_socket)
{
    int fd = open4(ONE_TO_ONE);
    struct stat status;
    struct ifreq request = {.ifr_name = "lo"};
    SHOW(fstat(fd, &status));
    SHOW(S_ISSOCK(status.st_mode));
    SHOW(lseek(fd, 0, SEEK_SET));
    SHOW(fsync(fd));
    SHOW(isatty(fd));
    SHOW(ioctl(fd, SIOCGIFMTU, &request));
    SHOW(request.ifr_mtu);
    SHOW(ioctl(fd, SIOCGIFADDR, &request));
    say("%s", address_text(&request.ifr_addr));
}

CASE(fork_shares_the_socket)
{
    struct pair p = joined(ONE_TO_ONE);
    pid_t child = MUST(fork());
    if (child == 0) {
        MUST(send_text(p.client, "child"));
        MUST(set_int(p.client, SCTP_NODELAY, 0));
        _exit(close(p.client));
    }
    reap(child);
    SHOW(get_int(p.client, SCTP_NODELAY));
    MUST(send_text(p.client, "parent"));
    wait_acknowledged(p.client, 0);
    show_queued(p.server);
}

CASE(fork_serves_a_connection)
{
    struct pair p = joined(ONE_TO_ONE);
    pid_t child = MUST(fork());
    if (child == 0) {
        close(p.client);
        for (ssize_t size; (size = read(p.server, scratch, 100)) > 0;)
            MUST(write(p.server, scratch, (size_t)size));
        _exit(0);
    }
    close(p.server);
    MUST(send_text(p.client, "echo"));
    show_next(p.client);
    close(p.client);
    reap(child);
}

CASE(fork_killed_child_still_delivers)
{
    int listener = listening(ONE_TO_ONE, LOOPBACK, SERVER);
    pid_t child = MUST(fork());
    if (child == 0) {
        int fd = open4(ONE_TO_ONE);
        MUST(connect_to(fd, LOOPBACK, SERVER));
        for (int i = 0; i < 50; i++)
            MUST(send(fd, pattern, 1000, 0));
        raise(SIGKILL);
    }
    reap(child);
    SHOW(drain(accept_next(listener), BIG));
}

/* Also the second half of the exec cases, which find their socket at INHERITED. */
CASE(exec_target)
{
    if (SHOW_OK(get_int(INHERITED, SCTP_NODELAY)) < 0)
        return;
    show_names(INHERITED);
    show_next(INHERITED);
    SHOW(write(INHERITED, "after exec", 10));
    SHOW_OK(socket(AF_INET, SOCK_STREAM, IPPROTO_SCTP));
}

static void exec_with(int flags, char **environment)
{
    struct pair p = joined(ONE_TO_ONE);
    pid_t child = 0;
    MUST(dup3(p.server, INHERITED, flags));
    MUST(send_text(p.client, "before exec"));
    MUST(-posix_spawn(&child, "/proc/self/exe", NULL, NULL,
                      (char *[]){"sockets_cases", "exec_target", NULL}, environment));
    reap(child);
    show_queued(p.client);
}

CASE(exec_keeps_the_socket)
{
    exec_with(0, environ);
}

CASE(exec_with_an_empty_environment)
{
    exec_with(0, (char *[]){NULL});
}

CASE(exec_closes_the_socket)
{
    exec_with(O_CLOEXEC, environ);
}

CASE(descriptor_passed_over_a_unix_socket)
{
    struct pair p = joined(ONE_TO_ONE);
    struct control control = {0};
    struct msghdr message = {NULL, 0, &(struct iovec){scratch, 1}, 1, control.bytes};
    struct cmsghdr header = {CMSG_LEN(sizeof(int)), SOL_SOCKET, SCM_RIGHTS};
    int ends[2];
    int received = -1;

    MUST(socketpair(AF_UNIX, SOCK_DGRAM, 0, ends));
    memcpy(mempcpy(control.bytes, &header, sizeof header), &p.client, sizeof p.client);
    message.msg_controllen = CMSG_SPACE(sizeof(int));
    MUST(sendmsg(ends[0], &message, 0));
    close(p.client);
    dup(STDOUT_FILENO);
    MUST(recvmsg(ends[1], &message, 0));
    memcpy(&received, control.bytes + CMSG_LEN(0), sizeof received);
    show_names(received);
    SHOW(write(received, "passed", 6));
    show_next(p.server);
}

CASE(other_tcp_sockets)
{
    int listener = MUST(socket(AF_INET, SOCK_STREAM, 0));
    int client = MUST(socket(AF_INET, SOCK_STREAM, IPPROTO_TCP));
    listening(ONE_TO_ONE, LOOPBACK, SERVER);
    SHOW(bind_to(listener, LOOPBACK, SERVER));
    SHOW(listen(listener, 1));
    SHOW(connect_to(client, LOOPBACK, SERVER));
    int server = accept_next(listener);
    SHOW(set_at(client, IPPROTO_TCP, TCP_NODELAY, 1));
    SHOW(set_int(client, SCTP_NODELAY, 1));
    SHOW(get_int(client, SCTP_NODELAY));
    SHOW(send_text(client, "tcp"));
    show_next(server);
    SHOW(send(client, bad_pointer, 1, 0));
    SHOW(shutdown(client, SHUT_WR));
    show_poll(server);
    show_names(server);
}

CASE(other_descriptors)
{
    int udp = MUST(socket(AF_INET, SOCK_DGRAM, 0));
    int ends[2];
    open4(ONE_TO_ONE);
    MUST(bind_to(udp, LOOPBACK, SERVER));
    SHOW(sendto(udp, "udp", 3, 0, at(LOOPBACK, SERVER), 16));
    show_next(udp);
    SHOW(listen(udp, 1));
    MUST(socketpair(AF_UNIX, SOCK_SEQPACKET, 0, ends));
    SHOW(write(ends[0], "unix", 4));
    show_receive(ends[1], 2, 0, 0);
    MUST(pipe(ends));
    SHOW(recv(ends[0], scratch, 1, 0));
    SHOW(get_int(ends[0], SCTP_NODELAY));
    SHOW(write(ends[1], "x", 1) == 1 ? errno : -1);
    SHOW(read(-1, scratch, 1));
    SHOW(connect_to(1 << 30, LOOPBACK, SERVER));
}
