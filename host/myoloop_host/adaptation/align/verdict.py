"""Judges a recalibration without labels, and says what was found in words and as JSON."""

from dataclasses import asdict, dataclass, field, replace
from math import hypot
from typing import Any

import numpy as np

from myoloop_edge.util.arrays import Array
from myoloop_host.adaptation.align.holds import Holds
from myoloop_host.adaptation.align.matchers import PICKER
from myoloop_host.adaptation.align.matching import Match, Search
from myoloop_host.adaptation.align.observation import FLAT, MIN_SECONDS, TOO_SHORT
from myoloop_host.model.placement import Geometry, Placement

# A gesture is seen if it was held this long at a time, and this long in all. The twitch that lets
# go of another one is briefer.
_HELD_MS, SEEN_MS = 1000, 2000
# Patterns of fewer channels correlate by chance.
_LIKENESS_CHANNELS = 4


@dataclass(frozen=True, kw_only=True)
class _Bar:
    """A match is accepted if it reaches every part of any one bar."""

    movements: int
    explained: float
    contrast: float = -np.inf
    likeness: float = -np.inf
    advantage: float = 0.0


# Wearings of gestures have 0.2 or more explained, and a contrast of 0.7 or more. Everyday activity
# and restless rest reach one of these now and then, but seldom both.
# What is explained much better needs no contrast, which one movement beside rest does not have.
# Less will do if the band has clearly moved, as the old weights are then worth little. Everyday
# activity gives no placement an advantage of over 1.16.
_BARS = (
    _Bar(movements=3, explained=0.15, contrast=0.65),
    # Restless rest can differ as two movements do, but its patterns are unlike theirs.
    _Bar(movements=2, explained=0.15, contrast=0.65, likeness=0.85),
    _Bar(movements=1, explained=0.25),
    _Bar(movements=2, explained=0.08, advantage=1.2),
    _Bar(movements=1, explained=0.15, advantage=1.2),
)
# Holds that were picked for looking like gestures must look more like them.
_BARS_IF_PICKED = (_Bar(movements=3, explained=0.25, contrast=0.72),)

ACCEPTED, TOO_FEW_GESTURES, UNEXPLAINED = "accepted", "too_few_gestures", "unexplained"
OTHER_ACTIVITY = "other_activity"
_WORDS = {
    ACCEPTED: "accepted",
    TOO_SHORT: f"under {MIN_SECONDS:g} s of steady signal; kept the old weights",
    FLAT: "the signal is flat; kept the old weights",
    TOO_FEW_GESTURES: "too few gestures to tell how the band sits; kept the old weights",
    OTHER_ACTIVITY: "no clear gestures, perhaps only everyday activity; kept the old weights",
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
    contrast: float | None = None
    swapped_channels: list[int] = field(default_factory=list)
    """Counting from 1: those whose polarity is the opposite of the calibration's."""
    picked: bool = False
    """Whether the gestures were picked out of other activity."""

    @property
    def accepted(self) -> bool:
        return self.outcome == ACCEPTED

    def placed(self, geometry: Geometry, placement: Placement) -> "Verdict":
        """With the placement in its layout's terms. Channels that cannot move have none."""
        if not geometry.movable:
            return self
        turn, verdict = geometry.wrapped(placement.turn), replace(self, reversed=placement.reversed)
        if geometry.is_grid:
            return replace(verdict, shift_electrodes=[turn, placement.across])
        return replace(verdict, turn_degrees=round(360 * turn / geometry.length, 1))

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
            if self.swapped_channels:
                numbers = ", ".join(map(str, self.swapped_channels))
                findings.append(f"leads swapped on channel{'s' * (',' in numbers)} {numbers}")
            among = " among other activity" if self.picked else ""
            findings.append(f"{len(self.gestures_seen)} of {gestures} gestures seen{among}")
        return "; ".join([*findings, _WORDS[self.outcome]])


def judge(
    search: Search, match: Match, gestures: tuple[str, ...], *, picked: bool = False
) -> Verdict:
    geometry, holds, placement = search.geometry, search.holds, match.placement
    likeliest = match.votes.argmax(axis=1)
    held_ms = _held_ms(holds, likeliest)
    shares_ms = (match.labels() == np.arange(len(gestures))[:, None]) * held_ms
    seen = shares_ms.sum(axis=1) >= SEEN_MS
    found = shares_ms @ holds.means / np.maximum(shares_ms.sum(axis=1), 1)[:, None]
    live, likeness = np.flatnonzero(~search.dead), None
    if seen.sum() > 1 and len(live) >= _LIKENESS_CHANNELS:
        likeness = round(_likeness(found[seen][:, live], match.means[seen][:, live]), 3)
    moved = seen & search.movements
    contrast = round(_contrast(search, placement, found, moved), 3) if moved.sum() > 1 else None

    reached = any(
        moved.sum() >= bar.movements
        and match.explained >= bar.explained
        and (contrast or 0) >= bar.contrast
        and (likeness is None or likeness >= bar.likeness)
        and match.advantage >= bar.advantage
        for bar in (_BARS_IF_PICKED if picked else _BARS)
    )
    varied = np.count_nonzero(np.bincount(likeliest, held_ms) >= SEEN_MS) > 2
    if reached and seen.sum() > 1:
        outcome = ACCEPTED
    elif not varied:
        outcome = TOO_FEW_GESTURES
    elif _is_as_varied_as_gestures(search):
        outcome = UNEXPLAINED
    else:
        outcome = OTHER_ACTIVITY

    return Verdict(
        outcome,
        dead_channels=(np.flatnonzero(search.dead) + 1).tolist(),
        gestures_seen=[name for name, shown in zip(gestures, seen, strict=True) if shown],
        explained=round(match.explained, 3),
        likeness=likeness,
        contrast=contrast,
        swapped_channels=[channel + 1 for channel in placement.flipped],
        picked=picked,
    ).placed(geometry, placement)


def _contrast(search: Search, placement: Placement, found: Array, chosen: Array) -> float:
    """How much of the calibrated differences between the `chosen` gestures `found` shows.

    It is 1 if they differ as they did. Activity that is no gesture lies between them all.
    """
    geometry, space = search.geometry, search.reference.space(PICKER)
    into = space.into[geometry.moment_order(placement)] / np.sqrt(1 + space.drift)
    into *= (geometry.moment_signs(placement.flipped) * ~search.unusable(placement))[:, None]
    calibrated = geometry.slid(search.reference.means, placement.slide, placement.across)
    expected = geometry.moved_moments(calibrated, placement)[chosen] @ into
    expected -= expected.mean(axis=0)
    return float((found[chosen] @ into * expected).sum() / ((expected**2).sum() + 1e-9))


def _is_as_varied_as_gestures(search: Search) -> bool:
    """Whether the holds' patterns of strength differ as much as the calibrated movements' do.

    Everyday activity's do not, and it is no reason to ask for a new calibration.
    """
    channels = search.geometry.channels
    spreads = [
        (strengths - strengths.mean(axis=1, keepdims=True)).var(axis=0).mean()
        for strengths in (search.holds.means[:, :channels], search.reference.means[:, :channels])
    ]
    return bool(spreads[0] >= spreads[1])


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
