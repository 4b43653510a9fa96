/* WebRTC data channels (RFC 8831, RFC 8832) over DTLS (RFC 8261), doing no I/O.
 *
 * Make one plait_dc for each peer once its DTLS handshake has ended. One turn of the loop:
 *
 *     plait_dc_advance(dc, now);
 *     plait_dc_input(dc, now, record, size);              for each decrypted record
 *     while ((event = plait_dc_next_event(dc))) ...
 *     while ((packet = plait_dc_output(dc, now, &size)))  encrypt each as one record
 *     sleep until plait_dc_deadline(dc) or the next record
 *
 * The conventions of <plait/plait.h> hold. A call that takes a channel gives PLAIT_ERR_STREAM if
 * there is none with that id. */
#ifndef PLAIT_DATACHANNEL_H
#define PLAIT_DATACHANNEL_H

#include <plait/plait.h>

#ifdef __cplusplus
extern "C" {
#endif

/* ---- The connection ----------------------------------------------------------------------- */

/* One association with its channels. */
typedef struct plait_dc plait_dc;

typedef enum plait_dc_role {
    PLAIT_DC_CLIENT, /* we are the DTLS client (a=setup:active), and open even ids */
    PLAIT_DC_SERVER  /* we are the DTLS server, and open odd ids */
} plait_dc_role;

/* What a=max-message-size:0 means. */
#define PLAIT_DC_ANY_SIZE UINT32_MAX

typedef struct plait_dc_config {
    uint32_t struct_size;
    plait_dc_role role;
    bool over_dtls;            /* declares that DTLS lies beneath: checksums may go (RFC 9653) */
    uint16_t port, peer_port;  /* a=sctp-port; 0: 5000 */
    uint32_t mtu;              /* the largest SCTP packet, 512 to 16,384; 0: 1,200 */
    uint32_t max_message_size; /* that we accept; 0: 256 KiB */
    uint32_t peer_max_message_size; /* the peer's a=max-message-size; 0: 64 KiB (RFC 8841) */
    uint32_t max_reassembly;        /* memory for all unfinished messages together; 0: 64 MiB */
    const plait_config *core;       /* allocator and randomness; may be NULL; `port` is ignored */
} plait_dc_config;

/* Starts the handshake; the peer may do so at the same time. Channels may be opened at once. */
PLAIT_API plait_error plait_dc_new(const plait_dc_config *config, plait_dc **dc);

/* Frees everything without telling the peer. Accepts NULL. */
PLAIT_API void plait_dc_free(plait_dc *dc);

/* The endpoint beneath and, if `assoc` is not NULL, its association: for status, counters,
 * settings and plait_abort(). Leave its packets, events, streams and MTU to this layer. Settings
 * that the handshake carries can be changed until the first plait_dc_output(). */
PLAIT_API plait_endpoint *plait_dc_core(plait_dc *dc, plait_assoc *assoc);

/* Takes in one SCTP packet. The result is only a diagnosis, as from plait_input(). */
PLAIT_API plait_error plait_dc_input(plait_dc *dc, plait_time now, const void *packet, size_t size);

/* Returns the next packet, lent until the next call, or NULL if nothing is to be sent now. */
PLAIT_API const uint8_t *plait_dc_output(plait_dc *dc, plait_time now, size_t *size);

/* As plait_advance() and plait_deadline(). */
PLAIT_API void plait_dc_advance(plait_dc *dc, plait_time now);
PLAIT_API plait_time plait_dc_deadline(const plait_dc *dc);

/* Delivers what is queued, then closes every channel and the association. */
PLAIT_API plait_error plait_dc_shutdown(plait_dc *dc);

/* Holds back what the peer sends, on all channels, so that it has to slow down. */
PLAIT_API plait_error plait_dc_pause(plait_dc *dc);
PLAIT_API plait_error plait_dc_resume(plait_dc *dc);

/* ---- Channels ----------------------------------------------------------------------------- */

/* Channels share the link in proportion to these. */
enum {
    PLAIT_DC_PRIORITY_BELOW_NORMAL = 128,
    PLAIT_DC_PRIORITY_NORMAL = 256,
    PLAIT_DC_PRIORITY_HIGH = 512,
    PLAIT_DC_PRIORITY_EXTRA_HIGH = 1024
};

/* All zero is a reliable, ordered channel without a label, opened in band. */
typedef struct plait_dc_options {
    uint32_t struct_size;
    const char *label, *protocol;     /* UTF-8 of up to 65,535 bytes each; may be NULL */
    size_t label_size, protocol_size; /* 0: up to the first NUL */
    bool unordered;
    plait_policy policy; /* any but PLAIT_POLICY_PRIORITY */
    uint32_t limit;      /* milliseconds or retransmissions */
    uint16_t priority;   /* 0: PLAIT_DC_PRIORITY_NORMAL */
    bool negotiated;     /* agreed out of band: the peer makes its own end with the same id */
    bool use_id;         /* take `id`; in band it must be even or odd as our role says */
    uint16_t id;
    void *context; /* carried by the channel's events */
} plait_dc_options;

/* Opens a channel, which takes messages at once. `options` may be NULL. Without `use_id`, ids are
 * taken in rotation, so that the peer has long been done with one when it returns.
 * Errors: PLAIT_ERR_AGAIN, PLAIT_ERR_EXISTS (the id is in use, until PLAIT_DC_EVENT_CLOSED),
 * PLAIT_ERR_STREAM (the id is out of range, or the peer's to open), PLAIT_ERR_LIMIT (none is free).
 */
PLAIT_API plait_error plait_dc_open(plait_dc *dc, const plait_dc_options *options, uint16_t *id);

typedef enum plait_dc_kind {
    PLAIT_DC_BINARY,
    PLAIT_DC_TEXT /* meant to be UTF-8, which is not checked in either direction */
} plait_dc_kind;

/* Queues one message, which may be empty; all of it or nothing.
 * Errors: PLAIT_ERR_AGAIN, PLAIT_ERR_TOO_LARGE (above `peer_max_message_size` or the core's
 * `send_buffer_max`), PLAIT_ERR_CLOSED (the channel is closing), PLAIT_ERR_NOT_SUPPORTED (a channel
 * that limits retransmissions, to a peer without partial reliability). */
PLAIT_API plait_error plait_dc_send(plait_dc *dc, uint16_t id, plait_dc_kind kind, const void *data,
                                    size_t size);

/* Sends what is queued, then closes. The peer's messages may arrive until PLAIT_DC_EVENT_CLOSED.
 * Calling it again does nothing. */
PLAIT_API plait_error plait_dc_close(plait_dc *dc, uint16_t id);

/* Replaces the pointer that the channel's events carry. */
PLAIT_API plait_error plait_dc_set_context(plait_dc *dc, uint16_t id, void *context);

/* Asks for PLAIT_DC_EVENT_LOW each time that the channel's `buffered` falls from above `bytes` to
 * `bytes` or less. PLAIT_NO_LOW_WATER, the default, turns it off. */
PLAIT_API plait_error plait_dc_set_low_water(plait_dc *dc, uint16_t id, uint32_t bytes);

typedef enum plait_dc_state {
    PLAIT_DC_STATE_OPENING,
    PLAIT_DC_STATE_OPEN,
    PLAIT_DC_STATE_CLOSING
} plait_dc_state;

typedef struct plait_dc_status {
    uint32_t struct_size;
    plait_dc_state state;
    uint64_t buffered; /* bytes that are queued or unacknowledged; an empty message counts one */
} plait_dc_status;

PLAIT_API plait_error plait_dc_get_status(const plait_dc *dc, uint16_t id, plait_dc_status *status);

/* ---- Events ------------------------------------------------------------------------------- */

/* Why a channel closes. */
typedef enum plait_dc_cause {
    PLAIT_DC_CAUSE_CLOSED_BY_US,
    PLAIT_DC_CAUSE_CLOSED_BY_PEER,
    PLAIT_DC_CAUSE_REFUSED,      /* the peer closed it without acknowledging it */
    PLAIT_DC_CAUSE_MALFORMED,    /* an open message, or another of its protocol, was malformed */
    PLAIT_DC_CAUSE_WRONG_ID,     /* the id does not suit the opener's role, or is out of range */
    PLAIT_DC_CAUSE_ID_IN_USE,    /* the peer opened it a second time */
    PLAIT_DC_CAUSE_NOT_OPEN,     /* the peer used an id that has no channel */
    PLAIT_DC_CAUSE_UNKNOWN_PPID, /* a message was neither text nor binary */
    PLAIT_DC_CAUSE_OVERSIZED,    /* a message passed `max_message_size` */
    PLAIT_DC_CAUSE_NO_ROOM,      /* unfinished messages passed `max_reassembly` */
    PLAIT_DC_CAUSE_RESET_FAILED, /* the peer will not reset streams; the id cannot be used again */
    PLAIT_DC_CAUSE_RESTARTED,    /* the peer restarted the association */
    PLAIT_DC_CAUSE_DISCONNECTED  /* the association ended; PLAIT_DC_EVENT_DOWN follows */
} plait_dc_cause;

/* A constant sentence fragment for any value, such as "a message was too large". */
PLAIT_API const char *plait_dc_cause_name(plait_dc_cause cause);

/* Each names the member of plait_dc_event that it fills. Ignore types that you do not know. When
 * the peer misuses an id, CLOSING and CLOSED come for a channel that never opened. */
typedef enum plait_dc_event_type {
    PLAIT_DC_EVENT_MESSAGE,  /* message: always a whole one */
    PLAIT_DC_EVENT_UP,       /* the handshake has ended */
    PLAIT_DC_EVENT_ACCEPTED, /* options, with exact sizes and no final NUL: the peer's channel */
    PLAIT_DC_EVENT_OPENED,   /* a channel of ours was acknowledged, or is negotiated and ready */
    PLAIT_DC_EVENT_LOW,      /* see plait_dc_set_low_water() */
    PLAIT_DC_EVENT_WRITABLE, /* after PLAIT_ERR_AGAIN: try again */
    PLAIT_DC_EVENT_CLOSING,  /* cause: the peer or a fault began to close the channel */
    PLAIT_DC_EVENT_CLOSED,   /* cause: the channel's last event; its id is free */
    PLAIT_DC_EVENT_DOWN      /* error (PLAIT_OK if graceful): the last event of all */
} plait_dc_event_type;

typedef struct plait_dc_event {
    plait_dc_event_type type;
    uint16_t channel; /* unless UP, WRITABLE or DOWN */
    void *context;    /* likewise */
    union {
        struct {
            plait_dc_kind kind;
            const uint8_t *data;
            size_t size;
        } message;
        plait_dc_options options;
        plait_dc_cause cause;
        plait_error error;
    } as;
} plait_dc_event;

/* Returns the next event, or NULL. The event and all that it points to are lent until the next
 * call of this function; any other function may be called meanwhile. An event that finds no memory
 * comes on a later turn; where the core finds none, it ends the association. */
PLAIT_API const plait_dc_event *plait_dc_next_event(plait_dc *dc);

#ifdef __cplusplus
}
#endif

#endif
