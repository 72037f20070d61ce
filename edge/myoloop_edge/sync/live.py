"""A device whose steps have threads: it spools, syncs and takes up new bundles as it decides."""

import logging
import queue
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import Timeout

from myoloop_edge.inference.pipeline import Pipeline
from myoloop_edge.sync.client import sync_once
from myoloop_edge.sync.connection import backoff_s
from myoloop_edge.sync.device import Device
from myoloop_edge.sync.enrolment import Enrolment
from myoloop_edge.sync.presence import forget_presence, run_lock
from myoloop_edge.sync.recorder import CHUNK_S
from myoloop_edge.util.errors import CheckError, InputError, MyoloopError

_WATCH_S, _SOON_S, _CLOSE_S = 0.5, 5.0, 10.0
_LOCK_S = 1.0  # A sync holds the lock for a moment, to learn whether the band is worn.
_log = logging.getLogger("myoloop")


@contextmanager
def syncing(
    folder: Path,
    every_s: float,
    cap_bytes: int,
    load: Callable[[Path], Pipeline] = Pipeline.load,
    at_rest: Callable[[int, Path], None] | None = None,
) -> Iterator[Device]:
    """Threads do all that touches the disk or the network, and `push` waits for none of them.

    While the wearer rests, a thread calls `at_rest` with the running version and bundle.
    """
    Enrolment.load(folder)
    try:
        locked = run_lock(folder, _LOCK_S).acquire()
    except Timeout as error:
        raise InputError(f"another `myoloop run` is using {folder}") from error
    with locked:
        forget_presence(folder)
        try:
            device = Device(folder, min(CHUNK_S, every_s), cap_bytes, load)
        except CheckError:
            sync_once(folder)
            device = Device(folder, min(CHUNK_S, every_s), cap_bytes, load)
        stop = threading.Event()
        threads = [
            threading.Thread(target=_spool, args=(device,), daemon=True),
            threading.Thread(target=_watch, args=(device, stop, at_rest), daemon=True),
            threading.Thread(target=_sync, args=(device, stop, every_s), daemon=True),
        ]
        for thread in threads:
            thread.start()
        try:
            yield device
        finally:
            stop.set()
            device.sync_due.set()
            device.reset()
            with suppress(queue.Full):
                device.unspooled.put(None, timeout=_CLOSE_S)
            # Only the spool is worth waiting for. A sync may be cut at any point.
            for thread, patience_s in zip(threads, (_CLOSE_S, 1, 1), strict=True):
                thread.join(patience_s)
            forget_presence(folder)


def _spool(device: Device) -> None:
    while device.spool_next():
        pass


def _watch(
    device: Device, stop: threading.Event, at_rest: Callable[[int, Path], None] | None
) -> None:
    wait_s = 0.0
    while not stop.wait(wait_s):
        wait_s, running = _WATCH_S, device.running
        try:
            if at_rest and device.switcher.at_rest:
                at_rest(running.version, running.path)
            device.follow()
        except (MyoloopError, OSError) as error:
            _log.warning("staying on version %d: %s", running.version, error)
            wait_s = _SOON_S


def _sync(device: Device, stop: threading.Event, every_s: float) -> None:
    repeats = 0
    while not stop.is_set():
        try:
            synced = device.sync(stop)
        except (MyoloopError, OSError) as error:
            wait_s, repeats = backoff_s(_SOON_S, repeats, every_s), repeats + 1
            if not stop.is_set():
                _log.warning("sync failed, next try in %.0f s: %s", wait_s, error)
            stop.wait(wait_s)
            continue
        if synced.refusal:
            _log.warning(synced.refusal)
        if synced.chunks:
            _log.info("synced %d chunk%s", synced.chunks, "s" * (synced.chunks > 1))
        wait_s = backoff_s(_SOON_S, repeats, every_s) if synced.recalibrating else every_s
        repeats = repeats + 1 if synced.recalibrating else 0
        if not stop.is_set():
            device.sync_due.wait(wait_s)
