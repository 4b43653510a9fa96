/* As much of SDP as an offer of data channels alone needs (RFC 8841). */
#ifndef WEBRTC_SDP_H
#define WEBRTC_SDP_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

typedef struct description {
    char mid[33];
    char ufrag[257], password[257];
    char fingerprint[96]; /* SHA-256, as pairs of hex digits between colons */
    bool active;          /* this side is the DTLS client */
    uint16_t sctp_port;
    uint32_t max_message_size;
} description;

/* Returns NULL, or a sentence that says what is wrong. */
const char *sdp_read_offer(const char *text, description *offer);

/* `candidates` holds whole lines. The caller frees the result. */
char *sdp_write_answer(const description *answer, const char *candidates);

#endif
