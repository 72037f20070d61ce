"""Keeps a board on the bundle that its gateway runs."""

import logging
import time
from concurrent.futures import Future
from functools import lru_cache
from pathlib import Path

from myoloop_bridge.deployment import deploy
from myoloop_bridge.protocol import model_id
from myoloop_bridge.source import SerialSource
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.live.feed import Feed
from myoloop_edge.sync.connection import backoff_s
from myoloop_edge.sync.slots import Slots
from myoloop_edge.util.errors import InputError, MyoloopError

_FIRST_RETRY_S, _LONGEST_RETRY_S = 60, 3600
_PROBLEM = "the board did not take version"
_log = logging.getLogger("myoloop")


class Gateway:
    """Call it while the wearer rests. What the board says that it runs is the only state, so a
    gateway that was killed in mid-update, or a board that was swapped, needs nothing special.
    """

    def __init__(self, feed: Feed, device_folder: Path) -> None:
        if not isinstance(feed.source, SerialSource):
            raise InputError("--gateway needs a board as its source: --source serial:PORT")
        self._feed, self._source, self._folder = feed, feed.source, device_folder
        self._update: Future[None] | None = None
        self._failed: Path | None = None
        self._failures, self._retry_at = 0, 0.0

    def __call__(self, version: int, bundle: Path) -> None:
        info, busy = self._source.info, self._update is not None and not self._update.done()
        if info is None or busy or (bundle == self._failed and time.monotonic() < self._retry_at):
            return
        if info.model != _model_id(bundle):
            self._update = self._feed.interrupt(lambda: self._deploy(version, bundle))

    def _deploy(self, version: int, bundle: Path) -> None:
        self._source.info = None  # The board says it anew when the source is opened again.
        try:
            deploy(bundle, self._source.port, keep_old=True)  # Nobody is there to be warned.
        except (MyoloopError, OSError) as error:
            self._failures = self._failures + 1 if bundle == self._failed else 0
            wait_s = backoff_s(_FIRST_RETRY_S, self._failures, _LONGEST_RETRY_S)
            self._failed, self._retry_at = bundle, time.monotonic() + wait_s
            _log.warning(problem := f"{_PROBLEM} {version}: {error}")
            Slots(self._folder).note(problem)
            return
        slots = Slots(self._folder)
        _log.info("deployed version %d", version)
        if (slots.state().problem or "").startswith(_PROBLEM):
            slots.note(None)


@lru_cache(maxsize=1)
def _model_id(bundle: Path) -> int:
    return model_id(Bundle.load(bundle))
