"""Debian's SCTP programs run unmodified, as client and as server. The receiver is checked."""

import json
import os
import random
import re
import subprocess

import pytest
from launching import plait_run
from support import linux_guest, require, require_tool, wait_until

CLIENT, SERVER = "10.0.0.1", "10.0.0.2"
PAYLOAD = random.Random(1).randbytes(1_000_000)
LINE_BUFFERED = ("stdbuf", "-oL")


@pytest.fixture
def hosts(network):
    return network.pair()


def under_plait(program, package=None):
    return [*plait_run(), require_tool(program, package)]


def sctp_test_sent(log):
    sent = re.findall(r"sendmsg\(.*\) +(\d+) bytes.\s+SNDRCV\(stream=(\d+) .*ppid=(\d+)", log)
    assert len(sent) >= 10, log
    return sorted(sent)


def sctp_test_received(log):
    return re.findall(r"Data (\d+) bytes.*\s+SNDRCV\(stream=(\d+) .*ppid=(\d+)", log)


def assert_sctp_test_delivered(sender_log, read_receiver_log):
    """The sender exits with 0 whatever happens, so each size, stream and PPID is compared."""
    sent = sctp_test_sent(sender_log)
    wait_until(lambda: re.search("SHUTDOWN_COMPLETE|No association", read_receiver_log()),
               "the association's end")
    received = sctp_test_received(read_receiver_log())
    # The receiver prints no SCTP_SNDRCV for the message that follows a notification.
    assert len(re.findall(r"Data \d+ bytes", read_receiver_log())) == len(sent)
    assert set(received) <= set(sent) and len(set(received)) >= len(sent) - 1


SCTP_TEST_LOAD = ("-s", "-c", 3, "-x", 1, "-o", 2, "-M", 3)


@pytest.mark.parametrize("style", [[], ["-T"]], ids=["one-to-many", "one-to-one"])
def test_sctp_test(hosts, style):
    a, b = hosts
    sctp_test = [*plait_run(), *LINE_BUFFERED, require_tool("sctp_test", "lksctp-tools"), *style]
    server = b.spawn(*sctp_test, "-H", SERVER, "-P", 5000, "-l").wait_for("Receiving packets")
    client = a.run(*sctp_test, "-H", CLIENT, "-P", 5001, "-h", SERVER, "-p", 5000, *SCTP_TEST_LOAD)
    assert_sctp_test_delivered(client.output.decode(), lambda: server.output.decode())


def test_sctp_darn(network):
    a, b = network.pair(links=2)
    darn = [*plait_run(), *LINE_BUFFERED, require_tool("sctp_darn", "lksctp-tools")]
    server = b.spawn(*darn, "-H", SERVER, "-B", "10.0.1.2", "-P", 5000, "-l").wait_for("listening")
    client = a.run(*darn, "-H", CLIENT, "-P", 5001, "-h", SERVER, "-p", 5000, "-s",
                   input=b"one\ntwo\nthree\n", status=None)
    server.wait_for("SHUTDOWN_COMP")
    assert re.findall(rb"DATA\(\d+\): +(\w+)", server.output) == [b"one", b"two", b"three"]
    assert b"10.0.1.2:5000" in client.output, "the client lists the server's second address"


# Debian's iperf3 takes --nstreams for a bit rate as well.
IPERF3_REVERSE = ["--reverse", "--parallel", 2, "--nstreams", 4, "--bitrate", 0]


@pytest.mark.parametrize("options", [[], IPERF3_REVERSE], ids=["plain", "reverse"])
def test_iperf3(hosts, options):
    a, b = hosts
    server = b.spawn(*under_plait("iperf3"), "--server", "--one-off", "--json")
    wait_until(lambda: b":5201" in b.run("ss", "-Hltn").output, "iperf3's control port")
    client = a.run(*under_plait("iperf3"), "--sctp", "--client", SERVER, "--json",
                   "--bytes", "20M", *options)
    report = json.loads((client if options else server.check()).output)
    assert report["start"]["test_start"]["protocol"] == "SCTP"
    # iperf3 stops reading when the sender has finished, so what is in the buffers goes uncounted.
    assert report["end"]["sum_received"]["bytes"] > 18 << 20


@pytest.mark.parametrize("family, host", [(4, SERVER), (6, "[fd00:0::2]")])
def test_socat(hosts, family, host):
    a, b = hosts
    socat = under_plait("socat")
    server = b.spawn(*socat, "-dd", "-u", f"SCTP{family}-LISTEN:5000", "-").wait_for("listening")
    a.run(*socat, "-u", "-", f"SCTP{family}-CONNECT:{host}:5000", input=PAYLOAD)
    assert server.check().output == PAYLOAD


def test_socat_forks_for_each_client(hosts):
    a, b = hosts
    socat = under_plait("socat")
    b.spawn(*socat, "-dd", "SCTP-LISTEN:5000,fork", "EXEC:cat,nofork").wait_for("listening")
    clients = [a.spawn(*socat, "-", f"SCTP-CONNECT:{SERVER}:5000", stdin=subprocess.PIPE)
               for _ in range(3)]
    for number, client in enumerate(clients):
        client.stdin.write(f"from client {number}\n".encode())
        client.stdin.flush()
    for number, client in enumerate(clients):
        client.wait_for("\n").stdin.close()
        assert client.check().output.decode() == f"from client {number}\n"


def test_ncat(hosts):
    a, b = hosts
    ncat = [*under_plait("ncat"), "--sctp"]
    # At the end of its input the listener would shut down, and SCTP has no half-close.
    server = b.spawn(*ncat, "-v", "--recv-only", "--listen", SERVER, 5000, stdin=subprocess.PIPE)
    server.wait_for("Listening")
    a.run(*ncat, "--send-only", SERVER, 5000, input=PAYLOAD)
    assert server.check().output == PAYLOAD


def test_sipp(hosts, tmp_path):
    a, b = hosts
    calls = 20
    log = tmp_path / "messages"
    sipp = [*under_plait("sipp", "sip-tester"), "-t", "s1", "-nostdin", "-m", calls]
    b.spawn(*sipp, "-sn", "uas", "-i", SERVER, "-p", 5060, "-trace_msg", "-message_file", log,
            cwd=tmp_path)
    wait_until(lambda: b":8888" in b.run("ss", "-Hlun").output, "SIPp's control port")
    client = a.run(*sipp, "-sn", "uac", "-i", CLIENT, "-r", 200, f"{SERVER}:5060", cwd=tmp_path)
    assert re.search(rf"Successful call +\| +\d+ +\| +{calls} ", client.output.decode())
    requests = re.findall(r"SCTP message received.*\s+([A-Z]+) sip:", log.read_text())
    assert sorted(requests) == sorted(["INVITE", "ACK", "BYE"] * calls)


@pytest.fixture
def beside_linux(network):
    """A host at CLIENT, and the guest at SERVER."""
    require(not linux_guest.missing(), linux_guest.missing())
    require(os.path.exists("/dev/net/tun"), "the guest's link needs /dev/net/tun")
    host = network.host()
    host.ip("tuntap add tap0 mode tap", f"addr add {CLIENT}/24 dev tap0", "link set tap0 up")
    link = linux_guest.Link(f"/proc/{host.pid}/ns/net", "tap0", [f"{SERVER}/24"])
    with linux_guest.LinuxGuest(link=link) as guest:
        yield host, guest


def await_guest_port(guest, port):
    guest.check(f"until grep -q ' {port} ' /proc/net/sctp/eps; do sleep 0.1; done")


def socat_to_linux(host, guest):
    guest.check("(socat -u SCTP-LISTEN:5000 CREATE:part && mv part received) &")
    await_guest_port(guest, 5000)
    host.run(*under_plait("socat"), "-u", "-", f"SCTP-CONNECT:{SERVER}:5000", input=PAYLOAD)
    guest.check("until [ -e received ]; do sleep 0.1; done")
    assert (guest.shared / "received").read_bytes() == PAYLOAD


def sctp_test_from_linux(host, guest):
    server = host.spawn(*plait_run(), *LINE_BUFFERED, require_tool("sctp_test", "lksctp-tools"),
                        "-H", CLIENT, "-P", 5001, "-l").wait_for("Receiving packets")
    client = guest.run(["sctp_test", "-H", SERVER, "-P", 5002, "-h", CLIENT, "-p", 5001,
                        *SCTP_TEST_LOAD])
    assert_sctp_test_delivered(client.stdout, lambda: server.output.decode())


def socat_from_linux_over_udp(host, guest):
    guest.sysctl({"net.sctp.udp_port": 9899, "net.sctp.encap_port": 9900})
    server = host.spawn(*plait_run("--udp-port", 9900, raw=False), "socat", "-dd", "-u",
                        "SCTP-LISTEN:5003", "-").wait_for("listening")
    guest.check(f"socat -u OPEN:received SCTP-CONNECT:{CLIENT}:5003")
    assert server.check().output == PAYLOAD


def refusal_beside_the_kernel_module(guest):
    result = guest.run([*plait_run(), "echo", "started"])
    assert result.returncode != 0 and "started" not in result.stdout
    assert "kernel" in result.stderr


def test_with_the_linux_kernel(beside_linux):
    """All in one test, since a boot costs more than the rest."""
    host, guest = beside_linux
    socat_to_linux(host, guest)
    sctp_test_from_linux(host, guest)
    socat_from_linux_over_udp(host, guest)
    refusal_beside_the_kernel_module(guest)
