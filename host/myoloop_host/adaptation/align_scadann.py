"""SCADANN once the band has been found. The paper's method does not know that a band turns."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from myoloop_edge.data.recording import Signal
from myoloop_edge.inference.frontend import extract
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError
from myoloop_host.adaptation.adapt import Adaptation
from myoloop_host.adaptation.align import Alignment, align, concluded
from myoloop_host.adaptation.align.matching import Search
from myoloop_host.adaptation.align.refitting import refit
from myoloop_host.adaptation.align.verdict import Verdict, judge
from myoloop_host.adaptation.papers import scadann
from myoloop_host.model.model import Model
from myoloop_host.training.budget import TrainingBudget


def recalibrate(
    model: Model, signals: Sequence[Signal], seed: int, budget: TrainingBudget
) -> Adaptation:
    if model.settings.envelope:
        raise InputError("align+scadann is for raw EMG; an envelope takes align, or scadann alone")
    found = align(model, signals, seed)
    if isinstance(found, Verdict):
        return concluded(model, found)
    if not found.verdict.accepted:
        return concluded(model, found.verdict)
    aligned = refit(found.model, found.search, found.match, seed, budget)

    # SCADANN's source is the calibration as the band would have measured it today.
    emg = found.search.geometry.moved_samples(model.calibration.emg, found.match.placement)
    emg[:, found.search.dead] = 0
    source = replace(aligned, calibration=replace(model.calibration, emg=emg))
    # Like the refit, it must learn from no other activity that the gestures were picked out of.
    if found.verdict.picked:
        signals = [replace(signals[0], emg=_held_samples(found.search))]
    result = scadann.recalibrate(source, signals, seed, budget)
    if not result.accepted:
        return replace(result, model=model)
    adapted = replace(result.model, calibration=model.calibration)
    verdict = _judged(adapted, found)
    return concluded(adapted if verdict.accepted else model, verdict)


def _held_samples(search: Search) -> Array:
    """The search's holds, end to end."""
    emg, settings = search.observation.emg, search.observation.settings
    spans = search.holds.spans * settings.hop + [0, settings.window - settings.hop]
    return np.concatenate([emg[start:end] for start, end in spans])


def _judged(adapted: Model, found: Alignment) -> Verdict:
    """The default method's verdict on the names that the adapted network gives to the holds."""
    search = found.search
    features_q16 = extract(adapted.settings, search.observation.emg).features_q16
    probabilities = adapted.network.probabilities(features_q16)
    match = replace(found.match, votes=search.holds.averaged(probabilities))
    return judge(search, match, adapted.gestures, picked=found.verdict.picked)
