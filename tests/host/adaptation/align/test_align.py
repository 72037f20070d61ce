import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from myoloop_edge import Recording, Signal
from myoloop_edge.data.simulator import GESTURES, Wearing
from myoloop_host import Model, adapt, train
from myoloop_host.adaptation.adapt import adapt_within
from myoloop_host.adaptation.align.holds import DIGEST_MS, digest, find_holds
from myoloop_host.bench.accuracy.conditions import CONDITIONS
from myoloop_host.evaluation.evaluate import evaluate_loaded
from myoloop_host.model.exporting import make_bundle
from myoloop_host.model.model import ANCHORS
from myoloop_host.model.moments import moments_of
from myoloop_host.training.budget import TrainingBudget


def int8_score(bundle, test):
    return 100 * evaluate_loaded(bundle, test).metrics["balanced_accuracy"]


@pytest.fixture(scope="module")
def model(monday):
    return train([monday])


def score(model, test):
    return evaluate_loaded(model, test).metrics["balanced_accuracy"]


def altered(recording, change, **fields):
    signal = replace(recording.signal, emg=np.rint(change(recording.signal.emg)), **fields)
    return replace(recording, signal=signal)


def wear(wearing, change=lambda emg: emg, gestures=GESTURES):
    """Unlabelled signal, and a test with every gesture."""
    fit = altered(wearing.record(2, 2.0, gestures=gestures), change)
    return [fit.signal], altered(wearing.record(2, 1.0, seed=1), change)


@pytest.mark.parametrize("degrees", [0, 20, -60, 110, 180])
def test_any_turn_is_found_and_undone(model, degrees):
    signals, test = wear(Wearing(turn_degrees=degrees, drift=0.1, day=1))
    result = adapt(model, signals)
    assert abs((result.details["turn_degrees"] + degrees + 180) % 360 - 180) < 12
    assert not result.details["reversed"]
    assert result.reason.endswith("7 of 7 gestures seen; accepted")
    assert int8_score(make_bundle(result.model), test) > 90


def test_a_band_worn_the_other_way_round(model, friday):
    signals, test = wear(friday, lambda emg: emg[:, ::-1])
    result = adapt(model, signals)
    assert "the other way round" in result.reason
    assert score(model, test) < 0.6 < 0.9 < score(result.model, test)


def test_gestures_that_were_not_seen_move_with_the_band(model):
    used = ["rest", "flexion", "radial", "fist"]
    signals, test = wear(Wearing(turn_degrees=45, drift=0.1, day=1), gestures=used)
    result = adapt(model, signals)
    assert result.details["gestures_seen"] == used
    before, after = (
        evaluate_loaded(one, test).metrics["per_gesture"] for one in (model, result.model)
    )
    unseen = set(GESTURES) - set(used)
    assert min(before[name]["recall"] for name in unseen) < 0.3
    assert min(after[name]["recall"] for name in unseen) > 0.7


def test_how_often_a_gesture_is_used_does_not_matter(model, friday):
    signals, test = wear(friday)
    idle = friday.record(60, 2.0, seed=2, gestures=["rest", "rest", "open"]).signal
    result = adapt(model, [idle, *signals])
    assert result.details["gestures_seen"] == list(GESTURES)
    assert score(result.model, test) > 0.9


def test_channel_gains_without_a_layout(monday):
    model = train([altered(monday, lambda emg: emg, layout="none")])
    signals, test = wear(Wearing(day=1), lambda emg: emg * [4, 3, 2, 1, 0.5, 0.5, 1, 2])
    result = adapt(model, signals)
    assert result.details["turn_degrees"] is None
    assert score(model, test) < 0.8 < 0.9 < score(result.model, test)


def test_a_grid_is_followed_in_both_directions():
    def record(seed, shift):
        random = np.random.default_rng(seed)
        label = np.tile(np.arange(4), 3).repeat(400)
        centres = np.array([(2, 2), (3, 5), (6, 3), (8, 4)]) + shift
        apart = np.indices((12, 8)).reshape(2, -1).T - centres[:, None]
        strength = 10 + 300 * np.exp(-(apart**2).sum(axis=2) / [[3], [8], [5], [12]])
        emg = random.normal(0, strength[label]).round()
        return Recording(Signal(emg, 200, "grid:12x8"), label, tuple("abcd"))

    result = adapt(train([record(0, (0, 0))]), [record(1, (2, -1)).signal])
    assert result.details["shift_electrodes"] == pytest.approx([2, -1], abs=0.5)
    assert score(result.model, record(2, (2, -1))) > 0.95


@pytest.mark.parametrize("hiss", [0, 50])
def test_a_dead_channel_is_named_and_left_out(model, friday, hiss):
    def kill(emg):
        return np.where(np.arange(8) == 2, np.random.default_rng(0).normal(0, hiss, emg.shape), emg)

    signals, test = wear(friday, kill)
    result = adapt(model, signals)
    assert "channel 3 is dead" in result.reason
    assert int8_score(make_bundle(result.model), test) > 85
    assert score(result.model, wear(friday)[1]) == score(result.model, test)


def test_a_channel_that_was_dead_in_the_calibration_does_not_mislead(monday, friday):
    model = train([altered(monday, lambda emg: emg * (np.arange(8) != 5))])
    signals, test = wear(friday)
    assert score(adapt(model, signals).model, test) > 0.85


@pytest.mark.parametrize(
    ("condition", "outcome"),
    [
        ("rest", "too_few_gestures"),
        ("noise", "too_few_gestures"),
        ("flat", "flat"),
        ("short", "too_short"),
    ],
)
def test_signal_that_says_nothing_keeps_the_weights(model, friday, condition, outcome):
    result = adapt(model, [CONDITIONS[condition].unlabelled(friday.record(4))])
    assert (result.accepted, result.details["outcome"]) == (False, outcome)
    assert result.model.network is model.network
    assert (result.model.anchors, result.model.wearings) == ((), ())


def test_signal_that_cannot_be_explained_asks_for_labels(model):
    random = np.random.default_rng(0)
    emg = random.normal(0, random.lognormal(4.5, 0.8, (30, 8)).repeat(500, axis=0)).round()
    result = adapt(model, [Signal(emg, 200, "ring")])
    assert not result.accepted
    assert result.details["needs_calibration"]
    assert "a labelled calibration is needed" in result.reason


def test_a_chain_follows_the_band_and_stays_bounded(model, tmp_path):
    sizes = []
    for day in range(1, ANCHORS + 4):
        signals, test = wear(Wearing(turn_degrees=25 * day, drift=0.15, day=day))
        adapt(model, signals).model.save(tmp_path / "model")
        model = Model.load(tmp_path / "model")
        sizes.append((tmp_path / "model").stat().st_size)
        assert score(model, test) > 0.9
    assert len(model.anchors) == ANCHORS
    assert max(sizes) < 1.1 * sizes[0]


def test_a_later_sync_keeps_what_an_earlier_one_learnt_of_other_gestures(model):
    wearing = Wearing(turn_degrees=20, drift=0.35, day=3)
    signals, test = wear(wearing)
    some, _ = wear(wearing, gestures=["rest", "flexion", "extension", "open"])
    first = adapt(model, signals).model
    second = adapt(first, some)
    assert second.accepted
    assert score(second.model, test) > score(first, test) - 0.02 > score(model, test)


@pytest.mark.parametrize("features", ["tsd", "spectrogram"])
def test_the_papers_features_are_recalibrated_too(trained, monday, features, shorten_training):
    model = trained() if features == "tsd" else train([monday], features=features, network="linear")
    signals, test = wear(Wearing(turn_degrees=70, drift=0.1, day=1), gestures=GESTURES[:5])
    shorten_training(0.25)
    result = adapt(model, signals)
    assert result.model.settings.name == features
    assert score(model, test) < 0.6 < 0.85 < score(result.model, test)


def test_holds_stay_within_gestures(model, friday):
    recording = friday.record(2, 2.0)
    values = moments_of(model.settings, recording.signal.emg)
    spans = find_holds(model.settings, values, np.ones(len(values), dtype=bool)).spans
    centres = recording.label[model.settings.window // 2 :: model.settings.hop]
    assert all(len(set(centres[start + 2 : end - 2])) == 1 for start, end in spans)
    assert np.diff(spans).sum() > 0.8 * len(values)


def test_the_digest_of_an_hour_of_rest_keeps_the_gestures(model, friday):
    rest = friday.record(1, 60.0, gestures=["rest"]).signal
    active = friday.record(1, 3.0, gestures=GESTURES[1:]).signal
    emg = digest(model.settings, [*[rest] * 31, active, *[rest] * 29], 0)
    assert len(emg) <= DIGEST_MS / 1000 * 200
    loud = [np.count_nonzero(np.abs(one) > 100) for one in (emg, active.emg)]
    assert loud[0] > 0.95 * loud[1]


def test_the_command_reports_as_json_and_needs_no_torch(stored, tmp_path):
    script = (
        "import sys; from myoloop_edge.commands.cli import main;"
        "monday, friday, model = sys.argv[1:];"
        "main(['train', monday, '-o', model]);"
        "main(['adapt', model, friday, '-o', model, '--json']);"
        "assert 'torch' not in sys.modules"
    )
    paths = [stored / "monday.npz", stored / "friday.npz", tmp_path / "model"]
    output = subprocess.check_output([sys.executable, "-c", script, *paths], text=True)
    report = json.loads(output[output.index("{") :])
    assert (report["method"], report["accepted"], report["outcome"]) == ("align", True, "accepted")
    assert report["gestures_seen"] == list(GESTURES)


def test_scadann_takes_the_default_model(model, friday, shorten_training):
    signals, test = wear(friday)
    shorten_training(0.25)
    result = adapt(model, signals, method="scadann")
    assert result.reason.startswith("replaced the linear network with dnn")
    assert (result.model.architecture, len(result.model.network.layers)) == ("dnn", 4)
    assert int8_score(make_bundle(result.model), test) > 60


@pytest.mark.parametrize(("channels", "rate_hz"), [(1, 200), (2, 500), (10, 1000), (128, 200)])
def test_any_number_of_channels(channels, rate_hz):
    first = Wearing(channels=channels, rate_hz=rate_hz)
    # One electrode cannot tell seven gestures apart, and export refuses a model that only guesses.
    gestures = GESTURES if channels > 1 else GESTURES[:3]

    def named(recording):
        return replace(recording, gestures=gestures)

    model = train([named(first.record(2, 1.5, gestures=gestures))])
    later = replace(first, turn_degrees=10, drift=0.1, day=1)
    signal = later.record(2, 2.0, gestures=gestures).signal
    test = named(later.record(2, 1.0, seed=1, gestures=gestures))
    bundle = make_bundle(adapt(model, [signal]).model)
    assert sum(layer.weights.nbytes for layer in bundle.graph.layers) == 7 * channels * len(
        gestures
    )
    assert int8_score(bundle, test) > (90 if channels > 2 else 100 * score(model, test) - 5)


@pytest.mark.parametrize(
    ("subject", "condition"),
    [("shift/s04", "full"), ("shift/s04", "partial"), ("redon/s32", "full")],
)
def test_real_bands_turned_and_reversed(shared, subject, condition):
    names = ("01-fit", "02-fit", "02-test")
    first, fit, test = (Recording.load(shared / "data" / subject / f"{one}.npz") for one in names)
    model = train([first])
    result = adapt(model, [CONDITIONS[condition].unlabelled(fit)])
    assert int8_score(make_bundle(result.model), test) > int8_score(make_bundle(model), test) + 30


def real(shared, subject, *names):
    return [Recording.load(shared / "data" / subject / f"{name}.npz") for name in names]


@pytest.mark.parametrize("subject", ["shift/s04", "3dc/s01", "grid/s01"])
def test_swapped_leads_are_found_and_cost_nothing(shared, subject, tmp_path):
    first, fit, test = real(shared, subject, "01-fit", "02-fit", "02-test")
    model, swapped = train([first]), CONDITIONS["swapped"]
    sound, result = (adapt(model, [signal]) for signal in (fit.signal, swapped.unlabelled(fit)))
    assert sound.details["swapped_channels"] == []
    assert result.details["swapped_channels"] == list(range(2, fit.signal.channels + 1, 3))
    assert "leads swapped on channels 2, 5, 8" in result.reason
    result.model.save(tmp_path / "model")
    stored = Model.load(tmp_path / "model")
    assert stored.anchors[-1].placement == result.model.anchors[-1].placement
    assert score(stored, swapped.test(test)) > score(sound.model, test) - 0.01


def test_swapped_leads_reach_the_papers_features_and_can_be_swapped_back(
    trained, friday, shorten_training
):
    signals, test = wear(friday, lambda emg: emg * [1, -1, 1, 1, 1, -1, 1, 1])
    shorten_training(0.25)
    result = adapt(trained(), signals)
    assert result.details["swapped_channels"] == [2, 6]
    assert score(result.model, test) > 0.85
    linear = replace(train([Wearing().record(3, 2.0)]), anchors=result.model.anchors)
    assert adapt(linear, wear(friday)[0]).details["swapped_channels"] == []


def test_a_model_from_before_the_notches_gets_them(monday, friday):
    model = train([monday], notch_hz=0)
    released = replace(model, settings=replace(model.settings, notch_hz=None), version=1)
    humming = CONDITIONS["hum50"]
    signal, test = humming.unlabelled(friday.record(2, 2.0)), humming.test(friday.record(2, seed=1))
    result = adapt(released, [signal])
    assert result.model.settings.notch_hz == [50, 60]
    assert score(result.model, test) > 0.9
    assert adapt(model, wear(friday)[0]).model.settings.notch_hz == []
    assert adapt(released, [replace(signal, emg=0 * signal.emg)]).model.settings.notch_hz is None


@pytest.mark.parametrize("subject", ["daily/s03", "daily/s05", "daily/s13"])
def test_everyday_activity_keeps_the_weights(shared, subject):
    takes, life = real(shared, subject, "01-fit", "life-a")
    label = np.where(takes.label < 5, takes.label, -1)
    result = adapt(train([Recording(takes.signal, label, takes.gestures[:5])]), [life.signal])
    assert not result.accepted
    assert not result.details["needs_calibration"]


def test_gestures_are_picked_out_of_everyday_activity(shared):
    first, fit, test = real(shared, "shift/s04", "01-fit", "02-fit", "02-test")
    (life,) = real(shared, "daily/s03", "life-a")
    result = adapt(train([first]), [life.signal, fit.signal])
    assert result.reason.endswith("among other activity; accepted")
    assert score(result.model, test) > 0.9


def test_scadann_after_align_follows_a_turn_and_is_judged(model):
    signals, test = wear(Wearing(turn_degrees=110, drift=0.1, day=1))
    result = adapt_within(TrainingBudget(length=0.2), model, signals, method="align+scadann")
    assert (result.accepted, result.model.architecture) == (True, "dnn")
    assert result.model.calibration is model.calibration
    assert score(model, test) < 0.4 < 0.85 < score(result.model, test)
    noise = CONDITIONS["noise"].unlabelled(test)
    assert adapt(model, [noise], method="align+scadann").model.network is model.network
