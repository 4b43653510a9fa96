/* Drivers on real sockets, in network namespaces that each test makes for itself. */
#ifndef FIXTURE_H
#define FIXTURE_H

#include <plait/io.h>

#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cmocka.h>

#define assert_ok(call) assert_int_equal((call), PLAIT_OK)

/* ---- hosts.c ---- */

/* A test starts on host 0, whose loopback is up with an MTU of 1,500. */
#define TEST(name) cmocka_unit_test_setup_teardown(name, start_test, end_test)
#define TEST_WITH(name, parameter)                                                                 \
    {                                                                                              \
#name "/" #parameter, name, start_test, end_test, (void *)&(parameter)                     \
    }
#define EACH_TRANSPORT(name)                                                                       \
    TEST_WITH(name, udp_ipv4), TEST_WITH(name, udp_ipv6), TEST_WITH(name, raw_ipv4),               \
        TEST_WITH(name, raw_ipv6)
#define RUN_TESTS(tests) (require_namespaces(), cmocka_run_group_tests(tests, NULL, NULL))

void require_namespaces(void);
int start_test(void **state);
int end_test(void **state);

/* Makes another host and enters it. */
int add_host(void);
void enter(int host);

/* These run on the host that was entered last. Commands are separated by newlines. */
void ip(const char *format, ...);
void ip_family(bool ipv6, const char *format, ...); /* for commands that name no address */
void tc(const char *format, ...);
void set_sysctl(const char *path, const char *value);

/* A veth link that has this name on both hosts. Leaves `a` entered. */
void link_hosts(int a, int b, const char *name, const char *a_prefix, const char *b_prefix);

/* ---- nodes.c ---- */

enum { PORT = 5000, KIB = 1024, MIB = 1024 * 1024 };

typedef struct transport {
    bool raw;
    const char *loopback;
} transport;

extern const transport udp_ipv4, udp_ipv6, raw_ipv4, raw_ipv6;

/* An endpoint that sends a pattern, and checks that what it receives is that pattern. */
typedef struct node {
    plait_io *io;
    plait_endpoint *endpoint;
    plait_assoc assoc; /* the latest */
    uint64_t to_send, sent, received;
    unsigned ups, closes, address_results;
    plait_error error; /* of the latest PLAIT_EVENT_CLOSED */
} node;

plait_address address(const char *text);

/* All of these last until the test ends. */
plait_io *new_driver(plait_io_config config);
void free_driver(plait_io *io);
/* `bind` is as plait_io_resolve() takes it; NULL is the wildcard and a free port. */
plait_error try_open(plait_io *io, const char *bind, plait_io_binding binding, node **opened);
node *open_node(plait_io *io, const char *bind);
node *open_listener(plait_io *io, const char *bind);
void connect_to(node *client, const char *host, uint16_t port);
void free_drivers(void);

typedef struct couple {
    node *client, *server;
} couple;

/* Two drivers on this host, connected. */
couple connect_couple(plait_io_config config, const char *host);
/* Sends `size` more bytes, and runs until they have arrived. */
void transfer(node *from, const node *to, uint64_t size);

plait_io_status io_status(const node *of);
plait_path_status path_status(const node *of);
plait_counters counters(const node *of);
bool lists(const plait_address *list, size_t count, const char *text);

/* One turn of all drivers, through their descriptors and deadlines, waiting at most 10 ms. */
void turn(void);

#define RUN_UNTIL(condition)                                                                       \
    for (plait_time give_up = plait_io_now() + 30000000; !(condition); turn())                     \
        if (plait_io_now() > give_up)                                                              \
    fail_msg("never: %s", #condition)

/* A plain UDP socket that is connected to the driver on 127.0.0.1. */
int udp_socket_to(const plait_io *io);
/* The first packet of an association to `port`, from an endpoint without a driver. */
size_t make_init(uint16_t source_port, uint16_t port, uint8_t packet[1500]);

/* ---- faults.c ---- */

/* Every `every`th call fails with `error`. */
typedef struct fault {
    int error;
    unsigned every, calls, hits;
} fault;

extern struct faults {
    fault send, receive;
    fault offloaded_send; /* of those that carry UDP_SEGMENT */
    fault labelled_send;  /* of those that carry a flow label */
    fault short_control;  /* a receive that is given too little room for control data */
    fault mmsg;
    unsigned batch_limit, short_batches; /* sendmmsg takes only so many */
    bool no_udp_options, no_ipv6;
    int send_buffer; /* if not 0, what any request for one gets */
    /* Seen on the way: */
    unsigned mmsg_calls;
    size_t most_segments, largest_send;
} faults;

#endif
