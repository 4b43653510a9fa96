"""Every case of sockets_cases prints the same under `plait run` as on Linux 6.1."""

import difflib
import os
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
import transcripts
from support import build_dir, linux_guest, require

# The guest runs its timers late when the host is busy. So if no more than this many cases differ,
# they run once more there, with a warning. What plait printed the first time stands.
MAX_SECOND_RUNS = 3


def have_cases():
    return (build_dir() / "sockets_cases").exists()


def all_cases():
    return transcripts.case_names() if have_cases() else ["unbuilt"]


@pytest.fixture(scope="module")
def outputs(request):
    """Runs the selected cases on both stacks, with one boot of the guest."""
    require(have_cases(), "sockets_cases is not built; it needs libsctp-dev")
    require(os.geteuid() == 0, "the cases need root, for namespaces and raw sockets")
    require(os.path.exists("/dev/net/tun"), "the cases need /dev/net/tun")
    require(not linux_guest.missing(), linux_guest.missing())
    names = [item.callspec.params["name"] for item in request.session.items
             if item.module is request.module]
    with ThreadPoolExecutor() as pool:
        pending = pool.submit(transcripts.under_plait, names)
        with transcripts.linux() as on_linux:
            linux, plait = on_linux(names), pending.result()
            odd = [name for name in names if linux[name] != plait[name]]
            if 0 < len(odd) <= MAX_SECOND_RUNS:
                for name in odd:
                    difference = changes(linux[name], plait[name])
                    warnings.warn(f"{name} runs again on Linux:\n{difference}")
                linux.update(on_linux(odd))
    return linux, plait


def changes(linux, plait):
    lines = (text.splitlines() for text in (linux, plait))
    return "\n".join(difflib.unified_diff(*lines, "Linux", "plait", lineterm=""))


@pytest.mark.parametrize("name", all_cases())
def test_same_as_linux(outputs, name):
    linux, plait = (side[name] for side in outputs)
    # Two stacks that fail alike would prove nothing.
    assert linux.endswith("\nexit 0\n"), f"the case printed nothing or failed on Linux:\n{linux}"
    if plait != linux:
        pytest.fail(changes(linux, plait), pytrace=False)
