"""Picks the holds that look like gestures out of signal that is mostly other activity.

Matching explains every hold as some gesture, so hours of typing would outvote a minute of commands.
Here each gesture looks only for its own best example, and the rest of the signal has no say.
"""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from myoloop_edge.util.arrays import Array
from myoloop_host.adaptation.align.matchers import PICKER
from myoloop_host.adaptation.align.matching import Search
from myoloop_host.adaptation.align.reference import Space
from myoloop_host.model.placement import Placement

# A hold this long has the scatter that a `Space` is scaled to; briefer ones scatter more.
_FULL_WEIGHT_MS = 2000
# A hold is kept if its evidence is within this much of its gesture's best example. A closer bound
# picked no better, and cost accuracy on signal of gestures alone.
_BELOW_BEST_EXAMPLE = 0.45
# An unused gesture has a best example too, but a poor one: this far under those of the used ones.
_BELOW_USED_GESTURES = 0.7
_MIN_HOLDS = 3


class _Examples(NamedTuple):
    """How like the gestures the holds are, under one placement.

    Evidence is twice the log likelihood ratio, for each coordinate, against any activity that
    spreads as widely as the gestures do.
    """

    nearest: Array
    """Each hold's nearest gesture."""
    evidence: Array
    """Each hold's evidence for that gesture."""
    best: Array
    """Each gesture's best evidence."""


def pick_gestures(search: Search, flipped: tuple[int, ...]) -> Search | None:
    """The search on only the gesture-like holds. None if that leaves all, or too few."""
    geometry, movements = search.geometry, search.movements
    if movements.sum() < 2:
        return None
    space = search.reference.space(PICKER)
    trials = (
        _examples(search, space, Placement(roll, turned_over, slide, flipped=flipped))
        for roll, turned_over, slide in product(geometry.rolls(), (False, True), (0.0, 0.5))
        if geometry.movable or not (turned_over or slide)
    )
    nearest, evidence, best = max(trials, key=lambda trial: trial.best[movements].clip(0).sum())
    second_best = np.sort(best[movements])[-2]
    like_its_gesture = evidence >= best[nearest] - _BELOW_BEST_EXAMPLE
    of_a_used_gesture = (evidence >= second_best - _BELOW_USED_GESTURES) | ~movements[nearest]
    kept = like_its_gesture & of_a_used_gesture
    if kept.all() or kept.sum() < _MIN_HOLDS:
        return None
    return replace(search, observation=replace(search.observation, holds=search.holds.only(kept)))


def _examples(search: Search, space: Space, placement: Placement) -> _Examples:
    geometry, holds = search.geometry, search.holds
    into = space.into[geometry.moment_order(placement)]
    points = (holds.means * geometry.moment_signs(placement.flipped)) @ into
    means = geometry.slid(search.reference.means, placement.slide) @ space.into
    scatter = np.maximum(_FULL_WEIGHT_MS / holds.duration_ms, 1)[:, None]
    narrow, wide = scatter + space.drift, scatter + space.between
    distances = np.column_stack([((points - mean) ** 2 / narrow).mean(axis=1) for mean in means])
    background = ((points - means.mean(axis=0)) ** 2 / wide + np.log(wide / narrow)).mean(axis=1)
    nearest, evidence = distances.argmin(axis=1), background - distances.min(axis=1)
    best = np.full(len(means), -np.inf)
    np.maximum.at(best, nearest, evidence)
    return _Examples(nearest, evidence, best)
