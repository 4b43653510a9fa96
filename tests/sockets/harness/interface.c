/* Network set-up by ioctl: starting `ip` for each case would be slow in the guest. */
#include "wire.h"

#include <net/if.h>
#include <net/route.h>

#include <linux/ipv6.h>

static void configure(int family, unsigned long request, void *argument)
{
    int fd = MUST(socket(family, SOCK_DGRAM, 0));
    MUST(ioctl(fd, request, argument));
    close(fd);
}

static void configure_named(const char *name, unsigned long request, struct ifreq value)
{
    snprintf(value.ifr_name, sizeof value.ifr_name, "%s", name);
    configure(AF_INET, request, &value);
}

void interface_up(const char *name, int mtu)
{
    configure_named(name, SIOCSIFMTU, (struct ifreq){.ifr_mtu = mtu});
    configure_named(name, SIOCSIFFLAGS, (struct ifreq){.ifr_flags = IFF_UP});
}

void interface_down(const char *name)
{
    configure_named(name, SIOCSIFFLAGS, (struct ifreq){.ifr_flags = 0});
}

void interface_add4(const char *label, const char *host)
{
    configure_named(label, SIOCSIFADDR, (struct ifreq){.ifr_addr = *at(host, 0)});
    configure_named(label, SIOCSIFNETMASK, (struct ifreq){.ifr_addr = *at("255.255.255.0", 0)});
}

void interface_add6(const char *name, const char *host)
{
    struct in6_ifreq request = {.ifr6_prefixlen = 64, .ifr6_ifindex = (int)if_nametoindex(name)};
    inet_pton(AF_INET6, host, &request.ifr6_addr);
    configure(AF_INET6, SIOCSIFADDR, &request);

    int probe = MUST(socket(AF_INET6, SOCK_DGRAM, 0));
    UNTIL(bind_to(probe, host, 0) == 0); /* a new address is tentative for a moment */
    close(probe);
}

void interface_route(const char *network, const char *gateway)
{
    struct rtentry route = {.rt_dst = *at(network, 0),
                            .rt_gateway = *at(gateway, 0),
                            .rt_genmask = *at("255.255.255.0", 0),
                            .rt_flags = RTF_UP | RTF_GATEWAY};
    configure(AF_INET, SIOCADDRT, &route);
}
