/* A live association in each state. The input is a state, a byte of RIG_* options, and a script of
 * packets, waits and calls. Tag, HMAC, cookie and checksum are right unless the script asks
 * otherwise. */
#include "rig.h"

enum { MAX_STEPS = 64 };

/* The byte after a packet step; its low two bits are the route. */
enum {
    WITH_AUTH = 1 << 2,
    MARKED = 1 << 3,
    ZERO_TAG = 1 << 4,
    PEERS_TAG = 1 << 5,
    RAW = 1 << 6,    /* chunk lengths are not repaired */
    BATCHED = 1 << 7 /* the endpoint gets no turn before the next step */
};

/* Each chunk is a type, flags and a counted value. DATA with flag 0x80 gets more payload. */
static void add_chunks(pkt *p, script chunks)
{
    static const uint8_t filler[600];
    while (chunks.size) {
        uint8_t type = take_byte(&chunks), flags = take_byte(&chunks);
        script value = take_counted(&chunks);
        pkt_chunk(p, type, flags);
        pkt_bytes(p, value.data, value.size);
        if ((type == DATA || type == I_DATA) && flags & 0x80)
            pkt_bytes(p, filler, sizeof filler);
    }
}

static void deliver(rig *r, pkt *p, uint8_t how, script *in)
{
    script body = take_counted(in);
    if (how & RAW) {
        pkt_finish(p);
        pkt_bytes(p, body.data, body.size);
    } else {
        add_chunks(p, body);
    }
    rig_deliver(r, p, how, how & MARKED ? PLAIT_ECN_CE : PLAIT_ECN_ECT0);
    if (!(how & BATCHED))
        sim_settle(r->net);
}

static void send_packet(rig *r, script *in)
{
    uint8_t how = take_byte(in);
    plait_status status = rig_status(r);
    uint32_t tag = how & ZERO_TAG ? 0 : how & PEERS_TAG ? status.peer_tag : status.local_tag;
    deliver(r, rig_begin(tag, how & WITH_AUTH), how, in);
}

static void echo_cookie(rig *r, script *in)
{
    uint8_t how = take_byte(in);
    pkt *p = rig_begin(r->cookie_tag, how & WITH_AUTH);
    pkt_chunk(p, COOKIE_ECHO, 0);
    pkt_bytes(p, r->cookie.bytes, r->cookie.size);
    deliver(r, p, how, in);
}

static void answer_heartbeat(rig *r, script *in)
{
    uint8_t how = take_byte(in);
    pkt *p = rig_begin(rig_status(r).local_tag, false);
    pkt_chunk(p, HEARTBEAT_ACK, 0);
    pkt_bytes(p, r->heartbeat.bytes, r->heartbeat.size);
    p->data[p->size - 1 - take_byte(in) % (r->heartbeat.size + 1)] ^= take_byte(in);
    deliver(r, p, how, in);
}

static void send_icmp(rig *r, script *in)
{
    uint8_t kind = take_byte(in), kept = take_byte(in);
    plait_packet quoted = {.data = r->packet.bytes,
                           .size = kept < r->packet.size ? kept : r->packet.size,
                           .source = r->packet_source,
                           .destination = r->packet_destination};
    plait_input_icmp(r->target->endpoint, r->net->now, (plait_icmp)(kind % 3), 8U * take_byte(in),
                     &quoted);
}

static void pass_time(rig *r, script *in)
{
    sim_run(r->net, MS(1) << take_byte(in) % 18);
}

static void send_message(rig *r, script *in)
{
    static const uint8_t payload[255 * 20];
    uint8_t bits = take_byte(in);
    plait_send_options options = {.stream = bits & 3,
                                  .flags = bits >> 2 & 3,
                                  .policy = (plait_policy)(bits >> 4 & 3),
                                  .limit = bits >> 6};
    plait_send(r->target->endpoint, r->target->assoc, &options, payload, 20U * take_byte(in));
    sim_settle(r->net);
}

static void reconfigure(rig *r, script *in)
{
    plait_endpoint *endpoint = r->target->endpoint;
    uint8_t call = take_byte(in) % 5, value = take_byte(in);
    uint16_t stream = value & 3;
    if (call == 0)
        plait_reset_streams(endpoint, r->target->assoc, value >> 2 & 3, &stream, value >> 4 & 1);
    else if (call == 1)
        plait_reset_tsn(endpoint, r->target->assoc);
    else if (call == 2)
        plait_add_streams(endpoint, r->target->assoc, value & 15, value >> 4);
    else if (call == 3)
        plait_set_flow_limit(endpoint, r->target->assoc, stream, value);
    else
        plait_cancel_message(endpoint, r->target->assoc, stream);
    sim_settle(r->net);
}

static void change_address(rig *r, script *in)
{
    static plait_error (*const calls[])(plait_endpoint *, plait_assoc, const plait_address *) = {
        plait_add_address, plait_delete_address, plait_set_peer_primary, plait_set_primary,
        plait_request_heartbeat};
    static const char *const ips[] = {"10.0.1.1", "fd00::1",  "10.0.2.1",
                                      "0.0.0.0",  "10.0.1.2", "fd00::2"};
    uint8_t call = take_byte(in);
    plait_address address = sim_address(ips[take_byte(in) % COUNT(ips)], 0);
    plait_assoc assoc = call & 0x80 ? PLAIT_ENDPOINT : r->target->assoc;
    calls[(call & 0x7f) % COUNT(calls)](r->target->endpoint, assoc, &address);
    sim_settle(r->net);
}

static void control(rig *r, script *in)
{
    static plait_error (*const calls[])(plait_endpoint *, plait_assoc) = {plait_pause, plait_resume,
                                                                          plait_shutdown};
    uint8_t call = take_byte(in) % 6;
    if (call < COUNT(calls))
        calls[call](r->target->endpoint, r->target->assoc);
    else if (call == 3)
        r->target->deaf = !r->target->deaf;
    else if (call == 4)
        r->cut = !r->cut;
    else
        r->target->memory.fail_at = r->target->memory.calls + 1 + take_byte(in) % 8;
}

/* If the repairs were wrong, every input would stop at the door and nothing would say so. */
static void check_repairs(void)
{
    static const uint8_t data[] = {16, DATA, FLAG_WHOLE, 13, 0, 0, 0, 1, [16] = 1};
    for (unsigned how = 0; how <= WITH_AUTH; how += WITH_AUTH) {
        rig r;
        rig_open(&r, PLAIT_STATE_ESTABLISHED, RIG_AUTH_DATA);
        pkt *p = rig_begin(rig_status(&r).local_tag, how);
        deliver(&r, p, 0, &(script){data, sizeof data});
        CHECK(rig_status(&r).cumulative_tsn == (how ? 1 : 0));
        rig_close(&r);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static void (*const steps[])(rig *, script *) = {
        send_packet,  echo_cookie, answer_heartbeat, send_icmp, pass_time,
        send_message, reconfigure, change_address,   control,   send_packet};
    static bool checked;
    if (!checked)
        check_repairs();
    checked = true;

    script in = {data, size};
    plait_state state = (plait_state)(take_byte(&in) % 8);
    rig r;
    rig_open(&r, state, take_byte(&in));
    for (int count = 0; in.size && count < MAX_STEPS; count++)
        steps[take_byte(&in) % COUNT(steps)](&r, &in);
    r.target->deaf = false;
    sim_run(r.net, SECONDS(2));
    rig_close(&r);
    return 0;
}
