/* Partial reliability (RFC 3758, RFC 7496, RFC 8260 section 2.3.1), against a scripted peer. */
#include "streams.h"

static void send_limited(scenario *t, uint16_t stream, plait_policy policy, uint32_t limit,
                         size_t size)
{
    plait_send_options options = {.stream = stream, .policy = policy, .limit = limit, .tag = limit};
    assert_ok(try_send(t->a, options, size));
}

static const plait_message *expect_abandoned(scenario *t, plait_policy policy, bool was_sent)
{
    const plait_event *event = expect_event(t->a, PLAIT_EVENT_SEND_FAILED);
    assert_int_equal(event->error, PLAIT_ERR_ABANDONED);
    assert_int_equal(event->as.message.policy, policy);
    assert_int_equal(event->as.message.was_sent, was_sent);
    return &event->as.message;
}

static size_t drain_data(scenario *t)
{
    size_t count = 0;
    for (data_fields data; take_sent(t, &data);)
        count++;
    return count;
}

/* Reports the first `count` TSNs after the first one as received, one SACK for each. */
static void report_first_missing(scenario *t, uint16_t count)
{
    for (uint16_t i = 0; i < count; i++) {
        pkt_sack(peer_begin(t->peer), (sack_fields){.cumulative = host_nth(t, 0) - 1,
                                                    .window = 1 << 20,
                                                    .gap_count = 1,
                                                    .gaps = {{2, (uint16_t)(2 + i)}}});
        peer_send(t->peer);
    }
}

/* ---- Sending ---- */

/* Field report */
SCENARIO(zero_retransmissions_abandons_only_when_one_is_due)
{
    for (int interleaving = 0; interleaving < 2; interleaving++) {
        scenario_reset(t, 1);
        streams_script_up(t, interleaving);
        send_limited(t, 1, PLAIT_POLICY_RETRANSMITS, 0, 100);
        uint32_t tsn = expect_sent(t, 1, 0).tsn;
        sim_run(t->net, MS(900));
        peer_ack(t->peer, tsn);
        expect_idle(t->a);
        expect_no_event(t->a, PLAIT_EVENT_SEND_FAILED);

        plait_time due = t->net->now + path_of(t->a, NULL).rto;
        send_limited(t, 1, PLAIT_POLICY_RETRANSMITS, 0, 100);
        expect_sent(t, 1, 1);
        forward skip = await_forward(t);
        assert_in_range(t->net->now, due, due + MS(200));
        assert_true(skip.tsn == tsn + 1 && skip.count == 1);
        assert_true(skip.entries[0].stream == 1 && skip.entries[0].sequence == 1);
        expect_none_sent(t);
        const plait_message *failed = expect_abandoned(t, PLAIT_POLICY_RETRANSMITS, true);
        assert_true(failed->size == 100 && sim_is_pattern(failed->data, 100, 0, 0));
        assert_int_equal(counters_of(t->a).abandoned_sent[PLAIT_POLICY_RETRANSMITS], 1);
        assert_int_equal(stream_of(t->a, 1).abandoned_sent[PLAIT_POLICY_RETRANSMITS], 1);
        peer_ack(t->peer, skip.tsn);
        expect_idle(t->a);
        assert_int_equal(counters_of(t->a).messages_acked, 1);
    }
}

/* RFC 7496 section 3.1 */
SCENARIO(the_limit_counts_fast_and_timed_retransmissions)
{
    streams_script_up(t, false);
    send_limited(t, 1, PLAIT_POLICY_RETRANSMITS, 2, 10);
    for (int i = 0; i < 3; i++)
        send_message(t->a, 2, 10);
    assert_int_equal(drain_data(t), 4);
    report_first_missing(t, 3);
    assert_int_equal(drain_data(t), 1);
    await_forward(t);
    assert_int_equal(drain_data(t), 1);
}

/* Rule F5 */
SCENARIO(an_abandoned_loss_still_shrinks_the_window)
{
    for (int fast = 0; fast < 2; fast++) {
        scenario_reset(t, 1);
        streams_script_up(t, false);
        uint32_t before = path_of(t->a, NULL).ssthresh;
        for (int i = 0; i < 4; i++)
            send_limited(t, 1, PLAIT_POLICY_RETRANSMITS, 0, 10);
        assert_int_equal(drain_data(t), 4);
        plait_time start = t->net->now;
        if (fast)
            report_first_missing(t, 3);
        await_forward(t);
        assert_in_range(t->net->now - start, 0, fast ? MS(200) : MS(1200)); /* F3 */
        assert_true(path_of(t->a, NULL).ssthresh < before);
        expect_none_sent(t);
    }
}

/* Rule A2 */
SCENARIO(abandoned_bytes_do_not_grow_the_window)
{
    streams_script_up(t, false);
    for (int i = 0; i < 3; i++)
        send_limited(t, 1, PLAIT_POLICY_RETRANSMITS, 0, 1400);
    forward skip = await_forward(t);
    plait_path_status before = path_of(t->a, NULL);
    assert_int_equal(before.in_flight, 0);
    peer_ack(t->peer, skip.tsn);
    assert_int_equal(path_of(t->a, NULL).cwnd, before.cwnd);
}

/* Rules C2 and C4 */
SCENARIO(a_forward_tsn_stops_at_reliable_data_and_lists_each_stream_once)
{
    for (int interleaving = 0; interleaving < 2; interleaving++) {
        scenario_reset(t, 1);
        streams_script_up(t, interleaving);
        plait_send_options unordered = {
            .stream = 2, .flags = PLAIT_SEND_UNORDERED, .policy = PLAIT_POLICY_RETRANSMITS};
        send_limited(t, 1, PLAIT_POLICY_RETRANSMITS, 0, 10);
        assert_ok(try_send(t->a, unordered, 10));
        send_limited(t, 1, PLAIT_POLICY_RETRANSMITS, 0, 10);
        send_message(t->a, 3, 10);
        send_limited(t, 4, PLAIT_POLICY_RETRANSMITS, 0, 10);
        forward skip = await_forward(t);
        assert_int_equal(skip.tsn, host_nth(t, 2));
        assert_int_equal(skip.count, interleaving ? 2 : 1);
        for (const skipped *entry = skip.entries; entry < skip.entries + skip.count; entry++) {
            assert_int_equal(entry->stream, entry->unordered ? 2 : 1);
            assert_int_equal(entry->sequence, entry->unordered ? 0 : 1);
        }
        peer_ack(t->peer, host_nth(t, 3));
        skip = await_forward(t);
        assert_true(skip.tsn == host_nth(t, 4) && skip.count == 1 && skip.entries[0].stream == 4);
    }
}

/* Rules C5 and A5 */
SCENARIO(a_lost_forward_tsn_is_repeated_until_the_association_fails)
{
    streams_script_up(t, false);
    send_limited(t, 1, PLAIT_POLICY_RETRANSMITS, 0, 10);
    for (int i = 0; i < 3; i++)
        assert_int_equal(await_forward(t).tsn, host_nth(t, 0));
    t->peer->answer_heartbeats = false;
    expect_closed(t->a, PLAIT_ERR_TIMEOUT);
    assert_int_equal(sim_count_events(t->a, PLAIT_EVENT_SEND_FAILED), 1);
}

/* Rule C4 */
SCENARIO(a_forward_tsn_is_cut_to_fit_a_packet)
{
    enum { STREAMS = 200 };
    for (int interleaving = 0; interleaving < 2; interleaving++) {
        scenario_reset(t, 1);
        streams_script_new(t, interleaving);
        SET_PATHS(t->a, mtu, 576);
        t->peer->init.streams_in = STREAMS;
        peer_connect(t->peer);
        for (uint16_t stream = 0; stream < (uint16_t)STREAMS; stream++)
            send_limited(t, stream, PLAIT_POLICY_RETRANSMITS, 0, 1);
        size_t listed = 0;
        while (listed < STREAMS) {
            forward skip = await_forward(t);
            if (skip.tsn == host_nth(t, (uint32_t)listed - 1))
                continue;
            listed += skip.count;
            assert_int_equal(skip.tsn, host_nth(t, (uint32_t)listed - 1));
            peer_ack(t->peer, skip.tsn);
        }
        for (size_t i = 0; i < t->net->sent_count; i++)
            assert_in_range(sim_wire_size(t->net->sent[i]), 0, 576);
    }
}

/* Rules TR2 and TR4 */
SCENARIO(a_message_is_reliable_until_its_lifetime_ends)
{
    streams_script_up(t, false);
    send_limited(t, 1, PLAIT_POLICY_LIFETIME, 2500, 10);
    await_forward(t);
    assert_int_equal(drain_data(t), 2);
    assert_int_equal(expect_abandoned(t, PLAIT_POLICY_LIFETIME, true)->tag, 2500);
}

/* Rule TR3, which holds without the extension too. */
SCENARIO(a_message_that_expires_unsent_takes_no_number)
{
    for (int extension = 0; extension < 2; extension++) {
        scenario_reset(t, 1);
        streams_script_new(t, false);
        if (!extension)
            t->peer->add_params = NULL;
        t->peer->init.window = 1500;
        peer_connect(t->peer);
        send_message(t->a, 1, 1400);
        send_limited(t, 1, PLAIT_POLICY_LIFETIME, 100, 1000);
        send_message(t->a, 1, 900);
        expect_sent(t, 1, 0);
        sim_run(t->net, MS(200));
        peer_ack(t->peer, host_nth(t, 0));
        data_fields next = expect_sent(t, 1, 1);
        assert_true(next.size == 900 && next.tsn == host_nth(t, 1));
        expect_abandoned(t, PLAIT_POLICY_LIFETIME, false);
        assert_int_equal(counters_of(t->a).abandoned_unsent[PLAIT_POLICY_LIFETIME], 1);
        assert_int_equal(count_sent(t->a, FORWARD_TSN), 0);
    }
}

/* Section 3.3.2 */
SCENARIO(without_the_extension_what_has_left_is_reliable)
{
    streams_script_new(t, false);
    t->peer->add_params = NULL;
    peer_connect(t->peer);
    assert_int_equal(try_send(t->a, (plait_send_options){.policy = PLAIT_POLICY_RETRANSMITS}, 1),
                     PLAIT_ERR_NOT_SUPPORTED);
    assert_int_equal(try_send(t->a, (plait_send_options){.policy = PLAIT_POLICY_PRIORITY}, 1),
                     PLAIT_ERR_NOT_SUPPORTED);
    send_limited(t, 1, PLAIT_POLICY_LIFETIME, 100, 10);
    sim_run(t->net, SECONDS(4));
    assert_in_range(drain_data(t), 3, 5);
    assert_int_equal(count_sent(t->a, FORWARD_TSN), 0);
}

/* RFC 7496 section 3.2 */
SCENARIO(the_least_important_messages_make_room)
{
    streams_script_new(t, false);
    SET(t->a, send_buffer, 30000);
    SET(t->a, send_buffer_max, 30000);
    peer_connect(t->peer);
    send_limited(t, 1, PLAIT_POLICY_PRIORITY, 5, 10000);
    send_limited(t, 2, PLAIT_POLICY_PRIORITY, 9, 10000);
    send_message(t->a, 3, 10000);
    plait_send_options equal = {.policy = PLAIT_POLICY_PRIORITY, .limit = 9};
    assert_int_equal(try_send(t->a, equal, 10000), PLAIT_ERR_AGAIN);
    assert_int_equal(try_send(t->a, (plait_send_options){0}, 25000), PLAIT_ERR_AGAIN);
    assert_int_equal(status_of(t->a).buffered, 30000);

    send_limited(t, 4, PLAIT_POLICY_PRIORITY, 1, 10000);
    assert_int_equal(expect_abandoned(t, PLAIT_POLICY_PRIORITY, false)->tag, 9);
    send_message(t->a, 5, 10000);
    assert_int_equal(expect_abandoned(t, PLAIT_POLICY_PRIORITY, true)->tag, 5);
    assert_true(await_forward(t).entries[0].stream == 1);
}

/* All fragments that left were received, so the peer needs a new TSN to learn of the skip. */
SCENARIO(a_message_abandoned_between_fragments_is_skipped_with_a_fresh_tsn)
{
    for (int interleaving = 0; interleaving < 2; interleaving++) {
        scenario_reset(t, 1);
        streams_script_up(t, interleaving);
        send_limited(t, 1, PLAIT_POLICY_LIFETIME, 100, 100000);
        uint32_t last = host_nth(t, (uint32_t)drain_data(t) - 1);
        sim_run(t->net, MS(200));
        peer_ack(t->peer, last);
        forward skip = await_forward(t);
        assert_int_equal(skip.tsn, last + 1);
        assert_true(skip.count == 1 && skip.entries[0].sequence == 0);
        expect_none_sent(t);
        send_message(t->a, 1, 10);
        assert_int_equal(expect_sent(t, 1, 1).tsn, last + 2);
        assert_int_equal(counters_of(t->a).abandoned_sent[PLAIT_POLICY_LIFETIME], 1);
    }
}

/* ---- Receiving (section 3.6) ---- */

SCENARIO(a_forward_tsn_advances_further_and_releases_stranded_messages)
{
    for (int interleaving = 0; interleaving < 2; interleaving++) {
        scenario_reset(t, 1);
        streams_script_up(t, interleaving);
        peer_message(t, 1, 1, 1, 11);
        peer_message(t, 3, 1, 3, 13);
        peer_message(t, 5, 1, 5, 15);
        peer_forward(t, (forward){.tsn = 2, .count = 1, .entries = {{1, 2, false}}});
        expect_message(t->a, 1, 11);
        expect_message(t->a, 1, 13);
        sack_fields sack = latest_sack(t);
        assert_true(sack.cumulative == peer_nth(t, 3) && sack.gap_count == 1);

        peer_message(t, 2, 1, 2, 12);
        sack = latest_sack(t);
        assert_true(sack.duplicate_count == 1 && sack.duplicates[0] == peer_nth(t, 2));
        expect_no_event(t->a, PLAIT_EVENT_MESSAGE);
    }
}

SCENARIO(an_old_forward_tsn_only_gets_a_sack)
{
    streams_script_up(t, false);
    peer_message(t, 0, 1, 0, 10);
    latest_sack(t);
    size_t sacks = count_sent(t->a, SACK);
    peer_forward(t, (forward){.tsn = 0, .count = 1, .entries = {{1, 7, false}}});
    assert_int_equal(latest_sack(t).cumulative, peer_nth(t, 0));
    assert_int_equal(count_sent(t->a, SACK), sacks + 1);
    peer_message(t, 1, 1, 1, 20);
    expect_message(t->a, 1, 10);
    expect_message(t->a, 1, 20);
}

/* A newer forward TSN lists a stream again, whose later messages have been delivered meanwhile. */
SCENARIO(a_skip_never_moves_a_stream_back)
{
    for (int interleaving = 0; interleaving < 2; interleaving++) {
        scenario_reset(t, 1);
        streams_script_up(t, interleaving);
        peer_forward(t, (forward){.tsn = 0, .count = 1, .entries = {{1, 0, false}}});
        peer_message(t, 2, 1, 1, 10);
        peer_forward(t, (forward){.tsn = 1, .count = 2, .entries = {{1, 0, false}, {2, 0, false}}});
        peer_message(t, 3, 1, 2, 20);
        expect_message(t->a, 1, 10);
        expect_message(t->a, 1, 20);
    }
}

SCENARIO(fragments_of_a_skipped_message_are_dropped_and_those_of_the_next_are_kept)
{
    for (unsigned variant = 0; variant < 4; variant++) {
        scenario_reset(t, 1);
        streams_script_up(t, variant & 1);
        uint8_t u = variant & 2 ? FLAG_U : 0;
        peer_fragment(t, (data_fields){.flags = FLAG_B | u, .tsn = 0, .stream = 1, .size = 1000});
        peer_fragment(
            t, (data_fields){.flags = FLAG_E | u, .tsn = 2, .stream = 1, .fsn = 2, .size = 1000});
        data_fields next = {.flags = FLAG_B | u, .tsn = 3, .stream = 1, .sequence = 1, .size = 100};
        peer_fragment(t, next);
        peer_forward(t, (forward){.tsn = 2, .count = 1, .entries = {{1, 0, u}}});
        assert_int_equal(status_of(t->a).receive_window, status_of(t->a).receive_buffer - 100);
        next.flags = FLAG_E | u;
        next.tsn = 4;
        next.fsn = 1;
        peer_fragment(t, next);
        expect_message(t->a, 1, 200);
        expect_no_event(t->a, PLAIT_EVENT_PARTIAL_ABORTED);
    }
}

SCENARIO(a_skip_aborts_a_partial_delivery)
{
    for (unsigned variant = 0; variant < 4; variant++) {
        scenario_reset(t, 1);
        streams_script_up(t, variant & 1);
        SET(t->a, partial_delivery_point, 1500);
        uint8_t u = variant & 2 ? FLAG_U : 0;
        peer_fragment(t, (data_fields){.flags = FLAG_B | u, .tsn = 0, .stream = 1, .size = 1000});
        peer_fragment(t, (data_fields){.flags = u, .tsn = 1, .stream = 1, .fsn = 1, .size = 1000});
        assert_false(expect_event(t->a, PLAIT_EVENT_MESSAGE)->as.message.last);
        while (sim_take_event(t->a, PLAIT_EVENT_MESSAGE))
            continue;
        peer_message(t, 3, 1, !u, 10);
        peer_forward(t, (forward){.tsn = 2, .count = 1, .entries = {{1, 0, u}}});
        const plait_event *aborted = expect_event(t->a, PLAIT_EVENT_PARTIAL_ABORTED);
        assert_true(aborted->as.message.stream == 1 && aborted->as.message.unordered == (u != 0));
        const plait_message *next = expect_message(t->a, 1, 10);
        if (variant != 3)
            assert_given_before(t->a, aborted, next);
    }
}

SCENARIO(a_skip_of_an_unknown_stream_still_moves_the_tsn)
{
    streams_script_up(t, false);
    peer_forward(t, (forward){.tsn = 100000, .count = 1, .entries = {{16, 0, false}}});
    assert_int_equal(latest_sack(t).cumulative, peer_nth(t, 100000));
    peer_message(t, 100001, 1, 0, 10);
    expect_message(t->a, 1, 10);
}

/* Section 3.3.1 */
SCENARIO(a_forward_tsn_that_we_did_not_offer_is_an_unknown_chunk)
{
    streams_script_new(t, false);
    SET(t->a, extensions, 0);
    peer_connect(t->peer);
    assert_null(param_find(t->peer->their_init, PARAM_FORWARD_TSN).value);
    peer_forward(t, (forward){.tsn = 5});
    peer_expect_cause(t->peer, ERROR, CAUSE_UNRECOGNIZED_CHUNK);
    assert_int_equal(status_of(t->a).cumulative_tsn, peer_nth(t, 0) - 1);
}
