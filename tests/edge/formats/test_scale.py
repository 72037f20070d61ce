"""A model, a later file and a live source from one device must agree on what a count is."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from myoloop_edge import InputError, Recording, Signal, read
from myoloop_edge.data.envelope import looks_like_envelope
from myoloop_edge.data.overrides import Overrides
from myoloop_edge.data.simulator import Wearing
from myoloop_edge.formats import collector
from myoloop_edge.formats.draft import Draft
from myoloop_edge.formats.writer import write_recording
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.inference.frontend import extract
from myoloop_edge.live.counts import Counter
from myoloop_edge.sources.base import Stream
from myoloop_host.model.feature_design import design_features

NOISE = np.random.default_rng(0).normal(size=(2000, 3))


def collected(values, pieces=3):
    one = collector.Collector()
    for piece in np.array_split(values, pieces):
        one.add(piece)
    return one.finish(200, False)


@given(st.floats(-9, 6), st.floats(-1e4, 1e4))
def test_any_unit_and_offset_reaches_int16_finely(power, offset):
    values = (NOISE + offset) * 10.0**power
    counts, scale, offsets = collected(values)
    restored = counts * scale + (0 if offsets is None else offsets)
    assert np.abs(restored - values).max() <= 0.501 * scale < 10.0**power / 2000


def test_whole_numbers_keep_every_step():
    values = np.rint(NOISE * 900)
    assert np.array_equal(collected(values)[0], values)
    values[1500:] += 30_000
    counts, scale, offsets = collected(values + 8_000_000)
    assert scale == 1
    assert np.array_equal(counts + offsets, values + 8_000_000)


def test_a_drift_too_wide_for_int16_is_taken_out(caplog):
    counts, scale, _ = collected(NOISE + np.linspace(0, 1e5, len(NOISE))[:, None])
    assert "baseline" in caplog.text
    assert np.corrcoef(np.diff(counts[200:, 0]), np.diff(NOISE[200:, 0]))[0, 1] > 0.999
    assert scale < 0.01


def test_what_outgrows_memory_goes_through_a_file(monkeypatch, tmp_path):
    in_memory = collected(NOISE)
    monkeypatch.setattr(collector, "_IN_MEMORY_BYTES", 1000)
    counts, scale, _ = collected(NOISE)
    Recording(Signal(counts, 200, scale=scale)).save(tmp_path / "big.npz")
    assert not counts.flags.writeable
    assert np.array_equal(np.load(tmp_path / "big.npz")["emg"], in_memory[0])


def test_one_model_serves_files_and_streams_in_any_unit(monday, myoloop, refused, tmp_path):
    def saved(name, scale, unit, rows=slice(None)):
        signal = replace(monday.signal, emg=monday.signal.emg[rows], scale=scale, unit=unit)
        write_recording(Recording(signal, monday.label[rows], monday.gestures), tmp_path / name)
        return tmp_path / name

    model, bundle = tmp_path / "model", tmp_path / "bundle"
    assert myoloop("train", saved("volts.csv", 1.2345e-6, "V"), "-o", model).returncode == 0
    assert myoloop("export", model, "-o", bundle).returncode == 0
    # Rest alone is converted at a much finer scale, and would pass for a contraction as it is.
    start = int(np.argmax(monday.label == 0))
    rest = saved("rest.csv", 1.23456789, "uV", slice(start + 40, start + 400))
    assert read(rest).signal.base_scale < Bundle.load(bundle).settings.scale / 8
    rows = myoloop("predict", bundle, rest).stdout.splitlines()[1:]
    assert {row.split(",")[2] for row in rows} == {"rest"}
    lines = myoloop("run", bundle, "--source", rest, "--speed", "max").stdout.splitlines()
    assert {json.loads(line)["top_gesture"] for line in lines[:-1]} == {"rest"}
    assert json.loads(myoloop("evaluate", bundle, rest, "--json").stdout)["accuracy"] == 1
    assert myoloop("adapt", model, rest, "-o", tmp_path / "next").returncode == 0
    assert json.loads(myoloop("inspect", rest, "--json").stdout)["unit"] == "uV"

    bare = saved("bare.csv", 1.2345e-6, "", slice(0, 400))
    assert "--unit" in refused("predict", bundle, bare)
    assert myoloop("predict", bundle, bare, "--unit", "V").returncode == 0


def test_a_live_offset_is_followed_and_a_railed_channel_stays_flat():
    microvolts = 20 * NOISE + 60_000 + 5 * np.arange(len(NOISE))[:, None]
    microvolts[1000:, 2] = 187_500

    def counts(pieces):
        counter = Counter(Stream(3, 200, unit="uV"), 200, 0.125)
        return np.concatenate([counter(one) for one in np.array_split(microvolts, pieces)])

    assert np.array_equal(counts(1), counts(333))
    steps = np.diff(counts(1)[400:, 0])
    assert np.std(steps - np.diff(NOISE[400:, 0]) * 160) < 0.03 * steps.std()
    assert np.ptp(counts(1)[1000:, 2]) == 0


def test_an_envelope_is_recognised_and_takes_no_band_pass(monday):
    raw = monday.signal.emg.astype(float)
    envelope = np.column_stack([np.convolve(abs(one), np.ones(20) / 20, "same") for one in raw.T])
    assert looks_like_envelope(envelope, 200)
    assert not looks_like_envelope(raw + 4000, 200)
    assert not looks_like_envelope(raw + np.linspace(60_000, 90_000, len(raw))[:, None], 200)

    steady = Signal(100 + np.arange(400)[:, None] % 2, 200, scale=1, envelope=True)
    settings = design_features("tsd", steady)
    assert set(extract(settings, steady.emg).level_q6) == {100.5 * 64 * settings.window}
    with pytest.raises(InputError, match="--envelope"):
        settings.conform(replace(steady, envelope=False))


def test_a_file_with_no_scale_earns_a_warning_from_a_model_with_one(myoloop, monday, tmp_path):
    replace(monday, signal=replace(monday.signal, scale=0.5)).save(tmp_path / "scaled.npz")
    monday.save(bare := tmp_path / "bare.npz")
    myoloop("train", tmp_path / "scaled.npz", "-o", model := tmp_path / "model")
    assert "warning: the recording states no scale" in myoloop("evaluate", model, bare).stderr
    assert myoloop("evaluate", model, bare, "--unit", "uV").stderr == ""


@pytest.mark.parametrize("envelope", [True, False])
def test_an_envelope_from_a_boards_adc_pins_is_noticed(envelope, caplog):
    emg = Wearing(channels=2, envelope=envelope).record(1, 1.0).signal.emg.astype(int)
    draft = Draft(Overrides(rate_hz=200))
    draft.add((20 * emg + (900 if envelope else 32768) - 32768).clip(-32768, 32767))
    with caplog.at_level("WARNING", "myoloop"):
        draft.finish()
    assert ("give --envelope" in caplog.text) == envelope
