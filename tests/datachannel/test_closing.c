/* Closing by stream reset, and using an id again (RFC 8831 sections 6.2 and 6.7). */
#include "link.h"

enum { RESPONSE = 16 };

/* Field report: without our reset, a browser stays "closing". */
TEST(when_the_peer_closes_a_channel_our_direction_is_reset_too)
{
    w->server.raw = true;
    wire_connect(w);
    raw_open(&w->server, 1);
    raw_reset(&w->server, 1);
    expect_cause(&w->client, PLAIT_DC_EVENT_CLOSING, 1, PLAIT_DC_CAUSE_CLOSED_BY_PEER);
    assert_int_equal(plait_dc_send(w->client.dc, 1, PLAIT_DC_TEXT, "x", 1), PLAIT_ERR_CLOSED);
    raw_expect_reset(&w->server, 1);
    expect_cause(&w->client, PLAIT_DC_EVENT_CLOSED, 1, PLAIT_DC_CAUSE_CLOSED_BY_PEER);
}

TEST(a_reset_is_answered_even_if_the_channel_never_opened)
{
    w->server.raw = true;
    wire_connect(w);
    raw_reset(&w->server, 9);
    expect_cause(&w->client, PLAIT_DC_EVENT_CLOSING, 9, PLAIT_DC_CAUSE_NOT_OPEN);
    raw_expect_reset(&w->server, 9);
    expect_on(&w->client, PLAIT_DC_EVENT_CLOSED, 9);
}

TEST(a_reset_of_all_streams_closes_every_channel)
{
    w->server.raw = true;
    wire_connect(w);
    raw_open(&w->server, 1);
    raw_open(&w->server, 999);
    assert_ok(plait_reset_streams(w->server.core, w->server.assoc, PLAIT_RESET_OUTGOING, NULL, 0));
    expect_on(&w->client, PLAIT_DC_EVENT_CLOSING, 1);
    expect_on(&w->client, PLAIT_DC_EVENT_CLOSING, 999);
    uint16_t first = expect(&w->client, PLAIT_DC_EVENT_CLOSED)->channel;
    assert_int_equal(first + expect(&w->client, PLAIT_DC_EVENT_CLOSED)->channel, 1000);
}

TEST(messages_of_both_sides_arrive_before_the_close)
{
    wire_connect(w);
    uint16_t id = open_channel(&w->client, NULL);
    send_text(&w->client, id, "goodbye");
    assert_ok(plait_dc_close(w->client.dc, id));
    assert_ok(plait_dc_close(w->client.dc, id));
    plait_dc_options again = {.use_id = true, .id = id};
    assert_int_equal(plait_dc_open(w->client.dc, &again, &id), PLAIT_ERR_EXISTS);

    expect_text(&w->server, id, "goodbye");
    send_text(&w->server, id, "farewell");
    expect_cause(&w->server, PLAIT_DC_EVENT_CLOSING, id, PLAIT_DC_CAUSE_CLOSED_BY_PEER);
    expect_text(&w->client, id, "farewell");
    expect_cause(&w->client, PLAIT_DC_EVENT_CLOSED, id, PLAIT_DC_CAUSE_CLOSED_BY_US);
    expect_cause(&w->server, PLAIT_DC_EVENT_CLOSED, id, PLAIT_DC_CAUSE_CLOSED_BY_PEER);
    assert_int_equal(open_channel(&w->client, NULL), id + 2);
    assert_int_equal(open_channel(&w->client, &again), id);
}

TEST(both_sides_close_at_once)
{
    wire_connect(w);
    uint16_t id = open_channel(&w->client, NULL);
    assert_ok(plait_dc_close(w->client.dc, id));
    assert_ok(plait_dc_close(w->server.dc, id));
    expect_cause(&w->client, PLAIT_DC_EVENT_CLOSED, id, PLAIT_DC_CAUSE_CLOSED_BY_US);
    expect_cause(&w->server, PLAIT_DC_EVENT_CLOSED, id, PLAIT_DC_CAUSE_CLOSED_BY_US);
    expect_nothing(&w->client, SECONDS(5));
    expect_nothing(&w->server, SECONDS(5));
}

TEST(a_channel_may_be_closed_before_the_handshake)
{
    uint16_t id;
    assert_ok(end_start(&w->client));
    assert_ok(plait_dc_open(w->client.dc, NULL, &id));
    send_text(&w->client, id, "brief");
    assert_ok(plait_dc_close(w->client.dc, id));
    wire_connect(w);
    expect_on(&w->server, PLAIT_DC_EVENT_ACCEPTED, id);
    expect_text(&w->server, id, "brief");
    expect_on(&w->server, PLAIT_DC_EVENT_CLOSING, id);
    expect_on(&w->client, PLAIT_DC_EVENT_CLOSED, id);
}

TEST(a_reset_in_place_of_the_acknowledgement_is_a_refusal)
{
    w->server.raw = true;
    wire_connect(w);
    uint16_t id;
    assert_ok(plait_dc_open(w->client.dc, NULL, &id));
    raw_expect(&w->server, PLAIT_EVENT_MESSAGE);
    raw_reset(&w->server, id);
    expect_cause(&w->client, PLAIT_DC_EVENT_CLOSING, id, PLAIT_DC_CAUSE_REFUSED);
    expect_cause(&w->client, PLAIT_DC_EVENT_CLOSED, id, PLAIT_DC_CAUSE_REFUSED);
}

static bool lose_responses(end *e, const sim_packet *packet)
{
    (void)e;
    tlv chunk = chunk_find(packet, RE_CONFIG);
    return !chunk.value || param_count(chunk, RESPONSE) == 0;
}

/* The client is done, and opens the id again, while the server's reset still lacks its answer. */
TEST(an_id_can_return_before_the_last_answer_arrives)
{
    for (int negotiated = 0; negotiated < 2; negotiated++) {
        w = wire_new(1);
        wire_connect(w);
        plait_dc_options options = {.use_id = true, .id = open_channel(&w->client, NULL)};
        uint16_t id = options.id;
        w->client.filter = lose_responses;
        assert_ok(plait_dc_close(w->client.dc, id));
        expect_on(&w->server, PLAIT_DC_EVENT_CLOSING, id);
        expect_on(&w->client, PLAIT_DC_EVENT_CLOSED, id);
        wire_run(w, MS(50));

        options.negotiated = negotiated;
        assert_ok(plait_dc_open(w->client.dc, &options, &id));
        send_text(&w->client, id, "new");
        expect_cause(&w->server, PLAIT_DC_EVENT_CLOSED, id, PLAIT_DC_CAUSE_CLOSED_BY_PEER);
        if (negotiated)
            assert_ok(plait_dc_open(w->server.dc, &options, &id));
        expect_on(&w->server, negotiated ? PLAIT_DC_EVENT_OPENED : PLAIT_DC_EVENT_ACCEPTED, id);
        expect_text(&w->server, id, "new");
        send_text(&w->server, id, "reply");
        assert_ok(plait_dc_close(w->server.dc, id));

        w->client.filter = NULL;
        expect_on(&w->client, PLAIT_DC_EVENT_OPENED, id);
        expect_nothing(&w->server, SECONDS(2));
        expect_text(&w->client, id, "reply");
        expect_on(&w->client, PLAIT_DC_EVENT_CLOSING, id);
        expect_cause(&w->server, PLAIT_DC_EVENT_CLOSED, id, PLAIT_DC_CAUSE_CLOSED_BY_US);
        wire_free(w);
    }
}

TEST(an_id_that_the_peer_will_not_reset_is_never_used_again)
{
    for (int unsupported = 0; unsupported < 2; unsupported++) {
        w = wire_new(1);
        assert_ok(end_start(&w->server));
        plait_settings settings = {0};
        assert_ok(plait_get_settings(w->server.core, w->server.assoc, &settings));
        settings.allow = 0;
        if (unsupported)
            settings.extensions = 0;
        assert_ok(plait_set_settings(w->server.core, w->server.assoc, &settings));
        wire_connect(w);
        plait_dc_options options = {.use_id = true, .id = open_channel(&w->client, NULL)};
        assert_ok(plait_dc_close(w->client.dc, options.id));
        expect_cause(&w->client, PLAIT_DC_EVENT_CLOSED, options.id, PLAIT_DC_CAUSE_RESET_FAILED);
        uint16_t id;
        assert_int_equal(plait_dc_open(w->client.dc, &options, &id), PLAIT_ERR_EXISTS);
        open_channel(&w->client, NULL);
        wire_free(w);
    }
}

TEST(a_shutdown_delivers_what_is_queued_and_closes_every_channel)
{
    wire_connect(w);
    uint16_t id = open_channel(&w->client, NULL);
    send_text(&w->client, id, "last");
    assert_ok(plait_dc_shutdown(w->client.dc));
    expect_text(&w->server, id, "last");
    end *ends[] = {&w->server, &w->client};
    for (size_t i = 0; i < COUNT(ends); i++) {
        expect_cause(ends[i], PLAIT_DC_EVENT_CLOSED, id, PLAIT_DC_CAUSE_DISCONNECTED);
        assert_ok(expect(ends[i], PLAIT_DC_EVENT_DOWN)->as.error);
        assert_null(plait_dc_next_event(ends[i]->dc));
        assert_int_equal(plait_dc_open(ends[i]->dc, NULL, &id), PLAIT_ERR_CLOSED);
        assert_int_equal(plait_dc_send(ends[i]->dc, id, PLAIT_DC_TEXT, "", 0), PLAIT_ERR_CLOSED);
    }
}

TEST(a_dead_peer_ends_a_close_with_an_error)
{
    wire_connect(w);
    uint16_t id = open_channel(&w->client, NULL);
    w->loss = 100;
    assert_ok(plait_dc_close(w->client.dc, id));
    expect_cause(&w->client, PLAIT_DC_EVENT_CLOSED, id, PLAIT_DC_CAUSE_DISCONNECTED);
    assert_int_equal(expect(&w->client, PLAIT_DC_EVENT_DOWN)->as.error, PLAIT_ERR_TIMEOUT);
}

TEST(a_restart_closes_every_channel_and_frees_its_id)
{
    wire_connect(w);
    plait_dc_options options = {.use_id = true, .id = open_channel(&w->client, NULL)};
    uint16_t closing = open_channel(&w->client, NULL);
    wire_run(w, SECONDS(1));
    assert_ok(end_start(&w->server));
    wire_run(w, MS(25));
    assert_ok(plait_dc_close(w->client.dc, closing));
    expect_cause(&w->client, PLAIT_DC_EVENT_CLOSED, options.id, PLAIT_DC_CAUSE_RESTARTED);
    expect_cause(&w->client, PLAIT_DC_EVENT_CLOSED, closing, PLAIT_DC_CAUSE_RESTARTED);
    expect(&w->server, PLAIT_DC_EVENT_UP);
    open_channel(&w->client, &options);
}
