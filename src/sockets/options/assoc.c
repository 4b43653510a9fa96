/* Options on the handshake, timers and acknowledgements of an association. */
#include "option.h"

static int get_rto(struct use *use)
{
    struct sctp_rtoinfo *rto = use->value;
    rto->srto_initial = use->target->rto_initial_ms;
    rto->srto_max = use->target->rto_max_ms;
    rto->srto_min = use->target->rto_min_ms;
    return 0;
}

static int set_rto(struct use *use)
{
    const struct sctp_rtoinfo *rto = use->value;
    struct assoc_options wanted = *use->target;
    SET_IF_GIVEN(wanted.rto_initial_ms, rto->srto_initial);
    SET_IF_GIVEN(wanted.rto_max_ms, rto->srto_max);
    SET_IF_GIVEN(wanted.rto_min_ms, rto->srto_min);
    if (wanted.rto_min_ms > wanted.rto_max_ms)
        return -EINVAL;
    *use->target = wanted;
    return 0;
}

/* Returns the number of paths. */
static size_t sum_path_limits(const struct assoc *assoc, uint32_t *sum)
{
    plait_address peers[MAX_ADDRESSES];
    size_t count = MAX_ADDRESSES;
    *sum = 0;
    if (plait_get_peer_addresses(assoc->endpoint, assoc->handle, peers, &count))
        return 0;
    for (size_t i = 0; i < MIN(count, MAX_ADDRESSES); i++) {
        const struct path *path = path_find(assoc, &peers[i]);
        *sum += (path ? path->options : assoc->options.path).max_retransmits;
    }
    return count;
}

static int get_assoc_info(struct use *use)
{
    struct sctp_assocparams *info = use->value;
    *info = (struct sctp_assocparams){.sasoc_assoc_id = info->sasoc_assoc_id,
                                      .sasoc_asocmaxrxt = use->target->max_retransmits,
                                      .sasoc_cookie_life = use->target->cookie_life_ms};
    if (use->assoc) {
        uint32_t unused;
        plait_status status = assoc_status(use->assoc);
        info->sasoc_number_peer_destinations = (uint16_t)sum_path_limits(use->assoc, &unused);
        info->sasoc_peer_rwnd = status.peer_window;
        info->sasoc_local_rwnd = status.receive_window;
    }
    return 0;
}

/* The association must fail no later than its last path (RFC 6458 section 8.1.2). */
static int set_assoc_info(struct use *use)
{
    const struct sctp_assocparams *info = use->value;
    uint32_t sum;
    if (use->assoc && sum_path_limits(use->assoc, &sum) > 1 && info->sasoc_asocmaxrxt > sum)
        return -EINVAL;
    SET_IF_GIVEN(use->target->max_retransmits, info->sasoc_asocmaxrxt);
    SET_IF_GIVEN(use->target->cookie_life_ms, info->sasoc_cookie_life);
    return 0;
}

static int get_init(struct use *use)
{
    *(struct sctp_initmsg *)use->value = use->sock->options.init;
    return 0;
}

static int set_init(struct use *use)
{
    const struct sctp_initmsg *given = use->value;
    struct sctp_initmsg *init = &use->sock->options.init;
    SET_IF_GIVEN(init->sinit_num_ostreams, given->sinit_num_ostreams);
    SET_IF_GIVEN(init->sinit_max_instreams, given->sinit_max_instreams);
    SET_IF_GIVEN(init->sinit_max_attempts, given->sinit_max_attempts);
    SET_IF_GIVEN(init->sinit_max_init_timeo, given->sinit_max_init_timeo);
    return 0;
}

static int get_adaptation(struct use *use)
{
    *(uint32_t *)use->value = use->sock->options.adaptation;
    return 0;
}

static int set_adaptation(struct use *use)
{
    use->sock->options.adaptation = *(uint32_t *)use->value;
    return 0;
}

static int get_autoclose(struct use *use)
{
    *(uint32_t *)use->value = use->target->autoclose_s;
    return 0;
}

static int set_autoclose(struct use *use)
{
    use->target->autoclose_s = MIN(*(uint32_t *)use->value, use->sock->stack->sysctl.max_autoclose);
    return 0;
}

static int get_delayed_sack(struct use *use)
{
    struct sctp_sack_info *sack = use->value;
    bool delayed = use->path->flags & SPP_SACKDELAY_ENABLE;
    sack->sack_delay = delayed ? use->path->sack_delay_ms : 0;
    sack->sack_freq = delayed ? use->target->sack_frequency : 1;
    return 0;
}

static bool valid_delayed_sack(const void *value)
{
    return ((const struct sctp_sack_info *)value)->sack_delay <= MAX_SACK_DELAY_MS;
}

static void delay_sacks(struct path_options *path, uint32_t delay_ms, uint32_t frequency)
{
    SET_IF_GIVEN(path->sack_delay_ms, delay_ms);
    if (delay_ms || frequency)
        path->flags = (path->flags & ~(uint32_t)SPP_SACKDELAY) |
                      (frequency == 1 ? SPP_SACKDELAY_DISABLE : SPP_SACKDELAY_ENABLE);
}

/* In the older form, which has no frequency, a delay of 0 turns delaying off. */
static int set_delayed_sack(struct use *use)
{
    const struct sctp_sack_info *sack = use->value;
    uint32_t frequency = use->size == sizeof *sack ? sack->sack_freq : sack->sack_delay == 0;
    if (frequency > 1)
        use->target->sack_frequency = frequency;
    delay_sacks(use->path, sack->sack_delay, frequency);
    for (struct path *path = use->assoc ? use->assoc->paths : NULL; path; path = path->next)
        delay_sacks(&path->options, sack->sack_delay, frequency);
    return 0;
}

static int get_max_burst(struct use *use)
{
    *assoc_value(use) = use->target->max_burst;
    return 0;
}

static int set_max_burst(struct use *use)
{
    use->target->max_burst = *assoc_value(use);
    return 0;
}

const struct option assoc_options[] = {
    {SCTP_RTOINFO, sizeof(struct sctp_rtoinfo), SCOPE_FUTURE, get_rto, set_rto},
    {SCTP_ASSOCINFO, sizeof(struct sctp_assocparams), SCOPE_FUTURE, get_assoc_info, set_assoc_info},
    {SCTP_INITMSG, sizeof(struct sctp_initmsg), SCOPE_SOCKET, get_init, set_init},
    {SCTP_ADAPTATION_LAYER, sizeof(uint32_t), SCOPE_SOCKET, get_adaptation, set_adaptation},
    {SCTP_AUTOCLOSE, sizeof(uint32_t), SCOPE_SOCKET, get_autoclose, set_autoclose, GUARDS_GET,
     .allowed = not_one_to_one},
    {SCTP_DELAYED_SACK, sizeof(struct sctp_sack_info), SCOPE_ANY, get_delayed_sack,
     set_delayed_sack, .old_size = ASSOC_VALUE, .valid = valid_delayed_sack},
    {SCTP_MAX_BURST, ASSOC_VALUE, SCOPE_ANY, get_max_burst, set_max_burst, INT_TOO | KEEPS_LENGTH},
    {0},
};
