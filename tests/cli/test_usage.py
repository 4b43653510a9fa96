"""Help, and arguments that are wrong."""

import re
import shlex

import pytest

import support

COMMANDS = ["listen", "connect", "perf", "demo"]


def run(*arguments, **options):
    return support.run(support.built("plait"), *arguments, **options)


def options_in(text):
    return set(re.findall(r"--[a-z][a-z0-9-]+", text))


@pytest.mark.parametrize("line, message", [
    ("", "Usage: plait COMMAND"),
    ("serve 7", "unknown command 'serve'"),
    ("listen", "needs a PORT"),
    ("listen 0", "a PORT is from 1 to 65535"),
    ("listen 70000", "'70000' is not"),
    ("listen 7 8", "unexpected argument '8'"),
    ("listen 7 --echo --discard", "--echo and --discard exclude each other"),
    ("listen 7 --wait 1", "--wait is not an option of listen"),
    ("listen 7 --ech", "unknown option '--ech'"),
    ("listen 7 -x", "unknown option '-x'"),
    ("listen 7 --once=yes", "--once takes no value"),
    ("listen 7 --events", "--events needs a value"),
    ("listen 7 --events --once", "--events needs a value"),
    ("listen 7 --mtu 100", "from 512 to 65535, not '100'"),
    ("listen 7 --raw --udp-port 5", "exclude each other"),
    ("listen 7 --scheduler fast", "first-come, round-robin"),
    ("listen 7 --deny add-address,", "--deny takes add-address"),
    ("listen 7 --auth-chunks 1", "cannot be authenticated"),
    ("listen 7 --active-key 1", "--active-key needs --key-file"),
    ("listen 7 --rto-min 9 --rto-max 8", "--rto-min is above --rto-max"),
    ("listen 7 --stream-values 1", "pairs such as 1=10"),
    ("connect", "needs the peer's HOST:PORT"),
    ("connect 127.0.0.1", "is not HOST[,HOST...]:PORT"),
    ("connect 7", "is not HOST[,HOST...]:PORT"),
    ("connect ::1:7", "an IPv6 address goes in brackets"),
    ("connect 127.0.0.1:7 --bind 7", "is not HOST[,HOST...]"),
    ("connect 127.0.0.1:7 --wait -1", "--wait takes seconds"),
    ("connect 127.0.0.1:7 --wait 1,5", "such as 10 or 0.5"),
    ("connect 127.0.0.1:7 --stream 4 --streams 4", "stream 4 is out of range"),
    ("connect 127.0.0.1:7 --stream 65535", "from 0 to 65534"),
    ("connect 127.0.0.1:7 --ppid 4294967296", "to 4294967295"),
    ("connect 127.0.0.1:7 --lifetime 1 --retransmits 1", "exclude each other"),
    ("perf 127.0.0.1:7 --size 0", "--size must be at least 1"),
    ("perf 127.0.0.1:7 --size 1X", "such as 1500, 64K"),
    ("perf 127.0.0.1:7 --time 0", "--time must be more than 0"),
    ("demo now", "unexpected argument"),
])
def test_wrong_usage_names_its_cause(line, message):
    result = run(*shlex.split(line), status=2)
    assert message in result.errors
    assert result.output == b""


def test_version():
    assert re.fullmatch(rb"plait \d+\.\d+\.\d+\n", run("--version").output)


@pytest.mark.parametrize("command", COMMANDS)
def test_help_fits_a_terminal(command):
    text = run(command, "--help").output.decode()
    assert text.startswith(f"Usage: plait {command}")
    assert max(map(len, text.splitlines())) <= 80
    assert run("help", command).output.decode() == text


def test_help_warns_that_there_is_no_half_close():
    assert "half-close, so use --wait" in run("connect", "--help").output.decode()


@pytest.mark.parametrize("manual", ["docs/command.md", "man/plait.1"])
def test_the_manuals_have_every_option(manual):
    offered = set().union(*(options_in(run(c, "--help").output.decode()) for c in COMMANDS))
    text = (support.source_dir() / manual).read_text().replace("\\-", "-")
    assert len(offered) > 50
    assert offered - options_in(text) == set()
