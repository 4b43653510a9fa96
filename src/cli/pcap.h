/* Writes SCTP packets to a pcapng file, under rebuilt IP and UDP headers. */
#ifndef CLI_PCAP_H
#define CLI_PCAP_H

#include <plait/plait.h>
#include <stdio.h>

/* Errors stay in the file's error indicator. */
void pcap_begin(FILE *file);

/* A plait_io_tap_fn, whose context is the FILE. */
void pcap_record(void *file, bool outgoing, const plait_packet *packet);

#endif
