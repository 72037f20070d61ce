"""How each gesture looks under each placement of the band, and how two patterns are compared.

A *pattern* describes a window, or a mean of windows, in int16. It opens with *coordinates* in Q6,
by which patterns are compared, and goes on with the moments in Q10. The coordinates are whitened
moments: those of one held gesture scatter by about 1 in every direction. They take correlations
without their sign, so they do not depend on polarity.

A *placement* is an *order*, which moves whole channels, and a *slide* by a part of an electrode.
Its number is `order * slides + slide`, so 0 is the bundle's own. The second half of the orders are
those of a band worn the other way round.
"""

from dataclasses import dataclass

import numpy as np

from myoloop_edge.dsp.features.moments import CHANNEL_DESCRIPTORS
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError

MAX_COORDINATES, MAX_ORDERS, MAX_SLIDES = 256, 128, 4
COORDINATE_LIMIT_Q6 = 1400
"""The squares of 256 differences between such coordinates add up to less than 2**31."""
MOMENT_LIMIT_Q10 = 12 << 10
CENTRED_LIMIT_Q10 = (1 << 13) - 1
WHITENING_LIMIT_Q6 = 1 << 18
"""Of the sum of a row's magnitudes, so that its product with centred moments fits int32."""
DISTANCE_LIMIT_Q8 = (1 << 15) - 1


@dataclass(frozen=True, eq=False)
class Atlas:
    """Every array is int16."""

    picks: Array
    """For each coordinate, the moment that it is mainly made of."""
    centre_q10: Array
    """Is taken from the picked moments before they are whitened."""
    whitening_q6: Array
    """Coordinates x coordinates. It treats every order alike, so it can come before them."""
    sources: Array
    """Orders x pattern: which value of today's pattern stands for each value of the bundle's."""
    means: Array
    """Slides x gestures x pattern, in the bundle's order of channels."""
    turns_degrees: Array
    """For each placement."""

    def check(self, channels: int, moments: int) -> None:
        """Refuse all that the C core's loader refuses."""
        count, slides = self.coordinates, len(self.means)
        sizes = (count, MAX_COORDINATES), (self.orders, MAX_ORDERS), (slides, MAX_SLIDES)
        if not all(1 <= size <= limit for size, limit in sizes):
            raise InputError("the tracker's tables are too large, or empty")
        coordinates, placed = np.split(self.sources, [count], axis=1)
        ranges = [
            (self.picks, 0, moments - 1),
            (coordinates, 0, count - 1),
            (placed, count, count + moments - 1),
            (placed[:, :channels], count, count + channels - 1),
            (np.abs(self.whitening_q6.astype(np.int64)).sum(axis=1), 0, WHITENING_LIMIT_Q6),
            (self.means[..., :count], -COORDINATE_LIMIT_Q6, COORDINATE_LIMIT_Q6),
            (self.means[..., count:], -MOMENT_LIMIT_Q10, MOMENT_LIMIT_Q10),
            (self.turns_degrees, -180, 180),
        ]
        if not all(low <= values.min() and values.max() <= high for values, low, high in ranges):
            raise InputError("the tracker's tables are out of range")

    @property
    def coordinates(self) -> int:
        return len(self.picks)

    @property
    def orders(self) -> int:
        return len(self.sources)

    @property
    def slides(self) -> int:
        return len(self.means)

    @property
    def gestures(self) -> int:
        return int(self.means.shape[1])

    def pattern(self, moments_q10: Array, channels: int) -> Array:
        picked_q10 = moments_q10[self.picks]
        is_correlation = self.picks >= CHANNEL_DESCRIPTORS * channels
        unsigned_q10 = np.where(is_correlation, np.abs(picked_q10), picked_q10)
        centred_q10 = limited(unsigned_q10 - self.centre_q10, CENTRED_LIMIT_Q10)
        coordinates_q6 = limited(self.whitening_q6 @ centred_q10 >> 10, COORDINATE_LIMIT_Q6)
        return np.concatenate([coordinates_q6, moments_q10])

    def within_limits(self, pattern: Array) -> Array:
        coordinates_q6, moments_q10 = pattern[: self.coordinates], pattern[self.coordinates :]
        return np.append(
            limited(coordinates_q6, COORDINATE_LIMIT_Q6), limited(moments_q10, MOMENT_LIMIT_Q10)
        )

    def sources_of(self, placement: int) -> Array:
        sources: Array = self.sources[placement // self.slides]
        return sources

    def means_of(self, placement: int) -> Array:
        """Gestures x pattern, in the bundle's order of channels."""
        means: Array = self.means[placement % self.slides].astype(np.int64)
        return means

    def distances_q8(self, patterns: Array, pattern: Array) -> Array:
        """From each of `patterns` to one: the mean squared difference of their coordinates."""
        count = self.coordinates
        differences_q6 = patterns[..., :count] - pattern[:count]
        total_q12 = np.square(differences_q6).sum(axis=-1)
        distances: Array = np.minimum((total_q12 >> 4) // count, DISTANCE_LIMIT_Q8)
        return distances

    def gesture_distances_q8(self, pattern: Array, placement: int) -> Array:
        """From one of today's patterns, or its coordinates alone, to each gesture's placed mean."""
        placed = pattern[self.sources_of(placement)[: self.coordinates]]
        return self.distances_q8(self.means_of(placement), placed)


def limited(values: Array, limit: int) -> Array:
    within: Array = np.minimum(np.maximum(values, -limit), limit)
    return within


def scaled(values: Array, share_q12: int) -> Array:
    """A share of each value, rounded to nearest."""
    shares: Array = (values * share_q12 + (1 << 11)) >> 12
    return shares
