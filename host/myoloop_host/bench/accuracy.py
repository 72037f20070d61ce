"""Accuracy across wearings: train on the first, adapt to a later one without labels, and score."""

import csv
import io
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, fields
from statistics import fmean

from myoloop_edge.files import PathLike, atomic_write
from myoloop_edge.recording import Recording, Signal
from myoloop_edge.spreadsheet import as_text
from myoloop_host.adaptation import adapt
from myoloop_host.bench.protocol import Subject, float_score, int8_score
from myoloop_host.bench.tables import markdown_table
from myoloop_host.bench.workers import run_jobs
from myoloop_host.training import train

HARM_POINTS = 2.0


@dataclass(frozen=True)
class Configuration:
    features: str | None
    network: str | None
    method: str | None
    seed: int

    def run(self, subject: Subject) -> list["Task"]:
        calibration = Recording.load(subject.wearings[0].fit)
        model = train([calibration], features=self.features, network=self.network, seed=self.seed)
        tasks = []
        for wearing in subject.tasks:
            result = adapt(model, [Signal.load(wearing.fit)], method=self.method, seed=self.seed)
            test = Recording.load(wearing.test)
            tasks.append(
                Task(
                    subject.set_name,
                    subject.name,
                    wearing.number,
                    unadapted=int8_score(model, test),
                    adapted=int8_score(result.model, test),
                    unadapted_float=float_score(model, test),
                    adapted_float=float_score(result.model, test),
                    reason=result.reason,
                )
            )
        return tasks


@dataclass(frozen=True)
class Task:
    """One person and one later wearing. Scores are balanced accuracy in percent."""

    set: str
    subject: str
    wearing: int
    unadapted: float
    adapted: float
    unadapted_float: float
    adapted_float: float
    reason: str


def measure(configuration: Configuration, subjects: Sequence[Subject], workers: int) -> list[Task]:
    return [task for tasks in run_jobs(configuration.run, subjects, workers) for task in tasks]


def summarise(tasks: Sequence[Task]) -> Iterator[str]:
    columns = {}
    for name in dict.fromkeys(task.set for task in tasks):
        own = [task for task in tasks if task.set == name]
        cost_before = fmean(task.unadapted_float - task.unadapted for task in own)
        cost_after = fmean(task.adapted_float - task.adapted for task in own)
        columns[name] = {
            "Tasks": str(len(own)),
            "Unadapted, int8": f"{fmean(task.unadapted for task in own):.1f}",
            "Adapted, int8": f"{fmean(task.adapted for task in own):.1f}",
            "Harmed tasks": str(sum(task.adapted < task.unadapted - HARM_POINTS for task in own)),
            "Float minus int8, unadapted": f"{cost_before:.2f}",
            "Float minus int8, adapted": f"{cost_after:.2f}",
        }
    return markdown_table(columns)


def write_csv(path: PathLike, tasks: Sequence[Task]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(field.name for field in fields(Task))
    for task in tasks:
        writer.writerow(
            as_text(one) if isinstance(one, str) else round(one, 2) for one in astuple(task)
        )
    with atomic_write(path) as file:
        file.write(text.getvalue().encode())
