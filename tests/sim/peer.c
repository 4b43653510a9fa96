#include "internal.h"
#include "scenario.h"

/* ---- Sending ---- */

static sim_packet addressed(peer *self, pkt *p, plait_address from, plait_address to)
{
    from.udp_port = self->host->udp_port;
    to.udp_port = self->target->udp_port;
    return (sim_packet){.time = self->host->net->now,
                        .sender = self->host,
                        .source = from,
                        .destination = to,
                        .ecn = self->ecn,
                        .size = p->size,
                        .data = p->data};
}

/* A test may send from any address, also one that the peer's host does not have. */
static void transmit(peer *self, sim_packet packet)
{
    sim *net = self->host->net;
    if (host_has_address(self->host, &packet.source)) {
        network_send(net, &packet);
        return;
    }
    if (net->trace)
        packet_print(stderr, &packet);
    sim_inject(net, &packet, 0);
}

pkt *peer_begin_tagged(peer *self, uint32_t tag)
{
    pkt_begin(&self->out, self->host->port, self->target->port, tag);
    return &self->out;
}

pkt *peer_begin(peer *self)
{
    return peer_begin_tagged(self, self->theirs.tag);
}

void peer_send_raw(peer *self)
{
    sim_settle(self->host->net);
    transmit(self, addressed(self, &self->out, self->from, self->to));
    sim_settle(self->host->net);
}

void peer_send(peer *self)
{
    pkt_finish(&self->out);
    peer_send_raw(self);
}

void peer_chunk(peer *self, uint8_t type, uint8_t flags, const void *value, size_t size)
{
    pkt_chunk(peer_begin(self), type, flags);
    pkt_bytes(&self->out, value, size);
    peer_send(self);
}

void peer_chunk_u32(peer *self, uint8_t type, uint32_t value)
{
    uint8_t bytes[4];
    put32(bytes, value);
    peer_chunk(self, type, 0, bytes, sizeof bytes);
}

void peer_data(peer *self, uint16_t stream, size_t size)
{
    uint16_t ssn = stream < COUNT(self->next_ssn) ? self->next_ssn[stream]++ : 0;
    pkt_data(peer_begin(self), (data_fields){.flags = FLAG_WHOLE,
                                             .tsn = self->next_tsn++,
                                             .stream = stream,
                                             .sequence = ssn,
                                             .size = size});
    peer_send(self);
}

void peer_ack(peer *self, uint32_t cumulative)
{
    pkt_sack(peer_begin(self), (sack_fields){.cumulative = cumulative, .window = self->window});
    peer_send(self);
}

static void echo_heartbeat(peer *self, tlv heartbeat)
{
    pkt reply;
    pkt_begin(&reply, self->host->port, self->target->port, self->theirs.tag);
    pkt_chunk(&reply, HEARTBEAT_ACK, 0);
    pkt_bytes(&reply, heartbeat.value, heartbeat.size);
    pkt_finish(&reply);
    transmit(self,
             addressed(self, &reply, heartbeat.packet->destination, heartbeat.packet->source));
}

void peer_answer_heartbeat(peer *self, tlv heartbeat)
{
    echo_heartbeat(self, heartbeat);
    sim_settle(self->host->net);
}

/* ---- Receiving ---- */

static bool holds_only_heartbeats(const sim_packet *packet)
{
    for (tlv chunk = chunk_first(packet); chunk.value; chunk = chunk_next(chunk))
        if (chunk.type != HEARTBEAT && chunk.type != PAD && chunk.type != AUTH)
            return false;
    return true;
}

static void receive(sim_host *host, const sim_packet *packet)
{
    peer *self = host->context;
    tlv heartbeat = chunk_find(packet, HEARTBEAT);
    if (self->answer_heartbeats && heartbeat.value) {
        echo_heartbeat(self, heartbeat);
        if (holds_only_heartbeats(packet))
            return;
    }
    self->inbox = sim_grow(self->inbox, self->inbox_size, sizeof(sim_packet *));
    self->inbox[self->inbox_size++] = packet_copy(packet);
}

peer *peer_new(sim_host *target, const char *ips, uint16_t port)
{
    peer *self = sim_zalloc(sizeof *self);
    self->host = sim_add_bare_host(target->net, ips, port);
    self->host->on_packet = receive;
    self->host->context = self;
    self->target = target;
    self->from = self->host->addresses[0];
    self->to = target->addresses[0];
    self->init = (init_fields){0x7E570001, 1 << 20, 16, 16, 1000};
    self->next_tsn = self->init.tsn;
    self->window = self->init.window;
    return self;
}

void peer_free(peer *self)
{
    if (!self)
        return;
    self->host->on_packet = NULL;
    pile_free(&(pile){(void **)self->inbox, self->inbox_size});
    free(self);
}

const sim_packet *peer_take(peer *self)
{
    sim_settle(self->host->net);
    if (self->inbox_read == self->inbox_size)
        return NULL;
    const sim_packet *packet = self->inbox[self->inbox_read++];
    tlv first = chunk_first(packet);
    if (first.type == INIT || first.type == INIT_ACK) {
        self->their_init = first;
        self->theirs = init_of(first);
    }
    return packet;
}

tlv peer_expect(peer *self, uint8_t type)
{
    const sim_packet *packet = peer_take(self);
    tlv chunk = chunk_find(packet, type);
    if (packet && !chunk.value)
        packet_print(stderr, packet);
    if (!chunk.value)
        fail_msg("expected a chunk of type %u, and got %s", type, packet ? "another" : "nothing");
    return chunk;
}

tlv peer_poll(peer *self, uint8_t type, plait_time timeout)
{
    sim *net = self->host->net;
    plait_time end = net->now + timeout;
    for (;;) {
        const sim_packet *packet = peer_take(self);
        if (packet_has(packet, type) || (!packet && net->now >= end))
            return chunk_find(packet, type);
        if (!packet)
            sim_step(net, end);
    }
}

tlv peer_await(peer *self, uint8_t type, plait_time timeout)
{
    tlv chunk = peer_poll(self, type, timeout);
    if (!chunk.value)
        fail_msg("no chunk of type %u came in time", type);
    return chunk;
}

tlv peer_expect_cause(peer *self, uint8_t type, uint16_t cause)
{
    tlv found = param_find(peer_expect(self, type), cause);
    if (!found.value)
        fail_msg("the chunk of type %u lacks cause %u", type, cause);
    return found;
}

void peer_expect_silence(peer *self, plait_time duration)
{
    sim_run(self->host->net, duration);
    const sim_packet *packet = peer_take(self);
    if (packet) {
        packet_print(stderr, packet);
        fail_msg("expected no packet, and got one with chunk type %u", chunk_first(packet).type);
    }
}

size_t peer_drain(peer *self, uint8_t type)
{
    size_t count = 0;
    for (const sim_packet *packet; (packet = peer_take(self));)
        count += chunk_count(packet, type);
    return count;
}

/* ---- Handshakes ---- */

static void begin_init(peer *self, uint8_t type, uint32_t tag)
{
    pkt *p = peer_begin_tagged(self, tag);
    pkt_init(p, type, self->init);
    for (size_t i = 0; self->host->address_count > 1 && i < self->host->address_count; i++) {
        const plait_address *own = &self->host->addresses[i];
        bool v4 = own->family == PLAIT_FAMILY_IPV4;
        pkt_param(p, v4 ? PARAM_IPV4 : PARAM_IPV6, own->ip, v4 ? 4 : 16);
    }
    if (self->add_params)
        self->add_params(self, p);
    self->next_tsn = self->init.tsn;
    self->window = self->init.window;
    memset(self->next_ssn, 0, sizeof self->next_ssn);
}

void peer_send_init(peer *self)
{
    begin_init(self, INIT, 0);
    peer_send(self);
}

void peer_send_init_ack(peer *self)
{
    begin_init(self, INIT_ACK, self->theirs.tag);
    pkt_param(&self->out, PARAM_COOKIE, PEER_COOKIE, strlen(PEER_COOKIE));
    peer_send(self);
}

void peer_send_cookie_echo(peer *self, tlv init_ack)
{
    tlv cookie = param_find(init_ack, PARAM_COOKIE);
    assert_non_null(cookie.value);
    pkt_chunk(peer_begin_tagged(self, init_of(init_ack).tag), COOKIE_ECHO, 0);
    pkt_bytes(&self->out, cookie.value, cookie.size);
    peer_send(self);
}

void peer_connect(peer *self)
{
    peer_send_init(self);
    peer_send_cookie_echo(self, peer_await(self, INIT_ACK, SECONDS(5)));
    peer_await(self, COOKIE_ACK, SECONDS(5));
    expect_event(self->target, PLAIT_EVENT_UP);
}

void peer_accept(peer *self)
{
    assert_ok(sim_connect(self->target, self->host));
    peer_await(self, INIT, SECONDS(5));
    peer_send_init_ack(self);
    peer_await(self, COOKIE_ECHO, SECONDS(5));
    peer_chunk(self, COOKIE_ACK, 0, NULL, 0);
    expect_event(self->target, PLAIT_EVENT_UP);
}
