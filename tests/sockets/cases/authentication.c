/* Authenticated chunks (RFC 4895). */
#include "wire.h"

#define AUTH_CASE(name) CASE_WITH(name, "auth_enable=1")

static int set_key(int fd, sctp_assoc_t id, uint16_t number, const char *secret)
{
    struct sctp_authkey header = {id, number, (uint16_t)strlen(secret)};
    char value[64];
    memcpy(mempcpy(value, &header, sizeof header), secret, header.sca_keylength);
    return setsockopt(fd, SOL_SCTP, SCTP_AUTH_KEY, value,
                      (socklen_t)sizeof header + header.sca_keylength);
}

static int key_option(int fd, int option, uint16_t number)
{
    return SET(fd, option, sctp_authkeyid, 0, number);
}

static int active_key(int fd, sctp_assoc_t id)
{
    struct sctp_authkeyid key = {id};
    return GET(fd, SCTP_AUTH_ACTIVE_KEY, &key) < 0 ? -1 : key.scact_keynumber;
}

static int set_hmacs(int fd, uint32_t count, uint16_t first, uint16_t second)
{
    struct {
        uint32_t count;
        uint16_t ids[2];
    } value = {count, {first, second}};
    return setsockopt(fd, SOL_SCTP, SCTP_HMAC_IDENT, &value, sizeof value);
}

static void show_list(int fd, int option)
{
    _Alignas(4) char value[64] = {0};
    socklen_t size = sizeof value;
    MUST(getsockopt(fd, SOL_SCTP, option, value, &size));
    say("option %d: %s", option, hex_text(value, size));
}

/* The server demands that DATA be authenticated; both ends know keys 1 and 2. */
static struct pair keyed(void)
{
    struct pair p = wired(ONE_TO_ONE);
    MUST(SET(p.listener, SCTP_AUTH_CHUNK, sctp_authchunk, DATA));
    for (int fd = p.client, i = 0; i < 2; fd = p.listener, i++) {
        MUST(set_key(fd, 0, 1, "first secret"));
        MUST(set_key(fd, 0, 2, "second secret"));
        subscribe(fd, SCTP_AUTHENTICATION_EVENT);
    }
    return p;
}

static void show_signature(void)
{
    struct chunk chunk = wire_chunk(CLIENT, AUTH, 0);
    say("signed with key %u, algorithm %u", read16(chunk.value), read16(chunk.value + 2));
    wire_forget();
}

AUTH_CASE(auth_chunk_lists)
{
    struct pair p = unjoined(ONE_TO_ONE);
    const uint8_t types[] = {DATA, INIT, INIT_ACK, SHUTDOWN_COMPLETE, AUTH, SACK, DATA};
    for (size_t i = 0; i < COUNT(types); i++)
        SHOW(SET(p.listener, SCTP_AUTH_CHUNK, sctp_authchunk, types[i]));
    show_list(p.listener, SCTP_LOCAL_AUTH_CHUNKS);
    join(&p);
    show_list(p.client, SCTP_PEER_AUTH_CHUNKS);
    show_list(p.client, SCTP_LOCAL_AUTH_CHUNKS);
    show_list(p.server, SCTP_LOCAL_AUTH_CHUNKS);
}

AUTH_CASE(auth_algorithms)
{
    struct pair p = keyed();
    SHOW(set_hmacs(p.listener, 1, SCTP_AUTH_HMAC_ID_SHA256, 0));
    SHOW(set_hmacs(p.listener, 2, SCTP_AUTH_HMAC_ID_SHA1, 2));
    SHOW(set_hmacs(p.listener, 3, SCTP_AUTH_HMAC_ID_SHA1, SCTP_AUTH_HMAC_ID_SHA256));
    SHOW(set_hmacs(p.listener, 2, SCTP_AUTH_HMAC_ID_SHA256, SCTP_AUTH_HMAC_ID_SHA1));
    SHOW(set_hmacs(p.client, 2, SCTP_AUTH_HMAC_ID_SHA256, SCTP_AUTH_HMAC_ID_SHA1));
    show_list(p.listener, SCTP_HMAC_IDENT);
    join(&p);
    MUST(send_text(p.client, "signed"));
    show_signature();
    show_queued(p.server);
}

AUTH_CASE(auth_changes_keys)
{
    struct pair p = keyed();
    struct control control = {0};
    join(&p);
    MUST(send_text(p.client, "null key"));
    show_signature();
    SHOW(key_option(p.client, SCTP_AUTH_ACTIVE_KEY, 1));
    SHOW(active_key(p.client, 0));
    MUST(send_text(p.client, "active key"));
    show_signature();
    ADD_CONTROL(&control, SCTP_AUTHINFO, sctp_authinfo, 2);
    SHOW(send_control(p.client, NULL, "chosen key", &control));
    show_signature();
    ADD_CONTROL(&control, SCTP_AUTHINFO, sctp_authinfo, 3);
    SHOW(send_control(p.client, NULL, "no such key", &control));
    show_queued(p.server);
    show_queued(p.client);
}

AUTH_CASE(auth_wrong_key_is_not_delivered)
{
    struct pair p = keyed();
    set_rto(p.client, 200);
    join(&p);
    SHOW(set_key(p.server, 0, 1, "another secret"));
    MUST(key_option(p.client, SCTP_AUTH_ACTIVE_KEY, 1));
    MUST(send_text(p.client, "unverified"));
    settle();
    MUST(SET(p.server, SCTP_EVENT, sctp_event, 0, SCTP_AUTHENTICATION_EVENT, 0));
    show_queued(p.server);
    SHOW(set_key(p.server, 0, 1, "first secret"));
    show_next(p.server);
}

AUTH_CASE(auth_retires_keys)
{
    struct pair p = keyed();
    join(&p);
    SHOW(set_key(p.client, 0, 3, ""));
    SHOW(key_option(p.client, SCTP_AUTH_ACTIVE_KEY, 9));
    SHOW(key_option(p.client, SCTP_AUTH_DELETE_KEY, 9));
    SHOW(key_option(p.client, SCTP_AUTH_DEACTIVATE_KEY, 9));
    SHOW(key_option(p.client, SCTP_AUTH_DELETE_KEY, 0));
    SHOW(key_option(p.client, SCTP_AUTH_DEACTIVATE_KEY, 0));
    SHOW(key_option(p.client, SCTP_AUTH_DEACTIVATE_KEY, 1));
    show_queued(p.client);
    SHOW(key_option(p.client, SCTP_AUTH_ACTIVE_KEY, 1));
    SHOW(key_option(p.client, SCTP_AUTH_DELETE_KEY, 1));
    SHOW(key_option(p.client, SCTP_AUTH_DELETE_KEY, 2));
    SHOW(key_option(p.client, SCTP_AUTH_ACTIVE_KEY, 2));
}

AUTH_CASE(auth_frees_a_key_after_its_last_use)
{
    struct pair p = keyed();
    set_rto(p.client, 200);
    MUST(key_option(p.client, SCTP_AUTH_ACTIVE_KEY, 1));
    join(&p);
    LOSE(CLIENT, DATA);
    MUST(send_text(p.client, "holds key 1"));
    MUST(key_option(p.client, SCTP_AUTH_ACTIVE_KEY, 2));
    SHOW(key_option(p.client, SCTP_AUTH_DEACTIVATE_KEY, 1));
    show_queued(p.client);
    wire_mend();
    show_next(p.client);
}

AUTH_CASE(auth_keys_by_association)
{
    struct pair p = joined(ONE_TO_MANY);
    SHOW(set_key(p.client, NO_SUCH_ID, 1, "x"));
    SHOW(set_key(p.client, SCTP_FUTURE_ASSOC, 1, "future"));
    SHOW(set_key(p.client, SCTP_CURRENT_ASSOC, 2, "current"));
    SHOW(set_key(p.client, SCTP_ALL_ASSOC, 3, "all"));
    for (uint16_t key = 1; key <= 3; key++) {
        SHOW(SET(p.client, SCTP_AUTH_ACTIVE_KEY, sctp_authkeyid, SCTP_FUTURE_ASSOC, key));
        SHOW(SET(p.client, SCTP_AUTH_ACTIVE_KEY, sctp_authkeyid, p.client_id, key));
        say("active: %d and %d", active_key(p.client, 0), active_key(p.client, p.client_id));
    }
}

AUTH_CASE(auth_peer_has_none)
{
    struct pair p = unjoined(ONE_TO_ONE);
    MUST(set_value(p.listener, SCTP_AUTH_SUPPORTED, 0, 0));
    subscribe(p.client, SCTP_AUTHENTICATION_EVENT);
    join(&p);
    show_queued(p.client);
    SHOW(set_key(p.client, 0, 1, "x"));
    SHOW(active_key(p.client, 0));
}
