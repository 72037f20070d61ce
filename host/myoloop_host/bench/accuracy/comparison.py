"""Several methods side by side: as Markdown tables, and as one self-contained HTML page."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any, TypeVar

import numpy as np

from myoloop_edge.util.arrays import Array
from myoloop_edge.util.files import PathLike
from myoloop_edge.util.html import colours
from myoloop_host.bench.accuracy.jobs import HARM_POINTS, Task
from myoloop_host.bench.accuracy.statistics import compare
from myoloop_host.bench.tables import markdown_table
from myoloop_host.evaluation.report import write_page

# The field of a task that is compared, and what it is.
SCORES = {
    "int8": ("adapted", "balanced accuracy of the int8 bundle"),
    "float": ("adapted_float", "balanced accuracy in float, of the teacher where there is one"),
    "plain": ("adapted_plain", "accuracy of the int8 bundle over all windows"),
}

Key = TypeVar("Key")


def grouped(tasks: Sequence[Task], key: Callable[[Task], Key]) -> dict[Key, list[Task]]:
    groups: dict[Key, list[Task]] = {}
    for task in tasks:
        groups.setdefault(key(task), []).append(task)
    return groups


@dataclass(frozen=True)
class Comparison:
    """Tasks that every method ran, in the same order. The first method is the control."""

    title: str
    tasks: Sequence[Task]
    score: str

    def methods(self) -> dict[str, list[Task]]:
        return grouped(self.tasks, lambda task: task.method)

    def scores(self) -> Array:
        """Tasks x methods."""
        field = SCORES[self.score][0]
        return np.array([[getattr(t, field) for t in own] for own in self.methods().values()]).T

    def table(self) -> tuple[str, dict[str, dict[str, str]]]:
        """A heading, and each column's cells by method."""
        standings, friedman_p = compare(self.scores())
        columns: dict[str, dict[str, str]] = {}
        for (name, own), standing in zip(self.methods().items(), standings, strict=True):
            costs = [t.adapted_float - t.adapted for t in own if t.adapted_float is not None]
            cells = {
                "Mean": f"{standing.mean:.1f}",
                "SD": _cell(standing.deviation, ".1f"),
                "Harmed": str(sum(t.adapted < t.unadapted - HARM_POINTS for t in own)),
                "Rank": f"{standing.rank:.2f}",
                "Holm p": _cell(standing.holm_p, ".2g"),
                "Wilcoxon p": _cell(standing.wilcoxon_p, ".2g"),
                "Cohen's dz": _cell(standing.cohens_dz, "+.2f"),
                "Float minus int8": _cell(fmean(costs) if costs else None, ".2f"),
            }
            for title, cell in cells.items():
                columns.setdefault(title, {})[name] = cell
        count = len(self.tasks) // len(standings)
        test = "" if friedman_p is None else f", Friedman p = {friedman_p:.2g}"
        return f"{self.title}: {count} task{'s' * (count != 1)}{test}", columns


def comparisons(tasks: Sequence[Task], score: str) -> Iterator[tuple[Comparison, list[Comparison]]]:
    """For each condition and set, all its later wearings together, and each wearing apart."""
    for (condition, name), own in grouped(tasks, lambda t: (t.condition, t.set)).items():
        title = name if condition == "full" else f"{name}, {condition}"
        wearings = sorted(grouped(own, lambda task: task.wearing).items())
        apart = [Comparison(f"Wearing {number}", part, score) for number, part in wearings]
        later = [task for task in own if not task.calibration] or own
        yield Comparison(title, later, score), apart if len(apart) > 1 else []


def as_lines(tasks: Sequence[Task], score: str, by_wearing: bool) -> Iterator[str]:
    yield f"Percent {SCORES[score][1]}. The tests are against {tasks[0].method}."
    for whole, apart in comparisons(tasks, score):
        for comparison in (whole, *(apart if by_wearing else ())):
            heading, columns = comparison.table()
            yield f"\n{heading}\n"
            yield from markdown_table(columns)


def write_comparison(path: PathLike, tasks: Sequence[Task], score: str, notes: list[str]) -> None:
    sections = [_section(whole, apart) for whole, apart in comparisons(tasks, score)]
    write_page(path, "comparison.html", score=SCORES[score][1], notes=notes, sections=sections)


def _section(whole: Comparison, apart: Sequence[Comparison]) -> dict[str, Any]:
    """Places are in percent of an axis that runs from a round score to 100."""
    low = min(90, 10 * int(min(comparison.scores().min() for comparison in (whole, *apart)) // 10))

    def place(scores: Array) -> Any:
        return (100 * (scores - low) / (100 - low)).round(2).tolist()

    scores, methods = whole.scores(), whole.methods()
    means = np.array([comparison.scores().mean(axis=0) for comparison in apart]).reshape(
        -1, len(methods)
    )
    times = [round(100 * (n + 0.5) / len(apart), 2) for n in range(len(apart))]
    rows = [
        {
            "name": name,
            "colour": colour,
            "mean": place(own.mean()),
            "dots": zip(place(own), own, tasks, strict=True),
            "course": list(zip(times, place(course), strict=True)),
        }
        for (name, tasks), colour, own, course in zip(
            methods.items(), colours(len(methods)), scores.T, means.T, strict=True
        )
    ]
    return {
        "table": whole.table(),
        "rows": rows,
        "ticks": [(place(np.array(value)), value) for value in range(low, 101, 10)],
        "wearings": [
            (x, comparison.tasks[0].wearing, comparison.table())
            for x, comparison in zip(times, apart, strict=True)
        ],
    }


def _cell(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)
