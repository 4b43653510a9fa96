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
    bool down;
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
    } else if (event->type == PLAIT_DC_EVENT_DOWN) {
        assert_int_equal(event->as.error,
                         e->memory.failures ? PLAIT_ERR_MEMORY : PLAIT_ERR_PEER_ABORT);
        c->down = true;
    } else if (event->type == PLAIT_DC_EVENT_CLOSED &&
               event->as.cause != PLAIT_DC_CAUSE_DISCONNECTED) {
        assert_in_range(event->as.cause, PLAIT_DC_CAUSE_CLOSED_BY_US,
                        PLAIT_DC_CAUSE_CLOSED_BY_PEER);
        assert_int_equal(l->received, MESSAGES);
        *l = (lane){.round = l->round + 1};
    }
}

static bool succeeded(plait_error error)
{
    if (error != PLAIT_ERR_AGAIN && error != PLAIT_ERR_MEMORY && error != PLAIT_ERR_CLOSED)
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

/* False if the core, short of memory, ended the association. */
static bool run_churn(wire *w, uint32_t rounds, size_t size, uint16_t ids)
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
    for (bool done = false; !done && !states[0].down; wire_step(w, w->now + MS(50))) {
        assert_true(w->now < limit);
        done = true;
        for (uint16_t id = 0; id < ids; id++) {
            drive_lane(ends[0], id, &states[1].lanes[id]);
            drive_lane(ends[1], id, &states[0].lanes[id]);
            done &= states[0].lanes[id].round == rounds && states[1].lanes[id].round == rounds;
        }
    }
    w->client.context = w->server.context = NULL;
    return !states[0].down;
}

TEST(ids_are_reused_at_once_under_loss_duplication_and_reordering)
{
    for (uint64_t seed = 1; seed <= 10; seed++) {
        w = wire_new(seed);
        w->loss = w->duplication = 10;
        w->jitter = MS(30);
        assert_true(run_churn(w, 100, seed % 2 ? 20 : 2000, IDS));
        wire_free(w);
    }
}

TEST(each_allocation_may_fail)
{
    unsigned survived = 0;
    for (uint64_t call = 1, failures = 1; failures > 0; call++) {
        w = wire_new(1);
        w->client.memory.fail_at = call;
        survived += run_churn(w, 2, 2000, 2);
        failures = w->client.memory.failures;
        wire_free(w);
    }
    assert_in_range(survived, 10, 1000);
}

/* The core has no allocation to make here: the event waits in it. */
static void expect_starved(end *e)
{
    e->memory.fail_at = e->memory.calls + 1;
    e->memory.keep_failing = true;
    assert_null(plait_dc_next_event(e->dc));
    assert_in_range(plait_dc_deadline(e->dc), e->wire->now + 1, e->wire->now + MS(10));
    e->memory.fail_at = 0;
    e->memory.keep_failing = false;
}

TEST(an_event_that_finds_no_memory_comes_later)
{
    static uint8_t bytes[LARGEST];
    w->server.config.max_message_size = w->client.config.peer_max_message_size = LARGEST;
    wire_connect(w);
    uint16_t id;
    assert_ok(plait_dc_open(w->client.dc, NULL, &id));
    sim_pattern(bytes, LARGEST, 1, 0);
    assert_ok(plait_dc_send(w->client.dc, id, PLAIT_DC_BINARY, bytes, LARGEST));
    wire_run(w, SECONDS(2));
    expect_starved(&w->server);
    expect_on(&w->server, PLAIT_DC_EVENT_ACCEPTED, id);
    expect_starved(&w->server);
    assert_ok(plait_dc_pause(w->server.dc));
    expect_nothing(&w->server, SECONDS(1));
    assert_ok(plait_dc_resume(w->server.dc));
    const plait_dc_event *event = expect(&w->server, PLAIT_DC_EVENT_MESSAGE);
    assert_int_equal(event->as.message.size, LARGEST);
    assert_memory_equal(event->as.message.data, bytes, LARGEST);
}
