"""Counts what a bundle made of a stretch of signal, to tell how well it fits without labels."""

from collections.abc import Iterable
from dataclasses import dataclass

from myoloop_edge.inference.decisions import WITHHELD_WORDS, Decision, Withheld

_UNKNOWN = {
    WITHHELD_WORDS[reason]
    for reason in (Withheld.LOW_CONFIDENCE, Withheld.UNKNOWN_GESTURE, Withheld.UNSETTLED)
}


@dataclass
class Tally:
    """Counts of windows."""

    rest: str | None
    """The name of the gesture for "no movement"."""
    windows: int = 0
    moving: int = 0
    """Those that the network read as another gesture than rest, and that had no fault."""
    unknown: int = 0
    """Those that got no decision because the bundle did not recognise them."""
    faulted: int = 0
    """Those that got no decision because of a fault."""
    confidence: float = 0.0
    """The sum over all."""
    turn_degrees: int | None = None
    """At the last movement that was decided."""

    def add(self, decisions: Iterable[Decision]) -> "Tally":
        for decision in decisions:
            self.windows += 1
            self.moving += decision.fault is None and decision.top_gesture != self.rest
            self.unknown += decision.withheld in _UNKNOWN
            self.faulted += decision.fault is not None
            self.confidence += decision.confidence
            if decision.gesture not in (None, self.rest):
                self.turn_degrees = decision.turn_degrees
        return self

    def share(self, count: float) -> float:
        return round(count / max(1, self.windows), 4)


def fit(moving: float, unknown: float) -> float:
    """The share of the movement that was recognised, from two counts or two durations."""
    return max(0.0, 1 - unknown / moving) if moving else 0.0
