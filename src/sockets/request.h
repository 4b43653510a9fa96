/* Decodes what a client sends. Pure functions of untrusted bytes: no I/O and no state. */
#ifndef PLAIT_SOCKETS_REQUEST_H
#define PLAIT_SOCKETS_REQUEST_H

#include "protocol.h"

#include <netinet/in.h>
#include <stdbool.h>
#include <stddef.h>
#include <sys/socket.h>

#include <linux/sctp.h>

/* Any alignment. */
struct bytes {
    const uint8_t *data;
    size_t size;
};

struct request {
    struct request_header header;
    struct bytes name, control, data; /* these point into the input */
    size_t size;                      /* of all that; if incomplete, how much is needed next */
};

enum request_status { REQUEST_COMPLETE, REQUEST_INCOMPLETE, REQUEST_INVALID };

enum request_status request_decode(const uint8_t *input, size_t size, struct request *request);

enum { MAX_ADDRESSES = 64 };

/* The control messages of a sendmsg() (RFC 6458 section 5.3). */
struct send_control {
    bool has_init, has_sndrcv, has_sndinfo, has_prinfo, has_key;
    struct sctp_initmsg init;
    struct sctp_sndrcvinfo info; /* SCTP_SNDRCV, SCTP_SNDINFO and SCTP_PRINFO, merged */
    uint16_t key;
    bool bad_destination; /* one is cut short, or there are too many; matters only for a set-up */
    size_t destination_count;
    struct {
        sa_family_t family;
        uint8_t ip[16];
    } destinations[MAX_ADDRESSES - 1];
};

/* Returns 0 or -EINVAL. */
int send_control_decode(const uint8_t *input, size_t size, struct send_control *control);

#endif
