#include "sender.h"

#include "console.h"
#include "describe.h"

static void choose_policy(const options *o, plait_send_options *message)
{
    static const option_id option_for[] = {
        [PLAIT_POLICY_LIFETIME] = OPT_LIFETIME,
        [PLAIT_POLICY_RETRANSMITS] = OPT_RETRANSMITS,
        [PLAIT_POLICY_PRIORITY] = OPT_PRIORITY,
    };
    for (plait_policy policy = PLAIT_POLICY_LIFETIME; policy <= PLAIT_POLICY_PRIORITY; policy++) {
        if (o->given[option_for[policy]]) {
            message->policy = policy;
            message->limit = (uint32_t)o->number[option_for[policy]];
        }
    }
}

void sender_init(sender *x, const options *o, plait_endpoint *endpoint, plait_assoc assoc)
{
    *x = (sender){
        .endpoint = endpoint,
        .assoc = assoc,
        .message.struct_size = sizeof x->message,
        .message.flags = o->given[OPT_UNORDERED] ? PLAIT_SEND_UNORDERED : 0,
        .message.ppid = (uint32_t)o->number[OPT_PPID],
        .max_piece = max_piece_for(o),
        .first_stream = (uint16_t)o->number[OPT_STREAM],
        .spread = (uint16_t)option_or(o, OPT_SPREAD, 1),
    };
    choose_policy(o, &x->message);
}

bool sender_check(const sender *x, const plait_event *up)
{
    int last = x->first_stream + x->spread - 1;
    if (last >= up->as.up.streams_out)
        return complain("stream %d is out of range: the peer accepts streams 0 to %d", last,
                        up->as.up.streams_out - 1);
    if (x->message.policy != PLAIT_POLICY_RELIABLE &&
        !(up->as.up.extensions & PLAIT_EXT_PARTIAL_RELIABILITY))
        return complain("the peer lacks partial reliability (RFC 3758); leave out --lifetime, "
                        "--retransmits and --priority");
    return true;
}

static bool send_piece(sender *x, const uint8_t *data, size_t size, bool last)
{
    if (x->offset == 0)
        x->message.stream = (uint16_t)(x->first_stream + x->turn);
    x->message.flags &= (uint16_t)~PLAIT_SEND_MORE;
    x->message.flags |= last ? 0 : PLAIT_SEND_MORE;
    plait_error error = x->abandoned ? PLAIT_ERR_ABANDONED
                                     : plait_send(x->endpoint, x->assoc, &x->message, data, size);
    if (error == PLAIT_ERR_AGAIN) {
        x->blocked = true;
        return false;
    }
    if (error && error != PLAIT_ERR_ABANDONED) {
        x->error = error;
        return false;
    }
    x->abandoned = error && !last;
    x->bytes += size;
    x->offset = last ? 0 : x->offset + size;
    if (last && ++x->turn >= x->spread)
        x->turn = 0;
    return true;
}

size_t sender_write(sender *x, const uint8_t *data, size_t size, bool ends)
{
    size_t done = 0;
    while (done < size) {
        size_t piece = (size_t)smaller(size - done, x->max_piece);
        if (!send_piece(x, data + done, piece, ends && done + piece == size))
            break;
        done += piece;
    }
    return done;
}

bool sender_end_message(sender *x)
{
    return x->offset == 0 || send_piece(x, (const uint8_t *)"", 0, true);
}

plait_error sender_shut_down(sender *x)
{
    sender_end_message(x);
    plait_error error = plait_shutdown(x->endpoint, x->assoc);
    x->shut |= error == PLAIT_OK;
    return error;
}

plait_error sender_use_stream(sender *x, uint16_t stream)
{
    if (stream >= status_of(x->endpoint, x->assoc).streams_out)
        return PLAIT_ERR_STREAM;
    x->first_stream = stream;
    x->spread = 1;
    x->turn = 0;
    return PLAIT_OK;
}
