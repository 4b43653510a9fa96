/* Between the program's sockaddr and the core's plait_address. */
#include "sockets.h"

#include <net/if.h>

static const uint8_t mapped_prefix[12] = {[10] = 0xff, [11] = 0xff};

bool address_is_any(const plait_address *address)
{
    static const uint8_t zero[sizeof address->ip];
    return memcmp(address->ip, zero, sizeof zero) == 0;
}

bool address_is_link_local(const plait_address *address)
{
    return address->family == PLAIT_FAMILY_IPV6 && address->ip[0] == 0xfe &&
           (address->ip[1] & 0xc0) == 0x80;
}

bool address_is_unicast(const plait_address *address)
{
    if (address_is_any(address))
        return false;
    if (address->family == PLAIT_FAMILY_IPV6)
        return address->ip[0] != 0xff;
    return (address->ip[0] & 0xf0) != 0xe0 && memcmp(address->ip, "\xff\xff\xff\xff", 4) != 0;
}

static void read_v6(const struct sockaddr_in6 *name, plait_address *address)
{
    const uint8_t *ip = name->sin6_addr.s6_addr;
    size_t skip = memcmp(ip, mapped_prefix, sizeof mapped_prefix) == 0 ? sizeof mapped_prefix : 0;
    address->family = skip ? PLAIT_FAMILY_IPV4 : PLAIT_FAMILY_IPV6;
    memcpy(address->ip, ip + skip, sizeof address->ip - skip);
    address->scope_id = address_is_link_local(address) ? name->sin6_scope_id : 0;
}

size_t address_read(struct bytes bytes, plait_address *address)
{
    union {
        struct sockaddr_in v4;
        struct sockaddr_in6 v6;
    } name;
    if (bytes.size < sizeof name.v4)
        return 0;
    memcpy(&name, bytes.data, MIN(bytes.size, sizeof name));
    *address = (plait_address){.family = PLAIT_FAMILY_IPV4, .port = ntohs(name.v4.sin_port)};
    if (name.v4.sin_family == AF_INET) {
        memcpy(address->ip, &name.v4.sin_addr, sizeof name.v4.sin_addr);
        return sizeof name.v4;
    }
    if (name.v4.sin_family != AF_INET6 || bytes.size < sizeof name.v6)
        return 0;
    read_v6(&name.v6, address);
    return sizeof name.v6;
}

size_t address_read_for(const struct sock *sock, struct bytes bytes, plait_address *address)
{
    size_t size = address_read(bytes, address);
    if (size == 0 || (sock->family == AF_INET && size != sizeof(struct sockaddr_in)))
        return 0;
    return sock->options.v6_only && address->family == PLAIT_FAMILY_IPV4 ? 0 : size;
}

size_t address_read_peer(const struct sock *sock, struct bytes bytes, plait_address *address)
{
    char interface[IF_NAMESIZE];
    size_t size = address_read_for(sock, bytes, address);
    if (size == 0 || !address_is_unicast(address))
        return 0;
    if (address_is_link_local(address) && !if_indextoname(address->scope_id, interface))
        return 0;
    return size;
}

size_t address_write(const struct sock *sock, const plait_address *address, void *out)
{
    bool v4 = address->family == PLAIT_FAMILY_IPV4;
    if (sock->family == AF_INET || (v4 && !sock->options.map_v4)) {
        struct sockaddr_in name = {.sin_family = AF_INET, .sin_port = htons(address->port)};
        memcpy(&name.sin_addr, address->ip, sizeof name.sin_addr);
        memcpy(out, &name, sizeof name);
        return sizeof name;
    }
    struct sockaddr_in6 name = {.sin6_family = AF_INET6, .sin6_port = htons(address->port)};
    size_t skip = v4 ? sizeof mapped_prefix : 0;
    memcpy(name.sin6_addr.s6_addr, mapped_prefix, skip);
    memcpy(name.sin6_addr.s6_addr + skip, address->ip, sizeof address->ip - skip);
    name.sin6_scope_id = address_is_link_local(address) ? address->scope_id : 0;
    memcpy(out, &name, sizeof name);
    return sizeof name;
}
