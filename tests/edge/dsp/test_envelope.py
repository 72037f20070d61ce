"""Envelopes on the device: their features, their faults, and slow ones from end to end."""

from dataclasses import replace

import numpy as np
import pytest

from myoloop_edge import InputError, Pipeline, Recording, Signal
from myoloop_edge.data.simulator import Wearing
from myoloop_edge.inference.frontend import extract
from myoloop_host import export, train
from myoloop_host.bench.floating import float_features
from myoloop_host.model.feature_design import design_features

SENSORS = Wearing(channels=4, rate_hz=100, envelope=True)


def lifted(recording, offset):
    emg = (recording.signal.emg.astype(int) + offset).astype(np.int16)
    return replace(recording, signal=replace(recording.signal, emg=emg))


def pipeline(recording, folder):
    export(train([recording]), folder / "a.bundle")
    return Pipeline.load(folder / "a.bundle")


def test_the_features_follow_float_on_prosthesis_electrodes(shared):
    signal = Signal.load(shared / "data/clinic/s01/01-test.npz")
    settings = design_features("envelope", signal)
    found = extract(settings, signal.emg).features_q16
    assert np.abs(found - float_features(settings, signal.emg)).max() < 3


@pytest.mark.parametrize("offset", [500, -32768])
def test_an_offset_changes_no_decision_and_no_intensity(offset, tmp_path):
    """A board's own converter gives counts from -32768."""
    outcomes = []
    for shift in (0, offset):
        running = pipeline(lifted(SENSORS.record(), shift), tmp_path)
        decisions = running.push(lifted(SENSORS.record(1, seed=1), shift).signal.emg)
        outcomes.append([(one.gesture, one.intensity) for one in decisions])
    assert outcomes[0] == outcomes[1]
    assert max(intensity for _, intensity in outcomes[0]) > 0.5


@pytest.mark.parametrize("core", ["1", "0"])
def test_zero_is_rest_and_full_scale_is_no_fault(core, tmp_path, monkeypatch):
    monkeypatch.setenv("MYOLOOP_CORE", core)
    calibration = SENSORS.record()
    clipped = replace(calibration.signal, emg=calibration.signal.emg.clip(0, 200))
    running = pipeline(replace(calibration, signal=clipped), tmp_path)
    at_zero = running.push(np.zeros((500, 4), np.int16))
    assert {one.gesture for one in at_zero[10:]} == {"rest"}
    pinned = running.push(np.full((500, 4), 200, np.int16))
    assert not any(one.fault or one.channels_out for one in at_zero + pinned)


def test_a_sensor_that_rests_at_an_offset_is_missed_when_it_falls_to_zero(tmp_path):
    running = pipeline(lifted(SENSORS.record(), 300), tmp_path)
    emg = np.full((200, 4), 300, np.int16)
    assert running.push(emg)[-1].gesture == "rest"
    last = running.push(emg * np.array([1, 0, 1, 1], np.int16))[-1]
    assert last.channels_out or "channel 2 is flat" in last.fault
    last = running.push(0 * emg)[-1]
    assert (last.gesture, "flat" in last.fault) == (None, True)


def test_a_fresh_model_decides_rightly_on_prosthesis_electrodes(shared, tmp_path):
    """Rest is most of the signal, and must not set the confidence of the other gestures."""
    fit, test = (Recording.load(shared / f"data/clinic/s01/01-{x}.npz") for x in ("fit", "test"))
    right = [
        one.gesture == test.gestures[label]
        for one in pipeline(fit, tmp_path).push(test.signal.emg)
        if (label := test.label[one.start]) == test.label[one.end - 1] and label > 0
    ]
    assert np.mean(right) > 0.75


def test_only_an_envelope_may_be_slow():
    emg = np.zeros((50, 2))
    assert design_features("envelope", Signal(emg, 10, envelope=True)).window_ms == 200
    with pytest.raises(InputError, match=r"40 to 20000 Hz.*give --envelope"):
        Signal(emg, 10)
    with pytest.raises(InputError, match="10 to 20000 Hz"):
        Signal(emg, 9, envelope=True)
    with pytest.raises(InputError, match="use the envelope features"):
        design_features("moments", Signal(emg, 20, envelope=True))


def test_raw_emg_does_not_take_the_envelope_features(monday):
    with pytest.raises(InputError, match="are for an envelope"):
        train([monday], features="envelope")


def test_the_levels_come_from_all_the_recordings():
    signals = {name: SENSORS.record(gestures=[name]).signal for name in ("rest", "fist")}
    apart = [Recording(one, np.zeros(len(one.emg), int), (name,)) for name, one in signals.items()]
    rest, knee = train(apart).settings.table
    assert not rest.any()
    assert knee.min() > 10


@pytest.mark.parametrize(
    ("channels", "rate_hz", "target"), [(1, 10, "local"), (3, 25, "qemu"), (2, 10, "micropython")]
)
def test_from_record_to_a_running_bundle(channels, rate_hz, target, myoloop, tmp_path, request):
    if target != "local":
        request.getfixturevalue("cortex_m" if target == "qemu" else "micropython")
    source = ("--source", f"sim:channels={channels}", "--envelope", "--rate", rate_hz)
    source += ("--speed", "max")
    recorded, table, model, bundle = (
        tmp_path / f"a.{x}" for x in ("npz", "csv", "model", "bundle")
    )
    for command in (
        ("record", *source, "-o", recorded, "--gestures", "rest,fist"),
        ("convert", recorded, "-o", table),
        ("train", table, "-o", model),
        ("adapt", model, recorded, "-o", tmp_path / "b.model"),
        ("export", tmp_path / "b.model", "-o", bundle),
        ("hil", bundle, recorded, "--target", target, "--budget", "accuracy=0.95"),
    ):
        result = myoloop(*command)
        assert (result.returncode, "warning" in result.stderr) == (0, False), result.stderr
    lines = myoloop("run", bundle, *source, "--seconds", 4, "--output", "json").stdout
    assert '"gesture": "rest"' in lines
    assert '"gesture": "fist"' in lines
