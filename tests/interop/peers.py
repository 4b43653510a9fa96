"""Drives the programs that are built from peer.c."""

import random
import socket
import threading
import zlib
from dataclasses import dataclass

PAYLOAD = random.Random(1).randbytes(1 << 20)
RELIABLE, LIFETIME, RETRANSMITS = range(3)
PATIENCE = 30  # seconds


@dataclass(frozen=True)
class Message:
    """The PPID is also where the payload starts in PAYLOAD."""

    stream: int
    ppid: int
    size: int
    unordered: bool = False
    policy: int = RELIABLE
    limit: int = 0

    def report(self):
        """What a receiver says of this message, up to its sequence number."""
        crc = zlib.crc32(PAYLOAD[self.ppid:self.ppid + self.size])
        return (self.stream, self.ppid, self.size, int(self.unordered), crc)


@dataclass
class Status:
    streams_out: int
    streams_in: int
    primary: str
    peer_addresses: set


class Peer:
    """One end of an association. `addresses` are those that its host has."""

    def __init__(self, stack, channel, addresses):
        self.stack, self.addresses = stack, addresses
        self.events, self.received, self.sequences = [], [], {}
        self._replies = []
        self._checked = 0
        self._next_ppid = 1
        self._ended = False
        self._channel = channel
        self._news = threading.Condition()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        with self._channel.makefile() as lines:
            try:
                for line in lines:
                    self._take(line.strip())
            except ConnectionError:
                pass
        with self._news:
            self._ended = True
            self._news.notify()

    def _take(self, line):
        kind, *words = line.split()
        with self._news:
            if kind == "message":
                *report, sequence = map(int, words)
                self.received.append(tuple(report))
                self.sequences[report[1]] = sequence
            else:
                (self._replies if kind in ("ok", "error") else self.events).append(line)
            self._news.notify()

    def _until(self, condition, what):
        with self._news:
            self._news.wait_for(lambda: self._ended or condition(), PATIENCE)
            assert condition(), (f"{self.stack} {'died' if self._ended else 'waited'} for {what}; "
                                 f"received: {self.received[-9:]}; events: {self.events}")

    def attempt(self, *commands):
        """Runs commands and returns their replies."""
        self._replies.clear()
        self._channel.sendall("".join(f"{command}\n" for command in commands).encode())
        self._until(lambda: len(self._replies) == len(commands), f"replies {self._replies}")
        return list(self._replies)

    def do(self, *commands):
        for command, reply in zip(commands, self.attempt(*commands)):
            assert reply == "ok", f"{self.stack}: {command}: {reply}; events: {self.events}"

    def expect(self, start):
        """Waits for an event that begins with these words, and takes it."""
        def matches():
            return [event for event in self.events if f"{event} ".startswith(f"{start} ")]
        self._until(matches, repr(start))
        with self._news:
            event = matches()[0]
            self.events.remove(event)
        return event

    def status(self):
        self.do("status")
        _, streams_out, streams_in, primary, *addresses = self.expect("status").split()
        return Status(int(streams_out), int(streams_in), primary, set(addresses))

    def message(self, stream, size, **options):
        """Makes a message that differs from all that this peer made before."""
        self._next_ppid += 1
        return Message(stream, self._next_ppid, size, **options)

    def send(self, messages):
        self.do(*(f"send {m.stream} {m.ppid} {m.size} {m.unordered:d} {m.policy} {m.limit}"
                  for m in messages))

    def collect(self, messages):
        """Waits for these messages, and returns all that came since the last call."""
        wanted = {message.ppid for message in messages}
        self._until(lambda: wanted <= self.sequences.keys(), f"{len(wanted)} messages")
        with self._news:
            fresh, self._checked = self.received[self._checked:], len(self.received)
        return fresh

    def receive(self, messages):
        """Asserts that just these arrive: once, unchanged, and in order where they are ordered."""
        def arrange(reports):
            return sorted(reports, key=lambda r: (r[0], r[1] if r[3] else 0))
        assert arrange(self.collect(messages)) == arrange(m.report() for m in messages)

    def close(self):
        """The end of its input ends the program, which frees its ports for the next case."""
        if not self._ended:
            self._channel.shutdown(socket.SHUT_WR)
        self._reader.join(PATIENCE)
        self._channel.close()


def transfer(sender, receiver, sizes=(1, 1000, 5000), streams=(0,)):
    messages = [sender.message(stream, size) for size in sizes for stream in streams]
    sender.send(messages)
    receiver.receive(messages)
    return messages


def exchange(a, b, **options):
    transfer(a, b, **options)
    transfer(b, a, **options)


def finish(closer, other):
    """Shuts down, and asserts that neither side met an error or a stray message on the way."""
    closer.do("shutdown")
    for peer in (closer, other):
        assert peer.expect("closed").startswith("closed gracefully"), peer.stack
        assert peer.collect([]) == []
        assert not [e for e in peer.events if e.startswith(("peer-error", "restarted"))]
