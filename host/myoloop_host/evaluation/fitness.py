"""Whether a model is fit to use, and which gesture to work on, in words for a clinician.

The bars are a rule of thumb, not a clinical standard.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Literal

import numpy as np

from myoloop_edge.data.gestures import find_rest
from myoloop_edge.data.recording import UNLABELLED
from myoloop_edge.util.arrays import Array
from myoloop_host.evaluation.scores import Evaluation

Grade = Literal["fit", "doubtful", "unfit", "unknown"]

TITLES: dict[Grade, str] = {
    "fit": "Fit to use",
    "doubtful": "Needs work",
    "unfit": "Not fit to use",
    "unknown": "Cannot be judged",
}
# At 90% the vote mends most wrong windows. A gesture under 50% loses the vote more often than not.
FIT_MEAN, FIT_WEAKEST = 0.9, 0.8
_USABLE_MEAN, _USABLE_WEAKEST = 0.75, 0.5
_USABLE_REST = 0.75  # Rest that is mistaken moves the hand unasked, which is worse than a miss.
# The vote alone withholds the first tenth or so of a held gesture, so the bar for acting is lower.
_FIT_ACTED = 0.6
_FALSE_COMMANDS_A_TAKE = 0.1
_ALIKE = 0.02  # One poor repetition in a test of a few minutes moves the mean this far.

RULE = (
    f"Fit to use means that gestures are recognised {FIT_MEAN:.0%} of the time on average, and "
    f"each at least {FIT_WEAKEST:.0%}. Not fit means under {_USABLE_MEAN:.0%} on average, a "
    f"gesture under {_USABLE_WEAKEST:.0%}, or rest under {_USABLE_REST:.0%}. "
    "This is a rule of thumb, not a clinical standard."
)


@dataclass(frozen=True)
class Fitness:
    grade: Grade
    recognised: Mapping[str, float]
    """For each gesture that was tested, the share of the time that it was recognised."""
    findings: tuple[str, ...]
    """Sentences, the most important first."""

    @property
    def title(self) -> str:
        return TITLES[self.grade]

    @property
    def mean(self) -> float:
        return fmean(self.recognised.values())

    @property
    def weakest(self) -> str:
        return min(self.recognised, key=self.recognised.__getitem__)

    def doubting(self, finding: str) -> "Fitness":
        """With one more finding, which keeps the model from being called fit."""
        grade = "doubtful" if self.grade == "fit" else self.grade
        return replace(self, grade=grade, findings=(*self.findings, finding))


def judge(evaluation: Evaluation) -> Fitness:
    metrics, gestures = evaluation.metrics, evaluation.gestures
    if "confusion" in metrics:
        fitness = _doubting_inaction(judge_confusion(metrics["confusion"], gestures), evaluation)
        if unasked := metrics["false_activations"]:  # No bar suits every use, so it is only told.
            times = "once" if unasked == 1 else f"{unasked} times"
            finding = f"In {metrics['rest_seconds']:.0f} s of rest, it acted unasked {times}."
            fitness = replace(fitness, findings=(*fitness.findings, finding))
    elif metrics.get("takes"):
        fitness = _judge_takes(evaluation)
    else:
        finding = (
            "The recording has no labelled gestures, so it shows only false commands: "
            f"{metrics['false_commands_per_hour']:.0f} an hour."
        )
        return Fitness("unknown", {}, (finding,))
    rest = find_rest(gestures) if "takes" in metrics else None  # Brief rest has no takes.
    untested = [g for n, g in enumerate(gestures) if g not in fitness.recognised and n != rest]
    if untested:
        finding = f"The recording lacks {_listed(untested)}, so the model is only partly tested."
        grade: Grade = "unfit" if fitness.grade == "unfit" else "unknown"
        return replace(fitness, grade=grade, findings=(*fitness.findings, finding))
    return fitness


def judge_confusion(confusion: Array | Sequence[Sequence[int]], gestures: Sequence[str]) -> Fitness:
    """From counts with a row for each gesture made, and a column for each gesture found."""
    recognised, mistakes = {}, {}
    for index, row in enumerate(np.array(confusion)):
        if made := row.sum():
            recognised[gestures[index]] = float(row[index] / made)
            row[index] = 0
            mistakes[gestures[index]] = f"taken for “{gestures[row.argmax()]}”"
    return _graded(recognised, mistakes)


def compare(fitnesses: Mapping[str, Fitness]) -> str | None:
    """In a sentence or two, the best of several named models against the next best."""
    judged = [(name, fitness) for name, fitness in fitnesses.items() if fitness.recognised]
    if len(judged) < 2:
        return None
    (name, best), (other_name, other), *_ = sorted(judged, key=lambda entry: -entry[1].mean)
    figures = f"gestures are recognised {whole_percent(best.mean)} of the time, "
    figures += f"against {whole_percent(other.mean)}"
    if best.mean - other.mean < _ALIKE:
        sentence = f"“{name}” and “{other_name}” do about as well on average: {figures}."
    else:
        sentence = f"“{name}” does better than “{other_name}”: {figures}."
    gesture = max(best.recognised, key=lambda g: other.recognised[g] - best.recognised[g])
    own, others = best.recognised[gesture], other.recognised[gesture]
    if others - own >= _ALIKE * len(best.recognised):
        sentence += f" “{other_name}” is better at “{gesture}”: "
        sentence += f"{whole_percent(others)} against {whole_percent(own)}."
    return sentence


def _graded(recognised: Mapping[str, float], mistakes: Mapping[str, str]) -> Fitness:
    """`mistakes` says what most often becomes of each gesture when it is not recognised."""
    fitness = Fitness("doubtful", recognised, ())
    mean, weakest = fitness.mean, fitness.weakest
    findings = [f"Gestures are recognised {whole_percent(mean)} of the time on average."]
    if recognised[weakest] < 1:
        findings.append(
            f"The weakest is “{weakest}”, at {whole_percent(recognised[weakest])}. "
            f"When it fails, it is most often {mistakes[weakest]}."
        )
    if mean >= FIT_MEAN and recognised[weakest] >= FIT_WEAKEST:
        return Fitness("fit", recognised, tuple(findings))
    weak = [gesture for gesture, share in recognised.items() if share < FIT_WEAKEST] or [weakest]
    if 2 * len(weak) > len(recognised):
        findings.append("Most gestures are affected: check how the band sits, and calibrate again.")
    else:
        findings.append(f"Record {_listed(weak)} again. If that does not help, use other gestures.")
    usable = mean >= _USABLE_MEAN and recognised[weakest] >= _USABLE_WEAKEST
    if (rest := find_rest([*recognised])) is not None:
        usable &= [*recognised.values()][rest] >= _USABLE_REST
    return Fitness("doubtful" if usable else "unfit", recognised, tuple(findings))


def _judge_takes(evaluation: Evaluation) -> Fitness:
    metrics = evaluation.metrics
    failures = {"misses": "missed", "wrong": "taken for another", "doubles": "acted on twice"}
    made = {gesture: row for gesture, row in metrics["per_gesture"].items() if row["takes"]}
    fitness = _graded(
        {gesture: row["hits"] / row["takes"] for gesture, row in made.items()},
        {gesture: failures[max(failures, key=row.get)] for gesture, row in made.items()},
    )
    if metrics["false_commands"] <= _FALSE_COMMANDS_A_TAKE * metrics["takes"]:
        return fitness
    return fitness.doubting(
        f"It gave {metrics['false_commands']} commands that nobody asked for, in "
        f"{metrics['seconds']:.0f} s. Make the gate stricter, or record activity to ignore."
    )


def _doubting_inaction(fitness: Fitness, evaluation: Evaluation) -> Fitness:
    """The network may be right about a movement, and the gate still keep the hand from acting."""
    acted = {}
    for index in set(evaluation.truth.tolist()) - {UNLABELLED, find_rest(evaluation.gestures)}:
        gesture = evaluation.gestures[index]
        if fitness.recognised[gesture] >= FIT_WEAKEST:
            acted[gesture] = float(np.mean(evaluation.decided[evaluation.truth == index] == index))
    if not acted or min(acted.values()) >= _FIT_ACTED:
        return fitness
    gesture = min(acted, key=acted.__getitem__)
    return fitness.doubting(
        f"“{gesture}” is recognised, but the device is unsure and acts on it only "
        f"{whole_percent(acted[gesture])} of the time. Recalibrate, or make the gate less strict."
    )


def whole_percent(share: float) -> str:
    """Rounded down, so that a share under a bar never reads as if it met it."""
    return f"{int(100 * share + 1e-9)}%"


def _listed(gestures: Sequence[str]) -> str:
    *others, last = (f"“{gesture}”" for gesture in gestures)
    return f"{', '.join(others)} and {last}" if others else last
