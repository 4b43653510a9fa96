/* What stack_sockets.c needs from usrsctp. */
#include <sys/eventfd.h>
#include <usrsctp.h>

#define api_setsockopt usrsctp_setsockopt
#define api_getsockopt usrsctp_getsockopt
#define api_listen usrsctp_listen
#define api_connect usrsctp_connect
#define api_bindx usrsctp_bindx
#define api_getpaddrs usrsctp_getpaddrs
#define api_freepaddrs usrsctp_freepaddrs
#define API_SCHEDULER SCTP_PLUGGABLE_SS
#define API_ROUND_ROBIN SCTP_SS_ROUND_ROBIN
#define API_SEND_BUFFER SO_SNDBUF
#define API_RECEIVE_BUFFER SO_RCVBUF

/* The library has this option, but its header does not name it. */
#define SCTP_INTERLEAVING_SUPPORTED 0x1206

typedef struct socket *api_socket;

static inline void api_upcall(struct socket *sock, void *wake, int flags)
{
    eventfd_write(*(int *)wake, 1);
}

/* `wake` becomes readable when the socket has news. */
static inline api_socket api_open(int family, uint16_t udp_port, int *wake)
{
    usrsctp_init(udp_port, NULL, NULL);
    usrsctp_sysctl_set_sctp_auto_asconf(0);
    api_socket sock = usrsctp_socket(family, SOCK_SEQPACKET, IPPROTO_SCTP, NULL, NULL, 0, NULL);
    *wake = eventfd(0, EFD_NONBLOCK);
    usrsctp_set_non_blocking(sock, 1);
    usrsctp_set_upcall(sock, api_upcall, wake);
    return sock;
}

static inline void api_woken(int wake)
{
    eventfd_t count;
    eventfd_read(wake, &count);
}

static inline ssize_t api_send(api_socket sock, const void *data, size_t size,
                               struct sctp_sendv_spa *info)
{
    return usrsctp_sendv(sock, data, size, NULL, 0, info, sizeof *info, SCTP_SENDV_SPA, 0);
}

static inline ssize_t api_receive(api_socket sock, void *data, size_t size,
                                  struct sctp_rcvinfo *info, int *flags)
{
    socklen_t info_size = sizeof *info;
    unsigned type = 0;
    return usrsctp_recvv(sock, data, size, NULL, NULL, info, &info_size, &type, flags);
}
