"""The edge on Debian's 32-bit Arm Python and numpy, under qemu-user, against this machine's.

There numpy's indices, and in numpy 1 its default integers, have 32 bits. This downloads those
packages from apt's sources and installs nothing, so it is part of `make test-installs`.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from myoloop_edge.data.simulator import Wearing
from myoloop_host import export, train

ROOT = Path(__file__).parents[2]
RELEASED = ROOT / "tests/fixtures/version-1"
COMPILER = "arm-linux-gnueabihf-gcc"
DECIDE = """
import sys
from myoloop_edge import Pipeline, Signal
for bundle, recording in zip(sys.argv[1::2], sys.argv[2::2]):
    pipeline = Pipeline.load(bundle)
    print(pipeline.runtime, file=sys.stderr)
    print(*pipeline.push(Signal.load(recording).emg), sep="\\n")
"""


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stderr
    return result


@pytest.fixture(scope="module")
def system(tmp_path_factory):
    """The folder in which the armhf packages are unpacked."""
    for tool in ("apt-get", "qemu-arm", COMPILER):
        if not shutil.which(tool):
            pytest.skip(f"{tool} is not installed")
    apt, root = tmp_path_factory.mktemp("apt"), tmp_path_factory.mktemp("armhf")
    for folder in ("lists/partial", "archives/partial"):
        (apt / folder).mkdir(parents=True)
    (apt / "status").touch()
    settings = ["APT::Architecture=armhf", "APT::Architectures::=armhf", f"Dir::Cache={apt}"]
    settings += [f"Dir::State::Lists={apt}/lists", f"Dir::State::Status={apt}/status"]
    apt_get = ["apt-get", "--yes", *(f"-o{setting}" for setting in settings)]
    run(*apt_get, "update")
    packages = ["python3-numpy", "libpython3-dev"]
    run(*apt_get, "install", "--download-only", "--no-install-recommends", *packages)
    for package in apt.glob("archives/*.deb"):
        run("dpkg", "--extract", package, root)
    if not (root / "lib").exists():  # From Debian 13, everything is under /usr.
        (root / "lib").symlink_to("usr/lib")
    return root


@pytest.fixture(scope="module")
def python_32(system, tmp_path_factory):
    """A function that runs that Python, with a copy of the edge and its C core."""
    site = tmp_path_factory.mktemp("site")
    host_files = shutil.ignore_patterns("*.so", "__pycache__")
    shutil.copytree(ROOT / "edge/myoloop_edge", site / "myoloop_edge", ignore=host_files)
    (headers,) = system.glob("usr/include/python3.*")
    options = ["-O3", "-shared", "-fPIC", f"-I{headers}", "-idirafter", headers.parent]
    run(COMPILER, *options, "extension.c", "-o_core.so", cwd=site / "myoloop_edge/inference/core")
    libraries = [system / "usr/lib/arm-linux-gnueabihf" / name for name in ("", "blas", "lapack")]
    command = [shutil.which("qemu-arm"), "-L", system, system / "usr/bin/python3"]
    environment = {"PYTHONPATH": site, "LD_LIBRARY_PATH": os.pathsep.join(map(str, libraries))}
    return lambda *arguments, **variables: run(*command, *arguments, env=environment | variables)


@pytest.fixture(scope="module")
def cases(monday, friday, brief_bundle, flicks, tmp_path_factory):
    """Bundles, each followed by a recording: those of the release, and today's of each kind."""
    folder = tmp_path_factory.mktemp("cases")
    export(train([monday], wake="fist"), folder / "default.bundle")
    friday.record(1, 2.0).save(folder / "default.npz")
    export(train([Wearing(envelope=True).record(2, 2.0)]), folder / "envelope.bundle")
    Wearing(envelope=True, day=1).record(1, 1.0).save(folder / "envelope.npz")
    brief_bundle.save(folder / "brief.bundle")
    flicks(1, seed=1).save(folder / "brief.npz")
    pairs = [(bundle, bundle.with_suffix(".npz")) for bundle in folder.glob("*.bundle")]
    pairs += [(bundle, RELEASED / "recording.npz") for bundle in RELEASED.glob("*.bundle")]
    return [path for pair in pairs for path in pair]


@pytest.mark.parametrize("runtime", ["C core", "numpy"])
def test_every_decision_is_the_same(python_32, cases, runtime):
    expected = run(sys.executable, "-c", DECIDE, *cases).stdout.splitlines()
    assert len(expected) > 500
    result = python_32("-c", DECIDE, *cases, MYOLOOP_CORE="0" if runtime == "numpy" else "1")
    assert all(runtime in line for line in result.stderr.splitlines()), result.stderr
    assert result.stdout.splitlines() == expected


def test_it_records_and_the_doctor_is_content(python_32, tmp_path):
    plan = ["--gestures", "rest,fist", "--repetitions", "1", "--speed", "max"]
    record = ["record", "--source", "sim", *plan, "-o", tmp_path / "a.csv"]
    python_32("-m", "myoloop_edge", *record)
    assert "fist" in python_32("-m", "myoloop_edge", "inspect", tmp_path / "a.csv").stdout
    assert "32-bit" in python_32("-m", "myoloop_edge", "doctor").stdout
