"""Transfers between hosts, while the network misbehaves."""

import itertools
import re
import signal
import socket

import pytest

import support
from harness import KIB, MIB, PIPE, QUICK_TIMERS, noise, same

TRANSPORTS = pytest.mark.parametrize("transport", [[], ["--raw"]], ids=["udp", "raw"])
DATA = noise(8 * MIB)


@pytest.fixture(scope="module")
def gibibyte(tmp_path_factory):
    path = tmp_path_factory.mktemp("large") / "file"
    block = noise(2 * MIB)
    with open(path, "wb") as file:
        for start in range(1024):
            file.write(block[start * 1021:][:MIB])
    yield path
    path.unlink()


@TRANSPORTS
@pytest.mark.parametrize("to", ["10.0.0.2", "[fd00::2]"])
def test_a_gibibyte_arrives_unchanged(plait, network, spawn, gibibyte, transport, to):
    a, b = network.pair(mtu=9000 if transport else 1500)
    server = plait.listen("--once", *transport, host=b, stdout=PIPE)
    comparison = spawn("cmp", "-", gibibyte, stdin=server.stdout)
    with open(gibibyte, "rb") as file:
        client = plait.connect(server, *transport, to=to, host=a, stdin=file).check(timeout=120)
    server.check()
    comparison.check()
    assert client.event("closed")["counters"]["bytes_acked"] == 1 << 30


class Transfer:
    """DATA on its way. The test reads it from the server, so it decides when half has crossed."""

    def __init__(self, plait, a, b, to, options, on=None, bind=()):
        options = [*options, *QUICK_TIMERS, "--receive-buffer", "256K"]
        self.server = plait.listen("--once", *options, on=on, host=b, stdout=PIPE)
        self.client = plait.connect(self.server, *options, *bind, to=to, host=a, input=DATA)
        self.received = b""

    def reach_half_way(self):
        self.received = self.server.read(len(DATA) // 2)
        assert self.client.snapshot()["counters"]["bytes_sent"] < len(DATA)

    def finish(self):
        self.received += self.server.read(len(DATA))
        self.client.check()
        self.server.check()
        same(self.received, DATA)


def multihomed(plait, a, b, options):
    return Transfer(plait, a, b, "10.0.0.2", options, on="10.0.0.2,[fd00:1::2]",
                    bind=["--bind", "10.0.0.1,[fd00:1::1]"])


@TRANSPORTS
def test_five_percent_loss(plait, network, transport):
    a, b = network.pair(2, batches=False)
    a.lose(5)
    b.lose(5)
    transfer = multihomed(plait, a, b, transport)
    transfer.finish()
    assert b.dropped() > 150 and a.dropped() > 0
    assert transfer.client.event("closed")["counters"]["retransmitted_chunks"] > 150


@TRANSPORTS
@pytest.mark.parametrize("how", ["silently", "link down"])
def test_the_primary_is_cut_half_way(plait, network, transport, how):
    a, b = network.pair(2)
    transfer = multihomed(plait, a, b, transport)
    transfer.reach_half_way()
    assert transfer.client.primary() == "10.0.0.2"
    if how == "silently":
        a.cut("eth0")
        b.cut("eth0")
    else:
        a.ip("link set eth0 down")
    transfer.finish()
    assert transfer.client.events("path", change="suspected", address="10.0.0.2")


def test_a_nat_changes_its_mapping(plait, network):
    a, nat, b = network.host(), network.host(), network.host()
    network.link(a, nat, "inside", ["10.1.0.1/24"], ["10.1.0.254/24"])
    network.link(nat, b, "outside", ["10.2.0.254/24"], ["10.2.0.2/24"])
    a.ip("route add default via 10.1.0.254")
    nat.masquerade("outside", 4000)
    transfer = Transfer(plait, a, b, "10.2.0.2", [])

    def seen_as():
        return [(p["address"], p["udp_port"]) for p in transfer.server.snapshot()["paths"]]

    transfer.reach_half_way()
    assert seen_as() == [("10.2.0.254", 4000)]
    nat.masquerade("outside", 4001)
    transfer.received += transfer.server.read(2 * MIB)
    assert seen_as() == [("10.2.0.254", 4001)]
    transfer.finish()


@TRANSPORTS
@pytest.mark.parametrize("order", ["add first", "delete first"])
@pytest.mark.parametrize("old, new, server", [("10.0.0.1/24", "10.0.0.7/24", "10.0.0.2/24"),
                                              ("fd00::1/64", "fd00::7/64", "fd00::2/64")],
                         ids=["ipv4", "ipv6"])
def test_the_only_address_is_replaced(plait, network, transport, order, old, new, server):
    a, b = network.host(), network.host()
    network.link(a, b, "eth0", [old], [server])
    a.sysctl("net.ipv4.conf.eth0.promote_secondaries", 1)
    old_ip, new_ip, server_ip = (address.split("/")[0] for address in (old, new, server))
    transfer = Transfer(plait, a, b, f"[{server_ip}]" if ":" in server else server_ip, transport)
    transfer.reach_half_way()
    steps = [f"addr add {new} dev eth0", f"addr del {old} dev eth0"]
    for step in steps if order == "add first" else reversed(steps):
        a.ip(step)
        transfer.client.snapshot()  # by now it has seen this step alone
    transfer.server.event("path", change="removed", address=old_ip)
    assert transfer.server.peer_addresses() == {new_ip}
    transfer.finish()


def test_no_follow_keeps_a_new_address_to_itself(plait, network):
    a, b = network.pair()
    server = plait.listen("--raw", host=b)
    for number, options in enumerate([["--no-follow"], []], 1):
        plait.connect(server, "--raw", *options, to="10.0.0.2", host=a, stdin=PIPE)
        server.event("up", assoc=number)
    a.ip("addr add 10.0.0.7/24 dev eth0")
    server.event("path", change="confirmed", address="10.0.0.7", assoc=2)
    assert not server.events("path", address="10.0.0.7", assoc=1)


@pytest.mark.parametrize("family, to", [(socket.AF_INET, "10.0.0.2"), (socket.AF_INET6, "fd00::2")])
def test_a_full_raw_socket_does_not_pass_for_a_host_without_sctp(plait, network, family, to):
    a, b = network.pair(mtu=60000)
    server = plait.listen("--raw", host=b)
    server.signal(signal.SIGSTOP)
    with a.entered(), socket.socket(family, socket.SOCK_RAW, socket.IPPROTO_SCTP) as raw:
        for _ in range(1500):
            raw.sendto(2 * server.port.to_bytes(2, "big") + bytes(50000), (to, 0))
    sockets = b.run("cat", "/proc/net/raw", "/proc/net/raw6").output.decode()
    queues = [int(size, 16) for size in re.findall(r" 00000000:([0-9A-F]{8}) ", sockets)]
    assert 0 < max(queues) < 1400 * 50000
    counters = b.run("nstat", "-asz", "IpInUnknownProtos", "Ip6InUnknownProtos").output.decode()
    assert re.findall(r"Protos +(\d+)", counters) == ["0", "0"]


def test_raw_processes_share_a_host(plait, network):
    hosts = dict(zip(["10.0.0.1", "10.0.0.2"], network.pair()))
    pairs = []
    for port, (here, there) in enumerate(2 * list(itertools.product(hosts, hosts)), 5000):
        server = plait.listen("--raw", "--once", port=port, host=hosts[there])
        pairs.append((server, plait.connect(server, "--raw", to=there, host=hosts[here],
                                            stdin=PIPE)))
    for _, (server, client) in itertools.product(range(4), pairs):
        client.send(noise(128 * KIB, server.port))
    for server, client in pairs:
        client.finish()
        same(server.check().output, 4 * noise(128 * KIB, server.port))


@pytest.mark.parametrize("policy, words", [
    (["--retransmits", 0], 600),
    (["--lifetime", 1], 600),
    # These are given up while they are still being written.
    (["--retransmits", 0, "--send-buffer", "4K", "--no-interleaving"], 8000),
], ids=str)
def test_a_policy_gives_messages_up_whole(plait, network, policy, words):
    a, b = network.pair(batches=False)
    lines = [b"%04d" % number * words + b"\n" for number in range(120000 // words)]
    server = plait.listen("--once", *QUICK_TIMERS, host=b)
    client = plait.connect(server, "--lines", *policy, *QUICK_TIMERS, to="10.0.0.2", host=a,
                           stdin=PIPE)
    client.event("up")
    b.lose(10)
    client.send(b"".join(lines))
    assert "the reliability policy gave up" in client.finish().errors
    arrived = server.check().output.splitlines(keepends=True)
    abandoned = client.event("closed")["counters"]["abandoned_messages"]
    assert arrived == sorted(set(arrived) & set(lines))
    assert len(lines) - abandoned <= len(arrived) < len(lines)


def test_the_defaults_meet(network):
    host = network.host()
    server = host.spawn(support.built("plait"), "listen", 5000, "--once")
    support.wait_until(lambda: b":9899" in host.run("ss", "-uln").output, "UDP port 9899")
    support.wait_until(lambda: host.run(support.built("plait"), "connect", "localhost:5000",
                                        input=b"hello", status=None).status == 0, "the transfer")
    assert server.check().output == b"hello"
