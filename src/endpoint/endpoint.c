/* An endpoint's life, its output and its clock. */
#include "assoc/assoc.h"

enum {
    FIRST_EPHEMERAL_PORT = 49152,
    DEFAULT_MAX_ASSOCIATIONS = 1 << 20,
    DEFAULT_MAX_REPLIES = 1024,
    DEFAULT_BUDGET = 256 << 20
};

static void fill_defaults(plait_endpoint *ep)
{
    plait_config *config = &ep->config;
    if (!config->port)
        config->port = (uint16_t)(FIRST_EPHEMERAL_PORT | pl_random_u32(&ep->random));
    if (!config->max_associations)
        config->max_associations = DEFAULT_MAX_ASSOCIATIONS;
    if (!config->max_queued_replies)
        config->max_queued_replies = DEFAULT_MAX_REPLIES;
    if (!config->memory_budget)
        config->memory_budget = DEFAULT_BUDGET;
    pl_settings_default(&ep->settings, &ep->path_settings);
}

static void draw_hash_key(plait_endpoint *ep)
{
    /* Read in network order, so that a seeded run is the same on every machine. */
    uint8_t bytes[sizeof ep->hash_key];
    pl_random_bytes(&ep->random, bytes, sizeof bytes);
    for (size_t i = 0; i < COUNT_OF(ep->hash_key.words); i++)
        ep->hash_key.words[i] = load64(bytes + 8 * i);
}

plait_error plait_endpoint_new(const plait_config *config, plait_endpoint **endpoint)
{
    static const plait_config none;
    config = config ? config : &none;
    if (!endpoint || !SIZED_OK(config) || !config->allocate != !config->release)
        return PLAIT_ERR_ARGUMENT;
    struct memory memory;
    pl_memory_init(&memory, config);
    plait_endpoint *ep = pl_alloc_zeroed(&memory, sizeof *ep);
    if (!ep)
        return PLAIT_ERR_MEMORY;
    if (!pl_random_init(&ep->random, config)) {
        pl_free(&memory, ep, sizeof *ep);
        return PLAIT_ERR_SYSTEM;
    }
    ep->memory = memory;
    ep->config = *config;
    ep->trim_at = PLAIT_NEVER;
    pl_pool_init(&ep->assocs, sizeof(struct assoc));
    list_init(&ep->ready);
    list_init(&ep->events.inboxes);
    draw_hash_key(ep);
    fill_defaults(ep);
    *endpoint = ep;
    return PLAIT_OK;
}

void plait_endpoint_free(plait_endpoint *ep)
{
    if (!ep)
        return;
    pl_event_release_lent(ep);
    for (uint32_t i = 0; i < ep->registry.slot_count; i++) {
        if (ep->registry.slots[i].assoc)
            pl_assoc_free(ep->registry.slots[i].assoc);
    }
    pl_registry_clear(ep);
    pl_peers_clear(ep);
    pl_replies_clear(ep);
    pl_settings_release(ep, ep->shared);
    pl_heap_clear(&ep->memory, &ep->near_timers);
    pl_heap_clear(&ep->memory, &ep->far_timers);
    pl_keyring_clear(&ep->memory, &ep->keys);
    pl_cookie_jar_clear(&ep->cookies);
    pl_hmac_clear(&ep->auth_hmac);
    pl_free(&ep->memory, ep->addresses, ep->address_capacity * sizeof *ep->addresses);
    pl_memory_flush(&ep->memory);
    struct memory memory = ep->memory;
    assert(memory.used == sizeof *ep);
    pl_secret_wipe(ep, sizeof *ep);
    pl_free(&memory, ep, sizeof *ep);
}

uint16_t plait_endpoint_port(const plait_endpoint *ep)
{
    return ep ? ep->config.port : 0;
}

void plait_listen(plait_endpoint *ep, bool accept)
{
    if (ep)
        ep->listening = accept;
}

bool plait_is_listening(const plait_endpoint *ep)
{
    return ep && ep->listening;
}

void plait_set_router(plait_endpoint *ep, plait_route_fn route, void *context)
{
    if (!ep)
        return;
    ep->route = route;
    ep->route_context = context;
}

uint32_t pl_budget_take(plait_endpoint *ep, uint32_t wanted)
{
    uint32_t granted = (uint32_t)MIN(wanted, budget_left(ep));
    ep->status.budget_used += granted;
    return granted;
}

void pl_budget_return(plait_endpoint *ep, uint32_t bytes)
{
    ep->status.budget_used -= bytes;
}

static void plan_trim(plait_endpoint *ep)
{
    if (ep->trim_at == PLAIT_NEVER && ep->memory.spare_bytes)
        ep->trim_at = ep->now + IDLE_TIME / 2;
}

/* Associations take turns, a run each. */
static bool output_next_assoc(plait_endpoint *ep, uint8_t *buffer, size_t capacity)
{
    struct assoc *assoc = CONTAINER_OF(ep->ready.next, struct assoc, ready_link);
    bool wrote = pl_assoc_output(assoc, buffer, capacity);
    if (assoc_closed(assoc))
        pl_assoc_settle(assoc);
    list_leave(&assoc->ready_link);
    if (wrote && !assoc_closed(assoc))
        assoc_wake(assoc);
    return wrote;
}

const plait_run *plait_output(plait_endpoint *ep, plait_time now, void *buffer, size_t capacity)
{
    if (!ep || !buffer || capacity < SMALL_REPLY_SIZE)
        return NULL;
    endpoint_set_time(ep, now);
    capacity = MIN(capacity, PLAIT_MAX_RUN_SIZE);
    for (;;) {
        if (ep->replies.first) {
            if (pl_reply_take(ep, buffer, capacity))
                return &ep->run;
        } else if (list_empty(&ep->ready)) {
            plan_trim(ep);
            return NULL;
        } else if (output_next_assoc(ep, buffer, capacity)) {
            return &ep->run;
        }
    }
}

void plait_advance(plait_endpoint *ep, plait_time now)
{
    if (!ep)
        return;
    endpoint_set_time(ep, now);
    ep->events.unseen = false;
    pl_timers_run(ep);
    if (ep->trim_at <= ep->now) {
        ep->trim_at = PLAIT_NEVER;
        pl_memory_trim(&ep->memory);
    }
    plan_trim(ep);
}

plait_time plait_deadline(const plait_endpoint *ep)
{
    if (!ep)
        return PLAIT_NEVER;
    if (ep->replies.first || !list_empty(&ep->ready) || ep->events.unseen)
        return 0;
    return MIN(pl_timers_deadline(ep), ep->trim_at);
}
