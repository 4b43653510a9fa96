#include "echo.h"

#include <string.h>

static bool equals(const void *data, size_t size, const char *text)
{
    return size == strlen(text) && memcmp(data, text, size) == 0;
}

static void report(const echo *self, uint16_t id, const char *what, const char *why)
{
    g_print("peer %u: channel %u %s: %s\n", self->number, id, what, why);
}

static void send_back(echo *self, uint16_t id, plait_dc_kind kind, const void *data, size_t size)
{
    plait_error error = plait_dc_send(self->dc, id, kind, data, size);
    if (error == PLAIT_ERR_AGAIN) {
        self->held = g_bytes_new(data, size);
        self->held_channel = id;
        self->held_kind = kind;
        plait_dc_pause(self->dc);
    } else if (error && error != PLAIT_ERR_CLOSED) {
        report(self, id, "cannot echo", plait_strerror(error));
        plait_dc_close(self->dc, id);
    }
}

static void on_writable(echo *self)
{
    g_autoptr(GBytes) held = g_steal_pointer(&self->held);
    if (!held)
        return;
    plait_dc_resume(self->dc);
    send_back(self, self->held_channel, self->held_kind, g_bytes_get_data(held, NULL),
              g_bytes_get_size(held));
}

static void on_message(echo *self, const plait_dc_event *event)
{
    const uint8_t *data = event->as.message.data;
    size_t size = event->as.message.size;
    if (event->as.message.kind == PLAIT_DC_TEXT && equals(data, size, "/close"))
        plait_dc_close(self->dc, event->channel);
    else
        send_back(self, event->channel, event->as.message.kind, data, size);
}

static void on_accepted(echo *self, const plait_dc_event *event)
{
    const plait_dc_options *options = &event->as.options;
    if (!equals(options->protocol, options->protocol_size, "mirror"))
        return;
    uint16_t id;
    plait_error error = plait_dc_open(self->dc, options, &id);
    if (error)
        report(self, event->channel, "has no mirror", plait_strerror(error));
}

static void on_closed(const echo *self, const plait_dc_event *event)
{
    plait_dc_cause cause = event->as.cause;
    if (cause != PLAIT_DC_CAUSE_CLOSED_BY_US && cause != PLAIT_DC_CAUSE_CLOSED_BY_PEER &&
        cause != PLAIT_DC_CAUSE_DISCONNECTED)
        report(self, event->channel, "closed", plait_dc_cause_name(cause));
}

static void on_up(const echo *self)
{
    plait_assoc assoc;
    plait_endpoint *endpoint = plait_dc_core(self->dc, &assoc);
    plait_status status = {0};
    plait_get_status(endpoint, assoc, &status);
    g_print("peer %u: connected%s%s\n", self->number,
            status.extensions & PLAIT_EXT_INTERLEAVING ? ", interleaving" : "",
            status.extensions & PLAIT_EXT_ZERO_CHECKSUM ? ", zero checksum" : "");
}

void echo_handle_events(echo *self)
{
    for (const plait_dc_event *event; (event = plait_dc_next_event(self->dc));) {
        switch (event->type) {
        case PLAIT_DC_EVENT_MESSAGE:
            on_message(self, event);
            break;
        case PLAIT_DC_EVENT_WRITABLE:
            on_writable(self);
            break;
        case PLAIT_DC_EVENT_ACCEPTED:
            on_accepted(self, event);
            break;
        case PLAIT_DC_EVENT_CLOSED:
            on_closed(self, event);
            break;
        case PLAIT_DC_EVENT_UP:
            on_up(self);
            break;
        case PLAIT_DC_EVENT_DOWN:
            self->ended = event->as.error ? plait_strerror(event->as.error) : "the peer shut down";
            break;
        default:
            break;
        }
    }
}

void echo_start(echo *self, const plait_dc_config *config)
{
    plait_dc_options negotiated = {.negotiated = true, .use_id = true, .id = 0};
    uint16_t id;
    plait_error error = plait_dc_new(config, &self->dc);
    if (!error)
        error = plait_dc_open(self->dc, &negotiated, &id);
    if (error)
        self->ended = plait_strerror(error);
}

void echo_stop(echo *self)
{
    g_clear_pointer(&self->held, g_bytes_unref);
    g_clear_pointer(&self->dc, plait_dc_free);
}
