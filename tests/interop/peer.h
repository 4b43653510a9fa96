/* A scriptable SCTP peer. peer.c speaks a line protocol; each stack_*.c puts one stack under it. */
#ifndef PEER_H
#define PEER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Short timers keep the cases with loss short. */
enum {
    RTO_MIN_MS = 200,
    RTO_MAX_MS = 1000,
    SACK_DELAY_MS = 20,
    MAX_RETRANSMITS = 60,
    STREAMS_OUT = 8,
    MAX_STREAMS_IN = 64,
    BUFFER_BYTES = 1 << 20,
    MAX_WORDS = 16
};

/* The words after a command's name. `number` has the value of each that is a number. */
typedef struct arguments {
    size_t count;
    const char *text[MAX_WORDS];
    uint32_t number[MAX_WORDS];
} arguments;

typedef enum send_policy { SEND_RELIABLE, SEND_LIFETIME, SEND_RETRANSMITS } send_policy;

typedef struct peer_message {
    const uint8_t *data;
    size_t size;
    uint32_t ppid;
    uint16_t stream;
    bool unordered;
    send_policy policy; /* when sending */
    uint32_t limit;
    uint32_t sequence; /* when receiving */
    bool last;
} peer_message;

/* NULL for success, `try_again`, or what went wrong. */
typedef const char *outcome;
extern const char try_again[];

void report_piece(const peer_message *piece);
void report_reset(bool incoming, bool done, const uint16_t *streams, size_t count);

/* Sleeps until the stack or standard input has work, and reports what happened. Returns true if
 * standard input is readable. */
bool stack_turn(void);
void stack_stop(void);
outcome stack_send(const peer_message *message);

outcome stack_open(const arguments *args); /* UDP-PORT PORT ADDRESS...; 0 is raw IP */
outcome stack_listen(const arguments *args);
outcome stack_connect(const arguments *args); /* PORT ADDRESS */
outcome stack_shutdown(const arguments *args);
outcome stack_abort(const arguments *args);
outcome stack_status(const arguments *args);  /* reports: OUT IN PRIMARY PEER-ADDRESS... */
outcome stack_no_auth(const arguments *args); /* offer neither AUTH nor ASCONF */
outcome stack_interleave(const arguments *args);
outcome stack_adaptation(const arguments *args);   /* CODE */
outcome stack_hmacs(const arguments *args);        /* ID... */
outcome stack_require_auth(const arguments *args); /* CHUNK-TYPE */
outcome stack_key(const arguments *args);          /* ID TEXT */
outcome stack_activate_key(const arguments *args); /* ID */
outcome stack_delete_key(const arguments *args);   /* ID */
outcome stack_add(const arguments *args);          /* ADDRESS */
outcome stack_delete(const arguments *args);       /* ADDRESS */
outcome stack_peer_primary(const arguments *args); /* ADDRESS */
outcome stack_allow(const arguments *args);        /* grant all requests of RFC 6525 */
outcome stack_reset(const arguments *args);        /* OUTGOING INCOMING STREAM... */
outcome stack_reset_tsn(const arguments *args);
outcome stack_add_streams(const arguments *args); /* OUT IN */

#endif
