"""What is done to a later wearing before it is adapted on, and before it is scored."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from myoloop_edge.data.gestures import find_rest
from myoloop_edge.data.recording import Recording, Signal, nearest_counts
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError
from myoloop_host.bench.electrode_faults import add_hum, kill_channels, swap_leads

_SHORT_S = 4.9


def _labels(recording: Recording) -> Array:
    if recording.label is None:
        raise InputError("this condition picks samples by label, and a recording has none")
    return recording.label


def _even(recording: Recording) -> Array:
    emg: Array = recording.signal.emg[_labels(recording) % 2 == 0]
    return emg


def _rest(recording: Recording) -> Array:
    if (rest := find_rest(recording.gestures)) is None:
        raise InputError("the rest condition needs a gesture named rest")
    emg: Array = recording.signal.emg[_labels(recording) == rest]
    return emg


def _noise(recording: Recording) -> Array:
    emg = recording.signal.emg
    return nearest_counts(np.random.default_rng(0).normal(0, emg.std(axis=0), emg.shape))


def _gains(signal: Signal) -> Signal:
    gains = 2 ** np.random.default_rng(0).uniform(-1, 1, signal.channels)
    return replace(signal, emg=nearest_counts(signal.emg * gains))


def _reversed(signal: Signal) -> Signal:
    return replace(signal, emg=signal.emg[:, ::-1].copy())


@dataclass(frozen=True)
class Condition:
    about: str
    choose: Callable[[Recording], Array] = lambda recording: recording.signal.emg
    """The samples to adapt on. Labels may pick them, but go no further."""
    alter: Callable[[Signal], Signal] = lambda signal: signal
    """A change to the armband, so to the test as well."""
    chained: bool = False

    def unlabelled(self, fit: Recording) -> Signal:
        return self.alter(replace(fit.signal, emg=self.choose(fit)))

    def test(self, test: Recording) -> Recording:
        return replace(test, signal=self.alter(test.signal))


CONDITIONS = {
    "full": Condition("all of the later wearing's signal"),
    "partial": Condition("only the gestures with an even label", _even),
    "chain": Condition("every wearing, each from the model of the one before", chained=True),
    "rest": Condition("only rest", _rest),
    "noise": Condition("white noise as strong as the signal", _noise),
    "flat": Condition("a flat signal", lambda recording: 0 * recording.signal.emg),
    "short": Condition(
        f"the first {_SHORT_S} s",
        lambda recording: recording.signal.emg[: int(_SHORT_S * recording.signal.rate_hz)],
    ),
    "dead": Condition("the third channel at zero", alter=kill_channels),
    "swapped": Condition("every third channel negated, from the second", alter=swap_leads),
    "hum50": Condition("hum at 50.1 Hz on two channels", alter=partial(add_hum, hz=50.1)),
    "hum60": Condition("hum at 59.9 Hz on two channels", alter=partial(add_hum, hz=59.9)),
    "reversed": Condition("the channels in reverse order", alter=_reversed),
    "gains": Condition("each channel's gain changed by a factor of 0.5 to 2", alter=_gains),
}
