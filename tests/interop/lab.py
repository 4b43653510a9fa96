"""Three hosts round a router, which loses packets on request:

    plait (10.0.0.x) --- router --- usrsctp (10.0.1.x)
                            |
                       Linux guest (10.0.2.x)

Each has three addresses in each family. PLAIT_INTEROP_SUBJECT=usrsctp puts usrsctp in plait's
place, which shows whether a failure lies with plait or with the case.
"""

import contextlib
import itertools
import os
import socket
from dataclasses import dataclass

from peers import PAYLOAD, Peer
from support import Network, build_dir, linux_guest, require, wait_until
from wire import UDP_PORT, Capture

SUBJECT = os.environ.get("PLAIT_INTEROP_SUBJECT", "plait")
SUBNETS = {"subject": 0, "usrsctp": 1, "linux": 2}
CONTROL_PORT = 7000


def addresses(place, family):
    subnet = SUBNETS[place]
    prefix = f"10.0.{subnet}." if family == 4 else f"fd00:{subnet + 1}::"
    return [f"{prefix}{end}" for end in (2, 3, 4)]


def _with_prefixes(place):
    return [f"{a}/24" for a in addresses(place, 4)] + [f"{a}/64" for a in addresses(place, 6)]


def _gateways(place):
    return [addresses(place, family)[0][:-1] + "1" for family in (4, 6)]


def _gateways_with_prefixes(place):
    return [f"{address}/{length}" for address, length in zip(_gateways(place), (24, 64))]


def stack_at(place):
    return SUBJECT if place == "subject" else place


def program(stack):
    path = build_dir() / f"peer_{stack}"
    require(path.exists(), f"{path.name} was not built; see tests/interop/packages.txt")
    return path


@dataclass(frozen=True)
class Route:
    """Whom plait talks to, and how."""

    stack: str
    transport: str = "raw"
    family: int = 4

    def __str__(self):
        return f"{self.stack}-{self.transport}-ipv{self.family}"


class Lab:
    """Lasts for all cases, since the guest takes seconds to boot."""

    def __init__(self, directory):
        self.directory = directory
        self.payload = directory / "payload"
        self.payload.write_bytes(PAYLOAD)
        self.ports = itertools.count(5000)
        self.sent, self.heard = [], []  # every packet from plait; the first few to it in each case
        self.hosts = {}
        self._network = Network()
        self._guest = None

    def build(self):
        self.router = self._network.host()
        self.router.sysctl("net.ipv4.ip_forward", 1)
        self.router.sysctl("net.ipv6.conf.all.forwarding", 1)
        for place in ("subject", "usrsctp"):
            host = self.hosts[place] = self._network.host()
            self._network.link(host, self.router, place, _with_prefixes(place),
                               _gateways_with_prefixes(place), batches=False)
            # Over IPv6, usrsctp leaves the source address to the kernel, whatever it is bound to.
            pinned = f" src {addresses(place, 6)[0]}" if stack_at(place) == "usrsctp" else ""
            via4, via6 = _gateways(place)
            host.ip(f"route add default via {via4}", f"route add default via {via6}{pinned}")

    def guest(self):
        if not self._guest:
            require(not linux_guest.missing(), linux_guest.missing())
            require(os.path.exists("/dev/net/tun"), "the guest's link needs /dev/net/tun")
            self._guest = self._boot()
        return self._guest

    def _boot(self):
        peer = program("linux")
        self.router.ip("tuntap add linux mode tap", "link set linux up",
                       *(f"addr add {a} dev linux" for a in _gateways_with_prefixes("linux")))
        link = linux_guest.Link(f"/proc/{self.router.pid}/ns/net", "linux", _with_prefixes("linux"))
        guest = linux_guest.LinuxGuest(
            {**linux_guest.ALL_EXTENSIONS, "net.sctp.udp_port": UDP_PORT}, link)
        guest.check("".join(f"ip route add default via {a}\n" for a in _gateways("linux"))
                    + f"busybox nc -ll -p {CONTROL_PORT} -e {peer} {self.payload} &")
        return guest

    def _dial_guest(self):
        with self.router.entered(), contextlib.suppress(ConnectionRefusedError):
            channel = socket.create_connection((addresses("linux", 4)[0], CONTROL_PORT))
            channel.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return channel

    def start(self, place, family):
        """Returns a new Peer, and its Process unless that is in the guest."""
        if place == "linux":
            self.guest()
            channel = wait_until(self._dial_guest, "the guest's peer")
            return Peer(place, channel, addresses(place, family)), None
        stack = stack_at(place)
        ours, theirs = socket.socketpair()
        with theirs:
            process = self.hosts[place].spawn(program(stack), self.payload, stdin=theirs,
                                              stdout=theirs)
        return Peer(stack, ours, addresses(place, family)), process

    def close(self):
        if self._guest:
            self._guest.close()
        self._network.close()


class Case:
    """What one test starts. All of it ends with the test."""

    def __init__(self, lab):
        self.lab = lab
        self.port = next(lab.ports)
        self.wire = Capture(lab.router, "subject")
        self._started = []
        self._programs = contextlib.ExitStack()
        self._lossy = False

    def open(self, place, route, *setup, homes=1):
        peer, process = self.lab.start(place, route.family)
        self._started.append((peer, process))
        udp_port = UDP_PORT if route.transport == "udp" else 0
        peer.do(f"open {udp_port} {self.port} {' '.join(peer.addresses[:homes])}", *setup)
        return peer

    def spawn(self, *command, **options):
        """Starts a program on plait's host."""
        return self._programs.enter_context(self.lab.hosts["subject"].spawn(*command, **options))

    def connect(self, client, server):
        server.do("listen")
        client.do(f"connect {self.port} {server.addresses[0]}")
        client.expect("up")
        server.expect("up")

    def pair(self, route, plait_first, *setup, homes=1):
        """Connects plait and another stack, after the same commands on both.

        Returns the client and the server; `plait_first` makes plait the client.
        """
        ends = [self.open(place, route, *setup, homes=homes) for place in ("subject", route.stack)]
        client, server = ends if plait_first else reversed(ends)
        self.connect(client, server)
        return client, server

    def drop(self, match):
        self._lossy = True
        self.lab.router.drop(f"meta l4proto {{ 17, 132 }} {match}")

    def lose(self, one_in, sender):
        """Drops some of a peer's packets, in a fixed pattern so that some surely are."""
        version = "ip6" if ":" in sender.addresses[0] else "ip"
        self.drop(f"{version} saddr {{ {', '.join(sender.addresses)} }} "
                  f"numgen inc mod {one_in} == {one_in // 2}")

    def heal(self):
        if self._lossy:
            self.lab.router.heal()
        self._lossy = False

    def close(self):
        self.heal()
        self._programs.close()
        for peer, _ in self._started:
            peer.close()
        ours = addresses("subject", 4) + addresses("subject", 6)
        packets = self.wire.packets()
        self.lab.sent += [packet for packet in packets if packet.source in ours]
        self.lab.heard += [packet for packet in packets if packet.source not in ours][:30]
        self.wire.close()
        for peer, process in self._started:
            if peer.stack == "plait":
                process.check()  # a sanitizer's finding shows here
            if process:
                process.stop()
