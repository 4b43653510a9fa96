/* The passive side: ports, local addresses, listen() and accept(). */
#include "sockets.h"

#include <linux/capability.h>
#include <sys/random.h>

/* Visits the socks that are bound to a port number, and a few others. */
#define EACH_NEAR_PORT(sock, stack, number)                                                        \
    LIST_FOREACH (sock, &(stack)->bound[(number) % PORT_BUCKETS], port_link)

bool bound_to_any(const struct sock *sock)
{
    return sock->bound_count == 1 && address_is_any(&sock->bound[0]);
}

/* Whether a packet for `b` could be meant for `a`, which `sock` binds. */
static bool covers(const struct sock *sock, const plait_address *a, const plait_address *b)
{
    if (!address_is_any(a))
        return plait_address_equal(a, b) && a->scope_id == b->scope_id;
    return a->family == b->family || (sock->family == AF_INET6 && !sock->options.v6_only);
}

static bool overlaps(const struct sock *holder, const struct sock *sock,
                     const plait_address *address)
{
    for (size_t i = 0; i < holder->bound_count; i++)
        if (covers(holder, &holder->bound[i], address) || covers(sock, address, &holder->bound[i]))
            return true;
    return false;
}

static bool reuses(const struct sock *sock)
{
    return sock->options.reuse_address || sock->options.sctp_reuse_port;
}

static bool may_share(const struct sock *sock, const struct sock *holder)
{
    return (reuses(sock) && reuses(holder) && holder->state != SOCK_LISTENING) ||
           (sock->options.reuse_port && holder->options.reuse_port);
}

static uint8_t reuse_flags(const struct sock *sock, bool listens)
{
    return (reuses(sock) ? PLAIT_IO_REUSE_ADDRESS : 0) |
           (sock->options.reuse_port ? PLAIT_IO_REUSE_PORT : 0) |
           (listens ? PLAIT_IO_REUSE_LISTENING : 0);
}

static int show_reuse(const struct sock *sock, bool listens)
{
    return errno_of(
        plait_io_set_reuse(sock->port->io, sock->port->endpoint, reuse_flags(sock, listens)));
}

/* Between the sockets of this process. The driver checks against other processes. */
static bool in_use(const struct sock *sock, const plait_address *address)
{
    const struct sock *holder;
    EACH_NEAR_PORT (holder, sock->stack, address->port)
        if (holder != sock && holder->port->number == address->port && !may_share(sock, holder) &&
            overlaps(holder, sock, address))
            return true;
    return false;
}

static bool share_an_address(const struct sock *a, const struct sock *b)
{
    for (size_t i = 0; i < a->bound_count; i++)
        if (overlaps(b, a, &a->bound[i]))
            return true;
    return false;
}

bool port_sharer_has_peer(const struct sock *sock, const plait_address *peer)
{
    if (!reuses(sock) && !sock->options.reuse_port)
        return false;
    struct sock *other;
    EACH_NEAR_PORT (other, sock->stack, sock->port->number)
        if (other->port->number == sock->port->number && share_an_address(sock, other) &&
            assoc_by_peer(other, peer))
            return true;
    return false;
}

static bool may_be_foreign(const struct sock *sock, const plait_address *address)
{
    bool v6 = address->family == PLAIT_FAMILY_IPV6;
    return sock->options.free_bind[v6] ||
           host_sysctl(v6 ? "net/ipv6/ip_nonlocal_bind" : "net/ipv4/ip_nonlocal_bind", 0, 0);
}

static struct port *port_new(struct sock *owner, uint16_t number)
{
    struct stack *stack = owner->stack;
    void **awake = realloc(stack->awake, (stack->port_count + 1) * sizeof *awake);
    if (!awake)
        return NULL;
    stack->awake = awake;
    struct port *port = malloc(sizeof *port);
    if (!port)
        return NULL;
    *port = (struct port){.io = stack->io, .number = number, .owner = owner};
    TAILQ_INIT(&port->watched);
    return port;
}

void port_join(struct sock *sock, struct port *port)
{
    sock->port = port;
    port->users++;
    LIST_INSERT_HEAD(&sock->stack->bound[port->number % PORT_BUCKETS], sock, port_link);
}

void port_wake(const struct sock *sock)
{
    if (sock->port)
        plait_io_wake(sock->port->io, sock->port->endpoint);
}

static int port_open(struct sock *sock, const plait_address *address, uint8_t reuse)
{
    plait_address addresses[] = {*address, {.family = PLAIT_FAMILY_IPV4}};
    bool both = address->family == PLAIT_FAMILY_IPV6 && covers(sock, address, &addresses[1]);
    plait_config config = {
        .struct_size = sizeof config, .port = address->port, .memory_budget = UINT64_MAX / 2};
    plait_io_binding binding = {.struct_size = sizeof binding,
                                .addresses = addresses,
                                .count = both ? 2 : 1,
                                .shared = true,
                                .list_addresses = true,
                                .reuse = reuse,
                                .nonlocal = may_be_foreign(sock, address)};
    struct port *port = binding.context = port_new(sock, address->port);
    if (!port)
        return -ENOMEM;
    int error = errno_of(plait_io_open(sock->stack->io, &config, &binding, &port->endpoint));
    if (error) {
        free(port);
        return error;
    }
    sock->stack->port_count++;
    port_join(sock, port);
    sock->options.auto_asconf |= sock->stack->sysctl.default_auto_asconf != 0;
    tune_port(sock);
    tune_port_keys(sock);
    update_listening(sock);
    if (tune_steering(sock) == 0)
        return 0;
    port_release(sock);
    return -ENOBUFS;
}

bool port_number_taken(const struct stack *stack, uint16_t number)
{
    const struct sock *sock;
    EACH_NEAR_PORT (sock, stack, number)
        if (sock->port->number == number)
            return true;
    return false;
}

static int port_open_ephemeral(struct sock *sock, plait_address *address)
{
    uint32_t low = host_sysctl("net/ipv4/ip_local_port_range", 0, 32768);
    uint32_t count = host_sysctl("net/ipv4/ip_local_port_range", 1, 60999) - low + 1;
    uint16_t start = 0;
    if (getrandom(&start, sizeof start, 0) < 0)
        return -errno;
    int error = -EADDRINUSE;
    for (uint32_t i = 0; i < count && error == -EADDRINUSE; i++) {
        address->port = (uint16_t)(low + (start + i) % count);
        if (!port_number_taken(sock->stack, address->port))
            error = port_open(sock, address, 0);
    }
    return error;
}

void port_release(struct sock *sock)
{
    struct port *port = sock->port;
    free(sock->bound);
    sock->bound = NULL;
    sock->bound_count = 0;
    sock->port = NULL;
    if (!port)
        return;
    LIST_REMOVE(sock, port_link);
    if (port->owner == sock)
        port->owner = NULL;
    if (--port->users)
        return;
    sock->stack->port_count--;
    plait_io_close(sock->stack->io, port->endpoint);
    free(port);
}

static bool may_bind_port(const struct sock_call *call, uint16_t port)
{
    return port == 0 || port >= host_sysctl("net/ipv4/ip_unprivileged_port_start", 0, 1024) ||
           process_has_capability(call->caller, CAP_NET_BIND_SERVICE);
}

static int extend_port(struct sock *sock, const plait_address *address)
{
    struct port *port = sock->port;
    int error = errno_of(plait_io_claim(sock->stack->io, port->endpoint, address));
    if (!error && port->owner == sock)
        error = errno_of(plait_add_address(port->endpoint, PLAIT_ENDPOINT, address));
    return error;
}

static int bind_one(struct sock_call *call, plait_address address)
{
    struct sock *sock = call->sock;
    if ((!address_is_any(&address) && !address_is_unicast(&address)) ||
        (address_is_link_local(&address) && !address.scope_id))
        return -EADDRNOTAVAIL;
    if (sock->port && address.port && address.port != sock->port->number)
        return -EINVAL;
    if (sock->port)
        address.port = sock->port->number;
    if (!may_bind_port(call, address.port))
        return -EACCES;
    if (overlaps(sock, sock, &address))
        return -EINVAL;
    if (in_use(sock, &address))
        return -EADDRINUSE;
    plait_address *bound = realloc(sock->bound, (sock->bound_count + 1) * sizeof *bound);
    if (!bound)
        return -ENOMEM;
    sock->bound = bound;
    int error = sock->port     ? extend_port(sock, &address)
                : address.port ? port_open(sock, &address, reuse_flags(sock, false))
                               : port_open_ephemeral(sock, &address);
    if (!error)
        sock->name = sock->bound[sock->bound_count++] = address;
    return error;
}

static void unbind(struct sock *sock, size_t index)
{
    struct port *port = sock->port;
    plait_address address = sock->bound[index];
    memmove(&sock->bound[index], &sock->bound[index + 1],
            (--sock->bound_count - index) * sizeof address);
    if (port->owner == sock)
        plait_delete_address(port->endpoint, PLAIT_ENDPOINT, &address);
    /* An association keeps the address until its peer agrees, or for good without ASCONF. */
    if (port->users == 1 && sock->assoc_count == 0)
        plait_io_release(sock->stack->io, port->endpoint, &address);
}

int call_bind(struct sock_call *call)
{
    plait_address address;
    struct sockaddr name = {0};
    memcpy(&name, call->request->name.data, MIN(call->request->name.size, sizeof name));
    if (name.sa_family != AF_INET && name.sa_family != AF_INET6 && name.sa_family != AF_UNSPEC)
        return -EAFNOSUPPORT;
    if (call->sock->port || !address_read_for(call->sock, call->request->name, &address))
        return -EINVAL;
    return bind_one(call, address);
}

int bind_if_needed(struct sock_call *call)
{
    uint8_t family = call->sock->family == AF_INET ? PLAIT_FAMILY_IPV4 : PLAIT_FAMILY_IPV6;
    return call->sock->port || bind_one(call, (plait_address){.family = family}) == 0 ? 0 : -EAGAIN;
}

/* ---- sctp_bindx() (RFC 6458 section 9.1) ---- */

/* Returns how many there are. */
static int read_list(const struct sock *sock, struct bytes bytes, plait_address *list)
{
    int count = 0;
    while (bytes.size) {
        if (count == MAX_ADDRESSES)
            return -ENOMEM;
        size_t size = address_read_for(sock, bytes, &list[count++]);
        if (size == 0)
            return -EINVAL;
        bytes = (struct bytes){bytes.data + size, bytes.size - size};
    }
    return count ? count : -EINVAL;
}

typedef plait_error (*address_request)(plait_endpoint *, plait_assoc, const plait_address *);

/* The core refuses for an association that is not up or lacks ASCONF, and Linux skips those. */
static void tell_peers(struct sock_call *call, address_request request, const plait_address *list,
                       int count)
{
    struct assoc *assoc;
    if (!(call->sock->offer.extensions & PLAIT_EXT_ASCONF))
        return;
    TAILQ_FOREACH (assoc, &call->sock->assocs, link)
        for (int i = 0; i < count; i++)
            request(assoc->endpoint, assoc->handle, &list[i]);
}

int bind_add(struct sock_call *call, struct bytes addresses)
{
    struct sock *sock = call->sock;
    plait_address list[MAX_ADDRESSES];
    int count = read_list(sock, addresses, list), error = MIN(count, 0);
    size_t before = sock->bound_count;
    for (int i = 0; i < count && !error; i++)
        error = bind_one(call, list[i]);
    if (!error)
        tell_peers(call, plait_add_address, list, count);
    while (error && sock->bound_count > MAX(before, 1))
        unbind(sock, sock->bound_count - 1);
    return error;
}

/* Returns its index. */
static int find_bound(const struct sock *sock, const plait_address *address)
{
    if (!address_is_unicast(address))
        return -EADDRNOTAVAIL;
    if (address->port && address->port != sock->port->number)
        return -EINVAL;
    for (size_t i = 0; i < sock->bound_count; i++)
        if (plait_address_equal(&sock->bound[i], address))
            return (int)i;
    return -EINVAL;
}

int bind_remove(struct sock_call *call, struct bytes addresses)
{
    struct sock *sock = call->sock;
    plait_address list[MAX_ADDRESSES];
    int count = read_list(sock, addresses, list);
    for (int i = 0; i < count; i++) {
        int index = sock->bound_count <= (size_t)i + 1 ? -EBUSY : find_bound(sock, &list[i]);
        for (int j = 0; j < i && index >= 0; j++)
            if (plait_address_equal(&list[j], &list[i]))
                index = -EINVAL;
        if (index < 0)
            return index;
    }
    for (int i = 0; i < count; i++)
        unbind(sock, (size_t)find_bound(sock, &list[i]));
    tell_peers(call, plait_delete_address, list, count);
    return MIN(count, 0);
}

/* ---- Listening ---- */

void update_listening(struct sock *sock)
{
    bool full = sock->style == ONE_TO_ONE && sock->assoc_count > sock->backlog;
    if (!sock->port || sock->port->owner != sock)
        return;
    plait_listen(sock->port->endpoint, sock->state == SOCK_LISTENING && !full);
    show_reuse(sock, sock->state == SOCK_LISTENING);
}

static int check_sole_listener(const struct sock *sock)
{
    for (size_t i = 0; i < sock->bound_count; i++)
        if (in_use(sock, &sock->bound[i]))
            return -EADDRINUSE;
    return show_reuse(sock, true);
}

int call_listen(struct sock_call *call)
{
    struct sock *sock = call->sock;
    uint32_t backlog = (uint32_t)call->request->header.args[0];
    if (sock->accepted || (sock->state != SOCK_LISTENING && (sock->state != SOCK_IDLE || !backlog)))
        return -EINVAL;
    if (sock->state == SOCK_IDLE) {
        int error = sock->port ? check_sole_listener(sock) : bind_if_needed(call);
        if (error)
            return error;
    }
    /* A backlog of 0 stops listening (RFC 6458 section 3.1.3). */
    sock->state = backlog ? SOCK_LISTENING : SOCK_IDLE;
    sock->backlog = MIN(backlog, host_sysctl("net/core/somaxconn", 0, 4096));
    update_listening(sock);
    sock_touch(sock, WAKE_STATE);
    return 0;
}

int call_accept(struct sock_call *call)
{
    struct sock *sock = call->sock;
    if (sock->style != ONE_TO_ONE)
        return -EOPNOTSUPP;
    if (sock->state != SOCK_LISTENING)
        return -EINVAL;
    if (sock->assoc_count == 0)
        return call_blocks(call, 0)
                   ? call_wait(call, WAKE_STATE, STAGE_RETRY, sock->options.receive_timeout_us)
                   : -EAGAIN;
    int error = sock_branch(call, TAILQ_FIRST(&sock->assocs), ONE_TO_ONE);
    if (!error)
        call_set_name(call, call->made, &call->made->peer);
    return error;
}
