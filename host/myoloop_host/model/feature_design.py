"""Designs, for one armband, the integer filter and tables that travel to the device."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from myoloop_edge.data.armband import MIN_RATE_HZ
from myoloop_edge.data.recording import Signal
from myoloop_edge.dsp.features import feature_set
from myoloop_edge.dsp.features.spectrogram import BASIS_BITS
from myoloop_edge.dsp.filtering import COEFFICIENT_BITS
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError
from myoloop_host.model.architectures import ENVELOPE_FEATURES

_HOP_MS, _WINDOW_MS = 50, 200
# Rest is at least a twentieth of a calibration, and a hard grip at least a hundredth.
_REST_PERCENTILE, _PEAK_PERCENTILE = 5, 99
# The knee is this share of the way from rest to a hard grip: above the drift of a prosthesis
# electrode's resting level from day to day, and under a gentle gesture.
_KNEE_SHARE = 1 / 16
MAINS_HZ = (50, 60)
NO_NOTCH = 0
# Armbands' clocks are off by up to 1%, so real hum lies up to 0.8 Hz from where it should. A notch
# this wide still takes out nearly all of it, and costs about 0.1 points of accuracy on sound
# signal. At low rates it narrows to a share of the rate, to leave most of the band.
_NOTCH_WIDTH_HZ, _NOTCH_WIDTH_SHARE = 12.0, 0.06
_MAX_BINS = 24
_UNFILTERED = np.array([[1.0, 0, 0, 0, 0]])


def design_features(name: str, signal: Signal, notch_hz: int | None = None) -> FeatureSettings:
    """Windows of 200 ms every 50 ms; the paper's features have its 150 ms if the rate allows.

    Both mains frequencies are notched out, unless `notch_hz` names one, or is NO_NOTCH.
    """
    hop, window = _hop_and_window(name, signal.rate_hz)
    if signal.envelope and notch_hz:
        raise InputError("an envelope is not filtered, so it takes no notch")
    notches_hz = () if signal.envelope else _notches_hz(signal.rate_hz, notch_hz)
    sections = _UNFILTERED if signal.envelope else design_filter(signal.rate_hz, notches_hz)
    sections_q28 = np.rint(sections * 2**COEFFICIENT_BITS)
    settings = FeatureSettings(
        name,
        signal.channels,
        signal.rate_hz,
        signal.layout,
        window,
        hop,
        sections_q28.astype(np.int32),
        list(notches_hz),
        _table(name, window, signal),
        scale=signal.base_scale,
        envelope=signal.envelope,
        channel_names=signal.channel_names,
    )
    feature_set(settings)
    return settings


def envelope_levels(emg: Array) -> Array:
    """The table of the envelope features, from counts: each channel's resting level and knee.

    All have one knee, so that a muscle looks the same under whichever electrode it lies.
    """
    rest, peak = np.percentile(emg, [_REST_PERCENTILE, _PEAK_PERCENTILE], axis=0)
    knee = max(_KNEE_SHARE * np.mean(peak - rest), 1)
    table: Array = np.rint([rest, np.full_like(rest, knee)]).astype(np.int16)
    return table


def _hop_and_window(name: str, rate_hz: float) -> tuple[int, int]:
    """In samples. Under 20 Hz a hop is one sample, and so longer than 50 ms."""
    hop = max(1, int(rate_hz * _HOP_MS / 1000))
    if name == ENVELOPE_FEATURES:
        return hop, hop * (int(rate_hz * _WINDOW_MS / 1000) // hop)
    if rate_hz < MIN_RATE_HZ:
        raise InputError(
            f"the {name} features need {MIN_RATE_HZ:g} Hz or more; "
            f"at {rate_hz:g} Hz, use the {ENVELOPE_FEATURES} features"
        )
    return hop, hop * (3 if rate_hz >= 500 and name != "moments" else 4)


def _table(name: str, window: int, signal: Signal) -> Array:
    if name == ENVELOPE_FEATURES:
        return envelope_levels(signal.emg)
    return _fourier_basis_q14(window) if name == "spectrogram" else np.zeros(0, dtype=np.int16)


def with_mains_notches(settings: FeatureSettings) -> FeatureSettings:
    """Settings from before notches were the default get them. Any others stay as they are."""
    if settings.envelope or settings.notch_hz is not None:
        return settings
    sections = design_filter(settings.rate_hz, MAINS_HZ)
    sections_q28 = np.rint(sections * 2**COEFFICIENT_BITS).astype(np.int32)
    return replace(settings, sections_q28=sections_q28, notch_hz=list(MAINS_HZ))


def _notches_hz(rate_hz: float, chosen_hz: int | None) -> tuple[int, ...]:
    if chosen_hz is None:
        return MAINS_HZ
    if chosen_hz == NO_NOTCH:
        return ()
    if chosen_hz not in MAINS_HZ:
        raise InputError(f"the notch must be 50 or 60 Hz, or 0 for none, not {chosen_hz}")
    if chosen_hz >= 0.495 * rate_hz:
        raise InputError(f"a {chosen_hz} Hz notch is beyond a signal sampled at {rate_hz:g} Hz")
    return (chosen_hz,)


def design_filter(rate_hz: float, notches_hz: Sequence[int] = ()) -> Array:
    """A fourth-order Butterworth band-pass of 20-495 Hz, narrowed to fit lower rates; and notches.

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
    width_hz = min(_NOTCH_WIDTH_HZ, _NOTCH_WIDTH_SHARE * rate_hz)
    for mains_hz in notches_hz:
        # A rate under twice the mains frequency shows its hum as an alias.
        seen_hz = abs(mains_hz - rate_hz * round(mains_hz / rate_hz))
        if band_hz[0] < seen_hz < band_hz[1]:
            b, a = signal.iirnotch(seen_hz, seen_hz / width_hz, fs=rate_hz)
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
