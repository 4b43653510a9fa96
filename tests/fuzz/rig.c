#include "rig.h"

#include <openssl/hmac.h>

enum { TARGET_PORT = 5001, PEER_PORT = 5002, HEADER = 12, SHA1_SIZE = 20, MEMORY_CAP = 8 << 20 };

/* ---- Listening in ---- */

static void remember(remembered *slot, const uint8_t *bytes, size_t size)
{
    if (bytes && size <= sizeof slot->bytes) {
        memcpy(slot->bytes, bytes, size);
        slot->size = size;
    }
}

static void learn_vector(key_vector *vector, const sim_packet *packet)
{
    tlv init = chunk_first(packet);
    if (!init.value || (init.type != INIT && init.type != INIT_ACK) || init.size < 16)
        return;
    vector->size = 0;
    for (unsigned type = PARAM_RANDOM; type <= PARAM_HMACS; type++) {
        tlv param = param_find(init, (uint16_t)type);
        if (param.value && param.size + 4 <= sizeof vector->bytes - vector->size) {
            memcpy(vector->bytes + vector->size, param.value - 4, param.size + 4);
            vector->size += param.size + 4;
        }
    }
}

static void learn_from_target(rig *r, const sim_packet *packet)
{
    CHECK(packet_well_formed(packet) && packet_checksum_ok(packet));
    learn_vector(&r->target_vector, packet);
    remember(&r->packet, packet->data, packet->size);
    r->packet_source = packet->source;
    r->packet_destination = packet->destination;
    tlv heartbeat = chunk_find(packet, HEARTBEAT);
    remember(&r->heartbeat, heartbeat.value, heartbeat.size);
    tlv init_ack = chunk_find(packet, INIT_ACK);
    if (init_ack.value) {
        tlv cookie = param_find(init_ack, PARAM_COOKIE);
        remember(&r->cookie, cookie.value, cookie.size);
        r->cookie_tag = init_of(init_ack).tag;
    }
}

static bool filter(sim *net, sim_packet *packet)
{
    rig *r = net->context;
    if (packet->sender != r->target) {
        learn_vector(&r->peer_vector, packet);
        return true;
    }
    learn_from_target(r, packet);
    return !r->cut && !(r->lose_cookie && packet_has(packet, COOKIE_ECHO));
}

static void read_event(sim_host *host, const plait_event *event)
{
    (void)host;
    if (event->type == PLAIT_EVENT_MESSAGE)
        touch(event->as.message.data, event->as.message.size);
}

/* ---- Reaching a state ---- */

static void tighten(plait_settings *settings)
{
    settings->receive_buffer = settings->receive_buffer_max = 1500;
    settings->send_buffer = settings->send_buffer_max = 6000;
    settings->partial_delivery_point = 16;
    settings->max_streams_in = settings->max_streams_out = 12;
    settings->max_addresses = 3;
    settings->max_gap_blocks = 2;
    settings->max_control_chunks = 4;
    settings->max_chunks_per_packet = 6;
    settings->max_events = 4;
    settings->max_retransmits = settings->max_init_retransmits = 2;
}

static sim_host *add_host(rig *r, const char *ips, uint16_t port, unsigned options)
{
    sim_host *host = sim_add_host(r->net, ips, port, NULL);
    host->uplink->config.delay = MS(1);
    host->quiet = true;
    host->on_event = read_event;
    if (options & RIG_UDP)
        sim_use_udp(host, 9899);
    plait_settings settings = {0};
    CHECK(plait_get_settings(host->endpoint, PLAIT_ENDPOINT, &settings) == PLAIT_OK);
    settings.extensions |= PLAIT_EXT_FLOW_LIMITS;
    if (options & RIG_INTERLEAVING)
        settings.extensions |= PLAIT_EXT_INTERLEAVING;
    if (options & RIG_NO_EXTENSIONS)
        settings.extensions = 0;
    else if (options & RIG_AUTH_DATA)
        settings.auth_chunks[0] |= 1 << DATA;
    if (options & RIG_TIGHT_LIMITS)
        tighten(&settings);
    settings.streams_out = 8;
    settings.allow = 127;
    settings.plain_rfc9260 = options & RIG_PLAIN;
    /* Known numbers, so that an input can hit TSNs and request numbers. */
    settings.initial_tsn = options & RIG_TSN_WRAP ? UINT32_MAX - 1 : 1;
    CHECK(plait_set_settings(host->endpoint, PLAIT_ENDPOINT, &settings) == PLAIT_OK);
    return host;
}

static void reach(rig *r, plait_state state)
{
    static const uint8_t payload[3000];
    r->cut = state == PLAIT_STATE_COOKIE_WAIT;
    r->lose_cookie = state == PLAIT_STATE_COOKIE_ECHOED;
    CHECK(sim_connect(r->target, r->peer) == PLAIT_OK);
    sim_run(r->net, MS(10));
    r->cut = true;
    if (state == PLAIT_STATE_SHUTDOWN_PENDING || state == PLAIT_STATE_SHUTDOWN_RECEIVED)
        plait_send(r->target->endpoint, r->target->assoc, NULL, payload, sizeof payload);
    if (state == PLAIT_STATE_SHUTDOWN_PENDING || state == PLAIT_STATE_SHUTDOWN_SENT)
        plait_shutdown(r->target->endpoint, r->target->assoc);
    if (state == PLAIT_STATE_SHUTDOWN_RECEIVED || state == PLAIT_STATE_SHUTDOWN_ACK_SENT)
        plait_shutdown(r->peer->endpoint, r->peer->assoc);
    sim_run(r->net, MS(2));
    CHECK(rig_status(r).state == state);
}

void rig_open(rig *r, plait_state state, unsigned options)
{
    *r = (rig){.net = sim_new(1)};
    r->net->filter = filter;
    r->net->context = r;
    r->target = add_host(r, "10.0.1.1 fd00::1", TARGET_PORT, options);
    r->peer = add_host(r, "10.0.1.2 fd00::2", PEER_PORT, options);
    if (state != PLAIT_STATE_CLOSED)
        reach(r, state);
    r->cut = !(options & RIG_PEER_LIVES);
    r->lose_cookie = false;
    if (r->cut)
        sim_stop(r->peer);
}

void rig_close(rig *r)
{
    CHECK(r->target->memory.peak_bytes < MEMORY_CAP);
    CHECK(sim_free(r->net) == 0);
}

plait_status rig_status(const rig *r)
{
    plait_status status = {0};
    plait_get_status(r->target->endpoint, r->target->assoc, &status);
    return status;
}

/* ---- Speaking as the peer ---- */

pkt *rig_begin(uint32_t tag, bool authenticated)
{
    static pkt packet;
    pkt_begin(&packet, PEER_PORT, TARGET_PORT, tag);
    if (authenticated) {
        pkt_chunk(&packet, AUTH, 0);
        pkt_u16(&packet, 0);
        pkt_u16(&packet, PLAIT_HMAC_SHA1);
        pkt_bytes(&packet, (const uint8_t[SHA1_SIZE]){0}, SHA1_SIZE);
    }
    return &packet;
}

static void repair_hmac(const rig *r, pkt *p)
{
    uint8_t *auth = p->data + HEADER;
    if (p->size < HEADER + 8 + SHA1_SIZE || auth[0] != AUTH)
        return;
    const key_vector *a = &r->target_vector, *b = &r->peer_vector;
    bool in_order =
        a->size != b->size ? a->size < b->size : memcmp(a->bytes, b->bytes, a->size) < 0;
    const key_vector *low = in_order ? a : b, *high = in_order ? b : a;
    uint8_t key[2 * sizeof a->bytes], digest[SHA1_SIZE];
    memcpy(key, low->bytes, low->size);
    memcpy(key + low->size, high->bytes, high->size);
    memset(auth + 8, 0, SHA1_SIZE);
    CHECK(HMAC(EVP_sha1(), key, (int)(a->size + b->size), auth, p->size - HEADER, digest, NULL));
    memcpy(auth + 8, digest, SHA1_SIZE);
}

void rig_deliver(rig *r, pkt *p, unsigned route, uint8_t ecn)
{
    static const char *const routes[][2] = {{"10.0.1.2", "10.0.1.1"},
                                            {"fd00::2", "fd00::1"},
                                            {"10.0.1.3", "10.0.1.1"},
                                            {"224.0.0.1", "10.0.1.1"}};
    pkt_finish(p);
    repair_hmac(r, p);
    packet_seal(p->data, p->size);
    sim_packet packet = {.source = sim_address(routes[route % 4][0], PEER_PORT),
                         .destination = sim_address(routes[route % 4][1], TARGET_PORT),
                         .ecn = ecn,
                         .size = p->size,
                         .data = p->data};
    packet.source.udp_port = packet.destination.udp_port = r->target->udp_port;
    if (packet_well_formed(&packet))
        learn_vector(&r->peer_vector, &packet);

    void *exact = exact_copy(p->data, p->size);
    plait_packet input = {.ecn = ecn,
                          .data = exact,
                          .size = p->size,
                          .source = packet.source,
                          .destination = packet.destination};
    if (r->net->trace)
        packet_print(stderr, &packet);
    plait_input(r->target->endpoint, r->net->now, &input);
    free(exact);
}
