/* Wildcard endpoints follow the host's addresses. */
#include "fixture.h"

enum { ROOM = 64 };

typedef struct network {
    const char *server_prefix, *old_prefix, *new_prefix;
    const char *server, *old, *new;
} network;

static const network ipv4 = {"10.0.0.2/24", "10.0.0.1/24", "10.0.0.9/24",
                             "10.0.0.2",    "10.0.0.1",    "10.0.0.9"};
static const network ipv6 = {"fd00::2/64", "fd00::1/64", "fd00::9/64",
                             "[fd00::2]",  "[fd00::1]",  "[fd00::9]"};

static bool is_bound(const node *of, const char *text)
{
    plait_address list[ROOM];
    size_t count = ROOM;
    assert_ok(plait_get_local_addresses(of->endpoint, PLAIT_ENDPOINT, list, &count));
    return lists(list, count, text);
}

static bool knows_peer(const node *of, const char *text)
{
    plait_address list[ROOM];
    size_t count = ROOM;
    assert_ok(plait_get_peer_addresses(of->endpoint, of->assoc, list, &count));
    return lists(list, count, text);
}

static bool host_has(const plait_io *io, const char *text)
{
    plait_address list[ROOM];
    size_t count = plait_io_list_addresses(io, list, ROOM);
    return lists(list, count < ROOM ? count : ROOM, text);
}

static const network *lay_network(const transport *way)
{
    const network *net = way->loopback[0] == '[' ? &ipv6 : &ipv4;
    link_hosts(0, add_host(), "eth0", net->old_prefix, net->server_prefix);
    set_sysctl("ipv4/conf/eth0/promote_secondaries", "1");
    return net;
}

static couple start_transfer(const transport *way, const network *net, const char *bind)
{
    plait_io_config config = {.raw = way->raw, .udp_port = PLAIT_UDP_PORT};
    enter(1);
    node *server = open_listener(new_driver(config), "5000");
    enter(0);
    node *client = open_node(new_driver(config), bind);
    connect_to(client, net->server, PORT);
    client->to_send = 2 * MIB;
    RUN_UNTIL(server->received > 200 * KIB);
    return (couple){client, server};
}

static void finish_on_new_address(couple two, const network *net)
{
    transfer(two.client, two.server, 200 * KIB);
    transfer(two.server, two.client, 200 * KIB);
    RUN_UNTIL(knows_peer(two.server, net->new) && !knows_peer(two.server, net->old));
    assert_int_equal(two.server->ups, 1);
}

static void the_new_address_comes_first(void **state)
{
    const network *net = lay_network(*state);
    couple two = start_transfer(*state, net, NULL);
    ip("addr add %s dev eth0", net->new_prefix);
    RUN_UNTIL(is_bound(two.client, net->new));
    ip("addr del %s dev eth0", net->old_prefix);
    finish_on_new_address(two, net);
}

static void the_old_address_goes_first(void **state)
{
    const network *net = lay_network(*state);
    couple two = start_transfer(*state, net, NULL);
    ip("addr del %s dev eth0", net->old_prefix);
    RUN_UNTIL(!host_has(two.client->io, net->old));
    for (int i = 0; i < 10; i++)
        turn();
    ip("addr add %s dev eth0", net->new_prefix);
    finish_on_new_address(two, net);
}

static void both_change_at_once(void **state)
{
    const network *net = lay_network(*state);
    couple two = start_transfer(*state, net, NULL);
    ip("addr del %s dev eth0\naddr add %s dev eth0", net->old_prefix, net->new_prefix);
    finish_on_new_address(two, net);
}

static void a_link_goes_down_and_comes_back(void **state)
{
    const network *net = lay_network(*state);
    couple two = start_transfer(*state, net, NULL);
    ip("link set eth0 down");
    RUN_UNTIL(!host_has(two.client->io, net->old));
    ip("link set eth0 up");
    transfer(two.client, two.server, 200 * KIB);
    assert_true(knows_peer(two.server, net->old));
}

static void one_association_may_add_an_unbound_address(void **state)
{
    const network *net = lay_network(*state);
    ip("addr add %s dev eth0", net->new_prefix);
    couple two = start_transfer(*state, net, net->old);
    plait_address added = address(net->new);
    plait_address old = address(net->old);
    assert_ok(plait_add_address(two.client->endpoint, two.client->assoc, &added));
    assert_ok(plait_delete_address(two.client->endpoint, two.client->assoc, &old));
    RUN_UNTIL(two.client->address_results == 2);
    finish_on_new_address(two, net);
    assert_false(is_bound(two.client, net->new));
}

static void udp_lists_addresses_only_if_asked(void **state)
{
    (void)state;
    lay_network(&udp_ipv4);
    ip("addr add 10.0.0.9/24 dev eth0");
    plait_io *io = new_driver((plait_io_config){0});
    enter(1);
    node *server = open_listener(new_driver((plait_io_config){.udp_port = PLAIT_UDP_PORT}), "5000");
    for (unsigned listing = 0; listing < 2; listing++) {
        node *client;
        assert_ok(try_open(io, NULL, (plait_io_binding){.list_addresses = listing}, &client));
        connect_to(client, "10.0.0.2", PORT);
        RUN_UNTIL(server->ups > listing);
        assert_int_equal(knows_peer(server, "10.0.0.9"), listing);
        assert_false(knows_peer(server, "127.0.0.1"));
    }
}

static void only_wildcard_endpoints_follow(void **state)
{
    (void)state;
    lay_network(&raw_ipv4);
    plait_io *io = new_driver((plait_io_config){.raw = true});
    node *follower = open_node(io, NULL);
    node *bound = open_node(io, "10.0.0.1");
    node *other_family = open_node(io, "[::]");
    node *fixed;
    assert_ok(try_open(io, NULL, (plait_io_binding){.fixed = true}, &fixed));
    ip("addr add 10.0.0.9/24 dev eth0");
    RUN_UNTIL(is_bound(follower, "10.0.0.9"));
    assert_true(is_bound(fixed, "10.0.0.1"));
    assert_false(is_bound(fixed, "10.0.0.9") || is_bound(bound, "10.0.0.9") ||
                 is_bound(other_family, "10.0.0.9"));
}

static void a_tentative_address_waits_for_duplicate_detection(void **state)
{
    (void)state;
    lay_network(&raw_ipv6);
    node *follower = open_node(new_driver((plait_io_config){.raw = true}), NULL);
    set_sysctl("ipv6/conf/eth0/accept_dad", "1");
    set_sysctl("ipv6/conf/eth0/router_solicitation_delay", "0");
    set_sysctl("ipv6/neigh/eth0/retrans_time_ms", "600000");
    ip("addr add fd00::8/64 dev eth0\naddr add fd00::2/64 dev eth0\naddr add 10.0.0.9/24 dev eth0");
    RUN_UNTIL(is_bound(follower, "10.0.0.9"));
    set_sysctl("ipv6/neigh/eth0/retrans_time_ms", "50");
    ip("addr add fd00::9/64 dev eth0");
    assert_false(is_bound(follower, "[fd00::8]"));
    RUN_UNTIL(is_bound(follower, "[fd00::9]"));
    assert_false(is_bound(follower, "[fd00::2]")); /* the other host has it */
}

static void lost_notifications_do_no_harm(void **state)
{
    (void)state;
    lay_network(&raw_ipv4);
    node *follower = open_node(new_driver((plait_io_config){.raw = true}), NULL);
    /* More notifications than the socket holds, and then the one that matters. */
    static char commands[64 * KIB];
    char *end = commands;
    for (int i = 0; i < 600; i++)
        end = stpcpy(end, "route add 10.1.0.0/24 dev eth0\nroute del 10.1.0.0/24 dev eth0\n");
    ip("%saddr add 10.0.0.9/24 dev eth0", commands);
    RUN_UNTIL(is_bound(follower, "10.0.0.9"));
}

static void link_local_peers_connect(void **state)
{
    static const network link = {"fe80::2/64", "fe80::1/64", NULL, "[fe80::2%eth0]", NULL, NULL};
    set_sysctl("ipv6/conf/default/addr_gen_mode", "1");
    link_hosts(0, add_host(), "eth0", link.old_prefix, link.server_prefix);
    couple two = start_transfer(*state, &link, NULL);
    transfer(two.server, two.client, 200 * KIB);
    assert_true(knows_peer(two.server, "[fe80::1]"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        EACH_TRANSPORT(the_new_address_comes_first),
        EACH_TRANSPORT(the_old_address_goes_first),
        EACH_TRANSPORT(both_change_at_once),
        EACH_TRANSPORT(one_association_may_add_an_unbound_address),
        TEST_WITH(a_link_goes_down_and_comes_back, udp_ipv4),
        TEST_WITH(a_link_goes_down_and_comes_back, raw_ipv4),
        TEST(udp_lists_addresses_only_if_asked),
        TEST(only_wildcard_endpoints_follow),
        TEST(a_tentative_address_waits_for_duplicate_detection),
        TEST(lost_notifications_do_no_harm),
        TEST_WITH(link_local_peers_connect, udp_ipv6),
        TEST_WITH(link_local_peers_connect, raw_ipv6),
    };
    return RUN_TESTS(tests);
}
