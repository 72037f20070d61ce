"""Takes queued jobs from the database, has them run, and records their verdicts."""

import json
import logging
import threading
from contextlib import suppress
from sqlite3 import Row

from myoloop_edge.sync.chunk import digest
from myoloop_host.server import planning, versions
from myoloop_host.server.recalibration import Job, JobResult
from myoloop_host.server.runners import Runner, UnavailableError
from myoloop_host.server.store import StorageError, Store, version_files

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
        verdict = runner(_inputs(store, job))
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


def _inputs(store: Store, job: Row) -> Job:
    row, folder = store.device(job["device"]), store.files(job["device"])
    chunks = []
    for sha256 in json.loads(job["chunks"]):
        with suppress(FileNotFoundError):
            if digest(data := (folder / f"{sha256}.chunk").read_bytes()) == sha256:
                chunks.append(data)
    if not chunks:
        raise OSError("its stored chunks are missing or damaged")
    model = (folder / version_files(job["parent"]).model).read_bytes()
    # Myoloop 0.1 let a calibration expire. The job's parent then stands in for it.
    kept = store.bundle_sha256(job["device"], job["calibration"])
    calibration, running = (
        (folder / version_files(number).bundle).read_bytes()
        for number in (job["calibration"] if kept else job["parent"], row["released"])
    )
    rivals = list(dict.fromkeys([calibration, running]))
    return Job(model, chunks, calibration, [] if row["bundle_format"] == 1 else rivals)


def _record(store: Store, job: Row, verdict: JobResult, attempts: int) -> None:
    device, number, reason = job["device"], job["number"], verdict.reason
    with store.transaction():
        if not (rows := store.run("SELECT * FROM devices WHERE id = ?", device)):
            return  # Erased meanwhile.
        if verdict.files is not None:
            versions.keep_files(store, device, number, verdict.files)
            if overtaken := _overtaken(store, rows[0], job):
                reason += f"; not released, as {overtaken}"
            else:
                versions.release_new(store, device, number)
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


def _overtaken(store: Store, row: Row, job: Row) -> str | None:
    """What has happened since the job was queued, that its result must not undo."""
    calibration = versions.released(store, row)["calibration"]
    if row["pinned"] or row["held"] or row["lacking"] == "calibration":
        return "another version was chosen meanwhile"
    if calibration != job["calibration"]:
        return "a new calibration came meanwhile"
    if planning.current_wearing(store, row) != job["wearing"]:
        return "a new wearing has begun"
    return None
