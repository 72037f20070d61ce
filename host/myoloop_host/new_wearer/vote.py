"""The default for a new wearer: each source's model is recalibrated to them, and all vote."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from myoloop_edge.inference.frontend import extract
from myoloop_edge.util.arrays import Array
from myoloop_host.adaptation.align import recalibrate
from myoloop_host.adaptation.align.design import Design
from myoloop_host.model.architectures import DEFAULT_FEATURES, LINEAR
from myoloop_host.model.model import Model
from myoloop_host.new_wearer.task import TransferTask
from myoloop_host.training.train import fit_network

_SMOOTHING_MS = 500
# Another person's gestures never match closely, and there are no old weights worth keeping. So
# each source gives its best guess, and the doubt is left to the vote.
_DESIGN = Design(tuple(replace(one, doubting=False) for one in Design().matchers), judge=False)


def vote(task: TransferTask) -> Array:
    """A gesture for each of the target's windows."""
    settings = replace(task.settings, name=DEFAULT_FEATURES, table=np.zeros(0, dtype=np.int16))
    features_q16 = extract(settings, task.target.emg).features_q16
    total = np.zeros((len(features_q16), len(task.gestures)))
    for source in task.sources:
        network, _ = fit_network(settings, LINEAR, source, task.seed)
        model = Model(task.gestures, settings, LINEAR, network, source)
        adapted = recalibrate(model, [task.signal], task.seed, _DESIGN).model
        total += adapted.network.probabilities(features_q16)
    labels: Array = uniform_filter1d(total, settings.hops(_SMOOTHING_MS), axis=0).argmax(axis=1)
    return labels
