"""What each part of the default recalibration is worth: the benchmark with that part left out."""

from collections.abc import Iterator, Sequence
from statistics import fmean

from myoloop_edge.data.recording import Recording
from myoloop_edge.inference.labels import sample_labels, window_labels
from myoloop_export.examples import Examples
from myoloop_host.adaptation.align import recalibrate
from myoloop_host.adaptation.align.design import Design
from myoloop_host.bench.accuracy.conditions import CONDITIONS
from myoloop_host.bench.accuracy.jobs import HARM_POINTS
from myoloop_host.bench.accuracy.people import Subject
from myoloop_host.bench.accuracy.workers import run_jobs
from myoloop_host.bench.tables import markdown_table
from myoloop_host.evaluation.evaluate import balanced_accuracy
from myoloop_host.model.model import Model
from myoloop_host.model.stored_signal import StoredSignal
from myoloop_host.training.train import train

DESIGNS = {
    "The whole method": Design(),
    "No search for the placement": Design(search_placement=False),
    "No use of the windows' order": Design(use_order=False),
    "One matcher": Design(matchers=Design().matchers[:1]),
    "No pseudo-labels in the refit": Design(use_pseudo_labels=False),
    "No care for unseen gestures": Design(protect_unseen=False),
    "No verdict": Design(judge=False),
}
_CONDITIONS = ("full", "partial")

_Scores = dict[tuple[str, str], list[tuple[float, float]]]
"""For a design and a condition, each task's score before and after."""


def ablate(subjects: Sequence[Subject], workers: int) -> Iterator[str]:
    """Cells are full use / partial use."""
    results = list(run_jobs(_scores, subjects, workers))
    columns = {}
    for name in dict.fromkeys(subject.set_name for subject in subjects):
        own = [one for one, who in zip(results, subjects, strict=True) if who.set_name == name]
        columns[name] = {
            title: " / ".join(
                f"{fmean(after for one in own for _, after in one[title, use]):.1f}"
                for use in _CONDITIONS
            )
            for title in DESIGNS
        }
    columns["Harmed"] = {
        title: " / ".join(
            str(sum(b < a - HARM_POINTS for one in results for a, b in one[title, use]))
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
            for title, design in DESIGNS.items():
                after = _score(recalibrate(model, [signal], 0, design).model, examples)
                scores.setdefault((title, use), []).append((before, after))
    return scores


def _score(model: Model, test: Examples) -> float:
    """With the float weights, as an export for each design would take most of the time."""
    top = model.network.probabilities(test.features_q16).argmax(axis=1)
    return 100 * balanced_accuracy(test.labels, top)
