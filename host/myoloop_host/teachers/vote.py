"""The default for a new wearer: each source's model is recalibrated to them, and all vote."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from myoloop_edge.arrays import Array
from myoloop_edge.frontend import extract
from myoloop_host.architectures import DEFAULT_FEATURES, LINEAR
from myoloop_host.methods.align import recalibrate
from myoloop_host.methods.align.design import Design
from myoloop_host.model import Model
from myoloop_host.teachers.lesson import Lesson
from myoloop_host.training import fit_network

_SMOOTHING_MS = 500
# Another person's gestures never match closely, and there are no old weights worth keeping. So
# each source gives its best guess, and the doubt is left to the vote.
_DESIGN = Design(tuple(replace(one, doubting=False) for one in Design().matchers), judge=False)


def vote(lesson: Lesson) -> Array:
    """A gesture for each of the target's windows."""
    settings = replace(lesson.settings, name=DEFAULT_FEATURES, table=np.zeros(0, dtype=np.int16))
    features_q16 = extract(settings, lesson.target.emg).features_q16
    total = np.zeros((len(features_q16), len(lesson.gestures)))
    for source in lesson.sources:
        network, _ = fit_network(settings, LINEAR, source, lesson.seed)
        model = Model(lesson.gestures, settings, LINEAR, network, source)
        adapted = recalibrate(model, [lesson.signal], lesson.seed, _DESIGN).model
        total += adapted.network.probabilities(features_q16)
    labels: Array = uniform_filter1d(total, settings.hops(_SMOOTHING_MS), axis=0).argmax(axis=1)
    return labels
