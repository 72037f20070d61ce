"""Where a job runs: in a process of its own, or on a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import tempfile
from collections.abc import Callable
from importlib import import_module
from multiprocessing.connection import Connection
from typing import Any, TypeAlias

from myoloop_host.adaptation.adapt import DEFAULT_METHOD, METHODS
from myoloop_host.server.recalibration import Job, JobResult
from myoloop_host.util.cluster import check_scheduler, connect

JOB_TIMEOUT_S = 1800
_MAX_TMPDIR_BYTES = 64  # A fork server's socket lies there, and its whole path may have 107.
# A job would import these on first use, which costs it more than the recalibration itself.
_PRELOADED = [__name__, METHODS[DEFAULT_METHOD], "myoloop_export.build"]

Runner: TypeAlias = Callable[[Job], JobResult]


class UnavailableError(Exception):
    """No job can run just now, which is not this job's fault."""


def run_locally(work: Runner, job: Job) -> JobResult:
    """A crash or a leak ends with the process, and touches no other job."""
    forks = sys.platform == "linux" and len(os.fsencode(tempfile.gettempdir())) <= _MAX_TMPDIR_BYTES
    context: Any = multiprocessing.get_context("forkserver" if forks else "spawn")
    context.set_forkserver_preload(_PRELOADED)
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_work, args=(theirs, work, job), daemon=True)
    with ours:
        with theirs:
            process.start()
        try:
            if not ours.poll(JOB_TIMEOUT_S):
                return JobResult("failed", f"it took over {JOB_TIMEOUT_S} s")
            outcome: JobResult | str = ours.recv()
        except EOFError:
            process.join()
            outcome = f"the worker died with status {process.exitcode}"
        finally:
            process.kill()
            process.join()
    if isinstance(outcome, str):
        raise RuntimeError(outcome)
    return outcome


def _work(pipe: Connection, work: Runner, job: Job) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the server, which ends this.
    if os.name == "posix":
        os.nice(5)  # Requests come first.
    try:
        outcome: JobResult | str = work(job)
    except Exception as error:
        outcome = f"{type(error).__name__}: {error}"
    try:
        pipe.send(outcome)
    except BrokenPipeError:
        return  # The server was killed, and will run the job again.


def cluster_runner(work: Runner, address: str, insecure: bool) -> Runner:
    """Each job connects anew, so a scheduler may be down for a while or be restarted."""
    import_module("distributed")  # Without it, refuse to start.
    check_scheduler(address, insecure)

    def run(job: Job) -> JobResult:
        try:
            client = connect(address)
        except Exception as error:
            raise UnavailableError(f"cannot reach the cluster: {error}") from error
        with client:
            if not client.nthreads():
                raise UnavailableError("the cluster has no workers")
            future = client.submit(work, job, pure=False)
            try:
                verdict: JobResult = future.result(JOB_TIMEOUT_S)
            except TimeoutError:
                return JobResult("failed", f"it took over {JOB_TIMEOUT_S} s")
            return verdict

    return run
