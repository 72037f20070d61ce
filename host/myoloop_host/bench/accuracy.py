"""Accuracy across wearings: train on the first, adapt to a later one without labels, and score."""

import csv
import io
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, fields
from pathlib import Path
from statistics import fmean

from myoloop_edge.files import PathLike, atomic_write
from myoloop_edge.recording import Recording
from myoloop_edge.spreadsheet import as_text
from myoloop_host.adaptation import adapt
from myoloop_host.bench.conditions import CONDITIONS
from myoloop_host.bench.protocol import HARM_POINTS, Subject, float_score, int8_score
from myoloop_host.bench.tables import markdown_table
from myoloop_host.bench.workers import run_jobs
from myoloop_host.exporting import make_bundle
from myoloop_host.model import Model
from myoloop_host.training import train

_CHAIN_ENDS = 5


@dataclass(frozen=True)
class Configuration:
    features: str | None
    network: str | None
    method: str | None
    seed: int
    conditions: Sequence[str] = ("full",)

    def run(self, subject: Subject) -> list["Task"]:
        calibration = Recording.load(subject.wearings[0].fit)
        model = train([calibration], features=self.features, network=self.network, seed=self.seed)
        return [task for name in self.conditions for task in self._tasks(subject, model, name)]

    def _tasks(self, subject: Subject, first: Model, name: str) -> Iterator["Task"]:
        condition, model, bundle = CONDITIONS[name], first, make_bundle(first)
        for wearing in subject.wearings[1:] if condition.chained else subject.tasks:
            signal = condition.unlabelled(Recording.load(wearing.fit))
            start = model if condition.chained else first
            result = adapt(start, [signal], method=self.method, seed=self.seed)
            model, test = result.model, condition.test(Recording.load(wearing.test))
            yield Task(
                name,
                subject.set_name,
                subject.name,
                wearing.number,
                unadapted=int8_score(bundle, test),
                adapted=int8_score(make_bundle(model), test),
                unadapted_float=float_score(first, test) if name == "full" else None,
                adapted_float=float_score(model, test) if name == "full" else None,
                model_kb=_stored_kb(model) if condition.chained else None,
                accepted=result.accepted,
                reason=result.reason,
            )


@dataclass(frozen=True)
class Task:
    """One person and one later wearing. Scores are balanced accuracy in percent."""

    condition: str
    set: str
    subject: str
    wearing: int
    unadapted: float
    adapted: float
    unadapted_float: float | None
    adapted_float: float | None
    model_kb: float | None
    accepted: bool
    reason: str


def measure(configuration: Configuration, subjects: Sequence[Subject], workers: int) -> list[Task]:
    return [task for tasks in run_jobs(configuration.run, subjects, workers) for task in tasks]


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


def _stored_kb(model: Model) -> float:
    with tempfile.TemporaryDirectory() as folder:
        model.save(path := Path(folder, "model"))
        return path.stat().st_size / 1000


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
