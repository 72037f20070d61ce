"""The accuracy benchmark's unit of work."""

import hashlib
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from myoloop_edge.data.recording import UNLABELLED, Recording, Signal
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.inference.labels import sample_labels, window_labels
from myoloop_host.bench.accuracy.conditions import CONDITIONS
from myoloop_host.bench.accuracy.contenders import Contender, Outcome
from myoloop_host.bench.accuracy.episodes import Episode
from myoloop_host.bench.accuracy.resuming import run_resumably
from myoloop_host.bench.floating import float_score
from myoloop_host.evaluation.baselines import Baseline
from myoloop_host.evaluation.evaluate import evaluate_loaded
from myoloop_host.evaluation.scores import balanced_accuracy
from myoloop_host.model.exporting import make_bundle
from myoloop_host.model.model import Model

HARM_POINTS = 2.0
"""A task that ends more than this far below the unadapted model is harmed."""
_RESULT_VERSION = 1


@dataclass(frozen=True)
class Task:
    """One method on one wearing. Scores are balanced accuracy in percent."""

    condition: str
    set: str
    subject: str
    wearing: int
    method: str
    unadapted: float
    adapted: float
    unadapted_float: float | None
    adapted_float: float | None
    """The teacher's, where there is one."""
    adapted_plain: float
    """Accuracy over all windows, as the papers give it."""
    model_kb: float | None
    calibration: bool
    """Whether the model was trained on this very wearing."""
    accepted: bool
    reason: str


@dataclass(frozen=True)
class Job:
    episode: Episode
    condition: str
    method: str
    contender: Contender

    def run(self) -> list[Task]:
        return list(self._tasks())

    def key(self) -> str:
        """Changes with the job's settings and with the contents of its recordings."""
        paths = [
            path
            for wearing in self.episode.wearings
            for path in (wearing.fit, wearing.use, wearing.test)
        ]
        digests = [_digest(path) for path in (*self.episode.sources, *paths) if path.is_file()]
        return hashlib.sha256(repr((_RESULT_VERSION, self, digests)).encode()).hexdigest()[:32]

    def _tasks(self) -> Iterator[Task]:
        episode, condition, full = (
            self.episode,
            CONDITIONS[self.condition],
            self.condition == "full",
        )
        model = first = self.contender.trained(episode.sources)
        previous = None
        for wearing in episode.wearings:
            fit = None if wearing.fit in episode.sources else wearing.fit
            use = wearing.use if wearing.use.is_file() else fit
            unlabelled = partial(self._unlabelled, use) if use else None
            outcome = self.contender.step(model, episode.sources, fit, previous, unlabelled)
            if episode.chained:
                model, previous = outcome.model, fit
            test = condition.test(Recording.load(wearing.test))
            after = _scores(outcome, test, full)
            before = after if outcome.model is first else _scores(Outcome(first), test, full)
            yield Task(
                self.condition,
                episode.set_name,
                episode.subject,
                wearing.number,
                self.method,
                unadapted=before[0],
                adapted=after[0],
                unadapted_float=before[2],
                adapted_float=after[2],
                adapted_plain=after[1],
                model_kb=_stored_kb(model)
                if condition.chained and isinstance(model, Model)
                else None,
                calibration=fit is None,
                accepted=outcome.accepted,
                reason=outcome.reason,
            )

    def _unlabelled(self, path: Path) -> Signal:
        return CONDITIONS[self.condition].unlabelled(Recording.load(path))


def measure(
    jobs: Sequence[Job], workers: int, cluster: str | None = None, resume: Path | None = None
) -> list[Task]:
    return [task for own in run_resumably(jobs, Task, workers, cluster, resume) for task in own]


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@lru_cache(4)
def _bundle(model: Model) -> Bundle:
    return make_bundle(model)


def _scores(
    outcome: Outcome, test: Recording, with_float: bool
) -> tuple[float, float, float | None]:
    """Balanced and plain accuracy on the edge's pipeline, and balanced accuracy in float.

    A baseline has only float.
    """
    model = outcome.model
    floating = None
    if host := model if isinstance(model, Baseline) else outcome.teacher:
        truth = window_labels(host.settings, sample_labels(test, host.gestures, "the test"))
        top = host.probabilities(test.signal).argmax(axis=1)
        floating = 100 * balanced_accuracy(truth, top)
        if isinstance(model, Baseline):
            return floating, 100 * float(np.mean((top == truth)[truth != UNLABELLED])), floating
    assert isinstance(model, Model)
    if with_float and floating is None:
        floating = float_score(model, test)
    metrics = evaluate_loaded(_bundle(model), test).metrics
    return 100 * metrics["balanced_accuracy"], 100 * metrics["accuracy"], floating


def _stored_kb(model: Model) -> float:
    with tempfile.TemporaryDirectory() as folder:
        model.save(path := Path(folder, "model"))
        return path.stat().st_size / 1000
