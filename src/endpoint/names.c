/* Text for people. */
#include "wire/protocol.h"

#include <plait/plait.h>

const char *plait_version(void)
{
    return PLAIT_VERSION;
}

const char *plait_strerror(plait_error error)
{
    static const char *const texts[] = {
        [PLAIT_OK] = "success",
        [PLAIT_ERR_AGAIN] = "there is no room now",
        [PLAIT_ERR_ARGUMENT] = "an argument is missing or out of range",
        [PLAIT_ERR_MEMORY] = "out of memory",
        [PLAIT_ERR_STALE] = "no such association",
        [PLAIT_ERR_STATE] = "not possible in the association's present state",
        [PLAIT_ERR_CLOSED] = "the association has ended",
        [PLAIT_ERR_STREAM] = "the stream id is out of range",
        [PLAIT_ERR_TOO_LARGE] = "the message can never fit",
        [PLAIT_ERR_NOT_SUPPORTED] = "not supported: the extension was not negotiated",
        [PLAIT_ERR_ADDRESS] = "the address is unknown or unusable",
        [PLAIT_ERR_LAST_ADDRESS] = "the last address cannot be deleted",
        [PLAIT_ERR_EXISTS] = "it exists already",
        [PLAIT_ERR_LIMIT] = "a limit was reached",
        [PLAIT_ERR_KEY] = "no such key, or the key is in use",
        [PLAIT_ERR_MALFORMED] = "the packet is malformed",
        [PLAIT_ERR_REFUSED] = "the peer refused the association",
        [PLAIT_ERR_TIMEOUT] = "the peer stopped answering",
        [PLAIT_ERR_PEER_ABORT] = "the peer aborted",
        [PLAIT_ERR_LOCAL_ABORT] = "aborted by this side",
        [PLAIT_ERR_PROTOCOL] = "the peer broke the protocol",
        [PLAIT_ERR_RESTARTED] = "the peer restarted",
        [PLAIT_ERR_DENIED] = "the peer denied the request",
        [PLAIT_ERR_ABANDONED] = "the message was given up",
        [PLAIT_ERR_MTU] = "the path's MTU shrank, and it does not carry IP fragments",
        [PLAIT_ERR_PERMISSION] = "a privilege is missing",
        [PLAIT_ERR_ADDRESS_IN_USE] = "the port is in use",
        [PLAIT_ERR_RESOLVE] = "the host name is unknown",
        [PLAIT_ERR_SYSTEM] = "a system call failed",
    };
    return (size_t)error < sizeof texts / sizeof *texts ? texts[error] : "unknown error";
}

const char *plait_cause_name(uint16_t cause)
{
    static const struct {
        uint16_t code;
        const char *name;
    } causes[] = {
        {CAUSE_NONE, "no cause"},
        {CAUSE_INVALID_STREAM, "invalid stream identifier"},
        {CAUSE_MISSING_PARAM, "missing mandatory parameter"},
        {CAUSE_STALE_COOKIE, "stale cookie"},
        {CAUSE_OUT_OF_RESOURCE, "out of resource"},
        {CAUSE_UNRESOLVABLE_ADDRESS, "unresolvable address"},
        {CAUSE_UNRECOGNIZED_CHUNK, "unrecognized chunk type"},
        {CAUSE_INVALID_PARAM, "invalid mandatory parameter"},
        {CAUSE_UNRECOGNIZED_PARAMS, "unrecognized parameters"},
        {CAUSE_NO_USER_DATA, "no user data"},
        {CAUSE_COOKIE_WHILE_SHUTTING_DOWN, "cookie received while shutting down"},
        {CAUSE_RESTART_WITH_NEW_ADDRESSES, "restart with new addresses"},
        {CAUSE_USER_ABORT, "user-initiated abort"},
        {CAUSE_PROTOCOL_VIOLATION, "protocol violation"},
        {CAUSE_DELETE_LAST_ADDRESS, "request to delete the last address"},
        {CAUSE_RESOURCE_SHORTAGE, "refused for a shortage of resources"},
        {CAUSE_DELETE_SOURCE_ADDRESS, "request to delete the source address"},
        {CAUSE_ILLEGAL_ASCONF_ACK, "illegal ASCONF-ACK"},
        {CAUSE_NO_AUTHORIZATION, "no authorization"},
        {CAUSE_UNSUPPORTED_HMAC, "unsupported HMAC identifier"},
    };
    for (size_t i = 0; i < sizeof causes / sizeof *causes; i++) {
        if (causes[i].code == cause)
            return causes[i].name;
    }
    return "unknown cause";
}
