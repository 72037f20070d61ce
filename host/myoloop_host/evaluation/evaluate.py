"""Scores a model or a bundle against a labelled recording."""

from collections.abc import Sequence

import numpy as np

from myoloop_edge.data.recording import UNLABELLED, Recording, Signal
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.inference.decisions import ONE_Q15, Decider, Decision, as_decision
from myoloop_edge.inference.frontend import extract
from myoloop_edge.inference.labels import sample_labels
from myoloop_edge.inference.parts.base import Batch
from myoloop_edge.inference.parts.gate import Gate, GateStage
from myoloop_edge.inference.parts.wearer import Wearer, moment_settings
from myoloop_edge.inference.pipeline import Pipeline
from myoloop_edge.util.archive import stored_kind
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import CheckError, InputError
from myoloop_edge.util.files import PathLike
from myoloop_host.evaluation import breakdown
from myoloop_host.evaluation.commands import ACTIVITY, false_commands, find_commands, score_takes
from myoloop_host.evaluation.gate_curve import always_awake, gate_curve
from myoloop_host.evaluation.scores import Evaluation, as_arrays, score
from myoloop_host.model.exporting import decision_rule, make_bundle, make_parts, replayed_examples
from myoloop_host.model.model import Model


def evaluate(
    model: Model | PathLike,
    recording: Recording,
    *,
    by: Sequence[str] = (),
    activity: Signal | None = None,
) -> Evaluation:
    """Score a model or a bundle against a recording.

    Args:
        model: A `Model`, or the path of a stored model or bundle. A model runs in float, and a
            bundle runs as on the device. Commands are always counted as on the device.
        recording: Signal that the model was not trained or recalibrated on. Without labels it is
            taken to hold no commands, so each that is given is false.
        by: Also give the accuracy by each of these: "intensity", or names in the recording's
            `values`.
        activity: Signal with no commands in it. The gate's curve then counts false commands on
            this, and not on the recording.

    Returns:
        An `Evaluation`, whose `metrics` hold the accuracy, delays and false activations. For
        brief gestures they hold hits, misses, doubles and delay instead. Without labels they hold
        false commands an hour, also by the recording's `values["activity"]` if it has that.
        `gate_curve` has the misses and false commands at each strictness of the gate. A model
        with a wake gesture is scored on labelled signal as if it were always awake.

    Raises:
        InputError: The file cannot be read, the recording does not fit the model, or a name in
            `by` is unknown or there is no accuracy to break down.
        TypeError: `recording` is not a `Recording`.
    """
    if not isinstance(recording, Recording):
        raise TypeError("evaluate takes a Recording, as from Recording.load or read")
    breakdown.check_names(by, recording)
    if isinstance(model, Model):
        loaded: Model | Bundle = model
    else:
        loaded = Model.load(model) if stored_kind(model) == "model" else Bundle.load(model)
    if recording.label is None or loaded.settings.brief:
        if set(by) - ({ACTIVITY} if recording.label is None else set()):
            raise InputError("--by breaks down accuracy, which needs labels and held gestures")
        loaded = loaded if isinstance(loaded, Bundle) else make_bundle(loaded)
        result = _evaluate_commands(loaded, recording)
    else:
        result = evaluate_loaded(loaded, recording)
        for name in by:
            values = _window_values(name, loaded, recording, result.truth)
            result.metrics["by"][name] = breakdown.accuracy_by(values, result.truth, result.top)
    result.metrics["gate_curve"] = _gate_curve(loaded, recording, activity)
    return result


def _gate_curve(
    model: Model | Bundle, recording: Recording, activity: Signal | None
) -> list[dict[str, float | None]]:
    if model.version == 1:
        if activity is not None:
            raise InputError("--activity is for the gate's curve, and a version 1 file has no gate")
        return []
    try:
        bundle = model if isinstance(model, Bundle) else make_bundle(model)
    except CheckError:  # A model that cannot be exported still has its other scores.
        return []
    return gate_curve(bundle, recording, activity)


def _evaluate_commands(bundle: Bundle, recording: Recording) -> Evaluation:
    settings, gestures = bundle.settings, bundle.gestures
    signal = settings.conform(recording.signal)
    decisions = Pipeline(bundle if recording.label is None else always_awake(bundle)).push(
        signal.emg
    )
    commands = find_commands(decisions, gestures)
    if recording.label is None:
        truth, activity = np.full(len(decisions), UNLABELLED), recording.values.get(ACTIVITY)
        metrics = false_commands(commands, len(signal.emg), signal.rate_hz, activity)
    else:
        label = sample_labels(recording, gestures, "the recording")
        truth = label[[decision.end - 1 for decision in decisions]]
        metrics = score_takes(commands, label, gestures, signal.rate_hz)
    top, decided, confidence = as_arrays(decisions, gestures)
    return Evaluation(metrics, gestures, settings.hop_ms / 1000, truth, top, decided, confidence)


def _window_values(name: str, model: Model | Bundle, recording: Recording, truth: Array) -> Array:
    settings = model.settings
    if name in recording.values:
        return breakdown.at_windows(recording.values[name], settings)
    if isinstance(model, Bundle):
        rule = model.rule
    else:
        rule = decision_rule(model, replayed_examples(model))
    level_q6 = extract(settings, settings.conform(recording.signal).emg).level_q6
    return breakdown.intensities(level_q6, truth, rule.levels_q6)


def evaluate_loaded(model: Model | Bundle, recording: Recording) -> Evaluation:
    signal = model.settings.conform(recording.signal)
    label = sample_labels(recording, model.gestures, "the recording")
    if isinstance(model, Bundle):
        decisions = Pipeline(always_awake(model.frozen())).push(signal.emg)
    else:
        decisions = _float_decisions(model, signal)
    return score(decisions, label, model.gestures, model.settings)


def _float_decisions(model: Model, signal: Signal) -> list[Decision]:
    windows = extract(model.settings, signal.emg)
    probabilities = model.network.probabilities(windows.features_q16)
    confidence_q15 = (probabilities.max(axis=1) * ONE_Q15).astype(int)
    rule = decision_rule(model, replayed_examples(model))
    unwatched, hop = np.empty((len(probabilities), 0)), model.settings.hop
    top = probabilities.argmax(axis=1)
    batch = Batch(np.empty(0), windows.level_q6, windows.features_q16, unwatched)
    batch.top, batch.confidence_q15 = top, confidence_q15
    parts = {type(part): part for part in make_parts(model)}
    if isinstance(gate := parts.get(Gate), Gate) and isinstance(wearer := parts[Wearer], Wearer):
        batch.moments_q16 = extract(moment_settings(model.settings), signal.emg).features_q16
        GateStage(gate, wearer, rule, model.settings, model.gestures).before_vote(batch)
    outcomes = Decider(rule, model.settings).decide(
        top, confidence_q15, windows.level_q6, unwatched, batch.withheld
    )
    return [
        as_decision(outcome, n * hop, n * hop + model.settings.window, model.gestures)
        for n, outcome in enumerate(outcomes)
    ]
