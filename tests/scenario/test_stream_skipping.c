/* FORWARD TSNs whose entries cannot be taken at their word, and numbers that are far apart. */
#include "streams.h"

/* A scenario for each of DATA and I-DATA, ordered and unordered; `u` is FLAG_U or 0. */
static void in_each_kind(scenario *t, void (*body)(scenario *t, uint8_t u))
{
    for (unsigned variant = 0; variant < 4; variant++) {
        scenario_reset(t, 1);
        streams_script_up(t, variant & 1);
        body(t, variant & 2 ? FLAG_U : 0);
    }
}

/* The first or the last 100 bytes of a message of 200 on stream 1. */
static void send_half(scenario *t, uint8_t flags, uint32_t tsn, uint32_t sequence)
{
    peer_fragment(t, (data_fields){.flags = flags,
                                   .tsn = tsn,
                                   .stream = 1,
                                   .sequence = sequence,
                                   .fsn = (flags & FLAG_E) != 0,
                                   .size = 100});
}

static void send_halves(scenario *t, uint8_t u, uint32_t tsn, uint32_t sequence)
{
    send_half(t, FLAG_B | u, tsn, sequence);
    send_half(t, FLAG_E | u, tsn + 1, sequence);
}

static void skip_to(scenario *t, uint8_t u, uint32_t tsn, uint32_t sequence)
{
    peer_forward(t, (forward){.tsn = tsn, .count = 1, .entries = {{1, sequence, u}}});
}

static void assert_nothing_held(scenario *t)
{
    assert_int_equal(status_of(t->a).receive_window, status_of(t->a).receive_buffer);
}

/* ---- Across a stream reset ---- */

/* Messages 0 to 2 are abandoned, with TSNs 0 to 2. */
static void skip_and_reset(scenario *t, uint8_t u)
{
    skip_to(t, u, 2, 2);
    peer_reset_stream(t, 0, 1, 3);
    expect_response(t, peer_nth(t, 0), PERFORMED);
}

static void old_entry_first(scenario *t, uint8_t u)
{
    skip_and_reset(t, u);
    skip_to(t, u, 9, 2);
    for (uint32_t n = 0; n < 4; n++) {
        send_halves(t, u, 10 + 2 * n, n);
        expect_message(t->a, 1, 200);
    }
}

SCENARIO(a_forward_tsn_that_spans_a_reset_skips_no_new_message)
{
    in_each_kind(t, old_entry_first);
}

static void old_entry_overtaken(scenario *t, uint8_t u)
{
    skip_and_reset(t, u);
    send_half(t, FLAG_B | u, 10, 0);
    skip_to(t, u, 9, 2);
    send_half(t, FLAG_E | u, 11, 0);
    expect_message(t->a, 1, 200);
    send_halves(t, u, 12, 1);
    expect_message(t->a, 1, 200);
}

SCENARIO(an_old_entry_spares_the_new_messages_that_overtook_it)
{
    in_each_kind(t, old_entry_overtaken);
}

SCENARIO(an_old_entry_does_not_disturb_the_order_of_new_messages)
{
    streams_script_up(t, false);
    skip_and_reset(t, 0);
    peer_message(t, 11, 1, 1, 11);
    skip_to(t, 0, 9, 2);
    peer_message(t, 13, 1, 3, 13);
    peer_message(t, 12, 1, 2, 12);
    expect_no_event(t->a, PLAIT_EVENT_MESSAGE);
    peer_message(t, 10, 1, 0, 10);
    for (size_t size = 10; size <= 13; size++)
        expect_message(t->a, 1, size);
}

static void new_entry_for_a_lost_beginning(scenario *t, uint8_t u)
{
    skip_and_reset(t, u);
    skip_to(t, u, 3, 2);
    send_half(t, FLAG_E | u, 5, 0);
    skip_to(t, u, 5, 0);
    assert_nothing_held(t);
    send_halves(t, u, 6, 1);
    expect_message(t->a, 1, 200);
}

static void new_entry_for_a_lost_end(scenario *t, uint8_t u)
{
    skip_and_reset(t, u);
    send_half(t, FLAG_B | u, 4, 0);
    skip_to(t, u, 5, 0);
    assert_nothing_held(t);
    send_halves(t, u, 6, 1);
    expect_message(t->a, 1, 200);
}

static void new_entry_for_a_lost_message(scenario *t, uint8_t u)
{
    skip_and_reset(t, u);
    skip_to(t, u, 3, 0);
    send_halves(t, u, 5, 1);
    peer_message(t, 4, 2, 0, 10);
    assert_int_equal(sim_count_events(t->a, PLAIT_EVENT_MESSAGE), 2);
}

SCENARIO(the_first_message_after_a_reset_can_be_skipped)
{
    in_each_kind(t, new_entry_for_a_lost_beginning);
    in_each_kind(t, new_entry_for_a_lost_end);
    in_each_kind(t, new_entry_for_a_lost_message);
}

/* ---- Linux: the rest of an abandoned message gets no TSN ---- */

static void skip_before_the_next(scenario *t, uint8_t u)
{
    send_half(t, FLAG_B | u, 0, 0);
    skip_to(t, u, 0, 0);
    assert_nothing_held(t);
    send_halves(t, u, 1, 1);
    expect_message(t->a, 1, 200);
}

static void skip_after_the_next(scenario *t, uint8_t u)
{
    SET(t->a, partial_delivery_point, 100);
    send_half(t, FLAG_B | u, 0, 0);
    assert_false(expect_event(t->a, PLAIT_EVENT_MESSAGE)->as.message.last);
    peer_fragment(
        t,
        (data_fields){.flags = FLAG_WHOLE | u, .tsn = 1, .stream = 1, .sequence = 1, .size = 10});
    skip_to(t, u, 0, 0);
    const plait_event *aborted = expect_event(t->a, PLAIT_EVENT_PARTIAL_ABORTED);
    assert_given_before(t->a, aborted, expect_message(t->a, 1, 10));
}

SCENARIO(an_out_of_date_forward_tsn_skips_the_unfinished_message_that_it_names)
{
    in_each_kind(t, skip_before_the_next);
    in_each_kind(t, skip_after_the_next);
}

static void late_copy_after_a_reset(scenario *t, uint8_t u)
{
    skip_and_reset(t, u);
    send_half(t, FLAG_B | u, 3, 0);
    skip_to(t, u, 2, 0);
    send_half(t, FLAG_E | u, 4, 0);
    expect_message(t->a, 1, 200);
}

SCENARIO(an_out_of_date_forward_tsn_spares_a_later_message_of_the_same_number)
{
    in_each_kind(t, late_copy_after_a_reset);
}

/* ---- Numbers that are far apart (RFC 9260 section 6.1) ---- */

enum { LAST_SSN = 65534 }; /* of a window that begins at 0 */

SCENARIO(a_message_a_whole_window_ahead_waits_its_turn)
{
    streams_script_up(t, false);
    t->net->record = false;
    t->a->quiet = true;
    peer_message(t, LAST_SSN, 1, LAST_SSN, 1);
    for (uint32_t n = 0; n < LAST_SSN; n++)
        peer_message(t, n, 1, n, 1);
    assert_int_equal(counters_of(t->a).messages_received, LAST_SSN + 1);
}

SCENARIO(a_skip_does_not_release_a_message_that_is_far_ahead)
{
    streams_script_up(t, false);
    peer_message(t, 40000, 1, 40000, 10);
    skip_to(t, 0, 0, 0);
    expect_no_event(t->a, PLAIT_EVENT_MESSAGE);
    skip_to(t, 0, 39999, 39999);
    expect_message(t->a, 1, 10);
}

SCENARIO(a_whole_window_of_messages_can_be_skipped_at_once)
{
    streams_script_up(t, false);
    skip_to(t, 0, LAST_SSN, LAST_SSN);
    peer_message(t, LAST_SSN + 1, 1, LAST_SSN + 1, 10);
    expect_message(t->a, 1, 10);
}

SCENARIO(a_repeated_entry_is_old_however_far_the_tsn_jumps)
{
    streams_script_up(t, false);
    skip_to(t, 0, 0, 0);
    peer_message(t, 1, 1, 1, 10);
    skip_to(t, 0, 100000, 0);
    peer_message(t, 100001, 1, 2, 20);
    expect_message(t->a, 1, 10);
    expect_message(t->a, 1, 20);
}

/* Skips on another stream stand for the billions of messages in between. */
SCENARIO(an_unordered_skip_is_forgotten_before_its_number_comes_round)
{
    streams_script_up(t, true);
    skip_to(t, FLAG_U, 0, 5);
    for (uint32_t step = 1; step <= 8; step++)
        peer_forward(t, (forward){.tsn = step << 29, .count = 1, .entries = {{2, step, false}}});
    send_halves(t, FLAG_U, 1, 4);
    expect_message(t->a, 1, 200);
}
