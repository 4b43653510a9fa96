#include "session.h"

#include "echo.h"

enum { COMPONENT = 1, SCTP_PORT = 5000, CONNECT_SECONDS = 30 };

typedef struct session {
    GSource source; /* first: it wakes the session for each turn */
    server *owner;
    description offer;
    plait_time give_up_at;

    NiceAgent *agent;
    guint stream;
    bool reachable;
    const char *ended; /* why, or NULL */

    dtls dtls;
    echo echo;
} session;

static plait_time now(void)
{
    return (plait_time)g_get_monotonic_time();
}

/* ---- Packets, up and down ----------------------------------------------------------------- */

static void start_channels(session *self)
{
    plait_dc_config config = {
        .role = self->offer.active ? PLAIT_DC_SERVER : PLAIT_DC_CLIENT,
        .over_dtls = true,
        .port = SCTP_PORT,
        .peer_port = self->offer.sctp_port,
        .mtu = DTLS_PAYLOAD_SIZE,
        .max_message_size = self->owner->max_message_size,
        .peer_max_message_size = self->offer.max_message_size,
    };
    if (self->dtls.connected && !self->echo.dc)
        echo_start(&self->echo, &config);
}

static void on_payload(void *context, const void *payload, size_t size)
{
    session *self = context;
    start_channels(self);
    if (self->echo.dc)
        plait_dc_input(self->echo.dc, now(), payload, size);
}

static void on_datagram(NiceAgent *agent, guint stream, guint component, guint size, gchar *data,
                        gpointer context)
{
    (void)agent, (void)stream, (void)component;
    session *self = context;
    dtls_receive(&self->dtls, data, size);
    g_source_set_ready_time(&self->source, 0);
}

/* A datagram that cannot leave counts as lost. */
static void transmit(void *context, const void *datagram, size_t size)
{
    const session *self = context;
    nice_agent_send(self->agent, self->stream, COMPONENT, (guint)size, datagram);
}

static void on_ice_state(NiceAgent *agent, guint stream, guint component, guint state,
                         gpointer context)
{
    (void)agent, (void)stream, (void)component;
    session *self = context;
    if (state == NICE_COMPONENT_STATE_FAILED && self->reachable) {
        self->ended = "the peer stopped answering ICE";
    } else if (state == NICE_COMPONENT_STATE_CONNECTED && !self->reachable) {
        self->reachable = true;
        dtls_receive(&self->dtls, NULL, 0);
    }
    g_source_set_ready_time(&self->source, 0);
}

/* ---- The loop ----------------------------------------------------------------------------- */

static plait_time run_channels(session *self)
{
    plait_dc *dc = self->echo.dc;
    plait_time time = now();
    plait_dc_advance(dc, time);
    echo_handle_events(&self->echo);
    size_t size;
    for (const uint8_t *packet; (packet = plait_dc_output(dc, time, &size));)
        dtls_send(&self->dtls, packet, size);
    return plait_dc_deadline(dc);
}

static const char *why_ended(const session *self)
{
    if (!self->echo.dc && now() >= self->give_up_at)
        return "the peer did not connect in time";
    if (self->ended)
        return self->ended;
    return self->dtls.ended ? self->dtls.ended : self->echo.ended;
}

static void end(session *self, const char *why)
{
    g_print("peer %u: ended: %s\n", self->echo.number, why);
    g_queue_remove(&self->owner->sessions, self);
    echo_stop(&self->echo);
    dtls_close(&self->dtls);
    g_signal_handlers_disconnect_by_data(self->agent, self);
    nice_agent_remove_stream(self->agent, self->stream);
    g_object_unref(self->agent);
    g_source_destroy(&self->source);
    g_source_unref(&self->source);
}

static gboolean turn(GSource *source, GSourceFunc callback, gpointer unused)
{
    (void)callback, (void)unused;
    session *self = (session *)source;
    int64_t dtls_wait = dtls_advance(&self->dtls);
    start_channels(self);
    plait_time deadline = self->echo.dc ? run_channels(self) : self->give_up_at;
    if (dtls_wait >= 0)
        deadline = MIN(deadline, now() + (plait_time)dtls_wait);
    g_source_set_ready_time(source, deadline == PLAIT_NEVER ? -1 : (gint64)deadline);

    const char *why = why_ended(self);
    if (why)
        end(self, why);
    return G_SOURCE_CONTINUE;
}

/* ---- Starting ----------------------------------------------------------------------------- */

/* The offer's candidates are not used: the agent learns the peer's address from its checks, so an
 * offer cannot make this server send to a third party. */
static bool start_ice(session *self)
{
    self->agent =
        nice_agent_new_full(NULL, NICE_COMPATIBILITY_RFC5245, NICE_AGENT_OPTION_CONSENT_FRESHNESS);
    g_object_set(self->agent, "controlling-mode", FALSE, "ice-tcp", FALSE, "upnp", FALSE, NULL);
    g_signal_connect(self->agent, "component-state-changed", G_CALLBACK(on_ice_state), self);
    nice_agent_add_local_address(self->agent, &self->owner->address);
    self->stream = nice_agent_add_stream(self->agent, 1);
    return self->stream &&
           nice_agent_set_remote_credentials(self->agent, self->stream, self->offer.ufrag,
                                             self->offer.password) &&
           nice_agent_attach_recv(self->agent, self->stream, COMPONENT, g_main_context_default(),
                                  on_datagram, self) &&
           nice_agent_gather_candidates(self->agent, self->stream);
}

static char *list_candidates(const session *self)
{
    GString *lines = g_string_new(NULL);
    GSList *all = nice_agent_get_local_candidates(self->agent, self->stream, COMPONENT);
    for (const GSList *each = all; each; each = each->next) {
        g_autofree char *line = nice_agent_generate_local_candidate_sdp(self->agent, each->data);
        g_string_append_printf(lines, "%s\r\n", line);
    }
    g_slist_free_full(all, (GDestroyNotify)nice_candidate_free);
    return g_string_free(lines, FALSE);
}

static char *write_answer(const session *self)
{
    g_autofree char *ufrag = NULL;
    g_autofree char *password = NULL;
    nice_agent_get_local_credentials(self->agent, self->stream, &ufrag, &password);
    g_autofree char *fingerprint = dtls_fingerprint(SSL_get_certificate(self->dtls.ssl));
    g_autofree char *candidates = list_candidates(self);

    description answer = {.active = !self->offer.active,
                          .sctp_port = SCTP_PORT,
                          .max_message_size = self->owner->max_message_size};
    g_strlcpy(answer.mid, self->offer.mid, sizeof answer.mid);
    g_strlcpy(answer.ufrag, ufrag, sizeof answer.ufrag);
    g_strlcpy(answer.password, password, sizeof answer.password);
    g_strlcpy(answer.fingerprint, fingerprint, sizeof answer.fingerprint);
    return sdp_write_answer(&answer, candidates);
}

char *session_start(server *owner, const description *offer)
{
    static GSourceFuncs functions = {.dispatch = turn};
    session *self = (session *)g_source_new(&functions, sizeof *self);
    self->owner = owner;
    self->offer = *offer;
    self->give_up_at = now() + CONNECT_SECONDS * (plait_time)G_USEC_PER_SEC;
    self->echo.number = ++owner->last_number;
    self->dtls = (dtls){.transmit = transmit,
                        .deliver = on_payload,
                        .context = self,
                        .peer_fingerprint = self->offer.fingerprint};
    g_queue_push_tail(&owner->sessions, self);
    g_source_attach(&self->source, NULL);
    g_source_set_ready_time(&self->source, 0);

    if (start_ice(self) && dtls_open(&self->dtls, owner->identity, !offer->active))
        return write_answer(self);
    end(self, "ICE or DTLS could not start");
    return NULL;
}

void session_end_all(server *owner)
{
    while (!g_queue_is_empty(&owner->sessions))
        end(g_queue_peek_head(&owner->sessions), "the server stopped");
}
