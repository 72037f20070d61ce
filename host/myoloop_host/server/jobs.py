"""Takes queued jobs from the database, has them run, and records their verdicts."""

import json
import logging
import threading
from sqlite3 import Row

from myoloop_edge.sync.chunk import digest
from myoloop_host.server import fleet
from myoloop_host.server.recalibration import JobResult
from myoloop_host.server.runners import Runner, UnavailableError
from myoloop_host.server.store import StorageError, Store

MAX_ATTEMPTS = 3
_POLL_S, _RETRY_S = 0.5, 2.0
_log = logging.getLogger("myoloop")


def recover(store: Store) -> None:
    """Queue again the jobs that were running when the server stopped."""
    store.run("UPDATE versions SET state = 'queued' WHERE state = 'running'")


def work(store: Store, runner: Runner, stop: threading.Event) -> None:
    """Run one job at a time until `stop`. Several threads may do so."""
    while not stop.is_set():
        try:
            if not run_next(store, runner, stop):
                stop.wait(_POLL_S)
        except StorageError as error:
            if not stop.is_set():
                _log.warning("jobs are waiting: %s", error)
            stop.wait(_RETRY_S)


def run_next(store: Store, runner: Runner, stop: threading.Event) -> bool:
    """False if there was nothing to do."""
    with store.transaction():
        queued = "SELECT * FROM versions WHERE state = 'queued' ORDER BY attempts, rowid LIMIT 1"
        if not (jobs := store.run(queued)):
            return False
        job = jobs[0]
        store.update_version(job["device"], job["number"], state="running")
    attempts = job["attempts"] + 1
    try:
        verdict = runner(*_inputs(store, job))
    except UnavailableError as error:
        verdict, attempts = JobResult("queued", str(error)), job["attempts"]
    except Exception as error:  # Whatever one job does, the others must go on.
        state = "queued" if attempts < MAX_ATTEMPTS else "failed"
        verdict = JobResult(state, f"attempt {attempts} of {MAX_ATTEMPTS}: {error}")
    while not stop.wait(_RETRY_S if verdict.state == "queued" else 0):
        try:
            _record(store, job, verdict, attempts)
            break
        except StorageError as error:
            _log.warning("a verdict is waiting: %s", error)
            stop.wait(_RETRY_S)
    return True


def _inputs(store: Store, job: Row) -> tuple[bytes, list[bytes]]:
    folder, names = store.files(job["device"]), json.loads(job["chunks"])
    chunks = [(folder / f"{sha256}.chunk").read_bytes() for sha256 in names]
    if list(map(digest, chunks)) != names:
        raise OSError("a stored chunk is damaged")
    return (folder / f"{job['parent']}.model").read_bytes(), chunks


def _record(store: Store, job: Row, verdict: JobResult, attempts: int) -> None:
    device, number, reason = job["device"], job["number"], verdict.reason
    with store.transaction():
        if not (rows := store.run("SELECT sequence FROM devices WHERE id = ?", device)):
            return  # Erased meanwhile.
        if verdict.files is not None:
            fleet.keep_files(store, device, number, verdict.files)
            if rows[0]["sequence"] == job["sequence"]:
                fleet.release(store, device, number)
            else:
                reason += "; not released, as another version was chosen meanwhile"
        store.update_version(
            device,
            number,
            state=verdict.state,
            reason=reason,
            details=verdict.details,
            attempts=attempts,
            cpu_s=verdict.cpu_s,
        )
    if reason != job["reason"]:
        _log.info("device %s, version %d, %s: %s", device, number, verdict.state, reason)
