"""Spreads a benchmark's people over processes."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import TypeVar

from threadpoolctl import threadpool_limits

from myoloop_host.progress import no_progress, progress

Job = TypeVar("Job")
Result = TypeVar("Result")


def run_jobs(work: Callable[[Job], Result], jobs: Sequence[Job], workers: int) -> Iterator[Result]:
    """Results in order. Each job has one thread, so they do not depend on `workers`."""
    with progress("benchmark", len(jobs), "person") as bar:
        pool = ProcessPoolExecutor(workers, get_context("spawn"), initializer=_load_torch)
        try:
            for result in pool.map(partial(_on_one_thread, work), jobs):
                bar.update()
                yield result
        finally:
            pool.shutdown(cancel_futures=True)


def _load_torch() -> None:
    import torch

    torch.set_num_threads(1)


def _on_one_thread(work: Callable[[Job], Result], job: Job) -> Result:
    with threadpool_limits(1), no_progress():
        return work(job)
