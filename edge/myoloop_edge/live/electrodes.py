"""Judges the electrodes from live samples, in any unit and with no model."""

import numpy as np

from myoloop_edge.data.envelope import looks_like_envelope
from myoloop_edge.dsp.health import Fault, diagnose
from myoloop_edge.util.arrays import Array


def channel_faults(values: Array, rate_hz: float) -> list[Fault]:
    """Each channel's fault, in raw EMG."""
    if np.abs(values.astype(float)).max() > 32768 or np.any(values % 1):
        spans = np.ptp(values, axis=0)
        values = (values - values.min(axis=0)) * (30_000 / np.where(spans > 0, spans, 1))
    return diagnose(np.rint(values).astype(np.int16), rate_hz)


def faults_in_words(values: Array, rate_hz: float, envelope: bool) -> list[str]:
    if envelope:  # At rest an envelope is flat, and it carries no hum.
        return []
    if looks_like_envelope(values, rate_hz):
        return ["this is an envelope, not raw EMG (give --envelope)"]
    faults = enumerate(channel_faults(values, rate_hz))
    return [text for channel, fault in faults if (text := fault.describe(channel))]
