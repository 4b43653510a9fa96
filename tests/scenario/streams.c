#include "streams.h"

static bool interleaved;
static size_t reconfigs_taken, data_taken, forwards_taken;

/* ---- Set-up ---- */

static void enable(sim_host *host, bool interleaving)
{
    SET(host, allow, changed_.allow | ALLOW_ALL_RECONFIG);
    if (interleaving)
        SET(host, extensions, changed_.extensions | PLAIT_EXT_INTERLEAVING);
    interleaved = interleaving;
    reconfigs_taken = data_taken = forwards_taken = 0;
}

void streams_pair_new(scenario *t, const char *ips_a, const char *ips_b, bool interleaving)
{
    pair_new(t, ips_a, ips_b);
    enable(t->a, interleaving);
    enable(t->b, interleaving);
}

void streams_pair_up(scenario *t, bool interleaving)
{
    streams_pair_new(t, A1, B1, interleaving);
    pair_connect(t);
}

static void offer_extensions(peer *self, pkt *p)
{
    (void)self;
    static const uint8_t chunks[] = {RE_CONFIG, FORWARD_TSN, I_DATA, I_FORWARD_TSN};
    pkt_param(p, PARAM_FORWARD_TSN, "", 0);
    pkt_param(p, PARAM_EXTENSIONS, chunks, interleaved ? 4 : 2);
}

void streams_script_new(scenario *t, bool interleaving)
{
    script_new(t, A1, B1);
    enable(t->a, interleaving);
    t->peer->add_params = offer_extensions;
    t->peer->answer_heartbeats = true;
    /* Request numbers and TSNs wrap early in every test. */
    t->peer->init.tsn = t->peer->next_tsn = UINT32_MAX - 1;
    SET(t->a, initial_tsn, UINT32_MAX);
}

void streams_script_up(scenario *t, bool interleaving)
{
    streams_script_new(t, interleaving);
    peer_connect(t->peer);
}

/* ---- From the scripted peer ---- */

uint32_t peer_nth(const scenario *t, uint32_t n)
{
    return t->peer->init.tsn + n;
}

uint32_t host_nth(const scenario *t, uint32_t n)
{
    return t->peer->theirs.tsn + n;
}

void pkt_reconfig(pkt *p, reconfig parameter)
{
    pkt_open(p, parameter.type);
    pkt_u32(p, parameter.number);
    if (parameter.type == RESET_OUT) {
        pkt_u32(p, parameter.answers);
        pkt_u32(p, parameter.last_tsn);
    } else if (parameter.type == RESPONSE) {
        pkt_u32(p, parameter.result);
    } else if (parameter.type == ADD_OUT || parameter.type == ADD_IN) {
        pkt_u32(p, (uint32_t)parameter.added << 16);
    }
    if (parameter.has_tsns) {
        pkt_u32(p, parameter.sender_tsn);
        pkt_u32(p, parameter.receiver_tsn);
    }
    for (size_t i = 0; i < parameter.count; i++)
        pkt_u16(p, parameter.streams[i]);
    pkt_end(p);
}

void peer_reconfig(scenario *t, reconfig parameter)
{
    pkt *p = peer_begin(t->peer);
    pkt_chunk(p, RE_CONFIG, 0);
    pkt_reconfig(p, parameter);
    peer_send(t->peer);
}

void peer_respond(scenario *t, uint32_t number, uint32_t result)
{
    peer_reconfig(t, (reconfig){.type = RESPONSE, .number = number, .result = result});
}

void peer_reset_stream(scenario *t, uint32_t n, uint16_t stream, uint32_t tsns)
{
    peer_reconfig(t, (reconfig){.type = RESET_OUT,
                                .number = peer_nth(t, n),
                                .answers = host_nth(t, 0) - 1,
                                .last_tsn = peer_nth(t, tsns) - 1,
                                .count = 1,
                                .streams = {stream}});
}

void peer_fragment(scenario *t, data_fields data)
{
    uint8_t payload[1400];
    assert_in_range(data.size, 1, sizeof payload);
    sim_pattern(payload, data.size, data.ppid, (uint64_t)data.fsn * data.size);
    data.payload = payload;
    data.tsn = peer_nth(t, data.tsn);
    (interleaved ? pkt_idata : pkt_data)(peer_begin(t->peer), data);
    peer_send(t->peer);
}

void peer_message(scenario *t, uint32_t nth_tsn, uint16_t stream, uint32_t sequence, size_t size)
{
    peer_fragment(t, (data_fields){.flags = FLAG_WHOLE,
                                   .tsn = nth_tsn,
                                   .stream = stream,
                                   .sequence = sequence,
                                   .size = size});
}

void peer_forward(scenario *t, forward skip)
{
    pkt *p = peer_begin(t->peer);
    pkt_chunk(p, interleaved ? I_FORWARD_TSN : FORWARD_TSN, 0);
    pkt_u32(p, peer_nth(t, skip.tsn));
    for (const skipped *entry = skip.entries; entry < skip.entries + skip.count; entry++) {
        if (interleaved) {
            pkt_u32(p, (uint32_t)entry->stream << 16 | entry->unordered);
            pkt_u32(p, entry->sequence);
        } else if (!entry->unordered) {
            pkt_u32(p, (uint32_t)entry->stream << 16 | (uint16_t)entry->sequence);
        }
    }
    peer_send(t->peer);
}

/* ---- From host A ---- */

static reconfig reconfig_of(tlv param, const sim_packet *packet)
{
    reconfig out = {.type = param.type, .number = get32(param.value), .packet = packet};
    size_t fixed = param.type == RESET_OUT ? 12 : 4;
    if (param.type == RESPONSE) {
        out.result = get32(param.value + 4);
        out.has_tsns = param.size != 8;
        assert_int_equal(param.size, out.has_tsns ? 16 : 8);
        out.sender_tsn = out.has_tsns ? get32(param.value + 8) : 0;
        out.receiver_tsn = out.has_tsns ? get32(param.value + 12) : 0;
    } else if (param.type == ADD_OUT || param.type == ADD_IN) {
        assert_true(param.size == 8 && get16(param.value + 6) == 0);
        out.added = get16(param.value + 4);
    } else {
        out.answers = param.type == RESET_OUT ? get32(param.value + 4) : 0;
        out.last_tsn = param.type == RESET_OUT ? get32(param.value + 8) : 0;
        out.count = (param.size - fixed) / 2;
    }
    for (size_t i = 0; i < out.count && i < COUNT(out.streams); i++)
        out.streams[i] = get16(param.value + fixed + 2 * i);
    return out;
}

/* RFC 6525 section 3.1 */
static void check_combination(tlv chunk)
{
    tlv first = param_first(chunk, 0);
    assert_non_null(first.value);
    tlv second = param_next(first);
    if (!second.value)
        return;
    assert_null(param_next(second).value);
    assert_true((first.type == RESET_OUT && second.type == RESET_IN) ||
                (first.type == ADD_OUT && second.type == ADD_IN) ||
                (first.type == RESPONSE && (second.type == RESET_OUT || second.type == RESPONSE)));
}

bool take_reconfig(scenario *t, reconfig *parameter)
{
    sim_settle(t->net);
    size_t seen = 0;
    tlv chunk;
    for (size_t n = 0; (chunk = nth_sent(t->a, RE_CONFIG, n)).value; n++) {
        check_combination(chunk);
        for (tlv param = param_first(chunk, 0); param.value; param = param_next(param)) {
            if (seen++ < reconfigs_taken)
                continue;
            reconfigs_taken++;
            *parameter = reconfig_of(param, chunk.packet);
            return true;
        }
    }
    return false;
}

bool take_sent(scenario *t, data_fields *data)
{
    sim_settle(t->net);
    assert_int_equal(count_sent(t->a, interleaved ? DATA : I_DATA), 0);
    tlv chunk = nth_sent(t->a, interleaved ? I_DATA : DATA, data_taken);
    if (!chunk.value)
        return false;
    data_taken++;
    *data = data_of(chunk);
    return true;
}

bool take_forward(scenario *t, forward *skip)
{
    sim_settle(t->net);
    assert_int_equal(count_sent(t->a, interleaved ? FORWARD_TSN : I_FORWARD_TSN), 0);
    tlv chunk = nth_sent(t->a, interleaved ? I_FORWARD_TSN : FORWARD_TSN, forwards_taken);
    if (!chunk.value)
        return false;
    forwards_taken++;
    size_t width = interleaved ? 8 : 4;
    *skip = (forward){.tsn = get32(chunk.value), .count = (chunk.size - 4) / width};
    for (size_t i = 0; i < skip->count && i < COUNT(skip->entries); i++) {
        const uint8_t *at = chunk.value + 4 + i * width;
        skip->entries[i] = interleaved ? (skipped){get16(at), get32(at + 4), get16(at + 2) == 1}
                                       : (skipped){get16(at), get16(at + 2), false};
    }
    return true;
}

reconfig expect_reconfig(scenario *t, uint16_t type)
{
    reconfig parameter = {0};
    assert_true(take_reconfig(t, &parameter));
    assert_int_equal(parameter.type, type);
    return parameter;
}

reconfig await_reconfig(scenario *t, uint16_t type)
{
    reconfig parameter = {0};
    for (plait_time limit = t->net->now + SECONDS(100); !take_reconfig(t, &parameter);)
        assert_true(sim_step(t->net, limit));
    assert_int_equal(parameter.type, type);
    return parameter;
}

reconfig expect_response(scenario *t, uint32_t number, uint32_t result)
{
    reconfig response = expect_reconfig(t, RESPONSE);
    assert_int_equal(response.number, number);
    assert_int_equal(response.result, result);
    return response;
}

void expect_no_reconfig(scenario *t)
{
    reconfig parameter = {0};
    if (take_reconfig(t, &parameter))
        fail_msg("unexpected RE-CONFIG parameter %u", parameter.type);
}

data_fields expect_sent(scenario *t, uint16_t stream, uint32_t sequence)
{
    data_fields data = {0};
    assert_true(take_sent(t, &data));
    assert_int_equal(data.stream, stream);
    assert_int_equal(data.sequence, sequence);
    return data;
}

void expect_none_sent(scenario *t)
{
    data_fields data;
    assert_false(take_sent(t, &data));
}

forward await_forward(scenario *t)
{
    forward skip = {0};
    for (plait_time limit = t->net->now + SECONDS(100); !take_forward(t, &skip);)
        assert_true(sim_step(t->net, limit));
    return skip;
}

sack_fields latest_sack(scenario *t)
{
    sim_run(t->net, MS(200));
    assert_int_not_equal(count_sent(t->a, SACK), 0);
    return sack_of(nth_sent(t->a, SACK, count_sent(t->a, SACK) - 1));
}

/* ---- Calls and events ---- */

void reset_stream(sim_host *host, unsigned directions, uint16_t stream)
{
    assert_ok(plait_reset_streams(host->endpoint, host->assoc, directions, &stream, 1));
}

const plait_event *expect_reset(sim_host *host, bool incoming, uint16_t stream, plait_error error)
{
    const plait_event *event = expect_event(host, PLAIT_EVENT_STREAM_RESET);
    assert_int_equal(event->error, error);
    assert_int_equal(event->as.reset.incoming, incoming);
    assert_int_equal(event->as.reset.count, 1);
    assert_int_equal(event->as.reset.streams[0], stream);
    return event;
}

plait_stream_status stream_of(sim_host *host, uint16_t stream)
{
    plait_stream_status status = {0};
    assert_ok(plait_get_stream_status(host->endpoint, host->assoc, stream, &status));
    return status;
}

static size_t place_in_log(const sim_host *host, const void *event_or_message)
{
    size_t i = 0;
    while (i < host->log_size && event_or_message != &host->log[i]->event &&
           event_or_message != &host->log[i]->event.as.message)
        i++;
    assert_true(i < host->log_size);
    return i;
}

void assert_given_before(const sim_host *host, const void *first, const void *second)
{
    assert_true(place_in_log(host, first) < place_in_log(host, second));
}
