"""Tells, in integers, when an electrode's signal is not EMG: flat, saturated or mains hum."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from myoloop_edge.dsp.filtering import SIGNAL_BITS
from myoloop_edge.dsp.fixed import dot
from myoloop_edge.dsp.settings import MAX_WINDOW, FeatureSettings
from myoloop_edge.util.archive import Archive
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError

_FLAT_SAMPLES = 32
# A resting Myo has repeated a value up to 15 times. At its rate 20 samples are two hops, so a dead
# channel is then seen before it has spoilt the three windows that win a vote.
_LIVELY_REPEATS, _LIVELY_FLAT_SAMPLES = 15, 20
_SATURATED_SPAN = 128
_TOLERATED_SHARE = 0.02
_UNWATCHED, _WATCHED, _MAY_CLIP, _ENVELOPE = range(4)
# The share of the energy that makes a tone hum, in a whole window and in its newer half.
_HUM_SIXTEENTHS, _NEWER_HUM_SIXTEENTHS = 11, 13


class Fault(IntEnum):
    NONE = 0
    SILENT = 1
    """All electrodes together are far weaker than at rest."""
    FLAT = 2
    SATURATED = 3
    HUM = 4

    def describe(self, channel: int) -> str | None:
        """In words, in which channels count from 1."""
        if self in (Fault.NONE, Fault.SILENT):
            return "the electrodes carry no signal" if self else None
        state = {
            Fault.FLAT: "flat",
            Fault.SATURATED: "saturated",
            Fault.HUM: "swamped by mains hum",
        }
        return f"channel {channel + 1} is {state[self]}"


@dataclass(frozen=True, eq=False)
class Watch:
    """What counts as a fault for one wearer's armband."""

    channels: Array
    """uint8: 1 to watch a channel; 0 if the model knows it as flat; 2 if it knows that it clips;
    3 for an envelope."""
    hum_floor_q12: Array
    """int64: the energy of a channel's window up to which hum is tolerated. For an envelope,
    the energy under which a flat channel has lost its sensor."""
    mains_q7: Array
    """int8, (50 Hz, 60 Hz) x (cosine, sine) x window; zero where the rate cannot carry the tone."""
    flat_samples: int

    @staticmethod
    def everything(channels: int, rate_hz: float, window: int, hop: int) -> "Watch":
        tones_hz = np.array([50, 60]).reshape(2, 1, 1)
        angles = 2 * np.pi * tones_hz * np.arange(window) / rate_hz - [[0], [np.pi / 2]]
        return Watch(
            np.full(channels, _WATCHED, dtype=np.uint8),
            np.zeros(channels, dtype=np.int64),
            np.rint(127 * np.cos(angles) * (2.1 * tones_hz < rate_hz)).astype(np.int8),
            # A quiet 8-bit channel repeats a value by chance, but not this often.
            min(window, max(hop, _FLAT_SAMPLES)),
        )

    @staticmethod
    def of_envelope(settings: FeatureSettings, dead_below: Array) -> "Watch":
        """Each channel's only fault is to lie flat under `dead_below` counts, which may be 0.

        An envelope is flat at rest, and flat at full scale in a hard grip. It carries no hum.
        """
        watch = Watch.everything(settings.channels, settings.rate_hz, settings.window, settings.hop)
        channels = np.full(settings.channels, _ENVELOPE, dtype=np.uint8)
        floor_q12 = settings.window * (dead_below.astype(np.int64) << SIGNAL_BITS) ** 2
        return Watch(channels, floor_q12, watch.mains_q7, watch.flat_samples)

    @staticmethod
    def learn(settings: FeatureSettings, batches: Iterable[tuple[Array, Array]]) -> "Watch":
        """Tolerate what these raw and filtered windows, which the model was fitted to, show.

        Hum must also be stronger than the channel's median window, to be worth stopping for.
        """
        watch = Watch.everything(settings.channels, settings.rate_hz, settings.window, settings.hop)
        measured = [(watch.faults(raw, q6), dot(q6, q6)) for raw, q6 in batches]
        faults, energy_q12 = map(np.concatenate, zip(*measured, strict=True))
        flat = (faults == Fault.FLAT).mean(axis=0) > _TOLERATED_SHARE
        clips = (faults == Fault.SATURATED).mean(axis=0) > _TOLERATED_SHARE
        channels = np.select([flat, clips], [_UNWATCHED, _MAY_CLIP], _WATCHED).astype(np.uint8)
        known_hum_q12 = 4 * (energy_q12 * (faults == Fault.HUM)).max(axis=0)
        floor_q12 = np.maximum(known_hum_q12, np.median(energy_q12, axis=0).astype(np.int64))
        return Watch(channels, floor_q12, watch.mains_q7, watch.flat_samples)

    def quickened(self, emg: Array, hop: int) -> "Watch":
        """Seeing a flat channel sooner, if no watched one of this signal repeats a value long."""
        for samples in emg.T[self.channels != _UNWATCHED]:
            changes = np.flatnonzero(np.concatenate([[True], samples[1:] != samples[:-1], [True]]))
            if np.diff(changes).max() > _LIVELY_REPEATS:
                return self
        return replace(self, flat_samples=min(self.flat_samples, max(hop, _LIVELY_FLAT_SAMPLES)))

    def faults(self, raw: Array, filtered_q6: Array, clipped_hum: bool = False) -> Array:
        """From windows x channels x samples to the fault of each window and channel.

        Flat: the newest or the oldest `flat_samples` are equal. Saturated: over half of the samples
        are at the two ends of a wide range. Hum: about 70% of the energy is at 50 or at 60 Hz, or
        83% of the newer half's, which stops it before humming windows can win the vote.

        Hum that clips has overtones, which pass a notch. With `clipped_hum`, a channel that has an
        eighth of its samples at the two ends is therefore looked at for hum before the filter too.
        """
        window = raw.shape[-1]
        flat = (raw[..., -self.flat_samples :] == raw[..., -1:]).all(axis=-1)
        flat |= (raw[..., : self.flat_samples] == raw[..., :1]).all(axis=-1)
        low, high = raw.min(axis=-1, keepdims=True), raw.max(axis=-1, keepdims=True)
        is_wide = high[..., 0].astype(np.int32) - low[..., 0] >= _SATURATED_SPAN
        extreme = ((raw == low) | (raw == high)).sum(axis=-1) * is_wide
        saturated = (2 * extreme > window) & (self.channels != _MAY_CLIP)
        hum = self._is_hum(filtered_q6)
        # Any window has one sample at each end.
        if clipped_hum and (clipping := 8 * (extreme - 2) > window).any():
            middle = (low.astype(np.int64) + high) >> 1
            hum |= clipping & self._is_hum((raw - middle) << SIGNAL_BITS)
        if (envelopes := self.channels == _ENVELOPE).any():
            flat &= ~envelopes | (dot(filtered_q6, filtered_q6) < self.hum_floor_q12)
            saturated &= ~envelopes
            hum &= ~envelopes
        faults: Array = np.where(
            flat, Fault.FLAT, np.where(saturated, Fault.SATURATED, hum * Fault.HUM)
        )
        faults[:, self.channels == _UNWATCHED] = Fault.NONE
        return faults

    def _is_hum(self, signal_q6: Array) -> Array:
        newer_half_q6 = signal_q6[..., signal_q6.shape[-1] // 2 :]
        is_hum = self._hums(signal_q6, _HUM_SIXTEENTHS)
        is_hum |= self._hums(newer_half_q6, _NEWER_HUM_SIXTEENTHS)
        return is_hum

    def _hums(self, filtered_q6: Array, sixteenths: int) -> Array:
        # Sums are under 2**41, so their squares fit after the shift; energies are under 2**56.
        count = filtered_q6.shape[-1]
        mains_q7 = self.mains_q7[..., -count:].astype(np.int64)
        tones_q2 = np.einsum("fpt,wct->fpwc", mains_q7, filtered_q6) >> 11
        power_q4 = (tones_q2 * tones_q2).sum(axis=1).max(axis=0)
        energy_q12 = dot(filtered_q6, filtered_q6)
        # A pure tone's power is its energy times half the count. This is a sixteenth of that.
        sixteenth_q4 = (energy_q12 >> 8) * count >> 5
        hums: Array = power_q4 > sixteenth_q4 * sixteenths
        return hums & (energy_q12 > self.hum_floor_q12)

    def store(self, archive: Archive) -> None:
        archive.manifest["flat_samples"] = self.flat_samples
        for name in ("channels", "hum_floor_q12", "mains_q7"):
            archive.put(f"watch/{name}", getattr(self, name))

    @staticmethod
    def restore(archive: Archive, settings: FeatureSettings) -> "Watch":
        flat_samples = archive.fields.value("flat_samples", int)
        if not 1 <= flat_samples <= settings.window:
            raise InputError("the manifest's `flat_samples` is out of range")
        return Watch(
            archive.get("watch/channels", np.uint8, settings.channels),
            archive.get("watch/hum_floor_q12", np.int64, settings.channels),
            archive.get("watch/mains_q7", np.int8, 2, 2, settings.window),
            flat_samples,
        )


def diagnose(emg: Array, rate_hz: float) -> list[Fault]:
    """Each channel's fault in most 200 ms pieces of this raw signal. It needs no model."""
    window = min(len(emg), round(0.2 * rate_hz), MAX_WINDOW)
    if window < 2:
        return [Fault.NONE] * emg.shape[1]
    raw = emg[: len(emg) // window * window].reshape(-1, window, emg.shape[1]).swapaxes(1, 2)
    watch = Watch.everything(emg.shape[1], rate_hz, window, window)
    found = []
    for start in range(0, len(raw), 64):
        counts_q6 = raw[start : start + 64].astype(np.int64) << SIGNAL_BITS
        centred_q6 = counts_q6 - counts_q6.sum(axis=-1, keepdims=True) // window
        found.append(watch.faults(raw[start : start + 64], centred_q6))
    return [Fault(int(np.bincount(channel).argmax())) for channel in np.concatenate(found).T]
