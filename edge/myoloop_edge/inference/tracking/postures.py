"""The table of postures: what the wearer has held, each once, whatever gesture it is.

Nothing is forgotten with time, so hours of rest or of one gesture change nothing. A posture fades
only when there are signs that the band has moved, or when its gesture has too many.
"""

import numpy as np

from myoloop_edge.inference.tracking.atlas import Atlas, scaled
from myoloop_edge.inference.tracking.placement import like_a_gesture
from myoloop_edge.inference.tracking.state import FULL_WEIGHT_Q8, POSTURES, State
from myoloop_edge.util.arrays import Array

_BLOCK_Q8 = 256
_RADIUS_Q8 = 180  # Blocks of one hold are mostly nearer than this to their mean.
_MAX_COUNT_Q8 = 8 * _BLOCK_Q8  # A posture follows about its last eight blocks.
_CONFIRMING_HIT = 2  # A single block may be the way from one gesture to another.
_MAX_HITS = _CONFIRMING_HIT + 1
_GESTURE_WEIGHT_Q8 = 640  # Beyond this, a gesture's worse postures make room for other gestures'.
_CROWDED_KEEP_Q8 = 248
_GOOD_FIT = 56  # Everyday activity seldom costs less than this, under any placement.
# Once every gesture has a new posture, about a third is left of the older ones. Of one that a new
# posture of the same gesture stands in for, a quarter is left at once.
_REPERTOIRE_FADE_Q8, _REPLACED_KEEP_Q8 = 300, 64
_RENEWED_BITS = 15


def add_block(atlas: Atlas, state: State, block: Array) -> int:
    """Add a steady block to its posture, or put it in the weakest one's row. Returns the row."""
    distances_q8 = atlas.distances_q8(state.postures, block)
    row = int(np.where(state.counts_q8 > 0, distances_q8, 1 << 15).argmin())
    count_q8 = int(state.counts_q8[row])
    # A posture of few blocks is itself uncertain, so it reaches up to twice as far.
    reach_q8 = _RADIUS_Q8 + _RADIUS_Q8 * _BLOCK_Q8 // max(count_q8, _BLOCK_Q8)
    if not count_q8 or distances_q8[row] > reach_q8:
        row, count_q8 = int(state.counts_q8.argmin()), 0
        state.hits[row] = 0
    count_q8 += _BLOCK_Q8
    state.postures[row] += scaled(block - state.postures[row], (_BLOCK_Q8 << 12) // count_q8)
    state.counts_q8[row] = min(count_q8, _MAX_COUNT_Q8)
    state.hits[row] = min(state.hits[row] + 1, _MAX_HITS)
    state.renewed[row] = 0
    return row


def thin_out(state: State, row: int) -> None:
    """If this posture's gesture has many, fade those that fit it worse."""
    same = state.names == state.names[row]
    if state.weights_q8[same].sum() > _GESTURE_WEIGHT_Q8:
        worse = same & (state.distances_q8 > state.distances_q8[row])
        state.counts_q8[worse] = state.counts_q8[worse] * _CROWDED_KEEP_Q8 >> 8


def fade_older(atlas: Atlas, state: State, row: int, rest: int | None) -> None:
    """A new posture that is like a gesture is a sign that the band has moved: the others fade.

    If it fits only loosely it may be everyday activity, which makes new postures without end. So
    those fade another posture only once for each gesture, until that posture is held again.
    """
    least_costs, name = state.costs.min(axis=1), int(state.names[row])
    if state.hits[row] != _CONFIRMING_HIT or not like_a_gesture(state, least_costs, rest)[row]:
        return
    fits_well = least_costs[row] < _GOOD_FIT
    bit = 1 << name % _RENEWED_BITS
    fading = (np.arange(POSTURES) != row) & (fits_well | (state.renewed & bit == 0))
    replaced = (state.names == name) & (state.distances_q8 < state.distances_q8[row])
    others_keep_q8 = FULL_WEIGHT_Q8 - _REPERTOIRE_FADE_Q8 // max(atlas.gestures, 2)
    keep_q8 = np.where(replaced, _REPLACED_KEEP_Q8, others_keep_q8)
    state.counts_q8[fading] = (state.counts_q8 * keep_q8 >> 8)[fading]
    state.renewed[fading] |= bit
