/* The six schedulers (RFC 8260 section 3), judged by the chunks on the wire. */
#include "streams.h"

enum { FRAGMENT = 100 };

static void start(scenario *t, plait_scheduler scheduler, bool interleaving)
{
    streams_pair_new(t, A1, B1, interleaving);
    SET(t->a, scheduler, scheduler);
    SET(t->a, max_fragment, FRAGMENT);
    pair_connect(t);
}

static void set_value(scenario *t, uint16_t stream, uint16_t value)
{
    assert_ok(plait_set_stream_value(t->a->endpoint, t->a->assoc, stream, value));
}

/* "A3 B1" queues a message of three fragments on stream 0, then one of one on stream 1. */
static void queue(scenario *t, const char *messages)
{
    for (const char *at = messages; at[0]; at += at[2] ? 3 : 2)
        send_message(t->a, (uint16_t)(at[0] - 'A'), (size_t)(at[1] - '0') * FRAGMENT);
}

/* The streams of all chunks so far, as letters. */
static const char *wire_order(scenario *t)
{
    static char order[1 << 14];
    expect_idle(t->a);
    size_t size = 0;
    for (size_t i = 0; i < t->net->sent_count; i++) {
        for (tlv chunk = chunk_first(t->net->sent[i]); chunk.value; chunk = chunk_next(chunk)) {
            if ((chunk.type == DATA || chunk.type == I_DATA) && size + 1 < sizeof order)
                order[size++] = (char)('A' + data_of(chunk).stream);
        }
    }
    order[size] = '\0';
    return order;
}

static unsigned count_among_first(const char *order, size_t first, char stream)
{
    unsigned count = 0;
    assert_true(strlen(order) >= first);
    for (size_t i = 0; i < first; i++)
        count += order[i] == stream;
    return count;
}

/* Section 3.1 */
SCENARIO(first_come_keeps_the_order_of_the_calls)
{
    for (int interleaving = 0; interleaving < 2; interleaving++) {
        scenario_reset(t, 1);
        start(t, PLAIT_SCHEDULER_FIRST_COME, interleaving);
        queue(t, "C2 A3 C1 B1 A1");
        assert_string_equal(wire_order(t), "CCAAACBA");
    }
}

/* Section 3.2, with the queues of figures 1 and 2 */
SCENARIO(round_robin_takes_turns_by_message_or_by_chunk)
{
    for (int interleaving = 0; interleaving < 2; interleaving++) {
        scenario_reset(t, 1);
        start(t, PLAIT_SCHEDULER_ROUND_ROBIN, interleaving);
        queue(t, "A3 B1 B1 B1 C3");
        assert_string_equal(wire_order(t), interleaving ? "ABCABCABC" : "AAABCCCBB");
    }
}

/* Section 3.3 */
SCENARIO(round_robin_per_packet_gives_each_packet_to_one_stream)
{
    for (int interleaving = 0; interleaving < 2; interleaving++) {
        scenario_reset(t, 1);
        start(t, PLAIT_SCHEDULER_ROUND_ROBIN_PACKET, interleaving);
        for (int i = 0; i < 30; i++)
            queue(t, "A1 B1 C1");
        expect_idle(t->a);
        size_t packets = 0;
        for (size_t i = 0; i < t->net->sent_count; i++) {
            size_t chunks = 0;
            for (tlv c = chunk_first(t->net->sent[i]); c.value; c = chunk_next(c)) {
                if (c.type != DATA && c.type != I_DATA)
                    continue;
                assert_int_equal(data_of(c).stream, packets % 3);
                chunks++;
            }
            packets += chunks > 0;
        }
        assert_in_range(packets, 9, 12);
    }
}

/* Section 3.4 */
SCENARIO(priority_is_strict_and_equals_take_turns)
{
    for (int interleaving = 0; interleaving < 2; interleaving++) {
        scenario_reset(t, 1);
        start(t, PLAIT_SCHEDULER_PRIORITY, interleaving);
        set_value(t, 0, 65535);
        set_value(t, 1, 5);
        set_value(t, 2, 5);
        queue(t, "A1 B1 B1 C1 C1 D2");
        assert_string_equal(wire_order(t), "DDBCBCA");
    }
}

/* Field report */
SCENARIO(a_change_of_priority_interrupts_a_message_only_with_interleaving)
{
    for (int interleaving = 0; interleaving < 2; interleaving++) {
        scenario_reset(t, 1);
        start(t, PLAIT_SCHEDULER_PRIORITY, interleaving);
        set_value(t, 1, 5);
        send_message(t->a, 0, 1000 * FRAGMENT);
        queue(t, "B2");
        sim_run(t->net, MS(5));
        set_value(t, 0, 9);
        assert_int_equal(count_among_first(wire_order(t), 1000, 'B'), interleaving ? 2 : 0);
        assert_int_equal(sim_count_events(t->b, PLAIT_EVENT_MESSAGE), 2);
    }
}

SCENARIO(a_change_of_scheduler_loses_nothing)
{
    for (int interleaving = 0; interleaving < 2; interleaving++) {
        scenario_reset(t, 1);
        streams_pair_up(t, interleaving);
        sim_flow *flows[3];
        for (uint16_t s = 0; s < 3; s++)
            flows[s] = sim_add_flow(t->a, t->b, s, 700 + 9000U * s, 100);
        for (int i = 0; i < 100; i++) {
            SET(t->a, scheduler, (plait_scheduler)sim_random_below(t->net, 6));
            set_value(t, (uint16_t)(i % 3), (uint16_t)sim_random_below(t->net, 4));
            sim_run(t->net, MS(3));
        }
        for (size_t s = 0; s < 3; s++)
            assert_true(sim_finish_flow(flows[s], SECONDS(60)));
    }
}

/* Section 3.5 */
SCENARIO(fair_capacity_ignores_message_sizes_and_weights)
{
    for (int interleaving = 0; interleaving < 2; interleaving++) {
        scenario_reset(t, 1);
        start(t, PLAIT_SCHEDULER_FAIR_CAPACITY, interleaving);
        set_value(t, 0, 100);
        for (int i = 0; i < 50; i++)
            queue(t, "A9 B1 B1 B1 B1 B1 B1 B1 B1 B1");
        assert_in_range(count_among_first(wire_order(t), 400, 'A'), 190, 210);
    }
}

/* Section 3.6 */
SCENARIO(weighted_fair_queueing_shares_by_weight)
{
    static const uint16_t units[] = {1, 256, 16383};
    for (size_t variant = 0; variant < 2 * COUNT(units); variant++) {
        scenario_reset(t, 1);
        start(t, PLAIT_SCHEDULER_WEIGHTED_FAIR, variant % 2);
        for (uint16_t s = 0; s < 3; s++)
            set_value(t, s, (uint16_t)(units[variant / 2] << s));
        for (int i = 0; i < 150; i++)
            queue(t, "A3 B1 B1 B1 C3");
        const char *order = wire_order(t);
        assert_in_range(count_among_first(order, 700, 'A'), 95, 105);
        assert_in_range(count_among_first(order, 700, 'B'), 195, 205);
    }
}

SCENARIO(an_idle_stream_saves_up_no_share)
{
    for (int s = PLAIT_SCHEDULER_FAIR_CAPACITY; s <= PLAIT_SCHEDULER_WEIGHTED_FAIR; s++) {
        scenario_reset(t, 1);
        start(t, (plait_scheduler)s, true);
        queue(t, "B1");
        send_message(t->a, 0, 499 * FRAGMENT);
        expect_idle(t->a);
        for (int i = 0; i < 20; i++)
            queue(t, "A9 B9");
        assert_in_range(count_among_first(wire_order(t) + 500, 100, 'A'), 45, 55);
    }
}

SCENARIO(every_scheduler_serves_65535_busy_streams)
{
    for (int s = 0; s <= PLAIT_SCHEDULER_WEIGHTED_FAIR; s++) {
        scenario_reset(t, 1);
        streams_pair_new(t, A1, B1, s % 2);
        SET(t->a, scheduler, (plait_scheduler)s);
        SET(t->a, streams_out, 65535);
        pair_connect(t);
        t->net->record = false;
        t->a->quiet = t->b->quiet = true;
        plait_time limit = t->net->now + SECONDS(600);
        for (uint16_t stream = 0; stream < 65535; stream++) {
            set_value(t, stream, (uint16_t)(stream * 7));
            while (try_send(t->a, (plait_send_options){.stream = stream}, 1) != PLAIT_OK)
                assert_true(sim_step(t->net, limit));
        }
        expect_idle(t->a);
        assert_int_equal(counters_of(t->b).messages_received, 65535);
    }
}

static size_t memory_with(scenario *t, uint16_t streams)
{
    scenario_reset(t, 1);
    streams_pair_new(t, A1, B1, false);
    SET(t->a, streams_out, streams);
    SET(t->b, streams_out, streams);
    pair_connect(t);
    const uint16_t used[] = {0, streams / 2, (uint16_t)(streams - 1)};
    for (size_t i = 0; i < COUNT(used); i++) {
        send_message(t->a, used[i], 10);
        expect_message(t->b, used[i], 10);
    }
    assert_ok(plait_reset_streams(t->a->endpoint, t->a->assoc, PLAIT_RESET_OUTGOING, NULL, 0));
    assert_ok(expect_event(t->a, PLAIT_EVENT_STREAM_RESET)->error);
    return t->a->memory.peak_bytes + t->b->memory.peak_bytes;
}

/* Field report */
SCENARIO(memory_is_that_of_the_streams_in_use)
{
    size_t three = memory_with(t, 3);
    assert_in_range(memory_with(t, 65535), 0, three + 1024);
}
