#include "internal.h"

#include <arpa/inet.h>

plait_address sim_address(const char *ip, uint16_t port)
{
    plait_address address = {.port = port};
    if (inet_pton(AF_INET, ip, address.ip) == 1)
        address.family = PLAIT_FAMILY_IPV4;
    else if (inet_pton(AF_INET6, ip, address.ip) == 1)
        address.family = PLAIT_FAMILY_IPV6;
    else if (*ip)
        sim_fatal("not an IP address");
    return address;
}

bool sim_address_is(const plait_address *address, const char *ip)
{
    plait_address other = sim_address(ip, 0);
    return plait_address_equal(address, &other);
}

unsigned address_shared_bits(const plait_address *a, const plait_address *b)
{
    unsigned bits = 0;
    for (size_t i = 0; i < sizeof a->ip; i++) {
        unsigned differing = (unsigned)(a->ip[i] ^ b->ip[i]);
        if (differing)
            return bits + (unsigned)__builtin_clz(differing) - 24;
        bits += 8;
    }
    return bits;
}

void address_print(FILE *out, const plait_address *address)
{
    char text[INET6_ADDRSTRLEN] = "-";
    if (address->family != PLAIT_FAMILY_NONE)
        inet_ntop(address->family == PLAIT_FAMILY_IPV4 ? AF_INET : AF_INET6, address->ip, text,
                  sizeof text);
    (void)fputs(text, out);
    if (address->udp_port)
        (void)fprintf(out, "/%u", address->udp_port);
}

size_t sim_wire_size(const sim_packet *packet)
{
    const plait_address *to = &packet->destination;
    if (to->family == PLAIT_FAMILY_NONE)
        return packet->size;
    return packet->size + (to->family == PLAIT_FAMILY_IPV4 ? 20U : 40U) + (to->udp_port ? 8U : 0U);
}
