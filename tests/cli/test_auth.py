"""Shared keys, HMACs and authenticated chunks."""

import pytest

import support
from harness import MIB, QUICK_TIMERS, delivers, noise, same


@pytest.fixture
def keys(tmp_path):
    def write(text, name="keys"):
        (tmp_path / name).write_text(text)
        return ["--key-file", tmp_path / name]
    return write


@pytest.mark.parametrize("hmac", ["sha256", "sha1"])
def test_a_shared_key_however_it_is_spelt(plait, keys, hmac):
    chunks = ["--auth-chunks", "data,sack,cookie-echo", "--hmac", hmac]
    server, client = plait.pair([*keys("7 text:a b\n", "ours"), *chunks],
                                [*keys("\ufeff# c\r\n1 hex:00\r\n7 HEX:612062\r\n", "theirs"),
                                 "--active-key", 7, *chunks])
    delivers(client, server, noise(MIB))
    status = client.snapshot()
    assert (status["hmac"], status["active_key"]) == (hmac, 7)
    client.finish()
    assert server.check().event("closed")["counters"]["auth_failures"] == 0


@pytest.mark.parametrize("text", ["1 text:wrong", "2 text:right", None])
def test_without_the_key_no_data_arrives(plait, keys, text):
    server = plait.listen("--once", *keys("1 text:right", "ours"))
    client = plait.connect(server, *(keys(text) if text else []), *QUICK_TIMERS,
                           "--max-retransmits", 2, input=b"data")
    assert "the same --key-file" in client.check(1).errors
    assert "authentication failed" in server.check(1).errors
    assert server.output == b""


def test_the_empty_key_can_be_allowed(plait, keys):
    server = plait.listen("--once", *keys("0 text:\n1 text:secret"))
    plait.connect(server, input=b"data").check()
    same(server.check().output, b"data")


def test_a_server_with_a_key_refuses_a_client_without_authentication(plait, keys):
    server = plait.listen("--once", *keys("1 text:secret"))
    plait.connect(server, "--no-auth", input=b"data").check(1)
    assert "does not offer authentication" in server.check(1).errors
    assert server.output == b""


def test_a_client_with_a_key_refuses_a_server_without_authentication(plait, keys):
    server = plait.listen("--once", "--no-auth")
    client = plait.connect(server, *keys("1 text:secret"), input=b"data")
    assert "does not offer authentication" in client.check(1).errors
    assert server.check(1).output == b""


def test_the_key_changes_on_a_live_association(plait, keys):
    server, client = plait.pair(keys("1 text:old"), keys("1 text:old"))
    delivers(client, server, b"before")
    keys("2 text:new")
    for step in ("load-keys", "activate-key 2", "delete-key 1"):
        server.command(step)
        client.command(step)
    delivers(client, server, b"after")
    server.event("key", change="new", id=2)
    client.finish()


@pytest.mark.parametrize("text, options, message", [
    ("1 text:fine\n2 hunter2", [], "line 2: the key must start with 'hex:' or 'text:'"),
    ("1 text:hunter2", ["--active-key", 2], "no key 2"),
])
def test_a_bad_key_file_is_named_and_not_quoted(plait, keys, text, options, message):
    server = plait.start("listen", support.free_port(), "--udp-port", 0, *keys(text), *options)
    assert message in server.check(1).errors
    assert "hunter2" not in server.errors
