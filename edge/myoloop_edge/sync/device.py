"""A device's syncing as separate steps: decide, spool, follow the slots, and sync."""

import logging
import queue
import threading
from collections.abc import Callable
from pathlib import Path

from myoloop_edge.data.gestures import rest_name
from myoloop_edge.data.recording import as_counts
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.inference.decisions import Decision
from myoloop_edge.inference.pipeline import Pipeline, hand_over, has_gate, settings_of
from myoloop_edge.sync.chunk import Header
from myoloop_edge.sync.client import Synced, sync_once
from myoloop_edge.sync.enrolment import Enrolment
from myoloop_edge.sync.presence import Presence
from myoloop_edge.sync.recorder import Recorder, true_clocks
from myoloop_edge.sync.release import Release
from myoloop_edge.sync.slots import Slots
from myoloop_edge.sync.spool import Spool
from myoloop_edge.sync.switching import Running, Switcher
from myoloop_edge.sync.trial import Trial, Verdict
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError, MyoloopError

_QUEUED_CHUNKS = 16
_log = logging.getLogger("myoloop")


class Device:
    """Used like a Pipeline. `push` touches neither the disk nor the network. That is left to
    `spool_next`, `follow` and `sync`, each of which may have a thread of its own.
    """

    def __init__(
        self,
        folder: Path,
        chunk_s: float,
        cap_bytes: int,
        load: Callable[[Path], Pipeline] = Pipeline.load,
        clocks: Callable[[], tuple[float, float]] = true_clocks,
    ) -> None:
        """Raises CheckError if the folder has no working bundle."""
        self._folder, self._cap_bytes, self._load = folder, cap_bytes, load
        self._slots, self._spool, self._trial = Slots(folder), Spool(folder), Trial()
        self._started: str | None = None
        self.switcher = Switcher(self._start())
        name = Enrolment.load(folder).device
        self._recorder = Recorder(name, self.running, chunk_s, self._hand_over, clocks)
        self.unspooled: queue.Queue[tuple[Header, Array] | None] = queue.Queue(_QUEUED_CHUNKS)
        self._untried: queue.Queue[tuple[Header, Array]] = queue.Queue(_QUEUED_CHUNKS)
        self._overflowed = False
        self._spool_trouble: str | None = None
        self._announced: Presence | None = None
        self._unsent_s = 0.0
        self._wanted_s: float | None = None
        self.sync_due = threading.Event()
        """Set when a sync should not wait for the clock."""

    @property
    def running(self) -> Running:
        return self.switcher.running

    @property
    def version(self) -> int:
        return self.running.version

    @property
    def gestures(self) -> tuple[str, ...]:
        return self.running.pipeline.gestures

    @property
    def settings(self) -> FeatureSettings:
        return self.running.settings

    def reset(self) -> None:
        self._recorder.cut()
        self.switcher.reset()

    def push(self, samples: Array) -> list[Decision]:
        samples, step, decisions = as_counts(samples), self._recorder.longest_block, []
        for start in range(0, len(samples), step):
            running, block = self.running, samples[start : start + step]
            decided = self.switcher.push(block)
            self._recorder.push(block, decided, running)
            decisions += decided
        return decisions

    def spool_next(self) -> bool:
        """Wait for a finished chunk, and store it. False if None was queued in its place."""
        if (chunk := self.unspooled.get()) is None:
            return False
        trouble = None
        try:
            if self._spool.add(*chunk, self._cap_bytes):
                trouble = "the spool is at its cap; dropping rest first, then the oldest signal"
        except (MyoloopError, OSError) as error:
            trouble = f"signal is not being spooled: {str(error).rpartition(': ')[2]}"
        if self._overflowed:
            self._overflowed, trouble = False, "the disk is too slow; some signal was dropped"
        if trouble and trouble != self._spool_trouble:
            _log.warning(trouble)
        self._spool_trouble = trouble
        self._unsent_s += chunk[0].moving_s
        self._ask_for_sync_if_enough()
        return True

    def sync(self, stop: threading.Event | None = None) -> Synced:
        self.sync_due.clear()
        self._unsent_s, self._wanted_s = 0.0, None
        synced = sync_once(self._folder, stop, self._presence)
        self._wanted_s = synced.wanted_s
        self._ask_for_sync_if_enough()
        return synced

    def follow(self) -> None:
        """Go on with the trial, and take up what `slots.json` names: any process may change it."""
        self._announce()
        while not self._untried.empty():
            if verdict := self._trial.observe(*self._untried.get()):
                self._give_up(verdict)
        if self._slots.state().sha256 != self._started:
            self._take_up(self._start())

    def _ask_for_sync_if_enough(self) -> None:
        if self._wanted_s is not None and self._unsent_s >= self._wanted_s:
            self.sync_due.set()

    def _presence(self) -> Presence:
        running = self.running
        return Presence(self._recorder.wearing, running.version, running.sha256)

    def _announce(self) -> None:
        before, running, now = self._announced, self.running, self._presence()
        if now == before:
            return
        self._announced = now
        now.save(self._folder)
        if before is None or before.sha256 != now.sha256:
            _log.info("running version %d", now.version)
        if before is None or before.wearing != now.wearing:
            self._trial.begin_wearing(now.wearing)
        release = running.release
        if release and release.wearing not in (None, now.wearing):
            self._trial.begin(running, self._calibration_of(release))
        if before is not None:
            self.sync_due.set()

    def _calibration_of(self, release: Release) -> Running | None:
        """What a recalibrated bundle came from. It is the rival of one from an earlier wearing."""
        source = self._slots.release(release.calibration)
        if source is None or self._slots.state().held:
            return None
        return self._rival(source.version, self._slots.path(source.sha256))

    def _take_up(self, new: Running) -> None:
        running = self.running
        if not new.can_follow(running):
            _log.warning("version %d needs a restart: its gestures or scale differ", new.version)
            return
        state = self._slots.state()
        # What the device itself has gone back to is not tried again.
        on_trial = new.sha256 != running.sha256 and state.previous_sha256 is not None
        hand_over(running.pipeline, new.pipeline)
        if on_trial and (verdict := self._trial.audition(new, running)):
            self._give_up(verdict)
            return
        new.pipeline.reset()
        self.switcher.offer(new)
        self._trial.begin(new, self._rival(running.version, running.path) if on_trial else None)

    def _give_up(self, verdict: Verdict) -> None:
        better = verdict.better
        if self._slots.give_up(verdict.worse.sha256, better.version, better.sha256, verdict.reason):
            _log.info("giving up a bundle: %s", verdict.reason)
            self.sync_due.set()
            if better is not self.running:  # Its own tracker has followed this wearing.
                self._started = better.sha256
                better.pipeline.reset()
                self.switcher.offer(better, has_heard=True)

    def _rival(self, version: int, path: Path) -> Running | None:
        try:
            rival = self._open(version, path)
        except InputError:
            return None  # It is damaged or gone, so there is nothing to go back to.
        hand_over(self.running.pipeline, rival.pipeline)
        return rival

    def _start(self) -> Running:
        self._started = self._slots.state().sha256
        return self._open(*self._slots.start())

    def _open(self, version: int, path: Path) -> Running:
        pipeline = self._load(path)
        rest = rest_name(pipeline.gestures)
        release = self._slots.release(path.stem)
        settings = settings_of(pipeline)
        return Running(version, path, pipeline, settings, rest, has_gate(pipeline), release)

    def _hand_over(self, header: Header, emg: Array) -> None:
        if self.unspooled.full():
            self._overflowed = True
        else:
            self.unspooled.put((header, emg))
        if not self._untried.full():
            self._untried.put((header, emg))
