/* The messages of the Data Channel Establishment Protocol (RFC 8832 section 5). */
#ifndef PLAIT_DATACHANNEL_DCEP_H
#define PLAIT_DATACHANNEL_DCEP_H

#include <plait/datachannel.h>

/* RFC 8831 section 8 */
enum {
    PPID_DCEP = 50,
    PPID_TEXT = 51,
    PPID_BINARY = 53,
    PPID_EMPTY_TEXT = 56,
    PPID_EMPTY_BINARY = 57
};

enum { DCEP_ACK = 2, DCEP_OPEN = 3 };
enum { DCEP_OPEN_HEADER = 12, DCEP_MAX_SIZE = DCEP_OPEN_HEADER + 2 * UINT16_MAX };

/* Fills in the defaults. False if an open message cannot express the options. */
bool pl_dcep_complete(plait_dc_options *options);

/* These two take completed options. */
size_t pl_dcep_open_size(const plait_dc_options *options);
void pl_dcep_write_open(const plait_dc_options *options, uint8_t *out);

/* False if malformed. The label and the protocol point into `data`. */
bool pl_dcep_read_open(const uint8_t *data, size_t size, plait_dc_options *options);

#endif
