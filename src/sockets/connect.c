/* The active side: connect(), the handshake that a send starts, and shutdown(). */
#include "sockets.h"

void connect_name(struct assoc *assoc)
{
    struct sock *sock = assoc->sock;
    plait_path_status path = {.struct_size = sizeof path};
    if (plait_get_path_status(assoc->endpoint, assoc->handle, NULL, &path) == PLAIT_OK &&
        path.source.family != PLAIT_FAMILY_NONE) {
        sock->name = path.source;
        sock->name.port = sock->port->number;
    }
}

static int check_unknown(struct sock *sock, const plait_address *peer)
{
    const struct assoc *assoc = assoc_by_peer(sock, peer);
    if (!assoc)
        return port_sharer_has_peer(sock, peer) ? -EADDRNOTAVAIL : 0;
    return assoc->sock != sock ? -EADDRNOTAVAIL : assoc->up ? -EISCONN : -EALREADY;
}

/* Returns how many are left. */
static size_t drop_repeats(plait_address *peers, size_t count)
{
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        size_t j = 0;
        while (j < kept && !plait_address_equal(&peers[j], &peers[i]))
            j++;
        if (j == kept)
            peers[kept++] = peers[i];
    }
    return kept;
}

int connect_start(struct sock_call *call, plait_address *peers, size_t count,
                  const struct sctp_initmsg *init, struct assoc **made)
{
    struct sock *sock = call->sock;
    count = drop_repeats(peers, count);
    int error = bind_if_needed(call);
    for (size_t i = 0; i < count && !error; i++) {
        error = check_unknown(sock, &peers[i]);
        peers[i].udp_port = sock->options.future.path.udp_port;
    }
    plait_assoc handle = 0;
    if (!error)
        error = errno_of(
            plait_io_connect(sock->stack->io, sock->port->endpoint, peers, count, &handle));
    if (error)
        return error;
    *made = assoc_new(sock, handle, &peers[0]);
    if (!*made) {
        plait_abort(sock->port->endpoint, handle, NULL, 0);
        return -ENOMEM;
    }
    if (init)
        tune_handshake(*made, init);
    connect_name(*made);
    call->settle = true;
    return 0;
}

int connect_wait(struct sock_call *call, const struct assoc *assoc, uint32_t stage)
{
    call->reply.resume.assoc_id = assoc->id;
    call_wait(call, WAKE_STATE, stage, call->sock->options.send_timeout_us);
    return -EINPROGRESS;
}

/* The association may be gone by the time that the caller comes back, so the waiter is told. */
void connect_ended(struct assoc *assoc, int verdict)
{
    struct waiter *waiter;
    TAILQ_FOREACH (waiter, &assoc->sock->waiters, link) {
        if (waiter->assoc_id == assoc->id && !waiter->has_verdict) {
            waiter->has_verdict = true;
            waiter->verdict = verdict;
        }
    }
}

int connect_verdict(const struct sock_call *call)
{
    sctp_assoc_t id = call->request->header.resume.assoc_id;
    if (call->waiter->has_verdict && call->waiter->assoc_id == id)
        return call->waiter->verdict;
    const struct assoc *assoc = assoc_by_exact_id(call->sock, id);
    if (assoc)
        return assoc->up ? 0 : -EINPROGRESS;
    if (call->sock->shut & SHUT_RECEIVING)
        return 0;
    return call->sock->error ? -call->sock->error : -ECONNREFUSED;
}

static int go_on(struct sock_call *call, sctp_assoc_t *id)
{
    *id = call->request->header.resume.assoc_id;
    int verdict = connect_verdict(call);
    if (verdict != -EINPROGRESS)
        return verdict;
    return connect_wait(call, assoc_by_exact_id(call->sock, *id), STAGE_HANDSHAKE);
}

/* Returns how many there are. */
static int read_peers(const struct sock *sock, struct bytes bytes, plait_address *peers)
{
    int count = 0;
    for (; bytes.size; count++) {
        if (count == MAX_ADDRESSES)
            return -ENOMEM;
        size_t size = address_read_peer(sock, bytes, &peers[count]);
        if (size == 0 || peers[count].port != peers[0].port)
            return -EINVAL;
        bytes = (struct bytes){bytes.data + size, bytes.size - size};
    }
    return count ? count : -EINVAL;
}

int connect_to(struct sock_call *call, struct bytes addresses, sctp_assoc_t *id)
{
    struct sock *sock = call->sock;
    if (call->request->header.resume.stage != STAGE_START)
        return go_on(call, id);
    if (addresses.size < sizeof(sa_family_t))
        return -EINVAL;
    if (sock->accepted || (sock->style == ONE_TO_ONE && sock->state != SOCK_IDLE))
        return -EISCONN;
    plait_address peers[MAX_ADDRESSES];
    int count = read_peers(sock, addresses, peers);
    if (count < 0)
        return count;
    if (peers[0].port == 0) { /* never sent (RFC 9260 section 3.1), and nothing listens there */
        sock->error = sock->style == ONE_TO_ONE ? ECONNREFUSED : 0;
        return -ECONNREFUSED;
    }
    plait_address last = peers[count - 1];
    struct assoc *assoc;
    int error = connect_start(call, peers, (size_t)count, NULL, &assoc);
    if (error)
        return error;
    sock->peer = last;
    sock->error = 0;
    *id = assoc->id;
    assoc->id_known = call->request->header.call != CALL_CONNECT &&
                      call->request->header.args[1] != SCTP_SOCKOPT_CONNECTX_OLD;
    return call_blocks(call, 0) ? connect_wait(call, assoc, STAGE_HANDSHAKE) : -EINPROGRESS;
}

int call_connect(struct sock_call *call)
{
    struct bytes name = call->request->name;
    sa_family_t family;
    if (name.size < sizeof family)
        return -EINVAL;
    memcpy(&family, name.data, sizeof family);
    if (family == AF_UNSPEC)
        return -EOPNOTSUPP;
    plait_address peer;
    sctp_assoc_t id;
    name.size = address_read(name, &peer);
    return connect_to(call, name, &id);
}

/* RFC 6458 section 4.1.7. Like any Internet socket of Linux's, one that is not connected fails and
 * is marked all the same. */
int call_shutdown(struct sock_call *call)
{
    struct sock *sock = call->sock;
    int how = call->request->header.args[0];
    if (how != SHUT_RD && how != SHUT_WR && how != SHUT_RDWR)
        return -EINVAL;
    if (sock->state == SOCK_LISTENING)
        return how == SHUT_WR ? 0 : -EOPNOTSUPP;
    int result = sock->state == SOCK_IDLE ? -ENOTCONN : 0;
    sock->shut |= (how != SHUT_WR ? SHUT_RECEIVING : 0U) | (how != SHUT_RD ? SHUT_SENDING : 0U);
    if (sock->style == ONE_TO_ONE && how != SHUT_RD && sock->assoc_count) {
        sock->state = SOCK_CLOSING;
        assoc_shut_down(TAILQ_FIRST(&sock->assocs));
        call->settle = true;
    }
    sock_touch(sock, WAKE_STATE);
    return result;
}
