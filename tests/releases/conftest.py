"""What a release stored must open for ever. Add a folder for each new version; change none.

A later folder holds only the formats that changed. Myoloop made the fixtures from a few channels of
simulated signal. Their keys and tokens guard nothing.
"""

import shutil
from pathlib import Path

import pytest

RELEASES = sorted((Path(__file__).parents[1] / "fixtures").iterdir())


def pytest_configure(config):
    config.addinivalue_line("markers", "holding(path): only the releases that stored this path")


def pytest_generate_tests(metafunc):
    if "folder" in metafunc.fixturenames:
        marker = metafunc.definition.get_closest_marker("holding")
        releases = [path for path in RELEASES if not marker or (path / marker.args[0]).exists()]
        assert releases, f"no release holds {marker.args[0]}"
        metafunc.parametrize("folder", releases, ids=lambda path: path.name, indirect=True)


@pytest.fixture
def folder(request, tmp_path):
    """A copy, as opening a server's or a device's folder writes to it."""
    return shutil.copytree(request.param, tmp_path / request.param.name)
