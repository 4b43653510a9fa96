/* sendmsg() (RFC 6458 sections 3.1.4 and 4.1.8).
 *
 * SO_SNDBUF is kept here, not in the core, because it spans a socket's associations. As in Linux, a
 * message goes in if the buffer has any room at all, and once a send waits, it waits for room for
 * the whole message. */
#include "sockets.h"

enum { ENDING_FLAGS = SCTP_EOF | SCTP_ABORT };

struct send {
    struct sock_call *call;
    struct sock *sock;
    struct send_control control;
    struct bytes data;
    int flags;                 /* MSG_* */
    const plait_address *path; /* overrides the primary */
};

bool send_has_room(const struct assoc *assoc, size_t size)
{
    const struct sock *sock = assoc->sock;
    uint64_t used = sock->stack->sysctl.sndbuf_policy ? assoc->buffered : sock->buffered;
    return used + size <= sock->options.send_buffer;
}

/* What the control messages leave out comes from the association's defaults. */
static struct sctp_sndrcvinfo complete_info(const struct send_control *control,
                                            const struct assoc *assoc)
{
    struct sctp_sndrcvinfo info = control->info;
    const struct sctp_sndrcvinfo *defaults = &assoc->options.send;
    if (!control->has_sndrcv && !control->has_sndinfo) {
        info.sinfo_stream = defaults->sinfo_stream;
        info.sinfo_ppid = defaults->sinfo_ppid;
        info.sinfo_context = defaults->sinfo_context;
        info.sinfo_assoc_id = assoc->id;
        if (!control->has_prinfo)
            info.sinfo_flags = defaults->sinfo_flags;
    }
    if (!control->has_sndrcv && !control->has_prinfo)
        info.sinfo_timetolive = defaults->sinfo_timetolive;
    return info;
}

static plait_policy policy_of(const struct sctp_sndrcvinfo *info)
{
    switch (info->sinfo_flags & SCTP_PR_SCTP_MASK) {
    case SCTP_PR_SCTP_RTX:
        return PLAIT_POLICY_RETRANSMITS;
    case SCTP_PR_SCTP_PRIO:
        return PLAIT_POLICY_PRIORITY;
    default:
        return info->sinfo_timetolive ? PLAIT_POLICY_LIFETIME : PLAIT_POLICY_RELIABLE;
    }
}

static plait_send_options core_options(const struct send *send, const struct assoc *assoc,
                                       const plait_status *status)
{
    struct sctp_sndrcvinfo info = complete_info(&send->control, assoc);
    unsigned flags = (info.sinfo_flags & SCTP_UNORDERED ? PLAIT_SEND_UNORDERED : 0U) |
                     (info.sinfo_flags & SCTP_SACK_IMMEDIATELY ? PLAIT_SEND_ACK_NOW : 0U) |
                     (send->flags & MSG_MORE ? PLAIT_SEND_HOLD : 0U);
    uint16_t key = send->control.key;
    /* If DATA is authenticated, a message keeps the key that was active when it was queued. */
    if (status->extensions & PLAIT_EXT_AUTH &&
        (send->control.has_key || (status->peer_auth_chunks[0] & 1 &&
                                   !plait_get_active_key(assoc->endpoint, assoc->handle, &key))))
        flags |= PLAIT_SEND_WITH_KEY;
    bool partial = status->extensions & PLAIT_EXT_PARTIAL_RELIABILITY;
    return (plait_send_options){
        .struct_size = sizeof(plait_send_options),
        .stream = info.sinfo_stream,
        .flags = (uint16_t)flags,
        .ppid = ntohl(info.sinfo_ppid), /* the program's bytes go on the wire as they are */
        .policy = partial ? policy_of(&info) : PLAIT_POLICY_RELIABLE,
        .limit = info.sinfo_timetolive,
        .tag = (uint64_t)(uint32_t)info.sinfo_assoc_id << 32 | info.sinfo_context,
        .path = send->path,
        .key = key,
    };
}

static int queue_message(struct assoc *assoc, const plait_send_options *options, struct bytes data)
{
    plait_error error = plait_send(assoc->endpoint, assoc->handle, options, data.data, data.size);
    assoc->uses_priorities |= options->policy == PLAIT_POLICY_PRIORITY;
    assoc_refresh(assoc);
    if (error == PLAIT_ERR_STATE)
        return -ESHUTDOWN;
    if (error == PLAIT_ERR_CLOSED || error == PLAIT_ERR_STALE)
        return -EPIPE;
    return error ? errno_of(error) : (int)data.size;
}

/* The core makes room by dropping messages of lower priority when it meets its own limit. */
static int queue_by_displacing(struct assoc *assoc, const plait_send_options *options,
                               struct bytes data)
{
    tune_send_limit(assoc, assoc->sock->options.send_buffer);
    int result = queue_message(assoc, options, data);
    tune_assoc(assoc);
    return result;
}

static int wait_for_room(struct send *send, const struct assoc *assoc, plait_state state)
{
    struct sock_call *call = send->call;
    if (!call_blocks(call, send->flags))
        return -EAGAIN;
    if (send->sock->error || state > PLAIT_STATE_ESTABLISHED)
        return -EPIPE;
    call->reply.resume.assoc_id = assoc->id;
    call->waiter->room = send->data.size;
    return call_wait(call, WAKE_WRITE | WAKE_STATE, STAGE_ROOM,
                     send->sock->options.send_timeout_us);
}

static int send_data(struct send *send, struct assoc *assoc)
{
    plait_status status = assoc_status(assoc);
    plait_send_options options = core_options(send, assoc, &status);
    if (status.state == PLAIT_STATE_CLOSED)
        return -EPIPE;
    if (options.stream >= status.streams_out)
        return -EINVAL;
    if (send->sock->options.no_fragments && send->data.size > status.fragment_size)
        return -EMSGSIZE;
    assoc->fragment_size = status.fragment_size;
    if (assoc->uses_priorities && !send_has_room(assoc, send->data.size)) {
        int result = queue_by_displacing(assoc, &options, send->data);
        if (result != -EAGAIN)
            return result;
    }
    if (send->call && !send_has_room(assoc, 1))
        return wait_for_room(send, assoc, status.state);
    return queue_message(assoc, &options, send->data);
}

static int send_on(struct send *send, struct assoc *assoc)
{
    uint16_t flags = send->control.info.sinfo_flags;
    send->call->settle |= assoc->internal || flags & ENDING_FLAGS;
    if (assoc->ended)
        return -EPIPE;
    if (flags & SCTP_EOF)
        assoc_shut_down(assoc);
    else if (flags & SCTP_ABORT)
        plait_abort(assoc->endpoint, assoc->handle, send->data.data, send->data.size);
    else
        return send_data(send, assoc);
    return 0;
}

/* After a wait it goes on from the association that had no room. */
static int send_to_all(struct send *send)
{
    sctp_assoc_t first = send->call->request->header.resume.assoc_id;
    int result = first ? (int)send->data.size : 0;
    struct assoc *assoc;
    TAILQ_FOREACH (assoc, &send->sock->assocs, link) {
        if (assoc->id < first || assoc_status(assoc).state != PLAIT_STATE_ESTABLISHED)
            continue;
        result = send_on(send, assoc);
        if (result < 0)
            break;
    }
    return result;
}

/* Returns how many addresses `peers` then holds. */
static int add_destinations(const struct send *send, plait_address *peers)
{
    const struct send_control *control = &send->control;
    for (size_t i = 0; i < control->destination_count; i++) {
        union {
            struct sockaddr_in6 v6;
            struct sockaddr_in v4;
        } name = {.v6 = {control->destinations[i].family, htons(peers[0].port)}};
        if (name.v6.sin6_family == AF_INET)
            memcpy(&name.v4.sin_addr, control->destinations[i].ip, sizeof name.v4.sin_addr);
        else
            memcpy(&name.v6.sin6_addr, control->destinations[i].ip, sizeof name.v6.sin6_addr);
        struct bytes bytes = {(const uint8_t *)&name, sizeof name};
        if (!address_read_peer(send->sock, bytes, &peers[i + 1]))
            return -EINVAL;
    }
    return control->bad_destination ? -EINVAL : (int)control->destination_count + 1;
}

/* A blocking send that began a handshake returns once that has ended, however it ended. */
static int wait_until_up(struct send *send, const struct assoc *assoc)
{
    connect_wait(send->call, assoc, STAGE_QUEUED);
    return send->call->reply.interrupted = (int)send->data.size;
}

static int send_on_new(struct send *send, const plait_address *peer)
{
    struct sock *sock = send->sock;
    if (send->control.info.sinfo_flags & ENDING_FLAGS)
        return -EINVAL;
    if (sock->style == ONE_TO_ONE && (sock->state != SOCK_IDLE || sock->accepted))
        return -EADDRNOTAVAIL;
    plait_address peers[MAX_ADDRESSES] = {*peer};
    int count = add_destinations(send, peers);
    if (count < 0)
        return count;
    struct assoc *assoc;
    const struct sctp_initmsg *init = send->control.has_init ? &send->control.init : NULL;
    int result = connect_start(send->call, peers, (size_t)count, init, &assoc);
    if (result)
        return result;
    result = send_data(send, assoc);
    if (result < 0 && !send->call->reply.wait) {
        plait_abort(assoc->endpoint, assoc->handle, NULL, 0);
        assoc_remove(assoc);
    }
    return result >= 0 && call_blocks(send->call, send->flags) ? wait_until_up(send, assoc)
                                                               : result;
}

static int go_on(struct send *send)
{
    struct resume resume = send->call->request->header.resume;
    struct assoc *assoc = assoc_by_exact_id(send->sock, resume.assoc_id);
    if (resume.stage == STAGE_QUEUED)
        return assoc && !assoc->up ? wait_until_up(send, assoc) : (int)send->data.size;
    if (!assoc)
        return -ESRCH;
    return assoc->shutting_down ? -EPIPE : send_on(send, assoc);
}

static int route(struct send *send, const plait_address *peer)
{
    struct sock *sock = send->sock;
    const struct sctp_sndrcvinfo *info = &send->control.info;
    if (info->sinfo_flags & SCTP_SENDALL && sock->style == ONE_TO_MANY)
        return send_to_all(send);
    if (sock->style == ONE_TO_ONE || info->sinfo_flags & SCTP_ADDR_OVER)
        send->path = peer;
    if (send->call->request->header.resume.stage != STAGE_START)
        return go_on(send);
    struct assoc *assoc =
        peer ? assoc_by_peer(sock, peer) : assoc_by_id(sock, info->sinfo_assoc_id);
    if (assoc && assoc->sock == sock)
        return send_on(send, assoc);
    return peer ? send_on_new(send, peer) : -EPIPE;
}

static bool valid_use(const struct send *send, bool named)
{
    uint16_t flags = send->control.info.sinfo_flags;
    if (flags & ENDING_FLAGS && send->sock->style == ONE_TO_ONE)
        return false;
    if (send->data.size ? flags & SCTP_EOF : !(flags & ENDING_FLAGS))
        return false;
    return named || !(flags & SCTP_ADDR_OVER);
}

static int send_request(struct sock_call *call)
{
    const struct request *request = call->request;
    struct sock *sock = call->sock;
    struct send send = {call, sock, .data = request->data, .flags = request->header.args[0]};
    bool named = request->header.args[1];
    if (sock_accepts(sock))
        return -EPIPE;
    if (request->header.length > sock->options.send_buffer)
        return -EMSGSIZE;
    if (send_control_decode(request->control.data, request->control.size, &send.control) ||
        !valid_use(&send, named))
        return -EINVAL;
    if (!named || sock->style == PEELED_OFF)
        return route(&send, NULL);
    plait_address peer;
    return address_read_peer(sock, request->name, &peer) ? route(&send, &peer) : -EINVAL;
}

int call_send(struct sock_call *call)
{
    int result = send_request(call);
    return result == -EPIPE && call->sock->error ? sock_take_error(call->sock) : result;
}

void send_written(struct sock *sock, struct bytes data)
{
    struct assoc *assoc = assoc_by_id(sock, SCTP_FUTURE_ASSOC);
    port_wake(sock);
    if (assoc)
        send_data(&(struct send){.sock = sock, .data = data}, assoc);
}
