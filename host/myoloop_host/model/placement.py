"""How the band sits, compared with the calibration, and what that does to channels and moments."""

from dataclasses import dataclass
from functools import cache
from math import ceil

import numpy as np

from myoloop_edge.data.armband import grid_shape
from myoloop_edge.data.recording import nearest_counts
from myoloop_edge.dsp.features.moments import CHANNEL_DESCRIPTORS, DESCRIPTORS, partner_steps
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.util.arrays import Array

_RING_PATCHES, _GRID_PATCHES = 16, 64


@dataclass(frozen=True)
class Placement:
    """The calibration's pattern is slid, then reversed, then rolled, and then some channels are
    negated. Units are electrodes.
    """

    roll: int = 0
    """Around a ring, or along a grid's longer side, which is taken to go round the limb."""
    reversed: bool = False
    slide: float = 0.0
    """In the direction of `roll`, by interpolation."""
    across: float = 0.0
    """A slide along a grid's shorter side."""
    flipped: tuple[int, ...] = ()
    """Today's channels, from 0, whose polarity is the opposite of the calibration's."""

    @property
    def turn(self) -> float:
        return self.roll + (-self.slide if self.reversed else self.slide)


@dataclass(frozen=True, eq=False)
class Anchor:
    """Where an earlier recalibration found the band and the gestures."""

    placement: Placement
    means: Array
    """Gestures x moments, with the roll, the reversal and the polarity undone."""


class Geometry:
    """The placements that a layout allows. With no layout the channels never move."""

    def __init__(self, settings: FeatureSettings) -> None:
        grid = grid_shape(settings.layout)
        places = np.arange(settings.channels).reshape(grid or (-1, 1))
        self._places = places if places.shape[0] >= places.shape[1] else places.T
        self._steps = partner_steps(settings.layout)
        self.channels, self.is_grid = settings.channels, grid is not None
        self.length, self.width = self._places.shape
        self.movable = settings.layout != "none" and self.length > 2
        # A search asks for the same few of these thousands of times.
        self._moment_orders, self._mixings = cache(self._moment_order), cache(self._mixing)

    def rolls(self) -> range:
        return range(self.length if self.movable else 1)

    def placements(self) -> list[Placement]:
        """Every third of an electrode round the limb, either way up. The first is no move."""
        if not self.movable:
            return [Placement()]
        return [
            Placement(roll=roll, reversed=turned_over, slide=slide)
            for turned_over in (False, True)
            for roll in self.rolls()
            for slide in (0.0, -1 / 3, 1 / 3)
        ]

    def order(self, placement: Placement) -> Array:
        """For each channel, the calibration's channel that it now stands in for."""
        places = self._places[::-1, ::-1] if placement.reversed else self._places
        order = np.empty(self.channels, dtype=np.intp)
        order[self._places] = np.roll(places, placement.roll, axis=0)
        return order

    def moment_order(self, placement: Placement) -> Array:
        """The same for each moment."""
        return self._moment_orders(Placement(placement.roll, placement.reversed))

    def moment_channels(self) -> tuple[Array, Array]:
        """For each moment its channel, and that channel's partner: itself, if it has none."""
        channels = np.arange(self.channels)
        partners = [np.roll(channels, -step) for step in self._moment_steps()]
        return np.tile(channels, DESCRIPTORS), np.concatenate(partners)

    def moments_entered_by(self, channels: Array) -> Array:
        """From a mask of channels to the mask of the moments that any of them enters."""
        first, second = self.moment_channels()
        entered: Array = channels[first] | channels[second]
        return entered

    def moment_signs(self, flipped: tuple[int, ...]) -> Array:
        """For each moment, -1 if negating these channels negates it, and otherwise 1."""
        first, second = (np.isin(channels, flipped) for channels in self.moment_channels())
        return np.where(first != second, -1, 1)

    def moved_moments(self, moments: Array, placement: Placement) -> Array:
        """Rows of moments in today's channels. The slides are left to `slid`."""
        count = moments.shape[1]  # An envelope has only the first few descriptors.
        order, signs = self.moment_order(placement), self.moment_signs(placement.flipped)
        moved: Array = moments[:, order[:count]] * signs[:count]
        return moved

    def moved_samples(self, emg: Array, placement: Placement) -> Array:
        """int16 samples in today's channels. A channel is negated about its offset."""
        moved = emg[:, self.order(placement)]
        for channel in placement.flipped:
            mirrored = round(2 * moved[:, channel].mean()) - moved[:, channel].astype(np.int32)
            moved[:, channel] = nearest_counts(mirrored)
        return moved

    def slid(self, moments: Array, slide: float, across: float = 0.0) -> Array:
        """Rows of moments as electrodes between the real ones would have measured them."""
        mixed: Array = moments.reshape(-1, self.channels) @ self._mixings(slide, across).T
        return mixed.reshape(moments.shape)

    def patches(self) -> Array:
        """Channels x patches: neighbours to be summed, so that a dense array is cheap to search."""
        along, sideways = np.indices(self._places.shape)
        if self.is_grid:
            along //= ceil(self.channels / _GRID_PATCHES)
        elif self.movable:
            along //= ceil(self.length / _RING_PATCHES)
        patch = np.empty(self.channels, dtype=np.intp)
        patch[self._places] = along * self.width + sideways
        return np.eye(patch.max() + 1)[patch]

    def wrapped(self, turn: float) -> float:
        """The same turn the shorter way round."""
        return (turn + self.length / 2) % self.length - self.length / 2

    def _moment_order(self, placement: Placement) -> Array:
        """Reversal makes the second channel of a pair its first."""
        order = self.order(placement)
        steps = self._moment_steps() if placement.reversed else [0] * DESCRIPTORS
        return np.concatenate([n * self.channels + np.roll(order, -s) for n, s in enumerate(steps)])

    def _mixing(self, slide: float, across: float) -> Array:
        mixing = np.empty((self.channels, self.channels))
        along = _interpolation(self.length, slide, cyclic=True)
        sideways = _interpolation(self.width, across, cyclic=False)
        mixing[np.ix_(self._places.ravel(), self._places.ravel())] = np.kron(along, sideways)
        return mixing

    def _moment_steps(self) -> list[int]:
        near, far = self._steps
        return [0] * CHANNEL_DESCRIPTORS + [near, near, far, far]


def _interpolation(size: int, shift: float, cyclic: bool) -> Array:
    """The matrix that shifts a row of values by cubic convolution (Keys, 1981)."""
    taps = np.arange(-1, 3) + int(np.floor(shift))
    apart = np.abs(taps - shift)
    inner, outer = np.polyval([1.5, -2.5, 0, 1], apart), np.polyval([-0.5, 2.5, -4, 2], apart)
    rows = np.arange(size)[:, None]
    sources = (rows - taps) % size if cyclic else np.clip(rows - taps, 0, size - 1)
    matrix = np.zeros((size, size))
    np.add.at(matrix, (rows, sources), np.where(apart < 1, inner, outer))
    return matrix
