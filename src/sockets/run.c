/* The command line of `plait run`. */
#include "run.h"

#include "launch/launch.h"
#include "protocol.h"

#include <getopt.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/random.h>
#include <unistd.h>

static const char usage[] =
    "Usage: plait run [options] -- PROGRAM [ARG...]\n"
    "\n"
    "Runs a program that was written for Linux's kernel SCTP on plait instead, and\n"
    "exits with its status. With CAP_NET_RAW it speaks SCTP directly over IP, and\n"
    "otherwise over UDP. Programs on one host reach each other either way.\n"
    "\n"
    "  --raw                  fail without CAP_NET_RAW, rather than use UDP\n"
    "  --udp                  use UDP only (RFC 6951), even with CAP_NET_RAW\n"
    "  --udp-port N           receive SCTP over UDP on this port (default: 9899\n"
    "                         if it is free and UDP is all there is, else any)\n"
    "  --peer-udp-port N      connect over UDP, to this port\n"
    "  --mtu N                a fixed IP-level path MTU\n"
    "  --sysctl NAME=VALUE    set one of Linux's net.sctp values; may be repeated\n"
    "  --list-sysctls         print those values and exit\n"
    "  --quiet                do not mention falling back on UDP\n"
    "  -h, --help             print this and exit\n";

enum { RAW = 256, UDP, UDP_PORT, PEER_UDP_PORT, MTU, SYSCTL, LIST_SYSCTLS, QUIET };
enum { GO_ON = -1 };

static const struct option options[] = {
    {"raw", no_argument, NULL, RAW},
    {"udp", no_argument, NULL, UDP},
    {"udp-port", required_argument, NULL, UDP_PORT},
    {"peer-udp-port", required_argument, NULL, PEER_UDP_PORT},
    {"mtu", required_argument, NULL, MTU},
    {"sysctl", required_argument, NULL, SYSCTL},
    {"list-sysctls", no_argument, NULL, LIST_SYSCTLS},
    {"quiet", no_argument, NULL, QUIET},
    {"help", no_argument, NULL, 'h'},
    {0},
};

static int read_number(const char *name, unsigned long min, uint32_t *value)
{
    char *end;
    unsigned long number = strtoul(optarg, &end, 10);
    if (end == optarg || *end || number < min || number > UINT16_MAX) {
        fprintf(stderr, "plait run: %s takes a number from %lu to 65535, not '%s'\n", name, min,
                optarg);
        return STATUS_USAGE;
    }
    *value = (uint32_t)number;
    return GO_ON;
}

/* Returns an exit status, or GO_ON. */
static int take_option(struct launch *launch, int option, const char *text)
{
    switch (option) {
    case RAW:
    case UDP:
        launch->transport = option == RAW ? TRANSPORT_RAW : TRANSPORT_UDP;
        return GO_ON;
    case UDP_PORT:
        return read_number("--udp-port", 0, &launch->sysctl.udp_port);
    case PEER_UDP_PORT:
        return read_number("--peer-udp-port", 1, &launch->sysctl.encap_port);
    case MTU:
        return read_number("--mtu", 512, &launch->mtu);
    case SYSCTL:
        return sysctl_assign(&launch->sysctl, optarg) ? GO_ON : STATUS_USAGE;
    case QUIET:
        launch->quiet = true;
        return GO_ON;
    case 'h':
        fputs(usage, stdout);
        return EXIT_SUCCESS;
    default:
        fprintf(stderr, "plait run: %s '%s'; see plait run --help\n",
                option == ':' ? "a value must follow" : "unknown option", text);
        return STATUS_USAGE;
    }
}

static int parse(struct launch *launch, int argc, char **argv)
{
    bool list = false;
    optind = 0;
    for (int option; (option = getopt_long(argc, argv, "+:h", options, NULL)) != -1;) {
        list |= option == LIST_SYSCTLS;
        int status = option == LIST_SYSCTLS ? GO_ON : take_option(launch, option, argv[optind - 1]);
        if (status != GO_ON)
            return status;
    }
    if (!sysctl_consistent(&launch->sysctl))
        return STATUS_USAGE;
    if (list) {
        sysctl_print(&launch->sysctl, stdout);
        return EXIT_SUCCESS;
    }
    launch->command = argv + optind;
    if (optind < argc)
        return GO_ON;
    fputs("plait run: name a program, as in: plait run -- iperf3 --sctp -c HOST\n", stderr);
    return STATUS_USAGE;
}

static bool choose_name(struct launch *launch)
{
    uint64_t random;
    if (getrandom(&random, sizeof random, 0) != sizeof random) {
        perror("plait run: getrandom");
        return false;
    }
    snprintf(launch->name, sizeof launch->name, RUNNER_PREFIX "%u.%016" PRIx64, geteuid(), random);
    return true;
}

int plait_run_main(int argc, char **argv)
{
    struct launch launch = {0};
    sysctl_defaults(&launch.sysctl);
    int status = parse(&launch, argc, argv);
    if (status != GO_ON)
        return status;
    if (!find_library(&launch) || !check_program(launch.command[0]) || !check_host(&launch) ||
        !choose_name(&launch))
        return STATUS_FAILED;
    return front_run(&launch);
}
