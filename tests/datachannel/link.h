/* Two data-channel connections joined in virtual time. An end that is `raw` leaves its layer idle,
 * so that the test can misbehave through the core beneath it. */
#ifndef DATACHANNEL_LINK_H
#define DATACHANNEL_LINK_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include <cmocka.h>
#include <plait/datachannel.h>

#include "packet.h"

#define assert_ok(call) assert_int_equal((call), PLAIT_OK)

enum { DCEP = 50, TEXT = 51, BINARY = 53, EMPTY_TEXT = 56, EMPTY_BINARY = 57 };

typedef struct wire wire;

typedef struct end {
    sim_allocator memory; /* first, since it shares plait_config's context with the end */
    wire *wire;
    plait_dc_config config; /* may be changed until end_start() */
    plait_dc *dc;
    plait_endpoint *core;
    plait_assoc assoc;
    bool raw;

    /* Takes events as they come. Without it, they wait until the test pulls them. */
    void (*on_event)(struct end *self, const plait_dc_event *event);
    /* Sees each packet that this end sends, and returns false to lose it. */
    bool (*filter)(struct end *self, const sim_packet *packet);
    void *context;
} end;

struct wire {
    end client, server;
    plait_time now;
    unsigned loss, duplication; /* percent */
    plait_time jitter;          /* on top of 10 ms each way */
    uint64_t seed;
    struct flight *flights;
};

wire *wire_new(uint64_t seed);
/* Fails the test if an end leaked. */
void wire_free(wire *w);
uint32_t wire_random(wire *w, uint32_t bound);

/* Replaces the end's connection with a new one. */
plait_error end_start(end *e);
/* Starts the ends that have not started, and takes both ends' UP. */
void wire_connect(wire *w);

/* One turn of both ends, then on to the next thing that is due. False once the time is `limit`. */
bool wire_step(wire *w, plait_time limit);
void wire_run(wire *w, plait_time duration);

/* Runs until the end has an event, which must be of this type. */
const plait_dc_event *expect(end *e, plait_dc_event_type type);
void expect_on(end *e, plait_dc_event_type type, uint16_t id);
void expect_cause(end *e, plait_dc_event_type type, uint16_t id, plait_dc_cause cause);
void expect_text(end *e, uint16_t id, const char *text);
void expect_nothing(end *e, plait_time duration);

/* Opens a channel from `e`, and takes ACCEPTED and OPENED. */
uint16_t open_channel(end *e, const plait_dc_options *options);
void send_text(end *e, uint16_t id, const char *text);

/* For a raw end. raw_expect() passes over events of other types. */
void raw_send(end *e, uint16_t id, uint32_t ppid, const void *data, size_t size);
void raw_reset(end *e, uint16_t id);
const plait_event *raw_expect(end *e, plait_event_type type);
/* A reliable, ordered channel without a label; takes ACCEPTED and the acknowledgement. */
void raw_open(end *e, uint16_t id);
/* No message may come before the peer's reset of this stream. */
void raw_expect_reset(end *e, uint16_t id);

/* A test with a fresh `w`. link.c supplies main(), which runs those that match argv[1]. */
void register_test(const char *name, void (*body)(wire *w));
#define TEST(name)                                                                                 \
    static void name(wire *w);                                                                     \
    __attribute__((constructor)) static void register_##name(void)                                 \
    {                                                                                              \
        register_test(#name, name);                                                                \
    }                                                                                              \
    static void name(wire *w)

#endif
