/* The simulator itself, since every other scenario rests on it. */
#include "steps.h"

typedef struct tally {
    size_t packets, damaged, marked;
    plait_time last;
} tally;

static void count_arrival(sim_host *host, const sim_packet *packet)
{
    tally *seen = host->context;
    seen->packets++;
    seen->damaged += !packet_checksum_ok(packet);
    seen->marked += packet->ecn == PLAIT_ECN_CE;
    seen->last = host->net->now;
}

/* Sends `count` packets of 1,000 bytes on the wire at once; `last` becomes a duration. */
static tally blast(scenario *t, sim_link_config link, int count)
{
    tally seen = {0};
    scenario_reset(t, 1);
    t->a = sim_add_bare_host(t->net, A1, PORT_A);
    t->a->on_packet = count_arrival;
    t->a->context = &seen;
    t->peer = peer_new(t->a, B1, PORT_B);
    t->peer->host->uplink->config = link;
    t->peer->ecn = PLAIT_ECN_ECT0;
    plait_time start = t->net->now;
    while (count--)
        peer_data(t->peer, 0, 1000 - 48);
    sim_run(t->net, SECONDS(10));
    seen.last -= start;
    return seen;
}

SCENARIO(a_link_has_its_rate_delay_queue_and_mtu)
{
    assert_int_equal(blast(t, (sim_link_config){.rate = MBIT(8), .delay = MS(5)}, 100).last,
                     MS(105));
    assert_int_equal(blast(t, (sim_link_config){.rate = MBIT(8), .queue = 10000}, 100).packets, 10);
    assert_int_equal(blast(t, (sim_link_config){.rate = MBIT(8), .mark_queue = 10000}, 100).marked,
                     90);
    assert_int_equal(blast(t, (sim_link_config){.mtu = 1000}, 1).packets, 1);
    assert_int_equal(blast(t, (sim_link_config){.mtu = 999}, 1).packets, 0);
}

SCENARIO(a_link_has_its_chances)
{
    assert_in_range(blast(t, (sim_link_config){.loss = 0.2}, 1000).packets, 750, 850);
    assert_in_range(blast(t, (sim_link_config){.duplicate = 0.2}, 1000).packets, 1150, 1250);
    assert_in_range(blast(t, (sim_link_config){.corrupt = 0.2}, 1000).damaged, 150, 250);
    sim_link_config late = {.reorder = 0.2, .reorder_delay = MS(10)};
    assert_in_range(blast(t, late, 1000).last, MS(9), MS(10));
}

/* The CRC32c of 32 zero bytes is a test vector of RFC 3720, appendix B.4. */
SCENARIO(the_checksum_is_crc32c)
{
    uint8_t zeros[32] = {0};
    (void)t;
    packet_seal(zeros, sizeof zeros);
    assert_int_equal(get32(zeros + 8), 0xAA36918A);
}

SCENARIO(the_decoder_objects_to_bad_framing)
{
    static pkt p;
    (void)t;
    pkt_begin(&p, 1, 2, 3);
    pkt_data(&p, (data_fields){.size = 1});
    pkt_finish(&p);
    sim_packet packet = {.data = p.data, .size = p.size};
    assert_true(packet_well_formed(&packet));
    p.data[p.size - 1] = 1;
    assert_false(packet_well_formed(&packet));
    p.data[p.size - 1] = 0;
    pkt_chunk(&p, COOKIE_ACK, 0);
    pkt_finish(&p);
    packet.size = p.size;
    assert_false(packet_well_formed(&packet));
}

static uint64_t digest_of_run(scenario *t, uint64_t seed)
{
    uint64_t digest = 0;
    scenario_reset(t, seed);
    pair_up(t);
    pair_links(t, (sim_link_config){.delay = MS(10), .loss = 0.05});
    assert_true(sim_finish_flow(sim_add_flow(t->a, t->b, 0, 3000, 50), SECONDS(600)));
    for (size_t i = 0; i < t->net->sent_count; i++)
        digest = digest * 31 + t->net->sent[i]->time + get32(t->net->sent[i]->data + 8);
    return digest;
}

SCENARIO(a_run_replays_from_its_seed)
{
    uint64_t first = digest_of_run(t, 7);
    assert_true(digest_of_run(t, 7) == first);
    assert_true(digest_of_run(t, 8) != first);
}

static bool damage_payload(sim *net, sim_packet *packet)
{
    (void)net;
    if (packet_has(packet, DATA)) {
        packet->data[packet->size - 1] ^= 1;
        packet_seal(packet->data, packet->size);
    }
    return true;
}

SCENARIO(a_flow_notices_a_wrong_byte)
{
    pair_up(t);
    t->net->filter = damage_payload;
    assert_false(sim_finish_flow(sim_add_flow(t->a, t->b, 0, 400, 1), SECONDS(10)));
}

SCENARIO(the_allocator_fails_on_request_and_counts_what_is_live)
{
    sim_allocator allocator = {.fail_at = 2};
    (void)t;
    void *first = sim_allocate(&allocator, 10);
    assert_null(sim_allocate(&allocator, 20));
    void *third = sim_allocate(&allocator, 30);
    sim_release(&allocator, first, 10);
    assert_true(allocator.bytes == 30 && allocator.peak_bytes == 40 && allocator.blocks == 1);
    sim_release(&allocator, third, 30);
}
