"""All that the page can ask of the studio, and when it may.

The state lives here and on disk, so a page can be closed or reloaded at any time.
"""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from myoloop_edge.data.recording import Recording
from myoloop_edge.live.takes import Take
from myoloop_edge.sources.base import Stream
from myoloop_edge.util.errors import InputError, MyoloopError
from myoloop_host.studio import saving, views
from myoloop_host.studio.band import Band
from myoloop_host.studio.calibration import Calibration, Gate, Notes, Wearer, find_calibrations
from myoloop_host.studio.checking import Trained, check, train_and_check
from myoloop_host.studio.choices import Choices, Slot
from myoloop_host.studio.game import Direction, Game, score
from myoloop_host.studio.pages import Pages
from myoloop_host.studio.player import Player
from myoloop_host.studio.recorder import ActivityRecorder, Recorder, TakeRecorder
from myoloop_host.studio.tasks import Tasks

ACTIONS = (
    *("begin", "open", "describe_wearer", "choose", "record", "record_activity", "drop_activity"),
    *("stop", "check", "set_gate", "play", "save", "dismiss", "close"),
)
"""The methods that a page may call. Their arguments are checked against their annotations."""

_MIN_ACTIVITY_S, _MAX_ACTIVITY_S = 10, 1200  # A model keeps no more.
_KEPT_SCORES = 20


class Studio:
    def __init__(self, band: Band, data: Path, source_options: Sequence[str]) -> None:
        """`source_options` are those with which `myoloop run` reads the same band."""
        self.closed = threading.Event()
        self._band, self._data, self._source_options = band, data, source_options
        self._lock, self._training_lock = threading.RLock(), threading.Lock()
        self._pages, self._tasks = Pages(), Tasks(band)
        self._calibration = Calibration(data, self._new_notes(""))
        self._others: dict[Path, Notes] = {}
        self._trained: Trained | None = None
        self._failure = ""
        band.on_news = self._pages.tell
        self._publish()

    @property
    def state(self) -> dict[str, Any]:
        return self._pages.state

    def live(self) -> dict[str, Any]:
        return views.live_view(self._band, self._tasks)

    def open_latest(self) -> None:
        with self._changing():
            self._others = find_calibrations(self._data)
            if self._others:
                self.open(next(iter(self._others)).name)

    def work(self) -> None:
        """Read the band, until the studio is closed."""
        self._band.connect()
        with self._changing():
            self._start_player()
        try:
            self._tasks.run(self.closed, self._end_recording, self._keep_score)
        except EOFError:
            self._pages.tell()
            self.closed.wait()

    @contextmanager
    def watched(self, tell: Callable[[], None]) -> Iterator[None]:
        """`tell` is called, on any thread, when there is news. Nothing is recorded unwatched."""
        with self._lock:
            self._pages.add(tell)
        try:
            yield
        finally:
            with self._changing():
                self._pages.remove(tell)
                if not self._pages.listeners:
                    self._stop_unwatched()

    def notify(self, notice: str) -> None:
        with self._changing():
            self._pages.notify(notice)

    # The actions.

    def begin(self, wearer: Wearer) -> None:
        """A new calibration. A known wearer's starts with the choices of their last."""
        with self._changing_at_rest():
            notes, known = self._new_notes(wearer.strip()), self._all_notes()
            if last := self._last_of(notes.wearer):
                kept = {"choices": known[last].choices, "left_arm": known[last].left_arm}
                notes = notes.model_copy(update=kept)
            self._switch_to(Calibration(self._data, notes))

    def open(self, folder: str) -> None:
        with self._changing_at_rest():
            known = {path.name: (notes, path) for path, notes in self._all_notes().items()}
            if folder not in known:
                raise InputError("there is no such calibration")
            self._switch_to(calibration := Calibration(self._data, *known[folder]))
            try:
                if saved := saving.load(calibration):
                    self._adopt(check(*saved, []))
            except MyoloopError as error:
                calibration.note(saved=None)
                self.notify(f"{error}. Check and save the calibration again.")

    def describe_wearer(self, wearer: Wearer, left_arm: bool) -> None:
        """Before anything is recorded, naming a known wearer opens their last calibration."""
        with self._changing():
            wearer, calibration = wearer.strip(), self._calibration
            is_newly_named = wearer not in ("", calibration.notes.wearer) and not calibration.folder
            if is_newly_named and (last := self._last_of(wearer)):
                self.open(last.name)
            else:
                calibration.note(wearer=wearer, left_arm=left_arm)

    def choose(self, choices: Choices) -> None:
        with self._changing_at_rest(), self._revising():
            self._calibration.choose(choices)

    def record(self, slots: tuple[Slot, ...], strict: bool = True) -> None:
        """Prompt for these takes, in place of any that are being prompted for."""
        with self._changing():
            choices = self._calibration.notes.choices
            if not slots or not set(slots) <= set(choices.slots):
                raise InputError("these takes are not among those chosen")
            keep = partial(self._keep_take, self._calibration, choices, self._stream())
            self._start(TakeRecorder(choices, list(dict.fromkeys(slots)), strict, keep))

    def record_activity(
        self, seconds: Annotated[float, Field(ge=_MIN_ACTIVITY_S, le=_MAX_ACTIVITY_S)]
    ) -> None:
        with self._changing_at_rest():
            keep = partial(self._keep_activity, self._calibration, self._stream())
            self._start(ActivityRecorder(seconds, keep))

    def drop_activity(self) -> None:
        with self._changing_at_rest(), self._revising():
            self._calibration.drop_activity()

    def stop(self) -> None:
        """End a recording or a game."""
        with self._changing():
            self._tasks.record(None)

    def check(self) -> None:
        """Train, unless that is done. The band is read, and pages are served, meanwhile."""
        with self._training_lock:
            with self._changing_at_rest():
                if self._trained:
                    return
                calibration, notes = self._calibration, self._calibration.notes
                inputs = calibration.recording(), calibration.activity, notes.choices
            try:
                trained, failure = train_and_check(*inputs), ""
            except MyoloopError as error:
                trained, failure = None, str(error)
            with self._changing():
                if (
                    calibration is self._calibration
                    and calibration.notes.revision == notes.revision
                ):
                    self._adopt(trained, failure)

    def set_gate(self, gate: Gate) -> None:
        with self._changing_at_rest():
            self._calibration.note(gate=gate)
            if player := self._tasks.player:
                player.gate = gate
                self._tasks.decide(player)

    def play(self, controls: dict[Direction, str]) -> None:
        with self._changing_at_rest():
            choices = self._calibration.notes.choices
            self._stream()
            if not (player := self._tasks.player):
                raise InputError("check the calibration first")
            if not set(controls.values()) <= set(choices.movements) - {choices.wake}:
                raise InputError("only the model's commands can steer")
            player.game = Game(controls, choices.brief)

    def save(self) -> None:
        with self._changing_at_rest():
            if not (self._trained and self._trained.bundle):
                raise InputError("there is no model that a device could run; check first")
            saving.save(self._calibration, self._trained.model, self._trained.bundle)

    def dismiss(self) -> None:
        with self._changing():
            self._pages.dismiss()

    def close(self) -> None:
        self.closed.set()
        self.stop()

    # On the thread that reads the band.

    def _end_recording(self, failure: str) -> None:
        with self._changing():
            if failure:
                self.notify(f"Recording stopped: {failure}")

    def _keep_take(
        self, calibration: Calibration, choices: Choices, stream: Stream, slot: Slot, take: Take
    ) -> None:
        with self._changing(), self._revising():
            if calibration.notes.choices == choices:
                calibration.keep_take(slot, take, stream)

    def _keep_activity(
        self, calibration: Calibration, stream: Stream, activity: Recording | None
    ) -> None:
        with self._changing(), self._revising():
            if activity and activity.signal.seconds >= _MIN_ACTIVITY_S:
                calibration.keep_activity(activity, stream)
            else:
                self.notify(f"The activity lasted under {_MIN_ACTIVITY_S} s, and was not kept.")

    def _keep_score(self, game: Game) -> None:
        with self._changing():
            notes = self._calibration.notes
            latest = score(game.attempts, notes.revision, notes.gate, self._band.is_simulated)
            try:
                self._calibration.note(scores=(*notes.scores, latest)[-_KEPT_SCORES:])
            except InputError as error:
                self.notify(f"The game's result was not kept: {error}")

    # All below runs under the lock.

    @contextmanager
    def _changing(self) -> Iterator[None]:
        with self._lock:
            try:
                yield
            finally:
                self._publish()

    @contextmanager
    def _changing_at_rest(self) -> Iterator[None]:
        with self._changing():
            if self._tasks.recorder:
                raise InputError("stop the recording first")
            if self._tasks.is_playing:
                raise InputError("stop the game first")
            yield

    @contextmanager
    def _revising(self) -> Iterator[None]:
        """Drop the model if the block changes what it was made from."""
        revision = self._calibration.notes.revision
        try:
            yield
        finally:
            if self._calibration.notes.revision != revision:
                self._adopt(None)

    @property
    def _is_other_band(self) -> bool:
        notes = self._calibration.notes
        streams = {notes.stream, self._band.stream} - {None}
        return len(streams) > 1 or notes.simulated != self._band.is_simulated

    def _new_notes(self, wearer: str) -> Notes:
        return Notes(wearer=wearer, started=time.time(), simulated=self._band.is_simulated)

    def _stream(self) -> Stream:
        """That of the band, if it can be used with this calibration."""
        if not self._band.stream or (self._band.outage and self._band.outage.name == "ended"):
            raise InputError("there is no signal")
        if self._is_other_band:
            raise InputError("this calibration is of another kind of armband; start a new one")
        return self._band.stream

    def _start(self, recorder: Recorder) -> None:
        self._tasks.record(recorder)
        self._pages.dismiss()

    def _stop_unwatched(self) -> None:
        if self._tasks.recorder:
            self.notify(
                "The page was closed or reloaded, so recording stopped. "
                "Every finished take is kept."
            )
        elif self._tasks.is_playing:
            self.notify("The page was closed or reloaded, so the game was ended without a score.")
        else:
            return
        self.stop()

    def _switch_to(self, calibration: Calibration) -> None:
        self._others, self._calibration = self._all_notes(), calibration
        self._adopt(None)

    def _all_notes(self) -> dict[Path, Notes]:
        """By folder, the newest first."""
        own = self._calibration
        found = self._others | ({own.folder: own.notes} if own.folder else {})
        return dict(sorted(found.items(), key=lambda entry: -entry[1].started))

    def _last_of(self, wearer: str) -> Path | None:
        known = self._all_notes()
        return next((folder for folder in known if known[folder].wearer == wearer), None)

    def _adopt(self, trained: Trained | None, failure: str = "") -> None:
        """`failure` says why the takes gave no model."""
        self._trained, self._failure = trained, failure
        self._start_player()

    def _start_player(self) -> None:
        trained, player = self._trained, None
        if trained and trained.bundle and self._band.stream and not self._is_other_band:
            player = Player(trained.bundle, self._calibration.notes.gate, trained.model.wake)
        self._tasks.decide(player)

    def _publish(self) -> None:
        state = {
            **views.calibration_view(self._calibration, self._all_notes()),
            **views.band_view(self._band, self._tasks),
            "other_band": self._is_other_band,
            "failure": self._failure,
            "check": self._trained and self._trained.view,
            "saved": saving.describe(self._calibration, self._source_options),
        }
        self._pages.publish(state)
