/* Data crosses the driver, by the fast paths and without them, with the right IP headers. */
#include "fixture.h"

#include <arpa/inet.h>
#include <linux/if_ether.h>
#include <netinet/udp.h>
#include <signal.h>
#include <sys/time.h>

enum { ALL = PLAIT_IO_GSO | PLAIT_IO_GRO | PLAIT_IO_MMSG, CHUNK_INIT_ACK = 2, CHUNK_ABORT = 6 };

static couple connect_over(const transport *way)
{
    return connect_couple((plait_io_config){.raw = way->raw}, way->loopback);
}

static void data_crosses_both_ways_and_closes(void **state)
{
    couple two = connect_over(*state);
    two.server->to_send = MIB;
    transfer(two.client, two.server, 2 * MIB);
    transfer(two.server, two.client, 0);
    assert_ok(plait_shutdown(two.client->endpoint, two.client->assoc));
    RUN_UNTIL(two.client->closes && two.server->closes);
    assert_ok(two.client->error);
    assert_ok(two.server->error);
    assert_int_equal(io_status(two.client).unsent_packets, 0);
}

static void the_fast_paths_are_the_default(void **state)
{
    (void)state;
    couple two = connect_over(&udp_ipv4);
    transfer(two.client, two.server, 4 * MIB);
    plait_io_status sender = io_status(two.client);
    plait_io_status receiver = io_status(two.server);
    assert_int_equal(sender.features, ALL);
    assert_true(faults.most_segments > 1 && faults.mmsg_calls > 0);
    assert_true(sender.packets_sent > 2 * sender.send_calls);
    assert_true(receiver.packets_received > 2 * receiver.receive_calls);
}

static const uint32_t gso = PLAIT_IO_GSO, gro = PLAIT_IO_GRO, mmsg = PLAIT_IO_MMSG, all = ALL;

static void works_without(void **state)
{
    uint32_t disable = *(const uint32_t *)*state;
    couple two = connect_couple((plait_io_config){.disable = disable}, "127.0.0.1");
    transfer(two.client, two.server, MIB);
    assert_int_equal(io_status(two.client).features, ALL & ~disable);
    assert_int_equal(faults.most_segments == 0, (disable & PLAIT_IO_GSO) != 0);
    assert_int_equal(faults.mmsg_calls == 0, (disable & PLAIT_IO_MMSG) != 0);
}

static void a_kernel_without_offloads(void **state)
{
    (void)state;
    faults.no_udp_options = true;
    couple two = connect_over(&udp_ipv4);
    transfer(two.client, two.server, MIB);
    assert_int_equal(io_status(two.client).features, PLAIT_IO_MMSG);
    assert_int_equal(faults.most_segments, 0);
}

static void a_device_that_refuses_gso_loses_nothing(void **state)
{
    (void)state;
    faults.offloaded_send = (fault){.error = EIO, .every = 1};
    couple two = connect_over(&udp_ipv4);
    transfer(two.client, two.server, MIB);
    assert_int_equal(io_status(two.client).features, ALL & ~PLAIT_IO_GSO);
    assert_int_equal(io_status(two.client).unsent_packets, 0);
}

static void a_kernel_without_mmsg_loses_nothing(void **state)
{
    (void)state;
    faults.mmsg = (fault){.error = ENOSYS, .every = 1};
    couple two = connect_couple((plait_io_config){.disable = PLAIT_IO_GSO}, "127.0.0.1");
    transfer(two.client, two.server, MIB);
    assert_int_equal(io_status(two.client).features, PLAIT_IO_GRO);
    assert_int_equal(io_status(two.client).unsent_packets, 0);
}

static void a_kernel_without_ipv6(void **state)
{
    faults.no_ipv6 = true;
    couple two = connect_over(*state);
    transfer(two.client, two.server, MIB);
    assert_int_equal(path_status(two.client).mtu, 1500);
}

/* The IP header of a large packet, as the loopback carries it. */
static void capture_header(couple two, uint8_t header[40])
{
    int sniffer = socket(AF_PACKET, SOCK_DGRAM | SOCK_NONBLOCK, htons(ETH_P_ALL));
    transfer(two.client, two.server, KIB);
    ssize_t size;
    do
        size = recv(sniffer, header, 40, MSG_TRUNC);
    while (size >= 0 && (size < KIB || size > KIB + 200));
    assert_true(size >= KIB);
    close(sniffer);
}

static void set_marks(const node *sender)
{
    plait_path_settings path = {0};
    assert_ok(plait_get_path_settings(sender->endpoint, sender->assoc, NULL, &path));
    path.dscp = 46;
    path.hop_limit = 9;
    path.flow_label = 0x12345;
    assert_ok(plait_set_path_settings(sender->endpoint, sender->assoc, NULL, &path));
}

static void marks_reach_the_ip_header(void **state)
{
    couple two = connect_over(*state);
    set_marks(two.client);
    uint8_t header[40];
    capture_header(two, header);
    unsigned marks = 46 << 2 | PLAIT_ECN_ECT0;
    uint32_t word;
    memcpy(&word, header, sizeof word);
    if (header[0] >> 4 == 4) {
        assert_int_equal(header[1], marks);
        assert_int_equal(header[6], 0x40); /* Don't Fragment */
        assert_int_equal(header[8], 9);
    } else {
        assert_int_equal(ntohl(word), 6U << 28 | marks << 20 | 0x12345);
        assert_int_equal(header[7], 9);
    }
}

static void a_refused_flow_label_is_left_out(void **state)
{
    (void)state;
    faults.labelled_send = (fault){.error = EINVAL, .every = 1};
    couple two = connect_over(&udp_ipv6);
    set_marks(two.client);
    transfer(two.client, two.server, 200 * KIB);
    assert_true(faults.labelled_send.hits > 0);
    assert_int_equal(io_status(two.client).unsent_packets, 0);
    assert_int_equal(io_status(two.client).features, ALL);
}

typedef struct tapped {
    uint64_t packets[2], with_ect;
    plait_packet last[2];
} tapped;

static void tap(void *context, bool outgoing, const plait_packet *packet)
{
    tapped *seen = context;
    assert_true(packet->size <= 1480);
    seen->packets[outgoing]++;
    seen->with_ect += !outgoing && packet->ecn == PLAIT_ECN_ECT0;
    seen->last[outgoing] = *packet;
}

static void the_tap_sees_each_packet_with_its_ports_and_ecn(void **state)
{
    const transport *way = *state;
    static tapped seen;
    seen = (tapped){0};
    node *server = open_listener(
        new_driver((plait_io_config){.raw = way->raw, .tap = tap, .tap_context = &seen}), "5000");
    node *client = open_node(new_driver((plait_io_config){.raw = way->raw}), NULL);
    connect_to(client, way->loopback, PORT);
    transfer(client, server, 200 * KIB);
    assert_int_equal(seen.packets[false], io_status(server).packets_received);
    assert_int_equal(seen.packets[true], io_status(server).packets_sent);
    assert_true(seen.with_ect > 100);
    assert_true(lists(&seen.last[true].source, 1, way->loopback));
    assert_true(lists(&seen.last[false].destination, 1, way->loopback));
    assert_int_equal(seen.last[true].source.udp_port, plait_io_udp_port(server->io));
    assert_int_equal(seen.last[false].source.udp_port, plait_io_udp_port(client->io));
    assert_int_equal(seen.last[false].destination.port, PORT);
}

static void replies_come_from_the_address_that_was_used(void **state)
{
    const transport *way = *state;
    couple two = connect_couple((plait_io_config){.raw = way->raw}, "127.0.0.77");
    transfer(two.server, two.client, 100 * KIB);
    plait_path_status path = path_status(two.client);
    assert_true(lists(&path.address, 1, "127.0.0.77"));
    assert_true(path.packets_received > 0);
}

/* Counts the answers by their first chunk. */
static bool collect_answers(int fd, unsigned answers[256], unsigned expected)
{
    uint8_t packet[1500];
    while (recv(fd, packet, sizeof packet, 0) > 12)
        answers[packet[12]]++;
    return answers[CHUNK_INIT_ACK] + answers[CHUNK_ABORT] == expected;
}

static void one_gro_run_may_serve_several_endpoints(void **state)
{
    (void)state;
    plait_io *io = new_driver((plait_io_config){0});
    node *first = open_listener(io, "5000");
    open_listener(io, "5001");
    uint8_t run[4 * 1500];
    size_t size = 0;
    for (uint16_t i = 0; i < 3; i++)
        size += make_init(7000, PORT + i, run + size);
    int fd = udp_socket_to(io);
    int segment = (int)size / 3;
    assert_int_equal(setsockopt(fd, IPPROTO_UDP, UDP_SEGMENT, &segment, sizeof segment), 0);
    assert_int_equal(send(fd, run, size, 0), size);
    unsigned answers[256] = {0};
    RUN_UNTIL(collect_answers(fd, answers, 3));
    assert_int_equal(answers[CHUNK_INIT_ACK], 2);
    assert_int_equal(io_status(first).stray_packets, 1);
    close(fd);
}

static void runts_are_counted_and_not_answered(void **state)
{
    (void)state;
    couple two = connect_over(&udp_ipv4);
    int fd = udp_socket_to(two.server->io);
    static const uint8_t junk[16] = {0, 1, 0, 2};
    for (size_t size = 0; size <= sizeof junk; size++)
        assert_int_equal(send(fd, junk, size, 0), size);
    RUN_UNTIL(io_status(two.server).stray_packets == sizeof junk - 3);
    assert_int_equal(io_status(two.server).unusable_packets, 4);
    transfer(two.client, two.server, KIB);
    uint8_t answer;
    assert_int_equal(recv(fd, &answer, 1, 0), -1);
    close(fd);
}

static void freeing_the_driver_aborts_its_associations(void **state)
{
    couple two = connect_over(*state);
    free_driver(two.server->io);
    RUN_UNTIL(two.client->closes);
    assert_int_equal(two.client->error, PLAIT_ERR_PEER_ABORT);
}

static void on_alarm(int signal_number)
{
    (void)signal_number;
}

static void waiting_ends_at_the_timeout_or_a_signal(void **state)
{
    (void)state;
    plait_io *io = new_driver((plait_io_config){0});
    assert_int_equal(plait_io_timeout_ms(io), -1);
    plait_time start = plait_io_now();
    assert_ok(plait_io_wait(io, 20));
    assert_true(plait_io_now() - start >= 20000);

    sigaction(SIGALRM, &(struct sigaction){.sa_handler = on_alarm, .sa_flags = SA_RESTART}, NULL);
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 10000}, {0, 10000}}, NULL);
    assert_ok(plait_io_wait(io, -1));
    setitimer(ITIMER_REAL, &(struct itimerval){0}, NULL);
}

static void waiting_ends_at_a_deadline(void **state)
{
    (void)state;
    plait_io *silent = new_driver((plait_io_config){0});
    node *client =
        open_node(new_driver((plait_io_config){.peer_udp_port = plait_io_udp_port(silent)}), NULL);
    connect_to(client, "127.0.0.1", PORT);
    for (int i = 0; i < 20 && io_status(client).packets_sent < 3; i++)
        assert_ok(plait_io_wait(client->io, -1));
    assert_int_equal(io_status(client).packets_sent, 3);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        EACH_TRANSPORT(data_crosses_both_ways_and_closes),
        TEST(the_fast_paths_are_the_default),
        TEST_WITH(works_without, gso),
        TEST_WITH(works_without, gro),
        TEST_WITH(works_without, mmsg),
        TEST_WITH(works_without, all),
        TEST(a_kernel_without_offloads),
        TEST(a_device_that_refuses_gso_loses_nothing),
        TEST(a_kernel_without_mmsg_loses_nothing),
        TEST_WITH(a_kernel_without_ipv6, udp_ipv4),
        TEST_WITH(a_kernel_without_ipv6, raw_ipv4),
        EACH_TRANSPORT(marks_reach_the_ip_header),
        TEST(a_refused_flow_label_is_left_out),
        EACH_TRANSPORT(the_tap_sees_each_packet_with_its_ports_and_ecn),
        TEST_WITH(replies_come_from_the_address_that_was_used, udp_ipv4),
        TEST_WITH(replies_come_from_the_address_that_was_used, raw_ipv4),
        TEST(one_gro_run_may_serve_several_endpoints),
        TEST(runts_are_counted_and_not_answered),
        TEST_WITH(freeing_the_driver_aborts_its_associations, udp_ipv4),
        TEST_WITH(freeing_the_driver_aborts_its_associations, raw_ipv6),
        TEST(waiting_ends_at_the_timeout_or_a_signal),
        TEST(waiting_ends_at_a_deadline),
    };
    return RUN_TESTS(tests);
}
