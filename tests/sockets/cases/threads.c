/* Calls that block, and the signals and threads that end the wait. */
#include "wire.h"

#include <pthread.h>
#include <stdatomic.h>
#include <sys/time.h>

enum { WORKERS = 4, MESSAGES_EACH = 200 };

static struct pair shared;
static volatile sig_atomic_t ticks;

static void on_tick(int number)
{
    (void)number;
    ticks = ticks + 1;
}

/* The signal repeats, so one arrives during the call however late that begins. */
static void start_ticking(int flags)
{
    struct sigaction action = {.sa_handler = on_tick, .sa_flags = flags};
    struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGUSR1};
    timer_t timer;
    MUST(sigaction(SIGUSR1, &action, NULL));
    MUST(timer_create(CLOCK_MONOTONIC, &event, &timer));
    MUST(timer_settime(timer, 0, &(struct itimerspec){{0, 30000000}, {0, 30000000}}, NULL));
}

static pthread_t start_thread(void *(*run)(void *), void *argument)
{
    pthread_t thread;
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    MUST(-pthread_create(&thread, NULL, run, argument));
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return thread;
}

static ssize_t send_until_it_fails(int fd)
{
    while (send(fd, pattern, 1000, 0) > 0)
        continue;
    return -1;
}

CASE(signal_interrupts)
{
    struct pair p = wired_joined(ONE_TO_ONE);
    int late = bound(ONE_TO_ONE, HERE, OTHER);
    fill(p.client);
    LOSE(OTHER, INIT);
    start_ticking(0);
    SHOW(recv(p.client, scratch, 1, 0));
    SHOW(accept(p.listener, NULL, NULL));
    SHOW(send_until_it_fails(p.client));
    SHOW(poll(&(struct pollfd){p.client, POLLIN}, 1, -1));
    SHOW(connect_to(late, THERE, SERVER));
    set_nonblocking(late, true);
    SHOW(connect_to(late, THERE, SERVER));
}

static void *act_after_ticks(void *unused)
{
    UNTIL(ticks >= 3);
    MUST(send_text(shared.client, "at last"));
    UNTIL(ticks >= 6);
    MUST(connect_to(open4(ONE_TO_ONE), LOOPBACK, SERVER));
    return unused;
}

CASE(signal_restarts)
{
    shared = joined(ONE_TO_ONE);
    start_ticking(SA_RESTART);
    pthread_t thread = start_thread(act_after_ticks, NULL);
    SHOW(recv(shared.server, scratch, 100, 0));
    SHOW_OK(accept(shared.listener, NULL, NULL));
    pthread_join(thread, NULL);
    MUST(set_timeout(shared.server, SO_RCVTIMEO, PATIENCE_MS));
    SHOW(recv(shared.server, scratch, 100, 0));
}

CASE(signal_does_not_disturb_other_calls)
{
    struct pair p = joined(ONE_TO_ONE);
    int failures = 0;
    start_ticking(0);
    while (ticks < 5)
        failures += get_int(p.client, SCTP_NODELAY) != 1;
    SHOW(failures);
}

static void send_from_handler(int number)
{
    (void)number;
    ticks = send(shared.client, "from a handler", 14, 0) > 0;
}

CASE(signal_handler_sends)
{
    shared = joined(ONE_TO_ONE);
    start_ticking(SA_RESTART);
    signal(SIGUSR1, send_from_handler);
    show_receive(shared.server, 100, 0, 0);
}

static void *receive_one(void *unused)
{
    show_receive(shared.server, 100, 0, 0);
    return unused;
}

static pthread_t blocked_reader(void)
{
    shared = joined(ONE_TO_ONE);
    pthread_t thread = start_thread(receive_one, NULL);
    sleep_ms(50);
    return thread;
}

CASE(thread_sends_while_another_waits)
{
    pthread_t thread = blocked_reader();
    MUST(send_text(shared.server, "ping"));
    show_next(shared.client);
    SHOW(get_int(shared.server, SCTP_NODELAY));
    MUST(send_text(shared.client, "pong"));
    pthread_join(thread, NULL);
}

CASE(thread_woken_by_shutdown)
{
    pthread_t thread = blocked_reader();
    MUST(shutdown(shared.server, SHUT_RDWR));
    pthread_join(thread, NULL);
}

CASE(thread_woken_by_abort)
{
    pthread_t thread = blocked_reader();
    abort_socket(shared.client);
    pthread_join(thread, NULL);
}

CASE(thread_cancelled_while_waiting)
{
    pthread_t thread = blocked_reader();
    void *result = NULL;
    pthread_cancel(thread);
    pthread_join(thread, &result);
    SHOW(result == PTHREAD_CANCELED);
    MUST(send_text(shared.client, "not lost"));
    show_next(shared.server);
}

static void *send_for_ever(void *unused)
{
    send_until_it_fails(shared.client);
    /* Which one depends on whether the call had begun. */
    say("%s", errno == ESRCH || errno == ECONNRESET ? "ESRCH or ECONNRESET" : error_name(errno));
    return unused;
}

CASE(thread_blocked_in_send_meets_an_abort)
{
    shared = joined(ONE_TO_ONE);
    fill(shared.client);
    pthread_t thread = start_thread(send_for_ever, NULL);
    sleep_ms(50);
    abort_socket(shared.server);
    pthread_join(thread, NULL);
}

static atomic_int copies[WORKERS * MESSAGES_EACH];
static atomic_int next_number;

static void *send_numbers(void *unused)
{
    int message[250];
    for (int i = 0; i < MESSAGES_EACH; i++) {
        message[0] = message[COUNT(message) - 1] = next_number++;
        MUST(send(shared.client, message, sizeof message, 0));
    }
    return unused;
}

static void *count_numbers(void *unused)
{
    int message[250];
    for (int i = 0; i < MESSAGES_EACH; i++)
        if (recv(shared.server, message, sizeof message, 0) == sizeof message &&
            message[0] == message[COUNT(message) - 1])
            copies[(size_t)message[0] % COUNT(copies)]++;
    return unused;
}

CASE(threads_share_both_ends)
{
    pthread_t threads[2 * WORKERS];
    int once = 0;
    shared = joined(ONE_TO_ONE);
    for (size_t i = 0; i < COUNT(threads); i++)
        threads[i] = start_thread(i % 2 ? send_numbers : count_numbers, NULL);
    for (size_t i = 0; i < COUNT(threads); i++)
        pthread_join(threads[i], NULL);
    for (size_t i = 0; i < COUNT(copies); i++)
        once += copies[i] == 1;
    SHOW(once);
}

static void *answer_one(void *unused)
{
    int fd = MUST(accept(shared.listener, NULL, NULL));
    MUST(send_text(fd, "welcome"));
    close(fd);
    return unused;
}

CASE(threads_share_a_listener)
{
    shared.listener = listening(ONE_TO_ONE, LOOPBACK, SERVER);
    for (int i = 0; i < WORKERS; i++)
        pthread_detach(start_thread(answer_one, NULL));
    for (int i = 0; i < WORKERS; i++) {
        int fd = open4(ONE_TO_ONE);
        MUST(connect_to(fd, LOOPBACK, SERVER));
        show_next(fd);
    }
}
