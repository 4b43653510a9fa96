/* Endpoints that rest, and what wakes them. */
#include "fixture.h"

enum { COUNT = 40 };

typedef struct sleepers {
    plait_io *io;
    plait_endpoint *endpoints[COUNT];
} sleepers;

/* Each one's context is its place in `endpoints`. */
static void open_sleepers(sleepers *all)
{
    all->io = new_driver((plait_io_config){0});
    for (size_t i = 0; i < COUNT; i++) {
        plait_io_binding binding = {.struct_size = sizeof binding, .context = &all->endpoints[i]};
        assert_ok(plait_io_open(all->io, NULL, &binding, &all->endpoints[i]));
        plait_listen(all->endpoints[i], true);
    }
    assert_int_equal(plait_io_list_awake(all->io, NULL, 0), COUNT);
    for (size_t i = 0; i < COUNT; i++)
        plait_io_rest(all->io, all->endpoints[i]);
    assert_int_equal(plait_io_list_awake(all->io, NULL, 0), 0);
}

static void a_packet_wakes_its_endpoint_alone(void **state)
{
    (void)state;
    sleepers all;
    open_sleepers(&all);
    node *client = open_node(new_driver((plait_io_config){0}), NULL);
    connect_to(client, "127.0.0.1", plait_endpoint_port(all.endpoints[7]));
    RUN_UNTIL(client->ups);
    void *awake[2];
    assert_int_equal(plait_io_list_awake(all.io, awake, 2), 1);
    assert_ptr_equal(awake[0], &all.endpoints[7]);
}

/* Sends an INIT that nobody answers, and lets the endpoint rest until it is to be repeated. */
static void rest_with_a_timer(plait_io *io, plait_endpoint *endpoint, uint32_t milliseconds)
{
    plait_settings settings = {0};
    plait_address nobody = address("10.0.0.9:5000");
    plait_assoc assoc;
    plait_io_wake(io, endpoint);
    assert_ok(plait_get_settings(endpoint, PLAIT_ENDPOINT, &settings));
    settings.rto_initial_ms = settings.rto_min_ms = milliseconds;
    assert_ok(plait_set_settings(endpoint, PLAIT_ENDPOINT, &settings));
    assert_ok(plait_io_connect(io, endpoint, &nobody, 1, &assoc));
    plait_io_rest(io, endpoint);
    assert_int_equal(plait_io_deadline(io), 0); /* the INIT has yet to leave */
    assert_ok(plait_io_flush(io));
    plait_io_rest(io, endpoint);
}

static plait_time earliest(const sleepers *all)
{
    plait_time deadline = PLAIT_NEVER;
    for (size_t i = 0; i < COUNT; i++)
        if (plait_deadline(all->endpoints[i]) < deadline)
            deadline = plait_deadline(all->endpoints[i]);
    return deadline;
}

static void the_deadline_is_the_earliest_of_those_that_rest(void **state)
{
    (void)state;
    link_hosts(0, add_host(), "eth0", "10.0.0.1/24", "10.0.0.2/24");
    sleepers all;
    open_sleepers(&all);
    for (uint32_t i = 0; i < COUNT; i++)
        rest_with_a_timer(all.io, all.endpoints[i], 10000 + i * 17 % COUNT * 1000);
    for (size_t i = 0; i < COUNT; i++) {
        size_t leaver = i * 7 % COUNT;
        assert_int_equal(plait_io_deadline(all.io), earliest(&all));
        plait_io_close(all.io, all.endpoints[leaver]);
        all.endpoints[leaver] = NULL;
    }
}

static void a_timer_wakes_its_endpoint(void **state)
{
    (void)state;
    link_hosts(0, add_host(), "eth0", "10.0.0.1/24", "10.0.0.2/24");
    sleepers all;
    open_sleepers(&all);
    rest_with_a_timer(all.io, all.endpoints[3], 20);
    plait_io_status status = {0};
    RUN_UNTIL(!plait_io_get_status(all.io, &status) && status.packets_sent > 1);
}

static void a_new_address_reaches_those_that_rest(void **state)
{
    (void)state;
    sleepers all;
    open_sleepers(&all);
    ip("addr add 10.0.0.1 dev lo");
    RUN_UNTIL(plait_io_list_awake(all.io, NULL, 0) == COUNT);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_packet_wakes_its_endpoint_alone),
        TEST(the_deadline_is_the_earliest_of_those_that_rest),
        TEST(a_timer_wakes_its_endpoint),
        TEST(a_new_address_reaches_those_that_rest),
    };
    return RUN_TESTS(tests);
}
