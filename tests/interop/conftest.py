import contextlib

import pytest

pytest.register_assert_rewrite("lab", "peers", "wire")

from lab import Case, Lab  # noqa: E402
from wire import write_pcap  # noqa: E402


@pytest.fixture(scope="session")
def lab(tmp_path_factory):
    with contextlib.closing(Lab(tmp_path_factory.mktemp("interop"))) as made:
        made.build()
        yield made


@pytest.fixture
def case(lab):
    """Leaves the case's packets in pytest's temporary directory, named after its SCTP port."""
    with contextlib.closing(Case(lab)) as made:
        yield made
        path = lab.directory / f"{made.port}.pcap"
        write_pcap(path, made.wire.packets())
        print(f"capture: {path}")


@pytest.fixture(params=[True, False], ids=["plait_first", "peer_first"])
def plait_first(request):
    """Whether plait connects and makes the requests, or the other stack does."""
    return request.param


def pytest_collection_modifyitems(items):
    """tshark judges the packets of all other cases, so it comes last."""
    items.sort(key=lambda item: item.name.startswith("test_afterwards_"))
