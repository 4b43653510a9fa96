/* Options of the socket, IPv4 and IPv6 levels.
 *
 * The host's kernel knows their sizes, limits and rounding, and those are the same for each
 * protocol. So a value is tried on a spare socket, and what that then reports takes effect. A sock
 * keeps only the list of what was set, to bring a spare socket to the same state. */
#include "option.h"

#include <linux/capability.h>
#include <sys/time.h>
#include <unistd.h>

enum { MAX_VALUE = 64, MAX_PLAIN_PRIORITY = 6 };

struct host_option {
    struct host_option *next;
    int level, name;
    socklen_t size;
    uint8_t value[MAX_VALUE];
};

/* None of these holds a pointer or a descriptor, which would mean something else in the runner. */
static const struct known {
    int level, name;
    bool privileged;
} known_options[] = {
    {SOL_SOCKET, SO_BINDTODEVICE},
    {SOL_SOCKET, SO_BINDTOIFINDEX},
    {SOL_SOCKET, SO_BROADCAST},
    {SOL_SOCKET, SO_BUSY_POLL},
    {SOL_SOCKET, SO_DEBUG},
    {SOL_SOCKET, SO_DONTROUTE},
    {SOL_SOCKET, SO_INCOMING_CPU},
    {SOL_SOCKET, SO_KEEPALIVE},
    {SOL_SOCKET, SO_LINGER},
    {SOL_SOCKET, SO_MARK, true},
    {SOL_SOCKET, SO_NO_CHECK},
    {SOL_SOCKET, SO_OOBINLINE},
    {SOL_SOCKET, SO_PRIORITY},
    {SOL_SOCKET, SO_RCVBUF},
    {SOL_SOCKET, SO_RCVBUFFORCE, true},
    {SOL_SOCKET, SO_RCVLOWAT},
    {SOL_SOCKET, SO_RCVTIMEO},
    {SOL_SOCKET, SO_REUSEADDR},
    {SOL_SOCKET, SO_REUSEPORT},
    {SOL_SOCKET, SO_RXQ_OVFL},
    {SOL_SOCKET, SO_SNDBUF},
    {SOL_SOCKET, SO_SNDBUFFORCE, true},
    {SOL_SOCKET, SO_SNDLOWAT},
    {SOL_SOCKET, SO_SNDTIMEO},
    {SOL_SOCKET, SO_TIMESTAMP},
    {SOL_SOCKET, SO_TIMESTAMPNS},
    {IPPROTO_IP, IP_BIND_ADDRESS_NO_PORT},
    {IPPROTO_IP, IP_FREEBIND},
    {IPPROTO_IP, IP_MINTTL},
    {IPPROTO_IP, IP_MTU_DISCOVER},
    {IPPROTO_IP, IP_OPTIONS},
    {IPPROTO_IP, IP_PKTINFO},
    {IPPROTO_IP, IP_RECVERR},
    {IPPROTO_IP, IP_RECVTOS},
    {IPPROTO_IP, IP_RECVTTL},
    {IPPROTO_IP, IP_TOS},
    {IPPROTO_IP, IP_TRANSPARENT, true},
    {IPPROTO_IP, IP_TTL},
    {IPPROTO_IPV6, IPV6_ADDR_PREFERENCES},
    {IPPROTO_IPV6, IPV6_AUTOFLOWLABEL},
    {IPPROTO_IPV6, IPV6_FREEBIND},
    {IPPROTO_IPV6, IPV6_MINHOPCOUNT},
    {IPPROTO_IPV6, IPV6_MTU_DISCOVER},
    {IPPROTO_IPV6, IPV6_RECVERR},
    {IPPROTO_IPV6, IPV6_RECVHOPLIMIT},
    {IPPROTO_IPV6, IPV6_RECVPKTINFO},
    {IPPROTO_IPV6, IPV6_RECVTCLASS},
    {IPPROTO_IPV6, IPV6_TCLASS},
    {IPPROTO_IPV6, IPV6_TRANSPARENT, true},
    {IPPROTO_IPV6, IPV6_UNICAST_HOPS},
    {IPPROTO_IPV6, IPV6_V6ONLY},
};

static const struct known *find_known(int level, int name)
{
    for (size_t i = 0; i < sizeof known_options / sizeof *known_options; i++)
        if (known_options[i].level == level && known_options[i].name == name)
            return &known_options[i];
    return NULL;
}

/* A UDP socket, because it starts with the same buffer sizes as an SCTP socket. */
static int open_spare(const struct sock *sock)
{
    int fd = socket(sock->family, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -ENOBUFS;
    for (const struct host_option *set = sock->host_options; set; set = set->next)
        setsockopt(fd, set->level, set->name, set->value, set->size);
    return fd;
}

static int read_int(int fd, int level, int name)
{
    int value = 0;
    getsockopt(fd, level, name, &value, &(socklen_t){sizeof value});
    return value;
}

static uint64_t read_timeout(int fd, int name)
{
    struct timeval time = {0};
    getsockopt(fd, SOL_SOCKET, name, &time, &(socklen_t){sizeof time});
    return (uint64_t)MIN(time.tv_sec, INT32_MAX) * 1000000 + (uint64_t)time.tv_usec;
}

static void take_socket_level(struct sock_options *options, int fd)
{
    options->send_buffer = (uint32_t)MIN(read_int(fd, SOL_SOCKET, SO_SNDBUF), MAX_DATA);
    options->receive_buffer = (uint32_t)MIN(read_int(fd, SOL_SOCKET, SO_RCVBUF), MAX_DATA);
    options->send_timeout_us = read_timeout(fd, SO_SNDTIMEO);
    options->receive_timeout_us = read_timeout(fd, SO_RCVTIMEO);
    options->reuse_address = read_int(fd, SOL_SOCKET, SO_REUSEADDR);
    options->reuse_port = read_int(fd, SOL_SOCKET, SO_REUSEPORT);
    options->timestamp = read_int(fd, SOL_SOCKET, SO_TIMESTAMPNS) ? SO_TIMESTAMPNS
                         : read_int(fd, SOL_SOCKET, SO_TIMESTAMP) ? SO_TIMESTAMP
                                                                  : 0;
    getsockopt(fd, SOL_SOCKET, SO_LINGER, &options->linger, &(socklen_t){sizeof options->linger});
}

static void take_ip_level(struct sock_options *options, int fd)
{
    /* Linux's SCTP heeds IP_TRANSPARENT only for IPv6 addresses. */
    options->free_bind[0] = read_int(fd, IPPROTO_IP, IP_FREEBIND);
    options->free_bind[1] = options->free_bind[0] || read_int(fd, IPPROTO_IP, IP_TRANSPARENT);
    options->hard_errors[0] = read_int(fd, IPPROTO_IP, IP_RECVERR);
    options->hard_errors[1] = read_int(fd, IPPROTO_IPV6, IPV6_RECVERR);
    options->v6_only = read_int(fd, IPPROTO_IPV6, IPV6_V6ONLY);
    options->tos[0] = (uint8_t)read_int(fd, IPPROTO_IP, IP_TOS);
    options->tos[1] = (uint8_t)read_int(fd, IPPROTO_IPV6, IPV6_TCLASS);
    options->hop_limit[0] = (uint8_t)read_int(fd, IPPROTO_IP, IP_TTL);
    options->hop_limit[1] = (uint8_t)read_int(fd, IPPROTO_IPV6, IPV6_UNICAST_HOPS);
}

/* IP_TOS sets the priority too, so any level can change these. */
static void take_steering(plait_io_steering *steering, int fd, const struct host_option *set)
{
    socklen_t size = sizeof steering->ip_options;
    steering->interface = (uint32_t)read_int(fd, SOL_SOCKET, SO_BINDTOIFINDEX);
    steering->mark = (uint32_t)read_int(fd, SOL_SOCKET, SO_MARK);
    steering->priority = (uint32_t)read_int(fd, SOL_SOCKET, SO_PRIORITY);
    steering->on_link = read_int(fd, SOL_SOCKET, SO_DONTROUTE);
    if (getsockopt(fd, IPPROTO_IP, IP_OPTIONS, steering->ip_options, &size) == 0)
        steering->ip_options_size = (uint8_t)size;
    if (set->level == IPPROTO_IPV6 && set->name == IPV6_ADDR_PREFERENCES)
        steering->source_preferences = (uint32_t)read_int(fd, set->level, set->name);
    if (set->level == IPPROTO_IPV6 && set->name == IPV6_AUTOFLOWLABEL)
        steering->flow_labels =
            read_int(fd, set->level, set->name) ? PLAIT_IO_LABELS_ON : PLAIT_IO_LABELS_OFF;
}

/* Appends it, in place of an earlier value. */
static int remember(struct sock *sock, const struct host_option *option)
{
    struct host_option *copy = malloc(sizeof *copy), **link = &sock->host_options;
    if (!copy)
        return -ENOMEM;
    for (struct host_option *old; (old = *link);) {
        if (old->level == option->level && old->name == option->name) {
            *link = old->next;
            free(old);
        } else {
            link = &old->next;
        }
    }
    *copy = *option;
    copy->next = NULL;
    *link = copy;
    return 0;
}

static int try_value(struct sock *sock, const struct host_option *option)
{
    int fd = open_spare(sock);
    if (fd < 0)
        return fd;
    int result = setsockopt(fd, option->level, option->name, option->value, option->size)
                     ? -errno
                     : remember(sock, option);
    if (result == 0) {
        (option->level == SOL_SOCKET ? take_socket_level : take_ip_level)(&sock->options, fd);
        take_steering(&sock->options.steering, fd, option);
    }
    close(fd);
    return result ? result : tune_steering(sock);
}

/* The runner may have privileges that the caller has given up. */
static bool is_permitted(pid_t caller, const struct known *known, const struct host_option *option)
{
    uint32_t value;
    memcpy(&value, option->value, sizeof value);
    bool high =
        option->level == SOL_SOCKET && option->name == SO_PRIORITY && value > MAX_PLAIN_PRIORITY;
    return !(known->privileged || high) || process_has_capability(caller, CAP_NET_ADMIN);
}

int host_option_set(struct sock_call *call)
{
    const struct request *request = call->request;
    struct sock *sock = call->sock;
    struct host_option option = {.level = request->header.args[0],
                                 .name = request->header.args[1],
                                 .size = (socklen_t)MIN(request->data.size, MAX_VALUE)};
    const struct known *known = find_known(option.level, option.name);
    if (option.level == SOL_SOCKET && option.name != SO_BINDTODEVICE &&
        request->header.length < sizeof(int))
        return -EINVAL;
    if (!known)
        return -ENOPROTOOPT;
    if (request->data.size < MIN(request->header.length, sizeof(int)))
        return -EFAULT;
    memcpy(option.value, request->data.data, option.size);
    if (!is_permitted(call->caller, known, &option))
        return -EPERM;
    if (option.level == IPPROTO_IPV6 && option.name == IPV6_V6ONLY && sock->family == AF_INET6 &&
        sock->port)
        return -EINVAL;
    int result = try_value(sock, &option);
    tune_all(sock);
    update_listening(sock);
    sock_touch(sock, WAKE_WRITE);
    return result;
}

/* The options that the spare socket would answer for itself. */
static bool get_own(struct sock *sock, int name, int *value)
{
    switch (name) {
    case SO_TYPE:
        *value = sock->style == ONE_TO_ONE ? SOCK_STREAM : SOCK_SEQPACKET;
        return true;
    case SO_PROTOCOL:
        *value = IPPROTO_SCTP;
        return true;
    case SO_DOMAIN:
        *value = sock->family;
        return true;
    case SO_ACCEPTCONN:
        *value = sock->state == SOCK_LISTENING;
        return true;
    case SO_ERROR:
        *value = sock->error ? sock->error : sock->soft_error;
        *(sock->error ? &sock->error : &sock->soft_error) = 0;
        return true;
    default:
        return false;
    }
}

static int get_from_spare(const struct sock *sock, int level, int name, void *value,
                          socklen_t *size)
{
    if (!find_known(level, name))
        return level == SOL_SOCKET || level == IPPROTO_IP || sock->family == AF_INET6 ? -ENOPROTOOPT
                                                                                      : -EOPNOTSUPP;
    int fd = open_spare(sock);
    if (fd < 0)
        return fd;
    int result = getsockopt(fd, level, name, value, size) ? -errno : 0;
    close(fd);
    return result;
}

int host_option_get(struct sock_call *call)
{
    const struct request_header *header = &call->request->header;
    int *value = calloc(1, MAX_VALUE), result = 0;
    if (!value)
        return -ENOMEM;
    call->data = call->garbage = value;
    socklen_t size = MIN(header->length, MAX_VALUE);
    if (header->args[0] == SOL_SOCKET && get_own(call->sock, header->args[1], value))
        size = MIN(size, sizeof *value);
    else
        result = get_from_spare(call->sock, header->args[0], header->args[1], value, &size);
    if (result == 0)
        call->reply.length = call->reply.data_size = MIN(size, header->length);
    return result;
}

static bool is_inherited(const struct host_option *set)
{
    if (set->level == SOL_SOCKET)
        return set->name != SO_MARK && set->name != SO_PRIORITY;
    return set->level != IPPROTO_IP || set->name != IP_RECVERR;
}

int host_options_inherit(struct sock *to, const struct sock *from)
{
    int error = 0;
    to->options.steering.mark = to->options.steering.priority = 0;
    to->options.hard_errors[0] = false;
    for (const struct host_option *set = from->host_options; set && !error; set = set->next)
        if (is_inherited(set))
            error = remember(to, set);
    return error;
}

void host_options_clear(struct sock *sock)
{
    for (struct host_option *set; (set = sock->host_options); free(set))
        sock->host_options = set->next;
}
