/* Each failure that send(2), sendmmsg(2), recvmmsg(2), udp(7) and ip(7) describe. */
#include "fixture.h"

enum { ALL = PLAIT_IO_GSO | PLAIT_IO_GRO | PLAIT_IO_MMSG };

static couple connect_locally(uint32_t disable)
{
    return connect_couple((plait_io_config){.disable = disable}, "127.0.0.1");
}

/* The client is on host 0, and the server on `server_host`. */
static couple connect_remotely(const transport *way, int server_host, const char *server_ip)
{
    plait_io_config config = {.raw = way->raw, .udp_port = PLAIT_UDP_PORT};
    enter(server_host);
    node *server = open_listener(new_driver(config), "5000");
    enter(0);
    node *client = open_node(new_driver(config), NULL);
    connect_to(client, server_ip, PORT);
    RUN_UNTIL(client->ups && server->ups);
    return (couple){client, server};
}

static void eagain_holds_packets_back(void **state)
{
    (void)state;
    couple two = connect_locally(0);
    faults.send = (fault){.error = EAGAIN, .every = 1};
    two.client->to_send = KIB;
    RUN_UNTIL(io_status(two.client).send_stalls);
    assert_true(plait_io_deadline(two.client->io) > 0);
    faults.send.every = 3;
    transfer(two.client, two.server, MIB);
    assert_true(io_status(two.client).send_stalls > 1);
    assert_int_equal(io_status(two.client).unsent_packets, 0);
}

static void a_lasting_stall_drops_packets_and_recovers(void **state)
{
    (void)state;
    couple two = connect_locally(0);
    faults.send = (fault){.error = EAGAIN, .every = 1};
    two.client->to_send = 100 * KIB;
    RUN_UNTIL(io_status(two.client).unsent_packets);
    faults.send.every = 0;
    transfer(two.client, two.server, 0);
}

static void a_slow_link_fills_the_real_buffer(void **state)
{
    (void)state;
    link_hosts(0, add_host(), "eth0", "10.0.0.1/24", "10.0.0.2/24");
    tc("qdisc add dev eth0 root tbf rate 40mbit burst 4000 limit 4000000");
    faults.send_buffer = 4096;
    couple two = connect_remotely(&udp_ipv4, 1, "10.0.0.2");
    two.client->to_send = 64 * MIB;
    RUN_UNTIL(io_status(two.client).send_stalls > 3);
    two.client->to_send = two.client->sent;
    transfer(two.client, two.server, 0);
}

static void enobufs_is_a_loss(void **state)
{
    (void)state;
    couple two = connect_locally(PLAIT_IO_MMSG);
    faults.send = (fault){.error = ENOBUFS, .every = 13};
    transfer(two.client, two.server, 500 * KIB);
    assert_true(io_status(two.client).unsent_packets > 0);
    assert_int_equal(io_status(two.client).last_send_error, ENOBUFS);
    assert_true(io_status(two.client).features & PLAIT_IO_GSO);
}

static void eintr_loses_nothing(void **state)
{
    (void)state;
    couple two = connect_locally(0);
    faults.send = faults.receive = (fault){.error = EINTR, .every = 3};
    transfer(two.client, two.server, MIB);
    assert_true(faults.send.hits > 0 && faults.receive.hits > 0);
    assert_int_equal(io_status(two.client).unsent_packets, 0);
}

static void a_partial_sendmmsg_goes_on_where_it_stopped(void **state)
{
    (void)state;
    couple two = connect_locally(PLAIT_IO_GSO);
    faults.batch_limit = 3;
    transfer(two.client, two.server, MIB);
    assert_true(faults.short_batches > 0);
    RUN_UNTIL(io_status(two.server).packets_received == counters(two.client).packets_sent);
    assert_int_equal(io_status(two.client).packets_sent, counters(two.client).packets_sent);
}

static void fix_mtu(const node *sender, uint32_t mtu)
{
    plait_path_settings path = {0};
    assert_ok(plait_get_path_settings(sender->endpoint, sender->assoc, NULL, &path));
    path.mtu = mtu;
    assert_ok(plait_set_path_settings(sender->endpoint, sender->assoc, NULL, &path));
}

static const uint32_t least_mtu = 512, usual_mtu = 1500, jumbo_mtu = 9000, greatest_mtu = 65535;

static void runs_keep_within_the_segment_limits(void **state)
{
    ip("link set lo mtu 65536");
    couple two = connect_locally(0);
    fix_mtu(two.client, *(const uint32_t *)*state);
    transfer(two.client, two.server, 4 * MIB);
    assert_true(faults.most_segments <= 64 && faults.largest_send <= 65507);
    assert_int_equal(io_status(two.client).unsent_packets, 0);
    assert_int_equal(io_status(two.client).features, ALL);
}

static void cut_control_data_drops_the_datagram(void **state)
{
    (void)state;
    couple two = connect_locally(0);
    faults.short_control = (fault){.every = 7};
    two.client->to_send = 64 * MIB;
    RUN_UNTIL(io_status(two.server).unusable_packets > 2);
    faults.short_control.every = 0;
    two.client->to_send = two.client->sent;
    transfer(two.client, two.server, 0);
    plait_endpoint_status status = {0};
    assert_ok(plait_get_endpoint_status(two.server->endpoint, &status));
    assert_int_equal(status.bad_checksums + status.malformed_packets, 0);
}

/* Chunks that were cut for the old MTU must then leave in IP fragments. */
static void emsgsize_lowers_the_mtu(void **state)
{
    const transport *way = *state;
    couple two = connect_couple((plait_io_config){.raw = way->raw}, way->loopback);
    transfer(two.client, two.server, 200 * KIB);
    assert_int_equal(path_status(two.client).mtu, 1500);
    ip("link set lo mtu 1300");
    transfer(two.client, two.server, 200 * KIB);
    assert_int_equal(io_status(two.client).last_send_error, EMSGSIZE);
    assert_int_equal(path_status(two.client).mtu, 1300);
    assert_int_equal(io_status(two.client).features, way->raw ? PLAIT_IO_MMSG : ALL);
}

/* Host 0, a router and host 2. */
static void route_through(bool ipv6)
{
    int router = add_host();
    set_sysctl(ipv6 ? "ipv6/conf/all/forwarding" : "ipv4/ip_forward", "1");
    link_hosts(add_host(), router, "far", ipv6 ? "fd01::2/64" : "10.0.1.2/24",
               ipv6 ? "fd01::1/64" : "10.0.1.1/24");
    ip("route add default via %s", ipv6 ? "fd01::1" : "10.0.1.1");
    link_hosts(0, router, "near", ipv6 ? "fd00::2/64" : "10.0.0.2/24",
               ipv6 ? "fd00::1/64" : "10.0.0.1/24");
    ip("route add default via %s", ipv6 ? "fd00::1" : "10.0.0.1");
}

static void icmp_from_a_router_lowers_the_mtu(void **state)
{
    const transport *way = *state;
    bool ipv6 = way->loopback[0] == '[';
    route_through(ipv6);
    couple two = connect_remotely(way, 2, ipv6 ? "[fd01::2]" : "10.0.1.2");
    transfer(two.client, two.server, 200 * KIB);
    assert_int_equal(path_status(two.client).mtu, 1500);
    enter(1);
    ip("link set far mtu 1300");
    transfer(two.client, two.server, 200 * KIB);
    assert_true(io_status(two.client).icmp_errors > 0);
    assert_int_equal(path_status(two.client).mtu, 1300);
}

/* Each ICMP error fails the next call on the socket, which may be for the healthy peer. */
static void the_error_queue_costs_other_peers_nothing(void **state)
{
    (void)state;
    couple two = connect_locally(0);
    node *unlucky = open_node(two.client->io, NULL);
    for (unsigned round = 1; round <= 10; round++) {
        for (uint16_t port = 1; port <= 10; port++)
            connect_to(unlucky, "127.0.0.1", port);
        transfer(two.client, two.server, 50 * KIB);
        RUN_UNTIL(unlucky->closes == round * 10);
    }
    assert_int_equal(unlucky->error, PLAIT_ERR_REFUSED);
    assert_int_equal(io_status(two.client).unsent_packets, 0);
}

static void unreachable_peers_stall_nobody(void **state)
{
    const transport *way = *state;
    link_hosts(0, add_host(), "eth0", "10.0.0.1/24", "10.0.0.2/24");
    link_hosts(0, add_host(), "eth1", "10.0.1.1/24", "10.0.1.2/24");
    ip("route add 10.0.8.0/24 dev eth0");
    couple two = connect_remotely(way, 1, "10.0.0.2");
    enter(2);
    node *doomed = open_listener(
        new_driver((plait_io_config){.raw = way->raw, .udp_port = PLAIT_UDP_PORT}), "5000");
    enter(0);
    node *to_doomed = open_node(two.client->io, NULL);
    connect_to(to_doomed, "10.0.1.2", PORT);
    transfer(to_doomed, doomed, 2 * MIB);

    /* One peer stops answering ARP in mid-transfer, and another loses its route. */
    enter(2);
    ip("addr del 10.0.1.2/24 dev eth1");
    enter(0);
    connect_to(open_node(two.client->io, NULL), "10.0.8.1", PORT);
    ip("neigh flush dev eth1\nroute replace prohibit 10.0.8.0/24");
    to_doomed->to_send += 2 * MIB;
    transfer(two.client, two.server, 4 * MIB);
    assert_int_equal(io_status(two.client).send_stalls, 0);
    assert_int_equal(doomed->received, 2 * MIB);
}

/* The neighbour stays unresolved for longer than the test may take, and its packets stay queued. */
static void a_dead_neighbour_cannot_keep_a_small_buffer(void **state)
{
    const transport *way = *state;
    bool ipv6 = way->loopback[0] == '[';
    link_hosts(0, add_host(), "eth0", ipv6 ? "fd00::1/64" : "10.0.0.1/24",
               ipv6 ? "fd00::2/64" : "10.0.0.2/24");
    faults.send_buffer = 16 * KIB;
    couple two = connect_remotely(way, 1, ipv6 ? "[fd00::2]" : "10.0.0.2");
    set_sysctl(ipv6 ? "ipv6/neigh/eth0/mcast_solicit" : "ipv4/neigh/eth0/mcast_solicit", "100");
    node *unlucky = open_node(two.client->io, NULL);
    for (uint16_t port = 1; port <= 100; port++)
        connect_to(unlucky, ipv6 ? "[fd00::9]" : "10.0.0.9", port);
    RUN_UNTIL(io_status(two.client).send_stalls);
    transfer(two.client, two.server, 4 * MIB);
    assert_int_equal(unlucky->ups + unlucky->closes, 0);
}

static void a_transfer_outlives_its_interface(void **state)
{
    const transport *way = *state;
    link_hosts(0, add_host(), "eth0", "10.0.0.1/24", "10.0.0.2/24");
    link_hosts(0, 1, "eth1", "10.0.1.1/24", "10.0.1.2/24");
    plait_io_config config = {.raw = way->raw, .udp_port = PLAIT_UDP_PORT};
    node *client = open_node(new_driver(config), "10.0.0.1,10.0.1.1");
    enter(1);
    node *server = open_listener(new_driver(config), "10.0.0.2,10.0.1.2:5000");
    connect_to(client, "10.0.0.2", PORT);
    client->to_send = 4 * MIB;
    RUN_UNTIL(server->received > MIB);
    ip("link del eth0");
    transfer(client, server, MIB);
    assert_true(path_status(client).state != PLAIT_PATH_STATE_ACTIVE);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(eagain_holds_packets_back),
        TEST(a_lasting_stall_drops_packets_and_recovers),
        TEST(a_slow_link_fills_the_real_buffer),
        TEST(enobufs_is_a_loss),
        TEST(eintr_loses_nothing),
        TEST(a_partial_sendmmsg_goes_on_where_it_stopped),
        TEST_WITH(runs_keep_within_the_segment_limits, least_mtu),
        TEST_WITH(runs_keep_within_the_segment_limits, usual_mtu),
        TEST_WITH(runs_keep_within_the_segment_limits, jumbo_mtu),
        TEST_WITH(runs_keep_within_the_segment_limits, greatest_mtu),
        TEST(cut_control_data_drops_the_datagram),
        EACH_TRANSPORT(emsgsize_lowers_the_mtu),
        EACH_TRANSPORT(icmp_from_a_router_lowers_the_mtu),
        TEST(the_error_queue_costs_other_peers_nothing),
        TEST_WITH(unreachable_peers_stall_nobody, udp_ipv4),
        TEST_WITH(unreachable_peers_stall_nobody, raw_ipv4),
        EACH_TRANSPORT(a_dead_neighbour_cannot_keep_a_small_buffer),
        TEST_WITH(a_transfer_outlives_its_interface, udp_ipv4),
        TEST_WITH(a_transfer_outlives_its_interface, raw_ipv4),
    };
    return RUN_TESTS(tests);
}
