/* Options that shape how messages travel, each shown by its effect. */
#include "wire.h"

static void show_data_sizes(void)
{
    int count = wire_count(CLIENT, DATA);
    printf("DATA chunks carry:");
    for (int i = 0; i < count; i++)
        printf(" %d", wire_chunk(CLIENT, DATA, i).length - 16);
    putchar('\n');
    wire_forget();
}

CASE(defaults_offered)
{
    wired_joined(ONE_TO_ONE);
    show_offer(CLIENT, INIT);
    show_offer(SERVER, INIT_ACK);
}

CASE(defaults_have_no_tail_loss_probe)
{
    struct pair p = wired_joined(ONE_TO_ONE);
    MUST(send_text(p.client, "measures the round trip"));
    wait_acknowledged(p.client, 0);
    SHOW(path_of(p.client, THERE, SERVER).spinfo_rto >= 1000);
    wire_forget();
    LOSE(CLIENT, DATA, .count = 1);
    long start = now_ms();
    MUST(send_text(p.client, "lost"));
    SHOW(wire_chunk(CLIENT, DATA, 1).time - start >= 900);
}

CASE(defaults_of_a_path)
{
    struct pair p = wired_joined(ONE_TO_ONE);
    struct sctp_paddrinfo path = path_of(p.server, THERE, CLIENT);
    /* The stacks count headers differently, so the window is given in full chunks. */
    say("cwnd %u rto %u mtu %u", path.spinfo_cwnd / 1452, path.spinfo_rto, path.spinfo_mtu);
    SHOW(status_of(p.client, 0).sstat_fragmentation_point);
    LOSE(SERVER, SACK);
    for (int i = 0; i < 20; i++)
        MUST(send(p.client, pattern, 1400, 0));
    SHOW(wire_count(CLIENT, DATA));
    SHOW(status_of(p.client, 0).sstat_unackdata);
}

CASE(initmsg_streams)
{
    struct pair p = wired(ONE_TO_ONE);
    struct sctp_initmsg value = {0};
    SHOW(SET(p.client, SCTP_INITMSG, sctp_initmsg, 100, 7, 2, 5000));
    SHOW(SET(p.client, SCTP_INITMSG, sctp_initmsg, 0));
    SHOW(GET(p.client, SCTP_INITMSG, &value));
    say("%s", hex_text(&value, sizeof value));
    SHOW(SET(p.listener, SCTP_INITMSG, sctp_initmsg, 20, 50));
    join(&p);
    show_offer(CLIENT, INIT);
    show_status(p.client, 0);
    show_status(p.server, 0);
    SHOW(SEND(p.client, "x", .stream = 49));
    SHOW(SEND(p.client, "x", .stream = 50));
}

CASE(initmsg_caps_the_backoff)
{
    struct pair p = wired(ONE_TO_ONE);
    MUST(SET(p.client, SCTP_RTOINFO, sctp_rtoinfo, 0, 20, 60000, 20));
    MUST(SET(p.client, SCTP_INITMSG, sctp_initmsg, 0, 0, 14, 20));
    LOSE(CLIENT, INIT);
    SHOW(connect_to(p.client, THERE, SERVER)); /* uncapped, it would outlast the case */
    SHOW(wire_count(CLIENT, INIT));
}

CASE(rtoinfo_paces_retransmission)
{
    struct pair p = wired(ONE_TO_ONE);
    SHOW(SET(p.client, SCTP_RTOINFO, sctp_rtoinfo, 0, 0, 500, 0));
    SHOW(SET(p.client, SCTP_RTOINFO, sctp_rtoinfo, 0, 0, 0, 70000));
    SHOW(SET(p.client, SCTP_RTOINFO, sctp_rtoinfo, 0, 100, 200, 100));
    MUST(SET(p.client, SCTP_PEER_ADDR_THLDS, sctp_paddrthlds, .spt_pathpfthld = 100));
    join(&p);
    LOSE(CLIENT, DATA, .count = 4);
    long start = now_ms();
    MUST(send_text(p.client, "persistent"));
    wire_chunk(CLIENT, DATA, 3);
    SHOW(path_of(p.client, THERE, SERVER).spinfo_rto);
    show_next(p.server);
    SHOW(now_ms() - start >= 600);
}

CASE(associnfo_limits_retransmission)
{
    struct pair p = wired(ONE_TO_ONE);
    struct sctp_assocparams value = {0};
    set_rto(p.client, 100);
    subscribe(p.client, SCTP_ASSOC_CHANGE);
    MUST(SET(p.client, SCTP_PEER_ADDR_THLDS, sctp_paddrthlds, .spt_pathpfthld = 100));
    join(&p);
    show_next(p.client);
    SHOW(SET(p.client, SCTP_ASSOCINFO, sctp_assocparams, .sasoc_asocmaxrxt = 2));
    SHOW(GET(p.client, SCTP_ASSOCINFO, &value));
    SHOW(value.sasoc_number_peer_destinations);
    SHOW(value.sasoc_peer_rwnd > 0 && value.sasoc_local_rwnd > 0);
    LOSE(CLIENT, ANY_CHUNK);
    MUST(send_text(p.client, "doomed"));
    show_next(p.client);
    SHOW(wire_count(CLIENT, DATA));
    SHOW(wire_count(CLIENT, ABORT));
    show_queued(p.client);
}

CASE(associnfo_cookie_life)
{
    struct pair p = wired(ONE_TO_ONE);
    SHOW(SET(p.listener, SCTP_ASSOCINFO, sctp_assocparams, .sasoc_cookie_life = 100));
    MUST(listen(p.listener, 1));
    set_rto(p.client, 400);
    set_nonblocking(p.client, true);
    LOSE(CLIENT, COOKIE_ECHO, .count = 1);
    SHOW(connect_to(p.client, THERE, SERVER));
    SHOW(read16(wire_chunk(SERVER, OPERATION_ERROR, 0).value));
    wait_for(p.client, POLLOUT);
    show_error(p.client);
}

static void send_three_unanswered(int nodelay)
{
    struct pair p = wired_joined(ONE_TO_ONE);
    MUST(set_int(p.client, SCTP_NODELAY, nodelay));
    LOSE(SERVER, SACK);
    for (int i = 0; i < 3; i++)
        MUST(send_text(p.client, "small"));
    show_data_sizes();
}

CASE(nodelay_off)
{
    send_three_unanswered(0);
}

CASE(nodelay_on)
{
    send_three_unanswered(1);
}

CASE(maxseg_cuts_messages)
{
    struct pair p = wired_joined(ONE_TO_ONE);
    MUST(send(p.client, pattern, 2000, 0));
    show_data_sizes();
    SHOW(set_value(p.client, SCTP_MAXSEG, 0, 8));
    SHOW(set_value(p.client, SCTP_MAXSEG, 0, 70000));
    SHOW(set_value(p.client, SCTP_MAXSEG, 0, 702));
    SHOW(get_value(p.client, SCTP_MAXSEG, 0));
    MUST(send(p.client, pattern, 2000, 0));
    show_data_sizes();
    SHOW(set_value(p.client, SCTP_MAXSEG, 0, 0));
    SHOW(get_int(p.client, SCTP_MAXSEG));
    show_queued(p.server);
}

CASE(disable_fragments)
{
    struct pair p = joined(ONE_TO_ONE);
    SHOW(set_int(p.client, SCTP_DISABLE_FRAGMENTS, 1));
    SHOW(send(p.client, pattern, 1452, 0));
    SHOW(send(p.client, pattern, 1453, 0));
    SHOW(set_int(p.client, SCTP_DISABLE_FRAGMENTS, 0));
    SHOW(send(p.client, pattern, 1453, 0));
    show_queued(p.server);
}

CASE(max_burst_limits_a_flight)
{
    struct pair p = wired_joined(ONE_TO_ONE);
    SHOW(set_value(p.client, SCTP_MAX_BURST, 0, 1));
    LOSE(SERVER, SACK);
    MUST(send(p.client, pattern, 20000, 0));
    SHOW(wire_count(CLIENT, DATA) < 3);
}

CASE(delayed_sack)
{
    struct pair p = wired_joined(ONE_TO_ONE);
    SHOW(SET(p.server, SCTP_DELAYED_SACK, sctp_sack_info, 0, 501, 2));
    SHOW(SET(p.server, SCTP_DELAYED_SACK, sctp_sack_info, 0, 400, 3));
    MUST(send_text(p.client, "the first is answered at once"));
    wait_acknowledged(p.client, 0);
    wire_forget();
    long start = now_ms();
    MUST(send_text(p.client, "one"));
    settle();
    MUST(send_text(p.client, "two"));
    SHOW(wire_chunk(SERVER, SACK, 0).time - start >= 350);
    SHOW(set_value(p.server, SCTP_DELAYED_SACK, 0, 0));
    wire_forget();
    MUST(send_text(p.client, "three"));
    SHOW(wire_count(SERVER, SACK));
}

CASE(default_send_parameters)
{
    struct pair p = joined(ONE_TO_ONE);
    struct sctp_sndinfo info = {0};
    struct control control = {0};
    MUST(set_int(p.server, SCTP_RECVRCVINFO, 1));
    SHOW(SET(p.client, SCTP_DEFAULT_SEND_PARAM, sctp_sndrcvinfo, .sinfo_flags = 0x100));
    SHOW(SET(p.client, SCTP_DEFAULT_SEND_PARAM, sctp_sndrcvinfo, 4, 0, SCTP_UNORDERED, 44, 5));
    SHOW(GET(p.client, SCTP_DEFAULT_SNDINFO, &info));
    say("%s", hex_text(&info, sizeof info));
    SHOW(send_text(p.client, "old defaults"));
    SHOW(SET(p.client, SCTP_DEFAULT_SNDINFO, sctp_sndinfo, 0, 0x100));
    SHOW(SET(p.client, SCTP_DEFAULT_SNDINFO, sctp_sndinfo, 6, 0, 66));
    SHOW(write(p.client, "new defaults", 12));
    SHOW(SEND(p.client, "overridden"));
    ADD_CONTROL(&control, SCTP_PRINFO, sctp_prinfo, SCTP_PR_SCTP_RTX, 3);
    SHOW(send_control(p.client, NULL, "policy only", &control));
    SHOW(SET(p.client, SCTP_DEFAULT_SNDINFO, sctp_sndinfo, 10));
    SHOW(send_text(p.client, "no such stream"));
    show_queued(p.server);
}

CASE(context_marks_received_messages)
{
    struct pair p = joined(ONE_TO_ONE);
    want_old_info(p.server, true);
    MUST(set_int(p.server, SCTP_RECVRCVINFO, 1));
    SHOW(set_value(p.server, SCTP_CONTEXT, 0, 1234));
    MUST(send_text(p.client, "x"));
    show_next(p.server);
}

CASE(mapped_addresses_off)
{
    int server = listening(ONE_TO_MANY, "::", SERVER);
    SHOW(set_int(server, SCTP_I_WANT_MAPPED_V4_ADDR, 0));
    subscribe(server, SCTP_ASSOC_CHANGE);
    MUST(SEND(bound(ONE_TO_MANY, LOOPBACK, CLIENT), "x", .to = at(LOOPBACK, SERVER)));
    sctp_assoc_t id = show_next(server).id;
    show_next(server);
    show_peer_addresses(server, id);
    show_status(server, id);
    show_names(MUST(sctp_peeloff(server, id)));
}

CASE(reuse_port)
{
    int first = open4(ONE_TO_ONE);
    int second = open4(ONE_TO_ONE);
    SHOW(set_int(first, SCTP_REUSE_PORT, 1));
    SHOW(set_int(second, SCTP_REUSE_PORT, 1));
    SHOW(bind_to(first, LOOPBACK, CLIENT));
    SHOW(set_int(first, SCTP_REUSE_PORT, 0));
    SHOW(bind_to(open4(ONE_TO_ONE), LOOPBACK, CLIENT));
    SHOW(bind_to(second, LOOPBACK, CLIENT));
    int one = listening(ONE_TO_MANY, LOOPBACK, SERVER);
    int other = listening(ONE_TO_MANY, LOOPBACK, OTHER);
    SHOW(connect_to(first, LOOPBACK, SERVER));
    SHOW(connect_to(second, LOOPBACK, SERVER));
    SHOW(connect_to(second, LOOPBACK, OTHER));
    MUST(SEND(one, "for the first", .to = at(LOOPBACK, CLIENT)));
    MUST(SEND(other, "for the second", .to = at(LOOPBACK, CLIENT)));
    show_next(first);
    show_next(second);
}

CASE(association_list)
{
    struct pair p = joined(ONE_TO_MANY);
    sctp_assoc_t list[4] = {0};
    socklen_t size = 8;
    MUST(connect_to(open4(ONE_TO_ONE), LOOPBACK, SERVER));
    settle();
    SHOW(getsockopt(p.server, SOL_SCTP, SCTP_GET_ASSOC_ID_LIST, list, &size));
    size = sizeof list;
    SHOW(getsockopt(p.server, SOL_SCTP, SCTP_GET_ASSOC_ID_LIST, list, &size));
    SHOW(size);
    SHOW(list[0]);
    SHOW(list[1] == p.server_id && list[2] != list[1]);
    SHOW(status_of(p.server, list[2]).sstat_assoc_id == list[2]);
    show_status(p.server, 0);
}

static struct sctp_assoc_stats statistics(int fd)
{
    struct sctp_assoc_stats counts = {0};
    settle();
    MUST(GET(fd, SCTP_GET_ASSOC_STATS, &counts));
    return counts;
}

CASE(association_statistics)
{
    struct pair p = wired_joined(ONE_TO_ONE);
    LOSE(CLIENT, DATA, .count = 1);
    for (int i = 0; i < 5; i++) {
        MUST(SEND(p.client, "x", .flags = i == 4 ? SCTP_UNORDERED : 0));
        settle();
    }
    wait_acknowledged(p.client, 0);
    for (int fd = p.client, i = 0; i < 2; fd = p.server, i++) {
        struct sctp_assoc_stats s = statistics(fd);
        say("ordered %llu out %llu in; unordered %llu out %llu in", s.sas_oodchunks,
            s.sas_iodchunks, s.sas_ouodchunks, s.sas_iuodchunks);
        say("retransmitted %llu, duplicates %llu", s.sas_rtxchunks, s.sas_idupchunks);
        /* How many SACKs there are is a matter of timing. */
        say("any SACKs: %d out %d in; gaps: %d", s.sas_osacks > 0, s.sas_isacks > 0,
            s.sas_gapcnt > 0);
        say("any packets: %d out %d in", s.sas_opackets > 0, s.sas_ipackets > 0);
        say("any control chunks: %d", s.sas_octrlchunks + s.sas_ictrlchunks > 0);
    }
}

/* Queues "a1 a2 a3 b1 b2 c1" on three streams before the association is up. */
static void schedule(unsigned scheduler)
{
    static const char *const texts[] = {"a1", "a2", "a3", "b1", "b2", "c1"};
    struct pair p = wired(ONE_TO_MANY | SOCK_NONBLOCK);
    MUST(listen(p.server, 1));
    set_rto(p.client, 200);
    SHOW(set_value(p.client, SCTP_STREAM_SCHEDULER, 0, SCTP_SS_MAX + 1));
    SHOW(set_value(p.client, SCTP_STREAM_SCHEDULER, 0, scheduler));
    LOSE(CLIENT, INIT);
    connectx(p.client, THERE, SERVER, &p.client_id);
    for (uint16_t stream = 0; stream < 3; stream++)
        SHOW(SET(p.client, SCTP_STREAM_SCHEDULER_VALUE, sctp_stream_value, p.client_id, stream,
                 (uint16_t)(9 - stream)));
    SHOW(SET(p.client, SCTP_STREAM_SCHEDULER_VALUE, sctp_stream_value, p.client_id, 10, 1));
    for (size_t i = 0; i < COUNT(texts); i++)
        MUST(SEND(p.client, texts[i], .id = p.client_id, .stream = (uint16_t)(texts[i][0] - 'a')));
    wire_mend();
    for (size_t i = 0; i < COUNT(texts); i++)
        show_next(p.server);
}

CASE(scheduler_first_come)
{
    schedule(SCTP_SS_FCFS);
}

CASE(scheduler_priority)
{
    schedule(SCTP_SS_PRIO);
}

CASE(scheduler_round_robin)
{
    schedule(SCTP_SS_RR);
}
