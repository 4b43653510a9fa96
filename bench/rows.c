/* What is measured, and the goal of each row. */
#include "bench.h"

#define BESIDE_USRSCTP(row_name, row_title, work, size, ratio)                                     \
    {                                                                                              \
        .name = (row_name), .title = (row_title), .unit = "MB/s",                                  \
        .contenders = {{"plait", plait_##work, (size)}, {"usrsctp", usrsctp_##work, (size)}},      \
        .goals = {                                                                                 \
            {AT_LEAST, (ratio), 0, 1}                                                              \
        }                                                                                          \
    }

#define TENFOLD(row_name, row_title, measure, size)                                                \
    {                                                                                              \
        .name = (row_name), .title = (row_title), .unit = "ns/KiB",                                \
        .contenders = {{"tenfold", (measure), (size_t)10 * (size)}, {"base", (measure), (size)}},  \
        .goals = {                                                                                 \
            {AT_MOST, 1.5, 0, 1}                                                                   \
        }                                                                                          \
    }

const row rows[] = {
    BESIDE_USRSCTP("memory-100", "In memory, 100 B messages", memory_throughput, SMALL_MESSAGE, 10),
    BESIDE_USRSCTP("memory-1k", "In memory, 1 KiB messages", memory_throughput, KIB, 12),
    BESIDE_USRSCTP("memory-64k", "In memory, 64 KiB messages", memory_throughput, 64 * KIB, 20),
    BESIDE_USRSCTP("udp-100", "UDP loopback, 100 B messages", loopback_throughput, SMALL_MESSAGE,
                   15),
    BESIDE_USRSCTP("udp-1k", "UDP loopback, 1 KiB messages", loopback_throughput, KIB, 20),
    {.name = "udp-64k",
     .title = "UDP loopback, 64 KiB messages",
     .unit = "MB/s",
     .contenders = {{"plait", plait_loopback_throughput, 64 * KIB},
                    {"usrsctp", usrsctp_loopback_throughput, 64 * KIB},
                    {"bare UDP", bare_udp_throughput, 0},
                    {"kernel TCP", bare_tcp_throughput, 64 * KIB}},
     .goals = {{AT_LEAST, 25, 0, 1}, {AT_LEAST, 0.4, 0, 2}, {FOR_COMPARISON, 0, 0, 3}}},
    {.name = "round-trip",
     .title = "UDP loopback, round trip of 100 B",
     .unit = "us",
     .contenders = {{"plait", plait_round_trip, SMALL_MESSAGE},
                    {"bare UDP", bare_round_trip, SMALL_MESSAGE}},
     .goals = {{AT_MOST, 1.3, 0, 1}}},
    {.name = "iperf3",
     .title = "iperf3 --sctp under plait run, beside usrsctp's UDP loopback rate",
     .unit = "MB/s",
     .contenders = {{"plait", plait_iperf3_throughput, 0},
                    {"usrsctp", usrsctp_loopback_throughput, 64 * KIB}},
     .goals = {{AT_LEAST, 3, 0, 1}}},
    {.name = "setup",
     .title = "Set-up and graceful close, in memory",
     .unit = "/s",
     .contenders = {{"plait", plait_setups_per_second, 0},
                    {"usrsctp", usrsctp_setups_per_second, 0}},
     .goals = {{AT_LEAST, 8, 0, 1}}},
    {.name = "idle",
     .title = "Heap of an idle association (plait: 65,535 streams; usrsctp: 10) and endpoint",
     .unit = "B",
     .contenders = {{"plait", plait_idle_association, 10000},
                    {"usrsctp", usrsctp_idle_association, 1000},
                    {"endpoint", plait_idle_endpoint, 1000}},
     .goals = {{AT_MOST, 2048, 0, ALONE}},
     .exact = true},
    {.name = "crowd",
     .title = "A message among 1,000,000 associations (quick: 100,000), heartbeats on",
     .unit = "ns",
     .contenders = {{"1,000 alone", plait_crowd_cost, FEW_ALONE},
                    {"1,000 of all", plait_crowd_cost, FEW_IN_CROWD},
                    {"all", plait_crowd_cost, WHOLE_CROWD}},
     .goals = {{AT_MOST, 1.5, 1, 0}, {AT_MOST, 5, 2, 0}},
     .prepare = prepare_crowd},
    TENFOLD("scale-window", "Ten times a 1 MiB window", plait_cost_by_window, MIB),
    TENFOLD("scale-streams", "Ten times 1,000 busy streams", plait_cost_by_streams, 1000),
    TENFOLD("scale-gaps", "Ten times 30 gap blocks", plait_cost_by_gaps, 30),
    TENFOLD("scale-message", "Ten times a 1 MiB message", plait_cost_by_message, MIB),
    {.name = "sim-100m",
     .title = "Goodput on a simulated 100 Mbit/s, 100 ms, for 60 s",
     .unit = "%",
     .contenders = {{"plait", plait_long_path_goodput, 100}},
     .goals = {{AT_LEAST, 88, 0, ALONE}},
     .exact = true},
    {.name = "sim-1g",
     .title = "Goodput on a simulated 1 Gbit/s, 50 ms, for 60 s",
     .unit = "%",
     .contenders = {{"plait", plait_long_path_goodput, 1000}},
     .goals = {{AT_LEAST, 85, 0, ALONE}},
     .exact = true},
    {.name = "sim-failover",
     .title = "Longest pause in delivery when the primary path dies",
     .unit = "ms",
     .contenders = {{"plait", plait_failover_pause, 0}, {"RTO + 3 RTT", failover_allowance, 0}},
     .goals = {{AT_MOST, 1, 0, 1}},
     .exact = true},
};

const size_t row_count = sizeof rows / sizeof rows[0];
