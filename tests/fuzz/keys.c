/* The command's file of shared keys. */
#include "fuzz.h"
#include "key_file.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *text = exact_copy(data, size);
    key_file file = {0};
    char error[ERROR_SIZE] = "";
    if (key_file_parse(text, size, &file, error)) {
        for (size_t i = 0; i < file.count; i++) {
            touch(file.keys[i].bytes.data, file.keys[i].bytes.size);
            CHECK(key_file_has(&file, file.keys[i].id));
        }
    } else {
        CHECK(is_printable(error));
    }
    free(text);
    return 0;
}
