/* Moves a live association from one local address to another (RFC 5061). Talks to echo_server. */
#include "example.h"

#include <plait/io.h>

static plait_address parse(const char *text)
{
    plait_address address;
    check(plait_io_resolve(text, &address, &(size_t){1}));
    return address;
}

static void ping(plait_io *io, plait_endpoint *endpoint, plait_assoc assoc)
{
    check(plait_send(endpoint, assoc, NULL, "ping", 4));
    await(io, endpoint, PLAIT_EVENT_MESSAGE);
    plait_path_status path = {0};
    char text[PLAIT_ADDRESS_TEXT_SIZE];
    check(plait_get_path_status(endpoint, assoc, NULL, &path));
    printf("answered at %s\n", plait_io_format(&path.source, text));
}

int main(int argc, char **argv)
{
    usage_unless(argc == 4, "moving_address HOST:PORT OLD_ADDRESS NEW_ADDRESS");
    plait_address peer = parse(argv[1]), before = parse(argv[2]), after = parse(argv[3]);
    plait_io *io;
    plait_endpoint *endpoint;
    plait_assoc assoc;
    check(plait_io_new(NULL, &io));
    check(
        plait_io_open(io, NULL, &(plait_io_binding){.addresses = &before, .count = 1}, &endpoint));
    check(plait_io_connect(io, endpoint, &peer, 1, &assoc));
    ping(io, endpoint, assoc);

    /* Requests keep their order, so none has to wait for the one before. */
    check(plait_add_address(endpoint, assoc, &after));
    check(plait_set_peer_primary(endpoint, assoc, &after));
    check(plait_delete_address(endpoint, assoc, &before));
    for (int results = 0; results < 3; results++)
        await(io, endpoint, PLAIT_EVENT_ADDRESS_RESULT);
    ping(io, endpoint, assoc);

    check(plait_shutdown(endpoint, assoc));
    await(io, endpoint, PLAIT_EVENT_CLOSED);
    plait_io_free(io);
    return 0;
}
