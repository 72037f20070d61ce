"""A fleet that uploads all at once: the server's memory and the cost of a chunk and of a job."""

import logging
import shutil
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from logging.handlers import QueueHandler
from pathlib import Path
from queue import SimpleQueue

import numpy as np
import psutil

from myoloop_edge.data.simulator import GESTURES, Wearing
from myoloop_edge.sync.chunk import Header
from myoloop_edge.sync.client import sync_once
from myoloop_edge.sync.recorder import CHUNK_S
from myoloop_edge.sync.spool import Spool
from myoloop_edge.util.errors import CheckError
from myoloop_edge.util.processes import Server
from myoloop_host.bench.sync.faults import audit
from myoloop_host.bench.sync.rig import process_of, workers
from myoloop_host.bench.tables import markdown_table
from myoloop_host.server import fleet
from myoloop_host.server.store import Store
from myoloop_host.training.train import train

_SIGNAL_S = 600
_JOBS_TIMED = 10
_SAMPLE_S = 0.2


def upload_together(devices: int) -> Iterator[str]:
    """Each device is the real client on a thread, with ten simulated minutes in its spool."""
    calibration = fleet.Calibration.of(train([Wearing().record()]))
    with tempfile.TemporaryDirectory() as name, Server(Path(name, "data"), "--jobs", 2) as server:
        folders = [Path(name, f"device-{number}") for number in range(devices)]
        with Store(Path(name, "data")) as store:
            spooled = {}
            for number, folder in enumerate(folders):
                fleet.enrol(store, folder.name, calibration, folder, server.url)
                if number:  # The same bundle need not test itself again for each device.
                    shutil.copytree(folders[0] / "bundles", folder / "bundles")
                else:
                    sync_once(folder)
                wearing = Wearing(turn_degrees=number % 90 - 45, drift=0.25, day=1 + number)
                spooled[store.named(folder.name)["id"]] = _fill_spool(folder, wearing)
            return _measure(server, store, folders, spooled)


def _fill_spool(folder: Path, wearing: Wearing) -> set[str]:
    emg = wearing.record(30, _SIGNAL_S / 30 / len(GESTURES) + 0.01).signal.emg
    spool, size = Spool(folder), round(CHUNK_S * wearing.rate_hz)
    shape = (size, wearing.channels, wearing.rate_hz, None)
    for index in range(round(_SIGNAL_S / CHUNK_S)):
        header = Header(f"{wearing.day:032x}", index, index > 0, *shape, 0.8, 0.9, 1, time.time())
        spool.add(header, emg[index * size :][:size], 1 << 40)
    return {entry.sha256 for entry in spool.entries()}


def _measure(
    server: Server, store: Store, folders: list[Path], spooled: dict[str, set[str]]
) -> Iterator[str]:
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
        if failed := store.run("SELECT reason FROM versions WHERE state = 'failed'"):
            raise CheckError(f"a job failed: {failed[0][0]}")
        costs = [row[0] for row in store.run("SELECT cpu_s FROM versions WHERE cpu_s > 0")]
        return costs if len(costs) >= min(_JOBS_TIMED, len(folders)) else []

    started, cpu_s = time.monotonic(), sum(process.cpu_times()[:2])
    with _logged() as trouble, ThreadPoolExecutor(len(folders)) as pool:
        uploads = [pool.submit(upload, folder) for folder in folders]
        while wait(uploads, _SAMPLE_S).not_done:
            sample()
    seconds, cpu_s = time.monotonic() - started, sum(process.cpu_times()[:2]) - cpu_s
    chunks = sum(one.result() for one in uploads)
    for device, sent in spooled.items():
        audit(store, device, sent)
    costs = server.until(finished_jobs, "the first jobs")

    def mean_kb(pattern: str) -> str:
        return f"{np.mean([one.stat().st_size for one in store.folder.rglob(pattern)]) / 1e3:,.0f}"

    rows = {
        "Chunks stored": f"{chunks:,}",
        "Requests that failed and were repeated": f"{trouble.qsize():,}",
        "Time to upload all, s": f"{seconds:.0f}",
        "Server's CPU a chunk, ms": f"{1000 * cpu_s / chunks:.1f}",
        "Server's peak memory, MB": f"{peaks[0]:.0f}",
        "The same with its 2 workers, MB": f"{peaks[1]:.0f}",
        "A worker's peak memory, MB": f"{peaks[2]:.0f}",
        "CPU of a job on ten minutes, s": f"{np.mean(costs):.1f}",
        "A chunk, KB": mean_kb("*.chunk"),
        "A recalibrated model, KB": mean_kb("2.model"),
        "A bundle, KB": mean_kb("*.bundle"),
    }
    return markdown_table({f"{len(folders)} devices": rows})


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
