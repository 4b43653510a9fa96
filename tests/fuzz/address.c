/* The driver's parser of address lists. An address that it accepts must parse back from its text.
 */
#define _DEFAULT_SOURCE
#include "fuzz.h"

#include <netdb.h>
#include <plait/io.h>

/* The linker puts this in place of getaddrinfo(), so that no input reaches a name server. */
int __real_getaddrinfo(const char *, const char *, const struct addrinfo *, struct addrinfo **);
int __wrap_getaddrinfo(const char *, const char *, const struct addrinfo *, struct addrinfo **);

int __wrap_getaddrinfo(const char *name, const char *service, const struct addrinfo *hints,
                       struct addrinfo **found)
{
    struct addrinfo numeric = hints ? *hints : (struct addrinfo){0};
    numeric.ai_flags |= AI_NUMERICHOST;
    return __real_getaddrinfo(name, service, &numeric, found);
}

static void check_round_trip(const plait_address *address)
{
    char plain[PLAIT_ADDRESS_TEXT_SIZE], text[PLAIT_ADDRESS_TEXT_SIZE + 8];
    bool ipv6 = address->family == PLAIT_FAMILY_IPV6;
    snprintf(text, sizeof text, ipv6 ? "[%s]:1" : "%s:1", plait_io_format(address, plain));
    plait_address again;
    size_t count = 1;
    CHECK(plait_io_resolve(text, &again, &count) == PLAIT_OK && count == 1);
    CHECK(plait_address_equal(address, &again));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *text = strndup((const char *)data, size);
    CHECK(text);
    plait_address addresses[3];
    size_t count = 3;
    if (plait_io_resolve(text, addresses, &count) == PLAIT_OK) {
        CHECK(count >= 1 && count <= 3);
        for (size_t i = 0; i < count; i++)
            if (addresses[i].family != PLAIT_FAMILY_NONE)
                check_round_trip(&addresses[i]);
    }
    free(text);
    return 0;
}
