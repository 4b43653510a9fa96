"""perf, its report, captures, progress and the demo."""

import html.parser
import json
import os
import pty
import re
import select
import signal
import subprocess

import pytest

import support
from harness import KIB, QUICK_TIMERS, noise


@pytest.mark.parametrize("size", [1, 1000, 65536, 3000000])
def test_perf_counts_what_was_acknowledged(plait, size):
    server = plait.listen("--once", "--discard")
    client = plait.perf(server, "--size", size, "--time", 600, "--json")
    support.wait_until(lambda: client.snapshot()["counters"]["messages_acked"], "a message")
    client.signal(signal.SIGINT)
    result = json.loads(client.check().output)
    received = server.check().event("closed")["counters"]
    assert 0 < result["bytes"] <= received["bytes_received"]
    assert result["messages"] * size <= result["bytes"] < (result["messages"] + 1) * size
    assert result["bytes_per_second"] == pytest.approx(result["bytes"] / result["seconds"])
    assert result["messages_per_second"] == pytest.approx(result["messages"] / result["seconds"])
    assert server.output == b""


def test_perf_does_not_count_what_is_only_queued(plait):
    server = plait.listen("--once", "--receive-buffer", "64K", stdout=subprocess.PIPE)
    client = plait.perf(server, "--time", 600, "--json")
    support.wait_until(lambda: server.events("up") and server.snapshot()["unread"], "a full pipe")
    server.command("abort")
    result = json.loads(client.check(1).output)
    counters = result["status"]["counters"]
    assert result["bytes"] == counters["bytes_acked"] < 2048 * KIB
    assert result["messages"] < counters["messages_sent"]


def test_perf_runs_for_its_time(plait):
    server = plait.listen("--once", "--discard")
    client = plait.perf(server, "--time", 0.3)
    assert re.match(rb"[\d.]+ [kMG]?B/s .* messages/s", client.check().output)
    assert float(re.search(rb"acknowledged in ([\d.]+) s", client.output)[1]) >= 0.3
    assert (client.errors, server.check().errors) == ("", "")


def test_perf_shows_progress_on_a_terminal(plait):
    server = plait.listen("--once", "--discard")
    ours, terminal = pty.openpty()
    with subprocess.Popen([support.built("plait"), "perf", f"127.0.0.1:{server.port}", "--time",
                           "30"], stdout=subprocess.DEVNULL, stderr=terminal) as client:
        screen = b""
        while screen.count(b"cwnd") < 2 and select.select([ours], [], [], 20)[0]:
            screen += os.read(ours, 4096)
        client.terminate()
    os.close(ours)
    os.close(terminal)
    assert screen.count(b"B/s") >= 2 and b"\n" not in screen


class Page(html.parser.HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.elements = []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.elements.append({"tag": tag, **dict(attributes)})

    def having(self, name, value):
        return [element for element in self.elements if element.get(name) == value]


def test_the_report_plots_each_path_with_its_losses_and_failover(plait, network, tmp_path):
    a, b = network.pair(2, batches=False)
    b.lose(1)
    server = plait.listen("--once", "--discard", *QUICK_TIMERS, on="10.0.0.2,10.0.1.2", host=b)
    client = plait.perf(server, "--bind", "10.0.0.1,10.0.1.1", "--time", 600, *QUICK_TIMERS,
                        "--report", tmp_path / "report.html", to="10.0.0.2", host=a)
    support.wait_until(lambda: client.snapshot()["paths"][0]["lost_chunks"], "a loss")
    b.cut("eth0")
    client.event("path", change="suspected", address="10.0.0.2")
    support.wait_until(lambda: client.snapshot()["paths"][1]["bytes_sent"] > 512 * KIB, "failover")
    client.signal(signal.SIGINT)
    client.check()

    text = (tmp_path / "report.html").read_text()
    page = Page(text)
    assert len(page.having("tag", "svg")) == 3
    for path in ("p0", "p1"):
        assert ["L" in line["d"] for line in page.having("class", f"line {path}")] == [True] * 3
    assert page.having("class", "loss p0") and "10.0.0.2 suspected" in text
    assert not re.search(r"\b(nan|inf)\b|<script|src=|href=|url\(", text)


def dissect(capture, *fields):
    checks = [word for protocol in ("ip", "udp") for word in
              ("-o", f"{protocol}.check_checksum:TRUE")] + ["-o", "sctp.checksum:CRC-32C"]
    columns = [word for field in fields for word in ("-e", field)]
    result = support.run(support.require_tool("tshark"), "-n", "-r", capture, *checks,
                         "-T", "fields", *columns)
    return [dict(zip(fields, row.split("\t"))) for row in result.output.decode().splitlines()]


def test_wireshark_reads_the_captures(plait, network, tmp_path):
    a, b = network.pair()
    layers = []
    for number, (to, ours, theirs, expected) in enumerate([
        ("10.0.0.2", [], [], "raw:ip:udp:sctp"),
        ("[fd00::2]", [], [], "raw:ipv6:udp:sctp"),
        ("10.0.0.2", ["--raw"], ["--raw"], "raw:ip:sctp"),
        ("[fd00::2]", ["--peer-udp-port", 4000], ["--udp-port", 4000], "raw:ipv6:sctp"),
    ]):
        server = plait.listen("--once", *theirs, host=b)
        client = plait.connect(server, *ours, "--rto-initial", 20000, "--rto-min", 1000,
                               "--pcap", tmp_path / f"{number}.pcap", to=to, host=a,
                               input=noise(20001)).check()
        server.check()
        counters = client.event("closed")["counters"]
        layers.append((expected, counters["packets_sent"]))
    whole = tmp_path / "whole.pcap"
    whole.write_bytes(b"".join((tmp_path / f"{n}.pcap").read_bytes() for n in range(4)))

    packets = dissect(whole, "frame.protocols", "sctp.checksum.status", "ip.checksum.status",
                      "udp.checksum.status", "_ws.malformed", "frame.comment", "sctp.chunk_type")
    starts = [i for i, packet in enumerate(packets) if packet["sctp.chunk_type"] == "1"]
    ends = starts[1:] + [len(packets)]
    for (expected, sent), start, end in zip(layers, starts, ends, strict=True):
        assert packets[start]["frame.protocols"] == expected
        assert end - start > sent > 14
        assert "14" in [packet["sctp.chunk_type"] for packet in packets[start:end]]
    for packet in packets:
        assert (packet["sctp.checksum.status"], packet["_ws.malformed"]) == ("1", "")
        assert {packet["ip.checksum.status"], packet["udp.checksum.status"]} <= {"", "1"}
    assert packets[starts[-1]]["frame.comment"].endswith("to 4000")


def test_the_demo_needs_no_privileges():
    drop = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"] if os.geteuid() == 0 else []
    demo = support.run(*drop, support.built("plait"), "demo", "--events", "-", timeout=150)
    story = demo.output.decode()
    assert re.search("is cut.*moves to path B.*renumbered.*goes dead.*Verified: all 100663296",
                     story, re.DOTALL)
    assert not re.search("dropped 0 packets", story)
    events = [json.loads(line) for line in demo.errors.splitlines()]
    assert [e["request"] for e in events if e["event"] == "address-result"] == ["add", "delete"]
    assert events[-1]["counters"]["bytes_acked"] == 100663296
