/* The association beneath the channels: set up as RFC 8261 and RFC 8831 ask, and driven. */
#include "internal.h"

#include <stdlib.h>

enum {
    DEFAULT_PORT = 5000,
    DEFAULT_MTU = 1200, /* RFC 8261 section 5: safe without control of Don't Fragment */
    MIN_MTU = 512,
    MAX_MTU = 16384, /* what a DTLS record holds */
    DEFAULT_MESSAGE_SIZE = 256 << 10,
    DEFAULT_PEER_MESSAGE_SIZE = 64 << 10,
    DEFAULT_REASSEMBLY = 64 << 20,
    RECEIVE_BUFFER = 1 << 20, /* a message of the default size then comes whole, without a copy */
    RTO_MIN_MS = 400,         /* twice the longest that browsers delay a SACK */
    RETRY_DELAY_US = 10000
};

static void *allocate(const plait_config *core, size_t size)
{
    return core->allocate ? core->allocate(core->context, size) : malloc(size);
}

void *pl_dc_allocate(plait_dc *dc, size_t size)
{
    return allocate(&dc->core, size);
}

void pl_dc_release(plait_dc *dc, void *memory, size_t size)
{
    if (dc->core.release)
        dc->core.release(dc->core.context, memory, size);
    else
        free(memory);
}

void pl_dc_retry_later(plait_dc *dc)
{
    if (dc->retry_at == PLAIT_NEVER)
        dc->retry_at = dc->now + RETRY_DELAY_US;
}

static uint32_t or_default(uint32_t value, uint32_t fallback)
{
    return value ? value : fallback;
}

static bool complete_config(plait_dc_config *config)
{
    config->port = (uint16_t)or_default(config->port, DEFAULT_PORT);
    config->peer_port = (uint16_t)or_default(config->peer_port, DEFAULT_PORT);
    config->mtu = or_default(config->mtu, DEFAULT_MTU);
    config->max_message_size = or_default(config->max_message_size, DEFAULT_MESSAGE_SIZE);
    config->peer_max_message_size =
        or_default(config->peer_max_message_size, DEFAULT_PEER_MESSAGE_SIZE);
    config->max_reassembly = or_default(config->max_reassembly, DEFAULT_REASSEMBLY);
    return (config->role == PLAIT_DC_CLIENT || config->role == PLAIT_DC_SERVER) &&
           config->mtu >= MIN_MTU && config->mtu <= MAX_MTU &&
           (!config->core || !config->core->allocate == !config->core->release);
}

static plait_error configure_path(plait_dc *dc, uint16_t max_retransmits)
{
    plait_path_settings path = {0};
    plait_error error = plait_get_path_settings(dc->endpoint, PLAIT_ENDPOINT, NULL, &path);
    if (error)
        return error;
    path.mtu = dc->config.mtu;
    path.max_retransmits = path.suspect_threshold = max_retransmits; /* RFC 8261 section 6.1 */
    return plait_set_path_settings(dc->endpoint, PLAIT_ENDPOINT, NULL, &path);
}

/* RFC 8831 sections 6.1, 6.2 and 6.4 */
static plait_error configure(plait_dc *dc)
{
    plait_settings settings = {0};
    plait_error error = plait_get_settings(dc->endpoint, PLAIT_ENDPOINT, &settings);
    if (error)
        return error;
    settings.extensions =
        PLAIT_EXT_PARTIAL_RELIABILITY | PLAIT_EXT_RECONFIG | PLAIT_EXT_INTERLEAVING;
    if (dc->config.over_dtls)
        settings.extensions |= PLAIT_EXT_ZERO_CHECKSUM;
    settings.allow = PLAIT_ALLOW_STREAM_RESET | PLAIT_ALLOW_ADD_STREAMS;
    settings.streams_out = settings.max_streams_in = UINT16_MAX;
    settings.scheduler = PLAIT_SCHEDULER_WEIGHTED_FAIR;
    settings.return_failed = false;
    settings.receive_buffer = RECEIVE_BUFFER;
    settings.rto_min_ms = RTO_MIN_MS;
    error = plait_set_settings(dc->endpoint, PLAIT_ENDPOINT, &settings);
    return error ? error : configure_path(dc, settings.max_retransmits);
}

/* RFC 8841 section 9.3: both sides connect. */
static plait_error start(plait_dc *dc)
{
    plait_address peer = {.family = PLAIT_FAMILY_NONE, .port = dc->config.peer_port};
    plait_error error = plait_endpoint_new(&dc->core, &dc->endpoint);
    if (!error)
        error = configure(dc);
    return error ? error : plait_connect(dc->endpoint, &peer, 1, &dc->assoc);
}

plait_error plait_dc_new(const plait_dc_config *config, plait_dc **dc)
{
    if (!config || !dc)
        return PLAIT_ERR_ARGUMENT;
    plait_dc_config complete = *config;
    if (!complete_config(&complete))
        return PLAIT_ERR_ARGUMENT;
    plait_config core = config->core ? *config->core : (plait_config){0};
    core.port = complete.port;
    core.hide_addresses = true;
    complete.core = NULL;

    plait_dc *made = allocate(&core, sizeof *made + complete.mtu);
    if (!made)
        return PLAIT_ERR_MEMORY;
    *made = (plait_dc){.config = complete,
                       .core = core,
                       .streams = UINT16_MAX,
                       .retry_at = PLAIT_NEVER,
                       .next_id = UINT16_MAX};
    plait_error error = start(made);
    if (error)
        plait_dc_free(made);
    else
        *dc = made;
    return error;
}

void plait_dc_free(plait_dc *dc)
{
    if (!dc)
        return;
    pl_dc_each_slot(dc, pl_dc_free_slot);
    pl_dc_drop_assembly(dc, &dc->lent);
    plait_endpoint_free(dc->endpoint);
    pl_dc_release(dc, dc, sizeof *dc + dc->config.mtu);
}

plait_endpoint *plait_dc_core(plait_dc *dc, plait_assoc *assoc)
{
    if (assoc)
        *assoc = dc->assoc;
    return dc->endpoint;
}

plait_error plait_dc_input(plait_dc *dc, plait_time now, const void *packet, size_t size)
{
    if (!dc)
        return PLAIT_ERR_ARGUMENT;
    dc->now = now;
    return plait_input(dc->endpoint, now, &(plait_packet){.data = packet, .size = size});
}

const uint8_t *plait_dc_output(plait_dc *dc, plait_time now, size_t *size)
{
    dc->now = now;
    if (dc->run_offset == dc->run_size) {
        const plait_run *run = plait_output(dc->endpoint, now, dc->run, dc->config.mtu);
        if (!run)
            return NULL;
        dc->run_offset = 0;
        dc->run_size = run->size;
        dc->segment_size = run->count > 1 ? run->segment_size : run->size;
    }
    const uint8_t *packet = dc->run + dc->run_offset;
    size_t left = dc->run_size - dc->run_offset;
    *size = left < dc->segment_size ? left : dc->segment_size;
    dc->run_offset += *size;
    return packet;
}

void plait_dc_advance(plait_dc *dc, plait_time now)
{
    dc->now = now;
    plait_advance(dc->endpoint, now);
    if (now >= dc->retry_at) {
        dc->retry_at = PLAIT_NEVER;
        pl_dc_settle_all(dc);
    }
}

plait_time plait_dc_deadline(const plait_dc *dc)
{
    if (dc->first_noticed || dc->run_offset < dc->run_size)
        return 0;
    /* The core's waiting events are no work while the one before them is starved. */
    if (dc->current)
        return dc->retry_at == PLAIT_NEVER ? 0 : dc->retry_at;
    plait_time core = plait_deadline(dc->endpoint);
    return core < dc->retry_at ? core : dc->retry_at;
}

static plait_error check_usable(const plait_dc *dc)
{
    if (!dc)
        return PLAIT_ERR_ARGUMENT;
    return dc->down ? PLAIT_ERR_CLOSED : PLAIT_OK;
}

plait_error plait_dc_shutdown(plait_dc *dc)
{
    plait_error error = check_usable(dc);
    return error ? error : plait_shutdown(dc->endpoint, dc->assoc);
}

static plait_error set_paused(plait_dc *dc, bool paused)
{
    plait_error error = check_usable(dc);
    if (!error)
        error = (paused ? plait_pause : plait_resume)(dc->endpoint, dc->assoc);
    if (!error)
        dc->paused = paused;
    return error;
}

plait_error plait_dc_pause(plait_dc *dc)
{
    return set_paused(dc, true);
}

plait_error plait_dc_resume(plait_dc *dc)
{
    return set_paused(dc, false);
}
