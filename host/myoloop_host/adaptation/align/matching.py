"""Searches for the placement under which the holds look most like the known gestures."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.linalg import orth

from myoloop_edge.data.recording import UNLABELLED
from myoloop_edge.util.arrays import Array
from myoloop_host.adaptation.align.assignment import Assignment, Solution
from myoloop_host.adaptation.align.design import Design, Matcher
from myoloop_host.adaptation.align.holds import Holds
from myoloop_host.adaptation.align.reference import Reference
from myoloop_host.model.placement import Anchor, Geometry, Placement

_FULL_WEIGHT_MS = 5000  # A posture counts once, however much longer than this it was held.
_SLIDES = (-0.5, -0.25, 0.25, 0.5)
_MAX_ACROSS = 2
_SHORTLIST, _FINALISTS = 5, 2
# By this share of the cost, a quarter turn or more, and a reversal, must explain the holds better.
_TURN_HANDICAP, _REVERSAL_HANDICAP = 0.08, 0.15
_COMMON_TRUST = 0.7
_LABEL_VOTES = 0.4


@dataclass(frozen=True, eq=False)
class Match:
    placement: Placement
    means: Array
    """Gestures x moments: where each gesture is now expected, in today's channels."""
    votes: Array
    """Holds x gestures, from 0 to 1."""
    explained: float
    """The share of the postures' variance that their gestures account for."""

    def labels(self) -> Array:
        """Each hold's gesture, or UNLABELLED where the votes are too few."""
        labelled = self.votes.max(axis=1) >= _LABEL_VOTES
        return np.where(labelled, self.votes.argmax(axis=1), UNLABELLED).astype(np.int8)


@dataclass(frozen=True, eq=False)
class _Trial:
    anchor: Anchor
    placement: Placement
    assignment: Assignment
    solution: Solution
    handicap: float

    def rank(self) -> float:
        return self.solution.cost * self.handicap


@dataclass(frozen=True, eq=False)
class Search:
    geometry: Geometry
    reference: Reference
    anchors: Sequence[Anchor]
    holds: Holds
    dead: Array
    """A mask of today's channels."""
    dead_before: Array
    """A mask of the calibration's."""

    def consensus(self, design: Design) -> Match:
        """Each matcher votes. The placement is that of the one nearest to all the others."""
        matches = [_Matching(self, one).best(design.search_placement) for one in design.matchers]
        means = np.array([one.means for one in matches])
        central = matches[np.abs(means - np.median(means, axis=0)).sum(axis=(1, 2)).argmin()]
        alike = [
            one.placement.reversed == central.placement.reversed
            and abs(self.geometry.wrapped(one.placement.turn - central.placement.turn)) <= 1
            for one in matches
        ]
        return Match(
            central.placement,
            means[alike].mean(axis=0),
            np.mean([one.votes for one in matches], axis=0),
            float(np.median([one.explained for one in matches])),
        )

    def unusable(self, placement: Placement) -> Array:
        """A mask of today's moments that a dead channel enters, now or in the calibration."""
        return self.geometry.moments_of(
            self.dead | self.dead_before[self.geometry.order(placement)]
        )


class _Matching:
    """The search of one matcher."""

    def __init__(self, search: Search, matcher: Matcher) -> None:
        self._search, self._geometry = search, search.geometry
        self._space, self._doubting = search.reference.space(matcher), matcher.doubting
        holds, count = search.holds, matcher.postures * len(search.reference.means)
        tree = linkage(holds.means @ self._space.into, "ward")
        self._clusters = fcluster(tree, count, "maxclust") - 1
        members_ms = (self._clusters == np.unique(self._clusters)[:, None]) * holds.duration_ms
        self._postures = members_ms @ holds.means / members_ms.sum(axis=1, keepdims=True)
        self._weights = np.minimum(members_ms.sum(axis=1) / _FULL_WEIGHT_MS, 1) ** 0.5

    def best(self, movable: bool) -> Match:
        geometry, anchors = self._geometry, self._search.anchors
        if movable and geometry.movable:
            reach = min(geometry.width // 4, _MAX_ACROSS)
            whole = product(geometry.rolls(), (False, True), [0.0], range(-reach, reach + 1))
            trials = [self._try(one, Placement(*where)) for where in whole for one in anchors]
            trials = sorted(trials, key=_Trial.rank)[:_SHORTLIST]
            trials += [
                self._try(one.anchor, replace(one.placement, slide=slide))
                for one, slide in product(trials, _SLIDES)
            ]
        else:
            trials = [self._try(anchor, Placement()) for anchor in anchors]
        finalists = sorted(trials, key=_Trial.rank)[:_FINALISTS]
        improved = (
            replace(one, solution=one.assignment.improve(one.solution)) for one in finalists
        )
        return self._match(min(improved, key=_Trial.rank))

    def _try(self, anchor: Anchor, placement: Placement) -> _Trial:
        """The slides of `placement` count from the anchor's."""
        geometry, into = self._geometry, self._space.into
        order = geometry.moment_order(placement)
        postures = self._postures @ into[order]
        means = geometry.slid(anchor.means, placement.slide, placement.across) @ into
        if self._search.dead.any() or self._search.dead_before.any():
            blind = orth(into[order[self._search.unusable(placement)]].T)
            postures, means = (one - one @ blind @ blind.T for one in (postures, means))
        assignment = Assignment(self._space, postures, self._weights, means)
        moved = abs(geometry.wrapped(placement.turn - anchor.placement.roll))
        handicap = 1 + _TURN_HANDICAP * min(
            4 * (moved + abs(placement.across)) / geometry.length, 1
        )
        handicap += _REVERSAL_HANDICAP * (placement.reversed != anchor.placement.reversed)
        return _Trial(anchor, placement, assignment, assignment.guess(), handicap)

    def _match(self, trial: _Trial) -> Match:
        anchor, placement, solution = trial.anchor, trial.placement, trial.solution
        means = self._geometry.slid(anchor.means, placement.slide, placement.across)
        means += _COMMON_TRUST * solution.common @ self._space.back
        votes = np.eye(len(means))[solution.gestures]
        if self._doubting:
            votes *= trial.assignment.confidence(solution)[:, None]
        return Match(
            replace(
                placement,
                slide=placement.slide + anchor.placement.slide,
                across=placement.across + anchor.placement.across,
            ),
            means[:, self._geometry.moment_order(placement)],
            votes[self._clusters],
            self._explained(trial),
        )

    def _explained(self, trial: _Trial) -> float:
        postures, shares = trial.assignment.postures, self._weights / self._weights.sum()
        misses = postures - trial.assignment.means[trial.solution.gestures]
        left, total = (shares @ (one - shares @ one) ** 2 for one in (misses, postures))
        scale = 1 / (1 + self._space.drift)
        return float(1 - left @ scale / (total @ scale + 1e-9))
