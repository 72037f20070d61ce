"""Hands a stream from one bundle to the next, between two decisions, while nothing moves."""

from collections import deque
from dataclasses import dataclass, replace

from myoloop_edge.arrays import Array
from myoloop_edge.decisions import Decision
from myoloop_edge.pipeline import Pipeline
from myoloop_edge.settings import FeatureSettings

_REST_MS, _UNDECIDED_MS = 500, 2000


@dataclass(frozen=True, eq=False)
class Running:
    """A bundle that has started."""

    version: int
    pipeline: Pipeline
    settings: FeatureSettings
    rest: str | None
    """The name of its gesture for "no movement"."""

    def can_follow(self, other: "Running") -> bool:
        """Whether sources and outputs that were set up for `other` serve this one too."""
        return self.pipeline.gestures == other.pipeline.gestures and all(
            getattr(self.settings, key) == getattr(other.settings, key)
            for key in ("channels", "rate_hz", "hop", "scale", "envelope")
        )


class Switcher:
    """The next bundle first runs unheard beside the current one, on the same hops. So its filter
    and its vote have settled when it takes over, and no window is skipped or decided twice.
    """

    def __init__(self, running: Running) -> None:
        self.running = running
        self._offers: deque[Running] = deque(maxlen=1)
        self._next: Running | None = None
        self._position = self._origin = self._next_origin = 0
        self._rest_hops = self._idle_hops = 0

    def offer(self, running: Running) -> None:
        """Any thread may call this."""
        self._offers.append(running)

    def reset(self) -> None:
        """After a gap nothing is being driven, so a waiting bundle takes over at once."""
        self._take_offer()
        self.running, self._next = self._next or self.running, None
        self.running.pipeline.reset()
        self._position = self._origin = 0

    def push(self, samples: Array) -> list[Decision]:
        self._take_offer()
        decisions = self.running.pipeline.push(samples)
        if self._origin:
            decisions = [
                replace(one, start=one.start + self._origin, end=one.end + self._origin)
                for one in decisions
            ]
        if self._next is not None:
            unheard = self._next.pipeline.push(
                samples[max(0, self._next_origin - self._position) :]
            )
            count = min(len(decisions), len(unheard))
            if count and self._both_rest(decisions[-count:], unheard[-count:]):
                self.running, self._origin, self._next = self._next, self._next_origin, None
        self._position += len(samples)
        return decisions

    def _take_offer(self) -> None:
        if self._offers:
            self._next, hop = self._offers.pop(), self.running.settings.hop
            self._next_origin = -(-self._position // hop) * hop
            self._rest_hops = self._idle_hops = 0

    def _both_rest(self, heard: list[Decision], unheard: list[Decision]) -> bool:
        rest, hops = self.running.rest, self.running.settings.hops
        for one, other in zip(heard, unheard, strict=True):
            gestures = {one.gesture, other.gesture}
            self._rest_hops = self._rest_hops + 1 if rest and gestures == {rest} else 0
            self._idle_hops = self._idle_hops + 1 if gestures <= {rest, None} else 0
        return self._rest_hops >= hops(_REST_MS) or self._idle_hops >= hops(_UNDECIDED_MS)
