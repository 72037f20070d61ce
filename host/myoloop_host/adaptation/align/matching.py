"""Searches for the placement under which the holds look most like the known gestures."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.linalg import orth

from myoloop_edge.data.gestures import movement_mask
from myoloop_edge.data.recording import UNLABELLED
from myoloop_edge.util.arrays import Array
from myoloop_host.adaptation.align.assignment import Assignment, Solution
from myoloop_host.adaptation.align.holds import Holds
from myoloop_host.adaptation.align.matchers import POLARITY_BLIND, Matcher
from myoloop_host.adaptation.align.observation import FLAT_LOG_RMS, Observation
from myoloop_host.adaptation.align.polarity import find_flipped
from myoloop_host.adaptation.align.reference import Reference
from myoloop_host.model.model import Model
from myoloop_host.model.moments import moments_of
from myoloop_host.model.placement import Anchor, Geometry, Placement

# A posture counts once, however much longer than this it was held. A briefer one counts by the
# root of its share, as the windows of one hold are far from independent.
_FULL_WEIGHT_MS = 5000
# In electrodes. A finer step changes the moments by less than gestures drift.
_SLIDES = (-0.5, -0.25, 0.25, 0.5)
# In electrodes. Beyond it, too much of the pattern has left a grid.
_MAX_ACROSS = 2
# Only the best whole turns are slid, and only the best of those get the slow local search.
_SHORTLIST, _FINALISTS = 5, 2
# Most bands go back on as they were. A quarter turn or more, and a reversal, must explain the
# holds better by this share of the cost.
_TURN_HANDICAP, _REVERSAL_HANDICAP = 0.08, 0.15
# The change is measured on postures that may be misnamed, and suits unused gestures still less.
_CHANGE_TRUST = 0.6
# A hold takes a name if about half of the matchers give it with some confidence.
_LABEL_VOTES = 0.4
# A channel is dead if its strength ranges over less than this share of what the others' does.
_DEAD_RANGE_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Match:
    placement: Placement
    means: Array
    """Gestures x moments: where each gesture is now expected, in today's channels."""
    votes: Array
    """Holds x gestures, from 0 to 1."""
    explained: float
    """The share of the postures' variance that their gestures account for."""
    cost: float
    """Comparable between matches of the same holds by the same matchers."""
    advantage: float
    """How many times more the holds would cost with the band where the model has it."""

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


def _best(trials: Sequence[_Trial], count: int) -> list[_Trial]:
    return sorted(trials, key=_Trial.rank)[:count]


@dataclass(frozen=True, eq=False)
class Search:
    """A new wearing, and all that the model knows to compare it with."""

    geometry: Geometry
    reference: Reference
    anchors: Sequence[Anchor]
    observation: Observation
    dead: Array
    """A mask of today's channels."""
    dead_before: Array
    """A mask of the calibration's."""
    movements: Array
    """A mask of the gestures other than rest."""

    @staticmethod
    def of(model: Model, observation: Observation) -> "Search":
        settings, stored = observation.settings, model.calibration
        geometry = Geometry(settings)
        values = moments_of(settings, stored.emg)
        reference = Reference(geometry, values, stored.labels, len(model.gestures))
        calibrated = reference.means[:, : settings.channels]
        return Search(
            geometry,
            reference,
            anchors=[Anchor(Placement(), reference.means), *model.anchors],
            observation=observation,
            dead=_dead_channels(observation.holds.means[:, : settings.channels], calibrated),
            dead_before=calibrated.max(axis=0) < FLAT_LOG_RMS,
            movements=movement_mask(model.gestures),
        )

    @property
    def holds(self) -> Holds:
        return self.observation.holds

    def best(self, matchers: Sequence[Matcher]) -> Match:
        """The matchers' consensus, under the likeliest polarity of the channels.

        That is the calibration's or the last wearing's, unless a match that ignores polarity, or
        the best match so far, shows correlations of the wrong sign.
        """
        blind = _Matching(self, POLARITY_BLIND, flipped=()).best()
        guesses = [self._polarity_shown_by(blind), self.anchors[-1].placement.flipped, ()]
        # Of equal costs the first wins. They are equal on a grid, whose correlations go unmatched.
        matches = [self.consensus(matchers, flipped) for flipped in dict.fromkeys(guesses)]
        best = min(matches, key=lambda match: match.cost)
        if (shown := self._polarity_shown_by(best)) in guesses:
            return best
        return min(self.consensus(matchers, shown), best, key=lambda match: match.cost)

    def _polarity_shown_by(self, match: Match) -> tuple[int, ...]:
        geometry, placement = self.geometry, match.placement
        votes_ms = match.votes.T * self.holds.duration_ms
        held_ms = votes_ms.sum(axis=1)
        found = votes_ms @ self.holds.means / np.maximum(held_ms, 1)[:, None]
        calibrated = geometry.slid(self.reference.means, placement.slide, placement.across)
        expected = calibrated[:, geometry.moment_order(placement)] * ~self.unusable(placement)
        return find_flipped(geometry, found, expected, np.minimum(held_ms / _FULL_WEIGHT_MS, 1))

    def consensus(self, matchers: Sequence[Matcher], flipped: tuple[int, ...] = ()) -> Match:
        """Each matcher votes. The placement is that of the one nearest to all the others."""
        matches = [_Matching(self, matcher, flipped).best() for matcher in matchers]
        means = np.array([match.means for match in matches])
        central = matches[np.abs(means - np.median(means, axis=0)).sum(axis=(1, 2)).argmin()]
        alike = [
            match.placement.reversed == central.placement.reversed
            and abs(self.geometry.wrapped(match.placement.turn - central.placement.turn)) <= 1
            for match in matches
        ]
        return Match(
            central.placement,
            means[alike].mean(axis=0),
            np.mean([match.votes for match in matches], axis=0),
            float(np.median([match.explained for match in matches])),
            sum(match.cost for match in matches),
            float(np.median([match.advantage for match in matches])),
        )

    def unusable(self, placement: Placement) -> Array:
        """A mask of today's moments that a dead channel enters, now or in the calibration."""
        return self.geometry.moments_entered_by(
            self.dead | self.dead_before[self.geometry.order(placement)]
        )


def _dead_channels(strengths: Array, calibrated: Array) -> Array:
    """A mask of the channels that are flat, or no longer follow the muscles as the others do.

    Both arguments are log RMS, of the holds and of the calibration's gestures, by channels.
    """
    ranges = np.ptp(strengths, axis=0)
    shares = ranges / (np.ptp(calibrated, axis=0) + 1e-3)
    flat = np.median(strengths, axis=0) < FLAT_LOG_RMS
    # Either alone can be small in a sound channel: on a quiet spot, or turned away from a busy one.
    still = [values < _DEAD_RANGE_SHARE * np.median(values) for values in (ranges, shares)]
    dead: Array = flat | np.all(still, axis=0)
    return dead


class _Matching:
    """The search of one matcher."""

    def __init__(self, search: Search, matcher: Matcher, flipped: tuple[int, ...]) -> None:
        self._search, self._geometry, self._flipped = search, search.geometry, flipped
        self._space, self._doubting = search.reference.space(matcher), matcher.doubting
        holds, count = search.holds, matcher.postures * len(search.reference.means)
        means = holds.means * self._geometry.moment_signs(flipped)
        tree = linkage(means @ self._space.into, "ward")
        self._clusters = fcluster(tree, count, "maxclust") - 1
        members_ms = (self._clusters == np.unique(self._clusters)[:, None]) * holds.duration_ms
        self._postures = members_ms @ means / members_ms.sum(axis=1, keepdims=True)
        self._weights = np.minimum(members_ms.sum(axis=1) / _FULL_WEIGHT_MS, 1) ** 0.5

    def best(self) -> Match:
        if self._geometry.movable:
            trials = _best(self._whole_moves(), _SHORTLIST)
            trials += self._slides(trials)
        else:
            trials = [self._try(anchor, Placement()) for anchor in self._search.anchors]
        improved = (
            replace(trial, solution=trial.assignment.improve(trial.solution))
            for trial in _best(trials, _FINALISTS)
        )
        best = min(improved, key=_Trial.rank)
        return self._match(best, self._advantage(best))

    def _advantage(self, best: _Trial) -> float:
        latest = self._search.anchors[-1]
        unmoved = Placement(latest.placement.roll, latest.placement.reversed)
        if best.anchor is latest and best.placement == unmoved:
            return 1.0
        trial = self._try(latest, unmoved)
        return trial.assignment.improve(trial.solution).cost / best.rank()

    def _whole_moves(self) -> list[_Trial]:
        """Every turn by whole electrodes, either way round, and on a grid each shift across."""
        reach = min(self._geometry.width // 4, _MAX_ACROSS)
        moves = product(self._geometry.rolls(), (False, True), range(-reach, reach + 1))
        return [
            self._try(anchor, Placement(roll=roll, reversed=turned_over, across=across))
            for roll, turned_over, across in moves
            for anchor in self._search.anchors
        ]

    def _slides(self, trials: Sequence[_Trial]) -> list[_Trial]:
        """Each of these, turned on by a fraction of an electrode."""
        return [
            self._try(trial.anchor, replace(trial.placement, slide=slide))
            for trial, slide in product(trials, _SLIDES)
        ]

    def _try(self, anchor: Anchor, placement: Placement) -> _Trial:
        """The slides of `placement` count from the anchor's."""
        geometry, into = self._geometry, self._space.into
        order = geometry.moment_order(placement)
        postures = self._postures @ into[order]
        means = geometry.slid(anchor.means, placement.slide, placement.across) @ into
        if self._search.dead.any() or self._search.dead_before.any():
            blind = orth(into[order[self._search.unusable(placement)]].T)
            postures, means = (rows - rows @ blind @ blind.T for rows in (postures, means))
        assignment = Assignment(self._space, postures, self._weights, means)
        moved = abs(geometry.wrapped(placement.turn - anchor.placement.roll))
        share = moved / geometry.length + abs(placement.across) / geometry.width
        handicap = 1 + _TURN_HANDICAP * min(4 * share, 1)
        handicap += _REVERSAL_HANDICAP * (placement.reversed != anchor.placement.reversed)
        return _Trial(anchor, placement, assignment, assignment.guess(), handicap)

    def _match(self, trial: _Trial, advantage: float) -> Match:
        anchor, placement, solution = trial.anchor, trial.placement, trial.solution
        means = self._geometry.slid(anchor.means, placement.slide, placement.across)
        means += _CHANGE_TRUST * (solution.gains + solution.drifts) @ self._space.back
        votes = 1.0 * (solution.gestures[:, None] == np.arange(len(means)))
        if self._doubting:
            votes *= trial.assignment.confidence(solution)[:, None]
        placement = replace(
            placement,
            slide=placement.slide + anchor.placement.slide,
            across=placement.across + anchor.placement.across,
            flipped=self._flipped,
        )
        return Match(
            placement,
            self._geometry.moved_moments(means, placement),
            votes[self._clusters],
            self._explained(trial),
            trial.rank(),
            advantage,
        )

    def _explained(self, trial: _Trial) -> float:
        postures, shares = trial.assignment.postures, self._weights / self._weights.sum()
        misses = postures - trial.assignment.means[trial.solution.gestures]
        left, total = (shares @ (rows - shares @ rows) ** 2 for rows in (misses, postures))
        scale = 1 / (1 + self._space.drift)
        return float(1 - left @ scale / (total @ scale + 1e-9))
