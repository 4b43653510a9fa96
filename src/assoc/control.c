/* Control chunks that were written when their packet came in, and wait for one to leave in. */
#include "assoc/assoc.h"

struct control_chunk {
    struct control_chunk *next;
    size_t size;
    uint8_t bytes[];
};

/* Any of them may be lost on the wire, so one beyond the limit may be lost here. */
void pl_control_queue(struct assoc *assoc, struct span chunk)
{
    struct control_chunk *queued = NULL;
    if (assoc->control_count < assoc->settings->max_control_chunks)
        queued = block_take(memory_of(assoc), sizeof *queued + chunk.size);
    if (!queued) {
        assoc->ep->status.dropped_replies++;
        return;
    }
    *queued = (struct control_chunk){NULL, chunk.size};
    span_copy(queued->bytes, chunk);
    struct control_chunk **end = &assoc->first_control;
    while (*end)
        end = &(*end)->next;
    *end = queued;
    assoc->control_count++;
    if (chunk.data[0] == CHUNK_SACK)
        assoc->queued_sacks++;
}

void pl_control_error(struct assoc *assoc, struct cause cause)
{
    uint8_t buffer[MAX_CONTROL_SIZE];
    struct writer writer = writer_on(buffer, sizeof buffer);
    pl_put_cause_chunk(&writer, CHUNK_ERROR, 0, cause);
    pl_control_queue(assoc, writer_span(&writer));
}

static void drop_first(struct assoc *assoc)
{
    struct control_chunk *chunk = assoc->first_control;
    assoc->first_control = chunk->next;
    assoc->control_count--;
    if (chunk->bytes[0] == CHUNK_SACK)
        assoc->queued_sacks--;
    block_give(memory_of(assoc), chunk, sizeof *chunk + chunk->size);
}

void pl_control_write(struct assoc *assoc, struct outbound *out)
{
    while (assoc->first_control && !out->alone) {
        const struct control_chunk *chunk = assoc->first_control;
        if (pl_outbound_admit(out, chunk->bytes[0], chunk->size)) {
            pl_put_bytes(&out->writer, (struct span){chunk->bytes, chunk->size});
            /* A peer counts the packets that carry a SACK, so each has its own. */
            out->alone = chunk->bytes[0] == CHUNK_SACK;
        } else if (out->in_run || !outbound_empty(out)) {
            return;
        }
        drop_first(assoc);
    }
}

void pl_control_clear(struct assoc *assoc)
{
    while (assoc->first_control)
        drop_first(assoc);
}
