"""Which posture is which gesture, for one placement of the band.

In the coordinates of a `Space`, a posture `p` of gesture `k` is modelled as

    p = mean[k] + common + own[k] + scatter

where `common` (channel gains, above all) is shared by all gestures, and `own[k]` by the postures
of one. The cost is minus twice the log likelihood, with `own` integrated out. A gesture that gets
no posture costs nothing, so nothing is assumed about which gestures were used, or how often.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from myoloop_edge.util.arrays import Array
from myoloop_host.adaptation.align.reference import Space

# Drift has heavy tails: past this much for each coordinate, it costs only its logarithm.
_TAIL = 4.0
# A posture is offered only to its nearest gestures, which keeps many gestures affordable.
_NEIGHBOURS = 6
# A gesture 20% further away than the nearest, in squared distance, gets half its confidence.
_SHARPNESS = 4


@dataclass(frozen=True, eq=False)
class Solution:
    cost: float
    gestures: Array
    """For each posture."""
    common: Array


class Moves(NamedTuple):
    """Candidate changes, one in each row. Each deals out anew the postures of two gestures."""

    giver: Array
    taker: Array
    giver_holds: Array
    """Moves x postures: a mask of what the giver has afterwards."""
    taker_holds: Array


def _transfers(held: Array, postures: Array, giver: Array, taker: Array) -> Moves:
    """One posture goes from its gesture to another."""
    moved = postures[:, None] == np.arange(held.shape[1])
    return Moves(giver, taker, held[giver] & ~moved, held[taker] | moved)


def _swaps(held: Array, giver: Array, taker: Array) -> Moves:
    """Two gestures exchange all their postures."""
    return Moves(giver, taker, held[taker], held[giver])


def _merges(held: Array, giver: Array, taker: Array) -> Moves:
    """One gesture hands all its postures to another, and is then unused."""
    return Moves(giver, taker, np.zeros_like(held[giver]), held[giver] | held[taker])


@dataclass(frozen=True, eq=False)
class Assignment:
    space: Space
    postures: Array
    weights: Array
    means: Array

    def guess(self) -> Solution:
        """Give each posture its nearest gesture, allowing at first for a large common change."""
        nearest = self._distances(common=0.0, drift=2 * self.space.drift).argmin(axis=1)
        common = self._solution(nearest).common
        return self._solution(self._distances(common).argmin(axis=1))

    def improve(self, solution: Solution) -> Solution:
        """Make the best transfer, swap or merge, for as long as that lowers the cost."""
        while (better := self._after_best_move(solution)).cost < solution.cost:
            solution = better
        return solution

    def confidence(self, solution: Solution) -> Array:
        """For each posture, from 0 to 1: how much nearer its gesture is than the others."""
        distances = self._distances(solution.common)
        closeness = (distances.min(axis=1, keepdims=True) / distances) ** _SHARPNESS
        own: Array = closeness[np.arange(len(closeness)), solution.gestures]
        own /= closeness.sum(axis=1)
        return own

    def _after_best_move(self, solution: Solution) -> Solution:
        every = np.arange(len(self.means))
        held = solution.gestures == every[:, None]
        moves = self._moves(solution, held)
        now = self._costs(held, every, solution.common)
        change = self._costs(moves.giver_holds, moves.giver, solution.common) - now[moves.giver]
        change += self._costs(moves.taker_holds, moves.taker, solution.common) - now[moves.taker]
        best, gestures = change.argmin(), solution.gestures.copy()
        gestures[moves.giver_holds[best]] = moves.giver[best]
        gestures[moves.taker_holds[best]] = moves.taker[best]
        return self._solution(gestures)

    def _moves(self, solution: Solution, held: Array) -> Moves:
        """All moves between a posture's gesture and the gestures that it lies near."""
        near = self._distances(solution.common).argsort(axis=1)[:, :_NEIGHBOURS]
        postures, rank = np.nonzero(near != solution.gestures[:, None])
        giver, taker = solution.gestures[postures], near[postures, rank]
        count = len(self.means)
        distinct_pairs = np.divmod(np.unique(giver * count + taker), count)
        kinds = (
            _transfers(held, postures, giver, taker),
            _swaps(held, *distinct_pairs),
            _merges(held, *distinct_pairs),
        )
        return Moves(*map(np.concatenate, zip(*kinds, strict=True)))

    def _distances(self, common: Array | float, drift: Array | None = None) -> Array:
        """Postures x gestures, squared."""
        scale = 1 / (1 + (self.space.drift if drift is None else drift))
        postures = self.postures - common
        squares = (postures**2 @ scale)[:, None] + self.means**2 @ scale
        distances: Array = np.maximum(squares - 2 * (postures * scale) @ self.means.T, 1e-9)
        return distances

    def _solution(self, gestures: Array) -> Solution:
        """The likeliest common change if each posture is of this gesture, and the cost then."""
        every = np.arange(len(self.means))
        held = gestures == every[:, None]
        counts = (held @ self.weights)[:, None]
        gaps = (held * self.weights) @ self.postures - counts * self.means
        trust = 1 / (1 + counts * self.space.drift)
        prior = self.space.common_precision
        precision = prior + np.diag((counts * trust).sum(axis=0))
        common = np.linalg.solve(precision, (trust * gaps).sum(axis=0))
        cost = self._costs(held, every, common).sum() + common @ prior @ common
        return Solution(float(cost), gestures, common)

    def _costs(self, held: Array, gestures: Array, common: Array) -> Array:
        """For each row, the cost if that gesture holds those postures."""
        shares = held * self.weights
        counts, sums = shares.sum(axis=1), shares @ self.postures
        centres = sums / np.maximum(counts, 1e-9)[:, None]
        scatter = shares @ (self.postures**2).sum(axis=1) - (sums * centres).sum(axis=1)
        widening = 1 + counts[:, None] * self.space.drift
        drift = counts * ((centres - self.means[gestures] - common) ** 2 / widening).sum(axis=1)
        tail = _TAIL * len(common)
        costs: Array = scatter / self.space.looseness[gestures] + tail * np.log1p(drift / tail)
        costs += np.log(widening).sum(axis=1)
        return costs
