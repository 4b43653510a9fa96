/* The smallest cases of faults that the soak and the fuzzers have found. */
#include "scenario.h"

static void delete_own_address(sim_host *host, const char *ip)
{
    plait_address address = sim_address(ip, 0);
    assert_ok(plait_delete_address(host->endpoint, host->assoc, &address));
    assert_ok(expect_event(host, PLAIT_EVENT_ADDRESS_RESULT)->error);
}

static void expect_undisturbed(scenario *t)
{
    send_message(t->a, 0, 100);
    sim_run(t->net, SECONDS(1));
    expect_message(t->b, 0, 100);
    assert_int_equal(count_sent(t->a, ABORT) + count_sent(t->b, ABORT), 0);
}

SCENARIO(a_late_init_that_lists_a_deleted_address_aborts_nothing)
{
    pair_new(t, A1 " " A2, B1);
    pair_connect(t);
    delete_own_address(t->a, A2);
    sim_inject(t->net, nth_sent(t->a, INIT, 0).packet, 0);
    expect_undisturbed(t);
}

SCENARIO(a_late_packet_from_a_deleted_address_aborts_nothing)
{
    pair_new(t, A1 " " A2, B1 " " B2);
    pair_connect(t);
    send_message(t->a, 1, 10);
    expect_message(t->b, 1, 10);
    delete_own_address(t->a, A1);
    sim_inject(t->net, nth_sent(t->a, DATA, 0).packet, 0);
    expect_undisturbed(t);
}
