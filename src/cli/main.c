#include "commands.h"
#include "console.h"
#include "run.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define ABOUT_VALUES                                                                               \
    "HOST is a name, an IPv4 address or an IPv6 address in brackets. BYTES takes K, M\n"           \
    "and G. Defaults are in brackets.\n"

static const command_spec commands[] = {
    {"listen", COMMAND_LISTEN, "listen [HOST[,HOST...]:]PORT [OPTION...]",
     "Serves any number of associations and writes their payload to standard output.\n"
     "Without a HOST it listens on all of the host's addresses, and follows them.\n\n" ABOUT_VALUES,
     run_listen},
    {"connect", COMMAND_CONNECT, "connect HOST[,HOST...]:PORT [OPTION...]",
     "Sends standard input and writes what arrives to standard output. At the end of\n"
     "input it waits until all is acknowledged, then shuts down. SCTP has no\n"
     "half-close, so use --wait if you expect replies.\n\n" ABOUT_VALUES,
     run_connect},
    {"perf", COMMAND_PERF, "perf HOST[,HOST...]:PORT [OPTION...]",
     "Sends flat out to a discard server, such as 'plait listen PORT --discard', and\n"
     "reports the payload that was acknowledged.\n\n" ABOUT_VALUES,
     run_perf},
    {"demo", COMMAND_DEMO, "demo [OPTION...]",
     "Shows a transfer on loopback that outlives first its path and then its address,\n"
     "and verifies the bytes. Needs no privileges.\n",
     run_demo},
};

static const char overview[] =
    "Usage: plait COMMAND [ARGUMENT...]\n"
    "\n"
    "SCTP in user space, over UDP or directly over IP.\n"
    "\n"
    "  listen [HOST[,HOST...]:]PORT   serve associations: print, echo or discard\n"
    "  connect HOST[,HOST...]:PORT    send standard input, print what comes back\n"
    "  perf HOST[,HOST...]:PORT       measure throughput to a discard server\n"
    "  run -- PROGRAM [ARG...]        run a program written for Linux kernel SCTP\n"
    "  demo                           watch a transfer outlive its path and address\n"
    "\n"
    "To copy a file:\n"
    "  plait listen 5000 --once > copy\n"
    "  plait connect HOST:5000 < file\n"
    "\n"
    "'plait COMMAND --help' lists the options, and 'plait --version' the version.\n"
    "Exit status: 0 on success, 1 if an association failed or data was not delivered,\n"
    "2 for wrong usage.\n";

static bool asks_for_help(const char *word)
{
    return strcmp(word, "--help") == 0 || strcmp(word, "-h") == 0;
}

/* A socket must not take the number of a closed standard stream, and receive its payload. Opened
 * the wrong way round, the stand-in fails as the closed stream would. */
static void occupy_standard_streams(void)
{
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++) {
        if (fcntl(fd, F_GETFD) < 0)
            (void)open("/dev/null", fd == STDIN_FILENO ? O_WRONLY : O_RDONLY);
    }
}

static int run_command(const command_spec *command, int count, char *const *words)
{
    for (int i = 0; i < count; i++) {
        if (asks_for_help(words[i])) {
            options_print_help(command);
            return EXIT_SUCCESS;
        }
    }
    occupy_standard_streams();
    options o;
    int status = options_parse(&o, command, count, words);
    if (status == EXIT_USAGE)
        (void)fprintf(stderr, "Try 'plait %s --help'.\n", command->name);
    return status != 0 ? status : command->run(&o);
}

/* `words` starts with the command's name. */
static int dispatch(int count, char **words)
{
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        if (strcmp(words[0], commands[i].name) == 0)
            return run_command(&commands[i], count - 1, words + 1);
    }
    if (strcmp(words[0], "run") == 0)
        return plait_run_main(count, words);
    if (strcmp(words[0], "--version") == 0) {
        printf("plait %s\n", plait_version());
        return EXIT_SUCCESS;
    }
    if (asks_for_help(words[0]) || strcmp(words[0], "help") == 0) {
        (void)fputs(overview, stdout);
        return EXIT_SUCCESS;
    }
    complain("unknown command %s; use listen, connect, perf, run or demo",
             quoted(span_of(words[0])).text);
    return EXIT_USAGE;
}

int main(int argc, char **argv)
{
    if (argc < 2) {
        (void)fputs(overview, stderr);
        return EXIT_USAGE;
    }
    char help[] = "--help";
    char *help_for_command[] = {argv[2], help, NULL};
    bool rephrase = argc == 3 && strcmp(argv[1], "help") == 0;
    int status = rephrase ? dispatch(2, help_for_command) : dispatch(argc - 1, argv + 1);
    if (fflush(stdout) == 0 && !ferror(stdout))
        return status;
    complain("cannot write to standard output: %s", strerror(errno));
    return EXIT_FAILURE;
}
