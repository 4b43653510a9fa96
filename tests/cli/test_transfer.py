"""Payload on loopback: unchanged, in the messages asked for, at the pace of the slowest part."""

import signal
import socket
import time

import pytest

import support
from harness import KIB, MIB, PIPE, QUICK_TIMERS, noise, same

STANDARD = {"ecn", "partial-reliability", "auth", "asconf", "reconfig", "interleaving"}


def sizes(command):
    return [m["offset"] + m["size"] for m in command.events("message", last=True)]


@pytest.mark.parametrize("options", [
    [],
    ["--plain-rfc9260"],
    ["--congestion", "reno", "--nagle", "--dscp", 46],
    ["--no-gso", "--no-gro", "--no-mmsg", "--mtu", 1500],
    ["--no-interleaving", "--mtu", 512],
    ["--send-buffer", "4K", "--receive-buffer", "4K", "--sack-delay", 0],
], ids=str)
def test_bytes_arrive_unchanged(plait, options):
    data = noise(3 * MIB + 17)
    server = plait.listen("--once", *options)
    client = plait.connect(server, *options, input=data).check()
    same(server.check().output, data)
    assert (client.output, client.errors, server.errors) == (b"", "", "")


@pytest.mark.parametrize("to", ["localhost", "[::1]", "127.0.0.1,127.0.0.2"])
def test_forms_of_host(plait, to):
    server = plait.listen("--once")
    plait.connect(server, to=to, input=b"hello").check()
    assert server.check().output == b"hello"


def test_empty_input(plait):
    server = plait.listen("--once")
    plait.connect(server).check()
    assert server.check().output == b""


@pytest.mark.parametrize("options, data, expected", [
    (["--size", 1000], noise(2500), [1000, 1000, 500]),
    (["--size", "100K"], noise(300 * KIB), [100 * KIB] * 3),
    (["--lines"], b"a\n\nbc\r\n" + b"x" * 300000 + b"\nend", [2, 1, 4, 300001, 3]),
], ids=["small", "exact", "lines"])
def test_message_boundaries(plait, options, data, expected):
    server = plait.listen("--once", "--log-messages")
    plait.connect(server, *options, input=data).check()
    same(server.check().output, data)
    assert sizes(server) == expected


@pytest.mark.parametrize("options", [[], ["--no-interleaving"]], ids=str)
def test_a_message_larger_than_every_buffer_is_echoed_in_pieces(plait, options):
    data = noise(6 * MIB)
    small = ["--send-buffer", "256K", "--receive-buffer", "256K", "--log-messages", *options]
    server = plait.listen("--once", "--echo", *small)
    client = plait.connect(server, "--size", "5M", *small, stdin=PIPE)
    client.send(data + bytes(4 * MIB))
    client.event("message", 1, last=True)
    same(client.finish().output, data + bytes(4 * MIB))
    assert sizes(client) == sizes(server) == [5 * MIB, 5 * MIB]
    assert len(server.events("message")) > 2
    server.check()


@pytest.mark.parametrize("scheduler", ["first-come", "round-robin", "round-robin-packet",
                                       "priority", "fair-capacity", "weighted-fair"])
def test_echo_keeps_stream_ppid_and_ordering(plait, scheduler):
    server = plait.listen("--once", "--echo", "--scheduler", scheduler)
    client = plait.connect(server, "--lines", "--stream", 4000, "--spread", 3, "--ppid", "0x2e",
                           "--unordered", "--log-messages", "--scheduler", scheduler, stdin=PIPE)
    client.send(b"a\nb\nc\n")
    client.event("message", 2)
    assert sorted(client.finish().output.split()) == [b"a", b"b", b"c"]
    assert {(m["stream"], m["ppid"], m["unordered"]) for m in client.events("message")} == {
        (4000, 46, True), (4001, 46, True), (4002, 46, True)}


def test_stream_values_reach_the_scheduler(plait):
    server = plait.listen("--once")
    plait.connect(server, "--lines", "--spread", 3, "--scheduler", "priority",
                  "--stream-values", "0=3,1=1,2=2", input=b"a\nb\nc\n").check()
    assert server.check().output == b"b\nc\na\n"


def test_wait_collects_replies(plait):
    data = noise(2 * MIB)
    server = plait.listen("--once", "--echo")
    client = plait.connect(server, "--wait", 1, input=data).check()
    same(client.output, data)
    assert client.event("closed")["time"] - client.events("dry")[-1]["time"] >= 0.9
    server.check()


def test_many_associations_at_once(plait):
    server = plait.listen("--echo")
    clients = [plait.connect(server, stdin=PIPE) for _ in range(12)]
    for seed, client in enumerate(clients):
        client.send(noise(200 * KIB, seed))
    for seed, client in enumerate(clients):
        support.wait_until(lambda: len(client.output) == 200 * KIB, "the echo")
        same(client.output, noise(200 * KIB, seed))
    for client in clients:
        client.finish()
    server.event("closed", 11)
    server.signal(signal.SIGTERM)
    assert server.check().output == b""


@pytest.mark.parametrize("option, missing", [
    ("--nagle", set()),
    ("--no-ecn", {"ecn"}),
    ("--no-partial-reliability", {"partial-reliability"}),
    ("--no-auth", {"auth", "asconf"}),
    ("--no-asconf", {"asconf"}),
    ("--no-reconfig", {"reconfig"}),
    ("--no-interleaving", {"interleaving"}),
])
def test_each_extension_can_be_turned_off(plait, option, missing):
    server, client = plait.pair([option])
    assert set(client.event("up")["extensions"]) == STANDARD - missing


def test_adaptation_indication(plait):
    server, client = plait.pair(["--adaptation", 7], ["--adaptation", "0xffffffff"])
    assert client.event("adaptation")["indication"] == 7
    assert server.event("adaptation")["indication"] == 0xffffffff


SMALL_BUFFERS = ["--send-buffer", "512K", "--receive-buffer", "512K"]


def wait_for_closed_window(client):
    def stuck():
        before = client.snapshot()
        time.sleep(0.1)
        after = client.snapshot()
        return after["buffered"] > 0 and (
            before["counters"]["bytes_acked"] == after["counters"]["bytes_acked"] > 0)
    support.wait_until(stuck, "the window to close")


@pytest.mark.parametrize("kind", ["pipe", "socket"])
def test_a_slow_reader_closes_the_window_and_stops_nothing(plait, kind):
    data = noise(16 * MIB)
    ours, theirs = socket.socketpair()
    with ours, theirs:
        server = plait.listen("--once", *SMALL_BUFFERS, stdout=PIPE if kind == "pipe" else theirs)
        if kind == "socket":
            server.stdout = ours
            theirs.close()
        client = plait.connect(server, *SMALL_BUFFERS, *QUICK_TIMERS, input=data)
        wait_for_closed_window(client)
        assert server.snapshot()["unread"] > 0
        assert client.snapshot()["counters"]["bytes_sent"] < 4 * MIB
        same(server.read(len(data) + 1), data)
    client.check()
    server.check()


def test_a_client_that_does_not_read_its_echo_slows_only_itself(plait):
    data = noise(16 * MIB)
    server = plait.listen("--echo", *SMALL_BUFFERS, *QUICK_TIMERS)
    slow = plait.connect(server, "--wait", 60, *SMALL_BUFFERS, *QUICK_TIMERS, input=data,
                         stdout=PIPE)
    wait_for_closed_window(slow)
    assert slow.snapshot()["counters"]["bytes_sent"] < 6 * MIB

    other = plait.connect(server, stdin=PIPE)
    other.send(b"ping")
    other.wait_for("ping")
    other.finish()

    same(slow.read(len(data)), data)
    slow.command("shutdown")
    slow.check()


def test_a_slow_reader_is_shared_fairly(plait):
    server = plait.listen(*SMALL_BUFFERS, stdout=PIPE)
    for letter in (b"a", b"b", b"c"):
        wait_for_closed_window(plait.connect(server, *QUICK_TIMERS, input=letter * 8 * MIB))
    heard = b""
    while len(heard) < 2 * MIB:
        heard += server.read(32 * KIB)
        server.command("activate-key 0")  # lets the server take a turn
    assert min(heard.count(letter) for letter in b"bc") >= 128 * KIB


def test_what_was_acknowledged_is_written_after_the_peer_has_gone(plait):
    data = noise(1400 * KIB)
    server = plait.listen("--once", stdout=PIPE)
    plait.connect(server, input=data).check()
    same(server.read(len(data) + 1), data)
    server.check()
