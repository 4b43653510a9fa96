/* What stack_sockets.c needs from the kernel's sockets. */
#include <netinet/in.h>
#include <netinet/sctp.h>
#include <sys/socket.h>
#include <sys/uio.h>
#include <unistd.h>

#define api_setsockopt setsockopt
#define api_getsockopt getsockopt
#define api_listen listen
#define api_connect connect
#define api_bindx sctp_bindx
#define api_getpaddrs sctp_getpaddrs
#define api_freepaddrs sctp_freepaddrs
#define API_SCHEDULER SCTP_STREAM_SCHEDULER
#define API_ROUND_ROBIN SCTP_SS_RR
#define API_SEND_BUFFER SO_SNDBUFFORCE
#define API_RECEIVE_BUFFER SO_RCVBUFFORCE

typedef int api_socket;

/* The UDP port is a sysctl here. `wake` becomes readable when the socket has news. */
static inline api_socket api_open(int family, uint16_t udp_port, int *wake)
{
    *wake = socket(family, SOCK_SEQPACKET | SOCK_NONBLOCK, IPPROTO_SCTP);
    return *wake;
}

static inline void api_woken(int wake)
{
}

static inline ssize_t api_send(api_socket sock, const void *data, size_t size,
                               struct sctp_sendv_spa *info)
{
    struct iovec vector = {(void *)data, size};
    return sctp_sendv(sock, &vector, 1, NULL, 0, info, sizeof *info, SCTP_SENDV_SPA, MSG_NOSIGNAL);
}

static inline ssize_t api_receive(api_socket sock, void *data, size_t size,
                                  struct sctp_rcvinfo *info, int *flags)
{
    struct iovec vector = {data, size};
    socklen_t info_size = sizeof *info;
    unsigned type = 0;
    return sctp_recvv(sock, &vector, 1, NULL, NULL, info, &info_size, &type, flags);
}
