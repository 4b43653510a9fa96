"""Authentication (RFC 4895) and address reconfiguration (RFC 5061) against usrsctp and Linux."""

import pytest

from lab import Route
from peers import exchange, finish, transfer
from support import wait_until
from wire import ASCONF, AUTH, DATA, SACK

SHA1, SHA256 = 1, 3
OFFER = {SHA1: "hmacs 1", SHA256: "hmacs 3 1"}

# usrsctp has no SHA-256, and over UDP it probes a new address by raw IP.
ASCONF_ROUTES = [(Route("linux"), SHA1), (Route("linux"), SHA256),
                 (Route("linux", "udp"), SHA256), (Route("linux", "raw", 6), SHA256),
                 (Route("usrsctp"), SHA1)]
AUTH_ROUTES = [(Route("linux"), SHA1), (Route("linux", "udp"), SHA256),
               (Route("usrsctp", "udp"), SHA1)]


def auth_fields(case, sender):
    """The pairs of key and HMAC identifier that a peer has sent."""
    return {(int.from_bytes(chunk[4:6], "big"), int.from_bytes(chunk[6:8], "big"))
            for chunk in case.wire.chunks(AUTH, sender)}


def request(asker, verb, address):
    asker.do(f"{verb} {address}")
    if asker.stack == "plait":
        asker.expect(f"address {address} done")


def move(case, asker, other):
    """Adds an address, makes it the primary and deletes the first, with traffic after each step."""
    old, new = asker.addresses[:2]
    request(asker, "add", new)
    other.expect(f"confirmed {new}")
    assert other.status().peer_addresses == {old, new}
    exchange(asker, other)

    request(asker, "peer-primary", new)
    wait_until(lambda: other.status().primary == new, "the new primary")
    transfer(other, asker, sizes=[10])
    assert new in [packet.destination for packet in case.wire.packets() if packet.chunks(DATA)]

    request(asker, "delete", old)
    wait_until(lambda: other.status().peer_addresses == {new}, "the deletion")
    exchange(asker, other)


@pytest.mark.parametrize("route, hmac", ASCONF_ROUTES, ids=str)
def test_add_set_primary_and_delete(case, route, hmac, plait_first):
    client, server = case.pair(route, plait_first, OFFER[hmac])
    move(case, client, server)
    move(case, server, client)
    assert auth_fields(case, client) == auth_fields(case, server) == {(0, hmac)}
    finish(client, server)


@pytest.mark.parametrize("stack", ["linux", "usrsctp"])
def test_requests_made_at_once_keep_their_order(case, stack):
    client, server = case.pair(Route(stack), True)
    first, second, third = client.addresses
    client.do(f"add {second}", f"add {third}", f"peer-primary {third}", f"delete {first}")
    for address in (second, third, third, first):
        client.expect(f"address {address} done")
    assert server.status().peer_addresses == {second, third}
    server.expect(f"confirmed {third}")
    wait_until(lambda: server.status().primary == third, "the new primary")
    exchange(client, server)
    finish(client, server)


@pytest.mark.parametrize("route", [Route("linux"), Route("linux", "udp"), Route("usrsctp")],
                         ids=str)
def test_the_only_address_is_replaced_after_it_has_gone(case, route):
    client, server = case.pair(route, True)
    old, new = client.addresses[:2]
    exchange(client, server)
    client.do(f"delete {old} everywhere", f"add {new} everywhere")
    client.expect(f"address {new} done")
    client.expect(f"address {old} done")
    assert {packet.source for packet in case.wire.packets() if packet.chunks(ASCONF)} == {new}
    assert server.status().peer_addresses == {new}
    exchange(client, server)
    finish(client, server)


@pytest.mark.parametrize("route, hmac", AUTH_ROUTES, ids=str)
def test_data_under_a_shared_key_that_changes(case, route, hmac, plait_first):
    client, server = case.pair(route, plait_first, OFFER[hmac], f"require-auth {DATA}",
                               f"require-auth {SACK}", "key 1 first-secret", "activate-key 1",
                               "delete-key 0")
    exchange(client, server, sizes=[1, 1400, 20000])
    for command in ("key 2 the-second-secret", "activate-key 2"):
        client.do(command)
        server.do(command)
    exchange(client, server, sizes=[1, 1400, 20000])
    assert auth_fields(case, client) == auth_fields(case, server) == {(1, hmac), (2, hmac)}
    finish(client, server)


@pytest.mark.parametrize("stack", ["linux", "usrsctp"])
def test_authenticated_cookie_echo(case, stack, plait_first):
    client, server = case.pair(Route(stack), plait_first, "require-auth 10", "key 7 secret",
                               "activate-key 7")
    assert {key for key, _ in auth_fields(case, client)} == {7}
    exchange(client, server)
    finish(client, server)


@pytest.mark.parametrize("stack", ["linux", "usrsctp"])
def test_adaptation_indication(case, stack, plait_first):
    for peer in case.pair(Route(stack), plait_first, "adaptation 16909060"):
        peer.expect("adaptation 16909060")
