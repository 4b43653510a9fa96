/* recvmsg() and its control messages (RFC 6458 section 5.3). */
#include "sockets.h"

#include <sys/time.h>

/* Appends what fits of one control message. */
static void put_control(struct sock_call *call, int level, int type, const void *body, size_t size)
{
    struct reply_header *reply = &call->reply;
    size_t room = MIN((uint32_t)call->request->header.args[1], sizeof reply->control);
    room -= reply->control_size;
    if (room < CMSG_LEN(size))
        reply->flags |= MSG_CTRUNC;
    struct cmsghdr header = {MIN(room, CMSG_LEN(size)), level, type};
    if (room < sizeof header)
        return;
    uint8_t *out = reply->control + reply->control_size;
    memcpy(out, &header, sizeof header);
    memcpy(out + sizeof header, body, header.cmsg_len - sizeof header);
    reply->control_size += (uint32_t)MIN(room, CMSG_SPACE(size));
}

static void put_timestamp(struct sock_call *call, struct timespec time)
{
    if (time.tv_sec == 0)
        clock_gettime(CLOCK_REALTIME, &time);
    struct timeval coarse = {time.tv_sec, time.tv_nsec / 1000};
    if (call->sock->options.timestamp == SO_TIMESTAMP)
        put_control(call, SOL_SOCKET, SO_TIMESTAMP, &coarse, sizeof coarse);
    else
        put_control(call, SOL_SOCKET, SO_TIMESTAMPNS, &time, sizeof time);
}

static uint16_t flags_of(const struct item *item)
{
    return item->notification ? SCTP_NOTIFICATION : item->message.unordered ? SCTP_UNORDERED : 0;
}

static void put_nxtinfo(struct sock_call *call, const struct item *next)
{
    struct sctp_nxtinfo info = {
        .nxt_sid = next->message.stream,
        .nxt_flags = flags_of(next),
        .nxt_ppid = htonl(next->message.ppid),
        .nxt_length = (uint32_t)next->message.size,
        .nxt_assoc_id = next->assoc->id,
    };
    put_control(call, IPPROTO_SCTP, SCTP_NXTINFO, &info, sizeof info);
}

static void put_rcvinfo(struct sock_call *call, const struct item *item)
{
    struct sctp_rcvinfo info;
    memset(&info, 0, sizeof info);
    info.rcv_sid = item->message.stream;
    info.rcv_ssn = (uint16_t)item->message.sequence;
    info.rcv_flags = flags_of(item);
    info.rcv_ppid = htonl(item->message.ppid);
    info.rcv_tsn = item->message.tsn;
    info.rcv_cumtsn = item->cumulative_tsn;
    info.rcv_context = item->assoc->options.context;
    info.rcv_assoc_id = item->assoc->id;
    put_control(call, IPPROTO_SCTP, SCTP_RCVINFO, &info, sizeof info);
}

static void put_sndrcvinfo(struct sock_call *call, const struct item *item)
{
    struct sctp_sndrcvinfo info;
    memset(&info, 0, sizeof info);
    info.sinfo_stream = item->message.stream;
    info.sinfo_ssn = (uint16_t)item->message.sequence;
    info.sinfo_flags = flags_of(item);
    info.sinfo_ppid = htonl(item->message.ppid);
    info.sinfo_tsn = item->message.tsn;
    info.sinfo_cumtsn = item->cumulative_tsn;
    info.sinfo_context = item->assoc->options.context;
    info.sinfo_assoc_id = item->assoc->id;
    put_control(call, IPPROTO_SCTP, SCTP_SNDRCV, &info, sizeof info);
}

static void describe(struct sock_call *call, const struct item *item, const struct item *next)
{
    const struct sock_options *options = &call->sock->options;
    call_set_name(call, call->sock, &item->source);
    if (options->timestamp)
        put_timestamp(call, item->arrived);
    if (options->want_nxtinfo && next)
        put_nxtinfo(call, next);
    if (item->notification) {
        call->reply.flags |= MSG_NOTIFICATION;
        return;
    }
    if (options->want_rcvinfo)
        put_rcvinfo(call, item);
    if (subscribed(&options->future, SCTP_DATA_IO_EVENT))
        put_sndrcvinfo(call, item);
}

static int deliver(struct sock_call *call, struct item *item, int flags)
{
    size_t size = MIN(item->message.size, call->request->header.length);
    /* When peeking, Linux gives the message itself as the next one. */
    describe(call, item, flags & MSG_PEEK ? item : TAILQ_NEXT(item, link));
    if (size == item->message.size && item->message.last)
        call->reply.flags |= MSG_EOR;
    call->data = item->message.data;
    call->reply.data_size = (uint32_t)size;
    if (!(flags & MSG_PEEK)) {
        call->settle = item->assoc->internal;
        call->garbage = queue_consume(call->sock, size);
    }
    return (int)size;
}

int call_receive(struct sock_call *call)
{
    struct sock *sock = call->sock;
    int flags = call->request->header.args[0];
    call->reply.flags = (uint32_t)flags & MSG_CMSG_CLOEXEC;
    if (flags & MSG_ERRQUEUE)
        return -EAGAIN;
    if (sock_accepts(sock))
        return -ENOTCONN;
    if (!TAILQ_EMPTY(&sock->queue))
        return deliver(call, TAILQ_FIRST(&sock->queue), flags);
    if (sock->error)
        return sock_take_error(sock);
    if (sock->shut & SHUT_RECEIVING)
        return 0;
    if (!call_blocks(call, flags))
        return -EAGAIN;
    /* A one-to-many socket that is already waiting outlasts its associations. */
    bool waiting = call->request->header.resume.stage != STAGE_START && sock->style == ONE_TO_MANY;
    if (sock->assoc_count == 0 && sock->state != SOCK_LISTENING && !waiting)
        return -ENOTCONN;
    return call_wait(call, WAKE_READ | WAKE_STATE, STAGE_RETRY, sock->options.receive_timeout_us);
}
