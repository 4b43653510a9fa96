/* The echo is given pieces in orders that only loss produces, and sends them over a real
 * association in memory. */
#include "echo.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include <cmocka.h>

enum { ORDERED = 0, UNORDERED = 1, MORE = 2, ABORTED = 4, MAX_TURNS = 1000 };

static struct {
    plait_endpoint *server, *client;
    echo *echo;
    plait_time now;
    char heard[256]; /* each message as "o:TEXT " or "u:TEXT " */
} world;

static void carry(plait_endpoint *from, plait_endpoint *to)
{
    static uint8_t buffer[PLAIT_MAX_RUN_SIZE];
    plait_advance(from, world.now);
    for (const plait_run *run; (run = plait_output(from, world.now, buffer, sizeof buffer));) {
        plait_packet packet = {
            .data = buffer, .size = run->size, .segment_size = run->segment_size};
        assert_int_equal(plait_input(to, world.now, &packet), PLAIT_OK);
    }
}

static void hear(const plait_message *m)
{
    size_t used = strlen(world.heard);
    (void)snprintf(world.heard + used, sizeof world.heard - used, "%c:%.*s%s",
                   m->unordered ? 'u' : 'o', (int)m->size, (const char *)m->data,
                   m->last ? " " : "...");
}

static void settle(void)
{
    for (int turn = 0; turn < MAX_TURNS; turn++, world.now += 1000) {
        carry(world.client, world.server);
        for (const plait_event *event; (event = plait_next_event(world.server));) {
            if (event->type == PLAIT_EVENT_UP)
                world.echo = echo_new(world.server, event->assoc, 2);
            if (world.echo)
                echo_handle(world.echo, event);
        }
        carry(world.server, world.client);
        for (const plait_event *event; (event = plait_next_event(world.client));) {
            if (event->type == PLAIT_EVENT_MESSAGE)
                hear(&event->as.message);
        }
    }
}

static int set_up(void **state)
{
    (void)state;
    memset(&world, 0, sizeof world);
    plait_assoc assoc = 0;
    assert_int_equal(plait_endpoint_new(NULL, &world.server), PLAIT_OK);
    assert_int_equal(plait_endpoint_new(NULL, &world.client), PLAIT_OK);
    plait_listen(world.server, true);
    plait_address server = {.port = plait_endpoint_port(world.server)};
    assert_int_equal(plait_connect(world.client, &server, 1, &assoc), PLAIT_OK);
    settle();
    return world.echo ? 0 : -1;
}

static int tear_down(void **state)
{
    (void)state;
    echo_free(world.echo);
    plait_endpoint_free(world.server);
    plait_endpoint_free(world.client);
    return 0;
}

static void arrives(uint16_t stream, unsigned flags, const char *text)
{
    plait_event event = {.type =
                             flags & ABORTED ? PLAIT_EVENT_PARTIAL_ABORTED : PLAIT_EVENT_MESSAGE};
    event.as.message = (plait_message){
        .data = (const uint8_t *)text,
        .size = strlen(text),
        .stream = stream,
        .unordered = flags & UNORDERED,
        .last = !(flags & (MORE | ABORTED)),
    };
    echo_handle(world.echo, &event);
}

static void messages_that_arrive_mixed_on_one_stream_leave_apart(void **state)
{
    (void)state;
    arrives(1, ORDERED | MORE, "abc");
    arrives(1, UNORDERED, "one");
    arrives(1, UNORDERED | MORE, "tw");
    arrives(1, ORDERED, "def");
    arrives(1, ORDERED, "ghi");
    arrives(1, UNORDERED, "o");
    settle();
    assert_string_equal(world.heard, "o:abcdef u:one u:two o:ghi ");
    assert_int_equal(echo_losses(world.echo).error, PLAIT_OK);
}

static void half_a_message_is_not_echoed(void **state)
{
    (void)state;
    arrives(1, ORDERED | MORE, "half");
    arrives(1, UNORDERED, "waits");
    settle();
    arrives(1, ORDERED | ABORTED, "");
    arrives(1, ORDERED, "next");
    settle();
    assert_string_equal(world.heard, "u:waits o:next ");
}

static void every_piece_of_a_failed_echo_is_counted(void **state)
{
    (void)state;
    arrives(60000, ORDERED | MORE, "abc");
    arrives(1, ORDERED, "fine");
    arrives(60000, ORDERED, "de");
    settle();
    assert_string_equal(world.heard, "o:fine ");
    assert_int_equal(echo_losses(world.echo).bytes, 5);
    assert_int_equal(echo_losses(world.echo).error, PLAIT_ERR_STREAM);
}

static void the_backlog_is_bounded(void **state)
{
    (void)state;
    arrives(1, ORDERED | MORE, "never ends");
    for (int i = 0; i < 16384; i++)
        arrives(1, UNORDERED, "x");
    assert_int_equal(echo_losses(world.echo).error, PLAIT_OK);
    arrives(1, UNORDERED, "x");
    assert_int_equal(echo_losses(world.echo).error, PLAIT_ERR_LIMIT);
    settle();
    assert_int_equal(plait_list_assocs(world.client, NULL, 0), 0);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(messages_that_arrive_mixed_on_one_stream_leave_apart),
        TEST(half_a_message_is_not_echoed),
        TEST(every_piece_of_a_failed_echo_is_counted),
        TEST(the_backlog_is_bounded),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
