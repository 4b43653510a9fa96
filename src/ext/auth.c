#include "assoc/assoc.h"

enum {
    MAX_VECTOR_SIZE = 3 * TLV_HEADER_SIZE + AUTH_RANDOM_SIZE + MAX_AUTH_CHUNKS + MAX_HMACS_SIZE
};

enum { BOTH_SETS_SIZE = 2 * TYPE_SET_SIZE };

/* Section 3.2: these can never be required. */
static void strike_exempt(uint8_t set[TYPE_SET_SIZE])
{
    static const uint8_t exempt[] = {CHUNK_INIT, CHUNK_INIT_ACK, CHUNK_SHUTDOWN_COMPLETE,
                                     CHUNK_AUTH};
    for (size_t i = 0; i < COUNT_OF(exempt); i++)
        type_set_put(set, exempt[i], false);
}

/* RFC 5061 section 4.2.7. */
static void add_asconf(uint8_t set[TYPE_SET_SIZE])
{
    type_set_put(set, CHUNK_ASCONF, true);
    type_set_put(set, CHUNK_ASCONF_ACK, true);
}

static size_t list_types(const uint8_t set[TYPE_SET_SIZE], uint8_t *types)
{
    size_t count = 0;
    for (unsigned byte = 0; byte < TYPE_SET_SIZE; byte++) {
        for (unsigned bits = set[byte]; bits; bits &= bits - 1)
            types[count++] = (uint8_t)(8 * byte + (unsigned)__builtin_ctz(bits));
    }
    return count;
}

void pl_auth_offer(plait_endpoint *ep, const plait_settings *settings, struct init *init,
                   struct auth_offer *room)
{
    uint8_t set[TYPE_SET_SIZE];
    memcpy(set, settings->auth_chunks, sizeof set);
    strike_exempt(set);
    if (init->extensions & PLAIT_EXT_ASCONF)
        add_asconf(set);
    /* Whoever protects data means its interleaved form too. */
    if (type_set_has(set, CHUNK_DATA) && (init->extensions & PLAIT_EXT_INTERLEAVING))
        type_set_put(set, CHUNK_IDATA, true);
    size_t count = list_types(set, room->chunks);
    init->chunks = count ? (struct span){room->chunks, count} : NO_BYTES;

    struct writer hmacs = writer_on(room->hmacs, sizeof room->hmacs);
    for (size_t i = 0; i < COUNT_OF(settings->hmacs); i++) {
        if (settings->hmacs[i])
            pl_put16(&hmacs, settings->hmacs[i]);
    }
    init->hmacs = writer_span(&hmacs);
    pl_random_bytes(&ep->random, room->random, sizeof room->random);
    init->random = (struct span){room->random, sizeof room->random};
}

static bool lists_hmac(struct span hmacs, uint16_t algorithm)
{
    for (size_t i = 0; i + 2 <= hmacs.size; i += 2) {
        if (load16(hmacs.data + i) == algorithm)
            return true;
    }
    return false;
}

/* Section 6.1. */
struct cause pl_auth_check_offer(const struct init *peer)
{
    if (peer->random.data && peer->random.size != AUTH_RANDOM_SIZE)
        return violation("the RANDOM parameter is not 32 bytes long");
    if (peer->hmacs.data && !lists_hmac(peer->hmacs, PLAIT_HMAC_SHA1))
        return violation("HMAC-SHA-1 is not offered");
    return NO_CAUSE;
}

static size_t put_unpadded(uint8_t *at, uint16_t type, struct span value)
{
    if (!value.data)
        return 0;
    store32(at, (uint32_t)type << 16 | (uint32_t)(TLV_HEADER_SIZE + value.size));
    span_copy(at + TLV_HEADER_SIZE, value);
    return TLV_HEADER_SIZE + value.size;
}

/* Section 6.1: the three parameters with their headers, and without padding. */
static struct span key_vector(uint8_t *buffer, const struct init *init)
{
    size_t size = put_unpadded(buffer, PARAM_RANDOM, span_cut(init->random, AUTH_RANDOM_SIZE));
    size += put_unpadded(buffer + size, PARAM_CHUNKS, init->chunks);
    size += put_unpadded(buffer + size, PARAM_HMACS, init->hmacs);
    return (struct span){buffer, size};
}

/* As numbers. Neither starts with a zero byte, so the shorter is the smaller. */
static bool is_smaller(struct span a, struct span b)
{
    return a.size != b.size ? a.size < b.size : memcmp(a.data, b.data, a.size) < 0;
}

static bool store_vectors(struct memory *memory, struct auth *auth, const struct init *local,
                          const struct init *peer)
{
    uint8_t ours[MAX_VECTOR_SIZE];
    uint8_t theirs[MAX_VECTOR_SIZE];
    uint8_t both[2 * MAX_VECTOR_SIZE];
    struct span a = key_vector(ours, local);
    struct span b = key_vector(theirs, peer);
    bool ours_first = is_smaller(a, b);
    span_copy(both + (ours_first ? 0 : b.size), a);
    span_copy(both + (ours_first ? a.size : 0), b);
    return pl_bytes_set(memory, &auth->vectors, (struct span){both, a.size + b.size});
}

static void read_types(uint8_t set[TYPE_SET_SIZE], struct span types)
{
    memset(set, 0, TYPE_SET_SIZE);
    for (size_t i = 0; i < types.size; i++)
        type_set_put(set, types.data[i], true);
    strike_exempt(set);
}

static const uint8_t no_types[TYPE_SET_SIZE];
static const uint8_t asconf_types[TYPE_SET_SIZE] = {
    [CHUNK_ASCONF / 8] = 1 << CHUNK_ASCONF % 8,
    [CHUNK_ASCONF_ACK / 8] = 1 << CHUNK_ASCONF_ACK % 8,
};

static const uint8_t *usual_set(const uint8_t set[TYPE_SET_SIZE])
{
    if (!memcmp(set, asconf_types, TYPE_SET_SIZE))
        return asconf_types;
    return memcmp(set, no_types, TYPE_SET_SIZE) ? NULL : no_types;
}

static bool both_offer(const struct init *local, const struct init *peer, uint32_t extensions)
{
    return (local->extensions & peer->extensions & extensions) == extensions;
}

/* What we listed stays required of a peer without AUTH, or not offering it would get round a key.
 */
static bool store_sets(struct memory *memory, struct auth *auth, const struct init *local,
                       const struct init *peer)
{
    uint8_t sets[BOTH_SETS_SIZE];
    read_types(sets, local->chunks);
    read_types(sets + TYPE_SET_SIZE,
               both_offer(local, peer, PLAIT_EXT_AUTH) ? peer->chunks : NO_BYTES);
    if (both_offer(local, peer, PLAIT_EXT_AUTH | PLAIT_EXT_ASCONF))
        add_asconf(sets + TYPE_SET_SIZE);
    const uint8_t *ours = usual_set(sets);
    const uint8_t *theirs = usual_set(sets + TYPE_SET_SIZE);
    if (!ours || !theirs) {
        auth->own_sets = pl_alloc(memory, sizeof sets);
        if (!auth->own_sets)
            return false;
        ours = memcpy(auth->own_sets, sets, sizeof sets);
        theirs = ours + TYPE_SET_SIZE;
    }
    auth->local_chunks = ours;
    auth->peer_chunks = theirs;
    return true;
}

/* Section 6.1: the peer's first choice that we have too. */
static uint16_t choose_hmac(const struct init *local, const struct init *peer)
{
    for (size_t i = 0; i + 2 <= peer->hmacs.size; i += 2) {
        if (lists_hmac(local->hmacs, load16(peer->hmacs.data + i)))
            return load16(peer->hmacs.data + i);
    }
    return PLAIT_HMAC_SHA1;
}

bool pl_auth_start(struct memory *memory, struct auth *auth, const struct init *local,
                   const struct init *peer)
{
    pl_auth_stop(memory, auth);
    if (!store_sets(memory, auth, local, peer))
        return false;
    if (!both_offer(local, peer, PLAIT_EXT_AUTH))
        return true;
    if (!store_vectors(memory, auth, local, peer))
        return false;
    auth->hmac = choose_hmac(local, peer);
    auth->chunk_size = (uint8_t)(AUTH_HEADER_SIZE + hmac_size(auth->hmac));
    auth->accepts_sha256 = lists_hmac(local->hmacs, PLAIT_HMAC_SHA256);
    auth->peer_key = auth->keys.active;
    return true;
}

void pl_auth_stop(struct memory *memory, struct auth *auth)
{
    if (auth->vectors.data)
        pl_secret_wipe(auth->vectors.data, auth->vectors.size);
    pl_bytes_clear(memory, &auth->vectors);
    pl_free(memory, auth->own_sets, BOTH_SETS_SIZE);
    *auth = (struct auth){.local_chunks = no_types, .peer_chunks = no_types, .keys = auth->keys};
}

/* The association's key is the shared key, then both vectors. */
static bool load_key(plait_endpoint *ep, const struct auth *auth, uint16_t algorithm,
                     struct span shared)
{
    if (!shared.size)
        return pl_hmac_key(&ep->auth_hmac, algorithm, bytes_span(auth->vectors));
    size_t size = shared.size + auth->vectors.size;
    uint8_t *key = block_take(&ep->memory, size);
    if (!key)
        return false;
    span_copy(key, shared);
    span_copy(key + shared.size, bytes_span(auth->vectors));
    bool loaded = pl_hmac_key(&ep->auth_hmac, algorithm, (struct span){key, size});
    pl_secret_wipe(key, size);
    block_give(&ep->memory, key, size);
    return loaded;
}

/* Section 6.2: over the AUTH chunk with a zero HMAC, and all that follows it. */
static bool compute(plait_endpoint *ep, const struct auth *auth, const struct keyring *keys,
                    struct span covered, uint8_t *digest)
{
    static const uint8_t zeros[HMAC_MAX_SIZE];
    uint16_t algorithm = load16(covered.data + 6);
    size_t size = hmac_size(algorithm);
    struct span parts[] = {span_cut(covered, AUTH_HEADER_SIZE),
                           {zeros, size},
                           span_from(covered, AUTH_HEADER_SIZE + size)};
    struct span shared;
    return pl_keyring_find(keys, load16(covered.data + 4), &shared) &&
           load_key(ep, auth, algorithm, shared) &&
           pl_hmac_sign(&ep->auth_hmac, parts, COUNT_OF(parts), digest);
}

enum auth_verdict pl_auth_verify(plait_endpoint *ep, const struct auth *auth,
                                 const struct keyring *keys, const struct tlv *chunk,
                                 struct span packet)
{
    if (chunk->value.size < 4)
        return AUTH_BAD;
    uint16_t algorithm = load16(chunk->value.data + 2);
    if (algorithm != PLAIT_HMAC_SHA1 && !(algorithm == PLAIT_HMAC_SHA256 && auth->accepts_sha256))
        return AUTH_UNSUPPORTED_HMAC;
    uint8_t digest[HMAC_MAX_SIZE];
    struct span covered = span_from(packet, (size_t)(tlv_whole(chunk).data - packet.data));
    bool good = chunk->value.size == 4 + hmac_size(algorithm) &&
                compute(ep, auth, keys, covered, digest) &&
                pl_secret_equal(digest, chunk->value.data + 4, hmac_size(algorithm));
    return good ? AUTH_GOOD : AUTH_BAD;
}

/* Section 6.3. A packet has at most one AUTH chunk (section 5.1). */
void pl_auth_input(struct inbound *in, const struct tlv *chunk)
{
    struct assoc *assoc = in->assoc;
    struct auth *auth = &assoc->auth;
    enum auth_verdict verdict =
        in->authenticated ? AUTH_BAD
                          : pl_auth_verify(assoc->ep, auth, &auth->keys, chunk, in->whole);
    if (verdict == AUTH_UNSUPPORTED_HMAC && in->path)
        pl_control_error(assoc, (struct cause){CAUSE_UNSUPPORTED_HMAC, {chunk->value.data + 2, 2}});
    if (verdict != AUTH_GOOD) {
        assoc->counters.auth_failures++;
        in->stop = true;
        return;
    }
    in->authenticated = true;
    uint16_t key = load16(chunk->value.data);
    if (key != auth->peer_key && assoc_up(assoc)) {
        plait_event event = {.type = PLAIT_EVENT_KEY, .as.key = {PLAIT_KEY_NEW, key}};
        auth->peer_key = key;
        pl_event_post(assoc, &event, NO_BYTES);
    }
}

void pl_auth_write(const struct auth *auth, uint16_t key, struct writer *writer)
{
    size_t mark = pl_chunk_open(writer, CHUNK_AUTH, 0);
    pl_put16(writer, key);
    pl_put16(writer, auth->hmac);
    pl_put_zeros(writer, hmac_size(auth->hmac));
    pl_tlv_close(writer, mark);
}

/* Without memory the HMAC stays zero, and the packet is as one lost. */
void pl_auth_sign(struct assoc *assoc, uint8_t *chunk, size_t size)
{
    uint8_t digest[HMAC_MAX_SIZE];
    const struct auth *auth = &assoc->auth;
    if (compute(assoc->ep, auth, &auth->keys, (struct span){chunk, size}, digest))
        memcpy(chunk + AUTH_HEADER_SIZE, digest, hmac_size(auth->hmac));
}
