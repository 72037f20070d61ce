"""Hits and false commands on people who made brief gestures, and then went about their day.

A person's folder holds `01-fit`, `01-test`, `02-fit` and `02-test`, whose `take` key tells the
takes apart, and two recordings of everyday activity, `life-a` and `life-b`.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import cycle, islice
from pathlib import Path

import numpy as np

from myoloop_edge.data.recording import Recording, Signal
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.inference.labels import runs
from myoloop_edge.inference.pipeline import Pipeline
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError
from myoloop_host.adaptation.adapt import adapt
from myoloop_host.bench.tables import by_halves, markdown_table
from myoloop_host.evaluation.commands import find_commands
from myoloop_host.evaluation.evaluate import evaluate_loaded
from myoloop_host.model.exporting import make_bundle
from myoloop_host.model.model import Model
from myoloop_host.training.train import train

_GESTURES, _GESTURES_WITH_WAKE = 5, 7  # The first this many, of which the first is rest.
_WAKE = "snap"
_RESTS_A_TRIAL = 6
_COLUMNS = {
    "hits_percent": "Hits, %",
    "false_an_hour": "False commands an hour",
    "delay_ms": "Median delay, ms",
}


@dataclass(frozen=True, eq=False)
class Trial:
    """Signal that should give one command, `gesture`, or none if that is None."""

    emg: Array
    label: Array
    gesture: str | None

    @property
    def gesture_end(self) -> int:
        """Of the last gesture other than rest."""
        return int(np.flatnonzero(self.label > 0)[-1]) + 1


@dataclass(frozen=True)
class Score:
    """One person's figures for one model. What was not measured is None."""

    hits_percent: float
    delay_ms: float | None = None
    false_an_hour: float | None = None


def score_person(folder: Path) -> tuple[dict[str, Score], dict[str, float]]:
    """Each model's score, and the points that each loses by recalibrating on `life-a` alone."""
    fit, test, next_fit, next_test = (
        Recording.load(folder / f"{name}.npz")
        for name in ("01-fit", "01-test", "02-fit", "02-test")
    )
    life_a, life_b = (Signal.load(folder / f"life-{half}.npz") for half in "ab")
    calibration, trials = first_gestures(fit, _GESTURES), takes_of(test, _GESTURES)
    models = {}
    with suppress(InputError):  # Some people's gestures are too quick to be learnt as held ones.
        models["Held gestures"] = train([calibration])
        models["Held, told to ignore life-a"] = train([calibration], ignore=[life_a])
    models["Brief gestures"] = train([calibration], brief=True)
    models["Brief, told to ignore life-a"] = train([calibration], brief=True, ignore=[life_a])
    bundles = {title: make_bundle(model) for title, model in models.items()}
    scores = {title: _score(bundle, trials, life_b) for title, bundle in bundles.items()}

    worn = Pipeline(bundles["Brief, told to ignore life-a"])
    played = first_gestures(next_fit, _GESTURES).signal.emg
    worn.push(played)
    scores["The same on the next day"] = play(worn, takes_of(next_test, _GESTURES), len(played))

    with_wake = [first_gestures(fit, _GESTURES_WITH_WAKE)]
    waking = make_bundle(train(with_wake, brief=True, ignore=[life_a], wake=_WAKE))
    scores[f"The same with {_WAKE} to wake"] = _score(waking, _wake_trials(test), life_b)
    losses = {title: _points_lost(model, life_a, test) for title, model in models.items()}
    return scores, losses


def takes_of(recording: Recording, gestures: int) -> list[Trial]:
    """The takes of the first gestures, in the order that the recording has them."""
    if recording.label is None or "take" not in recording.values:
        raise InputError("this benchmark needs recordings with labels and a `take` key")
    takes = []
    for start, end, _ in runs(recording.values["take"]):
        label = recording.label[start:end]
        if (gesture := int(label.max())) < gestures:
            name = recording.gestures[gesture] if gesture > 0 else None
            takes.append(Trial(recording.signal.emg[start:end], label, name))
    return takes


def first_gestures(recording: Recording, gestures: int) -> Recording:
    """Only the takes of the first gestures, end to end."""
    joined = _joined(takes_of(recording, gestures), None)
    signal = replace(recording.signal, emg=joined.emg)
    return Recording(signal, joined.label, recording.gestures[:gestures])


def play(pipeline: Pipeline, trials: Sequence[Trial], samples_before: int = 0) -> Score:
    """Play the trials end to end. A hit is one that gives exactly one command, the right one."""
    decisions = pipeline.push(_joined(trials, None).emg)
    commands = find_commands(decisions, pipeline.gestures)
    start, delays_ms = samples_before, []
    for trial in trials:
        own = [command for command in commands if start < command.end <= start + len(trial.emg)]
        if [command.gesture for command in own] == [trial.gesture]:
            delays_ms.append(1000 * (own[0].end - start - trial.gesture_end) / pipeline.rate_hz)
        start += len(trial.emg)
    meant = sum(trial.gesture is not None for trial in trials)
    return Score(100 * len(delays_ms) / meant, float(np.median(delays_ms)) if delays_ms else None)


def _score(bundle: Bundle, trials: Sequence[Trial], life: Signal) -> Score:
    false = find_commands(Pipeline(bundle).push(life.emg), bundle.gestures)
    return replace(play(Pipeline(bundle), trials), false_an_hour=3600 * len(false) / life.seconds)


def _wake_trials(recording: Recording) -> list[Trial]:
    """For each take of a command: a take of the wake gesture, that take, and takes of rest."""
    takes = takes_of(recording, _GESTURES_WITH_WAKE)
    wakes, rests = (
        cycle([other for other in takes if other.gesture == name]) for name in (_WAKE, None)
    )
    return [
        _joined([next(wakes), take, *islice(rests, _RESTS_A_TRIAL)], take.gesture)
        for take in takes
        if take.gesture not in (_WAKE, None)
    ]


def _joined(trials: Sequence[Trial], gesture: str | None) -> Trial:
    emg, label = zip(*((trial.emg, trial.label) for trial in trials), strict=True)
    return Trial(np.concatenate(emg), np.concatenate(label), gesture)


def _points_lost(model: Model, life: Signal, test: Recording) -> float:
    """Of a held model's accuracy, or a brief one's hits. Kept weights lose nothing."""
    result = adapt(model, [life])
    if not result.accepted:
        return 0.0

    def points(bundle: Bundle) -> float:
        if model.settings.brief:
            return play(Pipeline(bundle), takes_of(test, _GESTURES)).hits_percent
        metrics = evaluate_loaded(bundle, first_gestures(test, _GESTURES)).metrics
        return 100 * float(metrics["balanced_accuracy"])

    return points(make_bundle(model)) - points(make_bundle(result.model))


def daily_tables(people: Sequence[tuple[dict[str, Score], dict[str, float]]]) -> Iterator[str]:
    """From `score_person` of each person, in the order of their folders."""
    columns: dict[str, dict[str, str]] = {title: {} for title in _COLUMNS.values()}
    columns["People"] = {}
    for model in dict.fromkeys(model for scores, _ in people for model in scores):
        columns["People"][model] = str(sum(model in scores for scores, _ in people))
        for field, title in _COLUMNS.items():
            values = [getattr(scores.get(model), field, None) for scores, _ in people]
            if any(value is not None for value in values):
                columns[title][model] = by_halves(values, 1 if field == "hits_percent" else 0)
    yield "Everyday activity: the mean of all people (of the tuning half, of the held-out half)\n"
    yield from markdown_table(columns)
    models = dict.fromkeys(model for _, losses in people for model in losses)
    lost = {model: [losses.get(model) for _, losses in people] for model in models}
    yield "\nRecalibration on life-a alone: points of accuracy, or of hits, that are lost\n"
    yield from markdown_table(
        {
            "Mean": {model: by_halves(points) for model, points in lost.items()},
            "Worst person": {
                model: f"{max(loss for loss in points if loss is not None):.1f}"
                for model, points in lost.items()
            },
        }
    )
