/* Tells the caller how things stand. Changes nothing. */
#include "assoc/assoc.h"

static uint32_t missing_chunks(const struct receiver *receiver)
{
    tsn_t missing = receiver_highest(receiver) - receiver->cumulative;
    for (uint32_t i = 0; i < receiver->gaps.count; i++)
        missing -= receiver->gaps.items[i].last - receiver->gaps.items[i].first + 1;
    return (uint32_t)missing;
}

plait_error plait_get_status(const plait_endpoint *ep, plait_assoc handle, plait_status *out)
{
    struct assoc *assoc;
    plait_error error = SIZED_OK(out) ? pl_assoc_any(ep, handle, &assoc) : PLAIT_ERR_ARGUMENT;
    if (error)
        return error;
    const struct sender *sender = &assoc->sender;
    const struct receiver *receiver = &assoc->receiver;
    plait_status status = {
        .state = (plait_state)assoc->state,
        .extensions = assoc->extensions,
        .streams_out = sender->stream_count,
        .streams_in = receiver->stream_count,
        .local_tag = assoc->local_tag,
        .peer_tag = assoc->peer_tag,
        .next_tsn = (uint32_t)sender->next,
        .cumulative_tsn = (uint32_t)receiver->cumulative,
        .peer_window = sender_window(sender),
        .receive_window = pl_window(receiver),
        .send_buffer = sender->buffer,
        .receive_buffer = receiver->buffer,
        .fragment_size = sender->max_payload,
        .unacked_chunks = (uint32_t)(sender->next - sender->acked - 1),
        .missing_chunks = missing_chunks(receiver),
        .buffered = sender->buffered,
        .unsent = sender->unsent,
        .unread = receiver->unread,
        .hmac = assoc->auth.hmac,
    };
    if (assoc->primary)
        status.primary = assoc->primary->address;
    PATHS_EACH (path, assoc)
        status.in_flight += path->in_flight;
    memcpy(status.local_auth_chunks, assoc->auth.local_chunks, TYPE_SET_SIZE);
    memcpy(status.peer_auth_chunks, assoc->auth.peer_chunks, TYPE_SET_SIZE);
    SIZED_STORE(out, status);
    return PLAIT_OK;
}

static void copy_abandoned(const struct abandon_counts *counts, uint64_t unsent[4],
                           uint64_t sent[4])
{
    if (!counts)
        return;
    memcpy(unsent, counts->unsent, sizeof counts->unsent);
    memcpy(sent, counts->sent, sizeof counts->sent);
}

static plait_counters public_counters(const struct counters *own)
{
    plait_counters counters = {
        .packets_sent = own->packets_sent,
        .packets_received = own->packets_received,
        .messages_sent = own->messages_sent,
        .messages_received = own->messages_received,
        .bytes_sent = own->bytes_sent,
        .bytes_received = own->bytes_received,
        .messages_acked = own->messages_acked,
        .bytes_acked = own->bytes_acked,
        .data_chunks_sent = own->data_chunks_sent,
        .data_chunks_received = own->data_chunks_received,
        .unordered_chunks_sent = own->unordered_chunks_sent,
        .unordered_chunks_received = own->unordered_chunks_received,
        .control_chunks_sent = own->control_chunks_sent,
        .control_chunks_received = own->control_chunks_received,
        .sacks_sent = own->sacks_sent,
        .sacks_received = own->sacks_received,
        .gap_sacks_received = own->gap_sacks_received,
        .retransmitted_chunks = own->retransmitted_chunks,
        .fast_recoveries = own->fast_recoveries,
        .timeouts = own->timeouts,
        .tail_probes = own->tail_probes,
        .ecn_reductions = own->ecn_reductions,
        .duplicate_chunks = own->duplicate_chunks,
        .out_of_order_chunks = own->out_of_order_chunks,
        .dropped_chunks = own->dropped_chunks,
        .dropped_events = own->dropped_events,
        .auth_failures = own->auth_failures,
    };
    copy_abandoned(own->abandoned, counters.abandoned_unsent, counters.abandoned_sent);
    return counters;
}

plait_error plait_get_counters(const plait_endpoint *ep, plait_assoc handle, plait_counters *out)
{
    struct assoc *assoc;
    plait_error error = SIZED_OK(out) ? pl_assoc_any(ep, handle, &assoc) : PLAIT_ERR_ARGUMENT;
    if (!error)
        SIZED_STORE(out, public_counters(&assoc->counters));
    return error;
}

plait_error plait_get_path_status(const plait_endpoint *ep, plait_assoc handle,
                                  const plait_address *peer, plait_path_status *out)
{
    struct assoc *assoc;
    plait_error error = SIZED_OK(out) ? pl_assoc_live(ep, handle, &assoc) : PLAIT_ERR_ARGUMENT;
    if (error)
        return error;
    const struct path *path = peer ? pl_path_find(assoc, peer) : assoc->primary;
    if (!path)
        return PLAIT_ERR_ADDRESS;
    plait_path_status status = {
        .state = (plait_path_state)path->state,
        .address = path->address,
        .source = path->source,
        .primary = path == assoc->primary,
        .mtu = path->mtu.current,
        .cwnd = path->congestion.cwnd,
        .ssthresh = path->congestion.ssthresh,
        .in_flight = path->in_flight,
        .errors = path->errors,
        .srtt = path->srtt,
        .rttvar = path->rttvar,
        .min_rtt = path->measured ? path->min_rtt : 0,
        .rto = path->rto,
        .packets_sent = path->packets_sent,
        .packets_received = path->packets_received,
        .bytes_sent = path->bytes_sent,
        .bytes_received = path->bytes_received,
        .lost_chunks = path->lost_chunks,
        .timeouts = path->timeouts,
    };
    SIZED_STORE(out, status);
    return PLAIT_OK;
}

static plait_stream_status stream_status(const struct out_stream *stream)
{
    plait_stream_status status = {
        .value = stream->value,
        .resetting = stream->reset != RESET_NONE || stream->queued_resets,
        .flow_limit = stream->flow_limit,
        .buffered = stream->buffered,
    };
    copy_abandoned(stream->abandoned, status.abandoned_unsent, status.abandoned_sent);
    return status;
}

plait_error plait_get_stream_status(const plait_endpoint *ep, plait_assoc handle, uint16_t id,
                                    plait_stream_status *out)
{
    struct assoc *assoc;
    plait_error error = SIZED_OK(out) ? pl_assoc_any(ep, handle, &assoc) : PLAIT_ERR_ARGUMENT;
    if (error)
        return error;
    if (id >= assoc->sender.stream_count)
        return PLAIT_ERR_STREAM;
    const struct out_stream *stream = pl_out_stream_find(assoc, id);
    plait_stream_status unused = {.resetting = assoc_resets_all(assoc)};
    SIZED_STORE(out, stream ? stream_status(stream) : unused);
    return PLAIT_OK;
}

plait_error plait_get_endpoint_status(const plait_endpoint *ep, plait_endpoint_status *out)
{
    if (!ep || !SIZED_OK(out))
        return PLAIT_ERR_ARGUMENT;
    SIZED_STORE(out, ep->status);
    out->memory = ep->memory.used;
    return PLAIT_OK;
}

struct address_list {
    plait_address *items;
    size_t capacity, count;
};

static void list_address(struct address_list *list, plait_address address, uint16_t port)
{
    address.port = port;
    if (list->count < list->capacity)
        list->items[list->count] = address;
    list->count++;
}

plait_error plait_get_local_addresses(const plait_endpoint *ep, plait_assoc handle,
                                      plait_address *addresses, size_t *count)
{
    struct assoc *assoc = NULL;
    if (!ep || !count || (*count && !addresses))
        return PLAIT_ERR_ARGUMENT;
    plait_error error = handle == PLAIT_ENDPOINT ? PLAIT_OK : pl_assoc_live(ep, handle, &assoc);
    if (error)
        return error;
    struct address_list list = {addresses, *count, 0};
    if (assoc && assoc->locals.count) {
        for (uint32_t i = 0; i < assoc->locals.count; i++) {
            if (assoc->locals.items[i].known)
                list_address(&list, assoc->locals.items[i].address, ep->config.port);
        }
    } else {
        for (uint32_t i = 0; i < ep->address_count; i++)
            list_address(&list, ep->addresses[i], ep->config.port);
    }
    *count = list.count;
    return PLAIT_OK;
}

plait_error plait_get_peer_addresses(const plait_endpoint *ep, plait_assoc handle,
                                     plait_address *addresses, size_t *count)
{
    struct assoc *assoc;
    if (!count || (*count && !addresses))
        return PLAIT_ERR_ARGUMENT;
    plait_error error = pl_assoc_live(ep, handle, &assoc);
    if (error)
        return error;
    struct address_list list = {addresses, *count, 0};
    PATHS_EACH (path, assoc)
        list_address(&list, path->address, assoc->peer_port);
    *count = list.count;
    return PLAIT_OK;
}
