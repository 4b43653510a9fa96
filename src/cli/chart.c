#include "chart.h"

#include "describe.h"

#include <inttypes.h>
#include <stdarg.h>
#include <string.h>

/* In the units of the SVG. */
enum {
    WIDTH = 960,
    HEIGHT = 250,
    LEFT = 56,
    RIGHT = 944,
    TOP = 34,
    BOTTOM = 212,
    LABEL_WIDTH = 170
};

/* The series after the paths. */
enum { ACKNOWLEDGED = TRACE_PATHS };

typedef struct unit {
    const char *name;
    double size;
} unit;

typedef struct chart {
    FILE *out;
    const trace *trace;
    measure what;
    unit unit;
    double duration;  /* in seconds */
    double top, step; /* of the vertical axis, in units */
} chart;

static const struct {
    const char *title;
    unit units[3]; /* rising */
} measures[] = {
    [MEASURE_THROUGHPUT] = {"Throughput", {{"kB/s", 1e3}, {"MB/s", 1e6}, {"GB/s", 1e9}}},
    [MEASURE_CWND] = {"Congestion window", {{"B", 1}, {"KiB", 1024}, {"MiB", 1048576}}},
    [MEASURE_RTT] = {"Smoothed round-trip time", {{"&micro;s", 1}, {"ms", 1e3}, {"s", 1e6}}},
};

void emit(FILE *out, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    (void)vfprintf(out, format, arguments);
    va_end(arguments);
}

phrase markup(const char *text)
{
    phrase out = {""};
    for (size_t used = 0; *text && used + sizeof "&#255;" <= sizeof out.text; text++) {
        if (strchr("&<>\"'", *text))
            used += (size_t)snprintf(out.text + used, sizeof out.text - used, "&#%d;", *text);
        else
            out.text[used++] = *text;
    }
    return out;
}

/* ---- Values and scales ---- */

/* A rate is taken over a hundredth of the run, or it would show little but noise. */
static double rate_at(const trace *t, size_t series, size_t index)
{
    if (index == 0)
        return -1;
    const sample *to = &t->samples[index];
    const sample *from = to - smaller(index, 1 + t->sample_count / 100);
    uint64_t before = series == ACKNOWLEDGED ? from->bytes_acked : from->paths[series].bytes_sent;
    uint64_t after = series == ACKNOWLEDGED ? to->bytes_acked : to->paths[series].bytes_sent;
    return (double)(after - smaller(before, after)) / in_seconds(larger(to->time - from->time, 1));
}

/* Negative where the series has no value. */
static double value_at(const chart *c, size_t series, size_t index)
{
    if (series == ACKNOWLEDGED)
        return c->what == MEASURE_THROUGHPUT ? rate_at(c->trace, series, index) : -1;
    const path_sample *path = &c->trace->samples[index].paths[series];
    if (!path->present)
        return -1;
    if (c->what == MEASURE_THROUGHPUT)
        return rate_at(c->trace, series, index);
    if (c->what == MEASURE_CWND)
        return path->cwnd;
    return path->srtt > 0 ? (double)path->srtt : -1;
}

static double peak(const chart *c)
{
    double most = 1;
    for (size_t series = 0; series <= ACKNOWLEDGED; series++) {
        for (size_t i = 0; i < c->trace->sample_count; i++) {
            double value = value_at(c, series, i);
            most = value > most ? value : most;
        }
    }
    return most;
}

/* The least of 1, 2 or 5 times a power of ten that covers `range` in `steps`. */
static double round_step(double range, int steps)
{
    double power = 1e-6;
    while (power * 5 * steps < range)
        power *= 10;
    if (power * steps >= range)
        return power;
    return power * 2 * steps >= range ? power * 2 : power * 5;
}

static void choose_scale(chart *c)
{
    double most = peak(c);
    const unit *units = measures[c->what].units;
    c->unit = units[(most >= units[1].size) + (most >= units[2].size)];
    most /= c->unit.size;
    c->step = round_step(most, 5);
    c->top = c->step * ((int)(most / c->step) + 1);
}

static double x_of(const chart *c, double seconds)
{
    return LEFT + (RIGHT - LEFT) * seconds / c->duration;
}

static double y_of(const chart *c, double units)
{
    return BOTTOM - (BOTTOM - TOP) * units / c->top;
}

/* ---- Drawing ---- */

static void draw_axes(const chart *c)
{
    for (int i = 0; i * c->step <= c->top * 1.001; i++) {
        double y = y_of(c, i * c->step);
        emit(c->out, "<path class='grid' d='M%d %.1fH%d'/>", LEFT, y, RIGHT);
        emit(c->out, "<text x='%d' y='%.1f' text-anchor='end'>%g</text>\n", LEFT - 8, y + 4,
             i * c->step);
    }
    double step = round_step(c->duration, 11);
    for (int i = 0; i * step <= c->duration; i++)
        emit(c->out, "<text x='%.1f' y='%d' text-anchor='middle'>%g s</text>\n", x_of(c, i * step),
             HEIGHT - 6, i * step);
}

static void draw_series(const chart *c, size_t series)
{
    bool drawing = false;
    if (series == ACKNOWLEDGED)
        emit(c->out, "<path class='line acked' d='");
    else
        emit(c->out, "<path class='line p%zu' d='", series);
    for (size_t i = 0; i < c->trace->sample_count; i++) {
        double value = value_at(c, series, i);
        if (value >= 0)
            emit(c->out, "%c%.1f %.1f", drawing ? 'L' : 'M',
                 x_of(c, in_seconds(c->trace->samples[i].time)), y_of(c, value / c->unit.size));
        drawing = value >= 0;
    }
    emit(c->out, "'/>\n");
}

static void draw_losses(const chart *c, size_t path)
{
    for (size_t i = 1; i < c->trace->sample_count; i++) {
        const sample *s = &c->trace->samples[i];
        if (s->paths[path].lost_chunks <= s[-1].paths[path].lost_chunks)
            continue;
        emit(c->out,
             "<path class='loss p%zu' d='M%.1f %dl4 8h-8z'><title>%" PRIu64
             " chunks lost at %.2f s</title></path>\n",
             path, x_of(c, in_seconds(s->time)), BOTTOM + 4,
             s->paths[path].lost_chunks - s[-1].paths[path].lost_chunks, in_seconds(s->time));
    }
}

static bool moves_traffic(plait_path_change change)
{
    return change != PLAIT_PATH_MTU_CHANGED && change != PLAIT_PATH_CONFIRMED &&
           change != PLAIT_PATH_ADDED;
}

/* Labels take the first of two rows that has room; the others still show on hover. */
static void draw_mark(const chart *c, const mark *m, double free_from[2])
{
    double x = x_of(c, in_seconds(m->time));
    phrase address = markup(address_text(&m->address).text);
    const char *change = path_change_name(m->change);
    bool leftwards = x + LABEL_WIDTH > WIDTH;
    double from = leftwards ? x - LABEL_WIDTH : x;
    int row = from >= free_from[0] ? 0 : 1;
    int y = 12 + 14 * row;
    emit(c->out, "<path class='change' d='M%.1f %dV%d'><title>%s %s at %.2f s</title></path>\n", x,
         y - 9, BOTTOM, address.text, change, in_seconds(m->time));
    if (from < free_from[row])
        return;
    free_from[row] = from + LABEL_WIDTH;
    emit(c->out, "<text class='label' x='%.1f' y='%d' text-anchor='%s'>%s %s</text>\n",
         leftwards ? x - 5 : x + 5, y, leftwards ? "end" : "start", address.text, change);
}

static void draw_marks(const chart *c)
{
    double free_from[2] = {0, 0};
    for (size_t i = 0; i < c->trace->mark_count; i++) {
        if (moves_traffic(c->trace->marks[i].change))
            draw_mark(c, &c->trace->marks[i], free_from);
    }
}

void chart_write(FILE *out, const trace *t, measure what)
{
    chart c = {.out = out, .trace = t, .what = what};
    c.duration = in_seconds(larger(t->samples[t->sample_count - 1].time, 1));
    choose_scale(&c);
    emit(out, "<h2>%s <small>%s</small></h2>\n", measures[what].title, c.unit.name);
    emit(out, "<svg viewBox='0 0 %d %d' role='img' aria-label='%s over time'>\n", WIDTH, HEIGHT,
         measures[what].title);
    draw_axes(&c);
    if (what == MEASURE_THROUGHPUT)
        draw_series(&c, ACKNOWLEDGED);
    for (size_t path = 0; path < t->path_count; path++) {
        draw_series(&c, path);
        draw_losses(&c, path);
    }
    draw_marks(&c);
    emit(out, "</svg>\n");
}
