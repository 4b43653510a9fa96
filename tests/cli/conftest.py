import pytest

pytest.register_assert_rewrite("harness")


@pytest.fixture
def plait(spawn, tmp_path):
    from harness import Launcher
    return Launcher(spawn, tmp_path)
