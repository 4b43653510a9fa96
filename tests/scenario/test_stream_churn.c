/* Both sides use a stream, reset it and use it again, without waiting for the answer. A message's
 * PPID tells its round and its place in that round, and those decide all else about it. */
#include "streams.h"

enum { STREAMS = 64, PER_ROUND = 3 };

typedef struct outgoing {
    uint32_t round, index;
    bool resetting;
} outgoing;

typedef struct incoming {
    uint32_t round;
    unsigned seen;       /* a bit for each index */
    uint64_t offsets[2]; /* into an ordered and an unordered message */
} incoming;

typedef struct side {
    uint32_t rounds;
    bool unreliable; /* the middle message of each round is */
    outgoing out[STREAMS];
    incoming in[STREAMS];
    uint64_t resets_done, resets_seen, skipped;
} side;

static size_t size_of(uint32_t ppid)
{
    return ppid % 29 == 0 ? 4000 : 1 + ppid % 50;
}

static bool is_unordered(uint32_t ppid)
{
    return ppid % 7 == 0;
}

static bool send_next(sim_host *host, uint16_t stream)
{
    const side *s = host->context;
    const outgoing *out = &s->out[stream];
    plait_send_options options = {.stream = stream, .ppid = out->round * PER_ROUND + out->index};
    options.flags = is_unordered(options.ppid) ? PLAIT_SEND_UNORDERED : 0;
    if (s->unreliable && out->index == 1) {
        options.policy = (plait_policy)(PLAIT_POLICY_LIFETIME + out->round % 3);
        options.limit = options.policy == PLAIT_POLICY_LIFETIME ? 20 : 0;
    }
    plait_error error = try_send(host, options, size_of(options.ppid));
    assert_true(error == PLAIT_OK || error == PLAIT_ERR_AGAIN);
    return error == PLAIT_OK;
}

static void drive(sim_host *host)
{
    side *s = host->context;
    for (uint16_t stream = 0; stream < (uint16_t)STREAMS; stream++) {
        outgoing *out = &s->out[stream];
        while (out->round < s->rounds && out->index < PER_ROUND && send_next(host, stream))
            out->index++;
        if (out->index == PER_ROUND && !out->resetting &&
            !plait_reset_streams(host->endpoint, host->assoc, PLAIT_RESET_OUTGOING, &stream, 1))
            *out = (outgoing){.round = out->round + 1, .resetting = true};
    }
}

static void on_message(side *s, const plait_message *message)
{
    incoming *in = &s->in[message->stream];
    uint32_t index = message->ppid % PER_ROUND;
    assert_int_equal(message->ppid / PER_ROUND, in->round);
    assert_int_equal(message->offset, in->offsets[message->unordered]);
    assert_true(sim_is_pattern(message->data, message->size, message->ppid, message->offset));
    in->offsets[message->unordered] = message->last ? 0 : message->offset + message->size;
    if (!message->last)
        return;
    assert_int_equal(message->offset + message->size, size_of(message->ppid));
    assert_false(in->seen & 1U << index);
    for (uint32_t later = index + 1; later < PER_ROUND && !message->unordered; later++)
        assert_true(is_unordered(in->round * PER_ROUND + later) || !(in->seen & 1U << later));
    in->seen |= 1U << index;
}

static void on_reset(side *s, uint16_t stream, bool is_incoming)
{
    if (is_incoming) {
        incoming *in = &s->in[stream];
        assert_int_equal(in->seen | (s->unreliable ? 2 : 0), 7);
        assert_true(in->offsets[0] == 0 && in->offsets[1] == 0);
        s->skipped += in->seen != 7;
        *in = (incoming){.round = in->round + 1};
        s->resets_seen++;
    } else {
        assert_true(s->out[stream].resetting);
        s->out[stream].resetting = false;
        s->resets_done++;
    }
}

static void on_event(sim_host *host, const plait_event *event)
{
    assert_int_not_equal(event->type, PLAIT_EVENT_CLOSED);
    if (event->type == PLAIT_EVENT_MESSAGE)
        on_message(host->context, &event->as.message);
    if (event->type == PLAIT_EVENT_PARTIAL_ABORTED) {
        side *s = host->context;
        s->in[event->as.message.stream].offsets[event->as.message.unordered] = 0;
    }
    if (event->type != PLAIT_EVENT_STREAM_RESET)
        return;
    assert_ok(event->error);
    for (size_t i = 0; i < event->as.reset.count; i++)
        on_reset(host->context, event->as.reset.streams[i], event->as.reset.incoming);
}

static bool finished(const side *s)
{
    return s->resets_done == s->rounds * STREAMS && s->resets_seen == s->rounds * STREAMS;
}

/* `disturb`, if not NULL, is called every half second. Returns how many resets were seen. */
static uint64_t churn(scenario *t, side settings, void (*disturb)(scenario *t, unsigned tick))
{
    side sides[] = {settings, settings};
    sim_host *hosts[] = {t->a, t->b};
    t->net->record = false;
    pair_links(t, (sim_link_config){.delay = MS(10),
                                    .loss = 0.05,
                                    .duplicate = 0.05,
                                    .reorder = 0.1,
                                    .reorder_delay = MS(60)});
    for (size_t i = 0; i < 2; i++) {
        SET(hosts[i], scheduler, (plait_scheduler)sim_random_below(t->net, 6));
        hosts[i]->quiet = true;
        hosts[i]->context = &sides[i];
        hosts[i]->on_event = on_event;
        hosts[i]->on_turn = drive;
    }
    for (unsigned tick = 0; !finished(&sides[0]) || !finished(&sides[1]); tick++) {
        assert_in_range(tick, 0, 200 * settings.rounds);
        if (disturb)
            disturb(t, tick);
        sim_run(t->net, MS(500));
        sim_clear_log(t->a);
        sim_clear_log(t->b);
    }
    expect_idle(t->a);
    expect_idle(t->b);
    for (size_t i = 0; i < 2; i++) {
        assert_int_equal(sides[i].skipped > 0, settings.unreliable);
        assert_int_equal(status_of(hosts[i]).unread, 0);
        hosts[i]->on_event = NULL;
        hosts[i]->on_turn = NULL;
        hosts[i]->context = NULL;
    }
    return sides[0].resets_seen + sides[1].resets_seen;
}

SCENARIO(streams_are_reused_100000_times_under_loss_duplication_and_reordering)
{
    uint64_t resets = 0;
    for (uint64_t seed = 0; resets < 100000; seed++) {
        scenario_reset(t, seed);
        streams_pair_up(t, seed % 2);
        resets += churn(t, (side){.rounds = 66, .unreliable = seed / 2 % 2}, NULL);
    }
}

static void fail_paths_in_turn(scenario *t, unsigned tick)
{
    if (tick % 20 != 1)
        return;
    sim_set_down(t->net, B1, tick % 80 == 1);
    sim_set_down(t->net, B2, tick % 80 == 41);
}

static void move_between_addresses(scenario *t, unsigned tick)
{
    if (tick % 20 != 1)
        return;
    const char *from = tick % 40 == 1 ? A1 : A3;
    plait_address old = sim_address(from, PORT_A);
    plait_address fresh = sim_plug(t->a, tick % 40 == 1 ? A3 : A1);
    assert_ok(plait_add_address(t->a->endpoint, PLAIT_ENDPOINT, &fresh));
    assert_ok(plait_delete_address(t->a->endpoint, PLAIT_ENDPOINT, &old));
    sim_unplug(t->a, from);
}

static void reconfigure_the_rest(scenario *t, unsigned tick)
{
    sim_host *host = sim_chance(t->net, 0.5) ? t->a : t->b;
    if (tick % 70 == 1)
        assert_ok(plait_reset_tsn(host->endpoint, host->assoc));
    if (tick % 10 == 2)
        assert_ok(plait_add_streams(host->endpoint, host->assoc, 1, 2));
}

/* Long messages then come in pieces, and what a reset holds back can fill the window. */
static void squeeze_the_windows(scenario *t, unsigned tick)
{
    sim_host *host = tick % 2 ? t->a : t->b;
    plait_settings settings = settings_of(host);
    settings.receive_buffer = settings.receive_buffer_max = 6000;
    settings.send_buffer = settings.send_buffer_max = 20000;
    settings.partial_delivery_point = 1000;
    if (tick < 2)
        assert_ok(plait_set_settings(host->endpoint, host->assoc, &settings));
    reconfigure_the_rest(t, tick);
}

static void churn_amid(scenario *t, void (*disturb)(scenario *t, unsigned tick))
{
    for (uint64_t seed = 0; seed < 4; seed++) {
        scenario_reset(t, seed);
        streams_pair_new(t, A1 " " A2, B1 " " B2, seed % 2);
        pair_connect(t);
        sim_run(t->net, SECONDS(5));
        churn(t, (side){.rounds = 30, .unreliable = seed / 2 % 2}, disturb);
        assert_ok(plait_shutdown(t->a->endpoint, t->a->assoc));
        expect_closed(t->a, PLAIT_OK);
    }
}

SCENARIO(streams_are_reused_while_paths_fail)
{
    churn_amid(t, fail_paths_in_turn);
}

SCENARIO(streams_are_reused_while_addresses_change)
{
    churn_amid(t, move_between_addresses);
}

SCENARIO(streams_are_reused_amid_tsn_resets_and_added_streams)
{
    churn_amid(t, reconfigure_the_rest);
}

SCENARIO(streams_are_reused_through_small_windows)
{
    churn_amid(t, squeeze_the_windows);
}
