"""Keeps the result of each of a benchmark's jobs in a folder, so that a long run can resume."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from operator import methodcaller
from pathlib import Path
from typing import Any, Protocol, TypeVar

from myoloop_edge.util.files import atomic_write, check_output
from myoloop_host.bench.accuracy.workers import run_jobs

Row = TypeVar("Row")


class Resumable(Protocol):
    def key(self) -> str:
        """A file name that changes with everything that the result depends on."""

    def run(self) -> Sequence[Any]:
        """Dataclasses whose fields are JSON values."""


def run_resumably(
    jobs: Sequence[Resumable],
    row: type[Row],
    workers: int,
    cluster: str | None = None,
    folder: Path | None = None,
) -> list[list[Row]]:
    """Each job's rows. Jobs with the same key run once, and not at all if `folder` has them."""
    keys = [job.key() for job in jobs]
    results: dict[str, list[Row]] = {}
    if folder:
        folder.mkdir(exist_ok=True)
        check_output(folder / "result.json")
        results = {key: rows for key in keys if (rows := _kept(folder / f"{key}.json", row))}
    missing = {key: job for key, job in zip(keys, jobs, strict=True) if key not in results}
    finished = run_jobs(methodcaller("run"), list(missing.values()), workers, cluster)
    for found, key in zip(finished, missing, strict=True):
        results[key] = found
        if folder:
            with atomic_write(folder / f"{key}.json") as file:
                file.write(json.dumps(list(map(asdict, found))).encode())
    return [results[key] for key in keys]


def _kept(path: Path, row: type[Row]) -> list[Row]:
    """Nothing if the result is missing or damaged."""
    try:
        return [row(**fields) for fields in json.loads(path.read_bytes())]
    except (FileNotFoundError, ValueError, TypeError):
        return []
