/* RFC 9260 section 11, and the contracts of plait.h that the other files do not reach. */
#include "steps.h"

SCENARIO(an_endpoint_needs_no_configuration)
{
    plait_endpoint *endpoint;
    (void)t;
    assert_ok(plait_endpoint_new(NULL, &endpoint));
    assert_true(plait_endpoint_port(endpoint) >= 49152);
    assert_true(plait_deadline(endpoint) == PLAIT_NEVER);
    assert_null(plait_next_event(endpoint));
    plait_endpoint_free(endpoint);
    plait_endpoint_free(NULL);
    plait_config half = {.allocate = sim_allocate};
    assert_int_equal(plait_endpoint_new(&half, &endpoint), PLAIT_ERR_ARGUMENT);
}

SCENARIO(the_defaults_are_those_of_section_16)
{
    pair_new(t, A1, B1);
    plait_settings s = settings_of(t->a);
    assert_true(s.rto_initial_ms == 1000 && s.rto_min_ms == 1000 && s.rto_max_ms == 60000);
    assert_true(s.max_burst == 4 && s.cookie_life_ms == 60000 && s.sack_delay_ms == 200);
    assert_true(s.max_retransmits == 10 && s.max_init_retransmits == 8);
    plait_path_settings p = path_settings_of(t->a);
    assert_true(p.max_retransmits == 5 && p.heartbeat_interval_ms == 30000 && p.heartbeats);
}

SCENARIO(settings_out_of_range_are_refused_and_change_nothing)
{
    pair_up(t);
    plait_settings bad[7];
    for (size_t i = 0; i < COUNT(bad); i++) {
        bad[i] = settings_of(t->a);
        bad[i].max_burst = 99;
    }
    bad[0].streams_out = 0;
    bad[1].max_streams_in = 0;
    bad[2].rto_min_ms = bad[2].rto_max_ms + 1;
    bad[3].receive_buffer = 1499;
    bad[4].max_addresses = 65;
    bad[5].congestion = (plait_congestion)9;
    bad[6].rto_initial_ms = 0;
    for (size_t i = 0; i < COUNT(bad); i++)
        assert_int_equal(plait_set_settings(t->a->endpoint, t->a->assoc, &bad[i]),
                         PLAIT_ERR_ARGUMENT);
    assert_int_equal(settings_of(t->a).max_burst, 4);

    plait_path_settings bad_paths[2] = {path_settings_of(t->a), path_settings_of(t->a)};
    bad_paths[0].mtu = 511;
    bad_paths[1].dscp = 64;
    for (size_t i = 0; i < COUNT(bad_paths); i++)
        assert_int_equal(plait_set_path_settings(t->a->endpoint, t->a->assoc, NULL, &bad_paths[i]),
                         PLAIT_ERR_ARGUMENT);
}

SCENARIO(an_association_keeps_its_own_settings)
{
    pair_new(t, A1, B1);
    SET(t->a, rto_max_ms, 5000);
    pair_connect(t);
    plait_assoc assoc = t->a->assoc;
    SET(t->a, max_retransmits, 3);
    t->a->assoc = PLAIT_ENDPOINT;
    assert_int_equal(settings_of(t->a).max_retransmits, 10);
    SET(t->a, rto_max_ms, 7000);
    t->a->assoc = assoc;
    assert_int_equal(settings_of(t->a).rto_max_ms, 5000);
}

SCENARIO(the_flow_label_reaches_the_packets)
{
    script_new(t, A6, B6);
    SET_PATHS(t->a, flow_label, 0x12345);
    peer_connect(t->peer);
    queue_full(t, 1);
    assert_int_equal(expect_data(t, 0).packet->flow_label, 0x12345);
}

SCENARIO(connect_checks_its_addresses)
{
    plait_assoc assoc;
    pair_up(t);
    plait_address group = sim_address("224.0.0.1", 9);
    plait_address mixed[] = {sim_address(B2, 9), sim_address(B3, 10)};
    plait_address no_port = sim_address(B2, 0);
    assert_int_equal(plait_connect(t->a->endpoint, t->b->addresses, 1, &assoc), PLAIT_ERR_EXISTS);
    assert_int_equal(plait_connect(t->a->endpoint, &group, 1, &assoc), PLAIT_ERR_ADDRESS);
    assert_int_equal(plait_connect(t->a->endpoint, mixed, 0, &assoc), PLAIT_ERR_ARGUMENT);
    assert_int_not_equal(plait_connect(t->a->endpoint, mixed, 2, &assoc), PLAIT_OK);
    assert_int_not_equal(plait_connect(t->a->endpoint, &no_port, 1, &assoc), PLAIT_OK);
    assert_int_equal(endpoint_of(t->a).associations, 1);
}

SCENARIO(associations_can_be_listed_found_and_given_a_context)
{
    plait_assoc found[2];
    pair_up(t);
    assert_int_equal(plait_list_assocs(t->b->endpoint, NULL, 0), 1);
    assert_int_equal(plait_list_assocs(t->b->endpoint, found, 2), 1);
    assert_ok(plait_find_assoc(t->b->endpoint, &t->a->addresses[0], &found[1]));
    assert_true(found[0] == t->b->assoc && found[1] == t->b->assoc);
    assert_int_equal(plait_find_assoc(t->b->endpoint, &t->b->addresses[0], found),
                     PLAIT_ERR_ADDRESS);
    assert_ok(plait_set_context(t->b->endpoint, t->b->assoc, t));
    send_message(t->a, 0, 1);
    assert_ptr_equal(expect_event(t->b, PLAIT_EVENT_MESSAGE)->context, t);
}

SCENARIO(a_handle_is_closed_and_then_stale_for_good)
{
    plait_status status = {0};
    pair_up(t);
    plait_assoc old = t->a->assoc;
    assert_ok(plait_abort(t->a->endpoint, old, NULL, 0));
    assert_int_equal(try_send(t->a, (plait_send_options){0}, 1), PLAIT_ERR_CLOSED);
    assert_state(t->a, PLAIT_STATE_CLOSED);
    expect_closed(t->b, PLAIT_ERR_PEER_ABORT);
    pair_connect(t);
    assert_int_equal(plait_get_status(t->a->endpoint, old, &status), PLAIT_ERR_STALE);
    assert_int_equal(plait_send(t->a->endpoint, old, NULL, "x", 1), PLAIT_ERR_STALE);
    assert_int_equal(plait_shutdown(t->a->endpoint, 0xDEADBEEFCAFE), PLAIT_ERR_STALE);
}

/* ---- Sending ---- */

SCENARIO(a_message_keeps_its_stream_ppid_and_order_flag)
{
    pair_up(t);
    plait_send_options options = {
        .stream = 1023, .ppid = 0x01020304, .flags = PLAIT_SEND_UNORDERED};
    assert_ok(try_send(t->a, options, 5000));
    const plait_message *message = expect_message(t->b, 1023, 5000);
    assert_true(message->ppid == 0x01020304 && message->unordered);
    assert_int_equal(try_send(t->a, options, 0), PLAIT_ERR_ARGUMENT);
    assert_int_equal(try_send(t->a, options, (32 << 20) + 1), PLAIT_ERR_TOO_LARGE);
}

SCENARIO(a_full_send_buffer_says_when_there_is_room_and_when_it_is_dry)
{
    size_t queued = 0;
    pair_up(t);
    while (try_send(t->a, (plait_send_options){0}, 1000) == PLAIT_OK)
        assert_true(++queued <= 263);
    assert_int_equal(try_send(t->a, (plait_send_options){0}, 1000), PLAIT_ERR_AGAIN);
    assert_int_equal(status_of(t->a).buffered, queued * 1000);
    expect_no_event(t->a, PLAIT_EVENT_WRITABLE);
    expect_event(t->a, PLAIT_EVENT_WRITABLE);
    send_message(t->a, 0, 1000);
    expect_event(t->a, PLAIT_EVENT_DRY);
    assert_int_equal(sim_count_events(t->b, PLAIT_EVENT_MESSAGE), queued + 1);
    assert_int_equal(sim_count_events(t->a, PLAIT_EVENT_WRITABLE), 1);
}

SCENARIO(a_message_above_the_present_send_buffer_is_taken_whole)
{
    pair_up(t);
    SET(t->b, partial_delivery_point, 1 << 20);
    send_message(t->a, 0, 1 << 20);
    expect_event(t->a, PLAIT_EVENT_DRY);
    assert_int_equal(counters_of(t->b).bytes_received, 1 << 20);
}

SCENARIO(a_stream_reports_its_low_water_mark)
{
    plait_stream_status stream = {0};
    script_up(t);
    assert_ok(plait_set_stream_low_water(t->a->endpoint, t->a->assoc, 2, 100));
    for (int i = 0; i < 3; i++)
        send_message(t->a, 2, 100);
    ack_through(t, 0);
    expect_no_event(t->a, PLAIT_EVENT_STREAM_LOW);
    assert_ok(plait_get_stream_status(t->a->endpoint, t->a->assoc, 2, &stream));
    assert_int_equal(stream.buffered, 200);
    ack_through(t, 1);
    assert_int_equal(expect_event(t->a, PLAIT_EVENT_STREAM_LOW)->as.stream, 2);
    ack_through(t, 2);
    expect_no_event(t->a, PLAIT_EVENT_STREAM_LOW);
}

static plait_error send_piece(scenario *t, plait_send_options options, size_t offset, size_t size)
{
    uint8_t piece[3000];
    sim_pattern(piece, size, 0, offset);
    return plait_send(t->a->endpoint, t->a->assoc, &options, piece, size);
}

SCENARIO(a_message_in_pieces_ends_with_its_last_piece_even_an_empty_one)
{
    plait_send_options more = {.flags = PLAIT_SEND_MORE};
    pair_up(t);
    assert_ok(send_piece(t, more, 0, 3000));
    sim_run(t->net, SECONDS(1));
    assert_ok(send_piece(t, more, 3000, 7));
    assert_int_equal(plait_shutdown(t->a->endpoint, t->a->assoc), PLAIT_ERR_STATE);
    send_message(t->a, 1, 50);
    sim_run(t->net, SECONDS(1));
    assert_ok(send_piece(t, (plait_send_options){0}, 0, 0));
    expect_message(t->b, 0, 3007);
    expect_message(t->b, 1, 50);
}

SCENARIO(a_message_of_stated_length_ends_by_itself)
{
    plait_send_options sized = {.flags = PLAIT_SEND_MORE, .total_size = 2500};
    pair_up(t);
    assert_ok(send_piece(t, sized, 0, 2000));
    assert_int_equal(send_piece(t, sized, 2000, 501), PLAIT_ERR_TOO_LARGE);
    assert_ok(send_piece(t, sized, 2000, 500));
    expect_message(t->b, 0, 2500);
}

SCENARIO(without_partial_reliability_a_lifetime_drops_only_what_has_not_left)
{
    plait_send_options brief = {.policy = PLAIT_POLICY_LIFETIME, .limit = 100, .tag = 42};
    script_up(t);
    for (int i = 0; i < 4; i++)
        assert_ok(try_send(t->a, brief, FULL));
    assert_int_equal(peer_drain(t->peer, DATA), 3);
    assert_int_equal(data_of(expect_after(t, DATA, RTO)).tsn, tsn_a(t, 0));
    ack_through(t, 2);
    const plait_event *failed = expect_event(t->a, PLAIT_EVENT_SEND_FAILED);
    assert_int_equal(failed->error, PLAIT_ERR_ABANDONED);
    assert_true(failed->as.message.tag == 42 && !failed->as.message.was_sent);
    peer_drain(t->peer, DATA);
    send_message(t->a, 0, 10);
    assert_int_equal(data_of(expect_data(t, 3)).sequence, 3);
}

SCENARIO(unacknowledged_and_unsent_messages_come_back_after_a_failure)
{
    script_up(t);
    for (uint32_t i = 0; i < 10; i++)
        assert_ok(try_send(t->a, (plait_send_options){.stream = 1, .ppid = i, .tag = i}, FULL));
    ack_through(t, 0);
    size_t sent = count_sent(t->a, DATA);
    peer_chunk(t->peer, ABORT, 0, NULL, 0);
    for (uint32_t i = 1; i < 10; i++) {
        const plait_event *failed = expect_event(t->a, PLAIT_EVENT_SEND_FAILED);
        const plait_message *message = &failed->as.message;
        assert_int_equal(failed->error, PLAIT_ERR_PEER_ABORT);
        assert_true(message->tag == i && message->ppid == i && message->stream == 1);
        assert_int_equal(message->was_sent, i < sent);
        assert_true(message->size == FULL && sim_is_pattern(message->data, FULL, i, 0));
    }
    assert_int_equal(t->a->log[t->a->log_size - 1]->event.type, PLAIT_EVENT_CLOSED);
}

SCENARIO(returning_failed_messages_can_be_turned_off)
{
    script_up(t);
    SET(t->a, return_failed, false);
    queue_full(t, 10);
    expect_closed(t->a, PLAIT_ERR_TIMEOUT);
    assert_int_equal(sim_count_events(t->a, PLAIT_EVENT_SEND_FAILED), 0);
}

/* ---- Receiving ---- */

SCENARIO(messages_stay_readable_after_the_close)
{
    pair_up(t);
    assert_ok(plait_pause(t->b->endpoint, t->b->assoc));
    send_message(t->a, 0, 5000);
    expect_idle(t->a);
    assert_ok(plait_abort(t->a->endpoint, t->a->assoc, NULL, 0));
    sim_run(t->net, SECONDS(100));
    expect_no_event(t->b, PLAIT_EVENT_CLOSED);
    assert_ok(plait_resume(t->b->endpoint, t->b->assoc));
    expect_message(t->b, 0, 5000);
    expect_closed(t->b, PLAIT_ERR_PEER_ABORT);
}

SCENARIO(a_message_can_be_put_back)
{
    script_up(t);
    t->a->deaf = true;
    send_nth(t, 0, 10);
    send_nth(t, 1, 20);
    assert_int_equal(plait_next_event(t->a->endpoint)->as.message.size, 10);
    assert_ok(plait_put_back(t->a->endpoint));
    assert_null(plait_next_event(t->a->endpoint));
    assert_int_equal(plait_put_back(t->a->endpoint), PLAIT_ERR_STATE);
    t->a->deaf = false;
    assert_ok(plait_resume(t->a->endpoint, t->a->assoc));
    expect_message(t->a, 0, 10);
    expect_message(t->a, 0, 20);
}

SCENARIO(a_lent_message_outlives_other_calls)
{
    script_up(t);
    t->a->deaf = true;
    send_nth(t, 0, 1000);
    const plait_message *lent = &plait_next_event(t->a->endpoint)->as.message;
    for (int n = 1; n < 200; n++)
        send_fragment(t, n, FLAG_WHOLE, (uint16_t)n, 5, 1000);
    assert_ok(plait_abort(t->a->endpoint, t->a->assoc, NULL, 0));
    sim_run(t->net, MS(10));
    assert_true(lent->size == 1000 && sim_is_pattern(lent->data, 1000, 0, 0));
}

SCENARIO(a_paused_association_does_not_hold_up_another)
{
    pair_up(t);
    sim_flow *stuck = sim_add_flow(t->a, t->b, 0, 10000, UINT64_MAX);
    assert_ok(plait_pause(t->b->endpoint, t->b->assoc));
    sim_host *other = sim_add_host(t->net, A2, PORT_A, NULL);
    assert_ok(sim_connect(other, t->b));
    assert_true(sim_finish_flow(sim_add_flow(other, t->b, 1, 10000, 200), SECONDS(10)));
    assert_int_equal(stuck->received, 0);
}

SCENARIO(a_run_of_packets_is_taken_in_one_call)
{
    uint8_t run[3 * 128];
    size_t size = 0;
    script_up(t);
    for (int n = 0; n < 3; n++) {
        pkt *p = peer_begin(t->peer);
        pkt_data(p, (data_fields){.flags = FLAG_WHOLE,
                                  .tsn = tsn_b(t, n),
                                  .sequence = (uint32_t)n,
                                  .size = n < 2 ? 100 : 4});
        pkt_finish(p);
        memcpy(run + size, p->data, p->size);
        size += p->size;
    }
    plait_packet input = {.data = run, .size = size, .segment_size = 128, .source = t->peer->from};
    assert_ok(plait_input(t->a->endpoint, t->net->now, &input));
    expect_message(t->a, 0, 100);
    expect_message(t->a, 0, 100);
    expect_message(t->a, 0, 4);
}

/* ---- Status ---- */

SCENARIO(status_tells_what_is_queued_in_flight_and_unread)
{
    script_up(t);
    assert_ok(plait_pause(t->a->endpoint, t->a->assoc));
    send_nth(t, 0, 500);
    queue_full(t, 5);
    sim_settle(t->net);
    plait_status status = status_of(t->a);
    assert_address(status.primary, B1);
    assert_int_equal(status.primary.port, PORT_B);
    assert_int_equal(status.next_tsn, tsn_a(t, 3));
    assert_int_equal(status.cumulative_tsn, tsn_b(t, 0));
    assert_int_equal(status.unacked_chunks, 3);
    assert_int_equal(status.buffered, 5 * FULL);
    assert_int_equal(status.unsent, 2 * FULL);
    assert_int_equal(status.in_flight, 3 * PMDCS);
    assert_int_equal(status.unread, 500);
    assert_true(status.receive_window <= status.receive_buffer - 500);
    assert_int_equal(endpoint_of(t->a).memory, t->a->memory.bytes);
}

SCENARIO(counters_agree_with_the_wire)
{
    pair_up(t);
    lose_next(t->a, DATA, 2);
    assert_true(sim_finish_flow(sim_add_flow(t->a, t->b, 0, 3000, 100), SECONDS(60)));
    expect_idle(t->a);
    plait_counters a = counters_of(t->a);
    plait_counters b = counters_of(t->b);
    assert_true(a.messages_sent == 100 && a.messages_acked == 100 && b.messages_received == 100);
    assert_true(a.bytes_sent == 300000 && a.bytes_acked == 300000 && b.bytes_received == 300000);
    assert_int_equal(a.data_chunks_sent, b.data_chunks_received);
    assert_int_equal(a.data_chunks_sent + a.retransmitted_chunks, count_sent(t->a, DATA));
    assert_int_equal(b.sacks_sent, count_sent(t->b, SACK));
    assert_int_equal(a.sacks_received, b.sacks_sent);
    assert_true(a.gap_sacks_received > 0 && b.out_of_order_chunks > 0);
    assert_int_equal(a.packets_sent, t->a->uplink->packets + 2);
    assert_int_equal(path_of(t->a, NULL).packets_sent, a.packets_sent);
    assert_true(path_of(t->a, NULL).lost_chunks >= 2);
    assert_in_range(path_of(t->a, NULL).min_rtt, MS(20), MS(21));
}

SCENARIO(every_error_and_cause_has_its_own_words)
{
    (void)t;
    for (plait_error i = PLAIT_OK; i <= PLAIT_ERR_SYSTEM; i++)
        for (plait_error j = i + 1; j <= PLAIT_ERR_SYSTEM + 1; j++)
            assert_string_not_equal(plait_strerror(i), plait_strerror(j));
    for (unsigned cause = 1; cause <= CAUSE_PROTOCOL_VIOLATION; cause++)
        assert_string_not_equal(plait_cause_name((uint16_t)cause), plait_cause_name(9999));
}
