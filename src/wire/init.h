/* The value of an INIT or INIT ACK chunk (RFC 9260 sections 3.3.2 and 3.3.3). A cookie holds both
 * sides' in this same form. */
#ifndef PLAIT_WIRE_INIT_H
#define PLAIT_WIRE_INIT_H

#include "wire/codec.h"

enum {
    MAX_ADDRESSES = 64,
    MAX_UNKNOWN_PARAMS = 16, /* that are reported */
    MAX_AUTH_CHUNKS = 256,
    MAX_HMACS_SIZE = 64,
    MAX_INIT_SIZE = 2048 /* the most that pl_init_write() writes */
};

enum { FAMILY_BIT_IPV4 = 1, FAMILY_BIT_IPV6 = 2, ALL_FAMILIES = 3 };

static inline unsigned family_bit(const plait_address *address)
{
    return address->family == PLAIT_FAMILY_IPV4 ? FAMILY_BIT_IPV4 : FAMILY_BIT_IPV6;
}

/* Spans point into the chunk; their `data` is NULL if the parameter was absent. */
struct init {
    uint32_t tag, window, tsn;
    uint16_t streams_out, streams_in;
    uint32_t extensions;    /* PLAIT_EXT_* */
    bool skips_interleaved; /* I-FORWARD-TSN is listed */
    bool fsn_from_zero;     /* it numbers a second fragment 0, as Linux does */
    bool lists_forward_tsn;
    bool has_adaptation;
    uint8_t families; /* from Supported Address Types; 0 if absent */
    uint32_t adaptation;
    uint32_t preservative_ms;
    plait_address primary; /* its family is none if absent */
    struct span random, chunks, hmacs;
    struct span cookie;
    struct span host_name; /* the whole parameter */
    size_t unknown_count, address_count;
    struct span unknown[MAX_UNKNOWN_PARAMS]; /* whole parameters that ask to be reported */
    plait_address addresses[MAX_ADDRESSES];
};

void pl_init_clear(struct init *init);

/* False if the chunk is too short or a parameter's length is wrong. The fixed fields are then
 * still read, if they are there. */
bool pl_init_read(struct span value, struct init *init);

/* Writes all but the cookie, the preservative, the host name and unknown parameters. */
void pl_init_write(struct writer *writer, const struct init *init);

#endif
