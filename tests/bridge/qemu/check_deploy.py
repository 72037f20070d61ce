"""`deploy`, with real mpremote, to 32-bit MicroPython on QEMU: `make test-qemu-boards`.

It compiles MicroPython three times, which is too slow for every run of the tests.
"""

import os
import re
from pathlib import Path
from subprocess import DEVNULL, run

import numpy as np
import pytest

from myoloop_bridge import deploy, repl
from myoloop_bridge.client import Client
from myoloop_bridge.emulators import EmulatedBoard
from myoloop_bridge.protocol import Option, Samples, encode, model_id, sample_frames
from myoloop_edge.inference.engines import open_engine
from myoloop_edge.util.errors import CheckError, InputError
from myoloop_host.model.exporting import make_bundle

# Each has its command, and where main.c looks for the heap's size.
MACHINES = {
    "armv6m": (
        "qemu-system-arm -M microbit "
        "-global nrf51-soc.flash-size=1048576 -global nrf51-soc.sram-size=4194304",
        0x20100000,
    ),
    "armv7emsp": ("qemu-system-arm -M mps2-an386 -nic none", 0x20100000),
    "rv32imc": ("qemu-system-riscv32 -M virt -bios none", 0x80300000),
}
CONSOLE = "-chardev stdio,id=host,signal=off,mux=on -echr 256 -serial chardev:host"
PICO_HEAP_BYTES = 190 << 10  # A Pico W has about so much, and a Pico more.
PINS = "adc:0+1+2+3+4+5+6+7,rate=200"
TIME_THE_CONSOLE = """
import myoloop, micropython, time
micropython.kbd_intr(-1)
firmware = myoloop.load("myoloop_a", {"kind": "host"})
print("send")
time.sleep_ms(2000)
before_us = time.ticks_us()
while firmware.console.serve(firmware.state) is not None:
    pass
print("took", time.ticks_diff(time.ticks_us(), before_us), "us")
"""


def start_board(architecture, heap_bytes=1 << 20, ns_log2=0):
    """The board's clock gives each instruction 2 ** ns_log2 nanoseconds."""
    sources = Path(os.environ["MYOLOOP_MICROPYTHON"]).resolve()
    build = sources / architecture
    settings = [f"MICROPYTHON={sources}", f"BUILD={build}", f"ARCH={architecture}"]
    run(["make", "-sC", Path(__file__).parent, *settings], check=True, stdout=DEVNULL)
    machine, heap = MACHINES[architecture]
    options = f"{machine} -display none -monitor none -icount shift={ns_log2} {CONSOLE}"
    options += f" -device loader,addr={heap},data={heap_bytes},data-len=4"
    return EmulatedBoard([*options.split(), "-kernel", str(build / "micropython.elf")])


@pytest.mark.parametrize("architecture", MACHINES)
def test_each_kind_of_model_is_deployed_over_the_last_and_is_exact(
    architecture, trained, emg, tmp_path
):
    slots, turned = [], np.roll(emg[:1200], 2, axis=1)  # so that the tracker moves
    with start_board(architecture) as board:
        for features in ("tsd", "spectrogram", "moments", "raw"):
            (bundle := make_bundle(trained(features))).save(tmp_path / "hand.bundle")
            done = deploy(tmp_path / "hand.bundle", board.port)
            assert (done.architecture, done.model) == (architecture, model_id(bundle))
            slots.append(done.slot)
            with Client(board.port) as client:
                client.configure(Option.TRACE | Option.FORGET, stall_ms=0)
                windows = client.replay(turned, 200)
            for got, trace in zip(windows, open_engine(bundle, "core").trace(turned), strict=True):
                assert np.array_equal(got.features_q16, trace.features_q16)
                assert np.array_equal(got.logits, trace.logits)
                assert (got.outcome, got.tracker_crc32) == (trace.outcome, trace.tracker_crc32)
    assert slots == 2 * ["myoloop_a", "myoloop_b"]


def test_a_board_with_a_picos_ram_samples_its_pins_from_a_real_interrupt(bundles, listen):
    with start_board("armv6m", PICO_HEAP_BYTES, ns_log2=3) as board:
        with pytest.raises(CheckError, match=r"(99\d|100\d) Hz in place of 512"):
            deploy(None, board.port, signal="adc:0,rate=512")
        for path in bundles:
            deploy(path, board.port, signal=PINS)
        with Client(board.port) as client:
            client.configure(Option.RAW | Option.RESTART)
            frames = listen(client, lambda found: len(found) > 100, Samples)
            listen(client, lambda found: sum(one.is_window for one in found) > 10)
    assert {frame.rate_mhz for frame in frames} == {200_000}
    assert (np.diff(np.concatenate([frame.emg for frame in frames]), axis=0) == 1).all()


@pytest.mark.parametrize("signal", ["host", PINS])
def test_a_model_that_only_just_fits_the_ram_starts_and_can_be_replaced(bundles, signal):
    with start_board("armv6m", 100 << 10) as board, pytest.raises(InputError) as refusal:
        deploy(bundles[0], board.port, signal=signal)
    sizes = re.search(r"needs (\S+) bytes of RAM.* has (\S+)", str(refusal.value)).groups()
    needed, free = (int(size.replace(",", "")) for size in sizes)
    # The collector's own tables take a few percent of a heap.
    with start_board("armv6m", (101 << 10) + int(1.03 * (needed - free)), ns_log2=3) as board:
        assert all(deploy(path, board.port, signal=signal).running for path in bundles)


def test_a_hop_is_timed_truly_and_a_model_that_is_too_slow_is_refused(
    bundles, bundle, trained, emg, tmp_path
):
    make_bundle(trained("spectrogram")).save(tmp_path / "slow.bundle")
    with start_board("armv6m", ns_log2=5) as board:
        done = deploy(bundles[0], board.port)
        with pytest.raises(CheckError, match="too slow for this model") as refusal:
            deploy(tmp_path / "slow.bundle", board.port)
        with Client(board.port) as client:
            assert client.configure(Option.RESTART, stall_ms=0).model == model_id(bundle)
            work_ms = [one.work / 1000 for one in client.replay(emg[:2000], 200)[1:]]
    print(f"\ntimed {done.hop_ms} ms; median {np.median(work_ms)}, slowest {max(work_ms)}")
    print(refusal.value)
    assert done.hop_ms == pytest.approx(np.median(work_ms), rel=0.25)


def test_a_byte_from_the_host_costs_a_cortex_m0_little(emg, listen, tmp_path):
    data = b"".join(map(encode, sample_frames(emg[:50], 200, 0, 10)))
    (tmp_path / "main.py").write_text(TIME_THE_CONSOLE)
    with start_board("armv6m", ns_log2=3) as board:
        deploy(None, board.port)
        repl.run_mpremote(board.port, [("fs", "cp", "main.py", ":main.py")], tmp_path)
        with Client(board.port) as client:
            client.write(repl.RESTART)
            listen(client, lambda _: "send" in client.text)
            client.write(data)
            listen(client, lambda _: " us" in client.text)
            took_us = int(re.search(r"took (\d+)", client.text)[1])
    print(f"\n{(instructions := 1000 * took_us / 2**3 / len(data)):.0f} instructions a byte")
    assert 20 < instructions < 400
