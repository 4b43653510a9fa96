#include "describe.h"

#include "console.h"

#include <inttypes.h>
#include <plait/io.h>
#include <stdio.h>
#include <string.h>

static const named_value extension_names[] = {
    {"ecn", PLAIT_EXT_ECN},
    {"partial-reliability", PLAIT_EXT_PARTIAL_RELIABILITY},
    {"auth", PLAIT_EXT_AUTH},
    {"asconf", PLAIT_EXT_ASCONF},
    {"reconfig", PLAIT_EXT_RECONFIG},
    {"interleaving", PLAIT_EXT_INTERLEAVING},
    {"flow-limits", PLAIT_EXT_FLOW_LIMITS},
};

static const char *const state_names[] = {
    [PLAIT_STATE_CLOSED] = "closed",
    [PLAIT_STATE_COOKIE_WAIT] = "cookie-wait",
    [PLAIT_STATE_COOKIE_ECHOED] = "cookie-echoed",
    [PLAIT_STATE_ESTABLISHED] = "established",
    [PLAIT_STATE_SHUTDOWN_PENDING] = "shutdown-pending",
    [PLAIT_STATE_SHUTDOWN_SENT] = "shutdown-sent",
    [PLAIT_STATE_SHUTDOWN_RECEIVED] = "shutdown-received",
    [PLAIT_STATE_SHUTDOWN_ACK_SENT] = "shutdown-ack-sent",
};

const char *path_state_name(plait_path_state state)
{
    static const char *const names[] = {
        [PLAIT_PATH_STATE_UNCONFIRMED] = "unconfirmed",
        [PLAIT_PATH_STATE_ACTIVE] = "active",
        [PLAIT_PATH_STATE_POTENTIALLY_FAILED] = "potentially-failed",
        [PLAIT_PATH_STATE_INACTIVE] = "inactive",
    };
    return names[state];
}

phrase address_text(const plait_address *address)
{
    phrase out;
    plait_io_format(address, out.text);
    return out;
}

static void append_word(phrase *list, const char *word)
{
    size_t used = strlen(list->text);
    (void)snprintf(list->text + used, sizeof list->text - used, "%s%s", used ? ", " : "", word);
}

phrase extensions_text(uint32_t extensions)
{
    phrase out = {""};
    for (size_t i = 0; i < COUNT_OF(extension_names); i++) {
        if (extensions & extension_names[i].value)
            append_word(&out, extension_names[i].name);
    }
    return out.text[0] ? out : (phrase){"none"};
}

/* ---- Queries ---- */

plait_status status_of(plait_endpoint *endpoint, plait_assoc assoc)
{
    plait_status status = {.struct_size = sizeof status};
    plait_get_status(endpoint, assoc, &status);
    return status;
}

plait_counters counters_of(plait_endpoint *endpoint, plait_assoc assoc)
{
    plait_counters counters = {.struct_size = sizeof counters};
    plait_get_counters(endpoint, assoc, &counters);
    return counters;
}

plait_path_status path_of(plait_endpoint *endpoint, plait_assoc assoc, const plait_address *peer)
{
    plait_path_status status = {.struct_size = sizeof status};
    plait_get_path_status(endpoint, assoc, peer, &status);
    return status;
}

address_list peer_addresses_of(plait_endpoint *endpoint, plait_assoc assoc)
{
    address_list list = {.count = MAX_ADDRESSES};
    plait_error error = plait_get_peer_addresses(endpoint, assoc, list.addresses, &list.count);
    list.count = error ? 0 : (size_t)smaller(list.count, MAX_ADDRESSES);
    return list;
}

address_list local_addresses_of(plait_endpoint *endpoint, plait_assoc assoc)
{
    address_list list = {.count = MAX_ADDRESSES};
    plait_error error = plait_get_local_addresses(endpoint, assoc, list.addresses, &list.count);
    list.count = error ? 0 : (size_t)smaller(list.count, MAX_ADDRESSES);
    return list;
}

uint64_t abandoned_messages(const plait_counters *counters)
{
    uint64_t total = 0;
    for (size_t policy = PLAIT_POLICY_LIFETIME; policy <= PLAIT_POLICY_PRIORITY; policy++)
        total += counters->abandoned_unsent[policy] + counters->abandoned_sent[policy];
    return total;
}

/* ---- JSON ---- */

static void set_number(json_t *object, const char *name, uint64_t value)
{
    json_object_set_new(object, name, json_integer((json_int_t)value));
}

/* Copies a field of a struct under its own name. */
#define COPY(object, from, field) set_number(object, #field, (from)->field)

json_t *extensions_json(uint32_t extensions)
{
    json_t *list = json_array();
    for (size_t i = 0; i < COUNT_OF(extension_names); i++) {
        if (extensions & extension_names[i].value)
            json_array_append_new(list, json_string(extension_names[i].name));
    }
    return list;
}

json_t *counters_json(const plait_counters *counters)
{
    json_t *object = json_object();
    COPY(object, counters, packets_sent);
    COPY(object, counters, packets_received);
    COPY(object, counters, messages_sent);
    COPY(object, counters, messages_received);
    COPY(object, counters, messages_acked);
    COPY(object, counters, bytes_sent);
    COPY(object, counters, bytes_received);
    COPY(object, counters, bytes_acked);
    COPY(object, counters, sacks_sent);
    COPY(object, counters, sacks_received);
    COPY(object, counters, retransmitted_chunks);
    COPY(object, counters, fast_recoveries);
    COPY(object, counters, timeouts);
    COPY(object, counters, tail_probes);
    COPY(object, counters, ecn_reductions);
    COPY(object, counters, duplicate_chunks);
    COPY(object, counters, out_of_order_chunks);
    COPY(object, counters, dropped_chunks);
    COPY(object, counters, dropped_events);
    COPY(object, counters, auth_failures);
    set_number(object, "abandoned_messages", abandoned_messages(counters));
    return object;
}

static json_t *path_json(const plait_path_status *path)
{
    json_t *object = json_pack("{ss ss ss sb}", "address", address_text(&path->address).text,
                               "source", address_text(&path->source).text, "state",
                               path_state_name(path->state), "primary", path->primary);
    COPY(object, &path->address, udp_port);
    COPY(object, path, mtu);
    COPY(object, path, cwnd);
    COPY(object, path, in_flight);
    set_number(object, "srtt_us", path->srtt);
    set_number(object, "rto_us", path->rto);
    COPY(object, path, bytes_sent);
    COPY(object, path, bytes_received);
    COPY(object, path, lost_chunks);
    COPY(object, path, timeouts);
    return object;
}

static json_t *paths_json(plait_endpoint *endpoint, plait_assoc assoc)
{
    json_t *list = json_array();
    address_list peers = peer_addresses_of(endpoint, assoc);
    for (size_t i = 0; i < peers.count; i++) {
        plait_path_status path = path_of(endpoint, assoc, &peers.addresses[i]);
        json_array_append_new(list, path_json(&path));
    }
    return list;
}

static json_t *local_addresses_json(plait_endpoint *endpoint, plait_assoc assoc)
{
    json_t *list = json_array();
    address_list locals = local_addresses_of(endpoint, assoc);
    for (size_t i = 0; i < locals.count; i++)
        json_array_append_new(list, json_string(address_text(&locals.addresses[i]).text));
    return list;
}

json_t *status_json(plait_endpoint *endpoint, plait_assoc assoc)
{
    plait_status status = status_of(endpoint, assoc);
    plait_counters counters = counters_of(endpoint, assoc);
    json_t *object = json_pack("{ss so}", "state", state_names[status.state], "extensions",
                               extensions_json(status.extensions));
    uint16_t key = 0;
    if (status.hmac && plait_get_active_key(endpoint, assoc, &key) == PLAIT_OK) {
        const char *hmac = status.hmac == PLAIT_HMAC_SHA1 ? "sha1" : "sha256";
        json_object_set_new(object, "hmac", json_string(hmac));
        set_number(object, "active_key", key);
    }
    COPY(object, &status, streams_out);
    COPY(object, &status, streams_in);
    COPY(object, &status, buffered);
    COPY(object, &status, unread);
    COPY(object, &status, peer_window);
    json_object_set_new(object, "local_addresses", local_addresses_json(endpoint, assoc));
    json_object_set_new(object, "paths", paths_json(endpoint, assoc));
    json_object_set_new(object, "counters", counters_json(&counters));
    return object;
}

json_t *endpoint_json(const plait_endpoint *endpoint)
{
    plait_endpoint_status status = {.struct_size = sizeof status};
    plait_get_endpoint_status(endpoint, &status);
    json_t *object = json_object();
    COPY(object, &status, associations);
    COPY(object, &status, memory);
    COPY(object, &status, packets_received);
    COPY(object, &status, bad_checksums);
    COPY(object, &status, malformed_packets);
    COPY(object, &status, bad_tags);
    COPY(object, &status, stray_packets);
    COPY(object, &status, bad_cookies);
    COPY(object, &status, stale_cookies);
    return object;
}

/* ---- Text ---- */

static void print_path(const plait_path_status *path)
{
    (void)fprintf(stderr,
                  "  path %s from %s: %s%s, MTU %" PRIu32 ", RTT %.3f ms, cwnd %s, %" PRIu64
                  " chunks lost\n",
                  address_text(&path->address).text, address_text(&path->source).text,
                  path_state_name(path->state), path->primary ? ", primary" : "", path->mtu,
                  in_seconds(path->srtt) * 1000, format_bytes(path->cwnd).text, path->lost_chunks);
}

void status_print(plait_endpoint *endpoint, plait_assoc assoc, uint64_t number)
{
    plait_status status = status_of(endpoint, assoc);
    plait_counters counters = counters_of(endpoint, assoc);
    progress_clear();
    (void)fprintf(stderr, "association %" PRIu64 ": %s, %u streams out and %u in\n", number,
                  state_names[status.state], status.streams_out, status.streams_in);
    (void)fprintf(stderr, "  extensions: %s\n", extensions_text(status.extensions).text);
    (void)fprintf(stderr, "  payload: %s acknowledged, %s buffered, %s received, %s unread\n",
                  format_bytes(counters.bytes_acked).text, format_bytes(status.buffered).text,
                  format_bytes(counters.bytes_received).text, format_bytes(status.unread).text);
    address_list peers = peer_addresses_of(endpoint, assoc);
    for (size_t i = 0; i < peers.count; i++) {
        plait_path_status path = path_of(endpoint, assoc, &peers.addresses[i]);
        print_path(&path);
    }
}

void endpoint_print(const plait_endpoint *endpoint)
{
    plait_endpoint_status status = {.struct_size = sizeof status};
    plait_get_endpoint_status(endpoint, &status);
    progress_clear();
    (void)fprintf(stderr,
                  "port %u: associations %" PRIu32 ", packets %" PRIu64 ", bad checksums %" PRIu64
                  ", malformed %" PRIu64 ", stray %" PRIu64 "\n",
                  plait_endpoint_port(endpoint), status.associations, status.packets_received,
                  status.bad_checksums, status.malformed_packets, status.stray_packets);
}
