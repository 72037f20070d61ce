"""The contour: each channel's strength at even steps over the last second, for brief gestures.

The order is time, oldest first, and channel. A strength is the first descriptor of a window's
moments or envelope features: a logarithm of its size. Before a stream's first window, every
strength is taken to have been that window's.

A brief gesture shows as a *peak* of the level, which is the sum of the channels' sizes. It is
classified 300 ms after its peak, when the contour holds both its rise and its fall.
"""

from typing import NamedTuple

import numpy as np

from myoloop_edge.dsp.filtering import SIGNAL_BITS
from myoloop_edge.dsp.fixed import ONE_Q20, exp2
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError

MAX_SPAN = 64
_STEP_MS, _SPAN_MS = 100, 1000
# The shortest gesture ends with its peak window, so this is about the longest delay after one.
_AFTER_PEAK_MS = 300
_LOG2_E_Q20 = 1_512_775
_MAX_LOG2_RMS_Q20 = 22 * ONE_Q20  # The filtered signal is under 2**22 in Q6.


class Peaks(NamedTuple):
    windows: Array
    """The index of each peak's window."""
    rises_q6: Array
    """How far the level has climbed to each from the lowest before it in the contour."""


class Contour:
    """Its lengths are in hops."""

    def __init__(self, settings: FeatureSettings) -> None:
        if settings.name not in ("moments", "envelope"):
            raise InputError(f"brief gestures cannot be made of the {settings.name} features")
        self.step, self.after_peak = settings.hops(_STEP_MS), settings.hops(_AFTER_PEAK_MS)
        self.times = settings.hops(_SPAN_MS) // self.step + 1
        self.span = (self.times - 1) * self.step + 1
        self.before_peak = self.span - 1 - self.after_peak
        if self.before_peak < 1 or self.span > MAX_SPAN:
            raise InputError(f"a window every {settings.hop_ms:g} ms does not suit brief gestures")
        self.signals = settings.channels
        self.shape: tuple[int, ...] = (self.times * settings.channels,)
        self.parameters: tuple[int, ...] = (self.step, self.times, self.after_peak)
        self.parameters += (settings.name == "envelope",)

    def __call__(self, windows_q6: Array) -> Array:
        """Room for the contours, which a bundle's brief part fills in.

        It takes the strengths once the band has been tracked and faulty channels stood in for.
        """
        return np.zeros((len(windows_q6), *self.shape), dtype=np.int64)

    def ending_at(self, strengths: Array, windows: Array) -> Array:
        """From windows x channels to the contours that end at these of the windows."""
        back = self.step * np.arange(self.times)[::-1]
        rows = np.clip(windows[:, None] - back, 0, len(strengths) - 1)
        return strengths[rows].reshape(len(windows), *self.shape)

    def around(self, strengths: Array, peaks: Array) -> Array:
        """The contours by which the peaks at these windows are classified."""
        return self.ending_at(strengths, peaks + self.after_peak)

    def peaks(self, levels_q6: Array) -> Peaks:
        """The windows whose level is the highest in their contour; of equal ones, the first."""
        if len(levels_q6) <= self.after_peak:
            return Peaks(np.zeros(0, dtype=np.intp), levels_q6[:0])
        before = self.before_peak
        padded_q6 = np.concatenate([np.full(before, levels_q6[0]), levels_q6])
        spans_q6 = np.lib.stride_tricks.sliding_window_view(padded_q6, self.span)
        windows = np.flatnonzero(spans_q6.argmax(axis=1) == before)
        return Peaks(windows, levels_q6[windows] - spans_q6[windows, :before].min(axis=1))


def levels_q6(strengths_q16: Array) -> Array:
    """The sum of the channels' sizes, from windows x channels. 256 channels stay within 2**30."""
    # Strengths are under 2**23, so the product is under 2**44.
    log2_q20 = (strengths_q16.astype(np.int64) * _LOG2_E_Q20 >> 16) + SIGNAL_BITS * ONE_Q20
    levels: Array = exp2(np.clip(log2_q20, 0, _MAX_LOG2_RMS_Q20)).sum(axis=1)
    return levels
