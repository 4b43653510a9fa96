/* RFC 9260 sections 6.2 and 6.5 to 6.9: acknowledging, ordering and reassembling. */
#include "steps.h"

/* The first DATA chunk is acknowledged at once (section 5.1); later ones may wait. */
static void script_past_first_data(scenario *t)
{
    script_up(t);
    send_nth(t, 0, 10);
    expect_sack(t, 0);
    expect_message(t->a, 0, 10);
}

static void script_with_buffer(scenario *t, uint32_t bytes)
{
    script_new(t, A1, B1);
    SET(t->a, receive_buffer, bytes);
    SET(t->a, receive_buffer_max, bytes);
    peer_connect(t->peer);
}

static sack_fields last_sack(scenario *t)
{
    peer_drain(t->peer, SACK);
    return sack_of(nth_sent(t->a, SACK, count_sent(t->a, SACK) - 1));
}

SCENARIO(a_sack_waits_for_a_second_packet_or_200_ms)
{
    script_past_first_data(t);
    send_nth(t, 1, 10);
    peer_expect_silence(t->peer, MS(100));
    send_nth(t, 2, 10);
    expect_sack(t, 2);
    peer_expect_silence(t->peer, MS(500));
    send_nth(t, 3, 10);
    assert_int_equal(sack_of(expect_after(t, SACK, MS(200))).cumulative, tsn_b(t, 3));
}

SCENARIO(packets_count_towards_a_sack_and_chunks_do_not)
{
    script_past_first_data(t);
    pkt *p = peer_begin(t->peer);
    for (int n = 1; n <= 5; n++)
        pkt_data(p,
                 (data_fields){
                     .flags = FLAG_WHOLE, .tsn = tsn_b(t, n), .sequence = (uint32_t)n, .size = 3});
    peer_send(t->peer);
    expect_after(t, SACK, MS(200));
}

SCENARIO(the_sack_delay_and_frequency_can_be_set)
{
    script_past_first_data(t);
    SET(t->a, sack_delay_ms, 500);
    SET(t->a, sack_frequency, 4);
    for (int n = 1; n <= 5; n++)
        send_nth(t, n, 10);
    expect_sack(t, 4);
    expect_after(t, SACK, MS(500));
    SET(t->a, sack_delay_ms, 0);
    send_nth(t, 6, 10);
    expect_sack(t, 6);

    plait_settings settings = settings_of(t->a);
    settings.sack_delay_ms = 501;
    assert_int_equal(plait_set_settings(t->a->endpoint, t->a->assoc, &settings),
                     PLAIT_ERR_ARGUMENT);
}

static void send_from(scenario *t, const char *ip, int n)
{
    t->peer->from = sim_address(ip, PORT_B);
    send_nth(t, n, 10);
}

SCENARIO(a_path_can_have_its_own_sack_delay_and_frequency)
{
    script_new(t, A1, B1 " " B2);
    t->peer->answer_heartbeats = true;
    peer_connect(t->peer);
    send_from(t, B1, 0);
    expect_sack(t, 0);
    plait_address second = sim_address(B2, PORT_B);
    plait_path_settings own = path_settings_of(t->a);
    own.sack_delay_ms = 30;
    own.sack_frequency = 3;
    assert_ok(plait_set_path_settings(t->a->endpoint, t->a->assoc, &second, &own));
    send_from(t, B2, 1);
    send_from(t, B2, 2);
    expect_after(t, SACK, MS(30));
    send_from(t, B1, 3);
    expect_after(t, SACK, MS(200));
    own.sack_delay_ms = 501;
    assert_int_equal(plait_set_path_settings(t->a->endpoint, t->a->assoc, &second, &own),
                     PLAIT_ERR_ARGUMENT);
}

SCENARIO(the_i_bit_gets_a_sack_at_once)
{
    script_past_first_data(t);
    send_fragment(t, 1, FLAG_WHOLE | FLAG_I, 1, 0, 10);
    expect_sack(t, 1);
}

SCENARIO(a_waiting_sack_rides_with_data)
{
    script_past_first_data(t);
    send_nth(t, 1, 10);
    send_message(t->a, 0, 10);
    tlv sack = chunk_first(expect_data(t, 0).packet);
    assert_int_equal(sack_of(sack).cumulative, tsn_b(t, 1));
    peer_expect_silence(t->peer, MS(500));
}

SCENARIO(each_packet_gets_a_sack_while_there_is_a_gap)
{
    script_past_first_data(t);
    send_nth(t, 2, 10);
    expect_sack(t, 0);
    send_nth(t, 3, 10);
    expect_sack(t, 0);
    send_nth(t, 5, 10);
    sack_fields sack = expect_sack(t, 0);
    assert_int_equal(sack.gap_count, 2);
    assert_true(sack.gaps[0].start == 2 && sack.gaps[0].end == 3);
    assert_true(sack.gaps[1].start == 5 && sack.gaps[1].end == 5);
    send_nth(t, 4, 10);
    sack = expect_sack(t, 0);
    assert_true(sack.gap_count == 1 && sack.gaps[0].start == 2 && sack.gaps[0].end == 5);
    send_nth(t, 1, 10);
    assert_int_equal(expect_sack(t, 5).gap_count, 0);
}

SCENARIO(one_sack_holds_the_lowest_gap_blocks_that_fit)
{
    script_up(t);
    for (int n = 1; n < 1000; n += 2)
        send_nth(t, n, 1);
    assert_int_equal(count_sent(t->a, SACK), 500);
    sack_fields sack = last_sack(t);
    assert_int_equal(sack.gap_count, (PMDCS - 16) / 4);
    assert_int_equal(sack.gaps[0].start, 2);
}

SCENARIO(duplicates_are_reported_at_once_and_delivered_once)
{
    script_past_first_data(t);
    send_nth(t, 2, 10);
    expect_sack(t, 0);
    pkt *p = peer_begin(t->peer);
    for (int i = 0; i < 3; i++)
        pkt_data(p, (data_fields){.flags = FLAG_WHOLE, .tsn = tsn_b(t, i ? 2 : 0), .size = 10});
    peer_send(t->peer);
    sack_fields sack = expect_sack(t, 0);
    assert_int_equal(sack.duplicate_count, 3);
    assert_memory_equal(sack.duplicates, ((uint32_t[]){tsn_b(t, 0), tsn_b(t, 2), tsn_b(t, 2)}), 12);
    send_nth(t, 1, 10);
    assert_int_equal(expect_sack(t, 2).duplicate_count, 0);
    send_nth(t, 1, 10);
    assert_int_equal(expect_sack(t, 2).duplicate_count, 1);
    assert_int_equal(sim_count_events(t->a, PLAIT_EVENT_MESSAGE), 3);
    assert_int_equal(counters_of(t->a).duplicate_chunks, 4);
}

SCENARIO(a_tsn_far_beyond_the_window_is_not_acknowledged)
{
    script_past_first_data(t);
    send_fragment(t, 1 << 30, FLAG_WHOLE | FLAG_U, 0, 0, 10);
    assert_int_equal(last_sack(t).gap_count, 0);
    expect_no_event(t->a, PLAIT_EVENT_MESSAGE);
}

SCENARIO(data_without_payload_is_aborted)
{
    script_up(t);
    send_nth(t, 0, 0);
    assert_int_equal(get32(peer_expect_cause(t->peer, ABORT, CAUSE_NO_USER_DATA).value),
                     tsn_b(t, 0));
    assert_int_equal(expect_closed(t->a, PLAIT_ERR_PROTOCOL)->as.cause.code, CAUSE_NO_USER_DATA);
}

SCENARIO(data_on_an_invalid_stream_is_acknowledged_reported_and_dropped)
{
    script_up(t);
    peer_data(t->peer, 16, 10);
    tlv cause = param_find(nth_sent(t->a, ERROR, 0), CAUSE_INVALID_STREAM);
    assert_int_equal(cause.size, 4);
    assert_int_equal(get32(cause.value), 16 << 16);
    assert_int_equal(last_sack(t).cumulative, tsn_b(t, 0));
    peer_data(t->peer, 15, 20);
    expect_message(t->a, 15, 20);
}

SCENARIO(data_is_taken_only_in_the_states_that_allow_it)
{
    for (plait_state s = PLAIT_STATE_COOKIE_WAIT; s <= PLAIT_STATE_SHUTDOWN_ACK_SENT; s++) {
        script_in(t, s);
        send_nth(t, 0, 10);
        assert_int_equal(sim_count_events(t->a, PLAIT_EVENT_MESSAGE),
                         s >= PLAIT_STATE_ESTABLISHED && s <= PLAIT_STATE_SHUTDOWN_SENT);
    }
}

/* ---- Order ---- */

SCENARIO(a_gap_holds_back_only_its_own_stream)
{
    script_up(t);
    send_nth(t, 1, 11);
    t->peer->next_tsn = tsn_b(t, 2);
    peer_data(t->peer, 1, 12);
    expect_message(t->a, 1, 12);
    expect_no_event(t->a, PLAIT_EVENT_MESSAGE);
    send_nth(t, 0, 10);
    assert_int_equal(expect_message(t->a, 0, 10)->sequence, 0);
    assert_int_equal(expect_message(t->a, 0, 11)->tsn, tsn_b(t, 1));
}

SCENARIO(an_unordered_message_passes_a_gap_and_its_ssn_is_ignored)
{
    script_up(t);
    send_fragment(t, 2, FLAG_U | FLAG_E, 77, 100, 50);
    send_fragment(t, 1, FLAG_U | FLAG_B, 99, 0, 100);
    assert_true(expect_message(t->a, 0, 150)->unordered);
    send_nth(t, 0, 10);
    assert_false(expect_message(t->a, 0, 10)->unordered);
}

SCENARIO(the_ssn_decides_the_order_and_not_the_tsn)
{
    script_up(t);
    send_fragment(t, 0, FLAG_WHOLE, 1, 0, 11);
    expect_no_event(t->a, PLAIT_EVENT_MESSAGE);
    send_fragment(t, 1, FLAG_WHOLE, 0, 0, 10);
    expect_message(t->a, 0, 10);
    expect_message(t->a, 0, 11);
}

static void shuffle(sim *net, int *order, int count)
{
    for (int i = 0; i < count; i++) {
        uint32_t j = sim_random_below(net, (uint32_t)i + 1);
        order[i] = order[j];
        order[j] = i;
    }
}

SCENARIO(fragments_are_reassembled_from_any_order_across_the_tsn_wrap)
{
    static const uint8_t flags[] = {FLAG_B, 0, 0, FLAG_E};
    for (uint64_t seed = 0; seed < 100; seed++) {
        int order[12] = {0};
        scenario_reset(t, seed);
        script_new(t, A1, B1);
        t->peer->init.tsn = UINT32_MAX - 5;
        peer_connect(t->peer);
        shuffle(t->net, order, 12);
        for (size_t i = 0; i < COUNT(order); i++) {
            int n = order[i];
            send_fragment(t, n, flags[n % 4], (uint16_t)(n / 4), (size_t)(n % 4) * 101, 101);
        }
        for (uint32_t ssn = 0; ssn < 3; ssn++)
            assert_int_equal(expect_message(t->a, 0, 404)->sequence, ssn);
        assert_int_equal(status_of(t->a).unread, 0);
    }
}

SCENARIO(fragments_that_contradict_each_other_are_never_one_message)
{
    static const struct {
        uint8_t flags;
        uint16_t ssn;
    } endings[] = {{FLAG_E, 1}, {FLAG_E | FLAG_U, 0}};
    for (size_t i = 0; i < COUNT(endings); i++) {
        script_in(t, PLAIT_STATE_ESTABLISHED);
        send_fragment(t, 0, FLAG_B, 0, 0, 100);
        send_fragment(t, 1, endings[i].flags, endings[i].ssn, 100, 100);
        expect_no_event(t->a, PLAIT_EVENT_MESSAGE);
    }
}

/* ---- The window ---- */

/* Sends whole messages while the window is open; returns the number of the next. */
static int close_window(scenario *t)
{
    int n = 0;
    assert_ok(plait_pause(t->a->endpoint, t->a->assoc));
    do {
        assert_true(n < 100);
        send_fragment(t, n, FLAG_WHOLE | FLAG_I, (uint16_t)n, 0, 1000);
    } while (expect_sack(t, n++).window);
    return n;
}

SCENARIO(unread_messages_use_up_the_window)
{
    script_with_buffer(t, 20000);
    assert_int_equal(t->peer->theirs.window, 20000);
    assert_in_range(close_window(t), 15, 20);
}

SCENARIO(a_closed_window_drops_new_data_and_says_so_at_once)
{
    script_with_buffer(t, 20000);
    int n = close_window(t);
    /* A sliver of room is announced as none, but takes what was already on its way. */
    for (; status_of(t->a).unread < 20000; n++)
        send_nth(t, n, 1000);
    peer_drain(t->peer, SACK);
    assert_int_equal(n, 20);
    for (int i = 0; i < 3; i++) {
        send_nth(t, n, 1000);
        sack_fields sack = expect_sack(t, n - 1);
        assert_true(sack.window == 0 && sack.gap_count == 0);
    }
    assert_int_equal(counters_of(t->a).dropped_chunks, 3);
}

SCENARIO(reading_opens_the_window_with_one_update)
{
    script_with_buffer(t, 20000);
    int n = close_window(t);
    assert_ok(plait_resume(t->a->endpoint, t->a->assoc));
    assert_int_equal(expect_sack(t, n - 1).window, 20000);
    peer_expect_silence(t->peer, SECONDS(1));
    assert_int_equal(sim_count_events(t->a, PLAIT_EVENT_MESSAGE), n);
}

SCENARIO(a_slow_reader_opens_no_silly_window)
{
    script_with_buffer(t, 20000);
    int n = close_window(t);
    t->a->deaf = true;
    assert_ok(plait_resume(t->a->endpoint, t->a->assoc));
    size_t before = count_sent(t->a, SACK);
    for (int i = 0; i <= n; i++) {
        plait_next_event(t->a->endpoint);
        for (const sim_packet *packet; (packet = peer_take(t->peer));)
            assert_true(sack_of(chunk_find(packet, SACK)).window >= FULL);
    }
    assert_in_range(count_sent(t->a, SACK) - before, 1, 5);
}

static int reads_until_an_update(scenario *t, uint32_t step)
{
    scenario_reset(t, 1);
    script_with_buffer(t, 20000);
    SET(t->a, window_update, step);
    close_window(t);
    peer_drain(t->peer, SACK);
    t->a->deaf = true;
    assert_ok(plait_resume(t->a->endpoint, t->a->assoc));
    int reads = 0;
    for (; reads < 30 && !peer_take(t->peer); reads++)
        plait_next_event(t->a->endpoint);
    return reads;
}

SCENARIO(the_step_of_window_updates_can_be_set)
{
    int usual = reads_until_an_update(t, 0);
    assert_int_equal(reads_until_an_update(t, 2000), usual - 3);
    assert_int_equal(reads_until_an_update(t, 12000), usual + 7);
    assert_in_range(reads_until_an_update(t, UINT32_MAX), usual + 8, 25);
}

SCENARIO(a_full_buffer_still_takes_the_chunk_that_fills_the_gap)
{
    script_with_buffer(t, 8000);
    for (int n = 1; n <= 12; n++)
        send_nth(t, n, 1000);
    sack_fields full = last_sack(t);
    assert_int_equal(full.window, 0);
    assert_in_range(full.gaps[0].end, 2, 10);
    send_nth(t, 0, 1000);
    int next = (int)(last_sack(t).cumulative - tsn_b(t, -1));
    assert_true(next >= full.gaps[0].end - 1);
    for (; next <= 12; next++)
        send_nth(t, next, 1000);
    assert_int_equal(sim_count_events(t->a, PLAIT_EVENT_MESSAGE), 13);
}

SCENARIO(chunks_that_fill_gaps_do_not_grow_the_buffer_without_bound)
{
    script_with_buffer(t, 8000);
    for (int n = 3000; n > 0; n--)
        send_nth(t, n, 1000);
    assert_in_range(t->a->memory.peak_bytes, 8000, 1 << 20);
    assert_true(counters_of(t->a).dropped_chunks > 2000);
}

static uint64_t take_pieces(scenario *t, uint64_t offset, bool *ended)
{
    for (const plait_event *event; (event = sim_take_event(t->a, PLAIT_EVENT_MESSAGE));) {
        const plait_message *piece = &event->as.message;
        assert_false(*ended);
        assert_int_equal(piece->offset, offset);
        assert_true(sim_is_pattern(piece->data, piece->size, 0, offset));
        offset += piece->size;
        *ended = piece->last;
    }
    return offset;
}

SCENARIO(a_message_larger_than_the_buffer_comes_in_pieces)
{
    bool ended = false;
    script_with_buffer(t, 8000);
    for (int n = 0; n < 50; n++)
        send_fragment(t, n, n == 0 ? FLAG_B : n == 49 ? FLAG_E : 0, 0, (size_t)n * 1000, 1000);
    assert_int_equal(take_pieces(t, 0, &ended), 50000);
    assert_true(ended);
}

SCENARIO(nothing_comes_between_the_pieces_of_a_message)
{
    bool ended = false;
    script_up(t);
    SET(t->a, partial_delivery_point, 1500);
    send_fragment(t, 0, FLAG_B, 0, 0, 1000);
    expect_no_event(t->a, PLAIT_EVENT_MESSAGE);
    send_fragment(t, 1, 0, 0, 1000, 1000);
    t->peer->next_tsn = tsn_b(t, 3);
    peer_data(t->peer, 1, 77);
    assert_int_equal(take_pieces(t, 0, &ended), 2000);
    send_fragment(t, 2, FLAG_E, 0, 2000, 1000);
    assert_true(expect_event(t->a, PLAIT_EVENT_MESSAGE)->as.message.last);
    expect_message(t->a, 1, 77);
}

SCENARIO(a_half_delivered_message_is_reported_when_the_association_ends)
{
    script_up(t);
    SET(t->a, partial_delivery_point, 500);
    send_fragment(t, 0, FLAG_B, 0, 0, 1000);
    peer_chunk(t->peer, ABORT, 0, NULL, 0);
    assert_false(expect_event(t->a, PLAIT_EVENT_MESSAGE)->as.message.last);
    expect_event(t->a, PLAIT_EVENT_PARTIAL_ABORTED);
    expect_closed(t->a, PLAIT_ERR_PEER_ABORT);
}

/* ---- Beyond the RFC ---- */

SCENARIO(a_steady_batch_gets_one_sack)
{
    pair_up(t);
    t->b->batch = true;
    assert_true(sim_finish_flow(sim_add_flow(t->a, t->b, 0, 65536, 200), SECONDS(60)));
    assert_true(counters_of(t->b).sacks_sent < counters_of(t->b).packets_received / 3);
}

SCENARIO(a_plain_receiver_acknowledges_every_second_packet_of_a_batch)
{
    pair_new(t, A1, B1);
    make_plain(t->b);
    SET(t->b, receive_buffer, 80000);
    SET(t->b, receive_buffer_max, 80000);
    pair_connect(t);
    t->b->batch = true;
    assert_true(sim_finish_flow(sim_add_flow(t->a, t->b, 0, 65536, 50), SECONDS(60)));
    assert_true(counters_of(t->b).sacks_sent > counters_of(t->b).packets_received * 45 / 100);
}
