"""Command lines that put a program under `plait run`."""

import textwrap

from support import built, require_tool

PYTHON = "/usr/bin/python3"
PRELUDE = """\
import errno, os, signal, socket, sys, time
def sctp(family=socket.AF_INET):
    return socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_SCTP)
"""


def plait_run(*options, raw=True):
    """What goes before the program. Without `raw`, the command lacks CAP_NET_RAW."""
    command = [built("plait"), "run", *options, "--"]
    if raw:
        return command
    return [require_tool("setpriv", "util-linux"), "--bounding-set=-net_raw", *command]


def python(script):
    """A program in Python, in which sctp() makes a one-to-one socket."""
    return [PYTHON, "-Su", "-c", PRELUDE + textwrap.dedent(script)]
