from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import iirnotch

from myoloop_edge import Pipeline
from myoloop_edge.dsp.health import Fault, diagnose
from myoloop_edge.inference.engines import CoreEngine, NumpyEngine
from myoloop_host import export, train
from myoloop_host.model.exporting import make_bundle


@pytest.fixture(scope="module")
def unnotched(monday):
    """A model through which hum reaches the features."""
    return train([monday], features="tsd", notch_hz=0)


@pytest.fixture(scope="module")
def bundle_file(unnotched, tmp_path_factory):
    """Of version 1, which stops for any faulty channel."""
    export(
        replace(unnotched, version=1),
        path := tmp_path_factory.mktemp("health") / "unnotched.bundle",
    )
    return path


def hum(column, tone_hz, counts=3000):
    return column + counts * np.sin(2 * np.pi * tone_hz * np.arange(len(column)) / 200 + 1)


BREAKS = [
    (lambda column: 0 * column + 17, Fault.FLAT),
    (lambda column: np.clip(1e5 * column, -32768, 32767), Fault.SATURATED),
    (lambda column: np.clip(50.0 * column, -128, 127), Fault.SATURATED),
    (lambda column: hum(column, 50.2), Fault.HUM),
    (lambda column: hum(column, 60), Fault.HUM),
]


@pytest.mark.parametrize("runtime", ["core", "litert"])
@pytest.mark.parametrize(("spoil", "fault"), BREAKS)
def test_a_broken_channel_is_named_and_gives_no_gesture(bundle_file, monday, runtime, spoil, fault):
    emg = monday.signal.emg[:400].copy()
    emg[100:200, 2] = spoil(emg[100:200, 2])
    decisions = Pipeline.load(bundle_file, runtime=runtime).push(emg)
    during = {(one.gesture, one.fault) for one in decisions if one.start >= 100 and one.end <= 200}
    assert during == {(None, fault.describe(2))}
    assert "channel 3" in fault.describe(2)
    assert {one.fault for one in decisions if one.end <= 100 or one.start >= 260} == {None}
    assert decisions[-1].gesture == monday.gestures[monday.label[399]]


@pytest.mark.parametrize(("spoil", "fault"), BREAKS)
def test_diagnosis_needs_no_model(monday, spoil, fault):
    emg = monday.signal.emg[:400] + np.int16(9000)
    emg[:, 2] = spoil(monday.signal.emg[:400, 2])
    assert diagnose(emg, 200) == [fault if n == 2 else Fault.NONE for n in range(8)]


def test_a_channel_that_was_flat_in_calibration_is_no_fault(trained):
    model = trained()
    emg = model.calibration.emg.copy()
    emg[:, 5] = 0
    bundle = make_bundle(replace(model, calibration=replace(model.calibration, emg=emg)))
    assert {one.fault for one in Pipeline(bundle).push(emg[:1000])} == {None}
    assert Pipeline(bundle).push(0 * emg[:100])[-1].fault == "channel 1 is flat"


def test_a_channel_that_clipped_in_calibration_is_still_watched_for_the_rest(unnotched, monday):
    model = replace(unnotched, version=1)
    emg = model.calibration.emg.copy()
    emg[:, 2] = np.clip(50.0 * emg[:, 2], -128, 127)
    bundle = make_bundle(replace(model, calibration=replace(model.calibration, emg=emg)))
    assert {one.fault for one in Pipeline(bundle).push(emg[:1000])} == {None}
    emg[:, 2] = hum(monday.signal.emg[: len(emg), 2], 50)
    assert Pipeline(bundle).push(emg[:100])[-1].fault == Fault.HUM.describe(2)


@pytest.mark.parametrize("runtime", ["core", "litert"])
@pytest.mark.parametrize("spoil", [spoil for spoil, _ in BREAKS])
def test_no_wrong_gesture_comes_as_a_fault_begins_or_rings_out(bundle_file, monday, runtime, spoil):
    for first in range(500, 510, 3):
        emg = monday.signal.emg[:800].copy()
        emg[first : first + 100, 2] = spoil(emg[first : first + 100, 2])
        decisions = Pipeline.load(bundle_file, runtime=runtime).push(emg)
        held = monday.gestures[monday.label[first]]
        assert {one.gesture for one in decisions if one.end > first} == {held, None}
        assert {one.gesture for one in decisions if one.end > first + 220} == {held}


@pytest.mark.parametrize("tone_hz", [50.2, 59.9])
def test_hum_that_begins_after_calibration_changes_few_decisions(monday, tone_hz):
    bundle = make_bundle(train([monday]))
    humming = monday.signal.emg.copy()
    for channel in (1, 2):
        humming[:, channel] = hum(humming[:, channel], tone_hz, 3 * humming[:, channel].std())
    sound, found = (Pipeline(bundle).push(emg) for emg in (monday.signal.emg, humming))
    assert np.mean([a.gesture == b.gesture for a, b in zip(sound, found, strict=True)]) > 0.97


def test_steady_hum_does_not_restart_a_notch_for_ever(trained, monday):
    bundle = make_bundle(replace(trained(), version=1))
    narrow = np.rint(np.delete(np.concatenate(iirnotch(50, 15, fs=200)), 3) * 2**28)  # Version 1's.
    sections_q28 = np.vstack([bundle.settings.sections_q28[:4], narrow]).astype(np.int32)
    notched = replace(bundle, settings=replace(bundle.settings, sections_q28=sections_q28))
    emg = monday.signal.emg[:800].copy()
    emg[:, 2] = hum(emg[:, 2], 50, 25_000)
    faults = [one.fault for one in NumpyEngine(notched).push(emg)]
    assert Fault.HUM in faults
    assert not any(faults[40:])
    assert faults == [one.fault for one in CoreEngine(notched).push(emg)]
