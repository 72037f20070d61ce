"""What a release stored must open for ever. Add a folder for each new version; change none.

Myoloop made the fixtures from two channels of simulated signal. Their key and tokens guard nothing.
"""

import shutil
from pathlib import Path

import pytest

RELEASES = sorted((Path(__file__).parents[1] / "fixtures").iterdir())


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def folder(request, tmp_path):
    """A copy, as opening a server's or a device's folder writes to it."""
    return shutil.copytree(request.param, tmp_path / "release")
