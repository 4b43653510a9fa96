/* Addresses, and their form in the sockets API. */
#ifndef PLAIT_IO_ADDRESS_H
#define PLAIT_IO_ADDRESS_H

#include <netinet/in.h>
#include <plait/plait.h>
#include <sys/socket.h>

typedef union pl_sockaddr {
    struct sockaddr any;
    struct sockaddr_in v4;
    struct sockaddr_in6 v6;
} pl_sockaddr;

/* For a socket of `domain`: on an AF_INET6 one, an IPv4 address is mapped. The port is `udp_port`.
 */
socklen_t pl_ip_to_sockaddr(const plait_address *address, int domain, pl_sockaddr *out);

/* These undo the mapping. */
void pl_ip_from_sockaddr(const pl_sockaddr *in, plait_address *address);
void pl_ip_set_v4(plait_address *address, const struct in_addr *ip);
void pl_ip_set_v6(plait_address *address, const struct in6_addr *ip, uint32_t interface);

bool pl_ip_is_wildcard(const plait_address *address);
bool pl_ip_is_loopback(const plait_address *address);
bool pl_ip_is_link_local(const plait_address *address);
bool pl_ip_is_group(const plait_address *address);

/* Whether two bindings cover a common address. One without a family covers all. */
bool pl_ip_overlap(const plait_address *a, const plait_address *b);

/* The index of `address` in a list, or `count`. */
size_t pl_ip_find(const plait_address *list, size_t count, const plait_address *address);

#endif
