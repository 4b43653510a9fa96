#include "assoc/assoc.h"
#include "wire/packet.h"

void pl_outbound_init(struct outbound *out, struct assoc *assoc, uint8_t *buffer, size_t capacity)
{
    uint8_t *end = buffer + (capacity & ~(size_t)3);
    *out = (struct outbound){
        .writer = {.start = buffer, .at = buffer + COMMON_HEADER_SIZE, .end = end},
        .assoc = assoc,
        .limit = end,
        .key = assoc->auth.keys.active,
    };
}

void pl_outbound_aim(struct outbound *out, struct path *path, size_t size)
{
    out->path = path;
    out->source = path->has_source ? &path->source : NULL;
    out->writer.end = out->writer.start + MIN(size, (size_t)(out->limit - out->writer.start));
}

void pl_outbound_widen(struct outbound *out)
{
    out->writer.end = out->limit;
    out->alone = true;
}

static bool needs_auth(const struct outbound *out, uint8_t type)
{
    return UNLIKELY(type_set_has(out->assoc->auth.peer_chunks, type)) && !out->auth;
}

size_t pl_outbound_room(const struct outbound *out, uint8_t type)
{
    size_t room = writer_room(&out->writer);
    size_t auth = needs_auth(out, type) ? out->assoc->auth.chunk_size : 0;
    return room > auth ? room - auth : 0;
}

void pl_outbound_authenticate(struct outbound *out, uint8_t type)
{
    if (!needs_auth(out, type))
        return;
    out->auth = out->writer.at;
    out->assoc->counters.control_chunks_sent++;
    pl_auth_write(&out->assoc->auth, out->key, &out->writer);
}

bool pl_outbound_admit(struct outbound *out, uint8_t type, size_t size)
{
    if (padded(size) > pl_outbound_room(out, type))
        return false;
    pl_outbound_authenticate(out, type);
    out->assoc->counters.control_chunks_sent++;
    return true;
}

bool pl_outbound_put(struct outbound *out, uint8_t type, struct span value)
{
    if (!pl_outbound_admit(out, type, TLV_HEADER_SIZE + value.size))
        return false;
    pl_put_tlv(&out->writer, (uint16_t)(type << 8), value);
    return true;
}

bool pl_outbound_put32(struct outbound *out, uint8_t type, uint32_t value)
{
    uint8_t bytes[4];
    store32(bytes, value);
    return pl_outbound_put(out, type, (struct span){bytes, sizeof bytes});
}

struct span pl_outbound_seal(struct outbound *out, uint32_t tag)
{
    struct assoc *assoc = out->assoc;
    uint8_t *packet = out->writer.start;
    size_t size = writer_span(&out->writer).size;
    header_write(packet, (struct header){assoc->ep->config.port, assoc->peer_port, tag});
    if (UNLIKELY(out->auth))
        pl_auth_sign(assoc, out->auth, (size_t)(out->writer.at - out->auth));
    assoc->counters.packets_sent++;
    if (out->path) {
        out->path->packets_sent++;
        out->path->bytes_sent += size;
    }
    return (struct span){packet, size};
}

void pl_outbound_checksum(const struct outbound *first, size_t size, size_t segment_size)
{
    if (!first->assoc->sends_zero_checksum || first->needs_checksum)
        pl_checksum_seal_run(first->writer.start, size, segment_size);
}

void pl_outbound_reply(struct outbound *out, const struct route *route)
{
    struct assoc *assoc = out->assoc;
    if (out->writer.overflow || outbound_empty(out))
        return;
    struct span packet = pl_outbound_seal(out, assoc->peer_tag);
    pl_outbound_checksum(out, packet.size, packet.size);
    pl_reply_queue(assoc->ep, route, assoc->handle, packet);
}
