"""The base install on each Raspberry Pi OS, as far as that can be told without one."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from myoloop_edge import MyoloopError, Pipeline, Signal
from myoloop_edge.inference.litert import Interpreter

ROOT = Path(__file__).parents[2]
RELEASED = ROOT / "tests/fixtures/version-1"
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def asked_for(machine, python, extra=None):
    """`machine` is the kernel's, as pip's markers have it."""
    system = {"sys_platform": "linux", "platform_machine": machine, "python_version": python}
    lines = PROJECT["optional-dependencies"][extra] if extra else PROJECT["dependencies"]
    found = set()
    for needed in map(Requirement, lines):
        if needed.marker and not needed.marker.evaluate(system):
            continue
        if needed.name == "myoloop":
            found.update(*(asked_for(machine, python, name) for name in needed.extras))
        else:
            found.add(needed.name + "<2" * ("<2" in map(str, needed.specifier)))
    return found


@pytest.mark.parametrize(
    ("machine", "python", "beside_numpy"),
    [
        ("aarch64", "3.11", set()),  # The 64-bit system, and the 32-bit one on a Pi 4 or 5.
        ("aarch64", "3.13", set()),
        ("armv7l", "3.11", {"tflite-runtime", "numpy<2"}),
        ("armv7l", "3.13", set()),
        ("armv6l", "3.11", set()),
        ("armv6l", "3.13", set()),
        ("armv8l", "3.13", set()),  # A 32-bit container on a 64-bit kernel.
        ("x86_64", "3.11", {"ai-edge-litert"}),
    ],
)
def test_a_runtime_is_asked_for_only_where_it_is_sure_to_have_a_wheel(
    machine, python, beside_numpy
):
    assert asked_for(machine, python) == {"numpy"} | beside_numpy
    for extra in ("sync", "myo", "serial", "board"):
        assert "ai-edge-litert" not in asked_for(machine, python, extra)


@pytest.mark.parametrize("extra", ["litert", "host-lite", "host", "hil"])
def test_what_needs_litert_still_gets_it_on_64_bit_arm(extra):
    assert "ai-edge-litert" in asked_for("aarch64", "3.13", extra)


@pytest.fixture
def _no_runtime(monkeypatch):
    for module in ("ai_edge_litert", "tflite_runtime"):
        monkeypatch.setitem(sys.modules, module, None)


@pytest.mark.usefixtures("_no_runtime")
def test_with_neither_runtime_nor_core_a_released_bundle_decides_as_it_did(myoloop, monkeypatch):
    monkeypatch.setenv("MYOLOOP_CORE", "0")
    assert Pipeline.load(RELEASED / "tsd.bundle").runtime == "numpy"
    result = myoloop("predict", RELEASED / "tsd.bundle", RELEASED / "recording.npz")
    assert (result.stdout, result.stderr) == ((RELEASED / "tsd.csv").read_text(), "")


@pytest.mark.usefixtures("_no_runtime")
def test_a_program_that_asks_for_litert_goes_on_without_it_and_is_told(caplog):
    bundle, emg = RELEASED / "tsd.bundle", Signal.load(RELEASED / "recording.npz").emg
    decisions = Pipeline.load(bundle, runtime="litert").push(emg)
    assert decisions == Pipeline.load(bundle, runtime="core").push(emg)
    assert "no TFLite runtime is installed" in caplog.text
    with pytest.raises(MyoloopError, match=r"myoloop\[litert\]"):
        Interpreter(b"")


def test_a_numpy_that_lacks_openblas_ends_in_the_remedy(tmp_path):
    """On a 32-bit Pi, pip's numpy comes from piwheels, which leaves that library to the system."""
    said = "libopenblas.so.0: cannot open shared object file: No such file or directory"
    (tmp_path / "numpy.py").write_text(f"raise ImportError({said!r})")
    environment = os.environ | {"PYTHONPATH": f"{tmp_path}:{ROOT / 'edge'}"}
    command = [sys.executable, "-m", "myoloop_edge", "doctor"]
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert result.stderr.endswith("sudo apt install libopenblas0\n")
