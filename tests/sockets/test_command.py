"""`plait run` as a command: its transports, its neighbours, and how programs start and end."""

import shutil
import signal
import socket
import subprocess
import textwrap

import pytest
from launching import plait_run, python
from support import built, require, require_tool, run, wait_until

MODES = pytest.mark.parametrize("raw", [True, False], ids=["raw", "udp"])

SINK = """
    listener = sctp()
    listener.bind(("", 5000))
    listener.listen()
    print("listening")
    peer, _ = listener.accept()
    print("received", len(peer.makefile("rb").read()))
"""


def source(host, ending="", size=3):
    return python(f"""
        s = sctp()
        s.connect(("{host}", 5000))
        for _ in range({size}):
            s.send(bytes(1000))
        {ending}
    """)


def outcome_of(call):
    return python(f"""
        try:
            {call}
            print("ok")
        except OSError as error:
            print(errno.errorcode[error.errno])
    """)


def start_sink(host, *options, raw=True):
    return host.spawn(*plait_run(*options, raw=raw), *python(SINK)).wait_for("listening")


def assert_received(sink, size=3):
    assert sink.check().output.decode() == f"listening\nreceived {size * 1000}\n"


@pytest.fixture
def host(network):
    return network.host()


def test_raw_mode_is_native_and_silent(network):
    a, b = network.pair()
    b.drop("meta l4proto udp")
    sink = start_sink(b)
    client = a.run(*plait_run(), *source("10.0.0.2"))
    assert_received(sink)
    assert (client.errors, sink.errors, b.dropped()) == ("", "", 0)


def test_without_privilege_it_uses_udp_and_says_so_once(network):
    a, b = network.pair()
    b.drop("meta l4proto 132")
    sink = start_sink(b, raw=False)
    client = a.run(*plait_run(raw=False), "sh", "-c", '"$@" && "$1" -c ""', "sh",
                   *source("10.0.0.2"))
    assert_received(sink)
    assert len(client.errors.splitlines()) == 1 and "UDP" in client.errors
    assert b.dropped() == 0


@MODES
def test_every_packet_has_the_sockets_priority_and_mark(network, raw):
    a, b = network.pair()
    a.nft("add table inet faults\n"
          "add chain inet faults out { type filter hook output priority 0; }\n"
          "add rule inet faults out meta priority 0:5 meta mark 7 accept\n"
          "add rule inet faults out meta l4proto { 17, 132 } counter drop")
    sink = start_sink(b, raw=raw)
    a.run(*plait_run(raw=raw), *python("""
        s = sctp()
        s.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, 5)
        s.setsockopt(socket.SOL_SOCKET, socket.SO_MARK, 7)
        s.connect(("10.0.0.2", 5000))
        s.send(bytes(3000))
    """))
    assert_received(sink)
    assert a.dropped() == 0


def test_address_preferences_pick_the_source(network):
    a, b = network.host(), network.host()
    network.link(a, b, "eth0", ["10.0.0.1/24"], ["fd00::2/64"])
    a.sysctl("net.ipv6.conf.eth0.use_tempaddr", 1)
    a.ip("addr add fd00::1/64 dev eth0 mngtmpaddr nodad")
    wait_until(lambda: a.run("ip", "addr", "show", "temporary", "-tentative").output.count(b"fd00"),
               "a temporary address")
    result = a.run(*plait_run(), *python("""
        IPV6_ADDR_PREFERENCES, TEMPORARY, PUBLIC = 72, 1, 2
        for preference in TEMPORARY, PUBLIC:
            s = sctp(socket.AF_INET6)
            s.setsockopt(socket.IPPROTO_IPV6, IPV6_ADDR_PREFERENCES, preference)
            s.setblocking(False)
            s.connect_ex(("fd00::2", 5000))
            print(s.getsockname()[0] == "fd00::1")
    """))
    assert result.output == b"False\nTrue\n"


@MODES
def test_peer_udp_port_reaches_a_udp_peer(network, tmp_path, raw):
    a, b = network.pair()
    events = tmp_path / "events"
    server = b.spawn(built("plait"), "listen", 5000, "--once", "--udp-port", 7000,
                     "--events", events)
    wait_until(lambda: events.exists() and "listening" in events.read_text(), "the listener")
    a.run(*plait_run("--peer-udp-port", 7000, raw=raw), *source("10.0.0.2"))
    assert server.check().output == bytes(3000)


@MODES
def test_udp_port_serves_a_udp_peer(network, raw):
    a, b = network.pair()
    sink = start_sink(b, "--udp-port", 7000, raw=raw)
    a.run(built("plait"), "connect", "10.0.0.2:5000", "--peer-udp-port", 7000, input=bytes(3000))
    assert_received(sink)


@pytest.mark.parametrize("client_raw", [True, False], ids=["from-raw", "from-udp"])
@MODES
def test_separate_commands_reach_each_other(host, raw, client_raw):
    # A bystander takes the usual UDP port first, and must not answer for the others.
    host.spawn(*plait_run(raw=raw), *python("""
        s = sctp()
        s.bind(("", 4000))
        s.listen()
        print("listening")
        time.sleep(60)
    """)).wait_for("listening")
    sink = start_sink(host, raw=raw)
    host.run(*plait_run(raw=client_raw), *source("127.0.0.1"))
    assert_received(sink)


@MODES
def test_a_taken_port_is_in_use_until_its_owner_dies(host, raw):
    bind = [*plait_run(raw=raw), *outcome_of('sctp().bind(("127.0.0.1", 5000))')]
    sink = start_sink(host, raw=raw)
    assert host.run(*bind).output == b"EADDRINUSE\n"
    sink.stop()
    assert host.run(*bind).output == b"ok\n"


def sharing(option, script):
    """A program in which `s` has that option, and is bound to port 5000."""
    return python(f"""
        s = sctp()
        s.setsockopt(socket.SOL_SOCKET, socket.{option}, 1)
        s.bind(("", 5000))
    """ + "\n" + textwrap.indent(textwrap.dedent(script), " " * 8))


ECHO_FOREVER = """
    s.listen(100)
    print("listening")
    while True:
        peer, _ = s.accept()
        peer.send(b"%d" % os.getpid() + peer.recv(10))
        peer.close()
"""


@MODES
def test_a_new_server_takes_the_port_while_the_old_one_finishes(network, raw):
    """Over IP both see every packet of the remote client's, and neither may abort the other's."""
    remote, host = network.pair()
    near = remote if raw else host
    old = host.spawn(*plait_run(raw=raw), *sharing("SO_REUSEADDR", """
        s.listen()
        print("listening")
        peer, _ = s.accept()
        print("accepted")
        sys.stdin.readline()
        s.close()
        print("closed")
        print(len(peer.makefile("rb").read()))
    """), stdin=subprocess.PIPE).wait_for("listening")
    client = near.spawn(*plait_run(raw=raw), *python("""
        s = sctp()
        s.connect(("10.0.0.2", 5000))
        sys.stdin.read()
        for _ in range(300):
            s.send(bytes(1000))
    """), stdin=subprocess.PIPE)
    old.wait_for("accepted")
    successor = [*plait_run(raw=raw), *sharing("SO_REUSEADDR", ECHO_FOREVER)]
    assert "Address already in use" in host.run(*successor, status=1).errors
    old.stdin.close()
    old.wait_for("closed")
    assert host.run(*plait_run(raw=raw),
                    *outcome_of('sctp().bind(("", 5000))')).output == b"EADDRINUSE\n"
    host.spawn(*successor).wait_for("listening")
    assert len(servers_reached(near, raw, 5)) == 1
    client.stdin.close()
    assert old.check().output.endswith(b"300000\n")


def servers_reached(host, raw, count):
    return set(host.run(*plait_run(raw=raw), *python(f"""
        for _ in range({count}):
            s = sctp()
            s.connect(("10.0.0.2", 5000))
            s.send(b"!")
            reply = s.recv(20)
            assert reply.endswith(b"!")
            print(reply)
    """)).output.split())


@MODES
def test_two_commands_listen_on_one_port(network, raw):
    remote, host = network.pair()
    server = [*plait_run(raw=raw), *sharing("SO_REUSEPORT", ECHO_FOREVER)]
    for _ in range(2):
        host.spawn(*server).wait_for("listening")
    assert len(servers_reached(host, raw, 40)) == 2
    assert servers_reached(remote, raw, 20)


def test_only_one_command_listens_with_reuse_address(host):
    first, second = (host.spawn(*plait_run(), *sharing("SO_REUSEADDR", """
        print("bound")
        sys.stdin.read()
    """ + textwrap.indent(ECHO_FOREVER, " " * 4)), stdin=subprocess.PIPE).wait_for("bound")
                     for _ in range(2))
    second.stdin.close()
    second.wait_for("listening")
    first.stdin.close()
    assert "Address already in use" in first.check(1).errors


@MODES
def test_a_closed_port_refuses(host, raw):
    connect = [*plait_run(raw=raw), *outcome_of('sctp().connect(("127.0.0.1", 5001))')]
    assert host.run(*connect).output == b"ECONNREFUSED\n"
    start_sink(host, raw=raw)
    assert host.run(*connect).output == b"ECONNREFUSED\n"


@MODES
def test_a_killed_program_still_delivers_and_shuts_down(host, raw):
    """The receiver reads nothing until the sender is dead, so data is still queued by then."""
    sink = host.spawn(*plait_run(raw=raw), *python("""
        listener = sctp()
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 8000)
        listener.bind(("", 5000))
        listener.listen()
        print("listening")
        peer, _ = listener.accept()
        sys.stdin.read()
        print("received", len(peer.makefile("rb").read()))
    """), stdin=subprocess.PIPE).wait_for("listening")
    client = host.spawn(*plait_run(raw=raw), *source(
        "127.0.0.1", "print('dying'); os.kill(os.getpid(), signal.SIGKILL)", size=80))
    client.wait_for("dying")
    sink.stdin.close()
    assert_received(sink, 80)
    assert client.wait() in (-signal.SIGKILL, 128 + signal.SIGKILL)


@MODES
def test_a_thousand_sockets_connect_and_deliver(host, raw):
    limit = ["prlimit", "--nofile=4096"]
    server = host.spawn(*limit, *plait_run(raw=raw), *python("""
        listener = sctp()
        listener.bind(("", 5000))
        listener.listen(1000)
        print("listening")
        peers = [listener.accept()[0] for _ in range(1000)]
        print(sum(int(peer.recv(10)) for peer in peers))
    """)).wait_for("listening")
    host.run(*limit, *plait_run(raw=raw), *python("""
        sockets = [sctp() for _ in range(1000)]
        for s in sockets:
            s.connect(("127.0.0.1", 5000))
        for number, s in enumerate(sockets):
            s.send(b"%d" % number)
    """))
    assert server.check().output == b"listening\n499500\n"


def test_a_daemon_keeps_its_sockets_after_its_parent_exits(host):
    sink = host.spawn(*plait_run(), *python("""
        if os.fork():
            os._exit(0)
        os.setsid()
        signal.alarm(30)
        time.sleep(0.2)
    """ + SINK.replace("\n    ", "\n        ")))
    wait_until(lambda: b"listening" in sink.output, "the daemon")
    host.run(*plait_run(), *source("127.0.0.1"))
    wait_until(lambda: b"received 3000" in sink.output, "the daemon's result")
    sink.check()


@pytest.mark.parametrize("status", [0, 1, 42])
def test_exit_status_and_streams_are_the_programs(host, status):
    result = host.run(*plait_run(), "sh", "-c", f'cat; echo "$0" >&2; exit {status}', "--help",
                      input=b"through", status=status)
    assert (result.output, result.errors) == (b"through", "--help\n")


def test_a_signal_reaches_the_program(host):
    program = host.spawn(*plait_run(), *python("""
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(7))
        print("ready")
        time.sleep(60)
    """)).wait_for("ready")
    program.signal(signal.SIGTERM)
    program.check(7)


def test_a_missing_program_is_named(host):
    assert "no-such-program" in host.run(*plait_run(), "no-such-program", status=127).errors


@pytest.mark.parametrize("name", ["rto_min", "net.sctp.rto_min"])
def test_sysctl_sets_a_default(host, name):
    result = host.run(*plait_run("--sysctl", f"{name}=250"), *python("""
        print(memoryview(sctp().getsockopt(socket.IPPROTO_SCTP, 0, 16)).cast("I")[3])
    """))
    assert result.output == b"250\n"


@pytest.mark.parametrize("setting", ["no_such=1", "rto_min=fast", "rto_min=0", "rto_min",
                                     "sack_timeout=501", "addip_noauth_enable=1", "sctp_mem=1 2 3",
                                     "cookie_hmac_alg=none", "rcvbuf_policy=0", "sctp_rmem=big"])
def test_a_bad_sysctl_is_wrong_usage(setting):
    result = run(*plait_run("--sysctl", setting), "echo", "started", status=2)
    assert setting.split("=")[0] in result.errors and not result.output


def test_no_program_is_wrong_usage():
    assert run(*plait_run(), status=2).errors


def test_a_static_program_is_refused_with_the_reason(host):
    result = host.run(*plait_run(), require_tool("ldconfig", "libc-bin"), "--version", status=None)
    assert result.status != 0 and not result.output
    assert "static" in result.errors


def test_a_setuid_program_is_refused_with_the_reason(host, tmp_path):
    program = tmp_path / "echo"
    shutil.copy(shutil.which("echo"), program)
    shutil.chown(program, "nobody")
    program.chmod(0o4755)
    result = host.run(*plait_run(), program, "started", status=None)
    assert result.status != 0 and not result.output
    assert "set-user" in result.errors or "setuid" in result.errors


def kernel_has_sctp():
    try:
        socket.socket(socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_SCTP).close()
    except OSError:
        return False
    return True


def test_only_the_programs_family_gets_sockets(host):
    """A stranger that has the program's whole environment is still turned away."""
    require(not kernel_has_sctp(), "this kernel would give the stranger a socket itself")
    probe = outcome_of("sctp()")
    family = host.spawn(*plait_run(), "sh", "-c", 'env -0; "$@" >&2; cat', "sh", *probe,
                        stdin=subprocess.PIPE).wait_for("ok\n")
    environment = dict(entry.split("=", 1) for entry in family.output.decode().split("\0")[:-1])
    assert "plait" in environment["LD_PRELOAD"]
    assert host.run(*probe, env=environment).output.startswith(b"E")
