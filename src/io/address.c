#include "address.h"

#include <string.h>

enum { MAPPED_OFFSET = 12 };

socklen_t pl_ip_to_sockaddr(const plait_address *address, int domain, pl_sockaddr *out)
{
    if (domain == AF_INET && address->family == PLAIT_FAMILY_IPV4) {
        out->v4 = (struct sockaddr_in){.sin_family = AF_INET, .sin_port = htons(address->udp_port)};
        memcpy(&out->v4.sin_addr, address->ip, 4);
        return sizeof out->v4;
    }
    out->v6 = (struct sockaddr_in6){.sin6_family = AF_INET6, .sin6_port = htons(address->udp_port)};
    uint8_t *ip = out->v6.sin6_addr.s6_addr;
    if (address->family == PLAIT_FAMILY_IPV4) {
        ip[MAPPED_OFFSET - 2] = ip[MAPPED_OFFSET - 1] = 0xff;
        memcpy(ip + MAPPED_OFFSET, address->ip, 4);
    } else {
        memcpy(ip, address->ip, 16);
        out->v6.sin6_scope_id = address->scope_id;
    }
    return sizeof out->v6;
}

void pl_ip_set_v4(plait_address *address, const struct in_addr *ip)
{
    *address = (plait_address){.family = PLAIT_FAMILY_IPV4};
    memcpy(address->ip, ip, 4);
}

void pl_ip_set_v6(plait_address *address, const struct in6_addr *ip, uint32_t interface)
{
    if (IN6_IS_ADDR_V4MAPPED(ip)) {
        *address = (plait_address){.family = PLAIT_FAMILY_IPV4};
        memcpy(address->ip, ip->s6_addr + MAPPED_OFFSET, 4);
        return;
    }
    *address = (plait_address){.family = PLAIT_FAMILY_IPV6};
    memcpy(address->ip, ip, 16);
    if (pl_ip_is_link_local(address))
        address->scope_id = interface;
}

void pl_ip_from_sockaddr(const pl_sockaddr *in, plait_address *address)
{
    if (in->any.sa_family == AF_INET) {
        pl_ip_set_v4(address, &in->v4.sin_addr);
        address->udp_port = ntohs(in->v4.sin_port);
    } else {
        pl_ip_set_v6(address, &in->v6.sin6_addr, in->v6.sin6_scope_id);
        address->udp_port = ntohs(in->v6.sin6_port);
    }
}

bool pl_ip_is_wildcard(const plait_address *address)
{
    static const uint8_t zero[16];
    return address->family == PLAIT_FAMILY_NONE ||
           memcmp(address->ip, zero, address->family == PLAIT_FAMILY_IPV4 ? 4 : 16) == 0;
}

bool pl_ip_is_loopback(const plait_address *address)
{
    if (address->family == PLAIT_FAMILY_IPV4)
        return address->ip[0] == 127;
    return address->family == PLAIT_FAMILY_IPV6 && memcmp(address->ip, &in6addr_loopback, 16) == 0;
}

bool pl_ip_is_link_local(const plait_address *address)
{
    return address->family == PLAIT_FAMILY_IPV6 && address->ip[0] == 0xfe &&
           (address->ip[1] & 0xc0) == 0x80;
}

bool pl_ip_is_group(const plait_address *address)
{
    static const uint8_t broadcast[4] = {255, 255, 255, 255};
    if (address->family == PLAIT_FAMILY_IPV4)
        return (address->ip[0] & 0xf0) == 0xe0 || memcmp(address->ip, broadcast, 4) == 0;
    return address->ip[0] == 0xff;
}

size_t pl_ip_find(const plait_address *list, size_t count, const plait_address *address)
{
    size_t i = 0;
    while (i < count && !plait_address_equal(&list[i], address))
        i++;
    return i;
}

bool pl_ip_overlap(const plait_address *a, const plait_address *b)
{
    if (a->family == PLAIT_FAMILY_NONE || b->family == PLAIT_FAMILY_NONE)
        return true;
    return a->family == b->family &&
           (pl_ip_is_wildcard(a) || pl_ip_is_wildcard(b) || plait_address_equal(a, b));
}
