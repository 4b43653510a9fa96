/* Teaches the scripted peer RFC 4895 and RFC 5061, from their text and with OpenSSL's HMAC. */
#ifndef SIGNER_H
#define SIGNER_H

#include "scenario.h"

enum {
    ADD_IP = 0xC001,
    DELETE_IP = 0xC002,
    ERROR_INDICATION = 0xC003,
    SET_PRIMARY = 0xC004,
    SUCCESS_INDICATION = 0xC005,
    FLOW_LIMITS_OFFER = 0x8F10,
    FLOW_LIMIT = 0xCF10
};

enum {
    GRANTED = 0,
    LAST_ADDRESS = 0xA0,
    RESOURCE_SHORTAGE = 0xA1,
    SOURCE_ADDRESS = 0xA2,
    ILLEGAL_ASCONF_ACK = 0xA3,
    NO_AUTHORIZATION = 0xA4,
    UNSUPPORTED_HMAC = 0x105,
    SKIPPED = 0x10000 /* not mentioned, after a request that failed (rule A7) */
};

#define ANY4 "0.0.0.0"

/* A parameter's value. One of size 0 is left out of the handshake. */
typedef struct offer {
    size_t size;
    uint8_t bytes[40];
} offer;

#define OFFER(...) ((offer){sizeof((uint8_t[]){__VA_ARGS__}), {__VA_ARGS__}})

typedef struct signer {
    offer random, chunks, hmacs, extensions; /* [all that ASCONF needs; SHA-1] */
    bool flow_limits;
    const char *primary; /* to ask for in the handshake */

    const char *key;       /* the endpoint-pair key [empty] */
    uint16_t key_id, hmac; /* that we sign with [0, SHA-1] */
    uint32_t serial;       /* of our next ASCONF [the initial TSN] */
} signer;

/* script_new() with a peer that offers AUTH and ASCONF, and answers heartbeats. */
signer *signer_new(scenario *t, const char *ips_a, const char *ips_peer);
/* peer_connect(), and time for all paths to be confirmed. The inbox and the log end up empty. */
void signer_connect(scenario *t);
signer *signer_up(scenario *t, const char *ips_a, const char *ips_peer);

/* ---- AUTH ---- */

/* Appends an AUTH chunk to the peer's packet. */
void add_auth(scenario *t);
/* peer_begin() and add_auth(). */
pkt *signed_begin(scenario *t);
/* Finishes the peer's packet and fills in its AUTH chunk; the second also sends it. */
void sign(scenario *t);
void signed_send(scenario *t);
/* Appends a whole message on stream 0 with the peer's next TSN and SSN, without using them up. */
void add_data(scenario *t, size_t size);
/* Sends such a message under AUTH. Returns whether A delivered it, and only then uses them up. */
bool signed_data_arrives(scenario *t);
/* Whether A delivers the message in the packet that was just sent. */
bool data_arrived(scenario *t);

/* The chunk must follow the packet's one AUTH chunk, which must be right for `key`. Returns that.
 */
tlv assert_signed(scenario *t, tlv chunk);

/* ---- The peer's requests ---- */

/* Appends an ASCONF, left open for requests. */
void add_asconf(scenario *t, uint32_t serial, const char *lookup);
/* signed_begin() and an ASCONF with the next serial number. */
void asconf_begin(scenario *t, const char *lookup);
void add_request(scenario *t, uint16_t type, uint32_t id, const char *ip);
/* signed_send(); returns the ASCONF ACK, which must come at once and be signed. */
tlv asconf_send(scenario *t);
/* What the ASCONF ACK says of a request: GRANTED, SKIPPED or a cause. Ids must rise in an ASCONF.
 */
uint32_t verdict_on(tlv ack, uint32_t id);
/* One request in one ASCONF, with B1 as its address parameter. Returns the verdict. */
uint32_t ask(scenario *t, uint16_t type, const char *ip);

/* ---- A's requests ---- */

/* These call the API on `host->assoc`. Adding also plugs the address in. */
plait_error try_add(sim_host *host, const char *ip);
plait_error try_delete(sim_host *host, const char *ip);
plait_error try_peer_primary(sim_host *host, const char *ip);

/* The next ASCONF, which must be signed. */
tlv await_asconf(scenario *t, plait_time timeout);
uint32_t serial_of(tlv chunk);
/* Request `n` of an ASCONF, from 0. */
tlv request_of(tlv asconf, size_t n);
void assert_request(tlv asconf, size_t n, uint16_t type, const char *ip);
bool param_is_address(tlv param, const char *ip);

/* signed_begin() and an ASCONF ACK, left open for responses. */
void ack_begin(scenario *t, uint32_t serial);
void add_refusal(scenario *t, tlv request, uint16_t cause);
void add_success(scenario *t, tlv request);
/* Whole answers: success for all requests, or a refusal of the first. */
void grant(scenario *t, tlv asconf);
void refuse(scenario *t, tlv asconf, uint16_t cause);

const plait_event *expect_result(sim_host *host, plait_address_request kind, const char *ip,
                                 plait_error error);

/* ---- Addresses of `host->assoc`; `ips` is a list such as "10.0.0.1 fd00::1" ---- */

void assert_peer_addresses(sim_host *host, const char *ips);
void assert_local_addresses(sim_host *host, const char *ips);
void assert_primary(sim_host *host, const char *ip);
/* Each of A and B has the other's addresses, and all of those are confirmed. */
void assert_agreement(scenario *t);
/* Counts A's recorded packets from or to `ip`, from number `first` on, that lack `except`. */
size_t sent_from(scenario *t, size_t first, const char *ip, int except);
size_t sent_to(scenario *t, size_t first, const char *ip, int except);
enum { NO_EXCEPTION = -1 };

#endif
