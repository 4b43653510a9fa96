/* Endpoint-pair keys (RFC 4895 section 6.1) and their events (RFC 6458 section 6.1.8). */
#include "signer.h"

static void set_key(sim_host *host, uint16_t id, const char *key)
{
    assert_ok(plait_set_key(host->endpoint, host->assoc, id, key, strlen(key)));
}

static void activate(sim_host *host, uint16_t id)
{
    assert_ok(plait_activate_key(host->endpoint, host->assoc, id));
}

static void expect_key_event(sim_host *host, plait_key_change change, uint16_t id)
{
    const plait_event *event = expect_event(host, PLAIT_EVENT_KEY);
    assert_int_equal(event->as.key.change, change);
    assert_int_equal(event->as.key.id, id);
}

/* DATA is signed both ways. */
static signer *keyed_new(scenario *t)
{
    signer *s = signer_new(t, A1, B1);
    s->chunks = OFFER(DATA, ASCONF, ASCONF_ACK);
    SET(t->a, auth_chunks[0], 1 << DATA);
    return s;
}

static bool accepted(scenario *t, signer *s, uint16_t id, const char *key)
{
    s->key_id = id;
    s->key = key;
    bool arrived = signed_data_arrives(t);
    assert_int_equal(peer_drain(t->peer, SACK), arrived);
    return arrived;
}

static void assert_sends_with(scenario *t, signer *s, uint16_t id, const char *key)
{
    s->key = key;
    send_message(t->a, 0, 10);
    tlv data = peer_expect(t->peer, DATA);
    assert_int_equal(get16(assert_signed(t, data).value), id);
    peer_ack(t->peer, data_of(data).tsn);
}

SCENARIO(without_keys_only_identifier_zero_is_accepted)
{
    signer *s = keyed_new(t);
    signer_connect(t);
    assert_false(accepted(t, s, 1, ""));
    assert_true(accepted(t, s, 0, ""));
    assert_sends_with(t, s, 0, "");
}

SCENARIO(the_identifier_picks_the_key)
{
    signer *s = keyed_new(t);
    set_key(t->a, 1, "one");
    set_key(t->a, 65535, "last");
    signer_connect(t);
    assert_true(accepted(t, s, 1, "one"));
    assert_true(accepted(t, s, 65535, "last"));
    assert_false(accepted(t, s, 1, "last"));
    assert_false(accepted(t, s, 2, "one"));
}

SCENARIO(deleting_key_zero_shuts_out_peers_without_the_secret)
{
    signer *s = keyed_new(t);
    set_key(t->a, 1, "one");
    activate(t->a, 1);
    assert_ok(plait_delete_key(t->a->endpoint, PLAIT_ENDPOINT, 0));
    signer_connect(t);
    assert_false(accepted(t, s, 0, ""));
    assert_true(accepted(t, s, 1, "one"));
    assert_sends_with(t, s, 1, "one");
}

SCENARIO(a_key_longer_than_the_hash_block_works)
{
    char key[1001] = {0};
    memset(key, 'k', sizeof key - 1);
    signer *s = keyed_new(t);
    set_key(t->a, 0, key);
    signer_connect(t);
    assert_true(accepted(t, s, 0, key));
    assert_sends_with(t, s, 0, key);
}

SCENARIO(a_key_is_changed_on_a_live_association)
{
    signer *s = keyed_new(t);
    signer_connect(t);
    set_key(t->a, 5, "five");
    assert_sends_with(t, s, 0, "");
    activate(t->a, 5);
    assert_sends_with(t, s, 5, "five");
    assert_true(accepted(t, s, 0, ""));
}

SCENARIO(replacing_a_key_forgets_the_old_one)
{
    signer *s = keyed_new(t);
    set_key(t->a, 1, "old");
    activate(t->a, 1);
    signer_connect(t);
    assert_true(accepted(t, s, 1, "old"));
    assert_sends_with(t, s, 1, "old");
    set_key(t->a, 1, "new");
    assert_false(accepted(t, s, 1, "old"));
    assert_true(accepted(t, s, 1, "new"));
    assert_sends_with(t, s, 1, "new");
}

SCENARIO(the_peers_new_key_is_reported_once_it_has_verified)
{
    signer *s = keyed_new(t);
    set_key(t->a, 1, "one");
    signer_connect(t);
    assert_true(accepted(t, s, 0, ""));
    assert_false(accepted(t, s, 1, "forged"));
    expect_no_event(t->a, PLAIT_EVENT_KEY);
    assert_true(accepted(t, s, 1, "one"));
    assert_true(accepted(t, s, 1, "one"));
    expect_key_event(t->a, PLAIT_KEY_NEW, 1);
    expect_no_event(t->a, PLAIT_EVENT_KEY);
}

SCENARIO(a_deactivated_key_is_accepted_until_it_is_deleted)
{
    signer *s = keyed_new(t);
    signer_connect(t);
    set_key(t->a, 1, "one");
    activate(t->a, 1);
    assert_ok(plait_deactivate_key(t->a->endpoint, t->a->assoc, 0));
    expect_key_event(t->a, PLAIT_KEY_FREE, 0);
    assert_int_equal(plait_activate_key(t->a->endpoint, t->a->assoc, 0), PLAIT_ERR_KEY);
    assert_true(accepted(t, s, 0, ""));
    assert_ok(plait_delete_key(t->a->endpoint, t->a->assoc, 0));
    assert_false(accepted(t, s, 0, ""));
}

SCENARIO(the_active_key_and_unknown_keys_are_guarded)
{
    keyed_new(t);
    for (int live = 0; live < 2; live++) {
        plait_endpoint *endpoint = t->a->endpoint;
        uint16_t id = 9;
        assert_int_equal(plait_delete_key(endpoint, t->a->assoc, 0), PLAIT_ERR_KEY);
        assert_int_equal(plait_deactivate_key(endpoint, t->a->assoc, 0), PLAIT_ERR_KEY);
        assert_int_equal(plait_activate_key(endpoint, t->a->assoc, 3), PLAIT_ERR_KEY);
        assert_int_equal(plait_delete_key(endpoint, t->a->assoc, 3), PLAIT_ERR_KEY);
        assert_ok(plait_get_active_key(endpoint, t->a->assoc, &id));
        assert_int_equal(id, 0);
        if (!live)
            signer_connect(t);
    }
}

SCENARIO(the_endpoints_keys_affect_only_later_associations)
{
    signer *s = keyed_new(t);
    set_key(t->a, 1, "one");
    signer_connect(t);
    assert_ok(plait_set_key(t->a->endpoint, PLAIT_ENDPOINT, 1, "other", 5));
    assert_ok(plait_set_key(t->a->endpoint, PLAIT_ENDPOINT, 2, "two", 3));
    assert_true(accepted(t, s, 1, "one"));
    assert_false(accepted(t, s, 2, "two"));
}

SCENARIO(keys_roll_over_in_mid_transfer_without_loss)
{
    pair_new(t, A1, B1);
    pair_links(t, (sim_link_config){.rate = MBIT(10), .delay = MS(10)});
    SET(t->b, auth_chunks[0], 1 << DATA);
    pair_connect(t);
    sim_flow *flow = sim_add_flow(t->a, t->b, 0, 5000, 200);
    for (uint16_t id = 1; id <= 3; id++) {
        sim_run(t->net, MS(100));
        set_key(t->a, id, &"abcdef"[id]);
        set_key(t->b, id, &"abcdef"[id]);
        activate(t->a, id);
        expect_key_event(t->b, PLAIT_KEY_NEW, id);
    }
    assert_true(sim_finish_flow(flow, SECONDS(10)));
    assert_int_equal(counters_of(t->b).auth_failures, 0);
}

static const char secret[] = "wipe this secret";
static size_t unwiped;

static void release_and_search(void *allocator, void *memory, size_t size)
{
    for (size_t at = 0; at + sizeof secret - 1 <= size; at++)
        unwiped += memcmp((char *)memory + at, secret, sizeof secret - 1) == 0;
    sim_release(allocator, memory, size);
}

SCENARIO(keys_are_wiped_before_their_memory_is_released)
{
    signer *s = signer_new(t, A1, B1);
    plait_config config = t->a->config;
    config.release = release_and_search;
    sim_stop(t->a);
    assert_ok(plait_endpoint_new(&config, &t->a->endpoint));
    plait_listen(t->a->endpoint, true);

    for (uint16_t id = 1; id <= 3; id++)
        set_key(t->a, id, secret);
    signer_connect(t);
    for (uint16_t id = 1; id <= 3; id++)
        assert_true(accepted(t, s, id, secret));
    set_key(t->a, 1, "replaced");
    assert_ok(plait_delete_key(t->a->endpoint, t->a->assoc, 2));
    assert_true(t->a->memory.bytes > 0);
    sim_stop(t->a);
    assert_int_equal(unwiped, 0);
}
