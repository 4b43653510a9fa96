/* Authenticated chunks (RFC 4895). */
#ifndef PLAIT_EXT_AUTH_H
#define PLAIT_EXT_AUTH_H

#include "ext/keys.h"
#include "wire/init.h"

struct inbound;

struct auth {
    /* The types that each side requires. The two usual sets are constants; others are allocated. */
    const uint8_t *local_chunks, *peer_chunks;
    uint8_t *own_sets;
    uint16_t hmac;      /* that we send with */
    uint16_t peer_key;  /* that the peer used last */
    uint8_t chunk_size; /* of the AUTH chunk that we send */
    bool accepts_sha256;
    struct bytes vectors; /* both key vectors, in the order that a key takes them */
    struct keyring keys;
};

/* Room for the parameters that we offer. */
struct auth_offer {
    uint8_t random[AUTH_RANDOM_SIZE];
    uint8_t chunks[MAX_AUTH_CHUNKS];
    uint8_t hmacs[4];
};

void pl_auth_offer(plait_endpoint *ep, const plait_settings *settings, struct init *init,
                   struct auth_offer *room);

/* Why the peer's parameters are unacceptable, or NO_CAUSE. */
struct cause pl_auth_check_offer(const struct init *peer);

/* Sets up all but the keys. False if memory ran out. */
bool pl_auth_start(struct memory *memory, struct auth *auth, const struct init *local,
                   const struct init *peer);
void pl_auth_stop(struct memory *memory, struct auth *auth);

enum auth_verdict { AUTH_GOOD, AUTH_BAD, AUTH_UNSUPPORTED_HMAC };

/* Checks an AUTH chunk against everything from it to the end of `packet`. */
enum auth_verdict pl_auth_verify(plait_endpoint *ep, const struct auth *auth,
                                 const struct keyring *keys, const struct tlv *chunk,
                                 struct span packet);
void pl_auth_input(struct inbound *in, const struct tlv *chunk);

/* Writes an AUTH chunk with a zero HMAC, and later fills that in for the `size` bytes from it on.
 */
void pl_auth_write(const struct auth *auth, uint16_t key, struct writer *writer);
void pl_auth_sign(struct assoc *assoc, uint8_t *chunk, size_t size);

#endif
