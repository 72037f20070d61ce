"""The benchmark of what a device does on its own when the band is put on again."""

import argparse
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from myoloop_edge.commands import options
from myoloop_host.bench import tracking
from myoloop_host.bench.scoring import scores_by_set
from myoloop_host.bench.tables import by_halves, markdown_table
from myoloop_host.commands import host_options

_TABLES: dict[str, tuple[str, Sequence[str], Callable[[Path], dict[str, float]]]] = {
    "on": ("Putting the band on", tracking.SETS, tracking.score_putting_on),
    "faults": ("Faulty electrodes", tracking.FAULT_SETS, tracking.score_faults),
    "disturbed": (
        "Accuracy after a disturbance",
        tracking.DISTURBED_SETS,
        tracking.score_disturbed,
    ),
}


def add_to(benchmarks: Any) -> None:
    parser = options.add_action(benchmarks, _tracking)
    host_options.add_subjects(parser, "each table's own")
    parser.add_argument(
        "--tables", nargs="+", choices=_TABLES, default=list(_TABLES), help="default: all"
    )


def _tracking(args: argparse.Namespace) -> Iterator[str]:
    """Accuracy and decisions in later wearings, with the tracker and no host.

    example:
      myoloop bench tracking --tables on --sets shift turns
    """
    for index, (title, sets, score) in enumerate(map(_TABLES.__getitem__, args.tables)):
        scores = scores_by_set(score, args.data, args.sets or sets, args.subjects, args.jobs)
        gap = "\n" * bool(index)
        halves = "all people (the tuning half, the held-out half)"
        yield f"{gap}{title}, in percent unless a row names its unit: {halves}\n"
        yield from markdown_table({name: _column(people) for name, people in scores.items()})


def _column(people: Sequence[dict[str, float]]) -> dict[str, str]:
    """Means over the people, but tasks are counted."""
    column = {}
    for row in people[0]:
        values = [person[row] for person in people]
        if row in tracking.COUNTS:
            column[row] = by_halves(values, 0, sum)
        else:
            column[row] = by_halves([None if math.isnan(value) else value for value in values])
    return column
