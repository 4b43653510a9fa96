/* RFC 9260 sections 6.1, 6.2.1, 6.5, 6.9 and 6.10: numbering, fragmenting, bundling, the window. */
#include "steps.h"

static void script_with_window(scenario *t, uint32_t window)
{
    script_new(t, A1, B1);
    t->peer->init.window = window;
    peer_connect(t->peer);
}

static data_fields sent_data(scenario *t, size_t n)
{
    sim_settle(t->net);
    return data_of(nth_sent(t->a, DATA, n));
}

SCENARIO(each_stream_numbers_its_ordered_messages_from_zero)
{
    script_up(t);
    send_message(t->a, 3, 1);
    assert_ok(try_send(
        t->a, (plait_send_options){.stream = 3, .flags = PLAIT_SEND_UNORDERED, .ppid = 51}, 2));
    send_message(t->a, 4, 3);
    send_message(t->a, 3, 4);
    for (size_t n = 0; n < 4; n++) {
        assert_int_equal(sent_data(t, n).tsn, tsn_a(t, (int)n));
        assert_int_equal(sent_data(t, n).flags & ~FLAG_I, FLAG_WHOLE | (n == 1 ? FLAG_U : 0));
    }
    assert_int_equal(sent_data(t, 0).sequence, 0);
    assert_int_equal(sent_data(t, 1).ppid, 51);
    assert_int_equal(sent_data(t, 2).sequence, 0);
    assert_int_equal(sent_data(t, 3).sequence, 1);
}

SCENARIO(a_large_message_is_cut_to_the_mtu)
{
    static const uint8_t flags[] = {FLAG_B, 0, FLAG_E};
    script_up(t);
    plait_send_options options = {.ppid = 9, .flags = PLAIT_SEND_UNORDERED};
    assert_ok(try_send(t->a, options, 2 * FULL + 1));
    for (int n = 0; n < 3; n++) {
        data_fields data = data_of(expect_data(t, n));
        assert_int_equal(data.flags & ~FLAG_I, flags[n] | FLAG_U);
        assert_int_equal(data.size, n < 2 ? FULL : 1);
        assert_int_equal(data.ppid, 9);
        assert_true(sim_is_pattern(data.payload, data.size, 9, (uint64_t)n * FULL));
    }
}

SCENARIO(fragmentation_can_be_forbidden_or_made_finer)
{
    script_up(t);
    plait_send_options whole = {.flags = PLAIT_SEND_NO_FRAGMENT};
    assert_int_equal(try_send(t->a, whole, FULL + 1), PLAIT_ERR_TOO_LARGE);
    assert_ok(try_send(t->a, whole, FULL));
    assert_int_equal(sent_data(t, 0).size, FULL);
    SET(t->a, max_fragment, 200);
    send_message(t->a, 0, 500);
    assert_int_equal(sent_data(t, 1).size, 200);
    assert_int_equal(sent_data(t, 3).size, 100);
}

SCENARIO(messages_queued_together_share_a_packet_unless_forbidden)
{
    script_up(t);
    for (uint16_t stream = 0; stream < 10; stream++)
        send_message(t->a, stream, 99);
    assert_ok(try_send(t->a, (plait_send_options){.flags = PLAIT_SEND_NO_BUNDLE}, 10));
    send_message(t->a, 0, 10);
    assert_int_equal(chunk_count(peer_take(t->peer), DATA), 10);
    assert_int_equal(chunk_count(peer_take(t->peer), DATA), 1);
    assert_int_equal(chunk_count(peer_take(t->peer), DATA), 1);
}

SCENARIO(small_messages_leave_without_waiting_for_a_sack)
{
    for (int plain = 0; plain < 2; plain++) {
        script_in(t, PLAIT_STATE_ESTABLISHED);
        SET(t->a, plain_rfc9260, plain);
        for (int n = 0; n < 20; n++) {
            send_message(t->a, 0, 10);
            expect_data(t, n);
        }
    }
}

SCENARIO(nagle_holds_a_short_packet_while_data_is_in_flight)
{
    script_up(t);
    SET(t->a, nagle, true);
    send_message(t->a, 0, 10);
    expect_data(t, 0);
    send_message(t->a, 0, 10);
    peer_expect_silence(t->peer, MS(100));
    send_message(t->a, 0, 10);
    ack_through(t, 0);
    assert_int_equal(chunk_count(expect_data(t, 1).packet, DATA), 2);
}

SCENARIO(ack_now_sets_the_i_bit_on_the_last_chunk)
{
    script_up(t);
    send_message(t->a, 0, 10);
    assert_false(sent_data(t, 0).flags & FLAG_I);
    assert_ok(try_send(t->a, (plait_send_options){.flags = PLAIT_SEND_ACK_NOW}, FULL + 10));
    assert_false(sent_data(t, 1).flags & FLAG_I);
    assert_true(sent_data(t, 2).flags & FLAG_I);
}

SCENARIO(the_last_chunk_before_a_shutdown_has_the_i_bit)
{
    script_up(t);
    send_message(t->a, 0, 10);
    assert_ok(plait_shutdown(t->a->endpoint, t->a->assoc));
    assert_true(sent_data(t, 0).flags & FLAG_I);
}

/* ---- The peer's window ---- */

SCENARIO(new_data_stays_within_the_peers_window)
{
    script_with_window(t, 3000);
    queue_full(t, 10);
    assert_int_equal(peer_drain(t->peer, DATA), 2);
    assert_true(status_of(t->a).peer_window <= 3000 - 2 * FULL);
    ack_through(t, 0);
    assert_int_equal(peer_drain(t->peer, DATA), 1);
}

SCENARIO(a_small_opening_does_not_draw_a_small_fragment)
{
    script_with_window(t, 3000);
    send_message(t->a, 0, 20000);
    peer_drain(t->peer, DATA);
    t->peer->window = FULL + 200;
    ack_through(t, 0);
    peer_expect_silence(t->peer, MS(500));
}

SCENARIO(an_old_sack_does_not_change_the_window)
{
    script_up(t);
    queue_full(t, 2);
    t->peer->window = 5000;
    ack_through(t, 1);
    t->peer->window = 90000;
    ack_through(t, 0);
    assert_int_equal(status_of(t->a).peer_window, 5000);
}

SCENARIO(a_sack_for_a_tsn_that_was_never_sent_is_aborted)
{
    for (int in_gap = 0; in_gap < 2; in_gap++) {
        script_in(t, PLAIT_STATE_ESTABLISHED);
        queue_full(t, 2);
        peer_drain(t->peer, DATA);
        if (in_gap)
            ack_with_gap(t, -1, 1, 2);
        else
            ack_through(t, 2);
        peer_expect_cause(t->peer, ABORT, CAUSE_PROTOCOL_VIOLATION);
        expect_closed(t->a, PLAIT_ERR_PROTOCOL);
    }
}

static void close_window(scenario *t)
{
    script_up(t);
    SET_PATHS(t->a, heartbeats, false);
    queue_full(t, 1);
    expect_data(t, 0);
    t->peer->window = 0;
    ack_through(t, 0);
    queue_full(t, 5);
}

SCENARIO(a_closed_window_is_probed_with_backoff_for_as_long_as_the_peer_answers)
{
    close_window(t);
    uint32_t cwnd = path_of(t->a, NULL).cwnd;
    plait_time last_wait = 0;
    for (int i = 0; i < 30; i++) {
        plait_time start = t->net->now;
        tlv probe = peer_await(t->peer, DATA, SECONDS(61));
        assert_int_equal(data_of(probe).tsn, tsn_a(t, 1));
        assert_true(t->net->now - start + MS(1) >= (i ? last_wait : RTO));
        last_wait = t->net->now - start;
        ack_through(t, 0);
        peer_expect_silence(t->peer, 0);
    }
    assert_time(last_wait, SECONDS(60));
    assert_int_equal(path_of(t->a, NULL).state, PLAIT_PATH_STATE_ACTIVE);
    assert_int_equal(path_of(t->a, NULL).cwnd, cwnd);
}

SCENARIO(unanswered_probes_end_the_association)
{
    close_window(t);
    expect_closed(t->a, PLAIT_ERR_TIMEOUT);
}

SCENARIO(a_window_update_releases_data_at_once)
{
    close_window(t);
    peer_expect_silence(t->peer, MS(500));
    t->peer->window = 100000;
    ack_through(t, 0);
    expect_data(t, 1);
}

SCENARIO(a_dropped_probe_is_sent_again_as_soon_as_the_window_opens)
{
    close_window(t);
    for (int i = 0; i < 5; i++) {
        peer_await(t->peer, DATA, SECONDS(61));
        ack_through(t, 0);
    }
    t->peer->window = 100000;
    ack_through(t, 0);
    expect_data(t, 1);
}

SCENARIO(a_stream_never_has_a_whole_round_of_ssns_outstanding)
{
    script_new(t, A1, B1);
    t->net->record = false;
    t->peer->init.window = 1 << 30;
    peer_connect(t->peer);
    SET(t->a, send_buffer, 16 << 20);
    SET(t->a, max_burst, 0);
    int first = grow_window(t, 60000);
    for (int i = 0; i < 70000; i++)
        send_message(t->a, 0, 1);
    int sent = (int)peer_drain(t->peer, DATA);
    for (int more = sent; more && sent <= 65535; sent += more) {
        ack_with_gap(t, first - 1, first + 1, first + sent - 1);
        peer_drain(t->peer, DATA);
        more = (int)(status_of(t->a).next_tsn - tsn_a(t, first)) - sent;
    }
    assert_in_range(sent, 10000, 65535);
}
