/* Addresses as text. */
#include "address.h"

#include <arpa/inet.h>
#include <net/if.h>
#include <netdb.h>
#include <plait/io.h>
#include <stdio.h>
#include <string.h>

enum { MAX_HOST = 256 };

typedef struct found {
    plait_address *addresses;
    size_t count, room;
    uint16_t port;
} found;

static bool all_digits(const char *text)
{
    return *text && text[strspn(text, "0123456789")] == '\0';
}

static bool parse_port(const char *text, uint16_t *port)
{
    uint32_t value = 0;
    if (!all_digits(text))
        return false;
    for (; *text && value <= UINT16_MAX; text++)
        value = value * 10 + (uint32_t)(*text - '0');
    *port = (uint16_t)value;
    return value <= UINT16_MAX;
}

static plait_error keep(found *list, plait_address address)
{
    if (pl_ip_find(list->addresses, list->count, &address) < list->count)
        return PLAIT_OK;
    if (list->count == list->room)
        return PLAIT_ERR_LIMIT;
    address.port = list->port;
    list->addresses[list->count++] = address;
    return PLAIT_OK;
}

static plait_error look_up(const char *host, bool bracketed, found *list)
{
    struct addrinfo hints = {.ai_family = bracketed ? AF_INET6 : AF_UNSPEC,
                             .ai_flags = bracketed ? AI_NUMERICHOST : 0,
                             .ai_socktype = SOCK_DGRAM};
    struct addrinfo *results;
    if (getaddrinfo(host, NULL, &hints, &results) != 0)
        return bracketed ? PLAIT_ERR_ARGUMENT : PLAIT_ERR_RESOLVE;
    plait_error error = PLAIT_OK;
    for (const struct addrinfo *at = results; at && !error; at = at->ai_next) {
        pl_sockaddr name = {0};
        plait_address address;
        memcpy(&name, at->ai_addr, at->ai_addrlen < sizeof name ? at->ai_addrlen : sizeof name);
        pl_ip_from_sockaddr(&name, &address);
        error = keep(list, address);
    }
    freeaddrinfo(results);
    return error;
}

static plait_error resolve_host(const char *text, size_t size, found *list)
{
    bool bracketed = size > 2 && text[0] == '[' && text[size - 1] == ']';
    if (bracketed) {
        text++;
        size -= 2;
    }
    char host[MAX_HOST];
    if (size == 0 || size >= sizeof host)
        return PLAIT_ERR_ARGUMENT;
    memcpy(host, text, size);
    host[size] = '\0';
    /* The resolver would read a bare number as an IPv4 address. */
    if (!bracketed && (strpbrk(host, ":[]") || all_digits(host)))
        return PLAIT_ERR_ARGUMENT;
    return look_up(host, bracketed, list);
}

static plait_error resolve_hosts(const char *text, const char *end, found *list)
{
    for (;;) {
        const char *comma = memchr(text, ',', (size_t)(end - text));
        plait_error error = resolve_host(text, (size_t)((comma ? comma : end) - text), list);
        if (error || !comma)
            return error;
        text = comma + 1;
    }
}

static plait_error resolve(const char *text, found *list)
{
    if (all_digits(text))
        return parse_port(text, &list->port) ? keep(list, (plait_address){0}) : PLAIT_ERR_ARGUMENT;
    const char *colon = strrchr(text, ':');
    if (!colon || strchr(colon, ']'))
        return resolve_hosts(text, text + strlen(text), list);
    if (!parse_port(colon + 1, &list->port))
        return PLAIT_ERR_ARGUMENT;
    return resolve_hosts(text, colon, list);
}

plait_error plait_io_resolve(const char *text, plait_address *addresses, size_t *count)
{
    if (!text || !addresses || !count)
        return PLAIT_ERR_ARGUMENT;
    found list = {.addresses = addresses, .room = *count};
    plait_error error = resolve(text, &list);
    if (!error)
        *count = list.count;
    return error;
}

static void append_scope(char *text, uint32_t interface)
{
    char name[IF_NAMESIZE];
    size_t used = strlen(text);
    if (if_indextoname(interface, name))
        (void)snprintf(text + used, PLAIT_ADDRESS_TEXT_SIZE - used, "%%%s", name);
    else
        (void)snprintf(text + used, PLAIT_ADDRESS_TEXT_SIZE - used, "%%%u", (unsigned)interface);
}

const char *plait_io_format(const plait_address *address, char text[PLAIT_ADDRESS_TEXT_SIZE])
{
    memcpy(text, "*", 2);
    if (!address || address->family == PLAIT_FAMILY_NONE)
        return text;
    int domain = address->family == PLAIT_FAMILY_IPV4 ? AF_INET : AF_INET6;
    inet_ntop(domain, address->ip, text, PLAIT_ADDRESS_TEXT_SIZE);
    if (address->scope_id && pl_ip_is_link_local(address))
        append_scope(text, address->scope_id);
    return text;
}
