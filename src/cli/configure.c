#include "configure.h"

#include "console.h"

#include <string.h>

static void take_u32(const options *o, option_id id, uint32_t *field)
{
    *field = (uint32_t)option_or(o, id, *field);
}

static void take_u16(const options *o, option_id id, uint16_t *field)
{
    *field = (uint16_t)option_or(o, id, *field);
}

static uint32_t unless(const options *o, option_id id, uint32_t flags)
{
    return o->given[id] ? 0 : flags;
}

static void set_extensions(const options *o, plait_settings *s)
{
    s->extensions =
        unless(o, OPT_NO_ECN, PLAIT_EXT_ECN) |
        unless(o, OPT_NO_PARTIAL_RELIABILITY, PLAIT_EXT_PARTIAL_RELIABILITY) |
        unless(o, OPT_NO_AUTH, PLAIT_EXT_AUTH | unless(o, OPT_NO_ASCONF, PLAIT_EXT_ASCONF)) |
        unless(o, OPT_NO_RECONFIG, PLAIT_EXT_RECONFIG) |
        unless(o, OPT_NO_INTERLEAVING, PLAIT_EXT_INTERLEAVING);
    if (o->given[OPT_FLOW_LIMITS])
        s->extensions |= PLAIT_EXT_FLOW_LIMITS;

    s->allow |= PLAIT_ALLOW_STREAM_RESET | PLAIT_ALLOW_ADD_STREAMS;
    if (o->given[OPT_ALLOW_TSN_RESET])
        s->allow |= PLAIT_ALLOW_TSN_RESET;
    s->allow &= ~(uint32_t)o->number[OPT_DENY];

    s->send_adaptation = o->given[OPT_ADAPTATION];
    take_u32(o, OPT_ADAPTATION, &s->adaptation);
    take_u16(o, OPT_MAX_ADDRESSES, &s->max_addresses);
}

static void set_authentication(const options *o, plait_settings *s)
{
    memcpy(s->auth_chunks, o->auth_chunks, sizeof s->auth_chunks);
    if (o->number[OPT_HMAC] == PLAIT_HMAC_SHA1) {
        s->hmacs[0] = PLAIT_HMAC_SHA1;
        s->hmacs[1] = 0;
    }
}

static void set_streams(const options *o, plait_settings *s)
{
    uint64_t needed = o->given[OPT_ECHO] ? UINT16_MAX : options_streams_used(o);
    s->streams_out = (uint16_t)option_or(o, OPT_STREAMS, larger(s->streams_out, needed));
    take_u16(o, OPT_MAX_STREAMS_IN, &s->max_streams_in);
    s->scheduler = (plait_scheduler)option_or(o, OPT_SCHEDULER, s->scheduler);
    s->nagle = o->given[OPT_NAGLE];
}

/* Keeps min <= initial <= max by moving the defaults, never what was given. */
static void set_rto(const options *o, plait_settings *s)
{
    uint64_t floor = larger(o->number[OPT_RTO_MIN], o->number[OPT_RTO_INITIAL]);
    uint64_t max = option_or(o, OPT_RTO_MAX, larger(s->rto_max_ms, floor));
    uint64_t initial =
        option_or(o, OPT_RTO_INITIAL, smaller(larger(s->rto_initial_ms, floor), max));
    s->rto_min_ms = (uint32_t)option_or(o, OPT_RTO_MIN, smaller(s->rto_min_ms, initial));
    s->rto_initial_ms = (uint32_t)initial;
    s->rto_max_ms = (uint32_t)max;
}

static void set_transmission(const options *o, plait_settings *s)
{
    take_u32(o, OPT_SACK_DELAY, &s->sack_delay_ms);
    take_u32(o, OPT_COOKIE_LIFE, &s->cookie_life_ms);
    take_u16(o, OPT_INIT_RETRANSMITS, &s->max_init_retransmits);
    take_u16(o, OPT_MAX_RETRANSMITS, &s->max_retransmits);
    s->congestion = (plait_congestion)option_or(o, OPT_CONGESTION, s->congestion);
    s->plain_rfc9260 = o->given[OPT_PLAIN_RFC9260];

    take_u32(o, OPT_SEND_BUFFER, &s->send_buffer_max);
    take_u32(o, OPT_RECEIVE_BUFFER, &s->receive_buffer_max);
    s->send_buffer = (uint32_t)smaller(s->send_buffer, s->send_buffer_max);
    s->receive_buffer = (uint32_t)smaller(s->receive_buffer, s->receive_buffer_max);
}

static plait_error apply_settings(const options *o, plait_endpoint *endpoint)
{
    plait_settings s = {.struct_size = sizeof s};
    plait_error error = plait_get_settings(endpoint, PLAIT_ENDPOINT, &s);
    if (error)
        return error;
    set_extensions(o, &s);
    set_authentication(o, &s);
    set_streams(o, &s);
    set_rto(o, &s);
    set_transmission(o, &s);
    return plait_set_settings(endpoint, PLAIT_ENDPOINT, &s);
}

static plait_error apply_path_settings(const options *o, plait_endpoint *endpoint)
{
    plait_path_settings s = {.struct_size = sizeof s};
    plait_error error = plait_get_path_settings(endpoint, PLAIT_ENDPOINT, NULL, &s);
    if (error)
        return error;
    take_u32(o, OPT_MTU, &s.mtu);
    take_u16(o, OPT_PATH_RETRANSMITS, &s.max_retransmits);
    s.dscp = (uint8_t)o->number[OPT_DSCP];
    s.heartbeats = option_or(o, OPT_HEARTBEAT, 1) != 0;
    if (s.heartbeats)
        take_u32(o, OPT_HEARTBEAT, &s.heartbeat_interval_ms);
    return plait_set_path_settings(endpoint, PLAIT_ENDPOINT, NULL, &s);
}

plait_error install_keys(const key_file *file, plait_endpoint *endpoint, plait_assoc assoc)
{
    plait_error error = PLAIT_OK;
    for (const shared_key *key = file->keys; key < file->keys + file->count && !error; key++)
        error = plait_set_key(endpoint, assoc, key->id, key->bytes.data, key->bytes.size);
    return error;
}

static bool adopt_keys(const options *o, const key_file *file, plait_endpoint *endpoint,
                       char why[ERROR_SIZE])
{
    uint16_t active = (uint16_t)option_or(o, OPT_ACTIVE_KEY, file->keys[0].id);
    if (!key_file_has(file, active))
        return refuse(why, "it has no key %u for --active-key", active);
    plait_error error = install_keys(file, endpoint, PLAIT_ENDPOINT);
    if (!error)
        error = plait_activate_key(endpoint, PLAIT_ENDPOINT, active);
    /* Anyone can use the empty key that an endpoint starts with. */
    if (!error && !key_file_has(file, 0))
        error = plait_delete_key(endpoint, PLAIT_ENDPOINT, 0);
    return !error || refuse(why, "%s", plait_strerror(error));
}

static bool apply_keys(const options *o, plait_endpoint *endpoint)
{
    const char *path = o->text[OPT_KEY_FILE];
    key_file file;
    char why[ERROR_SIZE];
    bool adopted = key_file_read(path, &file, why) && adopt_keys(o, &file, endpoint, why);
    key_file_wipe(&file);
    return adopted || complain("key file %s: %s", path, why);
}

bool configure_endpoint(const options *o, plait_endpoint *endpoint)
{
    plait_error error = apply_settings(o, endpoint);
    if (!error)
        error = apply_path_settings(o, endpoint);
    if (error)
        return complain("cannot apply the settings: %s", plait_strerror(error));
    return !o->given[OPT_KEY_FILE] || apply_keys(o, endpoint);
}
