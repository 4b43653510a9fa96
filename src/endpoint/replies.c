#include "endpoint/endpoint.h"
#include "wire/packet.h"

struct reply {
    struct reply *next;
    struct route route;
    plait_assoc assoc;
    size_t size;
    uint8_t bytes[];
};

/* What the least MTU of each family leaves (RFC 5061 rule C5). */
static size_t safe_size(const plait_address *peer)
{
    return (peer->family == PLAIT_FAMILY_IPV4 ? 576 : 1280) - address_overhead(peer);
}

void pl_reply_queue(plait_endpoint *ep, const struct route *route, plait_assoc assoc,
                    struct span packet)
{
    struct replies *replies = &ep->replies;
    struct reply *reply = NULL;
    if (replies->count < ep->config.max_queued_replies)
        reply = block_take(&ep->memory, sizeof *reply + packet.size);
    if (!reply) {
        ep->status.dropped_replies++;
        return;
    }
    *reply = (struct reply){NULL, *route, assoc, packet.size};
    span_copy(reply->bytes, packet);
    *(replies->first ? &replies->last->next : &replies->first) = reply;
    replies->last = reply;
    replies->count++;
}

void pl_reply_chunk(plait_endpoint *ep, const struct route *route, uint32_t tag, uint8_t type,
                    uint8_t flags, struct cause cause)
{
    uint8_t buffer[SMALL_REPLY_SIZE];
    struct writer writer = writer_on(buffer, sizeof buffer);
    header_write(buffer, (struct header){ep->config.port, route->peer.port, tag});
    writer.at += COMMON_HEADER_SIZE;
    pl_put_cause_chunk(&writer, type, flags, cause);
    pl_checksum_seal(buffer, writer_span(&writer).size);
    pl_reply_queue(ep, route, 0, writer_span(&writer));
}

static void drop_first(plait_endpoint *ep)
{
    struct reply *reply = ep->replies.first;
    ep->replies.first = reply->next;
    ep->replies.count--;
    block_give(&ep->memory, reply, sizeof *reply + reply->size);
}

bool pl_reply_take(plait_endpoint *ep, uint8_t *buffer, size_t capacity)
{
    const struct reply *reply = ep->replies.first;
    bool fits = reply->size <= capacity;
    if (fits) {
        memcpy(buffer, reply->bytes, reply->size);
        ep->run = (plait_run){
            .size = reply->size,
            .segment_size = reply->size,
            .count = 1,
            .source = reply->route.local,
            .destination = reply->route.peer,
            .assoc = reply->assoc,
            .dscp = ep->path_settings.dscp,
            .hop_limit = ep->path_settings.hop_limit,
            .may_fragment = reply->size > safe_size(&reply->route.peer),
        };
        ep->run.source.port = ep->config.port;
    }
    drop_first(ep);
    return fits;
}

void pl_replies_clear(plait_endpoint *ep)
{
    while (ep->replies.first)
        drop_first(ep);
}
