/* Out-of-the-blue packets (RFC 9260 section 8.4). */
#include "endpoint/endpoint.h"
#include "wire/packet.h"

struct answer {
    uint32_t tag;
    uint8_t type, flags;
};

/* Rules 6 and 7. */
static bool asks_for_silence(const struct tlv *chunk)
{
    struct tlv cause;
    switch (chunk_type(chunk)) {
    case CHUNK_SHUTDOWN_COMPLETE:
    case CHUNK_COOKIE_ACK:
        return true;
    case CHUNK_ERROR:
        return pl_find_cause(chunk->value, CAUSE_STALE_COOKIE, &cause);
    default:
        return false;
    }
}

/* Rule 3: a well-formed INIT is refused under its own Initiate Tag. */
static bool refuse_init(struct span chunks, struct answer *answer)
{
    struct tlv init;
    if (!tlv_next(&chunks, &init) || chunk_type(&init) != CHUNK_INIT || chunks.size ||
        init.value.size < INIT_FIXED_SIZE)
        return false;
    *answer = (struct answer){load32(init.value.data), CHUNK_ABORT, 0};
    return answer->tag != 0;
}

static bool decide(uint32_t tag, struct span chunks, struct answer *answer)
{
    if (tag == 0)
        return refuse_init(chunks, answer);
    *answer = (struct answer){tag, CHUNK_ABORT, FLAG_REFLECTED}; /* rule 8 */
    struct tlv chunk;
    bool silent = false;
    while (tlv_next(&chunks, &chunk)) {
        if (chunk_type(&chunk) == CHUNK_ABORT || chunk_type(&chunk) == CHUNK_INIT)
            return false; /* rule 2 */
        silent |= asks_for_silence(&chunk);
        if (chunk_type(&chunk) == CHUNK_SHUTDOWN_ACK)
            answer->type = CHUNK_SHUTDOWN_COMPLETE; /* rule 5 */
    }
    return chunks.size == 0 && (!silent || answer->type == CHUNK_SHUTDOWN_COMPLETE);
}

void pl_stray_input(plait_endpoint *ep, struct inbound *in)
{
    struct span chunks = span_from(in->whole, COMMON_HEADER_SIZE);
    struct answer answer;
    ep->status.stray_packets++;
    in->malformed = !tlv_all_sound(chunks);
    if (decide(in->tag, chunks, &answer))
        pl_reply_chunk(ep, &in->route, answer.tag, answer.type, answer.flags, NO_CAUSE);
}

size_t plait_answer_stray(const plait_packet *packet, uint8_t reply[PLAIT_STRAY_REPLY_SIZE])
{
    if (!SIZED_OK(packet) || !packet->data || !reply)
        return 0;
    struct span bytes = {packet->data, packet->size};
    if (packet->segment_size)
        bytes = span_cut(bytes, packet->segment_size);
    if (bytes.size < PLAIT_STRAY_REPLY_SIZE || bytes.size > UINT16_MAX || !pl_checksum_ok(bytes) ||
        !pl_address_is_unicast(&packet->source) || !pl_address_is_unicast(&packet->destination))
        return 0;
    struct header header = header_read(bytes.data);
    struct answer answer;
    if (!header.source_port || !header.destination_port ||
        !decide(header.tag, span_from(bytes, COMMON_HEADER_SIZE), &answer))
        return 0;
    header_write(reply, (struct header){header.destination_port, header.source_port, answer.tag});
    struct writer writer = writer_on(reply + COMMON_HEADER_SIZE, TLV_HEADER_SIZE);
    pl_put_cause_chunk(&writer, answer.type, answer.flags, NO_CAUSE);
    pl_checksum_seal(reply, PLAIT_STRAY_REPLY_SIZE);
    return PLAIT_STRAY_REPLY_SIZE;
}
