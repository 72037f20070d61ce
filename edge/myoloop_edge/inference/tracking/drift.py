"""How far each gesture has moved from its placed mean, going by the postures that are like it.

A gesture's drift is a part that all gestures share, such as each channel's gain, and a part of its
own. Both are worked out again and again from the postures and the bundle's means. Nothing builds
on an earlier estimate, so the drift cannot wander, and with no postures there is none.
"""

import numpy as np

from myoloop_edge.inference.tracking.atlas import (
    COORDINATE_LIMIT_Q6,
    DISTANCE_LIMIT_Q8,
    Atlas,
    limited,
    scaled,
)
from myoloop_edge.inference.tracking.state import FULL_WEIGHT_Q8, POSTURES, State
from myoloop_edge.util.arrays import Array

_SHARED_LIMIT = (1 << 13) - 1
# A gesture that has two postures already seems half as far again, so that one without any gets its
# share. Rest always counts as having one: it may have any number.
_UNCLAIMED_Q8, _MAX_CLAIM_Q8 = 4 * FULL_WEIGHT_Q8, 2 * FULL_WEIGHT_Q8
_MIN_WEIGHT_Q8 = 80  # Two blocks.
_SAME_DISTANCE_Q8 = 50  # Distances that differ by less than this are as good as equal.
# Postures count in full up to some distance from their gesture. It is next to nothing, and grows
# with how far most gestures have moved, beyond what they do within one wearing. So while the
# gestures are where they were, an unknown movement is not taken for one that has moved.
_MIN_TRUSTED_Q8, _MAX_TRUSTED_Q8, _SAME_WEARING_Q8, _TRUSTED_MEDIANS = 1, 1500, 16, 4
# It grows only once two gestures have been made this clearly, which everyday activity seldom does.
_VOUCHING_CLEARNESS_Q8 = 176
_PRIOR_WEIGHT_Q8 = 32  # Of the bundle's mean. More leaves an offset that the gate refuses.


def placed_undrifted_q6(atlas: Atlas, state: State, pattern: Array) -> Array:
    """A pattern's coordinates in the bundle's order of channels, less the shared drift."""
    placed_q6 = pattern[atlas.sources_of(state.placement)[: atlas.coordinates]]
    return limited(placed_q6 - state.shared_drift[: atlas.coordinates], COORDINATE_LIMIT_Q6)


def name_posture(atlas: Atlas, state: State, row: int, rest: int | None) -> None:
    """Decide which gesture a posture is."""
    undrifted_q6 = placed_undrifted_q6(atlas, state, state.postures[row])
    distances_q8 = atlas.distances_q8(atlas.means_of(state.placement), undrifted_q6)
    claims_q8 = np.zeros(atlas.gestures, dtype=np.int64)
    np.add.at(claims_q8, state.names, state.weights_q8 * (np.arange(POSTURES) != row))
    if rest is not None:
        claims_q8[rest] = FULL_WEIGHT_Q8
    name = int((distances_q8 * (_UNCLAIMED_Q8 + np.minimum(claims_q8, _MAX_CLAIM_Q8))).argmin())
    state.names[row], state.distances_q8[row] = name, distances_q8[name]
    state.from_rest_q8[row] = DISTANCE_LIMIT_Q8 if rest is None else distances_q8[rest]


def refit(atlas: Atlas, state: State, gesture: int, rest: int | None) -> None:
    """Work out one gesture's own drift, given the others', and with it the shared drift.

    Each gesture's own drift is its postures' mean offset after the shared drift, shrunk by the
    prior. The shared drift is half the sum of the own drifts, which is where the two have their
    least squares if it is expected to be the smaller. The 3/2 below comes of solving for both.
    """
    weights_q8 = _trust_q8(state, gesture, rest)
    shares_q12 = (weights_q8 << 12) // (3 * int(weights_q8.sum()) // 2 + _PRIOR_WEIGHT_Q8)
    others = state.drift_sums - state.own_drift[gesture]
    mean = atlas.means_of(state.placement)[gesture]
    expected = mean + limited(others >> 1, _SHARED_LIMIT)
    # Offsets are under 2**16, and the shares add up to less than 1.
    offsets = state.postures[:, atlas.sources_of(state.placement)] - expected
    drifted = atlas.within_limits(mean + scaled(shares_q12 @ offsets, 1))
    state.own_drift[gesture] = drifted - mean
    state.drift_sums[:] = others + state.own_drift[gesture]
    state.shared_drift[:] = limited(state.drift_sums >> 1, _SHARED_LIMIT)


def _trust_q8(state: State, gesture: int, rest: int | None) -> Array:
    """How much each posture counts for this gesture."""
    own, distances_q8 = state.names == gesture, state.distances_q8
    established = own & (state.weights_q8 >= _MIN_WEIGHT_Q8)
    if not established.any():
        state.nearest_q8[gesture] = 0
        return np.zeros(POSTURES, dtype=np.int64)
    nearest_q8 = state.nearest_q8[gesture] = int(distances_q8[established].min())
    weights_q8 = state.weights_q8 * own
    if gesture != rest:  # No gesture may be drawn towards a resting arm.
        weights_q8 = weights_q8 * np.minimum(2 * _clearness_q8(state), FULL_WEIGHT_Q8) >> 8
    # Two movements may have one name. The nearer is the gesture.
    rivalry_q8 = _squared_ratio_q8(nearest_q8 + _SAME_DISTANCE_Q8, distances_q8 + _SAME_DISTANCE_Q8)
    plausibility_q8 = np.square(_squared_ratio_q8(_trusted_q8(state, rest), distances_q8)) >> 8
    trust_q8: Array = (weights_q8 * rivalry_q8 >> 8) * plausibility_q8 >> 8
    return trust_q8


def _clearness_q8(state: State) -> Array:
    """For each posture: 1 at its gesture's mean, and 0 where that is no nearer than rest."""
    from_rest_q8 = state.from_rest_q8 + 1
    clearness_q8: Array = (np.maximum(from_rest_q8 - state.distances_q8, 0) << 8) // from_rest_q8
    return clearness_q8


def _trusted_q8(state: State, rest: int | None) -> int:
    """Up to what distance from its gesture a posture counts in full."""
    moved_q8 = np.sort(state.nearest_q8 if rest is None else np.delete(state.nearest_q8, rest))
    clear = (state.weights_q8 >= _MIN_WEIGHT_Q8) & (_clearness_q8(state) >= _VOUCHING_CLEARNESS_Q8)
    vouching = set(state.names[clear].tolist()) - {rest}
    if not vouching or len(vouching) < min(len(moved_q8), 2):
        return _MIN_TRUSTED_Q8
    median_q8 = int(moved_q8[(len(moved_q8) - 1) // 2])
    beyond_q8 = _TRUSTED_MEDIANS * max(median_q8 - _SAME_WEARING_Q8, 0)
    return min(_MIN_TRUSTED_Q8 + beyond_q8, _MAX_TRUSTED_Q8)


def _squared_ratio_q8(bound: int, values: Array) -> Array:
    """1 for values up to the bound, and (bound / value)**2 beyond it."""
    ratios_q8: Array = np.square((bound << 8) // np.maximum(values, bound)) >> 8
    return ratios_q8
