/* Sends one message and prints the answer. */
#include "example.h"

#include <plait/io.h>
#include <string.h>

int main(int argc, char **argv)
{
    usage_unless(argc == 3, "echo_client HOST[,HOST...]:PORT TEXT");
    plait_address peer[4];
    size_t count = 4;
    plait_io *io;
    plait_endpoint *endpoint;
    plait_assoc assoc;
    check(plait_io_resolve(argv[1], peer, &count));
    check(plait_io_new(NULL, &io));
    check(plait_io_open(io, NULL, NULL, &endpoint));
    check(plait_io_connect(io, endpoint, peer, count, &assoc));
    check(plait_send(endpoint, assoc, NULL, argv[2], strlen(argv[2])));

    const plait_message *answer = &await(io, endpoint, PLAIT_EVENT_MESSAGE)->as.message;
    printf("%.*s\n", (int)answer->size, (const char *)answer->data);

    check(plait_shutdown(endpoint, assoc));
    await(io, endpoint, PLAIT_EVENT_CLOSED);
    plait_io_free(io);
    return 0;
}
