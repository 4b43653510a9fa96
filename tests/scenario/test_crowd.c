/* One endpoint with many associations. */
#include "steps.h"

enum { PEERS = 600 };

static plait_address peer_number(uint32_t number)
{
    return (plait_address){.family = PLAIT_FAMILY_IPV4,
                           .ip = {10, 9, 0, (uint8_t)(1 + number % 200)},
                           .port = (uint16_t)(1 + number / 200)};
}

SCENARIO(each_peer_is_found_while_others_come_and_go)
{
    plait_endpoint *endpoint = sim_add_host(t->net, A1, PORT_A, NULL)->endpoint;
    plait_assoc known[PEERS] = {0};
    for (int step = 0; step < 20 * PEERS; step++) {
        uint32_t number = sim_random_below(t->net, PEERS);
        plait_address address = peer_number(number);
        plait_assoc found = 0;
        assert_int_equal(plait_find_assoc(endpoint, &address, &found),
                         known[number] ? PLAIT_OK : PLAIT_ERR_ADDRESS);
        assert_int_equal(found, known[number]);
        known[number] = 0;
        if (found)
            assert_ok(plait_abort(endpoint, found, NULL, 0));
        else
            assert_ok(plait_connect(endpoint, &address, 1, &known[number]));
    }
}
