"""Each example, against the example server on loopback."""

import re

import pytest

from support import built, free_port, run


@pytest.fixture
def ports(spawn):
    server = spawn(built("echo_server"), f"127.0.0.1:{free_port()}", 0).wait_for("listening")
    return re.findall(r"\d+", server.output.decode())


def lines(example, *arguments):
    return run(built(example), *arguments).output.decode().splitlines()


def test_the_client_gets_its_echo(ports):
    assert lines("echo_client", f"127.0.0.1:{ports[0]}", "x" * 50000) == ["x" * 50000]


def test_the_client_names_a_refusal():
    client = run(built("echo_client"), f"127.0.0.1:{free_port()}", "hello", status=1)
    assert "refused" in client.errors


def test_the_core_runs_inside_libuv(ports):
    assert lines("libuv_client", "127.0.0.1", *ports, "x" * 50000) == ["x" * 50000]


def test_an_address_moves(ports):
    assert lines("moving_address", f"127.0.0.1:{ports[0]}", "127.0.0.2", "127.0.0.3") == [
        "answered at 127.0.0.2", "answered at 127.0.0.3"]


def test_a_reset_stream_starts_from_zero(ports):
    assert lines("stream_reset", f"127.0.0.1:{ports[0]}") == [
        "answer 0", "answer 1", "reset", "answer 0"]
