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

static void allow_everything(scenario *t)
{
    pair_new(t, A1, B1);
    SET(t->a, allow, 127);
    SET(t->b, allow, 127);
}

SCENARIO(a_shutdown_does_not_overtake_data_held_for_a_tsn_reset)
{
    allow_everything(t);
    pair_connect(t);
    assert_ok(plait_reset_tsn(t->a->endpoint, t->a->assoc));
    lose_next(t->b, RE_CONFIG, 1);
    expect_event(t->b, PLAIT_EVENT_TSN_RESET);
    send_message(t->b, 0, 100);
    assert_ok(plait_shutdown(t->b->endpoint, t->b->assoc));
    const plait_event *shutdown = expect_event(t->a, PLAIT_EVENT_PEER_SHUTDOWN);
    assert_true(sim_event_time(expect_event(t->a, PLAIT_EVENT_MESSAGE)) <=
                sim_event_time(shutdown));
}

SCENARIO(an_open_message_gets_room_when_a_reset_of_all_streams_waits_for_it)
{
    allow_everything(t);
    SET(t->a, send_buffer, 4000);
    SET(t->a, send_buffer_max, 4000);
    pair_connect(t);
    assert_ok(try_send(t->a, (plait_send_options){.stream = 1, .flags = PLAIT_SEND_MORE}, 1));
    assert_ok(plait_reset_streams(t->a->endpoint, t->a->assoc, PLAIT_RESET_OUTGOING, NULL, 0));
    send_message(t->a, 0, 3000);
    assert_ok(try_send(t->a, (plait_send_options){.stream = 1}, 3000));
    expect_idle(t->a);
}

SCENARIO(a_window_probe_that_is_too_large_for_the_path_reveals_the_black_hole)
{
    pair_new(t, A1, B1);
    SET(t->b, receive_buffer, 1500);
    SET(t->b, receive_buffer_max, 1500);
    pair_connect(t);
    assert_ok(plait_pause(t->b->endpoint, t->b->assoc));
    send_message(t->a, 0, 20000);
    sim_run(t->net, SECONDS(5));
    t->a->uplink->config.mtu = 1400;
    sim_run(t->net, SECONDS(60));
    assert_in_range(path_of(t->a, NULL).mtu, 1280, 1400);
}

SCENARIO(a_collision_cookie_cannot_change_the_tag_once_data_has_passed)
{
    script_new(t, A1, B1);
    assert_ok(sim_connect(t->a, t->peer->host));
    peer_expect(t->peer, INIT);
    tlv answers[2];
    for (size_t i = 0; i < 2; i++) {
        t->peer->init.tag++;
        peer_send_init(t->peer);
        answers[i] = peer_expect(t->peer, INIT_ACK);
    }
    peer_send_cookie_echo(t->peer, answers[1]);
    peer_data(t->peer, 0, 10);
    expect_message(t->a, 0, 10);
    peer_send_cookie_echo(t->peer, answers[0]);
    assert_int_equal(status_of(t->a).peer_tag, t->peer->init.tag);
}

SCENARIO(a_late_in_progress_answer_does_not_cost_messages_after_a_tsn_reset)
{
    allow_everything(t);
    pair_connect(t);
    send_message(t->b, 0, 100);
    assert_ok(plait_reset_tsn(t->a->endpoint, t->a->assoc));
    expect_message(t->a, 0, 100);
    sim_run(t->net, MS(500));
    assert_int_equal(count_sent(t->b, RE_CONFIG), 1);
    lose_next(t->b, RE_CONFIG, 1);
    expect_event(t->b, PLAIT_EVENT_TSN_RESET);
    sim_inject(t->net, nth_sent(t->b, RE_CONFIG, 0).packet, 0);
    send_message(t->b, 0, 200);
    expect_message(t->a, 0, 200);
}

SCENARIO(a_late_cookie_echo_does_not_keep_the_only_path_from_being_confirmed)
{
    pair_up(t);
    plait_address added = sim_plug(t->a, A2);
    lose_next(t->b, HEARTBEAT, 2);
    assert_ok(plait_add_address(t->a->endpoint, t->a->assoc, &added));
    assert_ok(expect_event(t->a, PLAIT_EVENT_ADDRESS_RESULT)->error);
    delete_own_address(t->a, A1);
    sim_packet late = *nth_sent(t->a, COOKIE_ECHO, 0).packet;
    late.source = added;
    sim_inject(t->net, &late, 0);
    sim_run(t->net, SECONDS(10));
    assert_int_equal(path_of(t->b, A2).state, PLAIT_PATH_STATE_ACTIVE);
}

SCENARIO(both_sides_give_up_when_one_has_lost_its_only_address)
{
    pair_up(t);
    plait_address only = sim_address(B1, 0);
    assert_ok(plait_delete_address(t->b->endpoint, PLAIT_ENDPOINT, &only));
    send_message(t->a, 0, 100);
    send_message(t->b, 0, 100);
    assert_int_equal(expect_event(t->b, PLAIT_EVENT_SEND_FAILED)->error, PLAIT_ERR_TIMEOUT);
    expect_closed(t->b, PLAIT_ERR_TIMEOUT);
    assert_int_not_equal(expect_event(t->a, PLAIT_EVENT_CLOSED)->error, PLAIT_OK);
}

SCENARIO(a_held_message_that_finds_no_memory_at_the_end_is_not_lost_in_silence)
{
    allow_everything(t);
    pair_connect(t);
    assert_ok(plait_reset_tsn(t->a->endpoint, t->a->assoc));
    lose_next(t->a, RE_CONFIG, 1);
    send_message(t->b, 0, 5000);
    expect_idle(t->b);
    expect_no_event(t->a, PLAIT_EVENT_MESSAGE);
    t->a->memory.fail_at = t->a->memory.calls + 1;
    t->a->memory.keep_failing = true;
    assert_ok(plait_abort(t->a->endpoint, t->a->assoc, NULL, 0));
    expect_closed(t->a, PLAIT_ERR_MEMORY);
    expect_no_event(t->a, PLAIT_EVENT_MESSAGE);
}
