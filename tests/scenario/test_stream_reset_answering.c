/* RFC 6525 as the side that is asked, against a scripted peer. */
#include "streams.h"

static reconfig request_of(const scenario *t, uint16_t type, uint32_t n)
{
    bool lists = type == RESET_OUT || type == RESET_IN;
    return (reconfig){.type = type,
                      .number = peer_nth(t, n),
                      .answers = host_nth(t, 0) - 1,
                      .last_tsn = peer_nth(t, 0) - 1,
                      .added = 2,
                      .count = lists,
                      .streams = {1}};
}

static void use_stream(scenario *t, uint16_t stream)
{
    send_message(t->a, stream, 10);
    peer_ack(t->peer, expect_sent(t, stream, 0).tsn);
}

/* Returns A's next request. A response before it must be a favourable one. */
static reconfig expect_own_request(scenario *t, uint16_t type)
{
    reconfig parameter = {0};
    while (take_reconfig(t, &parameter) && parameter.type == RESPONSE)
        assert_true(parameter.result == PERFORMED || parameter.result == IN_PROGRESS);
    assert_int_equal(parameter.type, type);
    return parameter;
}

/* Section 6.3.1 */
SCENARIO(each_kind_of_request_is_denied_until_it_is_allowed)
{
    static const struct {
        uint16_t type;
        uint32_t permission;
    } kinds[] = {{RESET_OUT, PLAIT_ALLOW_STREAM_RESET},
                 {RESET_IN, PLAIT_ALLOW_STREAM_RESET},
                 {RESET_TSN, PLAIT_ALLOW_TSN_RESET},
                 {ADD_OUT, PLAIT_ALLOW_ADD_STREAMS},
                 {ADD_IN, PLAIT_ALLOW_ADD_STREAMS}};
    script_new(t, A1, B1);
    assert_int_equal(settings_of(t->a).allow & ALLOW_ALL_RECONFIG, 0);
    for (size_t i = 0; i < COUNT(kinds); i++) {
        scenario_reset(t, 1);
        streams_script_up(t, false);
        use_stream(t, 1);
        SET(t->a, allow, ALLOW_ALL_RECONFIG & ~kinds[i].permission);
        sim_clear_log(t->a);
        peer_reconfig(t, request_of(t, kinds[i].type, 0));
        expect_response(t, peer_nth(t, 0), DENIED);
        assert_int_equal(t->a->log_size, 0);

        SET(t->a, allow, kinds[i].permission);
        peer_reconfig(t, request_of(t, kinds[i].type, 0));
        expect_response(t, peer_nth(t, 0), DENIED); /* section 5.2.1: as it was earlier */
        peer_reconfig(t, request_of(t, kinds[i].type, 1));
        if (kinds[i].type == RESET_IN || kinds[i].type == ADD_IN)
            expect_own_request(t, (uint16_t)(kinds[i].type - 1));
        else
            expect_response(t, peer_nth(t, 1), PERFORMED);
    }
}

/* Section 5.2.2, E3 */
SCENARIO(only_the_listed_streams_are_reset_and_no_list_means_all)
{
    for (int interleaving = 0; interleaving < 2; interleaving++) {
        scenario_reset(t, 1);
        streams_script_up(t, interleaving);
        peer_message(t, 0, 1, 0, 10);
        peer_message(t, 1, 2, 0, 11);
        peer_reset_stream(t, 0, 1, 2);
        assert_false(expect_response(t, peer_nth(t, 0), PERFORMED).has_tsns);
        peer_message(t, 2, 1, 0, 12);
        peer_message(t, 3, 2, 1, 13);
        reconfig all = request_of(t, RESET_OUT, 1);
        all.count = 0;
        all.last_tsn = peer_nth(t, 3);
        peer_reconfig(t, all);
        peer_message(t, 4, 1, 0, 14);
        peer_message(t, 5, 2, 0, 15);
        for (uint16_t i = 0; i < 6; i++)
            expect_message(t->a, (uint16_t)(1 + i % 2), 10U + i);
        expect_reset(t->a, true, 1, PLAIT_OK);
        assert_int_equal(expect_event(t->a, PLAIT_EVENT_STREAM_RESET)->as.reset.count, 0);
    }
}

/* Section 5.2.1 */
SCENARIO(a_request_is_acknowledged_with_a_sack)
{
    streams_script_up(t, false);
    peer_message(t, 0, 1, 0, 10);
    peer_message(t, 1, 1, 1, 10);
    latest_sack(t);
    size_t sacks = count_sent(t->a, SACK);
    peer_reset_stream(t, 0, 1, 2);
    assert_int_equal(count_sent(t->a, SACK), sacks + 1);
}

SCENARIO(a_repeated_request_gets_the_same_answer_and_has_no_effect)
{
    streams_script_up(t, false);
    peer_reset_stream(t, 0, 1, 0);
    expect_response(t, peer_nth(t, 0), PERFORMED);
    peer_message(t, 0, 1, 0, 10);
    peer_reset_stream(t, 0, 1, 0);
    expect_response(t, peer_nth(t, 0), PERFORMED);
    peer_message(t, 1, 1, 1, 20);
    expect_message(t->a, 1, 10);
    expect_message(t->a, 1, 20);
    assert_int_equal(sim_count_events(t->a, PLAIT_EVENT_STREAM_RESET), 1);

    for (int i = 0; i < 2; i++) {
        peer_reconfig(t, request_of(t, ADD_OUT, 1));
        expect_response(t, peer_nth(t, 1), PERFORMED);
        assert_int_equal(status_of(t->a).streams_in, 18);
    }
}

SCENARIO(a_request_out_of_sequence_is_refused_and_uses_up_no_number)
{
    streams_script_up(t, false);
    const uint32_t wrong[] = {1, 1000, 0x80000000U, UINT32_MAX, UINT32_MAX - 1, UINT32_MAX - 5};
    for (size_t i = 0; i < COUNT(wrong); i++) {
        peer_reset_stream(t, wrong[i], 1, 0);
        expect_response(t, peer_nth(t, wrong[i]), BAD_NUMBER);
    }
    expect_no_event(t->a, PLAIT_EVENT_STREAM_RESET);
    peer_reset_stream(t, 0, 1, 0);
    expect_response(t, peer_nth(t, 0), PERFORMED);
}

SCENARIO(a_request_that_names_an_unknown_stream_resets_none)
{
    streams_script_up(t, false);
    use_stream(t, 1);
    for (uint32_t n = 0; n < 2; n++) {
        reconfig request = request_of(t, n ? RESET_IN : RESET_OUT, n);
        request.streams[request.count++] = 16;
        peer_reconfig(t, request);
        assert_in_range(expect_reconfig(t, RESPONSE).result, DENIED, WRONG_SSN);
    }
    expect_no_reconfig(t);
    expect_no_event(t->a, PLAIT_EVENT_STREAM_RESET);
}

/* ---- Deferred reset processing (section 5.2.2, E2) ---- */

/* TSN 1 is missing. Stream 1 has an ordered and an unordered message from after its reset. */
static void defer_a_reset(scenario *t)
{
    peer_message(t, 0, 1, 0, 10);
    expect_message(t->a, 1, 10);
    peer_reset_stream(t, 0, 1, 2);
    expect_response(t, peer_nth(t, 0), IN_PROGRESS);
    peer_message(t, 2, 1, 0, 30);
    peer_fragment(t,
                  (data_fields){.flags = FLAG_WHOLE | FLAG_U, .tsn = 3, .stream = 1, .size = 40});
    peer_message(t, 4, 2, 0, 50);
    expect_message(t->a, 2, 50);
    expect_no_event(t->a, PLAIT_EVENT_MESSAGE);
    expect_no_event(t->a, PLAIT_EVENT_STREAM_RESET);
}

static const plait_event *expect_release(scenario *t)
{
    const plait_event *reset = expect_reset(t->a, true, 1, PLAIT_OK);
    const plait_message *first = &expect_event(t->a, PLAIT_EVENT_MESSAGE)->as.message;
    expect_message(t->a, 1, 70 - first->size);
    assert_given_before(t->a, reset, first);
    return reset;
}

SCENARIO(a_deferred_reset_holds_later_data_until_the_gap_is_filled)
{
    for (int interleaving = 0; interleaving < 2; interleaving++) {
        scenario_reset(t, 1);
        streams_script_up(t, interleaving);
        defer_a_reset(t);
        peer_reset_stream(t, 0, 1, 2);
        expect_response(t, peer_nth(t, 0), IN_PROGRESS);
        peer_message(t, 1, 1, 1, 20);
        const plait_message *last = expect_message(t->a, 1, 20);
        assert_given_before(t->a, last, expect_release(t));
        expect_response(t, peer_nth(t, 0), PERFORMED); /* E5 */
        peer_reset_stream(t, 0, 1, 2);
        expect_response(t, peer_nth(t, 0), PERFORMED);
        assert_int_equal(latest_sack(t).cumulative, peer_nth(t, 4));
    }
}

SCENARIO(a_forward_tsn_ends_a_deferred_reset)
{
    for (int interleaving = 0; interleaving < 2; interleaving++) {
        scenario_reset(t, 1);
        streams_script_up(t, interleaving);
        defer_a_reset(t);
        peer_forward(t, (forward){.tsn = 1, .count = 1, .entries = {{1, 1, false}}});
        expect_release(t);
        peer_message(t, 5, 1, 1, 60);
        expect_message(t->a, 1, 60);
    }
}

/* The first forward TSN came through, and its copy, which reaches further, still names the stream.
 */
SCENARIO(a_skip_from_before_the_reset_does_not_touch_the_new_numbers)
{
    for (int interleaving = 0; interleaving < 2; interleaving++) {
        scenario_reset(t, 1);
        streams_script_up(t, interleaving);
        peer_forward(t, (forward){.tsn = 4, .count = 1, .entries = {{1, 4, false}}});
        peer_reset_stream(t, 0, 1, 5);
        expect_response(t, peer_nth(t, 0), PERFORMED);
        peer_forward(t, (forward){.tsn = 4, .count = 1, .entries = {{1, 4, false}}});
        peer_message(t, 5, 1, 0, 10);
        expect_message(t->a, 1, 10);
    }
}

/* As older Chrome repeats the request of defer_a_reset(). */
static void retry_as(scenario *t, uint32_t n)
{
    reconfig request = request_of(t, RESET_OUT, n);
    request.answers = request.number;
    request.last_tsn = peer_nth(t, 1);
    peer_reconfig(t, request);
}

SCENARIO(a_retry_under_a_new_number_completes_the_reset_once)
{
    streams_script_up(t, false);
    defer_a_reset(t);
    retry_as(t, 1);
    expect_response(t, peer_nth(t, 1), IN_PROGRESS);
    peer_message(t, 1, 1, 1, 20);
    expect_message(t->a, 1, 20);
    expect_release(t);
    expect_response(t, peer_nth(t, 1), PERFORMED);

    /* Such a peer has given up number 1 already, so that answer meant nothing to it. */
    retry_as(t, 2);
    assert_in_range(expect_reconfig(t, RESPONSE).result, NOTHING_TO_DO, PERFORMED);
    peer_message(t, 5, 1, 1, 60);
    expect_message(t->a, 1, 60);
    expect_no_event(t->a, PLAIT_EVENT_STREAM_RESET);
}

/* Section 5.2.1 */
SCENARIO(the_answer_that_ends_a_deferred_reset_comes_with_a_sack)
{
    streams_script_up(t, false);
    peer_message(t, 0, 1, 0, 10);
    peer_reset_stream(t, 0, 1, 2);
    expect_response(t, peer_nth(t, 0), IN_PROGRESS);
    peer_message(t, 1, 1, 1, 10);
    assert_true(packet_has(expect_response(t, peer_nth(t, 0), PERFORMED).packet, SACK));
}

SCENARIO(the_same_reset_again_after_a_deferred_one_is_a_second_reset)
{
    streams_script_up(t, false);
    peer_reset_stream(t, 0, 1, 1);
    expect_response(t, peer_nth(t, 0), IN_PROGRESS);
    peer_message(t, 0, 1, 0, 10);
    expect_response(t, peer_nth(t, 0), PERFORMED);
    peer_reset_stream(t, 1, 1, 1);
    expect_response(t, peer_nth(t, 1), PERFORMED);
    assert_int_equal(sim_count_events(t->a, PLAIT_EVENT_STREAM_RESET), 2);
}

SCENARIO(a_different_request_during_a_deferred_reset_is_told_so)
{
    streams_script_up(t, false);
    defer_a_reset(t);
    peer_reset_stream(t, 1, 2, 5);
    expect_response(t, peer_nth(t, 1), ALREADY_RUNNING);
    peer_message(t, 1, 1, 1, 20);
    expect_message(t->a, 1, 20);
    expect_release(t);
    expect_no_event(t->a, PLAIT_EVENT_STREAM_RESET);
}

/* ---- Incoming SSN reset (section 5.2.3) ---- */

SCENARIO(an_incoming_request_is_answered_with_an_outgoing_one)
{
    streams_script_up(t, false);
    use_stream(t, 1);
    peer_reconfig(t, request_of(t, RESET_IN, 0));
    reconfig request = expect_own_request(t, RESET_OUT);
    assert_int_equal(request.answers, peer_nth(t, 0));
    assert_true(request.count == 1 && request.streams[0] == 1);
    peer_reconfig(t, request_of(t, RESET_IN, 0));
    peer_respond(t, request.number, PERFORMED);
    expect_reset(t->a, false, 1, PLAIT_OK);
    use_stream(t, 1);
    for (reconfig later; take_reconfig(t, &later);)
        assert_true(later.type == RESPONSE || later.number == request.number);
}

SCENARIO(an_incoming_request_that_ours_covers_has_nothing_to_do)
{
    streams_script_up(t, false);
    use_stream(t, 1);
    reset_stream(t->a, PLAIT_RESET_OUTGOING, 1);
    reconfig ours = expect_reconfig(t, RESET_OUT);
    peer_reconfig(t, request_of(t, RESET_IN, 0));
    expect_response(t, peer_nth(t, 0), NOTHING_TO_DO);
    peer_respond(t, ours.number, PERFORMED);
    expect_no_reconfig(t);
}

SCENARIO(an_incoming_request_that_ours_overlaps_follows_it)
{
    streams_script_up(t, false);
    use_stream(t, 1);
    use_stream(t, 2);
    reset_stream(t->a, PLAIT_RESET_OUTGOING, 1);
    reconfig ours = expect_reconfig(t, RESET_OUT);
    reconfig theirs = request_of(t, RESET_IN, 0);
    theirs.streams[theirs.count++] = 2;
    peer_reconfig(t, theirs);
    peer_respond(t, ours.number, PERFORMED);
    reconfig next = expect_own_request(t, RESET_OUT);
    assert_true(next.count == 2 && next.streams[0] + next.streams[1] == 3);
}

/* ---- SSN/TSN reset (section 5.2.4) ---- */

SCENARIO(a_tsn_reset_moves_the_peer_by_half_the_number_space)
{
    for (int interleaving = 0; interleaving < 2; interleaving++) {
        scenario_reset(t, 1);
        streams_script_up(t, interleaving);
        use_stream(t, 1);
        peer_message(t, 0, 1, 0, 10);
        peer_message(t, 2, 1, 2, 20); /* G4: stranded behind TSN 1, and now released */
        for (int i = 0; i < 2; i++) {
            peer_reconfig(t, request_of(t, RESET_TSN, 0));
            reconfig response = expect_response(t, peer_nth(t, 0), PERFORMED);
            assert_int_equal(response.sender_tsn, host_nth(t, 1));
            assert_int_equal(response.receiver_tsn, peer_nth(t, 0x80000001U));
            if (i == 0)
                use_stream(t, 1);
        }
        expect_message(t->a, 1, 10);
        const plait_message *stranded = expect_message(t->a, 1, 20);
        assert_given_before(t->a, stranded, expect_event(t->a, PLAIT_EVENT_TSN_RESET));
        peer_message(t, 1, 1, 1, 99);
        peer_message(t, 0x80000001U, 1, 0, 30);
        expect_message(t->a, 1, 30);
        assert_int_equal(latest_sack(t).cumulative, peer_nth(t, 0x80000001U));
        assert_int_equal(sim_count_events(t->a, PLAIT_EVENT_TSN_RESET), 1);
    }
}

/* Field report */
SCENARIO(a_tsn_reset_is_in_progress_while_our_data_is_outstanding)
{
    streams_script_up(t, false);
    send_message(t->a, 1, 10);
    uint32_t tsn = expect_sent(t, 1, 0).tsn;
    peer_reconfig(t, request_of(t, RESET_TSN, 0));
    expect_response(t, peer_nth(t, 0), IN_PROGRESS);
    assert_int_equal(status_of(t->a).buffered, 10);
    send_message(t->a, 1, 20);
    expect_none_sent(t);

    peer_ack(t->peer, tsn);
    peer_reconfig(t, request_of(t, RESET_TSN, 0));
    assert_int_equal(expect_response(t, peer_nth(t, 0), PERFORMED).sender_tsn, tsn + 1);
    assert_int_equal(expect_sent(t, 1, 0).size, 20);
    expect_no_event(t->a, PLAIT_EVENT_SEND_FAILED);
}

/* ---- Added streams (sections 5.2.5 and 5.2.6) ---- */

SCENARIO(added_streams_are_capped)
{
    streams_script_new(t, false);
    SET(t->a, streams_out, 16);
    SET(t->a, max_streams_in, 19);
    SET(t->a, max_streams_out, 19);
    peer_connect(t->peer);
    peer_reconfig(t, request_of(t, ADD_OUT, 0));
    expect_response(t, peer_nth(t, 0), PERFORMED);
    assert_int_equal(expect_event(t->a, PLAIT_EVENT_STREAMS_ADDED)->as.added.streams_in, 18);
    peer_message(t, 0, 17, 0, 10);
    expect_message(t->a, 17, 10);
    peer_reconfig(t, request_of(t, ADD_OUT, 1));
    expect_response(t, peer_nth(t, 1), DENIED);
    peer_reconfig(t, (reconfig){.type = ADD_OUT, .number = peer_nth(t, 2), .added = 65535});
    expect_response(t, peer_nth(t, 2), DENIED);

    /* The second of these counts the first, which is still under way. */
    peer_reconfig(t, request_of(t, ADD_IN, 3));
    reconfig ours = expect_own_request(t, ADD_OUT);
    assert_int_equal(ours.added, 2);
    peer_reconfig(t, request_of(t, ADD_IN, 4));
    expect_response(t, peer_nth(t, 4), DENIED);
    peer_respond(t, ours.number, PERFORMED);
    assert_true(status_of(t->a).streams_out == 18 && status_of(t->a).streams_in == 18);
}

/* ---- Combinations (section 3.1) ---- */

static void send_parameters(scenario *t, const uint16_t *types, size_t count)
{
    pkt *p = peer_begin(t->peer);
    pkt_chunk(p, RE_CONFIG, 0);
    uint32_t requests = 0;
    for (size_t i = 0; i < count; i++)
        pkt_reconfig(p, request_of(t, types[i], types[i] == RESPONSE ? 99 : requests++));
    peer_send(t->peer);
}

static void expect_violation(scenario *t)
{
    peer_expect_cause(t->peer, ERROR, CAUSE_PROTOCOL_VIOLATION);
    expect_no_reconfig(t);
    assert_int_equal(status_of(t->a).state, PLAIT_STATE_ESTABLISHED);
    assert_int_equal(status_of(t->a).streams_in, 16);
    expect_no_event(t->a, PLAIT_EVENT_STREAM_RESET);
}

static bool is_allowed(uint16_t first, uint16_t second)
{
    return (first == RESET_OUT && second == RESET_IN) || (first == ADD_OUT && second == ADD_IN) ||
           (first == RESPONSE && (second == RESET_OUT || second == RESPONSE));
}

/* An allowed pair in reverse order is left open: section 5.1.2 only says "together with". */
SCENARIO(only_the_listed_pairs_of_parameters_are_taken)
{
    for (unsigned n = 0; n < 36; n++) {
        uint16_t types[] = {(uint16_t)(RESET_OUT + n / 6), (uint16_t)(RESET_OUT + n % 6)};
        scenario_reset(t, 1);
        streams_script_up(t, false);
        send_parameters(t, types, 2);
        if (is_allowed(types[0], types[1])) {
            assert_int_equal(count_sent(t->a, ERROR), 0);
            assert_int_equal(count_sent(t->a, RE_CONFIG) == 0, types[1] == RESPONSE);
        } else if (!is_allowed(types[1], types[0])) {
            expect_violation(t);
        }
    }
}

SCENARIO(no_parameter_or_three_are_a_violation)
{
    streams_script_up(t, false);
    send_parameters(t, NULL, 0);
    expect_violation(t);
    send_parameters(t, (const uint16_t[]){RESPONSE, RESET_OUT, RESET_IN}, 3);
    expect_violation(t);
}

/* Section 5.2.1 */
SCENARIO(two_answers_share_a_chunk_and_are_both_repeated)
{
    streams_script_up(t, false);
    SET(t->a, allow, 0);
    for (size_t n = 0; n < 2; n++) {
        send_parameters(t, (const uint16_t[]){ADD_OUT, ADD_IN}, 2);
        expect_response(t, peer_nth(t, 0), DENIED);
        expect_response(t, peer_nth(t, 1), DENIED);
        assert_int_equal(count_sent(t->a, RE_CONFIG), n + 1);
    }
}

SCENARIO(a_parameter_cut_short_changes_nothing)
{
    for (uint16_t type = RESET_OUT; type <= (uint16_t)ADD_IN; type++) {
        scenario_reset(t, 1);
        streams_script_up(t, false);
        pkt *p = peer_begin(t->peer);
        pkt_chunk(p, RE_CONFIG, 0);
        pkt_open(p, type);
        if (type != RESET_IN && type != RESET_TSN)
            pkt_u32(p, peer_nth(t, 0));
        peer_send(t->peer);
        for (reconfig answer; take_reconfig(t, &answer);)
            assert_true(answer.type == RESPONSE && answer.result > PERFORMED);
        expect_no_event(t->a, PLAIT_EVENT_STREAM_RESET);
        expect_no_event(t->a, PLAIT_EVENT_TSN_RESET);
        expect_no_event(t->a, PLAIT_EVENT_STREAMS_ADDED);
    }
}

/* ---- Requests that wait for the caller ---- */

/* Leaves as many events unread as are allowed. The peer's next request is number 1. */
static void fall_behind(scenario *t)
{
    streams_script_up(t, false);
    SET(t->a, max_events, 1);
    t->a->deaf = true;
    peer_reset_stream(t, 0, 2, 0);
    expect_response(t, peer_nth(t, 0), PERFORMED);
}

SCENARIO(both_requests_of_a_chunk_wait_together)
{
    fall_behind(t);
    for (int round = 0; round < 2; round++) {
        pkt *p = peer_begin(t->peer);
        pkt_chunk(p, RE_CONFIG, 0);
        pkt_reconfig(p, request_of(t, ADD_OUT, 1));
        pkt_reconfig(p, request_of(t, ADD_IN, 2));
        peer_send(t->peer);
        expect_response(t, peer_nth(t, 1), round ? PERFORMED : IN_PROGRESS);
        expect_response(t, peer_nth(t, 2), round ? PERFORMED : IN_PROGRESS);
        SET(t->a, max_events, 8);
    }
}

/* Section 5.1.7, D3 and D4 */
SCENARIO(every_answer_to_a_tsn_reset_names_both_tsns)
{
    fall_behind(t);
    const uint32_t numbers[] = {1, 7, UINT32_MAX};
    for (size_t i = 0; i < COUNT(numbers); i++) {
        peer_reconfig(t, request_of(t, RESET_TSN, numbers[i]));
        reconfig answer = expect_response(t, peer_nth(t, numbers[i]), i ? BAD_NUMBER : IN_PROGRESS);
        assert_true(answer.has_tsns);
        assert_int_equal(answer.sender_tsn, host_nth(t, 0));
        assert_int_equal(answer.receiver_tsn, peer_nth(t, 0));
    }
}
