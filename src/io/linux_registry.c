/* The registry of SCTP ports. A claim is a Unix socket that is bound to an abstract name:
 *
 *     plait/1/SCTP-PORT/ADDRESS/UDP-PORT/RAW/OWNER/SERIAL/REUSE/USER
 *
 * Such names belong to a network namespace, need no daemon and no file, and vanish with their
 * process. The kernel lists them in /proc. A name of the same kind serves as the lock under which a
 * port is checked and then claimed.
 *
 * That list has every Unix socket, so it is slow to read. Each claim therefore also takes a shared
 * lock on one byte of the namespace's own file, and one call tells if others have a port at all. */
#define _GNU_SOURCE
#define _FILE_OFFSET_BITS 64
#include "address.h"
#include "system.h"

#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

#define PREFIX "plait/1/"

enum { NAME_SIZE = 107, LINE_SIZE = 256, LOCK_TRIES = 200, LOCK_PAUSE_NS = 500000 };

/* Calls bind() or connect() with the name, on a new socket that takes no data. */
static int open_with(int (*call)(int, __CONST_SOCKADDR_ARG, socklen_t), const char *text)
{
    struct sockaddr_un name = {.sun_family = AF_UNIX};
    size_t size = strlen(text);
    memcpy(name.sun_path + 1, text, size);
    size += offsetof(struct sockaddr_un, sun_path) + 1;
    int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (fd >= 0 &&
        (shutdown(fd, SHUT_RD) || call(fd, (const struct sockaddr *)&name, (socklen_t)size))) {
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
        int fd = open_with(bind, name);
        if (fd >= 0 || errno != EADDRINUSE)
            return fd;
        nanosleep(&(struct timespec){.tv_nsec = LOCK_PAUSE_NS}, NULL);
    }
    return -1;
}

static const char *name_of(const pl_claim *claim, char name[NAME_SIZE])
{
    plait_address unscoped = claim->address;
    unscoped.scope_id = 0;
    char ip[PLAIT_ADDRESS_TEXT_SIZE];
    (void)snprintf(name, NAME_SIZE, PREFIX "%u/%s/%u/%d/%" PRIx64 "/%" PRIx32 "/%x/%" PRIx32,
                   unscoped.port, plait_io_format(&unscoped, ip), unscoped.udp_port, claim->raw,
                   claim->owner, claim->serial, claim->reuse, claim->user);
    return name;
}

static bool still_stands(const pl_claim *claim)
{
    char name[NAME_SIZE];
    int fd = open_with(connect, name_of(claim, name));
    pl_close(fd);
    return fd >= 0;
}

/* ---- The index: each port has two ranges of 2^32 bytes, one byte for each serial ---- */

typedef enum range { ALL_CLAIMS, JOINED_CLAIMS } range;

static off_t start_of(uint16_t port, range which)
{
    return (off_t)which << 48 | (off_t)port << 32;
}

static void set_index(const pl_registry *registry, const pl_claim *claim, short type)
{
    struct flock byte = {.l_type = type, .l_len = 1};
    byte.l_start = start_of(claim->address.port, ALL_CLAIMS) + claim->serial;
    (void)fcntl(registry->index, F_OFD_SETLK, &byte);
    byte.l_start = start_of(claim->address.port, JOINED_CLAIMS) + claim->serial;
    if (claim->joined)
        (void)fcntl(registry->index, F_OFD_SETLK, &byte);
}

static bool others_may_have(const pl_registry *registry, uint16_t port, range which)
{
    struct flock all = {
        .l_type = F_WRLCK, .l_start = start_of(port, which), .l_len = (off_t)1 << 32};
    return fcntl(registry->index, F_OFD_GETLK, &all) != 0 || all.l_type != F_UNLCK;
}

/* ---- The list of names ---- */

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
    claim->serial = (uint32_t)next_field(&rest, 16);
    claim->reuse = (uint8_t)next_field(&rest, 16);
    claim->user = (uint32_t)next_field(&rest, 16);
    return parse_ip(text, &claim->address);
}

static bool may_share(const pl_claim *ours, const pl_claim *theirs)
{
    unsigned both = ours->reuse & theirs->reuse;
    return (both & PLAIT_IO_REUSE_ADDRESS && !(theirs->reuse & PLAIT_IO_REUSE_LISTENING)) ||
           (both & PLAIT_IO_REUSE_PORT && ours->user == theirs->user);
}

/* First what bars `ours`, then a listener, then a bound address; among equals, any. Never 0. */
static uint64_t rank(const pl_claim *ours, const pl_claim *theirs)
{
    unsigned merit = (may_share(ours, theirs) ? 0 : 8U) |
                     (theirs->reuse & PLAIT_IO_REUSE_LISTENING ? 4U : 0) |
                     (pl_ip_is_wildcard(&theirs->address) ? 0 : 2U) | 1U;
    return (uint64_t)merit << 32 | (uint32_t)pl_random();
}

/* Finds the claim of the highest rank among the others' that overlap `ours`. */
static pl_lookup scan(const pl_claim *ours, pl_claim *found)
{
    /* Plain /proc/net would be the main thread's namespace. */
    FILE *table = fopen("/proc/thread-self/net/unix", "re");
    if (!table)
        return PL_UNKNOWN;
    char prefix[NAME_SIZE];
    int prefix_size = snprintf(prefix, sizeof prefix, " @" PREFIX "%u/", ours->address.port);
    uint64_t best = 0;
    for (char line[LINE_SIZE]; fgets(line, sizeof line, table);) {
        char *name = strstr(line, prefix);
        pl_claim theirs;
        if (!name || !parse_claim(name + prefix_size, ours->address.port, &theirs) ||
            theirs.owner == ours->owner || !pl_ip_overlap(&theirs.address, &ours->address))
            continue;
        uint64_t merit = rank(ours, &theirs);
        if (merit > best) {
            best = merit;
            *found = theirs;
        }
    }
    (void)fclose(table);
    return best ? PL_CLAIMED : PL_UNCLAIMED;
}

/* While such a claim stands, no other can be a better answer. */
static bool is_final(const pl_claim *claim)
{
    return !(claim->reuse & PLAIT_IO_REUSE_PORT) && claim->reuse != PLAIT_IO_REUSE_ADDRESS;
}

static pl_lookup find(pl_registry *registry, const pl_claim *ours, pl_claim *found)
{
    uint16_t port = ours->address.port;
    if (!others_may_have(registry, port, ALL_CLAIMS))
        return PL_UNCLAIMED;
    pl_claim *recent = &registry->recent[port % PL_RECENT_CLAIMS];
    if (recent->owner && recent->address.port == port &&
        pl_ip_overlap(&recent->address, &ours->address) && still_stands(recent)) {
        *found = *recent;
        return PL_CLAIMED;
    }
    /* The table is read a page at a time, and a socket that closes meanwhile can hide another. */
    pl_lookup result = scan(ours, found);
    if (result == PL_UNCLAIMED)
        result = scan(ours, found);
    if (result == PL_CLAIMED && is_final(found))
        *recent = *found;
    return result;
}

/* Returns the descriptor of its name, or -1. */
static int publish(pl_registry *registry, pl_claim *claim, bool check)
{
    int lock = lock_port(claim->address.port);
    int fd = -1;
    char name[NAME_SIZE];
    pl_claim other;
    bool overlaps = check && find(registry, claim, &other) == PL_CLAIMED;
    claim->joined |= overlaps;
    if (overlaps && !may_share(claim, &other))
        errno = EADDRINUSE;
    else
        fd = open_with(bind, name_of(claim, name));
    if (fd >= 0)
        set_index(registry, claim, F_RDLCK);
    pl_close(lock);
    return fd;
}

/* ---- The registry ---- */

void pl_registry_open(pl_registry *registry)
{
    *registry = (pl_registry){.owner = pl_random() | 1,
                              .index = open("/proc/thread-self/ns/net", O_RDONLY | O_CLOEXEC)};
}

void pl_registry_close(pl_registry *registry)
{
    pl_close(registry->index);
}

pl_lookup pl_registry_find(pl_registry *registry, const plait_address *address, pl_claim *claim)
{
    return find(registry, &(pl_claim){.address = *address, .owner = registry->owner}, claim);
}

int pl_registry_claim(pl_registry *registry, pl_claim *claim)
{
    claim->owner = registry->owner;
    claim->serial = registry->claims_made++;
    claim->user = geteuid();
    claim->joined = false;
    return publish(registry, claim, true);
}

bool pl_registry_change(pl_registry *registry, pl_claim *claim, int *fd, uint8_t reuse, bool check)
{
    if (claim->reuse == reuse)
        return true;
    pl_claim changed = *claim;
    changed.reuse = reuse;
    int changed_fd = publish(registry, &changed, check);
    if (changed_fd < 0)
        return false;
    pl_close(*fd);
    *fd = changed_fd;
    *claim = changed;
    return true;
}

bool pl_registry_is_shared(const pl_registry *registry, const pl_claim *claim)
{
    return registry->index >= 0 && others_may_have(registry, claim->address.port,
                                                   claim->joined ? ALL_CLAIMS : JOINED_CLAIMS);
}

void pl_registry_release(const pl_registry *registry, const pl_claim *claim, int fd)
{
    int saved = errno;
    pl_close(fd);
    set_index(registry, claim, F_UNLCK);
    errno = saved;
}
