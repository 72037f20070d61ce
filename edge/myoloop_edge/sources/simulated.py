"""The simulated armband as a source: `sim[:person=N,day=N,turn=DEGREES,channels=N]`.

With `--envelope` its electrodes give an envelope.
"""

from collections.abc import Sequence

import numpy as np

from myoloop_edge.data.armband import MAX_CHANNELS
from myoloop_edge.data.gestures import find_rest
from myoloop_edge.data.overrides import Overrides
from myoloop_edge.data.recording import Signal
from myoloop_edge.data.simulator import GESTURES, Wearing
from myoloop_edge.sources.base import Block, Source, Stream
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.key_values import split_options, whole

_BLOCK_S, _HOLD_S = 0.025, 2.0
_DRIFT = 0.25


class Simulated(Source):
    """Makes the gesture it is cued, or else each gesture in turn with rest between."""

    live = False

    def __init__(self, wearing: Wearing) -> None:
        self._wearing = wearing
        self._hold = np.zeros((0, wearing.channels), dtype=np.int16)
        self._holds = 0
        self._cued: str | None = ""
        self._obeyed: str | None = ""
        self._brief = False
        self._acted = {"": ""}
        self._movements = list(GESTURES[1:])

    def open(self) -> Stream:
        wearing = self._wearing
        return Stream(wearing.channels, wearing.rate_hz, "ring", envelope=wearing.envelope)

    def cue(self, gesture: str | None) -> None:
        self._cued = None if gesture is None else self._act(gesture)

    def keep_brief(self, brief: bool) -> None:
        self._brief = brief

    def keep_to(self, gestures: Sequence[str]) -> None:
        # The simulator's own names go first, so that another name does not take their gesture.
        self._acted = {name: name for name in ("", *gestures) if name in ("", *GESTURES)}
        known = set(map(self._act, gestures))
        self._movements = [gesture for gesture in GESTURES[1:] if gesture in known] or list(
            GESTURES[1:]
        )

    def _act(self, gesture: str) -> str:
        """A name that the simulator lacks gets one of its gestures that is not yet taken."""
        if find_rest([gesture]) is not None:
            gesture = "rest"
        unused = [
            gesture for gesture in GESTURES[1:] if gesture not in self._acted.values()
        ] or GESTURES[1:]
        return self._acted.setdefault(gesture, gesture if gesture in GESTURES else unused[-1])

    def read(self) -> Block:
        if not len(self._hold) or self._cued != self._obeyed:
            self._obeyed = self._cued
            self._hold = self._perform(self._obeyed).emg
            self._holds += 1
        block = max(1, round(_BLOCK_S * self._wearing.rate_hz))
        samples, self._hold = np.split(self._hold, [block])
        return Block(samples)

    def _perform(self, cued: str | None) -> Signal:
        if cued is None:
            return self._wearing.go_about(_HOLD_S, self._holds)
        turn, moving = divmod(self._holds, 2)
        name = cued or (self._movements[turn % len(self._movements)] if moving else "rest")
        if self._brief:
            return self._wearing.record_brief(1, self._holds, [name]).signal
        return self._wearing.record(1, _HOLD_S, self._holds, [name]).signal


def make(argument: str, overrides: Overrides) -> Source:
    extra, options = split_options(argument, person="0", day="0", turn="0", channels="8")
    if extra or overrides.columns:
        raise InputError("sim takes person=, day=, turn= and channels=, and no --columns")
    day = whole(options, "day", 0, 10**6)
    return Simulated(
        Wearing(
            whole(options, "person", 0, 10**6),
            whole(options, "channels", 1, MAX_CHANNELS),
            overrides.rate_hz or Wearing.rate_hz,
            whole(options, "turn", -360, 360),
            _DRIFT if day else 0.0,
            day,
            overrides.envelope,
        )
    )
