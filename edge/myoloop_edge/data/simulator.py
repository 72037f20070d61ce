"""A simulated armband: a ring of electrodes over several muscles.

Each muscle is noise in a band of its own, scaled by how hard the gesture works it. An electrode
picks up the muscles near it. It shows that the software works; it says nothing about accuracy
on people.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from myoloop_edge.data.recording import Recording, Signal, nearest_counts
from myoloop_edge.util.arrays import Array

# How hard each gesture works each muscle; the muscles are listed in order around the forearm.
_EFFORT = {
    "rest": (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0),
    "flexion": (1.0, 0.8, 0.3, 0.1, 0.1, 0.1, 0.1, 0.3),
    "extension": (0.1, 0.1, 0.1, 0.3, 1.0, 0.8, 0.3, 0.1),
    "radial": (0.1, 0.4, 1.0, 0.7, 0.2, 0.1, 0.1, 0.1),
    "ulnar": (0.3, 0.1, 0.1, 0.1, 0.1, 0.4, 0.9, 0.8),
    "fist": (0.6, 1.0, 0.4, 0.6, 0.4, 0.3, 0.3, 0.7),
    "open": (0.2, 0.2, 0.5, 0.3, 0.6, 0.9, 0.5, 0.2),
}
GESTURES = tuple(_EFFORT)
_MUSCLES = 8
_FULL_EFFORT_COUNTS, _NOISE_COUNTS = 400.0, 12.0
_REACH_DEGREES = 26.0
_RAMP_S = 0.1
_TAKE_S, _HABITS = 2.0, 6
_RIPPLE = 0.1  # The standard deviation of the logarithm of a steady envelope.


@dataclass(frozen=True)
class Wearing:
    """One simulated person with the band put on once."""

    person: int = 0
    channels: int = 8
    rate_hz: float = 200.0
    turn_degrees: float = 0.0
    drift: float = 0.0
    """The standard deviation of the change in each electrode's and each muscle's log gain."""
    day: int = 0
    """Seeds the drift."""
    envelope: bool = False
    """Whether the electrodes rectify and smooth, and rest at zero, as a prosthesis's do."""

    def record(
        self,
        repetitions: int = 3,
        hold_s: float = 3.0,
        seed: int = 0,
        gestures: Sequence[str] = GESTURES,
    ) -> Recording:
        """Hold each of `gestures` once in each repetition, in random order."""
        random = np.random.default_rng([self.person, self.day, seed, 2])
        chosen = [GESTURES.index(name) for name in gestures]
        holds = np.concatenate([random.permutation(chosen) for _ in range(repetitions)])
        hold = round(hold_s * self.rate_hz)
        effort = np.array(list(_EFFORT.values()))[holds]
        effort *= random.lognormal(0, 0.15, (len(holds), 1)) * random.lognormal(
            0, 0.1, effort.shape
        )
        ramp = np.ones(max(1, round(_RAMP_S * self.rate_hz)))
        ramped = np.column_stack(
            [np.convolve(row, ramp / ramp.sum())[: len(row)] for row in effort.T.repeat(hold, 1)]
        )
        return Recording(self._signal(ramped, random), holds.repeat(hold), GESTURES)

    def record_brief(
        self, repetitions: int = 10, seed: int = 0, gestures: Sequence[str] = GESTURES
    ) -> Recording:
        """Make each of `gestures` briefly, once in each repetition, in takes of 2 s."""
        random = np.random.default_rng([self.person, self.day, seed, 4])
        chosen = [GESTURES.index(name) for name in gestures]
        efforts, labels = [], []
        for gesture in np.concatenate([random.permutation(chosen) for _ in range(repetitions)]):
            pattern = np.array(_EFFORT[GESTURES[gesture]]) * random.lognormal(0, 0.15)
            swell = self._swell(_TAKE_S, random.uniform(0.4, 0.7), random.uniform(0.4, 0.6))
            efforts.append(swell[:, None] * pattern * random.lognormal(0, 0.1, _MUSCLES))
            labels.append(np.where(swell > 0, gesture, 0))
        signal = self._signal(np.concatenate(efforts), random)
        return Recording(signal, np.concatenate(labels), GESTURES)

    def go_about(self, seconds: float = 60.0, seed: int = 0) -> Signal:
        """Everyday activity: this person's few habitual movements, one in each 2 s."""
        habits = np.random.default_rng([self.person, 5]).uniform(0, 0.9, (_HABITS, _MUSCLES)) ** 2
        random, efforts = np.random.default_rng([self.person, self.day, seed, 6]), []
        for habit in random.choice(habits, math.ceil(seconds / _TAKE_S)):
            swell = self._swell(_TAKE_S, random.uniform(0, 0.5), random.uniform(0.3, 1.5))
            efforts.append(swell[:, None] * habit * random.lognormal(0, 0.2, _MUSCLES))
        return self._signal(np.concatenate(efforts), random)

    def _swell(self, seconds: float, start_s: float, duration_s: float) -> Array:
        """An effort that rises to 1 and falls back, within this much time."""
        phase = (np.arange(round(seconds * self.rate_hz)) / self.rate_hz - start_s) / duration_s
        return np.where((phase > 0) & (phase < 1), np.sin(np.pi * phase), 0)

    def _signal(self, effort: Array, random: np.random.Generator) -> Signal:
        emg = (self._envelope if self.envelope else self._raw)(effort, random)
        return Signal(nearest_counts(emg), self.rate_hz, "ring", envelope=self.envelope)

    def _raw(self, effort: Array, random: np.random.Generator) -> Array:
        """From samples x muscles to samples x electrodes, in counts."""
        muscles = effort * self._activity(len(effort), random)
        emg: Array = _FULL_EFFORT_COUNTS * muscles @ self._pickup()
        return emg + random.normal(0, _NOISE_COUNTS, emg.shape)

    def _envelope(self, effort: Array, random: np.random.Generator) -> Array:
        """The RMS that `_raw` would have without its noise, with a smoother's ripple."""
        rms = _FULL_EFFORT_COUNTS * np.sqrt(effort**2 @ self._pickup() ** 2)
        smoothed = max(1, round(_RAMP_S * self.rate_hz))
        sums = random.normal(size=(len(rms) + smoothed, self.channels)).cumsum(axis=0)
        ripple = (sums[smoothed:] - sums[:-smoothed]) / smoothed**0.5
        envelope: Array = rms * np.exp(_RIPPLE * ripple)
        return envelope

    def _activity(self, samples: int, random: np.random.Generator) -> Array:
        """Unit-variance noise for each muscle, peaking at a frequency of its own."""
        peak_hz = np.random.default_rng([self.person, 0]).uniform(50, 110, _MUSCLES)
        ratio = np.fft.rfftfreq(samples, 1 / self.rate_hz)[:, None] / peak_hz
        white = np.fft.rfft(random.normal(size=(samples, _MUSCLES)), axis=0)
        activity = np.fft.irfft(white * ratio / (1 + ratio**2) ** 1.5, samples, axis=0)
        normalised: Array = activity / activity.std(axis=0)
        return normalised

    def _pickup(self) -> Array:
        """Muscles x electrodes: how much of each muscle each electrode sees today."""
        anatomy = np.random.default_rng([self.person, 1])
        muscle_degrees = (np.arange(_MUSCLES) + anatomy.uniform(-0.3, 0.3, _MUSCLES)) * 45
        electrode_degrees = np.arange(self.channels) * 360 / self.channels + self.turn_degrees
        apart = (muscle_degrees[:, None] - electrode_degrees + 180) % 360 - 180
        today = np.random.default_rng([self.person, self.day, 3])
        strength = anatomy.lognormal(0, 0.3, _MUSCLES) * today.lognormal(0, self.drift, _MUSCLES)
        contact = today.lognormal(0, self.drift, self.channels)
        pickup: Array = strength[:, None] * contact / (1 + (apart / _REACH_DEGREES) ** 2)
        return pickup
