import os
import select
import threading
import time

import numpy as np
import pytest

from myoloop_edge import InputError, Recording
from myoloop_edge.data.overrides import Overrides
from myoloop_edge.live.feed import Feed, Samples
from myoloop_edge.sources import make_source


@pytest.fixture
def ganglion_file(tmp_path):
    rows = np.zeros((150, 15))
    rows[:, 0], rows[:, 13] = np.arange(150), 1.7e9 + np.arange(150) / 200
    rows[:, 1:5] = np.random.default_rng(0).integers(-999, 999, (150, 4))
    np.savetxt(tmp_path / "take.csv", rows, "%.6f", "\t")
    return tmp_path / "take.csv", rows[:, 1:5]


def test_the_playback_board_plays_its_file_once(ganglion_file):
    path, emg = ganglion_file
    with Feed.of(f"brainflow:playback_file,file={path},master_board=ganglion", Overrides()) as feed:
        stream, rate_hz = feed.connect()
        blocks = [event.values for event in feed if isinstance(event, Samples)]
    assert (stream.channels, stream.unit, rate_hz) == (4, "uV", 200)
    assert np.array_equal(np.concatenate(blocks), emg)


@pytest.mark.parametrize(
    ("argument", "said"),
    [
        ("playback_file,file={}", "needs file=, master_board="),
        ("playback_file,file={},master_board=cyton", "24 columns"),
        ("playback_file,file={}x,master_board=cyton", "cannot read"),
        ("playback_file,file={},master_board=streaming", "measured the signal"),
        ("streaming,master_board=cyton", "needs ip_address=, ip_port=, master_board="),
    ],
)
def test_what_a_relaying_board_lacks_is_named(ganglion_file, argument, said):
    with pytest.raises(InputError, match=said):
        make_source("brainflow:" + argument.format(ganglion_file[0]), Overrides())


def test_a_library_for_another_processor_is_named_as_such(foreign_brainflow, refused, tmp_path):
    said = refused("record", "--source", "brainflow:synthetic", "-o", tmp_path / "a.npz")
    assert "built for another processor" in said
    assert "tools/build.py" in said
    assert "No such file" not in said


@pytest.fixture
def cyton(pty):
    """The port of a Cyton's dongle that delivers half a second of samples at a time."""
    (board, port), stop = pty, threading.Event()
    counts = np.random.default_rng(0).integers(-3000, 3000, (2500, 8))

    def packet(number):
        values = counts[number % len(counts)].tolist()
        channels = b"".join(value.to_bytes(3, "big", signed=True) for value in values)
        return bytes([0xA0, number % 256]) + channels + bytes(6) + b"\xc0"

    def dongle():
        started, sent = None, 0
        while not stop.is_set():
            for command in os.read(board, 64) if select.select([board], [], [], 0.01)[0] else b"":
                if command in b"vd":
                    os.write(board, b"OpenBCI V3 8-16 channel$$$")
                elif command in b"bs":
                    started, sent = time.monotonic() if command in b"b" else None, 0
            if started and time.monotonic() - started >= (sent + 125) / 250:
                os.write(board, b"".join(map(packet, range(sent, sent + 125))))
                sent += 125

    (thread := threading.Thread(target=dongle, daemon=True)).start()
    yield port
    stop.set()
    thread.join(5)


def test_a_cyton_that_sends_in_bursts_is_recorded_with_no_break(cyton, myoloop, tmp_path):
    plan = ["--gestures", "rest,fist", "--repetitions", 1, "--hold", 1, "--countdown", 0.5]
    source = f"brainflow:cyton,serial_port={cyton}"
    result = myoloop("record", "--source", source, *plan, "-o", tmp_path / "a.npz")
    assert result.returncode == 0, result.stderr
    assert "broke off" not in result.stderr
    assert "No signal" not in result.stderr
    recording = Recording.load(tmp_path / "a.npz")
    assert (recording.gestures, recording.signal.emg.shape) == (("rest", "fist"), (500, 8))
