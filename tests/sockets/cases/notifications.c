/* Subscriptions, and the notifications that belong to no one extension. */
#include "wire.h"

static void show_subscriptions(int fd)
{
    struct sctp_event_subscribe events = {0};
    MUST(GET(fd, SCTP_EVENTS, &events));
    say("subscriptions %s", hex_text(&events, sizeof events));
}

CASE(events_old_and_new_forms)
{
    int fd = open4(ONE_TO_ONE);
    uint8_t all[sizeof(struct sctp_event_subscribe)];
    memset(all, 2, sizeof all);
    SHOW(setsockopt(fd, SOL_SCTP, SCTP_EVENTS, all, 8));
    show_subscriptions(fd);
    SHOW(SET(fd, SCTP_EVENT, sctp_event, 0, SCTP_ASSOC_CHANGE, 0));
    SHOW(SET(fd, SCTP_EVENT, sctp_event, 0, SCTP_SN_TYPE_MAX, 1));
    SHOW(SET(fd, SCTP_EVENT, sctp_event, 0, SCTP_SN_TYPE_MAX + 1, 1));
    SHOW(SET(fd, SCTP_EVENT, sctp_event, 0, SCTP_SN_TYPE_BASE - 1, 1));
    show_subscriptions(fd);
    SHOW(setsockopt(fd, SOL_SCTP, SCTP_EVENTS, "\0\0", 3));
    show_subscriptions(fd);
}

CASE(events_all_of_a_quiet_life)
{
    struct pair p = unjoined(ONE_TO_ONE);
    struct sctp_event_subscribe all;
    memset(&all, 1, sizeof all);
    MUST(setsockopt(p.listener, SOL_SCTP, SCTP_EVENTS, &all, sizeof all));
    MUST(setsockopt(p.client, SOL_SCTP, SCTP_EVENTS, &all, sizeof all));
    join(&p);
    show_queued(p.client);
    MUST(send_text(p.client, "hello"));
    wait_acknowledged(p.client, 0);
    MUST(shutdown(p.client, SHUT_WR));
    show_queued(p.client);
    show_queued(p.server);
}

CASE(events_of_one_association)
{
    struct pair p = joined(ONE_TO_MANY);
    int second = bound(ONE_TO_ONE, LOOPBACK, OTHER);
    MUST(connect_to(second, LOOPBACK, SERVER));
    SHOW(SET(p.server, SCTP_EVENT, sctp_event, p.server_id, SCTP_SHUTDOWN_EVENT, 1));
    close(second);
    close(p.client);
    show_queued(p.server);
}

CASE(event_adaptation)
{
    struct pair p = wired(ONE_TO_ONE);
    SHOW(SET(p.client, SCTP_ADAPTATION_LAYER, sctp_setadaptation, 0x01020304));
    SHOW(SET(p.listener, SCTP_ADAPTATION_LAYER, sctp_setadaptation, 5));
    subscribe(p.listener, SCTP_ADAPTATION_INDICATION);
    subscribe(p.listener, SCTP_ASSOC_CHANGE);
    subscribe(p.client, SCTP_ADAPTATION_INDICATION);
    join(&p);
    show_offer(CLIENT, INIT);
    show_queued(p.server);
    show_queued(p.client);
}

CASE(event_sender_dry)
{
    struct pair p = wired(ONE_TO_ONE);
    set_rto(p.client, 1500); /* Linux repeats the notice for the SACK of a needless copy */
    join(&p);
    subscribe(p.client, SCTP_SENDER_DRY_EVENT);
    show_queued(p.client);
    LOSE(CLIENT, DATA);
    MUST(send_text(p.client, "wet"));
    subscribe(p.client, SCTP_SENDER_DRY_EVENT);
    show_queued(p.client);
    wire_mend();
    show_next(p.client);
    MUST(SET(p.client, SCTP_EVENTS, sctp_event_subscribe, .sctp_sender_dry_event = 1));
    show_queued(p.client);
}

CASE(event_remote_error)
{
    static const uint8_t two_causes[] = {
        OPERATION_ERROR, 0, 0, 16, 0, 1, 0, 8, 0, 77, 0, 0, 0, 4, 0, 4};
    struct pair p = wired_joined(ONE_TO_ONE);
    subscribe(p.server, SCTP_REMOTE_ERROR);
    wire_inject(CLIENT, two_causes, sizeof two_causes);
    show_queued(p.server);
}

CASE(event_restart)
{
    struct pair p = wired_joined(ONE_TO_MANY);
    subscribe(p.server, SCTP_ASSOC_CHANGE);
    LOSE(CLIENT, ABORT);
    abort_socket(p.client);
    settle();
    SHOW(SEND(bound(ONE_TO_MANY, HERE, CLIENT), "reborn", .to = at(THERE, SERVER)));
    SHOW(show_next(p.server).id == p.server_id);
    show_next(p.server);
}

static void fail_sends(int type)
{
    struct pair p = wired_joined(ONE_TO_ONE);
    subscribe(p.client, type);
    subscribe(p.client, SCTP_ASSOC_CHANGE);
    MUST(set_int(p.client, SCTP_NODELAY, 0));
    LOSE(CLIENT, DATA);
    MUST(SEND(p.client, "sent", .stream = 1, .ppid = 11, .context = 111));
    settle();
    MUST(SEND(p.client, "unsent", .stream = 2, .context = 222, .flags = SCTP_UNORDERED));
    settle();
    abort_socket(p.server);
    show_queued(p.client);
}

CASE(event_send_failed)
{
    fail_sends(SCTP_SEND_FAILED);
}

CASE(event_send_failed_event)
{
    fail_sends(SCTP_SEND_FAILED_EVENT);
}

CASE(event_send_failed_for_each_fragment)
{
    struct pair p = wired_joined(ONE_TO_ONE);
    subscribe(p.client, SCTP_SEND_FAILED_EVENT);
    LOSE(CLIENT, DATA);
    MUST(SEND(p.client, .size = 2000));
    settle();
    abort_socket(p.server);
    show_queued(p.client);
}

CASE(event_send_failed_without_an_association)
{
    int fd = open4(ONE_TO_MANY | SOCK_NONBLOCK);
    subscribe(fd, SCTP_SEND_FAILED);
    subscribe(fd, SCTP_SEND_FAILED_EVENT);
    subscribe(fd, SCTP_ASSOC_CHANGE);
    SHOW(SEND(fd, "nobody", .to = at(LOOPBACK, CLOSED), .context = 5));
    show_queued(fd);
}

CASE(event_send_failed_on_a_stream_not_granted)
{
    struct pair p = unjoined(ONE_TO_MANY);
    MUST(SET(p.server, SCTP_INITMSG, sctp_initmsg, 0, 2));
    MUST(listen(p.server, 1));
    subscribe(p.client, SCTP_SEND_FAILED_EVENT);
    subscribe(p.client, SCTP_ASSOC_CHANGE);
    SHOW(SEND(p.client, "too high", .to = at(LOOPBACK, SERVER), .stream = 5));
    show_queued(p.client);
    show_queued(p.server);
}

static struct pair half_delivered(void)
{
    struct pair p = wired(ONE_TO_ONE);
    MUST(set_int(p.listener, SCTP_PARTIAL_DELIVERY_POINT, 1000));
    subscribe(p.listener, SCTP_PARTIAL_DELIVERY_EVENT);
    set_rto(p.client, 200);
    join(&p);
    LOSE(CLIENT, DATA, .spare = 1);
    return p;
}

CASE(event_partial_delivery_abandoned)
{
    struct pair p = half_delivered();
    MUST(SEND(p.client, .size = 2000, .stream = 3, .flags = SCTP_PR_SCTP_RTX));
    show_next(p.server);
    show_next(p.server);
    wire_mend();
    MUST(SEND(p.client, "next", .stream = 3));
    show_next(p.server);
}

CASE(event_partial_delivery_aborted)
{
    struct pair p = half_delivered();
    subscribe(p.server, SCTP_ASSOC_CHANGE);
    MUST(SEND(p.client, .size = 2000));
    show_next(p.server);
    abort_socket(p.client);
    show_queued(p.server);
}
