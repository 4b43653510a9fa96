/* Stream reconfiguration (RFC 6525) and address reconfiguration (RFC 5061). */
#include "wire.h"

#define STREAM_CASE(name) CASE_WITH(name, "reconf_enable=1")
#define ADDRESS_CASE(name) CASE_WITH(name, "addip_enable=1 auth_enable=1")

enum { IN = SCTP_STREAM_RESET_INCOMING, OUT = SCTP_STREAM_RESET_OUTGOING, EVERY_STREAM = -1 };

static int reset(int fd, uint16_t directions, int stream)
{
    uint16_t value[] = {0, 0, directions, stream != EVERY_STREAM, (uint16_t)stream};
    return setsockopt(fd, SOL_SCTP, SCTP_RESET_STREAMS, value, sizeof value);
}

static void exchange(struct pair p)
{
    for (uint16_t stream = 1; stream <= 2; stream++) {
        MUST(SEND(p.client, "up", .stream = stream));
        MUST(SEND(p.server, "down", .stream = stream));
    }
    wait_acknowledged(p.client, 0);
    wait_acknowledged(p.server, 0);
}

/* Streams 1 and 2 have carried a message each way. */
static struct pair used(unsigned server_allows)
{
    struct pair p = wired_joined(ONE_TO_ONE);
    MUST(set_value(p.client, SCTP_ENABLE_STREAM_RESET, 0, SCTP_ENABLE_STRRESET_MASK));
    MUST(set_value(p.server, SCTP_ENABLE_STREAM_RESET, 0, server_allows));
    exchange(p);
    for (int fd = p.client, i = 0; i < 2; fd = p.server, i++) {
        drain(fd, fd == p.client ? 8 : 4);
        MUST(set_int(fd, SCTP_RECVRCVINFO, 1));
        subscribe(fd, SCTP_STREAM_RESET_EVENT);
        subscribe(fd, SCTP_ASSOC_RESET_EVENT);
        subscribe(fd, SCTP_STREAM_CHANGE_EVENT);
    }
    return p;
}

static void show_outcome(struct pair p)
{
    settle();
    exchange(p);
    say("client:");
    show_queued(p.client);
    show_status(p.client, 0);
    say("server:");
    show_queued(p.server);
    show_status(p.server, 0);
}

static const struct request {
    const char *name;
    int option;
    uint16_t first, second;
} requests[] = {
    {"outgoing", SCTP_RESET_STREAMS, OUT, 1},  {"incoming", SCTP_RESET_STREAMS, IN, 1},
    {"both", SCTP_RESET_STREAMS, IN | OUT, 2}, {"every_stream", SCTP_RESET_STREAMS, OUT, 0},
    {"association", SCTP_RESET_ASSOC, 0, 0},   {"add_outgoing", SCTP_ADD_STREAMS, 0, 3},
    {"add_incoming", SCTP_ADD_STREAMS, 4, 0},  {"add_both", SCTP_ADD_STREAMS, 4, 3},
};

static void ask(const struct request *r, unsigned server_allows)
{
    struct pair p = used(server_allows);
    if (r->option == SCTP_RESET_STREAMS)
        SHOW(reset(p.client, r->first, r->second ? r->second : EVERY_STREAM));
    else if (r->option == SCTP_RESET_ASSOC)
        SHOW(set_int(p.client, SCTP_RESET_ASSOC, 0));
    else
        SHOW(SET(p.client, SCTP_ADD_STREAMS, sctp_add_streams, 0, r->first, r->second));
    show_outcome(p);
}

static void ask_willing(const void *row)
{
    ask(row, SCTP_ENABLE_STRRESET_MASK);
}

static void ask_unwilling(const void *row)
{
    ask(row, 0);
}

AT_START(add_requests)
{
    for (size_t i = 0; i < COUNT(requests); i++) {
        add_row("reset", requests[i].name, "reconf_enable=1", ask_willing, &requests[i]);
        add_row("reset_denied", requests[i].name, "reconf_enable=1", ask_unwilling, &requests[i]);
    }
}

STREAM_CASE(reset_errors)
{
    struct pair p = used(0);
    SHOW(set_value(p.server, SCTP_ENABLE_STREAM_RESET, 0, 8));
    SHOW(reset(p.server, OUT, 1));
    SHOW(reset(p.client, 0, 1));
    SHOW(reset(p.client, OUT, 10));
    SHOW(reset(p.client, IN, 10));
    SHOW(SET(p.client, SCTP_RESET_STREAMS, sctp_reset_streams, 0, OUT, 5));
    SHOW(SET(p.client, SCTP_ADD_STREAMS, sctp_add_streams, 0, 0, 0));
    SHOW(SET(p.client, SCTP_ADD_STREAMS, sctp_add_streams, 0, 0, 65530));
}

STREAM_CASE(reset_in_progress)
{
    struct pair p = used(SCTP_ENABLE_STRRESET_MASK);
    LOSE(CLIENT, RE_CONFIG);
    SHOW(reset(p.client, OUT, 1));
    SHOW(reset(p.client, OUT, 2));
    SHOW(set_int(p.client, SCTP_RESET_ASSOC, 0));
    SHOW(SET(p.client, SCTP_ADD_STREAMS, sctp_add_streams, 0, 1, 1));
    SHOW(SEND(p.client, "waits", .stream = 1));
    show_queued(p.server);
    wire_mend();
    show_next(p.server);
    show_next(p.server);
}

STREAM_CASE(reset_with_queued_data)
{
    struct pair p = used(SCTP_ENABLE_STRRESET_MASK);
    LOSE(CLIENT, DATA);
    MUST(SEND(p.client, .size = 30000, .stream = 1));
    SHOW(reset(p.client, OUT, 1));
    SHOW(set_int(p.client, SCTP_RESET_ASSOC, 0));
}

static struct pair changeable(void)
{
    struct pair p = unjoined(ONE_TO_ONE);
    set_rto(p.listener, 200);
    set_rto(p.client, 200);
    subscribe(p.listener, SCTP_PEER_ADDR_CHANGE);
    return p;
}

static int ask_for_primary(int fd, const char *host)
{
    return SET(fd, SCTP_SET_PEER_PRIMARY_ADDR, sctp_setpeerprim, 0, stored(host, CLIENT));
}

ADDRESS_CASE(asconf_adds_and_removes)
{
    struct pair p = changeable();
    join(&p);
    SHOW(bindx(p.client, "127.0.0.2", CLIENT, SCTP_BINDX_ADD_ADDR));
    show_next(p.server);
    show_next(p.server);
    show_peer_addresses(p.server, 0);
    show_local_addresses(p.client, 0);
    SHOW(ask_for_primary(p.client, "127.0.0.3"));
    SHOW(ask_for_primary(p.client, "127.0.0.2"));
    show_next(p.server);
    show_status(p.server, 0);
    SHOW(bindx(p.client, "127.0.0.2", CLIENT, SCTP_BINDX_REM_ADDR));
    show_queued(p.server);
    show_peer_addresses(p.server, 0);
    show_local_addresses(p.client, 0);
}

CASE(asconf_off_leaves_the_association_alone)
{
    struct pair p = changeable();
    join(&p);
    SHOW(bindx(p.client, "127.0.0.2", CLIENT, SCTP_BINDX_ADD_ADDR));
    SHOW(ask_for_primary(p.client, LOOPBACK));
    show_queued(p.server);
    show_peer_addresses(p.server, 0);
    show_local_addresses(p.client, 0);
}

static void gain_an_address(int follow)
{
    int listener = listening(ONE_TO_ONE, LOOPBACK, SERVER);
    int client = bound(ONE_TO_ONE, "0.0.0.0", CLIENT);
    SHOW(set_int(listener, SCTP_AUTO_ASCONF, 1));
    SHOW(set_int(client, SCTP_AUTO_ASCONF, follow));
    subscribe(listener, SCTP_PEER_ADDR_CHANGE);
    MUST(connect_to(client, LOOPBACK, SERVER));
    int server = accept_next(listener);
    interface_add4("lo:1", HERE);
    if (follow)
        show_next(server);
    else
        sleep_ms(1000); /* Linux gathers changes for half a second */
    show_peer_addresses(server, 0);
}

ADDRESS_CASE(asconf_follows_the_host)
{
    gain_an_address(1);
}

ADDRESS_CASE(asconf_ignores_the_host)
{
    gain_an_address(0);
}
