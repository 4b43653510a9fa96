/* The mirror network of wire.h. One thread reads each packet, records it and sends it back. */
#include "wire.h"

#include <linux/if_tun.h>
#include <net/if.h>
#include <pthread.h>

enum { MAX_PACKET = 2048, MAX_RECORDS = 8192, MAX_RULES = 8 };
enum { IPV4_HEADER = 20, ICMP_HEADER = 8, COMMON_HEADER = 12, MIRROR = 1 ^ 2, DSCP = 0xfc };

struct packet {
    uint8_t bytes[MAX_PACKET];
    size_t size;
    size_t sctp; /* where the common header starts */
    struct chunk envelope;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static int tun = -1;
static struct chunk records[MAX_RECORDS];
static size_t record_count;
static struct loss rules[MAX_RULES];
static size_t rule_count;
static struct packet last_packets[2]; /* from SERVER and CLIENT */

unsigned read16(const uint8_t *bytes)
{
    return (unsigned)bytes[0] << 8 | bytes[1];
}

uint32_t read32(const uint8_t *bytes)
{
    return read16(bytes) << 16 | read16(bytes + 2);
}

static void write16(uint8_t *bytes, size_t value)
{
    bytes[0] = (uint8_t)(value >> 8);
    bytes[1] = (uint8_t)value;
}

static size_t padded_length(const uint8_t *header)
{
    size_t length = read16(header + 2);
    return length < 4 ? 4 : (length + 3) & ~(size_t)3;
}

static void seal(struct packet *packet)
{
    uint8_t *field = packet->bytes + packet->sctp + 8;
    uint32_t crc = UINT32_MAX;
    memset(field, 0, 4);
    for (size_t i = packet->sctp; i < packet->size; i++) {
        crc ^= packet->bytes[i];
        for (int bit = 0; bit < 8; bit++)
            crc = crc >> 1 ^ (crc & 1 ? 0x82f63b78 : 0);
    }
    for (int i = 0; i < 4; i++)
        field[i] = (uint8_t)(~crc >> 8 * i);
}

/* Exchanging .1 and .2 in both addresses leaves the IP and UDP checksums right.
 * Returns the protocol. */
static int mirror_ip(struct packet *packet)
{
    uint8_t *ip = packet->bytes;
    struct chunk *seen = &packet->envelope;
    if (ip[0] >> 4 == 6) {
        *seen = (struct chunk){.tos = (int)(read16(ip) >> 4 & DSCP), .ttl = ip[7]};
        seen->flow_label = (int)(read32(ip) & 0xfffff);
        packet->sctp = 40;
        ip[23] ^= MIRROR;
        ip[39] ^= MIRROR;
        return ip[6];
    }
    *seen = (struct chunk){.tos = ip[1] & DSCP, .ttl = ip[8], .network = ip[18]};
    seen->dont_fragment = ip[6] & 0x40;
    packet->sctp = (size_t)(ip[0] & 15) * 4;
    seen->ip_options_size = (int)packet->sctp - IPV4_HEADER;
    ip[15] ^= MIRROR;
    ip[19] ^= MIRROR;
    return read16(ip + 6) & 0x1fff ? IPPROTO_FRAGMENT : ip[9];
}

static void mirror_listed_addresses(struct packet *packet)
{
    uint8_t *chunk = packet->bytes + packet->sctp + COMMON_HEADER;
    if (chunk[0] != INIT && chunk[0] != INIT_ACK)
        return;
    for (size_t i = 20; i + 8 <= read16(chunk + 2); i += padded_length(chunk + i))
        if (read16(chunk + i) == 5)
            chunk[i + 7] ^= MIRROR;
    seal(packet);
    if (packet->envelope.udp_port)
        write16(chunk - COMMON_HEADER - 2, 0); /* no UDP checksum */
}

static bool is_like(const struct chunk *chunk, int from, int type)
{
    return (from == 0 || chunk->from == from) && (type == ANY_CHUNK || chunk->type == type);
}

static void record_chunks(const struct packet *packet)
{
    size_t offset = packet->sctp + COMMON_HEADER;
    while (offset + 4 <= packet->size && record_count < MAX_RECORDS) {
        const uint8_t *header = packet->bytes + offset;
        struct chunk *chunk = &records[record_count++];
        size_t left = packet->size - offset - 4;
        *chunk = packet->envelope;
        chunk->type = header[0];
        chunk->flags = header[1];
        chunk->length = (int)read16(header + 2);
        memcpy(chunk->value, header + 4, left < sizeof chunk->value ? left : sizeof chunk->value);
        offset += padded_length(header);
    }
}

/* Judges the packet whose chunks are the records from `first` on. */
static bool takes(struct loss *rule, size_t first)
{
    bool found = false;
    for (size_t i = first; i < record_count; i++)
        found |= is_like(&records[i], rule->from, rule->type) &&
                 (rule->network == 0 || rule->network == records[i].network);
    if (!found || rule->count == 0 || rule->spare-- > 0)
        return false;
    rule->count--;
    return true;
}

/* Returns whether the packet goes on. */
static bool inspect(struct packet *packet)
{
    int from = packet->envelope.from = (int)read16(packet->bytes + packet->sctp);
    bool lost = false;

    if (from == SETTLE_PORT || from == SETTLE_PORT + 1)
        return true;
    packet->envelope.time = now_ms();
    pthread_mutex_lock(&lock);
    size_t first = record_count;
    record_chunks(packet);
    for (size_t i = 0; i < rule_count; i++)
        lost |= takes(&rules[i], first);
    if (from == SERVER || from == CLIENT)
        last_packets[from - SERVER] = *packet;
    pthread_mutex_unlock(&lock);
    mirror_listed_addresses(packet);
    return !lost;
}

static void *reflect(void *unused)
{
    static struct packet packet;
    for (ssize_t size; (size = read(tun, packet.bytes, MAX_PACKET)) > 0;) {
        packet.size = (size_t)size;
        int protocol = mirror_ip(&packet);
        if (protocol == IPPROTO_UDP) {
            packet.envelope.udp_port = (int)read16(packet.bytes + packet.sctp + 2);
            packet.sctp += 8;
        }
        bool is_sctp = protocol == IPPROTO_SCTP || protocol == IPPROTO_UDP;
        if (is_sctp ? inspect(&packet) : protocol == IPPROTO_FRAGMENT)
            MUST(write(tun, packet.bytes, packet.size));
    }
    return unused;
}

void wire_start(void)
{
    struct ifreq request = {.ifr_name = "mirror", .ifr_flags = IFF_TUN | IFF_NO_PI};
    pthread_t thread;
    sigset_t all;
    sigset_t before;

    if (wire_started())
        return;
    tun = MUST(open("/dev/net/tun", O_RDWR | O_CLOEXEC));
    MUST(ioctl(tun, TUNSETIFF, &request));
    interface_up("mirror", 1500);
    interface_add4("mirror", HERE);
    interface_add4("mirror:b", HERE_B);
    interface_add6("mirror", HERE6);
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    MUST(-pthread_create(&thread, NULL, reflect, NULL));
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    settle();
}

bool wire_started(void)
{
    return tun >= 0;
}

struct pair wired(int style)
{
    wire_start();
    return pair_at(style, HERE, THERE);
}

struct pair wired_joined(int style)
{
    struct pair pair = wired(style);
    join(&pair);
    return pair;
}

struct pair wired_twice(void)
{
    struct pair pair = wired(ONE_TO_ONE);
    MUST(bindx(pair.listener, HERE_B, SERVER, SCTP_BINDX_ADD_ADDR));
    MUST(bindx(pair.client, HERE_B, CLIENT, SCTP_BINDX_ADD_ADDR));
    set_rto(pair.listener, 200);
    set_rto(pair.client, 200);
    return pair;
}

void join_twice(struct pair *pair)
{
    join(pair);
    UNTIL(path_of(pair->client, THERE_B, SERVER).spinfo_state == SCTP_ACTIVE);
    UNTIL(path_of(pair->server, THERE_B, CLIENT).spinfo_state == SCTP_ACTIVE);
}

void wire_lose(struct loss rule)
{
    settle();
    MUST(rule_count < MAX_RULES ? 0 : -1);
    if (rule.count == 0)
        rule.count = FOREVER;
    pthread_mutex_lock(&lock);
    rules[rule_count++] = rule;
    pthread_mutex_unlock(&lock);
}

void wire_mend(void)
{
    settle();
    pthread_mutex_lock(&lock);
    rule_count--;
    pthread_mutex_unlock(&lock);
}

static struct packet last_packet(int from)
{
    settle();
    pthread_mutex_lock(&lock);
    struct packet packet = last_packets[from - SERVER];
    pthread_mutex_unlock(&lock);
    return packet;
}

static void put_checksum(uint8_t *bytes, size_t size, size_t field)
{
    size_t sum = 0;
    write16(bytes + field, 0);
    for (size_t i = 0; i < size; i += 2)
        sum += read16(bytes + i);
    write16(bytes + field, 0xffff - sum % 0xffff);
}

static void deliver(struct packet *packet)
{
    write16(packet->bytes + 2, packet->size);
    put_checksum(packet->bytes, packet->sctp, 10);
    MUST(write(tun, packet->bytes, packet->size));
}

void wire_inject(int from, const void *chunk, size_t size)
{
    struct packet packet = last_packet(from);
    packet.size = packet.sctp + COMMON_HEADER + size;
    memcpy(packet.bytes + packet.sctp + COMMON_HEADER, chunk, size);
    seal(&packet);
    deliver(&packet);
}

void wire_unreachable(int from, int code)
{
    struct packet packet = last_packet(from);
    struct packet quoted = packet;
    size_t quote_size = packet.sctp + COMMON_HEADER + 4;
    uint8_t *icmp = packet.bytes + packet.sctp;
    mirror_ip(&quoted);
    memcpy(icmp, (uint8_t[ICMP_HEADER]){3, (uint8_t)code}, ICMP_HEADER);
    memcpy(icmp + ICMP_HEADER, quoted.bytes, quote_size);
    put_checksum(icmp, ICMP_HEADER + quote_size, 2);
    packet.bytes[9] = IPPROTO_ICMP;
    packet.size = packet.sctp + ICMP_HEADER + quote_size;
    deliver(&packet);
    settle();
}

void wire_forget(void)
{
    settle();
    pthread_mutex_lock(&lock);
    record_count = 0;
    pthread_mutex_unlock(&lock);
}

/* Returns how many chunks match, and copies the one at `index`. */
static int search(int from, int type, int index, struct chunk *found)
{
    int count = 0;
    pthread_mutex_lock(&lock);
    for (size_t i = 0; i < record_count; i++)
        if (is_like(&records[i], from, type) && count++ == index)
            *found = records[i];
    pthread_mutex_unlock(&lock);
    return count;
}

int wire_count(int from, int type)
{
    struct chunk first;
    settle();
    return search(from, type, 0, &first);
}

struct chunk wire_chunk(int from, int type, int index)
{
    struct chunk chunk = {0};
    UNTIL(search(from, type, index, &chunk) > index);
    return chunk;
}

static const uint8_t *find_parameter(const struct chunk *chunk, unsigned type)
{
    size_t end = (size_t)chunk->length - 4;
    for (size_t i = 16; i < end && i + 4 <= sizeof chunk->value;
         i += padded_length(chunk->value + i))
        if (read16(chunk->value + i) == type)
            return chunk->value + i;
    return NULL;
}

void show_offer(int from, int type)
{
    static const struct {
        unsigned type;
        const char *name;
    } offers[] = {{0x8000, "ECN"},
                  {0xc000, "FORWARD-TSN"},
                  {0x8002, "RANDOM"},
                  {0x8004, "HMAC-ALGO"},
                  {0xc006, "ADAPTATION"}};
    static const int chunks[] = {I_DATA, ASCONF_ACK, RE_CONFIG, ASCONF};
    struct chunk chunk = wire_chunk(from, type, 0);
    const uint8_t *extensions = find_parameter(&chunk, 0x8008);

    printf("offer:");
    if (type == INIT)
        printf(" %u streams out, %u in,", read16(chunk.value + 8), read16(chunk.value + 10));
    for (size_t i = 0; i < COUNT(offers); i++)
        if (find_parameter(&chunk, offers[i].type))
            printf(" %s", offers[i].name);
    printf(", chunks");
    for (size_t i = 0; extensions && i < COUNT(chunks); i++)
        if (memchr(extensions + 4, chunks[i], read16(extensions + 2) - 4))
            printf(" %d", chunks[i]);
    putchar('\n');
}
