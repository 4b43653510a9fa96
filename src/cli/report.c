#include "report.h"

#include "chart.h"
#include "describe.h"

#include <inttypes.h>

static const char style[] =
    ":root{color-scheme:light dark;--ink:#1c2330;--dim:#5d6778;--rule:#dfe3ea;--paper:#fff;"
    "--alarm:#c22f3d}\n"
    "@media(prefers-color-scheme:dark){:root{--ink:#e6e9ef;--dim:#9aa4b5;--rule:#2e3542;"
    "--paper:#14181f;--alarm:#ff7b86}}\n"
    "body{font:15px/1.5 system-ui,sans-serif;color:var(--ink);background:var(--paper);"
    "max-width:960px;margin:2rem auto;padding:0 1rem}\n"
    "h1{font-size:1.5rem;margin:0;overflow-wrap:anywhere}h2{font-size:1.05rem;margin:1.6rem 0 "
    ".2rem}\n"
    "p,small,dt,th{color:var(--dim);font-weight:400}p{margin:.2rem 0}.failed{color:var(--alarm)}\n"
    "dl{display:flex;flex-wrap:wrap;gap:.8rem 2.6rem;margin:1.4rem 0}dt{font-size:.85rem}\n"
    "dd{margin:0;font-size:1.45rem;font-weight:600}\n"
    ".legend{display:flex;flex-wrap:wrap;gap:.2rem 1.4rem;font-size:.9rem}\n"
    "i{display:inline-block;width:1.1em;margin-right:.4em;vertical-align:middle;"
    "border-top:3px solid}\n"
    "i.change{width:0;height:1em;border:0;border-left:2px dashed var(--alarm)}\n"
    "svg{width:100%;display:block}text{font-size:12px;fill:var(--dim)}.grid{stroke:var(--rule)}\n"
    ".line{fill:none;stroke:currentColor;stroke-width:1.5;stroke-linejoin:round}\n"
    ".loss{fill:currentColor}.label{fill:var(--alarm)}\n"
    "path.change{stroke:var(--alarm);stroke-width:1.5;stroke-dasharray:4 3}\n"
    ".acked{color:#98a1b0}.p0{color:#2b7bdc}.p1{color:#e08a00}.p2{color:#17a07a}.p3{color:#b45fc4}"
    "\n"
    ".p4{color:#3fb4d4}.p5{color:#a3793c}.p6{color:#8aa61b}.p7{color:#e0679b}\n"
    ".table{overflow-x:auto}table{border-collapse:collapse;width:100%;white-space:nowrap;"
    "font-variant-numeric:tabular-nums}\n"
    "th,td{padding:.3rem .6rem;text-align:right;border-bottom:1px solid var(--rule)}\n"
    "th:nth-child(-n+3),td:nth-child(-n+3){text-align:left}\n";

static void write_figures(FILE *out, const trace *t, double seconds)
{
    const plait_counters *c = &t->counters;
    emit(out, "<dl>\n<div><dt>Throughput</dt><dd>%s</dd></div>\n",
         format_rate((double)c->bytes_acked / seconds).text);
    emit(out, "<div><dt>Messages a second</dt><dd>%.0f</dd></div>\n",
         (double)c->messages_acked / seconds);
    emit(out, "<div><dt>Acknowledged</dt><dd>%s</dd></div>\n", format_bytes(c->bytes_acked).text);
    emit(out, "<div><dt>Chunks retransmitted</dt><dd>%.2f%%</dd></div>\n",
         100 * (double)c->retransmitted_chunks / (double)larger(c->data_chunks_sent, 1));
    emit(out, "<div><dt>Time-outs</dt><dd>%" PRIu64 "</dd></div>\n</dl>\n", c->timeouts);
}

static void write_legend(FILE *out, const trace *t)
{
    emit(out, "<div class='legend'>\n<span><i class='acked'></i>acknowledged payload</span>\n");
    for (size_t i = 0; i < t->path_count; i++)
        emit(out, "<span><i class='p%zu'></i>path to %s</span>\n", i,
             markup(address_text(&t->paths[i].address).text).text);
    emit(out, "<span>&#9650; loss</span>\n<span><i class='change'></i>failover</span>\n</div>\n");
}

static void write_path(FILE *out, const trace *t, size_t i)
{
    const plait_path_status *path = &t->paths[i];
    bool present = t->samples[t->sample_count - 1].paths[i].present;
    emit(out, "<tr><td><i class='p%zu'></i>%s<td>%s<td>%s%s", i,
         markup(address_text(&path->address).text).text,
         markup(address_text(&path->source).text).text,
         present ? path_state_name(path->state) : "gone",
         present && path->primary ? ", primary" : "");
    emit(out, "<td>%" PRIu32 "<td>%s<td>%.3f ms<td>%" PRIu64 "<td>%" PRIu64 "\n", path->mtu,
         format_bytes(path->bytes_sent).text, in_seconds(path->min_rtt) * 1000, path->lost_chunks,
         path->timeouts);
}

static void write_paths(FILE *out, const trace *t)
{
    emit(out, "<h2>Paths at the end</h2>\n<div class='table'><table>\n<tr><th>To<th>From<th>State"
              "<th>MTU<th>Sent<th>Least RTT<th>Chunks lost<th>Time-outs\n");
    for (size_t i = 0; i < t->path_count; i++)
        write_path(out, t, i);
    emit(out, "</table></div>\n");
}

static void write_changes(FILE *out, const trace *t)
{
    if (t->mark_count == 0)
        return;
    emit(out,
         "<h2>Path changes</h2>\n<div class='table'><table>\n<tr><th>Time<th>Path<th>Change\n");
    for (const mark *m = t->marks; m < t->marks + t->mark_count; m++)
        emit(out, "<tr><td>%.3f s<td>%s<td>%s\n", in_seconds(m->time),
             markup(address_text(&m->address).text).text, path_change_name(m->change));
    emit(out, "</table></div>\n");
}

void report_write(FILE *out, const trace *t, const char *target, uint64_t message_size, bool failed)
{
    double seconds = in_seconds(larger(t->samples[t->sample_count - 1].time, 1));
    phrase title = markup(target);
    emit(out,
         "<!doctype html>\n<html lang='en'>\n<meta charset='utf-8'>\n"
         "<meta name='viewport' content='width=device-width,initial-scale=1'>\n"
         "<title>plait perf %s</title>\n<style>\n%s</style>\n<h1>plait perf %s</h1>\n",
         title.text, style, title.text);
    emit(out, "<p>Messages of %s for %.1f s, with plait %s. Extensions: %s.</p>\n",
         format_bytes(message_size).text, seconds, plait_version(),
         extensions_text(t->status.extensions).text);
    if (failed)
        emit(out, "<p class='failed'>The association ended before the run did.</p>\n");
    write_figures(out, t, seconds);
    write_legend(out, t);
    chart_write(out, t, MEASURE_THROUGHPUT);
    chart_write(out, t, MEASURE_CWND);
    chart_write(out, t, MEASURE_RTT);
    write_paths(out, t);
    write_changes(out, t);
    emit(out, "</html>\n");
}
