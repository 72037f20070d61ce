import os
import threading
from contextlib import closing, contextmanager, suppress

import numpy as np
import pytest

from myoloop_edge import InputError
from myoloop_edge.data.overrides import Overrides
from myoloop_edge.sources import make_source
from myoloop_edge.sources.packet_counter import PacketCounter

EMG = np.random.default_rng(0).integers(-128, 128, (400, 8))


@pytest.mark.parametrize(
    ("counts", "lost"),
    [
        ([*range(600)], 0),
        ([*range(20), *range(25, 60)], 5),
        ([*range(510), *range(515, 560)], 5),
        ([*range(0, 40, 2), *range(46, 80, 2)], 3),
        ([*range(100)] * 3, 0),
        ([n // 2 for n in range(200)], 0),
    ],
)
def test_a_one_byte_counter_shows_loss_and_nothing_else(counts, lost):
    assert sum(map(PacketCounter(256).missed, counts)) == lost


def test_brainflows_synthetic_board_gives_each_sample_once_and_reopens(take):
    source = make_source("brainflow:synthetic", Overrides())
    for _ in range(2):
        with closing(source):
            stream = source.open()
            samples, lost = take(source, 100)
        assert (stream.channels, stream.rate_hz, stream.unit, lost) == (16, 250, "uV", 0)
        assert len(np.unique(samples, axis=0)) == len(samples)
    with pytest.raises(InputError, match="cyton"):
        make_source("brainflow:cytron", Overrides())


def test_lsl_gives_values_unit_loss_and_its_end(lsl, until, take):
    info = lsl.StreamInfo("Arm", "EMG", 8, 200, "float32", "arm-1")
    info.set_channel_units("microvolts")
    outlet = lsl.StreamOutlet(info)
    with closing(make_source("lsl", Overrides())) as source:
        stream = source.open()
        assert outlet.wait_for_consumers(30)
        for row in [*range(300), *range(307, 350)]:
            outlet.push_sample(EMG[row].tolist(), 1000 + row / 200)
        samples, lost = take(source, 343)
        assert (stream.rate_hz, stream.unit, lost) == (200, "uV", 7)
        assert np.array_equal(samples, np.delete(EMG[:350], range(300, 307), axis=0))
        del outlet
        with pytest.raises(OSError, match="LSL"):
            until(source.read)
        outlets = [lsl.StreamOutlet(info), lsl.StreamOutlet(lsl.StreamInfo("Leg", "EMG", 2, 200))]
        assert source.open() == stream
    with pytest.raises(InputError, match=r"several.*Leg"):
        make_source("lsl", Overrides()).open()
    del outlets


@contextmanager
def printing(board, form):
    """A sketch that prints row after row, with the row's number."""
    stop = threading.Event()
    os.set_blocking(board, False)

    def sketch():
        row = 0
        while not stop.wait(0.002):
            with suppress(BlockingIOError):
                os.write(board, form(row, *EMG[row % 400, :2]).encode("latin-1"))
                row += 1

    (thread := threading.Thread(target=sketch)).start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@pytest.mark.parametrize(
    "form",
    ["{1},{2}\r\n", "{1}\t{2}\n", "emg1:{1}, emg2:{2}.00\r\n", "{0},{1},{2}\n"],
    ids=["commas", "tabs", "plotter", "counter"],
)
def test_an_arduinos_lines(pty, take, form):
    board, port = pty

    def line(row, *values):
        return "\xff\xfebooting\n" * (row < 3) + form.format(row, *values)

    with printing(board, line), closing(make_source(f"lines:{port}", Overrides())) as source:
        assert source.open().channels == 2
        samples, lost = take(source, 30)
    assert lost == 0
    assert samples.astype(int).tobytes() in np.tile(EMG[:, :2], (9, 1)).tobytes()


def test_a_torn_line_is_a_lost_sample(pty, take):
    board, port = pty
    lines = printing(board, lambda row, a, b: f"{a},{b}\n" if row % 50 else f"{a}\n")
    with lines, closing(make_source(f"lines:{port}", Overrides())) as source:
        source.open()
        samples, lost = take(source, 100)
    assert lost >= 2
    assert abs(lost - len(samples) / 49) <= 1


@pytest.mark.parametrize(
    ("source", "said"),
    [
        ("lines:{}/none", "No such file"),
        ("lines:{}/none,baud=fast", "baud"),
        ("lines", "must be named"),
        ("sim:colour=red", "turn="),
        ("armband", "neither a file nor a source"),
    ],
)
def test_a_source_that_cannot_be_is_refused(refused, tmp_path, source, said):
    assert said in refused("record", "--source", source.format(tmp_path), "-o", tmp_path / "a.npz")
