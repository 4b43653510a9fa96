/* The short path out: packets that each hold one middle fragment of the same message. Whatever was
 * decided for the packet before them holds for them too, but for the windows. */
#include "assoc/assoc.h"

/* The stream that the scheduler would choose again and again, if its next chunks are all alike. */
static struct out_stream *bulk_stream(const struct assoc *assoc, const struct path *path)
{
    const struct sender *sender = &assoc->sender;
    struct out_stream *stream = pl_scheduler_pick(sender);
    if (!stream || !stream->sending || (!sender->locked && sender->scheduled.count > 1))
        return NULL;
    const struct message *message = stream->sending;
    bool ordinary = !message->policy && !message->path_id && stream->open != message;
    return ordinary && path == assoc->data_path ? stream : NULL;
}

static bool flows_freely(const struct assoc *assoc, const struct path *path)
{
    const struct sender *sender = &assoc->sender;
    return assoc->state == PLAIT_STATE_ESTABLISHED && !assoc->settings->plain_rfc9260 &&
           !sender->lost_count && !sender->resend_now && sender->window_state == WINDOW_OPEN &&
           path->in_flight >= 2 * path_chunk_room(path) &&
           !type_set_has(assoc->auth.peer_chunks, assoc_data_type(assoc));
}

/* The piece's last chunk is left to the long path, as is one that needs a larger ring. */
static size_t chunks_allowed(const struct sender *sender, const struct piece *piece)
{
    size_t outstanding = (size_t)(sender->next - sender->acked - 1);
    size_t slots = MIN(sender->ring_size, MAX_OUTSTANDING_CHUNKS) - outstanding;
    return MIN(slots,
               MIN(piece->size - piece->sent - 1, sender_window(sender)) / sender->max_payload);
}

static void account(struct assoc *assoc, struct out_stream *stream, uint32_t count)
{
    struct sender *sender = &assoc->sender;
    struct piece *piece = stream_head(stream);
    uint32_t bytes = count * sender->max_payload;
    sender->next += count;
    sender->next_order += count;
    sender->unsent -= bytes;
    sender->unacked += bytes;
    piece->sent += bytes;
    piece->holders += count;
    piece->message->next_fsn += count;
    piece->message->last_tsn = sender->next - 1;
    assoc->counters.data_chunks_sent += count;
    assoc->counters.bytes_sent += bytes;
    if (piece->message->flags & PLAIT_SEND_UNORDERED)
        assoc->counters.unordered_chunks_sent += count;
    pl_scheduler_sent(assoc, stream, bytes);
}

static size_t write_middles(struct path *path, struct out_stream *stream, uint8_t *at, size_t most)
{
    struct assoc *assoc = path->assoc;
    const struct sender *sender = &assoc->sender;
    struct piece *piece = stream_head(stream);
    const struct header header = {assoc->ep->config.port, assoc->peer_port, assoc->peer_tag};
    struct chunk chunk = {
        .piece = piece,
        .path = path,
        .sent_at = now_of(assoc),
        .offset = piece->sent,
        .fsn = piece->message->next_fsn,
        .order = sender->next_order,
        .size = (uint16_t)sender->max_payload,
        .state = CHUNK_IN_FLIGHT,
        .flags = piece->message->flags & PLAIT_SEND_UNORDERED ? DATA_UNORDERED : 0,
    };
    uint32_t cost = chunk_cost(sender, &chunk);
    size_t count = 0;
    for (; count < most && pl_congestion_allows(path); count++) {
        *chunk_at(sender, sender->next + count) = chunk;
        header_write(at, header);
        at += COMMON_HEADER_SIZE;
        at += pl_chunk_write(assoc, &chunk, sender->next + count, at);
        path->in_flight += cost;
        pl_congestion_sent(path, cost);
        chunk.offset += chunk.size;
        chunk.fsn++;
        chunk.order++;
    }
    return count;
}

size_t pl_bulk_write(struct path *path, uint8_t *at, size_t packet_size, size_t most)
{
    struct assoc *assoc = path->assoc;
    const struct sender *sender = &assoc->sender;
    struct out_stream *stream = bulk_stream(assoc, path);
    if (!stream || !flows_freely(assoc, path) ||
        packet_size != COMMON_HEADER_SIZE + sender->header_size + sender->max_payload)
        return 0;
    most = MIN(most, chunks_allowed(sender, stream_head(stream)));
    size_t count = write_middles(path, stream, at, most);
    if (count)
        account(assoc, stream, (uint32_t)count);
    return count;
}
