#include "key_file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { MAX_FILE_SIZE = 1 << 20, MAX_KEY_SIZE = 65535 };

bool key_file_has(const key_file *file, uint16_t id)
{
    for (size_t i = 0; i < file->count; i++) {
        if (file->keys[i].id == id)
            return true;
    }
    return false;
}

static bool decode_hex(key_file *file, span *key)
{
    char *out = file->text + (key->data - file->text);
    if (key->size % 2 != 0)
        return false;
    key->size /= 2;
    for (size_t i = 0; i < key->size; i++) {
        int high = hex_digit(out[2 * i]);
        int low = hex_digit(out[2 * i + 1]);
        if (high < 0 || low < 0)
            return false;
        out[i] = (char)(high * 16 + low);
    }
    return true;
}

/* Returns what is wrong with the line, or NULL. */
static const char *parse_line(key_file *file, span line)
{
    uint64_t id = 0;
    if (!clean_line(&line))
        return "it holds a NUL byte; save the file as UTF-8, not UTF-16";
    if (line.size == 0 || line.data[0] == '#')
        return NULL;
    if (!parse_number(span_take_word(&line), UINT16_MAX, &id))
        return "it must start with a key id from 0 to 65535, as in '1 text:PHRASE'";
    if (key_file_has(file, (uint16_t)id))
        return "an earlier line has the same id";
    if (span_take_prefix(&line, "hex:")) {
        if (!decode_hex(file, &line))
            return "'hex:' takes pairs of hexadecimal digits";
    } else if (!span_take_prefix(&line, "text:")) {
        return "the key must start with 'hex:' or 'text:'";
    }
    if (line.size == 0 && id != 0)
        return "the key is empty, which only key 0 may be";
    if (line.size > MAX_KEY_SIZE)
        return "the key is longer than 65535 bytes";
    if (file->count == KEY_FILE_MAX_KEYS)
        return "a file holds at most 256 keys";
    file->keys[file->count++] = (shared_key){(uint16_t)id, line};
    return NULL;
}

bool key_file_parse(char *text, size_t size, key_file *file, char error[ERROR_SIZE])
{
    file->text = text;
    file->size = size;
    file->count = 0;
    size_t number = 0;
    for (span rest = {text, size}; rest.size > 0;) {
        span line = span_take_field(&rest, '\n');
        number++;
        /* A lone CR ends a line too, or it would make the next line part of a key. */
        while (line.size > 0) {
            const char *fault = parse_line(file, span_take_field(&line, '\r'));
            if (fault)
                return refuse(error, "line %zu: %s", number, fault);
        }
    }
    return file->count > 0 || refuse(error, "it holds no key");
}

/* Without stdio, which would keep a copy of the keys. */
static bool read_all(int fd, key_file *file, char error[ERROR_SIZE])
{
    while (file->size <= MAX_FILE_SIZE) {
        ssize_t got = read(fd, file->text + file->size, MAX_FILE_SIZE + 1 - file->size);
        if (got <= 0)
            return got == 0 || refuse(error, "%s", strerror(errno));
        file->size += (size_t)got;
    }
    return refuse(error, "it is larger than 1 MiB");
}

bool key_file_read(const char *path, key_file *file, char error[ERROR_SIZE])
{
    *file = (key_file){.text = malloc(MAX_FILE_SIZE + 1)};
    int fd = file->text ? open(path, O_RDONLY | O_CLOEXEC) : -1;
    if (fd < 0)
        return refuse(error, "%s", strerror(errno));
    bool complete = read_all(fd, file, error);
    close(fd);
    return complete && key_file_parse(file->text, file->size, file, error);
}

void key_file_wipe(key_file *file)
{
    if (file->text)
        explicit_bzero(file->text, file->size);
    free(file->text);
    *file = (key_file){0};
}
