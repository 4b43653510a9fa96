#include "signer.h"

#include <openssl/hmac.h>
#include <stdlib.h>

enum { AUTH_FIELDS = 4, MAX_KEY = 2048 };

static signer the_signer;

static void add_offer(pkt *p, uint16_t type, const offer *value)
{
    if (value->size)
        pkt_param(p, type, value->bytes, value->size);
}

static void add_offers(peer *self, pkt *p)
{
    (void)self;
    /* Not in the order of the key vector, which must not depend on it. */
    add_offer(p, PARAM_HMACS, &the_signer.hmacs);
    add_offer(p, PARAM_EXTENSIONS, &the_signer.extensions);
    add_offer(p, PARAM_CHUNKS, &the_signer.chunks);
    add_offer(p, PARAM_RANDOM, &the_signer.random);
    if (the_signer.flow_limits)
        pkt_param(p, FLOW_LIMITS_OFFER, "", 0);
    if (the_signer.primary) {
        pkt_open(p, SET_PRIMARY);
        pkt_u32(p, 0);
        pkt_address(p, the_signer.primary);
        pkt_end(p);
    }
}

signer *signer_new(scenario *t, const char *ips_a, const char *ips_peer)
{
    script_new(t, ips_a, ips_peer);
    t->peer->add_params = add_offers;
    t->peer->answer_heartbeats = true;
    the_signer = (signer){.random.size = 32,
                          .chunks = OFFER(ASCONF, ASCONF_ACK),
                          .hmacs = OFFER(0, PLAIT_HMAC_SHA1),
                          .extensions = OFFER(AUTH, ASCONF, ASCONF_ACK),
                          .key = "",
                          .hmac = PLAIT_HMAC_SHA1,
                          .serial = t->peer->init.tsn};
    sim_pattern(the_signer.random.bytes, sizeof the_signer.random.bytes, 4895, 0);
    return &the_signer;
}

void signer_connect(scenario *t)
{
    the_signer.serial = t->peer->init.tsn;
    peer_connect(t->peer);
    sim_run(t->net, SECONDS(5));
    peer_drain(t->peer, DATA);
    sim_clear_log(t->a);
}

signer *signer_up(scenario *t, const char *ips_a, const char *ips_peer)
{
    signer_new(t, ips_a, ips_peer);
    signer_connect(t);
    return &the_signer;
}

/* ---- AUTH ---- */

typedef struct vector {
    size_t size;
    uint8_t bytes[MAX_KEY];
} vector;

static void append(vector *to, const void *bytes, size_t size)
{
    assert_true(to->size + size <= sizeof to->bytes);
    memcpy(to->bytes + to->size, bytes, size);
    to->size += size;
}

static void append_param(vector *to, uint16_t type, const uint8_t *value, size_t size)
{
    uint8_t header[4];
    put16(header, type);
    put16(header + 2, (uint16_t)(size + sizeof header));
    append(to, header, sizeof header);
    append(to, value, size);
}

/* RFC 4895 section 6.1. Both vectors begin with 0x80, so the longer is the larger number. */
static vector association_key(scenario *t)
{
    const uint16_t types[] = {PARAM_RANDOM, PARAM_CHUNKS, PARAM_HMACS};
    const offer *offers[] = {&the_signer.random, &the_signer.chunks, &the_signer.hmacs};
    vector ours = {0}, theirs = {0}, key = {0};

    for (size_t i = 0; i < COUNT(types); i++) {
        tlv param = param_find(t->peer->their_init, types[i]);
        if (param.value)
            append_param(&theirs, types[i], param.value, param.size);
        if (offers[i]->size)
            append_param(&ours, types[i], offers[i]->bytes, offers[i]->size);
    }
    bool ours_first = ours.size == theirs.size ? memcmp(ours.bytes, theirs.bytes, ours.size) < 0
                                               : ours.size < theirs.size;
    const vector *order[] = {ours_first ? &ours : &theirs, ours_first ? &theirs : &ours};
    append(&key, the_signer.key, strlen(the_signer.key));
    for (size_t i = 0; i < COUNT(order); i++)
        append(&key, order[i]->bytes, order[i]->size);
    return key;
}

static size_t digest_size(uint16_t hmac)
{
    return hmac == PLAIT_HMAC_SHA256 ? 32 : 20;
}

/* RFC 4895 section 6.2: over the AUTH chunk with a zero HMAC, and all that follows it. */
static void digest(scenario *t, tlv auth, uint8_t out[EVP_MAX_MD_SIZE])
{
    static uint8_t covered[sizeof t->peer->out.data];
    const uint8_t *start = auth.value - 4;
    size_t size = (size_t)(auth.packet->data + auth.packet->size - start);
    vector key = association_key(t);

    memcpy(covered, start, size);
    memset(covered + 4 + AUTH_FIELDS, 0, auth.size - AUTH_FIELDS);
    const EVP_MD *hash = get16(auth.value + 2) == PLAIT_HMAC_SHA256 ? EVP_sha256() : EVP_sha1();
    assert_non_null(HMAC(hash, key.bytes, (int)key.size, covered, size, out, NULL));
}

void add_auth(scenario *t)
{
    static const uint8_t zeros[EVP_MAX_MD_SIZE];
    pkt *p = &t->peer->out;
    pkt_chunk(p, AUTH, 0);
    pkt_u16(p, the_signer.key_id);
    pkt_u16(p, the_signer.hmac);
    pkt_bytes(p, zeros, digest_size(the_signer.hmac));
}

pkt *signed_begin(scenario *t)
{
    pkt *p = peer_begin(t->peer);
    add_auth(t);
    return p;
}

void sign(scenario *t)
{
    pkt *p = &t->peer->out;
    uint8_t hmac[EVP_MAX_MD_SIZE] = {0};

    pkt_finish(p);
    sim_packet view = {.data = p->data, .size = p->size};
    tlv auth = chunk_find(&view, AUTH);
    digest(t, auth, hmac);
    memcpy(p->data + (auth.value - p->data) + AUTH_FIELDS, hmac, auth.size - AUTH_FIELDS);
}

void signed_send(scenario *t)
{
    sign(t);
    peer_send(t->peer);
}

void add_data(scenario *t, size_t size)
{
    pkt_data(&t->peer->out, (data_fields){.flags = FLAG_WHOLE | FLAG_I,
                                          .tsn = t->peer->next_tsn,
                                          .sequence = t->peer->next_ssn[0],
                                          .size = size});
}

bool data_arrived(scenario *t)
{
    if (!sim_take_event(t->a, PLAIT_EVENT_MESSAGE))
        return false;
    t->peer->next_tsn++;
    t->peer->next_ssn[0]++;
    return true;
}

bool signed_data_arrives(scenario *t)
{
    signed_begin(t);
    add_data(t, 101);
    signed_send(t);
    return data_arrived(t);
}

tlv assert_signed(scenario *t, tlv chunk)
{
    uint8_t hmac[EVP_MAX_MD_SIZE];
    tlv auth = chunk_find(chunk.packet, AUTH);

    assert_int_equal(chunk_count(chunk.packet, AUTH), 1);
    assert_true(auth.value < chunk.value);
    assert_int_equal(auth.size, AUTH_FIELDS + digest_size(get16(auth.value + 2)));
    digest(t, auth, hmac);
    assert_memory_equal(auth.value + AUTH_FIELDS, hmac, auth.size - AUTH_FIELDS);
    return auth;
}

/* ---- The peer's requests ---- */

void add_asconf(scenario *t, uint32_t serial, const char *lookup)
{
    pkt_chunk(&t->peer->out, ASCONF, 0);
    pkt_u32(&t->peer->out, serial);
    pkt_address(&t->peer->out, lookup);
}

void asconf_begin(scenario *t, const char *lookup)
{
    signed_begin(t);
    add_asconf(t, the_signer.serial++, lookup);
}

void add_request(scenario *t, uint16_t type, uint32_t id, const char *ip)
{
    pkt *p = &t->peer->out;
    pkt_open(p, type);
    pkt_u32(p, id);
    pkt_address(p, ip);
    pkt_end(p);
}

tlv asconf_send(scenario *t)
{
    signed_send(t);
    tlv ack = peer_await(t->peer, ASCONF_ACK, 0);
    assert_signed(t, ack);
    assert_true(plait_address_equal(&ack.packet->destination, &t->peer->from)); /* rule E6 */
    return ack;
}

uint32_t verdict_on(tlv ack, uint32_t id)
{
    uint32_t implied = GRANTED;
    for (tlv response = param_first(ack, 4); response.value; response = param_next(response)) {
        bool failed = response.type == ERROR_INDICATION;
        assert_true(failed || response.type == SUCCESS_INDICATION);
        if (get32(response.value) == id)
            return failed ? param_first(response, 4).type : GRANTED;
        if (failed && get32(response.value) < id)
            implied = SKIPPED;
    }
    return implied;
}

uint32_t ask(scenario *t, uint16_t type, const char *ip)
{
    const uint32_t id = 0x01023474;
    asconf_begin(t, B1);
    add_request(t, type, id, ip);
    tlv ack = asconf_send(t);
    assert_int_equal(serial_of(ack), the_signer.serial - 1);
    return verdict_on(ack, id);
}

/* ---- A's requests ---- */

plait_error try_add(sim_host *host, const char *ip)
{
    plait_address address = sim_address(ip, 0);
    bool plugged = strcmp(ip, ANY4) == 0;
    for (size_t i = 0; i < host->address_count; i++)
        plugged |= sim_address_is(&host->addresses[i], ip);
    if (!plugged)
        sim_plug(host, ip);
    return plait_add_address(host->endpoint, host->assoc, &address);
}

plait_error try_delete(sim_host *host, const char *ip)
{
    plait_address address = sim_address(ip, 0);
    return plait_delete_address(host->endpoint, host->assoc, &address);
}

plait_error try_peer_primary(sim_host *host, const char *ip)
{
    plait_address address = sim_address(ip, 0);
    return plait_set_peer_primary(host->endpoint, host->assoc, &address);
}

tlv await_asconf(scenario *t, plait_time timeout)
{
    tlv asconf = peer_await(t->peer, ASCONF, timeout);
    assert_signed(t, asconf);
    return asconf;
}

uint32_t serial_of(tlv chunk)
{
    assert_true(chunk.value && chunk.size >= 4);
    return get32(chunk.value);
}

tlv request_of(tlv asconf, size_t n)
{
    tlv param = param_first(asconf, 4);
    for (size_t i = 0; i <= n && param.value; i++)
        param = param_next(param);
    return param;
}

bool param_is_address(tlv param, const char *ip)
{
    plait_address address = sim_address(ip, 0);
    bool v4 = address.family == PLAIT_FAMILY_IPV4;
    return param.value && param.type == (v4 ? PARAM_IPV4 : PARAM_IPV6) &&
           param.size == (v4 ? 4 : 16) && memcmp(param.value, address.ip, param.size) == 0;
}

void assert_request(tlv asconf, size_t n, uint16_t type, const char *ip)
{
    tlv request = request_of(asconf, n);
    assert_non_null(request.value);
    assert_int_equal(request.type, type);
    assert_true(param_is_address(param_first(request, 4), ip));
}

void ack_begin(scenario *t, uint32_t serial)
{
    pkt_chunk(signed_begin(t), ASCONF_ACK, 0);
    pkt_u32(&t->peer->out, serial);
}

void add_refusal(scenario *t, tlv request, uint16_t cause)
{
    pkt *p = &t->peer->out;
    pkt_open(p, ERROR_INDICATION);
    pkt_u32(p, get32(request.value));
    pkt_param(p, cause, request.value - 4, request.size + 4);
    pkt_end(p);
}

void add_success(scenario *t, tlv request)
{
    pkt_param_u32(&t->peer->out, SUCCESS_INDICATION, get32(request.value));
}

void grant(scenario *t, tlv asconf)
{
    ack_begin(t, serial_of(asconf));
    signed_send(t);
}

void refuse(scenario *t, tlv asconf, uint16_t cause)
{
    ack_begin(t, serial_of(asconf));
    add_refusal(t, request_of(asconf, 0), cause);
    signed_send(t);
}

const plait_event *expect_result(sim_host *host, plait_address_request kind, const char *ip,
                                 plait_error error)
{
    const plait_event *event = expect_event(host, PLAIT_EVENT_ADDRESS_RESULT);
    assert_int_equal(event->as.request.kind, kind);
    assert_true(sim_address_is(&event->as.request.address, ip));
    assert_int_equal(event->error, error);
    return event;
}

/* ---- Addresses ---- */

typedef struct address_set {
    size_t count;
    plait_address members[SIM_MAX_ADDRESSES];
} address_set;

static address_set set_of(sim_host *host, bool local)
{
    address_set set = {.count = SIM_MAX_ADDRESSES};
    assert_ok((local ? plait_get_local_addresses : plait_get_peer_addresses)(
        host->endpoint, host->assoc, set.members, &set.count));
    return set;
}

static address_set parse_set(const char *ips)
{
    address_set set = {0};
    char ip[64];
    for (int used; sscanf(ips, "%63s%n", ip, &used) == 1; ips += used)
        set.members[set.count++] = sim_address(ip, 0);
    return set;
}

static void assert_same_set(address_set found, address_set wanted)
{
    assert_int_equal(found.count, wanted.count);
    for (size_t i = 0; i < wanted.count; i++) {
        size_t matches = 0;
        for (size_t k = 0; k < found.count; k++)
            matches += plait_address_equal(&found.members[k], &wanted.members[i]);
        assert_int_equal(matches, 1);
    }
}

void assert_peer_addresses(sim_host *host, const char *ips)
{
    assert_same_set(set_of(host, false), parse_set(ips));
}

void assert_local_addresses(sim_host *host, const char *ips)
{
    assert_same_set(set_of(host, true), parse_set(ips));
}

void assert_primary(sim_host *host, const char *ip)
{
    plait_address primary = status_of(host).primary;
    assert_true(sim_address_is(&primary, ip));
}

static void assert_knows(sim_host *host, sim_host *other)
{
    address_set known = set_of(host, false);
    assert_same_set(known, set_of(other, true));
    for (size_t i = 0; i < known.count; i++) {
        plait_path_status path = {0};
        assert_ok(plait_get_path_status(host->endpoint, host->assoc, &known.members[i], &path));
        assert_int_not_equal(path.state, PLAIT_PATH_STATE_UNCONFIRMED);
    }
}

void assert_agreement(scenario *t)
{
    assert_knows(t->a, t->b);
    assert_knows(t->b, t->a);
}

static size_t count_packets(scenario *t, size_t first, bool from, const char *ip, int except)
{
    size_t count = 0;
    for (size_t i = first; i < t->net->sent_count; i++) {
        const sim_packet *packet = t->net->sent[i];
        count += packet->sender == t->a &&
                 sim_address_is(from ? &packet->source : &packet->destination, ip) &&
                 (except == NO_EXCEPTION || !packet_has(packet, (uint8_t)except));
    }
    return count;
}

size_t sent_from(scenario *t, size_t first, const char *ip, int except)
{
    return count_packets(t, first, true, ip, except);
}

size_t sent_to(scenario *t, size_t first, const char *ip, int except)
{
    return count_packets(t, first, false, ip, except);
}
