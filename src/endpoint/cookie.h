/* The State Cookie (RFC 9260 section 5.1.3): all that an association needs, kept by the peer. */
#ifndef PLAIT_ENDPOINT_COOKIE_H
#define PLAIT_ENDPOINT_COOKIE_H

#include "util/address.h"
#include "util/crypto.h"
#include "wire/init.h"

/* The present secret and the one before; the low bit of an epoch picks one. */
struct cookie_jar {
    struct hmac secrets[2];
    uint32_t epoch;
    plait_time rotate_at;
    plait_time expires[2]; /* when the last cookie under each secret does */
};

struct cookie {
    plait_time created;
    uint32_t life_ms;
    uint32_t local_tie_tag, peer_tie_tag;
    struct route route; /* of the INIT */
    struct init local, peer;
};

enum { MAX_COOKIE_SIZE = 2 * MAX_INIT_SIZE + 128 };

/* Writes the State Cookie parameter. False if memory ran out. */
bool pl_cookie_write(plait_endpoint *ep, struct writer *writer, const struct cookie *cookie);

/* False unless this endpoint made it. The result points into `bytes`. */
bool pl_cookie_read(plait_endpoint *ep, struct span bytes, struct cookie *cookie);

void pl_cookie_jar_clear(struct cookie_jar *jar);

#endif
