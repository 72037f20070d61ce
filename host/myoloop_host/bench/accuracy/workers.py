"""Spreads a benchmark's jobs over processes, or over a Dask cluster."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from multiprocessing import get_context
from typing import TypeVar

from threadpoolctl import threadpool_limits

from myoloop_edge.util.errors import InputError
from myoloop_host.util.cluster import connect
from myoloop_host.util.progress import no_progress, progress

Job = TypeVar("Job")
Result = TypeVar("Result")


def run_jobs(
    work: Callable[[Job], Result], jobs: Sequence[Job], workers: int, cluster: str | None = None
) -> Iterator[Result]:
    """Results in order. Each job has one thread, so they do not depend on `workers`."""
    with (
        progress("benchmark", len(jobs), "job") as bar,
        _cluster(cluster) if cluster else _processes(workers) as executor,
    ):
        for result in executor.map(partial(_on_one_thread, work), jobs):
            bar.update()
            yield result


@contextmanager
def _processes(workers: int) -> Iterator[Executor]:
    pool = ProcessPoolExecutor(workers, get_context("spawn"))
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        client = connect(address)
    except OSError as error:
        raise InputError(f"cannot reach the cluster: {error}") from error
    with client:
        # Jobs in one process would share torch's random state.
        if set(client.nthreads().values()) != {1}:
            raise InputError("the cluster needs workers, each started with --nthreads 1")
        yield client.get_executor(pure=False)


def _on_one_thread(work: Callable[[Job], Result], job: Job) -> Result:
    # torch takes seconds to import and most jobs need none. One that does gets it with one thread.
    os.environ.update(OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(1)
    with threadpool_limits(1), no_progress():
        return work(job)
