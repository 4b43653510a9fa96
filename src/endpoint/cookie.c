#include "endpoint/endpoint.h"

#define SECRET_LIFE (300 * SECOND)

/* Epoch, creation time, life, two tie-tags, the peer's port, and the length of our INIT ACK. */
enum { FIXED_SIZE = 4 + 8 + 4 + 8 + 2 + 2, STORED_ADDRESS_SIZE = 20, MAC_SIZE = SHA256_SIZE };

/* A secret is replaced only when no cookie under it can be alive. */
static bool rotate_if_due(plait_endpoint *ep)
{
    struct cookie_jar *jar = &ep->cookies;
    unsigned next = (jar->epoch + 1) & 1;
    if (jar->epoch && (ep->now < jar->rotate_at || ep->now < jar->expires[next]))
        return true;
    uint8_t secret[SHA256_SIZE];
    pl_random_bytes(&ep->random, secret, sizeof secret);
    bool keyed = pl_hmac_key(&jar->secrets[next], ep->settings.cookie_hmac,
                             (struct span){secret, sizeof secret});
    pl_secret_wipe(secret, sizeof secret);
    if (keyed) {
        jar->epoch++;
        jar->rotate_at = ep->now + SECRET_LIFE;
    }
    return keyed;
}

static void put_stored_address(struct writer *writer, const plait_address *address)
{
    pl_put32(writer, address->family);
    pl_put_bytes(writer, (struct span){address->ip, address_size(address)});
    pl_put_zeros(writer, sizeof address->ip - address_size(address));
}

static plait_address read_stored_address(const uint8_t *at)
{
    plait_address address = {.family = (uint8_t)load32(at)};
    memcpy(address.ip, at + 4, sizeof address.ip);
    return address;
}

static void put_contents(struct writer *writer, uint32_t epoch, const struct cookie *cookie)
{
    pl_put32(writer, epoch);
    pl_put64(writer, cookie->created);
    pl_put32(writer, cookie->life_ms);
    pl_put32(writer, cookie->local_tie_tag);
    pl_put32(writer, cookie->peer_tie_tag);
    pl_put16(writer, cookie->route.peer.port);
    pl_put16(writer, 0);
    uint8_t *local_size = writer->at - 2;
    put_stored_address(writer, &cookie->route.local);
    put_stored_address(writer, &cookie->route.peer);
    const uint8_t *local = writer->at;
    pl_init_write(writer, &cookie->local);
    store16(local_size, (uint16_t)(writer->at - local));
    pl_init_write(writer, &cookie->peer);
}

bool pl_cookie_write(plait_endpoint *ep, struct writer *writer, const struct cookie *cookie)
{
    struct cookie_jar *jar = &ep->cookies;
    if (!rotate_if_due(ep))
        return false;
    unsigned slot = jar->epoch & 1;
    jar->expires[slot] = MAX(jar->expires[slot], cookie->created + from_ms(cookie->life_ms));

    size_t mark = pl_tlv_open(writer, PARAM_COOKIE);
    put_contents(writer, jar->epoch, cookie);
    struct span contents = span_from(writer_span(writer), mark + TLV_HEADER_SIZE);
    uint8_t mac[MAC_SIZE] = {0}; /* a shorter one is padded */
    if (!pl_hmac_sign(&jar->secrets[slot], &contents, 1, mac))
        return false;
    pl_put_bytes(writer, (struct span){mac, sizeof mac});
    pl_tlv_close(writer, mark);
    return !writer->overflow;
}

static bool is_ours(struct cookie_jar *jar, struct span contents)
{
    uint32_t epoch = load32(contents.data);
    uint8_t mac[MAC_SIZE] = {0};
    return jar->epoch - epoch <= 1 && pl_hmac_sign(&jar->secrets[epoch & 1], &contents, 1, mac) &&
           pl_secret_equal(mac, contents.data + contents.size, MAC_SIZE);
}

bool pl_cookie_read(plait_endpoint *ep, struct span bytes, struct cookie *cookie)
{
    const size_t head = FIXED_SIZE + 2 * STORED_ADDRESS_SIZE;
    if (bytes.size < head + MAC_SIZE || bytes.size > MAX_COOKIE_SIZE)
        return false;
    struct span contents = span_cut(bytes, bytes.size - MAC_SIZE);
    if (!is_ours(&ep->cookies, contents))
        return false;
    const uint8_t *at = contents.data;
    cookie->created = load64(at + 4);
    cookie->life_ms = load32(at + 12);
    cookie->local_tie_tag = load32(at + 16);
    cookie->peer_tie_tag = load32(at + 20);
    cookie->route.local = read_stored_address(at + FIXED_SIZE);
    cookie->route.peer = read_stored_address(at + FIXED_SIZE + STORED_ADDRESS_SIZE);
    cookie->route.peer.port = load16(at + 24);
    struct span offers = span_from(contents, head);
    size_t local_size = load16(at + 26);
    return local_size <= offers.size &&
           pl_init_read(span_cut(offers, local_size), &cookie->local) &&
           pl_init_read(span_from(offers, local_size), &cookie->peer);
}

void pl_cookie_jar_clear(struct cookie_jar *jar)
{
    pl_hmac_clear(&jar->secrets[0]);
    pl_hmac_clear(&jar->secrets[1]);
}
