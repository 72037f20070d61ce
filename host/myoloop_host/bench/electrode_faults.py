"""Faults of the electrodes, put into recorded signal. Channels count from 0."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from myoloop_edge.data.recording import Signal, nearest_counts

_HUMMING_CHANNELS = [1, 2]


def swap_leads(signal: Signal) -> Signal:
    """Channels 1, 4, 7... are negated."""
    emg = signal.emg.astype(float)
    emg[:, 1::3] *= -1
    return replace(signal, emg=nearest_counts(emg))


def add_hum(signal: Signal, hz: float) -> Signal:
    """A sine whose RMS is twice the channel's, on channels 1 and 2."""
    emg = signal.emg.astype(float)
    sine = np.sqrt(2) * np.sin(2 * np.pi * hz * np.arange(len(emg)) / signal.rate_hz)
    emg[:, _HUMMING_CHANNELS] += np.outer(sine, 2 * emg[:, _HUMMING_CHANNELS].std(axis=0))
    return replace(signal, emg=nearest_counts(emg))


def kill_channels(signal: Signal, channels: Sequence[int] = (2,)) -> Signal:
    """These channels are zero."""
    emg = signal.emg.copy()
    emg[:, list(channels)] = 0
    return replace(signal, emg=emg)


FAULTS: dict[str, Callable[[Signal], Signal]] = {
    "swapped leads": swap_leads,
    "hum at 50.1 Hz": partial(add_hum, hz=50.1),
    "hum at 59.9 Hz": partial(add_hum, hz=59.9),
    "dead channel": kill_channels,
}
