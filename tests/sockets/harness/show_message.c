/* Prints a received message: its bytes or notification, flags, source and control messages. */
#include "harness.h"

static const char *id_text(sctp_assoc_t id)
{
    return id > SCTP_ALL_ASSOC ? "an id" : "no id";
}

static void print_send_info(const struct sctp_sndrcvinfo *info)
{
    printf("stream %u flags %#x ppid %u context %u ttl %u, %s", info->sinfo_stream,
           info->sinfo_flags, info->sinfo_ppid, info->sinfo_context, info->sinfo_timetolive,
           id_text(info->sinfo_assoc_id));
}

static void print_assoc_change(const struct sctp_assoc_change *event)
{
    static const char *const states[] = {"COMM_UP", "COMM_LOST", "RESTART", "SHUTDOWN_COMP",
                                         "CANT_STR_ASSOC"};
    printf("ASSOC_CHANGE %s error %#x, %u streams out, %u in, %s, info [%s]",
           event->sac_state < COUNT(states) ? states[event->sac_state] : "?", event->sac_error,
           event->sac_outbound_streams, event->sac_inbound_streams, id_text(event->sac_assoc_id),
           hex_text(event->sac_info, event->sac_length - sizeof *event));
}

static void print_address_change(const struct sctp_paddr_change *event)
{
    static const char *const states[] = {"AVAILABLE", "UNREACHABLE", "REMOVED",           "ADDED",
                                         "MADE_PRIM", "CONFIRMED",   "POTENTIALLY_FAILED"};
    printf("PEER_ADDR_CHANGE %s %s error %d, %s", address_text(&event->spc_aaddr),
           (size_t)event->spc_state < COUNT(states) ? states[event->spc_state] : "?",
           event->spc_error, id_text(event->spc_assoc_id));
}

static void print_send_failed(const struct sctp_send_failed *event, size_t size)
{
    printf("SEND_FAILED error %#x, ", event->ssf_error);
    print_send_info(&event->ssf_info);
    printf(", %s, %s", id_text(event->ssf_assoc_id),
           bytes_text(event->ssf_data, size - sizeof *event));
}

static void print_send_failed_event(const struct sctp_send_failed_event *event, size_t size)
{
    const struct sctp_sndinfo *info = &event->ssfe_info;
    printf("SEND_FAILED_EVENT error %#x, stream %u flags %#x ppid %u context %u, %s, %s, %s",
           event->ssf_error, info->snd_sid, info->snd_flags, info->snd_ppid, info->snd_context,
           id_text(info->snd_assoc_id), id_text(event->ssf_assoc_id),
           bytes_text(event->ssf_data, size - sizeof *event));
}

static void print_remote_error(const struct sctp_remote_error *event, size_t size)
{
    printf("REMOTE_ERROR cause %u, %s, data [%s]", ntohs(event->sre_error),
           id_text(event->sre_assoc_id), hex_text(event->sre_data, size - sizeof *event));
}

static void print_stream_reset(const struct sctp_stream_reset_event *event, size_t size)
{
    printf("STREAM_RESET %s, streams", id_text(event->strreset_assoc_id));
    for (size_t i = 0; i < (size - sizeof *event) / sizeof(uint16_t); i++)
        printf(" %u", event->strreset_stream_list[i]);
}

static void print_notification(const union sctp_notification *event, size_t size)
{
    switch (event->sn_header.sn_type) {
    case SCTP_ASSOC_CHANGE:
        print_assoc_change(&event->sn_assoc_change);
        break;
    case SCTP_PEER_ADDR_CHANGE:
        print_address_change(&event->sn_paddr_change);
        break;
    case SCTP_SEND_FAILED:
        print_send_failed(&event->sn_send_failed, size);
        break;
    case SCTP_SEND_FAILED_EVENT:
        print_send_failed_event(&event->sn_send_failed_event, size);
        break;
    case SCTP_REMOTE_ERROR:
        print_remote_error(&event->sn_remote_error, size);
        break;
    case SCTP_SHUTDOWN_EVENT:
        printf("SHUTDOWN %s", id_text(event->sn_shutdown_event.sse_assoc_id));
        break;
    case SCTP_PARTIAL_DELIVERY_EVENT:
        printf("PARTIAL_DELIVERY indication %u stream %u sequence %u, %s",
               event->sn_pdapi_event.pdapi_indication, event->sn_pdapi_event.pdapi_stream,
               event->sn_pdapi_event.pdapi_seq, id_text(event->sn_pdapi_event.pdapi_assoc_id));
        break;
    case SCTP_ADAPTATION_INDICATION:
        printf("ADAPTATION %#x, %s", event->sn_adaptation_event.sai_adaptation_ind,
               id_text(event->sn_adaptation_event.sai_assoc_id));
        break;
    case SCTP_AUTHENTICATION_EVENT:
        printf("AUTHENTICATION key %u indication %u, %s", event->sn_authkey_event.auth_keynumber,
               event->sn_authkey_event.auth_indication,
               id_text(event->sn_authkey_event.auth_assoc_id));
        break;
    case SCTP_SENDER_DRY_EVENT:
        printf("SENDER_DRY %s", id_text(event->sn_sender_dry_event.sender_dry_assoc_id));
        break;
    case SCTP_STREAM_RESET_EVENT:
        print_stream_reset(&event->sn_strreset_event, size);
        break;
    case SCTP_ASSOC_RESET_EVENT:
        printf("ASSOC_RESET %s", id_text(event->sn_assocreset_event.assocreset_assoc_id));
        break;
    case SCTP_STREAM_CHANGE_EVENT:
        printf("STREAM_CHANGE %u in, %u out, %s", event->sn_strchange_event.strchange_instrms,
               event->sn_strchange_event.strchange_outstrms,
               id_text(event->sn_strchange_event.strchange_assoc_id));
        break;
    default:
        printf("notification %#x", event->sn_header.sn_type);
    }
    printf(" (flags %#x, length %u, read %zu)", event->sn_header.sn_flags,
           event->sn_header.sn_length, size);
}

static void print_control(const struct cmsghdr *header)
{
    union {
        struct sctp_sndrcvinfo old;
        struct sctp_rcvinfo info;
        struct sctp_nxtinfo next;
    } data = {0};
    size_t size = header->cmsg_len - CMSG_LEN(0);
    bool is_sctp = header->cmsg_level == IPPROTO_SCTP;

    memcpy(&data, CMSG_DATA(header), size < sizeof data ? size : sizeof data);
    printf("\n    control of %zu bytes: ", size);
    if (is_sctp && header->cmsg_type == SCTP_SNDRCV) {
        printf("SNDRCV ssn %u ", data.old.sinfo_ssn);
        print_send_info(&data.old);
    } else if (is_sctp && header->cmsg_type == SCTP_RCVINFO) {
        printf("RCVINFO ssn %u stream %u flags %#x ppid %u context %u, %s", data.info.rcv_ssn,
               data.info.rcv_sid, data.info.rcv_flags, data.info.rcv_ppid, data.info.rcv_context,
               id_text(data.info.rcv_assoc_id));
    } else if (is_sctp && header->cmsg_type == SCTP_NXTINFO) {
        printf("NXTINFO stream %u flags %#x ppid %u length %u, %s", data.next.nxt_sid,
               data.next.nxt_flags, data.next.nxt_ppid, data.next.nxt_length,
               id_text(data.next.nxt_assoc_id));
    } else {
        printf("level %d type %d", header->cmsg_level, header->cmsg_type);
    }
}

static void print_envelope(struct msghdr *message)
{
    printf(", flags %#x", (unsigned)message->msg_flags);
    if (message->msg_namelen > 0)
        printf(", from %s (size %u)", address_text(message->msg_name), message->msg_namelen);
    for (struct cmsghdr *c = CMSG_FIRSTHDR(message); c; c = CMSG_NXTHDR(message, c))
        print_control(c);
    putchar('\n');
}

struct receipt show_receive(int fd, size_t room, size_t control_room, int flags)
{
    static _Alignas(union sctp_notification) char bytes[BIG];
    const union sctp_notification *event = (const void *)bytes;
    struct sockaddr_storage from = {0};
    struct control control = {0};
    struct iovec vector = {bytes, room};
    struct msghdr message = {&from, sizeof from, &vector, 1, control.bytes, control_room, 0};
    struct receipt receipt = {.size = recvmsg(fd, &message, flags)};

    if (receipt.size < 0) {
        say("received %s", error_name(errno));
        return receipt;
    }
    size_t size = (size_t)receipt.size;
    printf("received ");
    if (!(message.msg_flags & MSG_NOTIFICATION)) {
        printf("%s", bytes_text(bytes, size));
    } else if (room < sizeof *event) {
        printf("%zu bytes of a notification", size);
    } else {
        print_notification(event, size);
        if (event->sn_header.sn_type == SCTP_ASSOC_CHANGE)
            receipt.id = event->sn_assoc_change.sac_assoc_id;
    }
    if (size == 0 && !(message.msg_flags & MSG_EOR) && room > 0)
        say(", the end");
    else
        print_envelope(&message);
    return receipt;
}

struct receipt show_next(int fd)
{
    wait_for(fd, POLLIN);
    return show_receive(fd, BIG, 256, MSG_DONTWAIT);
}

void show_queued(int fd)
{
    settle();
    for (int i = 0; i < 100 && show_receive(fd, BIG, 256, MSG_DONTWAIT).size > 0; i++)
        continue;
}
