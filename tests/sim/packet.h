/* Builds and decodes SCTP packets from the RFCs' figures. Shares no code with the library. */
#ifndef SIM_PACKET_H
#define SIM_PACKET_H

#include "sim.h"

#include <stdio.h>

enum {
    DATA = 0,
    INIT = 1,
    INIT_ACK = 2,
    SACK = 3,
    HEARTBEAT = 4,
    HEARTBEAT_ACK = 5,
    ABORT = 6,
    SHUTDOWN = 7,
    SHUTDOWN_ACK = 8,
    ERROR = 9,
    COOKIE_ECHO = 10,
    COOKIE_ACK = 11,
    ECNE = 12,
    CWR = 13,
    SHUTDOWN_COMPLETE = 14,
    AUTH = 15,
    I_DATA = 64,
    ASCONF_ACK = 128,
    RE_CONFIG = 130,
    PAD = 132,
    FORWARD_TSN = 192,
    ASCONF = 193,
    I_FORWARD_TSN = 194
};

enum { FLAG_T = 1, FLAG_E = 1, FLAG_B = 2, FLAG_WHOLE = 3, FLAG_U = 4, FLAG_I = 8 };

enum {
    PARAM_HEARTBEAT_INFO = 1,
    PARAM_IPV4 = 5,
    PARAM_IPV6 = 6,
    PARAM_COOKIE = 7,
    PARAM_UNRECOGNIZED = 8,
    PARAM_COOKIE_PRESERVATIVE = 9,
    PARAM_HOST_NAME = 11,
    PARAM_ADDRESS_TYPES = 12,
    PARAM_ECN = 0x8000,
    PARAM_ZERO_CHECKSUM = 0x8001,
    PARAM_RANDOM = 0x8002,
    PARAM_CHUNKS = 0x8003,
    PARAM_HMACS = 0x8004,
    PARAM_PAD = 0x8005,
    PARAM_EXTENSIONS = 0x8008,
    PARAM_FORWARD_TSN = 0xC000,
    PARAM_ADAPTATION = 0xC006
};

enum {
    CAUSE_INVALID_STREAM = 1,
    CAUSE_MISSING_PARAMETER = 2,
    CAUSE_STALE_COOKIE = 3,
    CAUSE_OUT_OF_RESOURCE = 4,
    CAUSE_UNRESOLVABLE_ADDRESS = 5,
    CAUSE_UNRECOGNIZED_CHUNK = 6,
    CAUSE_INVALID_PARAMETER = 7,
    CAUSE_UNRECOGNIZED_PARAMETERS = 8,
    CAUSE_NO_USER_DATA = 9,
    CAUSE_COOKIE_IN_SHUTDOWN = 10,
    CAUSE_RESTART_NEW_ADDRESSES = 11,
    CAUSE_USER_ABORT = 12,
    CAUSE_PROTOCOL_VIOLATION = 13
};

uint16_t get16(const uint8_t *at);
uint32_t get32(const uint8_t *at);
void put16(uint8_t *at, uint16_t value);
void put32(uint8_t *at, uint32_t value);

/* ---- Building ---- */

typedef struct pkt {
    size_t size;
    size_t open[8]; /* where the unfinished chunk and parameters begin */
    size_t depth;
    size_t padding; /* at the end, which an enclosing length leaves out */
    uint8_t data[65536];
} pkt;

void pkt_begin(pkt *p, uint16_t source_port, uint16_t destination_port, uint32_t tag);
/* Ends whatever is open, and begins a chunk. */
void pkt_chunk(pkt *p, uint8_t type, uint8_t flags);
/* Begins a parameter or error cause inside what is open; pkt_end() ends it. */
void pkt_open(pkt *p, uint16_t type);
void pkt_end(pkt *p);
/* Ends whatever is open, and sets the checksum. */
void pkt_finish(pkt *p);

void pkt_u8(pkt *p, uint8_t value);
void pkt_u16(pkt *p, uint16_t value);
void pkt_u32(pkt *p, uint32_t value);
void pkt_bytes(pkt *p, const void *data, size_t size);
/* A whole parameter or error cause. */
void pkt_param(pkt *p, uint16_t type, const void *value, size_t size);
void pkt_param_u32(pkt *p, uint16_t type, uint32_t value);
void pkt_address(pkt *p, const char *ip);

/* The fields of DATA and I-DATA. `sequence` is the SSN or MID. */
typedef struct data_fields {
    uint8_t flags;
    uint32_t tsn;
    uint16_t stream;
    uint32_t sequence, ppid;
    uint32_t fsn;           /* I-DATA without FLAG_B */
    const uint8_t *payload; /* when building, NULL gives the pattern of seed `ppid` */
    size_t size;
} data_fields;

void pkt_data(pkt *p, data_fields data);
void pkt_idata(pkt *p, data_fields data);

typedef struct sack_fields {
    uint32_t cumulative, window;
    uint16_t gap_count, duplicate_count; /* decoding keeps the first 32 of each */
    struct {
        uint16_t start, end;
    } gaps[32];
    uint32_t duplicates[32];
} sack_fields;

void pkt_sack(pkt *p, sack_fields sack);

typedef struct init_fields {
    uint32_t tag, window;
    uint16_t streams_out, streams_in;
    uint32_t tsn;
} init_fields;

/* INIT or INIT_ACK, left open for parameters. */
void pkt_init(pkt *p, uint8_t type, init_fields init);

/* ---- Decoding ---- */

/* A chunk, parameter or error cause. `value` is NULL if there is none. */
typedef struct tlv {
    uint16_t type;
    uint8_t flags;        /* of a chunk */
    const uint8_t *value; /* after the four bytes of header */
    size_t size;          /* of the value, without padding */
    const uint8_t *end;   /* of what encloses it */
    const sim_packet *packet;
} tlv;

tlv chunk_first(const sim_packet *packet);
tlv chunk_next(tlv chunk);
tlv chunk_find(const sim_packet *packet, uint8_t type);
size_t chunk_count(const sim_packet *packet, uint8_t type);
bool packet_has(const sim_packet *packet, uint8_t type);
uint32_t packet_tag(const sim_packet *packet);

/* The parameters or causes that begin `skip` bytes into the value of `parent`. */
tlv param_first(tlv parent, size_t skip);
tlv param_next(tlv param);
/* Searches a chunk, skipping the fixed fields of INIT, INIT_ACK, ASCONF and ASCONF_ACK. */
tlv param_find(tlv chunk, uint16_t type);
size_t param_count(tlv chunk, uint16_t type);

data_fields data_of(tlv chunk);
sack_fields sack_of(tlv chunk);
init_fields init_of(tlv chunk);

bool packet_checksum_ok(const sim_packet *packet);
/* Sets the checksum of an edited packet. */
void packet_seal(uint8_t *data, size_t size);
/* True if lengths and padding add up, and the bundling rules of RFC 9260 section 6.10 hold. */
bool packet_well_formed(const sim_packet *packet);
void packet_print(FILE *out, const sim_packet *packet);

#endif
