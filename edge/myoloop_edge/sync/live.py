"""A pipeline that spools its signal, syncs on a schedule, and takes up new bundles."""

import logging
import queue
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Self

from filelock import FileLock, Timeout

from myoloop_edge.data.gestures import find_rest
from myoloop_edge.data.recording import as_counts
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.inference.decisions import Decision
from myoloop_edge.inference.pipeline import Pipeline, settings_of
from myoloop_edge.sync.chunk import Header
from myoloop_edge.sync.client import sync_once
from myoloop_edge.sync.connection import backoff_s
from myoloop_edge.sync.enrolment import Enrolment
from myoloop_edge.sync.recorder import CHUNK_S, Recorder
from myoloop_edge.sync.slots import Slots
from myoloop_edge.sync.spool import Spool
from myoloop_edge.sync.switching import Running, Switcher
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import CheckError, InputError, MyoloopError

_QUEUED_CHUNKS = 16
_WATCH_S, _SOON_S, _CLOSE_S = 0.5, 5.0, 10.0
_log = logging.getLogger("myoloop")


class SyncedPipeline:
    """Used like a Pipeline, inside `with`. Threads do all that touches the disk or the network,
    and `push` waits for none of them.
    """

    def __init__(
        self,
        folder: Path,
        every_s: float,
        cap_bytes: int,
        load: Callable[[Path], Pipeline] = Pipeline.load,
        at_rest: Callable[[int, Path], None] | None = None,
    ) -> None:
        """While the wearer rests, a thread calls `at_rest` with the running version and bundle."""
        self._at_rest = at_rest
        Enrolment.load(folder)
        self._folder, self._every_s, self._cap_bytes, self._load = folder, every_s, cap_bytes, load
        self._slots, self._spool = Slots(folder), Spool(folder)
        self._chunks: queue.Queue[tuple[Header, Array] | None] = queue.Queue(_QUEUED_CHUNKS)
        self._overflowed = False
        self._stop = threading.Event()
        self._lock = FileLock(folder / "run.lock", timeout=0)
        self._threads = [
            threading.Thread(target=work, daemon=True)
            for work in (self._write, self._watch, self._sync)
        ]

    def __enter__(self) -> Self:
        try:
            self._lock.acquire()
        except Timeout as error:
            raise InputError(f"another `myoloop run` is using {self._folder}") from error
        try:
            running = self._start()
        except CheckError:
            sync_once(self._folder)
            running = self._start()
        self._switcher = Switcher(running)
        self._recorder = Recorder(running, min(CHUNK_S, self._every_s), self._hand_over)
        self._announced: Running | None = None
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._recorder.cut()
        with suppress(queue.Full):
            self._chunks.put(None, timeout=_CLOSE_S)
        # Only the spool is worth waiting for. A sync may be cut at any point.
        for thread, patience_s in zip(self._threads, (_CLOSE_S, 1, 1), strict=True):
            thread.join(patience_s)
        self._lock.release()

    @property
    def version(self) -> int:
        return self._switcher.running.version

    @property
    def gestures(self) -> tuple[str, ...]:
        return self._switcher.running.pipeline.gestures

    @property
    def settings(self) -> FeatureSettings:
        return self._switcher.running.settings

    def reset(self) -> None:
        self._recorder.cut()
        self._switcher.reset()

    def push(self, samples: Array) -> list[Decision]:
        samples, step, decisions = as_counts(samples), self._recorder.longest_block, []
        for start in range(0, len(samples), step):
            running, block = self._switcher.running, samples[start : start + step]
            decided = self._switcher.push(block)
            self._recorder.push(block, decided, running)
            decisions += decided
        return decisions

    def _start(self) -> Running:
        self._started = self._slots.state().sha256
        version, path = self._slots.start()
        pipeline = self._load(path)
        rest = find_rest(pipeline.gestures)
        name = None if rest is None else pipeline.gestures[rest]
        return Running(version, path, pipeline, settings_of(pipeline), name)

    def _hand_over(self, header: Header, emg: Array) -> None:
        try:
            self._chunks.put_nowait((header, emg))
        except queue.Full:
            self._overflowed = True

    def _write(self) -> None:
        reported = None
        while chunk := self._chunks.get():
            trouble = None
            try:
                if self._spool.add(*chunk, self._cap_bytes):
                    trouble = "the spool is at its cap; dropping rest first, then the oldest signal"
            except (MyoloopError, OSError) as error:
                trouble = f"signal is not being spooled: {str(error).rpartition(': ')[2]}"
            if self._overflowed:
                self._overflowed, trouble = False, "the disk is too slow; some signal was dropped"
            if trouble and trouble != reported:
                _log.warning(trouble)
            reported = trouble

    def _watch(self) -> None:
        """Follow `slots.json`, which `myoloop sync` may change from another process."""
        while not self._stop.wait(_WATCH_S):
            if (running := self._switcher.running) is not self._announced:
                self._announced = running
                _log.info("running version %d", running.version)
            try:
                if self._at_rest and self._switcher.at_rest:
                    self._at_rest(running.version, running.path)
                if self._slots.state().sha256 == self._started:
                    continue
                if (fresh := self._start()).can_follow(running):
                    self._switcher.offer(fresh)
                else:
                    _log.warning(
                        "version %d needs a restart: its gestures or scale differ", fresh.version
                    )
            except (MyoloopError, OSError) as error:
                _log.warning("staying on version %d: %s", running.version, error)
                self._stop.wait(_SOON_S)

    def _sync(self) -> None:
        failures, wait_s = 0, 0.0
        while not self._stop.wait(wait_s):
            try:
                synced = sync_once(self._folder, self._stop)
            except (MyoloopError, OSError) as error:
                wait_s, failures = backoff_s(_SOON_S, failures, self._every_s), failures + 1
                if not self._stop.is_set():
                    _log.warning("sync failed, next try in %.0f s: %s", wait_s, error)
                continue
            if synced.refusal:
                _log.warning(synced.refusal)
            if synced.chunks:
                _log.info("synced %d chunk%s", synced.chunks, "s" * (synced.chunks > 1))
            failures = failures + 1 if synced.recalibrating else 0
            wait_s = backoff_s(_SOON_S, failures - 1, self._every_s) if failures else self._every_s
