/* Short forms of the calls that most cases make. */
#include "wire.h"

#include <sys/mman.h>
#include <time.h>

char pattern[BIG];
char scratch[BIG];
void *bad_pointer;

AT_START(prepare_memory)
{
    for (size_t i = 0; i < sizeof pattern; i++)
        pattern[i] = (char)('a' + i % 23);
    bad_pointer = mmap(NULL, BIG, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
}

long now_ms(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

void sleep_ms(long milliseconds)
{
    struct timespec left = {milliseconds / 1000, milliseconds % 1000 * 1000000};
    while (nanosleep(&left, &left) < 0)
        continue;
}

static void make_prompt(int fd)
{
    MUST(set_int(fd, SCTP_NODELAY, 1));
    MUST(SET(fd, SCTP_DELAYED_SACK, sctp_sack_info, .sack_freq = 1));
}

/* Packets keep their order, so while a spare association makes some round trips, every other
 * exchange makes as many. */
void settle(void)
{
    static int ends[2] = {-1, -1};
    char byte = 0;

    if (ends[0] < 0) {
        const char *local = wire_started() ? HERE : LOOPBACK;
        int listener = listening(ONE_TO_ONE, local, SETTLE_PORT);
        ends[0] = bound(ONE_TO_ONE, local, SETTLE_PORT + 1);
        set_rto(ends[0], 3000); /* whatever the case's sysctls say */
        MUST(set_value(ends[0], SCTP_ASCONF_SUPPORTED, 0, 0));
        MUST(connect_to(ends[0], wire_started() ? THERE : LOOPBACK, SETTLE_PORT));
        ends[1] = accept_next(listener);
        close(listener);
        make_prompt(ends[0]);
        make_prompt(ends[1]);
    }
    for (int i = 0; i < 16; i++) {
        MUST(send(ends[i % 2], &byte, 1, 0));
        MUST(recv(ends[1 - i % 2], &byte, 1, 0));
    }
}

struct sockaddr_storage stored(const char *host, int port)
{
    struct sockaddr_storage address = {0};
    struct sockaddr_in in = {.sin_family = AF_INET, .sin_port = htons((uint16_t)port)};
    struct sockaddr_in6 in6 = {.sin6_family = AF_INET6, .sin6_port = in.sin_port};

    if (inet_pton(AF_INET, host, &in.sin_addr) == 1)
        memcpy(&address, &in, sizeof in);
    else if (inet_pton(AF_INET6, host, &in6.sin6_addr) == 1)
        memcpy(&address, &in6, sizeof in6);
    else
        abort();
    return address;
}

struct sockaddr *at(const char *host, int port)
{
    static _Thread_local struct sockaddr_storage addresses[8];
    static _Thread_local size_t next;
    struct sockaddr_storage *address = &addresses[next++ % COUNT(addresses)];
    *address = stored(host, port);
    return (struct sockaddr *)address;
}

socklen_t size_of(const void *address)
{
    sa_family_t family;
    memcpy(&family, address, sizeof family);
    return family == AF_INET ? sizeof(struct sockaddr_in) : sizeof(struct sockaddr_in6);
}

int pack_addresses(void *packed, const char *hosts, int port)
{
    char words[256];
    char *end = packed;
    int count = 0;

    snprintf(words, sizeof words, "%s", hosts);
    for (char *rest = words; rest; count++) {
        struct sockaddr *address = at(strsep(&rest, " "), port);
        end = mempcpy(end, address, size_of(address));
    }
    return count;
}

int open4(int style)
{
    return MUST(socket(AF_INET, style, IPPROTO_SCTP));
}

int open6(int style)
{
    return MUST(socket(AF_INET6, style, IPPROTO_SCTP));
}

int bind_to(int fd, const char *host, int port)
{
    struct sockaddr *address = at(host, port);
    return bind(fd, address, size_of(address));
}

int bindx(int fd, const char *hosts, int port, int flags)
{
    struct sockaddr packed[16];
    return sctp_bindx(fd, packed, pack_addresses(packed, hosts, port), flags);
}

int connect_to(int fd, const char *host, int port)
{
    struct sockaddr *address = at(host, port);
    return connect(fd, address, size_of(address));
}

int connectx(int fd, const char *hosts, int port, sctp_assoc_t *id)
{
    struct sockaddr packed[16];
    return sctp_connectx(fd, packed, pack_addresses(packed, hosts, port), id);
}

int bound(int style, const char *host, int port)
{
    int fd = strchr(host, ':') ? open6(style) : open4(style);
    MUST(bind_to(fd, host, port));
    return fd;
}

int listening(int style, const char *host, int port)
{
    int fd = bound(style, host, port);
    MUST(listen(fd, 16));
    return fd;
}

int accept_next(int listener)
{
    wait_for(listener, POLLIN);
    return MUST(accept(listener, NULL, NULL));
}

void set_nonblocking(int fd, bool on)
{
    int flags = MUST(fcntl(fd, F_GETFL));
    MUST(fcntl(fd, F_SETFL, on ? flags | O_NONBLOCK : flags & ~O_NONBLOCK));
}

void wait_for(int fd, short events)
{
    struct pollfd ready = {.fd = fd, .events = events};
    UNTIL(poll(&ready, 1, PATIENCE_MS) == 1);
}

void abort_socket(int fd)
{
    MUST(set_linger(fd, 1, 0));
    MUST(close(fd));
}

struct pair pair_at(int style, const char *local, const char *remote)
{
    struct pair pair = {.style = style, .host = remote};
    pair.server = pair.listener = bound(style, local, SERVER);
    pair.client = bound(style, local, CLIENT);
    make_prompt(pair.listener);
    make_prompt(pair.client);
    return pair;
}

struct pair unjoined(int style)
{
    return pair_at(style, LOOPBACK, LOOPBACK);
}

void join(struct pair *pair)
{
    MUST(listen(pair->listener, 16));
    MUST(connect_to(pair->client, pair->host, SERVER));
    if (pair->style == ONE_TO_ONE) {
        pair->server = accept_next(pair->listener);
        return;
    }
    UNTIL(association_count(pair->server) > 0);
    pair->client_id = newest_association(pair->client);
    pair->server_id = newest_association(pair->server);
}

struct pair joined(int style)
{
    struct pair pair = unjoined(style);
    join(&pair);
    return pair;
}

int set_at(int fd, int level, int option, int value)
{
    return setsockopt(fd, level, option, &value, sizeof value);
}

int get_at(int fd, int level, int option)
{
    int value = 0;
    return getsockopt(fd, level, option, &value, &(socklen_t){sizeof value}) < 0 ? -1 : value;
}

int set_int(int fd, int option, int value)
{
    return set_at(fd, SOL_SCTP, option, value);
}

int get_int(int fd, int option)
{
    return get_at(fd, SOL_SCTP, option);
}

int set_value(int fd, int option, sctp_assoc_t id, unsigned value)
{
    return SET(fd, option, sctp_assoc_value, id, value);
}

long get_value(int fd, int option, sctp_assoc_t id)
{
    struct sctp_assoc_value value = {.assoc_id = id};
    return GET(fd, option, &value) < 0 ? -1 : (long)value.assoc_value;
}

int set_timeout(int fd, int option, long milliseconds)
{
    struct timeval time = {milliseconds / 1000, milliseconds % 1000 * 1000};
    return setsockopt(fd, SOL_SOCKET, option, &time, sizeof time);
}

int set_linger(int fd, int on, int seconds)
{
    struct linger linger = {on, seconds};
    return setsockopt(fd, SOL_SOCKET, SO_LINGER, &linger, sizeof linger);
}

void set_rto(int fd, unsigned milliseconds)
{
    MUST(SET(fd, SCTP_RTOINFO, sctp_rtoinfo, 0, milliseconds, milliseconds, milliseconds));
}

void subscribe(int fd, int type)
{
    MUST(SET(fd, SCTP_EVENT, sctp_event, SCTP_ALL_ASSOC, (uint16_t)type, 1));
}

void want_old_info(int fd, bool on)
{
    MUST(setsockopt(fd, SOL_SCTP, SCTP_EVENTS, &on, 1));
}

int association_count(int fd)
{
    return get_int(fd, SCTP_GET_ASSOC_NUMBER);
}

sctp_assoc_t newest_association(int fd)
{
    sctp_assoc_t list[32] = {0}; /* a count, then the ids */
    MUST(GET(fd, SCTP_GET_ASSOC_ID_LIST, &list));
    return list[list[0]];
}

struct sctp_status status_of(int fd, sctp_assoc_t id)
{
    struct sctp_status status = {.sstat_assoc_id = id};
    MUST(GET(fd, SCTP_STATUS, &status));
    return status;
}

struct sctp_paddrinfo path_of(int fd, const char *host, int port)
{
    struct sctp_paddrinfo path = {.spinfo_address = stored(host, port)};
    MUST(GET(fd, SCTP_GET_PEER_ADDR_INFO, &path));
    return path;
}

void wait_acknowledged(int fd, sctp_assoc_t id)
{
    settle();
    UNTIL(status_of(fd, id).sstat_unackdata == 0);
}

void add_control(struct control *control, int type, const void *data, size_t size)
{
    struct cmsghdr header = {CMSG_LEN(size), IPPROTO_SCTP, type};
    memcpy(control->bytes + control->size, &header, sizeof header);
    memcpy(control->bytes + control->size + CMSG_LEN(0), data, size);
    control->size += CMSG_SPACE(size);
}

static ssize_t send_parts(int fd, struct sockaddr *to, struct iovec data, struct control *control,
                          int flags)
{
    struct msghdr header = {to, to ? size_of(to) : 0, &data, 1, control->bytes, control->size, 0};
    control->size = 0;
    return sendmsg(fd, &header, flags);
}

ssize_t send_control(int fd, struct sockaddr *to, const char *text, struct control *control)
{
    return send_parts(fd, to, (struct iovec){(void *)text, strlen(text)}, control, 0);
}

ssize_t send_message(int fd, struct message message)
{
    struct control control = {0};
    struct iovec data = {pattern, message.size};
    if (message.text)
        data = (struct iovec){(void *)message.text, strlen(message.text)};
    ADD_CONTROL(&control, SCTP_SNDRCV, sctp_sndrcvinfo, .sinfo_stream = message.stream,
                .sinfo_flags = message.flags, .sinfo_ppid = message.ppid,
                .sinfo_context = message.context, .sinfo_timetolive = message.ttl,
                .sinfo_assoc_id = message.id);
    return send_parts(fd, message.to, data, &control, message.call_flags);
}

ssize_t send_text(int fd, const char *text)
{
    return send(fd, text, strlen(text), 0);
}

long fill(int fd)
{
    long total = 0;
    for (int refusals = 0; refusals < 3;) {
        if (send(fd, pattern, 1000, MSG_DONTWAIT) == 1000) {
            total += 1000;
            refusals = 0;
            continue;
        }
        MUST(errno == EAGAIN ? 0 : -1);
        refusals++;
        settle();
    }
    return total;
}

long drain(int fd, long size)
{
    long total = 0;
    while (total < size) {
        wait_for(fd, POLLIN);
        ssize_t got = recv(fd, scratch, sizeof scratch, 0);
        if (got <= 0)
            break;
        total += got;
    }
    return total;
}
