"""Runs the plait command and reads its events."""

import itertools
import json
import os
import random
import select
import subprocess

import support

PIPE = subprocess.PIPE
KIB, MIB = 1 << 10, 1 << 20
QUICK_TIMERS = ["--rto-initial", 100, "--rto-max", 400, "--sack-delay", 10]


def noise(size, seed=1):
    return random.Random(seed).randbytes(size)


class Plait:
    """One running command. It has the attributes of its Process as well."""

    def __init__(self, spawn, stem, arguments, **options):
        self.log, self.fifo = stem.with_suffix(".json"), stem.with_suffix(".fifo")
        self.process = spawn(support.built("plait"), *arguments, "--events", self.log,
                             "--control", self.fifo, **options)

    def check(self, *arguments, **options):
        self.process.check(*arguments, **options)
        return self

    def __getattr__(self, name):
        return getattr(self.process, name)

    def events(self, name, **fields):
        lines = self.log.read_text().split("\n")[:-1] if self.log.exists() else []
        wanted = {"event": name, **fields}.items()
        return [event for event in map(json.loads, lines) if wanted <= event.items()]

    def event(self, name, index=0, **fields):
        """Waits for an event."""
        def found():
            ended = self.status is not None
            events = self.events(name, **fields)[index:]
            assert events or not ended, f"ended without {name} {fields}: {self.process}"
            return events
        return support.wait_until(found, f"{name} {fields} from {self.process}")[0]

    def write_control(self, data):
        support.wait_until(self.fifo.exists, "the control FIFO")
        self.fifo.write_bytes(data)

    def attempt(self, line):
        """Gives a control command, and returns its error or None."""
        index = len(self.events("control"))
        self.write_control(line.encode() + b"\n")
        return self.event("control", index).get("error")

    def command(self, *lines):
        for line in lines:
            assert self.attempt(line) is None

    def snapshot(self):
        self.command("status")
        return self.events("status")[-1]

    def peer_addresses(self):
        return {path["address"] for path in self.snapshot()["paths"]}

    def primary(self):
        return next(path["address"] for path in self.snapshot()["paths"] if path["primary"])

    def send(self, data):
        self.stdin.write(data)
        self.stdin.flush()

    def finish(self, status=0):
        self.stdin.close()
        return self.check(status)

    def read(self, size):
        """Reads `size` bytes from a piped standard output, or what comes before its end."""
        data = bytearray()
        while len(data) < size:
            assert select.select([self.stdout], [], [], 60)[0], f"stalled: {self.process}"
            if not (part := os.read(self.stdout.fileno(), min(size - len(data), MIB))):
                break
            data += part
        return bytes(data)


class Launcher:
    """Starts commands on this host, or on a `host` of the test's network."""

    def __init__(self, spawn, directory):
        self._spawn, self._directory, self._numbers = spawn, directory, itertools.count()

    def start(self, *arguments, host=None, **options):
        stem = self._directory / f"{arguments[0]}{next(self._numbers)}"
        return Plait(host.spawn if host else self._spawn, stem, arguments, **options)

    def listen(self, *arguments, on=None, port=None, host=None, **options):
        """Returns once it listens. On this host it takes a free UDP port."""
        port = port or support.free_port()
        udp = [] if host else ["--udp-port", 0]
        server = self.start("listen", f"{on}:{port}" if on else port, *udp, *arguments, host=host,
                            **options)
        server.port, server.udp_port = port, server.event("listening")["udp_port"]
        server.reach = [] if host else ["--peer-udp-port", server.udp_port]
        return server

    def connect(self, server, *arguments, to="127.0.0.1", command="connect", **options):
        return self.start(command, f"{to}:{server.port}", *server.reach, *arguments, **options)

    def perf(self, server, *arguments, **options):
        return self.connect(server, *arguments, command="perf", **options)

    def pair(self, server_arguments=(), client_arguments=(), on=None, to="127.0.0.1"):
        """An open association, whose client sends what the test gives it."""
        server = self.listen("--once", *server_arguments, on=on)
        client = self.connect(server, *client_arguments, to=to, stdin=PIPE)
        client.event("up")
        server.event("up")
        return server, client


def delivers(client, server, data):
    """Sends through an open association, and waits until it is printed."""
    expected = server.output + data
    client.send(data)
    support.wait_until(lambda: len(server.output) >= len(expected), "the data to arrive")
    assert server.output == expected


def same(actual, expected):
    """Compares large payloads without a diff of them."""
    assert len(actual) == len(expected)
    equal = actual == expected
    assert equal, "the payload changed"
