/* Runs a fuzz target over its corpus without libFuzzer. The corpus has one input a line, in hex. */
#define _DEFAULT_SOURCE
#include "fuzz.h"

static uint8_t digit(char hex)
{
    CHECK(strchr("0123456789abcdef", hex));
    return (uint8_t)(hex <= '9' ? hex - '0' : hex - 'a' + 10);
}

static void replay(const char *line)
{
    size_t size = strcspn(line, " \n") / 2;
    uint8_t *input = malloc(size ? size : 1);
    CHECK(input);
    for (size_t i = 0; i < size; i++)
        input[i] = (uint8_t)(digit(line[2 * i]) << 4 | digit(line[2 * i + 1]));
    LLVMFuzzerTestOneInput(input, size);
    free(input);
}

int main(int argc, char **argv)
{
    FILE *corpus = argc == 2 ? fopen(argv[1], "r") : NULL;
    if (!corpus) {
        fprintf(stderr, "usage: %s CORPUS\n", argv[0]);
        return 2;
    }
    char *line = NULL;
    size_t capacity = 0, count = 0;
    for (; getline(&line, &capacity, corpus) > 0; count++)
        replay(line);
    free(line);
    fclose(corpus);
    printf("%zu inputs replayed\n", count);
    return count ? 0 : 1;
}
