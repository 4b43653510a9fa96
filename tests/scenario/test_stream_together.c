/* Reconfiguration between two endpoints, and where it meets restart and shutdown. */
#include "streams.h"

static unsigned count_reset(sim_host *host, bool incoming)
{
    unsigned count = 0;
    for (size_t i = 0; i < host->log_size; i++) {
        const plait_event *event = &host->log[i]->event;
        if (event->type != PLAIT_EVENT_STREAM_RESET || event->as.reset.incoming != incoming)
            continue;
        assert_ok(event->error);
        count += (unsigned)event->as.reset.count;
    }
    return count;
}

static void exchange(scenario *t, uint16_t stream, uint32_t sequence)
{
    send_message(t->a, stream, 10);
    send_message(t->b, stream, 20);
    assert_int_equal(expect_message(t->b, stream, 10)->sequence, sequence);
    assert_int_equal(expect_message(t->a, stream, 20)->sequence, sequence);
}

/* Field report */
SCENARIO(queued_messages_go_before_the_reset_and_stay_readable)
{
    for (int interleaving = 0; interleaving < 2; interleaving++) {
        scenario_reset(t, 1);
        streams_pair_up(t, interleaving);
        assert_ok(plait_pause(t->b->endpoint, t->b->assoc));
        for (size_t i = 0; i < 20; i++)
            send_message(t->a, 1, 5000 + i);
        reset_stream(t->a, PLAIT_RESET_OUTGOING, 1);
        send_message(t->a, 1, 10);
        expect_reset(t->a, false, 1, PLAIT_OK);
        expect_idle(t->a);
        expect_no_event(t->b, PLAIT_EVENT_STREAM_RESET);

        assert_ok(plait_resume(t->b->endpoint, t->b->assoc));
        const plait_event *reset = expect_reset(t->b, true, 1, PLAIT_OK);
        for (size_t i = 0; i < 20; i++)
            assert_given_before(t->b, expect_message(t->b, 1, 5000 + i), reset);
        const plait_message *after = expect_message(t->b, 1, 10);
        assert_given_before(t->b, reset, after);
        assert_int_equal(after->sequence, 0);
    }
}

SCENARIO(a_reset_waits_for_the_open_message_to_end)
{
    for (int interleaving = 0; interleaving < 2; interleaving++) {
        scenario_reset(t, 1);
        streams_pair_up(t, interleaving);
        assert_ok(
            try_send(t->a, (plait_send_options){.stream = 1, .flags = PLAIT_SEND_MORE}, 5000));
        reset_stream(t->a, PLAIT_RESET_OUTGOING, 1);
        reset_stream(t->a, PLAIT_RESET_OUTGOING, 2);
        expect_reset(t->b, true, 2, PLAIT_OK);
        assert_ok(try_send(t->a, (plait_send_options){.stream = 1}, 0));
        const plait_message *message = expect_message(t->b, 1, 5000);
        assert_given_before(t->b, message, expect_reset(t->b, true, 1, PLAIT_OK));
    }
}

SCENARIO(a_reset_follows_messages_that_expire_in_the_queue)
{
    streams_pair_up(t, false);
    send_message(t->a, 0, 200000);
    plait_send_options brief = {.stream = 1, .policy = PLAIT_POLICY_LIFETIME, .limit = 1};
    assert_ok(try_send(t->a, brief, 10));
    reset_stream(t->a, PLAIT_RESET_OUTGOING, 1);
    expect_reset(t->a, false, 1, PLAIT_OK);
    assert_int_equal(counters_of(t->a).abandoned_unsent[PLAIT_POLICY_LIFETIME], 1);
}

SCENARIO(a_long_list_is_split_to_fit_the_mtu)
{
    enum { STREAMS = 1000 };
    uint16_t streams[STREAMS];
    for (uint16_t i = 0; i < (uint16_t)STREAMS; i++)
        streams[i] = i;
    for (unsigned direction = 1; direction <= 2; direction++) {
        scenario_reset(t, 1);
        streams_pair_new(t, A1, B1, false);
        SET_PATHS(t->a, mtu, 576);
        SET_PATHS(t->b, mtu, 576);
        SET(t->a, auth_chunks[RE_CONFIG / 8], 1 << RE_CONFIG % 8);
        SET(t->b, auth_chunks[RE_CONFIG / 8], 1 << RE_CONFIG % 8);
        pair_connect(t);
        bool incoming = direction == PLAIT_RESET_INCOMING;
        for (uint16_t i = 0; i < (uint16_t)STREAMS; i++)
            send_message(incoming ? t->b : t->a, i, 1);
        sim_run(t->net, SECONDS(5));
        size_t first = t->net->sent_count;
        assert_ok(plait_reset_streams(t->a->endpoint, t->a->assoc, direction, streams, STREAMS));
        sim_run(t->net, SECONDS(5));
        assert_int_equal(count_reset(t->a, incoming), STREAMS);
        assert_int_equal(count_reset(t->b, !incoming), STREAMS);
        for (size_t i = first; i < t->net->sent_count; i++)
            assert_in_range(sim_wire_size(t->net->sent[i]), 0, 576);
    }
}

enum { ASK_OUT, ASK_IN, ASK_TSN, ASK_ADD_OUT, ASK_ADD_IN, KINDS };

static void ask(sim_host *host, unsigned kind)
{
    if (kind == ASK_OUT || kind == ASK_IN)
        reset_stream(host, kind == ASK_OUT ? PLAIT_RESET_OUTGOING : PLAIT_RESET_INCOMING, 1);
    else if (kind == ASK_TSN)
        assert_ok(plait_reset_tsn(host->endpoint, host->assoc));
    else
        assert_ok(plait_add_streams(host->endpoint, host->assoc, kind == ASK_ADD_OUT ? 2 : 0,
                                    kind == ASK_ADD_IN ? 3 : 0));
}

static plait_event_type outcome_of(unsigned kind)
{
    return kind <= ASK_IN    ? PLAIT_EVENT_STREAM_RESET
           : kind == ASK_TSN ? PLAIT_EVENT_TSN_RESET
                             : PLAIT_EVENT_STREAMS_ADDED;
}

static void expect_only_success(sim_host *host, unsigned kind)
{
    assert_int_not_equal(sim_count_events(host, outcome_of(kind)), 0);
    for (size_t i = 0; i < host->log_size; i++)
        assert_ok(host->log[i]->event.error);
}

SCENARIO(any_two_requests_may_cross_amid_traffic_and_loss)
{
    for (unsigned run = 0; run < KINDS * KINDS * 12; run++) {
        unsigned ours = run % KINDS;
        unsigned theirs = run / KINDS % KINDS;
        unsigned variant = run / (KINDS * KINDS);
        scenario_reset(t, run);
        streams_pair_up(t, variant % 2);
        t->net->record = false;
        double chance = variant < 2 ? 0 : 0.1;
        pair_links(t, (sim_link_config){.delay = MS(10),
                                        .loss = chance,
                                        .duplicate = chance,
                                        .reorder = chance,
                                        .reorder_delay = MS(50)});
        sim_flow *there = sim_add_flow(t->a, t->b, 1, 2000, 20);
        sim_flow *back = sim_add_flow(t->b, t->a, 1, 300, 40);
        there->interval = back->interval = MS(5);
        sim_run(t->net, MS(30));
        ask(t->a, ours);
        ask(t->b, theirs);
        assert_true(sim_finish_flow(there, SECONDS(600)));
        assert_true(sim_finish_flow(back, SECONDS(600)));
        sim_run(t->net, SECONDS(200));

        expect_only_success(t->a, ours);
        expect_only_success(t->b, theirs);
        plait_status a = status_of(t->a);
        plait_status b = status_of(t->b);
        assert_int_equal(a.streams_out,
                         1024 + 2 * (ours == ASK_ADD_OUT) + 3 * (theirs == ASK_ADD_IN));
        assert_int_equal(b.streams_out,
                         1024 + 2 * (theirs == ASK_ADD_OUT) + 3 * (ours == ASK_ADD_IN));
        assert_true(a.streams_out == b.streams_in && b.streams_out == a.streams_in);
        assert_true(a.next_tsn == b.cumulative_tsn + 1 && b.next_tsn == a.cumulative_tsn + 1);
    }
}

SCENARIO(both_directions_are_reset_and_added_in_one_call)
{
    streams_pair_up(t, false);
    exchange(t, 1, 0);
    exchange(t, 1, 1);
    reset_stream(t->a, PLAIT_RESET_OUTGOING | PLAIT_RESET_INCOMING, 1);
    assert_ok(plait_add_streams(t->a->endpoint, t->a->assoc, 1, 1));
    sim_run(t->net, MS(500));
    assert_true(count_reset(t->a, true) == 1 && count_reset(t->a, false) == 1);
    exchange(t, 1, 0);
    exchange(t, 1024, 0);
}

/* Field report; a message is half sent in each direction when the reset is asked for. */
SCENARIO(no_reliable_message_vanishes_in_a_tsn_reset)
{
    for (uint64_t seed = 0; seed < 20; seed++) {
        scenario_reset(t, seed);
        streams_pair_up(t, seed % 2);
        t->net->record = false;
        SET(t->a, scheduler, PLAIT_SCHEDULER_ROUND_ROBIN);
        pair_links(t, (sim_link_config){.delay = MS(10), .loss = seed < 2 ? 0 : 0.05});
        sim_flow *flows[] = {sim_add_flow(t->a, t->b, 1, 50000, 5),
                             sim_add_flow(t->a, t->b, 2, 30000, 5),
                             sim_add_flow(t->b, t->a, 1, 70000, 5)};
        sim_run(t->net, MS(25));
        ask(t->a, ASK_TSN);
        for (size_t i = 0; i < COUNT(flows); i++)
            assert_true(sim_finish_flow(flows[i], SECONDS(600)));
        assert_ok(expect_event(t->a, PLAIT_EVENT_TSN_RESET)->error);
        assert_ok(expect_event(t->b, PLAIT_EVENT_TSN_RESET)->error);
        expect_idle(t->a);
        expect_idle(t->b);
    }
}

SCENARIO(a_request_moves_to_another_path_when_its_own_dies)
{
    for (unsigned kind = 0; kind < KINDS; kind++) {
        scenario_reset(t, 1);
        streams_pair_new(t, A1 " " A2, B1 " " B2, false);
        pair_connect(t);
        exchange(t, 1, 0);
        sim_run(t->net, SECONDS(5));
        sim_set_down(t->net, B1, true);
        ask(t->a, kind);
        const plait_event *event = sim_await(t->a, outcome_of(kind), SECONDS(5));
        assert_true(event && event->error == PLAIT_OK);
    }
}

SCENARIO(a_shutdown_delivers_the_messages_that_wait_behind_a_request)
{
    for (unsigned variant = 0; variant < 4 * KINDS; variant++) {
        scenario_reset(t, 1);
        streams_pair_up(t, false);
        unsigned kind = variant / 4;
        exchange(t, 1, 0);
        if (variant & 1)
            lose_next(t->a, RE_CONFIG, 1);
        ask(t->a, kind);
        sim_settle(t->net);
        send_message(t->a, 1, 30);
        sim_host *closer = variant & 2 ? t->b : t->a;
        assert_ok(plait_shutdown(closer->endpoint, closer->assoc));
        expect_message(t->b, 1, 30);
        expect_closed(t->b, PLAIT_OK);
        const plait_event *closed = expect_closed(t->a, PLAIT_OK);
        assert_given_before(t->a, expect_event(t->a, outcome_of(kind)), closed);
    }
}

SCENARIO(a_restart_fails_the_requests_and_starts_their_numbers_afresh)
{
    streams_pair_up(t, false);
    ask(t->a, ASK_ADD_OUT);
    expect_event(t->a, PLAIT_EVENT_STREAMS_ADDED);
    exchange(t, 1, 0);
    sim_stop(t->b);
    ask(t->a, ASK_OUT);
    send_message(t->a, 1, 30);
    ask(t->a, ASK_TSN);
    sim_run(t->net, MS(100));

    assert_ok(sim_start(t->b));
    t->b->assoc = PLAIT_ENDPOINT;
    SET(t->b, allow, ALLOW_ALL_RECONFIG);
    assert_ok(sim_connect(t->b, t->a));
    assert_int_equal(expect_event(t->a, PLAIT_EVENT_RESTARTED)->as.up.streams_out, 1024);
    expect_reset(t->a, false, 1, PLAIT_ERR_RESTARTED);
    assert_int_equal(expect_event(t->a, PLAIT_EVENT_TSN_RESET)->error, PLAIT_ERR_RESTARTED);
    exchange(t, 1, 0);
    reset_stream(t->a, PLAIT_RESET_OUTGOING, 1);
    expect_reset(t->a, false, 1, PLAIT_OK);
    reset_stream(t->b, PLAIT_RESET_OUTGOING, 1);
    expect_reset(t->a, true, 1, PLAIT_OK);
    exchange(t, 1, 0);
}

SCENARIO(a_restart_aborts_a_partial_delivery)
{
    streams_pair_up(t, true);
    SET(t->a, partial_delivery_point, 2000);
    assert_ok(try_send(t->b, (plait_send_options){.stream = 1, .flags = PLAIT_SEND_MORE}, 9000));
    assert_false(expect_event(t->a, PLAIT_EVENT_MESSAGE)->as.message.last);
    sim_run(t->net, SECONDS(1));
    sim_stop(t->b);
    assert_ok(sim_start(t->b));
    assert_ok(sim_connect(t->b, t->a));
    const plait_event *restarted = expect_event(t->a, PLAIT_EVENT_RESTARTED);
    assert_given_before(t->a, expect_event(t->a, PLAIT_EVENT_PARTIAL_ABORTED), restarted);
    assert_false(restarted->as.up.extensions & PLAIT_EXT_INTERLEAVING);
    sim_clear_log(t->a);
    exchange(t, 1, 0);
}

SCENARIO(a_shutdown_completes_after_the_last_message_is_abandoned)
{
    for (int interleaving = 0; interleaving < 2; interleaving++) {
        scenario_reset(t, 1);
        streams_pair_up(t, interleaving);
        lose_next(t->a, interleaving ? I_DATA : DATA, 1);
        lose_next(t->a, interleaving ? I_FORWARD_TSN : FORWARD_TSN, 1);
        assert_ok(try_send(t->a, (plait_send_options){.policy = PLAIT_POLICY_RETRANSMITS}, 10));
        assert_ok(plait_shutdown(t->b->endpoint, t->b->assoc));
        expect_closed(t->a, PLAIT_OK);
        expect_closed(t->b, PLAIT_OK);
        assert_int_equal(sim_count_events(t->a, PLAIT_EVENT_SEND_FAILED), 1);
    }
}
