"""The plait command with its default settings, against usrsctp and Linux."""

import zlib

import pytest

from lab import Route, addresses
from peers import PAYLOAD
from support import built
from wire import assert_well_formed

ROUTES = [Route("usrsctp", "udp"), Route("usrsctp", "raw"), Route("linux", "udp", 6),
          Route("linux", "raw")]


def plait(case, route, *arguments, **options):
    transport = ["--raw"] if route.transport == "raw" else []
    return case.spawn(built("plait"), *arguments, *transport, **options)


def peer_for(case, route):
    """Over UDP it also offers I-DATA, which the command then uses."""
    return case.open(route.stack, route, *(["interleave"] if route.transport == "udp" else []))


@pytest.mark.parametrize("route", ROUTES, ids=str)
def test_connect_delivers_a_file(case, route):
    server = peer_for(case, route)
    server.do("listen")
    host = server.addresses[0] if route.family == 4 else f"[{server.addresses[0]}]"
    size = 50000
    client = plait(case, route, "connect", f"{host}:{case.port}", "--size", size,
                   input=PAYLOAD[:6 * size])
    client.check()
    server.expect("closed gracefully")
    assert server.received == [(0, 0, size, 0, zlib.crc32(PAYLOAD[n * size:(n + 1) * size]))
                               for n in range(6)]


@pytest.mark.parametrize("route", ROUTES, ids=str)
def test_listen_echoes(case, route, tmp_path):
    capture = tmp_path / "own.pcapng"
    server = plait(case, route, "listen", case.port, "--echo", "--once", "--events", "-",
                   "--pcap", capture).wait_for("listening")
    client = peer_for(case, route)
    client.do(f"connect {case.port} {addresses('subject', route.family)[0]}")
    client.expect("up")
    messages = [client.message(n, size, unordered=n == 2)
                for n, size in enumerate([1, 1500, 7000, 100000])]
    client.send(messages)
    client.receive(messages)
    client.do("shutdown")
    client.expect("closed gracefully")
    server.check()
    if route.family == 6:  # once is enough, for tshark is slow to start
        assert_well_formed(capture)
