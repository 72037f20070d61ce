"""Finds the channels whose leads are swapped: their correlations have the wrong sign."""

import numpy as np

from myoloop_edge.dsp.features.moments import CHANNEL_DESCRIPTORS
from myoloop_edge.inference.tracking.atlas import Atlas, limited
from myoloop_edge.inference.tracking.state import State
from myoloop_edge.util.arrays import Array

_ONE_Q10 = 1 << 10
_MEMORY_BITS = 4  # The agreement is a mean over about 16 blocks.
_MIN_GAIN_Q14 = 2000  # About one pair with a correlation of 0.35. Weaker ones are noise.


def opposed(negated: Array, steps: tuple[int, ...]) -> Array:
    """(Near, far) x channels: 1 where just one channel of the pair is negated."""
    return np.array([negated ^ np.roll(negated, -step) for step in steps])


def compare(atlas: Atlas, state: State, block: Array, gesture: int) -> None:
    """Note how far this block's correlations agree with those of the gesture that it shows."""
    channels = len(state.negated)
    sources, mean = atlas.sources_of(state.placement), atlas.means_of(state.placement)[gesture]
    for partner, agreement_q14 in enumerate(state.agreement_q14):
        first = atlas.coordinates + (CHANNEL_DESCRIPTORS + 2 * partner) * channels
        for value in range(first, first + channels):
            product_q14 = limited(block[sources[value]], _ONE_Q10) * limited(mean[value], _ONE_Q10)
            pair = (sources[value] - atlas.coordinates) % channels
            agreement_q14[pair] += ((product_q14 >> 6) - agreement_q14[pair]) >> _MEMORY_BITS


def correct(state: State, steps: tuple[int, ...]) -> bool:
    """Negate the channels that make the pairs agree clearly better, if any do."""
    channels = len(state.negated)
    state.next_channel = (state.next_channel + 1) % channels
    flips = _chain(state.agreement_q14, steps, state.next_channel)
    changed = opposed(flips, steps) == 1
    if -state.agreement_q14[changed].sum() <= _MIN_GAIN_Q14:
        return False
    state.agreement_q14[changed] *= -1
    state.negated ^= flips
    if 2 * state.negated.sum() > channels:  # Correlations cannot tell all from none.
        state.negated ^= 1
    return True


def _chain(agreement_q14: Array, steps: tuple[int, ...], start: int) -> Array:
    """Go round from `start`, and flip each channel that disagrees with its partners before it.

    A weak pair can mislead the rest of the chain, so each call starts somewhere else.
    """
    channels = agreement_q14.shape[1]
    flips = np.zeros(channels, dtype=np.int64)
    for done in range(1, channels):
        channel, vote_q14 = (start + done) % channels, 0
        for partner, step in enumerate(steps):
            if step <= done:
                earlier = (channel - step) % channels
                vote_q14 += agreement_q14[partner, earlier] * (-1 if flips[earlier] else 1)
        flips[channel] = vote_q14 < 0
    return flips
