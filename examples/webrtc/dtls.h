/* DTLS over datagrams that the caller carries, with the peer known by its fingerprint. */
#ifndef WEBRTC_DTLS_H
#define WEBRTC_DTLS_H

#include <openssl/ssl.h>
#include <stdbool.h>
#include <stdint.h>

enum {
    DTLS_DATAGRAM_SIZE = 1172, /* 1,200 bytes of IPv4 (RFC 8831 section 5) */
    DTLS_PAYLOAD_SIZE = 1132   /* less a record's header, nonce and tag, in whole words */
};

typedef struct dtls {
    /* Set by the caller: */
    void (*transmit)(void *context, const void *datagram, size_t size);
    void (*deliver)(void *context, const void *payload, size_t size);
    void *context;
    const char *peer_fingerprint;

    SSL *ssl;
    const void *arrived;
    size_t arrived_size;
    bool connected;
    const char *ended; /* why, or NULL */
} dtls;

/* Makes a key and a self-signed certificate; NULL on failure. */
SSL_CTX *dtls_new_identity(void);
/* The caller frees the result. */
char *dtls_fingerprint(const X509 *certificate);

bool dtls_open(dtls *self, SSL_CTX *identity, bool client);
void dtls_close(dtls *self);

/* Takes in a datagram. With NULL, a client begins its handshake. */
void dtls_receive(dtls *self, const void *datagram, size_t size);
void dtls_send(dtls *self, const void *payload, size_t size);

/* Retransmits if that is due. Returns the microseconds until the next call, or -1 for none. */
int64_t dtls_advance(dtls *self);

#endif
