"""What is done to the recordings so that they meet a paper's assumptions."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from myoloop_edge.data.gestures import find_rest
from myoloop_edge.data.recording import UNLABELLED, Recording, Signal
from myoloop_edge.inference.labels import runs
from myoloop_edge.util.errors import InputError
from myoloop_host.adaptation.align import Alignment, align
from myoloop_host.model.model import Model
from myoloop_host.model.placement import Geometry


def one_repetition(recording: Recording) -> Recording:
    """Of each gesture, the stretch that is nearest to a usual hold in length, and no longer.

    A longer one may be two takes that happen to follow each other.
    """
    if recording.label is None:
        raise InputError("a recording has no labels to find its repetitions by")
    stretches: dict[int, list[range]] = {}
    for start, end, gesture in runs(recording.label):
        if gesture != UNLABELLED:
            stretches.setdefault(gesture, []).append(range(start, end))
    rest = find_rest(recording.gestures)
    holds = [len(one) for gesture, own in stretches.items() if gesture != rest for one in own]
    if not holds:
        raise InputError("a recording holds no gesture but rest")
    usual = int(np.median(holds))
    rows = np.concatenate(
        [min(own, key=lambda one: abs(len(one) - usual))[:usual] for own in stretches.values()]
    )
    signal = replace(recording.signal, emg=recording.signal.emg[rows])
    return Recording(signal, recording.label[rows], recording.gestures)


def turning_back(reference: Model, signal: Signal) -> Callable[[Signal], Signal]:
    """What puts this wearing's channels where the reference has them, by whole electrodes.

    The turn is the default recalibration's best guess, so it takes none of the wearing's labels.
    """
    found = align(reference, [reference.settings.conform(signal)], seed=0)
    order: Sequence[int] = range(signal.channels)
    if isinstance(found, Alignment):
        order = Geometry(reference.settings).order(found.match.placement).argsort().tolist()
    return lambda one: replace(one, emg=np.ascontiguousarray(one.emg[:, order]))
