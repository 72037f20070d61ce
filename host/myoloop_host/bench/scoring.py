"""Scores each person of some data sets, in worker processes."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

from myoloop_host.bench.accuracy.people import find_subjects
from myoloop_host.bench.accuracy.workers import run_jobs

_Score = TypeVar("_Score")


def scores_by_set(
    score: Callable[[Path], _Score],
    data: Path,
    sets: Sequence[str],
    subjects: int | None,
    jobs: int,
) -> dict[str, list[_Score]]:
    """`score` of each person's folder, in their order. `subjects` limits the people of a set."""
    people = find_subjects(data, sets, subjects)
    folders = [data / person.set_name / person.name for person in people]
    scores: dict[str, list[_Score]] = {}
    for person, scored in zip(people, run_jobs(score, folders, jobs), strict=True):
        scores.setdefault(person.set_name, []).append(scored)
    return scores
