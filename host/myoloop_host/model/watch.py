"""Learns, at export, what counts as a faulty electrode on this wearer's armband."""

from collections.abc import Iterator

import numpy as np

from myoloop_edge.data.gestures import find_rest
from myoloop_edge.dsp.health import Watch
from myoloop_edge.inference.frontend import Frontend
from myoloop_edge.util.arrays import Array
from myoloop_host.model.as_worn import signals_as_worn
from myoloop_host.model.model import Model

_WATCH_SECONDS = 48
# Of a channel's range. A prosthesis electrode's resting level wanders by up to a twentieth of it.
_CLEAR_SHARE = 0.1


def fit_watch(model: Model) -> Watch:
    settings = model.settings
    if settings.envelope and model.version > 1:
        return Watch.of_envelope(settings, _dead_below(model))
    watch = Watch.learn(settings, _sample_windows(model))
    if model.version == 1:
        return watch
    return watch.quickened(signals_as_worn(model)[-1].emg, settings.hop)


def _dead_below(model: Model) -> Array:
    """For each channel of an envelope, the counts under which its sensor is taken to be off.

    That can be known only of a sensor that rests clear of zero. For the others it is 0.
    """
    emg = np.concatenate([signal.emg for signal in (model.calibration, *model.wearings[-1:])])
    lowest, highest = emg.min(axis=0).astype(int), emg.max(axis=0).astype(int)
    rests_clear = lowest > _CLEAR_SHARE * (highest - lowest)
    return np.where(rests_clear & (find_rest(model.gestures) is not None), lowest // 4, 0)


def _sample_windows(model: Model) -> Iterator[tuple[Array, Array]]:
    """Raw and filtered windows from evenly spaced seconds of the signal that the model knows."""
    second = round(model.settings.rate_hz)
    for signal in signals_as_worn(model):
        for start in range(0, len(signal.emg), max(second, len(signal.emg) // _WATCH_SECONDS)):
            yield from Frontend(model.settings).cut(signal.emg[start : start + second])
