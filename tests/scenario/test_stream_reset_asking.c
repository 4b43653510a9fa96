/* RFC 6525 as the side that asks for stream resets, against a scripted peer. */
#include "streams.h"

/* Leaves one acknowledged message on the stream. */
static void use_stream(scenario *t, uint16_t stream)
{
    send_message(t->a, stream, 10);
    peer_ack(t->peer, expect_sent(t, stream, 0).tsn);
}

SCENARIO(an_outgoing_request_has_the_fields_of_5_1_2)
{
    streams_script_up(t, false);
    use_stream(t, 3);
    reset_stream(t->a, PLAIT_RESET_OUTGOING, 3);
    reconfig request = expect_reconfig(t, RESET_OUT);
    assert_int_equal(request.number, host_nth(t, 0));
    assert_int_equal(request.answers, peer_nth(t, 0) - 1);
    assert_int_equal(request.last_tsn, host_nth(t, 0));
    assert_true(request.count == 1 && request.streams[0] == 3);
    assert_true(stream_of(t->a, 3).resetting);
    peer_respond(t, request.number, PERFORMED);
    expect_reset(t->a, false, 3, PLAIT_OK);
    assert_false(stream_of(t->a, 3).resetting);

    assert_ok(plait_reset_streams(t->a->endpoint, t->a->assoc, PLAIT_RESET_OUTGOING, NULL, 0));
    request = expect_reconfig(t, RESET_OUT);
    assert_true(request.number == host_nth(t, 1) && request.count == 0);
    peer_respond(t, request.number, PERFORMED);
    assert_int_equal(expect_event(t->a, PLAIT_EVENT_STREAM_RESET)->as.reset.count, 0);
    sim_run(t->net, SECONDS(10));
    expect_no_reconfig(t);
}

/* Field report */
SCENARIO(messages_written_before_the_answer_wait_and_start_from_zero)
{
    for (int interleaving = 0; interleaving < 2; interleaving++) {
        scenario_reset(t, 1);
        streams_script_up(t, interleaving);
        plait_send_options unordered = {.stream = 1, .flags = PLAIT_SEND_UNORDERED};
        use_stream(t, 1);
        assert_ok(try_send(t->a, unordered, 10));
        peer_ack(t->peer, expect_sent(t, 1, 0).tsn);

        reset_stream(t->a, PLAIT_RESET_OUTGOING, 1);
        assert_ok(try_send(t->a, unordered, 10));
        send_message(t->a, 1, 20);
        reconfig request = expect_reconfig(t, RESET_OUT);
        sim_run(t->net, MS(500));
        expect_none_sent(t);
        peer_respond(t, request.number, PERFORMED);
        assert_true(expect_sent(t, 1, 0).flags & FLAG_U); /* RFC 8260 section 2.3.2 */
        assert_int_equal(expect_sent(t, 1, 0).size, 20);
    }
}

/* Field report */
SCENARIO(other_streams_flow_during_a_reset)
{
    for (int scheduler = 0; scheduler <= PLAIT_SCHEDULER_WEIGHTED_FAIR; scheduler++) {
        scenario_reset(t, 1);
        streams_script_up(t, false);
        SET(t->a, scheduler, (plait_scheduler)scheduler);
        use_stream(t, 2);
        reset_stream(t->a, PLAIT_RESET_OUTGOING, 1);
        send_message(t->a, 1, 10);
        reconfig request = expect_reconfig(t, RESET_OUT);
        send_message(t->a, 2, 10);
        expect_sent(t, 2, 1);
        peer_respond(t, request.number, PERFORMED);
        expect_sent(t, 1, 0);
        send_message(t->a, 2, 10);
        expect_sent(t, 2, 2);
    }
}

SCENARIO(a_reset_of_all_streams_holds_even_those_never_used)
{
    streams_script_up(t, false);
    use_stream(t, 1);
    assert_ok(plait_reset_streams(t->a->endpoint, t->a->assoc, PLAIT_RESET_OUTGOING, NULL, 0));
    reconfig request = expect_reconfig(t, RESET_OUT);
    send_message(t->a, 9, 10);
    send_message(t->a, 1, 10);
    expect_none_sent(t);
    peer_respond(t, request.number, PERFORMED);
    expect_sent(t, 9, 0);
    expect_sent(t, 1, 0);
}

SCENARIO(each_result_ends_the_request_as_it_should)
{
    for (uint32_t result = NOTHING_TO_DO; result <= BAD_NUMBER; result++) {
        if (result == ALREADY_RUNNING)
            continue;
        scenario_reset(t, 1);
        streams_script_up(t, false);
        use_stream(t, 1);
        reset_stream(t->a, PLAIT_RESET_OUTGOING, 1);
        send_message(t->a, 1, 10);
        peer_respond(t, expect_reconfig(t, RESET_OUT).number, result);
        plait_error error = expect_event(t->a, PLAIT_EVENT_STREAM_RESET)->error;
        assert_int_equal(error == PLAIT_OK, result <= PERFORMED);
        assert_int_equal(error == PLAIT_ERR_DENIED, result == DENIED);
        peer_ack(t->peer, expect_sent(t, 1, error ? 1 : 0).tsn);
        sim_run(t->net, SECONDS(10));
        expect_no_reconfig(t);
    }
}

/* The peer is busy with an earlier request. A caller may ask at any time, so this one is repeated.
 */
SCENARIO(a_request_that_meets_another_in_progress_is_tried_again)
{
    streams_script_up(t, false);
    reset_stream(t->a, PLAIT_RESET_OUTGOING, 1);
    peer_respond(t, expect_reconfig(t, RESET_OUT).number, ALREADY_RUNNING);
    peer_respond(t, await_reconfig(t, RESET_OUT).number, PERFORMED);
    expect_reset(t->a, false, 1, PLAIT_OK);
}

/* Field report; section 5.1.1 */
SCENARIO(a_lost_request_is_repeated_with_backoff_until_the_association_fails)
{
    streams_script_up(t, false);
    SET_PATHS(t->a, heartbeats, false);
    SET(t->a, max_retransmits, 4);
    t->peer->answer_heartbeats = false;
    SET_PATHS(t->a, suspect_threshold, 5);
    reset_stream(t->a, PLAIT_RESET_OUTGOING, 1);
    reconfig first = expect_reconfig(t, RESET_OUT);
    plait_time due = first.packet->time;
    for (unsigned i = 0; i < 4; i++) {
        reconfig again = await_reconfig(t, RESET_OUT);
        due += SECONDS(1) << i;
        assert_in_range(again.packet->time, due, due + MS(10));
        assert_true(again.number == first.number && again.last_tsn == first.last_tsn);
        assert_int_equal(path_of(t->a, NULL).errors, i + 1);
    }
    expect_closed(t->a, PLAIT_ERR_TIMEOUT);
    assert_int_not_equal(expect_event(t->a, PLAIT_EVENT_STREAM_RESET)->error, PLAIT_OK);
}

SCENARIO(a_request_that_is_lost_with_data_counts_as_one_error)
{
    streams_script_up(t, false);
    t->peer->answer_heartbeats = false;
    SET_PATHS(t->a, suspect_threshold, 5);
    send_message(t->a, 1, 10);
    reset_stream(t->a, PLAIT_RESET_OUTGOING, 1);
    sim_run(t->net, MS(7500));
    assert_int_equal(count_sent(t->a, RE_CONFIG), 4);
    assert_int_equal(path_of(t->a, NULL).errors, 3);
    assert_int_equal(path_of(t->a, NULL).rto, SECONDS(8));
}

/* Section 5.2.7, H2 */
SCENARIO(in_progress_is_polled_without_counting_errors)
{
    streams_script_up(t, false);
    SET(t->a, max_retransmits, 2);
    reset_stream(t->a, PLAIT_RESET_OUTGOING, 1);
    uint32_t number = expect_reconfig(t, RESET_OUT).number;
    for (int i = 0; i < 6; i++) {
        peer_respond(t, number, IN_PROGRESS);
        expect_no_reconfig(t);
        assert_int_equal(await_reconfig(t, RESET_OUT).number, number);
        assert_int_equal(path_of(t->a, NULL).errors, 0);
    }
    expect_no_event(t->a, PLAIT_EVENT_STREAM_RESET);
    peer_respond(t, number, PERFORMED);
    expect_reset(t->a, false, 1, PLAIT_OK);
}

/* Section 5.2.7, H1 */
SCENARIO(an_answer_to_no_running_request_is_ignored)
{
    streams_script_up(t, false);
    reset_stream(t->a, PLAIT_RESET_OUTGOING, 1);
    uint32_t number = expect_reconfig(t, RESET_OUT).number;
    peer_respond(t, number + 1, PERFORMED);
    peer_respond(t, number - 1, DENIED);
    expect_no_event(t->a, PLAIT_EVENT_STREAM_RESET);
    peer_respond(t, number, PERFORMED);
    expect_reset(t->a, false, 1, PLAIT_OK);
    use_stream(t, 1);
    peer_respond(t, number, PERFORMED);
    expect_no_event(t->a, PLAIT_EVENT_STREAM_RESET);
    send_message(t->a, 1, 10);
    expect_sent(t, 1, 1);
}

/* Field report */
SCENARIO(one_request_is_in_flight_and_the_rest_queue_and_merge)
{
    streams_script_up(t, false);
    reset_stream(t->a, PLAIT_RESET_OUTGOING, 1);
    reconfig first = expect_reconfig(t, RESET_OUT);
    reset_stream(t->a, PLAIT_RESET_OUTGOING, 2);
    reset_stream(t->a, PLAIT_RESET_OUTGOING, 4);
    reset_stream(t->a, PLAIT_RESET_OUTGOING, 2);
    expect_no_reconfig(t);
    peer_respond(t, first.number, PERFORMED);
    reconfig second = expect_reconfig(t, RESET_OUT);
    assert_true(second.number == first.number + 1 && second.count == 2);
    assert_int_equal(second.streams[0] + second.streams[1], 6);
}

SCENARIO(two_resets_of_one_stream_keep_their_places_among_its_messages)
{
    streams_script_up(t, false);
    for (size_t size = 1; size <= 2; size++) {
        send_message(t->a, 1, size);
        reset_stream(t->a, PLAIT_RESET_OUTGOING, 1);
    }
    send_message(t->a, 1, 3);
    for (size_t size = 1; size <= 2; size++) {
        data_fields data = expect_sent(t, 1, 0);
        assert_int_equal(data.size, size);
        expect_none_sent(t);
        peer_ack(t->peer, data.tsn);
        peer_respond(t, expect_reconfig(t, RESET_OUT).number, PERFORMED);
    }
    assert_int_equal(expect_sent(t, 1, 0).size, 3);
}

/* Section 5.2.2, E1 */
SCENARIO(an_incoming_request_is_answered_by_the_peers_outgoing_one)
{
    streams_script_up(t, false);
    peer_message(t, 0, 5, 0, 10);
    reset_stream(t->a, PLAIT_RESET_INCOMING, 5);
    reconfig request = expect_reconfig(t, RESET_IN);
    assert_true(request.count == 1 && request.streams[0] == 5);
    peer_reconfig(t, (reconfig){.type = RESET_OUT,
                                .number = peer_nth(t, 0),
                                .answers = request.number,
                                .last_tsn = peer_nth(t, 0),
                                .count = 1,
                                .streams = {5}});
    expect_response(t, peer_nth(t, 0), PERFORMED);
    expect_reset(t->a, true, 5, PLAIT_OK);
    sim_run(t->net, SECONDS(10));
    expect_no_reconfig(t);
    expect_no_event(t->a, PLAIT_EVENT_STREAM_RESET);
}

SCENARIO(an_incoming_reset_is_reported_when_it_happens_not_when_it_is_promised)
{
    streams_script_up(t, false);
    reset_stream(t->a, PLAIT_RESET_INCOMING, 5);
    peer_respond(t, expect_reconfig(t, RESET_IN).number, PERFORMED);
    expect_no_event(t->a, PLAIT_EVENT_STREAM_RESET);
    peer_reset_stream(t, 0, 5, 0);
    expect_reset(t->a, true, 5, PLAIT_OK);
    expect_no_event(t->a, PLAIT_EVENT_STREAM_RESET);
}

/* Field report */
SCENARIO(a_denied_incoming_reset_names_the_streams_asked_for)
{
    streams_script_up(t, false);
    const uint16_t streams[] = {2, 7, 11};
    assert_ok(plait_reset_streams(t->a->endpoint, t->a->assoc, PLAIT_RESET_INCOMING, streams, 3));
    peer_respond(t, expect_reconfig(t, RESET_IN).number, DENIED);
    const plait_event *event = expect_event(t->a, PLAIT_EVENT_STREAM_RESET);
    assert_true(event->error == PLAIT_ERR_DENIED && event->as.reset.incoming);
    assert_int_equal(event->as.reset.count, 3);
    assert_memory_equal(event->as.reset.streams, streams, sizeof streams);
}

SCENARIO(a_reset_that_we_asked_for_needs_no_permission)
{
    streams_script_up(t, false);
    SET(t->a, allow, 0);
    reset_stream(t->a, PLAIT_RESET_INCOMING, 5);
    peer_reconfig(t, (reconfig){.type = RESET_OUT,
                                .number = peer_nth(t, 0),
                                .answers = expect_reconfig(t, RESET_IN).number,
                                .last_tsn = peer_nth(t, 0) - 1,
                                .count = 1,
                                .streams = {5}});
    expect_response(t, peer_nth(t, 0), PERFORMED);
    expect_reset(t->a, true, 5, PLAIT_OK);
}

SCENARIO(bad_requests_queue_nothing)
{
    streams_script_up(t, false);
    plait_endpoint *ep = t->a->endpoint;
    const uint16_t streams[] = {1, 16};
    for (unsigned directions = 1; directions <= 3; directions++)
        assert_int_equal(plait_reset_streams(ep, t->a->assoc, directions, streams, 2),
                         PLAIT_ERR_STREAM);
    assert_int_equal(plait_reset_streams(ep, t->a->assoc, 0, streams, 1), PLAIT_ERR_ARGUMENT);
    assert_int_equal(plait_add_streams(ep, t->a->assoc, 65520, 0), PLAIT_ERR_LIMIT);
    assert_int_equal(plait_add_streams(ep, t->a->assoc, 1, 65520), PLAIT_ERR_LIMIT);
    expect_no_reconfig(t);
    use_stream(t, 1);
}

/* Section 5.1.1 */
SCENARIO(nothing_is_asked_of_a_peer_without_the_extension)
{
    script_up(t);
    plait_endpoint *ep = t->a->endpoint;
    assert_int_equal(plait_reset_streams(ep, t->a->assoc, PLAIT_RESET_OUTGOING, NULL, 0),
                     PLAIT_ERR_NOT_SUPPORTED);
    assert_int_equal(plait_reset_tsn(ep, t->a->assoc), PLAIT_ERR_NOT_SUPPORTED);
    assert_int_equal(plait_add_streams(ep, t->a->assoc, 1, 1), PLAIT_ERR_NOT_SUPPORTED);
    sim_run(t->net, SECONDS(5));
    assert_int_equal(count_sent(t->a, RE_CONFIG), 0);
}

/* ---- SSN/TSN reset and added streams ---- */

static void grant_tsn_reset(scenario *t, uint32_t number, uint32_t peer_tsn, uint32_t host_tsn)
{
    peer_reconfig(t, (reconfig){.type = RESPONSE,
                                .number = number,
                                .result = PERFORMED,
                                .has_tsns = true,
                                .sender_tsn = peer_tsn,
                                .receiver_tsn = host_tsn});
}

/* Sections 5.1.4 and 5.2.7, H5 */
SCENARIO(a_tsn_reset_waits_for_acknowledgements_and_takes_the_peers_numbers)
{
    for (int interleaving = 0; interleaving < 2; interleaving++) {
        scenario_reset(t, 1);
        streams_script_up(t, interleaving);
        peer_message(t, 0, 2, 0, 10);
        expect_message(t->a, 2, 10);
        send_message(t->a, 1, 10);
        uint32_t tsn = expect_sent(t, 1, 0).tsn;
        assert_ok(plait_reset_tsn(t->a->endpoint, t->a->assoc));
        expect_no_reconfig(t);
        peer_ack(t->peer, tsn);
        reconfig request = expect_reconfig(t, RESET_TSN);
        send_message(t->a, 1, 20);
        expect_none_sent(t);

        uint32_t far = tsn + 1 + 0x80000000U;
        grant_tsn_reset(t, request.number, peer_nth(t, 1), far);
        const plait_event *event = expect_event(t->a, PLAIT_EVENT_TSN_RESET);
        assert_ok(event->error);
        assert_int_equal(event->as.tsn_reset.local_tsn, far);
        assert_int_equal(event->as.tsn_reset.peer_tsn, peer_nth(t, 1));
        assert_int_equal(expect_sent(t, 1, 0).tsn, far);
        peer_ack(t->peer, far);
        expect_idle(t->a);
        peer_message(t, 1, 2, 0, 30);
        expect_message(t->a, 2, 30);
    }
}

/* The peer has reset itself, and sends from sequence number zero, but its answer was lost. */
SCENARIO(data_that_overtakes_the_answer_to_a_tsn_reset_is_not_lost)
{
    streams_script_up(t, false);
    peer_message(t, 0, 2, 0, 10);
    expect_message(t->a, 2, 10);
    assert_ok(plait_reset_tsn(t->a->endpoint, t->a->assoc));
    reconfig request = expect_reconfig(t, RESET_TSN);
    peer_message(t, 1, 2, 0, 20);
    bool acknowledged = latest_sack(t).cumulative == peer_nth(t, 1);
    grant_tsn_reset(t, request.number, peer_nth(t, 1), host_nth(t, 0x80000000U));
    if (!acknowledged)
        peer_message(t, 1, 2, 0, 20);
    peer_message(t, 2, 2, 1, 30);
    const plait_event *reset = expect_event(t->a, PLAIT_EVENT_TSN_RESET);
    assert_given_before(t->a, reset, expect_message(t->a, 2, 20));
    expect_message(t->a, 2, 30);
    assert_int_equal(latest_sack(t).cumulative, peer_nth(t, 2));
}

/* The peer finishes its open message. Then a late copy of the request makes it reset. */
SCENARIO(in_progress_does_not_make_all_later_data_old)
{
    streams_script_up(t, false);
    assert_ok(plait_reset_tsn(t->a->endpoint, t->a->assoc));
    reconfig answer = {.type = RESPONSE,
                       .number = expect_reconfig(t, RESET_TSN).number,
                       .result = IN_PROGRESS,
                       .has_tsns = true,
                       .sender_tsn = peer_nth(t, 1),
                       .receiver_tsn = host_nth(t, 0)};
    peer_fragment(t, (data_fields){.flags = FLAG_B, .tsn = 0, .stream = 2, .size = 10});
    peer_reconfig(t, answer);
    peer_fragment(t, (data_fields){.flags = FLAG_E, .tsn = 1, .stream = 2, .fsn = 1, .size = 10});
    expect_no_reconfig(t);
    assert_non_null(sim_take_event(t->a, PLAIT_EVENT_MESSAGE));

    peer_message(t, 2, 2, 0, 30);
    grant_tsn_reset(t, answer.number, peer_nth(t, 2), host_nth(t, 0x80000000U));
    const plait_event *reset = expect_event(t->a, PLAIT_EVENT_TSN_RESET);
    assert_given_before(t->a, reset, expect_message(t->a, 2, 30));
}

/* The peer abandons its open message, and the TSN that this takes is the last before the wrap. */
SCENARIO(in_progress_may_name_tsn_zero)
{
    streams_script_up(t, false);
    assert_int_equal(peer_nth(t, 2), 0);
    assert_ok(plait_reset_tsn(t->a->endpoint, t->a->assoc));
    reconfig answer = {.type = RESPONSE,
                       .number = expect_reconfig(t, RESET_TSN).number,
                       .result = IN_PROGRESS,
                       .has_tsns = true,
                       .receiver_tsn = host_nth(t, 0)};
    for (uint32_t next = 1; next <= 2; next++) {
        answer.sender_tsn = peer_nth(t, next);
        peer_reconfig(t, answer);
    }
    peer_forward(t, (forward){.tsn = 1});
    assert_int_equal(status_of(t->a).cumulative_tsn, peer_nth(t, 1));
}

SCENARIO(a_denied_tsn_reset_lets_the_old_numbers_go_on)
{
    streams_script_up(t, false);
    use_stream(t, 1);
    assert_ok(plait_reset_tsn(t->a->endpoint, t->a->assoc));
    reconfig request = expect_reconfig(t, RESET_TSN);
    send_message(t->a, 1, 10);
    peer_respond(t, request.number, DENIED);
    assert_int_equal(expect_event(t->a, PLAIT_EVENT_TSN_RESET)->error, PLAIT_ERR_DENIED);
    assert_int_equal(expect_sent(t, 1, 1).tsn, host_nth(t, 1));
}

/* Section 5.1.4 */
SCENARIO(tsn_resets_are_30_seconds_apart_and_data_flows_between)
{
    streams_script_up(t, false);
    assert_ok(plait_reset_tsn(t->a->endpoint, t->a->assoc));
    reconfig first = expect_reconfig(t, RESET_TSN);
    grant_tsn_reset(t, first.number, peer_nth(t, 0), host_nth(t, 0x80000000U));
    assert_ok(plait_reset_tsn(t->a->endpoint, t->a->assoc));
    use_stream(t, 1);
    reconfig second = await_reconfig(t, RESET_TSN);
    assert_in_range(second.packet->time - first.packet->time, SECONDS(30), SECONDS(31));
}

/* Sections 5.1.5 and 5.2.7, H6 */
SCENARIO(added_outgoing_streams_wait_for_success)
{
    streams_script_up(t, false);
    for (uint32_t result = DENIED; result >= PERFORMED; result--) {
        assert_ok(plait_add_streams(t->a->endpoint, t->a->assoc, 3, 0));
        reconfig request = expect_reconfig(t, ADD_OUT);
        assert_int_equal(request.added, 3);
        assert_int_equal(try_send(t->a, (plait_send_options){.stream = 16}, 1), PLAIT_ERR_STREAM);
        peer_respond(t, request.number, result);
        const plait_event *event = expect_event(t->a, PLAIT_EVENT_STREAMS_ADDED);
        assert_int_equal(event->error, result == DENIED ? PLAIT_ERR_DENIED : PLAIT_OK);
        assert_int_equal(event->as.added.streams_out, result == DENIED ? 16 : 19);
        assert_int_equal(event->as.added.more_out, 3);
    }
    use_stream(t, 18);
    assert_int_equal(try_send(t->a, (plait_send_options){.stream = 19}, 1), PLAIT_ERR_STREAM);
}

/* Field report */
SCENARIO(added_incoming_streams_are_reported_when_the_count_changes)
{
    streams_script_up(t, false);
    SET(t->a, allow, 0);
    assert_ok(plait_add_streams(t->a->endpoint, t->a->assoc, 0, 4));
    reconfig request = expect_reconfig(t, ADD_IN);
    assert_int_equal(request.added, 4);
    peer_respond(t, request.number, PERFORMED);
    expect_no_event(t->a, PLAIT_EVENT_STREAMS_ADDED);
    assert_int_equal(status_of(t->a).streams_in, 16);

    peer_reconfig(t, (reconfig){.type = ADD_OUT, .number = peer_nth(t, 0), .added = 4});
    expect_response(t, peer_nth(t, 0), PERFORMED);
    const plait_event *event = expect_event(t->a, PLAIT_EVENT_STREAMS_ADDED);
    assert_true(event->as.added.streams_in == 20 && event->as.added.more_in == 4);
    expect_no_event(t->a, PLAIT_EVENT_STREAMS_ADDED);
}

/* Section 5.2.6 lets the peer answer with its own request alone, as Linux does. */
SCENARIO(a_request_for_incoming_streams_may_be_answered_implicitly)
{
    streams_script_up(t, false);
    assert_ok(plait_add_streams(t->a->endpoint, t->a->assoc, 0, 4));
    expect_reconfig(t, ADD_IN);
    peer_reconfig(t, (reconfig){.type = ADD_OUT, .number = peer_nth(t, 0), .added = 4});
    expect_response(t, peer_nth(t, 0), PERFORMED);
    assert_int_equal(expect_event(t->a, PLAIT_EVENT_STREAMS_ADDED)->as.added.streams_in, 20);
    sim_run(t->net, SECONDS(10));
    expect_no_reconfig(t);
}
