"""The Arm modules in real MicroPython on emulated Arm processors: `make test-arm-modules`.

It compiles MicroPython twice, which is too slow for every run of the tests.
"""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

from myoloop_bridge import native
from myoloop_bridge.protocol import Configure, Decided, Decoder, Option, encode, sample_frames
from myoloop_edge.dsp.features import FEATURE_SETS
from myoloop_edge.inference.core.image import bundle_image
from myoloop_edge.inference.engines import open_engine
from myoloop_host.model.exporting import make_bundle

BOARDS = {
    "armv6m": (
        "-mcpu=cortex-m0",
        "-M microbit -global nrf51-soc.flash-size=1048576 -global nrf51-soc.sram-size=4194304",
    ),
    "armv7emsp": ("-mcpu=cortex-m4 -mfpu=fpv4-sp-d16 -mfloat-abi=hard", "-M mps2-an386"),
}
SCRIPT = """
import gc, sys, myoloop_core as core
image, frames = bytearray({image!r}), {frames!r}
state, decisions = bytearray(core.state_bytes(image)), []
callbacks = lambda data: print(data.hex()), lambda *both: decisions.append(both), int, int
assert core.start(state, image, *callbacks) == 0
for frame in frames:
    gc.collect()
    assert not core.receive(state, 0, frame, len(frame))
core.push(state, 0, 200000, 8, bytearray(16), 1)
core.tick(state, 1)
core.stop(state)
assert decisions[-1] == (-1, 0) and core.gesture_name(state, 0) == b"rest"
print(sys.implementation._mpy)
"""


@pytest.mark.parametrize("name", BOARDS)
def test_micropython_imports_the_module_and_every_stage_is_exact(
    name, cortex_m, trained, emg, outcome, tmp_path
):
    cpu, machine = BOARDS[name]
    sources = Path(os.environ["MYOLOOP_MICROPYTHON"]).resolve()
    settings = [f"MICROPYTHON={sources}", f"BUILD={sources / name}", f"CPU={cpu}"]
    subprocess.run(["make", "-sC", Path(__file__).parent, *settings], check=True)
    (architecture,) = (one for one in (native.ARMV6M, native.ARMV7EMSP) if one.name == name)
    (tmp_path / "myoloop_core.mpy").write_bytes(native.build_module(architecture))
    qemu = f"qemu-system-arm {machine} -display none -semihosting -kernel".split()

    for features in FEATURE_SETS:
        bundle, samples = make_bundle(trained(features)), emg[:1200].copy()
        frames = [Configure(1, Option.TRACE, 0), *sample_frames(samples, 200)]
        script = SCRIPT.format(image=bundle_image(bundle), frames=list(map(encode, frames)))
        (tmp_path / "script.py").write_text(script)
        command = [*qemu, sources / name / "micropython.elf"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
        assert done.returncode == 0, done.stdout[-500:]
        *lines, mpy = done.stdout.split()
        assert native.find_architecture(int(mpy)) is architecture
        messages = Decoder().feed(bytes.fromhex("".join(lines)))
        windows = [one for one in messages if isinstance(one, Decided) and one.is_window]
        for got, trace in zip(windows, open_engine(bundle, "core").trace(samples), strict=True):
            assert np.array_equal(got.features_q16, trace.features_q16)
            assert np.array_equal(got.logits, trace.logits)
            assert outcome(got) == trace.outcome
