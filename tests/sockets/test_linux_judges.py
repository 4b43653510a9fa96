"""Every case of sockets_cases prints the same under `plait run` as on Linux 6.1."""

import difflib
import os
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
import transcripts
from support import build_dir, linux_guest, require

# Cases that must still differ. One that stops differing fails until it is taken out of here.
KNOWN_DIFFERENCES = {
    "offer_of_asconf_without_auth_is_refused":
        "plait offers ASCONF only with AUTH, so the association comes up without it",
    "path_mtu_of_loopback": "plait's largest MTU is 65,500 bytes, and Linux's 65,532",
    "sysctl_asconf_without_auth":
        "addip_noauth_enable has no effect: RFC 5061 forbids unauthenticated address changes",
    "sysctl_internals": "these four values have no effect, and plait run warns of that",
}

# A stalled machine can fire a short timer on either stack. So if no more than this many cases
# differ, they get one more run, with a warning.
MAX_SECOND_RUNS = 3


def have_cases():
    return (build_dir() / "sockets_cases").exists()


def marks_of(name):
    if name not in KNOWN_DIFFERENCES:
        return []
    return [pytest.mark.xfail(reason=KNOWN_DIFFERENCES[name], raises=pytest.fail.Exception,
                              strict=True)]


def all_cases():
    if not have_cases():
        return ["unbuilt"]
    names = transcripts.case_names()
    assert set(KNOWN_DIFFERENCES) <= set(names)
    return [pytest.param(name, marks=marks_of(name)) for name in names]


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
            odd = [name for name in names
                   if linux[name] != plait[name] and name not in KNOWN_DIFFERENCES]
            if 0 < len(odd) <= MAX_SECOND_RUNS:
                for name in odd:
                    warnings.warn(f"{name} runs again:\n{changes(linux[name], plait[name])}")
                linux.update(on_linux(odd))
                plait.update(transcripts.under_plait(odd))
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
