/* Standard output, written without ever blocking on a reader, so that the protocol keeps running
 * while a pipe is full. Small messages are gathered into large writes. */
#ifndef CLI_SINK_H
#define CLI_SINK_H

#include <poll.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef enum sink_method { SINK_WRITE, SINK_SEND, SINK_POLL_THEN_WRITE } sink_method;

typedef struct sink {
    int fd;
    sink_method method;
    bool failed; /* and said so; data is dropped from then on */
    bool blocked;
    bool is_terminal;
    uint8_t *buffer;
    size_t start, end, capacity;
} sink;

void sink_open(sink *k);
/* Waits until all is written. False if anything was lost. */
bool sink_close(sink *k);

/* Takes all of `data`. To bound the memory, stop while sink_is_full(). */
void sink_write(sink *k, const uint8_t *data, size_t size);
bool sink_is_full(const sink *k);

/* Writes what the reader takes now. Call it before sleeping on sink_poll(). */
void sink_flush(sink *k);
struct pollfd sink_poll(const sink *k);

#endif
