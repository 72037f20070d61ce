"""What all three implementations of the board's end must do, each over a real serial port."""

import os
import random
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from myoloop_bridge import deploy
from myoloop_bridge.client import Client
from myoloop_bridge.emulators import EmulatedBoard, LocalBoard, MicroPythonBoard, QemuBoard
from myoloop_bridge.protocol import (
    Decided,
    Info,
    Notice,
    Option,
    Samples,
    encode,
    model_id,
    sample_frames,
)
from myoloop_edge.inference.engines import open_engine
from myoloop_edge.util.errors import CheckError, InputError

NEAR_WRAP = 2**32 - 205


@pytest.fixture(scope="module", params=["local", "micropython", "qemu"])
def board(request, bundles, bundle):
    if request.param == "local":
        made = LocalBoard(bundles[0])
    elif request.param == "qemu":
        request.getfixturevalue("cortex_m")
        made = QemuBoard(bundle)
    else:
        request.getfixturevalue("micropython")
        made = MicroPythonBoard()
    with made:
        if request.param == "micropython":
            deploy(bundles[0], made.port)
        yield made


@pytest.fixture
def client(board):
    with Client(board.port, timeout_s=90) as opened:
        opened.configure(Option.FORGET, stall_ms=0)
        yield opened


@pytest.fixture
def expected(bundle, outcome):
    """Checks decisions against the core's next stream, which keeps what its tracker has learnt."""
    engine = open_engine(bundle, "core")

    def check(decisions, samples):
        engine.reset()
        reference = engine.push(samples.copy())
        assert any(one[0] >= 0 for one in reference)
        assert list(map(outcome, decisions)) == reference

    return check


def test_every_stage_equals_the_cores_across_the_counters_wrap(client, bundle, emg, expected):
    info = client.configure(Option.TRACE, stall_ms=0)
    assert (info.model, info.gestures) == (model_id(bundle), bundle.gestures)
    assert (info.channels, info.rate_mhz, info.hop) == (8, 200_000, bundle.settings.hop)
    decisions = client.replay(emg[:1500], 200, NEAR_WRAP)
    expected(decisions, emg[:1500])
    traces = open_engine(bundle, "core").trace(emg[:1500].copy())
    for index, (got, trace) in enumerate(zip(decisions, traces, strict=True)):
        assert np.array_equal(got.features_q16, trace.features_q16)
        assert np.array_equal(got.logits, trace.logits)
        assert got.tracker_crc32 == trace.tracker_crc32 != 0
        assert got.end == (NEAR_WRAP + info.window + index * info.hop) % 2**32
        assert got.origin == NEAR_WRAP
    assert 0 < np.median([one.work for one in decisions]) < 2_000_000
    assert info.memory_bytes > 1000


def test_a_board_can_be_frozen_and_thawed(client, bundle, emg):
    turned = np.roll(emg[:3000], 2, axis=1)
    for options, runs in ((Option.FROZEN, bundle.frozen()), (0, bundle)):
        client.configure(options, stall_ms=0)
        outcomes = [one.outcome for one in client.replay(turned, 200)]
        assert outcomes == open_engine(runs, "core").push(turned)
        assert outcomes[-1].turn_degrees == (0 if options else 90)


@pytest.mark.parametrize("harm", ["lost", "corrupt", "cut"])
def test_a_missing_frame_ends_the_gesture_and_the_stream_starts_afresh(client, emg, expected, harm):
    frames = list(map(encode, sample_frames(emg[:600], 200, NEAR_WRAP, 10)))
    whole = frames[20]
    frames[20] = {"lost": b"", "corrupt": whole[:30] + b"?" + whole[31:], "cut": whole[:40]}[harm]
    before = client.info()
    client.write(b"".join(frames))
    decisions = client.settle()
    (at,) = (index for index, one in enumerate(decisions) if not one.is_window)
    assert (decisions[at].fault, decisions[at].gesture) == (Notice.LOST, -1)
    expected(decisions[:at], emg[:200])
    expected(decisions[at + 1 :], emg[210:600])
    after = client.info()
    assert (after.gaps - before.gaps, after.bad_frames - before.bad_frames) == (1, harm != "lost")


def test_repeats_and_garbage_between_frames_change_nothing(client, emg, expected):
    rng, before = random.Random(0), client.info()
    for frame in map(encode, sample_frames(emg[:300], 200, NEAR_WRAP, 10)):
        client.write(frame + b"?\r\x03\r\x01\x04" + rng.randbytes(40) + frame)
    expected(client.settle(), emg[:300])
    assert client.info().repeats - before.repeats == 30


def test_a_stall_is_announced_again_and_again_until_samples_return(client, emg, expected, listen):
    expected(before := client.replay(emg[:200], 200), emg[:200])
    assert before[-1].gesture >= 0
    client.configure(0, stall_ms=50)
    notices = listen(client, lambda found: len(found) >= 3)
    assert {(one.gesture, one.fault, one.end) for one in notices} == {(-1, Notice.STALLED, 200)}
    client.configure(0, stall_ms=0)
    expected(client.replay(emg[200:400], 200, 200), emg[200:400])


def test_samples_of_another_kind_are_never_decided(client, emg, expected):
    decisions = client.replay(emg[:100, :7], 200) + client.replay(emg[:100], 205, 100)
    assert {(one.gesture, one.fault) for one in decisions} == {(-1, Notice.MISMATCH)}
    expected(client.replay(emg[:200], 203, 200), emg[:200])


def test_raw_signal_is_forwarded_with_its_counters(client, emg):
    client.configure(Option.RAW, stall_ms=0)
    frames = list(sample_frames(emg[:192] | 0x101, 200, NEAR_WRAP + 100))  # Long runs of no zeros.
    for frame in frames:
        client.send(frame)
    forwarded = [one for one in client.settle() if isinstance(one, Samples)]
    assert list(map(encode, forwarded)) == list(map(encode, frames))


def test_after_a_power_cut_the_board_announces_itself_and_is_right(
    board, client, emg, expected, listen
):
    client.write(encode(next(sample_frames(emg, 200)))[:50])
    board.reset()
    (greeting,) = listen(client, bool, Info)
    assert (greeting.token, greeting.options, greeting.stall_ms) == (0, 0, 150)
    # The emulated clocks wrap within the first two seconds.
    notices = listen(client, lambda found: len(found) >= 16, Decided)
    assert {one.fault for one in notices} == {Notice.STALLED}
    client.configure(0, stall_ms=0)
    expected(client.replay(emg[:200], 200), emg[:200])


def test_a_silent_board_times_out_with_its_last_output():
    babbler = EmulatedBoard(["sh", "-c", "while sleep 0.1; do echo it broke; done"])
    with babbler, Client(babbler.port, timeout_s=0.5) as client:
        while "it broke" not in client.text:
            client.read(0.1)
        with pytest.raises(CheckError, match=r"no answer from .* it broke"):
            client.info()
        with pytest.raises(OSError, match="another program is using it"):
            Client(babbler.port)


def test_a_board_of_a_later_protocol_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("myoloop_bridge.protocol.VERSION", 2)
        frame = encode(Decided(0, 0))
    with EmulatedBoard(["cat"]) as echo, Client(echo.port) as client:
        client.write(frame)
        with pytest.raises(InputError, match=r"version 2 .* upgrade"):
            client.read(60)


def test_a_board_dies_with_a_host_that_is_killed():
    program = (
        "import time; from myoloop_bridge.emulators import EmulatedBoard\n"
        "board = EmulatedBoard(['sleep', '600']); pid = board._process.pid\n"
        "while open(f'/proc/{pid}/comm').read() != 'sleep\\n': time.sleep(0.01)\n"
        "print(pid, flush=True); time.sleep(600)"
    )
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE) as host:
        state = Path(f"/proc/{int(host.stdout.readline())}/cmdline")
        assert b"sleep" in state.read_bytes()
        os.kill(host.pid, signal.SIGKILL)
    deadline = time.monotonic() + 30
    while subprocess.run(["grep", "-qs", "sleep", state], check=False).returncode == 0:
        assert time.monotonic() < deadline
        time.sleep(0.02)
