#include "control_parse.h"
#include "key_file.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include <cmocka.h>

static control_command command;
static char error[ERROR_SIZE];

static control_verb accepted(const char *line)
{
    if (!control_parse(line, strlen(line), &command, error))
        fail_msg("%s: %s", line, error);
    return command.verb;
}

static void assert_error(const char *input, const char *message)
{
    if (!strstr(error, message))
        fail_msg("%s gave \"%s\", not \"%s\"", input, error, message);
}

static void sizes_stop_at_their_limit(void **state)
{
    (void)state;
    uint64_t value = 0;
    assert_true(parse_bytes(span_of("64k"), UINT32_MAX, &value) && value == 65536);
    assert_true(parse_bytes(span_of("3GiB"), UINT32_MAX, &value) && value == 3ULL << 30);
    assert_true(parse_bytes(span_of("0xFf"), 255, &value) && value == 255);
    assert_true(parse_number(span_of("010"), 10, &value) && value == 10);
    assert_true(parse_number(span_of("18446744073709551615"), UINT64_MAX, &value));
    assert_false(parse_number(span_of("18446744073709551616"), UINT64_MAX, &value));
    const char *const bad[] = {"", "K", "4G", "-1", "+1", "1.5M", "1,000", "1e3", "0x", "1 K"};
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_false(parse_bytes(span_of(bad[i]), UINT32_MAX, &value));
}

static void seconds_take_a_fraction(void **state)
{
    (void)state;
    plait_time value = 0;
    assert_true(parse_seconds(span_of("2"), &value) && value == 2000000);
    assert_true(parse_seconds(span_of(".25"), &value) && value == 250000);
    assert_true(parse_seconds(span_of("1.0000019"), &value) && value == 1000001);
    const char *const bad[] = {"", ".", "1.2.3", "1,5", "-1", "inf", "1s", "99999999999"};
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_false(parse_seconds(span_of(bad[i]), &value));
}

static void every_verb_parses(void **state)
{
    (void)state;
    static const char *const lines[CONTROL_VERBS] = {
        " # nothing",
        "add-address 10.0.0.1",
        "delete-address ::",
        "set-primary [fd00::1]",
        "set-peer-primary fe80::1%7",
        "heartbeat ::1",
        "reset-streams both all",
        "reset-tsn",
        "add-streams 0 1",
        "use-stream 1",
        "stream-value 1 2",
        "flow-limit 1 0",
        "load-keys",
        "activate-key 1",
        "delete-key 0",
        "status # why",
        "shutdown",
        "abort",
    };
    for (size_t verb = 0; verb < CONTROL_VERBS; verb++)
        assert_int_equal(accepted(lines[verb]), verb);
}

static void operands_keep_their_values(void **state)
{
    (void)state;
    accepted("\xef\xbb\xbf @12\tRESET-Streams\xc2\xa0In 1, 2,65535 \r");
    assert_int_equal(command.target, 12);
    assert_int_equal(command.directions, PLAIT_RESET_INCOMING);
    assert_int_equal(command.stream_count, 3);
    assert_memory_equal(command.streams, ((uint16_t[]){1, 2, 65535}), 6);

    accepted("add-address [FE80::9%3]");
    assert_true(command.address.family == PLAIT_FAMILY_IPV6 && command.address.scope_id == 3);
    assert_true(command.address.ip[0] == 0xfe && command.address.ip[15] == 9);

    accepted("flow-limit 7 2M");
    assert_true(command.id == 7 && command.value == 2 << 20);

    accepted("abort  Too  slow#1 # comment");
    assert_int_equal(command.reason.size, 11);
    assert_memory_equal(command.reason.data, "Too  slow#1", 11);
}

static void bad_commands_say_why(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"\033[2J", "unknown command '\\x1b[2J'"},
        {"add-address localhost", "'localhost' is not a numeric IP address"},
        {"add-address 10.0.0.1/24", "is not a numeric IP address"},
        {"add-address 10.0.0.1 10.0.0.2", "'10.0.0.2' is too much"},
        {"reset-streams 1", "write: reset-streams out|in|both"},
        {"reset-streams out 65536", "'65536' is not a stream id"},
        {"reset-streams out 1,,2", "is missing"},
        {"add-streams 0", "adds no stream"},
        {"flow-limit 1", "is missing"},
        {"flow-limit 1 4G", "below 4G"},
        {"@0 status", "association's number"},
        {"@1", "a command is missing"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_false(control_parse(cases[i][0], strlen(cases[i][0]), &command, error));
        assert_error(cases[i][0], cases[i][1]);
    }
    assert_false(control_parse("s\0t\0", 4, &command, error));
    assert_error("UTF-16", "UTF-16");
}

static void a_stream_list_is_bounded(void **state)
{
    (void)state;
    char line[32 + 2 * CONTROL_MAX_STREAMS] = "reset-streams in";
    size_t size = strlen(line);
    for (int i = 0; i <= CONTROL_MAX_STREAMS; i++)
        size += (size_t)sprintf(line + size, " 1");
    assert_true(control_parse(line, size - 2, &command, error));
    assert_false(control_parse(line, size, &command, error));
    assert_error("a long list", "at most 1024 streams");
}

static void keys_are_decoded(void **state)
{
    (void)state;
    char text[] = "\xef\xbb\xbf# keys\r\n\r\n 5  Hex:00fF \r0 text:\n9\ttext:a #b ";
    key_file file;
    assert_true(key_file_parse(text, sizeof text - 1, &file, error));
    assert_int_equal(file.count, 3);
    assert_true(file.keys[0].id == 5 && file.keys[0].bytes.size == 2);
    assert_memory_equal(file.keys[0].bytes.data, "\x00\xff", 2);
    assert_int_equal(file.keys[1].bytes.size, 0);
    assert_true(span_is(file.keys[2].bytes, "a #b"));
}

static void bad_keys_say_where(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"# none\n", "no key"}, {"secret", "line 1: it must start with a key id"},
        {"1 hex:abc", "pairs"}, {"1 hex:zz", "pairs"},
        {"1 text:", "empty"},   {"1 text:a\r\n\r\n1 text:b", "line 3: an earlier line"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char text[32];
        key_file file;
        int size = sprintf(text, "%s", cases[i][0]);
        assert_false(key_file_parse(text, (size_t)size, &file, error));
        assert_error(cases[i][0], cases[i][1]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(sizes_stop_at_their_limit), cmocka_unit_test(seconds_take_a_fraction),
        cmocka_unit_test(every_verb_parses),         cmocka_unit_test(operands_keep_their_values),
        cmocka_unit_test(bad_commands_say_why),      cmocka_unit_test(a_stream_list_is_bounded),
        cmocka_unit_test(keys_are_decoded),          cmocka_unit_test(bad_keys_say_where),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
