#include "request.h"

#include <errno.h>
#include <string.h>

enum request_status request_decode(const uint8_t *input, size_t size, struct request *request)
{
    struct request_header *header = &request->header;
    request->size = sizeof *header;
    if (size < request->size)
        return REQUEST_INCOMPLETE;
    memcpy(header, input, sizeof *header);
    if (header->call >= CALL_COUNT || header->name_size > MAX_NAME ||
        header->control_size > MAX_CONTROL || header->data_size > MAX_DATA ||
        header->length > INT32_MAX)
        return REQUEST_INVALID;
    request->size += (size_t)header->name_size + header->control_size + header->data_size;
    if (size < request->size)
        return REQUEST_INCOMPLETE;
    request->name = (struct bytes){input + sizeof *header, header->name_size};
    request->control = (struct bytes){request->name.data + header->name_size, header->control_size};
    request->data = (struct bytes){request->control.data + header->control_size, header->data_size};
    return REQUEST_COMPLETE;
}

/* Control messages that override parts of SCTP_SNDRCV, wherever they stand. */
struct overrides {
    struct sctp_sndinfo sndinfo;
    struct sctp_prinfo prinfo;
};

static bool take(struct bytes body, void *value, size_t size, bool *present)
{
    if (body.size != size)
        return false;
    memcpy(value, body.data, size);
    *present = true;
    return true;
}

static bool valid_flags(uint16_t flags)
{
    return !(flags & ~(SCTP_UNORDERED | SCTP_ADDR_OVER | SCTP_SACK_IMMEDIATELY | SCTP_SENDALL |
                       SCTP_PR_SCTP_MASK | SCTP_ABORT | SCTP_EOF));
}

static bool take_destination(struct send_control *control, struct bytes body, sa_family_t family)
{
    size_t size = family == AF_INET ? 4 : 16;
    if (body.size < size || control->destination_count == MAX_ADDRESSES - 1) {
        control->bad_destination = true;
        return true;
    }
    control->destinations[control->destination_count].family = family;
    memcpy(control->destinations[control->destination_count++].ip, body.data, size);
    return true;
}

static bool take_message(struct send_control *control, struct overrides *over, int type,
                         struct bytes body)
{
    switch (type) {
    case SCTP_INIT:
        return take(body, &control->init, sizeof control->init, &control->has_init);
    case SCTP_SNDRCV:
        return take(body, &control->info, sizeof control->info, &control->has_sndrcv) &&
               valid_flags(control->info.sinfo_flags);
    case SCTP_SNDINFO:
        return take(body, &over->sndinfo, sizeof over->sndinfo, &control->has_sndinfo) &&
               valid_flags(over->sndinfo.snd_flags);
    case SCTP_PRINFO:
        return take(body, &over->prinfo, sizeof over->prinfo, &control->has_prinfo) &&
               !(over->prinfo.pr_policy & ~SCTP_PR_SCTP_MASK);
    case SCTP_AUTHINFO:
        return take(body, &control->key, sizeof control->key, &control->has_key);
    case SCTP_DSTADDRV4:
        return take_destination(control, body, AF_INET);
    case SCTP_DSTADDRV6:
        return take_destination(control, body, AF_INET6);
    default:
        return false;
    }
}

static void merge(struct send_control *control, const struct overrides *over)
{
    struct sctp_sndrcvinfo *info = &control->info;
    if (control->has_sndinfo) {
        info->sinfo_stream = over->sndinfo.snd_sid;
        info->sinfo_flags = over->sndinfo.snd_flags;
        info->sinfo_ppid = over->sndinfo.snd_ppid;
        info->sinfo_context = over->sndinfo.snd_context;
        info->sinfo_assoc_id = over->sndinfo.snd_assoc_id;
    }
    if (control->has_prinfo) {
        uint16_t policy = over->prinfo.pr_policy;
        info->sinfo_flags = (uint16_t)((info->sinfo_flags & ~SCTP_PR_SCTP_MASK) | policy);
        info->sinfo_timetolive = policy == SCTP_PR_SCTP_NONE ? 0 : over->prinfo.pr_value;
    }
}

int send_control_decode(const uint8_t *input, size_t size, struct send_control *control)
{
    struct overrides over = {0};
    struct cmsghdr header;
    memset(control, 0, offsetof(struct send_control, destinations));
    for (size_t at = 0; at + sizeof header <= size; at += CMSG_ALIGN(header.cmsg_len)) {
        memcpy(&header, input + at, sizeof header);
        if (header.cmsg_len < sizeof header || header.cmsg_len > size - at)
            return -EINVAL;
        struct bytes body = {input + at + sizeof header, header.cmsg_len - sizeof header};
        if (header.cmsg_level == IPPROTO_SCTP &&
            !take_message(control, &over, header.cmsg_type, body))
            return -EINVAL;
    }
    merge(control, &over);
    return 0;
}
