/* Prints results and socket state in a form that does not vary between runs. */
#include "harness.h"

#include <ctype.h>
#include <stdarg.h>

enum { TEXT_SIZE = 600, FIRST_EPHEMERAL_PORT = 32768, LAST_EPHEMERAL_PORT = 60999 };

static volatile sig_atomic_t sigpipes;

static void on_sigpipe(int number)
{
    (void)number;
    sigpipes = 1;
}

void count_sigpipes(void)
{
    signal(SIGPIPE, on_sigpipe);
}

void say(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vprintf(format, arguments);
    va_end(arguments);
    putchar('\n');
}

const char *error_name(int error)
{
    const char *name = strerrorname_np(error);
    return name ? name : "an unnamed error";
}

void show(const char *what, long result)
{
    const char *raised = sigpipes ? " and SIGPIPE" : "";
    sigpipes = 0;
    if (result == -1 && errno != 0)
        say("%s -> %s%s", what, error_name(errno), raised);
    else
        say("%s -> %ld%s", what, result, raised);
}

int show_ok(const char *what, int result)
{
    say("%s -> %s", what, result < 0 ? error_name(errno) : "ok");
    return result;
}

int must(const char *what, long result)
{
    if (result >= 0)
        return (int)result;
    say("FAILED: %s -> %s", what, error_name(errno));
    _exit(1);
}

void keep_waiting(const char *what, long since)
{
    if (now_ms() - since > PATIENCE_MS) {
        say("FAILED: waited in vain until %s", what);
        _exit(1);
    }
    sleep_ms(5);
}

static char *new_text(void)
{
    static _Thread_local char texts[32][TEXT_SIZE];
    static _Thread_local size_t next;
    char *text = texts[next++ % COUNT(texts)];
    text[0] = '\0';
    return text;
}

const char *address_text(const void *address)
{
    struct sockaddr_in in;
    struct sockaddr_in6 in6;
    char host[INET6_ADDRSTRLEN];
    char *text = new_text();

    memcpy(&in, address, sizeof in);
    if (in.sin_family == AF_INET) {
        inet_ntop(AF_INET, &in.sin_addr, host, sizeof host);
    } else if (in.sin_family == AF_INET6) {
        memcpy(&in6, address, sizeof in6);
        inet_ntop(AF_INET6, &in6.sin6_addr, host, sizeof host);
    } else {
        snprintf(host, sizeof host, "family %d", in.sin_family);
    }
    int port = ntohs(in.sin_port);
    if (port >= FIRST_EPHEMERAL_PORT && port <= LAST_EPHEMERAL_PORT)
        snprintf(text, TEXT_SIZE, "[%s]:ephemeral", host);
    else
        snprintf(text, TEXT_SIZE, "[%s]:%d", host, port);
    return text;
}

const char *bytes_text(const void *bytes, size_t size)
{
    const unsigned char *data = bytes;
    char *text = new_text();
    bool readable = size <= 40;
    uint32_t hash = 0;

    for (size_t i = 0; i < size; i++) {
        hash = hash * 31 + data[i];
        readable = readable && isprint(data[i]);
    }
    if (readable)
        snprintf(text, TEXT_SIZE, "\"%.*s\"", (int)size, data);
    else
        snprintf(text, TEXT_SIZE, "%zu bytes with hash %08x", size, hash);
    return text;
}

const char *hex_text(const void *bytes, size_t size)
{
    const unsigned char *data = bytes;
    char *text = new_text();
    char *end = text;
    for (size_t i = 0; i < size && end < text + TEXT_SIZE - 4; i++)
        end += snprintf(end, 4, i > 0 && i % 4 == 0 ? " %02x" : "%02x", data[i]);
    return text;
}

void show_names(int fd)
{
    struct sockaddr_storage name = {0};
    socklen_t size = sizeof name;
    MUST(getsockname(fd, (struct sockaddr *)&name, &size));
    printf("name %s (size %u), ", address_text(&name), size);
    size = sizeof name;
    if (getpeername(fd, (struct sockaddr *)&name, &size) < 0)
        say("peer %s", error_name(errno));
    else
        say("peer %s (size %u)", address_text(&name), size);
}

static int compare_texts(const void *left, const void *right)
{
    return strcmp(*(const char *const *)left, *(const char *const *)right);
}

/* Sorted, since the order of a host's interfaces is not the stack's doing. */
static void show_addresses(const char *title, int count, const struct sockaddr *packed)
{
    const char *texts[16];
    const char *next = (const char *)packed;
    size_t shown = 0;

    printf("%s: %s", title, count < 0 ? error_name(errno) : "");
    for (; (int)shown < count && shown < COUNT(texts); shown++, next += size_of(next))
        texts[shown] = address_text(next);
    qsort(texts, shown, sizeof texts[0], compare_texts);
    for (size_t i = 0; i < shown; i++)
        printf("%s ", texts[i]);
    say("(%d)", count);
}

void show_local_addresses(int fd, sctp_assoc_t id)
{
    struct sockaddr *packed = NULL;
    int count = sctp_getladdrs(fd, id, &packed);
    show_addresses("local addresses", count, packed);
    if (count > 0)
        sctp_freeladdrs(packed);
}

void show_peer_addresses(int fd, sctp_assoc_t id)
{
    struct sockaddr *packed = NULL;
    int count = sctp_getpaddrs(fd, id, &packed);
    show_addresses("peer addresses", count, packed);
    if (count > 0)
        sctp_freepaddrs(packed);
}

void show_status(int fd, sctp_assoc_t id)
{
    struct sctp_status status = {.sstat_assoc_id = id};
    if (GET(fd, SCTP_STATUS, &status) < 0) {
        say("status: %s", error_name(errno));
        return;
    }
    say("status: state %d, %u streams in, %u out, primary %s in state %d", status.sstat_state,
        status.sstat_instrms, status.sstat_outstrms,
        address_text(&status.sstat_primary.spinfo_address), status.sstat_primary.spinfo_state);
}

void show_poll(int fd)
{
    struct pollfd entry = {.fd = fd, .events = POLLIN | POLLOUT | POLLPRI | POLLRDHUP};
    settle();
    MUST(poll(&entry, 1, 0));
    say("poll:%s%s%s%s%s%s", entry.revents & POLLIN ? " IN" : "",
        entry.revents & POLLOUT ? " OUT" : "", entry.revents & POLLPRI ? " PRI" : "",
        entry.revents & POLLRDHUP ? " RDHUP" : "", entry.revents & POLLHUP ? " HUP" : "",
        entry.revents & POLLERR ? " ERR" : "");
}

void show_error(int fd)
{
    say("SO_ERROR: %s", error_name(MUST(get_at(fd, SOL_SOCKET, SO_ERROR))));
}
