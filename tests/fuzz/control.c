/* A line of the command's --control language. Its error must be safe to show on a terminal. */
#include "control_parse.h"
#include "fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    control_command command;
    char error[ERROR_SIZE] = "";
    if (control_parse((const char *)data, size, &command, error))
        CHECK(command.verb < CONTROL_VERBS && command.stream_count <= CONTROL_MAX_STREAMS);
    else
        CHECK(is_printable(error));
    return 0;
}
