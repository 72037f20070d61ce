"""Which posture is which gesture, for one placement of the band.

In the coordinates of a `Space`, a posture `p` of gesture `k` is modelled as

    p = mean[k] + gains + drift[k] + scatter

The channels' gains are shared by all gestures. The drifts are a Gaussian process over the gestures'
means, as in coherent point drift (Myronenko and Song, 2010): gestures that were alike drift alike,
so a group of them can move far and still be told apart.

The cost is minus twice the log likelihood, with the drifts integrated out. A gesture that gets no
posture costs nothing, so nothing is assumed about which gestures were used, or how often.
"""

from dataclasses import dataclass

import numpy as np

from myoloop_edge.util.arrays import Array
from myoloop_host.adaptation.align.reference import Space

# Drift has heavy tails: past this much for each coordinate, it costs only its logarithm.
_TAIL = 3.0
# A posture is offered only to its nearest gestures, and of all such transfers only the most
# promising are costed. With these bounds a model of a hundred gestures is still affordable.
_NEIGHBOURS, _MAX_TRANSFERS, _MAX_MOVES = 3, 96, 60
# A gesture 20% further away than the nearest, in squared distance, gets half its confidence.
_SHARPNESS = 4


@dataclass(frozen=True, eq=False)
class Solution:
    cost: float
    gestures: Array
    """For each posture."""
    gains: Array
    """What the likeliest channel gains add to each coordinate."""
    drifts: Array
    """Gestures x coordinates: the likeliest, also of the gestures that were not used."""


@dataclass(frozen=True, eq=False)
class _Modes:
    """Candidates' gestures, rotated so that their drifts are independent. One candidate a row."""

    scatter: Array
    """The cost of the postures' scatter about their gestures' centres."""
    rotation: Array
    """Modes x gestures."""
    gaps: Array
    """Modes x coordinates: how far the centres lie from the expected means."""
    variances: Array
    """Of the gaps."""


def _transfers(gestures: Array, postures: Array, takers: Array) -> Array:
    """One posture goes to another gesture. Each row is a candidate: a gesture for each posture."""
    candidates = np.tile(gestures, (len(postures), 1))
    candidates[np.arange(len(postures)), postures] = takers
    return candidates


def _merges(gestures: Array, givers: Array, takers: Array) -> Array:
    """One gesture hands all its postures to another, and is then unused."""
    return np.where(gestures == givers[:, None], takers[:, None], gestures)


def _swaps(gestures: Array, givers: Array, takers: Array) -> Array:
    """Two gestures exchange all their postures."""
    return np.where(gestures == takers[:, None], givers[:, None], _merges(gestures, givers, takers))


class Assignment:
    """`postures` and `means` are rows of coordinates. A posture's weight is from 0 to 1."""

    def __init__(self, space: Space, postures: Array, weights: Array, means: Array) -> None:
        self.space, self.postures, self.weights, self.means = space, postures, weights, means

    def guess(self) -> Solution:
        """Give each posture its nearest gesture, allowing at first for a large change."""
        nearest = self._distances(self.means, widening=2).argmin(axis=1)
        return self._solution(self._distances_after(self._solution(nearest)).argmin(axis=1))

    def improve(self, solution: Solution) -> Solution:
        """Make the best transfer, merge or swap, for as long as that lowers the cost."""
        for _ in range(_MAX_MOVES):
            candidates = self._candidates(solution)
            costs = self._costs(self._modes(candidates), solution.gains)
            better = self._solution(candidates[costs.argmin()])
            if better.cost >= solution.cost:
                break
            solution = better
        return solution

    def confidence(self, solution: Solution) -> Array:
        """For each posture, from 0 to 1: how much nearer its gesture is than the others."""
        distances = self._distances_after(solution)
        closeness = (distances.min(axis=1, keepdims=True) / distances) ** _SHARPNESS
        own: Array = closeness[np.arange(len(closeness)), solution.gestures]
        own /= closeness.sum(axis=1)
        return own

    def _candidates(self, solution: Solution) -> Array:
        """The moves between a posture's gesture and the gestures that it lies near."""
        gestures, distances = solution.gestures, self._distances_after(solution)
        near = distances.argsort(axis=1)[:, :_NEIGHBOURS]
        postures, rank = np.nonzero(near != gestures[:, None])
        takers = near[postures, rank]
        detours = distances[postures, takers] / distances[postures, gestures[postures]]
        promising = detours.argsort()[:_MAX_TRANSFERS]
        postures, takers = postures[promising], takers[promising]
        pairs = np.unique([gestures[postures], takers], axis=1)
        return np.vstack(
            [
                _transfers(gestures, postures, takers),
                _merges(gestures, *pairs),
                _swaps(gestures, *pairs),
            ]
        )

    def _distances_after(self, solution: Solution) -> Array:
        """From the means as the change that all gestures share has moved them."""
        return self._distances(self.means + solution.gains + solution.drifts.mean(axis=0))

    def _distances(self, means: Array, widening: float = 1) -> Array:
        """Postures x gestures, squared."""
        scale = 1 / (1 + widening * self.space.drift)
        squares = (self.postures**2 @ scale)[:, None] + means**2 @ scale
        distances: Array = np.maximum(squares - 2 * (self.postures * scale) @ means.T, 1e-9)
        return distances

    def _solution(self, gestures: Array) -> Solution:
        """The likeliest gains and drifts if each posture is of this gesture, and the cost then."""
        space, modes = self.space, self._modes(gestures[None])
        rotation, gaps, variances = modes.rotation[0], modes.gaps[0], modes.variances[0]
        shared = rotation.sum(axis=1)[:, None]  # How a change of all gestures enters each mode.
        precision = (space.gains * (shared**2 / variances).sum(axis=0)) @ space.gains.T
        pull = space.gains @ (shared * gaps / variances).sum(axis=0)
        deviations = np.linalg.solve(np.eye(len(pull)) + precision, pull)
        gains = deviations @ space.gains
        drifts = space.coherence @ rotation.T @ ((gaps - shared * gains) / variances) * space.drift
        cost = self._costs(modes, gains)[0] + deviations @ deviations
        return Solution(float(cost), gestures, gains, drifts)

    def _modes(self, candidates: Array) -> _Modes:
        shares = (candidates[:, None] == np.arange(len(self.means))[:, None]) * self.weights
        counts, sums = shares.sum(axis=2), shares @ self.postures
        centres = sums / np.maximum(counts, 1e-9)[..., None]
        scatter = shares @ (self.postures**2).sum(axis=1) - (sums * centres).sum(axis=2)
        roots = np.sqrt(counts)[:, None]
        strengths, directions = np.linalg.eigh(roots.swapaxes(1, 2) * self.space.coherence * roots)
        rotation = directions.swapaxes(1, 2) * roots
        return _Modes(
            scatter=(scatter / self.space.looseness).sum(axis=1),
            rotation=rotation,
            gaps=rotation @ (centres - self.means),
            variances=1 + np.maximum(strengths, 0)[..., None] * self.space.drift,
        )

    def _costs(self, modes: _Modes, gains: Array) -> Array:
        gaps = modes.gaps - modes.rotation.sum(axis=2, keepdims=True) * gains
        drift, tail = (gaps**2 / modes.variances).sum(axis=2), _TAIL * len(gains)
        costs: Array = modes.scatter + tail * np.log1p(drift / tail).sum(axis=1)
        costs += np.log(modes.variances).sum(axis=(1, 2))
        return costs
