"""What the band is read for: a recording, or else a model's decisions, or else only its traces."""

import threading
from collections.abc import Callable
from contextlib import suppress

from myoloop_edge.util.errors import MyoloopError
from myoloop_host.studio.band import Band, InterruptedTaskError
from myoloop_host.studio.game import Game
from myoloop_host.studio.player import Player
from myoloop_host.studio.recorder import Recorder


class Tasks:
    """One thread reads the band, in `run`. Others change its task, which interrupts it."""

    def __init__(self, band: Band) -> None:
        self.recorder: Recorder | None = None
        self.player: Player | None = None
        self._band, self._lock, self._interrupted = band, threading.Lock(), False
        band.is_interrupted = lambda: self._interrupted

    @property
    def is_playing(self) -> bool:
        return bool((player := self.player) and player.game)

    def record(self, recorder: Recorder | None) -> None:
        """In place of any recording or game. None only ends those."""
        with self._lock:
            self.recorder, self._interrupted = recorder, True
            if self.player:
                self.player.game = None

    def decide(self, player: Player | None) -> None:
        """Start this player afresh, once any recording is over."""
        with self._lock:
            self.player = player
            self._interrupted |= self.recorder is None

    def run(
        self,
        closed: threading.Event,
        on_recorded: Callable[[str], None],
        on_played: Callable[[Game], None],
    ) -> None:
        """Until it is interrupted with `closed` set. It raises EOFError if the source ends.

        `on_recorded` is called when a recording is over, with what made it fail, if anything.
        """
        while not closed.is_set():
            with self._lock:
                self._interrupted = closed.is_set()
                recorder, player = self.recorder, self.player
            self._band.waits_for_bursts = recorder is not None
            with suppress(InterruptedTaskError):
                if recorder:
                    self._run_recorder(recorder, on_recorded)
                    continue
                self._band.source.cue("")
                if player:
                    player.run(self._band, on_played)
                for _ in self._band:
                    pass

    def _run_recorder(self, recorder: Recorder, on_recorded: Callable[[str], None]) -> None:
        failure = ""
        try:
            recorder.run(self._band)
        except (MyoloopError, OSError) as error:  # Such as a full disk.
            failure = str(error)
        finally:
            with self._lock:
                if self.recorder is recorder:
                    self.recorder = None
            on_recorded(failure)
