"""Finds the channels whose leads have been swapped since the calibration.

That negates a channel, and so changes the sign of its correlation with each of its partners.
Negating every channel changes nothing, so of the two answers the one with fewer channels is given.
"""

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from myoloop_edge.dsp.features.moments import CHANNEL_DESCRIPTORS
from myoloop_edge.util.arrays import Array
from myoloop_host.model.placement import Geometry

# A gesture's correlations change by about this much from one wearing to the next.
_CORRELATION_STD = 0.15
# In nats: leads are seldom swapped, and a channel whose correlations are too weak to tell does
# no harm either way.
_FLIP_COST = 3.0


def find_flipped(geometry: Geometry, found: Array, expected: Array, seen: Array) -> tuple[int, ...]:
    """The channels, from 0, that must be negated for the moments `found` to be those `expected`.

    Both are gestures x moments. `seen` is how far each gesture counts, from 0 to 1.
    """
    pairs = np.s_[CHANNEL_DESCRIPTORS * geometry.channels :]
    first, second = (channels[pairs] for channels in geometry.moment_channels())
    # For each pair of channels, the log likelihood ratio of equal to opposite polarity.
    agreement = np.zeros((geometry.channels, geometry.channels))
    np.add.at(agreement, (first, second), 2 * seen @ (found * expected)[:, pairs])
    agreement = (agreement + agreement.T) / _CORRELATION_STD**2
    np.fill_diagonal(agreement, 0)

    signs = _along_the_surest_pairs(agreement)
    signs *= 1 if signs.sum() >= 0 else -1
    while True:
        gains = -signs * (agreement @ signs + _FLIP_COST)
        if gains.max() <= 0:
            break
        signs[gains.argmax()] *= -1
    flipped = signs < 0
    worth = -agreement[np.ix_(flipped, ~flipped)].sum() - _FLIP_COST * flipped.sum()
    return tuple(np.flatnonzero(flipped).tolist()) if worth > 0 else ()


def _along_the_surest_pairs(agreement: Array) -> Array:
    """A sign for each channel, handed on through the spanning tree of the strongest evidence."""
    tree = minimum_spanning_tree(1 / (1 + np.abs(agreement)))
    order, parents = breadth_first_order(tree, 0, directed=False)
    signs = np.ones(len(agreement))
    for channel in order[1:]:
        parent = parents[channel]
        signs[channel] = signs[parent] * (1 if agreement[parent, channel] >= 0 else -1)
    return signs
