/* The receive calls, their flags and their control messages. */
#include "wire.h"

#include <sys/uio.h>

static struct pair loaded(int count)
{
    struct pair p = joined(ONE_TO_ONE);
    for (int i = 0; i < count; i++) {
        char text[32];
        snprintf(text, sizeof text, "message %d", i);
        MUST(SEND(p.client, text, .stream = (uint16_t)(i % 10), .ppid = 100 + (unsigned)i));
    }
    wait_acknowledged(p.client, 0);
    return p;
}

static void show_read(const char *call, ssize_t size)
{
    say("%s: %s", call, size < 0 ? error_name(errno) : bytes_text(scratch, (size_t)size));
}

CASE(receive_calls)
{
    struct pair p = loaded(6);
    struct iovec parts[] = {{scratch, 3}, {NULL, 0}, {scratch + 3, 100}};
    struct sockaddr from = {0};
    socklen_t size = 4;
    show_read("read", read(p.server, scratch, 100));
    show_read("readv", readv(p.server, parts, 3));
    show_read("recv", recv(p.server, scratch, 100, 0));
    show_read("recvfrom", recvfrom(p.server, scratch, 100, 0, &from, &size));
    say("from %s (size %u)", address_text(&from), size);
    show_read("recvmsg", recvmsg(p.server, &(struct msghdr){NULL, 0, parts, 3}, 0));
    show_read("pread", pread(p.server, scratch, 100, 0));
    show_read("preadv2", preadv2(p.server, parts, 3, -1, 0));
}

CASE(receive_batches)
{
    struct pair p = loaded(5);
    struct iovec room = {scratch, 100};
    struct mmsghdr batch[3];
    for (size_t i = 0; i < COUNT(batch); i++)
        batch[i] = (struct mmsghdr){{.msg_iov = &room, .msg_iovlen = 1}};
    SHOW(recvmmsg(p.server, batch, 3, 0, NULL));
    say("length %u, flags %#x", batch[2].msg_len, (unsigned)batch[2].msg_hdr.msg_flags);
    SHOW(recvmmsg(p.server, batch, 1, 0, &(struct timespec){1, 0}));
    SHOW(recvmmsg(p.server, batch, 3, MSG_WAITFORONE, NULL));
    SHOW(recvmmsg(p.server, batch, 3, MSG_DONTWAIT, NULL));
    SHOW(recvmmsg(p.server, batch, 0, 0, NULL));
    SHOW(recvmmsg(p.server, batch, 1, 0, &(struct timespec){0, -1}));
    SHOW(recvmmsg(p.server, bad_pointer, 1, 0, NULL));
}

CASE(receive_library_calls)
{
    struct pair p = loaded(3);
    struct sctp_sndrcvinfo old = {0};
    struct sctp_recvv_rn both = {0};
    struct iovec room = {scratch, 100};
    socklen_t size = sizeof both;
    unsigned type = 0;
    int flags = 0;

    want_old_info(p.server, true);
    show_read("sctp_recvmsg", sctp_recvmsg(p.server, scratch, 100, NULL, NULL, &old, &flags));
    say("ppid %u, flags %#x", old.sinfo_ppid, (unsigned)flags);
    want_old_info(p.server, false);
    MUST(set_int(p.server, SCTP_RECVRCVINFO, 1));
    MUST(set_int(p.server, SCTP_RECVNXTINFO, 1));
    flags = 0;
    show_read("sctp_recvv",
              sctp_recvv(p.server, &room, 1, NULL, NULL, &both, &size, &type, &flags));
    say("type %u, ppid %u, next %u", type, both.recvv_rcvinfo.rcv_ppid,
        both.recvv_nxtinfo.nxt_ppid);
}

CASE(receive_in_pieces)
{
    struct pair p = loaded(2);
    MUST(set_int(p.server, SCTP_RECVRCVINFO, 1));
    SHOW(read(p.server, scratch, 0));
    show_receive(p.server, 0, 256, 0);
    show_receive(p.server, 4, 256, 0);
    show_receive(p.server, 4, 256, MSG_PEEK);
    show_receive(p.server, 5, 256, 0);
    show_queued(p.server);
}

CASE(receive_flags)
{
    struct pair p = loaded(5);
    show_receive(p.server, 100, 0, MSG_PEEK);
    show_receive(p.server, 100, 0, MSG_WAITALL);
    show_receive(p.server, 100, 0, MSG_OOB);
    show_receive(p.server, 100, 0, MSG_CMSG_CLOEXEC);
    show_receive(p.server, 4, 0, MSG_TRUNC);
    show_receive(p.server, 100, 0, MSG_ERRQUEUE | MSG_DONTWAIT);
    show_queued(p.server);
}

CASE(receive_notification_in_pieces)
{
    struct pair p = unjoined(ONE_TO_MANY);
    subscribe(p.server, SCTP_ASSOC_CHANGE);
    want_old_info(p.server, true);
    MUST(set_int(p.server, SCTP_RECVRCVINFO, 1));
    join(&p);
    wait_for(p.server, POLLIN);
    show_receive(p.server, BIG, 256, MSG_PEEK);
    show_receive(p.server, 8, 256, 0);
    show_receive(p.server, 8, 256, 0);
    SHOW(read(p.server, scratch, 100));
}

CASE(receive_every_control_message)
{
    struct pair p = loaded(2);
    want_old_info(p.server, true);
    MUST(set_int(p.server, SCTP_RECVRCVINFO, 1));
    MUST(set_int(p.server, SCTP_RECVNXTINFO, 1));
    const size_t rooms[] = {0, 8, 16, 32, 60, 256};
    for (size_t i = 0; i < COUNT(rooms); i++)
        show_receive(p.server, 100, rooms[i], MSG_PEEK);
    show_receive(p.server, 4, 256, 0);
    show_queued(p.server);
}

CASE(receive_next_is_a_notification)
{
    struct pair p = loaded(1);
    MUST(set_int(p.server, SCTP_RECVNXTINFO, 1));
    subscribe(p.server, SCTP_SHUTDOWN_EVENT);
    close(p.client);
    show_queued(p.server);
}

CASE(receive_sequence_numbers)
{
    struct pair p = wired_joined(ONE_TO_ONE);
    struct sctp_sndrcvinfo info[2] = {0};
    want_old_info(p.server, true);
    for (int i = 0; i < 2; i++) {
        MUST(send_text(p.client, "x"));
        MUST(sctp_recvmsg(p.server, scratch, 100, NULL, NULL, &info[i], &(int){0}));
    }
    SHOW(info[0].sinfo_tsn == read32(wire_chunk(CLIENT, DATA, 0).value));
    SHOW(info[1].sinfo_tsn - info[0].sinfo_tsn);
    SHOW(info[1].sinfo_cumtsn);
    MUST(SEND(p.client, "x", .flags = SCTP_UNORDERED));
    MUST(sctp_recvmsg(p.server, scratch, 100, NULL, NULL, &info[0], &(int){0}));
    SHOW(info[0].sinfo_tsn - info[0].sinfo_cumtsn);
}

CASE(receive_nothing)
{
    struct pair p = joined(ONE_TO_ONE);
    SHOW(recv(open4(ONE_TO_ONE), scratch, 1, 0));
    SHOW(recv(open4(ONE_TO_MANY), scratch, 1, MSG_DONTWAIT));
    SHOW(recv(p.server, scratch, 1, MSG_DONTWAIT | MSG_PEEK));
    MUST(set_timeout(p.server, SO_RCVTIMEO, 50));
    long start = now_ms();
    SHOW(read(p.server, scratch, 1));
    SHOW(now_ms() - start >= 40);
    set_nonblocking(p.client, true);
    SHOW(read(p.client, scratch, 1));
}

CASE(receive_faults)
{
    struct pair p = loaded(9);
    struct iovec room = {scratch, 100};
    MUST(set_int(p.server, SCTP_RECVRCVINFO, 1));
    SHOW(recvmsg(p.server, bad_pointer, 0));
    SHOW(readv(p.server, bad_pointer, 1));
    SHOW(recvmsg(p.server, &(struct msghdr){NULL, 0, bad_pointer, 1}, 0));
    SHOW(recvmsg(p.server, &(struct msghdr){NULL, 0, &room, 1025}, 0));
    SHOW(recv(p.server, bad_pointer, 100, MSG_PEEK));
    show_next(p.server);
    SHOW(recv(p.server, bad_pointer, 100, 0));
    SHOW(read(p.server, bad_pointer, 100));
    SHOW(recvfrom(p.server, scratch, 100, 0, bad_pointer, &(socklen_t){16}));
    SHOW(recvfrom(p.server, scratch, 100, 0, at(LOOPBACK, 0), bad_pointer));
    SHOW(recvmsg(p.server, &(struct msghdr){NULL, 0, &room, 1, bad_pointer, 100}, 0));
    show_next(p.server);
}

CASE(receive_queue_size)
{
    struct pair p = loaded(2);
    int size = -1;
    SHOW(ioctl(p.server, FIONREAD, &size));
    SHOW(size);
    MUST(read(p.server, scratch, 4));
    SHOW(ioctl(p.server, FIONREAD, &size));
    SHOW(size);
    SHOW(ioctl(p.client, FIONREAD, &size));
    SHOW(size);
    SHOW(ioctl(p.listener, FIONREAD, &size));
    SHOW(ioctl(p.server, FIONREAD, bad_pointer));
    SHOW(ioctl(p.client, TIOCOUTQ, &size));
    SHOW(sockatmark(p.server));
}

/* Where the pieces end is a matter of buffer accounting, so only the whole is printed. */
static void show_whole_message(int fd, size_t size)
{
    struct msghdr message = {.msg_iovlen = 1};
    size_t total = 0;
    int pieces = 0;
    for (; !(message.msg_flags & MSG_EOR) && total < size; pieces++) {
        struct iovec room = {scratch + total, sizeof scratch - total};
        message.msg_iov = &room;
        wait_for(fd, POLLIN);
        total += (size_t)MUST(recvmsg(fd, &message, 0));
    }
    say("%s in %s, flags %#x", bytes_text(scratch, total), pieces > 1 ? "pieces" : "one piece",
        (unsigned)message.msg_flags);
}

CASE(receive_more_than_the_buffer_holds)
{
    struct pair p = unjoined(ONE_TO_ONE);
    MUST(set_at(p.listener, SOL_SOCKET, SO_RCVBUF, 16000));
    join(&p);
    SHOW(send(p.client, pattern, 100000, 0));
    show_whole_message(p.server, 100000);
}

CASE(receive_partial_delivery_point)
{
    struct pair p = wired(ONE_TO_ONE);
    SHOW(set_int(p.listener, SCTP_PARTIAL_DELIVERY_POINT, 1 << 30));
    SHOW(set_int(p.listener, SCTP_PARTIAL_DELIVERY_POINT, 1000));
    set_rto(p.client, 200);
    join(&p);
    LOSE(CLIENT, DATA, .spare = 1);
    MUST(send(p.client, pattern, 2000, 0));
    show_next(p.server);
    wire_mend();
    show_next(p.server);
}

static void interleave(int level)
{
    struct pair p = wired(ONE_TO_MANY);
    MUST(set_int(p.server, SCTP_PARTIAL_DELIVERY_POINT, 1000));
    MUST(set_int(p.server, SCTP_FRAGMENT_INTERLEAVE, level));
    set_rto(p.client, 200);
    join(&p);
    LOSE(CLIENT, DATA, .spare = 1);
    MUST(SEND(p.client, .size = 2000, .id = p.client_id));
    show_next(p.server);
    MUST(SEND(bound(ONE_TO_MANY, HERE, OTHER), "from another", .to = at(THERE, SERVER)));
    show_queued(p.server);
    wire_mend();
    wait_acknowledged(p.client, p.client_id);
    show_queued(p.server);
}

CASE(receive_without_fragment_interleave)
{
    interleave(0);
}

CASE(receive_with_fragment_interleave)
{
    interleave(1);
}

CASE(receive_around_a_gap)
{
    struct pair p = wired(ONE_TO_ONE);
    join(&p);
    LOSE(CLIENT, DATA, .count = 1);
    MUST(SEND(p.client, "lost"));
    wire_chunk(CLIENT, DATA, 0);
    MUST(SEND(p.client, "waits"));
    settle();
    MUST(SEND(p.client, "other stream", .stream = 1));
    show_queued(p.server);
    MUST(SEND(p.client, "unordered", .flags = SCTP_UNORDERED));
    wait_acknowledged(p.client, 0);
    show_queued(p.server);
}
