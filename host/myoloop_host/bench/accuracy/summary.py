"""The accuracy benchmark's results: the table of a single method, and the CSV file."""

import csv
import io
from collections.abc import Iterator, Sequence
from dataclasses import astuple, fields
from statistics import fmean

from myoloop_edge.util.files import PathLike, atomic_write
from myoloop_edge.util.spreadsheet import as_text
from myoloop_host.bench.accuracy.conditions import CONDITIONS
from myoloop_host.bench.accuracy.jobs import HARM_POINTS, Task
from myoloop_host.bench.tables import markdown_table

_CHAIN_ENDS = 5


def summarise(tasks: Sequence[Task]) -> Iterator[str]:
    """A table for each condition."""
    for index, name in enumerate(dict.fromkeys(task.condition for task in tasks)):
        by_set: dict[str, list[Task]] = {}
        for task in tasks:
            if task.condition == name:
                by_set.setdefault(task.set, []).append(task)
        yield "\n" * bool(index) + f"{name}: {CONDITIONS[name].about}\n"
        yield from markdown_table({key: _column(own) for key, own in by_set.items()})


def _column(tasks: Sequence[Task]) -> dict[str, str]:
    changes = [task.adapted - task.unadapted for task in tasks]
    column = {
        "Tasks": str(len(tasks)),
        "Unadapted, int8": f"{fmean(task.unadapted for task in tasks):.1f}",
        "Adapted, int8": f"{fmean(task.adapted for task in tasks):.1f}",
        "Adapted, tuning / held-out half": " / ".join(
            _mean_adapted(half) for half in _halves(tasks)
        ),
        "Accepted": str(sum(task.accepted for task in tasks)),
        "Harmed tasks": str(sum(change < -HARM_POINTS for change in changes)),
        "Change, worst to best": f"{min(changes):+.1f} to {max(changes):+.1f}",
    }
    for state in ("unadapted", "adapted"):
        pairs = [(getattr(task, f"{state}_float"), getattr(task, state)) for task in tasks]
        if pairs[0][0] is not None:
            column[f"Float minus int8, {state}"] = f"{fmean(a - b for a, b in pairs):.2f}"
    if CONDITIONS[tasks[0].condition].chained:
        numbers = sorted({task.wearing for task in tasks})
        for end, chosen in (("First", numbers[:_CHAIN_ENDS]), ("Last", numbers[-_CHAIN_ENDS:])):
            own = [task for task in tasks if task.wearing in chosen]
            largest_kb = max(task.model_kb or 0 for task in own)
            column[f"{end} {_CHAIN_ENDS} wearings"] = f"{fmean(task.adapted for task in own):.1f}"
            column[f"{end} {_CHAIN_ENDS}, largest model, KB"] = f"{largest_kb:.0f}"
    return column


def _halves(tasks: Sequence[Task]) -> list[list[Task]]:
    """The tasks of the first, third, fifth... person, and those of the others."""
    people = sorted({task.subject for task in tasks})
    return [[task for task in tasks if task.subject in people[first::2]] for first in (0, 1)]


def _mean_adapted(tasks: Sequence[Task]) -> str:
    return f"{fmean(task.adapted for task in tasks):.1f}" if tasks else "n/a"


def write_csv(path: PathLike, tasks: Sequence[Task]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(field.name for field in fields(Task))
    writer.writerows(map(_cell, astuple(task)) for task in tasks)
    with atomic_write(path) as file:
        file.write(text.getvalue().encode())


def _cell(value: object) -> object:
    if isinstance(value, float):
        return round(value, 2)
    return as_text(value) if isinstance(value, str) else value
