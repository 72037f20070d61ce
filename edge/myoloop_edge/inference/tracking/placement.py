"""Finds the placement under which the postures look most like the gestures.

A posture's *cost* under a placement is the logarithm of its distance from the nearest gesture, in
32nds of an octave. So a posture that fits nowhere has little to say.
"""

import numpy as np

from myoloop_edge.dsp.fixed import log2_q20
from myoloop_edge.inference.tracking.atlas import DISTANCE_LIMIT_Q8, Atlas
from myoloop_edge.inference.tracking.state import State
from myoloop_edge.util.arrays import Array

_NEAR_Q8, _FAR_Q8 = 77, 1500  # Nearer or further than these, distances tell little.
# How much less, in all, the postures must cost elsewhere before the band is taken to have moved:
# for any move, then more for a quarter turn or beyond, and more again for the other way round.
_MOVE_MARGIN, _TURN_MARGIN, _REVERSAL_MARGIN = 8, 32, 24
_QUARTER_TURN_DEGREES = 90
# One unknown movement is often like some gesture, turned. So it takes two gestures, if the model
# has two, each with about this weight.
_SUPPORT_Q8 = 200
_OUTDATED_COST = 16  # Postures that fitted the old placement this much better were made in it.
_LIKE_A_GESTURE = 32


def _costs_of(distances_q8: Array) -> Array:
    """From 0 to 139."""
    octaves_q20 = log2_q20(np.minimum(distances_q8, _FAR_Q8) + _NEAR_Q8) - log2_q20(_NEAR_Q8)
    costs: Array = octaves_q20 >> 15
    return costs


def like_a_gesture(state: State, costs: Array, rest: int | None) -> Array:
    """Whether each posture, at this cost, is half as far from its gesture as from rest.

    Everyday activity mostly lies between the two. What rest itself has moved by is in both
    distances, and is left out: adding it to the larger is the same as taking it from both.
    """
    floor_q8 = 0 if rest is None else state.nearest_q8[rest]
    alike: Array = _costs_of(state.from_rest_q8 + floor_q8) - costs > _LIKE_A_GESTURE
    return alike


def score(atlas: Atlas, state: State, row: int, orders: slice) -> None:
    """Work out one posture's costs under the placements of these orders."""
    placed = state.postures[row][atlas.sources[orders, : atlas.coordinates]]
    distances_q8 = np.array([atlas.distances_q8(atlas.means, pattern) for pattern in placed])
    if len(distances_q8):
        by_order = atlas.orders, atlas.slides
        state.costs[row].reshape(by_order)[orders] = _costs_of(distances_q8.min(axis=-1))
        state.placed_names[row].reshape(by_order)[orders] = distances_q8.argmin(axis=-1)


def choose(atlas: Atlas, state: State, rest: int | None) -> None:
    """Move to the best other placement if the evidence is enough, or else note it as the rival."""
    current, margins = state.placement, _margins(atlas, state.placement)
    totals = state.weights_q8 @ state.costs >> 8
    best = int(np.where(np.arange(len(totals)) == current, 1 << 30, totals + margins).argmin())
    lead, margin = int(totals[current] - totals[best]), int(margins[best])
    state.rival = best if lead > margin // 4 else current
    if lead <= _MOVE_MARGIN + margin:
        return
    movements = atlas.gestures - (rest is not None)
    if _support_q8(atlas, state, best, margin, rest) < _SUPPORT_Q8 * min(movements, 2):
        return
    if margin > _TURN_MARGIN // 3:
        state.counts_q8[state.costs[:, best] - state.costs[:, current] > _OUTDATED_COST] = 0
    state.placement = state.rival = best
    state.names[:], state.distances_q8[:] = state.placed_names[:, best], DISTANCE_LIMIT_Q8
    state.drop_drift()


def _margins(atlas: Atlas, current: int) -> Array:
    """What each placement must make up for, for lying where it does from the current one."""
    turns_degrees = atlas.turns_degrees.astype(np.int64)
    apart_degrees = np.abs(turns_degrees - turns_degrees[current])
    apart_degrees = np.minimum(apart_degrees, 360 - apart_degrees)
    turned = np.minimum(apart_degrees, _QUARTER_TURN_DEGREES) * _TURN_MARGIN
    is_reversed = 2 * (np.arange(len(turns_degrees)) // atlas.slides) >= atlas.orders
    return np.where(
        is_reversed == is_reversed[current],
        turned // _QUARTER_TURN_DEGREES,
        _TURN_MARGIN + _REVERSAL_MARGIN,
    )


def _support_q8(atlas: Atlas, state: State, best: int, margin: int, rest: int | None) -> int:
    """How many gestures, other than rest, have a posture that fits clearly better at `best`."""
    gains = state.costs[:, state.placement] - state.costs[:, best]
    speaks = (gains > margin // 4) & like_a_gesture(state, state.costs[:, best], rest)
    credits_q8 = np.zeros(atlas.gestures, dtype=np.int64)
    np.maximum.at(credits_q8, state.placed_names[:, best], state.weights_q8 * speaks)
    return int(credits_q8.sum() - (0 if rest is None else credits_q8[rest]))
