/* The data channel open message: what is accepted must mean the same when written and read back. */
#include "datachannel/dcep.h"
#include "fuzz.h"

static bool same_text(const char *a, size_t a_size, const char *b, size_t b_size)
{
    return a_size == b_size && (a_size == 0 || memcmp(a, b, a_size) == 0);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    plait_dc_options first = {0}, second = {0};
    if (!pl_dcep_read_open(data, size, &first))
        return 0;
    size_t written = pl_dcep_open_size(&first);
    CHECK(written <= size);
    uint8_t *bytes = malloc(written);
    CHECK(bytes);
    pl_dcep_write_open(&first, bytes);
    CHECK(pl_dcep_read_open(bytes, written, &second));
    CHECK(first.unordered == second.unordered && first.policy == second.policy);
    CHECK(first.limit == second.limit && first.priority == second.priority);
    CHECK(same_text(first.label, first.label_size, second.label, second.label_size));
    CHECK(same_text(first.protocol, first.protocol_size, second.protocol, second.protocol_size));
    free(bytes);
    return 0;
}
