"""What a wearing's unlabelled signal shows, before it is compared with the calibration."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from myoloop_edge.data.recording import Signal
from myoloop_edge.dsp.features.moments import FLOOR_Q12
from myoloop_edge.dsp.filtering import SIGNAL_BITS
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.util.arrays import Array
from myoloop_host.adaptation.align.holds import Holds, digest, find_holds
from myoloop_host.model.model import Model
from myoloop_host.model.moments import moments_of

# With less, a placement would be judged on two or three holds.
MIN_SECONDS = 5.0
# Half as much again as the floor that the moments give to a channel of zeros.
FLAT_LOG_RMS = float(np.log(1.5 * FLOOR_Q12**0.5 / 2**SIGNAL_BITS))
TOO_SHORT, FLAT = "too_short", "flat"


@dataclass(frozen=True, eq=False)
class Observation:
    settings: FeatureSettings
    """The model's, with the moments as features."""
    emg: Array
    values: Array
    """Windows x moments."""
    holds: Holds


def observe(model: Model, signals: Sequence[Signal], seed: int) -> Observation | str:
    """The signal's holds, or else the outcome that says why it has none: TOO_SHORT or FLAT."""
    settings = replace(model.settings, name="moments", table=np.zeros(0, dtype=np.int16))
    if sum(signal.seconds for signal in signals) < MIN_SECONDS:
        return TOO_SHORT
    emg = digest(settings, signals, seed)
    values = moments_of(settings, emg)
    has_signal = values[:, : settings.channels].max(axis=1) > FLAT_LOG_RMS
    if not has_signal.any():
        return FLAT
    holds = find_holds(settings, values, has_signal)
    if holds.duration_ms.sum() < 1000 * MIN_SECONDS or len(holds.spans) < 2:
        return TOO_SHORT
    return Observation(settings, emg, values, holds)
