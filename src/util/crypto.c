#include "util/crypto.h"

#include <openssl/core_names.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <openssl/rand.h>
#include <stdlib.h>

static EVP_MAC_CTX *new_context(uint16_t algorithm)
{
    char sha1[] = "SHA1";
    char sha256[] = "SHA256";
    OSSL_PARAM params[] = {
        OSSL_PARAM_construct_utf8_string(OSSL_MAC_PARAM_DIGEST,
                                         algorithm == PLAIT_HMAC_SHA1 ? sha1 : sha256, 0),
        OSSL_PARAM_construct_end(),
    };
    EVP_MAC *mac = EVP_MAC_fetch(NULL, "HMAC", NULL);
    EVP_MAC_CTX *context = mac ? EVP_MAC_CTX_new(mac) : NULL;
    EVP_MAC_free(mac);
    if (context && EVP_MAC_CTX_set_params(context, params))
        return context;
    EVP_MAC_CTX_free(context);
    return NULL;
}

bool pl_hmac_key(struct hmac *hmac, uint16_t algorithm, struct span key)
{
    if (!hmac->context || hmac->algorithm != algorithm) {
        pl_hmac_clear(hmac);
        *hmac = (struct hmac){new_context(algorithm), algorithm};
    }
    if (hmac->context && EVP_MAC_init(hmac->context, key.data, key.size, NULL))
        return true;
    pl_hmac_clear(hmac);
    return false;
}

bool pl_hmac_sign(struct hmac *hmac, const struct span *parts, size_t count, uint8_t *digest)
{
    bool ok = hmac->context && EVP_MAC_init(hmac->context, NULL, 0, NULL);
    for (size_t i = 0; ok && i < count; i++)
        ok = EVP_MAC_update(hmac->context, parts[i].data, parts[i].size);
    size_t written = 0;
    return ok && EVP_MAC_final(hmac->context, digest, &written, hmac_size(hmac->algorithm));
}

void pl_hmac_clear(struct hmac *hmac)
{
    EVP_MAC_CTX_free(hmac->context);
    hmac->context = NULL;
}

bool pl_secret_equal(const uint8_t *a, const uint8_t *b, size_t size)
{
    return CRYPTO_memcmp(a, b, size) == 0;
}

void pl_secret_wipe(void *secret, size_t size)
{
    OPENSSL_cleanse(secret, size);
}

static bool refill(struct random *random)
{
    random->left = RANDOM_BATCH;
    return RAND_bytes(random->batch, RANDOM_BATCH) == 1;
}

bool pl_random_init(struct random *random, const plait_config *config)
{
    random->fill = config->random;
    random->context = config->context;
    return random->fill || refill(random);
}

void pl_random_bytes(struct random *random, void *out, size_t size)
{
    assert(size <= RANDOM_BATCH);
    if (random->fill) {
        random->fill(random->context, out, size);
        return;
    }
    /* The generator has worked before. If it breaks, going on would give away tags and keys. */
    if (random->left < size && !refill(random))
        abort();
    random->left -= size;
    memcpy(out, random->batch + random->left, size);
}

uint32_t pl_random_u32(struct random *random)
{
    uint8_t b[4];
    pl_random_bytes(random, b, sizeof b);
    return (uint32_t)b[0] << 24 | (uint32_t)b[1] << 16 | (uint32_t)b[2] << 8 | b[3];
}

uint32_t pl_random_nonzero(struct random *random)
{
    uint32_t value = pl_random_u32(random);
    return value ? value : 1;
}
