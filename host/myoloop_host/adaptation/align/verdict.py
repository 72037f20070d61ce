"""Judges a recalibration without labels, and says what was found in words and as JSON."""

from dataclasses import asdict, dataclass, field
from math import hypot
from typing import Any

import numpy as np

from myoloop_edge.dsp.features.moments import FLOOR_Q12
from myoloop_edge.dsp.filtering import SIGNAL_BITS
from myoloop_edge.util.arrays import Array
from myoloop_host.adaptation.align.holds import Holds
from myoloop_host.adaptation.align.matching import Match
from myoloop_host.model.placement import Geometry

MIN_SECONDS = 5.0
FLAT_LOG_RMS = float(np.log(1.5 * FLOOR_Q12**0.5 / 2**SIGNAL_BITS))
_DEAD_RANGE_SHARE = 0.2
# A gesture is seen if it was held. The twitch that lets go of another one is briefer than this.
_HELD_MS, _SEEN_MS = 1000, 2000
# The fewer gestures are seen, the more easily a wrong placement explains them.
_EXPLAINED_IF_MOST, _EXPLAINED_IF_SOME = 0.05, 0.1
_EXPLAINED_IF_THREE, _EXPLAINED_IF_TWO = 0.12, 0.25
_MIN_LIKENESS, _LIKENESS_CHANNELS = 0.7, 4

ACCEPTED = "accepted"
_WORDS = {
    ACCEPTED: "accepted",
    "too_short": f"under {MIN_SECONDS:g} s of steady signal; kept the old weights",
    "flat": "the signal is flat; kept the old weights",
    "too_few_gestures": "too few gestures to tell how the band sits; kept the old weights",
    "unexplained": "the signal does not look like the calibrated gestures; kept the old weights; "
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

    def details(self) -> dict[str, Any]:
        return {**asdict(self), "needs_calibration": self.outcome == "unexplained"}

    def reason(self, gestures: int) -> str:
        findings = []
        if self.outcome == ACCEPTED:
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


def dead_channels(strengths: Array, calibrated: Array) -> Array:
    """A mask of the channels that are flat, or no longer follow the muscles as the others do.

    Both arguments are log RMS, of the holds and of the calibration's gestures, by channels.
    """
    share = np.ptp(strengths, axis=0) / (np.ptp(calibrated, axis=0) + 1e-3)
    flat = np.median(strengths, axis=0) < FLAT_LOG_RMS
    dead: Array = flat | (share < _DEAD_RANGE_SHARE * np.median(share))
    return dead


def judge(
    geometry: Geometry, gestures: tuple[str, ...], holds: Holds, match: Match, dead: Array
) -> Verdict:
    held_ms = _held_ms(holds, match.votes.argmax(axis=1))
    shares_ms = (match.labels() == np.arange(len(gestures))[:, None]) * held_ms
    seen = shares_ms.sum(axis=1) >= _SEEN_MS
    count, live, likeness = int(seen.sum()), np.flatnonzero(~dead), None
    if count > 1 and len(live) >= _LIKENESS_CHANNELS:
        found = shares_ms[seen] @ holds.means[:, live] / shares_ms[seen].sum(axis=1)[:, None]
        likeness = round(_likeness(found, match.means[seen][:, live]), 3)
    if 2 * count > len(gestures):
        credible = match.explained >= _EXPLAINED_IF_MOST
    else:
        alike = likeness is None or likeness >= _MIN_LIKENESS
        needed = _EXPLAINED_IF_THREE if count == 3 else _EXPLAINED_IF_SOME
        credible = match.explained >= needed and alike
    if credible and (count > 2 or (count == 2 and match.explained >= _EXPLAINED_IF_TWO)):
        outcome = ACCEPTED
    else:
        varied = np.count_nonzero(np.bincount(match.votes.argmax(axis=1), held_ms) >= _SEEN_MS) > 2
        outcome = "unexplained" if varied and not credible else "too_few_gestures"
    turn, ring = geometry.wrapped(match.placement.turn), geometry.movable and not geometry.is_grid
    return Verdict(
        outcome,
        round(360 * turn / geometry.length, 1) if ring else None,
        [turn, match.placement.across] if geometry.movable and geometry.is_grid else None,
        match.placement.reversed if geometry.movable else None,
        (np.flatnonzero(dead) + 1).tolist(),
        [name for name, shown in zip(gestures, seen, strict=True) if shown],
        round(match.explained, 3),
        likeness,
    )


def _held_ms(holds: Holds, gestures: Array) -> Array:
    """Each hold's duration, or 0 if it is too brief even with its neighbours of that gesture."""
    follows = (np.diff(gestures) == 0) & holds.adjoins
    runs = np.concatenate([[0], np.cumsum(~follows)])
    held_ms: Array = holds.duration_ms * (np.bincount(runs, holds.duration_ms) >= _HELD_MS)[runs]
    return held_ms


def _likeness(found: Array, expected: Array) -> float:
    """The correlation of two tables of gestures x channels, less each row's and column's level."""
    a, b = (one - one.mean(0) - one.mean(1)[:, None] + one.mean() for one in (found, expected))
    return float((a * b).sum() / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-9))
