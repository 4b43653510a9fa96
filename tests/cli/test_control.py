"""Commands through --control, and what the peer sees of them."""

import pytest

import support
from harness import KIB, MIB, PIPE, delivers, noise


def test_status(plait):
    server, client = plait.pair([], ["--mtu", 1400])
    delivers(client, server, b"12345")
    client.event("dry")
    status = client.snapshot()
    assert (status["state"], status["counters"]["bytes_acked"]) == ("established", 5)
    assert [(p["address"], p["mtu"]) for p in status["paths"]] == [("127.0.0.1", 1400)]
    assert "association 1: established" in client.errors
    assert client.finish().output == b""


@pytest.mark.parametrize("steered", ["client", "server"])
def test_addresses_come_and_go(plait, steered):
    server, client = plait.pair([], ["--bind", "127.0.0.1"], on="127.0.0.1")
    we, peer = (client, server) if steered == "client" else (server, client)

    we.command("add-address 127.0.0.5")
    assert "error" not in we.event("address-result", request="add")
    peer.event("path", change="confirmed", address="127.0.0.5")

    we.command("set-peer-primary 127.0.0.5")
    peer.event("path", change="made-primary", address="127.0.0.5")
    peer.command("set-primary 127.0.0.1", "heartbeat 127.0.0.5")
    assert peer.primary() == "127.0.0.1"

    we.command("delete-address 127.0.0.1")
    assert "error" not in we.event("address-result", request="delete")
    assert peer.peer_addresses() == {"127.0.0.5"}
    assert "last address" in we.attempt("delete-address 127.0.0.5")

    delivers(client, server, noise(MIB))
    client.finish()
    server.check()


def test_an_unbound_client_adds_an_address(plait):
    server, client = plait.pair()
    client.command("add-address 127.0.0.5")
    server.event("path", change="confirmed", address="127.0.0.5")
    client.command("delete-address 127.0.0.1")
    server.event("path", change="removed", address="127.0.0.1")
    delivers(client, server, b"data")


@pytest.mark.parametrize("direction, seen", [("out", {"in"}), ("in", {"out"}),
                                             ("both", {"in", "out"})])
def test_reset_streams(plait, direction, seen):
    server, client = plait.pair(["--log-messages"], ["--stream", 3])
    delivers(client, server, b"before")
    client.command(f"reset-streams {direction} 3,4 5")
    for side in seen:
        assert sorted(server.event("stream-reset", direction=side)["streams"]) == [3, 4, 5]
    delivers(client, server, b"after")
    assert server.event("message", 1)["sequence"] == (0 if "in" in seen else 1)


def test_add_streams_and_use_one(plait):
    server, client = plait.pair(["--streams", 2, "--log-messages"], ["--streams", 2])
    assert "out of range: there are 2 out and 2 in" in client.attempt("use-stream 4")
    client.command("add-streams 3 1")
    client.event("streams-added", streams_out=5, streams_in=3)
    client.command("use-stream 4", "stream-value 4 9")
    delivers(client, server, b"data")
    assert server.event("message")["stream"] == 4


def test_tsn_reset_when_allowed(plait):
    server, client = plait.pair(["--allow-tsn-reset"])
    delivers(client, server, b"before")
    client.command("reset-tsn")
    assert client.event("tsn-reset")["local_tsn"] == server.event("tsn-reset")["peer_tsn"]
    delivers(client, server, b"after")
    client.finish()


@pytest.mark.parametrize("options, line, event", [
    ([], "reset-tsn", "tsn-reset"),
    (["--deny", "reset-streams"], "reset-streams out", "stream-reset"),
    (["--deny", "set-primary,add-streams"], "add-streams 1", "streams-added"),
    (["--deny", "add-address"], "add-address 127.0.0.5", "address-result"),
])
def test_a_denial_is_reported_and_harms_nothing(plait, options, line, event):
    server, client = plait.pair(options, ["--bind", "127.0.0.1"])
    client.command(line)
    assert "denied" in client.event(event)["error"]
    delivers(client, server, b"data")
    assert "failed: the peer denied" in client.finish().errors


def test_flow_limit(plait):
    server, client = plait.pair(["--flow-limits", "--sack-delay", 0],
                                ["--flow-limits", "--lines"])
    server.command("flow-limit 0 4K")
    assert client.event("flow-limit", by_peer=True)["bytes"] == 4 * KIB
    delivers(client, server, (b"x" * 999 + b"\n") * 100)
    client.send(b"x" * 5000 + b"\n")
    assert "flow limit" in client.check(1).errors


@pytest.mark.parametrize("option, line, message", [
    ("--no-reconfig", "reset-streams out", "RFC 6525"),
    ("--no-reconfig", "add-streams 1", "RFC 6525"),
    ("--no-asconf", "add-address 127.0.0.5", "RFC 5061"),
    ("--no-asconf", "set-peer-primary 127.0.0.1", "RFC 5061"),
    ("--flow-limits", "flow-limit 0 1K", "both sides need --flow-limits"),
])
def test_an_extension_that_the_peer_lacks(plait, option, line, message):
    server, client = plait.pair([option], ["--bind", "127.0.0.1"])
    assert message in client.attempt(line)
    delivers(client, server, b"data")


def test_bad_lines_leave_the_association_alone(plait):
    server, client = plait.pair([], ["--bind", "127.0.0.1"])
    for line, message in [
        ("frobnicate", "unknown command 'frobnicate'; use add-address"),
        ("add-address", "address is missing; write: add-address ADDRESS"),
        ("add-address 192.0.2.1", "192.0.2.1 is not an address of ours"),
        ("set-primary 127.0.0.9", "not an address of the peer"),
        ("reset-streams out 1 60000", "out of range"),
        ("shutdown now", "'now' is too much"),
        ("@2 abort", "there is no association 2"),
        ("activate-key 9", "key"),
        ("load-keys", "no --key-file"),
        ("abort " + "x" * 9000, "longer than"),
    ]:
        assert message in client.attempt(line)
        assert message in client.errors
    delivers(client, server, b"data")
    client.finish()
    assert not server.check().events("stream-reset")


def test_how_a_line_is_written_does_not_matter(plait):
    server, client = plait.pair()
    client.write_control(b"\xef\xbb\xbf  Reset-STREAMS \t OUT  1 \r\n\r\n# note\r\nSTATUS")
    assert client.event("control", 1) == client.event("control", command="status", line=4)
    assert server.event("stream-reset")["streams"] == [1]


def test_a_file_of_commands(plait, tmp_path):
    (tmp_path / "script").write_text("add-streams 1\nreset-streams out 7\n")
    server = plait.listen("--once")
    client = support.Process(support.built("plait"), "connect", f"127.0.0.1:{server.port}",
                             *server.reach, "--control", tmp_path / "script", stdin=PIPE)
    with client:
        assert server.event("stream-reset")["streams"] == [7]
    assert (tmp_path / "script").exists()


def test_a_listener_steers_one_association_or_all(plait):
    server = plait.listen()
    assert "no association" in server.attempt("reset-streams out")
    clients = []
    for number in (1, 2):
        clients.append(plait.connect(server, stdin=PIPE))
        server.event("up", assoc=number)
    server.command("reset-streams out 1")
    assert all(client.event("stream-reset") for client in clients)
    server.command("@2 abort too slow")
    assert "too slow" in clients[1].check(1).errors
    clients[0].finish()
