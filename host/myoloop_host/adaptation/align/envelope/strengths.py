"""An envelope's strengths, its holds, and what a labelled signal shows of each gesture."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from myoloop_edge.data.recording import nearest_counts
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.util.arrays import Array
from myoloop_host.adaptation.align.holds import Holds, cut_points
from myoloop_host.model.architectures import ENVELOPE_FEATURES
from myoloop_host.model.feature_design import envelope_levels
from myoloop_host.model.moments import moments_of
from myoloop_host.model.stored_signal import StoredSignal

# A channel's RMS is taken while the arm is in use, so that the share of rest does not count.
_IN_USE_SHARE = 0.15
# Of that RMS. It puts the knee about where the features have it.
_KNEE_SHARE = 0.13
# Of the channels' mean RMS, or a channel with nothing but noise would seem to show gestures.
_LEAST_RMS_SHARE = 0.2
# An envelope is smoothed, so the way into a gesture and out of it takes most of a second.
_SHORTEST_MS, _LONGEST_MS = 1000, 5000
# How far a strength wanders within a hold, for windows 50 ms apart. It cannot be measured from
# one window to the next, as it is for raw EMG: the smoothing hides it.
_WANDER, _WANDER_HOP_MS = 0.27, 50
# Neighbours whose patterns differ by less are one gesture, made harder or more gently.
_SAME_PATTERN = 0.25
# A channel is dead if its strength never moves this far, which is under 1% of a hard grip.
_DEAD_RANGE = 0.1


@dataclass(frozen=True, eq=False)
class Scale:
    """Turns counts into the envelope features' strengths, and back."""

    settings: FeatureSettings
    """With the envelope features, whatever the model's are."""

    @staticmethod
    def of(settings: FeatureSettings, emg: Array) -> "Scale":
        """This signal's own: each channel's knee goes by its RMS, so that its gain drops out."""
        rest = envelope_levels(emg)[0]
        excess = emg - rest.astype(np.float32)
        total = excess.sum(axis=1)
        in_use = total >= _IN_USE_SHARE * np.percentile(total, 99)
        rms = np.sqrt(np.square(excess[in_use]).mean(axis=0))
        knees = _KNEE_SHARE * np.maximum(rms, _LEAST_RMS_SHARE * rms.mean())
        table = np.rint([rest, np.maximum(knees, 1)]).astype(np.int16)
        return Scale(replace(settings, name=ENVELOPE_FEATURES, table=table))

    @property
    def knees(self) -> Array:
        knees: Array = self.settings.table[1].astype(float)
        return knees

    def windows(self, emg: Array) -> Array:
        """Windows x channels."""
        return moments_of(self.settings, emg)[:, : self.settings.channels]

    def of_counts(self, emg: Array) -> Array:
        """Samples x channels."""
        rest, knee = self.settings.table.astype(float)
        strengths: Array = np.sign(emg - rest) * np.log1p(np.abs(emg - rest) / knee)
        return strengths

    def as_counts(self, strengths: Array) -> Array:
        rest, knee = self.settings.table.astype(float)
        return nearest_counts(rest + knee * np.sign(strengths) * np.expm1(np.abs(strengths)))


@dataclass(frozen=True, eq=False)
class LabelledStrengths:
    """A labelled signal, as its gestures' strengths in its own scale."""

    signal: StoredSignal
    scale: Scale
    means: Array
    """Gestures x channels."""

    @staticmethod
    def of(
        signal: StoredSignal, settings: FeatureSettings, gestures: Sequence[str]
    ) -> "LabelledStrengths":
        scale = Scale.of(settings, signal.emg)
        strengths = scale.windows(signal.emg)
        means = np.array(
            [np.median(strengths[signal.labels == n], axis=0) for n in range(len(gestures))]
        )
        return LabelledStrengths(signal, scale, means)


@dataclass(frozen=True, eq=False)
class Activity:
    """What a signal shows without its labels."""

    emg: Array
    scale: Scale
    strengths: Array
    """Windows x channels."""
    holds: Holds
    active: Array
    """For each hold, whether it is more than rest."""

    @staticmethod
    def of(emg: Array, scale: Scale, quiet_below: float) -> "Activity":
        """A hold is rest if the length of its strengths is under `quiet_below`."""
        strengths = scale.windows(emg)
        holds = _find_holds(scale.settings, strengths, quiet_below)
        active = np.linalg.norm(holds.means, axis=1) > quiet_below
        return Activity(emg, scale, strengths, holds, active)

    @property
    def dead(self) -> Array:
        """A mask of the channels that do not move."""
        low, high = np.percentile(self.strengths, [1, 99], axis=0)
        dead: Array = high - low < _DEAD_RANGE
        return dead


def _find_holds(settings: FeatureSettings, strengths: Array, quiet_below: float) -> Holds:
    """The steady stretches. A gesture whose effort changes is one hold, as it is one choice."""
    wander = _WANDER * np.sqrt(_WANDER_HOP_MS / settings.hop_ms)
    cuts = cut_points(strengths / wander, settings.hops(_LONGEST_MS))
    spans: list[list[int]] = []
    before = np.zeros(settings.channels)
    for start, end in pairwise(cuts):
        if end - start < settings.hops(_SHORTEST_MS):
            continue
        mean = np.median(strengths[start:end], axis=0)
        both_active = min(np.linalg.norm(before), np.linalg.norm(mean)) > quiet_below
        if both_active and spans[-1][1] == start and np.std(mean - before) < _SAME_PATTERN:
            spans[-1][1] = end
        else:
            spans.append([start, end])
        before = mean
    edges = np.array(spans, dtype=int).reshape(-1, 2)
    means = np.array([np.median(strengths[start:end], axis=0) for start, end in edges])
    return Holds(
        edges,
        means.reshape(-1, settings.channels),
        (edges[:, 1] - edges[:, 0]) * settings.hop_ms,
        edges[1:, 0] == edges[:-1, 1],
    )
