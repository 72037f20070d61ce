import numpy as np
import pytest

from myoloop_edge import InputError, Pipeline, Signal
from myoloop_edge.inference.decisions import (
    Decider,
    DecisionRule,
    as_decision,
    softmax_table_q15,
    top_and_confidence_q15,
)
from myoloop_export.network import softmax
from myoloop_host.model.feature_design import design_features

LEVELS = np.array([[0, 0], [1000, 3000], [1000, 3000]])


def decide(top, confidence=1.0, level=2000, **rule):
    settings = design_features("tsd", Signal(np.zeros((1, 1)), 1000))
    decider = Decider(DecisionRule(LEVELS, 10, **rule), settings)
    top, confidence, level = np.broadcast_arrays(["rab".index(n) for n in top], confidence, level)
    faults = np.zeros((len(top), 1), dtype=int)
    outcomes = decider.decide(top, (confidence * 2**15).astype(int), level, faults)
    return [as_decision(outcome, 0, 0, "rab") for outcome in outcomes]


def gestures(decisions):
    return "".join(decision.gesture or "-" for decision in decisions)


def test_a_gesture_needs_a_majority_of_the_vote():
    assert gestures(decide("aaaaabaabbbbb")) == "--aaaaaaabbbb"
    assert gestures(decide("aaabbrr")) == "--aaa--"


def test_unsure_windows_do_not_vote():
    decisions = decide("aaaaaa", confidence=[1, 1, 1, 0.69, 0.69, 0.69])
    assert gestures(decisions) == "--aaa-"
    assert decisions[-1].top_gesture == "a"


@pytest.mark.parametrize("runtime", ["core", "litert"])
def test_a_confident_window_without_a_majority_waits_for_the_vote(stored, friday, runtime):
    pipeline = Pipeline.load(
        stored / "tsd.bundle", runtime=runtime, reject_below=0.9, gate=0, track=False
    )
    undecided = [one for one in pipeline.push(friday.record(1).signal.emg) if one.gesture is None]
    assert {(one.confidence >= 0.9, one.withheld) for one in undecided} == {
        (True, "the vote is pending"),
        (False, "low confidence"),
    }


def test_vote_and_rejection_can_be_turned_off():
    assert gestures(decide("abra", confidence=0.1, vote_ms=0, reject_below=0)) == "abra"


def test_silence_ends_a_gesture_at_once():
    assert gestures(decide("aaaaaaaa", level=[2000] * 4 + [10] + [2000] * 3)) == "--aa---a"


def test_intensity_is_proportional_between_the_gestures_levels():
    decisions = decide("aaaar", level=[500, 1500, 3000, 9000, 9000], vote_ms=0)
    assert [one.intensity for one in decisions] == [0, 0.25, 1, 1, 0]


@pytest.mark.parametrize("scale", [0.01, 0.2, 30])
def test_confidence_is_the_softmax(scale):
    logits = np.random.default_rng(0).integers(-128, 128, (200, 11)).astype(np.int8)
    top, confidence_q15 = top_and_confidence_q15(logits, softmax_table_q15(scale))
    expected = softmax(logits * float(scale))
    assert np.array_equal(top, expected.argmax(axis=1))
    assert np.abs(confidence_q15 / 2**15 - expected.max(axis=1)).max() < 1e-3


@pytest.mark.parametrize("rule", [{"reject_below": 90}, {"vote_ms": -1}, {"vote_ms": np.nan}])
def test_a_senseless_rule_is_refused(rule):
    with pytest.raises(InputError):
        DecisionRule(LEVELS, 0, **rule)
