/* Explicit congestion notification (RFC 4960 appendix A). */
#ifndef PLAIT_EXT_ECN_H
#define PLAIT_EXT_ECN_H

#include "wire/codec.h"

struct assoc;
struct inbound;
struct outbound;

struct ecn {
    uint32_t echo_tsn; /* of the latest marked packet */
    uint32_t cwr_tsn;
    bool echoing; /* with every SACK, until a CWR */
    bool cwr_due;
};

/* A packet with DATA came marked. */
void pl_ecn_marked(struct assoc *assoc, uint32_t lowest_tsn);
void pl_ecn_input_echo(struct inbound *in, const struct tlv *chunk);
void pl_ecn_input_cwr(struct inbound *in, const struct tlv *chunk);
void pl_ecn_write_echo(struct assoc *assoc, struct outbound *out);
void pl_ecn_write_cwr(struct assoc *assoc, struct outbound *out);

#endif
