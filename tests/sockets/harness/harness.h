/* What a case is written with. A case checks nothing itself: it prints what it sees, and the
 * same program's output on Linux is the expected result. So it must print no ids, times or
 * buffer sizes, and must wait for each thing that it looks at. */
#ifndef HARNESS_H
#define HARNESS_H

#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/sctp.h>
#include <poll.h>
#include <signal.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

#define COUNT(array) (sizeof(array) / sizeof((array)[0]))

/* Registration (runner.c). Each case has a network namespace to itself. */

struct test_case {
    char name[64];
    const char *sysctls; /* net.sctp values, as "NAME=VALUE NAME=VALUE" */
    void (*run)(void);
    void (*run_row)(const void *row);
    const void *row;
};

void add_case(struct test_case test);
void add_row(const char *group, const char *name, const char *sysctls, void (*run)(const void *),
             const void *row);

#define AT_START(name) __attribute__((constructor)) static void name(void)
#define CASE_WITH(id, values)                                                                      \
    static void case_##id(void);                                                                   \
    AT_START(add_##id)                                                                             \
    {                                                                                              \
        add_case((struct test_case){.name = #id, .sysctls = (values), .run = case_##id});          \
    }                                                                                              \
    static void case_##id(void)
#define CASE(id) CASE_WITH(id, "")

#define EVERY_EXTENSION "auth_enable=1 addip_enable=1 reconf_enable=1 intl_enable=1"

/* Printing (show.c) */

#define SHOW(...) show(#__VA_ARGS__, (errno = 0, (long)(__VA_ARGS__)))
/* For a descriptor or an id: prints only whether there is one. */
#define SHOW_OK(...) show_ok(#__VA_ARGS__, (int)(__VA_ARGS__))
/* For a step that only prepares: silent, and ends the case if it fails. */
#define MUST(...) must(#__VA_ARGS__, (long)(__VA_ARGS__))
#define UNTIL(...)                                                                                 \
    for (long since = now_ms(); !(__VA_ARGS__);)                                                   \
    keep_waiting(#__VA_ARGS__, since)

__attribute__((format(printf, 1, 2))) void say(const char *format, ...);
void show(const char *what, long result);
int show_ok(const char *what, int result);
int must(const char *what, long result);
void keep_waiting(const char *what, long since);
void count_sigpipes(void);
const char *error_name(int error);
const char *address_text(const void *address);
const char *bytes_text(const void *bytes, size_t size);
const char *hex_text(const void *bytes, size_t size);
void show_names(int fd);
void show_local_addresses(int fd, sctp_assoc_t id);
void show_peer_addresses(int fd, sctp_assoc_t id);
void show_status(int fd, sctp_assoc_t id);
void show_poll(int fd);
void show_error(int fd);

/* Printing what arrives (show_message.c) */

struct receipt {
    ssize_t size;
    sctp_assoc_t id; /* of an SCTP_ASSOC_CHANGE */
};

struct receipt show_receive(int fd, size_t room, size_t control_room, int flags);
/* Waits for one message or notification. */
struct receipt show_next(int fd);
/* Lets the stack settle, then prints all that can be read. */
void show_queued(int fd);

/* Sockets (sockets.c) */

enum {
    SERVER = 5000, /* ports */
    CLIENT = 5001,
    OTHER = 5002,
    CLOSED = 5009,
    SETTLE_PORT = 4000,
    NO_SUCH_ID = 0x7654321,
    PATIENCE_MS = 20000,
    BIG = 1 << 20,
};

#define LOOPBACK "127.0.0.1"
#define ONE_TO_ONE SOCK_STREAM
#define ONE_TO_MANY SOCK_SEQPACKET

extern char pattern[BIG];
extern char scratch[BIG];
extern void *bad_pointer;

long now_ms(void);
void sleep_ms(long milliseconds);
/* Returns once every exchange that needs no timer has ended, however loaded the machine is. */
void settle(void);

struct sockaddr_storage stored(const char *host, int port);
/* Valid for the next few calls. */
struct sockaddr *at(const char *host, int port);
socklen_t size_of(const void *address);
/* Hosts are separated by spaces. Returns how many. */
int pack_addresses(void *packed, const char *hosts, int port);

int open4(int style);
int open6(int style);
int bind_to(int fd, const char *host, int port);
int bindx(int fd, const char *hosts, int port, int flags);
int connect_to(int fd, const char *host, int port);
int connectx(int fd, const char *hosts, int port, sctp_assoc_t *id);
int bound(int style, const char *host, int port);
int listening(int style, const char *host, int port);
int accept_next(int listener);
void set_nonblocking(int fd, bool on);
void wait_for(int fd, short events);
void abort_socket(int fd);

/* With one-to-many sockets, the server is the listener. */
struct pair {
    int style;
    const char *host; /* where the client finds the server */
    int listener, client, server;
    sctp_assoc_t client_id, server_id;
};

/* Both ends have SCTP_NODELAY and acknowledge at once, so that no timer decides anything. */
struct pair pair_at(int style, const char *local, const char *remote);
struct pair unjoined(int style);
void join(struct pair *pair);
struct pair joined(int style);

#define SET(fd, option, type, ...)                                                                 \
    setsockopt(fd, SOL_SCTP, option, &(struct type){__VA_ARGS__}, sizeof(struct type))
#define GET(fd, option, ...)                                                                       \
    getsockopt(fd, SOL_SCTP, option, __VA_ARGS__, &(socklen_t){sizeof *(__VA_ARGS__)})

int set_at(int fd, int level, int option, int value);
int get_at(int fd, int level, int option);
int set_int(int fd, int option, int value);
int get_int(int fd, int option);
int set_value(int fd, int option, sctp_assoc_t id, unsigned value);
long get_value(int fd, int option, sctp_assoc_t id);
int set_timeout(int fd, int option, long milliseconds);
int set_linger(int fd, int on, int seconds);
void set_rto(int fd, unsigned milliseconds);
void subscribe(int fd, int type);
/* Asks for SCTP_SNDRCV, which Linux ties to the socket and never to an association. */
void want_old_info(int fd, bool on);
int association_count(int fd);
sctp_assoc_t newest_association(int fd);
struct sctp_status status_of(int fd, sctp_assoc_t id);
struct sctp_paddrinfo path_of(int fd, const char *host, int port);
void wait_acknowledged(int fd, sctp_assoc_t id);

/* A message with an SCTP_SNDRCV control message. Without text, it is `size` bytes of pattern. */
struct message {
    const char *text;
    size_t size;
    struct sockaddr *to;
    sctp_assoc_t id;
    uint16_t stream, flags;
    uint32_t ppid, context, ttl;
    int call_flags;
};

struct control {
    _Alignas(struct cmsghdr) char bytes[512];
    size_t size;
};

#define SEND(fd, ...) send_message(fd, (struct message){__VA_ARGS__})
#define ADD_CONTROL(control, kind, type, ...)                                                      \
    add_control(control, kind, &(struct type){__VA_ARGS__}, sizeof(struct type))

ssize_t send_message(int fd, struct message message);
ssize_t send_text(int fd, const char *text);
void add_control(struct control *control, int type, const void *data, size_t size);
/* Empties the control buffer. */
ssize_t send_control(int fd, struct sockaddr *to, const char *text, struct control *control);
/* Sends 1,000-byte messages until no more fit, even after a pause. Returns their bytes. */
long fill(int fd);
/* Reads until `size` bytes have come or the stream ends. Returns how many came. */
long drain(int fd, long size);

#endif
