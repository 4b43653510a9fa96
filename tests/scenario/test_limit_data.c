/* What a peer can make a receiver hold when it ignores the window. */
#include "limit.h"

enum { BUFFER = 64 * KIB, FLOOD = 200000, CHUNKS_PER_PACKET = 50 };

/* The bound that docs/security.md states, with room for the association itself. */
enum { CAP = 3 * (4 * BUFFER + 256 * KIB) + 256 * KIB };

typedef data_fields (*chunk_maker)(uint32_t n);

static void offer_extensions(peer *self, pkt *p)
{
    static const uint8_t types[] = {RE_CONFIG, I_DATA};
    pkt_param(p, PARAM_EXTENSIONS, types, self->context ? 2 : 1);
}

static void victim_up(scenario *t, bool interleaving)
{
    script_new(t, A1, B1);
    t->net->record = false;
    plait_settings settings = settings_of(t->a);
    settings.receive_buffer = settings.receive_buffer_max = BUFFER;
    settings.extensions |= PLAIT_EXT_INTERLEAVING;
    settings.allow |= PLAIT_ALLOW_STREAM_RESET;
    assert_ok(plait_set_settings(t->a->endpoint, PLAIT_ENDPOINT, &settings));
    t->peer->add_params = offer_extensions;
    t->peer->context = interleaving ? t : NULL;
    t->peer->init.streams_out = 65535;
    peer_connect(t->peer);
    t->a->quiet = true;
}

/* Chunk n gets the peer's next TSN plus its own `tsn`. */
static void flood(scenario *t, chunk_maker make, uint32_t count)
{
    for (uint32_t n = 0; n < count;) {
        pkt *p = peer_begin(t->peer);
        for (int i = 0; i < CHUNKS_PER_PACKET && n < count; i++) {
            data_fields data = make(n++);
            data.tsn += t->peer->next_tsn;
            (t->peer->context ? pkt_idata : pkt_data)(p, data);
        }
        peer_send(t->peer);
    }
}

static void survive(scenario *t, chunk_maker make, bool paused)
{
    for (int interleaving = 0; interleaving < 2; interleaving++) {
        scenario_reset(t, 1);
        victim_up(t, interleaving);
        if (paused)
            assert_ok(plait_pause(t->a->endpoint, t->a->assoc));
        flood(t, make, FLOOD);
        assert_true(counters_of(t->a).data_chunks_received > 100);
        assert_true(counters_of(t->a).dropped_chunks > 0);
        assert_memory_within(t->a, CAP);
    }
}

static data_fields tiny_message(uint32_t n)
{
    return (data_fields){.flags = FLAG_WHOLE, .tsn = n, .sequence = n, .size = 1};
}

SCENARIO(tiny_messages_that_nobody_reads)
{
    survive(t, tiny_message, true);
}

static data_fields message_behind_a_hole(uint32_t n)
{
    return tiny_message(n + 1);
}

SCENARIO(tiny_messages_behind_a_hole)
{
    survive(t, message_behind_a_hole, false);
}

static data_fields message_in_falling_order(uint32_t n)
{
    return tiny_message(60000 - n % 60000);
}

SCENARIO(tiny_messages_in_falling_order)
{
    survive(t, message_in_falling_order, false);
}

static data_fields headless_fragment(uint32_t n)
{
    return (data_fields){.tsn = n + 1, .fsn = n + 1, .size = 1};
}

SCENARIO(tiny_fragments_whose_first_never_comes)
{
    survive(t, headless_fragment, false);
}

static data_fields lone_first_fragment(uint32_t n)
{
    return (data_fields){
        .flags = FLAG_B | FLAG_U, .tsn = 2 * n + 1, .sequence = n, .stream = n % 4, .size = 1};
}

SCENARIO(many_messages_that_never_finish)
{
    survive(t, lone_first_fragment, false);
}

static data_fields endless_message(uint32_t n)
{
    return (data_fields){.flags = n ? 0 : FLAG_B, .tsn = n, .fsn = n, .size = 8};
}

SCENARIO(a_message_without_end_is_delivered_in_pieces)
{
    for (int interleaving = 0; interleaving < 2; interleaving++) {
        scenario_reset(t, 1);
        victim_up(t, interleaving);
        flood(t, endless_message, FLOOD);
        assert_int_equal(counters_of(t->a).bytes_received, 8 * FLOOD);
        assert_memory_within(t->a, CAP);
    }
}

static data_fields message_on_its_own_stream(uint32_t n)
{
    return (data_fields){.flags = FLAG_WHOLE, .tsn = n, .stream = (uint16_t)n, .size = 1};
}

SCENARIO(each_stream_that_is_used_costs_little)
{
    victim_up(t, false);
    flood(t, message_on_its_own_stream, 65535);
    assert_int_equal(counters_of(t->a).messages_received, 65535);
    assert_memory_within(t->a, (size_t)65535 * 128);
}

static void defer_a_reset(scenario *t)
{
    pkt *p = peer_begin(t->peer);
    pkt_chunk(p, RE_CONFIG, 0);
    pkt_open(p, 13); /* reset all outgoing streams after a TSN that never comes */
    pkt_u32(p, t->peer->init.tsn);
    pkt_u32(p, t->peer->theirs.tsn - 1);
    pkt_u32(p, t->peer->next_tsn++);
    peer_send(t->peer);
    assert_int_equal(get32(param_find(peer_expect(t->peer, RE_CONFIG), 16).value + 4), 6);
}

SCENARIO(data_behind_a_deferred_reset_counts_against_the_window)
{
    victim_up(t, false);
    defer_a_reset(t);
    flood(t, tiny_message, FLOOD);
    assert_true(counters_of(t->a).dropped_chunks > 0);
    assert_int_equal(status_of(t->a).state, PLAIT_STATE_ESTABLISHED);
    assert_memory_within(t->a, CAP);
}

static data_fields kibibyte_message(uint32_t n)
{
    return (data_fields){.flags = FLAG_WHOLE, .tsn = n, .sequence = n, .size = KIB};
}

SCENARIO(unread_and_deferred_data_stop_at_the_buffer)
{
    for (uint32_t variant = 0; variant < 6; variant++) {
        uint32_t count = BUFFER / KIB - 1 + variant / 2;
        scenario_reset(t, 1);
        victim_up(t, false);
        if (variant % 2)
            defer_a_reset(t);
        else
            assert_ok(plait_pause(t->a->endpoint, t->a->assoc));
        flood(t, kibibyte_message, count);
        assert_int_equal(counters_of(t->a).dropped_chunks, count > BUFFER / KIB);
        assert_memory_within(t->a, (size_t)2 * BUFFER);
    }
}

static data_fields every_second_tsn(uint32_t n)
{
    return (data_fields){.flags = FLAG_WHOLE | FLAG_U, .tsn = 2 * n + 1, .size = 1};
}

SCENARIO(gap_blocks_stop_at_the_limit)
{
    static const uint32_t gaps[] = {19, 20, 21, 30000};
    for (size_t i = 0; i < COUNT(gaps); i++) {
        scenario_reset(t, i);
        victim_up(t, false);
        SET(t->a, max_gap_blocks, 20);
        flood(t, every_second_tsn, gaps[i]);
        uint32_t kept = i == 0 ? 19 : 20;
        assert_int_equal(counters_of(t->a).data_chunks_received, kept);
        tlv last = chunk_find(t->peer->inbox[t->peer->inbox_size - 1], SACK);
        assert_int_equal(sack_of(last).gap_count, kept);
        peer_data(t->peer, 0, 1); /* one that fills a gap is still taken */
        assert_int_equal(status_of(t->a).cumulative_tsn, t->peer->next_tsn);
        assert_memory_within(t->a, 64 * KIB);
    }
}

SCENARIO(sacks_full_of_gap_blocks_cost_the_sender_little)
{
    script_up(t);
    t->net->record = false;
    for (int i = 0; i < 2000; i++)
        send_message(t->a, 0, 1);
    sim_settle(t->net);
    size_t before = t->a->memory.peak_bytes;
    pkt *p = peer_begin(t->peer);
    pkt_chunk(p, SACK, 0);
    pkt_u32(p, t->peer->theirs.tsn - 1);
    pkt_u32(p, 1 << 20);
    pkt_u32(p, 16000U << 16);
    for (int i = 0; i < 16000; i++)
        pkt_u32(p, 2U << 16 | 100); /* the same block again and again */
    for (int i = 0; i < 200; i++)
        peer_send(t->peer);
    assert_true(counters_of(t->a).sacks_received > 0);
    assert_memory_within(t->a, before + 256 * KIB);
}

static uint64_t budget_after_transfer(scenario *t, uint64_t budget)
{
    scenario_reset(t, 1);
    t->net->record = false;
    t->a = sim_add_host(t->net, A1, PORT_A, NULL);
    t->b = sim_add_host(t->net, B1, PORT_B, &(plait_config){.memory_budget = budget});
    pair_links(t, (sim_link_config){.delay = MS(50)});
    pair_connect(t);
    sim_flow *flow = sim_add_flow(t->a, t->b, 0, 60000, 200);
    uint64_t most = 0;
    while (flow->received < flow->messages) {
        assert_true(sim_step(t->net, t->net->now + SECONDS(10)));
        uint64_t used = endpoint_of(t->b).budget_used;
        most = used > most ? used : most;
    }
    return most;
}

SCENARIO(buffers_grow_no_further_than_the_budget)
{
    assert_true(budget_after_transfer(t, 0) > 100000);
    assert_in_range(budget_after_transfer(t, 100000), 0, 100000);
}
