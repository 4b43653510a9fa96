/* What scenario tests share: cmocka, two ready networks, and calls that fail the test on an error.
 *
 *     SCENARIO(a_message_arrives)
 *     {
 *         pair_up(t);
 *         send_message(t->a, 0, 100);
 *         expect_message(t->b, 0, 100);
 *     }
 *
 * The library supplies main(), which runs the file's scenarios, or those that match argv[1]. Each
 * gets a fresh network, and fails if an endpoint leaks or sends a malformed packet. Set SIM_TRACE
 * to see packets and events. */
#ifndef SIM_SCENARIO_H
#define SIM_SCENARIO_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include <cmocka.h>

#include "peer.h"

/* Host A has port 5001 and host B, or the scripted peer in its place, 5002. */
#define A1 "10.0.1.1"
#define A2 "10.0.2.1"
#define A3 "10.0.3.1"
#define A6 "fd00:1::1"
#define B1 "10.0.1.2"
#define B2 "10.0.2.2"
#define B3 "10.0.3.2"
#define B6 "fd00:1::2"
enum { PORT_A = 5001, PORT_B = 5002 };

typedef struct scenario {
    sim *net; /* records packets; turn that off for long runs */
    sim_host *a, *b;
    peer *peer;
} scenario;

void scenario_register(const char *name, void (*body)(scenario *t));
#define SCENARIO(name)                                                                             \
    static void name(scenario *t);                                                                 \
    __attribute__((constructor)) static void register_##name(void)                                 \
    {                                                                                              \
        scenario_register(#name, name);                                                            \
    }                                                                                              \
    static void name(scenario *t)

/* Checks and frees the network, and makes an empty one: for loops over cases or seeds. */
void scenario_reset(scenario *t, uint64_t seed);

#define assert_ok(call) assert_int_equal((call), PLAIT_OK)

/* ---- Two endpoints ---- */

/* Makes A and B with default settings, 10 ms apart each way. */
void pair_new(scenario *t, const char *ips_a, const char *ips_b);
/* Gives both uplinks this configuration. */
void pair_links(scenario *t, sim_link_config config);
/* Connects A to B, and takes both PLAIT_EVENT_UP. */
void pair_connect(scenario *t);
/* pair_new(t, A1, B1) and pair_connect(). */
void pair_up(scenario *t);

/* ---- An endpoint and a scripted peer ---- */

/* Makes A, with make_plain(), and the peer, with no delay between them. */
void script_new(scenario *t, const char *ips_a, const char *ips_peer);
/* script_new(t, A1, B1) and peer_connect(). */
void script_up(scenario *t);

/* ---- Settings: of `host->assoc`, which is PLAIT_ENDPOINT until the host connects ---- */

plait_settings settings_of(sim_host *host);
plait_path_settings path_settings_of(sim_host *host);

#define SET(host, field, value)                                                                    \
    do {                                                                                           \
        plait_settings changed_ = settings_of(host);                                               \
        changed_.field = (value);                                                                  \
        assert_ok(plait_set_settings((host)->endpoint, (host)->assoc, &changed_));                 \
    } while (0)

#define SET_PATHS(host, field, value)                                                              \
    do {                                                                                           \
        plait_path_settings changed_ = path_settings_of(host);                                     \
        changed_.field = (value);                                                                  \
        assert_ok(plait_set_path_settings((host)->endpoint, (host)->assoc, NULL, &changed_));      \
    } while (0)

/* RFC 9260 to the letter, with a fixed MTU of 1,500. */
void make_plain(sim_host *host);

/* ---- Status, of `host->assoc` ---- */

plait_status status_of(sim_host *host);
plait_counters counters_of(sim_host *host);
/* A NULL `ip` means the primary. */
plait_path_status path_of(sim_host *host, const char *ip);
plait_endpoint_status endpoint_of(sim_host *host);

/* ---- Messages and events ---- */

/* Queues `size` bytes in the pattern of seed `options.ppid`. Nothing leaves until the next step. */
plait_error try_send(sim_host *host, plait_send_options options, size_t size);
void send_message(sim_host *host, uint16_t stream, size_t size);

/* Runs until the event comes, for at most 20 virtual minutes. */
const plait_event *expect_event(sim_host *host, plait_event_type type);
/* Settles; no such event may be waiting. */
void expect_no_event(sim_host *host, plait_event_type type);
/* The next message must be whole, in one piece, and in the pattern of its PPID. */
const plait_message *expect_message(sim_host *host, uint16_t stream, size_t size);
const plait_event *expect_closed(sim_host *host, plait_error error);
/* Passes over other path events. */
const plait_event *expect_path_event(sim_host *host, plait_path_change change, const char *ip);
/* Runs until all is acknowledged; every count of bytes in flight must then be zero. */
void expect_idle(sim_host *host);

/* ---- Recorded packets ---- */

/* How many chunks of this type `host` has sent, lost ones too. */
size_t count_sent(const sim_host *host, uint8_t type);
/* The nth of them, from 0; its `value` is NULL if there is none. */
tlv nth_sent(const sim_host *host, uint8_t type, size_t n);

/* Loses the next `count` packets from `host` that hold such a chunk. Takes the network's filter;
 * several calls add up. */
void lose_next(sim_host *host, uint8_t type, size_t count);

#endif
