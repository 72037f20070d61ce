"""Designs, for one armband, the integer filter and tables that travel to the device."""

import numpy as np

from myoloop_edge.data.recording import Signal
from myoloop_edge.dsp.features import feature_set
from myoloop_edge.dsp.features.spectrogram import BASIS_BITS
from myoloop_edge.dsp.filtering import COEFFICIENT_BITS
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError

_HOP_MS = 50
_NOTCH_QUALITY = 15
_MAX_BINS = 24
_UNFILTERED = np.array([[1.0, 0, 0, 0, 0]])


def design_features(name: str, signal: Signal, notch_hz: int | None = None) -> FeatureSettings:
    """Windows of 200 ms every 50 ms; the paper's features have its 150 ms if the rate allows."""
    hop = int(signal.rate_hz * _HOP_MS / 1000)
    window = hop * (3 if signal.rate_hz >= 500 and name != "moments" else 4)
    if signal.envelope and notch_hz is not None:
        raise InputError("an envelope is not filtered, so it takes no notch")
    sections = _UNFILTERED if signal.envelope else design_filter(signal.rate_hz, notch_hz)
    sections_q28 = np.rint(sections * 2**COEFFICIENT_BITS)
    settings = FeatureSettings(
        name,
        signal.channels,
        signal.rate_hz,
        signal.layout,
        window,
        hop,
        sections_q28.astype(np.int32),
        notch_hz,
        _fourier_basis_q14(window) if name == "spectrogram" else np.zeros(0, dtype=np.int16),
        scale=signal.base_scale,
        envelope=signal.envelope,
    )
    feature_set(settings)
    return settings


def design_filter(rate_hz: float, notch_hz: int | None = None) -> Array:
    """A fourth-order Butterworth band-pass of 20-495 Hz, narrowed to fit lower rates.

    Rows are (b0, b1, b2, a1, a2). The high-pass sections come first, so an offset goes no
    further. Each section has unit gain in mid-band, which keeps every stage near the input's size.
    """
    from scipy import signal  # Takes a second to import, and only training needs it.

    band_hz = [min(20.0, 0.1 * rate_hz), min(495.0, 0.495 * rate_hz)]
    _, poles, _ = signal.butter(4, band_hz, "bandpass", fs=rate_hz, output="zpk")
    centre = 2 * np.arctan(np.sqrt(np.prod(np.tan(np.pi * np.array(band_hz) / rate_hz))))
    delays = np.exp(-1j * centre * np.arange(3))
    by_frequency = sorted(poles[poles.imag > 0], key=np.angle)
    sections = []
    for pair, zero in ((by_frequency[:2], 1), (by_frequency[2:], -1)):
        for pole in sorted(pair, key=abs):
            b, a = np.array([1, -2 * zero, 1]), np.array([1, -2 * pole.real, abs(pole) ** 2])
            gain = abs(a @ delays / (b @ delays))
            # Rounding the gain, not each coefficient, keeps the zeros exactly at DC and Nyquist.
            gain = round(gain * 2**COEFFICIENT_BITS) / 2**COEFFICIENT_BITS
            sections.append([*(gain * b), *a[1:]])
    if notch_hz is not None:
        if notch_hz not in (50, 60):
            raise InputError(f"the notch must be 50 or 60 Hz, not {notch_hz}")
        if notch_hz >= band_hz[1]:
            raise InputError(f"a {notch_hz} Hz notch is beyond a signal sampled at {rate_hz:g} Hz")
        b, a = signal.iirnotch(notch_hz, _NOTCH_QUALITY, fs=rate_hz)
        sections.append([*b, *a[1:]])
    return np.array(sections)


def filtered(settings: FeatureSettings, emg: Array) -> Array:
    """Counts through the settings' filter in float32, for classifiers that stay on the host."""
    from scipy import signal

    if settings.envelope:
        return emg.astype(np.float32)
    sections = np.insert(settings.sections_q28 / 2**COEFFICIENT_BITS, 3, 1.0, axis=1)
    counts: Array = signal.sosfilt(sections, emg - emg[0].astype(float), axis=0)
    return counts.astype(np.float32, order="C")


def _fourier_basis_q14(window: int) -> Array:
    """48-sample segments for the paper's window, in proportion for others; 16 for a Myo's."""
    length = 2 * max(2, round(max(0.16 * window, min(8, 0.2 * window))))
    time = np.arange(length)
    bins = np.arange(1, min(length // 2, _MAX_BINS) + 1)[:, None]
    hann = 0.5 - 0.5 * np.cos(2 * np.pi * time / length)
    basis = hann * np.exp(-2j * np.pi * bins * time / length)
    basis -= basis.mean(axis=1, keepdims=True)
    table: Array = np.rint(np.stack([basis.real, basis.imag]) * 2**BASIS_BITS).astype(np.int16)
    return table
