"""The base protocol against usrsctp and Linux."""

import pytest

from lab import Route
from peers import exchange, finish, transfer
from support import wait_until
from wire import DATA

STACKS = ["usrsctp", "linux"]
EVERY_ROUTE = [Route(stack, transport, family)
               for stack in STACKS for transport in ("udp", "raw") for family in (4, 6)]
SOME_ROUTES = [Route("usrsctp", "udp"), Route("linux", "raw")]

# Each padding, both sides of one full chunk in each encapsulation, and many fragments.
SIZES = [1, 2, 3, 4, 5, 100, *range(1420, 1456, 4), 1453, 3000, 65536, 300000]


@pytest.mark.parametrize("route", EVERY_ROUTE, ids=str)
def test_messages_cross_both_ways(case, route, plait_first):
    client, server = case.pair(route, plait_first)
    out, back = ([peer.message(n % 8, size, unordered=n % 3 == 0) for n, size in enumerate(SIZES)]
                 for peer in (client, server))
    client.send(out)
    server.send(back)
    server.receive(out)
    client.receive(back)
    finish(client, server)


@pytest.mark.parametrize("route", SOME_ROUTES, ids=str)
def test_loss_is_repaired(case, route, plait_first):
    client, server = case.pair(route, plait_first)
    case.lose(17, client)
    case.lose(5, server)
    transfer(client, server, sizes=[700, 9000] * 12, streams=(0, 1))
    case.heal()
    tsns = [chunk[4:8] for chunk in case.wire.chunks(DATA, client)]
    assert client.stack != "plait" or len(set(tsns)) < len(tsns), "nothing was retransmitted"
    finish(server, client)


@pytest.mark.parametrize("route", SOME_ROUTES, ids=str)
def test_shutdown_delivers_what_is_queued(case, route, plait_first):
    client, server = case.pair(route, plait_first)
    messages = [client.message(0, 4000) for _ in range(100)]
    client.send(messages)
    client.do("shutdown")
    server.receive(messages)
    client.expect("closed gracefully")
    server.expect("closed gracefully")


@pytest.mark.parametrize("route", SOME_ROUTES, ids=str)
def test_abort_reaches_the_peer(case, route, plait_first):
    client, server = case.pair(route, plait_first)
    transfer(client, server)
    client.do("abort")
    server.expect("closed lost")


@pytest.mark.parametrize("route", SOME_ROUTES, ids=str)
def test_a_port_that_does_not_listen_refuses(case, route, plait_first):
    ends = [case.open(place, route) for place in ("subject", route.stack)]
    client, server = ends if plait_first else reversed(ends)
    client.do(f"connect {case.port} {server.addresses[0]}")
    client.expect("closed lost")


@pytest.mark.parametrize("stack", STACKS)
def test_a_peer_without_auth_and_asconf_connects(case, stack, plait_first):
    ends = [case.open("subject", Route(stack)), case.open(stack, Route(stack), "no-auth")]
    client, server = ends if plait_first else reversed(ends)
    case.connect(client, server)
    exchange(client, server)
    finish(client, server)


@pytest.mark.parametrize("stack", STACKS)
def test_transfer_outlives_the_primary_address(case, stack, plait_first):
    client, server = case.pair(Route(stack), plait_first, homes=2)
    assert client.status().peer_addresses == set(server.addresses[:2])
    assert server.status().peer_addresses == set(client.addresses[:2])
    client.expect(f"confirmed {server.addresses[1]}")
    case.drop(f"ip daddr {server.addresses[0]}")
    transfer(client, server, sizes=[3000])
    wait_until(lambda: any(packet.destination == server.addresses[1] and packet.chunks(DATA)
                           for packet in case.wire.packets()), "DATA on the other path")
