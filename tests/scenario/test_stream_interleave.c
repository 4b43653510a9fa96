/* I-DATA (RFC 8260 section 2), and messages that are sent or received in pieces. */
#include "streams.h"

enum { MIB = 1 << 20 };

static plait_error send_piece(sim_host *host, plait_send_options options, uint64_t offset,
                              size_t size)
{
    static uint8_t bytes[MIB];
    sim_pattern(bytes, size, options.ppid, offset);
    return plait_send(host->endpoint, host->assoc, &options, bytes, size);
}

static void send_more(sim_host *host, uint16_t stream, uint64_t offset, size_t size)
{
    plait_send_options options = {.stream = stream, .flags = PLAIT_SEND_MORE};
    assert_ok(send_piece(host, options, offset, size));
}

/* ---- I-DATA ---- */

/* Section 2.2.1 */
SCENARIO(interleaving_needs_both_sides_and_is_off_by_default)
{
    for (unsigned sides = 0; sides < 4; sides++) {
        scenario_reset(t, 1);
        pair_new(t, A1, B1);
        if (sides & 1)
            SET(t->a, extensions, changed_.extensions | PLAIT_EXT_INTERLEAVING);
        if (sides & 2)
            SET(t->b, extensions, changed_.extensions | PLAIT_EXT_INTERLEAVING);
        pair_connect(t);
        send_message(t->a, 0, 10);
        expect_message(t->b, 0, 10);
        assert_int_equal(count_sent(t->a, I_DATA), sides == 3);
        assert_int_equal(count_sent(t->a, DATA), sides != 3);
    }
}

static void offer_no_i_forward_tsn(peer *self, pkt *p)
{
    (void)self;
    pkt_param(p, PARAM_FORWARD_TSN, "", 0);
    pkt_param(p, PARAM_EXTENSIONS, (const uint8_t[]){FORWARD_TSN, I_DATA}, 2);
}

/* Section 2.3.1 */
SCENARIO(interleaving_without_i_forward_tsn_leaves_no_partial_reliability)
{
    streams_script_new(t, true);
    t->peer->add_params = offer_no_i_forward_tsn;
    peer_connect(t->peer);
    assert_int_equal(status_of(t->a).extensions, PLAIT_EXT_INTERLEAVING);
}

/* Sections 2.2.3 and 2.3.1 */
SCENARIO(a_chunk_of_the_other_kind_aborts)
{
    for (unsigned variant = 0; variant < 4; variant++) {
        bool interleaving = variant & 1;
        scenario_reset(t, 1);
        streams_script_up(t, interleaving);
        if (variant & 2) {
            peer_chunk_u32(t->peer, interleaving ? FORWARD_TSN : I_FORWARD_TSN, peer_nth(t, 0));
        } else {
            data_fields data = {.flags = FLAG_WHOLE, .tsn = peer_nth(t, 0), .size = 8};
            (interleaving ? pkt_data : pkt_idata)(peer_begin(t->peer), data);
            peer_send(t->peer);
        }
        peer_expect_cause(t->peer, ABORT, CAUSE_PROTOCOL_VIOLATION);
        expect_closed(t->a, PLAIT_ERR_PROTOCOL);
    }
}

/* Section 2.1 */
SCENARIO(ordered_and_unordered_messages_are_numbered_apart)
{
    streams_script_up(t, true);
    SET(t->a, max_fragment, 100);
    for (uint32_t n = 0; n < 4; n++) {
        uint16_t flags = n % 2 ? PLAIT_SEND_UNORDERED : 0;
        assert_ok(
            try_send(t->a, (plait_send_options){.stream = 1, .flags = flags, .ppid = 77}, 300));
    }
    for (uint32_t n = 0; n < 12; n++) {
        data_fields data = expect_sent(t, 1, n / 6);
        uint32_t fsn = n % 3;
        assert_int_equal(data.flags & ~FLAG_I,
                         (fsn == 0 ? FLAG_B : 0) | (fsn == 2 ? FLAG_E : 0) | (n / 3 % 2 * FLAG_U));
        assert_int_equal(fsn ? data.fsn : data.ppid, fsn ? fsn : 77);
    }
}

/* Section 2.2.3: three messages with one MID, whose TSNs and arrivals follow no order at all. */
SCENARIO(reassembly_assumes_nothing_about_tsns)
{
    enum { CHUNKS = 12 };
    for (uint64_t seed = 0; seed < 100; seed++) {
        scenario_reset(t, seed);
        streams_script_up(t, true);
        uint32_t orders[2][CHUNKS] = {{0}};
        for (uint32_t i = 0; i < 2 * CHUNKS; i++) {
            uint32_t *order = orders[i / CHUNKS];
            uint32_t other = sim_random_below(t->net, i % CHUNKS + 1);
            order[i % CHUNKS] = order[other];
            order[other] = i % CHUNKS;
        }
        for (uint32_t i = 0; i < CHUNKS; i++) {
            uint32_t message = orders[0][i] / 4;
            uint32_t fsn = orders[0][i] % 4;
            int flags = (fsn == 0 ? FLAG_B : 0) | (fsn == 3 ? FLAG_E : 0) | (message == 2) * FLAG_U;
            peer_fragment(t, (data_fields){.flags = (uint8_t)flags,
                                           .tsn = orders[1][i],
                                           .stream = message != 0,
                                           .ppid = message,
                                           .fsn = fsn,
                                           .size = 100});
        }
        unsigned seen = 0;
        for (int i = 0; i < 3; i++) {
            const plait_message *m = &expect_event(t->a, PLAIT_EVENT_MESSAGE)->as.message;
            assert_true(m->last && m->size == 400 && sim_is_pattern(m->data, 400, m->ppid, 0));
            seen |= 1U << m->ppid;
        }
        assert_int_equal(seen, 7);
    }
}

SCENARIO(sequence_numbers_pass_65535)
{
    for (int interleaving = 0; interleaving < 2; interleaving++) {
        scenario_reset(t, 1);
        streams_pair_up(t, interleaving);
        t->net->record = false;
        pair_links(t, (sim_link_config){.delay = MS(10), .loss = 0.01});
        assert_true(sim_finish_flow(sim_add_flow(t->a, t->b, 1, 1, 70000), SECONDS(600)));
    }
}

static void note_urgent(sim_host *host, const plait_event *event)
{
    plait_time *arrivals = host->context;
    if (event->type == PLAIT_EVENT_MESSAGE && event->as.message.last)
        arrivals[event->as.message.stream] = host->net->now;
}

SCENARIO(an_urgent_message_passes_16_mib_within_two_round_trips)
{
    static const plait_time lags[] = {0, MS(100), MS(600)};
    for (size_t variant = 0; variant <= COUNT(lags); variant++) {
        bool interleaving = variant < COUNT(lags);
        scenario_reset(t, 1);
        streams_pair_up(t, interleaving);
        t->net->record = false;
        pair_links(t, (sim_link_config){.rate = MBIT(100), .queue = 125000, .delay = MS(10)});
        plait_time arrivals[2] = {0};
        t->b->quiet = true;
        t->b->on_event = note_urgent;
        t->b->context = arrivals;
        SET(t->a, scheduler, PLAIT_SCHEDULER_PRIORITY);
        assert_ok(plait_set_stream_value(t->a->endpoint, t->a->assoc, 1, 10));
        send_message(t->a, 1, 16 * MIB);
        sim_run(t->net, interleaving ? lags[variant] : 0);

        plait_time start = t->net->now;
        plait_error error;
        while ((error = try_send(t->a, (plait_send_options){0}, 100)) == PLAIT_ERR_AGAIN)
            assert_true(!interleaving && sim_step(t->net, start + SECONDS(60)));
        assert_ok(error);
        expect_idle(t->a);
        assert_int_equal(arrivals[0] < arrivals[1], interleaving);
        assert_int_equal(arrivals[0] - start <= 2 * MS(20), interleaving);
    }
}

/* ---- Pieces ---- */

SCENARIO(pieces_make_one_message_however_it_ends)
{
    for (int interleaving = 0; interleaving < 2; interleaving++) {
        scenario_reset(t, 1);
        streams_pair_up(t, interleaving);
        for (size_t last = 0; last <= 3000; last += 1500) {
            send_more(t->a, 1, 0, 5000);
            sim_run(t->net, SECONDS(1));
            send_more(t->a, 1, 5000, 1);
            sim_run(t->net, SECONDS(1));
            assert_int_equal(plait_shutdown(t->a->endpoint, t->a->assoc), PLAIT_ERR_STATE);
            assert_ok(send_piece(t->a, (plait_send_options){.stream = 1}, 5001, last));
            expect_message(t->b, 1, 5001 + last);
        }
        plait_send_options stated = {.stream = 1, .total_size = 300};
        assert_ok(send_piece(t->a, stated, 0, 200));
        assert_int_equal(send_piece(t->a, stated, 200, 101), PLAIT_ERR_TOO_LARGE);
        assert_ok(send_piece(t->a, stated, 200, 100));
        expect_message(t->b, 1, 300);
        expect_idle(t->a);
    }
}

SCENARIO(an_open_message_holds_up_others_only_without_interleaving)
{
    for (int interleaving = 0; interleaving < 2; interleaving++) {
        scenario_reset(t, 1);
        streams_pair_up(t, interleaving);
        send_more(t->a, 1, 0, 5000);
        sim_run(t->net, SECONDS(1));
        send_message(t->a, 2, 10);
        sim_run(t->net, SECONDS(1));
        assert_int_equal(sim_count_events(t->b, PLAIT_EVENT_MESSAGE), interleaving);
        assert_ok(send_piece(t->a, (plait_send_options){.stream = 1}, 5000, 1));
        expect_idle(t->a);
        assert_int_equal(sim_count_events(t->b, PLAIT_EVENT_MESSAGE), 2);
    }
}

/* The others fill the send buffer while they wait; the open message must still be able to end. */
SCENARIO(an_open_message_can_end_although_others_fill_the_buffer)
{
    streams_pair_up(t, false);
    send_more(t->a, 1, 0, 5000);
    sim_run(t->net, SECONDS(1));
    while (try_send(t->a, (plait_send_options){.stream = 2}, 1000) == PLAIT_OK)
        continue;
    assert_ok(send_piece(t->a, (plait_send_options){.stream = 1}, 5000, 5000));
    expect_message(t->b, 1, 10000);
}

typedef struct progress {
    uint64_t bytes[4];
    unsigned finished, switches;
    int open_stream;
} progress;

static void check_piece(sim_host *host, const plait_event *event)
{
    progress *p = host->context;
    const plait_message *m = &event->as.message;
    if (event->type != PLAIT_EVENT_MESSAGE)
        return;
    assert_int_equal(m->offset, p->bytes[m->stream]);
    assert_true(sim_is_pattern(m->data, m->size, m->ppid, m->offset));
    p->bytes[m->stream] += m->size;
    p->finished += m->last;
    p->switches += p->open_stream >= 0 && p->open_stream != m->stream;
    p->open_stream = m->last ? -1 : m->stream;
}

/* Together they overfill the window before any one of them reaches the partial delivery point. */
SCENARIO(several_messages_larger_than_the_buffers_cross_a_lossy_link)
{
    enum { SIZE = 400000, PIECE = 10000, BUFFER = 32768 };
    for (int interleaving = 0; interleaving < 2; interleaving++) {
        scenario_reset(t, 1);
        streams_pair_new(t, A1, B1, interleaving);
        SET(t->b, receive_buffer, BUFFER);
        SET(t->b, receive_buffer_max, BUFFER);
        SET(t->a, send_buffer, 2 * BUFFER);
        SET(t->a, send_buffer_max, 2 * BUFFER);
        SET(t->a, scheduler, PLAIT_SCHEDULER_ROUND_ROBIN);
        pair_connect(t);
        pair_links(t, (sim_link_config){.delay = MS(10), .loss = 0.03});
        progress got = {.open_stream = -1};
        t->b->quiet = true;
        t->b->on_event = check_piece;
        t->b->context = &got;
        uint64_t sent[4] = {0};
        for (plait_time limit = t->net->now + SECONDS(600); got.finished < 4;) {
            for (uint16_t s = 0; s < 4; s++) {
                plait_send_options options = {.stream = s, .ppid = s, .total_size = SIZE};
                options.flags = s == 3 ? PLAIT_SEND_UNORDERED : 0;
                if (sent[s] < SIZE && send_piece(t->a, options, sent[s], PIECE) == PLAIT_OK)
                    sent[s] += PIECE;
            }
            assert_true(sim_step(t->net, limit));
        }
        assert_true(got.bytes[0] == SIZE && got.bytes[3] == SIZE);
        assert_int_equal(got.switches > 0, interleaving);
        assert_in_range(t->b->memory.peak_bytes, 0, 12 * BUFFER);
    }
}

SCENARIO(a_cancelled_message_is_skipped_by_the_peer)
{
    for (int interleaving = 0; interleaving < 2; interleaving++) {
        scenario_reset(t, 1);
        streams_pair_up(t, interleaving);
        SET(t->b, partial_delivery_point, 2000);
        assert_int_equal(plait_cancel_message(t->a->endpoint, t->a->assoc, 1), PLAIT_ERR_STATE);
        send_more(t->a, 1, 0, 10);
        assert_ok(plait_cancel_message(t->a->endpoint, t->a->assoc, 1));
        send_more(t->a, 1, 0, 10000);
        sim_run(t->net, SECONDS(1));
        assert_ok(plait_cancel_message(t->a->endpoint, t->a->assoc, 1));
        assert_int_equal(expect_event(t->b, PLAIT_EVENT_PARTIAL_ABORTED)->as.message.stream, 1);
        sim_clear_log(t->b);
        send_message(t->a, 1, 20);
        expect_message(t->b, 1, 20);
        expect_idle(t->a);
    }
}

SCENARIO(without_partial_reliability_only_an_unsent_message_can_be_cancelled)
{
    streams_pair_new(t, A1, B1, false);
    SET(t->b, extensions, 0);
    pair_connect(t);
    send_more(t->a, 1, 0, 10000);
    assert_ok(plait_cancel_message(t->a->endpoint, t->a->assoc, 1));
    send_more(t->a, 1, 0, 10000);
    sim_run(t->net, SECONDS(1));
    assert_int_equal(plait_cancel_message(t->a->endpoint, t->a->assoc, 1), PLAIT_ERR_NOT_SUPPORTED);
    assert_ok(send_piece(t->a, (plait_send_options){.stream = 1}, 10000, 0));
    expect_message(t->b, 1, 10000);
}

/* The sender cannot know in time, so its next piece must not start a message of their own. */
SCENARIO(the_next_piece_of_an_expired_message_is_refused)
{
    for (int interleaving = 0; interleaving < 2; interleaving++) {
        scenario_reset(t, 1);
        streams_pair_up(t, interleaving);
        plait_send_options options = {
            .stream = 1, .flags = PLAIT_SEND_MORE, .policy = PLAIT_POLICY_LIFETIME, .limit = 50};
        t->a->uplink->config.down = true;
        assert_ok(send_piece(t->a, options, 0, 5000));
        sim_run(t->net, SECONDS(2));
        t->a->uplink->config.down = false;
        expect_event(t->a, PLAIT_EVENT_SEND_FAILED);
        assert_int_equal(send_piece(t->a, options, 5000, 5000), PLAIT_ERR_ABANDONED);
        send_message(t->a, 1, 20);
        expect_message(t->b, 1, 20);
        expect_idle(t->a);
    }
}

/* Field report */
SCENARIO(a_message_abandoned_when_half_sent_is_skipped_whole)
{
    for (unsigned variant = 0; variant < 4; variant++) {
        scenario_reset(t, 1);
        streams_pair_up(t, variant & 1);
        plait_send_options options = {.stream = 1, .policy = PLAIT_POLICY_RETRANSMITS};
        options.flags = variant & 2 ? PLAIT_SEND_UNORDERED : 0;
        assert_ok(try_send(t->a, options, 100000));
        send_message(t->a, 1, 3000);
        sim_run(t->net, MS(5));
        lose_next(t->a, variant & 1 ? I_DATA : DATA, 1);
        expect_message(t->b, 1, 3000);
        expect_idle(t->a);
        assert_in_range(counters_of(t->a).bytes_sent, 6000, 90000);
        assert_int_equal(counters_of(t->a).abandoned_sent[PLAIT_POLICY_RETRANSMITS], 1);
        assert_int_equal(status_of(t->b).unread, 0);
    }
}
