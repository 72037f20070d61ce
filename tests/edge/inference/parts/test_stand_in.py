"""A new bundle goes on through a faulty electrode."""

from dataclasses import replace

import numpy as np
import pytest

from myoloop_bridge import budgets
from myoloop_edge import Pipeline, Recording
from myoloop_edge.dsp.health import Fault
from myoloop_edge.inference.engines import CoreEngine, NumpyEngine
from myoloop_edge.inference.labels import window_labels
from myoloop_host import train
from myoloop_host.model.exporting import make_bundle

BREAKS = {
    "flat": lambda column: 0 * column + 17,
    "at the rails": lambda column: np.clip(1e5 * column, -32768, 32767),
    "clipped": lambda column: np.clip(50.0 * column, -128, 127),
    "humming": lambda column: column + 3000 * np.sin(np.pi / 2 * np.arange(len(column)) + 1),
}


@pytest.fixture(scope="module")
def bundle(monday):
    """It has no notch, so that hum reaches it."""
    return make_bundle(train([monday], notch_hz=0))


def without(emg, *channels):
    emg = emg.copy()
    emg[:, list(channels)] = 0
    return emg


def right_share(bundle, recording, emg):
    truth = window_labels(bundle.settings, recording.label)
    decided = np.array([one.gesture for one in CoreEngine(bundle).push(np.ascontiguousarray(emg))])
    return np.mean((decided == truth)[(truth >= 0) & (truth != recording.gestures.index("rest"))])


@pytest.mark.parametrize("kind", BREAKS)
@pytest.mark.parametrize("first", [500, 503, 507])
def test_the_gesture_goes_on_while_the_channel_is_left_out_and_taken_back(
    bundle, monday, kind, first
):
    emg = monday.signal.emg[:800].copy()
    emg[first : first + 100, 2] = BREAKS[kind](emg[first : first + 100, 2])
    decisions = [one for one in Pipeline(bundle).push(emg) if one.end > first]
    held = monday.gestures[monday.label[first]]
    assert {one.gesture for one in decisions} <= {held, None}
    assert {one.fault for one in decisions} == {None}
    during = [one for one in decisions if one.start >= first and one.end <= first + 100]
    assert {one.channels_out for one in during} == {(2,)}
    assert {one.gesture for one in decisions if one.end > first + 70} == {held}
    assert {one.channels_out for one in decisions if one.end > first + 220} == {()}
    assert CoreEngine(bundle).push(emg) == NumpyEngine(bundle).push(emg)


def test_a_channel_at_the_rails_does_not_close_the_hand_at_full_force(bundle, monday):
    emg = monday.signal.emg.copy()
    emg[:, 2] = BREAKS["at the rails"](emg[:, 2])
    sound, found = (
        np.mean([one.intensity for one in Pipeline(bundle).push(signal) if one.intensity])
        for signal in (monday.signal.emg, emg)
    )
    assert found < sound + 0.25 < 0.9


def test_hum_that_clips_takes_its_channel_out_though_the_notch_removes_the_tone(shared):
    fit, test = (Recording.load(shared / f"data/3dc/s01/01-{n}.npz") for n in ("fit", "test"))
    bundle, emg = make_bundle(train([fit])), test.signal.emg[:3000].copy()
    emg[:, 2] = np.clip(emg[:, 2] + 40_000 * np.sin(np.arange(3000) * np.pi / 10), -32768, 32767)
    outcomes = CoreEngine(bundle).push(emg)
    assert {(one.fault, one.channels_out) for one in outcomes} == {(0, 1 << 2)}
    assert outcomes == NumpyEngine(bundle).push(emg)


def test_it_stops_when_too_few_channels_are_left(bundle, monday):
    emg = monday.signal.emg[500:700]
    two, three = (Pipeline(bundle).push(without(emg, *out))[-1] for out in [(1, 6), (1, 4, 6)])
    assert (two.gesture, two.fault) == (monday.gestures[monday.label[500]], None)
    assert (three.gesture, three.fault) == (None, Fault.FLAT.describe(1))
    assert (two.channels_out, three.channels_out) == ((1, 6), (1, 4, 6))


@pytest.mark.parametrize("channel", [2, 5])
def test_a_channel_that_the_model_knows_as_dead_does_not_matter(monday, channel):
    dead = without(monday.signal.emg, channel)
    bundle = make_bundle(train([replace(monday, signal=replace(monday.signal, emg=dead))]))
    noisy = dead.copy()
    noisy[:, channel] = np.random.default_rng(0).integers(-30_000, 30_000, len(dead))
    decisions = Pipeline(bundle).push(dead)
    assert decisions == Pipeline(bundle).push(noisy)
    assert {one.channels_out for one in decisions} == {()}
    assert right_share(bundle, monday, noisy) > 0.9


def test_other_features_are_predicted_too(trained, monday):
    bundle = make_bundle(trained("tsd"))
    assert right_share(bundle, monday, without(monday.signal.emg, 2)) > 0.85


@pytest.mark.parametrize("subject", ["shift/s02", "3dc/s04", "month/s03", "redon/s02"])
def test_a_dead_channel_costs_real_wearers_under_eight_points(shared, subject):
    fit, test = (Recording.load(shared / "data" / subject / f"01-{n}.npz") for n in ("fit", "test"))
    bundle, emg = make_bundle(train([fit])), test.signal.emg
    assert right_share(bundle, test, without(emg, 2)) > right_share(bundle, test, emg) - 0.08 > 0.5


def test_a_hop_with_channels_out_keeps_to_the_budget_on_the_cortex_m4(cortex_m, shared):
    fit, test = (Recording.load(shared / f"data/3dc/s01/01-{n}.npz") for n in ("fit", "test"))
    cost = budgets.measure(make_bundle(train([fit])), without(test.signal.emg, 1, 4, 7))
    assert cost.instructions <= 300_000
    assert cost.ram_bytes <= 35_000
