"""Each paper's gain over each of its baselines, as a table."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean, stdev

from myoloop_host.bench.papers.contests import Score
from myoloop_host.bench.papers.trials import Trial
from myoloop_host.bench.tables import markdown_table


@dataclass(frozen=True)
class Pair:
    """One person's mean accuracy with a paper's method, and with a baseline."""

    held_out: bool
    tasks: int
    method: float
    baseline: float

    @property
    def gain(self) -> float:
        return self.method - self.baseline


def interval(gains: Sequence[float]) -> tuple[float, float] | None:
    """Student's 95% interval of the mean. One person gives none."""
    from scipy import stats

    if len(gains) < 2:
        return None
    reach = float(stats.t.ppf(0.975, len(gains) - 1)) * stdev(gains) / len(gains) ** 0.5
    return fmean(gains) - reach, fmean(gains) + reach


def as_lines(trials: Sequence[Trial], results: Sequence[Sequence[Score]]) -> Iterator[str]:
    yield (
        "Percent balanced accuracy in float. Gains are paired, and the interval is over people, "
        "as one person's tasks share a trained network."
    )
    for heading, sets in _pairs(trials, results).items():
        if len(sets) > 1:
            sets["All"] = [pair for own in sets.values() for pair in own]
        yield f"\n{heading}\n"
        yield from markdown_table({name: _cells(pairs) for name, pairs in sets.items()})


def _pairs(
    trials: Sequence[Trial], results: Sequence[Sequence[Score]]
) -> dict[str, dict[str, list[Pair]]]:
    """By comparison, and then by set."""
    pairs: dict[str, dict[str, list[Pair]]] = {}
    for trial, scores in zip(trials, results, strict=True):
        by_method: dict[str, list[float]] = {}
        for score in scores:
            by_method.setdefault(score.method, []).append(score.accuracy)
        own = by_method.pop(trial.paper)
        for baseline, theirs in by_method.items():
            sets = pairs.setdefault(f"{trial.paper} against {baseline}, {trial.placement}", {})
            pair = Pair(trial.person % 2 == 1, len(own), fmean(own), fmean(theirs))
            sets.setdefault(trial.set_name, []).append(pair)
    return pairs


def _cells(pairs: Sequence[Pair]) -> dict[str, str]:
    gains = [one.gain for one in pairs]
    bounds = interval(gains)
    return {
        "People": str(len(pairs)),
        "Tasks": str(sum(one.tasks for one in pairs)),
        "Baseline": f"{fmean(one.baseline for one in pairs):.1f}",
        "Method": f"{fmean(one.method for one in pairs):.1f}",
        "Gain": _signed_mean(gains),
        "95% interval": f"{bounds[0]:+.1f} to {bounds[1]:+.1f}" if bounds else "n/a",
        "Gain, tuning half": _signed_mean([one.gain for one in pairs if not one.held_out]),
        "Gain, held-out half": _signed_mean([one.gain for one in pairs if one.held_out]),
        "People who gain": str(sum(gain > 0 for gain in gains)),
    }


def _signed_mean(gains: Sequence[float]) -> str:
    return f"{fmean(gains):+.1f}" if gains else "n/a"
