/* A data-channel echo server. It serves its page at /, and answers an offer posted to /offer. */
#include "session.h"

#include <glib-unix.h>
#include <libsoup/soup.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>

enum { MAX_SESSIONS = 64, MAX_OFFER_SIZE = 64 << 10, EXIT_USAGE = 2 };

static const unsigned char page[] = {
#include "page.inc"
};

static void reply(SoupServerMessage *message, guint status, const char *type, const char *text)
{
    soup_server_message_set_status(message, status, NULL);
    soup_server_message_set_response(message, type, SOUP_MEMORY_COPY, text, strlen(text));
}

static void refuse(SoupServerMessage *message, guint status, const char *why)
{
    reply(message, status, "text/plain", why);
}

static void answer_offer(server *self, SoupServerMessage *message)
{
    const SoupMessageBody *body = soup_server_message_get_request_body(message);
    g_autofree char *text = g_strndup(body->data, (gsize)body->length);
    description offer;
    const char *fault = sdp_read_offer(text ? text : "", &offer);
    if (fault) {
        refuse(message, SOUP_STATUS_BAD_REQUEST, fault);
        return;
    }
    g_autofree char *answer =
        self->sessions.length < MAX_SESSIONS ? session_start(self, &offer) : NULL;
    if (answer)
        reply(message, SOUP_STATUS_OK, "application/sdp", answer);
    else
        refuse(message, SOUP_STATUS_SERVICE_UNAVAILABLE, "The server cannot take another peer.");
}

/* Runs before the body is read. Asking for application/sdp keeps out other sites' pages, since a
 * browser would first need our consent to send it. */
static void check_headers(SoupServer *http, SoupServerMessage *message, const char *path,
                          GHashTable *query, gpointer unused)
{
    (void)http, (void)query, (void)unused;
    SoupMessageHeaders *headers = soup_server_message_get_request_headers(message);
    const char *type = soup_message_headers_get_content_type(headers, NULL);
    if (soup_message_headers_get_encoding(headers) == SOUP_ENCODING_CHUNKED ||
        soup_message_headers_get_content_length(headers) > MAX_OFFER_SIZE)
        refuse(message, SOUP_STATUS_REQUEST_ENTITY_TOO_LARGE, "State a length of at most 64 KiB.");
    else if (strcmp(path, "/offer") == 0 && g_strcmp0(type, "application/sdp") != 0)
        refuse(message, SOUP_STATUS_UNSUPPORTED_MEDIA_TYPE, "Post the offer as application/sdp.");
    else
        return;
    soup_message_body_set_accumulate(soup_server_message_get_request_body(message), FALSE);
}

static void serve(SoupServer *http, SoupServerMessage *message, const char *path, GHashTable *query,
                  gpointer context)
{
    (void)http, (void)query;
    const char *method = soup_server_message_get_method(message);
    if (method == SOUP_METHOD_POST && strcmp(path, "/offer") == 0) {
        answer_offer(context, message);
    } else if (method == SOUP_METHOD_GET && strcmp(path, "/") == 0) {
        soup_server_message_set_status(message, SOUP_STATUS_OK, NULL);
        soup_server_message_set_response(message, "text/html; charset=utf-8", SOUP_MEMORY_STATIC,
                                         (const char *)page, sizeof page);
    } else {
        refuse(message, SOUP_STATUS_NOT_FOUND, "There is only GET / and POST /offer.");
    }
}

static gboolean quit(gpointer loop)
{
    g_main_loop_quit(loop);
    return G_SOURCE_CONTINUE;
}

static void announce(SoupServer *http)
{
    GSList *uris = soup_server_get_uris(http);
    g_autofree char *text = g_uri_to_string(uris->data);
    g_print("Open %s in a browser.\n", text);
    g_slist_free_full(uris, (GDestroyNotify)g_uri_unref);
}

static int run(server *self, GSocketAddress *address)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(SoupServer) http = soup_server_new(NULL, NULL);
    soup_server_add_early_handler(http, NULL, check_headers, NULL, NULL);
    soup_server_add_handler(http, NULL, serve, self, NULL);
    if (!soup_server_listen(http, address, 0, &error)) {
        g_printerr("webrtc-echo: %s; try another --address or --port\n", error->message);
        return EXIT_FAILURE;
    }
    g_autoptr(GMainLoop) loop = g_main_loop_new(NULL, FALSE);
    g_unix_signal_add(SIGINT, quit, loop);
    g_unix_signal_add(SIGTERM, quit, loop);
    announce(http);
    g_main_loop_run(loop);
    session_end_all(self);
    return EXIT_SUCCESS;
}

/* Returns NULL after saying what is wrong. */
static GSocketAddress *parse_arguments(int argc, char **argv, server *self)
{
    g_autofree char *given = NULL;
    int port = 8080;
    int size = 256 << 10;
    const GOptionEntry entries[] = {
        {"address", 0, 0, G_OPTION_ARG_STRING, &given, "For the page and ICE [127.0.0.1]", "IP"},
        {"port", 0, 0, G_OPTION_ARG_INT, &port, "For the page; 0 takes a free one [8080]", "N"},
        {"max-message-size", 0, 0, G_OPTION_ARG_INT, &size, "To accept [262144]", "BYTES"},
        {0}};
    g_autoptr(GError) error = NULL;
    g_autoptr(GOptionContext) options = g_option_context_new("- echo WebRTC data channels");
    g_option_context_add_main_entries(options, entries, NULL);
    if (!g_option_context_parse(options, &argc, &argv, &error) || argc > 1) {
        g_printerr("webrtc-echo: %s; see --help\n", error ? error->message : "too many arguments");
        return NULL;
    }
    const char *text = given ? given : "127.0.0.1";
    g_autoptr(GInetAddress) ip = g_inet_address_new_from_string(text);
    if (!ip || g_inet_address_get_is_any(ip) ||
        !nice_address_set_from_string(&self->address, text) || port < 0 || port > UINT16_MAX) {
        g_printerr("webrtc-echo: give one IP address of this host, and a port up to 65535\n");
        return NULL;
    }
    if (size < 1) {
        g_printerr("webrtc-echo: --max-message-size must be at least 1\n");
        return NULL;
    }
    self->max_message_size = (uint32_t)size;
    return g_inet_socket_address_new(ip, (guint16)port);
}

int main(int argc, char **argv)
{
    server self = {.sessions = G_QUEUE_INIT};
    g_autoptr(GSocketAddress) address = parse_arguments(argc, argv, &self);
    if (!address)
        return EXIT_USAGE;
    self.identity = dtls_new_identity();
    if (!self.identity) {
        g_printerr("webrtc-echo: OpenSSL could not make a certificate\n");
        return EXIT_FAILURE;
    }
    int status = run(&self, address);
    SSL_CTX_free(self.identity);
    return status;
}
