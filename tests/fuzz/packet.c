/* Any bytes as a packet from a stranger, as a run of packets, and as the quote in an ICMP error.
 * The checksum is repaired, except in the run. Nothing of it may leave state behind. */
#include "packet.h"
#include "fuzz.h"

static void repeatable_random(void *context, uint8_t *out, size_t size)
{
    (void)context;
    memset(out, 0x5a, size);
}

static void check_replies(plait_endpoint *endpoint)
{
    static uint8_t buffer[PLAIT_MAX_RUN_SIZE];
    for (const plait_run *run; (run = plait_output(endpoint, 1, buffer, sizeof buffer));) {
        sim_packet reply = {.data = buffer, .size = run->size};
        CHECK(run->count == 1 && packet_well_formed(&reply) && packet_checksum_ok(&reply));
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    uint8_t *bytes = exact_copy(data, size);
    if (size >= 12) {
        put16(bytes + 2, 5001);
        packet_seal(bytes, size);
    }
    plait_packet packet = {.data = bytes,
                           .size = size,
                           .source = sim_address("10.0.1.2", 0),
                           .destination = sim_address("10.0.1.1", 0)};
    uint8_t reply[PLAIT_STRAY_REPLY_SIZE];
    CHECK(plait_answer_stray(&packet, reply) <= size);

    sim_allocator memory = {0};
    plait_config config = {.port = 5001,
                           .allocate = sim_allocate,
                           .release = sim_release,
                           .random = repeatable_random,
                           .context = &memory};
    plait_endpoint *endpoint;
    CHECK(plait_endpoint_new(&config, &endpoint) == PLAIT_OK);
    plait_listen(endpoint, true);
    plait_input(endpoint, 1, &packet);
    CHECK(plait_input_icmp(endpoint, 1, PLAIT_ICMP_TOO_BIG, 1280, &packet) != PLAIT_OK);
    packet.segment_size = size ? bytes[0] : 0;
    plait_input(endpoint, 1, &packet);
    check_replies(endpoint);
    CHECK(!plait_next_event(endpoint) && plait_list_assocs(endpoint, NULL, 0) == 0);
    plait_endpoint_free(endpoint);
    CHECK(memory.bytes == 0);
    free(bytes);
    return 0;
}
