/* Addresses as text. */
#include "fixture.h"

#include <net/if.h>

static void assert_text(const plait_address *parsed, const char *expected)
{
    char text[PLAIT_ADDRESS_TEXT_SIZE];
    assert_string_equal(plait_io_format(parsed, text), expected);
}

static void a_list_shares_its_port_and_drops_repeats(void **state)
{
    (void)state;
    plait_address list[4];
    size_t count = 4;
    assert_ok(plait_io_resolve("10.0.0.1,[fd00::2],10.0.0.1:65535", list, &count));
    assert_int_equal(count, 2);
    assert_text(&list[0], "10.0.0.1");
    assert_text(&list[1], "fd00::2");
    assert_int_equal(list[0].port, 65535);
    assert_int_equal(list[1].port, 65535);
}

static void either_part_may_stand_alone(void **state)
{
    (void)state;
    assert_int_equal(address("5000").family, PLAIT_FAMILY_NONE);
    assert_int_equal(address("5000").port, 5000);
    assert_int_equal(address("[::1]").family, PLAIT_FAMILY_IPV6);
    assert_int_equal(address("[::1]").port, 0);
}

static void a_mapped_address_is_ipv4(void **state)
{
    (void)state;
    plait_address mapped = address("[::ffff:10.1.2.3]");
    assert_text(&mapped, "10.1.2.3");
}

static void a_link_local_address_keeps_its_interface(void **state)
{
    (void)state;
    plait_address scoped = address("[fe80::1%lo]:7");
    assert_int_equal(scoped.scope_id, if_nametoindex("lo"));
    assert_text(&scoped, "fe80::1%lo");
}

static void a_name_is_looked_up(void **state)
{
    (void)state;
    plait_address list[4];
    size_t count = 4;
    assert_ok(plait_io_resolve("localhost:7", list, &count));
    assert_true(lists(list, count, "127.0.0.1"));
    assert_int_equal(plait_io_resolve("no..name:7", list, &count), PLAIT_ERR_RESOLVE);
}

static void bad_text_is_refused(void **state)
{
    (void)state;
    static const char *const texts[] = {"",
                                        ":",
                                        ":7",
                                        "65536",
                                        "10.0.0.1:",
                                        "10.0.0.1:99999999999",
                                        "10.0.0.1:-1",
                                        "10.0.0.1:7x",
                                        "10.0.0.1,:7",
                                        ",10.0.0.1",
                                        "::1",
                                        "fd00::1:7",
                                        "[::1",
                                        "[]:7",
                                        "[10.0.0.1]",
                                        "[::1]7",
                                        "5:7"};
    for (size_t i = 0; i < sizeof texts / sizeof texts[0]; i++) {
        plait_address list[2];
        size_t count = 2;
        if (plait_io_resolve(texts[i], list, &count) != PLAIT_ERR_ARGUMENT)
            fail_msg("accepted \"%s\"", texts[i]);
    }
}

static void too_many_addresses_are_refused(void **state)
{
    (void)state;
    plait_address one;
    size_t count = 1;
    assert_int_equal(plait_io_resolve("10.0.0.1,10.0.0.2", &one, &count), PLAIT_ERR_LIMIT);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_list_shares_its_port_and_drops_repeats),
        cmocka_unit_test(either_part_may_stand_alone),
        cmocka_unit_test(a_mapped_address_is_ipv4),
        cmocka_unit_test(a_link_local_address_keeps_its_interface),
        cmocka_unit_test(a_name_is_looked_up),
        cmocka_unit_test(bad_text_is_refused),
        cmocka_unit_test(too_many_addresses_are_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
