"""The ways in which an envelope's electrodes may sit today, and how probable each is beforehand."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from myoloop_edge.util.arrays import Array
from myoloop_host.adaptation.align.envelope.naming import Candidate
from myoloop_host.adaptation.align.envelope.strengths import Reference, Scale
from myoloop_host.model.ignored import placements
from myoloop_host.model.placement import Geometry, Placement

# Of a strength: within a wearing, in another arm posture, and on another day. A band that has
# turned has at least the second.
_DRIFTS = (0.12, 0.25, 0.5)
_TURNED_PROBABILITY = 0.4


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """A reference, as its electrodes may sit today."""

    reference: Reference
    placement: Placement
    gains_changed: bool
    """Whether a channel's RMS has changed with its gain, or else with which gestures were used."""
    candidate: Candidate


def hypotheses(
    today: Scale, calibration: Reference, latest: Reference | None, moving: Array, live: Array
) -> list[Hypothesis]:
    """The calibration in every placement, and the `latest` recalibration if nothing has moved.

    The candidates hold the gestures in `moving` and the channels in `live`, in today's scale.
    """
    geometry = Geometry(today.settings)

    def with_either_gains(
        reference: Reference, placement: Placement, drift: float, prior: float
    ) -> Iterator[Hypothesis]:
        order = geometry.order(placement)
        matched = geometry.slid(reference.means, placement.slide)[moving][:, order]
        unchanged = np.log1p(np.expm1(matched.clip(0)) * reference.scale.knees[order] / today.knees)
        for gains_changed, means in ((True, matched), (False, unchanged)):
            candidate = Candidate(means[:, live], drift, np.log(prior))
            yield Hypothesis(reference, placement, gains_changed, candidate)

    unmoved, *turns = placements(geometry)
    found: list[Hypothesis] = []
    prior = (1 - _TURNED_PROBABILITY) / len(_DRIFTS)
    for drift in _DRIFTS:
        found += with_either_gains(calibration, unmoved, drift, prior)
    if latest:  # So that one wearing keeps its names from one recalibration to the next.
        found += with_either_gains(latest, unmoved, _DRIFTS[0], prior)
    for placement in turns:
        for drift in _DRIFTS[1:]:
            prior = _TURNED_PROBABILITY / len(turns) / len(_DRIFTS[1:])
            found += with_either_gains(calibration, placement, drift, prior)
    return found
