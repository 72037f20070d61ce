import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from myoloop_edge.cli import main
from myoloop_edge.simulator import Wearing

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """CI has all data and every tool, so a skip there is a failure."""
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"skipped in CI: {report.longrepr[-1]}"
    return report


@pytest.fixture(scope="session")
def shared():
    folder = Path(os.environ.get("MYOLOOP_DATA", Path(__file__).parents[2] / "shared"))
    if not (folder / "data").is_dir():
        pytest.skip(f"no real recordings in {folder}; set MYOLOOP_DATA")
    return folder.resolve()


@pytest.fixture(scope="session")
def monday():
    """A simulated calibration: 8 channels, 200 Hz, 7 gestures."""
    return Wearing().record(3, 2.0)


@pytest.fixture(scope="session")
def friday():
    """A later simulated wearing, to record from."""
    return Wearing(turn_degrees=28, drift=0.25, day=1)


@pytest.fixture(scope="session")
def trained(monday):
    """A function from a feature set's name to a model trained on `monday`."""
    from myoloop_host import train

    models = {}

    def model(features="tsd"):
        if features not in models:
            models[features] = train([monday], features=features)
        return models[features]

    return model


@pytest.fixture(scope="session")
def stored(trained, monday, friday, tmp_path_factory):
    """A folder with monday.npz, friday.npz, tsd.model and tsd.bundle."""
    from myoloop_host import export

    folder = tmp_path_factory.mktemp("stored")
    monday.save(folder / "monday.npz")
    friday.record(2).save(folder / "friday.npz")
    trained().save(folder / "tsd.model")
    export(trained(), folder / "tsd.bundle")
    return folder


@pytest.fixture
def myoloop(capsys):
    """Runs the command in this process."""

    def run(*arguments):
        capsys.readouterr()
        code = main(list(map(str, arguments)))
        return subprocess.CompletedProcess(arguments, code, *capsys.readouterr())

    return run


@pytest.fixture
def refused(myoloop):
    """Runs a command that must end in a one-line error and exit 2, and returns that line."""

    def run(*arguments):
        result = myoloop(*arguments)
        assert (result.returncode, result.stdout) == (2, "")
        (line,) = result.stderr.splitlines()
        return line

    return run


@pytest.fixture(scope="session")
def pi_python():
    """The Python of a base install with tflite-runtime and numpy 1.26, as on a 32-bit Pi."""
    python = Path(os.environ.get("MYOLOOP_PI_PYTHON", Path(sys.prefix + "-pi", "bin/python")))
    if not python.exists():
        pytest.skip("no environment with tflite-runtime; `make test` makes one on Linux")
    return python
