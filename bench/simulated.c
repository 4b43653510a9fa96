/* plait on simulated links, in virtual time. These figures do not depend on the machine. */
#include "pair.h"

#include <sim.h>

enum { SEED = 1, MESSAGE_SIZE = 64 * KIB };

/* One direction, with a queue of one bandwidth-delay product. */
static sim_link *add_link(sim *net, uint64_t rate, plait_time round_trip)
{
    return sim_add_link(net,
                        (sim_link_config){.rate = rate,
                                          .queue = (size_t)(rate / 8 * round_trip / SECONDS(1)),
                                          .delay = round_trip / 2,
                                          .mtu = LOOPBACK_MTU});
}

static void add_path(sim *net, const char *a, const char *b, uint64_t rate, plait_time round_trip)
{
    sim_route(net, NULL, b, add_link(net, rate, round_trip));
    sim_route(net, NULL, a, add_link(net, rate, round_trip));
}

static sim_flow *start_flow(sim *net, const char *client_ips, const char *server_ips, size_t size)
{
    sim_host *client = sim_add_host(net, client_ips, RECEIVER_PORT + 1, NULL);
    sim_host *server = sim_add_host(net, server_ips, RECEIVER_PORT, NULL);
    must(sim_connect(client, server), "sim_connect");
    return sim_add_flow(client, server, 0, size, UINT64_MAX);
}

static void check_flow(const sim_flow *flow)
{
    must(flow->error, "flow");
    if (flow->faults)
        fail("flow", "wrong bytes arrived");
}

/* Payload over the link's rate. The handshake, slow start and all headers count against it. */
double plait_long_path_goodput(size_t megabits)
{
    enum { DURATION = 60 };
    sim *net = sim_new(SEED);
    add_path(net, "10.0.0.1", "10.0.0.2", MBIT(megabits), megabits < 1000 ? MS(100) : MS(50));
    sim_flow *flow = start_flow(net, "10.0.0.1", "10.0.0.2", MESSAGE_SIZE);
    sim_run(net, SECONDS(DURATION));
    check_flow(flow);
    return 100.0 * (double)flow->bytes * 8 / (double)(MBIT(megabits) * DURATION);
}

/* A bulk flow of 1 KiB messages on the first of two like paths. The round trip that is allowed for
 * is that of an empty queue. */
static plait_time fail_over(plait_time *allowance)
{
    const plait_time round_trip = MS(50);
    sim *net = sim_new(SEED);
    add_path(net, "10.0.0.1", "10.0.0.2", MBIT(100), round_trip);
    add_path(net, "10.0.1.1", "10.0.1.2", MBIT(100), round_trip);
    sim_flow *flow = start_flow(net, "10.0.0.1 10.0.1.1", "10.0.0.2 10.0.1.2", KIB);
    sim_run(net, SECONDS(5));

    plait_path_status primary = {0};
    must(plait_get_path_status(flow->from->endpoint, flow->assoc, NULL, &primary), "path status");
    *allowance = primary.rto + 3 * round_trip;
    flow->longest_pause = 0;
    sim_set_down(net, "10.0.0.1", true);
    sim_set_down(net, "10.0.0.2", true);
    sim_run(net, SECONDS(10));
    check_flow(flow);
    plait_time open_pause = net->now - flow->last_arrival;
    return open_pause > flow->longest_pause ? open_pause : flow->longest_pause;
}

double plait_failover_pause(size_t unused)
{
    (void)unused;
    plait_time allowance;
    return (double)fail_over(&allowance) / 1000;
}

double failover_allowance(size_t unused)
{
    (void)unused;
    plait_time allowance;
    fail_over(&allowance);
    return (double)allowance / 1000;
}
