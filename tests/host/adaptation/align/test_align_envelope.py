"""The default method on envelopes."""

from dataclasses import replace

import numpy as np
import pytest

from myoloop_edge import Pipeline, Recording
from myoloop_edge.data.simulator import Wearing
from myoloop_host import Model, adapt, export, train
from myoloop_host.evaluation.evaluate import evaluate_loaded
from myoloop_host.model.as_worn import moments_as_worn
from myoloop_host.model.moments import moments_of

MONDAY = Wearing(channels=4, rate_hz=50, envelope=True)
FRIDAY = replace(MONDAY, drift=0.25, day=1)


def changed(recording, change):
    emg = np.rint(change(recording.signal.emg.astype(float))).astype(np.int16)
    return replace(recording, signal=replace(recording.signal, emg=emg))


def loose(recording):
    """As from separate electrodes, which have no layout."""
    return replace(recording, signal=replace(recording.signal, layout="none"))


def accuracy(model, recording):
    return evaluate_loaded(model, recording).metrics["balanced_accuracy"]


@pytest.fixture(scope="module")
def model():
    return train([loose(MONDAY.record(4))])


@pytest.mark.parametrize(
    "change",
    [
        pytest.param(lambda emg: emg * [2.5, 0.6, 1, 0.5], id="gains"),
        pytest.param(lambda emg: emg + np.array([400, 0, -300, 150]), id="resting levels"),
    ],
)
def test_it_mends_what_another_day_does(model, change, tmp_path):
    fit, test = (changed(loose(FRIDAY.record(4, seed=seed)), change) for seed in (1, 2))
    result = adapt(model, [fit.signal])
    assert result.accepted
    assert accuracy(model, test) < 0.75
    assert accuracy(result.model, test) > 0.9
    result.model.save(tmp_path / "a.model")
    export(Model.load(tmp_path / "a.model"), tmp_path / "a.bundle")
    decisions = Pipeline.load(tmp_path / "a.bundle").push(test.signal.emg)
    assert np.mean([one.gesture == test.gestures[test.label[one.start]] for one in decisions]) > 0.7


def test_it_finds_a_turned_ring_and_keeps_it_through_partial_use():
    ring = Wearing(rate_hz=25, envelope=True)
    turned = replace(ring, turn_degrees=135, drift=0.15, day=1)
    result = adapt(train([ring.record()]), [turned.record(3, seed=1).signal])
    assert abs(abs(result.details["turn_degrees"]) - 135) <= 20
    few = turned.record(3, seed=3, gestures=["rest", "fist", "open"])
    again = adapt(result.model, [few.signal])
    assert again.details["gestures_seen"] == ["rest", "fist", "open"]
    assert accuracy(again.model, turned.record(seed=2)) > 0.9


@pytest.mark.parametrize(
    ("channels", "gestures"), [(1, ["rest", "fist"]), (2, ["rest", "flexion", "extension"])]
)
def test_few_channels_at_10_hz(channels, gestures):
    def take(seed, change):
        whole = Wearing(channels=channels, rate_hz=10, envelope=True).record(4, 3, seed, gestures)
        label = np.array([gestures.index(whole.gestures[one]) for one in whole.label])
        return changed(Recording(whole.signal, label, tuple(gestures)), change)

    first = train([take(0, lambda emg: emg + 20)])
    fit, test = (take(seed, lambda emg: 0.7 * emg + 220) for seed in (1, 2))
    assert accuracy(first, test) < 0.7
    assert accuracy(adapt(first, [fit.signal]).model, test) > 0.95


def test_a_dead_channel_is_named_and_left_out():
    ring = Wearing(rate_hz=25, envelope=True)
    fit, test = (changed(ring.record(seed=n), lambda x: x * (np.arange(8) != 2)) for n in (1, 2))
    result = adapt(train([ring.record()]), [fit.signal])
    assert "channel 3 is dead" in result.reason
    assert accuracy(result.model, test) > 0.9
    assert accuracy(result.model, ring.record(seed=2)) > 0.9


@pytest.mark.parametrize("kind", ["rest", "noise", "flat", "short", "one gesture"])
@pytest.mark.parametrize("rate_hz", [10, 100])
def test_signal_that_shows_nothing_keeps_the_old_weights(kind, rate_hz):
    wearing = replace(MONDAY, rate_hz=rate_hz)
    first, day = train([wearing.record()]), wearing.record(seed=1)
    random = np.random.default_rng(0)
    emg = {
        "rest": random.integers(0, 6, day.signal.emg.shape),
        "noise": np.abs(random.normal(0, 200, day.signal.emg.shape)).astype(np.int16),
        "flat": 0 * day.signal.emg,
        "short": day.signal.emg[: int(4.9 * rate_hz)],
        "one gesture": day.signal.emg[day.label < 2],
    }[kind]
    result = adapt(first, [replace(day.signal, emg=emg)])
    assert not result.accepted
    assert "kept the old weights" in result.reason
    assert result.model.network is first.network


def test_more_gestures_than_two_channels_can_tell_apart_come_to_no_harm():
    wearing = replace(MONDAY, channels=2)
    first, test = train([wearing.record()]), wearing.record(seed=2)
    result = adapt(first, [wearing.record(seed=1).signal])
    assert accuracy(result.model, test) > accuracy(first, test) - 0.02


def test_a_model_of_version_1_gains_the_envelope_features():
    released = replace(train([MONDAY.record(4)], features="moments"), version=1)
    result = adapt(released, [FRIDAY.record(4, seed=1).signal])
    assert (result.model.settings.name, result.model.architecture) == ("envelope", "laplace")
    assert accuracy(result.model, FRIDAY.record(seed=2)) > 0.9


def test_other_features_are_kept():
    chosen = train([MONDAY.record(4)], features="moments")
    result = adapt(chosen, [FRIDAY.record(4, seed=1).signal])
    assert result.accepted
    assert result.model.settings is chosen.settings


def test_prosthesis_electrodes_on_the_next_day(shared):
    def load(name):
        return Recording.load(shared / "data/clinic/s01" / f"{name}.npz")

    first, later, test = train([load("01-fit")]), load("03-fit"), load("03-test")
    assert accuracy(adapt(first, [later.signal]).model, test) > accuracy(first, test) + 0.1
    at_rest = replace(later.signal, emg=later.signal.emg[later.label == 0])
    assert not adapt(first, [at_rest]).accepted


def test_what_is_ignored_is_not_moved_by_new_resting_levels():
    def raised(recording):
        return changed(recording, lambda emg: emg + 150).signal

    chores = Recording(MONDAY.go_about(60))
    model = train([MONDAY.record(4)], ignore=[chores.signal])
    model = adapt(model, [raised(MONDAY.record(4, seed=1))]).model
    expected = moments_of(model.settings, raised(chores).emg)
    assert np.abs(moments_as_worn(model, model.ignored) - expected).mean() < 0.1
