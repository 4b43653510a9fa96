#include "pair.h"

enum { IPV4_HEADER_SIZE = 20, CLIENT_PORT = 5002 };

static const plait_address here = {.family = PLAIT_FAMILY_IPV4, .ip = {192, 0, 2, 1}};

void fix_mtu(plait_endpoint *endpoint, uint32_t mtu)
{
    plait_path_settings path = {0};
    must(plait_get_path_settings(endpoint, PLAIT_ENDPOINT, NULL, &path), "path settings");
    path.mtu = mtu;
    must(plait_set_path_settings(endpoint, PLAIT_ENDPOINT, NULL, &path), "path settings");
}

void fill_send_buffer(plait_endpoint *endpoint, plait_assoc assoc, size_t message_size)
{
    const uint8_t *data = payload(message_size);
    plait_error error;
    while ((error = plait_send(endpoint, assoc, NULL, data, message_size)) == PLAIT_OK)
        continue;
    if (error != PLAIT_ERR_AGAIN)
        must(error, "plait_send");
}

void pair_open(pair *two, uint32_t packet_size)
{
    *two = (pair){.now = plait_io_now()};
    for (int side = 0; side < SIDES; side++) {
        plait_config config = {.port = side == SERVER ? RECEIVER_PORT : CLIENT_PORT,
                               .hide_addresses = true};
        must(plait_endpoint_new(&config, &two->ends[side]), "plait_endpoint_new");
        must(plait_add_address(two->ends[side], PLAIT_ENDPOINT, &here), "plait_add_address");
        fix_mtu(two->ends[side], packet_size + IPV4_HEADER_SIZE);
    }
    plait_listen(two->ends[SERVER], true);
}

void pair_close(pair *two)
{
    for (int side = 0; side < SIDES; side++)
        plait_endpoint_free(two->ends[side]);
}

plait_settings pair_settings(const pair *two)
{
    plait_settings settings = {0};
    must(plait_get_settings(two->ends[CLIENT], PLAIT_ENDPOINT, &settings), "settings");
    return settings;
}

void pair_configure(pair *two, const plait_settings *settings)
{
    for (int side = 0; side < SIDES; side++)
        must(plait_set_settings(two->ends[side], PLAIT_ENDPOINT, settings), "settings");
}

plait_assoc pair_connect(pair *two, uint32_t number)
{
    uint32_t host = number + 1;
    plait_address peer = {.family = PLAIT_FAMILY_IPV4,
                          .ip = {10, (uint8_t)(host >> 16), (uint8_t)(host >> 8), (uint8_t)host},
                          .port = RECEIVER_PORT};
    plait_assoc assoc;
    uint64_t before = two->ups;
    must(plait_connect(two->ends[CLIENT], &peer, 1, &assoc), "plait_connect");
    pair_settle(two);
    if (two->ups != before + SIDES)
        fail("handshake", "it did not finish");
    return assoc;
}

plait_packet pair_packet(const plait_run *run, const void *data)
{
    return (plait_packet){.ecn = run->ecn,
                          .data = data,
                          .size = run->size,
                          .segment_size = run->segment_size,
                          .source = run->destination,
                          .destination = here};
}

void pair_take_events(pair *two, int side)
{
    for (const plait_event *event; (event = plait_next_event(two->ends[side]));) {
        if (event->type == PLAIT_EVENT_MESSAGE) {
            two->bytes += event->as.message.size;
            two->messages += event->as.message.last;
        } else if (event->type == PLAIT_EVENT_UP) {
            two->ups++;
        } else if (event->type == PLAIT_EVENT_CLOSED) {
            must(event->error, "association");
            two->closes++;
        }
    }
}

static bool carry(pair *two, int from, int to)
{
    static _Alignas(64) uint8_t wire[PLAIT_MAX_RUN_SIZE];
    bool moved = false;
    for (const plait_run *run;
         (run = plait_output(two->ends[from], two->now, wire, sizeof wire));) {
        plait_packet packet = pair_packet(run, wire);
        must(plait_input(two->ends[to], two->now, &packet), "plait_input");
        moved = true;
    }
    pair_take_events(two, to);
    return moved;
}

bool pair_turn(pair *two)
{
    for (int side = 0; side < SIDES; side++)
        plait_advance(two->ends[side], two->now);
    bool forth = carry(two, CLIENT, SERVER);
    bool back = carry(two, SERVER, CLIENT);
    return forth || back;
}

void pair_settle(pair *two)
{
    while (pair_turn(two))
        continue;
}
