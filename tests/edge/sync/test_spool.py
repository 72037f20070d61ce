import json
import zlib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from myoloop_edge import Decision, InputError
from myoloop_edge.sync.chunk import MAX_CHUNK_BYTES, MAX_SIGNAL_BYTES, pack, unpack
from myoloop_edge.sync.recorder import Recorder
from myoloop_edge.sync.spool import Spool
from myoloop_edge.sync.switching import Running
from myoloop_host.server.recalibration import stretches


@given(arrays(np.int16, array_shapes(min_dims=2, max_dims=2, max_side=40)))
def test_a_chunk_gives_back_its_samples(make_chunk, emg):
    header, _ = make_chunk(emg=emg)
    for stored in (emg, np.asfortranarray(emg)):
        found, samples = unpack(pack(header, stored))
        assert found == header
        assert np.array_equal(samples, emg)


def test_signal_shrinks_and_the_worst_noise_fits_the_body_limit(make_chunk):
    header, emg = make_chunk()
    assert len(pack(header, emg)) < 0.75 * emg.nbytes
    noise = np.random.default_rng(0).integers(-(2**15), 2**15, (MAX_SIGNAL_BYTES // 16, 8), "i2")
    assert len(pack(*make_chunk(emg=noise))) <= MAX_CHUNK_BYTES


@given(st.data())
def test_a_cut_or_padded_chunk_is_refused(make_chunk, data):
    whole = pack(*make_chunk())
    for spoiled in (whole[: data.draw(st.integers(0, len(whole) - 1))], whole + b"\0"):
        with pytest.raises(InputError):
            unpack(spoiled)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format_version": 2}, "upgrade Myoloop"),
        ({"samples": 10**9}, "must unpack to"),
        ({"samples": "many"}, "no valid `samples`"),
        ({"wearing": "../up"}, "hexadecimal"),
        ({"confidence": float("nan")}, "`confidence` must be"),
        ({"index": 2**40}, "`index` must be"),
        ({"rate_hz": 10**400}, "no valid `rate_hz`"),
        ({"channels": True}, "no valid `channels`"),
        ({"device": "../up"}, "`device` must be"),
        ({"unknown": 1.5}, "`unknown` must be"),
        ({"turn_degrees": 0.5}, "no valid `turn_degrees`"),
    ],
)
def test_a_bad_header_is_named(make_chunk, change, cause):
    line, _, rest = pack(*make_chunk()).partition(b"\n")
    with pytest.raises(InputError, match=cause):
        unpack(json.dumps(json.loads(line) | change).encode() + b"\n" + rest)


@given(st.data())
def test_any_value_in_a_header_is_taken_or_refused_in_words(make_chunk, data):
    line, _, rest = pack(*make_chunk()).partition(b"\n")
    values = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=70)
    change = data.draw(st.dictionaries(st.sampled_from(sorted(json.loads(line))), values))
    with suppress(InputError):
        header, emg = unpack(json.dumps(json.loads(line) | change).encode() + b"\n" + rest)
        assert emg.shape == (header.samples, header.channels)


def test_a_chunk_is_not_inflated_past_its_header(make_chunk):
    line = pack(*make_chunk()).partition(b"\n")[0]
    with pytest.raises(InputError, match="not as long as its header says"):
        unpack(line + b"\n" + zlib.compress(bytes(50 << 20)))


def test_the_cap_drops_rest_first_and_then_the_oldest(tmp_path, make_chunk):
    spool, emg = Spool(tmp_path), make_chunk()[1][:100]

    def add(index, moving):
        spool.add(*make_chunk(index, emg=emg, moving=moving), 3 * 4096)
        return [unpack(entry.path.read_bytes())[0].index for entry in spool.entries()]

    assert add(0, 0.5) == [0]
    for index in range(1, 20):
        kept = add(index, 0.0)
    assert kept == [0, 18, 19]
    assert [add(20, 0.1), add(21, 1.0)] == [[0, 19, 20], [0, 20, 21]]
    assert [add(22, 0.0), add(23, 0.1)] == [[0, 20, 21], [20, 21, 23]]


class Stream:
    """Feeds a Recorder a hop at a time, with made-up decisions."""

    def __init__(self, settings, chunk_s=30):
        self.running = Running(1, Path("b0.bundle"), None, settings, "rest")
        self.chunks, self.fed, self.clocks = [], [], {"steady": 0.0, "wall": 1e9}
        self.recorder = Recorder(
            "d0",
            self.running,
            chunk_s,
            lambda *chunk: self.chunks.append(chunk),
            lambda: tuple(self.clocks.values()),
        )

    def feed(self, seconds, gesture="fist", fault=None, turn_degrees=0):
        settings = self.running.settings
        block = np.zeros((settings.hop, settings.channels), np.int16)
        decision = Decision(0, 0, None if fault else gesture, 0.5, gesture, 0.75, fault)
        decision = replace(decision, turn_degrees=turn_degrees)
        for _ in range(settings.hops(1000 * seconds)):
            block[:] = len(self.fed)  # One buffer, filled again and again.
            self.fed.append(block.copy())
            self.recorder.push(block, [decision], self.running)

    def wearings(self):
        self.recorder.cut()
        seconds = {}
        for header, _ in self.chunks:
            seconds[header.wearing] = seconds.get(header.wearing, 0) + header.seconds
        return [round(one, 2) for one in seconds.values()]


def test_chunks_join_into_the_stream_but_not_across_a_gap(model):
    stream = Stream(model.settings, 4)
    stream.feed(3, "rest")
    stream.feed(6.2)
    stream.recorder.cut()
    stream.feed(2)
    assert stream.wearings() == [11.2]
    assert [header.moving for header, _ in stream.chunks] == [0.25, 1, 1, 1]
    joined = [one for _, one in stretches((pack(*one) for one in stream.chunks), model.settings)]
    assert [one.seconds for one in joined] == [9.2, 2]
    assert np.array_equal(np.concatenate([one.emg for one in joined]), np.concatenate(stream.fed))
    without_one = (pack(*one) for one in stream.chunks[:3:2])
    assert len(list(stretches(without_one, model.settings))) == 2


def test_a_wide_fast_armband_gets_shorter_chunks(model):
    stream = Stream(replace(model.settings, channels=256, rate_hz=2000.0, hop=100, window=400))
    stream.feed(3)
    assert stream.wearings() == [3]
    assert max(emg.nbytes for _, emg in stream.chunks) <= MAX_SIGNAL_BYTES


@pytest.mark.parametrize(
    ("between", "expected"),
    [
        ({"seconds": 1, "fault": "channel 1 is flat"}, [21]),
        ({"seconds": 3, "fault": "channel 1 is flat"}, [13, 10]),
        ({"seconds": 60, "gesture": "rest"}, [80]),
        ({"seconds": 310, "gesture": "rest"}, [330]),
    ],
)
def test_lost_contact_starts_a_wearing_and_stillness_does_not(model, between, expected):
    stream = Stream(model.settings)
    stream.feed(10)
    stream.feed(**between)
    stream.feed(10)
    assert stream.wearings() == expected


@pytest.mark.parametrize(
    ("which", "seconds", "expected"),
    [("steady", 2, [4]), ("steady", 6, [2, 2]), ("wall", 600, [2, 2])],
)
def test_a_long_pause_or_a_sleep_starts_a_wearing(model, which, seconds, expected):
    stream = Stream(model.settings)
    stream.feed(2)
    stream.clocks[which] += seconds
    stream.feed(2)
    assert stream.wearings() == expected


@pytest.mark.parametrize(
    ("turns", "wearings"), [((0, 0, 20, 20), 1), ((0, 0, 90, 0), 1), ((0, 0, 90, 90, 90), 2)]
)
def test_a_lasting_turn_of_the_band_starts_a_wearing(model, turns, wearings):
    stream = Stream(model.settings, 5)
    for degrees in turns:
        stream.feed(5, turn_degrees=degrees)
    assert len(stream.wearings()) == wearings


def test_a_nearly_full_disk_is_a_cap_too(tmp_path, make_chunk, monkeypatch):
    spool, emg = Spool(tmp_path), make_chunk()[1][:100]
    for index, moving in enumerate((1.0, 0.0)):
        assert spool.add(*make_chunk(index, emg=emg, moving=moving), 1 << 30) == 0
    monkeypatch.setattr("myoloop_edge.sync.spool._RESERVE_BYTES", 1 << 60)
    assert spool.add(*make_chunk(2, emg=emg), 1 << 30) == 1
    assert [entry.number for entry in spool.entries()] == [0, 2]
