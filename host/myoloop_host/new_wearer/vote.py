"""The default for a new wearer: each source's model is recalibrated to them, and all vote."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from myoloop_edge.data.armband import MIN_RATE_HZ
from myoloop_edge.inference.frontend import extract
from myoloop_edge.util.arrays import Array
from myoloop_host.adaptation.align import envelope
from myoloop_host.adaptation.align.matchers import MATCHERS
from myoloop_host.adaptation.align.matching import Search
from myoloop_host.adaptation.align.observation import observe
from myoloop_host.adaptation.align.refitting import refit
from myoloop_host.adaptation.align.verdict import judge
from myoloop_host.model.architectures import DEFAULT_FEATURES, LINEAR
from myoloop_host.model.feature_design import envelope_levels
from myoloop_host.model.model import Model
from myoloop_host.new_wearer.task import TransferTask
from myoloop_host.training.train import fit_network

_SMOOTHING_MS = 500
# Another person's gestures never match closely, and there are no old weights worth keeping. So
# each source gives its best guess, and the doubt is left to the vote.
_MATCHERS = tuple(replace(matcher, doubting=False) for matcher in MATCHERS)


def vote(task: TransferTask) -> Array:
    """A gesture for each of the target's windows."""
    too_slow_for_moments = task.settings.rate_hz < MIN_RATE_HZ
    total = sum(_envelope_votes(task) if too_slow_for_moments else _moment_votes(task))
    smoothed = uniform_filter1d(total, task.settings.hops(_SMOOTHING_MS), axis=0, output=float)
    labels: Array = smoothed.argmax(axis=1)
    return labels


def _moment_votes(task: TransferTask) -> Iterator[Array]:
    """For each source, the probabilities that it gives the target's windows."""
    settings = replace(task.settings, name=DEFAULT_FEATURES, table=np.zeros(0, dtype=np.int16))
    features_q16 = extract(settings, task.target.emg).features_q16
    for source in task.sources:
        network, _ = fit_network(settings, LINEAR, source, task.seed)
        model = Model(task.gestures, settings, LINEAR, network, source)
        yield _best_guess(model, task).network.probabilities(features_q16).astype(float)


def _envelope_votes(task: TransferTask) -> Iterator[Array]:
    """The same from the envelope features, with each source's own resting levels."""
    for source in task.sources:
        settings = replace(task.settings, table=envelope_levels(source.emg))
        network, _ = fit_network(settings, LINEAR, source, task.seed)
        model = Model(task.gestures, settings, LINEAR, network, source)
        model = envelope.recalibrate(model, [task.signal], task.seed).model
        yield model.network.probabilities(extract(model.settings, task.target.emg).features_q16)


def _best_guess(model: Model, task: TransferTask) -> Model:
    """The source's model, aligned to the wearer if any of its gestures can be seen at all."""
    observation = observe(model, [task.signal], task.seed)
    if isinstance(observation, str):
        return model
    search = Search.of(model, observation)
    match = search.best(_MATCHERS)
    if not judge(search, match, model.gestures).gestures_seen:
        return model
    return refit(model, search, match, task.seed)
