#include "console.h"

#include <stdarg.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

enum { LINE_SIZE = 1024 };

static bool progress_visible;

bool console_is_terminal(void)
{
    return isatty(STDERR_FILENO);
}

void progress_clear(void)
{
    if (progress_visible)
        (void)fputs("\r\033[K", stderr);
    progress_visible = false;
}

__attribute__((format(printf, 1, 0))) static void say(const char *format, va_list arguments)
{
    char line[LINE_SIZE];
    (void)vsnprintf(line, sizeof line, format, arguments);
    progress_clear();
    (void)fprintf(stderr, "plait: %s\n", line);
}

bool complain(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    say(format, arguments);
    va_end(arguments);
    return false;
}

void remark(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    if (console_is_terminal())
        say(format, arguments);
    va_end(arguments);
}

static int terminal_width(void)
{
    struct winsize size = {0};
    return ioctl(STDERR_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col > 0 ? size.ws_col : 80;
}

void progress_show(const char *format, ...)
{
    char line[LINE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    /* A line that wraps cannot be redrawn. */
    (void)fprintf(stderr, "\r%.*s\033[K", terminal_width() - 1, line);
    progress_visible = true;
}

meter meter_start(plait_time now, bool wanted)
{
    bool shown = wanted && console_is_terminal();
    return (meter){.due = shown ? now + PROGRESS_INTERVAL : PLAIT_NEVER, .time = now};
}

double meter_read(meter *m, plait_time now, uint64_t bytes)
{
    double rate = (double)(bytes - m->bytes) / in_seconds(larger(now - m->time, 1));
    *m = (meter){.due = now + PROGRESS_INTERVAL, .time = now, .bytes = bytes};
    return rate;
}
