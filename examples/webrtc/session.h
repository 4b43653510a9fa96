/* One browser: ICE, DTLS and data channels, joined on GLib's main loop. */
#ifndef WEBRTC_SESSION_H
#define WEBRTC_SESSION_H

#include "dtls.h"
#include "sdp.h"

#include <nice/agent.h>

typedef struct server {
    SSL_CTX *identity;
    NiceAddress address;
    uint32_t max_message_size;
    GQueue sessions;
    unsigned last_number;
} server;

/* Starts a session, which frees itself when it ends. Returns the answer, or NULL on failure. */
char *session_start(server *owner, const description *offer);

void session_end_all(server *owner);

#endif
