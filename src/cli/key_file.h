/* Files of shared keys: lines of "ID hex:DIGITS" or "ID text:PHRASE". Errors never quote a line,
 * since it may hold a secret. */
#ifndef CLI_KEY_FILE_H
#define CLI_KEY_FILE_H

#include "values.h"

enum { KEY_FILE_MAX_KEYS = 256 };

typedef struct shared_key {
    uint16_t id;
    span bytes;
} shared_key;

typedef struct key_file {
    char *text; /* the keys point into it */
    size_t size;
    size_t count;
    shared_key keys[KEY_FILE_MAX_KEYS];
} key_file;

/* Call key_file_wipe() afterwards, whatever the result. */
bool key_file_read(const char *path, key_file *file, char error[ERROR_SIZE]);
void key_file_wipe(key_file *file);

/* Takes any bytes, and decodes the keys in place. */
bool key_file_parse(char *text, size_t size, key_file *file, char error[ERROR_SIZE]);

bool key_file_has(const key_file *file, uint16_t id);

#endif
