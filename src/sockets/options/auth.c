/* Authentication (RFC 4895; RFC 6458 sections 8.1.17, 8.1.18, 8.2.3, 8.2.4 and 8.3.2 to 8.3.5).
 *
 * An association's keys are the core's. A socket can be given keys before it has an endpoint, so it
 * keeps its own, and the endpoint mirrors them. */
#include "option.h"

enum { CHUNK_INIT = 1, CHUNK_INIT_ACK = 2, CHUNK_SHUTDOWN_COMPLETE = 14, CHUNK_AUTH = 15 };

static int offers_auth(const struct sock *sock)
{
    return sock->offer.extensions & PLAIT_EXT_AUTH ? 0 : -EACCES;
}

/* ---- Chunks and algorithms ---- */

static int set_chunk(struct use *use)
{
    uint8_t type = *(uint8_t *)use->value;
    if (type == CHUNK_INIT || type == CHUNK_INIT_ACK || type == CHUNK_SHUTDOWN_COMPLETE ||
        type == CHUNK_AUTH)
        return -EINVAL;
    return offer_add_chunk(&use->sock->offer, type);
}

static int list_chunks(struct use *use, const uint8_t *types, size_t count)
{
    struct sctp_authchunks *list = use->value;
    if (use->size < sizeof *list + count)
        return -EINVAL;
    list->gauth_number_of_chunks = (uint32_t)count;
    memcpy(list->gauth_chunks, types, count);
    use->size = sizeof *list + count;
    return 0;
}

/* The core keeps a set, and Linux a list in the order of asking: the socket's own gives that. */
static int list_chunk_set(struct use *use, const uint8_t set[32])
{
    const struct offer *offer = &use->sock->offer;
    uint8_t types[256];
    size_t count = 0;
    for (size_t i = 0; i < offer->auth_chunk_count + sizeof types; i++) {
        size_t type =
            i < offer->auth_chunk_count ? offer->auth_chunks[i] : i - offer->auth_chunk_count;
        if (set[type / 8] >> type % 8 & 1 && !memchr(types, (int)type, count))
            types[count++] = (uint8_t)type;
    }
    return list_chunks(use, types, count);
}

static int get_peer_chunks(struct use *use)
{
    plait_status status = assoc_status(use->assoc);
    return has_extension(use, PLAIT_EXT_AUTH) ? list_chunk_set(use, status.peer_auth_chunks)
                                              : -EACCES;
}

static int get_local_chunks(struct use *use)
{
    const struct offer *offer = &use->sock->offer;
    if (!has_extension(use, PLAIT_EXT_AUTH))
        return -EACCES;
    if (!use->assoc)
        return list_chunks(use, offer->auth_chunks, offer->auth_chunk_count);
    plait_status status = assoc_status(use->assoc);
    return list_chunk_set(use, status.local_auth_chunks);
}

static int get_hmacs(struct use *use)
{
    struct sctp_hmacalgo *list = use->value;
    const struct offer *offer = &use->sock->offer;
    size_t size = offer->hmac_count * sizeof(uint16_t);
    if (use->size < sizeof *list + size)
        return -EINVAL;
    list->shmac_num_idents = offer->hmac_count;
    memcpy(list->shmac_idents, offer->hmacs, size);
    use->size = sizeof *list + size;
    return 0;
}

static int set_hmacs(struct use *use)
{
    const struct sctp_hmacalgo *list = use->value;
    size_t count = list->shmac_num_idents;
    if (count > MAX_HMACS || use->size < sizeof *list + count * sizeof(uint16_t))
        return -EINVAL;
    bool has_sha1 = false;
    for (size_t i = 0; i < count; i++) {
        uint16_t id = list->shmac_idents[i];
        if (id != SCTP_AUTH_HMAC_ID_SHA1 && id != SCTP_AUTH_HMAC_ID_SHA256)
            return -EOPNOTSUPP;
        has_sha1 |= id == SCTP_AUTH_HMAC_ID_SHA1;
    }
    if (!has_sha1)
        return -EINVAL;
    use->sock->offer.hmac_count = (uint8_t)count;
    memcpy(use->sock->offer.hmacs, list->shmac_idents, count * sizeof(uint16_t));
    return 0;
}

/* ---- Keys ---- */

static struct key **find_key(struct offer *offer, uint16_t id)
{
    struct key **link = &offer->keys;
    while (*link && (*link)->id != id)
        link = &(*link)->next;
    return link;
}

static void remove_key(struct key **link)
{
    struct key *key = *link;
    if (key) {
        *link = key->next;
        key_free(key);
    }
}

static plait_endpoint *own_endpoint(const struct sock *sock)
{
    return sock->port && sock->port->owner == sock ? sock->port->endpoint : NULL;
}

static int set_socket_key(struct sock *sock, const struct sctp_authkey *given)
{
    struct key *key = malloc(sizeof *key + given->sca_keylength);
    if (!key)
        return -ENOMEM;
    remove_key(find_key(&sock->offer, given->sca_keynumber));
    *key = (struct key){sock->offer.keys, given->sca_keynumber, given->sca_keylength};
    memcpy(key->bytes, given->sca_key, key->size);
    sock->offer.keys = key;
    if (!own_endpoint(sock))
        return 0;
    return errno_of(
        plait_set_key(own_endpoint(sock), PLAIT_ENDPOINT, key->id, key->bytes, key->size));
}

static int set_key(struct use *use)
{
    const struct sctp_authkey *key = use->value;
    if (key->sca_keylength > use->size - sizeof *key)
        return -EINVAL;
    if (!has_extension(use, PLAIT_EXT_AUTH))
        return -EACCES;
    if (!use->assoc)
        return set_socket_key(use->sock, key);
    return errno_of(plait_set_key(use->assoc->endpoint, use->assoc->handle, key->sca_keynumber,
                                  key->sca_key, key->sca_keylength));
}

static int change_socket_key(struct offer *offer, int option, uint16_t id)
{
    struct key **link = find_key(offer, id);
    if (!*link || (option == SCTP_AUTH_ACTIVE_KEY ? (*link)->deactivated : offer->active_key == id))
        return -EINVAL;
    if (option == SCTP_AUTH_ACTIVE_KEY)
        offer->active_key = id;
    else if (option == SCTP_AUTH_DEACTIVATE_KEY)
        (*link)->deactivated = true;
    else
        remove_key(link);
    return 0;
}

static int change_key(struct use *use,
                      plait_error (*change)(plait_endpoint *, plait_assoc, uint16_t))
{
    uint16_t id = ((struct sctp_authkeyid *)use->value)->scact_keynumber;
    if (!has_extension(use, PLAIT_EXT_AUTH))
        return -EACCES;
    if (use->assoc)
        return errno_of(change(use->assoc->endpoint, use->assoc->handle, id));
    int error = change_socket_key(&use->sock->offer, use->option->name, id);
    if (!error && own_endpoint(use->sock))
        error = errno_of(change(own_endpoint(use->sock), PLAIT_ENDPOINT, id));
    return error;
}

static int set_active_key(struct use *use)
{
    return change_key(use, plait_activate_key);
}

static int set_deactivate_key(struct use *use)
{
    return change_key(use, plait_deactivate_key);
}

static int set_delete_key(struct use *use)
{
    return change_key(use, plait_delete_key);
}

static int get_active_key(struct use *use)
{
    uint16_t *id = &((struct sctp_authkeyid *)use->value)->scact_keynumber;
    if (!has_extension(use, PLAIT_EXT_AUTH))
        return -EACCES;
    *id = use->sock->offer.active_key;
    return use->assoc ? errno_of(plait_get_active_key(use->assoc->endpoint, use->assoc->handle, id))
                      : 0;
}

enum { KEY_ID = sizeof(struct sctp_authkeyid) };

const struct option auth_options[] = {
    {SCTP_AUTH_CHUNK, sizeof(struct sctp_authchunk), SCOPE_SOCKET, cannot_get, set_chunk,
     .allowed = offers_auth},
    {SCTP_PEER_AUTH_CHUNKS, sizeof(struct sctp_authchunks), SCOPE_ASSOC, get_peer_chunks, NULL,
     RESIZES},
    {SCTP_LOCAL_AUTH_CHUNKS, sizeof(struct sctp_authchunks), SCOPE_FUTURE, get_local_chunks, NULL,
     RESIZES},
    {SCTP_HMAC_IDENT, sizeof(struct sctp_hmacalgo), SCOPE_SOCKET, get_hmacs, set_hmacs,
     LONGER_TOO | RESIZES | GUARDS_GET, .allowed = offers_auth},
    {SCTP_AUTH_KEY, sizeof(struct sctp_authkey) + 1, SCOPE_ANY, cannot_get, set_key,
     LONGER_TOO | ACTS},
    {SCTP_AUTH_ACTIVE_KEY, KEY_ID, SCOPE_ANY, get_active_key, set_active_key, ACTS},
    {SCTP_AUTH_DEACTIVATE_KEY, KEY_ID, SCOPE_ANY, cannot_get, set_deactivate_key, ACTS},
    {SCTP_AUTH_DELETE_KEY, KEY_ID, SCOPE_ANY, cannot_get, set_delete_key, ACTS},
    {0},
};
