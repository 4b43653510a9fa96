/* Two endpoints whose addresses change, on networks that lose, repeat and reorder. */
#include "signer.h"

#define A7 "fd00:7::1"

/* As the driver does when the host gains or loses an address. */
static void gain(sim_host *host, const char *ip)
{
    plait_address address = sim_plug(host, ip);
    assert_ok(plait_add_address(host->endpoint, PLAIT_ENDPOINT, &address));
}

static void lose(sim_host *host, const char *ip)
{
    plait_address address = sim_address(ip, 0);
    sim_unplug(host, ip);
    assert_ok(plait_delete_address(host->endpoint, PLAIT_ENDPOINT, &address));
}

typedef struct traffic {
    sim_flow *out, *back;
} traffic;

static traffic start_traffic(scenario *t, uint64_t messages)
{
    traffic flows = {sim_add_flow(t->a, t->b, 0, 2000, messages),
                     sim_add_flow(t->b, t->a, 0, 2000, messages)};
    flows.out->interval = flows.back->interval = MS(20);
    sim_run(t->net, MS(100));
    return flows;
}

static void finish_traffic(traffic flows)
{
    assert_true(sim_finish_flow(flows.out, SECONDS(600)));
    assert_true(sim_finish_flow(flows.back, SECONDS(600)));
}

SCENARIO(add_then_at_once_set_primary)
{
    pair_up(t);
    assert_ok(try_add(t->a, A2));
    assert_ok(try_peer_primary(t->a, A2));
    expect_result(t->a, PLAIT_REQUEST_ADD, A2, PLAIT_OK);
    expect_result(t->a, PLAIT_REQUEST_PRIMARY, A2, PLAIT_OK);
    sim_run(t->net, SECONDS(3));
    assert_primary(t->b, A2);
    assert_agreement(t);
}

SCENARIO(the_only_address_is_replaced_in_mid_transfer)
{
    const plait_time gaps[] = {0, MS(5), SECONDS(20)};
    for (unsigned n = 0; n < 16 * COUNT(gaps); n++) {
        bool add_first = n & 1, ipv6 = n & 2, hidden = n & 4, server_moves = n & 8;
        const char *old = ipv6 ? A6 : A1, *new = ipv6 ? A7 : A2;
        scenario_reset(t, n);
        t->a = sim_add_host(t->net, old, PORT_A, &(plait_config){.hide_addresses = hidden});
        t->b = sim_add_host(t->net, ipv6 ? B6 : B1, PORT_B, NULL);
        pair_links(t, (sim_link_config){.delay = MS(10)});
        assert_ok(server_moves ? sim_connect(t->b, t->a) : sim_connect(t->a, t->b));
        sim_run(t->net, MS(100));
        traffic flows = start_traffic(t, 50);
        add_first ? gain(t->a, new) : lose(t->a, old);
        sim_run(t->net, gaps[n / 16]);
        add_first ? lose(t->a, old) : gain(t->a, new);
        finish_traffic(flows);
        sim_run(t->net, SECONDS(5));
        assert_peer_addresses(t->b, new);
        assert_local_addresses(t->a, new);
    }
}

SCENARIO(a_move_takes_round_trips_not_timeouts)
{
    pair_up(t);
    traffic flows = start_traffic(t, 100);
    lose(t->a, A1);
    gain(t->a, A2);
    finish_traffic(flows);
    assert_in_range(flows.out->longest_pause, 0, MS(500));
    assert_in_range(flows.back->longest_pause, 0, MS(500));
}

SCENARIO(an_address_that_comes_back_carries_on)
{
    pair_up(t);
    traffic flows = start_traffic(t, 50);
    lose(t->a, A1);
    sim_run(t->net, SECONDS(5));
    gain(t->a, A1);
    finish_traffic(flows);
    assert_peer_addresses(t->b, A1);
}

/* The second move comes before the first is answered, so its ASCONF has lost its source. */
SCENARIO(a_host_moves_twice_in_a_row)
{
    for (unsigned n = 0; n < 8; n++) {
        scenario_reset(t, n);
        t->a = sim_add_host(t->net, A1, PORT_A, &(plait_config){.hide_addresses = n & 4});
        t->b = sim_add_host(t->net, B1, PORT_B, NULL);
        pair_links(t, (sim_link_config){.delay = MS(10)});
        pair_connect(t);
        traffic flows = start_traffic(t, 50);
        if (n & 1)
            lose_next(t->a, ASCONF, 1);
        lose(t->a, A1);
        gain(t->a, A2);
        sim_run(t->net, n & 2 ? MS(15) : MS(5));
        lose(t->a, A2);
        gain(t->a, A3);
        finish_traffic(flows);
        sim_run(t->net, SECONDS(10));
        assert_peer_addresses(t->b, A3);
    }
}

SCENARIO(an_association_moves_from_ipv4_to_ipv6)
{
    pair_new(t, A1 " " A6, B1 " " B6);
    pair_connect(t);
    traffic flows = start_traffic(t, 100);
    lose(t->a, A1);
    finish_traffic(flows);
    assert_peer_addresses(t->b, A6);
}

SCENARIO(behind_a_nat_a_move_uses_wildcards)
{
    t->a = sim_add_host(t->net, "192.168.1.5", PORT_A, &(plait_config){.hide_addresses = true});
    t->b = sim_add_host(t->net, B1, PORT_B, NULL);
    sim_use_udp(t->a, 9899);
    sim_use_udp(t->b, 9899);
    sim_nat(t->net, "192.168.1.5", A1, 30001);
    sim_nat(t->net, "192.168.2.5", A2, 30002);
    pair_links(t, (sim_link_config){.delay = MS(10)});
    pair_connect(t);
    traffic flows = start_traffic(t, 50);
    lose(t->a, "192.168.1.5");
    gain(t->a, "192.168.2.5");
    finish_traffic(flows);
    assert_peer_addresses(t->b, A2);
    assert_int_equal(path_of(t->b, A2).address.udp_port, 30002);
    assert_request(nth_sent(t->a, ASCONF, 0), 0, ADD_IP, ANY4);
}

SCENARIO(every_association_follows_the_endpoint)
{
    pair_up(t);
    sim_host *c = sim_add_host(t->net, B2, PORT_B, NULL);
    assert_ok(sim_connect(c, t->a));
    sim_run(t->net, SECONDS(1));
    gain(t->a, A3);
    lose(t->a, A1);
    sim_run(t->net, SECONDS(5));
    assert_peer_addresses(t->b, A3);
    assert_peer_addresses(c, A3);
}

SCENARIO(a_host_moves_while_it_shuts_down)
{
    pair_up(t);
    send_message(t->a, 0, 100000);
    assert_ok(plait_shutdown(t->a->endpoint, t->a->assoc));
    sim_run(t->net, MS(25));
    lose(t->a, A1);
    gain(t->a, A2);
    expect_message(t->b, 0, 100000);
    expect_closed(t->a, PLAIT_OK);
}

/* ---- One fault on each ASCONF and ASCONF ACK in turn ---- */

typedef enum fault_kind { LOSE, REPEAT, REPEAT_LATE, DELAY, FAULT_KINDS } fault_kind;

typedef struct fault {
    fault_kind kind;
    size_t target, seen;
} fault;

static bool apply_fault(sim *net, sim_packet *packet)
{
    fault *plan = net->context;
    if (!packet_has(packet, ASCONF) && !packet_has(packet, ASCONF_ACK))
        return true;
    if (plan->seen++ != plan->target)
        return true;
    if (plan->kind != LOSE)
        sim_inject(net, packet, plan->kind == REPEAT ? MS(10) : MS(2500));
    return plan->kind == REPEAT || plan->kind == REPEAT_LATE;
}

static void await_success(sim_host *host, plait_error call)
{
    assert_ok(call);
    assert_ok(expect_event(host, PLAIT_EVENT_ADDRESS_RESULT)->error);
}

static void change_addresses(scenario *t)
{
    traffic flows = start_traffic(t, 20);
    await_success(t->a, try_add(t->a, A2));
    await_success(t->b, try_add(t->b, B2));
    await_success(t->a, try_peer_primary(t->a, A2));
    await_success(t->a, try_delete(t->a, A1));
    await_success(t->b, try_delete(t->b, B1));
    assert_ok(try_add(t->a, A3));
    await_success(t->a, try_delete(t->a, A2));
    finish_traffic(flows);
    sim_run(t->net, SECONDS(30));
}

SCENARIO(each_asconf_and_each_answer_is_lost_repeated_and_delayed)
{
    static fault plan;
    enum { PACKETS = 12 };
    for (size_t n = 0; n < FAULT_KINDS * PACKETS; n++) {
        scenario_reset(t, n);
        pair_up(t);
        plan = (fault){.kind = (fault_kind)(n / PACKETS), .target = n % PACKETS};
        t->net->filter = apply_fault;
        t->net->context = &plan;
        change_addresses(t);
        assert_true(plan.seen >= PACKETS);
        assert_agreement(t);
        assert_peer_addresses(t->b, A3);
        assert_peer_addresses(t->a, B2);
        assert_int_equal(sim_count_events(t->a, PLAIT_EVENT_ADDRESS_RESULT), 5);
    }
}

/* ---- Random requests from both sides on a bad network ---- */

typedef struct asker {
    sim_host *host;
    int end; /* the last byte of its addresses */
    uint32_t first_subnet, subnets;
    size_t requests;
} asker;

static void ask_at_random(asker *self)
{
    plait_error (*const calls[])(sim_host *, const char *) = {try_add, try_delete,
                                                              try_peer_primary};
    char ip[32];
    uint32_t subnet = self->first_subnet + sim_random_below(self->host->net, self->subnets);
    uint32_t call = sim_random_below(self->host->net, COUNT(calls));
    snprintf(ip, sizeof ip, "10.0.%u.%d", subnet, self->end);
    plait_error error = calls[call](self->host, ip);
    assert_true(error == PLAIT_OK || error == PLAIT_ERR_EXISTS || error == PLAIT_ERR_ADDRESS ||
                error == PLAIT_ERR_LAST_ADDRESS);
    self->requests += error == PLAIT_OK;
}

static void assert_all_granted(sim_host *host, size_t requests)
{
    assert_int_equal(sim_count_events(host, PLAIT_EVENT_ADDRESS_RESULT), requests);
    for (size_t i = 0; i < requests; i++)
        assert_ok(sim_take_event(host, PLAIT_EVENT_ADDRESS_RESULT)->error);
}

/* B keeps its first address: if both sides replaced all at once, neither could find the other. */
SCENARIO(random_requests_on_a_bad_network_end_in_agreement)
{
    for (uint64_t seed = 0; seed < 100; seed++) {
        scenario_reset(t, seed);
        t->net->record = false;
        pair_up(t);
        pair_links(t, (sim_link_config){.delay = MS(10),
                                        .loss = 0.1,
                                        .duplicate = 0.1,
                                        .reorder = 0.2,
                                        .reorder_delay = MS(1500)});
        asker a = {.host = t->a, .end = 1, .first_subnet = 1, .subnets = 5};
        asker b = {.host = t->b, .end = 2, .first_subnet = 2, .subnets = 4};
        traffic flows = start_traffic(t, 30);
        for (int i = 0; i < 30; i++) {
            ask_at_random(&a);
            ask_at_random(&b);
            sim_run(t->net, MS(sim_random_below(t->net, 4) * 100));
        }
        finish_traffic(flows);
        pair_links(t, (sim_link_config){.delay = MS(10)});
        sim_run(t->net, SECONDS(200));
        assert_agreement(t);
        assert_all_granted(t->a, a.requests);
        assert_all_granted(t->b, b.requests);
    }
}
