"""Fixtures, and the exit status that CTest reads as a skip."""

import contextlib

import pytest

from .network import Network
from .process import Process

SKIPPED = 77


@pytest.fixture
def network():
    with Network() as made:
        yield made


@pytest.fixture
def spawn():
    with contextlib.ExitStack() as stack:
        yield lambda *command, **options: stack.enter_context(Process(*command, **options))


def pytest_sessionfinish(session, exitstatus):
    results = session.config.pluginmanager.get_plugin("terminalreporter").stats
    nothing_failed = exitstatus in (pytest.ExitCode.OK, pytest.ExitCode.NO_TESTS_COLLECTED)
    if nothing_failed and results.get("skipped") and not results.get("passed"):
        session.exitstatus = SKIPPED
