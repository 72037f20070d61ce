"""The core as a Raspberry Pi's compiler builds it, under qemu-user, against the specification."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from myoloop_edge import Signal
from myoloop_edge.dsp.features import FEATURE_SETS
from myoloop_edge.inference.core import SOURCE_FOLDER
from myoloop_edge.inference.core.image import bundle_image
from myoloop_edge.inference.engines import NumpyEngine

BUILDS = {
    "aarch64": ("aarch64-linux-gnu-gcc", "qemu-aarch64", [], "ML_NEON"),
    "armv7-neon": (
        "arm-linux-gnueabihf-gcc",
        "qemu-arm",
        ["-march=armv7-a", "-mfpu=neon"],
        "ML_NEON",
    ),
    "armv6": ("arm-linux-gnueabihf-gcc", "qemu-arm", ["-marm", "-march=armv6+fp"], "ML_DSP"),
}


@pytest.fixture(scope="module", params=BUILDS)
def check(request, tmp_path_factory):
    """A function that holds this build to numpy, in features, logits and decisions."""
    compiler, qemu, flags, kernels = BUILDS[request.param]
    for tool in (compiler, qemu):
        if not shutil.which(tool):
            pytest.skip(f"{tool} is not installed")
    header = SOURCE_FOLDER / "myoloop_kernels.h"
    macros = subprocess.check_output([compiler, *flags, "-E", "-dM", header], text=True)
    assert f"#define {kernels} " in macros
    folder = tmp_path_factory.mktemp(request.param)
    sources = [Path(__file__).with_name("trace.c"), *SOURCE_FOLDER.glob("*.c")]
    options = ["-O3", "-static", "-Wall", "-Werror", f"-I{SOURCE_FOLDER}", *flags]
    subprocess.run([compiler, *options, *sources, "-o", folder / "trace"], check=True)

    def compare(bundle, emg):
        (folder / "image").write_bytes(bundle_image(bundle))
        (folder / "samples").write_bytes(emg.tobytes())
        found = subprocess.check_output([qemu, "trace", "image", "samples"], cwd=folder)
        expected = np.array([np.hstack(one) for one in NumpyEngine(bundle).trace(emg)])
        assert len(expected) > 10
        assert np.array_equal(np.frombuffer(found, np.int32), expected.astype(np.int32).ravel())

    return compare


@pytest.mark.parametrize("name", FEATURE_SETS)
def test_random_armbands_and_networks_are_identical(check, random_bundle, name):
    for seed in range(8):
        check(*random_bundle(seed, name))


@pytest.mark.parametrize("name", FEATURE_SETS)
def test_real_signal_is_identical(check, random_bundle, shared, name):
    emg = Signal.load(shared / "data/3dc/s04/02-test.npz").emg[:5000]
    check(random_bundle(4, name, 10, 1000)[0], emg)
