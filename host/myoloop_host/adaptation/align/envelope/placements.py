"""The ways in which an envelope's electrodes may lie today, and how probable each is beforehand."""

from dataclasses import dataclass
from itertools import permutations, product

import numpy as np

from myoloop_edge.util.arrays import Array
from myoloop_host.adaptation.align.envelope.naming import Candidate
from myoloop_host.adaptation.align.envelope.strengths import Reference
from myoloop_host.model.placement import Geometry, Placement

# Of a strength: within a wearing, in another arm posture, and on another day. Electrodes that
# have changed places have at least the second.
_DRIFTS = (0.12, 0.25, 0.5)
_MOVED_PROBABILITY = 0.4
_SLIDES = (0.0, -1 / 3, 1 / 3)
# With no layout, separate electrodes get put back in another order. Two that are swapped look
# just like two gestures that are, and more than four have too many orders to tell apart.
_SWAPPABLE_CHANNELS = (3, 4)


@dataclass(frozen=True, eq=False)
class Lie:
    """A reference, with its channels as they may lie today."""

    reference: Reference
    order: Array
    """For each channel, the reference's channel that it now stands in for."""
    placement: Placement
    """On a ring or a grid."""
    candidate: Candidate


def possible_lies(
    geometry: Geometry, calibration: Reference, latest: Reference | None, moving: Array, live: Array
) -> list[Lie]:
    """The calibration in every placement, and the `latest` recalibration if nothing has moved.

    The candidates hold the gestures in `moving` and the channels in `live`.
    """

    def lie(reference: Reference, order: Array, at: Placement, drift: float, prior: float) -> Lie:
        means = geometry.slid(reference.means, at.slide)[moving][:, order][:, live]
        return Lie(reference, order, at, Candidate(means, drift, np.log(prior)))

    (same_order, unmoved), *moves = _placements(geometry, len(moving))
    prior = (1 - _MOVED_PROBABILITY) / len(_DRIFTS)
    lies = [lie(calibration, same_order, unmoved, drift, prior) for drift in _DRIFTS]
    if latest:  # So that one wearing keeps its names from one recalibration to the next.
        lies.append(lie(latest, same_order, unmoved, _DRIFTS[0], prior))
    for (order, placement), drift in product(moves, _DRIFTS[1:]):
        prior = _MOVED_PROBABILITY / len(moves) / len(_DRIFTS[1:])
        lies.append(lie(calibration, order, placement, drift, prior))
    return lies


def _placements(geometry: Geometry, gestures: int) -> list[tuple[Array, Placement]]:
    """Each one's order of channels. The first is the calibration's own."""
    channels = range(geometry.channels)
    if geometry.movable:
        ways = product(geometry.rolls(), (False, True), _SLIDES)
        return [(geometry.order(Placement(*way)), Placement(*way)) for way in ways]
    # With a gesture a channel or fewer, any order of channels is also an order of gestures.
    if geometry.channels in _SWAPPABLE_CHANNELS and gestures > geometry.channels:
        return [(np.array(order), Placement()) for order in permutations(channels)]
    return [(np.array(channels), Placement())]
