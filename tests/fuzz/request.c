/* The sockets layer's requests, and the control messages of a sendmsg(). */
#include "sockets/request.h"
#include "fuzz.h"

static void decode_control(const uint8_t *data, size_t size)
{
    struct send_control control;
    if (send_control_decode(data, size, &control) == 0)
        CHECK(control.destination_count < MAX_ADDRESSES);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    decode_control(data, size);
    struct request request;
    enum request_status status = request_decode(data, size, &request);
    if (status == REQUEST_INCOMPLETE)
        CHECK(request.size > size &&
              request.size <= sizeof request.header + MAX_NAME + MAX_CONTROL + MAX_DATA);
    if (status != REQUEST_COMPLETE)
        return 0;
    CHECK(request.size <= size && request.header.call < CALL_COUNT);
    touch(request.name.data, request.name.size);
    touch(request.data.data, request.data.size);
    decode_control(request.control.data, request.control.size);
    return 0;
}
