/* Everything that can happen before the network heals. A call may fail; the model judges only what
 * follows from it. */
#include "world.h"

#define CALL(se, function, ...)                                                                    \
    reported(se, #function, function(endpoint_for(se), (se)->assoc, __VA_ARGS__))

static plait_error reported(const session *se, const char *name, plait_error error)
{
    note(se->side, "calls %s: %s", name, plait_strerror(error));
    return error;
}

static world *world_of(const session *se)
{
    return se->side->world;
}

static plait_address address_on(const side *s, unsigned network)
{
    plait_address address = sim_address(s->ips[network], s->host->port);
    address.udp_port = s->host->udp_port;
    return address;
}

static plait_address random_address(const side *s)
{
    return address_on(s, below(s->world, NETWORKS));
}

static uint16_t random_stream(const session *se)
{
    return (uint16_t)below(world_of(se), STREAMS);
}

static bool is_in_handshake(const side *s)
{
    for (const session *se = s->sessions; se < s->sessions + s->session_count; se++)
        if (!se->closed && !se->up)
            return true;
    return false;
}

void side_connect(side *s)
{
    /* The peer would answer under the tag that our last association's stragglers carry. */
    if (s->session_count && is_in_handshake(s->other))
        return;
    const sim_host *peer = s->other->host;
    if (peer->config.hide_addresses)
        return; /* as behind a NAT */
    size_t count = one_in(s->world, 2) ? 1 : peer->address_count;
    if (s->host->config.hide_addresses)
        count = 1;
    plait_assoc assoc;
    plait_error error = plait_connect(s->host->endpoint, peer->addresses, count, &assoc);
    note(s, "connects to %zu addresses: %s", count, plait_strerror(error));
    if (error == PLAIT_OK)
        session_add(s, assoc);
}

/* ---- Reading and writing ---- */

static void send_burst(session *se)
{
    for (uint32_t left = below(world_of(se), 12); left > 0; left--)
        send_random(se);
}

static void send_on_path(session *se)
{
    plait_address path = random_address(se->side->other);
    uint16_t stream = random_stream(se);
    if (!se->sending[stream])
        send_whole(se, (plait_send_options){.stream = stream, .path = &path}, 2000);
}

static void finish_messages(session *se)
{
    finish_open_messages(se);
}

static void pause_reader(session *se)
{
    reported(se, "plait_pause", plait_pause(endpoint_for(se), se->assoc));
}

static void resume_reader(session *se)
{
    se->side->host->deaf = false;
    reported(se, "plait_resume", plait_resume(endpoint_for(se), se->assoc));
}

static void stop_pulling(session *se)
{
    note(se->side, "stops pulling events");
    se->side->host->deaf = true;
}

static void tune_stream(session *se)
{
    uint16_t stream = random_stream(se);
    CALL(se, plait_set_stream_value, stream, (uint16_t)PICK(world_of(se), 0, 1, 7, 65535));
    CALL(se, plait_set_stream_low_water, stream, PICK(world_of(se), 0, 2000, PLAIT_NO_LOW_WATER));
}

static void change_settings(session *se)
{
    world *w = world_of(se);
    plait_settings settings = {0};
    if (plait_get_settings(endpoint_for(se), se->assoc, &settings) != PLAIT_OK)
        return;
    settings.scheduler = (plait_scheduler)below(w, 6);
    settings.congestion = (plait_congestion)below(w, 2);
    settings.nagle = one_in(w, 4);
    if (one_in(w, 3)) {
        settings.send_buffer = settings.send_buffer_max = PICK(w, 4000, 100000);
        settings.receive_buffer = settings.receive_buffer_max = PICK(w, 3000, 100000);
    }
    CALL(se, plait_set_settings, &settings);
}

/* ---- Extensions ---- */

static void reset_streams(session *se)
{
    uint16_t streams[3];
    for (size_t i = 0; i < COUNT(streams); i++)
        streams[i] = random_stream(se);
    unsigned directions = 1 + below(world_of(se), 3);
    size_t count = below(world_of(se), 4);
    note(se->side, "resets %zu of %u %u %u in directions %u", count, streams[0], streams[1],
         streams[2], directions);
    CALL(se, plait_reset_streams, directions, streams, count);
}

static void reset_tsn(session *se)
{
    reported(se, "plait_reset_tsn", plait_reset_tsn(endpoint_for(se), se->assoc));
}

static void add_streams(session *se)
{
    uint16_t more_out = (uint16_t)below(world_of(se), 4);
    CALL(se, plait_add_streams, more_out, (uint16_t)below(world_of(se), 4));
}

static void limit_flow(session *se)
{
    uint16_t stream = random_stream(se);
    CALL(se, plait_set_flow_limit, stream, PICK(world_of(se), 0, 3000, 50000));
}

static void change_key(session *se)
{
    uint16_t id = (uint16_t)below(world_of(se), 4);
    if (one_in(world_of(se), 3))
        CALL(se, plait_deactivate_key, id);
    else
        CALL(se, plait_activate_key, id);
}

/* ---- Addresses ---- */

static plait_address plugged_address(side *s)
{
    unsigned network = below(s->world, NETWORKS);
    for (size_t i = 0; i < s->host->address_count; i++)
        if (sim_address_is(&s->host->addresses[i], s->ips[network]))
            return s->host->addresses[i];
    return sim_plug(s->host, s->ips[network]);
}

static void count_request(session *se, plait_error error)
{
    se->address_requests += error == PLAIT_OK && se->up;
}

static void add_address(session *se)
{
    plait_address address = plugged_address(se->side);
    note(se->side, "picks its address %u.%u", address.ip[2], address.ip[3]);
    count_request(se, CALL(se, plait_add_address, &address));
}

static void delete_address(session *se)
{
    world *w = world_of(se);
    if (w->patient && w->mixed_families)
        return; /* the two sides might be left without a common family */
    plait_address address = random_address(se->side);
    note(se->side, "picks its address %u.%u", address.ip[2], address.ip[3]);
    count_request(se, CALL(se, plait_delete_address, &address));
}

static void set_peer_primary(session *se)
{
    plait_address address = random_address(se->side);
    count_request(se, CALL(se, plait_set_peer_primary, &address));
}

static void steer(session *se)
{
    plait_address address = random_address(se->side->other);
    if (one_in(world_of(se), 2))
        CALL(se, plait_set_primary, &address);
    else
        CALL(se, plait_request_heartbeat, &address);
}

static void rebind(session *se)
{
    plait_address address = plugged_address(se->side);
    bool add = one_in(world_of(se), 2);
    note(se->side, "picks its address %u.%u", address.ip[2], address.ip[3]);
    reported(se, add ? "bind" : "unbind",
             (add ? plait_add_address : plait_delete_address)(endpoint_for(se), PLAIT_ENDPOINT,
                                                              &address));
}

/* ---- The network ---- */

static void change_link(session *se)
{
    sim_link_config *link = &se->side->host->uplink->config;
    *link = random_link(world_of(se));
    note(se->side, "has a new link with loss %.2f", link->loss);
}

static void change_mtu(session *se)
{
    sim_link_config *link = &se->side->host->uplink->config;
    link->mtu = PICK(world_of(se), 0, 1280, 1400);
    link->icmp = one_in(world_of(se), 2);
    link->no_fragments = !world_of(se)->patient && one_in(world_of(se), 4);
    note(se->side, "has a link MTU of %u, ICMP %d", link->mtu, link->icmp);
}

static void toggle_outage(session *se)
{
    world *w = world_of(se);
    const char *ip = se->side->ips[below(w, w->networks)];
    bool down = one_in(w, 3);
    note(se->side, "has %s %s", ip, down ? "down" : "up");
    sim_set_down(w->net, ip, down);
}

/* ---- Endings ---- */

static void shut_down(session *se)
{
    reported(se, "plait_shutdown", plait_shutdown(endpoint_for(se), se->assoc));
}

static void abort_session(session *se)
{
    CALL(se, plait_abort, "enough", 6);
}

static void crash(session *se)
{
    side *s = se->side;
    note(s, "crashes");
    model_crash(s);
    sim_stop(s->host);
    side_start(s);
    if (!one_in(s->world, 4))
        side_connect(s);
}

static const struct action {
    void (*run)(session *se);
    unsigned weight;
    bool fatal;     /* may end the association, so a patient world leaves it out */
    bool addresses; /* needs them */
} actions[] = {
    {send_random, 120, false, false},
    {send_burst, 30, false, false},
    {send_on_path, 4, false, true},
    {send_cancel, 10, false, false},
    {finish_messages, 14, false, false},
    {pause_reader, 5, false, false},
    {resume_reader, 20, false, false},
    {stop_pulling, 2, false, false},
    {tune_stream, 6, false, false},
    {change_settings, 4, false, false},
    {reset_streams, 12, false, false},
    {reset_tsn, 2, false, false},
    {add_streams, 4, false, false},
    {limit_flow, 4, false, false},
    {change_key, 4, false, false},
    {add_address, 6, false, true},
    {delete_address, 6, false, true},
    {set_peer_primary, 4, false, true},
    {steer, 6, false, true},
    {rebind, 3, true, true},
    {change_link, 8, false, false},
    {change_mtu, 3, false, true},
    {toggle_outage, 10, false, true},
    {shut_down, 2, true, false},
    {abort_session, 1, true, false},
    {crash, 2, true, false},
};

static const struct action *random_action(const world *w)
{
    unsigned total = 0;
    for (size_t i = 0; i < COUNT(actions); i++)
        total += actions[i].weight;
    const struct action *action = actions;
    for (unsigned point = below(w, total); point >= action->weight; action++)
        point -= action->weight;
    return action;
}

static session *newest_session(side *s)
{
    for (size_t i = s->session_count; i > 0; i--)
        if (!s->sessions[i - 1].closed)
            return &s->sessions[i - 1];
    return NULL;
}

void act_randomly(world *w)
{
    side *s = &w->sides[below(w, 2)];
    session *se = newest_session(s);
    if (!se) {
        if (!w->sturdy && s->session_count < MAX_SESSIONS / 8 && one_in(w, 3))
            side_connect(s);
        return;
    }
    const struct action *action = random_action(w);
    if (!(action->fatal && w->patient) && !(action->addresses && w->addressless))
        action->run(se);
}
