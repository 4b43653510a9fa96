/* The send calls, their flags and their control messages. */
#include "wire.h"

#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/uio.h>

static struct pair informed(struct pair p)
{
    MUST(set_int(p.listener, SCTP_RECVRCVINFO, 1));
    join(&p);
    return p;
}

CASE(send_calls)
{
    struct pair p = joined(ONE_TO_ONE);
    struct iovec parts[] = {{"gath", 4}, {NULL, 0}, {"ered", 4}};
    struct mmsghdr batch[] = {{{.msg_iov = parts, .msg_iovlen = 1}},
                              {{.msg_iov = parts, .msg_iovlen = 3}}};
    SHOW(write(p.client, "write", 5));
    SHOW(writev(p.client, parts, 3));
    SHOW(send(p.client, "send", 4, 0));
    SHOW(sendto(p.client, "sendto", 6, 0, NULL, 0));
    SHOW(sendto(p.client, "named", 5, 0, at(LOOPBACK, SERVER), 16));
    SHOW(sendmsg(p.client, &batch[1].msg_hdr, 0));
    SHOW(sendmmsg(p.client, batch, 2, 0));
    say("lengths %u %u", batch[0].msg_len, batch[1].msg_len);
    SHOW(pwrite(p.client, "x", 1, 0));
    SHOW(pwritev2(p.client, parts, 3, -1, 0));
    show_queued(p.server);
}

CASE(send_from_a_file)
{
    struct pair p = joined(ONE_TO_ONE);
    int file = MUST(memfd_create("file", 0));
    int ends[2];
    MUST(write(file, "from a file", 11));
    SHOW(sendfile(p.client, file, &(off_t){5}, 6));
    MUST(pipe(ends));
    MUST(write(ends[1], "from a pipe", 11));
    SHOW(splice(ends[0], NULL, p.client, NULL, 11, 0));
    show_queued(p.server);
}

CASE(send_and_receive_through_stdio)
{
    struct pair p = joined(ONE_TO_ONE);
    FILE *out = fdopen(p.client, "w");
    FILE *in = fdopen(p.server, "r");
    char line[32] = "";
    SHOW(dprintf(p.client, "line %d\n", 1));
    SHOW(fprintf(out, "line %d\n", 2));
    SHOW(fclose(out));
    while (fgets(line, sizeof line, in))
        say("%s", bytes_text(line, strlen(line) - 1));
    SHOW(feof(in));
}

CASE(a_stream_on_a_socket_can_be_reopened)
{
    struct pair p = joined(ONE_TO_ONE);
    FILE *out = fdopen(p.client, "w");
    SHOW(fprintf(out, "last words"));
    SHOW(freopen("/dev/null", "w", out) == out);
    SHOW(fileno(out) == p.client);
    SHOW(write(p.client, "unheard", 7));
    SHOW(recv(p.server, scratch, BIG, 0));
    SHOW(recv(p.server, scratch, BIG, 0));
    SHOW(fprintf(out, "unheard"));
    SHOW(fclose(out));
}

CASE(send_library_calls)
{
    struct pair p = informed(unjoined(ONE_TO_MANY));
    struct iovec data = {"sendv", 5};
    struct sctp_sndrcvinfo old = {.sinfo_stream = 2, .sinfo_assoc_id = p.client_id};
    struct sctp_sndinfo info = {3, SCTP_UNORDERED, 33, 0, p.client_id};
    struct sctp_sendv_spa all = {
        SCTP_SEND_SNDINFO_VALID | SCTP_SEND_PRINFO_VALID, info, {SCTP_PR_SCTP_RTX, 5}};
    SHOW(sctp_sendmsg(p.client, "sendmsg", 7, at(LOOPBACK, SERVER), 16, 11, 0, 1, 0, 0));
    SHOW(sctp_send(p.client, "send", 4, &old, 0));
    SHOW(sctp_sendv(p.client, &data, 1, NULL, 0, &info, sizeof info, SCTP_SENDV_SNDINFO, 0));
    SHOW(sctp_sendv(p.client, &data, 1, NULL, 0, &all, sizeof all, SCTP_SENDV_SPA, 0));
    SHOW(sctp_sendv(p.client, &data, 1, at(LOOPBACK, SERVER), 1, NULL, 0, SCTP_SENDV_NOINFO, 0));
    show_queued(p.server);
}

CASE(send_streams_and_order)
{
    struct pair p = informed(unjoined(ONE_TO_ONE));
    SHOW(SEND(p.client, "a", .stream = 9, .ppid = 0x01020304, .context = 7));
    SHOW(SEND(p.client, "b", .stream = 9, .flags = SCTP_UNORDERED));
    SHOW(SEND(p.client, "c", .stream = 9));
    SHOW(SEND(p.client, "d", .stream = 10));
    SHOW(SEND(p.client, "e", .id = NO_SUCH_ID));
    show_queued(p.server);
}

CASE(send_chunk_fields)
{
    struct pair p = wired_joined(ONE_TO_ONE);
    MUST(SEND(p.client, "a", .stream = 3, .ppid = htonl(46), .flags = SCTP_SACK_IMMEDIATELY));
    MUST(SEND(p.client, "b", .flags = SCTP_UNORDERED));
    struct chunk first = wire_chunk(CLIENT, DATA, 0);
    say("flags %#x, then %s", first.flags, hex_text(first.value + 4, 9));
    SHOW(wire_chunk(CLIENT, DATA, 1).flags);
}

CASE(send_sizes)
{
    struct pair p = joined(ONE_TO_ONE);
    SHOW(send(p.client, "", 0, 0));
    SHOW(write(p.client, "", 0));
    SHOW(writev(p.client, NULL, 0));
    SHOW(send(p.client, pattern, BIG, MSG_DONTWAIT));
    const size_t sizes[] = {1, 1452, 1453, 30000};
    for (size_t i = 0; i < COUNT(sizes); i++) {
        SHOW(send(p.client, pattern, sizes[i], 0));
        show_next(p.server);
    }
}

CASE(send_unconnected)
{
    int one = open4(ONE_TO_ONE);
    int many = open4(ONE_TO_MANY);
    SHOW(send_text(one, "x"));
    SHOW(send(one, "x", 1, MSG_NOSIGNAL));
    SHOW(send_text(many, "x"));
    SHOW(SEND(many, "x", .id = NO_SUCH_ID));
    SHOW(sendto(many, "", 0, 0, at(LOOPBACK, SERVER), 16));
    SHOW(sendto(many, "x", 1, 0, at(LOOPBACK, SERVER), 8));
    SHOW(SEND(many, "x", .to = at("::1", SERVER)));
    SHOW(SEND(many, "x", .to = at("224.0.0.1", SERVER)));
    SHOW(SEND(many, "x", .to = at(LOOPBACK, SERVER), .stream = 10));
    SHOW(association_count(many));
    SHOW(send_text(joined(ONE_TO_MANY).client, "needs an address"));
}

CASE(send_call_flags)
{
    struct pair p = informed(unjoined(ONE_TO_ONE));
    SHOW(send(p.client, "eor", 3, MSG_EOR));
    SHOW(send(p.client, "oob", 3, MSG_OOB));
    SHOW(send(p.client, "dontroute", 9, MSG_DONTROUTE));
    SHOW(send(p.client, "confirm", 7, MSG_CONFIRM));
    SHOW(send(p.client, "waitall", 7, MSG_WAITALL));
    SHOW(send(p.client, "", 0, MSG_FIN));
    show_queued(p.server);
}

CASE(send_more_holds_a_message_back)
{
    struct pair p = wired_joined(ONE_TO_ONE);
    MUST(set_int(p.client, SCTP_NODELAY, 0));
    LOSE(SERVER, SACK);
    MUST(send_text(p.client, "first"));
    MUST(set_int(p.client, SCTP_NODELAY, 1));
    SHOW(send(p.client, "held", 4, MSG_MORE));
    SHOW(wire_count(CLIENT, DATA));
    SHOW(send_text(p.client, "released"));
    SHOW(wire_count(CLIENT, DATA));
    show_queued(p.server);
}

CASE(send_faults)
{
    struct pair p = joined(ONE_TO_ONE);
    struct iovec good = {"x", 1};
    struct iovec half_bad[] = {good, {bad_pointer, 1}};
    struct mmsghdr batch[] = {{{.msg_iov = &good, .msg_iovlen = 1}},
                              {{.msg_iov = half_bad, .msg_iovlen = 2}}};
    SHOW(send(p.client, bad_pointer, 10, 0));
    SHOW(write(p.client, bad_pointer, 10));
    SHOW(writev(p.client, bad_pointer, 1));
    SHOW(writev(p.client, half_bad, 2));
    SHOW(sendto(p.client, "x", 1, 0, bad_pointer, 16));
    SHOW(sendmsg(p.client, bad_pointer, 0));
    SHOW(sendmsg(p.client, &(struct msghdr){bad_pointer, 16, &good, 1}, 0));
    SHOW(sendmsg(p.client, &(struct msghdr){NULL, 0, bad_pointer, 1}, 0));
    SHOW(sendmsg(p.client, &(struct msghdr){NULL, 0, &good, 1, bad_pointer, 32}, 0));
    SHOW(sendmsg(p.client, &(struct msghdr){NULL, 0, &good, 1025}, 0));
    SHOW(sendmmsg(p.client, bad_pointer, 1, 0));
    SHOW(sendmmsg(p.client, batch, 2, 0));
    show_queued(p.server);
}

CASE(send_control_errors)
{
    struct pair p = joined(ONE_TO_ONE);
    struct control control = {0};
    static const char zeros[64];
    for (int type = SCTP_INIT; type <= SCTP_DSTADDRV6 + 1; type++) {
        printf("type %d is accepted with sizes:", type);
        for (size_t size = 0; size <= 40; size++) {
            add_control(&control, type, zeros, size);
            if (send_control(p.client, NULL, "x", &control) == 1)
                printf(" %zu", size);
            else if (errno != EINVAL)
                printf(" (%zu: %s)", size, error_name(errno));
        }
        putchar('\n');
    }
    for (int bit = 0; bit < 16; bit++)
        if (SEND(p.client, "x", .flags = (uint16_t)(1 << bit)) < 0)
            say("flag %#x: %s", 1 << bit, error_name(errno));
    ADD_CONTROL(&control, SCTP_PRINFO, sctp_prinfo, .pr_policy = 1);
    SHOW(send_control(p.client, NULL, "bad policy", &control));

    struct cmsghdr foreign = {CMSG_LEN(0), IPPROTO_UDP, 99};
    struct msghdr message = {NULL, 0, &(struct iovec){"x", 1}, 1, &foreign, sizeof foreign};
    SHOW(sendmsg(p.client, &message, 0));
    foreign.cmsg_len = 200;
    SHOW(sendmsg(p.client, &message, 0));
}

CASE(send_control_init)
{
    struct pair p = unjoined(ONE_TO_MANY);
    struct control control = {0};
    MUST(listen(p.server, 1));
    subscribe(p.server, SCTP_ASSOC_CHANGE);
    ADD_CONTROL(&control, SCTP_INIT, sctp_initmsg, 40, 3);
    ADD_CONTROL(&control, SCTP_SNDINFO, sctp_sndinfo, .snd_sid = 39);
    SHOW(send_control(p.client, at(LOOPBACK, SERVER), "wide", &control));
    show_queued(p.server);
}

CASE(send_control_ipv4_destination)
{
    struct pair p = wired_twice();
    struct control control = {0};
    MUST(listen(p.listener, 1));
    LOSE(CLIENT, ANY_CHUNK, NETWORK_A);
    add_control(&control, SCTP_DSTADDRV4, scratch, 3);
    SHOW(send_control(p.client, at(THERE, SERVER), "x", &control));
    ADD_CONTROL(&control, SCTP_DSTADDRV4, in_addr, inet_addr(THERE_B));
    SHOW(send_control(p.client, at(THERE, SERVER), "by the second address", &control));
    show_next(accept_next(p.listener));
}

CASE(send_control_ipv6_destination)
{
    wire_start();
    int server = listening(ONE_TO_MANY, HERE6, SERVER);
    int client = bound(ONE_TO_MANY, HERE6, CLIENT);
    struct control control = {0};
    struct in6_addr second;
    inet_pton(AF_INET6, THERE6, &second);
    MUST(bindx(client, HERE, CLIENT, SCTP_BINDX_ADD_ADDR));
    set_rto(client, 200);
    LOSE(CLIENT, INIT, NETWORK_A);
    add_control(&control, SCTP_DSTADDRV6, &second, sizeof second);
    SHOW(send_control(client, at(THERE, SERVER), "by the second address", &control));
    show_next(server);
}

CASE(send_to_all)
{
    struct pair p = joined(ONE_TO_MANY);
    int second = bound(ONE_TO_ONE, LOOPBACK, OTHER);
    SHOW(SEND(open4(ONE_TO_MANY), "nobody", .flags = SCTP_SENDALL));
    MUST(connect_to(second, LOOPBACK, SERVER));
    SHOW(SEND(p.server, "everybody", .flags = SCTP_SENDALL));
    SHOW(SEND(p.server, .flags = SCTP_SENDALL | SCTP_EOF));
    show_queued(p.client);
    show_queued(second);
    SHOW(association_count(p.server));
}

CASE(send_address_override)
{
    struct pair p = wired_twice();
    join_twice(&p);
    set_rto(p.client, 3000);
    MUST(SEND(p.client, "plain", .to = at(THERE_B, SERVER)));
    SHOW(wire_chunk(CLIENT, DATA, 0).network);
    wait_acknowledged(p.client, 0);
    wire_forget();
    MUST(SEND(p.client, "over", .to = at(THERE_B, SERVER), .flags = SCTP_ADDR_OVER));
    SHOW(wire_chunk(CLIENT, DATA, 0).network);
    wait_acknowledged(p.client, 0);
    wire_forget();
    MUST(send_text(p.client, "primary"));
    SHOW(wire_chunk(CLIENT, DATA, 0).network);
    SHOW(SEND(p.client, "no address", .flags = SCTP_ADDR_OVER));
}

CASE(send_when_full)
{
    struct pair p = joined(ONE_TO_ONE);
    long sent = fill(p.client);
    show_poll(p.client);
    MUST(set_timeout(p.client, SO_SNDTIMEO, 50));
    long start = now_ms();
    ssize_t last;
    while ((last = send(p.client, pattern, 1000, 0)) > 0)
        sent += last;
    say("%s", error_name(errno));
    SHOW(now_ms() - start >= 40);
    SHOW(drain(p.server, sent) == sent);
    wait_for(p.client, POLLOUT);
    SHOW(send_text(p.client, "room again"));
    show_next(p.server);
}
