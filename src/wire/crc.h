/* CRC32c. These work on the raw register: start from all ones, and invert at the end. */
#ifndef PLAIT_WIRE_CRC_H
#define PLAIT_WIRE_CRC_H

#include "util/base.h"

uint32_t pl_crc32c(uint32_t crc, struct span bytes);
uint32_t pl_crc32c_portable(uint32_t crc, struct span bytes);

enum { CRC_LANES = 6 };

/* Continues a CRC for each of several spans of one size, which lie `stride` bytes apart. On spans
 * as short as packets, that is quicker than one after the other. */
void pl_crc32c_lanes(uint32_t crcs[CRC_LANES], struct span first, size_t stride);

#endif
