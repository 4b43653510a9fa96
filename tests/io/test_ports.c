/* The registry of ports, and endpoints that share a driver or a port. */
#include "fixture.h"

#include <linux/capability.h>
#include <signal.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <sys/wait.h>

static plait_io *driver_for(const transport *way)
{
    return new_driver((plait_io_config){.raw = way->raw});
}

static plait_error open_result(plait_io *io, const char *bind, plait_io_binding binding)
{
    node *opened;
    return try_open(io, bind, binding, &opened);
}

static void overlapping_bindings_conflict(void **state)
{
    (void)state;
    static const struct {
        const char *first, *second;
        bool conflict;
    } cases[] = {
        {"1", "1", true},
        {"2", "127.0.0.1:2", true},
        {"[::1]:3", "3", true},
        {"127.0.0.1:4", "127.0.0.2:4", false},
        {"0.0.0.0:5", "[::]:5", false},
        {"0.0.0.0:6", "127.0.0.2:6", true},
        {"[::]:7", "127.0.0.1:7", false},
        {"127.0.0.1,127.0.0.2:8", "127.0.0.3,127.0.0.2:8", true},
        {"127.0.0.4:8", "127.0.0.3:8", false}, /* a failed claim leaves nothing behind */
        {"9", "90", false},
    };
    plait_io *one = driver_for(&udp_ipv4);
    plait_io *other = driver_for(&raw_ipv4);
    for (size_t i = 0; i < sizeof cases / sizeof cases[0]; i++) {
        open_node(one, cases[i].first);
        plait_error error = open_result(other, cases[i].second, (plait_io_binding){0});
        if (error != (cases[i].conflict ? PLAIT_ERR_ADDRESS_IN_USE : PLAIT_OK))
            fail_msg("%s, then %s: %s", cases[i].first, cases[i].second, plait_strerror(error));
    }
    assert_int_equal(open_result(one, "1", (plait_io_binding){0}), PLAIT_ERR_ADDRESS_IN_USE);
}

static void each_namespace_has_its_own_ports(void **state)
{
    (void)state;
    open_node(driver_for(&udp_ipv4), "5000");
    add_host();
    assert_ok(open_result(driver_for(&udp_ipv4), "5000", (plait_io_binding){0}));
}

static void a_port_is_free_once_its_process_is_killed(void **state)
{
    (void)state;
    int ready[2];
    assert_int_equal(pipe(ready), 0);
    pid_t child = fork();
    if (child == 0) {
        plait_io *io;
        plait_endpoint *endpoint;
        if (!plait_io_new(NULL, &io) &&
            !plait_io_open(io, &(plait_config){.port = PORT}, NULL, &endpoint) &&
            write(ready[1], "", 1) == 1)
            sleep(60);
        _exit(1);
    }
    char byte;
    close(ready[1]);
    assert_int_equal(read(ready[0], &byte, 1), 1);
    plait_io *io = driver_for(&udp_ipv4);
    plait_error while_alive = open_result(io, "5000", (plait_io_binding){0});
    kill(child, SIGKILL);
    waitpid(child, NULL, 0);
    close(ready[0]);
    assert_int_equal(while_alive, PLAIT_ERR_ADDRESS_IN_USE);
    assert_ok(open_result(io, "5000", (plait_io_binding){0}));
}

static void claims_come_and_go(void **state)
{
    (void)state;
    node *owner = open_node(driver_for(&udp_ipv4), "127.0.0.1:5000");
    plait_io *rival = driver_for(&udp_ipv4);
    plait_address second = address("127.0.0.2");
    assert_ok(plait_io_claim(owner->io, owner->endpoint, &second));
    assert_int_equal(open_result(rival, "127.0.0.2:5000", (plait_io_binding){0}),
                     PLAIT_ERR_ADDRESS_IN_USE);
    plait_io_release(owner->io, owner->endpoint, &second);
    open_node(rival, "127.0.0.2:5000");
    assert_int_equal(plait_io_claim(owner->io, owner->endpoint, &second), PLAIT_ERR_ADDRESS_IN_USE);
    plait_io_close(owner->io, owner->endpoint);
    owner->endpoint = NULL;
    open_node(rival, "127.0.0.1:5000");
}

static void a_client_finds_a_listener_that_has_moved(void **state)
{
    (void)state;
    node *client = open_node(driver_for(&udp_ipv4), NULL);
    for (unsigned round = 1; round <= 3; round++) {
        node *server = open_listener(driver_for(&udp_ipv4), "5000");
        connect_to(client, "127.0.0.1", PORT);
        RUN_UNTIL(client->ups == round && server->ups);
        free_driver(server->io);
        RUN_UNTIL(client->closes == round);
    }
}

static void errors_name_their_cause(void **state)
{
    (void)state;
    plait_io *io = driver_for(&udp_ipv4);
    assert_int_equal(open_result(io, "10.9.9.9:5000", (plait_io_binding){0}), PLAIT_ERR_ADDRESS);
    assert_ok(open_result(io, "10.9.9.9:5000", (plait_io_binding){.nonlocal = true}));
    plait_io *second;
    assert_int_equal(plait_io_new(&(plait_io_config){.udp_port = plait_io_udp_port(io)}, &second),
                     PLAIT_ERR_ADDRESS_IN_USE);
}

static void raw_needs_a_privilege_and_udp_none(void **state)
{
    (void)state;
    struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
    struct __user_cap_data_struct held[2] = {0};
    assert_int_equal(syscall(SYS_capget, &header, held), 0);
    struct __user_cap_data_struct none[2] = {{.permitted = held[0].permitted},
                                             {.permitted = held[1].permitted}};
    assert_int_equal(syscall(SYS_capset, &header, none), 0);
    plait_io *io;
    plait_error raw = plait_io_new(&(plait_io_config){.raw = true}, &io);
    couple two = connect_couple((plait_io_config){0}, "127.0.0.1");
    assert_int_equal(syscall(SYS_capset, &header, held), 0);
    assert_int_equal(raw, PLAIT_ERR_PERMISSION);
    transfer(two.client, two.server, 100 * KIB);
}

/* The client would retry for minutes, so only a refusal ends the wait. */
static void assert_refused(node *client, const char *host, uint16_t port)
{
    unsigned before = client->closes;
    connect_to(client, host, port);
    RUN_UNTIL(client->closes > before);
    assert_int_equal(client->error, PLAIT_ERR_REFUSED);
}

static void a_closed_port_refuses(void **state)
{
    const transport *way = *state;
    node *client = open_node(driver_for(way), NULL);
    assert_refused(client, way->loopback, PORT);
    plait_io *other = new_driver((plait_io_config){.raw = way->raw, .udp_port = PLAIT_UDP_PORT});
    assert_refused(client, way->loopback, PORT);
    open_node(other, "5000");
    assert_refused(client, way->loopback, PORT);
}

static void a_remote_host_without_sctp_refuses(void **state)
{
    const transport *way = *state;
    bool ipv6 = way->loopback[0] == '[';
    link_hosts(0, add_host(), "eth0", ipv6 ? "fd00::1/64" : "10.0.0.1/24",
               ipv6 ? "fd00::2/64" : "10.0.0.2/24");
    node *client = open_node(driver_for(way), NULL);
    assert_refused(client, ipv6 ? "[fd00::2]" : "10.0.0.2", PORT);
    assert_true(io_status(client).icmp_errors > 0);
}

static void raw_drivers_leave_each_other_alone(void **state)
{
    (void)state;
    /* This one has the same port on another address, so it does see the packets. */
    node *bystander = open_listener(driver_for(&raw_ipv4), "127.0.0.2:5000");
    node *stranger = open_listener(driver_for(&raw_ipv4), "6000");
    node *server = open_listener(driver_for(&raw_ipv4), "127.0.0.1:5000");
    node *client = open_node(driver_for(&raw_ipv4), NULL);
    connect_to(client, "127.0.0.1", PORT);
    transfer(client, server, MIB);
    assert_true(io_status(bystander).stray_packets > 0);
    assert_int_equal(io_status(bystander).packets_sent, 0);
    assert_int_equal(io_status(stranger).packets_received, 0);
}

static void a_driver_with_both_serves_either_kind(void **state)
{
    const transport *way = *state;
    node *server =
        open_listener(new_driver((plait_io_config){.raw = true, .udp_too = true}), "5000");
    node *client = open_node(driver_for(way), NULL);
    connect_to(client, way->loopback, PORT);
    transfer(client, server, 100 * KIB);
    assert_int_equal(path_status(server).address.udp_port, plait_io_udp_port(client->io));

    node *listener = open_listener(client->io, "6000");
    node *caller = open_node(server->io, NULL);
    connect_to(caller, way->loopback, 6000);
    transfer(caller, listener, 100 * KIB);

    connect_to(caller, way->loopback, PORT);
    RUN_UNTIL(caller->ups == 2);
    assert_int_equal(path_status(caller).address.udp_port, 0);
}

static void one_port_on_several_addresses(void **state)
{
    const transport *way = *state;
    plait_io *io = driver_for(way);
    node *servers[] = {open_listener(io, "127.0.0.2:5000"), open_listener(io, "127.0.0.3:5000"),
                       open_listener(io, "[::]:5000")};
    const char *hosts[] = {"127.0.0.2", "127.0.0.3", "[::1]"};
    plait_io *clients = driver_for(way);
    for (size_t i = 0; i < 3; i++) {
        node *client = open_node(clients, NULL);
        connect_to(client, hosts[i], PORT);
        transfer(client, servers[i], 50 * KIB);
    }
    assert_refused(open_node(clients, NULL), "127.0.0.4", PORT);
}

static void shared_endpoints_overlap_within_one_driver(void **state)
{
    (void)state;
    const plait_io_binding shared = {.shared = true};
    plait_io *io = driver_for(&udp_ipv4);
    plait_io *clients = driver_for(&udp_ipv4);
    node *ends[4];
    for (size_t i = 0; i < 4; i++) {
        assert_ok(try_open(io, i == 3 ? "127.0.0.2:5000" : "5000", shared, &ends[i]));
        plait_listen(ends[i]->endpoint, i != 0);
    }
    assert_int_equal(open_result(clients, "5000", shared), PLAIT_ERR_ADDRESS_IN_USE);

    for (size_t i = 0; i < 40; i++)
        connect_to(open_node(clients, NULL), "127.0.0.1", PORT);
    RUN_UNTIL(ends[1]->ups + ends[2]->ups == 40);
    assert_true(ends[1]->ups > 0 && ends[2]->ups > 0);

    node *client = open_node(clients, NULL);
    connect_to(client, "127.0.0.2", PORT);
    transfer(client, ends[3], 50 * KIB);

    node *server = open_listener(clients, "6000");
    connect_to(ends[0], "127.0.0.1", 6000);
    transfer(ends[0], server, 50 * KIB);
}

static void a_host_may_have_more_addresses_than_an_endpoint(void **state)
{
    const transport *way = *state;
    char commands[4 * KIB];
    size_t size = 0;
    for (int i = 1; i <= 100; i++)
        size += (size_t)snprintf(commands + size, sizeof commands - size,
                                 "addr add 10.0.0.%d dev lo\n", i);
    ip("%s", commands);
    couple two = connect_couple((plait_io_config){.raw = way->raw}, "10.0.0.100");
    transfer(two.client, two.server, 100 * KIB);
}

static void hundreds_of_endpoints_share_a_driver(void **state)
{
    enum { PAIRS = 260 };
    const transport *way = *state;
    plait_io *clients = driver_for(way);
    plait_io *servers = driver_for(way);
    couple pairs[PAIRS];
    for (size_t i = 0; i < PAIRS; i++) {
        pairs[i] = (couple){open_node(clients, NULL), open_listener(servers, NULL)};
        connect_to(pairs[i].client, way->loopback, plait_endpoint_port(pairs[i].server->endpoint));
        pairs[i].client->to_send = 4 * KIB + i;
    }
    for (size_t i = 0; i < PAIRS; i++)
        transfer(pairs[i].client, pairs[i].server, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(overlapping_bindings_conflict),
        TEST(each_namespace_has_its_own_ports),
        TEST(a_port_is_free_once_its_process_is_killed),
        TEST(claims_come_and_go),
        TEST(a_client_finds_a_listener_that_has_moved),
        TEST(errors_name_their_cause),
        TEST(raw_needs_a_privilege_and_udp_none),
        EACH_TRANSPORT(a_closed_port_refuses),
        EACH_TRANSPORT(a_remote_host_without_sctp_refuses),
        TEST(raw_drivers_leave_each_other_alone),
        TEST_WITH(a_driver_with_both_serves_either_kind, udp_ipv4),
        TEST_WITH(a_driver_with_both_serves_either_kind, raw_ipv4),
        TEST_WITH(one_port_on_several_addresses, udp_ipv4),
        TEST_WITH(one_port_on_several_addresses, raw_ipv4),
        TEST(shared_endpoints_overlap_within_one_driver),
        TEST_WITH(a_host_may_have_more_addresses_than_an_endpoint, udp_ipv4),
        TEST_WITH(a_host_may_have_more_addresses_than_an_endpoint, raw_ipv4),
        TEST_WITH(hundreds_of_endpoints_share_a_driver, udp_ipv4),
        TEST_WITH(hundreds_of_endpoints_share_a_driver, raw_ipv4),
    };
    return RUN_TESTS(tests);
}
