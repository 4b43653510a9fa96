/* The registry of SCTP ports. A claim is a Unix socket that is bound to an abstract name:
 *
 *     plait/1/SCTP-PORT/ADDRESS/UDP-PORT/RAW/OWNER/SERIAL
 *
 * Such names belong to a network namespace, need no daemon and no file, and vanish with their
 * process. The kernel lists them in /proc. A name of the same kind serves as the lock under which a
 * port is checked and then claimed. */
#define _GNU_SOURCE
#include "address.h"
#include "system.h"

#include <arpa/inet.h>
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/un.h>
#include <time.h>

#define PREFIX "plait/1/"

enum { NAME_SIZE = 107, LINE_SIZE = 256, LOCK_TRIES = 200, LOCK_PAUSE_NS = 500000 };

/* It never listens, so nobody can connect to it or send it anything. */
static int hold_name(const char *text)
{
    struct sockaddr_un name = {.sun_family = AF_UNIX};
    size_t size = strlen(text);
    memcpy(name.sun_path + 1, text, size);
    size += offsetof(struct sockaddr_un, sun_path) + 1;
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd >= 0 && bind(fd, (const struct sockaddr *)&name, (socklen_t)size) != 0) {
        pl_close(fd);
        return -1;
    }
    return fd;
}

/* Gives up after a tenth of a second, so that a stopped process cannot hold up the others. */
static int lock_port(uint16_t port)
{
    char name[NAME_SIZE];
    (void)snprintf(name, sizeof name, PREFIX "lock/%u", port);
    for (int i = 0; i < LOCK_TRIES; i++) {
        int fd = hold_name(name);
        if (fd >= 0 || errno != EADDRINUSE)
            return fd;
        nanosleep(&(struct timespec){.tv_nsec = LOCK_PAUSE_NS}, NULL);
    }
    return -1;
}

static int hold_claim(const pl_claim *claim)
{
    plait_address unscoped = claim->address;
    unscoped.scope_id = 0;
    char ip[PLAIT_ADDRESS_TEXT_SIZE];
    char name[NAME_SIZE];
    (void)snprintf(name, sizeof name, PREFIX "%u/%s/%u/%d/%" PRIx64 "/%" PRIx32, unscoped.port,
                   plait_io_format(&unscoped, ip), unscoped.udp_port, claim->raw, claim->owner,
                   claim->serial);
    return hold_name(name);
}

static bool parse_ip(const char *text, plait_address *address)
{
    if (inet_pton(AF_INET, text, address->ip) == 1)
        address->family = PLAIT_FAMILY_IPV4;
    else if (inet_pton(AF_INET6, text, address->ip) == 1)
        address->family = PLAIT_FAMILY_IPV6;
    else
        return strcmp(text, "*") == 0;
    return true;
}

static uint64_t next_field(char **text, int base)
{
    uint64_t value = strtoull(*text, text, base);
    *text += **text == '/';
    return value;
}

/* `text` is what follows the SCTP port. Any process may have made it. */
static bool parse_claim(char *text, uint16_t port, pl_claim *claim)
{
    char *rest = strchr(text, '/');
    if (!rest)
        return false;
    *rest++ = '\0';
    *claim = (pl_claim){.address.port = port};
    claim->address.udp_port = (uint16_t)next_field(&rest, 10);
    claim->raw = next_field(&rest, 10) != 0;
    claim->owner = next_field(&rest, 16);
    return parse_ip(text, &claim->address);
}

static bool overlap(const plait_address *a, const plait_address *b)
{
    if (a->family == PLAIT_FAMILY_NONE || b->family == PLAIT_FAMILY_NONE)
        return true;
    return a->family == b->family &&
           (pl_ip_is_wildcard(a) || pl_ip_is_wildcard(b) || plait_address_equal(a, b));
}

static pl_lookup find(const plait_address *address, uint64_t skipped_owner, pl_claim *claim)
{
    /* Plain /proc/net would be the main thread's namespace. */
    FILE *table = fopen("/proc/thread-self/net/unix", "re");
    if (!table)
        return PL_UNKNOWN;
    char prefix[NAME_SIZE];
    int prefix_size = snprintf(prefix, sizeof prefix, " @" PREFIX "%u/", address->port);
    pl_lookup result = PL_UNCLAIMED;
    char line[LINE_SIZE];
    while (result == PL_UNCLAIMED && fgets(line, sizeof line, table)) {
        char *name = strstr(line, prefix);
        if (name && parse_claim(name + prefix_size, address->port, claim) &&
            claim->owner != skipped_owner && overlap(&claim->address, address))
            result = PL_CLAIMED;
    }
    (void)fclose(table);
    return result;
}

pl_lookup pl_registry_find(const plait_address *address, pl_claim *claim)
{
    /* The table is read a page at a time, and a socket that closes meanwhile can hide another. */
    pl_lookup result = find(address, 0, claim);
    return result == PL_UNCLAIMED ? find(address, 0, claim) : result;
}

int pl_registry_claim(const pl_claim *claim, bool shared)
{
    int lock = lock_port(claim->address.port);
    int fd = -1;
    pl_claim other;
    if (find(&claim->address, shared ? claim->owner : 0, &other) == PL_CLAIMED)
        errno = EADDRINUSE;
    else
        fd = hold_claim(claim);
    pl_close(lock);
    return fd;
}
