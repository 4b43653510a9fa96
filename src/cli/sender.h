/* Sends messages as the options say, in pieces that any send buffer takes. */
#ifndef CLI_SENDER_H
#define CLI_SENDER_H

#include "options.h"

enum { MAX_PIECE = 64 * 1024 };

typedef struct sender {
    plait_endpoint *endpoint;
    plait_assoc assoc;
    plait_send_options message;
    size_t max_piece;
    uint16_t first_stream, spread, turn;
    uint64_t offset; /* in the open message; 0 if none is open */
    uint64_t bytes;  /* that were queued */
    bool blocked;    /* until PLAIT_EVENT_WRITABLE */
    bool abandoned;  /* the open message was, so the rest of it is dropped */
    bool shut;
    plait_error error; /* why nothing more can be sent */
} sender;

void sender_init(sender *x, const options *o, plait_endpoint *endpoint, plait_assoc assoc);

/* Whether the peer granted the streams and extensions that we need. False after saying why. */
bool sender_check(const sender *x, const plait_event *up);

static inline bool sender_is_ready(const sender *x)
{
    return !x->blocked && !x->shut && !x->error;
}

/* Adds to the open message, or begins one; `ends` if these are its last bytes. Returns how many
 * bytes were taken. */
size_t sender_write(sender *x, const uint8_t *data, size_t size, bool ends);

/* Ends the open message, if any, where it stands. False if that has to wait. */
bool sender_end_message(sender *x);

/* Ends the open message too. */
plait_error sender_shut_down(sender *x);

/* Takes effect with the next message. */
plait_error sender_use_stream(sender *x, uint16_t stream);

/* The largest piece that the send buffer of the options always takes. */
static inline size_t max_piece_for(const options *o)
{
    return (size_t)smaller(MAX_PIECE, option_or(o, OPT_SEND_BUFFER, MAX_PIECE));
}

#endif
