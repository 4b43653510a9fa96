#include "control.h"

#include "configure.h"
#include "console.h"
#include "control_parse.h"
#include "describe.h"
#include "sender.h"

#include <inttypes.h>

typedef struct job {
    session *session;
    control_command command;
    key_file keys; /* for load-keys */
    char error[ERROR_SIZE];
} job;

static plait_error show_status(session *s, const peer *p)
{
    status_print(s->endpoint, p->assoc, p->number);
    session_log(s, "status", p, status_json(s->endpoint, p->assoc));
    return PLAIT_OK;
}

/* `p` is NULL for the endpoint itself. */
static plait_error apply(const job *j, const peer *p)
{
    const control_command *c = &j->command;
    plait_endpoint *endpoint = j->session->endpoint;
    plait_assoc assoc = p ? p->assoc : PLAIT_ENDPOINT;
    switch (c->verb) {
    case CONTROL_ADD_ADDRESS:
        return plait_add_address(endpoint, assoc, &c->address);
    case CONTROL_DELETE_ADDRESS:
        return plait_delete_address(endpoint, assoc, &c->address);
    case CONTROL_SET_PRIMARY:
        return plait_set_primary(endpoint, assoc, &c->address);
    case CONTROL_SET_PEER_PRIMARY:
        return plait_set_peer_primary(endpoint, assoc, &c->address);
    case CONTROL_HEARTBEAT:
        return plait_request_heartbeat(endpoint, assoc, &c->address);
    case CONTROL_RESET_STREAMS:
        return plait_reset_streams(endpoint, assoc, c->directions, c->streams, c->stream_count);
    case CONTROL_RESET_TSN:
        return plait_reset_tsn(endpoint, assoc);
    case CONTROL_ADD_STREAMS:
        return plait_add_streams(endpoint, assoc, c->more_out, c->more_in);
    case CONTROL_USE_STREAM:
        return p && p->sender ? sender_use_stream(p->sender, c->id) : PLAIT_ERR_STATE;
    case CONTROL_STREAM_VALUE:
        return plait_set_stream_value(endpoint, assoc, c->id, (uint16_t)c->value);
    case CONTROL_FLOW_LIMIT:
        return plait_set_flow_limit(endpoint, assoc, c->id, c->value);
    case CONTROL_LOAD_KEYS:
        return install_keys(&j->keys, endpoint, assoc);
    case CONTROL_ACTIVATE_KEY:
        return plait_activate_key(endpoint, assoc, c->id);
    case CONTROL_DELETE_KEY:
        return plait_delete_key(endpoint, assoc, c->id);
    case CONTROL_STATUS:
        return p ? show_status(j->session, p) : PLAIT_OK;
    case CONTROL_SHUTDOWN:
        return p && p->sender ? sender_shut_down(p->sender) : plait_shutdown(endpoint, assoc);
    case CONTROL_ABORT:
        return plait_abort(endpoint, assoc, c->reason.data, c->reason.size);
    default:
        return PLAIT_OK;
    }
}

/* ---- Saying what went wrong ---- */

static const char *missing_extension(control_verb verb)
{
    switch (verb) {
    case CONTROL_RESET_STREAMS:
    case CONTROL_RESET_TSN:
    case CONTROL_ADD_STREAMS:
        return "stream reconfiguration (RFC 6525) was not negotiated";
    case CONTROL_FLOW_LIMIT:
        return "flow limits were not negotiated; both sides need --flow-limits";
    default:
        return "address reconfiguration (RFC 5061) was not negotiated";
    }
}

static bool names_peer_address(control_verb verb)
{
    return verb == CONTROL_SET_PRIMARY || verb == CONTROL_HEARTBEAT;
}

static bool explain(job *j, const peer *p, plait_error error)
{
    const control_command *c = &j->command;
    if (error == PLAIT_ERR_NOT_SUPPORTED)
        return refuse(j->error, "%s", missing_extension(c->verb));
    if (error == PLAIT_ERR_STREAM && p) {
        plait_status status = status_of(j->session->endpoint, p->assoc);
        return refuse(j->error, "the stream id is out of range: there are %u out and %u in",
                      status.streams_out, status.streams_in);
    }
    if (error == PLAIT_ERR_ADDRESS)
        return refuse(j->error, "%s is not an address of %s", address_text(&c->address).text,
                      names_peer_address(c->verb) ? "the peer" : "ours");
    return refuse(j->error, "%s", plait_strerror(error));
}

/* ---- Choosing where a command applies ---- */

static bool apply_to(job *j, const peer *p)
{
    plait_error error = apply(j, p);
    return !error || explain(j, p, error);
}

static bool apply_to_peers(job *j)
{
    bool succeeded = true;
    for (const peer *p = j->session->peers; p; p = p->next) {
        if (j->command.target == 0 || j->command.target == p->number)
            succeeded &= apply_to(j, p);
    }
    return succeeded;
}

static bool has_target(job *j)
{
    uint64_t target = j->command.target;
    const peer *p = j->session->peers;
    while (p && target != 0 && p->number != target)
        p = p->next;
    if (!p && target != 0)
        return refuse(j->error, "there is no association %" PRIu64, target);
    return p || refuse(j->error, "there is no association");
}

static bool is_bound(const options *o)
{
    return o->local.count > 0 && !is_wildcard(&o->local.addresses[0]);
}

/* The endpoint's associations follow. */
static bool rebind(job *j)
{
    const session *s = j->session;
    const plait_address *address = &j->command.address;
    bool adding = j->command.verb == CONTROL_ADD_ADDRESS;
    /* The endpoint would allow it, and leave its associations to wait for another. */
    address_list bound = local_addresses_of(s->endpoint, PLAIT_ENDPOINT);
    if (!adding && bound.count == 1 && plait_address_equal(address, &bound.addresses[0]))
        return explain(j, NULL, PLAIT_ERR_LAST_ADDRESS);
    plait_error error = adding ? plait_io_claim(s->io, s->endpoint, address) : PLAIT_OK;
    if (!error)
        error = apply(j, NULL);
    bool unbound = adding ? error && error != PLAIT_ERR_EXISTS : !error;
    if (unbound)
        plait_io_release(s->io, s->endpoint, address);
    return !error || explain(j, NULL, error);
}

static bool change_addresses(job *j)
{
    const session *s = j->session;
    if (!is_bound(s->options) || is_wildcard(&j->command.address))
        return has_target(j) && apply_to_peers(j);
    if (s->options->command != COMMAND_LISTEN &&
        !(status_of(s->endpoint, s->peers->assoc).extensions & PLAIT_EXT_ASCONF))
        return explain(j, s->peers, PLAIT_ERR_NOT_SUPPORTED);
    return rebind(j);
}

static bool show_endpoint(session *s)
{
    endpoint_print(s->endpoint);
    session_log(s, "endpoint", NULL, endpoint_json(s->endpoint));
    return true;
}

static bool apply_everywhere(job *j)
{
    switch (j->command.verb) {
    case CONTROL_ADD_ADDRESS:
    case CONTROL_DELETE_ADDRESS:
        return change_addresses(j);
    case CONTROL_LOAD_KEYS:
    case CONTROL_ACTIVATE_KEY:
    case CONTROL_DELETE_KEY:
        return apply_to(j, NULL) && apply_to_peers(j);
    case CONTROL_STATUS:
        return show_endpoint(j->session) && apply_to_peers(j);
    default:
        return has_target(j) && apply_to_peers(j);
    }
}

static bool prepare(job *j)
{
    const options *o = j->session->options;
    if (j->command.verb == CONTROL_USE_STREAM && o->command == COMMAND_LISTEN)
        return refuse(j->error, "only connect and perf choose a stream");
    if (j->command.verb != CONTROL_LOAD_KEYS)
        return true;
    if (!o->given[OPT_KEY_FILE])
        return refuse(j->error, "no --key-file was given");
    return key_file_read(o->text[OPT_KEY_FILE], &j->keys, j->error);
}

static bool carry_out(job *j)
{
    bool succeeded = prepare(j) &&
                     (j->command.target ? has_target(j) && apply_to_peers(j) : apply_everywhere(j));
    key_file_wipe(&j->keys);
    return succeeded;
}

static void take_line(void *context, uint64_t number, const span *line)
{
    job j = {.session = context};
    bool valid = line ? control_parse(line->data, line->size, &j.command, j.error)
                      : refuse(j.error, "it is longer than %d bytes", MAX_LINE_SIZE);
    if (valid && j.command.verb == CONTROL_NOTHING)
        return;
    bool succeeded = valid && carry_out(&j);
    const char *verb = j.command.verb == CONTROL_NOTHING ? NULL : control_verb_name(j.command.verb);
    if (!succeeded)
        complain("control line %" PRIu64 ": %s%s%s", number, verb ? verb : "", verb ? ": " : "",
                 j.error);
    session_log(j.session, "control", NULL,
                json_pack("{sI ss* ss*}", "line", (json_int_t)number, "command", verb, "error",
                          succeeded ? NULL : j.error));
}

void control_serve(session *s)
{
    line_reader_read(&s->control, take_line, s);
}

static void report_address_failure(const peer *p, const plait_event *event)
{
    uint16_t cause = event->as.request.cause;
    complain("association %" PRIu64 ": the %s request for %s failed: %s%s%s", p->number,
             request_name(event->as.request.kind), address_text(&event->as.request.address).text,
             plait_strerror(event->error), cause ? ": " : "", cause ? plait_cause_name(cause) : "");
}

void control_report_failure(const peer *p, const plait_event *event)
{
    static const char *const requests[] = {
        [PLAIT_EVENT_STREAM_RESET] = "the stream reset",
        [PLAIT_EVENT_TSN_RESET] = "the SSN/TSN reset",
        [PLAIT_EVENT_STREAMS_ADDED] = "adding streams",
        [PLAIT_EVENT_FLOW_LIMIT] = "the flow limit",
    };
    if (event->type == PLAIT_EVENT_ADDRESS_RESULT)
        report_address_failure(p, event);
    else if ((size_t)event->type < COUNT_OF(requests) && requests[event->type])
        complain("association %" PRIu64 ": %s failed: %s", p->number, requests[event->type],
                 plait_strerror(event->error));
}
