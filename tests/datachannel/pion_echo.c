/* The plait side of the test against pion: echoes on data channels over the datagram socket that is
 * its standard input, and prints what happens. "/close" closes a channel, and "/open" opens one. */
#define _POSIX_C_SOURCE 200809L

#include <plait/datachannel.h>
#include <plait/io.h>

#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

enum { MAX_WAIT_MS = 1000 };

static void check(plait_error error)
{
    if (error) {
        fprintf(stderr, "pion-echo: %s\n", plait_strerror(error));
        exit(EXIT_FAILURE);
    }
}

static bool says(const plait_dc_event *event, const char *text)
{
    return event->as.message.size == strlen(text) &&
           memcmp(event->as.message.data, text, strlen(text)) == 0;
}

static void on_message(plait_dc *dc, const plait_dc_event *event)
{
    plait_dc_options options = {.label = "from plait",
                                .protocol = "echo",
                                .unordered = true,
                                .policy = PLAIT_POLICY_RETRANSMITS,
                                .limit = 7,
                                .priority = PLAIT_DC_PRIORITY_HIGH};
    uint16_t id;
    if (says(event, "/close"))
        check(plait_dc_close(dc, event->channel));
    else if (says(event, "/open"))
        check(plait_dc_open(dc, &options, &id));
    else
        check(plait_dc_send(dc, event->channel, event->as.message.kind, event->as.message.data,
                            event->as.message.size));
}

/* Returns false once the association has ended. */
static bool handle_events(plait_dc *dc)
{
    for (const plait_dc_event *event; (event = plait_dc_next_event(dc));) {
        const plait_dc_options *options = &event->as.options;
        if (event->type == PLAIT_DC_EVENT_MESSAGE) {
            on_message(dc, event);
        } else if (event->type == PLAIT_DC_EVENT_ACCEPTED) {
            printf("%u accepted: %.*s unordered=%d policy=%d limit=%u\n", event->channel,
                   (int)options->label_size, options->label, options->unordered, options->policy,
                   options->limit);
        } else if (event->type == PLAIT_DC_EVENT_CLOSED) {
            printf("%u closed: %s\n", event->channel, plait_dc_cause_name(event->as.cause));
        } else if (event->type == PLAIT_DC_EVENT_DOWN) {
            check(event->as.error);
            return false;
        }
    }
    return true;
}

static void receive(plait_dc *dc)
{
    plait_time now = plait_io_now();
    plait_time deadline = plait_dc_deadline(dc);
    plait_time wait = deadline > now ? (deadline - now) / 1000 + 1 : 0;
    struct pollfd input = {.fd = 0, .events = POLLIN};
    if (poll(&input, 1, wait < MAX_WAIT_MS ? (int)wait : MAX_WAIT_MS) <= 0)
        return;
    uint8_t packet[2048];
    ssize_t size = recv(0, packet, sizeof packet, 0);
    check(size > 0 ? plait_dc_input(dc, plait_io_now(), packet, (size_t)size) : PLAIT_ERR_CLOSED);
}

int main(int argc, char **argv)
{
    /* pion drops an INIT that offers zero checksums, so it must then send one of its own. */
    bool pion_connects = argc > 1 && strcmp(argv[1], "client") == 0;
    plait_dc *dc;
    check(
        plait_dc_new(&(plait_dc_config){.role = PLAIT_DC_SERVER, .over_dtls = pion_connects}, &dc));
    for (bool running = true; running;) {
        receive(dc);
        plait_dc_advance(dc, plait_io_now());
        running = handle_events(dc);
        size_t size;
        for (const uint8_t *packet; (packet = plait_dc_output(dc, plait_io_now(), &size));)
            send(0, packet, size, MSG_NOSIGNAL);
    }
    plait_dc_free(dc);
    return EXIT_SUCCESS;
}
