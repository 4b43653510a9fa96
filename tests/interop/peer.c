/* Usage: peer PAYLOAD-FILE
 *
 * Reads one command a line and answers each with "ok" or "error TEXT". Other lines of output are
 * events. A message is cut from the payload file at the offset that its PPID gives, and the
 * receiver reports its CRC-32, so that the test can compare payloads without carrying them. */
#include "peer.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <zlib.h>

const char try_again[] = "try again";

static uint8_t payload[BUFFER_BYTES];
static size_t payload_size;

void report_piece(const peer_message *piece)
{
    static struct partial {
        size_t size;
        uLong crc;
    } partials[MAX_STREAMS_IN][2];
    struct partial *partial = &partials[piece->stream % MAX_STREAMS_IN][piece->unordered];

    partial->size += piece->size;
    partial->crc = crc32_z(partial->crc, piece->data, piece->size);
    if (!piece->last)
        return;
    printf("message %u %u %zu %d %lu %u\n", piece->stream, piece->ppid, partial->size,
           piece->unordered, partial->crc, piece->sequence);
    *partial = (struct partial){0};
}

void report_reset(bool incoming, bool done, const uint16_t *streams, size_t count)
{
    printf("reset %s %s", incoming ? "in" : "out", done ? "done" : "refused");
    for (size_t i = 0; i < count; i++)
        printf(" %u", streams[i]);
    printf("\n");
}

/* STREAM PPID SIZE UNORDERED POLICY LIMIT */
static outcome send_message(const arguments *args)
{
    const uint32_t *number = args->number;
    if ((size_t)number[1] + number[2] > payload_size)
        return "beyond the payload file";
    return stack_send(&(peer_message){.stream = (uint16_t)number[0],
                                      .ppid = number[1],
                                      .data = payload + number[1],
                                      .size = number[2],
                                      .unordered = number[3] != 0,
                                      .policy = (send_policy)number[4],
                                      .limit = number[5]});
}

static const struct {
    const char *name;
    size_t least_arguments;
    outcome (*run)(const arguments *);
} commands[] = {
    {"send", 6, send_message},
    {"open", 3, stack_open},
    {"listen", 0, stack_listen},
    {"connect", 2, stack_connect},
    {"shutdown", 0, stack_shutdown},
    {"abort", 0, stack_abort},
    {"status", 0, stack_status},
    {"no-auth", 0, stack_no_auth},
    {"interleave", 0, stack_interleave},
    {"adaptation", 1, stack_adaptation},
    {"hmacs", 1, stack_hmacs},
    {"require-auth", 1, stack_require_auth},
    {"key", 2, stack_key},
    {"activate-key", 1, stack_activate_key},
    {"delete-key", 1, stack_delete_key},
    {"add", 1, stack_add},
    {"delete", 1, stack_delete},
    {"peer-primary", 1, stack_peer_primary},
    {"allow", 0, stack_allow},
    {"reset", 2, stack_reset},
    {"reset-tsn", 0, stack_reset_tsn},
    {"add-streams", 2, stack_add_streams},
};

static outcome run_line(const char *text, size_t size)
{
    char line[256];
    char *rest = NULL;
    arguments args = {0};

    snprintf(line, sizeof line, "%.*s", (int)size, text);
    const char *name = strtok_r(line, " ", &rest);
    for (char *word; args.count < MAX_WORDS && (word = strtok_r(NULL, " ", &rest)); args.count++) {
        args.text[args.count] = word;
        args.number[args.count] = (uint32_t)strtoul(word, NULL, 10);
    }
    for (size_t i = 0; name && i < sizeof commands / sizeof *commands; i++)
        if (strcmp(name, commands[i].name) == 0 && args.count >= commands[i].least_arguments)
            return commands[i].run(&args);
    return "unknown command, or too few arguments";
}

/* Runs whole lines until one must be tried again, and returns the bytes that are left. */
static size_t run_lines(char *input, size_t size)
{
    char *line = input;
    for (char *end; (end = memchr(line, '\n', size)); line = end + 1) {
        outcome result = run_line(line, (size_t)(end - line));
        if (result == try_again)
            break;
        printf("%s%s\n", result ? "error " : "ok", result ? result : "");
        size -= (size_t)(end + 1 - line);
    }
    memmove(input, line, size);
    return size;
}

int main(int argc, char **argv)
{
    static char input[BUFFER_BYTES];
    size_t waiting = 0;

    FILE *file = argc == 2 ? fopen(argv[1], "rb") : NULL;
    if (!file) {
        fprintf(stderr, "usage: %s PAYLOAD-FILE\n", argv[0]);
        return 2;
    }
    payload_size = fread(payload, 1, sizeof payload, file);
    fclose(file);

    for (;;) {
        bool readable = stack_turn();
        ssize_t got = readable ? read(STDIN_FILENO, input + waiting, sizeof input - waiting) : 0;
        if (readable && got <= 0)
            break;
        waiting = run_lines(input, waiting + (size_t)got);
        fflush(stdout);
    }
    stack_stop();
    return 0;
}
