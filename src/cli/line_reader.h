/* Reads lines from a FIFO that writers come and go on, or once through a file. Never blocks. */
#ifndef CLI_LINE_READER_H
#define CLI_LINE_READER_H

#include "values.h"

enum { MAX_LINE_SIZE = 8192 };

typedef struct line_reader {
    const char *path;
    int fd; /* to poll; -1 when no more can come */
    bool is_fifo, created;
    bool after_cr;
    uint64_t number; /* of the last line, from 1 */
    size_t size;     /* above MAX_LINE_SIZE if the line is too long */
    char line[MAX_LINE_SIZE];
} line_reader;

/* `line` is NULL for one that was too long. */
typedef void (*line_fn)(void *context, uint64_t number, const span *line);

/* Makes a FIFO if nothing is at `path`. On failure errno says why. */
bool line_reader_open(line_reader *r, const char *path);
void line_reader_close(line_reader *r);

void line_reader_read(line_reader *r, line_fn take, void *context);

#endif
