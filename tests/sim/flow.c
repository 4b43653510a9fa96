/* Patterned payload, and flows that send and check it. */
#include "internal.h"

/* The period is prime, so that a fragment in the wrong place does not match. */
enum { PERIOD = 65521, MAX_SPAN = 65536, PIECE = 16384 };

static uint8_t table[PERIOD + MAX_SPAN];

__attribute__((constructor)) static void fill_table(void)
{
    uint32_t state = 1;
    for (size_t i = 0; i < sizeof table; i++) {
        state = state * 1664525U + 1013904223U;
        table[i] = i < PERIOD ? (uint8_t)(state >> 24) : table[i - PERIOD];
    }
}

/* The next MAX_SPAN bytes of a pattern. */
static const uint8_t *pattern_at(uint32_t seed, uint64_t offset)
{
    return table + ((uint64_t)seed * 7919 + offset) % PERIOD;
}

static size_t at_most(size_t size, size_t limit)
{
    return size < limit ? size : limit;
}

void sim_pattern(uint8_t *out, size_t size, uint32_t seed, uint64_t offset)
{
    for (size_t at = 0; at < size; at += MAX_SPAN)
        memcpy(out + at, pattern_at(seed, offset + at), at_most(size - at, MAX_SPAN));
}

bool sim_is_pattern(const uint8_t *data, size_t size, uint32_t seed, uint64_t offset)
{
    for (size_t at = 0; at < size; at += MAX_SPAN)
        if (memcmp(data + at, pattern_at(seed, offset + at), at_most(size - at, MAX_SPAN)) != 0)
            return false;
    return true;
}

typedef struct flow_state {
    sim_flow flow;
    size_t given; /* of the message that is being sent */
    bool blocked; /* until PLAIT_EVENT_WRITABLE */
    plait_time next_send;
    uint32_t next_ppid; /* that should arrive */
    uint64_t taken;     /* of the message that is arriving */
} flow_state;

sim_flow *sim_add_flow(sim_host *from, sim_host *to, uint16_t stream, size_t message_size,
                       uint64_t messages)
{
    flow_state *state = pile_add(&world_of(from->net)->flows, sizeof *state);
    state->flow = (sim_flow){.from = from,
                             .to = to,
                             .assoc = from->assoc,
                             .options.stream = stream,
                             .message_size = message_size,
                             .messages = messages};
    from->quiet = to->quiet = true;
    return &state->flow;
}

static bool wants_to_send(const flow_state *state)
{
    const sim_flow *flow = &state->flow;
    return !state->blocked && !flow->error && flow->sent < flow->messages && flow->from->endpoint;
}

static void send_piece(flow_state *state)
{
    sim_flow *flow = &state->flow;
    size_t left = flow->message_size - state->given;
    size_t size = flow->message_size > MAX_SPAN ? at_most(left, PIECE) : left;
    plait_send_options options = flow->options;
    options.ppid = (uint32_t)flow->sent;
    if (size < left)
        options.flags |= PLAIT_SEND_MORE;
    plait_error error = plait_send(flow->from->endpoint, flow->assoc, &options,
                                   pattern_at(options.ppid, state->given), size);
    if (error == PLAIT_ERR_AGAIN) {
        state->blocked = true;
    } else if (error) {
        flow->error = error;
    } else if (size < left) {
        state->given += size;
    } else {
        state->given = 0;
        state->next_send = flow->from->net->now + flow->interval;
        flow->sent++;
    }
}

void flows_send(sim_host *host)
{
    const pile *flows = &world_of(host->net)->flows;
    for (bool sent = true; sent;) {
        sent = false;
        for (size_t i = 0; i < flows->count; i++) {
            flow_state *state = flows->items[i];
            if (state->flow.from == host && wants_to_send(state) &&
                state->next_send <= host->net->now) {
                send_piece(state);
                sent = true;
            }
        }
    }
}

plait_time flows_deadline(const world *w)
{
    plait_time next = PLAIT_NEVER;
    for (size_t i = 0; i < w->flows.count; i++) {
        const flow_state *state = w->flows.items[i];
        if (wants_to_send(state) && state->next_send < next)
            next = state->next_send;
    }
    return next;
}

static bool is_in_turn(const flow_state *state, const plait_message *piece)
{
    if (piece->unordered)
        return true;
    return state->flow.options.policy == PLAIT_POLICY_RELIABLE ? piece->ppid == state->next_ppid
                                                               : piece->ppid >= state->next_ppid;
}

static bool is_right(const flow_state *state, const plait_message *piece)
{
    return is_in_turn(state, piece) && piece->offset == state->taken &&
           (!piece->last || piece->offset + piece->size == state->flow.message_size) &&
           sim_is_pattern(piece->data, piece->size, piece->ppid, piece->offset);
}

static void take_piece(flow_state *state, const plait_message *piece)
{
    sim_flow *flow = &state->flow;
    plait_time now = flow->to->net->now;
    flow->faults += !is_right(state, piece);
    flow->bytes += piece->size;
    if (flow->last_arrival && now - flow->last_arrival > flow->longest_pause)
        flow->longest_pause = now - flow->last_arrival;
    flow->last_arrival = now;
    state->taken = piece->last ? 0 : piece->offset + piece->size;
    if (piece->last) {
        state->next_ppid = piece->ppid + 1;
        flow->received++;
    }
}

void flows_see_event(sim_host *host, const plait_event *event)
{
    const pile *flows = &world_of(host->net)->flows;
    for (size_t i = 0; i < flows->count; i++) {
        flow_state *state = flows->items[i];
        const sim_flow *flow = &state->flow;
        if (event->type == PLAIT_EVENT_WRITABLE && flow->from == host)
            state->blocked = false;
        else if (event->type == PLAIT_EVENT_MESSAGE && flow->to == host &&
                 event->as.message.stream == flow->options.stream)
            take_piece(state, &event->as.message);
        else if (event->type == PLAIT_EVENT_PARTIAL_ABORTED && flow->to == host &&
                 event->as.message.stream == flow->options.stream)
            state->taken = 0;
    }
}

bool sim_finish_flow(sim_flow *flow, plait_time timeout)
{
    sim *net = flow->from->net;
    plait_time end = net->now + timeout;
    while (flow->received < flow->messages && !flow->faults && sim_step(net, end))
        continue;
    return flow->received == flow->messages && !flow->faults;
}
