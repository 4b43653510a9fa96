/* A host: its interfaces, its routing table, and the loop that drives its endpoint. */
#include "internal.h"

/* How often the timers of a host run whose unread events hide its deadline. */
#define DEAF_TICK MS(1)

plait_address sim_plug(sim_host *host, const char *ip)
{
    plait_address address = sim_address(ip, host->port);
    address.udp_port = host->udp_port;
    if (host->address_count == SIM_MAX_ADDRESSES)
        sim_fatal("a host has too many addresses");
    if (!host_has_address(host, &address))
        host->addresses[host->address_count++] = address;
    return address;
}

void sim_unplug(sim_host *host, const char *ip)
{
    size_t kept = 0;
    for (size_t i = 0; i < host->address_count; i++)
        if (!sim_address_is(&host->addresses[i], ip))
            host->addresses[kept++] = host->addresses[i];
    host->address_count = kept;
}

bool host_has_address(const sim_host *host, const plait_address *address)
{
    for (size_t i = 0; i < host->address_count; i++)
        if (plait_address_equal(&host->addresses[i], address))
            return true;
    return false;
}

static void plug_all(sim_host *host, const char *ips)
{
    do {
        char ip[48] = "";
        size_t length = strcspn(ips, " ");
        if (length >= sizeof ip)
            sim_fatal("not an IP address");
        sim_plug(host, memcpy(ip, ips, length));
        ips += length + strspn(ips + length, " ");
    } while (*ips);
}

static bool find_route(void *context, const plait_address *destination, plait_address *source,
                       uint32_t *mtu)
{
    const sim_host *host = context;
    const plait_address *best = NULL;
    for (size_t i = 0; i < host->address_count; i++) {
        const plait_address *own = &host->addresses[i];
        if (own->family == destination->family &&
            (!best ||
             address_shared_bits(own, destination) > address_shared_bits(best, destination)))
            best = own;
    }
    if (best)
        *source = *best;
    *mtu = host->mtu;
    return best != NULL;
}

static void fill_random(void *context, uint8_t *out, size_t size)
{
    for (size_t i = 0; i < size; i++)
        out[i] = (uint8_t)sim_random(((sim_host *)context)->net);
}

static bool has_no_addresses(const sim_host *host)
{
    return host->address_count && host->addresses[0].family == PLAIT_FAMILY_NONE;
}

static plait_error bind_all(sim_host *host)
{
    plait_error error = PLAIT_OK;
    plait_set_router(host->endpoint, find_route, host);
    for (size_t i = 0; i < host->address_count && !error; i++)
        error = plait_add_address(host->endpoint, PLAIT_ENDPOINT, &host->addresses[i]);
    return error;
}

plait_error sim_start(sim_host *host)
{
    sim_stop(host);
    host->config.port = host->port;
    host->config.allocate = sim_allocate;
    host->config.release = sim_release;
    host->config.random = fill_random;
    host->config.context = host;
    plait_error error = plait_endpoint_new(&host->config, &host->endpoint);
    if (!error && !has_no_addresses(host))
        error = bind_all(host);
    if (error)
        sim_stop(host);
    else
        plait_listen(host->endpoint, true);
    return error;
}

void sim_stop(sim_host *host)
{
    plait_endpoint_free(host->endpoint);
    host->endpoint = NULL;
    host->assoc = PLAIT_ENDPOINT;
}

sim_host *sim_add_bare_host(sim *net, const char *ips, uint16_t port)
{
    sim_host *host = pile_add(&world_of(net)->hosts, sizeof *host);
    host->net = net;
    host->port = port;
    host->mtu = 1500;
    host->output_capacity = PLAIT_MAX_RUN_SIZE;
    host->uplink = sim_add_link(net, (sim_link_config){0});
    plug_all(host, ips);
    return host;
}

sim_host *sim_add_host(sim *net, const char *ips, uint16_t port, const plait_config *config)
{
    sim_host *host = sim_add_bare_host(net, ips, port);
    if (config)
        host->config = *config;
    if (sim_start(host))
        sim_fatal("an endpoint could not be made");
    return host;
}

void sim_use_udp(sim_host *host, uint16_t udp_port)
{
    host->udp_port = udp_port;
    for (size_t i = 0; i < host->address_count; i++)
        host->addresses[i].udp_port = udp_port;
}

plait_error sim_connect(sim_host *from, const sim_host *to)
{
    return plait_connect(from->endpoint, &to->addresses[0], 1, &from->assoc);
}

/* ---- The loop ---- */

static plait_packet as_input(const sim_packet *packet)
{
    return (plait_packet){.ecn = packet->ecn,
                          .data = packet->data,
                          .size = packet->size,
                          .source = packet->source,
                          .destination = packet->destination};
}

void host_receive(sim_host *host, const sim_packet *packet)
{
    if (host->on_packet)
        host->on_packet(host, packet);
    plait_packet input = as_input(packet);
    if (host->endpoint)
        plait_input(host->endpoint, host->net->now, &input);
}

void host_receive_too_big(sim_host *host, const sim_packet *quote, uint32_t mtu)
{
    plait_packet input = as_input(quote);
    if (host->endpoint)
        plait_input_icmp(host->endpoint, host->net->now, PLAIT_ICMP_TOO_BIG, mtu, &input);
}

static bool is_routine(plait_event_type type)
{
    return type == PLAIT_EVENT_MESSAGE || type == PLAIT_EVENT_WRITABLE || type == PLAIT_EVENT_DRY;
}

static void pull_events(sim_host *host)
{
    const plait_event *event;
    while (!host->deaf && (event = plait_next_event(host->endpoint))) {
        if (event->type == PLAIT_EVENT_UP)
            host->assoc = event->assoc;
        if (!host->quiet || !is_routine(event->type))
            log_add(host, event);
        flows_see_event(host, event);
        if (host->on_event)
            host->on_event(host, event);
    }
}

static void check_run(const sim_host *host, const plait_run *run)
{
    if (!run->count || run->count > PLAIT_MAX_RUN_PACKETS || run->size > host->output_capacity ||
        run->size > run->count * run->segment_size ||
        run->size <= (run->count - 1) * run->segment_size || (run->may_fragment && run->count > 1))
        sim_fatal("plait_output() gave a run that breaks its contract");
}

static void send_run(sim_host *host, const plait_run *run, uint8_t *bytes)
{
    sim_packet common = {.time = host->net->now,
                         .sender = host,
                         .source = run->source,
                         .destination = run->destination,
                         .flow_label = run->flow_label,
                         .dscp = run->dscp,
                         .ecn = run->ecn,
                         .may_fragment = run->may_fragment};
    uint32_t mtu;
    if (common.source.family == PLAIT_FAMILY_NONE)
        find_route(host, &run->destination, &common.source, &mtu);
    common.source.port = host->port;
    common.source.udp_port = host->udp_port;
    for (size_t at = 0; at < run->size; at += run->segment_size) {
        sim_packet packet = common;
        packet.data = bytes + at;
        packet.size = run->size - at < run->segment_size ? run->size - at : run->segment_size;
        network_send(host->net, &packet);
    }
}

static void push_output(sim_host *host)
{
    uint8_t *buffer = world_of(host->net)->output;
    const plait_run *run;
    while ((run = plait_output(host->endpoint, host->net->now, buffer, host->output_capacity))) {
        check_run(host, run);
        send_run(host, run, buffer);
    }
}

void host_turn(sim_host *host)
{
    if (!host->endpoint)
        return;
    plait_advance(host->endpoint, host->net->now);
    pull_events(host);
    flows_send(host);
    if (host->on_turn)
        host->on_turn(host);
    push_output(host);
}

plait_time host_deadline(const sim_host *host)
{
    if (!host->endpoint)
        return PLAIT_NEVER;
    plait_time deadline = plait_deadline(host->endpoint);
    return host->deaf && deadline <= host->net->now ? host->net->now + DEAF_TICK : deadline;
}
