/* Devices, marks and priorities, seen in where packets go. */
#include "fixture.h"

#include <fcntl.h>
#include <net/if.h>
#include <netinet/in.h>

static bool is_ipv6(const transport *way)
{
    return way->loopback[0] == '[';
}

static plait_io *driver_for(const transport *way)
{
    return new_driver((plait_io_config){.raw = way->raw, .udp_port = PLAIT_UDP_PORT});
}

/* Hosts 1 and 2 have the same address, behind eth1 and eth2. The main table prefers eth1. */
typedef struct twins {
    plait_io *io;
    node *usual, *other;
    const char *address;
} twins;

static twins make_twins(const transport *way)
{
    bool ipv6 = is_ipv6(way);
    const char *far = ipv6 ? "fd00::2/64" : "10.0.0.2/24";
    link_hosts(0, add_host(), "eth1", ipv6 ? "fd00::1/64" : "10.0.0.1/24", far);
    link_hosts(0, add_host(), "eth2", ipv6 ? "fd00::3/64" : "10.0.0.3/24", far);
    ip("route add %s dev eth1", ipv6 ? "fd00::2" : "10.0.0.2");
    twins made = {.io = driver_for(way), .address = ipv6 ? "[fd00::2]" : "10.0.0.2"};
    enter(1);
    made.usual = open_listener(driver_for(way), "5000");
    enter(2);
    made.other = open_listener(driver_for(way), "5000");
    enter(0);
    return made;
}

static void steer(const node *of, plait_assoc assoc, plait_io_steering steering)
{
    assert_ok(plait_io_steer(of->io, of->endpoint, assoc, &steering));
}

static void assert_only_the_steered_one_turns(const twins *two, plait_io_steering steering)
{
    node *steered = open_node(two->io, NULL);
    node *plain = open_node(two->io, NULL);
    steer(steered, PLAIT_ENDPOINT, steering);
    connect_to(steered, two->address, PORT);
    connect_to(plain, two->address, PORT);
    plain->to_send = 300 * KIB;
    transfer(steered, two->other, 200 * KIB);
    transfer(plain, two->usual, 0);
    assert_int_equal(io_status(steered).unsent_packets, 0);
}

static void a_device_overrides_the_routes(void **state)
{
    twins two = make_twins(*state);
    assert_only_the_steered_one_turns(&two,
                                      (plait_io_steering){.interface = if_nametoindex("eth2")});
}

static void a_mark_picks_a_routing_table(void **state)
{
    twins two = make_twins(*state);
    bool ipv6 = is_ipv6(*state);
    ip("route add %s dev eth2 table 7", ipv6 ? "fd00::2" : "10.0.0.2");
    ip_family(ipv6, "rule add fwmark 7 table 7");
    assert_only_the_steered_one_turns(&two, (plait_io_steering){.mark = 7});
}

static void a_device_turns_others_away(void **state)
{
    const transport *way = *state;
    node *server = open_listener(driver_for(way), "5000");
    node *client = open_node(new_driver((plait_io_config){.raw = way->raw}), NULL);
    ip("link add eth0 type veth peer name eth1");
    steer(server, PLAIT_ENDPOINT, (plait_io_steering){.interface = if_nametoindex("eth0")});
    connect_to(client, way->loopback, PORT);
    RUN_UNTIL(client->closes);
    assert_int_equal(client->error, PLAIT_ERR_REFUSED);
    steer(server, PLAIT_ENDPOINT, (plait_io_steering){.interface = if_nametoindex("lo")});
    connect_to(client, way->loopback, PORT);
    transfer(client, server, 10 * KIB);
}

/* HTB takes a priority for the name of a class, and class 1:2 drops everything. */
static void make_priority_a_dead_end(void)
{
    tc("qdisc add dev lo root handle 1: htb\n"
       "class add dev lo parent 1: classid 1:2 htb rate 1gbit quantum 1500\n"
       "qdisc add dev lo parent 1:2 pfifo limit 0");
}

/* The transfer has ECN marks, which IPv4 would turn into a priority of its own. */
static void a_priority_picks_a_queue_for_one_association(void **state)
{
    const transport *way = *state;
    make_priority_a_dead_end();
    couple two = connect_couple((plait_io_config){.raw = way->raw}, way->loopback);
    steer(two.client, two.client->assoc, (plait_io_steering){.priority = 0x10002});
    two.client->to_send = 10 * KIB;
    RUN_UNTIL(counters(two.client).timeouts);
    assert_int_equal(two.server->received, 0);

    plait_assoc steered = two.client->assoc;
    connect_to(two.client, way->loopback,
               plait_endpoint_port(open_listener(two.server->io, NULL)->endpoint));
    RUN_UNTIL(two.client->ups == 2);
    assert_ok(plait_io_steer(two.client->io, two.client->endpoint, steered, NULL));
    transfer(two.client, two.server, 0);
}

static void ip_options_come_off_the_mtu(void **state)
{
    const transport *way = *state;
    node *server = open_listener(driver_for(way), "5000");
    node *client = open_node(new_driver((plait_io_config){.raw = way->raw}), NULL);
    steer(client, PLAIT_ENDPOINT,
          (plait_io_steering){.ip_options = {1, 1, 1, 1, 1}, .ip_options_size = 5});
    connect_to(client, way->loopback, PORT);
    transfer(client, server, 200 * KIB);
    assert_int_equal(path_status(client).mtu, 1492);
    assert_int_equal(io_status(client).unsent_packets, 0);
}

static int lowest_free_descriptor(void)
{
    int fd = dup(STDOUT_FILENO);
    close(fd);
    return fd;
}

static void ended_associations_give_their_sockets_back(void **state)
{
    (void)state;
    node *client = open_node(driver_for(&udp_ipv4), NULL);
    int before = lowest_free_descriptor();
    for (unsigned i = 1; i <= 50; i++) {
        connect_to(client, "127.0.0.1", PORT);
        steer(client, client->assoc, (plait_io_steering){.mark = i});
        RUN_UNTIL(client->closes == i);
    }
    assert_int_equal(plait_io_steer(client->io, client->endpoint, client->assoc, NULL),
                     PLAIT_ERR_STALE);
    assert_true(lowest_free_descriptor() < before + 20);
}

/* Each goes to a closed port, with a mark of its own. */
static void start_steered(node *client, unsigned first, unsigned count)
{
    for (unsigned i = first; i < first + count; i++) {
        connect_to(client, "127.0.0.1", (uint16_t)(PORT + i));
        steer(client, client->assoc, (plait_io_steering){.mark = i});
    }
}

static int count_descriptors(void)
{
    int count = 0;
    for (int fd = 0; fd < 1024; fd++)
        count += fcntl(fd, F_GETFD) >= 0;
    return count;
}

static void a_crowd_that_has_ended_gives_its_sockets_back(void **state)
{
    (void)state;
    node *client = open_node(driver_for(&udp_ipv4), NULL);
    int before = count_descriptors();
    start_steered(client, 1, 40);
    RUN_UNTIL(client->closes == 40);
    start_steered(client, 41, 1);
    RUN_UNTIL(client->closes == 41);
    assert_in_range(count_descriptors(), before, before + 5);
}

static void the_last_packet_of_an_association_is_steered_too(void **state)
{
    (void)state;
    make_priority_a_dead_end();
    couple two = connect_couple((plait_io_config){0}, "127.0.0.1");
    steer(two.client, two.client->assoc, (plait_io_steering){.priority = 0x10002});
    assert_ok(plait_abort(two.client->endpoint, two.client->assoc, NULL, 0));
    while (plait_next_event(two.client->endpoint))
        continue;
    start_steered(two.client, 1, 8);
    for (int i = 0; i < 5; i++)
        turn();
    assert_int_equal(two.server->closes, 0);
}

static void steering_leaves_the_udp_port_exclusive(void **state)
{
    (void)state;
    node *steered = open_node(driver_for(&udp_ipv4), NULL);
    steer(steered, PLAIT_ENDPOINT, (plait_io_steering){.mark = 1});
    struct sockaddr_in name = {.sin_family = AF_INET, .sin_port = htons(PLAIT_UDP_PORT)};
    int rival = socket(AF_INET, SOCK_DGRAM, 0);
    assert_int_equal(setsockopt(rival, SOL_SOCKET, SO_REUSEPORT, &(int){1}, sizeof(int)), 0);
    assert_int_equal(bind(rival, (struct sockaddr *)&name, sizeof name), -1);
    assert_int_equal(errno, EADDRINUSE);
    close(rival);
}

static void an_unreachable_peer_is_reported(void **state)
{
    const transport *way = *state;
    bool ipv6 = is_ipv6(way);
    int router = add_host();
    set_sysctl(ipv6 ? "ipv6/conf/all/forwarding" : "ipv4/ip_forward", "1");
    link_hosts(0, router, "eth0", ipv6 ? "fd00::2/64" : "10.0.0.2/24",
               ipv6 ? "fd00::1/64" : "10.0.0.1/24");
    ip("route add default via %s", ipv6 ? "fd00::1" : "10.0.0.1");
    node *client = open_node(driver_for(way), NULL);
    steer(client, PLAIT_ENDPOINT, (plait_io_steering){.interface = if_nametoindex("eth0")});
    connect_to(client, ipv6 ? "[fd01::2]" : "10.0.1.2", PORT);
    RUN_UNTIL(io_status(client).icmp_errors);
    plait_assoc assoc = 0;
    assert_int_equal(plait_io_next_unreachable(client->io, client->endpoint, &assoc), ENETUNREACH);
    assert_int_equal(assoc, client->assoc);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        EACH_TRANSPORT(a_device_overrides_the_routes),
        EACH_TRANSPORT(a_mark_picks_a_routing_table),
        EACH_TRANSPORT(a_device_turns_others_away),
        EACH_TRANSPORT(a_priority_picks_a_queue_for_one_association),
        TEST_WITH(ip_options_come_off_the_mtu, udp_ipv4),
        TEST_WITH(ip_options_come_off_the_mtu, raw_ipv4),
        TEST(ended_associations_give_their_sockets_back),
        TEST(a_crowd_that_has_ended_gives_its_sockets_back),
        TEST(the_last_packet_of_an_association_is_steered_too),
        TEST(steering_leaves_the_udp_port_exclusive),
        EACH_TRANSPORT(an_unreachable_peer_is_reported),
    };
    return RUN_TESTS(tests);
}
