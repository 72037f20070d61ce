"""The gate: a window that is unlike the network's gesture for it votes for no gesture.

A network must choose among its gestures, and can be sure of one for a movement that is none of
them. The gate asks instead how far the window's moments are from that gesture's mean. It is
strict about the start of a gesture and lenient while the gesture is held, so that a doubtful
movement neither begins a command nor breaks one into several.

Everyday activity passes near a gesture now and then, amid much that is like none. So the gate
keeps the share of recent windows that it refused, and is the stricter the larger that is.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from myoloop_edge.dsp.fixed import ONE_Q20
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.inference.decisions import NO_GESTURE, ONE_Q15, DecisionRule, Withheld, rest_index
from myoloop_edge.inference.parts.base import Batch, Part, Stage
from myoloop_edge.inference.parts.factors import DIRECTION_BITS, Factors
from myoloop_edge.inference.parts.wearer import Wearer
from myoloop_edge.util.archive import Archive
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError

if TYPE_CHECKING:
    from myoloop_edge.inference.bundle import Bundle

MAX_BORDERS = 16

# The distance that is allowed, in quarters of a gesture's limit. A gesture's first window is
# judged alone, and so is noisier; each later one is averaged with the window before it.
_FIRST_QUARTERS, _OPENING_QUARTERS, _HELD_QUARTERS = 5, 4, 12
# The refused share is a running mean over about this long. If it were 1, the gate would be three
# times as strict. Longer and shorter memories both did worse on the benchmark's tuning half.
_MEMORY_MS, _REFUSED_GAIN = 12_800, 2


@dataclass(frozen=True, eq=False)
class Region:
    """Where one gesture's windows lie, around its mean in the description of the wearer."""

    limit_q8: int
    """The largest distance at which the gesture begins."""
    factors: Factors
    normals_q14: Array
    """int16, borders x moments. A *border* is a plane between the gesture and an activity that is
    to be ignored, and its normal points away from the gesture."""
    reaches_q8: Array
    """int32: how far along each normal the border lies."""

    def __post_init__(self) -> None:
        if not 0 <= self.limit_q8 < 2**32 or len(self.reaches_q8) > MAX_BORDERS:
            raise InputError("the gate is out of range")

    def crosses_border(self, deviations_q8: Array) -> Array:
        along_q8 = deviations_q8 @ self.normals_q14.T.astype(np.int64) >> DIRECTION_BITS
        crossed: Array = (along_q8 > self.reaches_q8).any(axis=1)
        return crossed


@dataclass(frozen=True, eq=False)
class Gate(Part):
    NAME, TAG = "gate", 4

    regions: tuple[Region, ...]
    """One for each gesture."""

    def __post_init__(self) -> None:
        shapes = {
            (region.factors.directions_q14.shape, region.normals_q14.shape)
            for region in self.regions
        }
        if len(shapes) != 1:
            raise InputError("the gate's gestures differ in shape")

    def store(self, archive: Archive) -> dict[str, object]:
        for gesture, region in enumerate(self.regions):
            region.factors.store(archive, f"gate/{gesture}")
            archive.put(f"gate/{gesture}/normals_q14", region.normals_q14)
            archive.put(f"gate/{gesture}/reaches_q8", region.reaches_q8)
        return {"limits_q8": [region.limit_q8 for region in self.regions]}

    @classmethod
    def restore(cls, archive: Archive, bundle: "Bundle") -> Self:
        gestures, moments = bundle.need(Wearer).means_q16.shape
        limits_q8 = cls.entry(archive).values("limits_q8", int)
        if len(limits_q8) != gestures:
            raise InputError("the gate does not fit the bundle's gestures")
        regions = []
        for gesture, limit_q8 in enumerate(limits_q8):
            factors = Factors.restore(archive, f"gate/{gesture}", moments)
            normals_q14 = archive.get(f"gate/{gesture}/normals_q14", np.int16, None, moments)
            reaches_q8 = archive.get(f"gate/{gesture}/reaches_q8", np.int32, len(normals_q14))
            regions.append(Region(limit_q8, factors, normals_q14, reaches_q8))
        return cls(tuple(regions))

    def image_arrays(self, bundle: "Bundle") -> list[Array]:
        borders = len(self.regions[0].reaches_q8)
        rest, memory_hops = rest_index(bundle.gestures), bundle.settings.hops(_MEMORY_MS)
        arrays = [np.array([bundle.rule.gate_q8, borders, memory_hops, rest], dtype=np.int32)]
        for region in self.regions:
            arrays += [np.array([region.limit_q8], dtype=np.uint32), region.reaches_q8]
            arrays += [region.normals_q14, *region.factors.image_arrays()]
        return arrays

    def start(self, bundle: "Bundle") -> Stage:
        return GateStage(self, bundle.need(Wearer), bundle.rule, bundle.settings, bundle.gestures)


class GateStage(Stage):
    def __init__(
        self,
        gate: Gate,
        wearer: Wearer,
        rule: DecisionRule,
        settings: FeatureSettings,
        gestures: Sequence[str],
    ) -> None:
        self._rest, self._memory_hops = rest_index(gestures), settings.hops(_MEMORY_MS)
        self._regions, self._means_q16 = gate.regions, wearer.means_q16
        self._strictness_q8, self._reject_below_q15 = rule.gate_q8, rule.reject_below_q15
        self._last_q8 = np.zeros(wearer.means_q16.shape[1], dtype=np.int64)
        self.reset()

    def reset(self) -> None:
        self._last_top, self._is_open, self._refused_q20 = NO_GESTURE, False, 0

    def before_vote(self, batch: Batch) -> None:
        if not self._strictness_q8:
            return
        tops = np.where(batch.stopped, NO_GESTURE, batch.top)
        goes_on = tops == np.append(self._last_top, tops[:-1])
        distances_q8, crossed = self._measure(batch, goes_on)
        self._last_top = int(tops[-1])
        # A channel that is out may be the one that tells two gestures apart. So a gesture then
        # needs more confidence to begin: halfway from the usual to certainty.
        is_wary = batch.faults.any(axis=1) & (self._reject_below_q15 > 0)
        wary_q15 = (self._reject_below_q15 + ONE_Q15) >> 1
        needed_q15 = np.where(is_wary, wary_q15, self._reject_below_q15)
        for row, top in enumerate(tops.tolist()):
            if top == NO_GESTURE:
                continue
            is_held = bool(self._is_open and goes_on[row])
            is_like = self._is_near(top, int(distances_q8[row]), goes_on[row], is_held)
            is_like &= is_held or not crossed[row]
            is_sure = batch.confidence_q15[row] >= needed_q15[row]
            self._is_open = bool(is_like and (is_held or is_sure))
            if batch.withheld[row]:  # The tracker is unsure, so a refusal says nothing.
                continue
            if not is_like:
                batch.withheld[row] = Withheld.UNKNOWN_GESTURE
            elif not self._is_open:
                batch.withheld[row] = Withheld.LOW_CONFIDENCE
            self._refused_q20 -= self._refused_q20 // self._memory_hops
            if top != self._rest and not self._is_open:
                self._refused_q20 += ONE_Q20 // self._memory_hops

    def _is_near(self, top: int, distance_q8: int, goes_on: bool, is_held: bool) -> bool:
        strictness_q8 = self._strictness_q8
        if not is_held and top != self._rest:
            strictness_q8 += strictness_q8 * _REFUSED_GAIN * (self._refused_q20 >> 8) >> 12
        quarters = _HELD_QUARTERS if is_held else _OPENING_QUARTERS if goes_on else _FIRST_QUARTERS
        # The distance is under 2**33 and the strictness under 2**15.
        return distance_q8 * strictness_q8 >> 6 <= self._regions[top].limit_q8 * quarters

    def _measure(self, batch: Batch, goes_on: Array) -> tuple[Array, Array]:
        """Each window's distance from its gesture, and whether it lies beyond a border.

        Moments that a missing channel enters count for nothing.
        """
        tops, moments_q16 = batch.top, batch.moments_q16
        lost = np.zeros(moments_q16.shape, dtype=bool) if batch.lost is None else batch.lost
        own = [(self._regions[top], tops == top) for top in np.unique(tops)]
        differences_q16 = moments_q16.astype(np.int64) - self._means_q16[tops]
        single_q8 = np.empty_like(differences_q16)
        for region, rows in own:
            single_q8[rows] = region.factors.deviations_q8(differences_q16[rows])
        before_q8, self._last_q8 = np.vstack([self._last_q8, single_q8[:-1]]), single_q8[-1]
        deviations_q8 = np.where(goes_on[:, None], (single_q8 + before_q8) >> 1, single_q8)
        distances_q8, crossed = np.empty(len(tops), np.int64), np.empty(len(tops), bool)
        for region, rows in own:
            completed_q8 = region.factors.completed_q8(deviations_q8[rows], lost[rows])
            distances_q8[rows] = region.factors.distances_q8(completed_q8)
            crossed[rows] = region.crosses_border(completed_q8)
        return distances_q8, crossed
