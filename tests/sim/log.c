/* Each host's log of events. */
#include "internal.h"

#include <inttypes.h>

static bool has_message(const plait_event *event)
{
    return event->type == PLAIT_EVENT_MESSAGE || event->type == PLAIT_EVENT_SEND_FAILED;
}

static bool has_cause(const plait_event *event)
{
    return event->type == PLAIT_EVENT_CLOSED || event->type == PLAIT_EVENT_PEER_ERROR;
}

static size_t lent_size(const plait_event *event)
{
    if (has_message(event))
        return event->as.message.size;
    if (has_cause(event))
        return event->as.cause.size;
    return event->type == PLAIT_EVENT_STREAM_RESET ? event->as.reset.count * sizeof(uint16_t) : 0;
}

static void keep_lent(plait_event *event, void *room, size_t size)
{
    if (has_message(event))
        event->as.message.data = memcpy(room, event->as.message.data, size);
    else if (has_cause(event))
        event->as.cause.data = memcpy(room, event->as.cause.data, size);
    else
        event->as.reset.streams = memcpy(room, event->as.reset.streams, size);
}

static void print_event(const sim_host *host, const plait_event *event)
{
    (void)fprintf(stderr, "%12.6f port %u: event %d, %s", (double)host->net->now / 1e6, host->port,
                  (int)event->type, plait_strerror(event->error));
    if (has_message(event))
        (void)fprintf(stderr, ", stream %u, %zu bytes at %" PRIu64, event->as.message.stream,
                      event->as.message.size, event->as.message.offset);
    if (event->type == PLAIT_EVENT_PATH) {
        (void)fprintf(stderr, ", change %d, MTU %" PRIu32 ", ", (int)event->as.path.change,
                      event->as.path.mtu);
        address_print(stderr, &event->as.path.address);
    }
    (void)fputc('\n', stderr);
}

void log_add(sim_host *host, const plait_event *event)
{
    size_t size = lent_size(event);
    sim_event *entry = sim_zalloc(sizeof *entry + size);
    entry->event = *event;
    entry->time = host->net->now;
    if (size)
        keep_lent(&entry->event, entry + 1, size);
    host->log = sim_grow(host->log, host->log_size, sizeof(sim_event *));
    host->log[host->log_size++] = entry;
    if (host->net->trace)
        print_event(host, event);
}

const plait_event *sim_take_event(sim_host *host, plait_event_type type)
{
    for (size_t i = 0; i < host->log_size; i++) {
        sim_event *entry = host->log[i];
        if (!entry->taken && entry->event.type == type) {
            entry->taken = true;
            return &entry->event;
        }
    }
    return NULL;
}

size_t sim_count_events(const sim_host *host, plait_event_type type)
{
    size_t count = 0;
    for (size_t i = 0; i < host->log_size; i++)
        count += host->log[i]->event.type == type;
    return count;
}

plait_time sim_event_time(const plait_event *logged)
{
    return ((const sim_event *)logged)->time;
}

void sim_clear_log(sim_host *host)
{
    pile_free(&(pile){(void **)host->log, host->log_size});
    host->log = NULL;
    host->log_size = 0;
}
