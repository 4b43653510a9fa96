/* Passes one message between two endpoints in memory. Valid as C and as C++. */
#include <plait/plait.h>
#include <stdio.h>
#include <string.h>

static void carry(plait_endpoint *from, plait_endpoint *to, plait_time now)
{
    static uint8_t buffer[PLAIT_MAX_RUN_SIZE];
    for (const plait_run *run; (run = plait_output(from, now, buffer, sizeof buffer));) {
        plait_packet packet;
        memset(&packet, 0, sizeof packet);
        packet.data = buffer;
        packet.size = run->size;
        packet.segment_size = run->segment_size;
        plait_input(to, now, &packet);
    }
}

int main(void)
{
    plait_endpoint *client, *server;
    if (plait_endpoint_new(NULL, &client) || plait_endpoint_new(NULL, &server))
        return 1;
    plait_listen(server, true);
    plait_address address;
    memset(&address, 0, sizeof address);
    address.port = plait_endpoint_port(server);
    plait_assoc assoc;
    if (plait_connect(client, &address, 1, &assoc) || plait_send(client, assoc, NULL, "hello", 5))
        return 1;

    for (plait_time now = 1000; now < 10000; now += 1000) {
        carry(client, server, now);
        carry(server, client, now);
    }
    for (const plait_event *event; (event = plait_next_event(server));)
        if (event->type == PLAIT_EVENT_MESSAGE)
            printf("%.*s\n", (int)event->as.message.size, (const char *)event->as.message.data);
    plait_endpoint_free(client);
    plait_endpoint_free(server);
    return 0;
}
