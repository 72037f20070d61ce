"""Brief gestures: each peak of the level gives at most one command, as a short run of decisions.

This part fills in the contour, which the network classifies. At a peak the network's choice is a
command if the contour is near that gesture's mean, and nearer to it than to anything ignored. It
stands in for the gate and the vote. Between commands the decision is rest.
"""

from collections import deque
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from myoloop_edge.dsp.features.contour import Contour, levels_q6
from myoloop_edge.inference.decisions import NO_GESTURE, ONE_Q15, DecisionRule, Outcome, Withheld
from myoloop_edge.inference.parts.base import Batch, Part, Stage
from myoloop_edge.inference.parts.wearer import Wearer
from myoloop_edge.util.archive import Archive
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError

if TYPE_CHECKING:
    from myoloop_edge.inference.bundle import Bundle

DIRECTION_BITS = 14
MAX_DIRECTIONS, MAX_IGNORED = 16, 255
MAX_LIMIT = 2**32 - 1
# Long enough for a program that looks at the latest decision ten times a second.
_RUN_MS = 200


@dataclass(frozen=True, eq=False)
class Brief(Part):
    """Contours are compared as the network's int8 inputs."""

    NAME, TAG = "brief", 5

    rest: int
    """The gesture that is decided between commands."""
    min_rise_q6: int
    """A peak that rises less is no gesture."""
    limit: int
    """The largest distance from its gesture's mean at which a contour is a command."""
    full_rises_q6: Array
    """uint32: the rise at which each gesture has intensity 1."""
    means: Array
    """int8, gestures x features."""
    ignored: Array
    """int8, any number x features: the means of what is to be ignored."""
    directions_q14: Array
    """int16, any number x features: the directions in which one gesture's takes differ most. Each
    is the longer, up to 1, the less a difference along it should count."""

    def __post_init__(self) -> None:
        if not (
            0 <= self.rest < len(self.means)
            and 0 <= self.min_rise_q6 <= MAX_LIMIT
            and 0 <= self.limit <= MAX_LIMIT
            and self.full_rises_q6.min() > 0
            and len(self.ignored) <= MAX_IGNORED
            and len(self.directions_q14) <= MAX_DIRECTIONS
        ):
            raise InputError("the description of the brief gestures is out of range")

    def projections(self, contours: Array) -> Array:
        """int16: how far contours lie along each direction. Only a made-up direction is clipped.

        There are at most 2**14 features, so a sum is under 2**36 before its shift.
        """
        sums_q14 = contours.astype(np.int64) @ self.directions_q14.T.astype(np.int64)
        projections: Array = np.clip(sums_q14 >> DIRECTION_BITS, -32767, 32767).astype(np.int16)
        return projections

    def distances(self, inputs: Array, means: Array) -> Array:
        """From one contour to each mean: the squared difference, less its part in each direction.

        This is Mahalanobis's distance for a covariance that is round but for a few directions.
        """
        differences = inputs.astype(np.int64) - means
        along = self.projections(inputs).astype(np.int64) - self.projections(means)
        distances: Array = np.square(differences).sum(axis=1) - np.square(along).sum(axis=1)
        return distances

    def recognises(self, inputs: Array, gesture: int) -> bool:
        (distance,) = self.distances(inputs, self.means[[gesture]])
        return bool(distance <= self.limit and all(distance < self.distances(inputs, self.ignored)))

    def store(self, archive: Archive) -> dict[str, object]:
        for name in ("full_rises_q6", "means", "ignored", "directions_q14"):
            archive.put(f"brief/{name}", getattr(self, name))
        return {"rest": self.rest, "min_rise_q6": self.min_rise_q6, "limit": self.limit}

    @classmethod
    def restore(cls, archive: Archive, bundle: "Bundle") -> Self:
        bundle.need(Wearer)
        if not bundle.settings.brief:
            raise InputError("the bundle has brief gestures, but its network takes no contour")
        gestures, (features,) = len(bundle.gestures), Contour(bundle.settings).shape
        return cls.entry(archive).build(
            cls,
            full_rises_q6=archive.get("brief/full_rises_q6", np.uint32, gestures),
            means=archive.get("brief/means", np.int8, gestures, features),
            ignored=archive.get("brief/ignored", np.int8, None, features),
            directions_q14=archive.get("brief/directions_q14", np.int16, None, features),
        )

    def image_arrays(self, bundle: "Bundle") -> list[Array]:
        limit, run_hops = self._limit_under(bundle.rule), bundle.settings.hops(_RUN_MS)
        head = [self.rest, self.min_rise_q6, limit, run_hops]
        head += [len(self.ignored), len(self.directions_q14)]
        means = np.concatenate([self.means, self.ignored])
        tables = self.full_rises_q6, self.directions_q14, self.projections(means), means
        return [np.array(head, dtype=np.uint32), *tables]

    def start(self, bundle: "Bundle") -> Stage:
        return _BriefStage(replace(self, limit=self._limit_under(bundle.rule)), bundle)

    def _limit_under(self, rule: DecisionRule) -> int:
        """The gate's strictness applies to this limit as it does to those of held gestures."""
        return min(256 * self.limit // rule.gate_q8, MAX_LIMIT) if rule.gate_q8 else MAX_LIMIT


class _BriefStage(Stage):
    def __init__(self, part: Brief, bundle: "Bundle") -> None:
        self._part, self._scaling = part, bundle.scaling
        self._contour, self._channels = Contour(bundle.settings), bundle.settings.channels
        self._run_hops = bundle.settings.hops(_RUN_MS)
        self._reject_below_q15 = bundle.rule.reject_below_q15
        self._strengths_q16: deque[Array] = deque(maxlen=self._contour.span)
        self._levels_q6: deque[int] = deque(maxlen=self._contour.span)
        self._rises_q6: list[int] = []
        self._run = NO_GESTURE, 0, 0
        self.reset()

    def reset(self) -> None:
        self._strengths_q16.clear()
        self._run_left = self._pause_left = 0

    def before_network(self, batch: Batch) -> None:
        """Fills in each window's contour, and notes its rise if it is a peak's."""
        contour, strengths_q16 = self._contour, batch.moments_q16[:, : self._channels]
        self._rises_q6 = []
        for row, level_q6 in enumerate(levels_q6(strengths_q16).tolist()):
            repeats = 1 if self._strengths_q16 else contour.span
            self._strengths_q16.extend([strengths_q16[row]] * repeats)
            self._levels_q6.extend([level_q6] * repeats)
            batch.features_q16[row] = np.concatenate([*self._strengths_q16][:: contour.step])
            self._rises_q6.append(self._rise_q6())
            if batch.stopped[row]:  # No gesture is made of signal from both sides of a fault.
                self._strengths_q16.clear()

    def after_vote(self, batch: Batch, outcomes: list[Outcome]) -> list[Outcome]:
        columns = outcomes, batch.features_q16, self._rises_q6, batch.withheld.tolist()
        return list(map(self._decide, *columns))

    def _rise_q6(self) -> int:
        """The rise of the peak that the newest contour is around, or 0 if it is around none."""
        levels, peak = list(self._levels_q6), self._contour.before_peak
        return levels[peak] - min(levels[:peak]) if levels.index(max(levels)) == peak else 0

    def _decide(self, outcome: Outcome, contour_q16: Array, rise_q6: int, reason: int) -> Outcome:
        part, top = self._part, outcome.top_gesture
        self._run_left, self._pause_left = max(self._run_left - 1, 0), max(self._pause_left - 1, 0)
        if outcome.fault or reason:
            self._run_left = 0
            return outcome.withholding(Withheld.NO if outcome.fault else reason)
        if rise_q6 > part.min_rise_q6 and top != part.rest and not self._pause_left:
            self._run_left = self._run_hops
            if not part.recognises(self._scaling(contour_q16), top):
                self._run = NO_GESTURE, 0, Withheld.UNKNOWN_GESTURE.value
            elif outcome.confidence_q15 < self._reject_below_q15:
                self._run = NO_GESTURE, 0, Withheld.LOW_CONFIDENCE.value
            else:
                full_q6 = int(part.full_rises_q6[top])
                self._run = top, min(rise_q6, full_q6) * ONE_Q15 // full_q6, 0
                # The stroke that brings the hand back is part of the same gesture.
                self._pause_left = self._contour.before_peak
        gesture, intensity_q15, withheld = self._run if self._run_left else (part.rest, 0, 0)
        return outcome._replace(gesture=gesture, intensity_q15=intensity_q15, withheld=withheld)
