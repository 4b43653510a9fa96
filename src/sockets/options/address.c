/* Options behind libsctp's calls (RFC 6458 section 9), and those on local addresses. */
#include "option.h"

#include <ifaddrs.h>

static struct bytes bytes_of(const struct use *use)
{
    return (struct bytes){use->value, use->size};
}

static int set_bindx_add(struct use *use)
{
    return bind_add(use->call, bytes_of(use));
}

static int set_bindx_remove(struct use *use)
{
    return bind_remove(use->call, bytes_of(use));
}

static int set_connectx_old(struct use *use)
{
    sctp_assoc_t id;
    return connect_to(use->call, bytes_of(use), &id);
}

static int set_connectx(struct use *use)
{
    sctp_assoc_t id = 0;
    int error = connect_to(use->call, bytes_of(use), &id);
    return error ? error : id;
}

/* The preloaded library sends the addresses in place of the struct that points to them. */
static int get_connectx(struct use *use)
{
    use->size = sizeof(sctp_assoc_t);
    return connect_to(use->call, use->call->request->data, use->value);
}

/* The preloaded library fills in the descriptor, and applies the flags. */
static int get_peel_off(struct use *use)
{
    if (use->sock->style != ONE_TO_MANY)
        return -EINVAL;
    return sock_branch(use->call, use->assoc, PEELED_OFF);
}

/* ---- Address lists ---- */

static int list_addresses(struct use *use, const plait_address *addresses, size_t count,
                          uint16_t port)
{
    struct sctp_getaddrs *list = use->value;
    size_t used = sizeof *list;
    for (size_t i = 0; i < count; i++) {
        uint8_t name[MAX_REPLY_NAME];
        plait_address address = addresses[i];
        address.port = port;
        size_t size = address_write(use->sock, &address, name);
        if (used + size > use->size)
            return -ENOMEM;
        memcpy((char *)use->value + used, name, size);
        used += size;
    }
    list->addr_num = (uint32_t)count;
    use->size = used;
    return 0;
}

static int get_peer_addresses(struct use *use)
{
    plait_address addresses[MAX_ADDRESSES];
    size_t count = MAX_ADDRESSES;
    if (plait_get_peer_addresses(use->assoc->endpoint, use->assoc->handle, addresses, &count))
        count = 0;
    return list_addresses(use, addresses, MIN(count, MAX_ADDRESSES), use->assoc->primary.port);
}

static int list_host_addresses(struct use *use)
{
    struct ifaddrs *all;
    if (getifaddrs(&all))
        return -errno;
    size_t room = 1, count = 0;
    for (struct ifaddrs *entry = all; entry; entry = entry->ifa_next)
        room++;
    plait_address *addresses = calloc(room, sizeof *addresses);
    for (struct ifaddrs *entry = all; entry && addresses; entry = entry->ifa_next) {
        const struct sockaddr *name = entry->ifa_addr;
        if (!name || (name->sa_family != AF_INET && name->sa_family != AF_INET6))
            continue;
        size_t size =
            name->sa_family == AF_INET ? sizeof(struct sockaddr_in) : sizeof(struct sockaddr_in6);
        if (address_read_for(use->sock, (struct bytes){(const uint8_t *)name, size},
                             &addresses[count]))
            count++;
    }
    int result =
        addresses ? list_addresses(use, addresses, count, use->sock->port->number) : -ENOMEM;
    free(addresses);
    freeifaddrs(all);
    return result;
}

static int get_local_addresses(struct use *use)
{
    const struct sock *sock = use->sock;
    use->uncounted = sizeof(struct sctp_getaddrs); /* unlike the peer's list */
    if (((struct sctp_getaddrs *)use->value)->assoc_id == 0)
        return bound_to_any(sock)
                   ? list_host_addresses(use)
                   : list_addresses(use, sock->bound, sock->bound_count, sock->name.port);
    if (!use->assoc)
        return -EINVAL;
    plait_address addresses[MAX_ADDRESSES];
    size_t count = MAX_ADDRESSES;
    if (plait_get_local_addresses(use->assoc->endpoint, use->assoc->handle, addresses, &count))
        count = 0;
    return list_addresses(use, addresses, MIN(count, MAX_ADDRESSES), sock->port->number);
}

/* ---- Address reconfiguration (RFC 5061) ---- */

static int offers_asconf(const struct sock *sock)
{
    return sock->offer.extensions & PLAIT_EXT_ASCONF ? 0 : -EPERM;
}

static int set_peer_primary(struct use *use)
{
    const struct assoc *assoc = use->assoc;
    plait_status status = assoc_status(assoc);
    struct bytes name = {(uint8_t *)use->value + offsetof(struct sctp_setpeerprim, sspp_addr),
                         MAX_NAME};
    plait_address address;
    if (!assoc->up || !(status.extensions & PLAIT_EXT_ASCONF))
        return -EPERM;
    if (status.state != PLAIT_STATE_ESTABLISHED)
        return -ENOTCONN;
    if (!address_read(name, &address))
        return -EINVAL;
    if (!address_is_unicast(&address) || address.port != use->sock->port->number)
        return -EADDRNOTAVAIL;
    return errno_of(plait_set_peer_primary(assoc->endpoint, assoc->handle, &address));
}

static int get_auto_asconf(struct use *use)
{
    *(int *)use->value = use->sock->options.auto_asconf && bound_to_any(use->sock);
    return 0;
}

static int set_auto_asconf(struct use *use)
{
    bool wanted = *(int *)use->value;
    if (wanted && !bound_to_any(use->sock))
        return -EINVAL;
    use->sock->options.auto_asconf = wanted;
    return 0;
}

/* EFAULT is what Linux gives. */
static int may_reuse_port(const struct sock *sock)
{
    return sock->style != ONE_TO_ONE ? -EOPNOTSUPP : sock->port ? -EFAULT : 0;
}

const struct option address_options[] = {
    {SCTP_SOCKOPT_BINDX_ADD, 1, SCOPE_SOCKET, NULL, set_bindx_add, LONGER_TOO},
    {SCTP_SOCKOPT_BINDX_REM, 1, SCOPE_SOCKET, NULL, set_bindx_remove, LONGER_TOO},
    {SCTP_SOCKOPT_CONNECTX_OLD, 1, SCOPE_SOCKET, NULL, set_connectx_old, LONGER_TOO | ACTS},
    {SCTP_SOCKOPT_CONNECTX, 1, SCOPE_SOCKET, NULL, set_connectx, LONGER_TOO | ACTS},
    {SCTP_SOCKOPT_CONNECTX3, sizeof(struct sctp_getaddrs_old), SCOPE_SOCKET, get_connectx},
    {SCTP_SOCKOPT_PEELOFF, sizeof(sctp_peeloff_arg_t), SCOPE_ASSOC, get_peel_off},
    {SCTP_SOCKOPT_PEELOFF_FLAGS, sizeof(sctp_peeloff_flags_arg_t), SCOPE_ASSOC, get_peel_off},
    {SCTP_GET_PEER_ADDRS, sizeof(struct sctp_getaddrs), SCOPE_ASSOC, get_peer_addresses, NULL,
     RESIZES},
    {SCTP_GET_LOCAL_ADDRS, sizeof(struct sctp_getaddrs), SCOPE_FUTURE, get_local_addresses, NULL,
     RESIZES},
    {SCTP_SET_PEER_PRIMARY_ADDR, sizeof(struct sctp_setpeerprim), SCOPE_ASSOC, NULL,
     set_peer_primary, ACTS, .allowed = offers_asconf},
    {SCTP_AUTO_ASCONF, sizeof(int), SCOPE_SOCKET, get_auto_asconf, set_auto_asconf, LONGER_TOO},
    {SCTP_REUSE_PORT, sizeof(int), SCOPE_SOCKET, get_flag, set_flag, LONGER_TOO,
     .allowed = may_reuse_port, .flag_at = offsetof(struct sock_options, sctp_reuse_port)},
    {0},
};
