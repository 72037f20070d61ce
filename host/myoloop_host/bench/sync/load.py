"""A fleet that uploads all at once: the server's memory and the cost of a chunk and of a job."""

import logging
import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from logging.handlers import QueueHandler
from pathlib import Path
from queue import SimpleQueue

import numpy as np
import psutil

from myoloop_edge.data.simulator import GESTURES, Wearing
from myoloop_edge.sync.chunk import Header, digest
from myoloop_edge.sync.client import sync_once
from myoloop_edge.sync.recorder import CHUNK_S
from myoloop_edge.sync.spool import Spool
from myoloop_edge.util.errors import CheckError, InputError
from myoloop_edge.util.processes import Server
from myoloop_host.bench.sync.rig import process_of, workers
from myoloop_host.bench.tables import markdown_table
from myoloop_host.model.model import Model
from myoloop_host.server.store import DATABASE
from myoloop_host.training.train import train

_SIGNAL_S = 600
_JOBS_TIMED = 10
_SAMPLE_S = 0.2
# Run by the Python of each release, as each has its own data folder.
_ENROL = """
import sys
from pathlib import Path
from myoloop_host import Model
from myoloop_host.server import fleet, store
model, data, url, *folders = sys.argv[1:]
calibration = fleet.Calibration.of(Model.load(model))
with store.Store(Path(data)) as opened:
    for folder in map(Path, folders):
        fleet.enrol(opened, folder.name, calibration, folder, url)
"""
_PACKAGE_FOLDERS = ("edge", "export", "firmware_bridge", "host")


def upload_together(devices: int, against: Path | None = None) -> Iterator[str]:
    """Each device is the real client on a thread, with ten simulated minutes in its spool."""
    model = train([Wearing().record()])
    columns = {}
    if against is not None:
        if not (against / "host/myoloop_host/server").is_dir():
            raise InputError(f"{against} is not a checkout of Myoloop")
        path = os.pathsep.join(str(against.resolve() / folder) for folder in _PACKAGE_FOLDERS)
        python = ["env", f"PYTHONPATH={path}", sys.executable, "-P"]
        columns[against.name] = _run_fleet(replace(model, version=1), devices, python)
    columns[f"{devices} devices"] = _run_fleet(model, devices, [sys.executable])
    return markdown_table(columns)


def _run_fleet(model: Model, devices: int, python: list[str]) -> dict[str, str]:
    launcher = [*python, "-m", "myoloop_edge"]
    with (
        tempfile.TemporaryDirectory() as name,
        Server(data := Path(name, "data"), "--jobs", 2, launcher=launcher) as server,
    ):
        folders = [Path(name, f"device-{number}") for number in range(devices)]
        model.save(Path(name, "model"))
        enrol = [*python, "-c", _ENROL, Path(name, "model"), data, server.url, *folders]
        if (result := subprocess.run(list(map(str, enrol)), capture_output=True)).returncode:
            raise CheckError(f"enrolling failed: {result.stderr.decode().splitlines()[-1]}")
        sync_once(folders[0])
        spooled = set()
        for number, folder in enumerate(folders):
            if number:  # The same bundle need not test itself again for each device.
                shutil.copytree(folders[0] / "bundles", folder / "bundles")
            wearing = Wearing(turn_degrees=number % 90 - 45, drift=0.25, day=1 + number)
            spooled |= _fill_spool(folder, wearing)
        # Not a `Store`, which would migrate an older release's folder.
        with closing(sqlite3.connect(data / DATABASE, timeout=60)) as database:
            rows = _measure(server, database, data, folders)
            stored = [sha256 for (sha256,) in database.execute("SELECT sha256 FROM chunks")]
        whole = {digest(path.read_bytes()) for path in data.rglob("*.chunk")}
        if sorted(stored) != sorted(spooled) or whole != spooled:
            raise CheckError("the server does not have each chunk exactly once")
        return rows


def _fill_spool(folder: Path, wearing: Wearing) -> set[str]:
    emg = wearing.record(30, _SIGNAL_S / 30 / len(GESTURES) + 0.01).signal.emg
    spool, size = Spool(folder), round(CHUNK_S * wearing.rate_hz)
    shape = (size, wearing.channels, wearing.rate_hz, None)
    for index in range(round(_SIGNAL_S / CHUNK_S)):
        header = Header(f"{wearing.day:032x}", index, index > 0, *shape, 0.8, 0.9, 1, time.time())
        spool.add(header, emg[index * size :][:size], 1 << 40)
    return {entry.sha256 for entry in spool.entries()}


def _measure(
    server: Server, database: sqlite3.Connection, data: Path, folders: list[Path]
) -> dict[str, str]:
    process = process_of(server)
    peaks, together = np.zeros(3), threading.Barrier(len(folders))

    def sample() -> None:
        with suppress(psutil.NoSuchProcess):
            own = process.memory_info().rss
            family = [process, *process.children(recursive=True)]
            shared_once = sum(one.memory_full_info().pss for one in family)
            worker = max((one.memory_info().rss for one in workers(server)), default=0)
            np.maximum(peaks, np.array([own, shared_once, worker]) / 1e6, out=peaks)

    def upload(folder: Path) -> int:
        together.wait()
        return sync_once(folder).chunks

    def finished_jobs() -> list[float]:
        sample()
        if failed := database.execute(
            "SELECT reason FROM versions WHERE state='failed'"
        ).fetchall():
            raise CheckError(f"a job failed: {failed[0][0]}")
        costs = [row[0] for row in database.execute("SELECT cpu_s FROM versions WHERE cpu_s > 0")]
        return costs if len(costs) >= min(_JOBS_TIMED, len(folders)) else []

    started, cpu_s = time.monotonic(), sum(process.cpu_times()[:2])
    with _logged() as trouble, ThreadPoolExecutor(len(folders)) as pool:
        uploads = [pool.submit(upload, folder) for folder in folders]
        while wait(uploads, _SAMPLE_S).not_done:
            sample()
    seconds, cpu_s = time.monotonic() - started, sum(process.cpu_times()[:2]) - cpu_s
    chunks = sum(one.result() for one in uploads)
    costs = server.until(finished_jobs, "the first jobs")

    def mean_kb(pattern: str) -> str:
        return f"{np.mean([one.stat().st_size for one in data.rglob(pattern)]) / 1e3:,.0f}"

    return {
        "Chunks stored": f"{chunks:,}",
        "Requests that failed and were repeated": f"{trouble.qsize():,}",
        "Time to upload all, s": f"{seconds:.0f}",
        "Server's CPU a chunk, ms": f"{1000 * cpu_s / chunks:.2f}",
        "Server's peak memory, MB": f"{peaks[0]:.0f}",
        "The same with its 2 workers, MB": f"{peaks[1]:.0f}",
        "A worker's peak memory, MB": f"{peaks[2]:.0f}",
        "CPU of a job on ten minutes, s": f"{np.mean(costs):.1f}",
        "A chunk, KB": mean_kb("*.chunk"),
        "A model, KB": mean_kb("*.model"),
        "A bundle, KB": mean_kb("*.bundle"),
    }


@contextmanager
def _logged() -> Iterator[SimpleQueue[logging.LogRecord]]:
    """All that the clients log, which they do only when something fails."""
    log, records = logging.getLogger("myoloop"), SimpleQueue[logging.LogRecord]()
    handler, level = QueueHandler(records), log.level
    log.addHandler(handler)
    log.setLevel(logging.DEBUG)
    try:
        yield records
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
