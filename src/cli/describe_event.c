#include "describe.h"

#include <stdio.h>
#include <stdlib.h>

/* RFC 9260 section 3.3.10 */
enum { CAUSE_USER_ABORT = 12, CAUSE_PROTOCOL_VIOLATION = 13 };

const char *path_change_name(plait_path_change change)
{
    static const char *const names[] = {
        [PLAIT_PATH_ADDED] = "added",
        [PLAIT_PATH_REMOVED] = "removed",
        [PLAIT_PATH_CONFIRMED] = "confirmed",
        [PLAIT_PATH_RECOVERED] = "recovered",
        [PLAIT_PATH_SUSPECTED] = "suspected",
        [PLAIT_PATH_LOST] = "lost",
        [PLAIT_PATH_MADE_PRIMARY] = "made-primary",
        [PLAIT_PATH_MTU_CHANGED] = "mtu-changed",
    };
    return names[change];
}

const char *request_name(plait_address_request request)
{
    static const char *const names[] = {
        [PLAIT_REQUEST_ADD] = "add",
        [PLAIT_REQUEST_DELETE] = "delete",
        [PLAIT_REQUEST_PRIMARY] = "primary",
    };
    return names[request];
}

const char *event_name(const plait_event *event)
{
    static const char *const names[] = {
        [PLAIT_EVENT_MESSAGE] = "message",
        [PLAIT_EVENT_UP] = "up",
        [PLAIT_EVENT_RESTARTED] = "restarted",
        [PLAIT_EVENT_PEER_SHUTDOWN] = "peer-shutdown",
        [PLAIT_EVENT_CLOSED] = "closed",
        [PLAIT_EVENT_DRY] = "dry",
        [PLAIT_EVENT_SEND_FAILED] = "send-failed",
        [PLAIT_EVENT_PARTIAL_ABORTED] = "partial-aborted",
        [PLAIT_EVENT_PATH] = "path",
        [PLAIT_EVENT_PEER_ERROR] = "peer-error",
        [PLAIT_EVENT_ADAPTATION] = "adaptation",
        [PLAIT_EVENT_ADDRESS_RESULT] = "address-result",
        [PLAIT_EVENT_KEY] = "key",
        [PLAIT_EVENT_STREAM_RESET] = "stream-reset",
        [PLAIT_EVENT_TSN_RESET] = "tsn-reset",
        [PLAIT_EVENT_STREAMS_ADDED] = "streams-added",
        [PLAIT_EVENT_FLOW_LIMIT] = "flow-limit",
    };
    return (size_t)event->type < COUNT_OF(names) ? names[event->type] : NULL;
}

phrase closure_text(const plait_event *event)
{
    phrase out;
    const char *error = plait_strerror(event->error);
    uint16_t code = event->as.cause.code;
    bool has_text = code == CAUSE_USER_ABORT || code == CAUSE_PROTOCOL_VIOLATION;
    if (has_text && event->as.cause.size > 0)
        (void)snprintf(out.text, sizeof out.text, "%s: \"%.180s\"", error,
                       printable(event->as.cause.data, event->as.cause.size).text);
    else if (code)
        (void)snprintf(out.text, sizeof out.text, "%s (%s)", error, plait_cause_name(code));
    else
        (void)snprintf(out.text, sizeof out.text, "%s", error);
    return out;
}

static json_t *hex_json(const uint8_t *data, size_t size)
{
    static const char digits[] = "0123456789abcdef";
    char *text = malloc(2 * size);
    if (!text)
        return NULL;
    for (size_t i = 0; i < size; i++) {
        text[2 * i] = digits[data[i] >> 4];
        text[2 * i + 1] = digits[data[i] & 15];
    }
    json_t *string = json_stringn(text, 2 * size);
    free(text);
    return string;
}

static json_t *with_cause(json_t *object, uint16_t code)
{
    if (code) {
        json_object_set_new(object, "cause", json_string(plait_cause_name(code)));
        json_object_set_new(object, "cause_code", json_integer(code));
    }
    return object;
}

static json_t *cause_json(const plait_event *event)
{
    json_t *object = with_cause(json_object(), event->as.cause.code);
    const uint8_t *data = event->as.cause.data;
    size_t size = event->as.cause.size;
    if (size > 0) {
        json_object_set_new(object, "reason", json_string(printable(data, size).text));
        json_object_set_new(object, "reason_hex", hex_json(data, size));
    }
    return object;
}

static json_t *closed_json(plait_endpoint *endpoint, const plait_event *event)
{
    json_t *object = cause_json(event);
    plait_counters counters = counters_of(endpoint, event->assoc);
    json_object_set_new(object, "counters", counters_json(&counters));
    return object;
}

static json_t *up_json(plait_endpoint *endpoint, const plait_event *event)
{
    plait_address peer = status_of(endpoint, event->assoc).primary;
    return json_pack("{ss si si si so}", "peer", address_text(&peer).text, "peer_port", peer.port,
                     "streams_out", event->as.up.streams_out, "streams_in", event->as.up.streams_in,
                     "extensions", extensions_json(event->as.up.extensions));
}

static json_t *message_json(const plait_event *event)
{
    const plait_message *m = &event->as.message;
    json_t *object =
        json_pack("{si sI sb sI sI sI sb}", "stream", m->stream, "ppid", (json_int_t)m->ppid,
                  "unordered", m->unordered, "sequence", (json_int_t)m->sequence, "offset",
                  (json_int_t)m->offset, "size", (json_int_t)m->size, "last", m->last);
    if (event->type == PLAIT_EVENT_SEND_FAILED)
        json_object_set_new(object, "was_sent", json_boolean(m->was_sent));
    return object;
}

static json_t *path_json(const plait_event *event)
{
    return json_pack("{ss ss sI}", "change", path_change_name(event->as.path.change), "address",
                     address_text(&event->as.path.address).text, "mtu",
                     (json_int_t)event->as.path.mtu);
}

static json_t *request_json(const plait_event *event)
{
    json_t *object = json_pack("{ss ss}", "request", request_name(event->as.request.kind),
                               "address", address_text(&event->as.request.address).text);
    return with_cause(object, event->as.request.cause);
}

static json_t *key_json(const plait_event *event)
{
    static const char *const names[] = {
        [PLAIT_KEY_NEW] = "new",
        [PLAIT_KEY_FREE] = "free",
        [PLAIT_KEY_NO_AUTH] = "no-auth",
    };
    return json_pack("{ss si}", "change", names[event->as.key.change], "id", event->as.key.id);
}

static json_t *reset_json(const plait_event *event)
{
    json_t *streams = json_array();
    for (size_t i = 0; i < event->as.reset.count; i++)
        json_array_append_new(streams, json_integer(event->as.reset.streams[i]));
    return json_pack("{ss so}", "direction", event->as.reset.incoming ? "in" : "out", "streams",
                     streams);
}

static json_t *tsn_reset_json(const plait_event *event)
{
    return json_pack("{sI sI}", "local_tsn", (json_int_t)event->as.tsn_reset.local_tsn, "peer_tsn",
                     (json_int_t)event->as.tsn_reset.peer_tsn);
}

static json_t *added_json(const plait_event *event)
{
    return json_pack("{si si si si}", "streams_out", event->as.added.streams_out, "streams_in",
                     event->as.added.streams_in, "more_out", event->as.added.more_out, "more_in",
                     event->as.added.more_in);
}

static json_t *flow_limit_json(const plait_event *event)
{
    return json_pack("{si sI sb}", "stream", event->as.flow_limit.stream, "bytes",
                     (json_int_t)event->as.flow_limit.bytes, "by_peer",
                     event->as.flow_limit.by_peer);
}

static json_t *fields_json(plait_endpoint *endpoint, const plait_event *event)
{
    switch (event->type) {
    case PLAIT_EVENT_UP:
    case PLAIT_EVENT_RESTARTED:
        return up_json(endpoint, event);
    case PLAIT_EVENT_CLOSED:
        return closed_json(endpoint, event);
    case PLAIT_EVENT_MESSAGE:
    case PLAIT_EVENT_SEND_FAILED:
    case PLAIT_EVENT_PARTIAL_ABORTED:
        return message_json(event);
    case PLAIT_EVENT_PATH:
        return path_json(event);
    case PLAIT_EVENT_PEER_ERROR:
        return cause_json(event);
    case PLAIT_EVENT_ADAPTATION:
        return json_pack("{sI}", "indication", (json_int_t)event->as.adaptation);
    case PLAIT_EVENT_ADDRESS_RESULT:
        return request_json(event);
    case PLAIT_EVENT_KEY:
        return key_json(event);
    case PLAIT_EVENT_STREAM_RESET:
        return reset_json(event);
    case PLAIT_EVENT_TSN_RESET:
        return tsn_reset_json(event);
    case PLAIT_EVENT_STREAMS_ADDED:
        return added_json(event);
    case PLAIT_EVENT_FLOW_LIMIT:
        return flow_limit_json(event);
    default:
        return json_object();
    }
}

json_t *event_json(plait_endpoint *endpoint, const plait_event *event)
{
    json_t *object = fields_json(endpoint, event);
    if (event->error)
        json_object_set_new(object, "error", json_string(plait_strerror(event->error)));
    return object;
}
