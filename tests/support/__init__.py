"""Shared parts of the tests that drive processes.

Register a file with plait_add_pytest() from pytest.cmake, or run it by hand:

    PYTHONPATH=tests /usr/bin/python3 -m pytest -p support.plugin tests/cli/test_usage.py

The plugin gives two fixtures that clean up after themselves: `network` (a Network) and `spawn`
(starts a Process on this host).
"""

from .environment import build_dir, built, free_port, require, require_tool, shared, source_dir
from .network import Host, Network
from .process import Process, run, wait_until

__all__ = [
    "Host", "Network", "Process", "build_dir", "built", "free_port", "require", "require_tool",
    "run", "shared", "source_dir", "wait_until",
]
