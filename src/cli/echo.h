/* Returns one association's messages to it.
 *
 * A piece normally goes straight back. Two things make it wait in a backlog. If the send buffer is
 * full, the association is paused, which slows the peer down. And with interleaving, an ordered and
 * an unordered message can arrive mixed on one stream, while only one can be open for sending; then
 * pausing would keep the first from ever ending, so the second waits, within a bound. */
#ifndef CLI_ECHO_H
#define CLI_ECHO_H

#include <plait/plait.h>

typedef struct echo echo;

typedef struct echo_loss {
    uint64_t bytes;
    plait_error error; /* the first */
} echo_loss;

echo *echo_new(plait_endpoint *endpoint, plait_assoc assoc, size_t max_piece);
/* Returns all that could not be sent or was not acknowledged. */
echo_loss echo_free(echo *e);

/* Give it every event of the association. */
void echo_handle(echo *e, const plait_event *event);
echo_loss echo_losses(const echo *e);

#endif
