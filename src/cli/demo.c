/* plait demo: two endpoints in one process, a relay between them, and a script of mishaps. */
#include "client.h"
#include "commands.h"
#include "console.h"
#include "describe.h"
#include "relay.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdlib.h>

enum {
    TOTAL = 96 << 20,
    BYTES_PER_MICROSECOND = 32, /* slow enough to watch */
    TICK = 2000,
    TIME_LIMIT = 120 * MICROSECONDS,
    RTO_MS = 200
};

#define LOOPBACK(network, host)                                                                    \
    {                                                                                              \
        .ip = {127, 0, network, host}, .family = PLAIT_FAMILY_IPV4                                 \
    }

static const plait_address sender_a = LOOPBACK(1, 1), receiver_a = LOOPBACK(1, 2);
static const plait_address sender_b = LOOPBACK(2, 1), receiver_b = LOOPBACK(2, 2);
static const plait_address sender_new = LOOPBACK(2, 77);

/* Each scene ends with something that the endpoints report, and the data waits for that. */
typedef enum scene { TWO_PATHS, PATH_CUT, ONE_PATH, ADDING, DELETING, RENUMBERED } scene;

typedef struct demo {
    options sender_options, receiver_options;
    client client;
    session receiver;
    relay relay;
    meter meter;
    scene scene;
    uint64_t verified;
    uint8_t block[MAX_PIECE];
} demo;

__attribute__((format(printf, 2, 3))) static void narrate(const demo *d, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    progress_clear();
    printf("%5.2f s %3d%%  ", in_seconds(plait_io_now() - d->client.session.start),
           (int)(d->verified * 100 / TOTAL));
    vprintf(format, arguments);
    va_end(arguments);
    putchar('\n');
    (void)fflush(stdout);
}

static void fail(demo *d, const char *why)
{
    if (!d->client.failed)
        complain("the demo failed: %s", why);
    client_abort(&d->client, why);
}

/* ---- The data: each byte follows from its offset, so that loss or disorder shows ---- */

static uint8_t byte_at(uint64_t offset)
{
    return (uint8_t)(offset * offset * 0x9E3779B97F4A7C15U >> 56);
}

static void verify(demo *d, const plait_message *message)
{
    uint8_t difference = 0;
    for (size_t i = 0; i < message->size; i++)
        difference |= message->data[i] ^ byte_at(d->verified + i);
    if (difference)
        fail(d, "the receiver got bytes that were not sent");
    else
        d->verified += message->size;
}

static uint64_t allowance(const demo *d)
{
    const session *s = &d->client.session;
    uint64_t scripted = d->scene == RENUMBERED ? TOTAL : TOTAL / 8 * 7;
    return smaller(scripted, (s->now - s->start) * BYTES_PER_MICROSECOND);
}

static void send_data(demo *d)
{
    sender *x = &d->client.sender;
    while (client_can_send(&d->client) && x->bytes < allowance(d)) {
        for (size_t i = 0; i < sizeof d->block; i++)
            d->block[i] = byte_at(x->bytes + i);
        sender_write(x, d->block, sizeof d->block, true);
    }
    if (client_can_send(&d->client) && x->bytes == TOTAL)
        sender_shut_down(x);
}

/* ---- The script ---- */

static void cut_path(demo *d)
{
    narrate(d, "Path A is cut: its packets vanish, and neither side is told.");
    relay_cut(&d->relay, &sender_a);
    relay_cut(&d->relay, &receiver_a);
    d->scene = PATH_CUT;
}

static void expect_ok(demo *d, plait_error error)
{
    if (error)
        fail(d, plait_strerror(error));
}

static void add_address(demo *d)
{
    narrate(d, "The sender is renumbered: %s replaces %s, its last working address.",
            address_text(&sender_new).text, address_text(&sender_b).text);
    expect_ok(d, plait_add_address(d->client.session.endpoint, PLAIT_ENDPOINT, &sender_new));
    d->scene = ADDING;
}

static void delete_address(demo *d)
{
    narrate(d, "  The receiver has checked that %s answers.", address_text(&sender_new).text);
    expect_ok(d, plait_delete_address(d->client.session.endpoint, PLAIT_ENDPOINT, &sender_b));
    d->scene = DELETING;
}

static void retire_address(demo *d)
{
    narrate(d, "  The receiver has dropped %s, which now goes dead.", address_text(&sender_b).text);
    relay_cut(&d->relay, &sender_b);
    d->scene = RENUMBERED;
}

static void follow_script(demo *d)
{
    const client *c = &d->client;
    if (d->scene == TWO_PATHS && d->verified >= TOTAL / 4 &&
        path_of(c->session.endpoint, c->assoc, &receiver_b).state == PLAIT_PATH_STATE_ACTIVE)
        cut_path(d);
    if (d->scene == ONE_PATH && d->verified >= TOTAL / 8 * 5)
        add_address(d);
}

static bool is_change(const plait_event *event, plait_path_change change, const plait_address *to)
{
    return event->type == PLAIT_EVENT_PATH && event->as.path.change == change &&
           plait_address_equal(&event->as.path.address, to);
}

static void on_sender_event(demo *d, const plait_event *event)
{
    if (event->type == PLAIT_EVENT_UP) {
        narrate(d, "The association is up, and data flows on path A.");
    } else if (d->scene == PATH_CUT && is_change(event, PLAIT_PATH_SUSPECTED, &receiver_a)) {
        narrate(d, "  One time-out later the sender suspects path A, and moves to path B.");
        d->scene = ONE_PATH;
    } else if (event->type == PLAIT_EVENT_ADDRESS_RESULT) {
        expect_ok(d, event->error);
        if (d->scene == DELETING && event->as.request.kind == PLAIT_REQUEST_DELETE)
            retire_address(d);
    }
}

static void on_receiver_event(demo *d, const plait_event *event)
{
    if (event->type == PLAIT_EVENT_MESSAGE)
        verify(d, &event->as.message);
    else if (d->scene == ADDING && is_change(event, PLAIT_PATH_CONFIRMED, &sender_new))
        delete_address(d);
}

/* ---- The loop ---- */

static void turn(demo *d)
{
    client *c = &d->client;
    struct pollfd polls[] = {{.fd = d->relay.fd, .events = POLLIN},
                             {.fd = plait_io_fd(d->receiver.io), .events = POLLIN}};
    client_wait(c, polls, COUNT_OF(polls), c->session.now + TICK);
    relay_forward(&d->relay);
    session_wait(&d->receiver, NULL, 0, 0);
    for (const plait_event *event; (event = session_next_event(&d->receiver));)
        on_receiver_event(d, event);
    plait_io_flush(d->receiver.io);
    for (const plait_event *event; (event = client_next_event(c));)
        on_sender_event(d, event);
    follow_script(d);
    send_data(d);

    if (c->session.interrupted || d->receiver.interrupted)
        fail(d, "it was interrupted");
    if (c->session.now - c->session.start > TIME_LIMIT)
        fail(d, "it stalled");
    if (c->session.now >= d->meter.due)
        progress_show("%s verified, %s", format_bytes(d->verified).text,
                      format_rate(meter_read(&d->meter, c->session.now, d->verified)).text);
}

static void set_option(options *o, option_id id, uint64_t value)
{
    o->given[id] = true;
    o->number[id] = value;
}

static void set_up_side(options *o, const plait_address *a, const plait_address *b)
{
    o->target = "the demo's loopback addresses";
    o->local = (address_list){2, {*a, *b}};
    set_option(o, OPT_MTU, 1500);
    set_option(o, OPT_RTO_INITIAL, RTO_MS);
    set_option(o, OPT_SACK_DELAY, RTO_MS / 10);
}

static bool open_receiver(demo *d)
{
    d->receiver_options.command = COMMAND_DEMO;
    set_up_side(&d->receiver_options, &receiver_a, &receiver_b);
    if (!session_open(&d->receiver, &d->receiver_options))
        return false;
    plait_listen(d->receiver.endpoint, true);
    d->relay.ends[0] = plait_io_udp_port(d->receiver.io);
    return true;
}

static bool open_sender(demo *d)
{
    options *o = &d->sender_options;
    set_up_side(o, &sender_a, &sender_b);
    set_option(o, OPT_PEER_UDP_PORT, d->relay.port);
    o->remote = (address_list){1, {receiver_a}};
    o->remote.addresses[0].port = plait_endpoint_port(d->receiver.endpoint);
    if (!client_open(&d->client, o))
        return false;
    d->relay.ends[1] = plait_io_udp_port(d->client.session.io);
    return true;
}

static void introduce(void)
{
    printf("Sending %d MiB over one SCTP association with two paths, in UDP on loopback.\n\n",
           TOTAL >> 20);
    printf("    path A   %s ---- %s\n", address_text(&sender_a).text,
           address_text(&receiver_a).text);
    printf("    path B   %s ---- %s\n\n", address_text(&sender_b).text,
           address_text(&receiver_b).text);
}

static bool conclude(demo *d)
{
    if (d->verified != TOTAL)
        fail(d, "the receiver did not get every byte");
    if (d->client.failed)
        return false;
    narrate(d, "The association has shut down.");
    printf("\nVerified: all %" PRIu64 " bytes arrived once and in order.\n"
           "The network dropped %" PRIu64 " packets, and %" PRIu64 " chunks were sent again.\n",
           d->verified, d->relay.dropped, d->client.totals.retransmitted_chunks);
    return true;
}

static bool perform(demo *d)
{
    bool whole = open_sender(d);
    if (whole) {
        introduce();
        d->meter = meter_start(plait_io_now(), true);
        while (client_is_running(&d->client) && !d->receiver.broken)
            turn(d);
        whole = conclude(d);
    }
    return client_close(&d->client) && whole;
}

int run_demo(const options *o)
{
    static demo d;
    d.sender_options = *o;
    bool whole = relay_open(&d.relay);
    if (whole) {
        whole = open_receiver(&d) && perform(&d);
        whole &= session_close(&d.receiver);
    }
    relay_close(&d.relay);
    return whole ? EXIT_SUCCESS : EXIT_FAILURE;
}
