#include "scenario.h"
#include "internal.h"

#define PATIENCE SECONDS(1200)

void pair_links(scenario *t, sim_link_config config)
{
    t->a->uplink->config = t->b->uplink->config = config;
}

void pair_new(scenario *t, const char *ips_a, const char *ips_b)
{
    t->a = sim_add_host(t->net, ips_a, PORT_A, NULL);
    t->b = sim_add_host(t->net, ips_b, PORT_B, NULL);
    pair_links(t, (sim_link_config){.delay = MS(10)});
}

void pair_connect(scenario *t)
{
    assert_ok(sim_connect(t->a, t->b));
    expect_event(t->a, PLAIT_EVENT_UP);
    expect_event(t->b, PLAIT_EVENT_UP);
}

void pair_up(scenario *t)
{
    pair_new(t, A1, B1);
    pair_connect(t);
}

void script_new(scenario *t, const char *ips_a, const char *ips_peer)
{
    t->a = sim_add_host(t->net, ips_a, PORT_A, NULL);
    make_plain(t->a);
    t->peer = peer_new(t->a, ips_peer, PORT_B);
}

void script_up(scenario *t)
{
    script_new(t, A1, B1);
    peer_connect(t->peer);
}

/* ---- Settings and status ---- */

plait_settings settings_of(sim_host *host)
{
    plait_settings settings = {.struct_size = sizeof settings};
    assert_ok(plait_get_settings(host->endpoint, host->assoc, &settings));
    return settings;
}

plait_path_settings path_settings_of(sim_host *host)
{
    plait_path_settings settings = {.struct_size = sizeof settings};
    assert_ok(plait_get_path_settings(host->endpoint, host->assoc, NULL, &settings));
    return settings;
}

void make_plain(sim_host *host)
{
    SET(host, plain_rfc9260, true);
    SET_PATHS(host, mtu, 1500);
}

plait_status status_of(sim_host *host)
{
    plait_status status = {.struct_size = sizeof status};
    assert_ok(plait_get_status(host->endpoint, host->assoc, &status));
    return status;
}

plait_counters counters_of(sim_host *host)
{
    plait_counters counters = {.struct_size = sizeof counters};
    assert_ok(plait_get_counters(host->endpoint, host->assoc, &counters));
    return counters;
}

plait_path_status path_of(sim_host *host, const char *ip)
{
    plait_path_status status = {.struct_size = sizeof status};
    plait_address address = sim_address(ip ? ip : "", 0);
    assert_ok(plait_get_path_status(host->endpoint, host->assoc, ip ? &address : NULL, &status));
    return status;
}

plait_endpoint_status endpoint_of(sim_host *host)
{
    plait_endpoint_status status = {.struct_size = sizeof status};
    assert_ok(plait_get_endpoint_status(host->endpoint, &status));
    return status;
}

/* ---- Messages and events ---- */

plait_error try_send(sim_host *host, plait_send_options options, size_t size)
{
    uint8_t *data = sim_zalloc(size + 1);
    sim_pattern(data, size, options.ppid, 0);
    plait_error error = plait_send(host->endpoint, host->assoc, &options, data, size);
    free(data);
    return error;
}

void send_message(sim_host *host, uint16_t stream, size_t size)
{
    assert_ok(try_send(host, (plait_send_options){.stream = stream}, size));
}

const plait_event *expect_event(sim_host *host, plait_event_type type)
{
    const plait_event *event = sim_await(host, type, PATIENCE);
    if (!event) {
        fail_msg("no event of type %d came at port %u", (int)type, host->port);
        abort(); /* not reached, which cmocka's header does not say */
    }
    return event;
}

void expect_no_event(sim_host *host, plait_event_type type)
{
    if (sim_await(host, type, 0))
        fail_msg("an event of type %d came at port %u", (int)type, host->port);
}

const plait_message *expect_message(sim_host *host, uint16_t stream, size_t size)
{
    const plait_message *message = &expect_event(host, PLAIT_EVENT_MESSAGE)->as.message;
    assert_int_equal(message->stream, stream);
    assert_int_equal(message->size, size);
    assert_true(message->offset == 0 && message->last);
    assert_true(sim_is_pattern(message->data, size, message->ppid, 0));
    return message;
}

const plait_event *expect_closed(sim_host *host, plait_error error)
{
    const plait_event *event = expect_event(host, PLAIT_EVENT_CLOSED);
    assert_string_equal(plait_strerror(event->error), plait_strerror(error));
    return event;
}

const plait_event *expect_path_event(sim_host *host, plait_path_change change, const char *ip)
{
    plait_time end = host->net->now + PATIENCE;
    while (host->net->now < end) {
        const plait_event *event = expect_event(host, PLAIT_EVENT_PATH);
        if (event->as.path.change == change && sim_address_is(&event->as.path.address, ip))
            return event;
    }
    fail_msg("path %s did not report change %d", ip, (int)change);
    abort();
}

static void assert_paths_idle(sim_host *host)
{
    plait_address peers[64];
    size_t count = COUNT(peers);
    assert_ok(plait_get_peer_addresses(host->endpoint, host->assoc, peers, &count));
    for (size_t i = 0; i < count; i++) {
        plait_path_status path = {.struct_size = sizeof path};
        assert_ok(plait_get_path_status(host->endpoint, host->assoc, &peers[i], &path));
        assert_int_equal(path.in_flight, 0);
    }
}

void expect_idle(sim_host *host)
{
    plait_time end = host->net->now + PATIENCE;
    sim_settle(host->net);
    plait_status status = status_of(host);
    while ((status.buffered || status.unacked_chunks) && sim_step(host->net, end))
        status = status_of(host);
    assert_int_equal(status.buffered, 0);
    assert_int_equal(status.unsent, 0);
    assert_int_equal(status.in_flight, 0);
    assert_int_equal(status.unacked_chunks, 0);
    assert_paths_idle(host);
}

/* ---- Recorded packets ---- */

size_t count_sent(const sim_host *host, uint8_t type)
{
    size_t count = 0;
    for (size_t i = 0; i < host->net->sent_count; i++)
        if (host->net->sent[i]->sender == host)
            count += chunk_count(host->net->sent[i], type);
    return count;
}

tlv nth_sent(const sim_host *host, uint8_t type, size_t n)
{
    for (size_t i = 0; i < host->net->sent_count; i++) {
        const sim_packet *packet = host->net->sent[i];
        if (packet->sender != host)
            continue;
        for (tlv chunk = chunk_first(packet); chunk.value; chunk = chunk_next(chunk))
            if (chunk.type == type && n-- == 0)
                return chunk;
    }
    return (tlv){0};
}

typedef struct loss_rule {
    const sim_host *host;
    uint8_t type;
    size_t left;
} loss_rule;

static bool apply_loss_rules(sim *net, sim_packet *packet)
{
    const pile *rules = &world_of(net)->loss_rules;
    for (size_t i = 0; i < rules->count; i++) {
        loss_rule *rule = rules->items[i];
        if (rule->left && rule->host == packet->sender && packet_has(packet, rule->type)) {
            rule->left--;
            return false;
        }
    }
    return true;
}

void lose_next(sim_host *host, uint8_t type, size_t count)
{
    loss_rule *rule = pile_add(&world_of(host->net)->loss_rules, sizeof *rule);
    *rule = (loss_rule){host, type, count};
    host->net->filter = apply_loss_rules;
}
