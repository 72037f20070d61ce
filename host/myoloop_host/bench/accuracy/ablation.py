"""What each part of the default recalibration is worth: the benchmark with that part left out."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import fmean

import numpy as np

from myoloop_edge.data.recording import Recording, Signal
from myoloop_edge.inference.labels import sample_labels, window_labels
from myoloop_export.examples import Examples
from myoloop_host.adaptation.align.holds import Holds
from myoloop_host.adaptation.align.matchers import MATCHERS
from myoloop_host.adaptation.align.matching import Search
from myoloop_host.adaptation.align.observation import Observation, observe
from myoloop_host.adaptation.align.refitting import refit
from myoloop_host.adaptation.align.verdict import judge
from myoloop_host.bench.accuracy.conditions import CONDITIONS
from myoloop_host.bench.accuracy.jobs import HARM_POINTS
from myoloop_host.bench.accuracy.people import Subject
from myoloop_host.bench.accuracy.workers import run_jobs
from myoloop_host.bench.tables import markdown_table
from myoloop_host.evaluation.scores import balanced_accuracy
from myoloop_host.model.model import Model
from myoloop_host.model.stored_signal import StoredSignal
from myoloop_host.training.train import train

WHOLE = "The whole method"
NO_SEARCH = "No search for the placement"
NO_ORDER = "No use of the windows' order"
ONE_MATCHER = "One matcher"
NO_PSEUDO_LABELS = "No pseudo-labels in the refit"
NO_VERDICT = "No verdict"
DESIGNS = (WHOLE, NO_SEARCH, NO_ORDER, ONE_MATCHER, NO_PSEUDO_LABELS, NO_VERDICT)
_CONDITIONS = ("full", "partial")

_Scores = dict[tuple[str, str], list[tuple[float, float]]]
"""For a design and a condition, each task's score before and after."""


def ablate(subjects: Sequence[Subject], workers: int) -> Iterator[str]:
    """Cells are full use / partial use."""
    results = list(run_jobs(_scores, subjects, workers))
    columns = {}
    for name in dict.fromkeys(subject.set_name for subject in subjects):
        own = [
            result for result, who in zip(results, subjects, strict=True) if who.set_name == name
        ]
        columns[name] = {
            title: " / ".join(
                f"{fmean(after for result in own for _, after in result[title, use]):.1f}"
                for use in _CONDITIONS
            )
            for title in DESIGNS
        }
    columns["Harmed"] = {
        title: " / ".join(
            str(sum(b < a - HARM_POINTS for result in results for a, b in result[title, use]))
            for use in _CONDITIONS
        )
        for title in DESIGNS
    }
    return markdown_table(columns)


def _scores(subject: Subject) -> _Scores:
    model = train([Recording.load(subject.wearings[0].fit)])
    scores: _Scores = {}
    for wearing in subject.tasks:
        fit, test = Recording.load(wearing.fit), Recording.load(wearing.test)
        labels = window_labels(model.settings, sample_labels(test, model.gestures, "the test"))
        examples = StoredSignal(model.settings.conform(test.signal).emg, labels).examples(
            model.settings
        )
        before = _score(model, examples)
        for use in _CONDITIONS:
            signal = model.settings.conform(CONDITIONS[use].unlabelled(fit))
            for title in DESIGNS:
                after = _score(_recalibrated(model, signal, title), examples)
                scores.setdefault((title, use), []).append((before, after))
    return scores


def _recalibrated(model: Model, signal: Signal, design: str) -> Model:
    """The steps of `align.recalibrate`, with the part that `design` names left out."""
    if design == NO_SEARCH:
        model = replace(model, settings=replace(model.settings, layout="none"))
    observation = observe(model, [signal], seed=0)
    if isinstance(observation, str):
        return model
    if design == NO_ORDER:
        observation = replace(observation, holds=_single_windows(observation))
    search = Search.of(model, observation)
    match = search.best(MATCHERS[:1] if design == ONE_MATCHER else MATCHERS)
    if design != NO_VERDICT and not judge(search, match, model.gestures).accepted:
        return model
    if design == NO_PSEUDO_LABELS:
        match = replace(match, votes=np.zeros_like(match.votes))
    return refit(model, search, match, seed=0)


def _single_windows(observation: Observation) -> Holds:
    """Windows that do not overlap, each as a hold of its own."""
    settings = observation.settings
    rows = np.arange(0, len(observation.values), settings.window_hops)
    return Holds(
        spans=np.column_stack([rows, rows + 1]),
        means=observation.values[rows],
        duration_ms=np.full(len(rows), settings.window_ms),
        adjoins=np.ones(len(rows) - 1, dtype=bool),
    )


def _score(model: Model, test: Examples) -> float:
    """With the float weights, as an export for each design would take most of the time."""
    top = model.network.probabilities(test.features_q16).argmax(axis=1)
    return 100 * balanced_accuracy(test.labels, top)
