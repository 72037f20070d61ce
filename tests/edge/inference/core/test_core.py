"""The C core, through its Python extension, against the numpy specification."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from myoloop_edge import InputError, Signal
from myoloop_edge.dsp import fixed
from myoloop_edge.dsp.features import FEATURE_SETS, tsd
from myoloop_edge.dsp.health import Fault
from myoloop_edge.inference import core
from myoloop_edge.inference.core.image import bundle_image
from myoloop_edge.inference.engines import CoreEngine, NumpyEngine
from myoloop_edge.inference.frontend import extract
from myoloop_export.parity import run_tflite_micro
from myoloop_export.tflite import write_tflite
from myoloop_host.model.feature_design import design_features

each_feature_set = pytest.mark.parametrize("name", FEATURE_SETS)
each_kind_of_bundle = pytest.mark.parametrize(
    "name", [*FEATURE_SETS, "brief moments", "brief envelope"]
)


def assert_same(found, expected):
    assert len(found) == len(expected) > 0
    for stage in ("features_q16", "logits", "outcome", "tracker_crc32"):
        a, b = ([getattr(one, stage) for one in traces] for traces in (found, expected))
        assert np.array_equal(a, b), stage


def test_the_tables_are_the_specifications():
    source = (core.SOURCE_FOLDER / "myoloop_tables.h").read_text()
    tables = [json.loads(f"[{body}]") for body in re.findall(r"= {([-\d,\s]+),\s*}", source)]
    expected = (fixed.LOG2_TABLE_Q20, fixed.EXP2_TABLE_Q24, tsd.LN_SQUARE_TABLE_Q10)
    assert tables == [table.tolist() for table in expected]


@each_kind_of_bundle
@settings(max_examples=60)
@given(seed=st.integers(0, 2**32), cuts=st.lists(st.floats(0, 1), max_size=20))
def test_every_stage_is_identical_in_any_blocks(random_bundle, name, seed, cuts):
    bundle, emg = random_bundle(seed, name)
    engine = CoreEngine(bundle)
    blocks = np.split(emg, sorted(int(cut * len(emg)) for cut in cuts))
    found = [one for block in blocks for one in engine.trace(block)]
    assert_same(found, NumpyEngine(bundle).trace(emg))
    engine.forget()
    assert engine.push(emg) == [one.outcome for one in found]


@each_kind_of_bundle
@pytest.mark.parametrize(("channels", "rate_hz"), [(3, 20_000), (128, 200)])
def test_the_largest_windows_and_arrays_are_identical(random_bundle, name, channels, rate_hz):
    bundle, _ = random_bundle(2, name, channels, rate_hz)
    assert core.open_stream(bundle_image(bundle)).self_test()


@each_kind_of_bundle
def test_the_build_for_processors_without_vectors_is_identical(random_bundle, monkeypatch, name):
    from myoloop_edge.inference.core import _core

    monkeypatch.setattr(core, "_stream_type", lambda: _core.Stream)
    for seed in range(4):
        bundle, emg = random_bundle(seed, name)
        assert_same(CoreEngine(bundle).trace(emg), NumpyEngine(bundle).trace(emg))


def test_hum_that_fades_is_a_fault_for_exactly_as_long(random_bundle):
    """The core skips a window's older half where a bound shows that it cannot make it hum."""
    bundle, _ = random_bundle(0, "moments", 1, 1000)
    bundle.watch.channels[:], bundle.watch.hum_floor_q12[:] = 1, 0
    bundle.settings.sections_q28[:] = 1 << 28, 0, 0, 0, 0  # No notch, nor any other filter.
    random, time = np.random.default_rng(0), np.arange(bundle.settings.window)
    engines, faults = (CoreEngine(bundle), NumpyEngine(bundle)), []
    for _ in range(100):
        strength = 1000 * np.exp(-time / random.uniform(30, 300))
        hum = strength * np.sin(2 * np.pi * random.choice([50, 60]) * time / 1000)
        emg = random.normal(hum, random.uniform(10, 300)).astype(np.int16)[:, None]
        for engine in engines:
            engine.reset()
        (found,), (expected,) = (engine.push(emg) for engine in engines)
        assert found == expected
        faults.append(found.fault)
    assert 10 < faults.count(Fault.HUM) < 90


@each_feature_set
@pytest.mark.parametrize("subject", ["shift/s00", "month/s01", "3dc/s01", "grid/s01"])
def test_features_of_real_recordings_are_identical(shared, monkeypatch, name, subject):
    signal = Signal.load(shared / "data" / subject / "02-test.npz")
    emg, design = signal.emg[: 200_000 // signal.channels], design_features(name, signal)
    assert core.is_available()
    found = extract(design, emg)
    monkeypatch.setenv("MYOLOOP_CORE", "0")
    expected = extract(design, emg)
    assert np.array_equal(found.features_q16, expected.features_q16)
    assert np.array_equal(found.level_q6, expected.level_q6)


@each_feature_set
def test_logits_on_real_signal_are_tflite_micros(shared, random_bundle, name):
    pytest.importorskip("tflite_micro", reason="tflite-micro has only x86-64 Linux wheels")
    bundle, _ = random_bundle(4, name, 10, 1000)
    emg = Signal.load(shared / "data/3dc/s04/02-test.npz").emg[:10_000]
    found = CoreEngine(bundle).trace(emg)
    assert_same(found, NumpyEngine(bundle).trace(emg))
    inputs = bundle.scaling(np.array([one.features_q16 for one in found]))
    expected = run_tflite_micro(write_tflite(bundle.graph), bundle.graph, inputs)
    assert np.array_equal([one.logits for one in found], expected)


def test_the_images_self_test_can_fail(random_bundle):
    bundle, _ = random_bundle(0, "tsd")
    assert core.open_stream(bundle_image(bundle)).self_test()
    bundle.self_test.logits[-1, 0] ^= 1
    assert not core.open_stream(bundle_image(bundle)).self_test()


def test_damaged_and_unsafe_images_are_refused(random_bundle):
    bundle, _ = random_bundle(0, "tsd")
    image = bundle_image(bundle)
    *hidden, last = bundle.graph.layers
    last = replace(last, bias=np.full(5, 2**31 - 1, np.int32))
    overflowing = replace(bundle, graph=replace(bundle.graph, layers=(*hidden, last)))
    for status, bad in [
        (1, b"PK" + image),
        (2, image[:4] + b"\x03" + image[5:]),
        (3, image[:-4]),
        (3, image[:-9] + b"?" + image[-8:]),
        (4, bundle_image(overflowing)),
    ]:
        with pytest.raises(InputError, match=f"status {status}"):
            core.open_stream(bad)


def test_inspect_says_which_path_is_in_use(myoloop, stored, monkeypatch):
    assert "C core" in myoloop("inspect", stored / "tsd.bundle").stdout
    monkeypatch.setenv("MYOLOOP_CORE", "0")
    assert "numpy and " in myoloop("inspect", stored / "tsd.bundle").stdout
