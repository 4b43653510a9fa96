#include "steps.h"

static void script_handshake(scenario *t, plait_state state)
{
    assert_ok(sim_connect(t->a, t->peer->host));
    peer_expect(t->peer, INIT);
    if (state == PLAIT_STATE_COOKIE_WAIT)
        return;
    peer_send_init_ack(t->peer);
    peer_expect(t->peer, COOKIE_ECHO);
    if (state == PLAIT_STATE_COOKIE_ECHOED)
        return;
    peer_chunk(t->peer, COOKIE_ACK, 0, NULL, 0);
    expect_event(t->a, PLAIT_EVENT_UP);
}

void script_in(scenario *t, plait_state state)
{
    scenario_reset(t, 1);
    script_new(t, A1, B1);
    script_handshake(t, state);
    if (state == PLAIT_STATE_SHUTDOWN_PENDING || state == PLAIT_STATE_SHUTDOWN_RECEIVED) {
        send_message(t->a, 0, 100);
        expect_data(t, 0);
    }
    if (state == PLAIT_STATE_SHUTDOWN_PENDING || state == PLAIT_STATE_SHUTDOWN_SENT)
        assert_ok(plait_shutdown(t->a->endpoint, t->a->assoc));
    if (state == PLAIT_STATE_SHUTDOWN_RECEIVED || state == PLAIT_STATE_SHUTDOWN_ACK_SENT)
        peer_chunk_u32(t->peer, SHUTDOWN, tsn_a(t, -1));
    if (state == PLAIT_STATE_SHUTDOWN_SENT)
        peer_expect(t->peer, SHUTDOWN);
    if (state == PLAIT_STATE_SHUTDOWN_ACK_SENT)
        peer_expect(t->peer, SHUTDOWN_ACK);
    peer_expect_silence(t->peer, 0);
    assert_state(t->a, state);
}

void script_up_dual(scenario *t)
{
    script_new(t, A1 " " A2, B1 " " B2);
    t->peer->answer_heartbeats = true;
    peer_connect(t->peer);
    expect_path_event(t->a, PLAIT_PATH_CONFIRMED, B2);
    t->peer->answer_heartbeats = false;
}

void pair_connect_dual(scenario *t)
{
    t->net->separate_networks = true;
    pair_connect(t);
    expect_path_event(t->a, PLAIT_PATH_CONFIRMED, B2);
    expect_path_event(t->b, PLAIT_PATH_CONFIRMED, A2);
}

uint32_t tsn_a(const scenario *t, int n)
{
    return t->peer->theirs.tsn + (uint32_t)n;
}

uint32_t tsn_b(const scenario *t, int n)
{
    return t->peer->init.tsn + (uint32_t)n;
}

void send_fragment(scenario *t, int n, uint8_t flags, uint16_t ssn, size_t offset, size_t size)
{
    uint8_t payload[2000];
    assert_true(size <= sizeof payload);
    sim_pattern(payload, size, 0, offset);
    pkt_data(
        peer_begin(t->peer),
        (data_fields){
            .flags = flags, .tsn = tsn_b(t, n), .sequence = ssn, .payload = payload, .size = size});
    peer_send(t->peer);
}

void send_nth(scenario *t, int n, size_t size)
{
    send_fragment(t, n, FLAG_WHOLE, (uint16_t)n, 0, size);
}

void ack_through(scenario *t, int n)
{
    peer_ack(t->peer, tsn_a(t, n));
}

void ack_with_gap(scenario *t, int n, int first, int last)
{
    pkt_sack(peer_begin(t->peer),
             (sack_fields){.cumulative = tsn_a(t, n),
                           .window = t->peer->window,
                           .gap_count = 1,
                           .gaps = {{(uint16_t)(first - n), (uint16_t)(last - n)}}});
    peer_send(t->peer);
}

void send_heartbeat(scenario *t)
{
    pkt_chunk(peer_begin(t->peer), HEARTBEAT, 0);
    pkt_param(&t->peer->out, PARAM_HEARTBEAT_INFO, "alive", 5);
    peer_send(t->peer);
}

void expect_alive(scenario *t)
{
    send_heartbeat(t);
    peer_expect(t->peer, HEARTBEAT_ACK);
}

void queue_full(scenario *t, size_t count)
{
    while (count--)
        send_message(t->a, 0, status_of(t->a).fragment_size);
}

tlv expect_data(scenario *t, int n)
{
    tlv data = peer_expect(t->peer, DATA);
    assert_int_equal(data_of(data).tsn - tsn_a(t, 0), n);
    return data;
}

sack_fields expect_sack(scenario *t, int n)
{
    sack_fields sack = sack_of(peer_expect(t->peer, SACK));
    assert_int_equal(sack.cumulative, tsn_b(t, n));
    return sack;
}

tlv expect_after(scenario *t, uint8_t type, plait_time delay)
{
    plait_time start = t->net->now;
    tlv chunk = peer_await(t->peer, type, 2 * delay + SECONDS(1));
    assert_time(chunk.packet->time - start, delay);
    return chunk;
}

static int next_number(scenario *t)
{
    return (int)(status_of(t->a).next_tsn - tsn_a(t, 0));
}

int grow_window(scenario *t, uint32_t bytes)
{
    int acked = next_number(t);
    for (int rounds = 0; path_of(t->a, NULL).cwnd < bytes; rounds++) {
        assert_true(rounds < 1000);
        if (status_of(t->a).unsent < 4 * FULL)
            queue_full(t, 4);
        peer_drain(t->peer, DATA);
        ack_through(t, acked++);
    }
    for (int rounds = 0; status_of(t->a).buffered; rounds++) {
        assert_true(rounds < 1000);
        peer_drain(t->peer, DATA);
        ack_through(t, next_number(t) - 1);
    }
    return next_number(t);
}

uint64_t goodput(sim_flow *flow, plait_time duration)
{
    uint64_t before = flow->bytes;
    sim_run(flow->from->net, duration);
    assert_int_equal(flow->faults, 0);
    return (flow->bytes - before) * 8000000 / duration;
}
