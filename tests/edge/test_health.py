from dataclasses import replace

import numpy as np
import pytest

from myoloop_edge import Pipeline
from myoloop_edge.health import Fault, diagnose
from myoloop_host.exporting import make_bundle


def hum(column, tone_hz):
    return column + 3000 * np.sin(2 * np.pi * tone_hz * np.arange(len(column)) / 200 + 1)


BREAKS = [
    (lambda column: 0 * column + 17, Fault.FLAT),
    (lambda column: np.clip(1e5 * column, -32768, 32767), Fault.SATURATED),
    (lambda column: np.clip(50.0 * column, -128, 127), Fault.SATURATED),
    (lambda column: hum(column, 50.2), Fault.HUM),
    (lambda column: hum(column, 60), Fault.HUM),
]


@pytest.mark.parametrize("runtime", ["core", "litert"])
@pytest.mark.parametrize(("spoil", "fault"), BREAKS)
def test_a_broken_channel_is_named_and_gives_no_gesture(stored, monday, runtime, spoil, fault):
    emg = monday.signal.emg[:400].copy()
    emg[100:200, 2] = spoil(emg[100:200, 2])
    decisions = Pipeline.load(stored / "tsd.bundle", runtime=runtime).push(emg)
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
