/* The application: every message goes back on its channel. Besides that,
 *
 * - id 0 is a negotiated channel;
 * - a channel whose protocol is "mirror" is answered by a like one, opened from this side;
 * - the text "/close" closes its channel from this side. */
#ifndef WEBRTC_ECHO_H
#define WEBRTC_ECHO_H

#include <glib.h>
#include <plait/datachannel.h>

typedef struct echo {
    plait_dc *dc;
    unsigned number;   /* for the log */
    const char *ended; /* why, or NULL */

    GBytes *held; /* a message that found no room; the peer is paused meanwhile */
    uint16_t held_channel;
    plait_dc_kind held_kind;
} echo;

void echo_start(echo *self, const plait_dc_config *config);
void echo_handle_events(echo *self);
void echo_stop(echo *self);

#endif
