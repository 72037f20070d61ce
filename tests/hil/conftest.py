import json
import sys
from contextlib import ExitStack
from dataclasses import replace

import pytest

from myoloop_bridge.emulators.relay import EmulatedBoard
from myoloop_edge.data.simulator import Wearing
from myoloop_host import export

# The Pi runtime, after a test's own statements have had their way with it.
PLANTED = """
import sys, time
from dataclasses import replace
from myoloop_bridge import device, protocol
from myoloop_bridge.device import Device

def before(name, hook):
    '''The hook may return another argument.'''
    real = getattr(Device, name)
    setattr(Device, name, lambda self, one: real(self, hook(self, one) or one))

def sample(counter):
    return (counter + 203) % 2**32

{}
device._serve(*sys.argv[1:])
"""


@pytest.fixture(scope="session")
def files(trained, tmp_path_factory):
    """A bundle, and 14 s from the wearing that it was calibrated on."""
    folder = tmp_path_factory.mktemp("hil")
    export(trained("moments"), folder / "hand.bundle")
    Wearing().record(1, 2.0, seed=1).save(folder / "worn.npz")
    return folder / "hand.bundle", folder / "worn.npz"


@pytest.fixture
def ungated(trained, files, tmp_path):
    """As `files`, with a bundle of version 1: it gives wrong gestures when the band turns."""
    export(replace(trained("moments"), version=1), tmp_path / "ungated.bundle")
    return tmp_path / "ungated.bundle", files[1]


@pytest.fixture
def planted(files):
    """A function from Python statements to a board with that defect."""
    with ExitStack() as stack:

        def start(statements="", runtime="core"):
            command = [sys.executable, "-c", PLANTED.format(statements), str(files[0]), runtime]
            return stack.enter_context(EmulatedBoard(command))

        yield start


@pytest.fixture
def hil(myoloop):
    """Runs `myoloop hil --json`, expects an exit code, and gives each result's checks by name."""

    def run(code, *arguments):
        done = myoloop("hil", *arguments, "--json")
        assert done.returncode == code, done.stderr
        results = json.loads(done.stdout)["results"]
        for result in results:
            result["checks"] = {check["name"]: check for check in result["checks"]}
        return results[0] if len(results) == 1 else {one["name"]: one for one in results}

    return run


@pytest.fixture
def scenario(tmp_path):
    def write(text):
        (tmp_path / "own.toml").write_text(text)
        return "--scenario", tmp_path / "own.toml"

    return write
