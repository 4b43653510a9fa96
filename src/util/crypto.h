/* All that plait takes from OpenSSL: HMAC, randomness, comparing and wiping secrets. */
#ifndef PLAIT_UTIL_CRYPTO_H
#define PLAIT_UTIL_CRYPTO_H

#include "util/base.h"

enum { SHA1_SIZE = 20, SHA256_SIZE = 32, HMAC_MAX_SIZE = SHA256_SIZE };

/* A reusable HMAC context; all zero before its first key. */
struct hmac {
    void *context;
    uint16_t algorithm;
};

static inline size_t hmac_size(uint16_t algorithm)
{
    return algorithm == PLAIT_HMAC_SHA1 ? SHA1_SIZE : SHA256_SIZE;
}

/* These give false if OpenSSL is out of memory. */
bool pl_hmac_key(struct hmac *hmac, uint16_t algorithm, struct span key);
bool pl_hmac_sign(struct hmac *hmac, const struct span *parts, size_t count, uint8_t *digest);
void pl_hmac_clear(struct hmac *hmac);

/* In constant time. */
bool pl_secret_equal(const uint8_t *a, const uint8_t *b, size_t size);
void pl_secret_wipe(void *secret, size_t size);

/* Asking OpenSSL for a few bytes costs as much as asking for a few hundred. */
enum { RANDOM_BATCH = 512 };

struct random {
    void (*fill)(void *context, uint8_t *out, size_t size); /* NULL: OpenSSL, in batches */
    void *context;
    size_t left;
    uint8_t batch[RANDOM_BATCH];
};

/* False if the system has no randomness to give. */
bool pl_random_init(struct random *random, const plait_config *config);
void pl_random_bytes(struct random *random, void *out, size_t size);
uint32_t pl_random_u32(struct random *random);
uint32_t pl_random_nonzero(struct random *random);

#endif
