"""Finds how an envelope's electrodes sit today, and moves a labelled signal there."""

from dataclasses import dataclass

import numpy as np

from myoloop_edge.util.arrays import Array
from myoloop_host.adaptation.align.envelope.strengths import Activity, LabelledStrengths, Scale
from myoloop_host.model.placement import Geometry, Placement
from myoloop_host.model.stored_signal import StoredSignal

# Most bands go back on as they were, and few channels fit some turn by chance. So a turn must
# leave the holds this many times nearer to the gestures.
_TURN_HANDICAP = 1.3


@dataclass(frozen=True, eq=False)
class Placed:
    """A labelled signal, and where its electrodes would sit today."""

    reference: LabelledStrengths
    placement: Placement

    def moved(self, today: Scale, gain_share: float) -> StoredSignal:
        """With today's placement and resting levels, and this share of the change in each RMS."""
        signal = self.reference.signal
        strengths = self._moved(self.reference.scale.of_counts(signal.emg), today, gain_share)
        return StoredSignal(today.as_counts(strengths), signal.labels)

    def misfit(self, today: Activity, movements: Array) -> float:
        """How far the active holds lie from their nearest gestures, with or without new gains."""
        holds, live = today.holds.means[today.active], ~today.dead
        misfits = []
        for gain_share in (0, 1):
            means = self._moved(self.reference.means[movements], today.scale, gain_share)
            distances = np.linalg.norm((holds[:, None] - means)[..., live], axis=2)
            misfits.append(distances.min(axis=1).mean())
        return float(min(misfits)) * (1 if self.placement == Placement() else _TURN_HANDICAP)

    def _moved(self, strengths: Array, today: Scale, gain_share: float) -> Array:
        """From the reference's scale to today's. Equal strengths in the two mean a new gain."""
        geometry = Geometry(today.settings)
        order, slide = geometry.order(self.placement), self.placement.slide
        knees = np.exp(geometry.slid(np.log(self.reference.scale.knees), slide))[order]
        moved = geometry.slid(strengths, slide)[:, order]
        excess = np.expm1(np.abs(moved)) * (knees / today.knees) ** (1 - gain_share)
        rescaled: Array = np.sign(moved) * np.log1p(excess)
        return rescaled


def place(
    today: Activity,
    calibration: LabelledStrengths,
    latest: LabelledStrengths | None,
    movements: Array,
) -> Placed:
    """The best of the calibration in every placement, and the `latest` recalibration unmoved.

    The second lets one wearing keep what was learnt from one recalibration to the next.
    """
    geometry = Geometry(today.scale.settings)
    candidates = [Placed(calibration, placement) for placement in geometry.placements()]
    if latest:
        candidates.append(Placed(latest, Placement()))
    return min(candidates, key=lambda candidate: candidate.misfit(today, movements))
