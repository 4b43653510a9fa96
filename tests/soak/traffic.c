/* The sending application: whole messages, messages in pieces, and giving up half way. */
#include "world.h"

#include <inttypes.h>

enum { MAX_PIECE = 40000 };

static plait_error give_piece(session *se, uint32_t id, size_t size)
{
    static uint8_t bytes[MAX_PIECE];
    message *m = &se->side->world->ledger[id];
    plait_send_options options = m->options;
    bool last = m->given + size == m->size;
    if (!last)
        options.flags |= PLAIT_SEND_MORE;
    sim_pattern(bytes, size, id, m->given);
    plait_error error = plait_send(endpoint_for(se), se->assoc, &options, bytes, size);
    note(se->side, "sends %u: stream %u, flags %#x, policy %d/%u, %zu at %" PRIu64 ": %s", id,
         options.stream, options.flags, options.policy, options.limit, size, m->given,
         plait_strerror(error));
    se->blocked |= error == PLAIT_ERR_AGAIN;
    if (error == PLAIT_OK) {
        m->given += size;
        m->complete = last;
        se->sending[options.stream] = last ? 0 : id;
    } else if (error == PLAIT_ERR_ABANDONED || error == PLAIT_ERR_RESTARTED) {
        se->sending[options.stream] = 0;
    }
    return error;
}

/* Returns the message's id, or 0 if it was refused. */
uint32_t send_whole(session *se, plait_send_options options, size_t size)
{
    uint32_t id = ledger_add(se, options, size);
    return give_piece(se, id, size) == PLAIT_OK ? id : 0;
}

static size_t random_size(const world *w)
{
    uint32_t bound = PICK(w, 4, 100, 100, 1500, 1500, 1500, 5000, 5000, MAX_PIECE);
    return 1 + below(w, bound);
}

static plait_send_options random_options(const world *w, uint16_t stream)
{
    plait_send_options options = {.stream = stream};
    static const uint16_t flags[] = {PLAIT_SEND_ACK_NOW, PLAIT_SEND_NO_BUNDLE,
                                     PLAIT_SEND_NO_FRAGMENT};
    if (one_in(w, 4))
        options.flags |= PLAIT_SEND_UNORDERED;
    if (one_in(w, 8))
        options.flags |= flags[below(w, COUNT(flags))];
    if (one_in(w, 3)) {
        options.policy = (plait_policy)(1 + below(w, 3));
        options.limit =
            options.policy == PLAIT_POLICY_LIFETIME ? PICK(w, 1, 30, 2000) : below(w, 3);
    }
    return options;
}

static plait_error continue_message(session *se, uint32_t id, size_t most)
{
    const message *m = &se->side->world->ledger[id];
    uint64_t rest = m->size - m->given;
    return give_piece(se, id, rest < most ? (size_t)rest : most);
}

static void open_message(session *se, plait_send_options options)
{
    world *w = se->side->world;
    size_t first = random_size(w);
    size_t size = first + random_size(w);
    options.flags &= (uint16_t)~PLAIT_SEND_NO_FRAGMENT;
    options.total_size = one_in(w, 2) ? size : 0;
    give_piece(se, ledger_add(se, options, size), first);
}

void send_random(session *se)
{
    world *w = se->side->world;
    uint16_t stream = (uint16_t)below(w, one_in(w, 2) ? 2 : STREAMS);
    if (se->sending[stream]) {
        continue_message(se, se->sending[stream], random_size(w));
        return;
    }
    plait_send_options options = random_options(w, stream);
    if (se->up && one_in(w, 12))
        open_message(se, options);
    else
        send_whole(se, options, random_size(w));
}

static bool cancel(session *se, uint16_t stream)
{
    plait_error error = plait_cancel_message(endpoint_for(se), se->assoc, stream);
    note(se->side, "cancels %u: %s", se->sending[stream], plait_strerror(error));
    if (error != PLAIT_OK)
        return false;
    se->side->world->ledger[se->sending[stream]].cancelled = true;
    se->sending[stream] = 0;
    return true;
}

void send_cancel(session *se)
{
    uint16_t stream = (uint16_t)below(se->side->world, STREAMS);
    if (se->sending[stream])
        cancel(se, stream);
}

static void finish_message(session *se, uint16_t stream)
{
    plait_error error = PLAIT_OK;
    while (se->sending[stream] && error == PLAIT_OK)
        error = continue_message(se, se->sending[stream], 3000);
    if (error == PLAIT_OK || error == PLAIT_ERR_AGAIN || error == PLAIT_ERR_MEMORY)
        return;
    /* It has outgrown a flow limit, or the association is ending. */
    if (!cancel(se, stream) && error == PLAIT_ERR_TOO_LARGE) {
        se->side->world->sturdy = false;
        plait_abort(endpoint_for(se), se->assoc, NULL, 0);
    }
    se->sending[stream] = 0;
}

/* Returns whether none is left open. */
bool finish_open_messages(session *se)
{
    bool finished = true;
    for (uint16_t stream = 0; stream < (uint16_t)STREAMS; stream++) {
        finish_message(se, stream);
        finished &= !se->sending[stream];
    }
    return finished;
}
