#include "dtls.h"

#include <glib.h>
#include <openssl/err.h>
#include <string.h>
#include <sys/time.h>

enum { DAY = 24 * 60 * 60 };

/* ---- Identity ----------------------------------------------------------------------------- */

char *dtls_fingerprint(const X509 *certificate)
{
    unsigned char digest[EVP_MAX_MD_SIZE];
    unsigned size = 0;
    if (!X509_digest(certificate, EVP_sha256(), digest, &size))
        size = 0;
    GString *text = g_string_new(NULL);
    for (unsigned i = 0; i < size; i++)
        g_string_append_printf(text, i ? ":%02X" : "%02X", digest[i]);
    return g_string_free(text, FALSE);
}

/* No authority signs these certificates: the fingerprint in the offer vouches for the peer. */
static int check_fingerprint(X509_STORE_CTX *store, void *unused)
{
    (void)unused;
    const SSL *ssl = X509_STORE_CTX_get_ex_data(store, SSL_get_ex_data_X509_STORE_CTX_idx());
    dtls *self = SSL_get_app_data(ssl);
    g_autofree char *seen = dtls_fingerprint(X509_STORE_CTX_get0_cert(store));
    if (g_ascii_strcasecmp(seen, self->peer_fingerprint) == 0)
        return 1;
    self->ended = "the certificate does not match the offer's fingerprint";
    X509_STORE_CTX_set_error(store, X509_V_ERR_CERT_REJECTED);
    return 0;
}

static bool sign(X509 *certificate, EVP_PKEY *key)
{
    X509_NAME *name = X509_get_subject_name(certificate);
    return X509_NAME_add_entry_by_txt(name, "CN", MBSTRING_ASC, (const unsigned char *)"plait", -1,
                                      -1, 0) &&
           X509_set_issuer_name(certificate, name) &&
           ASN1_INTEGER_set_uint64(X509_get_serialNumber(certificate), g_random_int()) &&
           X509_gmtime_adj(X509_getm_notBefore(certificate), -DAY) &&
           X509_gmtime_adj(X509_getm_notAfter(certificate), 365L * DAY) &&
           X509_set_pubkey(certificate, key) && X509_sign(certificate, key, EVP_sha256());
}

SSL_CTX *dtls_new_identity(void)
{
    SSL_CTX *identity = SSL_CTX_new(DTLS_method());
    EVP_PKEY *key = EVP_EC_gen("P-256");
    X509 *certificate = X509_new();
    bool made = identity && key && certificate && sign(certificate, key) &&
                SSL_CTX_use_certificate(identity, certificate) &&
                SSL_CTX_use_PrivateKey(identity, key) &&
                SSL_CTX_set_min_proto_version(identity, DTLS1_2_VERSION) &&
                SSL_CTX_set_cipher_list(identity, "ECDHE+AESGCM:ECDHE+CHACHA20");
    X509_free(certificate);
    EVP_PKEY_free(key);
    if (!made) {
        SSL_CTX_free(identity);
        return NULL;
    }
    /* A resumed session would skip the check of the fingerprint. */
    SSL_CTX_set_session_cache_mode(identity, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_options(identity, SSL_OP_NO_TICKET | SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_QUERY_MTU);
    SSL_CTX_set_verify(identity, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, NULL);
    SSL_CTX_set_cert_verify_callback(identity, check_fingerprint, NULL);
    return identity;
}

/* ---- A BIO that keeps the bounds of datagrams --------------------------------------------- */

static int write_datagram(BIO *bio, const char *data, int size)
{
    const dtls *self = BIO_get_data(bio);
    self->transmit(self->context, data, (size_t)size);
    return size;
}

static int read_datagram(BIO *bio, char *out, int capacity)
{
    dtls *self = BIO_get_data(bio);
    size_t size = MIN(self->arrived_size, (size_t)capacity);
    self->arrived_size = 0;
    BIO_clear_retry_flags(bio);
    if (size == 0) {
        BIO_set_retry_read(bio);
        return -1;
    }
    memcpy(out, self->arrived, size);
    return (int)size;
}

static long control(BIO *bio, int command, long number, void *pointer)
{
    (void)bio, (void)number, (void)pointer;
    return command == BIO_CTRL_FLUSH;
}

static BIO *new_bio(void)
{
    static BIO_METHOD *method;
    if (!method && (method = BIO_meth_new(BIO_TYPE_SOURCE_SINK, "datagrams"))) {
        BIO_meth_set_write(method, write_datagram);
        BIO_meth_set_read(method, read_datagram);
        BIO_meth_set_ctrl(method, control);
    }
    return method ? BIO_new(method) : NULL;
}

/* ---- The connection ----------------------------------------------------------------------- */

bool dtls_open(dtls *self, SSL_CTX *identity, bool client)
{
    self->ssl = SSL_new(identity);
    BIO *bio = self->ssl ? new_bio() : NULL;
    if (!bio)
        return false;
    BIO_set_data(bio, self);
    SSL_set_bio(self->ssl, bio, bio);
    SSL_set_app_data(self->ssl, self);
    SSL_set_mtu(self->ssl, DTLS_DATAGRAM_SIZE);
    (client ? SSL_set_connect_state : SSL_set_accept_state)(self->ssl);
    return true;
}

void dtls_close(dtls *self)
{
    if (self->connected && !self->ended)
        SSL_shutdown(self->ssl);
    SSL_free(self->ssl);
}

static void note_result(dtls *self, int result)
{
    int error = SSL_get_error(self->ssl, result);
    if (self->ended || error == SSL_ERROR_NONE || error == SSL_ERROR_WANT_READ)
        return;
    const char *reason = ERR_reason_error_string(ERR_peek_error());
    if (error == SSL_ERROR_ZERO_RETURN)
        reason = "the peer hung up";
    self->ended = reason ? reason : "DTLS failed";
}

void dtls_receive(dtls *self, const void *datagram, size_t size)
{
    self->arrived = datagram;
    self->arrived_size = size;
    int result = 1;
    while (result > 0 && !self->ended) {
        unsigned char payload[SSL3_RT_MAX_PLAIN_LENGTH];
        ERR_clear_error();
        result = SSL_read(self->ssl, payload, sizeof payload);
        note_result(self, result);
        self->connected |= SSL_is_init_finished(self->ssl);
        if (result > 0)
            self->deliver(self->context, payload, (size_t)result);
    }
    self->arrived_size = 0;
}

void dtls_send(dtls *self, const void *payload, size_t size)
{
    ERR_clear_error();
    if (!self->ended)
        note_result(self, SSL_write(self->ssl, payload, (int)size));
}

int64_t dtls_advance(dtls *self)
{
    if (!self->ended && DTLSv1_handle_timeout(self->ssl) < 0)
        self->ended = "the DTLS handshake timed out";
    struct timeval left;
    return DTLSv1_get_timeout(self->ssl, &left) ? left.tv_sec * G_USEC_PER_SEC + left.tv_usec : -1;
}
