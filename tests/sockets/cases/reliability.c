/* Partial reliability (RFC 3758, RFC 7496), interleaving (RFC 8260) and what is offered. */
#include "wire.h"

static void show_abandoned(int fd, int option, uint16_t stream, uint16_t policy)
{
    struct sctp_prstatus status = {0, stream, policy};
    if (GET(fd, option, &status) < 0)
        say("policy %#x, stream %u: %s", policy, stream, error_name(errno));
    else
        say("policy %#x, stream %u: %llu unsent, %llu sent", policy, stream,
            status.sprstat_abandoned_unsent, status.sprstat_abandoned_sent);
}

static struct pair lossy(unsigned rto)
{
    struct pair p = wired(ONE_TO_ONE);
    set_rto(p.client, rto);
    subscribe(p.client, SCTP_SEND_FAILED_EVENT);
    join(&p);
    LOSE(CLIENT, DATA);
    return p;
}

static void show_skipped(struct pair p, uint16_t policy)
{
    wire_chunk(CLIENT, FORWARD_TSN, 0);
    SHOW(wire_count(CLIENT, DATA));
    wire_mend();
    MUST(SEND(p.client, "reliable", .stream = 1));
    show_next(p.server);
    show_queued(p.client);
    show_abandoned(p.client, SCTP_PR_ASSOC_STATUS, 0, policy);
    show_abandoned(p.client, SCTP_PR_ASSOC_STATUS, 0, SCTP_PR_SCTP_PRIO);
    show_abandoned(p.client, SCTP_PR_STREAM_STATUS, 1, SCTP_PR_SCTP_ALL);
    show_abandoned(p.client, SCTP_PR_STREAM_STATUS, 2, policy);
}

CASE(reliability_by_time)
{
    struct pair p = lossy(800);
    MUST(SEND(p.client, "expires", .stream = 1, .flags = SCTP_PR_SCTP_TTL, .ttl = 600));
    show_skipped(p, SCTP_PR_SCTP_TTL);
}

CASE(reliability_by_retransmissions)
{
    struct pair p = lossy(200);
    struct control control = {0};
    ADD_CONTROL(&control, SCTP_SNDINFO, sctp_sndinfo, .snd_sid = 1);
    ADD_CONTROL(&control, SCTP_PRINFO, sctp_prinfo, SCTP_PR_SCTP_RTX, 2);
    MUST(send_control(p.client, NULL, "twice more", &control));
    show_skipped(p, SCTP_PR_SCTP_RTX);
}

CASE(reliability_by_default)
{
    struct pair p = lossy(200);
    MUST(SET(p.client, SCTP_DEFAULT_SNDINFO, sctp_sndinfo, .snd_sid = 1));
    SHOW(SET(p.client, SCTP_DEFAULT_PRINFO, sctp_default_prinfo, 0, 0, 0x40));
    SHOW(SET(p.client, SCTP_DEFAULT_PRINFO, sctp_default_prinfo, 0, 1, SCTP_PR_SCTP_RTX));
    MUST(send_text(p.client, "once more"));
    show_skipped(p, SCTP_PR_SCTP_RTX);
}

CASE(reliability_expires_unsent)
{
    struct pair p = lossy(800);
    MUST(set_int(p.client, SCTP_NODELAY, 0));
    MUST(send_text(p.client, "holds the next one back"));
    wire_chunk(CLIENT, DATA, 0);
    MUST(SEND(p.client, "expires", .context = 5, .flags = SCTP_PR_SCTP_TTL, .ttl = 10));
    sleep_ms(50);
    wire_mend();
    show_next(p.client);
    show_next(p.server);
    show_queued(p.server);
    show_abandoned(p.client, SCTP_PR_ASSOC_STATUS, 0, SCTP_PR_SCTP_TTL);
}

CASE(reliability_by_priority)
{
    struct pair p = wired_joined(ONE_TO_ONE);
    struct sctp_prstatus status = {.sprstat_policy = SCTP_PR_SCTP_PRIO};
    LOSE(CLIENT, DATA);
    while (SEND(p.client, .size = 1000, .flags = SCTP_PR_SCTP_PRIO, .ttl = 9,
                .call_flags = MSG_DONTWAIT) > 0)
        settle();
    say("%s", error_name(errno));
    /* Whether this one then fits is a matter of buffer accounting. */
    SEND(p.client, .size = 5000, .flags = SCTP_PR_SCTP_PRIO, .ttl = 1, .call_flags = MSG_DONTWAIT);
    settle();
    MUST(GET(p.client, SCTP_PR_ASSOC_STATUS, &status));
    SHOW(status.sprstat_abandoned_sent + status.sprstat_abandoned_unsent > 0);
}

CASE(reliability_lifetime_without_a_policy)
{
    struct pair p = lossy(800);
    MUST(SEND(p.client, "lifetime only", .ttl = 600));
    wire_chunk(CLIENT, DATA, 0);
    wire_mend();
    wait_acknowledged(p.client, 0);
    show_queued(p.client);
    show_queued(p.server);
}

CASE(reliability_refused_by_the_peer)
{
    struct pair p = wired(ONE_TO_ONE);
    set_rto(p.client, 200);
    SHOW(set_value(p.listener, SCTP_PR_SUPPORTED, 0, 0));
    join(&p);
    show_offer(SERVER, INIT_ACK);
    SHOW(get_value(p.client, SCTP_PR_SUPPORTED, 0));
    LOSE(CLIENT, DATA, .count = 1);
    MUST(SEND(p.client, "delivered after all", .flags = SCTP_PR_SCTP_RTX));
    show_next(p.server);
}

CASE(reliability_status_errors)
{
    int fd = joined(ONE_TO_ONE).client;
    show_abandoned(fd, SCTP_PR_ASSOC_STATUS, 0, 0);
    show_abandoned(fd, SCTP_PR_ASSOC_STATUS, 0, SCTP_PR_SCTP_ALL | SCTP_PR_SCTP_TTL);
    show_abandoned(fd, SCTP_PR_ASSOC_STATUS, 99, SCTP_PR_SCTP_ALL);
    show_abandoned(fd, SCTP_PR_STREAM_STATUS, 10, SCTP_PR_SCTP_ALL);
}

static const struct offer {
    const char *name;
    int option;
    unsigned value;
    const char *sysctls;
} offers[] = {
    {"no_partial_reliability", SCTP_PR_SUPPORTED, 0, ""},
    {"no_ecn", SCTP_ECN_SUPPORTED, 0, ""},
    {"reconfig", SCTP_RECONFIG_SUPPORTED, 1, ""},
    {"asconf", SCTP_ASCONF_SUPPORTED, 1, "auth_enable=1"},
    {"auth", SCTP_AUTH_SUPPORTED, 1, ""},
    {"interleaving", SCTP_INTERLEAVING_SUPPORTED, 1, "intl_enable=1"},
};

static void change_offer(const void *row)
{
    const struct offer *offer = row;
    struct pair p = wired(ONE_TO_ONE);
    MUST(set_int(p.client, SCTP_FRAGMENT_INTERLEAVE, 1));
    MUST(set_int(p.listener, SCTP_FRAGMENT_INTERLEAVE, 1));
    SHOW(set_value(p.client, offer->option, 0, offer->value));
    SHOW(set_value(p.listener, offer->option, 0, offer->value));
    join(&p);
    show_offer(CLIENT, INIT);
    show_offer(SERVER, INIT_ACK);
    SHOW(get_value(p.server, offer->option, 0));
    MUST(send_text(p.client, "x"));
    show_next(p.server);
    SHOW(wire_count(CLIENT, I_DATA));
}

AT_START(add_offers)
{
    for (size_t i = 0; i < COUNT(offers); i++)
        add_row("offer", offers[i].name, offers[i].sysctls, change_offer, &offers[i]);
}

CASE(offer_of_asconf_without_auth_is_refused)
{
    struct pair p = unjoined(ONE_TO_ONE);
    MUST(set_value(p.client, SCTP_ASCONF_SUPPORTED, 0, 1));
    MUST(set_value(p.listener, SCTP_ASCONF_SUPPORTED, 0, 1));
    MUST(listen(p.listener, 1));
    SHOW(connect_to(p.client, LOOPBACK, SERVER));
}

CASE_WITH(interleaving_needs_fragment_interleave, "intl_enable=1")
{
    int fd = open4(ONE_TO_ONE);
    SHOW(set_value(fd, SCTP_INTERLEAVING_SUPPORTED, 0, 1));
    SHOW(set_int(fd, SCTP_FRAGMENT_INTERLEAVE, 2));
    SHOW(set_value(fd, SCTP_INTERLEAVING_SUPPORTED, 0, 1));
    SHOW(get_value(fd, SCTP_INTERLEAVING_SUPPORTED, 0));
    SHOW(set_int(fd, SCTP_FRAGMENT_INTERLEAVE, 0));
    SHOW(get_value(fd, SCTP_INTERLEAVING_SUPPORTED, 0));
}

CASE_WITH(interleaving_changes_the_chunks, "intl_enable=1")
{
    struct pair p = wired(ONE_TO_ONE);
    for (int fd = p.client, i = 0; i < 2; fd = p.listener, i++) {
        MUST(set_int(fd, SCTP_FRAGMENT_INTERLEAVE, 1));
        MUST(set_value(fd, SCTP_INTERLEAVING_SUPPORTED, 0, 1));
    }
    MUST(set_int(p.listener, SCTP_RECVRCVINFO, 1));
    join(&p);
    SHOW(status_of(p.client, 0).sstat_fragmentation_point);
    MUST(SEND(p.client, .size = 3000, .stream = 1, .ppid = 9));
    MUST(SEND(p.client, "second", .stream = 1));
    show_queued(p.server);
    SHOW(wire_chunk(CLIENT, I_DATA, 0).length);
}
