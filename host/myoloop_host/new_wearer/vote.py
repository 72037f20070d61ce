"""The default for a new wearer: each source's model is recalibrated to them, and all vote."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from myoloop_edge.inference.frontend import extract
from myoloop_edge.util.arrays import Array
from myoloop_host.adaptation.align.matchers import MATCHERS
from myoloop_host.adaptation.align.matching import Search
from myoloop_host.adaptation.align.observation import observe
from myoloop_host.adaptation.align.refitting import refit
from myoloop_host.adaptation.align.verdict import judge
from myoloop_host.model.architectures import DEFAULT_FEATURES, LINEAR
from myoloop_host.model.model import Model
from myoloop_host.new_wearer.task import TransferTask
from myoloop_host.training.train import fit_network

_SMOOTHING_MS = 500
# Another person's gestures never match closely, and there are no old weights worth keeping. So
# each source gives its best guess, and the doubt is left to the vote.
_MATCHERS = tuple(replace(matcher, doubting=False) for matcher in MATCHERS)


def vote(task: TransferTask) -> Array:
    """A gesture for each of the target's windows."""
    settings = replace(task.settings, name=DEFAULT_FEATURES, table=np.zeros(0, dtype=np.int16))
    features_q16 = extract(settings, task.target.emg).features_q16
    total = np.zeros((len(features_q16), len(task.gestures)))
    for source in task.sources:
        network, _ = fit_network(settings, LINEAR, source, task.seed)
        model = Model(task.gestures, settings, LINEAR, network, source)
        total += _best_guess(model, task).network.probabilities(features_q16)
    labels: Array = uniform_filter1d(total, settings.hops(_SMOOTHING_MS), axis=0).argmax(axis=1)
    return labels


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
