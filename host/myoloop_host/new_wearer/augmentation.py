"""The activity segmentation and the augmentations of EMGSense (Duan et al., 2023), section III."""

import numpy as np
import torch
from scipy.interpolate import CubicSpline
from scipy.ndimage import uniform_filter1d
from scipy.signal import resample_poly
from torch import Tensor

from myoloop_edge.data.recording import UNLABELLED
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.util.arrays import Array
from myoloop_host.model.feature_design import filtered
from myoloop_host.model.stored_signal import StoredSignal
from myoloop_host.training.loop import device

_ACTIVITY_S, _ACTIVITY_THRESHOLD = 0.1, 0.02
_OVERSAMPLING = 4
_COPIES = 4  # Of each augmentation, beside one of the signal as it is.


def active_samples(signal: Array, rate_hz: float) -> Array:
    """Where the channels' sum, as a share of its peak, varies by over 0.02 within 0.1 s."""
    total = signal.sum(axis=1, dtype=float)
    total /= max(np.abs(total).max(), 1e-12)
    size = max(2, round(_ACTIVITY_S * rate_hz))
    variance = uniform_filter1d(total**2, size) - uniform_filter1d(total, size) ** 2
    active: Array = variance >= _ACTIVITY_THRESHOLD**2
    return active


def speed_intensity(count: int, length: int, random: np.random.Generator) -> tuple[Array, Array]:
    """One speed in [0.8, 1.2] and one gain in [0.5, 1.5] for all the samples of each window."""
    speed, gain = random.uniform(0.8, 1.2, (count, 1)), random.uniform(0.5, 1.5, (count, 1))
    return speed.repeat(length, 1), gain.repeat(length, 1)


def local_variation(count: int, length: int, random: np.random.Generator) -> tuple[Array, Array]:
    """Each sample's speed and gain: one curve through N(1, 0.1) at a third of the samples."""
    thirds = np.arange(0, length + 3, 3)
    knots = thirds + random.uniform(-1, 1, len(thirds))
    curve = CubicSpline(knots, random.normal(1, 0.1, (count, len(knots))), axis=1)
    values = curve(np.arange(length))
    return values, values


class Takes:
    """One person's windows, augmented afresh whenever they are drawn."""

    def __init__(
        self, settings: FeatureSettings, stored: StoredSignal, random: np.random.Generator
    ) -> None:
        signal = filtered(settings, stored.emg)
        self._length, self._random = settings.window, random
        # Interpolating between the samples themselves would take out the upper half of the band.
        self._fine = resample_poly(signal, _OVERSAMPLING, 1, axis=0).astype(np.float32)
        rows = np.flatnonzero(stored.labels != UNLABELLED)
        self._centres = rows * settings.hop + settings.window // 2
        self._labels = stored.labels[rows].astype(np.int64)
        self._active = active_samples(signal, settings.rate_hz)[self._centres]
        shares = 1 / np.bincount(self._labels)[self._labels]
        self._shares = shares / shares.sum()

    def draw(self, count: int, augmented: bool = True) -> tuple[Tensor, Tensor, Tensor]:
        """Windows x channels x samples, their labels, and which of them are active.

        Each label is as likely as any other.
        """
        random, length = self._random, self._length
        rows = random.choice(len(self._centres), count, p=self._shares)
        speeds, gains = np.ones((2, count, length))
        copies = -(-random.integers(2 * _COPIES + 1, size=count) // _COPIES)
        for kind, augment in enumerate((speed_intensity, local_variation), 1):
            if augmented and (chosen := copies == kind).any():
                speeds[chosen], gains[chosen] = augment(int(chosen.sum()), length, random)
        times = speeds.cumsum(axis=1)
        times += self._centres[rows, None] - times[:, [length // 2]]
        places = np.rint(_OVERSAMPLING * times).astype(int).clip(0, len(self._fine) - 1)
        windows = (self._fine[places] * gains[..., None].astype(np.float32)).swapaxes(1, 2)
        inputs, labels, active = (
            torch.from_numpy(one).to(device())
            for one in (windows, self._labels[rows], self._active[rows])
        )
        return inputs, labels, active
