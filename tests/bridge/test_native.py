"""The native module's machine code, as `deploy` builds it, on QEMU's processors."""

import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest

from myoloop_bridge import native
from myoloop_bridge.protocol import Configure, Decided, Decoder, Option, encode, sample_frames
from myoloop_bridge.toolchain import SCRIPTS
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.inference.core.image import bundle_image
from myoloop_edge.inference.engines import open_engine
from myoloop_edge.util.errors import CheckError, InputError

EMULATORS = {
    native.ARMV6M: "qemu-arm -cpu max",
    native.ARMV7EMSP: "qemu-arm -cpu max",
    native.RV32IMC: "qemu-riscv32 -cpu rv32,a=off,f=off,d=off",
}


@pytest.mark.parametrize("architecture", EMULATORS, ids=lambda one: one.name)
def test_every_stage_is_exact_wherever_the_code_is_loaded(
    cortex_m, risc_v, architecture, bundle, stored, emg, tmp_path
):
    processor = architecture.flags.split()[:2]
    flags = ["-O1", "-static", "-nostdlib", "-ffreestanding", "-Wl,--no-relax", f"-I{SCRIPTS}"]
    source = Path(__file__).with_name("module_loader.c")
    compiler = [f"{architecture.tool_prefix}gcc", *processor, *flags]
    subprocess.run([*compiler, source, "-o", tmp_path / "loader"], check=True)
    turned = np.roll(emg[:3000], 2, axis=1)  # so that the tracker moves
    for model in (bundle, Bundle.load(stored / "tsd.bundle")):
        frames = [Configure(1, Option.TRACE, 0), *sample_frames(turned, 200)]
        parts = [native.build_code(architecture, False), bundle_image(model)]
        parts.append(b"".join(map(encode, frames)))
        output = subprocess.run(
            [*EMULATORS[architecture].split(), tmp_path / "loader"],
            input=b"".join(struct.pack("<I", len(part)) + part for part in parts),
            stdout=subprocess.PIPE,
            check=True,
        ).stdout
        windows = [one for one in Decoder().feed(output) if isinstance(one, Decided)]
        for got, trace in zip(windows, open_engine(model, "core").trace(turned), strict=True):
            assert np.array_equal(got.features_q16, trace.features_q16)
            assert np.array_equal(got.logits, trace.logits)
            assert (got.outcome, got.tracker_crc32) == (trace.outcome, trace.tracker_crc32)


def test_each_board_gets_its_module_or_a_reason(cortex_m, risc_v):
    for mpy, name in (
        (4870, "armv6m"),
        (7942, "armv7emsp"),
        (8966, "armv7emsp"),
        (12038, "rv32imc"),
    ):
        architecture = native.find_architecture(mpy)
        assert architecture.name == name
        assert native.build_module(architecture)[:3] == bytes([77, 6, architecture.code << 2 | 3])
    for mpy, cause in ((11014, "ESP32"), (774, "no native code"), (4614, r"version 6\.2")):
        with pytest.raises(InputError, match=cause):
            native.find_architecture(mpy)


@pytest.mark.parametrize(
    "architecture", [native.X64, native.ARMV6M, native.RV32IMC], ids=lambda one: one.name
)
def test_code_that_could_not_be_moved_does_not_link(
    cortex_m, risc_v, micropython, architecture, monkeypatch, tmp_path
):
    (tmp_path / "table.c").write_text('const char *const names[] = {"absolute"};')
    sources = [*native.library_sources(), tmp_path / "table.c"]
    monkeypatch.setattr(native, "library_sources", lambda: sources)
    monkeypatch.setattr(native, "_OPTIMISATION", {False: "-O0"})  # which compiles quickly
    with pytest.raises(CheckError, match="no absolute addresses"):
        native.build_code.__wrapped__(architecture, False)
