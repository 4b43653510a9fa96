"""Each failure names its cause and gives a status other than 0."""

import fcntl
import random
import signal
import socket

import pytest

import support
from harness import KIB, MIB, PIPE, QUICK_TIMERS, delivers, noise


def fails(command, *messages):
    errors = command.check(1).errors
    for message in messages:
        assert message in errors


def test_udp_port_in_use(plait):
    server = plait.listen()
    fails(plait.start("listen", support.free_port(), "--udp-port", server.udp_port),
          f"UDP port {server.udp_port} is in use", "--udp-port")


def test_sctp_port_in_use(plait):
    server = plait.listen()
    fails(plait.start("listen", server.port, "--udp-port", 0), f"SCTP port {server.port} is in use")


def test_address_of_another_host(plait, network):
    fails(plait.start("listen", "10.0.0.9:7", host=network.host()), "not an address of this host")


def test_unknown_name(plait, network):
    fails(plait.start("connect", "nowhere.invalid:7", host=network.host()), "cannot resolve")


def test_no_route(plait, network):
    fails(plait.start("connect", "10.0.0.9:7", host=network.host()), "Network is unreachable")


def test_raw_without_the_privilege(network):
    result = network.host().run("setpriv", "--bounding-set=-net_raw", "--inh-caps=-net_raw",
                                support.built("plait"), "listen", 7, "--raw", status=1)
    assert "CAP_NET_RAW" in result.errors


@pytest.mark.parametrize("transport", [[], ["--raw"]], ids=str)
@pytest.mark.parametrize("command", ["connect", "perf"])
def test_nothing_listens(plait, network, command, transport):
    client = plait.start(command, "127.0.0.1:7", *transport, host=network.host())
    fails(client, "cannot connect to 127.0.0.1:7", "refused", "is a server listening")
    assert client.output == b""


def test_closed_port_on_another_host(plait, network):
    a, b = network.pair()
    fails(plait.start("connect", "10.0.0.2:7", host=a), "refused")
    plait.listen(port=8, host=b)
    fails(plait.start("connect", "10.0.0.2:7", host=a), "refused")


@pytest.mark.parametrize("options", [["--connect-timeout", 0.2],
                                     ["--init-retransmits", 1, "--rto-initial", 50]], ids=str)
def test_no_answer(plait, network, options):
    a, b = network.pair()
    b.cut("eth0")
    fails(plait.start("connect", "10.0.0.2:7", *options, host=a), "cannot connect", "firewall")


@pytest.mark.parametrize("option", ["--events", "--pcap", "--control", "--report", "--key-file"])
def test_file_that_cannot_be_opened(option, tmp_path):
    server = f"127.0.0.1:{support.free_port()}"
    path = tmp_path / "absent" / "file"
    result = support.run(support.built("plait"), "perf", server, option, path, status=1)
    assert f"{path}: No such file" in result.errors


def test_capture_on_a_full_disk(plait):
    server = plait.listen("--once")
    fails(plait.connect(server, "--pcap", "/dev/full", input=b"x"), "cannot write", "/dev/full")


def test_a_peer_that_falls_silent_with_data_unacknowledged(plait):
    server, client = plait.pair([], [*QUICK_TIMERS, "--max-retransmits", 2])
    delivers(client, server, b"first")
    client.event("dry")
    server.signal(signal.SIGSTOP)
    client.send(b"second")
    client.stdin.close()
    fails(client, "stopped answering", "5 of 11 bytes were acknowledged")
    assert client.event("send-failed")["size"] == 6


def test_a_peer_that_is_killed(plait):
    server, client = plait.pair([], QUICK_TIMERS)
    server.stop()
    client.send(b"data")
    fails(client, "lost the association", "0 of 4 bytes")


def test_a_client_that_restarts(plait):
    server = plait.listen("--once")
    same_ports = ["--port", server.port - 10000, "--udp-port", support.free_port()]
    first = plait.connect(server, *same_ports, stdin=PIPE)
    delivers(first, server, b"first ")
    first.event("dry")
    first.stop()
    plait.connect(server, *same_ports, input=b"second").check()
    fails(server, "the peer restarted")
    assert server.output == b"first second"


def test_an_abort_reason_stays_text(plait):
    server, client = plait.pair()
    server.write_control(b'abort "full" \x1b[2J\xff\n')
    fails(client, r'the peer aborted: ""full" \x1b[2J\xff"')
    assert client.event("closed")["reason_hex"] == b'"full" \x1b[2J\xff'.hex()
    server.check(1)


def test_a_shutdown_before_the_end_of_input(plait):
    server, client = plait.pair()
    server.command("shutdown")
    fails(client, "before the end of input")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_client_tells_the_server(plait, number):
    server, client = plait.pair()
    client.signal(number)
    fails(client, "interrupted")
    fails(server, "the client was interrupted")
    assert not client.fifo.exists()


def test_a_stopped_server_tells_its_clients(plait):
    server, client = plait.pair()
    server.signal(signal.SIGTERM)
    fails(client, "the server was stopped")
    server.check(1)


def test_output_on_a_full_disk(plait):
    with open("/dev/full", "wb") as full:
        server = plait.listen(stdout=full)
    fails(plait.connect(server, input=bytes(16 * MIB)), "the server cannot write its output")
    fails(server, "No space left")


def test_output_whose_reader_has_left(plait):
    server = plait.listen("--once", "--echo")
    client = plait.connect(server, stdin=PIPE, stdout=PIPE)
    client.stdout.close()
    client.send(b"data")
    fails(client, "cannot write to standard output: Broken pipe")


def test_input_that_cannot_be_read(plait, tmp_path):
    server = plait.listen("--once")
    with open(tmp_path / "write-only", "wb") as file:
        fails(plait.connect(server, stdin=file), "cannot read standard input")
    server.check(1)


@pytest.mark.parametrize("lack, need, message", [
    (["--max-streams-in", 4], ["--stream", 4], "stream 4 is out of range: the peer accepts"),
    (["--no-partial-reliability"], ["--lifetime", 100], "lacks partial reliability"),
    (["--no-partial-reliability"], ["--retransmits", 0], "lacks partial reliability"),
])
def test_what_the_peer_lacks_queues_nothing(plait, lack, need, message):
    server = plait.listen("--once", *lack)
    client = plait.connect(server, *need, input=b"data")
    fails(client, message)
    assert client.event("closed")["counters"]["messages_sent"] == 0
    assert server.check(1).output == b""


def test_an_echo_without_a_stream_is_reported(plait):
    server = plait.listen("--once", "--echo", "--streams", 2)
    plait.connect(server, "--stream", 5, input=b"data").check()
    fails(server, "cannot echo: there is no outgoing stream", "4 bytes were not echoed")


def test_an_echo_that_the_client_does_not_stay_for_is_reported(plait):
    server = plait.listen("--once", "--echo", "--send-buffer", "16K", *QUICK_TIMERS)
    # Small messages, because the echo of one in pieces would go on through the shutdown.
    client = plait.connect(server, "--receive-buffer", "16K", "--size", "4K", stdin=PIPE,
                           stdout=PIPE)
    client.event("up")
    with open(f"/proc/{client.pid}/fd/1", "wb") as pipe:
        filler = pipe.write(bytes(fcntl.fcntl(pipe, fcntl.F_GETPIPE_SZ)))
    client.send(noise(400 * KIB))
    client.stdin.close()
    server.wait_for("'plait connect' waits for replies with --wait")
    echoed = len(client.read(2 * MIB)) - filler
    client.check()
    assert echoed < 400 * KIB
    fails(server, "bytes were not echoed")


def test_an_abort_while_the_echo_is_blocked(plait):
    small = ["--send-buffer", "64K", "--receive-buffer", "64K"]
    server = plait.listen("--once", "--echo", *small)
    client = plait.connect(server, *small, input=noise(8 * MIB), stdout=PIPE)
    server.event("up")
    support.wait_until(lambda: server.snapshot()["unread"] > 0 < client.snapshot()["unread"],
                       "the echo to block")
    client.command("abort")
    fails(server, "the peer aborted", "were not echoed")


def test_once_refuses_a_second_client(plait):
    server, client = plait.pair()
    fails(plait.connect(server, input=b"second"), "refused")
    delivers(client, server, b"first")
    client.finish()
    server.check()


def test_max_associations(plait):
    server = plait.listen("--max-associations", 1)
    plait.connect(server, stdin=PIPE).event("up")
    fails(plait.connect(server, "--connect-timeout", 5), "cannot connect")


def test_malformed_packets_are_counted_and_change_nothing(plait):
    server, client = plait.pair()
    generator = random.Random(2)
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as stranger:
        for size in range(16, 116):
            ports = (9).to_bytes(2, "big") + server.port.to_bytes(2, "big")
            stranger.sendto(ports + generator.randbytes(size), ("127.0.0.1", server.udp_port))
    delivers(client, server, b"still here")
    server.command("status")
    counts = server.event("endpoint")
    assert counts["bad_checksums"] + counts["malformed_packets"] == 100
    client.finish()
    server.check()
