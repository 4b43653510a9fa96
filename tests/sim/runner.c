/* main() for scenario tests: gives each a network, and checks it afterwards. */
#include "internal.h"
#include "scenario.h"

enum { MAX_SCENARIOS = 256 };

typedef struct entry {
    scenario state; /* first, since cmocka's state stands for both */
    const char *name;
    void (*body)(scenario *t);
} entry;

static entry entries[MAX_SCENARIOS];
static size_t entry_count;

void scenario_register(const char *name, void (*body)(scenario *t))
{
    if (entry_count == MAX_SCENARIOS)
        sim_fatal("too many scenarios in one file");
    entries[entry_count++] = (entry){.name = name, .body = body};
}

/* A zero checksum is left to the tests of RFC 9653. */
static bool is_sound(const sim_packet *packet)
{
    return packet_well_formed(packet) &&
           (packet_checksum_ok(packet) || get32(packet->data + 8) == 0);
}

static size_t count_unsound(const sim *net)
{
    size_t count = 0;
    for (size_t i = 0; i < net->sent_count; i++) {
        const sim_packet *packet = net->sent[i];
        bool scripted = !packet->sender->config.allocate;
        if (!scripted && !is_sound(packet)) {
            packet_print(stderr, packet);
            count++;
        }
    }
    return count;
}

static size_t release(scenario *t)
{
    peer_free(t->peer);
    size_t leaked = t->net ? sim_free(t->net) : 0;
    *t = (scenario){0};
    return leaked;
}

static void check_and_release(scenario *t)
{
    size_t malformed_packets = t->net ? count_unsound(t->net) : 0;
    size_t leaked_bytes = release(t);
    assert_false(malformed_packets);
    assert_false(leaked_bytes);
}

void scenario_reset(scenario *t, uint64_t seed)
{
    check_and_release(t);
    t->net = sim_new(seed);
    t->net->record = true;
}

static void run(void **state)
{
    entry *test = *state;
    scenario_reset(&test->state, 1);
    test->body(&test->state);
    check_and_release(&test->state);
}

static int clean_up(void **state)
{
    release(*state);
    return 0;
}

int main(int argc, char **argv)
{
    static struct CMUnitTest tests[MAX_SCENARIOS];
    for (size_t i = 0; i < entry_count; i++)
        tests[i] = (struct CMUnitTest){entries[i].name, run, NULL, clean_up, &entries[i]};
    if (argc > 1)
        cmocka_set_test_filter(argv[1]);
    return _cmocka_run_group_tests(argv[0], tests, entry_count, NULL, NULL) != 0;
}
