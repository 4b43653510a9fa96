/* Returns each message to its sender, and slows down a client that does not read the answers. */
#include "example.h"

#include <plait/io.h>

static void echo(plait_endpoint *endpoint, plait_assoc assoc, const plait_message *message)
{
    plait_send_options options = {.stream = message->stream, .ppid = message->ppid};
    options.flags =
        (message->unordered ? PLAIT_SEND_UNORDERED : 0) | (message->last ? 0 : PLAIT_SEND_MORE);
    plait_error error = plait_send(endpoint, assoc, &options, message->data, message->size);
    if (error == PLAIT_ERR_AGAIN)
        plait_put_back(endpoint); /* pauses this association alone, until it is writable */
    else if (error != PLAIT_OK)
        fprintf(stderr, "no echo: %s\n", plait_strerror(error));
}

static void handle(plait_endpoint *endpoint, const plait_event *event)
{
    if (event->type == PLAIT_EVENT_MESSAGE)
        echo(endpoint, event->assoc, &event->as.message);
    else if (event->type == PLAIT_EVENT_WRITABLE)
        plait_resume(endpoint, event->assoc);
    else if (event->type == PLAIT_EVENT_PARTIAL_ABORTED)
        plait_cancel_message(endpoint, event->assoc, event->as.message.stream);
}

int main(int argc, char **argv)
{
    usage_unless(argc == 2 || argc == 3, "echo_server [HOST[,HOST...]:]PORT [UDP_PORT]");
    plait_address local[4];
    size_t count = 4;
    check(plait_io_resolve(argv[1], local, &count));

    plait_io *io;
    plait_endpoint *endpoint;
    plait_io_config driver = {.udp_port = argc == 3 ? (uint16_t)atoi(argv[2]) : PLAIT_UDP_PORT};
    check(plait_io_new(&driver, &io));
    check(plait_io_open(io, &(plait_config){.port = local[0].port},
                        &(plait_io_binding){.addresses = local, .count = count}, &endpoint));

    plait_settings settings = {0};
    check(plait_get_settings(endpoint, PLAIT_ENDPOINT, &settings));
    settings.allow |= PLAIT_ALLOW_STREAM_RESET;
    check(plait_set_settings(endpoint, PLAIT_ENDPOINT, &settings));
    plait_listen(endpoint, true);
    printf("listening on port %u over UDP port %u\n", plait_endpoint_port(endpoint),
           plait_io_udp_port(io));
    fflush(stdout);

    for (;;) {
        check(plait_io_wait(io, -1));
        for (const plait_event *event; (event = plait_next_event(endpoint));)
            handle(endpoint, event);
    }
}
