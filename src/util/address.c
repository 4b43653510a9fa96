#include "util/address.h"

static const uint8_t zeros[16];

bool plait_address_equal(const plait_address *a, const plait_address *b)
{
    return a && b && address_equal(a, b);
}

bool pl_address_is_wildcard(const plait_address *address)
{
    return address_is_ip(address) &&
           address_equal(address, &(plait_address){.family = address->family});
}

bool pl_address_is_unicast(const plait_address *address)
{
    static const uint8_t broadcast[4] = {255, 255, 255, 255};
    if (address->family == PLAIT_FAMILY_IPV4)
        return (address->ip[0] & 0xF0) != 0xE0 && memcmp(address->ip, broadcast, 4) != 0;
    return address->family != PLAIT_FAMILY_IPV6 || address->ip[0] != 0xFF;
}

static bool is_v4_mapped(const plait_address *address)
{
    return address->family == PLAIT_FAMILY_IPV6 && !memcmp(address->ip, zeros, 10) &&
           address->ip[10] == 0xFF && address->ip[11] == 0xFF;
}

bool pl_address_is_host(const plait_address *address)
{
    return address_is_ip(address) && pl_address_is_unicast(address) &&
           !pl_address_is_wildcard(address) && !is_v4_mapped(address);
}

static bool is_loopback(const plait_address *address)
{
    if (address->family == PLAIT_FAMILY_IPV4)
        return address->ip[0] == 127;
    return !memcmp(address->ip, zeros, 15) && address->ip[15] == 1;
}

static bool is_link_local(const plait_address *address)
{
    return address->family == PLAIT_FAMILY_IPV6 && address->ip[0] == 0xFE &&
           (address->ip[1] & 0xC0) == 0x80;
}

/* 0 for a global address; a narrower scope has a higher value. */
static unsigned scope_of(const plait_address *address)
{
    unsigned top = (unsigned)address->ip[0] << 8 | address->ip[1];
    if (is_loopback(address))
        return PLAIT_SCOPE_LOOPBACK;
    if (is_link_local(address))
        return PLAIT_SCOPE_LINK;
    if (address->family == PLAIT_FAMILY_IPV6)
        return top >> 6 == 0xFEC0 >> 6 ? PLAIT_SCOPE_PRIVATE : 0;
    if (top == 0xA9FE)
        return PLAIT_SCOPE_LINK;
    bool is_private =
        top >> 8 == 10 || (top & 0xFFF0) == 0xAC10 || top == 0xC0A8 || (top & 0xFFFE) == 0xC612;
    return is_private ? PLAIT_SCOPE_PRIVATE : 0;
}

bool pl_address_in_scopes(const plait_address *address, const plait_address *other, unsigned scopes)
{
    return address_is_ip(other) && pl_address_is_host(address) && !is_link_local(address) &&
           (scope_of(address) & scopes) <= scope_of(other);
}

bool pl_address_in_scope(const plait_address *address, const plait_address *other)
{
    return pl_address_in_scopes(address, other, PLAIT_SCOPE_LOOPBACK);
}

unsigned pl_address_affinity(const plait_address *source, const plait_address *destination)
{
    if (source->family != destination->family)
        return 0;
    unsigned shared = 1;
    for (size_t i = 0; i < address_size(source); i++, shared += 8) {
        unsigned difference = source->ip[i] ^ destination->ip[i];
        if (difference)
            return shared + (unsigned)__builtin_clz(difference) - 24;
    }
    return shared;
}

size_t pl_address_index(const plait_address *array, size_t count, const plait_address *address)
{
    size_t index = 0;
    while (index < count && !address_equal(&array[index], address))
        index++;
    return index;
}
