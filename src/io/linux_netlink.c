/* The host's addresses on Linux, from rtnetlink. Notifications only say that something changed; the
 * list is then read afresh, so a lost or reordered one does no harm. */
#define _GNU_SOURCE
#include "address.h"
#include "system.h"

#include <errno.h>
#include <net/if.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>

#include <linux/rtnetlink.h>

enum { BUFFER_SIZE = 8192, MAX_DUMPS = 8, MAX_NOTICES = 256 };

typedef struct batch {
    _Alignas(struct nlmsghdr) uint8_t bytes[BUFFER_SIZE];
    size_t size, offset;
} batch;

int pl_host_query_open(void)
{
    return socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, NETLINK_ROUTE);
}

static bool read_batch(int fd, int flags, batch *in)
{
    ssize_t size;
    do
        size = recv(fd, in->bytes, sizeof in->bytes, flags);
    while (size < 0 && errno == EINTR);
    in->size = size > 0 ? (size_t)size : 0;
    in->offset = 0;
    return size > 0;
}

static const struct nlmsghdr *next_message(batch *in)
{
    if (in->offset + sizeof(struct nlmsghdr) > in->size)
        return NULL;
    const struct nlmsghdr *message = (const void *)(in->bytes + in->offset);
    if (message->nlmsg_len < sizeof *message || message->nlmsg_len > in->size - in->offset)
        return NULL;
    in->offset += NLMSG_ALIGN(message->nlmsg_len);
    return message;
}

static const void *find_attribute(const struct nlmsghdr *message, unsigned type, size_t size)
{
    size_t offset = NLMSG_SPACE(sizeof(struct ifaddrmsg));
    while (offset + RTA_LENGTH(size) <= message->nlmsg_len) {
        const struct rtattr *attribute = (const void *)((const uint8_t *)message + offset);
        if (attribute->rta_len < sizeof *attribute)
            break;
        if (attribute->rta_type == type && attribute->rta_len == RTA_LENGTH(size))
            return RTA_DATA(attribute);
        offset += RTA_ALIGN(attribute->rta_len);
    }
    return NULL;
}

static bool link_is_up(int fd, uint32_t interface)
{
    struct ifreq request = {.ifr_ifindex = (int)interface};
    return ioctl(fd, SIOCGIFNAME, &request) == 0 && ioctl(fd, SIOCGIFFLAGS, &request) == 0 &&
           request.ifr_flags & IFF_UP;
}

static bool usable_address(int fd, const struct nlmsghdr *message, plait_address *address)
{
    const struct ifaddrmsg *info = NLMSG_DATA(message);
    if (message->nlmsg_type != RTM_NEWADDR || message->nlmsg_len < NLMSG_LENGTH(sizeof *info))
        return false;
    if (info->ifa_family != AF_INET && info->ifa_family != AF_INET6)
        return false;
    if (info->ifa_flags & (IFA_F_TENTATIVE | IFA_F_DADFAILED))
        return false;
    /* On a point-to-point link IFA_ADDRESS is the far end, and IFA_LOCAL ours. */
    size_t size = info->ifa_family == AF_INET ? 4 : 16;
    const void *ip = find_attribute(message, IFA_LOCAL, size);
    ip = ip ? ip : find_attribute(message, IFA_ADDRESS, size);
    if (!ip)
        return false;
    if (info->ifa_family == AF_INET)
        pl_ip_set_v4(address, ip);
    else
        pl_ip_set_v6(address, ip, info->ifa_index);
    return !pl_ip_is_group(address) && link_is_up(fd, info->ifa_index);
}

static bool append(pl_address_list *list, const plait_address *address)
{
    if (pl_ip_find(list->items, list->count, address) < list->count)
        return true;
    if (list->count == list->room) {
        size_t room = list->room ? list->room * 2 : 8;
        plait_address *items = realloc(list->items, room * sizeof *items);
        if (!items)
            return false;
        list->items = items;
        list->room = room;
    }
    list->items[list->count++] = *address;
    return true;
}

static bool request_dump(int fd)
{
    struct {
        struct nlmsghdr header;
        struct ifaddrmsg body;
    } request = {.header = {.nlmsg_len = sizeof request,
                            .nlmsg_type = RTM_GETADDR,
                            .nlmsg_flags = NLM_F_REQUEST | NLM_F_DUMP}};
    return send(fd, &request, sizeof request, 0) == sizeof request;
}

/* `torn`: the addresses changed meanwhile, so some may be missing. */
static bool read_dump(int fd, pl_address_list *list, bool *torn)
{
    batch in;
    while (read_batch(fd, 0, &in)) {
        for (const struct nlmsghdr *message; (message = next_message(&in));) {
            plait_address address;
            *torn |= (message->nlmsg_flags & NLM_F_DUMP_INTR) != 0;
            if (message->nlmsg_type == NLMSG_DONE)
                return true;
            if (message->nlmsg_type == NLMSG_ERROR) {
                errno = -((const struct nlmsgerr *)NLMSG_DATA(message))->error;
                return false;
            }
            if (usable_address(fd, message, &address) && !append(list, &address))
                return false;
        }
    }
    return false;
}

bool pl_host_list_addresses(int fd, pl_address_list *list)
{
    /* What is left of a dump that failed would make the kernel refuse the next. */
    batch rest;
    while (read_batch(fd, MSG_DONTWAIT, &rest))
        continue;
    bool listed = true;
    bool torn = true;
    for (int i = 0; listed && torn && i < MAX_DUMPS; i++) {
        list->count = 0;
        torn = false;
        listed = request_dump(fd) && read_dump(fd, list, &torn);
    }
    return listed;
}

int pl_host_watch(void)
{
    struct sockaddr_nl name = {.nl_family = AF_NETLINK,
                               .nl_groups = RTMGRP_LINK | RTMGRP_IPV4_IFADDR | RTMGRP_IPV6_IFADDR |
                                            RTMGRP_IPV4_ROUTE | RTMGRP_IPV6_ROUTE};
    int fd = pl_host_query_open();
    if (fd >= 0 && bind(fd, (const struct sockaddr *)&name, sizeof name) != 0) {
        pl_close(fd);
        return -1;
    }
    return fd;
}

static unsigned change_in(batch *in)
{
    const struct nlmsghdr *message = next_message(in);
    bool route =
        message && (message->nlmsg_type == RTM_NEWROUTE || message->nlmsg_type == RTM_DELROUTE);
    return route ? PL_CHANGED_ROUTES : PL_CHANGED_ROUTES | PL_CHANGED_ADDRESSES;
}

unsigned pl_host_read_changes(int watch)
{
    unsigned changes = 0;
    batch in;
    /* ENOBUFS says that notifications were lost. The empty batch then counts as any change. */
    for (int i = 0; i < MAX_NOTICES; i++) {
        if (!read_batch(watch, MSG_DONTWAIT, &in) && errno != ENOBUFS)
            break;
        changes |= change_in(&in);
    }
    return changes;
}
