/* Draws the hosts, their settings and their links. */
#include "world.h"

#include <stdio.h>

static uint32_t random_extensions(world *w)
{
    uint32_t all = PLAIT_EXT_ECN | PLAIT_EXT_PARTIAL_RELIABILITY | PLAIT_EXT_AUTH |
                   PLAIT_EXT_ASCONF | PLAIT_EXT_RECONFIG | PLAIT_EXT_FLOW_LIMITS;
    uint32_t chosen = one_in(w, 5) ? all & (uint32_t)sim_random(w->net) : all;
    if (!one_in(w, 3))
        chosen |= PLAIT_EXT_INTERLEAVING;
    if (w->zero_checksum && !one_in(w, 4))
        chosen |= PLAIT_EXT_ZERO_CHECKSUM;
    if (w->shared_keys)
        chosen |= PLAIT_EXT_AUTH;
    if (!(chosen & PLAIT_EXT_AUTH))
        chosen &= ~(uint32_t)PLAIT_EXT_ASCONF;
    if (!(chosen & PLAIT_EXT_ASCONF))
        chosen &= ~(uint32_t)PLAIT_EXT_FLOW_LIMITS;
    return chosen;
}

static void draw_handshake(world *w, plait_settings *settings)
{
    settings->extensions = random_extensions(w);
    settings->streams_out = (uint16_t)PICK(w, 2, STREAMS, STREAMS, 65535);
    settings->max_streams_in = (uint16_t)PICK(w, 3, 20, 65535, 65535);
    settings->send_adaptation = one_in(w, 4);
    settings->initial_tsn = one_in(w, 2) ? PICK(w, UINT32_MAX, INT32_MAX) - below(w, 200) : 0;
    settings->allow = one_in(w, 5) ? below(w, 128) : 127;
    if (one_in(w, 3)) {
        settings->hmacs[0] = PLAIT_HMAC_SHA1;
        settings->hmacs[1] = 0;
    }
    if (w->shared_keys && one_in(w, 2)) {
        static const uint8_t types[] = {0, 3, 4, 6, 7, 10, 64, 130, 192, 194};
        for (size_t i = 0; i < COUNT(types); i++)
            if (one_in(w, 2))
                settings->auth_chunks[types[i] / 8] |= (uint8_t)(1 << types[i] % 8);
    }
}

static void draw_timers(world *w, plait_settings *settings)
{
    settings->rto_min_ms = PICK(w, 20, 200, 1000);
    settings->rto_initial_ms = settings->rto_min_ms * PICK(w, 1, 3);
    settings->rto_max_ms = PICK(w, 3000, 60000);
    settings->sack_delay_ms = PICK(w, 0, 10, 200, 200);
    settings->sack_frequency = (uint16_t)PICK(w, 1, 2, 2, 5);
    settings->max_retransmits = (uint16_t)(w->patient ? 10000 : PICK(w, 3, 10, 30));
    settings->max_init_retransmits = (uint16_t)(w->patient ? 10000 : PICK(w, 2, 8));
    if (!w->patient && one_in(w, 8))
        settings->cookie_life_ms = 500;
    if (!w->patient && one_in(w, 16))
        settings->autoclose_ms = 2000;
}

static void draw_data_path(world *w, plait_settings *settings)
{
    settings->plain_rfc9260 = one_in(w, 4);
    settings->nagle = one_in(w, 6);
    settings->congestion = (plait_congestion)below(w, 2);
    settings->scheduler = (plait_scheduler)below(w, 6);
    settings->max_burst = (uint16_t)PICK(w, 0, 1, 4, 4);
    settings->send_buffer = PICK(w, 4000, 30000, 262144);
    settings->send_buffer_max = settings->send_buffer * PICK(w, 1, 4);
    settings->receive_buffer = PICK(w, 1500, 6000, 30000, 262144);
    settings->receive_buffer_max = settings->receive_buffer * PICK(w, 1, 4);
    settings->urgent_reserve = PICK(w, 0, 2000, 65536);
    settings->partial_delivery_point = PICK(w, 0, 0, 0, 1, 1000);
    settings->max_fragment = PICK(w, 0, 0, 0, 200, 701);
    settings->max_gap_blocks = (uint16_t)PICK(w, 2, 4096, 4096, 4096);
}

static void draw_paths(world *w, plait_path_settings *settings)
{
    settings->mtu = PICK(w, 0, 0, 0, 600, 1280, 1500);
    settings->mtu_probe_interval_ms = PICK(w, 0, 5000, 600000, 600000);
    settings->heartbeat_interval_ms = PICK(w, 500, 30000);
    settings->heartbeats = !one_in(w, 8);
    settings->max_retransmits = (uint16_t)PICK(w, 1, 5);
    settings->suspect_threshold = (uint16_t)PICK(w, 0, 0, 1, 5);
    settings->switchover_threshold = (uint16_t)PICK(w, 5, 65535, 65535);
}

/* Retries a call while it meets the famine; a lasting one is put off until set-up is over. */
#define INSIST(s, call)                                                                            \
    do {                                                                                           \
        plait_error error_ = (call);                                                               \
        if (error_ == PLAIT_ERR_MEMORY)                                                            \
            error_ = (call);                                                                       \
        if (error_ != PLAIT_OK)                                                                    \
            violation((s)->world, "%s: %s", #call, plait_strerror(error_));                        \
    } while (0)

static void draw_settings(side *s)
{
    plait_endpoint *endpoint = s->host->endpoint;
    INSIST(s, plait_get_settings(endpoint, PLAIT_ENDPOINT, &s->settings));
    INSIST(s, plait_get_path_settings(endpoint, PLAIT_ENDPOINT, NULL, &s->path_settings));
    draw_handshake(s->world, &s->settings);
    draw_timers(s->world, &s->settings);
    draw_data_path(s->world, &s->settings);
    draw_paths(s->world, &s->path_settings);
}

void side_start(side *s)
{
    sim_host *host = s->host;
    bool lasting = host->memory.keep_failing;
    host->memory.keep_failing = false;
    INSIST(s, sim_start(host));
    draw_settings(s);
    INSIST(s, plait_set_settings(host->endpoint, PLAIT_ENDPOINT, &s->settings));
    INSIST(s, plait_set_path_settings(host->endpoint, PLAIT_ENDPOINT, NULL, &s->path_settings));
    for (uint16_t id = 1; s->world->shared_keys && id <= 3; id++)
        INSIST(s, plait_set_key(host->endpoint, PLAIT_ENDPOINT, id, "a shared secret", 4U * id));
    host->memory.keep_failing = lasting;
    note(s, "starts: extensions %#x, allows %#x, send %u, receive %u, MTU %u, plain %d",
         s->settings.extensions, s->settings.allow, s->settings.send_buffer,
         s->settings.receive_buffer, s->path_settings.mtu, s->settings.plain_rfc9260);
}

sim_link_config random_link(world *w)
{
    sim_link_config link = {.delay = PICK(w, 50, 2000, 20000, 150000)};
    link.rate = PICK(w, 0, 0, 500000, 20000000);
    link.queue = PICK(w, 0, 8000, 60000);
    link.mark_queue = PICK(w, 0, 3000);
    link.loss = PICK(w, 0, 0, 1, 5, 15, 35) / 100.0;
    link.duplicate = PICK(w, 0, 0, 3, 20) / 100.0;
    link.reorder = PICK(w, 0, 0, 5, 40) / 100.0;
    link.reorder_delay = PICK(w, 1000, 50000, 1500000);
    link.mark = PICK(w, 0, 0, 0, 10) / 100.0;
    link.corrupt = w->zero_checksum ? 0 : PICK(w, 0, 0, 5) / 100.0;
    return link;
}

static void name_addresses(side *s, unsigned ipv6_networks)
{
    int number = s->name - 'A' + 1;
    for (unsigned i = 0; i < NETWORKS && !s->world->addressless; i++) {
        bool ipv6 = ipv6_networks >> i & 1;
        snprintf(s->ips[i], sizeof s->ips[i], ipv6 ? "fd00:%u::%d" : "10.0.%u.%d", i + 1, number);
    }
}

static void add_host(side *s, bool udp)
{
    world *w = s->world;
    unsigned index = (unsigned)(s->name - 'A');
    s->host = sim_add_bare_host(w->net, s->ips[0], (uint16_t)(5001 + index));
    for (unsigned i = 1; i < w->networks; i++)
        sim_plug(s->host, s->ips[i]);
    if (udp)
        sim_use_udp(s->host, 9899);
    s->host->config.hide_addresses = index == 0 && w->networks == 1 && one_in(w, 3);
    s->host->config.memory_budget = PICK(w, 0, 0, 20000);
    s->host->output_capacity = PICK(w, 1500, 6000, PLAIT_MAX_RUN_SIZE, PLAIT_MAX_RUN_SIZE);
    s->host->uplink->config = random_link(w);
    s->host->quiet = true;
    s->host->batch = one_in(w, 2);
    s->host->context = s;
    s->host->on_event = model_event;
    if (w->famine.side == index) {
        s->host->memory.fail_at = w->famine.at;
        s->host->memory.keep_failing = w->famine.lasting;
    }
    side_start(s);
}

void world_build(world *w)
{
    w->net = sim_new(w->seed);
    w->sturdy = w->patient = one_in(w, 2);
    w->addressless = one_in(w, 8);
    w->zero_checksum = w->addressless && one_in(w, 2);
    w->shared_keys = one_in(w, 4);
    w->networks = w->addressless ? 1 : 1 + below(w, NETWORKS - 1);
    unsigned ipv6_networks = PICK(w, 0, 0, 15, 5, 10);
    w->mixed_families = ipv6_networks % 15 != 0;
    bool udp = !w->addressless && one_in(w, 2);
    for (unsigned i = 0; i < 2; i++) {
        side *s = &w->sides[i];
        s->world = w;
        s->other = &w->sides[1 - i];
        s->name = (char)('A' + i);
        name_addresses(s, ipv6_networks);
        add_host(s, udp);
    }
}
