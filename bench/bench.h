/* The benchmark. A row compares contenders; a contender is a function that measures one figure. */
#ifndef BENCH_H
#define BENCH_H

#include <plait/io.h>
#include <sys/types.h>

enum { KIB = 1024, MIB = 1024 * 1024 };
enum { MEMORY_PACKET_SIZE = 1200, LOOPBACK_MTU = 1500, SMALL_MESSAGE = 100 };
enum { RECEIVER_PORT = 5001, RECEIVER_UDP_PORT = 29899, SENDER_UDP_PORT = 29900 };

/* ---- Rows ---- */

typedef struct contender {
    const char *label;
    double (*measure)(size_t parameter);
    size_t parameter;
} contender;

typedef enum bound { UNUSED, AT_LEAST, AT_MOST, FOR_COMPARISON } bound;

/* The ratio of two contenders' medians, or with ALONE the first one's median. */
enum { ALONE = -1 };
typedef struct goal {
    bound kind;
    double target;
    int over, under;
} goal;

enum { MAX_CONTENDERS = 4, MAX_GOALS = 3 };

typedef struct row {
    const char *name, *title, *unit;
    contender contenders[MAX_CONTENDERS];
    goal goals[MAX_GOALS];
    bool exact;            /* one run says it all */
    void (*prepare)(void); /* if set, it and all runs share one process */
} row;

extern const row rows[];
extern const size_t row_count;

/* ---- harness.c ---- */

typedef struct options {
    bool quick;
    unsigned runs;
    double seconds;   /* of one run, after its warm-up */
    const char *only; /* the label of the one contender to run */
    bool isolated;    /* in a network namespace of our own, with a loopback of LOOPBACK_MTU */
} options;

extern options bench;

/* These end the run, which then counts as failed. */
_Noreturn void fail(const char *what, const char *why);
void must(plait_error error, const char *what);
long must_succeed(long result, const char *what);

bool isolate_network(void);

/* A child that dies with its parent. */
pid_t fork_child(void);
void stop_child(pid_t child);

/* The other process of a measurement. It is forked before any stack exists, and runs on release. */
typedef struct partner {
    pid_t pid;
    int gate;
} partner;

partner fork_partner(void (*run)(size_t parameter), size_t parameter);
void release_partner(partner other);

/* Measures a rate for `bench.seconds`, after a warm-up that starts with the first amount. */
typedef struct meter {
    plait_time warm_at, start;
    uint64_t amount;
    double per_second;
} meter;

/* False once `per_second` is set. */
bool meter_add(meter *rate, uint64_t amount);

/* The same bytes for every sender. */
const uint8_t *payload(size_t size);

/* What malloc has handed out, with its own overhead. */
size_t heap_in_use(void);

/* ---- Contenders. Throughput is in MB/s of payload at the receiver. ---- */

double plait_memory_throughput(size_t message_size);
double plait_setups_per_second(size_t unused);
double plait_cost_by_window(size_t window);
double plait_cost_by_streams(size_t streams);
double plait_cost_by_gaps(size_t gaps);
double plait_cost_by_message(size_t message_size);

double plait_idle_association(size_t count);
double plait_idle_endpoint(size_t count);
enum { FEW_ALONE, FEW_IN_CROWD, WHOLE_CROWD };
void prepare_crowd(void);
double plait_crowd_cost(size_t spread);

double plait_loopback_throughput(size_t message_size);
double plait_round_trip(size_t message_size);
double plait_iperf3_throughput(size_t unused);

double plait_long_path_goodput(size_t megabits);
double plait_failover_pause(size_t unused);
double failover_allowance(size_t unused);

double usrsctp_memory_throughput(size_t message_size);
double usrsctp_setups_per_second(size_t unused);
double usrsctp_idle_association(size_t count);
double usrsctp_loopback_throughput(size_t message_size);

double bare_udp_throughput(size_t unused);
double bare_tcp_throughput(size_t message_size);
double bare_round_trip(size_t message_size);

#endif
