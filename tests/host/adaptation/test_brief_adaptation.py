from dataclasses import replace

import numpy as np
import pytest

from myoloop_edge import InputError, Recording, Signal
from myoloop_edge.data.simulator import Wearing
from myoloop_edge.inference.pipeline import Pipeline
from myoloop_host import Model, adapt, retrain, train
from myoloop_host.bench.daily import first_gestures, play, takes_of
from myoloop_host.evaluation.commands import find_commands, score_takes
from myoloop_host.model.exporting import make_bundle

TURNED = {"turn_degrees": 105, "drift": 0.1, "day": 1}


def frozen(model, gate=None):
    return Pipeline(make_bundle(model).frozen().with_gate(gate))


def commands(model, signal, gate=None):
    return find_commands(frozen(model, gate).push(signal.emg), model.gestures)


def hit_rate(model, takes):
    found = commands(model, takes.signal)
    return score_takes(found, takes.label, model.gestures, takes.signal.rate_hz)["hit_rate"]


def test_it_finds_a_turned_band_among_other_activity(brief_model, flicks, tmp_path):
    day = [Wearing(**TURNED).go_about(200), flicks(4, **TURNED).signal]
    result = adapt(brief_model, day)
    assert result.accepted
    assert abs(result.details["turn_degrees"]) == pytest.approx(105, abs=10)
    result.model.save(tmp_path / "model")
    test = flicks(3, seed=1, **TURNED)
    assert hit_rate(brief_model, test) < 0.3
    assert hit_rate(Model.load(tmp_path / "model"), test) == 1


def test_it_goes_on_without_a_dead_channel(brief_model, flicks):
    day, test = flicks(5, **TURNED), flicks(3, seed=1, **TURNED)
    day.signal.emg[:, 1] = test.signal.emg[:, 1] = 0
    result = adapt(brief_model, [day.signal])
    assert result.accepted
    assert result.details["dead_channels"] == [2]
    assert hit_rate(result.model, test) > 0.9


def test_it_keeps_the_old_weights_without_gestures(brief_model):
    quiet = Wearing().record(1, 20, gestures=["rest"]).signal
    for signal in (Wearing(**TURNED).go_about(200), quiet, replace(quiet, emg=0 * quiet.emg)):
        result = adapt(brief_model, [signal])
        assert not result.accepted
        assert result.model.network is brief_model.network


def test_the_papers_methods_are_refused(brief_model, flicks):
    with pytest.raises(InputError, match="for held gestures"):
        adapt(brief_model, [flicks().signal], method="dann")
    with pytest.raises(InputError, match="for held gestures"):
        retrain(brief_model, [flicks()], method="tadann")


@pytest.mark.parametrize("is_brief", [True, False])
@pytest.mark.parametrize("with_labels", [True, False])
def test_what_is_ignored_follows_the_band(flicks, record, is_brief, with_labels, shorten_training):
    """The chore is much like a gesture and the gate is lax, so only ignoring keeps it out."""

    def chore(seed, turn_degrees):
        if is_brief:
            return (
                Wearing(turn_degrees=turn_degrees + 14).record_brief(15, seed, ["flexion"]).signal
            )
        return (
            Wearing(turn_degrees=turn_degrees + 9).record(20, 1.5, seed, ["rest", "flexion"]).signal
        )

    shorten_training(0.05)
    gestures = flicks if is_brief else record
    model = train([gestures(6)], brief=is_brief, ignore=[chore(1, 0)])
    later = gestures(6, seed=1, turn_degrees=135)
    model = retrain(model, [later]) if with_labels else adapt(model, [later.signal]).model
    if with_labels and not is_brief:  # A moment of fine-tuning does not learn such a turn.
        model = replace(model, network=train([later]).network)
    assert len(commands(replace(model, ignored=None), chore(2, 135), gate=0.25)) >= 8
    assert len(commands(model, chore(2, 135), gate=0.25)) <= 2


def test_on_a_real_wearer(shared):
    folder = shared / "data/daily/s01"
    fit, use, test = (Recording.load(folder / f"{n}.npz") for n in ("01-fit", "02-fit", "02-test"))
    life_a, life_b = (Signal.load(folder / f"life-{half}.npz") for half in "ab")
    model = train([first_gestures(fit, 5)], brief=True, ignore=[life_a])
    assert not adapt(model, [life_b]).accepted

    def turned(one):
        return replace(one, emg=np.roll(one.emg, 3, axis=1))

    model = adapt(model, [turned(use.signal), turned(life_a)]).model
    assert play(frozen(model), [turned(take) for take in takes_of(test, 5)]).hits_percent >= 95
    left_behind = replace(model, ignored=np.roll(model.ignored, 3, axis=1))
    assert len(commands(model, turned(life_b))) < len(commands(left_behind, turned(life_b))) / 2


def test_what_is_ignored_follows_swapped_leads_through_retraining(flicks):
    def swapped(signal):
        return replace(signal, emg=signal.emg * np.array([1, -1, 1, 1, -1, 1, 1, 1], np.int16))

    chores, later = Wearing().go_about(20), flicks(seed=1)
    model = train([flicks()], brief=True, ignore=[chores])
    later = replace(later, signal=swapped(later.signal))
    expected = train([later], brief=True, ignore=[swapped(chores)]).ignored
    assert np.abs(model.ignored - expected).max() > 1
    assert np.abs(retrain(model, [later]).ignored - expected).max() < 0.2
