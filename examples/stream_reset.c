/* Uses a stream, resets it in both directions (RFC 6525), and finds it numbered from zero again.
 * Talks to echo_server. */
#include "example.h"

#include <plait/io.h>

static const uint16_t stream = 3;

static void ping(plait_io *io, plait_endpoint *endpoint, plait_assoc assoc)
{
    check(plait_send(endpoint, assoc, &(plait_send_options){.stream = stream}, "ping", 4));
    printf("answer %u\n", (unsigned)await(io, endpoint, PLAIT_EVENT_MESSAGE)->as.message.sequence);
}

int main(int argc, char **argv)
{
    usage_unless(argc == 2, "stream_reset HOST:PORT");
    plait_address peer;
    plait_io *io;
    plait_endpoint *endpoint;
    plait_assoc assoc;
    check(plait_io_resolve(argv[1], &peer, &(size_t){1}));
    check(plait_io_new(NULL, &io));
    check(plait_io_open(io, NULL, NULL, &endpoint));
    check(plait_io_connect(io, endpoint, &peer, 1, &assoc));
    ping(io, endpoint, assoc);
    ping(io, endpoint, assoc);

    unsigned both = PLAIT_RESET_OUTGOING | PLAIT_RESET_INCOMING;
    check(plait_reset_streams(endpoint, assoc, both, &stream, 1));
    for (int directions = 0; directions < 2; directions++)
        await(io, endpoint, PLAIT_EVENT_STREAM_RESET);
    printf("reset\n");
    ping(io, endpoint, assoc);

    check(plait_shutdown(endpoint, assoc));
    await(io, endpoint, PLAIT_EVENT_CLOSED);
    plait_io_free(io);
    return 0;
}
