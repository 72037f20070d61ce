"""Judges a recalibration without labels, and says what was found in words and as JSON."""

from dataclasses import asdict, dataclass, field
from math import hypot
from typing import Any

import numpy as np

from myoloop_edge.util.arrays import Array
from myoloop_host.adaptation.align.holds import Holds
from myoloop_host.adaptation.align.matching import Match, Search
from myoloop_host.adaptation.align.observation import FLAT, MIN_SECONDS, TOO_SHORT

# A gesture is seen if it was held this long at a time, and this long in all. The twitch that lets
# go of another one is briefer.
_HELD_MS, _SEEN_MS = 1000, 2000
# The share of the variance that must be explained. The fewer gestures are seen, the more easily a
# wrong placement explains them; restless rest has reached 0.1 as three gestures.
_EXPLAINED_IF_MOST, _EXPLAINED_IF_SOME = 0.05, 0.1
_EXPLAINED_IF_THREE, _EXPLAINED_IF_TWO = 0.12, 0.25
# Patterns of fewer channels correlate by chance.
_MIN_LIKENESS, _LIKENESS_CHANNELS = 0.7, 4

ACCEPTED, TOO_FEW_GESTURES, UNEXPLAINED = "accepted", "too_few_gestures", "unexplained"
_WORDS = {
    ACCEPTED: "accepted",
    TOO_SHORT: f"under {MIN_SECONDS:g} s of steady signal; kept the old weights",
    FLAT: "the signal is flat; kept the old weights",
    TOO_FEW_GESTURES: "too few gestures to tell how the band sits; kept the old weights",
    UNEXPLAINED: "the signal does not look like the calibrated gestures; kept the old weights; "
    "a labelled calibration is needed",
}


@dataclass(frozen=True)
class Verdict:
    """The fields are the keys of the JSON. What was not estimated is None."""

    outcome: str
    turn_degrees: float | None = None
    shift_electrodes: list[float] | None = None
    """On a grid: along its longer side, and along its shorter."""
    reversed: bool | None = None
    dead_channels: list[int] = field(default_factory=list)
    """Counting from 1."""
    gestures_seen: list[str] = field(default_factory=list)
    explained: float | None = None
    likeness: float | None = None

    @property
    def accepted(self) -> bool:
        return self.outcome == ACCEPTED

    def details(self) -> dict[str, Any]:
        return {**asdict(self), "needs_calibration": self.outcome == UNEXPLAINED}

    def reason(self, gestures: int) -> str:
        findings = []
        if self.accepted:
            if self.reversed:
                findings.append("band worn the other way round")
            elif self.turn_degrees is not None:
                degrees = 5 * round(abs(self.turn_degrees) / 5)
                findings.append(f"band turned about {degrees} degrees" if degrees else "no turn")
            elif self.shift_electrodes is not None:
                shift = round(hypot(*self.shift_electrodes), 1)
                findings.append(f"grid moved about {shift:g} electrodes" if shift else "no shift")
            findings += [f"channel {number} is dead and left out" for number in self.dead_channels]
            findings.append(f"{len(self.gestures_seen)} of {gestures} gestures seen")
        return "; ".join([*findings, _WORDS[self.outcome]])


def judge(search: Search, match: Match, gestures: tuple[str, ...]) -> Verdict:
    geometry, holds, placement = search.geometry, search.holds, match.placement
    likeliest = match.votes.argmax(axis=1)
    held_ms = _held_ms(holds, likeliest)
    shares_ms = (match.labels() == np.arange(len(gestures))[:, None]) * held_ms
    seen = shares_ms.sum(axis=1) >= _SEEN_MS
    live, likeness = np.flatnonzero(~search.dead), None
    if seen.sum() > 1 and len(live) >= _LIKENESS_CHANNELS:
        found = shares_ms[seen] @ holds.means[:, live] / shares_ms[seen].sum(axis=1)[:, None]
        likeness = round(_likeness(found, match.means[seen][:, live]), 3)

    fits = _fits(match.explained, likeness, seen=int(seen.sum()), known=len(gestures))
    enough = seen.sum() > 2 or (seen.sum() == 2 and match.explained >= _EXPLAINED_IF_TWO)
    varied = np.count_nonzero(np.bincount(likeliest, held_ms) >= _SEEN_MS) > 2
    if fits and enough:
        outcome = ACCEPTED
    elif varied and not fits:
        outcome = UNEXPLAINED
    else:
        outcome = TOO_FEW_GESTURES

    turn = geometry.wrapped(placement.turn)
    on_grid = geometry.movable and geometry.is_grid
    on_ring = geometry.movable and not geometry.is_grid
    return Verdict(
        outcome,
        turn_degrees=round(360 * turn / geometry.length, 1) if on_ring else None,
        shift_electrodes=[turn, placement.across] if on_grid else None,
        reversed=placement.reversed if geometry.movable else None,
        dead_channels=(np.flatnonzero(search.dead) + 1).tolist(),
        gestures_seen=[name for name, shown in zip(gestures, seen, strict=True) if shown],
        explained=round(match.explained, 3),
        likeness=likeness,
    )


def _fits(explained: float, likeness: float | None, *, seen: int, known: int) -> bool:
    """With most gestures seen, a little must be explained. With fewer, more must be, and the
    gestures' patterns must look like the calibrated ones."""
    if 2 * seen > known:
        return explained >= _EXPLAINED_IF_MOST
    patterns_agree = likeness is None or likeness >= _MIN_LIKENESS
    needed = _EXPLAINED_IF_THREE if seen == 3 else _EXPLAINED_IF_SOME
    return explained >= needed and patterns_agree


def _held_ms(holds: Holds, gestures: Array) -> Array:
    """Each hold's duration, or 0 if it is too brief even with its neighbours of that gesture."""
    follows = (np.diff(gestures) == 0) & holds.adjoins
    runs = np.concatenate([[0], np.cumsum(~follows)])
    held_ms: Array = holds.duration_ms * (np.bincount(runs, holds.duration_ms) >= _HELD_MS)[runs]
    return held_ms


def _likeness(found: Array, expected: Array) -> float:
    """The correlation of two tables of gestures x channels, less each row's and column's level."""
    found, expected = (
        table - table.mean(0) - table.mean(1)[:, None] + table.mean() for table in (found, expected)
    )
    sizes = np.linalg.norm(found) * np.linalg.norm(expected)
    return float((found * expected).sum() / (sizes + 1e-9))
