"""Hands a stream from one bundle to the next, between two decisions, while nothing moves."""

from collections import deque
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.inference.decisions import Decision
from myoloop_edge.inference.pipeline import Pipeline, hand_over
from myoloop_edge.sync.release import Release
from myoloop_edge.util.arrays import Array

_REST_MS, _QUIET_MS, _IDLE_MS = 500, 1000, 2000
_QUIET_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class Running:
    """A bundle that has started."""

    version: int
    path: Path
    pipeline: Pipeline
    settings: FeatureSettings
    rest: str | None
    """The name of its gesture for "no movement"."""
    gated: bool = False
    """Whether it has a gate, and so can tell movement that it does not recognise."""
    release: Release | None = None
    """What the host said of it, if that was kept."""

    @property
    def sha256(self) -> str:
        return self.path.stem

    def can_follow(self, other: "Running") -> bool:
        """Whether sources and outputs that were set up for `other` serve this one too."""
        return self.pipeline.gestures == other.pipeline.gestures and all(
            getattr(self.settings, key) == getattr(other.settings, key)
            for key in ("channels", "rate_hz", "hop", "scale", "envelope")
        )


class _Calm:
    """Whether nothing has been driven for a while: rest, or for longer rest and "no decision"."""

    def __init__(self, running: Running) -> None:
        self._rest, self._hops = running.rest, running.settings.hops
        self._rest_hops = self._idle_hops = 0
        self.awake = True

    def push(self, decisions: list[Decision]) -> None:
        for one in decisions:
            self.awake = one.awake
            idle = one.gesture in (None, self._rest)
            self._idle_hops = self._idle_hops + 1 if idle else 0
            self._rest_hops = self._rest_hops + 1 if idle and one.gesture else 0

    def __bool__(self) -> bool:
        return self._rest_hops >= self._hops(_REST_MS) or self._idle_hops >= self._hops(_IDLE_MS)


class _Quiet:
    """Whether a model reads rest, and the signal bears it out by being far weaker than when that
    model read gestures. An old model that takes rest for a gesture cannot veto this.
    """

    def __init__(self, running: Running) -> None:
        self._rest, self._needed = running.rest, running.settings.rate_hz * _QUIET_MS / 1000
        self._gesture: str | None = None
        self._last: Array | None = None
        # The sum of the steps from one sample to the next, and the count of samples.
        self._resting, self._moving = np.zeros(2), np.zeros(2)

    def push(self, decisions: list[Decision], samples: Array) -> None:
        if not len(samples):
            return
        values = samples.astype(np.int32)
        steps = np.diff(values, axis=0, prepend=values[:1] if self._last is None else self._last)
        self._last, block = values[-1:], (np.abs(steps).sum(), len(samples))
        self._gesture = decisions[-1].gesture if decisions else self._gesture
        if self._gesture is not None and self._gesture == self._rest:
            self._resting += block
        else:
            self._resting[:] = 0
            self._moving += (0, 0) if self._gesture is None else block

    def __bool__(self) -> bool:
        (rest, rest_samples), (movement, moving_samples) = self._resting, self._moving
        if min(rest_samples, moving_samples) < self._needed:
            return False
        return bool(rest / rest_samples < _QUIET_SHARE * movement / moving_samples)


class Switcher:
    """The next bundle first runs unheard beside the current one, on the same hops. So its filter
    and its vote have settled when it takes over, and no window is skipped or decided twice. Its
    tracker starts from what the current one has seen, so the band is not thrown back.
    """

    def __init__(self, running: Running) -> None:
        self.running = running
        self._offers: deque[Running] = deque(maxlen=1)
        self._next: Running | None = None
        self._position = self._origin = self._next_origin = 0
        self._calm, self._next_calm = _Calm(running), _Calm(running)
        self._quiet = _Quiet(running)

    @property
    def at_rest(self) -> bool:
        return bool(self._calm)

    def offer(self, running: Running, *, has_heard: bool = False) -> None:
        """Any thread may call this. It takes a while, so the one that decides had better not.

        A bundle that `has_heard` the latest signal keeps its own tracker's state.
        """
        if not has_heard:
            hand_over(self.running.pipeline, running.pipeline)
        self._offers.append(running)

    def reset(self) -> None:
        """After a gap nothing is being driven, so a waiting bundle takes over at once."""
        self._take_offer()
        self.running, self._next = self._next or self.running, None
        self.running.pipeline.reset()
        self._position = self._origin = 0
        self._calm = _Calm(self.running)

    def push(self, samples: Array) -> list[Decision]:
        self._take_offer()
        decisions = self.running.pipeline.push(samples)
        if self._origin:
            decisions = [
                replace(one, start=one.start + self._origin, end=one.end + self._origin)
                for one in decisions
            ]
        self._calm.push(decisions)
        if self._next is not None:
            aligned = samples[max(0, self._next_origin - self._position) :]
            unheard = self._next.pipeline.push(aligned)
            self._next_calm.push(unheard)
            self._quiet.push(unheard, aligned)
            is_calm = (self._calm and self._next_calm) or self._quiet
            # A wearer who has woken the device is about to give a command.
            if is_calm and (self._next_calm.awake or not self._calm.awake):
                self._calm = self._next_calm
                self.running, self._origin, self._next = self._next, self._next_origin, None
        self._position += len(samples)
        return decisions

    def _take_offer(self) -> None:
        if self._offers:
            self._next, hop = self._offers.pop(), self.running.settings.hop
            self._next_origin = -(-self._position // hop) * hop
            self._next_calm, self._quiet = _Calm(self._next), _Quiet(self._next)
