"""Messages and channel closes against pion's SCTP and data channels."""

from pathlib import Path

import pytest
from support import build_dir, built, require, require_tool, run

GOPATH = Path("/usr/share/gocode")


@pytest.fixture(scope="module")
def pion(tmp_path_factory):
    require((GOPATH / "src/github.com/pion/datachannel").exists(),
            "pion is missing; install golang-github-pion-datachannel-dev")
    program = tmp_path_factory.mktemp("pion") / "pion_peer"
    run(require_tool("go", "golang-go"), "build", "-o", program,
        Path(__file__).with_name("pion_peer.go"), timeout=200,
        env={"GO111MODULE": "off", "GOPATH": str(GOPATH), "GOCACHE": str(build_dir() / "go-cache")})
    return program


@pytest.mark.parametrize("role", ["client", "server"])
def test_messages_and_closes(pion, role):
    result = run(pion, built("pion-echo"), role)
    assert [line for line in result.errors.splitlines() if "accepted" in line] == [
        f"{id} accepted: from plait, echo, type=0x81 limit=7 priority=512" for id in (1, 3)]

    reliable, lifetime, retransmits = "0 limit=0", "1 limit=60000", "2 limit=60000"
    policies = {0: reliable, 4: retransmits, 8: lifetime}
    assert sorted(result.output.decode().splitlines()) == sorted([
        *(f"{id + 2 * unordered} accepted: from pion unordered={unordered} policy={policy}"
          for id, policy in policies.items() for unordered in (0, 1)),
        *(f"{id} closed: the peer closed it" for id in (0, 4, 8, 1)),
        *(f"{id} closed: we closed it" for id in (2, 6, 10, 3)),
        f"100 accepted: from pion unordered=0 policy={reliable}",
        "100 closed: the association ended",
    ])
