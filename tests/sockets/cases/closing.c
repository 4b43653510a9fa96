/* shutdown, close, SO_LINGER, SCTP_EOF, SCTP_ABORT and autoclose. */
#include "wire.h"

static struct pair watched(int style)
{
    struct pair p = joined(style);
    subscribe(p.client, SCTP_ASSOC_CHANGE);
    subscribe(p.server, SCTP_ASSOC_CHANGE);
    subscribe(p.server, SCTP_SHUTDOWN_EVENT);
    return p;
}

static void show_afterlife(int fd)
{
    show_poll(fd);
    show_queued(fd);
    show_poll(fd);
    show_receive(fd, 100, 0, MSG_DONTWAIT);
    SHOW(send_text(fd, "late"));
    show_status(fd, 0);
    show_error(fd);
}

CASE(close_gracefully)
{
    struct pair p = joined(ONE_TO_ONE);
    MUST(send_text(p.client, "last"));
    SHOW(close(p.client));
    show_afterlife(p.server);
    show_names(p.server);
    SHOW(shutdown(p.server, SHUT_RDWR));
    SHOW(send_text(p.client, "x"));
    SHOW(close(p.client));
}

CASE(close_notifies)
{
    struct pair p = watched(ONE_TO_ONE);
    MUST(send_text(p.client, "last"));
    close(p.client);
    show_afterlife(p.server);
}

CASE(close_with_linger_zero_aborts)
{
    struct pair p = watched(ONE_TO_ONE);
    MUST(send_text(p.client, "last"));
    settle();
    abort_socket(p.client);
    show_afterlife(p.server);
    show_names(p.server);
}

CASE(close_abort_reaches_a_sender)
{
    struct pair p = joined(ONE_TO_ONE);
    abort_socket(p.client);
    settle();
    SHOW(send_text(p.server, "x"));
    SHOW(send_text(p.server, "x"));
    SHOW(send(p.server, "x", 1, MSG_NOSIGNAL));
    SHOW(write(p.server, "x", 1));
    show_receive(p.server, 100, 0, 0);
}

CASE(close_with_unread_data_aborts)
{
    struct pair p = watched(ONE_TO_ONE);
    MUST(send_text(p.server, "unread"));
    wait_for(p.client, POLLIN);
    close(p.client);
    show_queued(p.server);
}

CASE(close_delivers_queued_data)
{
    struct pair p = joined(ONE_TO_ONE);
    long sent = fill(p.client);
    SHOW(close(p.client));
    SHOW(drain(p.server, sent + 1) == sent);
}

CASE(close_lingers)
{
    struct pair p = wired_joined(ONE_TO_ONE);
    MUST(set_linger(p.client, 1, 1));
    LOSE(CLIENT, ANY_CHUNK);
    MUST(send_text(p.client, "stuck"));
    long start = now_ms();
    SHOW(close(p.client));
    SHOW(now_ms() - start >= 900);
    SHOW(wire_count(CLIENT, ABORT));
}

CASE(close_lingers_only_until_done)
{
    struct pair p = joined(ONE_TO_ONE);
    MUST(set_linger(p.client, 1, 600));
    MUST(send_text(p.client, "last"));
    SHOW(close(p.client));
    show_queued(p.server);
}

CASE(close_listener)
{
    struct pair p = joined(ONE_TO_ONE);
    int waiting = bound(ONE_TO_ONE, LOOPBACK, OTHER);
    MUST(connect_to(waiting, LOOPBACK, SERVER));
    close(p.listener);
    show_queued(waiting);
    SHOW(connect_to(open4(ONE_TO_ONE), LOOPBACK, SERVER));
    SHOW(send_text(p.client, "still here"));
    show_next(p.server);
    SHOW(bind_to(open4(ONE_TO_ONE), LOOPBACK, SERVER));
}

CASE(close_one_to_many)
{
    struct pair p = watched(ONE_TO_MANY);
    MUST(SEND(p.client, "last", .id = p.client_id));
    close(p.client);
    show_queued(p.server);
    show_poll(p.server);
    SHOW(SEND(p.server, "x", .id = p.server_id));
    SHOW(association_count(p.server));
}

CASE(close_one_to_many_with_linger_zero)
{
    struct pair p = watched(ONE_TO_MANY);
    abort_socket(p.client);
    show_queued(p.server);
    show_error(p.server);
}

static void shut(int how)
{
    struct pair p = watched(ONE_TO_ONE);
    MUST(send_text(p.server, "to the client"));
    MUST(send_text(p.client, "to the server"));
    settle();
    SHOW(shutdown(p.client, how));
    show_afterlife(p.client);
    show_afterlife(p.server);
    show_queued(p.client);
}

CASE(shutdown_read)
{
    shut(SHUT_RD);
}

CASE(shutdown_write)
{
    shut(SHUT_WR);
}

CASE(shutdown_both)
{
    shut(SHUT_RDWR);
}

CASE(shutdown_errors)
{
    struct pair p = joined(ONE_TO_ONE);
    SHOW(shutdown(p.client, 3));
    SHOW(shutdown(open4(ONE_TO_ONE), SHUT_RDWR));
    SHOW(shutdown(open4(ONE_TO_MANY), SHUT_WR));
    SHOW(shutdown(listening(ONE_TO_MANY, LOOPBACK, OTHER), SHUT_WR));
    SHOW(shutdown(p.listener, SHUT_WR));
    SHOW(shutdown(p.listener, SHUT_RD));
    SHOW(get_at(p.listener, SOL_SOCKET, SO_ACCEPTCONN));
}

CASE(shutdown_states)
{
    struct pair p = wired(ONE_TO_ONE);
    set_rto(p.client, 200);
    join(&p);
    LOSE(SERVER, SHUTDOWN_ACK);
    LOSE(CLIENT, DATA);
    MUST(send_text(p.client, "slow"));
    SHOW(shutdown(p.client, SHUT_WR));
    SHOW(status_of(p.client, 0).sstat_state);
    SHOW(send_text(p.client, "x"));
    SHOW(send_text(p.server, "still readable"));
    show_next(p.client);
    wire_mend();
    wire_chunk(SERVER, SHUTDOWN_ACK, 0);
    SHOW(status_of(p.client, 0).sstat_state);
    SHOW(status_of(p.server, 0).sstat_state);
    SHOW(send_text(p.server, "x"));
    show_queued(p.server);
}

CASE(shutdown_by_eof_flag)
{
    struct pair p = watched(ONE_TO_MANY);
    SHOW(SEND(p.client, "data", .id = p.client_id, .flags = SCTP_EOF));
    SHOW(SEND(p.client, .to = at(LOOPBACK, OTHER), .flags = SCTP_EOF));
    SHOW(SEND(p.client, .id = p.client_id, .flags = SCTP_EOF));
    show_queued(p.client);
    show_queued(p.server);
}

CASE(shutdown_by_abort_flag)
{
    struct pair p = watched(ONE_TO_MANY);
    SHOW(SEND(p.client, .to = at(LOOPBACK, OTHER), .flags = SCTP_ABORT));
    SHOW(SEND(p.client, "the reason", .id = p.client_id, .flags = SCTP_ABORT));
    show_queued(p.client);
    show_queued(p.server);
}

CASE(shutdown_flags_on_one_to_one)
{
    struct pair p = joined(ONE_TO_ONE);
    SHOW(SEND(p.client, .flags = SCTP_EOF));
    SHOW(SEND(p.client, .flags = SCTP_ABORT));
    show_status(p.client, 0);
}

CASE(autoclose)
{
    struct pair p = unjoined(ONE_TO_MANY);
    SHOW(set_int(open4(ONE_TO_ONE), SCTP_AUTOCLOSE, 1));
    SHOW(set_int(p.client, SCTP_AUTOCLOSE, 1));
    subscribe(p.server, SCTP_SHUTDOWN_EVENT);
    long start = now_ms();
    join(&p);
    show_next(p.server);
    SHOW(now_ms() - start >= 900);
    settle();
    SHOW(association_count(p.client));
}
