"""Which posture is which gesture, for one placement of the band.

In the coordinates of a `Space`, a posture `p` of gesture `k` is modelled as

    p = mean[k] + common + own[k] + scatter

where `common` (channel gains, above all) is shared by all gestures, and `own[k]` by the postures
of one. The cost is minus twice the log likelihood, with `own` integrated out. A gesture that gets
no posture costs nothing, so nothing is assumed about which gestures were used, or how often.
"""

from dataclasses import dataclass

import numpy as np

from myoloop_edge.util.arrays import Array
from myoloop_host.adaptation.align.reference import Space

_TAIL = 4.0  # Drift has heavy tails: past this much for each coordinate, it costs its logarithm.
_NEIGHBOURS = 6
_SHARPNESS = 4


@dataclass(frozen=True, eq=False)
class Solution:
    cost: float
    gestures: Array
    """For each posture."""
    common: Array


@dataclass(frozen=True, eq=False)
class Assignment:
    space: Space
    postures: Array
    weights: Array
    means: Array

    def guess(self) -> Solution:
        """Give each posture its nearest gesture, allowing at first for a large common change."""
        return self._solution(self._distances(self._solution(self._nearest()).common).argmin(1))

    def improve(self, solution: Solution) -> Solution:
        """Move a posture, swap two gestures or merge them, for as long as that lowers the cost."""
        every = np.arange(len(self.means))
        while True:
            held = solution.gestures == every[:, None]
            near = self._distances(solution.common).argsort(axis=1)[:, :_NEIGHBOURS]
            posture, rank = np.nonzero(near != solution.gestures[:, None])
            giver, taker = solution.gestures[posture], near[posture, rank]
            moved = posture[:, None] == np.arange(len(self.postures))
            a, b = np.divmod(np.unique(giver * len(every) + taker), len(every))
            left = np.vstack([held[giver] & ~moved, held[b], np.zeros_like(held[a])])
            right = np.vstack([held[taker] | moved, held[a], held[a] | held[b]])
            giver, taker = np.hstack([giver, a, a]), np.hstack([taker, b, b])
            now = self._costs(held, every, solution.common)
            change = self._costs(left, giver, solution.common) - now[giver]
            change += self._costs(right, taker, solution.common) - now[taker]
            best, gestures = change.argmin(), solution.gestures.copy()
            gestures[left[best]], gestures[right[best]] = giver[best], taker[best]
            if (better := self._solution(gestures)).cost >= solution.cost:
                return solution
            solution = better

    def confidence(self, solution: Solution) -> Array:
        """For each posture, from 0 to 1: how much nearer its gesture is than the others."""
        distances = self._distances(solution.common)
        closeness = (distances.min(axis=1, keepdims=True) / distances) ** _SHARPNESS
        own: Array = closeness[np.arange(len(closeness)), solution.gestures]
        own /= closeness.sum(axis=1)
        return own

    def _nearest(self) -> Array:
        nearest: Array = self._distances(0.0, 2 * self.space.drift).argmin(axis=1)
        return nearest

    def _distances(self, common: Array | float, drift: Array | None = None) -> Array:
        """Postures x gestures, squared."""
        scale = 1 / (1 + (self.space.drift if drift is None else drift))
        postures = self.postures - common
        squares = (postures**2 @ scale)[:, None] + self.means**2 @ scale
        distances: Array = np.maximum(squares - 2 * (postures * scale) @ self.means.T, 1e-9)
        return distances

    def _solution(self, gestures: Array) -> Solution:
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
