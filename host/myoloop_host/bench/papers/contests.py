"""A paper's method and its baselines, trained on one person's recordings and scored."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from myoloop_edge.data.recording import Recording
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.inference.frontend import extract
from myoloop_edge.inference.labels import sample_labels, window_labels
from myoloop_edge.util.arrays import Array
from myoloop_host.adaptation.retrain import EARLIER_WEARINGS, retrain
from myoloop_host.evaluation.scores import balanced_accuracy
from myoloop_host.model.model import Model
from myoloop_host.new_wearer.transfer import transfer
from myoloop_host.training.budget import current_budget
from myoloop_host.training.train import labelled_signal, train

_NOTCH_HZ = 0  # As in the other comparisons of the papers' methods.


@dataclass(frozen=True)
class Wearing:
    number: int
    fit: Recording
    test: Recording


@dataclass(frozen=True)
class Score:
    method: str
    wearing: int
    accuracy: float
    """Balanced, in percent, of the float network."""


@dataclass(frozen=True)
class Entry:
    """What every method of a contest is given."""

    sources: tuple[Recording, ...]
    targets: tuple[Wearing, ...]
    seed: int


def tadann(entry: Entry) -> Iterator[Score]:
    """The TCN is fine-tuned through the earlier wearings. Each target starts from there."""
    from myoloop_host.adaptation.papers.tadann import calibrate, pretrain

    seed, budget = entry.seed, current_budget()
    first, *later = entry.sources
    model = train([first], features="raw", notch_hz=_NOTCH_HZ, seed=seed)
    for recording in later:
        model = retrain(model, [recording], method="fine-tune", seed=seed)
    pretrained = pretrain(model, seed, budget)
    for target in entry.targets:
        labelled = labelled_signal(model.settings, model.gestures, [target.fit])
        transferred, _ = calibrate(model, pretrained, labelled, seed, budget)
        yield _model_score("tadann", transferred, target)
        tuned = retrain(model, [target.fit], method="fine-tune", seed=seed)
        yield _model_score("fine-tune", tuned, target)


def multi_stream(entry: Entry) -> Iterator[Score]:
    """Training does not see the target, so one network is adapted to each of them afresh."""
    return _teacher_scores(("multi-stream", "frames-adabn"), entry, adapt_to_each=True)


def emgsense(entry: Entry) -> Iterator[Score]:
    return _teacher_scores(("emgsense", "cnn-lstm", "cnn-lstm-dann"), entry, adapt_to_each=False)


def _teacher_scores(methods: tuple[str, ...], entry: Entry, adapt_to_each: bool) -> Iterator[Score]:
    signals = [entry.targets[0].fit.signal]
    for method in methods:
        teacher = transfer(
            entry.sources, signals, method=method, notch_hz=_NOTCH_HZ, seed=entry.seed
        ).teacher
        assert teacher is not None
        for target in entry.targets:
            if adapt_to_each:
                teacher.start_wearing()
                teacher.adapt(target.fit.signal)
            probabilities = teacher.probabilities(target.test.signal)
            yield _score(method, teacher.settings, teacher.gestures, probabilities, target)


def _model_score(method: str, model: Model, target: Wearing) -> Score:
    emg = model.settings.conform(target.test.signal).emg
    probabilities = model.network.probabilities(extract(model.settings, emg).features_q16)
    return _score(method, model.settings, model.gestures, probabilities, target)


def _score(
    method: str,
    settings: FeatureSettings,
    gestures: tuple[str, ...],
    probabilities: Array,
    target: Wearing,
) -> Score:
    truth = window_labels(settings, sample_labels(target.test, gestures, "the test"))
    return Score(method, target.number, 100 * balanced_accuracy(truth, probabilities.argmax(1)))


@dataclass(frozen=True)
class Contest:
    scores: Callable[[Entry], Iterator[Score]]
    """The paper's method comes first."""
    sets: tuple[str, ...]
    sources: int
    """The most people or wearings that are trained on."""
    targets: int
    """The most wearings that are scored for one person."""
    across_people: bool = False
    """Whether the sources are other people's first wearings, or this person's earliest."""
    scarce_labels: bool = False
    """Whether each wearing gives one repetition. Such a contest is never turned."""


CONTESTS = {
    # As many earlier wearings as a model keeps. The paper had up to three.
    "tadann": Contest(
        tadann,
        sets=("turns", "clinic", "month"),
        sources=EARLIER_WEARINGS + 1,
        targets=3,
        scarce_labels=True,
    ),
    # The paper's largest gain is with nine sources, in its table 7.
    "multi-stream": Contest(multi_stream, sets=("month", "turns"), sources=9, targets=21),
    # The paper has one to four sources, in its figure 10.
    "emgsense": Contest(
        emgsense, sets=("shift", "month", "effort"), sources=4, targets=1, across_people=True
    ),
}
