import math
import os
import shutil
import subprocess
import sys
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

from myoloop_edge.commands.cli import main
from myoloop_edge.data.simulator import Wearing

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # Some tests import onnxruntime themselves.


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """CI has all data and every tool, so a skip there is a failure."""
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"skipped in CI: {report.longrepr[-1]}"
    return report


@pytest.fixture(scope="session", autouse=True)
def _no_system_bus(tmp_path_factory):
    """No test, and nothing that one starts, may reach this machine's Bluetooth."""
    os.environ["DBUS_SYSTEM_BUS_ADDRESS"] = f"unix:path={tmp_path_factory.getbasetemp()}/no-bus"


@pytest.fixture(scope="session", autouse=True)
def _compiler_cache(tmp_path_factory):
    """Dozens of tests build the same core into a firmware. With ccache, the first compiles it."""
    if not (ccache := shutil.which("ccache")):
        return
    links, run = tmp_path_factory.mktemp("compilers"), tmp_path_factory.getbasetemp()
    for compiler in filter(shutil.which, ("gcc", "arm-none-eabi-gcc", "riscv64-unknown-elf-gcc")):
        (links / compiler).symlink_to(ccache)
    os.environ["PATH"] = f"{links}{os.pathsep}{os.environ['PATH']}"
    whole_run = run.parent if "PYTEST_XDIST_WORKER" in os.environ else run
    os.environ.setdefault("CCACHE_DIR", str(whole_run / "ccache"))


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
    from myoloop_host.training.budget import TrainingBudget, using_budget

    # Simulated gestures are learnt in a few epochs, and a convolution's epochs are slow.
    lengths = {"spectrogram": 0.25, "raw": 0.1}

    @cache
    def model(features):
        with using_budget(TrainingBudget(length=lengths.get(features, 1.0))):
            return train([monday], features=features)

    return lambda features="tsd": model(features)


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


@pytest.fixture(scope="session")
def random_network():
    """A function that makes a small quantised network of random shape, and inputs for it."""
    from myoloop_edge.inference.graph import output_shape
    from myoloop_export.network import FloatLayer, FloatNetwork, Standardiser
    from myoloop_export.quantise import quantise

    def make(seed, convolutional, size=1.0, shape=None, gestures=5):
        random = np.random.default_rng(seed)
        first = shape = shape or tuple(random.integers(1, 8, 3 if convolutional else 1).tolist())
        layers = []
        for index in range(depth := random.integers(1, 5)):
            outputs = gestures if index == depth - 1 else int(random.integers(2, 20))
            weights = (outputs, math.prod(shape))
            if convolutional and len(shape) == 3 and index < min(2, depth - 1):
                kernel = random.integers(1, np.minimum(shape[:2], 24) + 1).tolist()
                weights = (outputs, *kernel, shape[2])
            values = (random.normal(0, size, one).astype(np.float32) for one in (weights, outputs))
            dilation = (seed + index) % 4 if len(weights) == 4 else 0
            layers.append(FloatLayer(*values, dilation=dilation))
            shape = output_shape(shape, weights, dilation)
        features_q16 = random.integers(-(2**17), 2**17, (30, math.prod(first)))
        network = FloatNetwork(first, Standardiser.fit(features_q16), tuple(layers))
        inputs = random.integers(-128, 128, features_q16.shape).astype(np.int8)
        scaling, graph = quantise(network, features_q16)
        return scaling, graph, np.concatenate([inputs, scaling(features_q16)])

    return make


@pytest.fixture(scope="session")
def cortex_m():
    """Skips without the Arm compiler and QEMU."""
    for tool in ("arm-none-eabi-gcc", "qemu-system-arm", "make"):
        if not shutil.which(tool):
            pytest.skip(f"{tool} is not installed")


@pytest.fixture(scope="session")
def micropython():
    """Skips without MicroPython and a compiler for its module."""
    if not (find_spec("micropython_unix") and shutil.which("gcc")):
        pytest.skip("the emulated board needs the emulator extra and gcc")


@pytest.fixture
def shorten_training(monkeypatch):
    """For commands and examples, which take no budget: shrinks the full one for this test."""
    from myoloop_host.training.budget import FULL_BUDGET

    def shorten(length, width=1.0):
        monkeypatch.setitem(vars(FULL_BUDGET), "length", length)
        monkeypatch.setitem(vars(FULL_BUDGET), "width", width)

    return shorten


@pytest.fixture(scope="session")
def flicks():
    """A function giving simulated takes of four brief gestures, and of rest."""
    from myoloop_edge import Recording
    from myoloop_edge.inference.labels import sample_labels

    gestures = ("rest", "flexion", "extension", "radial", "fist")

    def make(repetitions=8, seed=0, **wearing):
        takes = Wearing(**wearing).record_brief(repetitions, seed, gestures)
        return Recording(takes.signal, sample_labels(takes, gestures, ""), gestures)

    return make


@pytest.fixture(scope="session")
def brief_model(flicks):
    """It was told to ignore two minutes of simulated everyday activity."""
    from myoloop_host import train

    return train([flicks()], brief=True, ignore=[Wearing().go_about(120)])


@pytest.fixture(scope="session")
def brief_bundle(brief_model):
    from myoloop_host.model.exporting import make_bundle

    return make_bundle(brief_model)
