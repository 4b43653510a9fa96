"""Where things are, and what to do when something is missing."""

import os
import shutil
import socket
from pathlib import Path

import pytest


def source_dir():
    return Path(__file__).resolve().parents[2]


def build_dir():
    return Path(os.environ.get("PLAIT_BUILD", source_dir() / "build")).resolve()


def built(name):
    """The path of a file that the build must have made."""
    path = build_dir() / name
    if not path.exists():
        pytest.fail(f"{path} has not been built", pytrace=False)
    return path


def require(condition, reason):
    """Skips for want of a privilege or a peer. CI has them all, so there it fails."""
    if condition:
        return
    if os.environ.get("CI") == "true":
        pytest.fail(f"CI may not skip: {reason}", pytrace=False)
    pytest.skip(reason)


def require_tool(name, package=None):
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin:/sbin")
    require(path, f"{name} is missing; install {package or name}")
    return path


def shared(relative):
    """A file from outside the project. Its absence skips, in CI too."""
    path = source_dir().parent / "shared" / relative
    if not path.exists():
        pytest.skip(f"../shared/{relative} is missing")
    return path


def free_port():
    """A port that UDP does not use now. It serves as an SCTP port too."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
