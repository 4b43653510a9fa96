/* Both sides open, use and close the same few ids as fast as they may, while packets or
 * allocations fail. Each channel carries its round in its label and in every message. */
#include "link.h"

#include <stdio.h>

enum { IDS = 6, MESSAGES = 3, LARGEST = 600000 };

typedef struct lane {
    enum { FREE, OPEN, CLOSING } state;
    uint32_t round;
    unsigned sent, received;
} lane;

typedef struct churn {
    lane lanes[IDS];
    uint32_t rounds;
    size_t size;
} churn;

static void on_event(end *e, const plait_dc_event *event)
{
    churn *c = e->context;
    lane *l = &c->lanes[event->channel % IDS];
    if (event->type == PLAIT_DC_EVENT_ACCEPTED) {
        char label[16];
        assert_int_equal(l->state, FREE);
        assert_int_equal(event->as.options.label_size, snprintf(label, 16, "%u", l->round));
        assert_memory_equal(event->as.options.label, label, strlen(label));
        l->state = OPEN;
    } else if (event->type == PLAIT_DC_EVENT_MESSAGE) {
        assert_int_not_equal(l->state, FREE);
        assert_int_equal(event->as.message.size, c->size);
        assert_true(sim_is_pattern(event->as.message.data, c->size, l->round, 0));
        l->received++;
    } else if (event->type == PLAIT_DC_EVENT_CLOSING) {
        l->state = CLOSING;
    } else if (event->type == PLAIT_DC_EVENT_CLOSED) {
        assert_in_range(event->as.cause, PLAIT_DC_CLOSED_BY_US, PLAIT_DC_CLOSED_BY_PEER);
        assert_int_equal(l->received, MESSAGES);
        *l = (lane){.round = l->round + 1};
    }
    assert_int_not_equal(event->type, PLAIT_DC_EVENT_DOWN);
}

static bool succeeded(plait_error error)
{
    if (error != PLAIT_ERR_AGAIN && error != PLAIT_ERR_MEMORY)
        assert_ok(error);
    return error == PLAIT_OK;
}

/* Either side may close, or both at once, as soon as both have queued their messages. */
static void drive_lane(end *e, uint16_t id, const lane *theirs)
{
    static uint8_t bytes[LARGEST];
    churn *c = e->context;
    lane *l = &c->lanes[id];
    if (l->state == FREE && l->round < c->rounds && id % 2U == e->config.role) {
        char label[16];
        snprintf(label, sizeof label, "%u", l->round);
        plait_dc_options options = {
            .label = label, .unordered = l->round % 2, .use_id = true, .id = id};
        l->state = succeeded(plait_dc_open(e->dc, &options, &id)) ? OPEN : FREE;
    }
    if (l->state == OPEN && l->sent < MESSAGES) {
        sim_pattern(bytes, c->size, l->round, 0);
        l->sent += succeeded(plait_dc_send(e->dc, id, PLAIT_DC_BINARY, bytes, c->size));
    } else if (l->state == OPEN && theirs->round == l->round && theirs->sent == MESSAGES &&
               wire_random(e->wire, 2)) {
        assert_ok(plait_dc_close(e->dc, id));
        l->state = CLOSING;
    }
}

static void run_churn(wire *w, uint32_t rounds, size_t size, uint16_t ids)
{
    churn states[2] = {{.rounds = rounds, .size = size}, {.rounds = rounds, .size = size}};
    end *ends[] = {&w->client, &w->server};
    for (size_t i = 0; i < 2; i++) {
        ends[i]->config.max_message_size = ends[i]->config.peer_max_message_size = LARGEST;
        ends[i]->on_event = on_event;
        ends[i]->context = &states[i];
        if (!succeeded(end_start(ends[i])))
            assert_ok(end_start(ends[i]));
    }
    plait_time limit = w->now + rounds * SECONDS(100);
    for (bool done = false; !done; wire_step(w, w->now + MS(50))) {
        assert_true(w->now < limit);
        done = true;
        for (uint16_t id = 0; id < ids; id++) {
            drive_lane(ends[0], id, &states[1].lanes[id]);
            drive_lane(ends[1], id, &states[0].lanes[id]);
            done &= states[0].lanes[id].round == rounds && states[1].lanes[id].round == rounds;
        }
    }
    w->client.context = w->server.context = NULL;
}

TEST(ids_are_reused_at_once_under_loss_duplication_and_reordering)
{
    for (uint64_t seed = 1; seed <= 10; seed++) {
        w = wire_new(seed);
        w->loss = w->duplication = 10;
        w->jitter = MS(30);
        run_churn(w, 100, seed % 2 ? 20 : 2000, IDS);
        wire_free(w);
    }
}

TEST(each_allocation_may_fail)
{
    for (uint64_t call = 1, failures = 1; failures > 0; call++) {
        w = wire_new(1);
        w->client.memory.fail_at = call;
        run_churn(w, 2, 2000, 2);
        failures = w->client.memory.failures;
        assert_true(failures > 0 || call > 20);
        wire_free(w);
    }
}

static bool fail_an_allocation_soon(end *e, const sim_packet *packet)
{
    (void)packet;
    if (e->memory.fail_at <= e->memory.calls)
        e->memory.fail_at = e->memory.calls + 2 + wire_random(e->wire, 20);
    return true;
}

TEST(messages_in_pieces_survive_failing_allocations)
{
    w->client.filter = fail_an_allocation_soon;
    run_churn(w, 2, LARGEST, 2);
    assert_true(w->client.memory.failures > 3);
}
