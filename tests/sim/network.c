/* What happens to a packet between two hosts: routes, links, outages and NAT. */
#include "internal.h"

enum { ICMP_QUOTE = 520 };

typedef struct route {
    bool any_source, any_destination;
    plait_address source, destination;
    sim_link *link;
} route;

typedef struct outage {
    plait_address address;
    bool down;
} outage;

typedef struct nat {
    plait_address inside, outside;
} nat;

sim_link *sim_add_link(sim *net, sim_link_config config)
{
    sim_link *link = pile_add(&world_of(net)->links, sizeof *link);
    link->config = config;
    return link;
}

void sim_route(sim *net, const char *from, const char *to, sim_link *link)
{
    route *added = pile_add(&world_of(net)->routes, sizeof *added);
    *added =
        (route){!from, !to, sim_address(from ? from : "", 0), sim_address(to ? to : "", 0), link};
}

static sim_link *first_link(world *w, const sim_packet *packet)
{
    for (size_t i = w->routes.count; i--;) {
        const route *r = w->routes.items[i];
        if ((r->any_source || plait_address_equal(&r->source, &packet->source)) &&
            (r->any_destination || plait_address_equal(&r->destination, &packet->destination)))
            return r->link;
    }
    return packet->sender->uplink;
}

/* ---- Outages ---- */

static outage *find_outage(world *w, const plait_address *address)
{
    for (size_t i = 0; i < w->outages.count; i++)
        if (plait_address_equal(&((outage *)w->outages.items[i])->address, address))
            return w->outages.items[i];
    return NULL;
}

void sim_set_down(sim *net, const char *ip, bool down)
{
    plait_address address = sim_address(ip, 0);
    outage *entry = find_outage(world_of(net), &address);
    if (!entry)
        entry = pile_add(&world_of(net)->outages, sizeof *entry);
    *entry = (outage){address, down};
}

static bool is_down(world *w, const plait_address *address)
{
    const outage *entry = find_outage(w, address);
    return entry && entry->down;
}

static bool is_cut_off(world *w, const sim_packet *packet)
{
    unsigned prefix = packet->destination.family == PLAIT_FAMILY_IPV4 ? 24 : 64;
    return is_down(w, &packet->source) || is_down(w, &packet->destination) ||
           (w->net.separate_networks &&
            address_shared_bits(&packet->source, &packet->destination) < prefix);
}

/* ---- NAT ---- */

static nat *nat_hiding(world *w, const plait_address *inside)
{
    for (size_t i = 0; i < w->nats.count; i++)
        if (plait_address_equal(&((nat *)w->nats.items[i])->inside, inside))
            return w->nats.items[i];
    return NULL;
}

void sim_nat(sim *net, const char *inside, const char *outside, uint16_t udp_port)
{
    plait_address address = sim_address(inside, 0);
    nat *box = nat_hiding(world_of(net), &address);
    if (!box) {
        box = pile_add(&world_of(net)->nats, sizeof *box);
        box->inside = address;
    }
    box->outside = sim_address(outside, 0);
    box->outside.udp_port = udp_port;
}

static void translate(plait_address *address, const plait_address *to)
{
    uint16_t sctp_port = address->port;
    *address = *to;
    address->port = sctp_port;
}

static void nat_outward(world *w, plait_address *source)
{
    nat *box = nat_hiding(w, source);
    if (box) {
        box->inside.udp_port = source->udp_port;
        translate(source, &box->outside);
    }
}

/* False if the address is hidden behind a NAT. */
static bool nat_inward(world *w, plait_address *destination)
{
    for (size_t i = 0; i < w->nats.count; i++) {
        const nat *box = w->nats.items[i];
        if (plait_address_equal(&box->outside, destination) &&
            box->outside.udp_port == destination->udp_port) {
            translate(destination, &box->inside);
            return true;
        }
    }
    return !nat_hiding(w, destination);
}

/* ---- Links ---- */

static void report_too_big(sim *net, const sim_link *link, const sim_packet *packet)
{
    transit *report = (transit *)packet_copy(packet);
    report->icmp_mtu = link->config.mtu;
    if (report->packet.size > ICMP_QUOTE)
        report->packet.size = ICMP_QUOTE;
    queue_push(world_of(net), net->now + link->config.delay, report);
}

static bool passes_mtu(sim *net, sim_link *link, const sim_packet *packet)
{
    if (!link->config.mtu || sim_wire_size(packet) <= link->config.mtu)
        return true;
    if (packet->may_fragment && !link->config.no_fragments) {
        link->fragmented++;
        return true;
    }
    link->too_big++;
    if (link->config.icmp && !packet->may_fragment)
        report_too_big(net, link, packet);
    return false;
}

static size_t queued_bytes(const sim *net, const sim_link *link)
{
    uint64_t now_ns = net->now * 1000;
    if (link->busy_until_ns <= now_ns)
        return 0;
    return (size_t)((link->busy_until_ns - now_ns) * (link->config.rate / 1000) / 8000000);
}

static bool passes_queue(sim *net, sim_link *link, sim_packet *packet)
{
    const sim_link_config *config = &link->config;
    size_t waiting = queued_bytes(net, link);
    if (config->queue && waiting + sim_wire_size(packet) > config->queue) {
        link->overflowed++;
        return false;
    }
    if (waiting > link->peak_queue)
        link->peak_queue = waiting;
    if (packet->ecn != PLAIT_ECN_NONE &&
        ((config->mark_queue && waiting >= config->mark_queue) || sim_chance(net, config->mark))) {
        packet->ecn = PLAIT_ECN_CE;
        link->marked++;
    }
    return true;
}

static bool passes_chance(sim *net, sim_link *link)
{
    bool lost = link->config.down || sim_chance(net, link->config.loss);
    link->lost += lost;
    return !lost;
}

/* Takes up the link for the packet, and returns when its last bit has left. */
static plait_time serialize(const sim *net, sim_link *link, size_t size)
{
    link->packets++;
    link->bytes += size;
    if (!link->config.rate)
        return net->now;
    if (link->busy_until_ns < net->now * 1000)
        link->busy_until_ns = net->now * 1000;
    link->busy_until_ns += (uint64_t)size * 8000000000U / link->config.rate;
    return (link->busy_until_ns + 999) / 1000;
}

static void propagate(sim *net, const sim_link *link, transit *what, plait_time left)
{
    const sim_link_config *config = &link->config;
    sim_packet *packet = &what->packet;
    if (sim_chance(net, config->reorder))
        left += 1 + sim_random_below(net, (uint32_t)config->reorder_delay);
    if (packet->size && sim_chance(net, config->corrupt)) {
        uint32_t bit = sim_random_below(net, (uint32_t)packet->size * 8);
        packet->data[bit / 8] ^= (uint8_t)(1U << bit % 8);
    }
    what->link = link->next;
    queue_push(world_of(net), left + config->delay, what);
}

static void cross(sim *net, sim_link *link, transit *what)
{
    sim_packet *packet = &what->packet;
    if (!passes_chance(net, link) || !passes_mtu(net, link, packet) ||
        !passes_queue(net, link, packet)) {
        free(what);
        return;
    }
    plait_time left = serialize(net, link, sim_wire_size(packet));
    if (sim_chance(net, link->config.duplicate))
        propagate(net, link, (transit *)packet_copy(packet), left);
    propagate(net, link, what, left);
}

/* ---- The two ends ---- */

static void record(sim *net, const sim_packet *packet)
{
    net->sent = sim_grow(net->sent, net->sent_count, sizeof(sim_packet *));
    net->sent[net->sent_count++] = packet_copy(packet);
}

void network_send(sim *net, sim_packet *packet)
{
    world *w = world_of(net);
    if (net->record)
        record(net, packet);
    if (net->trace)
        packet_print(stderr, packet);
    if (net->filter && !net->filter(net, packet))
        return;
    if (!host_has_address(packet->sender, &packet->source) || is_cut_off(w, packet))
        return;
    transit *what = (transit *)packet_copy(packet);
    nat_outward(w, &what->packet.source);
    cross(net, first_link(w, packet), what);
}

void sim_inject(sim *net, const sim_packet *packet, plait_time delay)
{
    queue_push(world_of(net), net->now + delay, (transit *)packet_copy(packet));
}

/* Where hosts share an address, the SCTP port tells them apart. */
static sim_host *find_host(world *w, const sim_packet *packet)
{
    sim_host *found = NULL;
    for (size_t i = 0; i < w->hosts.count; i++) {
        sim_host *host = w->hosts.items[i];
        if (host->udp_port != packet->destination.udp_port ||
            !host_has_address(host, &packet->destination))
            continue;
        if (host->port == packet->destination.port)
            return host;
        found = host;
    }
    return found;
}

static sim_host *deliver(world *w, sim_packet *packet)
{
    if (!nat_inward(w, &packet->destination) || is_down(w, &packet->source) ||
        is_down(w, &packet->destination))
        return NULL;
    sim_host *host = find_host(w, packet);
    if (host)
        host_receive(host, packet);
    return host;
}

sim_host *network_forward(sim *net, transit *what)
{
    if (what->link) {
        cross(net, what->link, what);
        return NULL;
    }
    sim_host *reached = what->packet.sender;
    if (!what->icmp_mtu)
        reached = deliver(world_of(net), &what->packet);
    else if (nat_inward(world_of(net), &what->packet.source))
        host_receive_too_big(reached, &what->packet, what->icmp_mtu);
    free(what);
    return reached;
}
