"""Test hosts: network namespaces joined by veth links, with faults from nftables.

    a, b = network.host(), network.host()
    network.link(a, b, "eth0", ["10.0.0.1/24", "fd00::1/64"], ["10.0.0.2/24", "fd00::2/64"])
    server = b.spawn("program", "argument")
    a.lose(5)

The namespaces have no names and no link to the machine's network. They vanish with their processes.
"""

import contextlib
import ctypes
import subprocess
from pathlib import Path

from .environment import require, require_tool
from .process import Process, run, wait_until

CLONE_NEWNET = 0x40000000
_libc = ctypes.CDLL(None, use_errno=True)


def _enter(namespace):
    if _libc.setns(namespace.fileno(), CLONE_NEWNET) != 0:
        raise OSError(ctypes.get_errno(), "setns")


class Host:
    """One network namespace, with its loopback up."""

    def __init__(self):
        self._ip = require_tool("ip", "iproute2")
        self._holder = Process(require_tool("unshare", "util-linux"), "--net", "sh", "-c",
                               "echo ready; exec cat", stdin=subprocess.PIPE)
        wait_until(lambda: self._holder.output or self._holder.status is not None, "a namespace")
        require(self._holder.output, "making a network namespace needs root")
        self.processes = []
        self.pid = self._holder.pid
        self.prefix = ["nsenter", f"--net=/proc/{self.pid}/ns/net"]
        self.sysctl("net.ipv6.conf.default.accept_dad", 0)
        self.ip("link set lo up")

    def spawn(self, *command, **options):
        """Starts a Process here. It is killed with the host."""
        self.processes.append(Process(*self.prefix, *command, **options))
        return self.processes[-1]

    def run(self, *command, **options):
        return run(*self.prefix, *command, **options)

    @contextlib.contextmanager
    def entered(self):
        """Sockets that this thread opens within the block belong to the host."""
        with open("/proc/thread-self/ns/net") as home, open(f"/proc/{self.pid}/ns/net") as there:
            _enter(there)
            try:
                yield
            finally:
                _enter(home)

    def ip(self, *commands):
        """Runs commands of ip(8), such as "addr del 10.0.0.1/24 dev eth0"."""
        return self.run(self._ip, "-batch", "-", input="\n".join(commands).encode()).output.decode()

    def sysctl(self, name, value):
        with self.entered():
            Path("/proc/sys", *name.split(".")).write_text(str(value))

    def nft(self, script):
        nft = require_tool("nft", "nftables")
        return self.run(nft, "-f", "-", input=script.encode() + b"\n").output.decode()

    def drop(self, match):
        """Silently drops the arriving packets that an nftables expression matches."""
        self.nft("add table inet faults\n"
                 "add chain inet faults in { type filter hook prerouting priority -300; }\n"
                 f"add rule inet faults in {match} counter drop")

    def lose(self, percent):
        """Drops a share of the arriving UDP and SCTP packets."""
        self.drop(f"meta l4proto {{ 17, 132 }} numgen random mod 1000 < {round(percent * 10)}")

    def cut(self, interface):
        """Drops all that arrives on an interface, which stays up."""
        self.drop(f'iifname "{interface}"')

    def dropped(self):
        """How many packets the faults have dropped."""
        words = self.nft("list table inet faults").split()
        return sum(int(count) for word, count in zip(words, words[1:]) if word == "packets")

    def heal(self):
        self.nft("add table inet faults\ndelete table inet faults")

    def masquerade(self, interface, udp_port):
        """Makes this host a NAT that maps UDP flows leaving by `interface` to one port.

        Calling it again changes the mapping: flows are tracked in a zone named after the port,
        so the old ones are forgotten.
        """
        self.sysctl("net.ipv4.ip_forward", 1)
        self.nft(f"""
            add table ip translate
            delete table ip translate
            table ip translate {{
                chain zone {{ type filter hook prerouting priority -300; ct zone set {udp_port}; }}
                chain out {{
                    type nat hook postrouting priority 100;
                    oifname "{interface}" meta l4proto udp masquerade to :{udp_port}
                }}
            }}""")

    def close(self):
        for process in [*self.processes, self._holder]:
            process.stop()


class Network:
    """Owns hosts and the links between them."""

    def __init__(self):
        self.hosts = []

    def host(self):
        self.hosts.append(Host())
        return self.hosts[-1]

    def link(self, a, b, name, a_addresses, b_addresses, mtu=1500, batches=True):
        """Joins two hosts; the interface is `name` on both.

        A veth link carries a segmentation-offload batch as one packet. Pass `batches=False` for
        faults that must hit single packets.
        """
        a.ip(f"link add {name} type veth peer name {name} netns {b.pid}")
        segments = "" if batches else "gso_max_segs 1"
        for host, addresses in ((a, a_addresses), (b, b_addresses)):
            host.ip(*(f"addr add {address} dev {name}{' nodad' if ':' in address else ''}"
                      for address in addresses),
                    f"link set {name} mtu {mtu} {segments} up")
        for host in (a, b):
            wait_until(lambda: "state UP" in host.ip(f"link show {name}"), f"{name} to come up")

    def pair(self, links=1, **options):
        """Two hosts. On link ethN they are 10.0.N.1 and 10.0.N.2, and fd00:N::1 and fd00:N::2."""
        a, b = self.host(), self.host()
        for n in range(links):
            ends = ([f"10.0.{n}.{end}/24", f"fd00:{n}::{end}/64"] for end in (1, 2))
            self.link(a, b, f"eth{n}", *ends, **options)
        return a, b

    def close(self):
        for host in self.hosts:
            host.close()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.close()
